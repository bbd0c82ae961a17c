"""What a user should know before trusting a run's numbers."""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from mmcell.channel.layout import Layout
from mmcell.channel.truth import Channel
from mmcell.channel.world import Links
from mmcell.radio.antennas import angles_of
from mmcell.radio.hybrid import Hardware
from mmcell.scenario import Scenario
from mmcell.scenario.document import all_keys
from mmcell.units import LIGHT_MPS, Array

FEWEST_PERIODS = 5
FILE_KEYS = ("channel.transmitter", "channel.file_power_dbm", "channel.grid")
GEOMETRIC_KEYS = ("channel.rays_per_cluster", "channel.common_share", "channel.landmarks", "channel.rician_k_db")
INDOOR_KEYS = ("channel.indoor_share", "channel.high_loss_share")
HEXAGONAL_KEYS = ("network.rings", "network.isd_m")
IDLE_KEYS = {
    ("traffic.model", "full-buffer"): ("traffic.",),
    ("link.rate", "shannon"): ("link.mcs_table", "link.target_bler", "link.harq_"),
    ("csit.feedback", "ideal"): ("csit.uplink_mbps", "csit.bits", "csit.delay_ms"),
    ("network.layout", "single"): (*HEXAGONAL_KEYS, "network.coordination", "network.handover_", "network.time_to_"),
    ("network.layout", "sites"): HEXAGONAL_KEYS,
    ("network.layout", "hexagonal"): ("cell.sector_deg",),
    ("users.file", None): ("users.start_s",),
    ("channel.model", "geometric"): (*FILE_KEYS, *INDOOR_KEYS),
    ("channel.model", "umi"): (*FILE_KEYS, *GEOMETRIC_KEYS),
    ("channel.model", "uma"): (*FILE_KEYS, *GEOMETRIC_KEYS),
    ("channel.model", "clusters"): INDOOR_KEYS,
    ("channel.model", "trace"): INDOOR_KEYS,
}
"""A key's value, and the beginnings of the keys that it leaves without effect."""


def idle_keys(scenario: Scenario) -> Iterator[str]:
    """Keys that were changed in vain."""
    schemes = [scenario.alone(name) for name in scenario.schemes]
    for (switch, value), beginnings in IDLE_KEYS.items():
        if all(attrgetter(switch)(own) == value for own in schemes):
            for name, key in all_keys().items():
                if name.startswith(beginnings) and any(attrgetter(name)(own) != key.default for own in schemes):
                    yield f"{name} has no effect while {switch} is {value or 'absent'}."
    for name in sorted(scenario.variants.keys() - scenario.schemes):
        yield f"variants.{name} does not run, since `schemes` does not list it."


def too_short(scenario: Scenario, coherence_s: float) -> Iterator[str]:
    """Where the run's length biases its summary."""
    warmup_s, window_s = scenario.output.warmup_s or 0.0, scenario.covariance.window_ms / 1e3
    if scenario.covariance.estimator != "genie" and warmup_s < window_s:
        yield (
            f"The warm-up of {warmup_s:g} s ends before the first covariance window does, so the summary counts frames "
            f"in which little or nothing is known. A warm-up of one window needs a run of {4 * window_s:g} s."
        )
    stated = scenario.csit.period_ms
    period_s = coherence_s if stated == "coherence" else 0.0 if stated == "auto" else stated / 1e3
    trains = period_s and scenario.csit.feedback != "ideal" and scenario.schemes != ("covariance-jsdm",)
    if trains and (periods := (scenario.duration_s - warmup_s) / period_s) < FEWEST_PERIODS:
        yield (
            f"The summary covers only {periods:.2g} training periods, so it depends on where in a period the run ends: "
            "the rate falls as reports age. Lengthen duration_s."
        )


def network_doubts(scenario: Scenario, links: Links) -> Iterator[str]:
    """Cells that will hardly get a user."""
    sites = Layout.of(scenario.cell, scenario.network).sites
    if len(set(sites)) < len(sites) and scenario.cell.element == "isotropic":
        yield (
            "Cells that stand at one place and have isotropic elements are received equally well, so the first gets "
            'all their users. cell.element = "3gpp" gives each a sector.'
        )
    empty = [str(cell) for cell, rows in enumerate(links.members) if not len(rows)]
    if empty and links.users and scenario.network.layout == "sites":
        note = f"At the start, no user is in cell {', '.join(empty)}. A cell without users sends nothing."
        if scenario.channel.model != "trace" and scenario.users.mobility == "nomadic":
            note += " Users walk in the sector of [cell]; cell.radius_m and cell.sector_deg widen it."
        yield note


