import matplotlib as mpl
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from matplotlib.colors import to_hex
from PIL import Image

from mmcell import InputError, plot
from mmcell.scenario.document import all_keys

OF_A_RUN = [
    plot.throughput,
    plot.backlog,
    plot.gross_and_net,
    plot.symbol_costs,
    plot.feedback_costs,
    plot.rate_distribution,
    plot.delay_distribution,
    plot.losses,
    plot.cell_map,
]


def test_every_scheme_has_a_colour_of_its_own():
    assert set(plot.SCHEME_COLORS) == set(all_keys()["schemes"].choices)
    assert len(set(plot.SCHEME_COLORS.values())) == len(plot.SCHEME_COLORS)


@pytest.mark.parametrize("draw", OF_A_RUN)
def test_a_plot_uses_the_given_axes_and_changes_no_setting(make_result, draw):
    figure, ax = plt.subplots()
    settings = dict(mpl.rcParams)
    assert draw(make_result(), ax=ax) is ax
    assert plt.get_fignums() == [figure.number]
    assert dict(mpl.rcParams) == settings


def test_throughput_shows_means_over_the_window(make_result):
    line = plot.throughput(make_result(), window_ms=2).lines[0]
    assert line.get_xydata() == pytest.approx(np.array([[0.0005, 15], [0.0025, 35]]))
    assert line.get_color() == plot.SCHEME_COLORS["jsdm"]


@pytest.mark.parametrize(
    ("draw", "lengths"),
    [
        (plot.gross_and_net, [35, 50, 64]),
        (plot.symbol_costs, [2, 0.5, 0.1]),
        (plot.feedback_costs, [0.7, 0.03]),
        (plot.losses, [10, -2, 16, 5]),
    ],
)
def test_bars_are_as_long_as_their_numbers(make_result, draw, lengths):
    bars = [bar for group in draw(make_result()).containers for bar in group]
    assert [bar.get_width() for bar in bars] == pytest.approx(lengths)
    assert {to_hex(bar.get_facecolor()) for bar in bars} == {plot.SCHEME_COLORS["jsdm"]}


def test_a_dropped_packet_is_never_delivered(make_result):
    assert plot.delay_distribution(make_result()).lines[0].get_xydata()[1].tolist() == [1, 0.5]


def test_the_animation_follows_the_log(make_result, tmp_path):
    _, ax = plt.subplots(figsize=(3, 3))
    plot.walk_animation(make_result(), speed=0.01, ax=ax).save(tmp_path / "walk.gif", writer="pillow")
    with Image.open(tmp_path / "walk.gif") as film:
        assert film.n_frames == 4
    beams, people = ax.collections
    assert people.get_offsets().tolist() == [[6, 4], [-6, 4]]
    assert np.array(beams.get_segments()) == pytest.approx(np.array([[[0, 0], [0, np.hypot(6, 4)]]]))


def test_what_a_run_lacks_is_refused_by_name(open_log):
    with open_log() as run:
        empty = run.finish(1.0)
    for draw, message in [
        (plot.losses, "output.losses"),
        (plot.backlog, "traffic.model"),
        (plot.walk_animation, "position"),
    ]:
        with pytest.raises(InputError, match=message):
            draw(empty)
    with pytest.raises(InputError, match=r"'type2'.*jsdm"):
        plot.cell_map(empty, "type2")


def test_a_steered_beam_peaks_at_its_azimuth_with_the_arrays_gain():
    beam = 3 * np.exp(-2j * np.pi * 0.4 * np.arange(32) * np.sin(np.radians(30)))
    azimuth_deg, gain_db = (
        plot.beam_patterns([beam, 0 * beam], ["$a", "_"], spacing_wavelengths=0.4).lines[0].get_data()
    )
    assert (azimuth_deg[gain_db.argmax()], gain_db.max()) == pytest.approx((30, 15.0515), abs=1e-4)


def test_spectra_put_each_bin_at_its_frequency():
    first, second = plot.spectra([[0, 1, 0.1, 0], [0, 0, 0, 0]], np.array([0])).patches
    assert first.get_data().edges.tolist() == [-0.625, -0.375, -0.125, 0.125, 0.375]
    assert first.get_data().values == pytest.approx([0, 0.9, 0.45, 0])
    assert first.get_facecolor() != second.get_facecolor()
    with pytest.raises(InputError, match="selected"):
        plot.spectra(np.eye(2), [True, False])


