"""Seeds pooled into curves with bands, several runs on one pair of axes, and the frontier."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mmcell
from mmcell import InputError, plot
from mmcell.results import Study
from mmcell.results.folder import new_manifest
from mmcell.results.frontier import frontier_table
from mmcell.results.pooling import pooled_distribution
from mmcell.results.study import Outcome, points_of

T_OF_THREE = 4.30265  # Student's t at 97.5%, with 2 degrees of freedom
SMALL = mmcell.Scenario(
    duration_s=0.012,
    schemes=["covariance-jsdm"],
    cell={"subbands": 2, "radius_m": 30},
    users={"count": 3},
    covariance={"window_ms": 2},
    traffic={"model": "cbr"},
)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return mmcell.sweep(SMALL, {"cell.antennas": [4, 8]}, 3, out=tmp_path_factory.mktemp("sweep"))


def entries(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_pooled_distribution_counts_every_sample_and_its_band_is_over_seeds():
    seeds = [np.array([1.0, 5]), np.array([2.0, 2]), np.array([1.0, np.nan])]
    curve = pooled_distribution(seeds)
    assert curve.value.tolist() == [0, 1, 2, 5] and (6 * curve.share).tolist() == pytest.approx([0, 2, 4, 5])
    assert (curve.low >= 0).all() and (curve.high <= 1).all()
    many = [np.repeat([1.0, 2], [count, 100 - count]) for count in (49, 50, 51)]
    assert pooled_distribution(many).high[1] == pytest.approx(0.5 + T_OF_THREE * 0.01 / 3**0.5)


def test_the_band_covers_the_true_share_although_a_seeds_users_are_alike():
    rng, covered = np.random.default_rng(1), []
    for _ in range(150):
        seeds = [10 + rng.normal() + rng.normal(size=rng.integers(10, 30)) for _ in range(10)]
        at_median = pooled_distribution(seeds).query("value <= 10").iloc[-1]
        covered.append(at_median.low <= 0.5 <= at_median.high)
    assert 0.89 <= np.mean(covered) <= 0.995  # 95%, give or take three standard errors


def test_a_study_is_pooled_over_its_seeds_and_never_over_its_settings(study):
    runs = study.results({"cell.antennas": 8})
    rates = np.unique(np.concatenate([run.user_rates.net_mbps for run in runs]))
    ax = plot.rate_distribution(study)
    assert ax.lines[1].get_xdata()[1:-1] == pytest.approx(rates) and len(ax.collections) == 2
    assert ax.lines[0].get_linestyle() != ax.lines[1].get_linestyle()
    assert entries(ax)[1] == "covariance-jsdm, cell.antennas = 8"
    (line,) = plot.throughput(study, where={"cell.antennas": 8}, window_ms=1).lines
    assert line.get_ydata() == pytest.approx(np.mean([run.frames.net_mbps for run in runs], axis=0))


@pytest.mark.parametrize("draw", [plot.throughput, plot.backlog, plot.rate_distribution, plot.delay_distribution])
def test_no_band_goes_under_zero_and_a_study_without_a_folder_says_so(study, draw):
    bands = draw(study).collections
    assert len(bands) == 2 and all(band.get_paths()[0].vertices[:, 1].min() >= 0 for band in bands)
    with pytest.raises(InputError, match="given no folder"):
        draw(Study(study.manifest, {}, None))


def test_two_runs_share_axes_under_their_labels(study):
    runs = {"$4": study.result({"cell.antennas": 4}), "8": study.result({"cell.antennas": 8})}
    _, (lines, bars) = plt.subplots(2)
    for label, run in runs.items():
        plot.throughput(run, label=label, ax=lines)
        plot.gross_and_net(run, label=label, ax=bars)
    named = [r"covariance-jsdm, \$4", "covariance-jsdm, 8"]
    assert [text for text in entries(lines) if text != "warm-up"] == named
    assert [tick.get_text() for tick in bars.get_yticklabels()] == named
    assert len({line.get_linestyle() for line in lines.lines}) == 2
    assert lines.get_ylim()[1] >= max(max(line.get_ydata()) for line in lines.lines)
    assert len({bar.get_y() for bar in bars.patches}) == 4


def sweep_of(vary, figures, **scenario):
    """A study of three seeds, in which `figures(setting)` gives each scheme's feedback and net rate."""
    manifest = new_manifest("sweep", {"name": "", "scenario": scenario, "vary": vary, "seeds": [0, 1, 2]})
    outcomes = {}
    for point in points_of(vary, manifest["seeds"]):
        rows = [
            (name, cost, net + point.seed - 1, point.seed / 2) for name, (cost, net) in figures(point.setting).items()
        ]
        outcomes[point.name] = Outcome(
            {"summary": pd.DataFrame(rows, columns=["scheme", "feedback_mbps", "net_mbps", "jain"])}
        )
    return Study(manifest, outcomes, None)


