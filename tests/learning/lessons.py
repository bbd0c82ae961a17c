"""An estimator that hears real soundings, and the truth to hold it against."""

import numpy as np
from cells import impaired, scenario
from channel.scenes import world_of

from mmcell.air.sounding import Genie, Sounder
from mmcell.channel.paths import Paths
from mmcell.learning.learner import receiver_of
from mmcell.units import from_db

USERS, STEP_S = 8, 0.005


class Lesson:
    """One estimator, which hears a sounding every 5 ms from walkers who see `paths`."""

    def __init__(self, estimator, paths, keys=None, users=USERS):
        keys = {"cell.antennas": 64, "covariance.uplink_carrier_ghz": 27} | (keys or {})
        self.world = world_of(paths, np.tile([0.0, 1.0, 0.0], (users, 1)), keys)
        self.receiver = receiver_of(
            self.world.channel.radio, scenario(keys).covariance, scenario(keys).precoder.rank_floor_db
        )
        self._estimator, self._sounder, self._count = estimator(self.receiver), Sounder(self.receiver, 1, impaired()), 0

    def hear(self, soundings=4, ahead_s=0.0):
        """The estimate after so many more soundings, and the truth, for a time `ahead_s` after the last."""
        for _ in range(soundings):
            self._count += 1
            self.world.update(time_s := self._count * STEP_S)
            self._estimator.observe(self._sounder.sound(self.world.channel, time_s, self._count))
        self.world.update(time_s + ahead_s)
        return self._estimator.estimate(time_s + ahead_s), Genie(self.receiver).look(self.world.channel)


def sparse(gain_db, steps_db=(0, -3, -6), users=USERS):
    """Paths that lie well apart, off the grid."""
    rng, count = np.random.default_rng(1), len(steps_db)
    slots = np.concatenate([rng.permutation(count) for _ in range(users)])
    return Paths(
        owner=np.repeat(np.arange(users), count),
        gain=from_db(gain_db + np.tile(steps_db, users)),
        aod_az_rad=np.arcsin(1.6 * (slots + rng.uniform(0.3, 0.7, len(slots))) / count - 0.8),
        aod_zen_rad=rng.uniform(1.4, 1.9, len(slots)),
        delay_s=rng.uniform(0, 5e-7, len(slots)),
    )


def error(learned, truth):
    """`‖R̂ - R‖ / ‖R‖`, averaged over the users."""
    guess, real = (modes.swapaxes(1, 2) @ modes.conj() for modes in (learned.factors.padded, truth.factors.padded))
    return np.mean(np.linalg.norm(guess - real, axis=(1, 2)) / np.linalg.norm(real, axis=(1, 2)))