def test_the_conflict_graph_marks_the_selected():
    nodes, edges = plot.conflict_graph(nx.path_graph(3), [0, 2]).collections
    left, middle, right = map(to_hex, nodes.get_facecolor())
    assert left == right != middle
    assert len(edges.get_segments()) == 2


def test_merit_never_pools_the_settings_of_another_key(make_study):
    study = make_study({"m": [4, 2], "k": [1, 10]}, [1, 2], lambda at, seed: {"jsdm": at["m"] * at["k"] + seed})
    curves = [bars.lines[0].get_xydata().tolist() for bars in plot.merit(study).containers]
    assert curves == [[[2, 3.5], [4, 5.5]], [[2, 21.5], [4, 41.5]]]
    (held,) = plot.merit(study, "m", where={"k": 10}).containers
    assert held.lines[2][0].get_segments()[0][:, 1] == pytest.approx([21.5 - 6.3531, 21.5 + 6.3531], abs=1e-4)
    for wrong in ({"k": 3}, {"x": 1}):
        with pytest.raises(InputError):
            plot.merit(study, where=wrong)


def test_paired_differences_are_free_of_what_the_seeds_share(make_study):
    def rates(at, seed):
        failed = (at["m"], at["k"], seed) == (1, 10, 3)
        return None if failed else {"jsdm": 1000 * seed + at["m"] * at["k"] * seed, "type2": 1000 * seed}

    study = make_study({"m": [1, 2], "k": [1, 10]}, [1, 2, 3], rates)
    gains = study.intervals(against={"m": 1}).query("scheme == 'jsdm'")
    assert gains["mean"].tolist() == [0, 0, 2, 15] and gains.seeds.tolist() == [3, 2, 3, 2]
    assert gains.high.iloc[2] == pytest.approx(2 + 4.3027 / 3**0.5, abs=1e-4)  # Student's t, with 2 degrees of freedom
    assert study.intervals(against={"scheme": "jsdm"}).query("scheme == 'type2'")["mean"].tolist() == [-2, -15, -4, -40]
    ax = plot.merit(study, "m", where={"k": 1}, against={"m": 2})
    assert ax.containers[0].lines[0].get_ydata().tolist() == [-2, 0] and ax.get_ylim()[0] < -2
    for wrong in ({"m": 3}, {"x": 1}, "jsdm"):
        with pytest.raises(InputError, match="against"):
            study.intervals(against=wrong)


def test_a_run_and_a_sweep_are_not_mistaken_for_each_other(make_result, make_study):
    with pytest.raises(InputError, match="merit draws a Study, not a Result"):
        plot.merit(make_result())
    with pytest.raises(InputError, match="losses draws a Result, not a Study"):
        plot.losses(make_study({}, [1], lambda at, seed: {"jsdm": 1}))


def test_merit_sets_schemes_side_by_side_only_on_an_axis_of_names(make_study):
    study = make_study({"name": ["a", "b"], "m": [2, 4]}, [1], lambda at, seed: {"jsdm": 1, "type2": 1})
    named = np.array([bars.lines[0].get_xdata() for bars in plot.merit(study, "name").containers], float)
    assert len(np.unique(named)) == 8 and (named.round() == [0, 1]).all()
    under, over = (bars.lines[0] for bars in plot.merit(study, "m", where={"name": "a"}).containers)
    assert list(under.get_xdata()) == list(over.get_xdata()) == [2, 4]
    assert under.get_markersize() > over.get_markersize()


def test_a_winner_is_clear_only_if_its_paired_lead_is(make_study):
    def rates(at, seed):
        lead = {"steady": 1, "noisy": [9, -9, 3][seed], "none": 0}[at["lead"]]
        return {"jsdm": 100 * seed + lead, "full-csit": 100 * seed}

    study = make_study({"lead": ["steady", "noisy", "none"], "k": [1]}, [0, 1, 2], rates)
    steady, noisy, tie = (cell.get_facecolor() for cell in plot.winners(study, "lead", "k").patches)
    assert to_hex(steady) == to_hex(noisy) == plot.SCHEME_COLORS["jsdm"]
    assert steady[3] > noisy[3]
    assert to_hex(tie) not in plot.SCHEME_COLORS.values()
    cheapest = plot.winners(study, "lead", "k", "feedback_mbps").patches[0]
    assert to_hex(cheapest.get_facecolor()) == plot.SCHEME_COLORS["full-csit"]
