"""What the base station believes of each channel, from its last report, that report's age, and the covariance.

After a time in which the fading correlates by `ρ`, the mean is `ρ E[h | y]`, and a mode of which the report `y`
explained the share `η` is unknown by `1 - ρ² η`. Interpolating between the reported bands lowers `η`.
"""

from typing import NamedTuple, Protocol

import numpy as np

from mmcell.algebra.per_user import fill_halved, projections, rows_in_use
from mmcell.feedback.reports import Estimate, Request
from mmcell.jsdm.factors import Factors, projected
from mmcell.jsdm.folding import MIRRORED
from mmcell.learning.covariances import Covariances
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.carrier import Frequencies
from mmcell.radio.coherence import Coherence
from mmcell.station.interpolation import interpolator
from mmcell.station.mmse import Filter, fill_means, mmse_filter
from mmcell.station.modal import ErrorModes, ModalBelief, suits
from mmcell.station.robust import Belief
from mmcell.storage.recent import Recent
from mmcell.units import Array, UserId

MISMATCH = 1e-3
"""The share of a channel's power that is expected to lie outside its estimated covariance, evenly over all angles.

It is raised for a user whose reports show more."""
NOISE_MARGIN = 1.2
USUALLY_EXPLAINED = 0.97
"""What a fresh report is expected to explain of a user who has not reported yet."""
NEGLIGIBLE_SHARE = 0.02
"""The estimates' part outside the modes is left out if it holds less than this share of what stays unknown."""
MOST_AGES_KEPT, MOST_MODES_KEPT = 5, 400


class Beliefs(Protocol):
    """What selection and precoding may ask about the channels. A row is a user's index in `knowledge`."""

    frequencies: Frequencies

    def at(self, time_s: float, knowledge: Knowledge, rows: Array, places: slice, beams: Array | None = None) -> Belief:
        """About some users, at some of `frequencies.places`; with `beams`, about the channel within them."""

    def unknown_share(self, time_s: float, knowledge: Knowledge) -> Array:
        """How much of each user's expected power the belief at `time_s` leaves unknown."""

    def directions(self, time_s: float, knowledge: Knowledge, rows: Array, subband: int) -> Array:
        """The believed channels `[user, antenna]` in one subband, at any scale, and zero where there is no report."""


class ReportedBeliefs(Beliefs, Protocol):
    """Beliefs that come from reports."""

    def receive(self, request: Request, estimate: Estimate) -> None: ...

    def unknown_by_age(self, knowledge: Knowledge, ages_s: Array) -> Array:
        """The share that a user's next report is expected to leave unknown, for ages `[user, age]`."""


class _Report(NamedTuple):
    time_s: float
    values: Array
    """At the station's frequencies, in place of the user's bands."""
    noise: Array
    beams: Array | None
    kept: float
    """The share of the channel that the interpolation keeps, ..."""
    most: float
    """... and the most that the report can explain of any mode."""
    on_asked_ports: bool
    """A codebook picks ports that fit the noise too, so what is left on them says nothing of the covariance."""


class _Reader(NamedTuple):
    """A filter, and what it was made for. It depends on a report's ports and noise, and not on its values."""

    filter: Filter
    report: _Report
    mismatch: float
    noise: float
    """Of all the ports together."""

    def serves(self, report: _Report, mismatch: float) -> bool:
        old = self.report
        return mismatch == self.mismatch and _equal(old.noise, report.noise) and _equal(old.beams, report.beams)


