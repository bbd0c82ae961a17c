"""Precoding from a belief `h_k ~ CN(ĥ_k, E_k E_k^H)`, on all antennas or inside each group's pre-beamformer.

User `k`'s beam maximises its expected signal over the expected leakage and noise. With no error that is regularised
zero forcing; with no estimate it is the leakage-based covariance beam.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_blas_funcs

from mmcell.jsdm.factors import adjoint, energy, inner, unit
from mmcell.jsdm.folding import fold, halved, unfold, whole
from mmcell.jsdm.leakage import DYNAMIC_RANGE, SINGLE_RANGE, cholesky, invert_triangle
from mmcell.station.arrowhead import dominant_of_arrowhead
from mmcell.station.zero_forcing import zero_forcing_beams
from mmcell.units import Array


@dataclass(frozen=True)
class Belief:
    """What the base station believes of some users' channels, scaled so that `|h^H v|²` is an SNR at full power."""

    estimates: Array
    """The mean `ĥ`, as `[user, subband, antenna]`. Zero where there is no report."""
    errors: Array
    """`[user, mode, antenna]`: the error's covariance is the sum of `e e^H` over a user's modes."""

    @property
    def is_informed(self) -> bool:
        return bool(self.estimates.any())

    def joint_beams(self) -> Array:
        """Unit beams `[subband, user, antenna]` on all antennas, for streams of equal power."""
        if not self.errors.shape[1]:
            return zero_forcing_beams(self.estimates, len(self.errors))
        return unit(robust_beams(self.estimates.swapaxes(0, 1), self.errors, len(self.errors)))

    def expected_powers(self) -> Array:
        """`[subband or 1, user, beam]`: the mean power that each user gets from each of those beams."""
        estimates = self.estimates if self.is_informed else self.estimates[:, :1]
        beams = Belief(estimates, self.errors).joint_beams()
        users, modes, antennas = self.errors.shape
        by_errors = inner(beams.reshape(-1, antennas), self.errors.reshape(-1, antennas))
        by_errors = energy(by_errors.reshape(len(beams), users, users, modes)).swapaxes(1, 2)
        return by_errors + np.abs(inner(estimates.swapaxes(0, 1), beams)) ** 2

    def products(self) -> tuple[Array, Array]:
        """`ĥ_k^H ĥ_l` as `[subband, k, l]`; and `[k, l]`, the error of `l` along the first estimate of `k`."""
        estimates = self.estimates.swapaxes(0, 1).astype(complex)
        return inner(estimates, estimates), energy(inner(unit(self.estimates[:, 0]), self.errors)).T

    def take(self, users: Array, subbands: Array | slice = slice(None)) -> "Belief":
        return Belief(self.estimates[:, subbands][users], self.errors[users])

    def within(self, beams: Array) -> "Belief":
        """The belief about `B^H h`, for `[beam, antenna]` or each user's own, which may be `halved`."""
        projector = adjoint(whole(beams, self.estimates.shape[2])).astype(self.estimates.dtype, copy=False)
        return Belief(self.estimates @ projector, self.errors @ projector)


def robust_beams(estimates: Array, errors: Array, noise: float) -> Array:
    """Beams `[..., subband, user, dimension]` of any norm, for `estimates` of that shape.

    `errors` is `[..., user, mode, dimension]`. The beam is `Q^-1 S_k v`, where `S_k` is the user's second moment,
    `Q = Σ S + σ I`, and `v` is its best beam against the others' errors alone. So it keeps `v`'s response on the user's
    own modes and turns its nulls onto the others' estimates.
    """
    if not errors.shape[-2]:
        by_user = estimates.reshape(-1, *estimates.shape[-2:]).swapaxes(0, 1)
        return zero_forcing_beams(by_user, noise).reshape(estimates.shape)
    total = float(energy(estimates).sum(axis=-1).max() + energy(errors).sum())
    noise = max(noise, total / DYNAMIC_RANGE)
    estimates = estimates.astype(np.complex64 if total < SINGLE_RANGE * noise else complex, order="C")
    whitener = _Whitener(errors, noise)
    estimates, errors = whitener.channels(estimates), whitener.errors
    on_estimate, on_errors = _own_mix(estimates.swapaxes(-2, -3), errors)
    wanted = (on_errors.astype(estimates.dtype) @ errors.astype(estimates.dtype)).swapaxes(-2, -3)
    conjugate = adjoint(estimates)
    on_estimates = on_estimate.swapaxes(-1, -2)[..., None] * np.eye(estimates.shape[-2]) - wanted @ conjugate
    mix = on_estimates @ np.linalg.inv(estimates @ conjugate + np.eye(estimates.shape[-2]))
    return whitener.beams(mix.astype(estimates.dtype) @ estimates + wanted)


