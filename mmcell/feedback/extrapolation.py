"""A device's prediction of its channel from its last few pilots.

On each beam, the channel is a sum over Doppler shifts `ν` with independent weights, which differ from band to band but
have the same powers `S(ν)` in all of them. The device learns `S` from the pilots, and the Wiener filter then gives

    x(t) = Σ_n r(t - t_n) (R^-1 x)[n],    r(τ) = Σ_ν S(ν) exp(j 2π ν τ),    R[m, n] = r(t_m - t_n) + σ² δ[m, n].

A few paths make `S` a few lines, and the prediction reaches far. Diffuse power makes it broad, so the prediction fades.
"""

import numpy as np

from mmcell.jsdm.factors import adjoint
from mmcell.radio.antennas import phasor
from mmcell.units import Array

SHIFTS = 64
"""The Doppler shifts that are tried. They span all that the pilots' spacing can tell apart."""
REFINEMENTS = 1
UNSTEADY = 1e-3
"""The share of a beam's power that is taken not to follow steady Doppler shifts. It counts as noise."""


def extrapolate(heard: Array, times: Array, targets: Array, noise: float) -> tuple[Array, Array]:
    """From `heard[beam, pilot, band]`, the channel `[beam, target, band]` and its error's variance `[beam, target]`.

    Times count from the last pilot, in units of the pilots' spacing. `S` starts as the square of Capon's spectrum
    `1 / (a^H C^-1 a)`, where `C` is the sample covariance and `a[n] = exp(j 2π ν t_n)`. It then climbs towards the
    maximum of the likelihood by `S ← S (a^H R^-1 C R^-1 a) / (a^H R^-1 a)`.
    """
    shifts = np.arange(SHIFTS) / SHIFTS - 0.5
    waves, ahead = phasor(times[:, None] * shifts).astype(complex), phasor(targets[:, None] * shifts)
    ahead *= np.sinc(np.minimum(targets / SHIFTS, 1.0))[:, None]  # a shift stands for all those within half a step
    heard = heard.astype(complex)
    sample = heard @ adjoint(heard) / heard.shape[2]
    power = np.einsum("bpp->b", sample).real[:, None] / len(times) + 1e-20
    floor = (noise + UNSTEADY * power)[..., None] * np.eye(len(times))
    spectrum = 1 / _forms(waves, np.linalg.inv(sample + floor) @ waves)
    spectrum *= spectrum
    spectrum *= power / spectrum.sum(axis=1, keepdims=True)
    for step in range(REFINEMENTS + 1):
        whitened = np.linalg.inv((waves * spectrum[:, None]) @ adjoint(waves) + floor) @ waves
        if step < REFINEMENTS:
            spectrum *= _forms(whitened, sample @ whitened) / _forms(waves, whitened)
    weighted = ahead * spectrum[:, None]
    wiener = weighted @ adjoint(whitened)
    error = spectrum.sum(axis=1, keepdims=True) - np.vecdot(weighted, wiener @ waves).real
    return wiener @ heard, np.maximum(error, 0.0)


def _forms(left: Array, right: Array) -> Array:
    """`left^H right` for each Doppler shift, from `[..., pilot, shift]`."""
    return np.sum((left.conj() * right).real, axis=-2)
