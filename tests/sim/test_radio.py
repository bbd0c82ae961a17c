"""Fairness, traffic and hardware, in whole runs."""

import numpy as np
import pytest
from cells import FREE, SCHEMES, SMALL, WITH_COVARIANCES, of, run, single_paths, table, watched

from mmcell.jsdm import select

ALL = {"schemes": WITH_COVARIANCES}
CROWDED = {"cell.antennas": 16, "cell.subbands": 2, "users.count": 12}


@pytest.mark.parametrize(("algorithm", "schemes"), [("greedy2", SCHEMES), ("greedy1", SCHEMES[:2])])
def test_nobody_with_a_usable_path_waits_a_second(algorithm, schemes):
    keys = {"duration_s": 2, "frame_ms": 10, "output.interval_ms": 500, "scheduler.algorithm": algorithm}
    users = run(CROWDED, keys, {"schemes": schemes, "covariance.soundings": 2}).users
    usable = users[~users.outage & (users.duration_s > 0.49)]
    assert usable.user.nunique() > 5 and (usable.served < 0.5).any()
    assert (usable.net_mbps > 0).all()


def test_proportional_fairness_equalises_airtime(tmp_path):
    rows = [{"user": k, "gain_db": -80 - 12 * k, "aod_az_deg": 0} for k in range(3)]
    users = run(FREE, CROWDED, table(tmp_path, rows), {"users.count": 3, "duration_s": 0.6, "frame_ms": 2}).users
    np.testing.assert_allclose(users[users.time_s >= 0.3].groupby(["scheme", "user"]).served.mean(), 1 / 3, atol=0.04)


@pytest.mark.parametrize("algorithm", ["greedy1", "greedy2", "exact1", "exact2"])
def test_without_fairness_selection_is_the_papers(algorithm):
    keys = {"scheduler.fairness": "none", "scheduler.algorithm": algorithm, "scheduler.group_similarity": 1}
    _, frames = watched(FREE, CROWDED, keys, {"duration_s": 0.006, "schemes": SCHEMES[:2]}, base="munich")
    for frame in frames["covariance-jsdm"] + frames["jsdm"]:
        assert frame.served.tolist() == list(select(frame.spectra, algorithm))


@pytest.mark.parametrize("rate", ["shannon", "nr"])
@pytest.mark.parametrize("model", ["full-buffer", "ftp3", "cbr"])
def test_bits_are_conserved(rate, model):
    keys = {"link.rate": rate, "traffic.model": model, "traffic.load_mbps": 400, "traffic.file_mbytes": 0.2}
    result = run(SMALL, ALL, keys, {"users.stay_s": 0.05, "covariance.window_ms": 8, "cell.antennas": 8})
    for scheme, frames in result.frames.groupby("scheme"):
        ledger = (frames.offered_bits - frames.delivered_bits - frames.dropped_bits).cumsum()
        np.testing.assert_allclose(ledger, frames.queued_bits, atol=1e-3)
        users = result.users[result.users.scheme == scheme]
        delivered = frames.delivered_bits.sum()
        assert delivered > 0
        np.testing.assert_allclose([frames.net_mbps.sum() * 1e3, users.net_mbps @ users.duration_s * 1e6], delivered)
        if model != "full-buffer":
            assert result.packets.query("scheme == @scheme").bits.sum() == pytest.approx(frames.offered_bits.sum())
            assert frames.dropped_bits.sum() > 0


@pytest.mark.parametrize("rate", ["shannon", "nr"])
def test_light_load_is_delivered_and_only_those_with_data_are_served(tmp_path, rate):
    keys = {"link.rate": rate, "traffic.model": "cbr", "traffic.load_mbps": 2, "users.count": 3, "duration_s": 0.08}
    result = run(SMALL, ALL, keys, single_paths(tmp_path, [-20, 0, 30]), {"covariance.window_ms": 4})
    np.testing.assert_allclose(of(result), 6, rtol=0.06)
    assert (of(result, "dropped_fraction") == 0).all() and (of(result, "streams") < 0.4).all()


