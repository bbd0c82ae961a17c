"""The MMSE estimate of each channel from its last report, that report's age, and the covariance.

The channel is `h = A w + e`, with `w ~ CN(0, I)` and a weak white `e` for what the covariance misses. A report is
`y = T^H h + n`. After a time in which the fading correlates by `ρ`, the mean is `ρ E[h | y]`, and a mode of which the
report explained the share `η` is unknown by `1 - ρ² η`.
"""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from mmcell.channel.truth import Channel
from mmcell.csi.costs import correlation
from mmcell.csi.covariances import Covariances
from mmcell.csi.feedback import MISMATCH, Report
from mmcell.jsdm.exact import ZeroForcing, zero_force
from mmcell.jsdm.factors import adjoint, energy, inner
from mmcell.jsdm.robust import Belief
from mmcell.units import Array, UserId


class Beliefs:
    """Holds the reports that have arrived. Its rows are those of the covariances that it is asked about."""

    def __init__(self, subbands: int, carrier_hz: float) -> None:
        self._subbands, self._carrier_hz = subbands, carrier_hz
        self._reports: dict[UserId, Report] = {}
        self._unread: set[UserId] = set()
        self._covariances: Covariances | None = None

    def receive(self, reports: Iterable[Report]) -> None:
        for report in reports:
            self._reports[report.user] = report
            self._unread.add(report.user)

    def at(self, time_s: float, covariances: Covariances, speeds_mps: Array, rows: Array, subbands: slice) -> Belief:
        self._read(covariances)
        kept = correlation(time_s - self._times_s[rows], speeds_mps[rows], self._carrier_hz)[:, None]
        unknown = np.sqrt(1 - kept**2 * self._explained[rows])
        estimates, errors = self._estimates[rows, subbands], self._modes[rows]
        estimates *= kept.astype(np.float32)[..., None]
        errors *= unknown.astype(np.float32)[..., None]
        return Belief(estimates, errors)

    def unknown_share(self, time_s: float, covariances: Covariances, speeds_mps: Array) -> Array:
        """How much of each user's expected power the belief at `time_s` leaves unknown."""
        self._read(covariances)
        return 1 - correlation(time_s - self._times_s, speeds_mps, self._carrier_hz) ** 2 * self._explained_share

    def zero_forcing(self, time_s: float, rows: Array) -> ZeroForcing | None:
        """The quick form of joint precoding, which needs exact channels."""
        return None

    def _read(self, covariances: Covariances) -> None:
        users = covariances.users
        if covariances is not self._covariances:
            self._covariances = covariances
            self._reports = {user: self._reports[user] for user in users if user in self._reports}
            self._unread = set(self._reports)
            self._modes = covariances.factors.padded.copy()
            self._estimates = np.zeros((len(users), self._subbands, covariances.factors.antennas), np.complex64)
            self._explained = np.zeros(self._modes.shape[:2])
            self._explained_share, self._times_s = np.zeros((2, len(users)))
        if self._unread:
            counts = covariances.factors.counts
            rows = [row for row, user in enumerate(users) if user in self._unread and counts[row]]
            self._unread = set()
            if rows:
                self._update(rows, covariances.factors.padded[rows], [self._reports[users[row]] for row in rows])

    def _update(self, rows: list[int], modes: Array, reports: list[Report]) -> None:
        beams, values, noise = _stacked(reports)
        power = energy(modes).sum(axis=1, keepdims=True, dtype=float)
        stray = MISMATCH * power / modes.shape[2]
        noise = np.maximum(noise, 1e-9 * stray)
        seen = modes if beams is None else modes @ adjoint(beams)
        weighted = seen / (noise + stray)[:, None]
        strengths, turns = np.linalg.eigh(inner(weighted, seen))
        strengths = np.where(strengths > 1e-12 * strengths[:, -1:], strengths, 0.0)
        weights = values @ (adjoint(weighted) @ (turns.conj() / (1 + strengths[:, None])) @ turns.swapaxes(1, 2))
        weights = weights.astype(np.complex64)
        outside = (values - weights @ seen) * (stray / (noise + stray)).astype(np.float32)[:, None]
        self._estimates[rows] = weights @ modes + (outside if beams is None else outside @ beams)
        self._modes[rows] = turned = turns.swapaxes(1, 2).astype(np.complex64) @ modes
        strengths *= np.mean((noise + stray) / noise, axis=1, keepdims=True)  # `e` is measured too, so is no error
        self._explained[rows] = explained = strengths / (1 + strengths)
        self._explained_share[rows] = np.sum(explained * energy(turned) / power, axis=1).clip(max=1.0)
        self._times_s[rows] = [report.time_s for report in reports]


class PerfectBeliefs(Beliefs):
    """The paper's CSIT: the present truth, with no report."""

    def __init__(self, truth: Callable[[], Channel]) -> None:
        self._truth = truth

    def at(self, time_s: float, covariances: Covariances, speeds_mps: Array, rows: Array, subbands: slice) -> Belief:
        exact = self._truth().response(time_s, rows, subbands)
        return Belief(exact, exact[:, :0])

    def unknown_share(self, time_s: float, covariances: Covariances, speeds_mps: Array) -> Array:
        return np.zeros(len(speeds_mps))

    def zero_forcing(self, time_s: float, rows: Array) -> ZeroForcing | None:
        truth = self._truth()
        return zero_force(truth.gram(time_s, rows), partial(truth.response, time_s, rows))


def _stacked(reports: list[Report]) -> tuple[Array | None, Array, Array]:
    """The reports' beams, values and noise, padded to the most beams."""
    most, first = max(len(report.noise) for report in reports), reports[0]
    values, noise = np.zeros((len(reports), len(first.values), most), np.complex64), np.ones((len(reports), most))
    beams = None if first.beams is None else np.zeros((len(reports), most, first.beams.shape[1]), np.complex64)
    for row, report in enumerate(reports):
        count = len(report.noise)
        values[row, :, :count], noise[row, :count] = report.values, report.noise
        if beams is not None:
            beams[row, :count] = report.beams
    return beams, values, noise
