"""Everything that is fixed before the first tick: the resolved scenario, the radios and the coherence block."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np

from mmcell.channel.attachment import Attachment
from mmcell.channel.devices import Devices
from mmcell.channel.layout import Layout
from mmcell.channel.paths import ChannelModel
from mmcell.channel.site import Site
from mmcell.channel.world import Links, World, check_rays
from mmcell.radio.antennas import AntennaArray
from mmcell.radio.carrier import Radio
from mmcell.radio.coherence import Coherence
from mmcell.radio.duplex import Duplex
from mmcell.radio.layers import Ports
from mmcell.results.remarks import Doubt
from mmcell.scenario import Scenario
from mmcell.scenario.sections import array_shape
from mmcell.sim import limits, notes, warmup
from mmcell.sim.clock import Timing
from mmcell.sim.extensions import Plugins
from mmcell.sim.sources import Source, source_of
from mmcell.units import THERMAL_NOISE_W_PER_HZ, TICKS_PER_S, Array, from_db, ticks, to_db

UPLINK_RATIO = 27 / 28
LONGEST_UPDATE_S = 0.006
LONGEST_STEP_M = 0.0075
USUAL_SOUNDING_S = 0.005
"""Updates in step with the soundings would show each the geometry at its freshest, and so flatter the estimates."""
PROBES = 20


@dataclass(frozen=True)
class Setup:
    scenario: Scenario
    source: Source
    timing: Timing
    facts: dict[str, Any]
    """What the manifest records beside the scenario."""
    free_training: bool = False
    """Training takes no time, for a paired run that shows what it costs."""


def prepare(scenario: Scenario, plugins: Plugins) -> Setup:
    """Read the scenario's files, and fill in every default that depends on them or on other keys."""
    source = source_of(scenario, plugins)
    scenario = source.scenario
    limits.check_settings(scenario)
    speeds = np.array(
        [walk.typical_speed_mps(scenario.duration_s, scenario.users.dwell_speed_mps) for walk in source.walks] or [0.0]
    )
    timing = _timing(scenario, speeds)
    most_users = limits.most_present(source.walks, timing)
    uplink_ghz = scenario.covariance.uplink_carrier_ghz or max(round(scenario.cell.carrier_ghz * UPLINK_RATIO, 9), 0.1)
    derived = {"output.warmup_s": timing.warmup / TICKS_PER_S}
    if scenario.cell.duplex == "fdd":
        derived["covariance.uplink_carrier_ghz"] = uplink_ghz
    scenario = scenario.set({key: attrgetter(key)(scenario) for key in scenario.open_keys()} | derived)
    first = _first_links(scenario, source)
    for channel in first.to_everyone:
        check_rays(channel, scenario.network.detailed(scenario.channel.model), most_users)
    spreads_s = np.concatenate([channel.delay_spreads_s[channel.power > 0] for channel in first.to_members])
    spreads_s = spreads_s if len(spreads_s) else np.zeros(1)
    remarks = [*notes.idle_keys(scenario), *notes.network_doubts(scenario, first)]
    for own in map(scenario.alone, scenario.schemes):
        coherence = coherence_of(own)
        bands, needed = coherence.bands(spreads_s), replace(coherence, fixed_hz=None).bands(spreads_s)
        remarks += [*warmup.too_short(own, _median(coherence.time_s(speeds))), *notes.strains(own, first)]
        remarks += [*notes.too_few_bands(own, bands, needed), *notes.beyond_the_standard(own, radio_of(own), bands)]
    coherence = coherence_of(scenario)
    facts = {
        "coherence_ms": _median(coherence.time_s(speeds)) * 1e3,
        "coherence_mhz": _median(coherence.width_hz(spreads_s)) / 1e6,
        "bands": -int(_median(-coherence.bands(spreads_s))),
        "uplink_capacity_mbps": notes.uplink_capacity_mbps(first),
        "notes": [*map(Doubt, source.warnings), *source.notes, *dict.fromkeys(remarks)],
    }
    return Setup(scenario, source, timing, facts)


