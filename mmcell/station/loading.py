"""How many users zero forcing should serve, and which, given how well their channels are known."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import ztrtri

from mmcell.algebra.compiled import compiled
from mmcell.station.robust import Belief
from mmcell.units import Array

NEWTON_STEPS = 10


class GroupLoad:
    """The expected SINR of `n` users who share a group's beams, from the beams' gains `λ_i`.

    In the large-system limit, zero forcing leaves each user the gain `γ` for which `Σ λ_i / ((n - 1) λ_i + γ) = 1`.
    For equal gains that is `(b - n + 1) λ`. The share of the channel that is unknown meets every beam alike.
    """

    def __init__(self, gains: Array, members: int) -> None:
        gains = gains[gains > 0]
        self.counts = np.arange(1, min(members, len(gains)) + 1)
        others = self.counts[:, None] - 1
        self._kept = np.cumsum(np.sort(gains))[::-1][: len(self.counts)]  # the least: the strongest beams are nulled
        for _ in range(NEWTON_STEPS if members > 1 else 0):  # on one over the sum, which is concave in `γ`
            inverse = 1 / (others * gains + self._kept[:, None])
            total = inverse @ gains
            self._kept = self._kept + total * (total - 1) / (inverse**2 @ gains)
        along = gains / (others * gains + self._kept[:, None]) ** 2
        self._stray = along @ gains / along.sum(axis=1)
        self._stray[:1] = gains[:1]  # alone, a user's beam falls back on the strongest mode

    def rates(self, unknown: Array | float, power: Array | float, most: int) -> Array:
        """Each user's bit/s/Hz for `n` from 1 to `most`, with `power` times the stream power behind the gains."""
        kept, stray = self._kept[:most] * power, self._stray[:most] * power
        return np.log2(1 + ((1 - unknown) * kept + unknown * stray) / (1 + (self.counts[:most] - 1) * unknown * stray))

    def best_totals(self, unknown: Array, groups: int, most: int) -> Array:
        """The group's bit/s/Hz with its best number of users, for each of several `unknown` shares.

        Each further stream takes power from the other groups, which have one each, and their loss comes off.
        """
        counts = self.counts[:most]
        power = groups / (groups - 1 + counts)
        totals = counts * self.rates(unknown[:, None], power, most) + (groups - 1) * np.log2(power)
        return totals.max(axis=1, initial=0.0)


def zero_forcing_sets(belief: Belief, weights: Array, most: int) -> list[Array]:
    """Two sets of users for joint zero forcing: the best if the errors could all be nulled, and the best if none could.

    Users are ordered greedily by their weighted rate in the space that earlier ones leave, and each set is the
    beginning of that order with the highest weighted sum rate. Without any estimate, there are none.
    """
    if not belief.is_informed:
        return []
    gram, stray = belief.products()
    gram = gram + np.eye(len(weights)) * (1 + 1e-12 * np.abs(gram).max())
    order, roots = _greedy_order(gram, weights, most)
    streams = np.arange(1, len(order) + 1)[:, None]
    served = np.tri(len(order), dtype=bool)  # [streams, user]
    inverse_root = np.array([ztrtri(root, lower=True)[0] for root in roots])
    gains = np.maximum(1 / np.where(served, np.cumsum(np.abs(inverse_root) ** 2, axis=1), 1.0) - 1, 0.0)
    stray = stray[order[:, None], order]  # [beam, user]
    gains += served * np.diag(stray)
    np.fill_diagonal(stray, 0.0)
    totals = [np.log2(1 + gains / (streams + leak)).mean(axis=0) @ weights[order] for leak in (0, stray.cumsum(axis=0))]
    return [np.sort(order[: total.argmax() + 1]) for total in totals]


def best_set(belief: Belief, weights: Array, sets: Sequence[Array]) -> Array:
    """The set of users with the highest weighted sum of `log2(1 + E[signal] / E[interference + noise])`.

    It is judged on all of the belief's subbands, with the beams that the set would get.
    """
    options = list({users.tobytes(): users for users in sets if len(users)}.values())
    if len(options) == 1:
        return options[0]

    def worth(users: Array) -> float:
        power = belief.take(users).expected_powers()
        signal = power.diagonal(axis1=1, axis2=2)
        return np.log2(1 + signal / (power.sum(axis=2) - signal + len(users))).mean(axis=0) @ weights[users]

    return max(options, key=worth)


def _greedy_order(gram: Array, weights: Array, most: int) -> tuple[Array, Array]:
    """A Cholesky factorisation of `[subband, user, user]`, whose pivots are the users with the best weighted rate.

    Gives the pivots, and the lower triangular factors of their rows and columns.
    """
    count = min(most, len(weights))
    order, columns = np.empty(count, np.intp), np.zeros((len(gram), len(weights), count), complex)
    _pivot(np.ascontiguousarray(gram), np.array(weights, float), np.einsum("fkk->fk", gram).real.copy(), order, columns)
    return order, columns[:, order]


@compiled
def _pivot(gram: Array, weights: Array, left: Array, order: Array, columns: Array) -> None:
    """`left` is what the pivots so far leave of the diagonal. A user who is taken gets a weight of -1."""
    subbands, users = left.shape
    for step in range(len(order)):
        best, pivot = -1.0, 0
        for user in range(users):
            if weights[user] >= 0:
                rate = 0.0
                for subband in range(subbands):
                    rate += math.log1p(max(left[subband, user] - 1, 0.0) / (step + 1))
                if rate * weights[user] > best:
                    best, pivot = rate * weights[user], user
        for subband in range(subbands):
            scale = 1 / math.sqrt(max(left[subband, pivot], 1.0))
            for user in range(users):
                if weights[user] >= 0:
                    entry = gram[subband, user, pivot]
                    for before in range(step):
                        entry -= columns[subband, user, before] * columns[subband, pivot, before].conjugate()
                    columns[subband, user, step] = entry = entry * scale
                    left[subband, user] -= entry.real**2 + entry.imag**2
            columns[subband, pivot, step] = 1 / scale
        order[step], weights[pivot] = pivot, -1.0
