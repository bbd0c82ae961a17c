"""What the base station believes of each channel, from its last report, that report's age, and the covariance.

After a time in which the fading correlates by `ρ`, the mean is `ρ E[h | y]`, and a mode of which the report `y`
explained the share `η` is unknown by `1 - ρ² η`. Interpolating between the reported bands lowers `η`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmcell.feedback.reports import Estimate
from mmcell.jsdm.factors import Factors, energy, single
from mmcell.learning.covariances import Covariances
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.carrier import Frequencies
from mmcell.radio.coherence import Coherence
from mmcell.radio.layers import Ports, eigenlayers
from mmcell.radio.roster import Roster
from mmcell.radio.signals import Request
from mmcell.station.beliefs.interpolation import holder, interpolator
from mmcell.station.beliefs.mmse import Filter, mmse_filter
from mmcell.station.beliefs.outlook import Beliefs, Outlook
from mmcell.units import Array, UserId

MISMATCH = 1e-3
"""The share of a channel's power that is expected to lie outside its estimated covariance, evenly over all angles.

It is raised for a user whose reports show more."""
NOISE_MARGIN = 1.2
USUALLY_EXPLAINED = 0.97
"""What a fresh report is expected to explain of a user who has not reported yet."""


class _Report(NamedTuple):
    time_s: float
    values: Array
    """`[frequency, layer, polarisation, port]`, at the station's frequencies in place of the user's bands."""
    noise: Array
    beams: Array | None
    kept: float
    """The share of the channel that the interpolation keeps, ..."""
    most: float
    """... and the most that the report can explain of any mode."""
    on_asked_ports: bool
    """A codebook picks ports that fit the noise too, so what is left on them says nothing of the covariance."""


class _Reading(NamedTuple):
    """A report that has been read, and how."""

    report: _Report
    mismatch: float
    filter: Filter

    def serves(self, report: _Report, mismatch: float) -> bool:
        """A filter depends on a report's ports and noise, and not on its values."""
        old = self.report
        same_numbers = (self.mismatch, old.kept, old.most) == (mismatch, report.kept, report.most)
        return same_numbers and _equal(old.noise, report.noise) and _equal(old.beams, report.beams)


