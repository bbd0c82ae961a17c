"""A device's prediction of its channel from its last few pilots.

On each beam, the channel is a sum over Doppler shifts `ν` with independent weights, which differ from band to band but
have the same powers `S(ν)` in all of them. The device learns `S` from the pilots, and the Wiener filter then gives

    x(t) = Σ_n r(t - t_n) (R^-1 x)[n],    r(τ) = Σ_ν S(ν) exp(j 2π ν τ),    R[m, n] = r(t_m - t_n) + σ² δ[m, n].

A few paths make `S` a few lines, and the prediction reaches far. Diffuse power makes it broad, so the prediction fades.
"""

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.small import invert
from mmcell.algebra.vectors import dot, rotation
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
    return _extrapolate(
        np.ascontiguousarray(heard, complex), _lags(times, times, shifts), _lags(targets, times, shifts), targets, noise
    )


@compiled
def _lags(later: Array, earlier: Array, shifts: Array) -> Array:
    """`exp(j 2π ν (later[m] - earlier[n]))` as `[m × n × (real, imaginary), ν]`. Times `S`, it gives `r`."""
    lags = np.empty((len(later), len(earlier), 2, len(shifts)))
    for m in range(len(later)):
        for n in range(len(earlier)):
            for shift in range(len(shifts)):
                wave = rotation(shifts[shift] * (later[m] - earlier[n]))
                lags[m, n, 0, shift], lags[m, n, 1, shift] = wave.real, wave.imag
    return lags.reshape(-1, len(shifts))


@compiled
def _extrapolate(heard: Array, among: Array, ahead: Array, targets: Array, noise: float) -> tuple[Array, Array]:
    beams, pilots, bands = heard.shape
    predicted, errors = np.empty((beams, len(targets), bands), heard.dtype), np.empty((beams, len(targets)))
    for beam in range(beams):
        sample, power = np.empty((pilots, pilots), heard.dtype), 1e-20
        for m in range(pilots):
            for n in range(pilots):
                sample[m, n] = dot(heard[beam, n], heard[beam, m]) / bands
            power += sample[m, m].real / pilots
        floor = noise + UNSTEADY * power
        spectrum = _forms(_inverse(sample.copy(), floor), among) ** -2
        spectrum *= power / spectrum.sum()
        inverse = _inverse(_correlations(spectrum, among, pilots), floor)
        for _ in range(REFINEMENTS):
            spectrum *= _forms(np.dot(inverse, np.dot(sample, inverse)), among) / _forms(inverse, among)
            inverse = _inverse(_correlations(spectrum, among, pilots), floor)
        across = _correlations(spectrum, ahead, pilots)
        for target in range(len(targets)):
            fading = np.sinc(min(targets[target] / SHIFTS, 1.0))  # a shift stands for all those within half a step
            for n in range(pilots):
                across[target, n] *= fading
        wiener = np.dot(across, inverse)
        np.dot(wiener, heard[beam], predicted[beam])
        for target in range(len(targets)):
            errors[beam, target] = max(spectrum.sum() - dot(across[target], wiener[target]).real, 0.0)
    return predicted, errors


@compiled
def _correlations(spectrum: Array, lags: Array, pilots: int) -> Array:
    """`r` at those lags, as a matrix."""
    return np.dot(lags, spectrum).view(np.complex128).reshape(-1, pilots)


@compiled
def _forms(matrix: Array, lags: Array) -> Array:
    """`a^H X a` for each Doppler shift."""
    return np.dot(matrix.reshape(-1).view(np.float64), lags)


@compiled
def _inverse(matrix: Array, floor: float) -> Array:
    """`(X + floor I)^-1`, in the place of `X`."""
    for n in range(len(matrix)):
        matrix[n, n] += floor
    invert(matrix)
    return matrix
