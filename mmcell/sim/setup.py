"""Everything that is fixed before the first tick: the resolved scenario, the radio and the coherence block."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmcell.channel.antennas import AntennaArray
from mmcell.channel.truth import Channel, Radio
from mmcell.channel.world import World
from mmcell.csi.costs import Blocks, coherence_bandwidth_hz, coherence_time_s
from mmcell.scenario import Scenario
from mmcell.scenario.sections import array_shape
from mmcell.sim.extensions import Plugins
from mmcell.sim.sources import Source, source_of
from mmcell.units import LIGHT_MPS, THERMAL_NOISE_W_PER_HZ, TICKS_PER_S, from_db, ticks

UPLINK_RATIO = 27 / 28
LONGEST_UPDATE_S = 0.005
LONGEST_STEP_M = 0.0075
PROBES = 20
FEWEST_PERIODS = 5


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
        period_ms = self.scenario.channel.update_ms
        auto_s = min(LONGEST_UPDATE_S, LONGEST_STEP_M / max(self.scenario.users.speed_mps, 1e-9))
        return max(ticks(auto_s if period_ms == "auto" else period_ms / 1e3) // self.frame, 1) * self.frame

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
    notes = (*source.warnings, *source.notes, *_too_short(scenario, blocks), *_strains(scenario, first, blocks))
    return Setup(scenario, source, radio, blocks, notes)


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


def _too_short(scenario: Scenario, blocks: Blocks) -> Iterator[str]:
    """Where the run's length biases its summary."""
    warmup_s, window_s = scenario.output.warmup_s or 0.0, scenario.covariance.window_ms / 1e3
    if scenario.covariance.estimator != "genie" and warmup_s < window_s:
        yield (
            f"The warm-up of {warmup_s:g} s ends before the first covariance window does, so the summary counts frames "
            f"in which little or nothing is known. A warm-up of one window needs a run of {4 * window_s:g} s."
        )
    trains = scenario.csit.feedback != "ideal" and scenario.schemes != ("covariance-jsdm",)
    if trains and (periods := (scenario.duration_s - warmup_s) / blocks.period_s) < FEWEST_PERIODS:
        yield (
            f"The summary covers only {periods:.2g} training periods, so it depends on where in a period the run ends: "
            "the rate falls as reports age. Lengthen duration_s."
        )


def _strains(scenario: Scenario, channel: Channel, blocks: Blocks) -> Iterator[str]:
    """Where the scenario strains the model's assumptions."""
    radio, array = channel.radio, channel.radio.array
    if blocks.coherence_s < blocks.frame_s:
        yield (
            f"The coherence time, {blocks.coherence_s * 1e3:.2g} ms, is shorter than a frame. Reports are measured and "
            "used only as frames start; a shorter frame_ms resolves their age."
        )
    if not channel.power.any():
        return
    share = channel.amplitude**2 / np.maximum(channel.power[channel.rays.owner], 1e-300) / np.sum(channel.power > 0)
    far_field_m = array.far_field_wavelengths() * LIGHT_MPS / radio.carrier_hz
    if not radio.spherical and (near := share[channel.rays.range_m < far_field_m].sum()) > 0.25:
        yield (
            f"Waves are taken as plane, but {near:.0%} of the users' power comes from inside the array's far field, "
            f"which starts at {far_field_m:.0f} m. channel.spherical = true shows what that hides."
        )
    squint_bins = max(array.shape) * array.spacing_wavelengths * radio.bandwidth_hz / radio.carrier_hz
    if not radio.squint and squint_bins > 0.4:
        yield (
            f"The band is taken as narrow, but across it a beam turns by up to {squint_bins:.1f} bins. "
            "channel.squint = true shows what that hides."
        )
    uplink = channel.frequencies[:, np.array(array.shape) > 1] * (scenario.covariance.uplink_carrier_ghz or 0.0)
    aliased = share[(np.abs(uplink) > scenario.cell.carrier_ghz / 2).any(axis=1)].sum()
    learned = scenario.covariance.estimator != "genie"
    if learned and aliased > 0.05 and scenario.covariance.uplink_carrier_ghz != scenario.cell.carrier_ghz:
        yield (
            f"{aliased:.0%} of the users' power reaches the uplink through a grating lobe, so it is learned at a wrong "
            "angle and missed on the downlink carrier. See cell.spacing_wavelengths."
        )
    if array.element == "isotropic" and (behind := share[channel.directions[:, 0] < 0].sum()) > 0.1:
        yield (
            f"{behind:.0%} of the users' power leaves behind the array, which isotropic elements do not tell from its "
            'front. See cell.boresight_deg and cell.element = "3gpp".'
        )
