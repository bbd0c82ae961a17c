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
        self._kept, self._stray = np.empty((2, len(self.counts)))
        _fill_gains(np.sort(gains), self._kept, self._stray)

    def rates(self, unknown: float, power: float, most: int) -> Array:
        """Each user's bit/s/Hz for `n` from 1 to `most`, with `power` times the stream power behind the gains."""
        gains = zip(self._kept[:most] * power, self._stray[:most] * power, strict=True)
        return np.array([_rate(kept, stray, unknown, others) for others, (kept, stray) in enumerate(gains)])

    def best_totals(self, unknown: Array, groups: int, most: int) -> Array:
        """The group's bit/s/Hz with its best number of users, for each of several `unknown` shares.

        Each further stream takes power from the other groups, which have one each, and their loss comes off.
        """
        totals = np.zeros(len(unknown))
        _fill_best_totals(self._kept[:most], self._stray[:most], unknown, groups, totals)
        return totals

    def best_count(
        self, unknown: Array, bit_values: Array, groups: int, alike: int, lone: int, lone_value: float
    ) -> int:
        """How many of its first members give the best weighted rate, less what the other streams lose in power.

        The gains are those with one stream for each of the `groups`. In fact, `alike` groups are taken to serve as many
        as this one, and share the loss of `lone` single users whose bits are together worth `lone_value`.
        """
        return _best_count(self._kept, self._stray, unknown, bit_values, groups, alike, lone, lone_value)


@compiled
def _fill_gains(gains: Array, kept: Array, stray: Array) -> None:
    """For each number of users, from ascending `gains`: `γ`, and the mean gain of a beam on an unknown channel."""
    for others in range(len(kept)):
        gamma = 0.0
        for gain in gains[: len(gains) - others]:  # the least that it can be: the strongest beams are nulled
            gamma += gain
        for step in range(NEWTON_STEPS + 1):  # on one over the sum, which is concave in `γ`
            total = slope = along = 0.0
            for gain in gains:
                inverse = 1 / (others * gain + gamma)
                total, slope, along = total + gain * inverse, slope + gain * inverse**2, along + (gain * inverse) ** 2
            if step < NEWTON_STEPS:
                gamma += total * (total - 1) / slope
        kept[others] = gamma
        stray[others] = along / slope if others else gains[-1]  # alone, a user's beam falls back on the strongest mode


@compiled
def _rate(kept: float, stray: float, unknown: float, others: int) -> float:
    return math.log2(1 + ((1 - unknown) * kept + unknown * stray) / (1 + others * unknown * stray))


@compiled
def _fill_best_totals(kept: Array, stray: Array, unknown: Array, groups: int, totals: Array) -> None:
    for index in range(len(unknown)):
        for others in range(len(kept)):
            power = groups / (groups + others)
            own = (others + 1) * _rate(kept[others] * power, stray[others] * power, unknown[index], others)
            totals[index] = max(totals[index], own + (groups - 1) * math.log2(power))


@compiled
def _best_count(
    kept: Array, stray: Array, unknown: Array, bit_values: Array, groups: int, alike: int, lone: int, lone_value: float
) -> int:
    worth, all_unknown, all_values = np.empty(min(len(unknown), len(kept))), 0.0, 0.0
    for others in range(len(worth)):
        all_unknown += unknown[others]
        all_values += bit_values[others]
        streams = lone + (others + 1) * alike
        power = groups / streams
        rate = _rate(kept[others] * power, stray[others] * power, all_unknown / (others + 1), others)
        worth[others] = all_values * rate - lone_value / alike * math.log2(streams)
    return 1 + int(worth.argmax()) if len(worth) else 1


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
