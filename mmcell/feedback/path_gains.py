"""The report of `predictive`: the gain and the Doppler shift of each port, where a port is one path.

A path has one Doppler shift, and a gain for each layer and polarisation. These are its copies.
"""

import math
from dataclasses import dataclass

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.vectors import dot, rotation, squared
from mmcell.feedback.reports import Estimate, Report
from mmcell.radio.signals import Heard, Request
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
class PathGains:
    """The payload: whole numbers, of `LEVEL_BITS` for the level and of `field_bits` for each port's three."""

    level: int
    """The strongest port's amplitude, in steps of `LEVEL_STEP_DB`."""
    amplitudes: Array
    phases: Array
    """These two are `[layer, polarisation, port]`."""
    dopplers: Array


def field_bits(bits: int) -> tuple[int, int, int]:
    """How the `3 × csit.bits` of a port are split between its amplitude, its phase and its Doppler shift."""
    return bits - 1, bits, bits + 1


def report_bits(ports: int, bits: int, copies: int = 1) -> int:
    amplitude_bits, phase_bits, doppler_bits = field_bits(bits)
    return LEVEL_BITS + ports * (copies * (amplitude_bits + phase_bits) + doppler_bits)


def quantize(gains: Array, doppler_hz: Array, spacing_s: float, bits: int) -> PathGains:
    """Amplitudes are uniform in their square root, so that weak paths keep some precision."""
    level, amplitudes, phases, dopplers = _quantize(
        gains.astype(complex).ravel(), doppler_hz * spacing_s, *field_bits(bits)
    )
    return PathGains(level, amplitudes.reshape(gains.shape), phases.reshape(gains.shape), dopplers)


@compiled
def _quantize(
    gains: Array, turns: Array, amplitude_bits: int, phase_bits: int, doppler_bits: int
) -> tuple[int, Array, Array, Array]:
    strongest = 1e-30
    for gain in gains:
        strongest = max(strongest, abs(gain))
    level = _clipped(math.ceil((20 * math.log10(strongest) - LOWEST_LEVEL_DB) / LEVEL_STEP_DB), LEVEL_BITS)
    fields, top = np.empty((3, len(gains)), np.int64), _amplitude(level)
    for port, gain in enumerate(gains):
        fields[0, port] = _clipped(round(math.sqrt(abs(gain) / top) * 2**amplitude_bits) - 1, amplitude_bits)
        fields[1, port] = round(math.atan2(gain.imag, gain.real) / (2 * math.pi) * 2**phase_bits) % 2**phase_bits
    for port, turn in enumerate(turns):
        fields[2, port] = _clipped(round((turn + 0.5) * 2**doppler_bits), doppler_bits)
    return level, fields[0], fields[1], fields[2, : len(turns)]


@compiled
def _clipped(value: int, bits: int) -> int:
    return min(max(value, 0), 2**bits - 1)


@compiled
def _amplitude(level: int) -> float:
    return 10.0 ** ((LOWEST_LEVEL_DB + level * LEVEL_STEP_DB) / 20)


class PathReport(Report):
    """Either end of one user's link. The device fits `z(t) = g exp(-j 2π ν t)` to each port's recent pilots.

    It does so with several memories, and reports the fit whose memory has best foreseen the pilots so far.
    """

    remembers = True

    def __init__(self, bits: int) -> None:
        """`bits` is `csit.bits`."""
        self._bits = bits
        self._labels = np.zeros(0, np.int64)
        self._times_s = np.full(HISTORY, -np.inf)
        self._heard = np.zeros((HISTORY, 1, 0), complex)
        """`[pilot, copy, port]`, the newest first; 0 from before a port's time."""
        self._gains = np.zeros((len(MEMORIES), 1, 0), complex)
        """Those of the last report, as `[memory, copy, port]`."""
        self._fits = np.zeros((2, len(MEMORIES), 0))
        """Its Doppler shifts, and the running mean of its misses, as `[memory, port]`."""
        self._fitted_s = 0.0

    def hear(self, heard: Heard) -> None:
        labels, values = heard.request.labels, heard.channel.reshape(-1, heard.channel.shape[3])
        if not np.array_equal(labels, self._labels):
            same, copies = self._labels[:, None] == labels, np.ones((len(values), 1))
            self._heard, self._gains = self._heard @ same * copies, self._gains @ same * copies
            self._labels, self._fits = labels, self._fits @ same
        self._heard[1:], self._times_s[1:] = self._heard[:-1], self._times_s[:-1]
        self._heard[0], self._times_s[0] = values, heard.request.time_s

    def encode(self, heard: Heard) -> tuple[PathGains, int]:
        now_s, spacing_s = heard.request.time_s, heard.request.spacing_s
        ages = np.minimum((now_s - self._times_s) / spacing_s, 1e3)
        gains, doppler_hz = _refit(self._heard, ages, spacing_s, now_s - self._fitted_s, self._gains, self._fits)
        payload = quantize(gains.reshape(heard.channel.shape[1:]), doppler_hz, spacing_s, self._bits)
        self._fitted_s = now_s
        return payload, report_bits(len(self._labels), self._bits, len(gains))

    def decode(self, payload: PathGains, request: Request) -> Estimate:
        amplitudes, phases, dopplers = (2.0**width for width in field_bits(self._bits))
        top, roots = _amplitude(payload.level), (payload.amplitudes + 1) / amplitudes
        gains = top * roots**2 * np.exp(2j * np.pi * payload.phases / phases)
        rounding = top**2 * ((2 * roots / amplitudes) ** 2 + (2 * np.pi * roots**2 / phases) ** 2) / 12
        noise = rounding.mean(axis=(0, 1)) + request.noise / (2 * MEMORIES[-1])  # the fit averages the pilots
        doppler_hz = (payload.dopplers / dopplers - 0.5) / request.spacing_s
        return Estimate(gains[None], noise, request.beams, doppler_hz=doppler_hz)


