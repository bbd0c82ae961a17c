"""The processes that carry uplink soundings to the learner."""

from collections.abc import Callable
from itertools import count

from mmcell.air.impairments import Impairments
from mmcell.air.sounding import Genie, Sounder, told_speeds
from mmcell.channel.truth import Channel
from mmcell.learning.covariances import Covariances, Estimator, Receiver
from mmcell.learning.learner import Learner
from mmcell.sim.clock import Clock, Phase, Process, Timing
from mmcell.units import ticks


class Soundings:
    def __init__(
        self,
        clock: Clock,
        timing: Timing,
        channel: Callable[[], Channel],
        receiver: Receiver,
        learner: Learner,
        impairments: Impairments,
    ) -> None:
        """`channel` gives the present truth between the station and the users whom it listens to."""
        self._clock, self._timing, self._channel = clock, timing, channel
        self._receiver, self.learner, self._impairments = receiver, learner, impairments
        self._window = ticks(receiver.settings.window_ms / 1e3)
        self._heard = False
        self.tones = self.rounds = 0.0
        """The tones that users have sounded on since the start of the run, and the soundings that these were in."""

    def start(self, estimator: Estimator | None, seed: int) -> None:
        """Without an estimator, the air gives the true covariances for nothing."""
        if estimator is None:
            self._clock.process(self._without_soundings(Genie(self._receiver).look))
        else:
            self._clock.process(self._sounding(Sounder(self._receiver, seed, self._impairments), estimator))
            self._clock.process(self._estimating(estimator))

    def start_blind(self) -> None:
        """For a scheme that uses no covariances. Once a window, the station learns only what the devices tell."""

        def look(channel: Channel) -> Covariances | None:
            return self._receiver.nothing() if self._clock.tick % self._window < self._timing.frame else None

        self._clock.process(self._without_soundings(look))

    def _sounding(self, sounder: Sounder, estimator: Estimator) -> Process:
        clock, settings = self._clock, self._receiver.settings
        for number in count(1):
            due = max(number * self._window // settings.soundings, clock.tick + 1)
            yield clock.at(self._channel().radio.duplex.next_uplink(due), Phase.SOUNDING)
            sounding = sounder.sound(self._channel(), clock.time_s, number)
            self.tones += len(sounding.users) * settings.tones
            self.rounds += bool(sounding.users)
            estimator.observe(sounding)
            self.learner.note(
                sounding.users, sounding.speeds_mps, self._channel().delay_spreads_s, sounding.ends_window
            )
            self._heard = True

    def _estimating(self, estimator: Estimator) -> Process:
        """Asks for an estimate before each frame that follows a sounding or a geometry update."""
        for tick in range(0, self._timing.end, self._timing.frame):
            yield self._clock.at(tick, Phase.ESTIMATE)
            if self._heard or tick % self._timing.update == 0:
                self._heard = False
                self.learner.adopt(self._channel().users, estimator.estimate(self._clock.time_s))

    def _without_soundings(self, look: Callable[[Channel], Covariances | None]) -> Process:
        frame = self._timing.frame
        for tick in range(0, self._timing.end, frame):
            yield self._clock.at(tick, Phase.ESTIMATE)
            channel = self._channel()
            self.learner.note(
                channel.users,
                told_speeds(channel, self._impairments),
                channel.delay_spreads_s,
                tick % self._window < frame,
            )
            self.learner.adopt(channel.users, look(channel))
