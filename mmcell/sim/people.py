"""The processes of the true world: users, their blockers and their traffic, and the geometry that follows them."""

import math
from collections.abc import Iterable, Sequence

from mmcell.channel.blockage import passers_by
from mmcell.channel.mobility import Walk
from mmcell.channel.world import World
from mmcell.link.queues import Queues, arrivals
from mmcell.randomness import stream
from mmcell.scenario.sections import Blockage, Blocker, Traffic
from mmcell.sim.clock import Clock, Phase, Process, Timing
from mmcell.units import TICKS_PER_S, UserId, ticks


class Crowd:
    """Starts a process for each user, and keeps `world` up to date."""

    def __init__(
        self, clock: Clock, timing: Timing, world: World, seed: int, blockage: Blockage, traffic: Traffic
    ) -> None:
        self._clock, self._timing, self._world = clock, timing, world
        self._seed, self._blockage, self._traffic_settings = seed, blockage, traffic

    def start(self, walks: Iterable[Walk], height_m: float, queues: Sequence[Queues]) -> None:
        self._queues = queues
        for walk in walks:
            self._clock.process(self._user(walk, height_m))
        self._clock.process(self._blockers(sorted(self._blockage.scripted, key=lambda it: it.start_s)))
        self._clock.process(self._geometry())

    def _user(self, walk: Walk, height_m: float) -> Process:
        """Arrives, walks or dwells leg by leg, and leaves. It comes and goes at geometry updates."""
        clock, update = self._clock, self._timing.update
        arrival, leaving = (max(-(-ticks(time_s) // update) * update, 0) for time_s in walk.times_s[[0, -1]])
        if arrival >= min(leaving, self._timing.end):
            return
        yield clock.at(arrival, Phase.PEOPLE)
        rng = stream(self._seed, "blockage", walk.user)
        clock.process(self._blockers(passers_by(self._blockage, walk.user, clock.time_s, walk.times_s[-1], rng)))
        if self._traffic_settings.model != "full-buffer":
            clock.process(self._traffic(walk.user, leaving))
        for start_s, position_m, velocity_mps in walk.legs(height_m):
            yield clock.at(ticks(start_s), Phase.PEOPLE)
            self._world.move(walk.user, start_s, position_m, velocity_mps, walk.sway_mps)
        yield clock.at(leaving, Phase.PEOPLE)
        self._world.leave(walk.user)

    def _geometry(self) -> Process:
        for tick in range(0, self._timing.end, self._timing.update):
            yield self._clock.at(tick, Phase.GEOMETRY)
            self._world.update(self._clock.time_s)

    def _blockers(self, blockers: Iterable[Blocker]) -> Process:
        for blocker in blockers:
            yield self._clock.at(ticks(blocker.start_s), Phase.BLOCKERS)
            self._clock.process(self._blocker(blocker))

    def _blocker(self, blocker: Blocker) -> Process:
        self._world.block(blocker)
        yield self._clock.at(ticks(blocker.start_s) + ticks(blocker.duration_s), Phase.BLOCKERS)
        self._world.unblock(blocker)

    def _traffic(self, user: UserId, leaving: int) -> Process:
        """Every scheme is offered the same packets."""
        clock, settings = self._clock, self._traffic_settings
        for wait_s, bits in arrivals(settings, stream(self._seed, "traffic", user)):
            if (due := clock.tick + ticks(wait_s)) >= leaving:
                return
            yield clock.at(due, Phase.PEOPLE)
            deadline = due + ticks(settings.deadline_ms / 1e3) if settings.model == "cbr" else None
            for queues in self._queues:
                queues.offer(user, clock.time_s, bits, math.inf if deadline is None else deadline / TICKS_PER_S)
            if deadline is not None:
                clock.process(self._deadline(user, deadline))

    def _deadline(self, user: UserId, deadline: int) -> Process:
        yield self._clock.at(deadline, Phase.PEOPLE)
        for queues in self._queues:
            queues.expire(user, self._clock.time_s)
