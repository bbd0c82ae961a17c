"""One run: each part made from its own settings, and the processes put together."""

from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from mmcell.air.paths import PathAir
from mmcell.air.pilots import PilotAir
from mmcell.air.sounding import receiver_of
from mmcell.channel.world import World
from mmcell.errors import InputError
from mmcell.feedback.plugin import PluginReport
from mmcell.feedback.reports import Report
from mmcell.learning.learner import ESTIMATORS, Learner
from mmcell.learning.path_tracking import PathTracker
from mmcell.link.nr import NrLink
from mmcell.link.queues import Queues
from mmcell.link.rates import Shannon
from mmcell.radio.carrier import Frequencies
from mmcell.radio.coherence import Airtime
from mmcell.radio.hybrid import Hardware
from mmcell.radio.signatures import PathModel
from mmcell.randomness import UserStreams
from mmcell.results import RunLog
from mmcell.scenario import PLUGIN_PREFIX, Scenario
from mmcell.sim.accounts import Accounts
from mmcell.sim.clock import Clock, Phase, Process
from mmcell.sim.downlink import Downlink
from mmcell.sim.extensions import Plugins
from mmcell.sim.observing import Observer
from mmcell.sim.path_training import PathLoop
from mmcell.sim.people import Crowd
from mmcell.sim.setup import Setup, coherence_of
from mmcell.sim.sounding import Soundings
from mmcell.sim.tally import Tally
from mmcell.sim.training import FeedbackLoop
from mmcell.sim.uplink import Uplink
from mmcell.station.backlog import Fairness
from mmcell.station.beliefs import AgingBeliefs, Beliefs, ExactBeliefs
from mmcell.station.inbox import Inbox
from mmcell.station.path_beliefs import PathBeliefs
from mmcell.station.path_training import PathInbox, PathTraining
from mmcell.station.prebeamformer import Prebeamformer
from mmcell.station.precoders import on_all_antennas
from mmcell.station.scheduler import AngularScheduler
from mmcell.station.schemes import SCHEMES, coefficients
from mmcell.station.station import Station
from mmcell.units import from_db

FRAMES_PER_NOTICE = 20
HEAP_BYTES = 31 << 20
"""Once a block of this size is freed, glibc keeps smaller ones and stops mapping fresh pages for each large array."""


def simulate(
    setup: Setup, plugins: Plugins, log: RunLog, observer: Observer | None, progress: Callable[[int], object]
) -> None:
    """Run every scheme on the same people and the same fading. `progress` is told the frames done."""
    np.empty(HEAP_BYTES, np.uint8)
    scenario, timing, clock = setup.scenario, setup.timing, Clock()
    world = World(scenario, setup.radio, setup.source.model(scenario))
    cell = _Cell(clock, setup, world, plugins)
    downlinks = [cell.downlink(name, log, observer) for name in scenario.schemes]
    crowd = Crowd(clock, timing, world, scenario.seed, scenario.blockage, scenario.traffic)
    crowd.start(setup.source.walks, scenario.users.height_m, [downlink.queues for downlink in downlinks])

    def notices() -> Process:
        for done in range(0, timing.frames, FRAMES_PER_NOTICE):
            yield clock.at(done * timing.frame, Phase.ACCOUNTS)
            progress(done)

    ends = [clock.process(downlink.frames(clock, timing)) for downlink in downlinks]
    clock.process(notices())
    with threadpool_limits(1):  # the matrices are too small to share
        clock.run(clock.all_of(ends))
    progress(timing.frames)


