"""The sums of `modal.py` that run over each user's own modes. `blocks` says where those start and end."""

import math

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.vectors import dot, fill_unfolded, squared
from mmcell.units import Array


@compiled
def add_own_sums(symmetric: Array, left: Array, right: Array, blocks: Array, seen: Array, sums: Array) -> None:
    """`sums[l, k, n] += left_k^H X right_l`, by way of `seen[l] = X right_l`, for a real `X`."""
    for other in range(len(blocks)):
        start, end, through = blocks[other, 0], blocks[other, 1], seen[other % len(seen)]
        through.fill(0)
        if start < end:
            np.dot(symmetric[start:end].T, right[start:end].view(symmetric.dtype), through.view(symmetric.dtype))
        for user in range(len(blocks)):
            for mode in range(blocks[user, 0], blocks[user, 1]):
                for n in range(through.shape[1]):
                    sums[other, user, n] += left[mode, n].conjugate() * through[mode, n]


@compiled
def fill_sides(both: Array, sums: Array, blocks: Array, noise: float, sides: Array) -> None:
    """The transposes of `I + W^H O W` for each subband, and then of `-W^H O C`, where `O = I - σ J`.

    `both` holds `W` and `C` side by side, and `sums` their `add_own_sums` through `J`.
    """
    subbands = both.shape[1] // 2
    for n in range(2 * subbands):
        sign, subband = 1 if n < subbands else -1, n % subbands
        for other in range(len(blocks)):
            for user in range(len(blocks)):
                sides[n, other, user] = -sign * noise * sums[other, user, n]
            own = 1 + 0j if n < subbands else 0j
            for mode in range(blocks[other, 0], blocks[other, 1]):
                own += both[mode, subband].conjugate() * both[mode, n]
            sides[n, other, other] += sign * own


@compiled
def fill_beams(weights: Array, own: Array, nulls: Array, duals: Array, blocks: Array, beams: Array) -> None:
    """Unit `beams[subband, k]` along `Q^-1 E (c_k + Σ_l m_kl w_l)`. The `duals` are real, so `x` and `y` go apart."""
    subbands, users, _ = nulls.shape
    of_estimates = np.empty((2 * users, duals.shape[1]), duals.dtype)
    real_nulls = np.empty((2 * users, 2 * users), duals.dtype)
    for subband in range(subbands):
        of_estimates.fill(0)
        for user in range(users):
            _add_duals(weights[:, subband], duals, blocks[user], of_estimates[2 * user], of_estimates[2 * user + 1])
            for other in range(users):
                null = nulls[subband, user, other]
                real_nulls[2 * user, 2 * other], real_nulls[2 * user, 2 * other + 1] = null.real, -null.imag
                real_nulls[2 * user + 1, 2 * other], real_nulls[2 * user + 1, 2 * other + 1] = null.imag, null.real
        parts = np.dot(real_nulls, of_estimates)
        for user in range(users):
            x, y = parts[2 * user], parts[2 * user + 1]
            _add_duals(own[:, subband], duals, blocks[user], x, y)
            fill_unfolded(x, y, 1 / math.sqrt(dot(x, x) + dot(y, y) + 1e-37), beams[subband, user])


@compiled
def _add_duals(weights: Array, duals: Array, block: Array, x: Array, y: Array) -> None:
    for mode in range(block[0], block[1]):
        real, imaginary, dual = weights[mode].real, weights[mode].imag, duals[mode]
        for entry in range(len(dual)):
            x[entry] += real * dual[entry]
            y[entry] += imaginary * dual[entry]


@compiled
def fill_expected_powers(
    weights: Array, own: Array, nulls: Array, jx: Array, blocks: Array, noise: float, powers: Array, left: Array
) -> None:
    """`powers[subband, user, beam]`, for the beams `E J x` with `x = c_beam + Σ_l m_beam,l w_l`.

    The error modes hear `(I - σ J) x` of such a beam, and its own power is `x^H J (I - σ J) x`. `left[subband, beam]`
    is that over `σ x^H J² x`, which shows how many digits the difference has lost.
    """
    subbands, users, _ = nulls.shape
    for subband in range(subbands):
        for beam in range(users):
            sent = size = 1e-30
            for user in range(users):
                by_errors, by_estimate = 0.0, 0j
                for mode in range(blocks[user, 0], blocks[user, 1]):
                    weight, through = weights[mode, subband], jx[subband, beam, mode]
                    heard = nulls[subband, beam, user] * weight - noise * through
                    if user == beam:
                        heard += own[mode, subband]
                    by_errors += squared(heard)
                    by_estimate += weight.conjugate() * heard
                    sent += through.real * heard.real + through.imag * heard.imag
                    size += noise * squared(through)
                powers[subband, user, beam] = by_errors + squared(by_estimate)
            for user in range(users):
                powers[subband, user, beam] /= sent
            left[subband, beam] = sent / size
