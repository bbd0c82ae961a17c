"""Reports on the standard's grid: every size of TS 38.212 that is worked out here, and the codewords of TS 38.214.

A PMI is at its largest when every coefficient matters, as on a channel of independent entries.
"""

import numpy as np
import pytest
from feedback.pilots import heard_of, through
from jsdm.literal import complex_normal

from mmcell.feedback import type2_r16, type2_r17, type2_r18
from mmcell.feedback.devices import Device
from mmcell.feedback.quantized import Quantized
from mmcell.feedback.type1 import Type1
from mmcell.feedback.type2 import Type2
from mmcell.feedback.type2_r16 import Type2R16
from mmcell.feedback.type2_r17 import Type2R17
from mmcell.feedback.type2_r18 import Type2R18
from mmcell.jsdm.factors import unit
from mmcell.radio.antennas import AntennaArray
from mmcell.radio.layers import Ports, flat
from mmcell.radio.signals import TimeUnits

SQUARE, DUAL, SINGLE = AntennaArray(4, 4), Ports(2, 4, 4), Ports(1, 4, 4)
UNITS = {"units": TimeUnits(4, 1e-3, 1.5e-3, 2e-3), "spacing_s": 3e-3}


def rich(rank, polarizations=2, antennas=16, bands=13, seed=0, **request):
    """Entries of one modulus, so that none is too faint to be sent."""
    turns = np.random.default_rng(seed).random((bands, rank, polarizations, antennas))
    return heard_of(30 * np.exp(2j * np.pi * turns), grid=bands, **request)


def pmi_bits(report, heard):
    report.hear(heard)
    return report.pmi_bits(report.compress(heard), heard.request)


@pytest.mark.parametrize(
    ("shape", "wideband"),
    {
        (1, 2): (3, 4, 3, 3),
        (1, 4): (4, 6, 6, 6),
        (2, 2): (6, 8, 8, 8),
        (1, 8): (5, 7, 6, 6),
        (2, 4): (7, 9, 8, 8),
        (1, 16): (6, 8, 7, 7),
        (4, 4): (8, 10, 9, 9),
        (2, 8): (8, 10, 9, 9),
        (8, 2): (8, 10, 9, 9),
    }.items(),
)
def test_the_sizes_of_type_1(shape, wideband):
    array = AntennaArray(*shape)
    found = [pmi_bits(Type1(array, DUAL), rich(rank, antennas=array.size)) for rank in (1, 2, 3, 4)]
    assert found == (np.array(wideband) + 13 * np.array([2, 1, 1, 1])).tolist()


def test_type_1_on_two_ports_has_only_a_phase():
    assert [pmi_bits(Type1(AntennaArray(1, 1), DUAL), rich(rank, antennas=1, bands=1)) for rank in (1, 2)] == [2, 1]


@pytest.mark.parametrize(
    ("beams", "bits"), {2: [139, 267, 178, 345], 3: [227, 440, 240, 466], 4: [312, 609, 351, 687]}.items()
)
def test_the_sizes_of_release_15(beams, bits):
    assert [pmi_bits(Type2(SQUARE, DUAL, beams, it), rich(rank)) for it in (False, True) for rank in (1, 2)] == bits


@pytest.mark.parametrize(
    ("number", "dual", "single"),
    [
        (1, [62, 113, 100, 111], [35, 59]),
        (2, [91, 169, 156, 167], [50, 87]),
        (3, [111, 207, 187, 207], [62, 109]),
        (4, [168, 319, 299, 319], [91, 165]),
        (5, [225, 431, 471, 511], [120, 221]),
        (6, [279, 539, 527, 567], [148, 277]),
        (7, [243, 467], [130, 241]),
        (8, [328, 635], [173, 325]),
    ],
)
def test_the_sizes_of_release_16(number, dual, single):
    for ports, bits in ((DUAL, dual), (SINGLE, single)):
        reports = [Type2R16(SQUARE, ports, type2_r16.COMBINATIONS[number]) for _ in bits]
        assert [pmi_bits(it, rich(rank, ports.polarizations)) for rank, it in enumerate(reports, 1)] == bits
    assert reports[0].most_layers == len(dual)


