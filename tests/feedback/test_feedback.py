from dataclasses import replace

import numpy as np
import pytest
from cells import impaired, scenario
from channel.scenes import assert_close, lone, world_of
from feedback.pilots import heard_of, through
from jsdm.literal import complex_normal

from mmcell.air.probes import USEFUL_WINDOW, Air
from mmcell.air.sounding import Genie
from mmcell.channel.clusters import ClusterModel
from mmcell.feedback.quantized import distortion, quantize
from mmcell.feedback.reports import Message
from mmcell.feedback.type2 import Type2
from mmcell.jsdm.factors import unit
from mmcell.learning.knowledge import Knowledge
from mmcell.learning.learner import receiver_of
from mmcell.radio.antennas import AntennaArray
from mmcell.radio.coherence import Coherence, band_places
from mmcell.radio.hybrid import Hardware
from mmcell.radio.layers import Ports
from mmcell.radio.roster import Roster
from mmcell.randomness import UserNoise
from mmcell.station.csi.pilots import AntennaPlan, GroupPlan
from mmcell.station.csi.plans import Context
from mmcell.station.precoding.prebeamformer import Prebeamformer
from mmcell.station.scheduling.backlog import Backlog
from mmcell.station.scheduling.fairness import Fairness
from mmcell.station.schemes import coefficients
from mmcell.units import from_db, to_db

BANDS = 8


@pytest.mark.parametrize("bits", [2, 3, 8, 13, 20])
def test_the_quantiser_has_its_stated_distortion_levels_and_centroids(bits):
    values = complex_normal(np.random.default_rng(bits), 200_000).astype(np.complex64)
    sent = quantize(values, bits)
    assert np.mean(np.abs(sent - values) ** 2) == pytest.approx(distortion(bits), rel=0.1)  # the tails are rare
    assert np.vdot(values, sent).real / np.vdot(values, values).real == pytest.approx(1 - distortion(bits), abs=0.003)
    levels = [len(np.unique(part)) / 2**half for part, half in ((sent.real, (bits + 1) // 2), (sent.imag, bits // 2))]
    assert 0.95 < min(levels) <= max(levels) <= 1


def test_distortion_falls_6_db_for_each_bit_of_a_real_component():
    """From `1 - 2/π` at one bit to Panter and Dite's `π √3 / 2 × 4^-b`, and never under the bound `4^-b`."""
    real_bits = np.arange(1, 17)
    distortions = np.array([distortion(2 * bits) for bits in real_bits.tolist()])
    assert distortions[0] == pytest.approx(1 - 2 / np.pi) and (distortions > 4.0**-real_bits).all()
    np.testing.assert_allclose(distortions[7:], np.pi * np.sqrt(3) / 2 * 4.0 ** -real_bits[7:], rtol=0.02)
    np.testing.assert_allclose(-np.diff(to_db(distortions))[3:], 6.02, atol=0.25)


@pytest.fixture(scope="module")
def hall():
    """Two groups of 100, with an SNR of 12 dB from one element: their channel, and what the station knows of it."""
    groups = [{"users": 100, "clusters_deg": [[centre, 20]]} for centre in (-15, 15)]
    keys = {"cell.antennas": 16, "cell.subbands": 8, "channel.model": "clusters", "channel.groups": groups}
    channel = world_of(ClusterModel(scenario(keys)), np.ones((200, 3)), keys).channel
    covariances = Genie(receiver_of(channel.radio, scenario().covariance, 20)).look(channel)
    return channel, Knowledge(
        covariances, np.arange(200) // 100, np.ones(200), channel.delay_spreads_s, np.ones(200, int)
    )


def in_the_bands(channel):
    """The true channel where the bands are measured, each user's with its clock's delay taken out."""
    offsets_hz = band_places(BANDS) * 1e8
    delays_s = np.array([channel.first_delay_s(user, USEFUL_WINDOW * BANDS / 1e8) for user in channel.users])
    return lone(channel.response_at(0.0, offsets_hz)) * np.exp(-2j * np.pi * delays_s[:, None] * offsets_hz)[..., None]


def reported(hall, keys, training):
    """Each user's message, and the station's estimate from it."""
    (channel, knowledge), own = hall, scenario({"precoder.beams_per_group": 4, "csit.period_ms": 1}, keys)
    roster, radio = Roster(), replace(channel.radio, uplink_gain=from_db(own.users.tx_power_dbm - 30))
    roster.follow(channel.users)
    channel, coherence = replace(channel, radio=radio), Coherence(28e9, 1e8, fixed_hz=1e8 / BANDS)
    parts = Prebeamformer(own.precoder, Hardware(16), False), None, roster
    plan = training(Context(own.csit, own.covariance, radio, coherence, 1e-3, 1.0, 1, *parts))
    fairness = Fairness(own.scheduler, 1e-3, roster)
    (probe,) = plan.probes(Backlog(0.0, knowledge, np.arange(200), fairness, 0.0, np.log1p))
    air, report = Air(UserNoise(1), 27e9, own.csit.noise, impaired(), None), coefficients(own.csit, radio)
    messages = [
        air.carry(channel, Message(it.request, *report.encode(it)))
        for it in air.send(probe, channel, np.ones(len(channel.users)))
    ]
    messages.sort(key=lambda message: message.request.user)
    return messages, [report.decode(it.payload, it.request) for it in messages]


@pytest.mark.parametrize("training", ["antennas", "orthogonal", "shared"])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"csit.bits": 4},
        {"csit.noise": False, "csit.bits": 6},
        {"csit.feedback": "analog", "users.tx_power_dbm": 10},
    ],
)
def test_a_report_is_unbiased_and_as_noisy_as_it_says(hall, keys, training):
    """6,400 values or more, whose rays make them only about Gaussian."""
    pilots = {"csit.pilots": "shared"} if training == "shared" else {}
    messages, reports = reported(hall, keys | pilots, AntennaPlan if training == "antennas" else GroupPlan)
    channel, clean = hall[0], in_the_bands(hall[0])
    if training != "antennas":
        beams = np.array([report.beams for report in reports])
        clean = clean @ beams.conj().swapaxes(1, 2)
    missed = np.array([lone(report.values) for report in reports]) - clean
    assert np.mean(np.abs(missed) ** 2 / [report.noise[None] for report in reports]) == pytest.approx(1, abs=0.15)
    if training == "shared":  # the other group's pilot is heard too, and is counted as noise
        missed -= in_the_bands(channel) @ beams[::-1].conj().swapaxes(1, 2)
    assert abs(np.vdot(clean, missed) / np.vdot(clean, clean)) < 0.03
    each = 2 if "csit.feedback" in keys else keys.get("csit.bits", 8)
    assert {message.bits for message in messages} == {BANDS * clean.shape[2] * each}


