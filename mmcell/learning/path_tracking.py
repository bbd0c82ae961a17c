"""Follows each user's paths in angle and delay, from soundings on scattered tones."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mmcell.jsdm.factors import energy
from mmcell.learning.path_fit import Fit, PeakSearch, gauss_newton_step
from mmcell.learning.tracking import POWER_JUMP, SLOWEST_MPS, STEADY_S, TURNING_RANGE_M
from mmcell.radio.roster import Roster, UserArrays
from mmcell.radio.signatures import PathModel
from mmcell.units import LIGHT_MPS, Array, UserId, from_db

TONES = 16
TONE_GRID_HZ = 120e3
"""Tones lie on this grid of subcarriers, which tells delays apart up to 8.3 µs."""
MOST_PATHS = 16
NEW_PATHS = 3
"""How many paths one sounding can start, for each user."""
DEPTH_DB = 42.0
"""How far under a user's whole power a path may be."""
DETECTION = 2.5
"""A beam holds more than noise if its power is this many times the noise's. Noise alone does so once in 140,000."""
ABOVE_NOISE = 1.6
"""The same for the running mean of a beam's power, which varies less."""
RESIDUAL_BEAMS = 64
OVERFIT = 1.5
"""Paths are fitted to the uplink's present phases, so they leave more of the downlink unexplained. This factor is a
calibration, against the true error with diffuse power and in clusters."""
CLUTTER_WEIGHT = 2.0
SIGNIFICANCE = 6.0
"""A path ends when its power is under this many times the variance of its gain."""
TWINS = 0.98
"""Two paths whose signatures have this squared cosine are one."""
FIRST_DEVIATION = 0.3
"""Of a new path's geometry, in units of the model's resolutions."""
SETTLED_STEP = 0.05
"""A path that one sounding moves further than this, in the same units, has not settled."""
JITTER = 0.3
"""Besides its steady drift, a path wanders at random by this share of what it is expected to drift."""
MEMORY = 0.7
"""The weight of the past in the running means of powers."""
COLLAPSE = 20.0
"""A path whose power falls by this factor was blocked, or was never there. That is believed at once."""


@dataclass(frozen=True)
class ScatteredSounding:
    """One round of uplink pilots on tones that are spread at random over the band."""

    time_s: float
    users: tuple[UserId, ...]
    tones_hz: Array
    """From the uplink carrier."""
    snapshots: Array
    """`[user, copy, tone, antenna]`: the uplink channel plus noise. Each pair of a device's port and a polarisation
    gives a copy, in which the same paths have other gains."""
    speeds_mps: Array


@dataclass
class Tracks(UserArrays):
    """The paths of several users as `[user, slot, ...]`. Each user's fill its first slots, the oldest first."""

    label: Array
    """A number that stays with a path for as long as it is followed, or 0 in a free slot."""
    soundings: Array
    """How many soundings have confirmed it."""
    power: Array
    """At one element."""
    clutter: Array
    """What else arrives in its beam, over its own power. Fits and pilots are regularised by this."""
    geometry: Array
    """`[user, slot, parameter]`, as `PathModel` defines it."""
    rate: Array
    """The geometry's change in a second."""
    variance: Array
    covariance: Array
    """Between the geometry and its rate."""
    rate_variance: Array

    @classmethod
    def none(cls, users: int, parameters: int) -> Self:
        shape = users, MOST_PATHS + NEW_PATHS
        return cls(*np.zeros((2, *shape), np.int64), *np.zeros((2, *shape)), *np.zeros((5, *shape, parameters)))


def tone_grid_hz(bandwidth_hz: float) -> float:
    """The subcarrier spacing, which is finer in a band too narrow to scatter the tones over."""
    return min(TONE_GRID_HZ, bandwidth_hz / (8 * TONES))