class AgingBeliefs:
    """Holds the reports that have arrived. Its rows are those of the covariances that it is asked about.

    A user's `_basis` is its modes, and then its training beams if it has any. An estimate is kept as `_means`: weights
    on the modes, and then on those beams or, without any, on the antennas.
    """

    def __init__(self, frequencies: Frequencies, coherence: Coherence) -> None:
        self.frequencies, self._coherence = frequencies, coherence
        self._reports: dict[UserId, _Report] = {}
        self._unread: set[UserId] = set()
        self._covariances: Covariances | None = None
        self._mismatch: dict[UserId, float] = {}
        self._turned: Factors | None = None
        self._last_kept: tuple[float, Knowledge | None, Array] = 0.0, None, np.zeros(0)

    def receive(self, request: Request, estimate: Estimate) -> None:
        spread_turns = request.delay_spread_s * self._coherence.bandwidth_hz
        weights, error, noise_gain = interpolator(len(estimate.values), spread_turns, self.frequencies.places)
        values, noise = np.dot(weights, estimate.values).astype(np.complex64, copy=False), estimate.noise * noise_gain
        shares, asked = (1 - error, 1 - estimate.least_error), estimate.beams is request.beams
        self._reports[request.user] = _Report(request.time_s, values, noise, estimate.beams, *shares, asked)
        self._unread.add(request.user)

    def at(self, time_s: float, knowledge: Knowledge, rows: Array, places: slice, beams: Array | None = None) -> Belief:
        kept = self._kept(time_s, knowledge)[:, None]
        unknown, slots = 1 - kept**2 * self._explained, self._explained.shape[1]
        scale = kept[rows, :, None].astype(np.float32)
        on_modes_alone = beams is None and not self._outside_counts(kept[rows, 0], knowledge, rows)
        if on_modes_alone and (modes := self._error_modes(unknown)):
            return ModalBelief(modes, rows, self._means[rows, places, :slots] * scale)
        basis = self._basis[rows] if beams is None else self._basis_within(rows, beams)
        estimates = _combined(self._means[rows, places], basis, beams) * scale
        return Belief(estimates, basis[:, :slots] * np.sqrt(unknown[rows], dtype=np.float32)[..., None])

    def unknown_share(self, time_s: float, knowledge: Knowledge) -> Array:
        return 1 - self._kept(time_s, knowledge) ** 2 * self._explained_share

    def unknown_by_age(self, knowledge: Knowledge, ages_s: Array) -> Array:
        self._read(knowledge.covariances)
        explained = np.where(self._explained_share > 0, self._explained_share, USUALLY_EXPLAINED)
        return 1 - self._coherence.correlation(ages_s, knowledge.speeds_mps[:, None]) ** 2 * explained[:, None]

    def directions(self, time_s: float, knowledge: Knowledge, rows: Array, subband: int) -> Array:
        self._read(knowledge.covariances)
        return _combined(self._means[rows, subband, None], self._basis[rows], None)[:, 0]

    def _kept(self, time_s: float, knowledge: Knowledge) -> Array:
        """`ρ` for each user's last report."""
        self._read(knowledge.covariances)
        if self._last_kept[:2] != (time_s, knowledge):
            ages_s = np.round(time_s - self._times_s, 9)
            self._last_kept = time_s, knowledge, self._coherence.correlation(ages_s, knowledge.speeds_mps)
        return self._last_kept[2]

    def _basis_within(self, rows: Array, beams: Array) -> Array:
        """In real arithmetic, if both the beams and the basis are mixes of plane waves that allow it."""
        if not np.iscomplexobj(beams):
            for row in self._unhalved.intersection(rows.tolist()):
                if fill_halved(self._basis[row], MIRRORED, self._halved[row]):
                    self._unhalved.remove(row)
            if self._unhalved.isdisjoint(rows.tolist()):
                return projections(self._halved, rows, beams, rows_in_use(beams))
        return projected(self._basis[rows], beams)

    def _outside_counts(self, kept: Array, knowledge: Knowledge, rows: Array) -> bool:
        unknown_power = (1 - kept**2 * self._explained_share[rows]) * knowledge.snr[rows]
        return kept**2 @ (self._outside_power[rows] / (unknown_power + 1)) > NEGLIGIBLE_SHARE * len(rows)

    def _error_modes(self, unknown: Array) -> ErrorModes | None:
        """For a `ModalBelief`, or `None` if the modes are too many or no plane waves.

        Reports reach the same ages again and again, so the last few are kept. While nothing is known, the turn of the
        modes makes no difference, and those of the covariances serve until these change.
        """
        assert self._covariances is not None
        factors = self._covariances.factors
        if not suits(factors):
            return None
        if (shares := unknown[factors.slots[1]]).min() < 1:
            if self._turned is None:
                self._turned = Factors(self._basis[:, : unknown.shape[1]][factors.slots[1]], factors.counts)
            factors = self._turned
        key = factors, shares.tobytes()
        return self._modes.get(key, lambda: ErrorModes(factors, shares)) if suits(factors) else None

    def _read(self, covariances: Covariances) -> None:
        if covariances is not self._covariances:
            self._start(covariances)
        if self._unread:
            for row, user in enumerate(covariances.users):
                if user in self._unread and covariances.factors.counts[row]:
                    self._estimate(row, user, covariances.factors)
            self._unread, self._last_kept = set(), (0.0, None, np.zeros(0))

    def _start(self, covariances: Covariances) -> None:
        """New covariances need new filters, through which the last reports are read again."""
        self._covariances, (users, slots, antennas) = covariances, covariances.factors.padded.shape
        self._reports = {user: self._reports[user] for user in covariances.users if user in self._reports}
        self._unread, self._basis = set(self._reports), covariances.factors.padded.copy()
        self._readers: dict[int, _Reader] = {}
        self._halved, self._unhalved = np.zeros((users, slots, antennas + antennas % 2), np.float32), set(range(users))
        """The basis in real arithmetic, but for those rows."""
        self._means = np.zeros((users, len(self.frequencies.places), slots), np.complex64)
        self._explained = np.zeros((users, slots))
        self._explained_share, self._outside_power, self._times_s = np.zeros((3, users))
        self._turned, few = None, len(covariances.factors.modes) <= MOST_MODES_KEPT
        self._modes: Recent[ErrorModes] = Recent(MOST_AGES_KEPT if few else 1)

    def _estimate(self, row: int, user: UserId, factors: Factors) -> None:
        report, mismatch, reader = self._reports[user], self._mismatch.get(user, MISMATCH), self._readers.get(row)
        if reader is None or not reader.serves(report, mismatch):
            reader = self._readers[row] = self._new_reader(row, report, mismatch, factors)
        made, slots = reader.filter, self._explained.shape[1]
        probes = self.frequencies.for_selection
        left, self._outside_power[row] = fill_means(
            report.values,
            made.seen,
            made.to_weights,
            made.to_outside,
            probes.start,
            probes.stop,
            slots,
            self._means[row],
        )
        self._times_s[row], self._explained_share[row] = (
            report.time_s,
            min(made.explained_share * report.kept, report.most),
        )
        self._explained[row, : len(made.explained)] = np.minimum(made.explained * report.kept, report.most)
        if report.on_asked_ports:  # what the modes leave of it, beyond its noise, shows how much the covariance misses
            on_a_port = (left - NOISE_MARGIN * reader.noise) / len(report.noise)
            shown = max(on_a_port * factors.antennas / factors.power[row], MISMATCH)
            if not 1 / 3 < shown / mismatch < 3:
                self._mismatch[user] = shown

    def _new_reader(self, row: int, report: _Report, mismatch: float, factors: Factors) -> _Reader:
        count, slots, ports = factors.counts[row], self._explained.shape[1], len(report.noise)
        made = mmse_filter(factors.padded[row, :count], report.beams, report.noise, mismatch)
        self._means, self._basis[row, :count] = _widened(self._means, 2, slots + ports), made.modes
        if report.beams is not None:
            self._basis, self._halved = (
                _widened(self._basis, 1, slots + ports),
                _widened(self._halved, 1, slots + ports),
            )
            self._basis[row, slots : slots + ports], self._basis[row, slots + ports :] = report.beams, 0
        self._turned = None
        self._unhalved.add(row)
        return _Reader(made, report, mismatch, float(report.noise.sum()))


def _combined(means: Array, basis: Array, beams: Array | None) -> Array:
    """The estimates `[user, frequency, dimension]`, where the `basis` is seen through `beams`."""
    estimates, on_antennas = means[..., : basis.shape[1]] @ basis, means[..., basis.shape[1] :]
    if on_antennas.size:
        estimates += on_antennas if beams is None else projected(on_antennas, beams)
    return estimates


def _equal(first: Array | None, second: Array | None) -> bool:
    return first is second or (first is not None and second is not None and first.tobytes() == second.tobytes())


def _widened(stack: Array, axis: int, size: int) -> Array:
    """Padded with zeros to at least that size."""
    if stack.shape[axis] >= size:
        return stack
    wider = np.zeros((*stack.shape[:axis], size, *stack.shape[axis + 1 :]), stack.dtype)
    wider[:, : stack.shape[1], : stack.shape[2]] = stack
    return wider
