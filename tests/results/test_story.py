"""A report's opening sentences, its picture of one frame, and which of its remarks are warnings."""

import json

import numpy as np
import pandas as pd
import pytest
from cells import SMALL, run, scenario, single_paths, watched

import mmcell
from mmcell.results import FrameRow, write_report
from mmcell.results.plots.snapshot import beam_gains
from mmcell.results.remarks import Doubt
from mmcell.results.snapshot import Snapshot
from mmcell.results.story import story
from mmcell.results.tables import run_cells
from mmcell.sim.notes import above_reference

BRIEF = SMALL | {"duration_s": 0.008, "covariance.estimator": "genie", "schemes": ["jsdm", "covariance-jsdm"]}


@pytest.fixture
def run_of(open_log, user_rows):
    """A run in which each scheme has its users' rates and its feedback, all in Mbit/s."""

    def make(**schemes):
        schemes = {name.replace("_", "-"): figures for name, figures in schemes.items()}
        with open_log(changes={"schemes": list(schemes)}) as log:
            for name, (rates, feedback) in schemes.items():
                log.frame(FrameRow(name, 0.002, sum(rates), feedback_bits=1e3 * feedback))
                log.users(user_rows(scheme=name, user=range(len(rates)), net_mbps=rates))
            return log.finish(1.0)

    return make


def test_a_run_names_the_leader_of_each_figure_and_its_cost(run_of):
    net, geomean, trust = story(run_of(covariance_jsdm=([9, 1], 0), jsdm=([10, 10], 3), full_csit=([24, 1], 70)))
    assert "full-csit is ahead with 25 Mbit/s, 25% more than jsdm and 2.5 times as much as covariance-jsdm" in net
    assert "full-csit spends 70 Mbit/s of feedback, jsdm 3 and covariance-jsdm none" in net
    assert "jsdm is ahead with 10 Mbit/s" in geomean
    assert "cannot show" in trust


def test_a_small_lead_is_none_and_a_seeds_error_follows_its_users(run_of):
    net, _, trust = story(run_of(jsdm=([10.1] * 16, 3), type2=([10] * 16, 1)))
    assert "jsdm and type2 are within 2%" in net and "ahead" not in net
    assert "about 25% from seed to seed" in trust  # a Poisson number of 16 equal users
    assert story(run_of(jsdm=([0, 0], 0))) == ["No data reached any user."]


def test_a_sweep_calls_only_a_paired_lead_clear(make_study):
    def rates(at, seed):
        leads = {1: 6.0, 2: (-1) ** seed * 30.0 + 20, 3: -9.0, 4: 1.0}
        return {"jsdm": 100 * seed + leads[at["m"]], "type2": 100 * seed}

    net, effect, trust = story(make_study({"m": [1, 2, 3, 4]}, [1, 2, 3], rates))
    assert "of jsdm ranges from 191 Mbit/s at m = 3 to 210 Mbit/s at m = 2" in effect
    assert "jsdm is clearly ahead at 1 of the 4 settings, type2 at 1 and no scheme at the other 2" in net
    assert "at m = 3: type2 has 200 Mbit/s, which is 9 ± 0 more than jsdm" in net and "50%" in trust
    assert "no scheme is clearly ahead" in story(make_study({"m": [2]}, [1, 2, 3], rates))[0]
    alone = " ".join(story(make_study({"m": [1, 3]}, [1], rates)))
    assert "clearly" not in alone and "single seed" in alone
    one_scheme = make_study({"m": [1, 2]}, [1], lambda at, seed: {"jsdm": 10 * at["m"]})
    assert "from 10 Mbit/s at m = 1, with 1 Mbit/s of feedback, to 20" in story(one_scheme)[0]


def test_rows_that_do_not_apply_are_left_out(run_of):
    silent, reporting = (" ".join(run_cells(run_of(jsdm=([1, 2], feedback))).index) for feedback in (0, 1))
    assert "feedback" in reporting and "Geometric" in silent
    assert not any(word in silent for word in ("feedback", "Report", "SGCS", "Control", "Training"))


@pytest.mark.parametrize("antennas", [32, [4, 8]])
def test_the_picture_is_of_a_real_frame_and_each_beam_peaks_at_its_user(tmp_path, antennas):
    keys = single_paths(tmp_path, [-40, 5, 35]) | {"users.count": 3, "cell.antennas": antennas}
    _, frames = watched(BRIEF, keys, out=tmp_path / "run")
    kept = Snapshot.read(tmp_path / "run")
    (frame,) = (frame for frame in frames["covariance-jsdm"] if frame.time_s == kept.time_s)
    np.testing.assert_array_equal(kept.beams, frame.beams[2])
    frequencies, gains = beam_gains(kept.beams, (1, 32) if antennas == 32 else antennas)
    wanted = -0.5 * np.sin(np.radians([-40, 5, 35]))[kept.served]
    assert len(wanted) == 3 and frequencies[gains.argmax(axis=1)] == pytest.approx(wanted, abs=0.02)


def test_a_folder_reports_with_its_picture_or_without(tmp_path):
    run(BRIEF, out=tmp_path)
    assert "What JSDM does in one frame" in write_report(tmp_path).read_text("utf-8")
    (tmp_path / "snapshot.npz").write_bytes((tmp_path / "snapshot.npz").read_bytes()[:200])
    text = write_report(tmp_path).read_text("utf-8")
    assert "one frame" not in text and "In net rate" in text


def test_the_default_cell_has_no_warning():
    assert not run({"duration_s": 0.08, "schemes": ["covariance-jsdm"]}).manifest["doubts"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"covariance.estimator": "sample", "covariance.window_ms": 5}, "up to 50% too low"),
        ({"covariance.estimator": "sample", "covariance.window_ms": 0.1, "covariance.tones": 256}, "uplink's symbols"),
        ({"schemes": ["full-csit"], "csit.period_ms": 1, "csit.bits": 32, "users.tx_power_dbm": -30}, "not fit"),
        ({"precoder.rf_chains": 4, "cell.bandwidth_mhz": 1750}, "by about 5% to 18%"),
    ],
)
def test_a_warning_says_how_much(keys, message):
    assert any(message in doubt for doubt in run(BRIEF, keys, {"users.count": 12}).manifest["doubts"])


def test_only_a_clearly_higher_geometric_mean_is_a_doubt_about_the_reference():
    free = pd.DataFrame({"scheme": ["a", "b"], "net_mbps": 100.0, "geomean_mbps": 10.0})
    (doubt,) = above_reference(free.assign(net_mbps=104.0, geomean_mbps=[10.2, 12.0]), free)
    assert doubt.startswith("b ") and "4% in net rate and 20% in geometric mean" in doubt


def test_a_sweep_keeps_doubts_apart_from_notes(tmp_path):
    keys = {"traffic.load_mbps": 1, "covariance.estimator": "sample", "covariance.window_ms": 4}
    for study in (mmcell.sweep(scenario(BRIEF, keys), {}, out=tmp_path), mmcell.load(tmp_path)):
        assert [(isinstance(note, Doubt), "no effect" in note) for note in study.notes] == [(1, 0), (0, 1)]
    assert len(json.loads(next(tmp_path.glob("points/*/manifest.json")).read_text())["doubts"]) == 1
