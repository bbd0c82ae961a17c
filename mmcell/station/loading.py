"""How many of a group's users zero forcing should serve, given how well their channels are known."""

import math

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.units import Array

NEWTON_STEPS = 10


class GroupLoad:
    """The expected SINR of `n` users who share a group's beams, from the beams' gains `λ_i`.

    In the large-system limit, zero forcing leaves each user the gain `γ` for which `Σ λ_i / ((n - 1) λ_i + γ) = 1`.
    For equal gains that is `(b - n + 1) λ`. The share of the channel that is unknown meets every beam alike.
    """

    def __init__(self, gains: Array, members: int) -> None:
        gains = gains[gains > 0]
        self._kept, self._stray = np.empty((2, min(members, len(gains))))
        _fill_gains(np.sort(gains), self._kept, self._stray)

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
    """The bit/s/Hz of one user beside so many `others`, with those two gains."""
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
