"""Everything that is fixed before the first tick: the resolved scenario, the radio and the coherence block."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmcell.channel.truth import Channel
from mmcell.channel.world import World
from mmcell.radio.antennas import AntennaArray
from mmcell.radio.carrier import Radio
from mmcell.radio.coherence import Blocks, coherence_bandwidth_hz, coherence_time_s
from mmcell.scenario import Scenario
from mmcell.scenario.sections import array_shape
from mmcell.sim import notes
from mmcell.sim.extensions import Plugins
from mmcell.sim.sources import Source, source_of
from mmcell.units import THERMAL_NOISE_W_PER_HZ, TICKS_PER_S, from_db, ticks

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
    radio: Radio
    blocks: Blocks
    notes: tuple[str, ...]

    @property
    def frame(self) -> int:
        """In ticks, as `update` and `end` are."""
        return ticks(self.scenario.frame_ms / 1e3)

    @property
    def frames(self) -> int:
        return ticks(self.scenario.duration_s) // self.frame

    @property
    def end(self) -> int:
        return self.frames * self.frame

    @property
    def update(self) -> int:
        """From one geometry update to the next: a whole number of frames."""
        period_ms, frame = self.scenario.channel.update_ms, self.frame
        if period_ms != "auto":
            return max(ticks(period_ms / 1e3) // frame, 1) * frame
        longest = ticks(min(LONGEST_UPDATE_S, LONGEST_STEP_M / max(self.scenario.users.speed_mps, 1e-9))) // frame
        return max(longest - (longest * frame == ticks(USUAL_SOUNDING_S)), 1) * frame

    @property
    def facts(self) -> dict[str, Any]:
        """What the manifest records beside the scenario."""
        return {
            "coherence_ms": self.blocks.coherence_s * 1e3,
            "coherence_mhz": self.blocks.coherence_hz / 1e6,
            "bands": self.blocks.bands,
            "notes": list(self.notes),
        }


def prepare(scenario: Scenario, plugins: Plugins) -> Setup:
    """Read the scenario's files, and fill in every default that depends on them or on other keys."""
    source = source_of(scenario, plugins)
    scenario = source.scenario
    warmup_s = scenario.output.warmup_s
    if warmup_s is None:
        warmup_s = max(0.1, 2 * scenario.covariance.window_ms / 1e3)
    frame = ticks(scenario.frame_ms / 1e3)
    warmup = min(ticks(warmup_s), ticks(scenario.duration_s) // 4) // frame * frame
    uplink_ghz = scenario.covariance.uplink_carrier_ghz or max(round(scenario.cell.carrier_ghz * UPLINK_RATIO, 9), 0.1)
    scenario = scenario.set({"output.warmup_s": warmup / TICKS_PER_S, "covariance.uplink_carrier_ghz": uplink_ghz})
    radio = radio_of(scenario)
    first = _first_channel(scenario, source, radio)
    blocks = blocks_of(scenario, float(np.median(first.delay_spreads_s())) if first.power.any() else 0.0)
    doubts = (*notes.idle_keys(scenario), *notes.too_short(scenario, blocks), *notes.strains(scenario, first, blocks))
    return Setup(scenario, source, radio, blocks, (*source.warnings, *source.notes, *doubts))


def radio_of(scenario: Scenario) -> Radio:
    cell, bandwidth_hz = scenario.cell, scenario.cell.bandwidth_mhz * 1e6
    tilts = math.radians(cell.boresight_deg), math.radians(cell.downtilt_deg)
    array = AntennaArray(*array_shape(cell.antennas), cell.spacing_wavelengths, *tilts, cell.element)
    snr = from_db(cell.tx_power_dbm - 30 - cell.noise_figure_db) / (THERMAL_NOISE_W_PER_HZ * bandwidth_hz)
    waves = scenario.channel.spherical, scenario.channel.squint
    return Radio(array, cell.carrier_ghz * 1e9, bandwidth_hz, cell.subbands, snr, *waves)


def blocks_of(scenario: Scenario, delay_spread_s: float) -> Blocks:
    csit, bandwidth_hz = scenario.csit, scenario.cell.bandwidth_mhz * 1e6
    time_s = coherence_time_s(scenario.users.speed_mps, scenario.cell.carrier_ghz * 1e9)
    time_s = csit.coherence_ms / 1e3 if csit.coherence_ms else time_s
    width_hz = csit.coherence_mhz * 1e6 if csit.coherence_mhz else coherence_bandwidth_hz(delay_spread_s, bandwidth_hz)
    period_s = time_s if csit.period_ms == "coherence" else csit.period_ms / 1e3
    return Blocks(time_s, min(width_hz, bandwidth_hz), bandwidth_hz, scenario.frame_ms / 1e3, period_s)


def _first_channel(scenario: Scenario, source: Source, radio: Radio) -> Channel:
    """The channel at the start or, if nobody has a path then, as soon after as somebody has."""
    model = source.model(scenario)
    for time_s in np.linspace(0, scenario.duration_s, PROBES, endpoint=False).tolist():
        world = World(scenario, radio, model)
        for walk in source.walks:
            if walk.times_s[0] <= time_s < walk.times_s[-1]:
                *_, leg = (leg for leg in walk.legs(scenario.users.height_m) if leg[0] <= time_s)
                world.move(walk.user, *leg, walk.sway_mps)
        world.update(time_s)
        if world.channel.power.any():
            break
    return world.channel