class AgeingBeliefs(Beliefs):
    """Holds each user's last report, and reads it again whenever the covariances change."""

    _readings: dict[UserId, _Reading]
    _modes: Array
    """The covariances' modes as the filters have turned them, ..."""
    _turned: Factors | None
    """... and a copy, which lasts until a filter changes."""
    _explained: Array
    """The share of each mode that its user's last report explained."""
    _explained_share: Array
    _times_s: Array
    _ranks: Array
    _estimates: Array
    _weights: Array
    """These five have a row for each user. The last three are as in an `Outlook`."""

    def __init__(self, frequencies: Frequencies, coherence: Coherence, ports: Ports, roster: Roster) -> None:
        super().__init__(frequencies)
        self._coherence, self._ports = coherence, ports
        self._reports: dict[UserId, _Report] = roster.new_dict()
        self._forecasts: dict[UserId, tuple[Request, Callable[[float], tuple[Estimate, float]]]] = roster.new_dict()
        self._mismatch: dict[UserId, float] = roster.new_dict()
        self._covariances: Covariances | None = None

    def receive(self, request: Request, estimate: Estimate) -> None:
        if estimate.forecast is None:
            self._keep(request, estimate, request.time_s)
        else:
            self._forecasts[request.user] = request, estimate.forecast

    def at(self, time_s: float, knowledge: Knowledge) -> Outlook:
        for request, forecast in self._forecasts.values():  # its estimate for this frame counts as a report
            estimate, age_s = forecast(time_s)
            self._keep(request, estimate, time_s - age_s)
        self._read(knowledge.covariances)
        kept = self._coherence.correlation((time_s - self._times_s).round(9), knowledge.speeds_mps)
        known = kept**2 * self._explained_share
        modes = knowledge.covariances.factors  # while nothing is known, their turn makes no difference
        if known.any():
            modes = self._turned = self._turned or Factors(self._modes.copy(), modes.counts)
        unknown = 1 - kept[modes.owner] ** 2 * self._explained
        reported = self._estimates, self._ranks, kept, self._weights
        return Outlook(knowledge, self.frequencies, modes, unknown, 1 - known, *reported)

    def unknown_by_age(self, knowledge: Knowledge, ages_s: Array) -> Array:
        """The share that a user's next report is expected to leave unknown, for ages `[user, age]`."""
        self._read(knowledge.covariances)
        explained = np.where(self._explained_share > 0, self._explained_share, USUALLY_EXPLAINED)
        return 1 - self._coherence.correlation(ages_s, knowledge.speeds_mps[:, None]) ** 2 * explained[:, None]

    def _keep(self, request: Request, estimate: Estimate, time_s: float) -> None:
        """Any unitary mix of a user's layers is as true as they are. The orthogonal one suits its receiver best."""
        spread_turns, bands = request.delay_spread_s * self._coherence.bandwidth_hz, len(estimate.values)
        weights, error, noise_gain = (holder if request.grid else interpolator)(
            bands, spread_turns, self.frequencies.places
        )
        values = np.dot(weights, estimate.values.reshape(bands, -1)).astype(np.complex64, copy=False)
        values, noise = eigenlayers(values.reshape(-1, *estimate.values.shape[1:])), estimate.noise * noise_gain
        shares, asked = (1 - error, 1 - estimate.least_error), estimate.beams is request.beams
        self._reports[request.user] = _Report(time_s, values, noise, estimate.beams, *shares, asked)

    def _read(self, covariances: Covariances) -> None:
        """Bring the estimates up to date. Their rows are those of the covariances."""
        factors = covariances.factors
        if covariances is not self._covariances:
            self._covariances, self._modes = covariances, factors.modes.astype(np.complex64)
            self._turned, self._readings = None, {}
            shape = len(factors), len(self.frequencies.places), self._ports.layers, self._ports.polarizations
            self._estimates = np.zeros((*shape, factors.antennas), np.complex64)
            self._weights = np.zeros((*shape, factors.slots[1].shape[1]), np.complex64)
            self._explained, self._ranks = np.zeros(len(factors.modes)), np.ones(len(factors), np.intp)
            self._explained_share, self._times_s = np.zeros((2, len(factors)))
        for row, user in enumerate(covariances.users):
            report, last = self._reports.get(user), self._readings.get(user)
            if report is not None and (last is None or last.report is not report) and factors.counts[row]:
                self._estimate(row, user, report, factors)

    def _estimate(self, row: int, user: UserId, report: _Report, factors: Factors) -> None:
        mismatch, last = self._mismatch.get(user, MISMATCH), self._readings.get(user)
        per_antenna = float(factors.power[row]) / factors.antennas
        if last is not None and last.serves(report, mismatch):
            made = last.filter
        else:
            own = slice(factors.starts[row], factors.starts[row] + factors.counts[row])
            made = mmse_filter(single(factors[row]), report.beams, report.noise, mismatch * per_antenna)
            explained, powers = np.minimum(made.explained * report.kept, report.most), energy(made.modes)
            self._modes[own], self._explained[own], self._turned = made.modes, explained, None
            self._explained_share[row] = min(explained @ powers / powers.sum(), 1.0)
        self._readings[user], self._times_s[row] = _Reading(report, mismatch, made), report.time_s
        self._ranks[row] = rank = report.values.shape[1]
        self._estimates[row, :, rank:] = self._weights[row, :, rank:] = 0
        self._estimates[row, :, :rank], self._weights[row, :, :rank, :, : len(made.modes)], left = made.read(
            report.values
        )
        if report.on_asked_ports:  # what the modes leave of it, beyond its noise, shows how much the covariance misses
            left = left[self.frequencies.for_selection]
            beyond_noise = np.vdot(left, left).real * left.shape[3] / left.size - NOISE_MARGIN * report.noise.sum()
            shown = max(beyond_noise / (per_antenna * len(report.noise)), MISMATCH)
            if not 1 / 3 < shown / mismatch < 3:
                self._mismatch[user] = shown


def _equal(first: Array | None, second: Array | None) -> bool:
    return first is second or (first is not None and second is not None and first.tobytes() == second.tobytes())
