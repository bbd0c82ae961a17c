"""Regularised zero forcing on exactly known channels, whose SINR follows from their Gram matrix alone.

With `G = H^H H` and `K = (G + σ I)^-1`, the beams are `H K`. The users receive `G K = I - σ K`, and the beams' squared
norms are the diagonal of `K - σ K²`. So no beam has to be formed.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from mmcell.jsdm.factors import unit
from mmcell.units import Array

WORST_CANCELLATION = 1e4
"""Single precision serves while the channels mixed into each beam have at most this many times the beam's power."""


class ZeroForcing:
    """Stands for unit beams `[subband, user, antenna]`, and forms those of the subbands that it is indexed with."""

    def __init__(self, lower: Array, channels: Callable[[slice], Array], sinr: Array) -> None:
        """`lower` is the lower triangle of each subband's `K`."""
        self._lower, self._channels = lower, channels
        self.sinr = sinr
        """`[user, subband]`, at equal power."""

    def __len__(self) -> int:
        return len(self._lower)

    def __getitem__(self, subbands: slice) -> Array:
        lower = self._lower[subbands]
        mixes = np.tril(lower, -1).conj() + lower.swapaxes(-1, -2)
        return unit(mixes @ self._channels(subbands).swapaxes(0, 1))


def zero_force(gram: Array, channels: Callable[[slice], Array]) -> ZeroForcing | None:
    """From a single-precision `[subband, user, user]`; `None` where that precision is not enough.

    `channels` gives some subbands as `[user, subband, antenna]`, and is called only if their beams are asked for.
    """
    users = gram.shape[1]
    matrices = gram + users * np.eye(users, dtype=gram.dtype)
    powers = matrices.diagonal(axis1=1, axis2=2).real.copy()
    for matrix in matrices:  # LAPACK sees each transposed, and inverts it in place
        root, failed = lapack.cpotrf(matrix.T, overwrite_a=True)
        if failed:
            return None
        lapack.cpotri(root, overwrite_c=True)
    own, coupling = matrices.diagonal(axis1=1, axis2=2).real.astype(float), matrices.real**2 + matrices.imag**2
    np.einsum("fkk->fk", coupling)[:] = 0
    coupling = coupling + coupling.swapaxes(1, 2)
    wanted = 1 - users * own
    norms = own * wanted - users * (coupling @ np.ones(users, np.float32))
    mixed = own**2 * powers + (coupling @ powers[..., None])[..., 0]
    if not (mixed < WORST_CANCELLATION * norms).all():
        return None
    interference = users**2 * (coupling @ (1 / norms).astype(np.float32)[..., None])[..., 0]
    return ZeroForcing(matrices, channels, (wanted**2 / norms / (interference + users)).T)
