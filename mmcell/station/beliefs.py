"""The MMSE estimate of each channel from its last report, that report's age, and the covariance.

The channel is `h = A w + e`, with `w ~ CN(0, I)` and a weak white `e` for what the covariance misses. A report is
`y = T^H h + n`. After a time in which the fading correlates by `ρ`, the mean is `ρ E[h | y]`, and a mode of which the
report explained the share `η` is unknown by `1 - ρ² η`. Interpolating between the reported bands lowers `η`.
"""

from typing import NamedTuple, Protocol

import numpy as np

from mmcell.feedback.reports import Estimate, Request
from mmcell.jsdm.factors import adjoint, energy, inner, projected
from mmcell.learning.covariances import Covariances
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.carrier import Frequencies
from mmcell.radio.coherence import Coherence
from mmcell.station.interpolation import interpolator
from mmcell.station.robust import Belief
from mmcell.units import Array, UserId

MISMATCH = 1e-3
"""The share of a channel's power that is expected to lie outside its estimated covariance, evenly over all angles."""
USUALLY_EXPLAINED = 0.97
"""What a fresh report is expected to explain of a user who has not reported yet."""
NEGLIGIBLE_SNR = 0.1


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


class AgingBeliefs:
    """Holds the reports that have arrived. Its rows are those of the covariances that it is asked about.

    An estimate is kept as weights on the user's modes and then on its training beams or, without any, on the antennas.
    """

    def __init__(self, frequencies: Frequencies, coherence: Coherence) -> None:
        self.frequencies, self._coherence = frequencies, coherence
        self._reports: dict[UserId, _Interpolated] = {}
        self._unread: set[UserId] = set()
        self._covariances: Covariances | None = None
        self._filter: _Filter | None = None

    def receive(self, request: Request, estimate: Estimate) -> None:
        spread_turns = request.delay_spread_s * self._coherence.bandwidth_hz
        weights, error, noise_gain = interpolator(len(estimate.values), spread_turns, self.frequencies.places)
        estimate = Estimate(
            weights @ estimate.values, estimate.noise * noise_gain, estimate.beams, estimate.least_error
        )
        self._reports[request.user] = _Interpolated(request.time_s, estimate, error)
        self._unread.add(request.user)

    def at(self, time_s: float, knowledge: Knowledge, rows: Array, places: slice, beams: Array | None = None) -> Belief:
        self._read(knowledge.covariances)
        kept = self._coherence.correlation(time_s - self._times_s[rows], knowledge.speeds_mps[rows])[:, None]
        basis, slots = self._basis[rows], knowledge.covariances.factors.padded.shape[1]
        basis = basis if beams is None else projected(basis, beams)
        weights = self._weights[rows, places] * kept.astype(np.float32)[..., None]
        estimates = weights[..., : basis.shape[1]] @ basis
        if (on_antennas := weights[..., basis.shape[1] :]).size:
            estimates += on_antennas if beams is None else projected(on_antennas, beams)
        unknown = np.sqrt(1 - kept**2 * self._explained[rows])
        return Belief(estimates, basis[:, :slots] * unknown.astype(np.float32)[..., None])

    def unknown_share(self, time_s: float, knowledge: Knowledge) -> Array:
        self._read(knowledge.covariances)
        kept = self._coherence.correlation(time_s - self._times_s, knowledge.speeds_mps)
        return 1 - kept**2 * self._explained_share

    def unknown_by_age(self, knowledge: Knowledge, ages_s: Array) -> Array:
        self._read(knowledge.covariances)
        explained = np.where(self._explained_share > 0, self._explained_share, USUALLY_EXPLAINED)
        return 1 - self._coherence.correlation(ages_s, knowledge.speeds_mps[:, None]) ** 2 * explained[:, None]

    def directions(self, time_s: float, knowledge: Knowledge, rows: Array, subband: int) -> Array:
        self._read(knowledge.covariances)
        weights, slots = self._weights[rows, subband], self._basis.shape[1]
        along_basis = (weights[:, None, :slots] @ self._basis[rows])[:, 0]
        return along_basis + weights[:, slots:] if weights.shape[1] > slots else along_basis

    def _read(self, covariances: Covariances) -> None:
        users = covariances.users
        if covariances is not self._covariances:
            self._covariances, self._filter = covariances, None
            self._reports = {user: self._reports[user] for user in users if user in self._reports}
            self._unread = set(self._reports)
            self._basis = covariances.factors.padded.copy()
            self._weights = np.zeros((len(users), len(self.frequencies.places), self._basis.shape[1]), np.complex64)
            self._explained = np.zeros(self._basis.shape[:2])
            self._explained_share, self._times_s = np.zeros((2, len(users)))
        if self._unread:
            counts = covariances.factors.counts
            rows = [row for row, user in enumerate(users) if user in self._unread and counts[row]]
            self._unread = set()
            if rows:
                self._update(rows, covariances.factors.padded, [self._reports[users[row]] for row in rows])

    def _update(self, rows: list[int], padded: Array, reports: list[_Interpolated]) -> None:
        beams, values, noise = _stacked([report.estimate for report in reports])
        if self._filter is None or not self._filter.serves(rows, beams, noise):
            self._filter = made = _Filter(rows, padded[rows], beams, noise)
            basis = made.modes if beams is None else np.concatenate([made.modes, beams], axis=1)
            self._basis = _replaced(self._basis, rows, basis)
        kept, most = 1 - np.array([(report.error, report.estimate.least_error) for report in reports]).T
        self._explained[rows] = np.minimum(self._filter.explained * kept[:, None], most[:, None])
        self._explained_share[rows] = np.minimum(self._filter.share * kept, most)
        self._weights = _replaced(self._weights, rows, self._filter(values))
        self._times_s[rows] = [report.time_s for report in reports]


