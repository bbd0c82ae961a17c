"""The loops of `slnr_gram.py`, in its symbols. `blocks` says where each user's modes start and end.

Weights on the modes are `[layer, mode, polarisation, n]`. A row is one layer of one user, and the rows come user by
user.
"""

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.small import solve
from mmcell.algebra.vectors import squared
from mmcell.units import Array


@compiled
def _own_sums(transposed: Array, left: Array, right: Array, blocks: Array, keep: bool) -> tuple[Array, Array]:
    """`[l, k, n] = left_k^H J right_l` for the rows `k` and `l`; and `J right_l`.

    That is `[l, mode, polarisation, n]`, which is large. So unless it is to `keep`, each row's takes the last one's
    place.
    """
    layers, modes, polarizations, columns = right.shape
    rows = len(blocks) * layers
    sums = np.zeros((rows, rows, columns), right.dtype)
    seen = np.empty((rows if keep else 1, modes, polarizations, columns), right.dtype)
    for other in range(rows):
        start, end, through = blocks[other // layers, 0], blocks[other // layers, 1], seen[other if keep else 0]
        # A real `J` takes the real and the imaginary parts as columns of their own.
        own = right[other % layers].reshape(modes, -1)[start:end].view(transposed.dtype)
        np.dot(transposed[start:end].T, own, through.reshape(modes, -1).view(transposed.dtype))
        for row in range(rows):
            layer = row % layers
            for mode in range(blocks[row // layers, 0], blocks[row // layers, 1]):
                for p in range(polarizations):
                    for n in range(columns):
                        sums[other, row, n] += left[layer, mode, p, n].conjugate() * through[mode, p, n]
    return sums, seen


def nulls_on_estimates(
    transposed: Array, weights: Array, own: Array, blocks: Array, noise: float, keep: bool
) -> tuple[Array, Array]:
    """`m[subband, k, l]`, from `J^T`. With `O = I - σ J`, it solves `(I + W^H O W) m^T = -W^H O C`.

    If it is to `keep` them, it also gives `J W` and `J C` side by side, as `[row, mode, polarisation, 2 × subband]`.
    """
    left, right = np.concatenate((weights, weights), axis=3), np.concatenate((weights, own), axis=3)
    sums, seen = _own_sums(transposed, left, right, blocks, keep)
    return _nulls(sums, weights, own, blocks, noise), seen


@compiled
def _nulls(sums: Array, weights: Array, own: Array, blocks: Array, noise: float) -> Array:
    rows, (layers, _, polarizations, subbands) = len(sums), weights.shape
    nulls = np.empty((subbands, rows, rows), weights.dtype)
    gram, sides = np.empty((rows, rows), weights.dtype), np.empty((rows, rows), weights.dtype)
    for subband in range(subbands):
        for row in range(rows):
            for other in range(rows):
                gram[row, other] = -noise * sums[other, row, subband]
                sides[row, other] = noise * sums[other, row, subbands + subband]
            user, layer = divmod(row, layers)
            for sibling in range(layers):  # only a user's own layers share modes
                power, crossed = (1 + 0j if sibling == layer else 0j), 0j
                for mode in range(blocks[user, 0], blocks[user, 1]):
                    for p in range(polarizations):
                        conjugate = weights[layer, mode, p, subband].conjugate()
                        power += conjugate * weights[sibling, mode, p, subband]
                        crossed += conjugate * own[sibling, mode, p, subband]
                gram[row, user * layers + sibling] += power
                sides[row, user * layers + sibling] -= crossed
        solve(gram, sides)
        for row in range(rows):
            for other in range(rows):
                nulls[subband, row, other] = sides[other, row]
    return nulls


@compiled
def expected_powers(
    weights: Array, own: Array, nulls: Array, jx: Array, blocks: Array, noise: float
) -> tuple[Array, Array]:
    """`powers[(estimates, errors), subband, user, beam]` and `left`, for the beams `E J x`.

    `jx[subband, beam, mode, polarisation]` is `J x`. The error modes hear `(I - σ J) x` of such a beam, and its own
    power is `x^H J (I - σ J) x`. `left[subband, beam]` is that over `σ x^H J² x`, which shows how many digits the
    difference has lost.
    """
    (subbands, rows, _), (layers, _, polarizations, _) = nulls.shape, weights.shape
    powers, left = np.zeros((2, subbands, len(blocks), rows)), np.empty((subbands, rows))
    by_estimate = np.empty(layers, np.complex128)
    for subband in range(subbands):
        for beam in range(rows):
            sent = size = 1e-30
            for user in range(len(blocks)):
                by_errors, by_estimate[:] = 0.0, 0
                for mode in range(blocks[user, 0], blocks[user, 1]):
                    for p in range(polarizations):
                        through = jx[subband, beam, mode, p]
                        heard = -noise * through
                        for layer in range(layers):
                            heard += nulls[subband, beam, user * layers + layer] * weights[layer, mode, p, subband]
                        if user * layers <= beam < (user + 1) * layers:
                            heard += own[beam - user * layers, mode, p, subband]
                        for layer in range(layers):
                            by_estimate[layer] += weights[layer, mode, p, subband].conjugate() * heard
                        by_errors += squared(heard)
                        sent += through.real * heard.real + through.imag * heard.imag
                        size += noise * squared(through)
                powers[1, subband, user, beam] = by_errors
                for layer in range(layers):
                    powers[0, subband, user, beam] += squared(by_estimate[layer])
            for user in range(len(blocks)):
                powers[0, subband, user, beam] /= sent
                powers[1, subband, user, beam] /= sent
            left[subband, beam] = sent / size
    return powers, left
