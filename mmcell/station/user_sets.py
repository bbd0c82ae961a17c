"""Which users joint zero forcing should serve: candidate sets, and the best of them."""

import math
from collections.abc import Sequence

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.vectors import add_scaled, squared
from mmcell.station.robust import Belief
from mmcell.units import Array


def zero_forcing_sets(belief: Belief, weights: Array, most: int) -> list[Array]:
    """Two sets of users for joint zero forcing: the best if the errors could all be nulled, and the best if none could.

    Users are ordered greedily by their weighted rate in the space that earlier ones leave, and each set is the
    beginning of that order with the highest weighted sum rate. Without any estimate, there are none.
    """
    if not belief.is_informed:
        return []
    gram, stray = belief.products()
    order, columns = _greedy_order(np.ascontiguousarray(gram), np.array(weights, float), min(most, len(weights)))
    totals = _sum_rates(order, columns, np.ascontiguousarray(stray, float), weights)
    return [np.sort(order[: last + 1]) for last in totals.argmax(axis=1).tolist()]


def best_set(belief: Belief, weights: Array, sets: Sequence[Array]) -> Array:
    """The set of users with the highest weighted sum of `log2(1 + E[signal] / E[interference + noise])`.

    It is judged on all of the belief's subbands, with the beams that the set would get.
    """
    options = list({users.tobytes(): users for users in sets if len(users)}.values())
    if len(options) == 1:
        return options[0]
    return max(
        options, key=lambda users: _worth(belief.take(users).expected_powers().astype(float, order="C"), weights[users])
    )


@compiled
def _worth(powers: Array, weights: Array) -> float:
    subbands, users, _ = powers.shape
    worth = 0.0
    for subband in range(subbands):
        for user in range(users):
            signal = powers[subband, user, user]
            worth += weights[user] * math.log2(1 + signal / (powers[subband, user].sum() - signal + users))
    return worth / subbands


@compiled
def _greedy_order(gram: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """A Cholesky factorisation of `I + gram[subband, user, user]`, whose pivots have the best weighted rate.

    Gives the pivots, and the factors as `[subband, user, step]`. A user who is taken gets a weight of -1.
    """
    subbands, users, _ = gram.shape
    order, columns = np.empty(count, np.intp), np.zeros((subbands, users, count), np.complex128)
    left = np.empty((subbands, users))  # what the pivots so far leave of the diagonal
    for subband in range(subbands):
        for user in range(users):
            left[subband, user] = gram[subband, user, user].real
    left += 1 + 1e-12 * left.max()
    for step in range(count):
        best, pivot = -1.0, 0
        for user in range(users):
            if weights[user] >= 0:
                rate = 0.0
                for subband in range(subbands):
                    rate += math.log1p(max(left[subband, user] - 1, 0.0) / (step + 1))
                if rate * weights[user] > best:
                    best, pivot = rate * weights[user], user
        order[step], weights[pivot] = pivot, -1.0
        for subband in range(subbands):
            columns[subband, pivot, step] = root = math.sqrt(max(left[subband, pivot], 1.0))
            for user in range(users):
                if weights[user] >= 0:
                    entry = gram[subband, user, pivot]
                    for before in range(step):
                        entry -= columns[subband, user, before] * columns[subband, pivot, before].conjugate()
                    columns[subband, user, step] = entry = entry * (1 / root)
                    left[subband, user] -= squared(entry)
    return order, columns


@compiled
def _sum_rates(order: Array, columns: Array, stray: Array, weights: Array) -> Array:
    """Of each beginning of the `order`, as `[(errors are nulled, errors are not), last user]`.

    A user's gain is one over its diagonal entry of `(I + gram)^-1`, less 1. That entry is the power in its column of
    the factor's inverse, which grows by a row for each further user.
    """
    count = len(order)
    totals = np.zeros((2, count))
    for subband in range(len(columns)):
        inverse, diagonal, leak = np.zeros((count, count), columns.dtype), np.zeros(count), np.zeros(count)
        for last, newcomer in enumerate(order):
            scale = 1 / columns[subband, newcomer, last].real
            for before in range(last):
                add_scaled(inverse[last], -scale * columns[subband, newcomer, before], inverse[before])
            inverse[last, last] = scale
            for place, user in enumerate(order):
                leak[place] += stray[newcomer, user] if user != newcomer else 0.0
                if place <= last:
                    diagonal[place] += squared(inverse[last, place])
                    gain = max(1 / diagonal[place] - 1, 0.0) + stray[user, user]
                    totals[0, last] += weights[user] * math.log2(1 + gain / (last + 1))
                    totals[1, last] += weights[user] * math.log2(1 + gain / (last + 1 + leak[place]))
    return totals