def test_the_nr_link_stays_under_shannon_and_pays_for_control():
    nr, shannon = (run(SMALL, ALL, {"link.rate": rate, "scheduler.algorithm": "all"}) for rate in ("nr", "shannon"))
    assert (of(nr) < of(shannon)).all() and (of(nr) > 0).all()
    assert (nr.frames.control_bits == 5 * nr.frames.streams).all() and (of(shannon, "control_mbps") == 0).all()


def test_one_row_is_a_ula():
    assert run(SMALL, ALL).summary.equals(run(SMALL, ALL, {"cell.antennas": [1, 32]}).summary)


def test_a_planar_array_separates_users_in_elevation(tmp_path):
    rows = [{"user": k, "gain_db": -100, "aod_az_deg": 0, "aod_zen_deg": zenith} for k, zenith in enumerate((95, 115))]
    keys = (ALL, table(tmp_path, rows), {"duration_s": 0.016, "covariance.window_ms": 4, "cell.subbands": 2})
    planar, linear = (run(*keys, {"cell.antennas": shape}) for shape in ([16, 16], 256))
    assert (of(planar, "streams") == 2).all() and (of(planar) > 1.7 * of(linear)).all()


@pytest.mark.parametrize("keys", [{"precoder.rf_chains": 32}, {"precoder.rf_chains": 31}])
def test_ample_chains_give_the_digital_result(keys):
    np.testing.assert_allclose(of(run(SMALL, ALL, keys)), of(run(SMALL, ALL)), rtol=1e-4)


@pytest.mark.parametrize("phase_bits", [None, 2])
def test_rf_chains_limit_the_beams(phase_bits):
    result, frames = watched(SMALL, ALL, {"precoder.rf_chains": 3, "precoder.phase_bits": phase_bits})
    assert result.frames.beams.max() == result.frames.streams.max() == 3
    for frame in (frame for each in frames.values() for frame in each[20:]):
        assert np.linalg.matrix_rank(frame.beams.reshape(-1, 32), tol=1e-4) <= 3


def test_one_chain_sends_what_its_phase_shifters_can():
    _, frames = watched(SMALL, ALL, {"precoder.rf_chains": 1, "precoder.phase_bits": 2})
    for beam in (each[-1].beams[0, 0] for each in frames.values()):
        np.testing.assert_allclose((beam / beam[0]) ** 4, 1, atol=1e-4)


def test_a_devices_array_adds_its_gain(tmp_path):
    keys = (FREE, single_paths(tmp_path, [10]), {"duration_s": 0.002})
    gain_db = run(*keys, {"users.antennas": [2, 4]}).users.sinr_db - run(*keys).users.sinr_db
    np.testing.assert_allclose(gain_db, 10 * np.log10(8), atol=1e-4)


def test_holding_the_geometry_between_updates_moves_no_rate():
    keys = {"duration_s": 0.3, "cell.subbands": 2, "schemes": SCHEMES[:1], "scheduler.algorithm": "all"}
    held, literal = (of(run(keys, {"channel.update_ms": each}, base="munich")).item() for each in ("auto", 1))
    assert held != literal and held == pytest.approx(literal, rel=0.002)  # in step with the soundings, it is 0.6% high


@pytest.mark.parametrize("knowledge", [FREE, {}])
def test_logged_rates_follow_from_the_true_channel_and_the_beams(knowledge):
    still = {"users.speed_mps": 0, "users.dwell_speed_mps": 0}
    result, frames = watched(SMALL, ALL, knowledge, still, {"duration_s": 0.03})
    for scheme, each in frames.items():
        frame = each[-1]
        power = np.abs(np.einsum("kfm,fsm->ksf", frame.channel[frame.served].astype(complex).conj(), frame.beams)) ** 2
        signal = np.einsum("kkf->kf", power)
        sinr = signal / (power.sum(axis=1) - signal + len(signal))
        np.testing.assert_allclose(frame.sinr, sinr, rtol=1e-3)
        logged = result.frames[result.frames.scheme == scheme].gross_mbps.iloc[-1]
        assert logged == pytest.approx(100 * np.log2(1 + sinr).mean(axis=1).sum(), rel=1e-4)