class _Whitener:
    """The space in which `Σ e e^H + σ I = L L^H` is a unit matrix, for one set of rows `e` or for a batch of sets.

    For one set of plane waves `L` is real, and acts on the real parts that `fold` makes of a vector.
    """

    def __init__(self, errors: Array, noise: float) -> None:
        self._antennas, flat = errors.shape[-1], errors.reshape(*errors.shape[:-3], -1, errors.shape[-1])
        if flat.ndim > 2:
            rows = flat.astype(np.result_type(flat, float))
            self._inverse = np.linalg.inv(
                np.linalg.cholesky(rows.swapaxes(-1, -2) @ rows.conj() + noise * np.eye(self._antennas))
            )
            self._inverse = self._inverse[..., None, :, :]
            self.errors = self.channels(errors)
            return
        used = flat.any(axis=1)
        rows = halved(flat[used])
        rows = rows.astype(np.result_type(rows, float))
        self._inverse = cholesky(
            get_blas_funcs("herk" if np.iscomplexobj(rows) else "syrk", [rows])(1.0, rows.T), noise
        )
        invert_triangle(self._inverse)
        white = np.zeros((len(flat), rows.shape[1]), rows.dtype)
        white[used] = self._times(rows, 2)
        self.errors = white.reshape(*errors.shape[:-1], -1)
        """`L^-1 e`."""

    def channels(self, rows: Array) -> Array:
        """`L^-1 h`."""
        if self._inverse.ndim > 2:
            return rows @ self._inverse.swapaxes(-1, -2)
        if np.iscomplexobj(self._inverse):
            return self._times(rows, 2)
        parts = self._times(fold(rows.reshape(-1, self._antennas)), 2)
        white = np.empty((len(parts) // 2, parts.shape[1]), rows.dtype)
        white.real, white.imag = np.split(parts, 2)
        return white.reshape(*rows.shape[:-1], -1)

    def beams(self, rows: Array) -> Array:
        """`L^-H v`."""
        if self._inverse.ndim > 2:
            return rows @ self._inverse.conj()
        if np.iscomplexobj(self._inverse):
            return self._times(rows, 0)
        parts = self._times(np.concatenate([rows.real, rows.imag]).reshape(-1, rows.shape[-1]), 0)
        return unfold(parts, self._antennas).reshape(*rows.shape[:-1], -1)

    def _times(self, rows: Array, transposed: int) -> Array:
        """A product with the triangular inverse, in place."""
        columns = rows.reshape(-1, rows.shape[-1]).T
        product = get_blas_funcs("trmm", [columns])(1.0, self._inverse, columns, trans_a=transposed, overwrite_b=True)
        return product.T.reshape(rows.shape)


def _own_mix(estimates: Array, errors: Array) -> tuple[Array, Array]:
    """The dominant eigenvector of `[ĥ E]^H (Q_errors - E E^H)^-1 [ĥ E]`, for each user and subband.

    The inputs are whitened by `Q_errors`, as `[..., user, subband or mode, dimension]`. Once the error's modes are made
    orthogonal, the matrix is diagonal but for the estimate's row and column.
    """
    shares, turns = np.linalg.eigh(inner(errors, errors))
    released = 1 / (1 - shares[..., None, :])
    overlap = estimates @ adjoint(errors.astype(estimates.dtype)) @ turns.conj()
    coupling = overlap * released
    own = energy(estimates) + np.vecdot(overlap, coupling).real
    on_estimate, on_modes = dominant_of_arrowhead(own, coupling, shares / (1 - shares))
    return on_estimate, on_modes @ turns.swapaxes(-1, -2)


def joint_beams(belief: Belief) -> Array:
    """Unit beams `[subband, user, antenna]` on all antennas, for streams of equal power."""
    return belief.joint_beams()
