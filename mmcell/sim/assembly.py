"""One cell's parts for each scheme, each made from its own settings."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mmcell.air.contamination import Combs
from mmcell.air.impairments import Calibration, Impairments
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
from mmcell.radio.signals import Probe
from mmcell.randomness import UserNoise, site_seed
from mmcell.scenario import PLUGIN_PREFIX, Scenario
from mmcell.scenario.sections import Csit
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
from mmcell.units import UserId

LEAST_ROOM = 0.01
"""The share of the uplink that reports get even if the covariances' soundings would fill it."""


class CellMaker:
    """Makes cell `number` for one scheme after another. Schemes with the same settings for it share its soundings."""

    def __init__(self, number: int, clock: Clock, setup: Setup, world: World, plugins: Plugins) -> None:
        self._number, self._clock, self._setup, self._world, self._plugins = number, clock, setup, world, plugins
        self._scenario = by_cell(setup.scenario)[number]
        self._radio, self._seed = radio_of(self._scenario), site_seed(setup.scenario.seed, number)
        self._frame_s = setup.timing.frame_s
        self._soundings: dict[object, tuple[Soundings, Soundings | None]] = {}

    def cell(self, name: str, combs: Combs) -> Cell:
        """`combs` are those that the scheme's soundings share in all cells."""
        own, radio = self._scenario.alone(name), self._radio
        context, impairments = self._context(own), self._impairments("distortion", own.schemes[0])
        station = self._station(own, context)
        bill = Bill(radio.bandwidth_hz * self._frame_s, own.link.overhead, self._setup.free_training)
        uplink_hz = radio.carrier_hz * receiver_of(radio, own.covariance, 0.0).carrier_ratio
        noise, colliders = UserNoise(self._seed, "pilots", own.schemes[0]), partial(self._colliders, combs)
        air = Air(noise, uplink_hz, own.csit.noise, impairments, colliders)
        uplink = Uplink(self._clock, context.csit, radio.duplex, bill, station.receive)
        new_device = partial(Device, partial(self._report, own), radio.ports.layers, context.predicts)
        probing, soundings = Probing(station, air, new_device, uplink, bill), self._shared_soundings(own)
        return Cell(*soundings, probing, station, context.coherence, impairments, context.whole_array_symbols)

    def _impairments(self, *purpose: str) -> Impairments:
        """The purpose keys the noise of distortion, and nothing else."""
        own, shape = self._scenario, (self._radio.ports.polarizations, self._radio.array.size)
        calibration, noise = Calibration(own.hardware, self._seed, shape), UserNoise(self._seed, *purpose)
        return Impairments(own.hardware, own.seed, calibration, noise, 1e3 * own.cell.subcarrier_khz)

    def _colliders(self, combs: Combs, probe: Probe) -> tuple[Channel, list[list[UserId]]]:
        links = self._world.links
        others = tuple(user for user, cell in zip(links.users, links.serving, strict=True) if cell != self._number)
        channel, colliders = links.to_strangers[self._number], combs.colliders(self._number, probe, others)
        return channel, [[user for user in users if user in channel.row_of] for users in colliders]

    def _context(self, own: Scenario) -> Context:
        hardware, roster = Hardware.of(own.cell, own.precoder), Roster()
        prebeamformer = Prebeamformer(own.precoder, hardware, own.scheduler.algorithm == "all")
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
            predicts=own.csit.predictor == "wiener"
            and own.csit.feedback != "ideal"
            and SCHEMES[own.schemes[0]].report is coefficients,
        )
        return replace(context, csit=_on_the_uplink(own, context))

    def _station(self, own: Scenario, context: Context) -> Station:
        prebeamformer, plugin = context.prebeamformer, self._plugins.build(own.scheduler.algorithm, own)
        search = Search(CovarianceBeams(prebeamformer))
        scheduler = AngularScheduler(own.scheduler, prebeamformer.hardware, self._radio.ports, search, plugin)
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
        learns = SCHEMES[own.schemes[0]].learns_covariances
        key = own.covariance.model_dump_json(), own.precoder.rank_floor_db, own.scheduler.group_similarity, learns
        if key not in self._soundings:
            world, number, overhears = self._world, self._number, learns and own.network.coordination == "covariance"
            self._soundings[key] = (
                self._started(own, lambda: world.links.to_members[number]),
                self._started(own, lambda: world.links.to_overheard[number]) if overhears else None,
            )
        return self._soundings[key]

    def _started(self, own: Scenario, channel: Callable[[], Channel]) -> Soundings:
        receiver, name = receiver_of(self._radio, own.covariance, own.precoder.rank_floor_db), own.covariance.estimator
        learner = Learner(receiver, own.scheduler.group_similarity, self._radio.ports)
        soundings = Soundings(
            self._clock, self._setup.timing, channel, receiver, learner, self._impairments("distortion")
        )
        if not SCHEMES[own.schemes[0]].learns_covariances:
            soundings.start_blind()
            return soundings
        estimator = ESTIMATORS[name](receiver) if name in ESTIMATORS else self._plugins.build(name, receiver)
        if name != "genie" and not (hasattr(estimator, "observe") and hasattr(estimator, "estimate")):
            raise InputError(f"covariance.estimator = {name!r}: must be a class with `observe` and `estimate` methods")
        soundings.start(estimator, self._seed)
        return soundings


def _on_the_uplink(own: Scenario, context: Context) -> Csit:
    """`[csit]` as it holds. In TDD, reports have no more than the uplink symbols that the covariances leave.

    Free knowledge neither takes any nor waits.
    """
    csit, covariance, radio = own.csit, own.covariance, context.radio
    if csit.feedback == "ideal":
        return csit.model_copy(update={"uplink_mbps": None, "delay_ms": 0.0})
    if not radio.duplex.is_tdd:
        return csit
    sounds = covariance.estimator != "genie" and SCHEMES[own.schemes[0]].learns_covariances
    by_the_tone = own.users.count * covariance.tones * context.prebeamformer.hardware.sounding_symbols
    each = context.whole_array_symbols or by_the_tone
    symbols_per_s = radio.bandwidth_hz * radio.duplex.uplink_share
    left = max(
        symbols_per_s - sounds * each * covariance.soundings * 1e3 / covariance.window_ms, LEAST_ROOM * symbols_per_s
    )
    return csit.model_copy(update={"uplink_mbps": min(csit.uplink_mbps or math.inf, csit.analog_bits * left / 1e6)})
