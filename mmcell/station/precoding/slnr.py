"""Beams by signal to leakage and noise (SLNR), from a belief `h_k ~ CN(ĥ_k, E_k E_k^H)`.

A layer's beam maximises its expected signal over the expected leakage and noise. With no error that is regularised zero
forcing; with no estimate it is the leakage-based covariance beam. Leakage into a user's error counts once for each of
its layers. That into the own user's error does no harm, since its receiver tells its layers apart.
"""

import numpy as np
from scipy.linalg import get_blas_funcs

from mmcell.jsdm.factors import SINGLE_RANGE, adjoint, energy, inner
from mmcell.jsdm.leakage import DYNAMIC_RANGE, cholesky, invert_triangle
from mmcell.radio.layers import blind_polarizations, flat, orthonormal_layers, sent_layers
from mmcell.station.beliefs.outlook import UsersBelief
from mmcell.station.precoding.best_mix import dominant_of_arrowhead
from mmcell.station.precoding.zero_forcing import zero_forcing_beams
from mmcell.units import Array


def slnr_beams(belief: UsersBelief) -> Array:
    """Unit beams `[subband, layer, polarisation, antenna]`, for layers of equal power."""
    estimates, errors, ranks = belief
    if errors.shape[1]:
        return sent_layers(orthonormal_layers(slnr_directions(estimates, errors, ranks, ranks.sum())), ranks)
    rows = flat(estimates).swapaxes(1, 2).reshape(-1, estimates.shape[1], estimates[0, 0, 0].size)
    beams = zero_forcing_beams(rows, float(ranks.sum()))
    return sent_layers(beams.reshape(len(beams), len(ranks), *estimates.shape[2:]), ranks)


def received_powers(belief: UsersBelief, beams: Array) -> tuple[Array, Array]:
    """`[subband, user, beam]` twice: the power of each beam in all of a user's estimates, and in one layer's error."""
    (users, modes, antennas), (subbands, count, polarizations) = belief.errors.shape, beams.shape[:3]
    by_errors = inner(beams.reshape(-1, antennas), belief.errors.reshape(-1, antennas))
    by_errors = energy(by_errors.reshape(subbands, count, polarizations, users, modes)).sum(axis=2).swapaxes(1, 2)
    by_estimates = np.abs(inner(_as_rows(belief.estimates), flat(beams))) ** 2
    return by_estimates.reshape(len(by_estimates), users, -1, count).sum(axis=2), by_errors


def slnr_directions(estimates: Array, errors: Array, ranks: Array, noise: float) -> Array:
    """Beams `[..., subband, user, layer, polarisation, dimension]` of any norm, for a `UsersBelief` or a stack of them.

    The beam is `Q^-1 S v`, where `S` is the layer's second moment, `Q = Σ S + σ I`, and `v` is its best beam against
    the others' errors alone. So it keeps `v`'s response on the user's own modes and turns its nulls onto the others'
    estimates. The work is done where `Σ e e^H + σ I = L L^H` is white.
    """
    *stack, users, subbands, layers, polarizations, dims = estimates.shape
    errors = errors * np.sqrt(ranks, dtype=np.float32)[..., None, None]
    total = float(energy(estimates).sum(axis=(-4, -2, -1)).max() + energy(errors).sum())
    noise = max(noise, total / DYNAMIC_RANGE)
    kind = np.complex64 if total < SINGLE_RANGE * noise else np.complex128
    whitener = _whitener(errors.reshape(*stack, -1, dims).astype(complex), noise)
    errors, whitener = _times(errors, whitener), whitener.astype(kind)
    estimates = _times(estimates, whitener)
    on_estimate, on_errors = _own_mix(estimates, errors, blind_polarizations(ranks, polarizations))
    wanted = _as_rows(_times(on_errors.astype(kind), errors.astype(kind)))
    estimates, on_estimate = _as_rows(estimates), on_estimate.swapaxes(-2, -3).reshape(*stack, subbands, -1, 1)
    conjugate, identity = adjoint(estimates), np.eye(users * layers)
    mix = (on_estimate * identity - wanted @ conjugate) @ np.linalg.inv(estimates @ conjugate + identity)
    beams = (mix.astype(kind) @ estimates + wanted).reshape(*stack, subbands, users, layers, polarizations, dims)
    return _times(beams, adjoint(whitener))


def _as_rows(values: Array) -> Array:
    """From `[..., user, subband, layer, polarisation, dimension]` to `[..., subband, user × layer, port]`."""
    rows = flat(values).swapaxes(-3, -4)
    return rows.reshape(*rows.shape[:-3], -1, rows.shape[-1])


def _whitener(errors: Array, noise: float) -> Array:
    """`L^-T`, which takes a row `h` to the row `L^-1 h`, for the rows `e` of `[..., mode, dimension]`."""
    if errors.ndim > 2:
        covariance = errors.swapaxes(-1, -2) @ errors.conj() + noise * np.eye(errors.shape[-1])
        return np.linalg.inv(np.linalg.cholesky(covariance)).swapaxes(-1, -2)
    errors = errors[errors.any(axis=1)]  # One set may be large, so this is the same without padding, on triangles.
    root = cholesky(get_blas_funcs("herk", [errors])(1.0, errors.T), noise)
    invert_triangle(root)
    return root.conj()


def _times(rows: Array, matrices: Array) -> Array:
    """`[*stack, ..., n]` times `[*stack, n, m]`, as one product for each matrix."""
    return (rows.reshape(*matrices.shape[:-2], -1, rows.shape[-1]) @ matrices).reshape(*rows.shape[:-1], -1)


def _own_mix(estimates: Array, errors: Array, blind: Array) -> tuple[Array, Array]:
    """The dominant eigenvector of `[ĥ E]^H (Q_errors - E E^H)^-1 [ĥ E]`, for each user, subband and layer.

    The inputs are whitened by `Q_errors`. Once the error's modes are made orthogonal, the matrix is diagonal but for
    the estimate's row and column.
    """
    shares, turns = np.linalg.eigh(inner(errors, errors))
    shares, turns = shares[..., ::-1], turns[..., ::-1].copy()
    overlap = _times(_times(estimates, adjoint(errors.astype(estimates.dtype))), turns.conj())
    coupling = overlap / (1 - shares[..., None, None, None, :])
    own = energy(flat(estimates)) + np.vecdot(flat(overlap), flat(coupling)).real
    on_estimate, on_modes = dominant_of_arrowhead(own, coupling, shares / (1 - shares), blind)
    return on_estimate, _times(on_modes, turns.swapaxes(-1, -2))
