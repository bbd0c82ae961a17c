"""The plan of beam management: a sweep over a grid of beams, and over finer ones around each user's best."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from mmcell.jsdm.factors import unit
from mmcell.jsdm.grouping import beam_power, oversampled
from mmcell.learning.learner import receiver_of
from mmcell.radio.signals import Probe, Request
from mmcell.station.beliefs.beams import BeamBeliefs
from mmcell.station.csi.plans import Context, Plan
from mmcell.station.scheduling.backlog import Backlog
from mmcell.units import Array, ticks

USUAL_PERIOD_MS = 20.0
"""That of NR's synchronisation blocks."""
TONES, SUBCARRIERS_PER_TONE = 16, 8
"""A beam's pilot in one polarisation is about as long as NR's synchronisation signal, and is spread over the band."""
TAPER, FEWEST_TAPERED = 0.4, 16
"""Along an axis of so many elements, amplitudes fall towards the ends by a cosine of this depth. That costs 0.3 dB, and
lowers the first sidelobe from -13 to -23 dB."""


class SweepPlan(Plan):
    """The coarse grid is the array's DFT beams. The fine one also has those halfway between them, on each axis.

    Everyone listens, with or without data, since a user who has not reported cannot be served.
    """

    def __init__(self, context: Context) -> None:
        self._context, array, csit = context, context.radio.array, context.csit
        receiver = receiver_of(context.radio, context.sounding, context.prebeamformer.settings.rank_floor_db)
        self.beliefs = self._beliefs = BeamBeliefs(context.frequencies, receiver, context.roster)
        self._grid, self._is_free = oversampled(array.shape), csit.feedback == "ideal"
        points = np.array(list(product(*map(range, self._grid))))
        taper = np.outer(*map(_taper, array.shape)).ravel() if context.prebeamformer.hardware.makes_any_beam else 1
        self._beams = unit(array.steering(points / self._grid) * taper).astype(np.complex64)
        self._is_coarse = (points % 2 == 0).all(axis=1)
        period_ms = USUAL_PERIOD_MS if isinstance(csit.period_ms, str) else csit.period_ms
        self._period, self._next = max(ticks(period_ms / 1e3), ticks(context.frame_s)), 0

    def probes(self, backlog: Backlog) -> Iterator[Probe]:
        users, time_s = backlog.knowledge.covariances.users, backlog.time_s
        if ticks(time_s) < self._next or not users:
            return
        self._next = (ticks(time_s) // self._period + 1) * self._period
        points = np.flatnonzero(self._is_coarse | self._around_the_best())
        beams, labels = self._beams[points], np.where(self._is_coarse[points], points, -points)
        noise = np.full(len(points), (self._context.csit.noise and not self._is_free) / SUBCARRIERS_PER_TONE)
        requests = [Request(user, time_s, TONES, beams, noise, noise, labels=labels) for user in users]
        symbols = 0.0 if self._is_free else self._symbols(len(points))
        yield Probe("downlink", time_s, np.arange(len(users)), requests, noise[0], symbols=symbols)

    def _around_the_best(self) -> Array:
        """Which points of the fine grid are some user's best beam, or next to it."""
        best = np.zeros(self._grid, bool)
        for modes in self._beliefs.modes.values():
            best.flat[beam_power(modes[:1], self._context.radio.array.shape, self._grid).argmax()] = True
        return np.any([np.roll(best, step, axis=(0, 1)) for step in product((-1, 0, 1), repeat=2)], axis=0).ravel()

    def _symbols(self, beams: int) -> float:
        """Chains that reach every antenna each send a beam in the same OFDM symbol. Subarrays make one together."""
        context, hardware = self._context, self._context.prebeamformer.hardware
        settings = -(-beams // hardware.chains) if hardware.subarrays is None else beams
        elements = beams * TONES * SUBCARRIERS_PER_TONE * context.radio.ports.polarizations
        return max(elements, settings * context.setting_symbols)


def _taper(elements: int) -> Array:
    return 1 - TAPER * (elements >= FEWEST_TAPERED) * np.cos(2 * np.pi * (np.arange(elements) + 0.5) / elements)
