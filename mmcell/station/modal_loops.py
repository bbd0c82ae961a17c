"""The loops of `modal.py` that make beams and their powers. `blocks` says where each user's modes start and end."""

import math

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.mirrors import fill_unfolded
from mmcell.algebra.small import solve
from mmcell.algebra.vectors import dot, squared
from mmcell.units import Array


@compiled
def _own_sums(symmetric: Array, left: Array, right: Array, blocks: Array, keep: bool | np.bool_) -> tuple[Array, Array]:
    """`[l, k, n] = left_k^H X right_l` for a real `X`, where each is a user's part of `[mode, n]`; and `X right_l`.

    That is `[l, mode, n]`, which is large. So unless it is to `keep`, each user's takes the place of the last.
    """
    users, (modes, columns) = len(blocks), right.shape
    sums, seen = (
        np.zeros((users, users, columns), right.dtype),
        np.empty((users if keep else 1, modes, columns), right.dtype),
    )
    for other in range(users):
        start, end, through = blocks[other, 0], blocks[other, 1], seen[other if keep else 0]
        if start < end:
            np.dot(symmetric[start:end].T, right[start:end].view(symmetric.dtype), through.view(symmetric.dtype))
        else:
            through.fill(0)
        for user in range(users):
            for mode in range(blocks[user, 0], blocks[user, 1]):
                for n in range(columns):
                    sums[other, user, n] += left[mode, n].conjugate() * through[mode, n]
    return sums, seen


@compiled
def products(gram: Array, weights: Array, scales: Array, blocks: Array) -> tuple[Array, Array]:
    """`Belief.products`, for weights on the modes at their whole power."""
    sums, seen = _own_sums(gram, weights, weights, blocks, np.bool_(True))
    users, subbands = len(blocks), weights.shape[1]
    among, along = np.empty((subbands, users, users), np.complex128), np.zeros((users, users))
    for user in range(users):
        scale = 1 / (sums[user, user, 0].real + 1e-30)
        for other in range(users):
            for subband in range(subbands):
                among[subband, user, other] = sums[other, user, subband]
            for mode in range(blocks[other, 0], blocks[other, 1]):
                along[user, other] += scale * squared(seen[user, mode, 0] * scales[mode])
    return among, along


@compiled
def nulls_on_estimates(
    inverse: Array, weights: Array, own: Array, blocks: Array, noise: float, keep: bool
) -> tuple[Array, Array]:
    """`m[subband, k, l]`, with which beam `k`, `Q^-1 (E c_k + Σ_l m_kl ĥ_l)`, has its nulls on the estimates.

    With `O = I - σ J`, it solves `(I + W^H O W) m^T = -W^H O C`. If it is to `keep` them, it also gives `J W` and `J C`
    side by side, as `[user, mode, 2 × subband]`.
    """
    users, subbands = len(blocks), weights.shape[1]
    sums, seen = _own_sums(inverse, np.hstack((weights, weights)), np.hstack((weights, own)), blocks, keep)
    nulls = np.empty((subbands, users, users), weights.dtype)
    gram, sides = np.empty((users, users), weights.dtype), np.empty((users, users), weights.dtype)
    for subband in range(subbands):
        for user in range(users):
            for other in range(users):
                gram[user, other] = -noise * sums[other, user, subband]
                sides[user, other] = noise * sums[other, user, subbands + subband]
            power, crossed = 1.0, 0j
            for mode in range(blocks[user, 0], blocks[user, 1]):
                power += squared(weights[mode, subband])
                crossed += weights[mode, subband].conjugate() * own[mode, subband]
            gram[user, user] += power
            sides[user, user] -= crossed
        solve(gram, sides)
        for user in range(users):
            for other in range(users):
                nulls[subband, user, other] = sides[other, user]
    return nulls, seen


