"""The plan of TDD: users sound the uplink, and the station hears the channel that its downlink will have."""

from collections.abc import Iterator

import numpy as np

from mmcell.jsdm.factors import energy, projected
from mmcell.radio.signals import Probe, Request
from mmcell.station.csi.periods import UPLINK_LOAD, Periods
from mmcell.station.csi.plans import Context, Plan
from mmcell.station.csi.timetable import Timetable
from mmcell.station.scheduling.backlog import Backlog
from mmcell.units import TICKS_PER_S, Array, ticks

TONES_PER_BAND = 2
"""More than a report could afford, so that less is lost between them."""


class SoundingPlan(Plan):
    """Each port of a device sends a comb of tones over the band.

    A digital array hears all its antennas at once, so a sounding costs just those tones. An array with few chains hears
    an OFDM symbol through one setting of its analog beams. With `on_beams`, that is a group's beams, and its members
    share the symbol. Otherwise everyone repeats the sounding until all antennas have been heard.
    """

    def __init__(self, context: Context, on_beams: bool, may_stop: bool = False) -> None:
        self.beliefs = beliefs = context.beliefs_from_bands()
        self._context, self._hardware = context, context.prebeamformer.hardware
        self._on_beams = on_beams and self._hardware.has_few_chains
        self._timetable = Timetable(context.frame_s, context.roster)
        self._periods = Periods(context, beliefs.unknown_by_age, jointly=not on_beams, may_stop=may_stop)
        assert context.csit.uplink_mbps is not None
        self._symbols_per_s = UPLINK_LOAD * context.csit.uplink_mbps * 1e6 / context.csit.analog_bits
        self._full_until_s = 0.0

    def probes(self, backlog: Backlog) -> Iterator[Probe]:
        """Those who are due sound in the next uplink symbols, unless earlier soundings still fill them."""
        context, knowledge = self._context, backlog.knowledge
        if not len(backlog.rows) or self._full_until_s > backlog.time_s + context.frame_s / 2:
            return
        bands = TONES_PER_BAND * context.coherence.tones(knowledge.delay_spreads_s)
        tones, audiences = bands * knowledge.ports.receive, self._audiences(backlog)
        bits = context.csit.analog_bits * self._symbols(backlog, backlog.rows, audiences, tones)
        periods_s = self._periods.of(backlog, audiences, tones, pilots_weigh=False, bits=bits)
        if (due := self._timetable.due(backlog.time_s, backlog.rows, audiences, periods_s)) is None:
            return
        time_s = context.radio.duplex.next_uplink(ticks(backlog.time_s)) / TICKS_PER_S
        requests = [self._request(backlog, row, time_s, int(bands[row])) for row in due.rows.tolist()]
        symbols = float(self._symbols(backlog, due.rows, audiences, tones).sum())
        lasts_s = symbols / self._symbols_per_s
        self._full_until_s = max(self._full_until_s, backlog.time_s) + lasts_s
        noise, overflow_s = np.array([it.noise[0] for it in requests]), max(lasts_s - context.frame_s, 0.0)
        yield Probe("uplink", time_s, due.rows, requests, noise, symbols=symbols, overflow_s=overflow_s)

    def _audiences(self, backlog: Backlog) -> Array:
        """Those who are heard through the same analog beams."""
        group = backlog.knowledge.group
        return group if self._on_beams else np.arange(len(group)) * (not self._hardware.has_few_chains)

    def _symbols(self, backlog: Backlog, rows: Array, audiences: Array, tones: Array) -> Array:
        """Each known user's share of the uplink's symbols, if those of `rows` sound together."""
        knowledge, whole = backlog.knowledge, self._context.setting_symbols
        own = tones * np.isin(np.arange(len(tones)), rows)
        if not whole:
            return own.astype(float)
        settings: Array | int = self._hardware.sounding_symbols
        if self._on_beams:  # a subarray makes only part of a beam, so subarrays hear one beam at a time
            dims = self._context.prebeamformer.dims(knowledge)[knowledge.factor_of_group[knowledge.group]]
            settings = 1 if self._hardware.subarrays is None else dims
        together = np.bincount(audiences, own)[audiences]
        return settings * np.ceil(together / whole) * whole * own / np.maximum(together, 1)

    def _request(self, backlog: Backlog, row: int, time_s: float, bands: int) -> Request:
        """A device's power goes into its tones alone. The station hears them in noise, whatever the device's floor."""
        context, knowledge = self._context, backlog.knowledge
        radio, modes = context.radio, knowledge.covariances.factors[row]
        beams, power = None, np.full(radio.array.size, knowledge.snr[row] / radio.array.size)
        if self._on_beams:
            groups = context.prebeamformer.all_groups(knowledge, list(backlog.by_group))
            beams = groups.training_beams[groups.groups.index(knowledge.group[row])]
            beams = beams[beams.any(axis=1)]
            power = energy(projected(beams, modes))
        share = bands * radio.ports.receive / (radio.bandwidth_hz * radio.duplex.symbol_s)
        noise = np.full(len(power), context.csit.noise * share / radio.uplink_gain / knowledge.floor_of(row))
        user, spread_s = knowledge.covariances.users[row], knowledge.delay_spreads_s[row]
        return Request(user, time_s, bands, beams, power + noise, noise, spread_s, grid=context.coherence.grid)
