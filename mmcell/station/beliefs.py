"""What the base station believes of each channel, from its last report, that report's age, and the covariance.

After a time in which the fading correlates by `ρ`, the mean is `ρ E[h | y]`, and a mode of which the report `y`
explained the share `η` is unknown by `1 - ρ² η`. Interpolating between the reported bands lowers `η`.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from mmcell.algebra.padded import projections, rows_in_use
from mmcell.feedback.reports import Estimate, Request
from mmcell.jsdm.factors import Factors, energy, projected
from mmcell.jsdm.folding import halved
from mmcell.learning.covariances import Covariances
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.carrier import Frequencies
from mmcell.radio.coherence import Coherence
from mmcell.station.interpolation import interpolator
from mmcell.station.mmse import mmse_filters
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


class _Interpolated(NamedTuple):
    time_s: float
    estimate: Estimate
    """At the station's frequencies, in place of the user's bands."""
    error: float
    on_asked_ports: bool
    """A codebook picks ports that fit the noise too, so what is left on them says nothing of the covariance."""


class AgingBeliefs:
    """Holds the reports that have arrived. Its rows are those of the covariances that it is asked about.

    An estimate is kept as weights on the user's modes and then on its training beams or, without any, on the antennas.
    """

    def __init__(self, frequencies: Frequencies, coherence: Coherence) -> None:
        self.frequencies, self._coherence = frequencies, coherence
        self._reports: dict[UserId, _Interpolated] = {}
        self._unread: set[UserId] = set()
        self._covariances: Covariances | None = None
        self._mismatch: dict[UserId, float] = {}
        self._turned: Factors | None = None
        self._last_kept: tuple[float, Knowledge | None, Array] = 0.0, None, np.zeros(0)

    def receive(self, request: Request, estimate: Estimate) -> None:
        spread_turns = request.delay_spread_s * self._coherence.bandwidth_hz
        weights, error, noise_gain = interpolator(len(estimate.values), spread_turns, self.frequencies.places)
        estimate = Estimate(
            weights @ estimate.values, estimate.noise * noise_gain, estimate.beams, estimate.least_error
        )
        self._reports[request.user] = _Interpolated(request.time_s, estimate, error, estimate.beams is request.beams)
        self._unread.add(request.user)

    def at(self, time_s: float, knowledge: Knowledge, rows: Array, places: slice, beams: Array | None = None) -> Belief:
        kept = self._kept(time_s, knowledge)[:, None]
        unknown, slots = 1 - kept**2 * self._explained, self._explained.shape[1]
        scale = kept[rows, :, None].astype(np.float32)
        weights = self._weights[rows, places] * scale
        on_modes_alone = beams is None and not self._outside_counts(kept[rows, 0], knowledge, rows)
        if on_modes_alone and (modes := self._error_modes(unknown)):
            return ModalBelief(modes, rows, weights)
        basis = self._basis[rows] if beams is None else self._basis_within(rows, beams)
        estimates, outside = weights @ basis[:, :slots], self._outside(rows, places) * scale
        if basis.shape[1] > slots:
            estimates += outside @ basis[:, slots:]
        elif outside.size:
            estimates += outside if beams is None else projected(outside, beams)
        return Belief(estimates, basis[:, :slots] * np.sqrt(unknown[rows], dtype=np.float32)[..., None])

    def unknown_share(self, time_s: float, knowledge: Knowledge) -> Array:
        return 1 - self._kept(time_s, knowledge) ** 2 * self._explained_share

    def unknown_by_age(self, knowledge: Knowledge, ages_s: Array) -> Array:
        self._read(knowledge.covariances)
        explained = np.where(self._explained_share > 0, self._explained_share, USUALLY_EXPLAINED)
        return 1 - self._coherence.correlation(ages_s, knowledge.speeds_mps[:, None]) ** 2 * explained[:, None]

    def directions(self, time_s: float, knowledge: Knowledge, rows: Array, subband: int) -> Array:
        self._read(knowledge.covariances)
        weights, outside = self._weights[rows, subband], self._outside(rows, slice(subband, subband + 1))[:, 0]
        if self._basis.shape[1] > weights.shape[1] or not outside.size:
            return (np.concatenate([weights, outside], axis=1)[:, None] @ self._basis[rows])[:, 0]
        return (weights[:, None] @ self._basis[rows])[:, 0] + outside

    def _kept(self, time_s: float, knowledge: Knowledge) -> Array:
        """`ρ` for each user's last report."""
        self._read(knowledge.covariances)
        if self._last_kept[:2] != (time_s, knowledge):
            ages_s = np.round(time_s - self._times_s, 9)
            self._last_kept = time_s, knowledge, self._coherence.correlation(ages_s, knowledge.speeds_mps)
        return self._last_kept[2]

    def _left(self, rows: Array | list[int], places: slice) -> Array:
        """What the modes leave of the reported values."""
        return self._values[rows, places] - self._weights[rows, places] @ self._seen[rows]

    def _outside(self, rows: Array, places: slice) -> Array:
        """The estimates' weights on the ports."""
        return self._left(rows, places) * self._to_outside[rows]

    def _basis_within(self, rows: Array, beams: Array) -> Array:
        """In real arithmetic, if both the beams and the basis are mixes of plane waves that allow it."""
        if self._halved is None or np.iscomplexobj(beams):
            return projected(self._basis[rows], beams)
        return projections(self._halved, rows, beams, rows_in_use(beams))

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
            users, counts = covariances.users, covariances.factors.counts
            rows = [row for row, user in enumerate(users) if user in self._unread and counts[row]]
            self._unread, self._last_kept = set(), (0.0, None, np.zeros(0))
            if stale := [row for row in rows if not self._filter_serves(row, users[row])]:
                self._make_filters(stale, covariances)
            if rows:
                self._estimate(rows, covariances)

    def _start(self, covariances: Covariances) -> None:
        """New covariances need new filters, through which the last reports are read again."""
        self._covariances, (users, slots, _) = covariances, covariances.factors.padded.shape
        self._reports = {user: self._reports[user] for user in covariances.users if user in self._reports}
        self._unread, self._basis = set(self._reports), covariances.factors.padded.copy()
        self._halved: Array | None = None
        self._made_for: dict[int, tuple[Estimate, float]] = {}
        self._seen, self._to_weights = (
            np.zeros((users, slots, 0), np.complex64),
            np.zeros((users, 0, slots), np.complex64),
        )
        self._to_outside, self._fresh = np.zeros((users, 1, 0), np.float32), np.zeros((users, 1 + slots))
        self._weights = np.zeros((users, len(self.frequencies.places), slots), np.complex64)
        self._values, self._explained = self._weights[..., :0], np.zeros((users, slots))
        self._explained_share, self._outside_power, self._times_s = np.zeros((3, users))
        self._turned, few = None, len(covariances.factors.modes) <= MOST_MODES_KEPT
        self._modes: Recent[ErrorModes] = Recent(MOST_AGES_KEPT if few else 1)

    def _filter_serves(self, row: int, user: UserId) -> bool:
        """A filter depends on a report's ports and noise, and not on its values."""
        if row not in self._made_for:
            return False
        (old, mismatch), new = self._made_for[row], self._reports[user].estimate
        same_mismatch = mismatch == self._mismatch.get(user, MISMATCH)
        return same_mismatch and _equal(old.noise, new.noise) and _equal(old.beams, new.beams)

    def _make_filters(self, rows: list[int], covariances: Covariances) -> None:
        users = [covariances.users[row] for row in rows]
        estimates = [self._reports[user].estimate for user in users]
        mismatches = [self._mismatch.get(user, MISMATCH) for user in users]
        beams = None if estimates[0].beams is None else _stacked([it.beams for it in estimates], 0, np.complex64)
        noise = _stacked([it.noise for it in estimates], 1, float)
        made = mmse_filters(covariances.factors.padded[rows], beams, noise, np.array(mismatches))
        self._made_for |= dict(zip(rows, zip(estimates, mismatches, strict=True), strict=True))
        basis = made.modes if beams is None else np.concatenate([made.modes, beams], axis=1)
        self._basis, self._turned = _replaced(self._basis, rows, basis), None
        if beams is not None and self._reports[users[0]].on_asked_ports:
            self._halve(rows)
        else:
            self._halved = None
        self._seen, self._to_weights = (
            _replaced(self._seen, rows, made.seen),
            _replaced(self._to_weights, rows, made.to_weights),
        )
        self._to_outside = _replaced(self._to_outside, rows, made.to_outside[:, None])
        self._fresh[rows] = np.column_stack([made.explained_share, made.explained])

    def _halve(self, rows: list[int]) -> None:
        """Bring `_halved` up to date with those rows of `_basis`."""
        part = halved(self._basis if self._halved is None else self._basis[rows])
        if np.iscomplexobj(part):
            self._halved = None
        else:
            self._halved = part if self._halved is None else _replaced(self._halved, rows, part)

    def _estimate(self, rows: list[int], covariances: Covariances) -> None:
        reports = [self._reports[covariances.users[row]] for row in rows]
        values = np.zeros((len(rows), self._weights.shape[1], self._seen.shape[2]), np.complex64)
        for own, report in zip(values, reports, strict=True):
            own[:, : len(report.estimate.noise)] = report.estimate.values
        self._values, self._weights[rows] = _replaced(self._values, rows, values), values @ self._to_weights[rows]
        left = self._left(rows, self.frequencies.for_selection)
        self._outside_power[rows] = energy(left * self._to_outside[rows]).mean(axis=1)
        times_s, kept, most = np.array([(it.time_s, 1 - it.error, 1 - it.estimate.least_error) for it in reports]).T
        explained = np.minimum(self._fresh[rows] * kept[:, None], most[:, None])
        self._times_s[rows], self._explained_share[rows], self._explained[rows] = (
            times_s,
            explained[:, 0],
            explained[:, 1:],
        )
        self._learn_mismatch(rows, covariances, energy(left).mean(axis=1))

    def _learn_mismatch(self, rows: list[int], covariances: Covariances, left: Array) -> None:
        """What the modes leave of a report, beyond its noise, shows how much the covariance misses."""
        scales = covariances.factors.antennas / covariances.factors.power[rows]
        for row, power, scale in zip(rows, left.tolist(), scales.tolist(), strict=True):
            report = self._reports[user := covariances.users[row]]
            if report.on_asked_ports:
                noise = report.estimate.noise
                shown = max((power - NOISE_MARGIN * float(noise.sum())) / len(noise) * scale, MISMATCH)
                if not 1 / 3 < shown / self._mismatch.get(user, MISMATCH) < 3:
                    self._mismatch[user] = shown


def _equal(first: Array | None, second: Array | None) -> bool:
    return first is second or (first is not None and second is not None and first.tobytes() == second.tobytes())


def _stacked(arrays: list[Any], padding: float, kind: type) -> Array:
    """Padded to the longest along their first axis."""
    stack: Array = np.full((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]), padding, kind)
    for row, array in zip(stack, arrays, strict=True):
        row[: len(array)] = array
    return stack


def _replaced(stack: Array, rows: list[int], part: Array) -> Array:
    """`stack` with `part` in those rows. The smaller of the two is padded with zeros."""
    if part.shape[1] > stack.shape[1] or part.shape[2] > stack.shape[2]:
        small = stack
        stack = np.zeros(np.maximum(part.shape, stack.shape).tolist(), stack.dtype)
        stack[:, : small.shape[1], : small.shape[2]] = small
    if part.shape[1:] != stack.shape[1:]:
        stack[rows] = 0
    stack[rows, : part.shape[1], : part.shape[2]] = part
    return stack
