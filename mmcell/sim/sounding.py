"""The processes that carry uplink soundings to the learner."""

from collections.abc import Callable
from itertools import count

from mmcell.air.sounding import Genie, Sounder, fading_speeds
from mmcell.channel.truth import Channel
from mmcell.learning.covariances import Estimator, Receiver
from mmcell.learning.learner import Learner
from mmcell.sim.clock import Clock, Phase, Process, Timing
from mmcell.units import ticks


class Soundings:
    def __init__(
        self, clock: Clock, timing: Timing, channel: Callable[[], Channel], receiver: Receiver, learner: Learner
    ) -> None:
        """`channel` gives the present truth between the station and the users whom it listens to."""
        self._clock, self._timing, self._channel = clock, timing, channel
        self._receiver, self.learner = receiver, learner
        self._window = ticks(receiver.settings.window_ms / 1e3)
        self._heard = False
        self.tones = 0.0
        """That users have sounded on, since the start of the run."""

    def start(self, estimator: Estimator | None, seed: int) -> None:
        """Without an estimator, the air gives the true covariances for nothing."""
        if estimator is None:
            self._clock.process(self._genie())
        else:
            self._clock.process(self._sounding(Sounder(self._receiver, seed), estimator))
            self._clock.process(self._estimating(estimator))

    def _sounding(self, sounder: Sounder, estimator: Estimator) -> Process:
        clock, settings = self._clock, self._receiver.settings
        for number in count(1):
            yield clock.at(number * self._window // settings.soundings, Phase.SOUNDING)
            sounding = sounder.sound(self._channel(), clock.time_s, number)
            self.tones += len(sounding.users) * settings.tones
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

    def _genie(self) -> Process:
        genie, frame = Genie(self._receiver), self._timing.frame
        for tick in range(0, self._timing.end, frame):
            yield self._clock.at(tick, Phase.ESTIMATE)
            channel = self._channel()
            self.learner.note(
                channel.users, fading_speeds(channel), channel.delay_spreads_s, tick % self._window < frame
            )
            self.learner.adopt(channel.users, genie.look(channel))
