"""Pre-beamformers by signal to leakage and noise: the generalised eigenvectors of `R_g` against `Σ R_other + σ I`.

With `Q = Σ R + σ I` over all groups, they are `Q^-1 A_g x`, where `x` is an eigenvector of `A_g^H Q^-1 A_g`. Its
eigenvalue is `t = SLNR / (1 + SLNR)`. So one factorisation, of `Q` or of the smaller `A^H A + σ I`, serves every group.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import blas, lapack

from mmcell.errors import InputError
from mmcell.jsdm import checks
from mmcell.jsdm.diagonalization import diagonalize_factors
from mmcell.jsdm.factors import Factors, adjoint, dominant, inner
from mmcell.units import Array

DYNAMIC_RANGE = 1e12
"""Noise further than this under the total power is raised to that level, so that `Q` stays regular."""


class Prebeams(NamedTuple):
    beams: Array
    """`[group, beam, antenna]`, best first, scaled so that `B^H (Σ R_other + σ I) B = I`. Padding is zero."""
    gains: Array
    """Each beam's SLNR, `[group, beam]`."""
    reduced: int = 0
    """Groups whose rank was lowered, or that got no beam, for lack of room."""


def leakage_beams(factors: Factors, dims: Array, noise: float) -> Prebeams:
    """Up to `dims[g]` beams for each group."""
    noise = max(noise, factors.power.sum() / DYNAMIC_RANGE)
    index, real = factors.slots
    modes, in_gram_form = factors.modes, len(factors.modes) <= factors.antennas
    identity = np.eye(index.shape[1])
    if in_gram_form:
        inverse = lapack.zpotri(_cholesky(factors.gram, noise), overwrite_c=True)[0]
        upper = np.triu(inverse[index[:, :, None], index[:, None]] * real[:, None], 1)
        missed = noise * (upper + adjoint(upper)) + identity * np.where(real, noise * inverse[index, index], 1)[:, None]
    else:
        root = _cholesky(blas.zherk(1.0, modes.T), noise)
        white = blas.ztrsm(1.0, root, modes.T, trans_a=2).T[index] * real[..., None]
        missed = identity - inner(white, white)
    shares, mixes = _least_missed(missed, real, dims)
    caught = 1 - shares
    useful = (np.arange(shares.shape[1]) < np.minimum(dims, factors.counts)[:, None]) & (caught > 1e-12)
    mixes = mixes * (useful / np.sqrt(np.where(useful, caught * shares, 1.0)))[..., None]
    group, beam = np.nonzero(useful)
    beams = np.zeros((*useful.shape, factors.antennas), complex)
    if in_gram_form:
        spread = np.zeros((len(group), len(modes) + 1), complex)
        spread[np.arange(len(group))[:, None], np.where(real, index, -1)[group]] = mixes[group, beam]
        beams[group, beam] = blas.zhemm(1.0, inverse, spread[:, :-1].T).T @ modes
    else:
        beams[group, beam] = blas.ztrsm(1.0, root, (mixes @ white)[group, beam].T).T
    return Prebeams(beams, useful * caught / shares)


def _cholesky(upper: Array, noise: float) -> Array:
    matrix = upper.copy(order="F")
    matrix[np.diag_indices(len(matrix))] += noise
    root, failed = lapack.zpotrf(matrix, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("a covariance factor is not finite")
    return root


def _least_missed(missed: Array, real: Array, dims: Array) -> tuple[Array, Array]:
    """The smallest eigenvalues `1 - t` as `[group, beam]`, and their eigenvectors as `[group, beam, slot]`."""
    if dims.max() > 1:
        shares, vectors = np.linalg.eigh(missed)
        return np.maximum(shares[:, : dims.max()], 0.1 / DYNAMIC_RANGE), vectors.swapaxes(1, 2)[:, : dims.max()]
    vector = dominant(np.linalg.inv(missed) - np.eye(real.shape[1]))[:, None]
    return np.maximum(np.vecdot(vector, vector @ missed.swapaxes(1, 2)).real, 0.1 / DYNAMIC_RANGE), vector


def diagonalizing_beams(factors: Factors, dims: Array, noise: float, floor_db: float) -> Prebeams:
    """Approximate block diagonalization, nulling the modes above the floor, in the same scaling as `leakage_beams`."""
    ranks = factors.ranks(floor_db)
    blocks, used = diagonalize_factors([factors[g].T for g in range(len(factors))], ranks.tolist(), dims.tolist())
    beams = Factors.of([block.T for block in blocks], factors.antennas).padded.astype(complex)
    seen = inner(beams, factors.modes)
    served = np.array([block.shape[1] > 0 for block in blocks])
    own = (factors.owner == np.arange(len(factors))[:, None])[:, None]
    leaked, wanted = seen * (~own & served[factors.owner]), seen * own
    noise = max(noise, factors.power.sum() / DYNAMIC_RANGE)
    whitener = np.linalg.inv(np.linalg.cholesky(leaked @ adjoint(leaked) + noise * np.eye(beams.shape[1])))
    gains, turns = np.linalg.eigh(whitener @ wanted @ adjoint(whitener @ wanted))
    beams = (adjoint(whitener) @ turns[..., ::-1]).swapaxes(1, 2) @ beams
    return Prebeams(beams, np.maximum(gains[:, ::-1], 0.0), int(np.sum(np.array(used) < ranks)))


def slnr_prebeamformers(covariances: Sequence[ArrayLike], dims: Sequence[int], noise: float) -> list[Array]:
    """The `dims[g]` dominant generalised eigenvectors of `R_g` against `Σ R_other + noise · I`, for each group.

    `noise` is `S / P`, for `S` streams and a transmit power `P` over unit noise. Each result is [antenna, dims[g]],
    with columns of unit norm, best first. Unlike block diagonalization this never runs out of room.
    """
    columns = checks.covariance_factors(covariances)
    if not columns:
        return []
    factors = Factors.of([factor.T for factor in columns], len(columns[0]))
    wanted = np.array(checks.counts("dims", dims, len(factors), 1, factors.antennas))
    noise = checks.number("noise", noise, positive=True)
    if not factors.counts.all():
        raise InputError(f"covariances[{factors.counts.argmin()}] is zero; each must have some power")
    beams, gains, _ = leakage_beams(factors, wanted, noise)
    for g, found in enumerate(np.count_nonzero(gains, axis=1)):
        if found < wanted[g]:
            raise InputError(f"dims[{g}] is {wanted[g]}, but covariances[{g}] has only {found} modes")
    return [
        (block[:dim] / np.linalg.norm(block[:dim], axis=1, keepdims=True)).T
        for block, dim in zip(beams, wanted, strict=True)
    ]