def test_analog_feedback_adds_the_noise_of_the_uplink_and_is_exact_without_noise(hall):
    channel, keys = hall[0], {"csit.feedback": "analog"}
    noisy, exact = (reported(hall, keys | {"csit.noise": noise}, AntennaPlan)[1][0] for noise in (True, False))
    power = channel.power[0]
    np.testing.assert_allclose(noisy.noise, 1 + (power + 1) / (16 * power * from_db(23 - 30)), rtol=1e-5)
    assert_close(lone(exact.values), in_the_bands(channel)[0], 1e-5)
    assert not exact.noise.any()


def through_type2(array, measured):
    report = through(Type2(array, Ports(), 4), heard_of(measured))[2]
    return report._replace(values=lone(report.values))


@pytest.mark.parametrize(("amplitudes", "silent"), [([1, 0.7, 0.5, 0.25], 0), ([1, 0.5, 0.02, 0.01], 2)])
def test_a_type2_beam_without_amplitude_sends_nothing_for_the_bands(amplitudes, silent):
    """A rotation of 4, four beams of 32, the strongest and its gain; then 3 bits, and 4 for each of ten bands."""
    array = AntennaArray(1, 32)
    channel = 100 * np.array(amplitudes) @ array.steering(np.array([[0, 1], [0, 9], [0, 17], [0, 25]]) / 32)
    bits = through(Type2(array, Ports(), 4), heard_of(np.tile(channel, (10, 1))))[1]
    assert bits == 2 + 16 + 2 + 4 + 3 * 3 + (3 - silent) * 10 * 4


@pytest.mark.parametrize("shape", [(1, 32), (4, 8)])
def test_type2_reports_a_codeword_exactly_however_it_fades(shape):
    rng, array = np.random.default_rng(1), AntennaArray(*shape)
    beams = unit(array.steering((np.array([[0, 1], [1, 4], [1, 6]]) + np.array([0.25, 0.75])) / shape))
    codeword = np.array([1, 0.5, 0.25]) * np.exp(2j * np.pi / 8 * rng.integers(8, size=(6, 3))) @ beams
    measured = (100 * complex_normal(rng, 6, 1) * codeword).astype(np.complex64)
    report = through_type2(array, measured)
    np.testing.assert_allclose(np.abs(np.vecdot(unit(report.values @ report.beams), unit(measured))), 1, atol=1e-5)
    np.testing.assert_allclose(np.abs(report.values / report.values[:, :1]), [[1, 0.5, 0.25, 0]] * 6, atol=1e-6)
    assert_close(report.beams.conj() @ report.beams.T, np.eye(4), 1e-6)


def test_type2_values_lie_on_the_codebooks_grid_and_catch_a_path_between_beams():
    """A path is at most an eighth of a bin from a beam, which alone catches `sinc²(1/8)` of it."""
    rng, array = np.random.default_rng(2), AntennaArray(1, 64)
    measured = (complex_normal(rng, 30, 4, 1) @ array.steering(rng.random((30, 1, 2)))).astype(np.complex64)
    for own in measured:
        report = through_type2(array, own)
        assert (np.abs(np.vecdot(unit(report.values @ report.beams), unit(own))) ** 2 > np.sinc(1 / 8) ** 2).all()
        ratios = (report.values / report.values[:, :1])[report.values != 0]
        steps = np.array([np.log2(np.abs(ratios) ** 2), np.angle(ratios) * 4 / np.pi])
        np.testing.assert_allclose(steps, np.rint(steps), atol=1e-4)


def test_the_coherence_block_and_its_limits():
    coherence = Coherence(28e9, 1e8)
    assert coherence.time_s(np.array([1, 0])) == pytest.approx([0.423 / 93.4, 0.1], rel=1e-4)
    assert coherence.width_hz(np.array([1e-7, 1e-9, 0])) == pytest.approx([2e6, 1e8, 1e8])
    assert coherence.bands(np.array([1e-7, 1.01e-7, 0])).tolist() == [50, 51, 1]
