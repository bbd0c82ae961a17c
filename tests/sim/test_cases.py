"""Small inputs of the kinds that trip radio simulators, with their right answers."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from cells import FREE, SMALL, WITH_COVARIANCES, of, run, scenario, single_paths, sinr_db, table, watched

import mmcell
from mmcell.results import log

ALL = {"schemes": WITH_COVARIANCES}
BRIEF = {"duration_s": 0.004, "cell.antennas": 64, "cell.subbands": 2}


@pytest.mark.parametrize("algorithm", ["greedy1", "greedy2", "exact1", "exact2", "all"])
@pytest.mark.parametrize("prebeamformer", ["slnr", "bd"])
def test_free_space_link_budget(tmp_path, algorithm, prebeamformer):
    keys = {"cell.noise_figure_db": 0, "scheduler.algorithm": algorithm, "precoder.prebeamformer": prebeamformer}
    for gain_db, expected in ((-101.39, 40.65), (-101.39 - 20 * np.log10(2), 40.65 - 6.02)):
        users = run(FREE, ALL, BRIEF, keys, single_paths(tmp_path, [17.0], gain_db)).users
        np.testing.assert_allclose(users.sinr_db, expected, atol=0.01)


@pytest.mark.parametrize(("velocity", "doppler_hz"), [((-10, 0), 934), ((10, 0), -934), ((0, 10), 0)])
def test_doppler_shift(tmp_path, velocity, doppler_hz):
    path = {"user": 0, "gain_db": -100, "aod_az_deg": 0, "aoa_az_deg": 180, "aoa_zen_deg": 90}
    rows = [{**path, "time_s": t, "x_m": 100 + velocity[0] * t, "y_m": velocity[1] * t} for t in (0, 0.1)]
    _, frames = watched(FREE, BRIEF, table(tmp_path, rows), {"frame_ms": 0.125, "schemes": ["covariance-jsdm"]})
    response = np.array([frame.channel[0, 0, 0] for frame in frames["covariance-jsdm"]]).conj()
    np.testing.assert_allclose(np.angle(response[1:] / response[:-1]) / (2 * np.pi * 125e-6), doppler_hz, atol=0.5)


@pytest.mark.parametrize("knowledge", [FREE, {"covariance.window_ms": 2, "csit.period_ms": 1}])
@pytest.mark.parametrize("keys", [{}, {"scheduler.algorithm": "all"}, {"precoder.prebeamformer": "bd"}])
def test_two_users_with_the_same_path(tmp_path, knowledge, keys):
    result, frames = watched(knowledge, ALL, BRIEF, keys, single_paths(tmp_path, [10, 10], -80), {"duration_s": 0.012})
    assert (of(result) > 0).all()
    for frame in (frame for each in frames.values() for frame in each):
        assert np.isfinite(frame.sinr).all()
        np.testing.assert_allclose(np.linalg.norm(frame.beams, axis=2), 1, atol=1e-5)
        assert len(frame.served) < 2 or (frame.sinr.prod(axis=0) < 1).all()


@pytest.mark.parametrize("fairness", ["proportional", "none"])
@pytest.mark.parametrize("algorithm", ["greedy2", "all"])
def test_five_users_take_turns_on_four_beams(fairness, algorithm):
    cluster = {"channel.model": "clusters", "channel.groups": [{"users": 5, "clusters_deg": [[0, 10]]}]}
    keys = {"precoder.beams_per_group": 4, "scheduler.fairness": fairness, "scheduler.algorithm": algorithm}
    result = run(FREE, BRIEF, cluster, keys, {"schemes": ["jsdm"], "duration_s": 0.05})
    assert 1 < result.frames.streams.max() <= 4
    assert (result.user_rates.net_mbps > 0).sum() == 5


@pytest.mark.parametrize("knowledge", [FREE, {"covariance.window_ms": 4}])
def test_a_user_with_no_path_counts_for_fairness(tmp_path, knowledge):
    rows = [{"user": 0, "gain_db": -100, "aod_az_deg": 0}, {"user": 1}]
    result = run(knowledge, ALL, BRIEF, table(tmp_path, rows), {"duration_s": 0.02})
    lost = result.users[result.users.user == 1]
    assert lost.outage.all() and (lost.net_mbps == 0).all() and lost.sinr_db.isna().all()
    assert not result.users[result.users.user == 0].outage.any()
    np.testing.assert_allclose(of(result, "jain"), 0.5)


@pytest.mark.parametrize("keys", [{"users.count": 0}, {"traffic.model": "ftp3", "traffic.load_mbps": 0}])
@pytest.mark.parametrize("more", [FREE, {}, {"covariance.estimator": "tracked", "link.rate": "nr"}])
def test_time_advances_with_nobody_to_serve(keys, more):
    result = run(SMALL, ALL, keys, more, {"duration_s": 0.03})
    assert len(result.frames) == 30 * len(WITH_COVARIANCES)
    assert (result.frames[["net_mbps", "gross_mbps", "streams", "feedback_bits"]] == 0).all(axis=None)
    assert (result.summary[["net_mbps", "p5_mbps"]] == 0).all(axis=None)


def test_a_blocker_takes_exactly_its_loss(tmp_path):
    blocker = {"blockage.scripted": [{"user": 0, "start_s": 0.007, "duration_s": 0.006, "loss_db": 20}]}
    _, frames = watched(FREE, ALL, BRIEF, single_paths(tmp_path, [5]), blocker, {"duration_s": 0.02})
    for each in frames.values():
        levels = sinr_db(each)[:, 0]
        np.testing.assert_allclose(levels[0] - levels, [0] * 7 + [20] * 6 + [0] * 7, atol=1e-4)


def test_a_planar_array_points_at_its_user(tmp_path):
    rows = [{"user": 0, "gain_db": -100, "aod_az_deg": 30, "aod_zen_deg": 100}]
    keys = (FREE, ALL, BRIEF, table(tmp_path, rows))
    (result, frames), one = watched(*keys, {"cell.antennas": [4, 8]}), run(*keys, {"cell.antennas": 1})
    np.testing.assert_allclose(result.users.sinr_db - one.users.sinr_db, 15.05, atol=0.005)
    np.testing.assert_allclose(result.users.beam_deg, 30, atol=2)
    azimuth, zenith = np.meshgrid(np.radians(np.arange(-90, 91)), np.radians(np.arange(0, 181)))
    row, column = np.divmod(np.arange(32), 8)
    turns = (np.sin(zenith) * np.sin(azimuth))[..., None] * column + np.cos(zenith)[..., None] * row
    for each in frames.values():
        best = np.abs(np.exp(1j * np.pi * turns) @ each[0].beams[0, 0]).argmax()
        np.testing.assert_allclose(np.degrees([azimuth.flat[best], zenith.flat[best]]), [30, 100])


@pytest.mark.parametrize(("element", "front_db", "back_db"), [("3gpp", 8, -22), ("isotropic", 0, 0)])
def test_a_path_behind_the_array(tmp_path, element, front_db, back_db):
    plain = run(FREE, BRIEF, single_paths(tmp_path, [0])).users.sinr_db
    for azimuth, expected in ((0, front_db), (180, back_db)):
        users = run(FREE, BRIEF, single_paths(tmp_path, [azimuth]), {"cell.element": element}).users
        np.testing.assert_allclose(users.sinr_db - plain, expected, atol=1e-4)
        np.testing.assert_allclose(users.beam_deg, 0, atol=1e-9)


def test_a_static_user_has_no_dip_at_an_update(tmp_path):
    _, frames = watched(FREE, ALL, BRIEF, single_paths(tmp_path, [23]), {"duration_s": 0.05})
    assert all(np.ptp(sinr_db(each)) < 1e-4 for each in frames.values())


def test_a_walkers_channel_covariance_and_logged_position_agree():
    def across(scenario):
        return [mmcell.plugins.Walk(0, [0, 1], [[20, -10], [20, 90]])]

    def direct(people):
        x, y, _ = people.positions_m.T
        return mmcell.plugins.Paths(np.arange(len(x)), 1e-9, np.arctan2(y, x))

    keys = {"users.mobility": "plugin:across", "channel.model": "plugin:direct", "output.interval_ms": 5}
    more = {"schemes": ["covariance-jsdm"], "duration_s": 0.2, "channel.update_ms": 5}
    result, frames = watched(FREE, BRIEF, keys, more, plugins={"across": across, "direct": direct})
    np.testing.assert_allclose(result.users.y_m, -10 + 100 * result.users.time_s)
    for row, frame in zip(result.users.itertuples(), frames["covariance-jsdm"][::5], strict=True):
        frequency = -np.sin(np.arctan2(row.y_m, row.x_m)) / 2
        assert np.angle(frame.channel[0, 0, 1] / frame.channel[0, 0, 0]) == pytest.approx(
            2 * np.pi * frequency, abs=1e-5
        )
        assert frame.spectra[0].argmax() == round((frequency + 0.5) * 64)
    assert np.ptp(result.users.sinr_db) < 1e-4


def test_the_clock_counts_whole_frames():
    frames = run({"users.count": 0, "frame_ms": 0.125, "cell.antennas": 1, "schemes": ["covariance-jsdm"]}).frames
    assert len(frames) == 16_000
    assert frames.time_s.iloc[-1] == 1.999875


def test_the_same_seed_gives_the_same_tables():
    keys = {"link.rate": "nr", "traffic.model": "cbr", "blockage.rate_hz": 2, "users.stay_s": 0.1}
    first, second, other = (run(SMALL, ALL, keys, {"seed": seed}) for seed in (4, 4, 5))
    for name in ("summary", "frames", "users", "packets"):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)
    assert not first.summary.equals(other.summary)


def test_another_scheme_or_user_changes_nobody_elses_draws():
    together, frames = watched(SMALL, ALL)
    for scheme in WITH_COVARIANCES:
        assert of(run(SMALL, {"schemes": [scheme]}))[scheme] == of(together)[scheme]
    _, more = watched(SMALL, {"users.count": 6, "schemes": ["jsdm"]})
    np.testing.assert_allclose(more["jsdm"][-1].channel[:5], frames["jsdm"][-1].channel, rtol=1e-4, atol=1e-5)


def test_settings_share_their_walks_and_seeds_do_not(tmp_path):
    brief = scenario(SMALL, {"schemes": ["covariance-jsdm"], "duration_s": 0.01})
    study = mmcell.sweep(brief, {"cell.antennas": [8, 16]}, seeds=3, out=tmp_path)
    places = [[tuple(study.result({"cell.antennas": m}, seed).users.x_m) for seed in study.seeds] for m in (8, 16)]
    assert len(study.summary) == 6 and places[0] == places[1] and len(set(places[0])) == 3


def test_a_longer_run_holds_no_more(tmp_path, monkeypatch):
    """What is still allocated in the last frame, with logs that are flushed early enough to show a leak."""
    monkeypatch.setattr(log, "PART_ROWS", 40)
    keys = {"cell.antennas": 8, "users.count": 2, "schemes": ["jsdm"], "traffic.model": "cbr", "traffic.load_mbps": 1}

    def held(duration_s):
        sizes = []
        tracemalloc.start()
        try:
            note = lambda done, total: sizes.append(tracemalloc.get_traced_memory()[0])  # noqa: E731
            run(SMALL, keys, {"duration_s": duration_s}, out=tmp_path, overwrite=True, progress=note)
        finally:
            tracemalloc.stop()
        return sizes[-1]

    held(0.08)
    assert held(0.8) - held(0.08) < 720 * 200  # a kept row alone takes 400 bytes a frame


def test_training_longer_than_the_block_leaves_nothing():
    keys = {"csit.coherence_ms": 0.1, "csit.coherence_mhz": 0.2, "covariance.estimator": "genie"}
    with pytest.warns(mmcell.ModelWarning, match="full-csit: training takes 32 symbols.* only 20,"):
        result = run(SMALL, keys, {"schemes": ["covariance-jsdm", "full-csit"]})
    assert of(result)["full-csit"] == 0 < of(result)["covariance-jsdm"]
    assert result.frames.net_mbps.min() == 0 and of(result, "training_fraction")["full-csit"] == 1
    assert any("net rate is 0" in note for note in result.manifest["notes"])