class _Filter:
    """The linear map from reports to estimates. It depends on their beams and noise, and not on their values."""

    def __init__(self, rows: list[int], modes: Array, beams: Array | None, noise: Array) -> None:
        self._rows, self._beams, self._noise = rows, beams, noise
        power = energy(modes).sum(axis=1, keepdims=True, dtype=float)
        stray = MISMATCH * power / modes.shape[2]
        noise = np.maximum(noise, 1e-9 * stray)
        seen = modes if beams is None else modes @ adjoint(beams)
        weighted = seen / (noise + stray)[:, None]
        strengths, turns = np.linalg.eigh(inner(weighted, seen))
        strengths = np.where(strengths > 1e-12 * strengths[:, -1:], strengths, 0.0)
        self.modes = turns.swapaxes(1, 2).astype(np.complex64) @ modes
        """The covariance's modes, turned so that their errors are independent."""
        self._weigher = adjoint(weighted) @ (turns.conj() / (1 + strengths[:, None]))
        self._seen = turns.swapaxes(1, 2) @ seen
        self._outside = (stray / (noise + stray))[:, None]
        over_noise = np.vecdot(self._seen, self._seen / noise[:, None]).real  # `e` is measured too, so it is no noise
        strengths = np.where(strengths > 0, over_noise, 0.0)
        self.explained = strengths / (1 + strengths)
        self.share = np.sum(self.explained * energy(self.modes) / power, axis=1).clip(max=1.0)
        if beams is None:  # with a value for each antenna, single precision is both enough and worth having
            self._weigher, self._seen = self._weigher.astype(np.complex64), self._seen.astype(np.complex64)
            self._outside = self._outside.astype(np.float32)

    def serves(self, rows: list[int], beams: Array | None, noise: Array) -> bool:
        same = rows == self._rows and np.array_equal(noise, self._noise)
        return same and (beams is None or self._beams is None or np.array_equal(beams, self._beams))

    def __call__(self, values: Array) -> Array:
        """The estimates' weights: on the modes, and then on what the reports were measured through."""
        weights = values @ self._weigher
        return np.concatenate([weights, (values - weights @ self._seen) * self._outside], axis=2)


class ExactBeliefs:
    """Free knowledge: an exact measurement of every channel at each frame's middle, which nobody has paid for.

    The beams are held while the channel moves on, so the error is the mean of `1 - ρ²` over the frame.
    """

    def __init__(self, frequencies: Frequencies, coherence: Coherence, frame_s: float) -> None:
        self.frequencies, self._coherence, self._rms_age_s = frequencies, coherence, frame_s / 12**0.5
        self.channels = np.zeros((0, 0, 0), np.complex64)
        """`[user, frequency, antenna]`."""

    def at(self, time_s: float, knowledge: Knowledge, rows: Array, places: slice, beams: Array | None = None) -> Belief:
        exact, unknown = self.channels[rows, places], self.unknown_share(time_s, knowledge)[rows]
        errors = knowledge.covariances.factors.padded[rows] * np.sqrt(unknown, dtype=np.float32)[:, None, None]
        belief = Belief(exact, errors if unknown @ knowledge.snr[rows] > NEGLIGIBLE_SNR else errors[:, :0])
        return belief if beams is None else belief.within(beams)

    def unknown_share(self, time_s: float, knowledge: Knowledge) -> Array:
        return 1 - self._coherence.correlation(self._rms_age_s, knowledge.speeds_mps) ** 2

    def directions(self, time_s: float, knowledge: Knowledge, rows: Array, subband: int) -> Array:
        return self.channels[rows, subband]


def _stacked(reports: list[Estimate]) -> tuple[Array | None, Array, Array]:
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


def _replaced(stack: Array, rows: list[int], part: Array) -> Array:
    """`stack` with `part` in those rows. The smaller of the two is padded with zeros."""
    if (missing := np.maximum(np.subtract(part.shape, stack.shape), 0)).any():
        stack = np.pad(stack, [(0, count) for count in missing])
    stack[rows] = 0
    stack[rows, : part.shape[1], : part.shape[2]] = part
    return stack
