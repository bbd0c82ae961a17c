"""An estimator that follows each path from sounding to sounding, and predicts where it will be."""

from collections import deque
from dataclasses import replace

import numpy as np

from mmcell.learning.covariances import Covariances, Receiver, Sounding, merged
from mmcell.learning.estimators import batches, on_downlink, spread_covariances
from mmcell.learning.fitting import Fitter
from mmcell.units import Array, UserId

TURNING_RANGE_M = 25.0
"""A new path is expected to turn about as fast as one from a walker at this distance."""
STEADY_S = 1.0
"""A path's rate of turning is expected to change by about that much in this time."""
SLOWEST_MPS = 0.1
POWER_MEMORY_S = 0.02
POWER_JUMP = 4.0
"""A power that changes by this factor is a blocker coming or going, and is believed at once."""


class Tracked:
    """A Kalman filter on each path's angular frequency and curvature, and on their rates of change.

    The prediction is the prior of each sounding's fit, which also drops the paths that have died and finds those that
    are born. A user who is too spread for paths gets the periodogram of the last window instead.
    """

    def __init__(self, receiver: Receiver) -> None:
        self._receiver, self._fitter = receiver, Fitter(receiver, receiver.settings.soundings)
        self._users: tuple[UserId, ...] = ()
        self._time_s = 0.0
        self._waves = self._fitter.no_waves(0)
        self._state = np.zeros((3, *self._waves.parameters.shape))
        """The rate of change, its covariance with the parameter, and its variance."""
        self._spread = np.zeros(0, bool)
        self._recent: deque[Sounding] = deque(maxlen=receiver.settings.soundings)
        self._spread_parts: list[Covariances] = []
        self._changed = False

    def observe(self, sounding: Sounding) -> None:
        self._recent.append(sounding)
        self._follow(sounding.users)
        elapsed_s, self._time_s = sounding.time_s - self._time_s, sounding.time_s
        rate_variance = self._likely_rates(sounding.speeds_mps) ** 2
        self._predict(elapsed_s, rate_variance / STEADY_S)
        was_spread, old_power = self._spread.copy(), self._waves.power.copy()
        rows = np.flatnonzero(~was_spread | sounding.ends_window)
        if len(rows):
            waves = self._waves[rows]
            self._spread[rows] = self._fitter.fit(sounding.snapshots[rows], waves, first_steps=1)
            self._waves[rows] = waves
        self._waves.used[self._spread] = False
        self._correct(rate_variance)
        power, known = self._waves.power, self._waves.certainty[..., 0] > 0
        steady = known & (power < POWER_JUMP * old_power) & (old_power < POWER_JUMP * power)
        power += steady * np.exp(-elapsed_s / POWER_MEMORY_S) * (old_power - power)
        if sounding.ends_window or (self._spread != was_spread).any():
            self._learn_spread_users()

    def estimate(self, time_s: float) -> Covariances | None:
        if not self._changed and not self._waves.used.any():
            return None
        self._changed = bool(self._waves.used.any())
        ahead = replace(self._waves, parameters=self._waves.parameters + self._state[0] * (time_s - self._time_s))
        paths = on_downlink(self._receiver, self._fitter, self._users, ahead)
        return merged(self._users, [paths, *self._spread_parts]) if self._spread_parts else paths

    def _likely_rates(self, speeds_mps: Array) -> Array:
        """How fast each parameter may change, `[user, slot, parameter]`. A curvature changes by a share of itself."""
        scales = np.full(self._waves.parameters.shape, self._receiver.array.spacings.max())
        scales[..., -1] = np.abs(self._waves.curvature) + self._fitter.fronts.longest_step[-1] * self._fitter.curved
        return scales * np.maximum(speeds_mps, SLOWEST_MPS)[:, None, None] / TURNING_RANGE_M

    def _follow(self, users: tuple[UserId, ...]) -> None:
        """Keep the state of those who are still there, and start afresh for newcomers."""
        if users == self._users:
            return
        old_row = {user: row for row, user in enumerate(self._users)}
        new = [row for row, user in enumerate(users) if user in old_row]
        old = [old_row[users[row]] for row in new]
        waves, spread = self._fitter.no_waves(len(users)), np.zeros(len(users), bool)
        state = np.zeros((3, *waves.parameters.shape))
        waves[new], spread[new], state[:, new] = self._waves[old], self._spread[old], self._state[:, old]
        self._users, self._waves, self._spread, self._state = users, waves, spread, state

    def _predict(self, elapsed_s: float, wander: Array) -> None:
        waves, (rate, shared, rate_variance) = self._waves, self._state
        waves.parameters += rate * elapsed_s
        waves.variance += 2 * shared * elapsed_s + rate_variance * elapsed_s**2 + wander * elapsed_s**3 / 3
        shared += rate_variance * elapsed_s + wander * elapsed_s**2 / 2
        rate_variance += wander * elapsed_s
        waves.expected[:] = waves.parameters
        waves.certainty[:] = waves.used[..., None] / (waves.variance + 1e-30)

    def _correct(self, new_rate_variance: Array) -> None:
        """The fit has corrected the parameters; carry that over to their rates."""
        waves, (rate, shared, rate_variance) = self._waves, self._state
        known = (waves.certainty > 0) & waves.used[..., None]
        gain = shared * waves.certainty
        rate[:] = known * (rate + gain * (waves.parameters - waves.expected))
        rate_variance[:] = np.where(known, rate_variance - gain * (shared - gain * waves.variance), new_rate_variance)
        shared[:] = known * gain * waves.variance

    def _learn_spread_users(self) -> None:
        wide = tuple(user for user, is_spread in zip(self._users, self._spread, strict=True) if is_spread)
        found = batches(self._recent, wide) if wide else ()
        self._spread_parts = [spread_covariances(self._receiver, self._fitter, *batch) for batch in found]
        self._changed = True
