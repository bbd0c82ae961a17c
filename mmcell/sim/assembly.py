"""One cell's parts for each scheme, each made from its own settings."""

import math
from collections.abc import Callable
from functools import partial

from mmcell.air.probes import Air
from mmcell.channel.truth import Channel
from mmcell.channel.world import World
from mmcell.errors import InputError
from mmcell.feedback.devices import Device
from mmcell.feedback.plugin import PluginReport
from mmcell.feedback.reports import Report
from mmcell.learning.learner import ESTIMATORS, Learner, receiver_of
from mmcell.link.nr import BACK_OFF
from mmcell.radio.hybrid import Hardware
from mmcell.radio.nr_tables import GAP, MCS_TABLES
from mmcell.radio.roster import Roster
from mmcell.randomness import UserNoise, site_seed
from mmcell.scenario import PLUGIN_PREFIX, Scenario
from mmcell.scenario.variants import MOST_BANDS
from mmcell.sim.bill import Bill
from mmcell.sim.cell import Cell
from mmcell.sim.clock import Clock
from mmcell.sim.extensions import Plugins
from mmcell.sim.probing import Probing
from mmcell.sim.setup import Setup, by_cell, coherence_of, radio_of
from mmcell.sim.sounding import Soundings
from mmcell.sim.uplink import Uplink
from mmcell.station.csi.inbox import Inbox
from mmcell.station.csi.plans import Context
from mmcell.station.precoding.prebeamformer import Prebeamformer
from mmcell.station.precoding.precoders import CovarianceBeams
from mmcell.station.scheduling.algorithms import AngularScheduler
from mmcell.station.scheduling.search import Search
from mmcell.station.scheduling.worth import LinkModel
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
        own, radio = self._scenario.alone(name), self._radio
        station = self._station(own)
        bill = Bill(radio.bandwidth_hz * self._frame_s, own.link.overhead, self._setup.free_training)
        uplink_hz = radio.carrier_hz * receiver_of(radio, own.covariance, 0.0).carrier_ratio
        air = Air(UserNoise(self._seed, "pilots", own.schemes[0]), uplink_hz, own.csit.noise)
        uplink = Uplink(self._clock, own.csit, bill, station.receive)
        probing = Probing(station, air, partial(Device, partial(self._report, own), radio.ports.layers), uplink, bill)
        return Cell(*self._shared_soundings(own), probing, station, coherence_of(own))

    def _station(self, own: Scenario) -> Station:
        hardware, roster = Hardware.of(own.cell, own.precoder), Roster()
        prebeamformer = Prebeamformer(own.precoder, hardware, own.scheduler.algorithm == "all")
        search = Search(CovarianceBeams(prebeamformer))
        plugin = self._plugins.build(own.scheduler.algorithm, own)
        scheduler = AngularScheduler(own.scheduler, hardware, self._radio.ports, search, plugin)
        context = Context(
            csit=own.csit,
            sounding=own.covariance,
            radio=self._radio,
            coherence=coherence_of(own),
            frame_s=self._frame_s,
            top_speed_ratio=1 + own.users.gait_sway,
            seed=self._seed,
            prebeamformer=prebeamformer,
            inbox=Inbox(partial(self._report, own), own.csit.delay_ms / 1e3, roster),
            roster=roster,
            as_reported=own.csit.bands is not None and own.schemes[0] in MOST_BANDS,
        )
        scheme, precoder = SCHEMES[own.schemes[0]].under(own.csit), self._plugins.build(own.precoder.method, own)
        link = LinkModel(own.link.outage_snr_db)
        if own.link.rate == "nr":
            link = link._replace(gap=GAP * BACK_OFF, most_bits=math.prod(MCS_TABLES[own.link.mcs_table][-1]))
        return Station(scheme, context, scheduler, precoder, link)

    def _report(self, own: Scenario) -> Report:
        report = SCHEMES[own.schemes[0]].report
        assert report is not None
        if report is coefficients and own.csit.feedback.startswith(PLUGIN_PREFIX):
            return PluginReport(partial(self._plugins.build, own.csit.feedback, own), self._plugins.note)
        return report(own.csit, self._radio)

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
        learner = Learner(receiver, own.scheduler.group_similarity, self._radio.ports)
        soundings = Soundings(self._clock, self._setup.timing, channel, receiver, learner)
        soundings.start(estimator, self._seed)
        return soundings
