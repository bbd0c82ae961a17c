import numpy as np
import pytest
from channel.scenes import assert_close
from jsdm.literal import complex_normal

from mmcell.jsdm.folding import fold, halved, unfold, whole
from mmcell.radio.antennas import AntennaArray

SHAPES = [(1, 1), (1, 2), (1, 7), (1, 100), (1, 1024), (3, 5), (4, 6), (5, 1)]
SINGLE = 2e-6


@pytest.mark.parametrize("shape", SHAPES)
def test_plane_waves_keep_their_inner_products_and_mixes_in_real_arithmetic(shape):
    rng, array = np.random.default_rng(1), AntennaArray(*shape)
    frequencies, mixes = rng.uniform(-0.5, 0.5, (6, 2)), rng.normal(size=(3, 6))
    waves = np.exp(2j * np.pi * frequencies @ array.offsets().T)
    assert_close(array.centred_steering(frequencies), waves, SINGLE)
    for rows in (halved(waves), halved(array.centred_steering(frequencies)), array.folded_steering(frequencies)):
        assert np.isrealobj(rows)
        assert_close(rows @ rows.T, waves.conj() @ waves.T, SINGLE)
        assert_close(whole(mixes @ rows, array.size), mixes @ waves, SINGLE)


@pytest.mark.parametrize("antennas", [1, 2, 7, 64])
def test_any_vector_is_two_mirrored_ones(antennas):
    rng = np.random.default_rng(2)
    vectors = complex_normal(rng, 2, 3, antennas).astype(np.complex64)
    x, y = np.split(whole(fold(vectors), antennas), 2, axis=1)
    assert_close(x + 1j * y, vectors, SINGLE)
    assert_close(unfold(fold(vectors), antennas), vectors, SINGLE)


def test_a_vector_that_is_not_its_own_mirror_image_stays_complex():
    waves = AntennaArray(1, 16).centred_steering(np.array([[0, 0.1], [0, 0.3]]))
    waves[1, 3] += 1e-3
    assert halved(waves) is waves and whole(waves, 16) is waves