def test_an_interval_stays_within_what_its_figure_can_be():
    study = sweep_of({}, lambda _: {"jsdm": (1, 1), "type2": (1, 5)})
    assert study.intervals("jain").loc[0, ["low", "high"]].tolist() == [0, 1]
    assert study.intervals().low.tolist() == pytest.approx([0, 5 - T_OF_THREE / 3**0.5], abs=1e-4)
    assert study.intervals(against={"scheme": "type2"}).low[0] == -4
    assert plot.merit(study).containers[0].lines[2][0].get_segments()[0][0, 1] == 0


def test_the_frontier_joins_the_best_settings_and_levels_what_needs_no_feedback():
    net = {1: 80, 2: 90, 4: 70, 8: 75}
    study = sweep_of(
        {"csit.period_ms": list(net)},
        lambda at: {"covariance-jsdm": (0, 50), "jsdm": (8 / at["csit.period_ms"], net[at["csit.period_ms"]])},
    )
    ax = plot.frontier(study)
    (envelope,) = ax.containers
    assert ax.get_xscale() == "log" and envelope.lines[0].get_xydata().tolist() == [[1, 75], [4, 90]]
    assert envelope.lines[2][0].get_segments()[0][:, 1] == pytest.approx(75 + np.array([-1, 1]) * T_OF_THREE / 3**0.5)
    assert list(ax.lines[0].get_ydata()) == [50, 50] and len(ax.patches) == 1
    assert ax.lines[-1].get_xydata().tolist() == [[2, 70], [8, 80]]
    assert entries(ax) == ["covariance-jsdm", "jsdm", "other settings"]


def test_a_relative_frontier_is_paired_by_seed():
    """The baseline nets 49, 50 and 51, and the other scheme 50 more: twice as much, with residuals of ±1 in 50."""
    plain = sweep_of({}, lambda _: {"covariance-jsdm": (0, 50)})
    paid = sweep_of({"csit.bits": [4, 8]}, lambda at: {"jsdm": (at["csit.bits"], 25 * at["csit.bits"])})
    ax = plot.frontier([plain, paid], relative_to="covariance-jsdm")
    margin = T_OF_THREE / 50 / 3**0.5
    assert list(ax.lines[0].get_ydata()) == [1, 1]
    assert ax.containers[0].lines[2][0].get_segments()[0][:, 1] == pytest.approx([2 - margin, 2 + margin])
    with pytest.raises(InputError, match="the same at every setting"):
        plot.frontier(paid, relative_to="jsdm")


def test_a_variant_lies_on_its_schemes_curve_unless_it_is_another_scheme():
    variants = {
        "Often": {"scheme": "jsdm", "csit": {"period_ms": 1, "bits": 4}},
        "mine": {"scheme": "jsdm", "csit": {"feedback": "plugin:Mine"}},
        "greedy": {"scheme": "jsdm", "scheduler": {"algorithm": "plugin:top"}},
    }
    first = sweep_of({}, lambda _: dict.fromkeys(["jsdm", *variants], (1, 10)), variants=variants)
    second = sweep_of({"csit.feedback": ["analog", "ideal", "plugin:other"]}, lambda _: {"jsdm": (2, 20)})
    assert frontier_table([first, second], "net_mbps", {}, {}).curve.tolist() == [
        *("jsdm", "jsdm", "mine", "greedy"),
        *("jsdm", "jsdm (csit.feedback = ideal)", "jsdm (csit.feedback = plugin:other)"),
    ]
    assert entries(plot.frontier(first, curves={"Often": "4 bits"})) == ["jsdm", "4 bits", "mine", "greedy"]


def test_a_frontier_is_of_one_world():
    sizes = sweep_of({"cell.antennas": [8, 16]}, lambda at: {"jsdm": (1, at["cell.antennas"])})
    walking = sweep_of({}, lambda _: {"type2": (1, 5)}, cell={"antennas": 8}, users={"speed_mps": 3})
    assert plot.frontier(sizes, where={"cell.antennas": 8}).lines[0].get_ydata().tolist() == [8]
    for arguments, message in [
        ({"study": sizes}, "differ in cell.antennas"),
        ({"study": [sizes, walking], "where": {"cell.antennas": 8}}, "differ in users.speed_mps,"),
        ({"study": sizes, "where": {"cell.antennas": 4}}, "no sweep has"),
        ({"study": walking, "curves": {"absent": "x"}}, "absent"),
        ({"study": "runs/frontier"}, "draws a Study"),
    ]:
        with pytest.raises(InputError, match=message):
            plot.frontier(**arguments)
