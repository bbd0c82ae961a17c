"""Block diagonalization: `B_g = E_g^(0) G_g^(1)`, the strongest modes of `R_g` outside the other groups' `U*`."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from mmcell.errors import InputError
from mmcell.jsdm import checks
from mmcell.units import Array, from_db

NEGLIGIBLE = 1e-10
"""A mode with less than this share of the power of its group's strongest does not count."""

DEPENDENT = 1e-7
"""The singular value under which stacked modes count as linearly dependent."""

RANK_TRIALS = 16
"""Ranks are lowered in at most this many stages, so that bisection needs four factorisations."""


def block_diagonalize(covariances: Sequence[ArrayLike], ranks: Sequence[int], dims: Sequence[int]) -> list[Array]:
    """`B_g = E_g^(0) G_g^(1)`: one pre-beamformer of [antenna, dims[g]] for each group, with orthonormal columns.

    `E_g^(0)` spans what is orthogonal to the `ranks[g']` strongest modes of every other covariance, and `G_g^(1)` holds
    the `dims[g]` strongest modes of `R_g` in that space. With the covariances' full ranks the nulling is exact.
    `InputError` says so if a group has fewer modes there.
    """
    factors = checks.covariance_factors(covariances)
    antennas = len(factors[0]) if factors else 0
    ranks = checks.counts("ranks", ranks, len(factors), 0, antennas)
    dims = checks.counts("dims", dims, len(factors), 1, antennas)
    beams = null_others([principal_modes(factor) for factor in factors], ranks, dims)
    for g, beam in enumerate(beams):
        if beam.shape[1] < dims[g]:
            raise InputError(
                f"no room for dims[{g}] = {dims[g]}: group {g} has {beam.shape[1]} modes outside the "
                f"{sum(ranks) - ranks[g]} that are nulled for the other groups, on {antennas} antennas; lower dims or "
                "the others' ranks, or use slnr_prebeamformers"
            )
    return beams