def test_the_sizes_of_release_16_with_a_window_and_on_larger_arrays():
    def bits(array, ports, bands):
        heard = rich(1, ports.polarizations, array.size, bands)
        return pmi_bits(Type2R16(array, ports, type2_r16.COMBINATIONS[4]), heard)

    assert [bits(SQUARE, DUAL, 26), bits(AntennaArray(8, 8), DUAL, 13), bits(AntennaArray(1, 64), SINGLE, 13)] == [
        169,
        177,
        98,
    ]


@pytest.mark.parametrize(
    ("number", "dual", "single"),
    [
        (1, [121, 231], [62, 113]),
        (2, [146, 292], [69, 138]),
        (3, [202, 404], [97, 194]),
        (4, [226, 452], [109, 218]),
        (5, [162, 308], [85, 154]),
        (6, [232, 451], [119, 225]),
    ],
)
def test_the_sizes_of_release_17(number, dual, single):
    for ports, bits in ((DUAL, dual), (SINGLE, single)):
        report, found = Type2R17(ports, type2_r17.COMBINATIONS[number], 0.0), []
        for rank in (1, 2):
            heard = rich(rank, ports.polarizations)
            found.append(pmi_bits(report, heard._replace(channel=heard.channel + heard.channel[0] * 10 * (number < 5))))
        assert found == bits


@pytest.mark.parametrize(("rank", "bits"), [(1, 251), (2, 509)])
def test_a_release_17_report_that_drops_one_coefficient_needs_its_bitmap(rank, bits):
    heard = rich(rank, bands=1)
    heard.channel[0, 0, 0, 3] = 0
    assert pmi_bits(Type2R17(DUAL, type2_r17.COMBINATIONS[4], 0.0), heard) == bits


@pytest.mark.parametrize(
    ("number", "dual", "single"),
    [
        (1, [60, 111], [33, 57]),
        (2, [166, 319], [89, 165]),
        (3, [202, 389], [109, 203]),
        (4, [202, 389], [109, 203]),
        (5, [315, 613], [166, 315]),
        (6, [428, 837], [223, 427]),
        (7, [534, 1049], [277, 535]),
        (8, [462, 905], [241, 463]),
        (9, [631, 1241], [326, 631]),
    ],
)
def test_the_sizes_of_release_18(number, dual, single):
    rng, request = np.random.default_rng(number), rich(1, **UNITS).request
    for ports, bits in ((DUAL, dual), (SINGLE, single)):
        report = Type2R18(SQUARE, ports, type2_r18.COMBINATIONS[number])
        beams = tuple(report.codebook.grid.rotations[0, : report.codebook.beams].tolist())
        for rank, wanted in enumerate(bits, 1):
            predicted = 30 * complex_normal(rng, 13, 4, rank, ports.polarizations, len(beams))
            assert report.pmi_bits(report.describe(beams, predicted, np.zeros(rank), request), request) == wanted


@pytest.mark.parametrize(
    ("new_report", "bits"),
    [
        (lambda ports: Type1(SQUARE, ports), 23),
        (lambda ports: Type2(SQUARE, ports, 4), 687 + 2 * 3),
        (lambda ports: Type2R16(SQUARE, ports, type2_r16.COMBINATIONS[4]), 319 + 5),
        (lambda ports: Type2R17(ports, type2_r17.COMBINATIONS[6], 0.0), 451 + 6),
    ],
)
def test_a_whole_report_has_the_pmi_its_counts_one_bit_of_rank_and_four_of_cqi(new_report, bits):
    assert Device(lambda: new_report(Ports(2, 2, 2)), 2).hear(rich(2)).bits == bits + 1 + 4


def beam(shape, m1, m2, scale=1):
    """The standard's, whose first dimension is here the longer side, along a row."""
    row, column = np.indices(shape).reshape(2, -1)
    return np.exp(2j * np.pi * (scale * column * m1 / (4 * shape[1] * scale) + row * m2 / (4 * shape[0])))