def scattered_tones(bandwidth_hz: float, rng: np.random.Generator) -> Array:
    """A subcarrier at random from each of `TONES` equal parts of the band. Evenly spaced ones would alias delays."""
    grid_hz = tone_grid_hz(bandwidth_hz)
    each = int(bandwidth_hz / grid_hz) // TONES
    return ((np.arange(TONES) - TONES // 2) * each + rng.integers(each, size=TONES)) * grid_hz


class PathTracker:
    """A Kalman filter on each parameter of each path and on its rate of change.

    The prediction is the prior of one Gauss-Newton step on each sounding. Paths that have sunk into the noise or merged
    with another then end, and the strongest peaks of what is left start new ones. The next sounding has other tones,
    so it confirms only those whose delay was right.
    """

    tracks: Tracks
    power: Array
    """Each user's whole power at one element, as a running mean."""
    _residual: Array
    """`[user, beam]`: the running mean of the power that the paths leave, with the noise."""

    def __init__(self, model: PathModel, carrier_ratio: float, noise: float) -> None:
        """`noise` is the variance in each entry of a snapshot, and `carrier_ratio` the uplink's over the downlink's."""
        self.model, self._ratio, self._noise = model, carrier_ratio, noise
        self._search = PeakSearch(model, carrier_ratio, tone_grid_hz(model.radio.bandwidth_hz))
        self._labels = 0
        self.time_s, self.roster = 0.0, Roster()
        no_tracks, no_residual = Tracks.none(1, model.parameters)[0], np.zeros(len(self._search.beams))
        self.roster.keep_rows(self, tracks=no_tracks, power=0.0, _residual=no_residual)
        self.unexplained = self._strongest_residual()
        """The power that no path accounts for: some beams' geometry and their power, both `[user, beam, ...]`."""

    @property
    def users(self) -> tuple[UserId, ...]:
        """Those of the last sounding. They are the rows of the arrays."""
        return self.roster.users

    def observe(self, sounding: ScatteredSounding) -> None:
        self.roster.follow(sounding.users)
        elapsed_s, self.time_s = sounding.time_s - self.time_s, sounding.time_s
        if self.users:
            self._update(sounding, elapsed_s)
        self.unexplained = self._strongest_residual()

    def _update(self, sounding: ScatteredSounding, elapsed_s: float) -> None:
        drift = self._expected_drift(sounding.speeds_mps)
        self._predict(elapsed_s, drift)
        total = energy(sounding.snapshots).mean(axis=(1, 2)) / self.model.radio.array.size - self._noise
        steady = (total < POWER_JUMP * self.power) & (self.power < POWER_JUMP * total)
        self.power = np.maximum(total + steady * MEMORY * (self.power - total), 0.0)
        noise = np.maximum(self._noise, 1e-6 * self.power + 1e-12)[:, None]
        slots = np.count_nonzero(self.tracks.label, axis=1).max()
        tracks, residual = self.tracks[:, :slots], sounding.snapshots
        if slots:
            used = tracks.label > 0
            prior = np.where(used[..., None], tracks.variance, self.model.resolutions**2)
            heard = sounding.snapshots, sounding.tones_hz, self._ratio
            fit = gauss_newton_step(
                self.model, *heard, tracks.geometry, prior, used, self._noise_at(tracks, noise), tracks.clutter
            )
            self._correct(tracks, fit, prior)
            residual = fit.residual
        beams, power = self._search.spectrum(residual)
        mean = np.minimum(MEMORY * self._residual + (1 - MEMORY) * power, 3 * power)  # a path just found leaves at once
        self._residual = np.where(self._residual.any(axis=1, keepdims=True), mean, power)
        open_beams = np.ones(power.shape, bool)
        if slots:
            # Around a path that is still on its way, the residual is that path's own, and no sign of another.
            user, slot = np.nonzero(np.any(np.abs(fit.step) > SETTLED_STEP * self.model.resolutions, axis=2))
            open_beams[user[:, None], self._search.beams_around(tracks.geometry[user, slot])] = False
            self._end_paths(tracks, fit, self._noise_at(tracks, noise))
        self._start_paths(beams, power * open_beams, sounding.tones_hz, noise[:, 0], drift)

    def _strongest_residual(self) -> tuple[Array, Array]:
        """The residual's strongest beams, which take on the power of all the others."""
        above = np.maximum(self._residual - self._noise, 0.0)
        clear = np.mean(above * (self._residual > ABOVE_NOISE * self._noise), axis=1)
        # The mean over all beams shows what no single one does, where it is two deviations above the noise's own.
        deviation = ((1 - MEMORY) / (1 + MEMORY) / (TONES * self.model.radio.array.size)) ** 0.5
        total = np.maximum(clear, self._residual.mean(axis=1) - self._noise * (1 + 2 * deviation))
        most = min(RESIDUAL_BEAMS, above.shape[1])
        strongest = np.argpartition(-above, most - 1, axis=1)[:, :most]
        power = np.take_along_axis(above, strongest, axis=1)
        power *= OVERFIT * total[:, None] / (power.sum(axis=1, keepdims=True) + 1e-30)
        return self._search.beams[strongest], power

    def _expected_drift(self, speeds_mps: Array) -> Array:
        """How fast each parameter is expected to change, as `[user, 1, parameter]`."""
        radio = self.model.radio
        angles = radio.array.spacings[self.model.axes] / TURNING_RANGE_M
        curvature = [LIGHT_MPS / radio.carrier_hz / TURNING_RANGE_M**2] * radio.spherical
        return np.maximum(speeds_mps, SLOWEST_MPS)[:, None, None] * np.array([*angles, *curvature, 1 / LIGHT_MPS])

    def _predict(self, elapsed_s: float, drift: Array) -> None:
        tracks, wander = self.tracks, drift**2 / STEADY_S
        tracks.geometry += tracks.rate * elapsed_s
        tracks.variance += 2 * tracks.covariance * elapsed_s + tracks.rate_variance * elapsed_s**2
        tracks.variance += wander * elapsed_s**3 / 3 + (JITTER * drift * elapsed_s) ** 2
        tracks.covariance += tracks.rate_variance * elapsed_s + wander * elapsed_s**2 / 2
        tracks.rate_variance += wander * elapsed_s

    def _correct(self, tracks: Tracks, fit: Fit, prior: Array) -> None:
        """Take the step, and carry it over to the rates."""
        gain = tracks.covariance / prior
        tracks.geometry += fit.step
        usual = 3 * np.sqrt(prior)  # a longer step is a path finding its place beside a new neighbour, and no drift
        tracks.rate += gain * np.clip(fit.step, -usual, usual)
        tracks.rate_variance -= gain * (tracks.covariance - gain * fit.variance)
        tracks.covariance[:] = gain * fit.variance
        # A long step was taken far from where the model is linear, so it is trusted only to half its length.
        tracks.variance[:] = fit.variance + (fit.step / 2) ** 2
        mean = MEMORY * tracks.power + (1 - MEMORY) * fit.power
        tracks.power[:] = np.where((tracks.soundings > 1) & (mean < COLLAPSE * fit.power), mean, fit.power)
        tracks.soundings += 1

    def _noise_at(self, tracks: Tracks, noise: Array) -> Array:
        """To a path, whatever else arrives in its beam is noise too."""
        return np.maximum(np.take_along_axis(self._residual, self._search.beam_of(tracks.geometry), axis=1), noise)

    def _end_paths(self, tracks: Tracks, fit: Fit, noise: Array) -> None:
        power = tracks.power * (tracks.label > 0)
        tracks.clutter[:] = CLUTTER_WEIGHT * (noise - self._noise) / (power + 1e-9)
        stronger = power[:, :, None] < power[:, None]
        twin = np.any(stronger & (fit.likeness > TWINS), axis=2)
        # Two paths that are alike each make the other's gain uncertain, so only the weaker one answers for that.
        leads = ~np.any(stronger & (fit.likeness > 0.5), axis=2)
        noise_gain = np.where(leads, 1 / fit.residual[0, 0].size, fit.noise_gain)
        least = np.maximum(SIGNIFICANCE * noise * noise_gain, from_db(-DEPTH_DB - 3) * self.power[:, None])
        lives = (power > least) & ~twin & (stronger.sum(axis=2) < MOST_PATHS)
        tracks.label *= lives
        tracks.power *= lives
        tracks.rate *= lives[..., None]
        order = np.argsort(self.tracks.label == 0, axis=1, kind="stable")
        self.tracks = self.tracks[np.arange(len(order))[:, None], order]

    def _start_paths(self, beams: Array, power: Array, tones_hz: Array, noise: Array, drift: Array) -> None:
        tracks, antennas = self.tracks, self.model.radio.array.size
        counts = np.count_nonzero(tracks.label, axis=1)
        least = from_db(-DEPTH_DB) * self.power
        least = np.maximum(least, 2 * tracks.power[:, :MOST_PATHS].min(axis=1))  # with no room, it must oust another
        floor = np.maximum(DETECTION * noise, least * antennas)
        geometry, strength = self._search.strongest(beams, power, tones_hz, floor, NEW_PATHS)
        starts = strength > least[:, None]
        user, rank = np.nonzero(starts)
        place = user, np.minimum(counts[user], MOST_PATHS) + np.cumsum(starts, axis=1)[user, rank] - 1
        tracks.label[place] = self._labels + 1 + np.arange(len(user))
        self._labels += len(user)
        tracks.geometry[place], tracks.power[place] = geometry[user, rank], strength[user, rank]
        tracks.variance[place] = (FIRST_DEVIATION * self.model.resolutions) ** 2
        tracks.rate_variance[place] = drift[user, 0] ** 2
        tracks.soundings[place] = tracks.clutter[place] = tracks.rate[place] = tracks.covariance[place] = 0