class _Cell:
    """Makes one cell's parts for each scheme."""

    def __init__(self, clock: Clock, setup: Setup, world: World, plugins: Plugins) -> None:
        self._clock, self._setup, self._world, self._plugins = clock, setup, world, plugins
        self._soundings: dict[object, Soundings] = {}

    def downlink(self, name: str, log: RunLog, observer: Observer | None) -> Downlink:
        clock, setup, plugins = self._clock, self._setup, self._plugins
        own, radio, timing = setup.scenario.alone(name), setup.radio, setup.timing
        scheme, csit = SCHEMES[own.schemes[0]], own.csit
        coherence, hardware = (
            coherence_of(own),
            Hardware(radio.array.size, own.precoder.rf_chains, own.precoder.phase_bits),
        )
        scheduler = AngularScheduler(own.scheduler, hardware.chains, plugins.build(own.scheduler.algorithm, own))
        prebeamformer = Prebeamformer(own.precoder, hardware, scheduler.serves_all)
        frequencies = Frequencies(radio.subbands, analog=not hardware.digital)
        feedback: FeedbackLoop | PathLoop | None = None
        beliefs: Beliefs = AgingBeliefs(frequencies, coherence)
        if scheme.training is not None and csit.feedback == "ideal":
            beliefs = ExactBeliefs(frequencies, coherence, timing.frame_s)
        elif scheme.training is PathTraining:
            beliefs, feedback = self._path_loop(own, prebeamformer, frequencies)
        elif scheme.training is not None:
            new_report = partial(self._report, own)
            beliefs = reported = scheme.beliefs(frequencies, coherence)
            inbox = Inbox(new_report, reported, csit.delay_ms / 1e3)
            air = PilotAir(UserStreams(own.seed, "pilots", own.schemes[0]) if csit.noise else None, radio.uplink_gain)
            training = scheme.training(csit, coherence, timing.frame_s, prebeamformer, inbox)
            feedback = FeedbackLoop(training, air, new_report, Uplink(clock, csit, inbox.receive))
        precoder = plugins.build(own.precoder.method, own)
        precode = scheme.precode if precoder is None else partial(on_all_antennas, precoder=precoder)
        fairness = Fairness(own.scheduler, timing.frame_s)
        station = Station(
            scheme.select, precode, beliefs, scheduler, prebeamformer, fairness, own.link.outage_snr_db, timing.frame_s
        )
        queues = Queues(own.traffic.model == "full-buffer")
        link = NrLink(queues, own.link, own.seed) if own.link.rate == "nr" else Shannon(queues)
        tally = Tally(radio.array, timing.frame_s, from_db(own.link.outage_snr_db))
        accounts = Accounts(name, log, timing, tally, any(isinstance(walk.user, str) for walk in setup.source.walks))
        soundings = self._shared_soundings(own)
        return Downlink(
            self._world,
            soundings,
            feedback,
            station,
            coherence,
            Airtime(radio.bandwidth_hz * timing.frame_s, setup.free_training),
            link,
            queues,
            accounts,
            observer,
            hardware.sounding_symbols,
        )

    def _path_loop(
        self, own: Scenario, prebeamformer: Prebeamformer, frequencies: Frequencies
    ) -> tuple[PathBeliefs, PathLoop]:
        """Pilots that are aimed at paths come with a sounding and beliefs of their own."""
        radio, frame_s, csit = self._setup.radio, self._setup.timing.frame_s, own.csit
        air, model = PathAir(radio, own.covariance, csit.noise, own.seed), PathModel(radio)
        tracker = PathTracker(model, air.carrier_ratio, air.sounding_noise)
        scheme = SCHEMES[own.schemes[0]]
        beliefs = scheme.beliefs(model, tracker, frequencies, frame_s)
        new_report = partial(scheme.report, csit, radio.array)
        inbox = PathInbox(new_report(), beliefs, csit.delay_ms / 1e3)
        training = PathTraining(
            csit, coherence_of(own), frame_s, prebeamformer, inbox, tracker, 1 + own.users.gait_sway
        )
        return beliefs, PathLoop(training, air, new_report, Uplink(self._clock, csit, inbox.receive))

    def _report(self, own: Scenario) -> Report:
        report = SCHEMES[own.schemes[0]].report
        if report is coefficients and own.csit.feedback.startswith(PLUGIN_PREFIX):
            return PluginReport(self._plugins.build(own.csit.feedback, own))
        return report(own.csit, self._setup.radio.array)

    def _shared_soundings(self, own: Scenario) -> Soundings:
        settings, floor_db, similarity = own.covariance, own.precoder.rank_floor_db, own.scheduler.group_similarity
        if (key := (settings.model_dump_json(), floor_db, similarity)) not in self._soundings:
            receiver, name = receiver_of(self._setup.radio, settings, floor_db), settings.estimator
            estimator = ESTIMATORS[name](receiver) if name in ESTIMATORS else self._plugins.build(name, receiver)
            if name != "genie" and not (hasattr(estimator, "observe") and hasattr(estimator, "estimate")):
                raise InputError(
                    f"covariance.estimator = {name!r}: must be a class with `observe` and `estimate` methods"
                )
            learner = Learner(receiver, similarity)
            self._soundings[key] = Soundings(self._clock, self._setup.timing, self._world, receiver, learner)
            self._soundings[key].start(estimator, own.seed)
        return self._soundings[key]
