"""What the base station believes of each channel, from its last report, that report's age, and the covariance.

After a time in which the fading correlates by `ρ`, the mean is `ρ E[h | y]`, and a mode of which the report `y`
explained the share `η` is unknown by `1 - ρ² η`. Interpolating between the reported bands lowers `η`.
"""

from typing import NamedTuple, Protocol

import numpy as np

from mmcell.algebra.mirrors import fill_halved
from mmcell.feedback.reports import Estimate, Request
from mmcell.jsdm.factors import Factors
from mmcell.jsdm.folding import MIRRORED
from mmcell.learning.covariances import Covariances
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.carrier import Frequencies
from mmcell.radio.coherence import Coherence
from mmcell.station.first_stage import FirstStage, fill_within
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

    def at(
        self, time_s: float, knowledge: Knowledge, rows: Array, places: slice, beams: FirstStage | None = None
    ) -> Belief:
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
    power: float
    """That of the covariance on as many antennas as there are ports."""

    def serves(self, report: _Report, mismatch: float) -> bool:
        old = self.report
        same_numbers = mismatch == self.mismatch and old.kept == report.kept and old.most == report.most
        return same_numbers and _equal(old.noise, report.noise) and _equal(old.beams, report.beams)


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

    def at(
        self, time_s: float, knowledge: Knowledge, rows: Array, places: slice, beams: FirstStage | None = None
    ) -> Belief:
        kept, slots = self._kept(time_s, knowledge), self._explained.shape[1]
        unknown = 1 - kept[:, None] ** 2 * self._explained
        if beams is not None and self._is_real(rows, beams):
            return self._real_within(rows, places, beams, kept, unknown)
        scale = kept[rows, None, None].astype(np.float32)
        on_modes_alone = beams is None and not self._outside_counts(kept[rows], knowledge, rows)
        if on_modes_alone and (modes := self._error_modes(unknown)):
            return ModalBelief(modes, rows, self._means[rows, places, :slots] * scale)
        errors = self._basis[rows, :slots] * np.sqrt(unknown[rows], dtype=np.float32)[..., None]
        belief = Belief(self._on_antennas(rows, places) * scale, errors)
        return belief if beams is None else belief.within(beams.padded)

    def unknown_share(self, time_s: float, knowledge: Knowledge) -> Array:
        return 1 - self._kept(time_s, knowledge) ** 2 * self._explained_share

    def unknown_by_age(self, knowledge: Knowledge, ages_s: Array) -> Array:
        self._read(knowledge.covariances)
        explained = np.where(self._explained_share > 0, self._explained_share, USUALLY_EXPLAINED)
        return 1 - self._coherence.correlation(ages_s, knowledge.speeds_mps[:, None]) ** 2 * explained[:, None]

    def directions(self, time_s: float, knowledge: Knowledge, rows: Array, subband: int) -> Array:
        self._read(knowledge.covariances)
        return self._on_antennas(slice(None), slice(subband, subband + 1))[rows, 0]

    def _kept(self, time_s: float, knowledge: Knowledge) -> Array:
        """`ρ` for each user's last report."""
        self._read(knowledge.covariances)
        if self._last_kept[:2] != (time_s, knowledge):
            ages_s = (time_s - self._times_s).round(9)
            self._last_kept = time_s, knowledge, self._coherence.correlation(ages_s, knowledge.speeds_mps)
        return self._last_kept[2]

    def _on_antennas(self, rows: Array | slice, places: slice) -> Array:
        """The fresh estimates."""
        means, size = self._means[rows, places], self._basis.shape[1]
        estimates = means[..., :size] @ self._basis[rows]
        return estimates + means[..., size:] if means.shape[2] > size else estimates

    def _is_real(self, rows: Array, beams: FirstStage) -> bool:
        """Whether both the beams and the estimates are mixes of plane waves. If so, `_halved` is brought up to date."""
        if np.iscomplexobj(beams.rows) or self._means.shape[2] > self._basis.shape[1]:
            return False
        for row in self._unhalved.intersection(rows.tolist()):
            if not fill_halved(self._basis[row], self._used[row], MIRRORED, self._halved[row]):
                return False
            self._unhalved.remove(row)
        return True

    def _real_within(self, rows: Array, places: slice, beams: FirstStage, kept: Array, unknown: Array) -> Belief:
        first, end, _ = places.indices(self._means.shape[1])
        estimates = np.zeros((len(rows), end - first, beams.most), np.complex64)
        errors = np.zeros((len(rows), unknown.shape[1], beams.most), np.float32)
        known = self._halved, self._used, self._means, first, kept, unknown
        fill_within(rows, *known, beams.rows, beams.starts, beams.dims, estimates, errors)
        return Belief(estimates, errors)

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
            reports = [self._reports[user] for user in self._unread.intersection(covariances.users)]
            beams = max((len(it.beams) for it in reports if it.beams is not None), default=0)
            self._make_room(self._explained.shape[1] + beams)
            for row, user in enumerate(covariances.users):
                if user in self._unread and covariances.factors.counts[row]:
                    self._estimate(row, user, covariances.factors)
            self._unread, self._last_kept = set(), (0.0, None, np.zeros(0))

    def _start(self, covariances: Covariances) -> None:
        """New covariances need new filters, through which the last reports are read again."""
        self._covariances, (users, slots, antennas) = covariances, covariances.factors.padded.shape
        self._reports = {user: self._reports[user] for user in covariances.users if user in self._reports}
        self._unread, self._basis = set(self._reports), covariances.factors.padded.copy()
        self._used = covariances.factors.slots[1].copy()
        """Which rows of the basis are no padding."""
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
        made, probes, slots = reader.filter, self.frequencies.for_selection, self._explained.shape[1]
        through = made.seen, made.to_weights, made.to_outside
        left, outside = fill_means(report.values, *through, probes.start, probes.stop, slots, self._means[row])
        self._times_s[row], self._outside_power[row] = report.time_s, outside
        if report.on_asked_ports:  # what the modes leave of it, beyond its noise, shows how much the covariance misses
            shown = max((left - NOISE_MARGIN * reader.noise) / reader.power, MISMATCH)
            if not 1 / 3 < shown / mismatch < 3:
                self._mismatch[user] = shown

    def _new_reader(self, row: int, report: _Report, mismatch: float, factors: Factors) -> _Reader:
        count, slots, ports = factors.counts[row], self._explained.shape[1], len(report.noise)
        made = mmse_filter(
            factors.padded[row, :count], np.isrealobj(factors.halved), report.beams, report.noise, mismatch
        )
        self._basis[row, :count] = made.modes
        self._explained[row, :count] = np.minimum(made.explained * report.kept, report.most)
        self._explained_share[row] = min(made.explained_share * report.kept, report.most)
        if report.beams is not None:
            self._basis[row, slots : slots + ports] = report.beams
            self._used[row, slots : slots + ports], self._used[row, slots + ports :] = True, False
        self._means, self._turned = _widened(self._means, 2, slots + ports), None
        self._unhalved.add(row)
        power = float(factors.power[row]) * ports / factors.antennas
        return _Reader(made, report, mismatch, float(report.noise.sum()), power)

    def _make_room(self, size: int) -> None:
        if size > self._basis.shape[1]:
            stacks = self._basis, self._halved, self._used
            self._basis, self._halved, self._used = (_widened(stack, 1, size) for stack in stacks)
            self._means = _widened(self._means, 2, size)


def _equal(first: Array | None, second: Array | None) -> bool:
    return first is second or (first is not None and second is not None and first.tobytes() == second.tobytes())


def _widened(stack: Array, axis: int, size: int) -> Array:
    """Padded with zeros to at least that size."""
    if stack.shape[axis] >= size:
        return stack
    padding = np.zeros((*stack.shape[:axis], size - stack.shape[axis], *stack.shape[axis + 1 :]), stack.dtype)
    return np.concatenate([stack, padding], axis)
