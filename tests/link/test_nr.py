import numpy as np
import pytest
from cells import run
from scipy.optimize import brentq
from scipy.stats import norm

from mmcell.link.nr import GAP, NrLink, block_error_rate, effective_sinr_db
from mmcell.link.queues import Queues
from mmcell.link.rates import Transmission
from mmcell.radio.nr_tables import MCS_TABLES, transport_block_size
from mmcell.scenario.sections import Link
from mmcell.units import from_db

SYMBOLS = 100_000
TOP_RATE = 8 * 948 / 1024


def link_of(queues=None, **settings):
    return NrLink(queues or Queues(full_buffer=True), Link(rate="nr", **settings), seed=1)


def send(link, frame, sinr, expected_db=15.0, symbols=SYMBOLS):
    """One user's frame of 1 ms. Its `sinr` is `[layer, subband]`."""
    expected, sinr = np.array([from_db(expected_db)]), np.array(sinr, ndmin=2)
    return link.send(Transmission(frame / 1e3, (frame + 1) / 1e3, [0], np.array([len(sinr)]), sinr, expected, symbols))


def error_rate(outcomes):
    return sum(each.first_block_errors for each in outcomes) / sum(each.first_blocks for each in outcomes)


def test_the_mcs_follows_the_power_that_a_stream_gets_without_waiting_for_cqi():
    link, levels_db = link_of(), np.random.default_rng(1).choice([8.0, 20.0], 1500)
    outcomes = [send(link, frame, [from_db(db - 4)], db) for frame, db in enumerate(levels_db)]
    assert error_rate(outcomes[500:]) == pytest.approx(0.1, abs=0.02)
    delivered = np.mean([each.delivered_bits for each in outcomes[500:]]) / SYMBOLS
    assert delivered > 1.5 * np.log2(1 + from_db(4.0) / GAP)  # one MCS for both levels would have to suit the lower


def test_the_block_error_rate_is_the_normal_approximation_of_each_code_block():
    each = norm.sf((8600 - 8400 - 24) / np.sqrt(9000))
    assert block_error_rate(5 * 8600, 5 * 9000, 5 * 8400, 5) == pytest.approx(1 - (1 - each) ** 5)


def test_the_snr_for_a_tenth_of_errors_is_close_to_that_of_real_ldpc_codes():
    """Sionna 2.2 tabulates the errors of 2,000-bit blocks for MCS 2 to 27, at 20 SNRs from -5 to 25 dB.

    `steps` says after which of them each curve falls under 10%. One gap to capacity cannot follow them exactly.
    """
    steps = [2, 3, 4, 5, 6, 7, 7, 8, 8, 9, 9, 10, 11, 11, 12, 13, 13, 14, 14, 15, 15, 16, 17, 17, 18, 19]

    def excess(snr_db, symbols):
        capacity = np.log2(1 + from_db(snr_db) / GAP)
        dispersion = (1 - 4**-capacity) / np.log(2) ** 2
        return block_error_rate(symbols * capacity, symbols * dispersion, 2000 - 24, 1) - 0.1

    needed_db = [brentq(excess, -10, 30, args=(2000 / order / rate,)) for order, rate in MCS_TABLES["qam256"][2:]]
    outside_db = np.abs(np.array(needed_db) - (-5 + (np.array(steps) + 0.5) * 30 / 19)) - 15 / 19
    print(f"\nAt most {outside_db.max():.2f} dB outside the tabulated step")
    assert outside_db.max() < 1


def test_the_effective_sinr_carries_as_much_as_the_subbands():
    sinr = GAP * np.array([[7.0, 7.0], [1.0, 31.0], [1.0, 1e9]])  # 3 and 3 bits, 1 and 5, 1 and the most
    for ranks in ([1, 1, 1], [2, 1]):
        frame = Transmission(0.0, 1.0, [], np.array(ranks), sinr, np.ones(3), SYMBOLS)
        np.testing.assert_allclose(from_db(effective_sinr_db(frame, 5)), GAP * 7)


def test_a_users_layers_are_one_block_whose_strong_layer_carries_the_weak_one():
    layers = GAP * np.array([[63.0], [3.0]])  # 6 and 2 bits, as two layers of 4 would carry
    uneven, even, lone = (
        [send(link, frame, sinr, 12) for frame in range(300)]
        for link, sinr in zip([link_of() for _ in range(3)], (layers, [[GAP * 15]] * 2, GAP * 15), strict=True)
    )
    uneven_bits, even_bits, lone_bits = (np.mean([it.delivered_bits for it in own]) for own in (uneven, even, lone))
    assert {outcome.first_blocks for outcome in uneven} <= {0, 1}
    assert uneven_bits == pytest.approx(even_bits, rel=0.03) and even_bits == pytest.approx(2 * lone_bits, rel=0.03)


