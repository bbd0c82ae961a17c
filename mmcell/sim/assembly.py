"""One cell's parts for each scheme, each made from its own settings."""

from collections.abc import Callable
from functools import partial

from mmcell.air.paths import PathAir
from mmcell.air.pilots import PilotAir
from mmcell.air.sounding import receiver_of
from mmcell.channel.truth import Channel
from mmcell.channel.world import World
from mmcell.errors import InputError
from mmcell.feedback.plugin import PluginReport
from mmcell.feedback.reports import Report
from mmcell.learning.learner import ESTIMATORS, Learner
from mmcell.learning.path_tracking import PathTracker
from mmcell.radio.carrier import Frequencies
from mmcell.radio.coherence import Airtime
from mmcell.radio.hybrid import Hardware
from mmcell.radio.signatures import PathModel
from mmcell.randomness import UserNoise, site_seed
from mmcell.scenario import PLUGIN_PREFIX, Scenario
from mmcell.sim.cell import Cell
from mmcell.sim.clock import Clock
from mmcell.sim.extensions import Plugins
from mmcell.sim.path_training import PathLoop
from mmcell.sim.setup import Setup, by_cell, coherence_of, radio_of
from mmcell.sim.sounding import Soundings
from mmcell.sim.training import FeedbackLoop
from mmcell.sim.uplink import Uplink
from mmcell.station.backlog import Fairness
from mmcell.station.beliefs import AgingBeliefs, Beliefs
from mmcell.station.exact import ExactBeliefs
from mmcell.station.inbox import Inbox
from mmcell.station.path_beliefs import PathBeliefs
from mmcell.station.path_training import PathInbox, PathTraining
from mmcell.station.prebeamformer import Prebeamformer
from mmcell.station.precoders import on_all_antennas
from mmcell.station.scheduler import AngularScheduler
from mmcell.station.schemes import SCHEMES, coefficients
from mmcell.station.station import Station


class CellMaker:
    """Makes cell `number` for one scheme after another. Schemes with the same settings for it share its soundings."""

    def __init__(self, number: int, clock: Clock, setup: Setup, world: World, plugins: Plugins) -> None:
        self._number, self._clock, self._setup, self._world, self._plugins = number, clock, setup, world, plugins
        self._scenario = by_cell(setup.scenario)[number]
        self._radio, self._seed = radio_of(self._scenario), site_seed(setup.scenario.seed, number)
        self._frame_s = setup.timing.frame_s
        self._soundings: dict[object, tuple[Soundings, Soundings | None]] = {}

    def cell(self, name: str) -> Cell:
        own, plugins, frame_s = self._scenario.alone(name), self._plugins, self._frame_s
        scheme = SCHEMES[own.schemes[0]]
        hardware = Hardware(self._radio.array.size, own.precoder.rf_chains, own.precoder.phase_bits)
        scheduler = AngularScheduler(own.scheduler, hardware.chains, plugins.build(own.scheduler.algorithm, own))
        prebeamformer = Prebeamformer(own.precoder, hardware, scheduler.serves_all)
        beliefs, feedback = self._csit(own, prebeamformer)
        precoder = plugins.build(own.precoder.method, own)
        precode = scheme.precode if precoder is None else partial(on_all_antennas, precoder=precoder)
        fairness = Fairness(own.scheduler, frame_s)
        station = Station(
            scheme.select, precode, beliefs, scheduler, prebeamformer, fairness, own.link.outage_snr_db, frame_s
        )
        airtime = Airtime(self._radio.bandwidth_hz * frame_s, self._setup.free_training)
        return Cell(*self._shared_soundings(own), feedback, station, coherence_of(own), airtime)

    def _csit(self, own: Scenario, prebeamformer: Prebeamformer) -> tuple[Beliefs, FeedbackLoop | PathLoop | None]:
        """The station's beliefs, and the loop of pilots and reports that feeds them."""
        scheme, csit, coherence = SCHEMES[own.schemes[0]], own.csit, coherence_of(own)
        frequencies = Frequencies(self._radio.subbands, analog=not prebeamformer.hardware.digital)
        if scheme.training is None:
            return AgingBeliefs(frequencies, coherence), None
        if csit.feedback == "ideal":
            return ExactBeliefs(frequencies, coherence, self._frame_s), None
        if scheme.training is PathTraining:
            return self._path_loop(own, prebeamformer, frequencies)
        new_report, beliefs = partial(self._report, own), scheme.beliefs(frequencies, coherence)
        inbox = Inbox(new_report, beliefs, csit.delay_ms / 1e3)
        noise = UserNoise(self._seed, "pilots", own.schemes[0]) if csit.noise else None
        air = PilotAir(noise, self._radio.uplink_gain)
        training = scheme.training(csit, coherence, self._frame_s, prebeamformer, inbox)
        return beliefs, FeedbackLoop(training, air, new_report, Uplink(self._clock, csit, inbox.receive))

    def _path_loop(
        self, own: Scenario, prebeamformer: Prebeamformer, frequencies: Frequencies
    ) -> tuple[PathBeliefs, PathLoop]:
        """Pilots that are aimed at paths come with a sounding and beliefs of their own."""
        radio, frame_s, csit = self._radio, self._frame_s, own.csit
        air, model = PathAir(radio, own.covariance, csit.noise, self._seed), PathModel(radio)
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
            return PluginReport(self._plugins.build(own.csit.feedback, own), self._plugins.note)
        return report(own.csit, self._radio.array)

    def _shared_soundings(self, own: Scenario) -> tuple[Soundings, Soundings | None]:
        """Those of the cell's own users and, with coordination, those that it overhears."""
        key = own.covariance.model_dump_json(), own.precoder.rank_floor_db, own.scheduler.group_similarity
        if key not in self._soundings:
            world, number, overhears = self._world, self._number, own.network.coordination == "covariance"
            self._soundings[key] = (
                self._started(own, lambda: world.links.to_members[number]),
                self._started(own, lambda: world.links.to_overheard[number]) if overhears else None,
            )
        return self._soundings[key]

    def _started(self, own: Scenario, channel: Callable[[], Channel]) -> Soundings:
        receiver, name = receiver_of(self._radio, own.covariance, own.precoder.rank_floor_db), own.covariance.estimator
        estimator = ESTIMATORS[name](receiver) if name in ESTIMATORS else self._plugins.build(name, receiver)
        if name != "genie" and not (hasattr(estimator, "observe") and hasattr(estimator, "estimate")):
            raise InputError(f"covariance.estimator = {name!r}: must be a class with `observe` and `estimate` methods")
        learner = Learner(receiver, own.scheduler.group_similarity)
        soundings = Soundings(self._clock, self._setup.timing, channel, receiver, learner)
        soundings.start(estimator, self._seed)
        return soundings
