"""The map with which a digital array takes squint out."""

import numpy as np
import pytest
from channel.scenes import assert_close, random_paths, world_of
from jsdm.literal import complex_normal

from mmcell.jsdm.factors import energy, inner
from mmcell.radio.antennas import AntennaArray
from mmcell.radio.focusing import focus

RATIOS = np.array([0.99, 0.998, 1.0, 1.007])


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (1, 65), (7, 1), (4, 6)])
def test_focusing_keeps_inner_products_and_the_inverse_ratio_undoes_it(shape):
    vectors = complex_normal(np.random.default_rng(0), 3, len(RATIOS), shape[0] * shape[1])
    focused = focus(vectors, shape, RATIOS)
    assert_close(*(inner(it.swapaxes(0, 1), it.swapaxes(0, 1)) for it in (focused, vectors)), 1e-5)
    assert_close(focus(focused, shape, 1 / RATIOS), vectors, 1e-5)
    assert_close(focused[:, 2], vectors[:, 2], 1e-5)


@pytest.mark.parametrize("shape", [(1, 256), (200, 1), (48, 64)])
def test_focusing_takes_each_steering_vector_to_the_carriers_but_for_the_ends_of_the_aperture(shape):
    array, frequencies = AntennaArray(*shape), np.random.default_rng(0).uniform(-0.4, 0.4, (20, 1, 2))
    wanted, squinted = array.centred_steering(frequencies), array.centred_steering(frequencies * RATIOS[:, None])
    before, after = (
        1 - np.abs(np.vecdot(wanted, it) / array.size) ** 2 for it in (squinted, focus(squinted, shape, RATIOS))
    )
    assert before.max() > 0.2 and (after < 2 * np.abs(RATIOS - 1) + 1e-5).all()


@pytest.mark.parametrize("spherical", [False, True])
def test_the_focused_channel_is_the_true_one_through_the_beams_that_are_sent(spherical):
    rng = np.random.default_rng(0)
    keys = {"channel.squint": True, "channel.spherical": spherical, "cell.bandwidth_mhz": 800, "cell.subbands": 3}
    keys |= {"cell.polarizations": 2, "users.polarizations": 2}
    channel = world_of(random_paths(rng, [3, 2]), np.ones((2, 3)), keys).channel
    focused, beams, rows = channel.focused, complex_normal(rng, 3, 2, 2, 128), np.arange(2)
    sent = focused.beams_at_antennas(beams)
    assert_close(focused.received(0.1, rows, beams), channel.received(0.1, rows, sent), 1e-4)
    assert_close(energy(sent), energy(beams), 1e-5)
    piloted = focused.on_ports(channel.phase_turns(0.1), 1, channel.radio.subbands_hz, 0.0, None)
    assert_close(piloted, focused.response(0.1)[1], 1e-5)
    assert_close(focused.at_antennas.response(0.1), channel.response(0.1), 0)
