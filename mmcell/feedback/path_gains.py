"""The report of `predictive`: the gain and the Doppler shift of each port, where a port is one path."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mmcell.radio.antennas import phasor
from mmcell.units import Array

HISTORY = 16
"""Pilots that a device remembers."""
MEMORIES = np.array([0.5, 1.5, 5.0])
"""Each port is fitted with these memories, in pilots. A short one follows a gait, and a long one averages noise."""
DOPPLER_GRID = 48
SCORE_MEMORY = 0.8
LEVEL_BITS = 8
LEVEL_STEP_DB = 0.5
LOWEST_LEVEL_DB = -20.0


@dataclass(frozen=True)
class PortPilots:
    """What one device heard of one round of pilots, and what the notice of its ports has told it."""

    time_s: float
    spacing_s: float
    """From one round to the next. It tells Doppler shifts apart within `±1 / (2 spacing)`."""
    labels: Array
    """Which ports are the same as in earlier rounds."""
    values: Array
    """Each port's pilot, in noise of unit variance, or less if it was repeated."""


@dataclass(frozen=True)
class PathGains:
    """The payload: whole numbers, of `LEVEL_BITS` for the level and of `field_bits` for each port's three."""

    level: int
    """The strongest port's amplitude, in steps of `LEVEL_STEP_DB`."""
    amplitudes: Array
    phases: Array
    dopplers: Array


class PortGains(NamedTuple):
    """What the base station reads from a report, for each port."""

    gains: Array
    doppler_hz: Array
    variance: Array
    """Of the gain's error, as far as rounding and noise make it."""


def field_bits(bits: int) -> tuple[int, int, int]:
    """How the `3 × csit.bits` of a port are split between its amplitude, its phase and its Doppler shift."""
    return bits - 1, bits, bits + 1


def report_bits(ports: int, bits: int) -> int:
    return LEVEL_BITS + ports * sum(field_bits(bits))


def quantize(gains: Array, doppler_hz: Array, spacing_s: float, bits: int) -> PathGains:
    """Amplitudes are uniform in their square root, so that weak paths keep some precision."""
    amplitudes, phases, dopplers = (2**width for width in field_bits(bits))
    strongest_db = 20 * np.log10(np.abs(gains).max() + 1e-30)
    level = int(np.clip(np.ceil((strongest_db - LOWEST_LEVEL_DB) / LEVEL_STEP_DB), 0, 2**LEVEL_BITS - 1))
    roots = np.sqrt(np.abs(gains) / _amplitude(level))
    return PathGains(
        level,
        np.clip(np.rint(roots * amplitudes) - 1, 0, amplitudes - 1).astype(np.int64),
        np.rint(np.angle(gains) / (2 * np.pi) * phases).astype(np.int64) % phases,
        np.clip(np.rint((doppler_hz * spacing_s + 0.5) * dopplers), 0, dopplers - 1).astype(np.int64),
    )


def _amplitude(level: int) -> float:
    return float(10 ** ((LOWEST_LEVEL_DB + level * LEVEL_STEP_DB) / 20))


class PathReport:
    """Either end of one user's link. The device fits `z(t) = g exp(-j 2π ν t)` to each port's recent pilots.

    It does so with several memories, and reports the fit whose memory has best foreseen the pilots so far.
    """

    follows_doppler = True
    """So it needs pilots between its reports."""

    def __init__(self, bits: int, noise: float = 1.0) -> None:
        """`bits` is `csit.bits`, and `noise` the variance in a pilot."""
        self._bits, self._noise = bits, noise
        self._labels = np.zeros(0, np.int64)
        self._times_s = np.full(HISTORY, -np.inf)
        self._spacing_s = 0.0
        self._heard = np.zeros((HISTORY, 0), complex)
        """`[pilot, port]`, the newest first; 0 from before a port's time."""
        self._fits = np.zeros((3, len(MEMORIES), 0), complex)
        """The last report's gains and Doppler shifts, and the running mean of their misses, as `[memory, port]`."""
        self._fitted_s = 0.0

    def most_bits(self, ports: int) -> int:
        return report_bits(ports, self._bits)

    def hear(self, pilots: PortPilots) -> None:
        if not np.array_equal(pilots.labels, self._labels):
            same = self._labels[:, None] == pilots.labels
            self._labels, self._heard, self._fits = pilots.labels, self._heard @ same, self._fits @ same
        self._heard[1:], self._times_s[1:] = self._heard[:-1], self._times_s[:-1]
        self._heard[0], self._times_s[0], self._spacing_s = pilots.values, pilots.time_s, pilots.spacing_s

    def encode(self) -> tuple[PathGains, int]:
        """The report on the last pilots that were heard, and its bits."""
        now_s, (old_gains, old_doppler_hz, scores) = self._times_s[0], self._fits
        foreseen = old_gains * np.exp(-2j * np.pi * old_doppler_hz * (now_s - self._fitted_s))
        scores = SCORE_MEMORY * scores.real + np.abs(foreseen - self._heard[0]) ** 2
        ages = np.minimum((now_s - self._times_s) / self._spacing_s, 1e3)
        gains, turns = fit_turning_gains(self._heard, ages)
        self._fits, self._fitted_s = np.array([gains, turns / self._spacing_s, scores]), now_s
        best = scores.argmin(axis=0), np.arange(len(self._labels))
        payload = quantize(gains[best], turns[best] / self._spacing_s, self._spacing_s, self._bits)
        return payload, report_bits(len(self._labels), self._bits)

    def decode(self, payload: PathGains, spacing_s: float, repeats: int = 1) -> PortGains:
        amplitudes, phases, dopplers = (2.0**width for width in field_bits(self._bits))
        top, roots = _amplitude(payload.level), (payload.amplitudes + 1) / amplitudes
        gains = top * roots**2 * np.exp(2j * np.pi * payload.phases / phases)
        rounding = top**2 * ((2 * roots / amplitudes) ** 2 + (2 * np.pi * roots**2 / phases) ** 2) / 12
        averaged_noise = self._noise / (2 * MEMORIES[-1] * repeats)
        return PortGains(gains, (payload.dopplers / dopplers - 0.5) / spacing_s, rounding + averaged_noise)


def fit_turning_gains(heard: Array, ages: Array) -> tuple[Array, Array]:
    """The `g` and `ν` that minimise `Σ_n exp(-a_n / memory) |z_n - g exp(j 2π ν a_n)|²`, as `[memory, port]`.

    `heard` is `z`, `[pilot, port]`, and `ages` are the `a_n`. `ν` is the peak of a periodogram between -1/2 and 1/2,
    refined by a step of Newton's method.
    """
    weights = np.exp(-ages / MEMORIES[:, None])[:, None] * (heard.T != 0) + 1e-30
    weights /= weights.sum(axis=2, keepdims=True)
    weighted, grid = weights * heard.T, (np.arange(DOPPLER_GRID) + 0.5) / DOPPLER_GRID - 0.5
    turns = grid[np.abs(weighted @ phasor(-ages[:, None] * grid)).argmax(axis=2)]
    terms = weighted * phasor(-turns[..., None] * ages)
    centred = ages - (weights @ ages)[..., None]
    aligned = terms * terms.sum(axis=2, keepdims=True).conj()
    slope, bend = np.vecdot(centred, aligned.imag), np.vecdot(centred**2, aligned.real)
    turns = turns + np.clip(slope / (2 * np.pi * np.abs(bend) + 1e-30), -1 / DOPPLER_GRID, 1 / DOPPLER_GRID)
    return np.sum(weighted * phasor(-turns[..., None] * ages), axis=2), turns