def type1_codeword(shape, rank, rng):
    """`[band, layer, polarisation, antenna]`, written out from the standard's tables."""
    m1, m2, c = (
        rng.integers(4 * shape[1]),
        rng.integers(4 * shape[0]),
        1j ** rng.integers(4 if rank == 1 else 2, size=5),
    )
    if rank > 2 and shape[0] * shape[1] >= 8:
        h, t = (
            beam((shape[0], shape[1] // 2), m1 // 2, m2).reshape(shape[0], -1),
            np.exp(1j * np.pi * rng.integers(4) / 4),
        )
        b, other = np.hstack([h, t * h]).ravel(), np.hstack([h, -t * h]).ravel()
    else:
        b, other = beam(shape, m1, m2), beam(shape, m1 + 4, m2)
    columns = [(b, 1), (other, -1)] if rank == 2 else [(b, 1), (other, 1), (b, -1), (other, -1)][:rank]
    return np.array([[[own, sign * phase * own] for own, sign in columns] for phase in c])


@pytest.mark.parametrize("rank", [1, 2, 3, 4])
@pytest.mark.parametrize("shape", [(1, 2), (1, 4), (2, 2), (2, 3), (1, 8), (4, 4), (2, 8)])
def test_type_1_finds_each_of_its_codewords(shape, rank):
    rng = np.random.default_rng([rank, *shape])
    for _ in range(4):
        codeword = type1_codeword(shape, rank, rng) * np.array([4, 2, 1.5, 1])[:rank, None, None]
        estimate = through(Type1(AntennaArray(*shape), DUAL), heard_of(codeword, grid=5))[2]
        sent = unit(flat(estimate.values @ estimate.beams))
        np.testing.assert_allclose(np.abs(np.vecdot(sent, unit(flat(codeword)))), 1, atol=1e-4)


@pytest.mark.parametrize("rank", [1, 2, 3, 4])
def test_release_16_describes_each_layer_of_a_sparse_channel_whatever_its_phases(rank):
    """Each layer has one delay on one beam, in both polarisations. The device's eigenvectors have any phase."""
    rng, report = np.random.default_rng(rank), Type2R16(SQUARE, DUAL, type2_r16.COMBINATIONS[5])
    beams = np.array([beam((4, 4), 1 + 4 * k, 2) for k in range(rank)])
    layers = unit(complex_normal(rng, rank, 2))[..., None] * beams[:, None] * 100 / 2 ** np.arange(rank)[:, None, None]
    rows = np.linalg.qr(complex_normal(rng, 52, 4, 4))[0][..., :rank] @ flat(layers)
    message = Device(lambda: report, 4).hear(heard_of(rows.reshape(52, 4, 2, 16), grid=13))
    estimate = report.decode(message.payload, message.request)
    sent = unit(flat(estimate.values @ estimate.beams))
    assert sent.shape == (13, rank, 32) and np.abs(np.vecdot(sent, unit(flat(layers)))).min() ** 2 > 0.95


@pytest.mark.parametrize("sinr_db", [-2, 5, 12, 20])
def test_the_cqi_gives_back_a_layers_sinr_to_one_step_of_its_table(sinr_db):
    codeword = type1_codeword((4, 4), 2, np.random.default_rng(1))
    codeword *= (2 * 10 ** (sinr_db / 10) / 32) ** 0.5
    estimate = through(Type1(SQUARE, DUAL), heard_of(codeword, grid=5))[2]
    told_db = 10 * np.log10(np.sum(np.abs(estimate.values) ** 2, axis=(2, 3)) / 2)
    assert (sinr_db - 4.5 < told_db).all() and (told_db <= sinr_db).all() and not estimate.noise.any()


@pytest.mark.parametrize(("gains", "rank"), [([100, 100], 2), ([100, 0.1], 1), ([0.1, 0.1], 1)])
@pytest.mark.parametrize("grid", [0, 2])
def test_a_device_takes_a_second_layer_only_if_that_raises_its_rate(gains, rank, grid):
    rng = np.random.default_rng(2)
    rows = np.linalg.qr(complex_normal(rng, 2, 2))[0] @ (np.linalg.qr(complex_normal(rng, 8, 2))[0] * gains).T
    heard = heard_of(np.tile(rows.reshape(2, 2, 4), (8, 1, 1, 1)), grid=grid)
    assert Device(lambda: Quantized(8), 2).hear(heard).bits == 1 + (grid or 8) * rank * 8 * 8
