"""The loops of `modal.py` that make the matrices of one set of users."""

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.small import eigh, invert
from mmcell.units import Array


@compiled
def modes_of(starts: Array, counts: Array) -> tuple[Array, Array]:
    """The indices of some users' modes, and where each user's start and end among them, as `[user, 2]`."""
    modes, blocks, end = np.empty(counts.sum(), np.intp), np.empty((len(counts), 2), np.intp), 0
    for user in range(len(counts)):
        for slot in range(counts[user]):
            modes[end + slot] = starts[user] + slot
        blocks[user, 0], blocks[user, 1] = end, end + counts[user]
        end += counts[user]
    return modes, blocks


@compiled
def fill_weights(given: Array, scales: Array, blocks: Array, weights: Array) -> None:
    """From `[user, subband, slot]` on the whole modes to `[mode, subband]` on those that are scaled."""
    for user in range(len(blocks)):
        for mode in range(blocks[user, 0], blocks[user, 1]):
            for subband in range(weights.shape[1]):
                weights[mode, subband] = given[user, subband, mode - blocks[user, 0]] * (1 / scales[mode])


@compiled
def inverse_of_part(wide: Array, inside: Array) -> Array:
    """`J` for the modes `inside` a wider set's `K`. Where `X` are the others, it is `K - K_X K_XX^-1 K_X^T`."""
    is_outside = np.ones(len(wide), np.bool_)
    for mode in inside:
        is_outside[mode] = False
    outside = np.flatnonzero(is_outside)
    inverse = _block(wide, inside, inside)
    if len(outside) and len(inside):
        across, among = _block(wide, outside, inside), _block(wide, outside, outside).astype(np.float64)
        invert(among)
        inverse -= np.dot(across.T, np.dot(among.astype(wide.dtype), across))
    return inverse


@compiled
def _block(matrix: Array, rows: Array, columns: Array) -> Array:
    block = np.empty((len(rows), len(columns)), matrix.dtype)
    for i, row in enumerate(rows):
        for j, column in enumerate(columns):
            block[i, j] = matrix[row, column]
    return block


@compiled
def own_slnrs(inverse: Array, blocks: Array, noise: float, least_share: float) -> tuple[Array, Array]:
    """The SLNRs of each user's modes against the others', and `turns[user, slot, mode]` that make them independent.

    They come from the user's block of `σ J`, whose eigenvalues are `1 / (1 + SLNR)`. They ascend, after the padding.
    """
    slots = 1
    for user in range(len(blocks)):
        slots = max(slots, blocks[user, 1] - blocks[user, 0])
    slnrs, turns = np.zeros((len(blocks), slots)), np.zeros((len(blocks), slots, slots))
    for user in range(len(blocks)):
        start, end = blocks[user, 0], blocks[user, 1]
        shares, vectors = eigh(inverse[start:end, start:end].astype(np.float64))
        for mode in range(end - start):
            slnrs[user, slots - 1 - mode] = max(1 / max(noise * shares[mode], least_share) - 1, 0.0)
            for slot in range(end - start):
                turns[user, slot, slots - 1 - mode] = vectors[slot, mode]
    return slnrs, turns
