"""The processes that sound the uplink and keep the base station's slow knowledge, which all schemes share."""

from collections.abc import Callable
from itertools import count

import numpy as np

from mmcell.air.sounding import Genie, Sounder, fading_speeds, receiver_of
from mmcell.channel.world import World
from mmcell.errors import InputError
from mmcell.jsdm.grouping import form_groups
from mmcell.learning.covariances import Covariances, Estimator, Receiver
from mmcell.learning.estimators import Sample, Windowed
from mmcell.learning.knowledge import Knowledge
from mmcell.learning.tracking import Tracked
from mmcell.sim.clock import Clock, Phase, Process
from mmcell.sim.extensions import Plugins
from mmcell.sim.setup import Setup
from mmcell.units import UserId, ticks

ESTIMATORS: dict[str, Callable[[Receiver], Estimator]] = {"windowed": Windowed, "tracked": Tracked, "sample": Sample}


class Learner:
    """`knowledge` has a row for each user who is present, and holds only what has been measured so far."""

    def __init__(self, clock: Clock, setup: Setup, world: World, plugins: Plugins) -> None:
        self._clock, self._setup, self._world = clock, setup, world
        self.receiver = receiver_of(setup.scenario, setup.radio)
        self.sounding_symbols = 0.0
        """Since the start of the run."""
        self._covariances = self.receiver.nothing()
        self._speeds: dict[UserId, float] = {}
        self._regroup = False
        self.knowledge = Knowledge(self._covariances, np.zeros(0, np.intp), np.zeros(0))
        name = setup.scenario.covariance.estimator
        if name == "genie":
            clock.process(self._genie())
            return
        if name in ESTIMATORS:
            self._estimator: Estimator = ESTIMATORS[name](self.receiver)
        else:
            self._estimator = plugins.build("covariance.estimator", self.receiver)
        if not (hasattr(self._estimator, "observe") and hasattr(self._estimator, "estimate")):
            raise InputError(f"covariance.estimator = {name!r}: must be a class with `observe` and `estimate` methods")
        self._heard = False
        clock.process(self._sounding())
        clock.process(self._estimating())

    def _sounding(self) -> Process:
        clock, settings = self._clock, self._setup.scenario.covariance
        sounder = Sounder(self.receiver, self._setup.scenario.seed)
        for number in count(1):
            yield clock.at(number * ticks(settings.window_ms / 1e3) // settings.soundings, Phase.SOUNDING)
            sounding = sounder.sound(self._world.channel, clock.time_s, number)
            self.sounding_symbols += len(sounding.users) * settings.tones
            self._estimator.observe(sounding)
            self._speeds = dict(zip(sounding.users, sounding.speeds_mps.tolist(), strict=True))
            self._regroup |= sounding.ends_window
            self._heard = True

    def _estimating(self) -> Process:
        """Asks for an estimate before each frame that follows a sounding or a geometry update."""
        for tick in range(0, self._setup.end, self._setup.frame):
            yield self._clock.at(tick, Phase.ESTIMATE)
            if self._heard or tick % self._setup.update == 0:
                self._heard, estimate = False, self._estimator.estimate(self._clock.time_s)
                if not isinstance(estimate, Covariances | None):
                    raise InputError(
                        "an estimator must return None, or what its Receiver's from_paths or from_modes do"
                    )
                self._adopt(estimate)

    def _genie(self) -> Process:
        genie, window, ended = Genie(self.receiver), ticks(self._setup.scenario.covariance.window_ms / 1e3), 0
        for tick in range(0, self._setup.end, self._setup.frame):
            yield self._clock.at(tick, Phase.ESTIMATE)
            channel = self._world.channel
            self._speeds = dict(zip(channel.users, fading_speeds(channel).tolist(), strict=True))
            self._regroup, ended = self._regroup or tick // window > ended, tick // window
            self._adopt(genie.look(channel))

    def _adopt(self, estimate: Covariances | None) -> None:
        """Take a new estimate. Groups are formed again if a window has ended, or if other users are known."""
        scenario, users, old = self._setup.scenario, self._world.channel.users, self.knowledge
        speeds = np.array([self._speeds.get(user, scenario.users.speed_mps) for user in users])
        same_users = users == old.covariances.users
        if estimate is None and same_users and np.array_equal(speeds, old.speeds_mps):
            return
        self._covariances = covariances = (estimate or self._covariances).of(users)
        group = old.group
        if self._regroup or not same_users or ((covariances.factors.counts > 0) != (old.snr > 0)).any():
            leaders = form_groups(covariances.factors, self.receiver.array.shape, scenario.scheduler.group_similarity)
            group, self._regroup = np.unique(leaders, return_inverse=True)[1], False
        self.knowledge = Knowledge(covariances, group, speeds)