@compiled
def fill_beams(weights: Array, own: Array, nulls: Array, duals: Array, blocks: Array, beams: Array) -> None:
    """Unit `beams[subband, k]` along `Q^-1 E (c_k + Σ_l m_kl w_l)`. The `duals` are real, so `x` and `y` go apart."""
    subbands, users, _ = nulls.shape
    of_estimates = np.empty((2 * users, duals.shape[1]), duals.dtype)
    real_nulls = np.empty((2 * users, 2 * users), duals.dtype)
    for subband in range(subbands):
        of_estimates.fill(0)
        for user in range(users):
            x, y = of_estimates[2 * user], of_estimates[2 * user + 1]
            _add_mix(weights[:, subband], duals, blocks[user, 0], blocks[user, 1], x, y)
            for other in range(users):
                null = nulls[subband, user, other]
                real_nulls[2 * user, 2 * other], real_nulls[2 * user, 2 * other + 1] = null.real, -null.imag
                real_nulls[2 * user + 1, 2 * other], real_nulls[2 * user + 1, 2 * other + 1] = null.imag, null.real
        parts = np.dot(real_nulls, of_estimates)
        for user in range(users):
            x, y = parts[2 * user], parts[2 * user + 1]
            _add_mix(own[:, subband], duals, blocks[user, 0], blocks[user, 1], x, y)
            fill_unfolded(x, y, 1 / math.sqrt(dot(x, x) + dot(y, y) + 1e-37), beams[subband, user])


@compiled
def _add_mix(weights: Array, rows: Array, start: int, end: int, x: Array, y: Array) -> None:
    """Add the real and imaginary parts of a mix of some real `rows` to `x` and `y`."""
    for mode in range(start, end):
        real, imaginary, row = weights[mode].real, weights[mode].imag, rows[mode]
        for entry in range(len(row)):
            x[entry] += real * row[entry]
            y[entry] += imaginary * row[entry]


@compiled
def expected_powers(
    weights: Array, own: Array, nulls: Array, seen: Array, blocks: Array, noise: float
) -> tuple[Array, Array, Array]:
    """`powers[subband, user, beam]`, for the beams `E J x` with `x = c_beam + Σ_l m_beam,l w_l`; `J x`; and `left`.

    The error modes hear `(I - σ J) x` of such a beam, and its own power is `x^H J (I - σ J) x`. `left[subband, beam]`
    is that over `σ x^H J² x`, which shows how many digits the difference has lost.
    """
    subbands, users, _ = nulls.shape
    powers, left = np.empty(nulls.shape), np.empty((subbands, users))
    jx = np.empty((subbands, users, len(weights)), weights.dtype)
    for subband in range(subbands):
        np.dot(nulls[subband], seen[:, :, subband].copy(), jx[subband])
        for beam in range(users):
            sent = size = 1e-30
            for user in range(users):
                by_errors, by_estimate = 0.0, 0j
                for mode in range(blocks[user, 0], blocks[user, 1]):
                    jx[subband, beam, mode] += seen[beam, mode, subbands + subband]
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
    return powers, jx, left


@compiled
def fill_powers_on_antennas(
    weights: Array, jx: Array, errors: Array, blocks: Array, wanted: Array, powers: Array
) -> None:
    """The same `powers` for the `wanted[subband, beam]`, by forming those beams from the real `errors`."""
    for subband in range(len(powers)):
        for beam in range(len(blocks)):
            if not wanted[subband, beam]:
                continue
            x, y = np.zeros(errors.shape[1], errors.dtype), np.zeros(errors.shape[1], errors.dtype)
            _add_mix(jx[subband, beam], errors, 0, len(errors), x, y)
            sent = float(dot(x, x) + dot(y, y)) + 1e-300
            for user in range(len(blocks)):
                by_errors, by_estimate = 0.0, 0j
                for mode in range(blocks[user, 0], blocks[user, 1]):
                    heard = complex(float(dot(errors[mode], x)), float(dot(errors[mode], y)))
                    by_errors += squared(heard)
                    by_estimate += weights[mode, subband].conjugate() * heard
                powers[subband, user, beam] = (by_errors + squared(by_estimate)) / sent
