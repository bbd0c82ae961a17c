"""The defaults that files bring, and the resolved scenario that repeats a run."""

import numpy as np
import pandas as pd
import pytest
from cells import FREE, SMALL, of, run, single_paths, table

import mmcell

BRIEF = {"duration_s": 0.01, "cell.antennas": 8, "cell.subbands": 1, "schemes": ["covariance-jsdm"], **FREE}


@pytest.fixture
def walker(tmp_path):
    """A trace of 40 ms at 60 GHz, in which one user walks at 2 m/s, and another comes late."""
    path = {"gain_db": -90, "aod_az_deg": 70, "y_m": 0, "carrier_ghz": 60, "delay_s": 1e-7}
    rows = [{**path, "user": "a", "time_s": 5 + t, "x_m": 2 * t} for t in (0, 0.02, 0.04)]
    rows += [{**path, "user": "b", "time_s": 5 + t, "x_m": 9} for t in (0.02, 0.04)]
    return {**BRIEF, "duration_s": None, "channel.file": table(tmp_path, rows)["channel.file"]}


def test_a_trace_brings_its_own_defaults(walker):
    result = run(walker)
    used = result.scenario
    assert (used.cell.carrier_ghz, used.cell.boresight_deg, used.users.speed_mps, used.users.count) == (60, 70, 2, 2)
    assert result.frames.users.tolist() == [1] * 21 + [2] * 19  # at 2 m/s the geometry is updated every 3 ms
    assert result.manifest["coherence_ms"] == pytest.approx(423 / (2 * 60e9 / 299_792_458))
    assert result.users.user.unique().tolist() == ["a", "b"]


def test_playback_speeds_a_trace_up(walker):
    used = run(walker, {"users.playback": 2}).scenario
    assert (used.duration_s, used.users.speed_mps) == (pytest.approx(0.02), 4)


@pytest.mark.parametrize(
    ("keys", "message"), [({"cell.carrier_ghz": 28}, "made at 60 GHz"), ({"users.speed_mps": 5}, "users.playback")]
)
def test_contradicting_a_trace_gets_a_warning(walker, keys, message):
    with pytest.warns(mmcell.ModelWarning, match=message):
        assert any(message in note for note in run(walker, keys).manifest["notes"])


@pytest.mark.parametrize(
    ("keys", "message"), [({"duration_s": 1}, "lasts only 0.04 s"), ({"users.count": 3}, "has only 2 users")]
)
def test_asking_more_than_a_trace_has_is_refused(walker, keys, message, tmp_path):
    with pytest.raises(mmcell.InputError, match=message):
        run(walker, keys, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_large_table_gives_a_stated_subset_that_grows_with_the_count(tmp_path):
    keys = single_paths(tmp_path, np.linspace(-60, 60, 90))
    most, few = run(BRIEF, keys), run(BRIEF, keys, {"users.count": 5})
    assert most.users.user.nunique() == 64 and set(few.users.user) < set(most.users.user)
    assert any("64 of the file's 90 users" in note for note in most.manifest["notes"])
    assert any("no delays" in note for note in most.manifest["notes"])


def test_the_order_of_a_files_rows_changes_nothing(tmp_path):
    rows = [{"user": f"ue{k}", "gain_db": -95 - p, "aod_az_deg": 9 * k + 31 * p} for k in (1, 2, 10) for p in (0, 1)]
    first, second = (run(SMALL, table(tmp_path, order), {"users.count": 3}) for order in (rows, rows[::-1]))
    pd.testing.assert_frame_equal(first.users, second.users)


def test_users_walk_over_a_grid(tmp_path):
    rows = [
        {"user": k, "x_m": k % 12 / 10, "y_m": k // 12 / 10, "gain_db": -90, "aod_az_deg": k % 12} for k in range(144)
    ]
    users = run(BRIEF, table(tmp_path, rows), {"users.count": 3, "duration_s": 0.5, "frame_ms": 5}).users
    assert users[["x_m", "y_m"]].stack().between(-1e-9, 1.1 + 1e-9).all()
    steps = np.hypot(*users.groupby("user")[["x_m", "y_m"]].diff().dropna().to_numpy().T)
    assert steps.max() == pytest.approx(0.05) and steps.min() > 0


@pytest.fixture
def walks(tmp_path):
    (tmp_path / "walks.csv").write_text("user,time_s,x_m,y_m\n1,10,0,0\n1,11,0,3\n2,10.5,4,0\n2,12,4,0\n")
    return {"users.file": str(tmp_path / "walks.csv"), "users.count": None, "users.start_s": 0.48}


def test_real_walks_move_the_geometric_models_users(walks):
    result = run(BRIEF, walks, {"duration_s": 0.6, "frame_ms": 5})
    one = result.users[result.users.user == 1]
    np.testing.assert_allclose(one.y_m, 3 * (0.48 + one.time_s))
    assert result.users.groupby("user").duration_s.sum().tolist() == pytest.approx([0.52, 0.58])
    assert result.scenario.cell.position_m[0] == -10 and of(result).item() > 0


def test_a_start_after_the_walks_is_refused_with_their_length(walks):
    with pytest.raises(mmcell.InputError, match="lasts only 2 s"):
        run(BRIEF, walks, {"users.start_s": 30})


@pytest.mark.parametrize("source", ["default", "hotspot", "munich", "walker", "walks"])
def test_the_resolved_scenario_repeats_the_run(source, request, tmp_path):
    keys = {"duration_s": 0.03, "cell.antennas": 16, "cell.subbands": 2, "covariance.window_ms": 4}
    own = request.getfixturevalue(source) if source.startswith("walk") else None
    first = run(own or {}, keys, base="default" if own else source, out=tmp_path / "first")
    second = mmcell.run(tmp_path / "first" / "scenario.toml")
    assert second.scenario.model_dump() == first.scenario.model_dump()
    pd.testing.assert_frame_equal(second.frames, first.frames, check_exact=True)


def test_the_warm_up_is_at_most_a_quarter_of_the_run():
    assert run(BRIEF, {"duration_s": 0.04, "output.warmup_s": 1}).scenario.output.warmup_s == 0.01


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"covariance.estimator": "windowed"}, "needs a run of 0.08 s"),
        ({"csit.feedback": "analog", "schemes": ["jsdm"], "csit.period_ms": 4}, "only 2 training periods"),
        ({"traffic.load_mbps": 10}, "traffic.load_mbps has no effect while traffic.model is full-buffer"),
        ({"users.start_s": 5}, "while users.file is absent"),
        ({"cell.tx_power_dbm": -60}, "covariance-jsdm served nobody"),
    ],
)
def test_a_run_says_why_its_summary_may_mislead(keys, message):
    assert message in run(BRIEF, keys).manifest["notes"][0]


def test_a_large_array_is_told_what_it_strains():
    notes = " ".join(run({"duration_s": 0.001, "schemes": ["covariance-jsdm"]}, base="munich").manifest["notes"])
    assert "near field, within 348 m" in notes and "100% of the users' power" in notes
    assert not run(BRIEF).manifest["notes"]


def test_a_printed_result_or_study_shows_its_warnings():
    keys = {"schemes": ["jsdm"], "duration_s": 0.02, "cell.antennas": 8, "users.count": 2, "cell.subbands": 1}
    for period_ms, doubted in ((10, True), (1, False)):
        scenario = mmcell.Scenario().set(keys | {"csit.period_ms": period_ms, "covariance.estimator": "genie"})
        for found in (mmcell.run(scenario), mmcell.sweep(scenario, {}, seeds=1)):
            assert ("The summary covers only" in repr(found)) == doubted