def diagonalize_factors(
    factors: Sequence[Array], ranks: Sequence[int], dims: Sequence[int], needed: Sequence[int] | None = None
) -> tuple[list[Array], list[int]]:
    """`block_diagonalize` for `R_g = A_g A_g^H`, from `factors` of [antenna, column]: the beams, and the ranks used.

    Where there is no room it lowers the ranks, to no less than 1, weakest and most obstructive modes first. A group
    that still lacks room gets fewer columns. If it gets none it is not served, and so not protected: its rank is 0.
    Lower ranks mean interference, so say in `needed` how many of each group's `dims` are worth that; by default, all.
    """
    modes = [principal_modes(factor) for factor in factors]
    ranks = [min(rank, group.shape[1]) for rank, group in zip(ranks, modes, strict=True)]
    dims = [min(dim, group.shape[1]) for dim, group in zip(dims, modes, strict=True)]
    needs = list(map(min, dims, dims if needed is None else needed))
    beams = null_others(modes, ranks, dims)
    starved = [g for g, beam in enumerate(beams) if beam.shape[1] < needs[g]]
    if not starved:
        return beams, ranks

    while True:
        beams = null_others(modes, [min(rank, 1) for rank in ranks], dims)
        shut_out = [g for g, beam in enumerate(beams) if dims[g] and not beam.shape[1]]
        if not shut_out:
            break
        weakest = min(reversed(shut_out), key=lambda g: np.linalg.norm(modes[g]))
        ranks[weakest] = dims[weakest] = 0
    needs = [min(need, beam.shape[1]) for need, beam in zip(needs, beams, strict=True)]
    order = _release_order(modes, ranks, starved)

    def lowered(steps: int) -> list[int]:
        return (ranks - np.bincount(order[:steps], minlength=len(ranks))).tolist()

    def fits(steps: int) -> bool:
        nonlocal beams
        trial = null_others(modes, lowered(steps), dims)
        if enough := all(beam.shape[1] >= need for beam, need in zip(trial, needs, strict=True)):
            beams = trial  # bisection's last success is its answer
        return enough

    trials = sorted({len(order) * stage // (RANK_TRIALS - 1) for stage in range(RANK_TRIALS)})
    steps = trials[bisect_left(trials, True, hi=len(trials) - 1, key=fits)]
    return beams, lowered(steps)


def principal_modes(factor: Array, reference: float | None = None) -> Array:
    """`U Λ^½` of `A A^H`, strongest first, without the modes negligible beside the power `reference` or the first."""
    wide = factor.shape[1] > len(factor)
    values, vectors = np.linalg.eigh(factor @ factor.conj().T if wide else factor.conj().T @ factor)
    kept = np.flatnonzero(values > NEGLIGIBLE * (values.max(initial=0.0) if reference is None else reference))[::-1]
    return vectors[:, kept] * np.sqrt(values[kept]) if wide else factor @ vectors[:, kept]


def effective_rank(modes: Array, floor_db: float) -> int:
    """`r*`: how many of the `principal_modes` are within `floor_db` of the strongest."""
    powers = np.linalg.norm(modes, axis=0) ** 2
    return int((powers >= powers[:1] * from_db(-floor_db)).sum())


def null_others(modes: Sequence[Array], ranks: Sequence[int], dims: Sequence[int]) -> list[Array]:
    """Up to `dims[g]` beams for each group, from its `principal_modes`, with one factorisation for all groups.

    Let `[U*; δ I] = [Q; δ R^-1] R` for all groups' stacked modes, where the small `δ` keeps `R` regular. Group `g`'s
    columns of `R^-H`, made orthonormal as `Z_g`, are orthogonal to the others' columns of `R`. So the projector away
    from the others is `I - Q Q^H + Q Z_g Z_g^H Q^H`.
    """
    if not modes:
        return []
    protected = [_unit(group[:, :rank]) for group, rank in zip(modes, ranks, strict=True)]
    stack = np.concatenate(protected, axis=1)
    inverse = np.linalg.inv(np.linalg.qr(np.concatenate([stack, DEPENDENT * np.eye(stack.shape[1])]), mode="r"))
    basis = stack @ inverse
    wanted = np.concatenate(modes, axis=1)
    blocked = basis.conj().T @ wanted
    for inside, dual in zip(_split(blocked, modes), _split(inverse.conj().T, protected), strict=True):
        own = _orthonormal(dual)
        inside -= own @ (own.conj().T @ inside)
    return [
        _orthonormal(principal_modes(projected, float(np.linalg.norm(group[:, :1])) ** 2)[:, :dim])
        for projected, group, dim in zip(_split(wanted - basis @ blocked, modes), modes, dims, strict=True)
    ]


def _release_order(modes: Sequence[Array], ranks: Sequence[int], starved: Sequence[int]) -> Array:
    """The group that gives up its weakest protected mode at each step, until every group has only one.

    A mode goes early if it is weak within its group, and if that group overlaps a starved one.
    """
    wanted = _unit(np.concatenate([modes[g] for g in starved], axis=1))
    wanted_by = np.repeat(starved, [modes[g].shape[1] for g in starved])
    queue: list[tuple[float, int]] = []
    for g, (group, rank) in enumerate(zip(modes, ranks, strict=True)):
        if rank > 1:
            powers = np.linalg.norm(group[:, :rank], axis=0) ** 2
            overlap = np.linalg.norm(_unit(group[:, :rank]).conj().T @ wanted[:, wanted_by != g]) ** 2
            queue += [(power / powers[0] / (overlap + NEGLIGIBLE), g) for power in powers[1:]]
    return np.array([g for _, g in sorted(queue)], int)


def _split(columns: Array, like: Sequence[Array]) -> list[Array]:
    """Views of `columns`, as wide as each matrix in `like`."""
    ends = accumulate(block.shape[1] for block in like)
    return [columns[:, end - block.shape[1] : end] for block, end in zip(like, ends, strict=True)]


def _orthonormal(columns: Array) -> Array:
    return np.linalg.qr(columns)[0] if columns.shape[1] > 1 else _unit(columns)


def _unit(columns: Array) -> Array:
    return columns / np.linalg.norm(columns, axis=0)