def strains_in_fullest_cell(scenario: Scenario, links: Links) -> Iterator[str]:
    """All cells have the same array and band, so one stands for all."""
    cell = int(np.argmax([len(rows) for rows in links.members]))
    for note in strains(scenario, links.to_members[cell]):
        yield note if len(links.members) == 1 else f"Cell {cell}: {note}"


def strains(scenario: Scenario, channel: Channel) -> Iterator[str]:
    """Where the scenario strains the model's assumptions."""
    radio, array = channel.radio, channel.radio.array
    if not channel.power.any():
        return
    share = channel.amplitude**2 / np.maximum(channel.power[channel.rays.owner], 1e-300) / np.sum(channel.power > 0)
    far_field_m = array.far_field_wavelengths() * LIGHT_MPS / radio.carrier_hz
    if not radio.spherical and (near := share[channel.rays.range_m < far_field_m].sum()) > 0.25:
        yield (
            f"Waves are taken as plane, but {near:.0%} of the users' power comes from the array's near field, "
            f"within {far_field_m:.0f} m. channel.spherical = true shows what that hides."
        )
    squint_bins = max(array.shape) * array.spacing_wavelengths * radio.bandwidth_hz / radio.carrier_hz
    if not radio.squint and squint_bins > 0.4:
        yield (
            f"The band is taken as narrow, but across it a beam turns by up to {squint_bins:.1f} bins. "
            "A digital array undoes nearly all of that, and an analog stage cannot. channel.squint = true models both."
        )
    hardware = Hardware(array.size, scenario.precoder.rf_chains, scenario.precoder.phase_bits)
    if radio.squint and squint_bins > 0.4 and not hardware.digital:
        yield (
            f"With precoder.rf_chains or precoder.phase_bits, beams are analog and turn by up to {squint_bins:.1f} "
            "bins across the band. A digital array would undo that."
        )
    uplink = channel.frequencies[:, np.array(array.shape) > 1] * (scenario.covariance.uplink_carrier_ghz or 0.0)
    aliased = share[(np.abs(uplink) > scenario.cell.carrier_ghz / 2).any(axis=1)].sum()
    learned = scenario.covariance.estimator != "genie"
    if learned and aliased > 0.05 and scenario.covariance.uplink_carrier_ghz != scenario.cell.carrier_ghz:
        yield (
            f"{aliased:.0%} of the users' power reaches the uplink through a grating lobe, so it is learned at a wrong "
            "angle and missed on the downlink carrier. See cell.spacing_wavelengths."
        )
    if array.element == "isotropic":
        yield from _power_behind(channel, share, is_traced=scenario.channel.model == "trace")


def _power_behind(channel: Channel, share: Array, is_traced: bool) -> Iterator[str]:
    """From each ray's `share` of all power. The boresight is blamed only if another would be much better."""
    backwards, rays = channel.directions[:, 0] < 0, channel.rays
    if not is_traced:
        # A model draws walls on every side, so a user in front may well be reached by way of one behind.
        offsets = channel.people.positions_m - channel.people.station_m
        in_front = channel.radio.array.directions(*angles_of(offsets))[:, 0] > 0
        backwards = backwards & ~in_front[rays.owner]
    if (behind := share[backwards].sum()) <= 0.1:
        return
    best = np.angle(np.sum(share * np.exp(1j * rays.aod_az)))
    then_behind = share[np.cos(rays.aod_az - best) < 0].sum()
    advice = "It leaves to several sides, so turning the array would help little."
    if then_behind < behind / 2:
        advice = f"With cell.boresight_deg = {np.degrees(best):.0f} it would be {then_behind:.0%}."
    yield (
        f"At the start, {behind:.0%} of the users' power leaves behind the array, which isotropic elements do not tell "
        f'from its front. {advice} cell.element = "3gpp" gives the array a back.'
    )