@compiled
def _refit(
    heard: Array, ages: Array, spacing_s: float, elapsed_s: float, old_gains: Array, fits: Array
) -> tuple[Array, Array]:
    """Score the old fits on the newest pilots, and replace them. Returns each port's best gains and Doppler shift."""
    pilots, copies, ports = heard.shape
    gains, doppler_hz, least = np.empty((copies, ports), heard.dtype), np.empty(ports), np.full(ports, np.inf)
    waves = np.empty((pilots, DOPPLER_GRID), heard.dtype)
    for n in range(pilots):
        for point in range(DOPPLER_GRID):
            waves[n, point] = rotation(-ages[n] * _turns_at(point))
    for memory in range(len(MEMORIES)):
        weights, weighted = _weighted(heard, ages, MEMORIES[memory])
        periodograms = np.dot(weighted.reshape(-1, pilots), waves).reshape(ports, copies, DOPPLER_GRID)
        for port in range(ports):
            own, turned = old_gains[memory, :, port], rotation(-fits[0, memory, port] * elapsed_s)
            score = SCORE_MEMORY * fits[1, memory, port]
            for copy in range(copies):
                score += squared(own[copy] * turned - heard[0, copy, port])
            turns = _fit(weights[port], weighted[port], ages, periodograms[port], own)
            fits[0, memory, port], fits[1, memory, port] = turns / spacing_s, score
            if score < least[port]:
                doppler_hz[port], least[port] = turns / spacing_s, score
                for copy in range(copies):
                    gains[copy, port] = own[copy]
    return gains, doppler_hz


@compiled
def _turns_at(point: int) -> float:
    return (point + 0.5) / DOPPLER_GRID - 0.5


@compiled
def _weighted(heard: Array, ages: Array, memory: float) -> tuple[Array, Array]:
    """Weights `exp(-age / memory)` that add up to 1 over a port's time, and `[port, copy, pilot]` times those."""
    pilots, copies, ports = heard.shape
    weights, weighted = np.empty((ports, pilots)), np.empty((ports, copies, pilots), heard.dtype)
    fading = np.exp(-ages / memory)
    for port in range(ports):
        for n in range(pilots):
            weights[port, n] = fading[n] * (heard[n, 0, port] != 0) + 1e-30
        scale = 1 / weights[port].sum()
        for n in range(pilots):
            weights[port, n] *= scale
            for copy in range(copies):
                weighted[port, copy, n] = weights[port, n] * heard[n, copy, port]
    return weights, weighted


@compiled
def _fit(weights: Array, weighted: Array, ages: Array, periodograms: Array, gains: Array) -> float:
    """The `ν` that minimises `Σ weight_n |z_n - g exp(j 2π ν age_n)|²` over all copies. It fills in their `gains`.

    `ν` is the peak of the periodogram between -1/2 and 1/2, refined by a step of Newton's method.
    """
    powers, mean_age = np.zeros(DOPPLER_GRID), dot(weights, ages)
    for periodogram in periodograms:
        for point in range(DOPPLER_GRID):
            powers[point] += squared(periodogram[point])
    peak = int(powers.argmax())
    turns, slope, bend = _turns_at(peak), 0.0, 0.0
    for copy in range(len(gains)):
        for n in range(len(ages)):
            aligned = weighted[copy, n] * rotation(-turns * ages[n]) * periodograms[copy, peak].conjugate()
            slope += (ages[n] - mean_age) * aligned.imag
            bend += (ages[n] - mean_age) ** 2 * aligned.real
    turns += min(max(slope / (2 * math.pi * abs(bend) + 1e-30), -1 / DOPPLER_GRID), 1 / DOPPLER_GRID)
    for copy in range(len(gains)):
        gains[copy] = 0
        for n in range(len(ages)):
            gains[copy] += weighted[copy, n] * rotation(-turns * ages[n])
    return turns
