"""The paper's experiments, with the fewest trials that show what each test is about."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose
from scipy import stats
from threadpoolctl import threadpool_limits

from mmcell import InputError, jsdm
from mmcell.jsdm.covariances import array_response
from mmcell.jsdm.precoding import two_stage
from mmcell.studies.paper import EXPERIMENTS, clustered, directional, examples, figures, run_paper
from mmcell.studies.paper.findings import COLUMNS, Findings, Job, Panel
from mmcell.studies.paper.pilots import precoder_from_pilots, shared_pilots
from mmcell.studies.paper.serving import Group, serve
from mmcell.studies.paper.sites import Site, User, draw_new_york


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    """One trial of every experiment: the files, the progress reports, and the figures by name."""
    reports, drawn, draw = [], [], figures.draw
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Job, "trials", lambda *_: range(1))
        patch.setattr(directional, "USER_COUNTS", (5, 10))
        patch.setattr(clustered, "ISOLATED_USERS", 6)
        patch.setattr(clustered, "EPSILONS", np.array([0.003, 0.05, 0.3]))
        patch.setattr(figures, "draw", lambda findings: drawn.append(draw(findings)) or drawn[-1])
        files = run_paper(None, tmp_path_factory.mktemp("paper"), quick=True, progress=lambda *a: reports.append(a))
    return files, reports, dict(zip(EXPERIMENTS, drawn, strict=True))


@pytest.fixture(scope="module")
def tables(everything):
    return {file.stem: pd.read_csv(file) for file in everything[0] if file.suffix == ".csv"}


def curves(table, quantity, case=None):
    """The means of one panel, as [parameter's value, curve]."""
    rows = table[(table["quantity"] == quantity) & (table["case"] == case if case else True)]
    return rows.pivot(index="value", columns="curve", values="mean")


def path_table(folder, *rows):
    file = folder / "site.csv"
    file.write_text("\n".join(["user,gain_db,aod_az_deg", *rows, ""]), encoding="utf-8")
    return file


def test_every_experiment_writes_a_tidy_table_and_a_figure(everything, tables):
    files = everything[0]
    assert [file.name for file in files] == [f"{name}.{kind}" for name in EXPERIMENTS for kind in ("csv", "png", "pdf")]
    assert all(imread(file).std() > 0 for file in files[1::3])
    assert all(file.read_bytes().startswith(b"%PDF") for file in files[2::3])
    for table in tables.values():
        assert tuple(table.columns[: len(COLUMNS)]) == COLUMNS
        assert not table.duplicated(["case", "quantity", "curve", "value"]).any()
        assert table.drop(columns=["ci95_low", "ci95_high"]).notna().all(axis=None)


def test_progress_counts_each_experiments_steps(everything):
    for name in EXPERIMENTS:
        steps = [report[1:] for report in everything[1] if report[0] == name]
        assert steps == [(done, steps[0][1]) for done in range(steps[0][1] + 1)]


def test_axes_are_labelled_and_curves_differ_without_colour(everything):
    for figure in everything[2].values():
        assert figure.legends[0].get_window_extent().width < figure.bbox.width
        for axes in figure.axes:
            assert axes.get_xlabel() in figures.PARAMETERS.values()
            assert axes.get_ylabel() in figures.QUANTITIES.values()
            assert len({(line.get_linestyle(), line.get_marker()) for line in axes.lines}) == len(axes.lines) > 0
    assert "drawn, not measured" in everything[2]["measured"].get_suptitle()


def test_eigenvalues_close_on_the_spectrum(tables):
    distance = curves(tables["szego"], "spectrum_distance").squeeze().to_numpy()
    assert (distance[1:] < 0.65 * distance[:-1]).all()  # it falls as log(M) / M


def test_the_common_scatterers_ranks_are_what_they_are_said_to_be():
    for clusters, nulled, local in zip(examples.CLUSTERS_DEG, examples.NULLED_MODES, examples.LOCAL_RANKS, strict=True):
        values = np.linalg.eigvalsh(jsdm.cluster_covariance(clusters, 400))
        assert (values > 1e-3 * values[-1]).sum() == nulled
        assert round(400 * np.ptp(jsdm.cluster_spectrum(clusters[:1]).intervals)) == local


def test_the_common_scatterer_has_the_reference_rates_and_training_costs(tables):
    rows = tables["common-scatterer"].query("value == 40 and quantity == 'sum_rate_bps_hz'")
    assert rows["training_dimensions"].tolist() == [400, 100, 125, 100, 73]
    errors = np.abs(rows["mean"] / [1443.6, 732.8, 1104.5, 705.7, 1104.5] - 1)
    assert (errors < [0.002, 0.003, 0.025, 0.14, 0.025]).all()  # four standard errors of 20 draws, and the reference's


def test_sharing_73_pilots_costs_multiplexing_about_one_bit_in_a_thousand(tables):
    loss = curves(tables["common-scatterer"], "loss_to_pilot_leakage_bps_hz").squeeze()
    assert loss.loc[:35].abs().max() < 1
    assert 0.5 < loss[40] < 2, "the pilots do leak, and that shows once the noise is low"


def test_a_group_hears_the_other_groups_pilots_as_much_as_their_beams_leak():
    first, second = np.eye(3)[:, :2], np.eye(3)[:, 2:]
    pilots = shared_pilots([first, second])
    assert pilots.tolist() == [[1, 0], [0, 1], [1, 0]]
    for leak in (0, 0.5j):
        channels = [np.array([[[1], [2], [leak]]], complex), np.array([[[0], [0], [1]]], complex)]
        precoder = precoder_from_pilots(pilots, [first, second], channels)
        heard = np.array([1 + leak, 2, 0])
        assert_allclose(precoder[0, :, 0], heard / np.linalg.norm(heard), atol=1e-12)
        assert np.allclose(precoder, two_stage([first, second], channels)) == (leak == 0)


def test_about_7_of_20_isolated_users_are_served_and_epsilon_tunes_the_number():
    rng = np.random.default_rng(1)
    layouts = [clustered.cluster_occupancy(clustered.draw_isolated(20, rng)) for _ in range(40)]

    def served(algorithm, epsilon=0.0):
        return np.mean([len(layout.select(algorithm, epsilon=epsilon)) for layout in layouts])

    assert served("greedy1") == pytest.approx(7, abs=1)  # the paper's figure, which it gives as a whole number
    assert served("greedy2") > clustered.CLUSTERS, "a pool of ten clusters could not hold so many"
    assert served("greedy2") > served("greedy2", 0.03) > 7 > served("greedy2", 0.05)


def test_of_isolated_users_algorithm_1s_few_win_at_low_snr_and_algorithm_2s_many_at_high(monkeypatch):
    monkeypatch.setattr(Job, "trials", lambda *_: range(3))
    monkeypatch.setattr(clustered, "ANTENNAS", 100)
    monkeypatch.setattr(clustered, "EPSILONS", [])
    monkeypatch.setattr(clustered, "_ALGORITHMS", ("greedy1", "greedy2"))
    lead = curves(clustered.isolated_users(Job("", 1, True)).table(), "lead_over_greedy1_bps_hz")["greedy2"]
    assert lead[-10] < 0 < lead[40]


def test_a_factor_gives_the_covariance_of_its_clusters():
    clusters = clustered.draw_clusters(np.random.default_rng(1), 3)
    factor = clustered.cluster_factor(clusters)
    assert_allclose(factor @ factor.conj().T, jsdm.cluster_covariance(clusters, 400), atol=1e-8)


def test_the_gain_from_epsilon_is_over_the_same_algorithm_without_it(tables):
    table = tables["groups"]
    without = curves(table, "sum_rate_bps_hz", "G = 5").loc[10]
    gain = curves(table, "gain_from_epsilon_at_10_db_bps_hz", "G = 5").loc[0.05, "greedy2"]
    assert gain == pytest.approx(without["greedy2, ε = 0.05"] - without["greedy2"])


def test_covariance_jsdm_serves_one_user_of_each_of_the_same_groups(tables):
    full, single = (curves(tables[name], "users_served", "G = 5") for name in ("groups", "covariance-groups"))
    assert single.loc[0.003, "greedy2"] == 5, "each group has a cluster of its own"
    assert ((full > 0) == (single > 0)).all(axis=None)
    assert (full >= 3 * single).all(axis=None), "the narrowest cluster has a rank of 3"


def test_the_optimum_of_problem_2_falls_with_epsilon_and_bounds_the_greedy_count(tables):
    served = curves(tables["isolated-users"], "users_served")
    assert served["exact2"].is_monotonic_decreasing
    assert (served["exact2"] >= served["greedy2"]).all()
    assert tables["greedy-share"]["max"].between(50, 100).all()


def test_with_exact_nulling_each_ray_traced_user_gains_a_bit_for_3_db(tables):
    rate, served = (
        curves(tables["ray-traced"], "sum_rate_bps_hz", "K = 10"),
        curves(tables["ray-traced"], "users_served"),
    )
    for name in ("greedy1", "greedy2"):
        assert rate.loc[50, name] - rate.loc[40, name] == pytest.approx(served.loc[10, name] * np.log2(10), rel=0.01)


def test_on_traced_paths_algorithm_1_wins_at_low_power_and_algorithm_2_at_high(monkeypatch):
    monkeypatch.setattr(directional, "USER_COUNTS", (25,))
    monkeypatch.setattr(Job, "trials", lambda *_: range(2))
    lead = curves(directional.ray_traced(Job("", 1, True)).table(), "lead_over_greedy1_bps_hz")["greedy2"]
    assert lead[-20] < 0 < lead[70]


def test_however_many_users_there_are_no_more_are_picked_than_there_are_bins():
    rng = np.random.default_rng(1)
    spectra = rng.random((300, 16)) * (rng.random((300, 16)) < 0.1)
    assert all(0 < len(jsdm.select(spectra, name)) <= 16 for name in ("greedy1", "greedy2"))


def test_random_clusters_are_disjoint_and_inside_the_sector():
    for seed in range(20):
        ends = np.array(sorted(map(tuple, clustered.draw_clusters(np.random.default_rng(seed))))) @ [[1, 1], [-1, 1]]
        assert (np.diff([-60, *ends.ravel(), 60]) > 0).all()


def test_of_two_users_on_one_path_one_is_served_and_the_lack_of_room_is_counted():
    factor = array_response(np.array([0.3]), 16)
    outcome = serve([Group(factor, factor[None])] * 2, np.array([10.0]))
    assert outcome == (pytest.approx([np.log2(1 + 10 * 16)]), 1, 1)


@pytest.mark.parametrize("experiment", [directional.measured, directional.ray_traced])
def test_a_files_orthogonal_users_have_the_closed_form_rate(tmp_path, experiment):
    site = Site.read(path_table(tmp_path, "a,-100,90", "b,-110,120", "c,,"), 90)
    findings = experiment(Job("", 1, True, site))
    assert "file" in findings.title
    rate = curves(findings.table(), "sum_rate_bps_hz")
    assert set(range(10, 51, 5)) <= set(rate.index), "the paper's powers"
    snr = 400 * 10 ** (rate.index.to_numpy() / 10) / 2
    assert_allclose(rate[["greedy1", "greedy2"]].T, [np.log2((1 + snr) * (1 + snr / 10))] * 2, rtol=1e-9)


def test_a_lone_user_makes_a_figure(tmp_path):
    files = run_paper("ray-traced", tmp_path / "new" / "folder", quick=True, file=path_table(tmp_path, "1,-100,20"))
    assert (curves(pd.read_csv(files[0]), "users_served") == 1).all(axis=None)


def test_without_a_boresight_the_array_faces_the_strongest_paths(tmp_path):
    site = Site.read(path_table(tmp_path, "1,-120,0", "1,-90,170", "2,-90,-150"), None)
    assert "boresight -170°" in site.label
    assert_allclose([np.sin(user.azimuths[0]) for user in site.users], np.sin(np.radians([-20, 20])))


def test_measured_paths_are_read_in_place(data):
    site = Site.read(data / "path-table" / "tampere-measured-60.csv", -90)
    assert (len(site.users), sum(len(user.gains) for user in site.users)) == (45, 362)
    assert 10 * np.log10(site.users[0].gains[0]) == pytest.approx(-41.708)
    assert np.degrees(site.users[0].azimuths[0]) == pytest.approx(-18.104 + 90)


def test_drawn_users_have_the_new_york_statistics():
    rng = np.random.default_rng(1)
    users = [draw_new_york(rng) for _ in range(2000)]
    assert np.mean([len(user.gains) for user in users]) == pytest.approx(1.8 + np.exp(-1.8), abs=0.1)
    spreads = np.concatenate([user.half_widths for user in users]) / np.sqrt(3)
    assert np.degrees(spreads.mean()) == pytest.approx(10.2, abs=0.6)  # both to four standard errors


def test_a_scan_gathers_each_clusters_power_into_the_nearest_steps():
    user = User(np.array([1.0, 4.0]), np.radians([-23, 10]), np.radians([0, 10]), np.ones(2))
    scanned = user.scanned(np.radians(10), 400)
    assert_allclose(np.degrees(scanned.azimuths), [0, 10, 20, 340])
    assert_allclose(scanned.gains, [1, 2, 1, 1], atol=0.04)  # half of one ray's power
    assert scanned.gains.sum() == pytest.approx(5)
    assert not scanned.half_widths.any()


def test_the_seed_decides_the_draws(tmp_path):
    site = Site.read(path_table(tmp_path, "1,-100,0", "1,-101,0.01", "2,-100,30"), 0)
    first, again, other = (directional.measured(Job("", seed, True, site)).table() for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_intervals_are_students():
    findings, values = Findings("", ""), [1.0, 2.0, 4.0, 9.0]
    findings.add(Panel("case", "x", "y"), "curve", 0, [values])
    row = findings.table().loc[0, ["mean", "ci95_low", "ci95_high", "min", "max", "trials"]]
    assert row.tolist() == pytest.approx([4, *stats.t.interval(0.95, 3, 4, stats.sem(values)), 1, 9, 4])


@pytest.mark.parametrize(
    ("experiment", "options", "message"),
    [
        ("sego", {}, "no experiment 'sego'; these exist: szego"),
        ("szego", {"seed": -1}, "seed is -1"),
        ("szego", {"file": Path("site.csv")}, "szego reads no file"),
        ("measured", {"boresight_deg": 10}, "without a file"),
        ("measured", {"file": Path("absent.csv")}, "absent.csv"),
        ("measured", {"file": "builtin:munich-points", "boresight_deg": np.nan}, "boresight_deg is nan"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, experiment, options, message):
    with pytest.raises(InputError, match=message):
        run_paper(experiment, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_file_with_no_path_and_an_out_that_is_a_file_are_refused(tmp_path):
    file = path_table(tmp_path, "1,,")
    with pytest.raises(InputError, match=r"site\.csv.*path"):
        run_paper("measured", tmp_path, file=file)
    with pytest.raises(InputError, match="cannot be used as a folder"):
        run_paper("szego", file)


def test_the_manual_names_every_experiment_and_public_function():
    manual = (Path(__file__).parents[2] / "docs" / "paper.md").read_text(encoding="utf-8")
    assert {*EXPERIMENTS, *jsdm.__all__} <= set(re.findall(r"`([\w-]+)`", manual))


def test_the_files_and_functions_that_the_manual_names_are_where_it_says():
    root = Path(__file__).parents[2]
    manual = (root / "docs" / "paper.md").read_text(encoding="utf-8")
    assert all((root / path).exists() for path in re.findall(r"`(mmcell/[\w/.]+)`", manual))
    rows = re.findall(r"\| ([^|]+) \| `(\w+\.py)` \|$", manual, re.MULTILINE)
    assert rows
    for functions, file in rows:
        source = (root / "mmcell" / "jsdm" / file).read_text(encoding="utf-8")
        assert all(f"def {name}(" in source for name in re.findall(r"`(\w+)`", functions)), file
