"""Pilot contamination: what a station hears of the soundings of other cells' users, on its own users' combs."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from mmcell.radio.carrier import Radio
from mmcell.radio.signals import Probe
from mmcell.randomness import stream
from mmcell.units import UserId

KEPT_SYMBOLS = 2
"""The OFDM symbols of each period that NR usually keeps for sounding."""
MEMORY_S = 0.02
FORGOTTEN = 1e-3


class Combs:
    """One scheme's soundings in all cells, which take the same uplink symbols and share their subcarriers.

    Those symbols are the ones that NR keeps for sounding or, if they are more, the ones that a cell's own soundings
    take. Other cells' users fill the free combs first, and the rest of them fall at random on combs that are in use.
    """

    def __init__(self, radio: Radio, seed: int) -> None:
        self._kept_per_s = radio.bandwidth_hz * KEPT_SYMBOLS / max(len(radio.duplex.pattern), 1)
        self._ports, self._rng, self._time_s = radio.ports.receive, stream(seed, "combs"), 0.0
        self._elements_per_s: dict[UserId, float] = defaultdict(float)
        self._symbols_per_s: dict[int, float] = defaultdict(float)
        """Running means of what each user sends, and of what each cell's soundings take of its uplink."""

    def colliders(self, cell: int, probe: Probe, strangers: tuple[UserId, ...]) -> list[list[UserId]]:
        """For each sender of a probe, the `strangers` on its comb."""
        self._note(cell, probe)
        theirs = np.array([self._elements_per_s.get(user, 0.0) for user in strangers])
        room = max(self._kept_per_s, self._symbols_per_s[cell])
        free = max(room - (sum(self._elements_per_s.values()) - theirs.sum()), 0.0)
        chances = theirs / room * max(1 - free / max(theirs.sum(), 1e-30), 0.0)
        return [[strangers[row] for row in np.flatnonzero(self._rng.random(len(theirs)) < chances)] for _ in probe.rows]

    def _note(self, cell: int, probe: Probe) -> None:
        kept, self._time_s = math.exp((self._time_s - probe.time_s) / MEMORY_S), probe.time_s
        if kept < 1:
            self._elements_per_s, self._symbols_per_s = (
                _faded(self._elements_per_s, kept),
                _faded(self._symbols_per_s, kept),
            )
        self._symbols_per_s[cell] += probe.symbols / MEMORY_S
        for request in probe.requests:
            self._elements_per_s[request.user] += request.bands * self._ports / MEMORY_S


def _faded(means: dict[Any, float], kept: float) -> dict[Any, float]:
    return defaultdict(float, {key: kept * mean for key, mean in means.items() if mean > FORGOTTEN})
