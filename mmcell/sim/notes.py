"""What a user should know of a run. A `Doubt` says by about how much a result is in doubt; the rest are plain notes."""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np
import pandas as pd

from mmcell.channel.layout import Layout
from mmcell.channel.truth import Channel
from mmcell.channel.world import Links
from mmcell.radio.antennas import angles_of
from mmcell.radio.hybrid import Hardware
from mmcell.results.remarks import Doubt
from mmcell.results.tables import number
from mmcell.scenario import Scenario
from mmcell.scenario.document import all_keys
from mmcell.units import LIGHT_MPS, Array

FEWEST_PERIODS = 5
NEGLIGIBLE = 0.02
CLEARLY_ABOVE = 1.05
SQUINT_LOSS_PER_BIN = (0.05, 0.18)
"""Of covariance-JSDM's net rate, measured from 0.5 to 3.7 bins: the first in `munich`, the second in `default`."""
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
    summarised_s = scenario.duration_s - warmup_s
    unlearned = min((window_s - warmup_s) / summarised_s, 1.0)
    if scenario.covariance.estimator != "genie" and unlearned > NEGLIGIBLE:
        yield Doubt(
            f"The rates may be up to {unlearned:.0%} too low: that share of the summary's frames comes before the "
            f"first covariances are learned. A warm-up of one window needs a run of {4 * window_s:g} s."
        )
    stated = scenario.csit.period_ms
    period_s = coherence_s if stated == "coherence" else 0.0 if stated == "auto" else stated / 1e3
    trains = period_s and scenario.csit.feedback != "ideal" and scenario.schemes != ("covariance-jsdm",)
    if trains and (periods := summarised_s / period_s) < FEWEST_PERIODS:
        yield Doubt(
            f"The summary covers only {periods:.2g} training periods, so one report more or less moves the feedback "
            f"by {min(1 / periods, 1):.0%}, and the rate depends on where in a period it ends. Lengthen duration_s."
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
    """Where the scenario strains the model. All cells have the same array and band, so one stands for all."""
    cell = int(np.argmax([len(rows) for rows in links.members]))
    channel, place = links.to_members[cell], f"Cell {cell}: " * (len(links.members) > 1)
    if not channel.power.any():
        return
    share = channel.amplitude**2 / np.maximum(channel.power[channel.rays.owner], 1e-300) / np.sum(channel.power > 0)
    remarks = [*_near_field(channel, share), *_squint(scenario, channel), *_grating_lobes(scenario, channel, share)]
    if channel.radio.array.element == "isotropic":
        remarks += _power_behind(channel, share, is_traced=scenario.channel.model == "trace")
    yield from (type(remark)(place + remark) for remark in remarks)


def _near_field(channel: Channel, share: Array) -> Iterator[str]:
    """From each ray's `share` of all power. At the far field's edge, a wave bends by 1/16 turn across the array."""
    radio, ranges_m = channel.radio, channel.rays.range_m
    far_field_m = radio.array.far_field_wavelengths() * LIGHT_MPS / radio.carrier_hz
    if not radio.spherical and share[ranges_m < far_field_m / 4].sum() > 0.25:
        yield (
            f"Waves are taken as plane, although {share[ranges_m < far_field_m].sum():.0%} of the users' power starts "
            f"out in the array's near field, within {far_field_m:.0f} m. channel.spherical = true curves them. The "
            "estimators then fit the curvature, and in `munich` the net rate moves by about 2%, or 5% under `sample`."
        )


def _squint(scenario: Scenario, channel: Channel) -> Iterator[str]:
    radio, array = channel.radio, channel.radio.array
    bins = max(array.shape) * array.spacing_wavelengths * radio.bandwidth_hz / radio.carrier_hz
    digital = Hardware(array.size, scenario.precoder.rf_chains, scenario.precoder.phase_bits).digital
    if bins <= 0.4 or digital:  # a digital array steers each frequency by itself, and loses under 1%
        return
    turning = f"With precoder.rf_chains or precoder.phase_bits, beams are analog and turn by up to {bins:.1f} bins"
    if radio.squint:
        yield f"{turning} across the band. A digital array would undo that."
    else:
        least, most = (min(loss * bins, 0.9) for loss in SQUINT_LOSS_PER_BIN)
        yield Doubt(
            f"{turning} across the band, which this run leaves out. channel.squint = true models it, and would lower "
            f"the net rate by about {least:.0%} to {most:.0%}."
        )


def _grating_lobes(scenario: Scenario, channel: Channel, share: Array) -> Iterator[str]:
    settings, carrier_ghz = scenario.covariance, scenario.cell.carrier_ghz
    uplink = channel.frequencies[:, np.array(channel.radio.array.shape) > 1] * (settings.uplink_carrier_ghz or 0.0)
    aliased = share[(np.abs(uplink) > carrier_ghz / 2).any(axis=1)].sum()
    if settings.estimator != "genie" and aliased > 0.05 and settings.uplink_carrier_ghz != carrier_ghz:
        yield Doubt(
            f"{aliased:.0%} of the users' power reaches the uplink through a grating lobe, so it is learned at a wrong "
            "angle and missed on the downlink carrier. In `default`, a share of 17% halves the net rate of "
            "covariance-jsdm. See cell.spacing_wavelengths."
        )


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
    fact = (
        f"At the start, {behind:.0%} of the users' power leaves behind the array. Isotropic elements do not tell that "
        'from the front, but a real panel would lose it, as cell.element = "3gpp" shows.'
    )
    if then_behind < behind / 2:
        remark = Doubt if behind > 0.25 else str
        yield remark(f"{fact} With boresight_deg = {np.degrees(best):.0f} it would be {then_behind:.0%}.")
    else:
        yield f"{fact} It leaves to several sides, so turning the array would help little."


def uplink_capacity_mbps(links: Links) -> float:
    """More than any uplink could carry: `Σ_k B log2(1 + SNR_k)`, with the whole array's gain and no interference."""
    total_bps = 0.0
    for channel in links.to_members:
        radio = channel.radio
        total_bps += radio.bandwidth_hz * np.log2(1 + channel.power * radio.array.size * radio.uplink_gain).sum()
    return float(total_bps / 1e6)


def full_uplink(summary: pd.DataFrame, capacity_mbps: float) -> Iterator[str]:
    """The uplink's costs are counted and not enforced, so a run can spend more of it than there is."""
    for row in summary.to_dict("records"):
        scheme, sounding, sent_mbps = row["scheme"], row["sounding_fraction"], row["feedback_mbps"]
        if sounding > 1:
            yield Doubt(
                f"The soundings of {scheme} need {sounding:.0%} of the uplink's symbols, so no real system could "
                "learn its covariances this well. Lower covariance.soundings or covariance.tones, or lengthen "
                "covariance.window_ms."
            )
        elif sent_mbps > (room_mbps := capacity_mbps * (1 - sounding)) > 0:
            yield Doubt(
                f"The feedback of {scheme}, {number(sent_mbps)} Mbit/s, would not fit in the uplink. Even without "
                f"interference, that carries at most {number(room_mbps)} Mbit/s beside the soundings. "
                "csit.uplink_mbps makes the reports share a capacity."
            )


def above_reference(summary: pd.DataFrame, reference: pd.DataFrame) -> Iterator[str]:
    """A fair scheduler maximises the geometric mean, so only that should never gain from knowing less."""
    for own, free in zip(summary.to_dict("records"), reference.to_dict("records"), strict=False):
        if own["net_mbps"] > free["net_mbps"] and own["geomean_mbps"] > CLEARLY_ABOVE * free["geomean_mbps"] > 0:
            net, geomean = (own[figure] / free[figure] - 1 for figure in ("net_mbps", "geomean_mbps"))
            yield Doubt(
                f"{own['scheme']} does better than with free knowledge, by {net:.0%} in net rate and {geomean:.0%} in "
                "geometric mean. Its selection does not make the most of what it knows here, so a comparison with it "
                "is uncertain by about that much. Try more seeds, a longer run or another scheduler.algorithm."
            )