def _median(values: Array) -> float:
    """Of an even number, the lower of the middle two: halfway between a walker and a sitter is nobody's value."""
    return float(np.sort(values)[(len(values) - 1) // 2])


def _timing(scenario: Scenario, speeds_mps: Array) -> Timing:
    frame, duration, output = ticks(scenario.frame_ms / 1e3), ticks(scenario.duration_s), scenario.output
    if scenario.channel.update_ms == "auto":
        update = ticks(min(LONGEST_UPDATE_S, LONGEST_STEP_M / max(scenario.users.speed_mps, 1e-9))) // frame
        update -= update * frame == ticks(USUAL_SOUNDING_S)
    else:
        update = ticks(scenario.channel.update_ms / 1e3) // frame
    schemes = map(scenario.alone, scenario.schemes)
    needed_s = max(warmup.needed_s(own, _median(coherence_of(own).time_s(speeds_mps))) for own in schemes)
    start = min(ticks(needed_s if output.warmup_s is None else output.warmup_s), duration // 4)
    frames = max(update, 1), max(ticks(output.interval_ms / 1e3) // frame, 1), start // frame, duration // frame
    return Timing(frame, *(count * frame for count in frames))


def by_cell(scenario: Scenario) -> list[Scenario]:
    """The scenario with each cell's own `[cell]`."""
    return [scenario.model_copy(update={"cell": cell}) for cell in Layout.of(scenario.cell, scenario.network).cells]


def world_of(scenario: Scenario, model: Callable[[Scenario, int], ChannelModel]) -> World:
    """An empty world. `model` makes each site's channel model, as `Source.model` does."""
    network, layout, sites = scenario.network, Layout.of(scenario.cell, scenario.network), {}
    for site in layout.first_cells:
        cells = [own for own, its_site in zip(by_cell(scenario), layout.sites, strict=True) if its_site == site]
        sites[site] = Site(site, model(cells[0], site), [radio_of(own) for own in cells], scenario.channel)
    attachment = Attachment(network.handover_margin_db, network.time_to_trigger_ms / 1e3)
    devices = Devices(scenario.users, float(scenario.channel.xpr_db))
    return World(
        scenario.seed, scenario.users, layout, sites, attachment, devices, network.detailed(scenario.channel.model)
    )


def radio_of(scenario: Scenario) -> Radio:
    cell, bandwidth_hz = scenario.cell, scenario.cell.bandwidth_mhz * 1e6
    tilts = math.radians(cell.boresight_deg), math.radians(cell.downtilt_deg)
    (rows, columns), (down, across) = cell.weighted_shape, cell.weighted_spacings
    subarray = array_shape(cell.antennas)[0] // rows, array_shape(cell.antennas)[1] // columns
    aim = math.radians(cell.subarray_tilt_deg or 0.0)
    array = AntennaArray(rows, columns, across, *tilts, cell.element, down, subarray, aim)
    power_dbm = cell.tx_power_dbm if cell.eirp_dbm is None else cell.eirp_dbm - to_db(array.peak_gain)
    ports = Ports(cell.polarizations, scenario.users.receive_ports, scenario.users.layers)
    snr = from_db(power_dbm - 30 - cell.noise_figure_db) / (THERMAL_NOISE_W_PER_HZ * bandwidth_hz)
    waves = scenario.channel.spherical, scenario.channel.squint
    uplink_gain = from_db(scenario.users.tx_power_dbm - power_dbm)
    return Radio(
        array, cell.carrier_ghz * 1e9, bandwidth_hz, cell.subbands, snr, *waves, uplink_gain, ports, Duplex.of(cell)
    )


def coherence_of(scenario: Scenario) -> Coherence:
    csit, cell = scenario.csit, scenario.cell
    fixed = csit.coherence_ms and csit.coherence_ms / 1e3, csit.coherence_mhz and csit.coherence_mhz * 1e6
    return Coherence(cell.carrier_ghz * 1e9, cell.bandwidth_mhz * 1e6, *fixed, csit.bands or 0)


def _first_links(scenario: Scenario, source: Source) -> Links:
    """The truth at the start or, if nobody has a path then, as soon after as somebody has."""
    for time_s in np.linspace(0, scenario.duration_s, PROBES, endpoint=False).tolist():
        world = world_of(scenario, source.model)
        for walk in source.walks:
            if walk.times_s[0] <= time_s < walk.times_s[-1]:
                *_, leg = (leg for leg in walk.legs(scenario.users.height_m) if leg[0] <= time_s)
                world.move(walk.user, *leg, walk.sway_mps)
        world.update(time_s)
        if any(channel.power.any() for channel in world.links.to_members):
            break
    return world.links