@pytest.mark.parametrize(
    ("mean_db", "swing_db", "settings"),
    [
        (0, 0, {}),
        (11, 0, {}),
        (22, 0, {}),
        (4, 2, {}),
        (17, 2, {}),
        (12, 2, {"mcs_table": "qam64"}),
        (12, 2, {"harq_delay_ms": 0}),
        (12, 2, {"target_bler": 0.2}),
    ],
)
def test_first_transmissions_settle_at_the_target_and_stay_under_shannon(mean_db, swing_db, settings):
    """The outer loop's offset is bounded, so its errors miss the target by a few blocks however long it runs."""
    rng, link = np.random.default_rng(mean_db), link_of(**settings)
    sinr = from_db(mean_db + swing_db * (rng.normal(size=(1500, 1)) + rng.normal(size=(1500, 4))))
    outcomes = [send(link, frame, each) for frame, each in enumerate(sinr)][300:]
    assert error_rate(outcomes) == pytest.approx(settings.get("target_bler", 0.1), abs=0.02)
    share = np.mean([each.delivered_bits[0] for each in outcomes]) / SYMBOLS / np.log2(1 + sinr[300:]).mean()
    print(f"\n{mean_db} ± {swing_db} dB {settings}: {error_rate(outcomes):.1%} errors, {share:.0%} of Shannon's rate")
    assert 1 / 3 < share < 1  # at 4 dB, the gap and a margin of 3 dB for the swing leave about 0.4


def test_a_whole_cell_settles_at_the_target():
    keys = {"link.rate": "nr", "duration_s": 0.6, "cell.antennas": 32, "cell.subbands": 4, "users.speed_mps": 1}
    keys |= {"schemes": ["covariance-jsdm"], "covariance.estimator": "genie"}
    groups = [{"users": 1, "clusters_deg": [[centre, 3]], "gain_db": -110} for centre in (-30, -10, 10, 30)]
    frames = run(keys, {"channel.model": "clusters", "channel.groups": groups}).frames.query("time_s > 0.15")
    errors = frames.first_block_errors.sum() / frames.first_blocks.sum()
    print(f"\nA cell of four: {errors:.1%} errors")
    assert errors == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("outside_db", [-25, 50])
def test_the_outer_loop_does_not_wind_up_outside_the_table(outside_db):
    link = link_of()
    outside = [send(link, frame, from_db(outside_db)) for frame in range(600)][100:]
    assert error_rate(outside) == (outside_db < 0)
    inside = [send(link, frame, from_db(12)) for frame in range(600, 760)][60:]
    assert np.mean([each.gross for each in inside]) > 0.75 * np.log2(1 + from_db(12) / GAP)


def test_the_true_sinr_changes_no_mcs_until_its_cqi_has_arrived():
    good, bad = link_of(harq_attempts=1), link_of(harq_attempts=1)
    same = [send(good, frame, 1e4).granted == send(bad, frame, 1.0).granted for frame in range(6)]
    assert np.ravel(same).tolist() == [True] * 4 + [False] * 2


@pytest.mark.parametrize(("share", "attempts"), [(1.1, 1), (0.55, 2), (0.35, 3), (0.27, 4), (0.24, None)])
def test_harq_waits_for_its_delay_and_adds_up_information(share, attempts):
    """Each attempt gathers `share` of the one block that there is."""
    queues, bits = Queues(full_buffer=False), transport_block_size(SYMBOLS, 8, 754 / 1024)
    link, sent, sinr = link_of(queues, harq_delay_ms=3), [], GAP * (2 ** (share * bits / SYMBOLS) - 1)
    queues.offer(0, 0.0, bits, np.inf)
    for frame in range(20):
        if link.wants(0, frame / 1e3):
            sent.append((frame, send(link, frame, sinr, expected_db=20).delivered_bits[0]))
    assert [frame for frame, _ in sent] == [0, 3, 6, 9][:attempts]
    assert sum(arrived for _, arrived in sent) == sent[-1][1] == queues.delivered == (bits if attempts else 0)
    assert queues.dropped == bits - queues.delivered and link.in_flight_bits() == 0


def test_a_retransmission_in_a_short_frame_counts_at_its_own_code_rate():
    link, bits = link_of(harq_delay_ms=1), transport_block_size(SYMBOLS, 8, 948 / 1024)
    first = send(link, 0, GAP * (2 ** (0.98 * bits / SYMBOLS) - 1), expected_db=40)
    second = send(link, 1, 1e4, symbols=SYMBOLS / 20)
    assert (first.gross, second.delivered_bits[0]) == (0, bits)
    assert second.gross == first.granted[0] == bits / SYMBOLS and second.granted[0] == 0


@pytest.mark.parametrize(("sinr_db", "gross"), [(40, TOP_RATE), (10, 0)])
def test_a_frame_full_of_pilots_sends_nothing_but_has_a_gross_rate(sinr_db, gross):
    queues = Queues(full_buffer=True)
    outcome = send(link_of(queues), 0, from_db(sinr_db), expected_db=40, symbols=0)
    assert (outcome.gross, outcome.delivered_bits[0], outcome.first_blocks, queues.offered) == (gross, 0, 0, 0)
