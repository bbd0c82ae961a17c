import numpy as np
import pytest
from jsdm.literal import complex_normal

from mmcell.jsdm.factors import energy, unit
from mmcell.radio.hybrid import Hardware, analog_beams, phase_shifted, span, wideband_beams


@pytest.mark.parametrize("bits", [1, 2, 3, 6])
def test_analog_beams_have_constant_modulus_and_phases_on_the_grid(bits):
    wanted = complex_normal(np.random.default_rng(bits), 3, 32)
    for chains in (2, 3, 8):
        beams = analog_beams(wanted, chains, bits)
        assert beams.shape == (chains, 32)
        np.testing.assert_allclose((beams * np.sqrt(32)) ** 2**bits, 1, atol=1e-12)
        assert np.abs(np.angle(beams[:2] / wanted[:2])).max() <= np.pi / 2**bits


@pytest.mark.parametrize("bits", [1, 2, 3, 8])
def test_the_gain_of_phase_shifters_has_its_closed_form(bits):
    """A uniform phase error keeps `sinc²(2^-bits)`, and a Gaussian beam's lost amplitudes `π / 4`; 40,000 draws."""
    wanted = complex_normal(np.random.default_rng(1), 1, 40_000)
    for beam, kept in ((wanted / np.abs(wanted), 1), (wanted, np.pi / 4)):
        gain = abs(np.vdot(phase_shifted(beam, bits), unit(beam))) ** 2
        assert gain == pytest.approx(kept * np.sinc(2.0**-bits) ** 2, abs=0.008)


def test_spare_chains_take_on_what_the_phase_shifters_miss():
    wanted = unit(complex_normal(np.random.default_rng(2), 2, 64))
    bases = [Hardware(64, chains, 3).basis(wanted, 2, np.ones(2)) for chains in (None, 4, 8)]
    missed = np.array([1 - energy(wanted @ basis.conj().T).mean() for basis in bases])
    assert [len(basis) for basis in bases] == [2, 4, 8]
    assert (missed < 0.35 ** np.array([1, 2, 4])).all()  # each round leaves about 1 - π/4 × sinc²(1/8) = 0.25
    np.testing.assert_allclose(bases[2].conj() @ bases[2].T, np.eye(8), atol=1e-9)


def test_an_unconstrained_stage_makes_as_many_beams_as_it_has_chains():
    wanted = unit(complex_normal(np.random.default_rng(3), 4, 16))
    np.testing.assert_allclose(energy(wanted[:3] @ Hardware(16, 3).basis(wanted, 4, np.ones(4)).conj().T), 1)
    assert len(span(wanted[[0, 1, 0]])) == 2


def test_wideband_beams_start_with_each_streams_best_and_make_up_all_subbands():
    rng = np.random.default_rng(4)
    beams = unit(complex_normal(rng, 3, 6, 2) @ complex_normal(rng, 3, 2, 16)).swapaxes(0, 1)
    flat = wideband_beams(beams)
    for stream in range(3):
        assert abs(np.vdot(np.linalg.svd(beams[:, stream])[2][0], unit(flat[stream]))) == pytest.approx(1)
    assert len(flat) == 6 and (np.diff(energy(flat[3:])) < 0).all()
    np.testing.assert_allclose(energy(beams @ span(flat).conj().T), 1)


def test_chains_go_to_every_groups_first_mode_and_then_to_the_worthiest():
    worth, dims = np.array([[9, 8, 7, 6.5], [0.1, 0.05, 0, 0], [9, 7.5, 1, 0]]), np.array([3, 2, 3])
    shares = [Hardware(16, chains).share(worth, dims).tolist() for chains in (3, 5, 7, 9)]
    assert shares == [[1, 1, 1], [2, 1, 2], [3, 1, 3], [3, 2, 3]]
