"""What a user should know of a run. A `Doubt` says by about how much a result is in doubt; the rest are plain notes."""

from collections import defaultdict
from collections.abc import Iterator
from operator import attrgetter

import numpy as np
import pandas as pd

from mmcell.channel.layout import Layout
from mmcell.channel.truth import Channel
from mmcell.channel.world import Links
from mmcell.feedback import type2_r16, type2_r18
from mmcell.radio.antennas import angles_of
from mmcell.radio.carrier import Radio
from mmcell.radio.hybrid import Hardware
from mmcell.results.remarks import Doubt
from mmcell.results.tables import number
from mmcell.scenario import Scenario
from mmcell.scenario.document import all_keys
from mmcell.scenario.sections import STANDARD_MODELS
from mmcell.scenario.variants import MOST_BANDS
from mmcell.station.schemes import SCHEMES, coefficients
from mmcell.units import LIGHT_MPS, Array

BY_BAND = ("jsdm", "adaptive", "full-csit", "type2", "type2-r16", "type2-r18", "type1")
"""The schemes whose pilots and reports come once in each coherence band."""
STANDARD_ARRAYS = {(2, 1), (2, 2), (4, 1), (3, 2), (6, 1), (4, 2), (8, 1), (4, 3), (6, 2), (12, 1)}
STANDARD_ARRAYS |= {(4, 4), (8, 2), (16, 1)}
STANDARD_ARRAYS |= {(8, 3), (6, 4), (16, 2), (8, 4), (16, 4), (8, 8)}
"""`(N1, N2)` of the codebooks. Release 19 added the last line."""
TOO_FEW_BANDS, MANY_USERS = 1.5, 0.1
MOSTLY_EMPTY, MOSTLY_BUSY = 1 / 3, 0.5
FRAME_OF_A_DELAY = 0.1
CLEARLY_ABOVE = 1.05
SQUINT_LOSS_PER_BIN = (0.05, 0.18)
"""Of covariance-JSDM's net rate, measured from 0.5 to 3.7 bins: the first in `munich`, the second in `default`."""
FILE_KEYS = ("channel.transmitter", "channel.file_power_dbm", "channel.grid")
GEOMETRIC_KEYS = ("channel.rays_per_cluster", "channel.common_share", "channel.landmarks", "channel.rician_k_db")
INDOOR_KEYS = ("channel.indoor_share", "channel.high_loss_share", "channel.car_share", "users.car_speed_mps")
HEXAGONAL_KEYS = ("network.rings", "network.isd_m")
IDLE_KEYS = {
    ("traffic.model", "full-buffer"): ("traffic.",),
    ("link.rate", "shannon"): ("link.mcs_table", "link.target_bler", "link.harq_"),
    ("csit.feedback", "ideal"): ("csit.uplink_mbps", "csit.bits", "csit.delay_ms", "csit.bands", "csit.predictor"),
    ("csit.feedback", "sounding"): ("csit.pilots",),
    ("network.layout", "single"): (*HEXAGONAL_KEYS, "network.coordination", "network.handover_", "network.time_to_"),
    ("network.layout", "sites"): HEXAGONAL_KEYS,
    ("network.layout", "hexagonal"): ("cell.sector_deg",),
    ("network.layout", "indoor"): (*HEXAGONAL_KEYS, "cell.sector_deg", "cell.radius_m"),
    ("cell.duplex", "fdd"): ("cell.tdd_",),
    ("users.file", None): ("users.start_s",),
    ("channel.model", "geometric"): (*FILE_KEYS, *INDOOR_KEYS, "network.detailed_cells"),
    ("channel.model", "umi"): (*FILE_KEYS, *GEOMETRIC_KEYS),
    ("channel.model", "uma"): (*FILE_KEYS, *GEOMETRIC_KEYS),
    ("channel.model", "inh"): (*FILE_KEYS, *GEOMETRIC_KEYS, *INDOOR_KEYS),
    ("channel.model", "clusters"): INDOOR_KEYS,
    ("channel.model", "trace"): (*INDOOR_KEYS, "network.detailed_cells"),
}
"""A key's value, and the beginnings of the keys that it leaves without effect."""


def idle_keys(scenario: Scenario) -> Iterator[str]:
    """Keys that were changed in vain."""
    schemes, defaults = [scenario.alone(name) for name in scenario.schemes], Scenario()
    for (switch, value), beginnings in IDLE_KEYS.items():
        if all(attrgetter(switch)(own) == value for own in schemes):
            for name in [name for name in all_keys() if name.startswith(beginnings)]:
                if any(attrgetter(name)(own) != attrgetter(name)(defaults) for own in schemes):
                    yield f"{name} has no effect while {switch} is {value or 'absent'}."
    if scenario.channel.xpr_db != defaults.channel.xpr_db:
        if scenario.cell.polarizations == scenario.users.polarizations == 1:
            yield "channel.xpr_db has no effect while cell.polarizations and users.polarizations are 1."
        elif scenario.channel.model in STANDARD_MODELS:
            yield f"channel.xpr_db has no effect while channel.model is {scenario.channel.model}, which has its own."
    for own in schemes:
        scheme = SCHEMES[own.schemes[0]]
        if scheme.learns_covariances and scheme.report not in (None, coefficients):
            for name, value in (("csit.feedback", "sounding"), ("csit.predictor", "wiener")):
                if attrgetter(name)(own) == value:
                    yield f'{name} = "{value}" has no effect on {own.schemes[0]}, which keeps its own reports.'
    for name in sorted(scenario.variants.keys() - scenario.schemes):
        yield f"variants.{name} does not run, since `schemes` does not list it."


def too_few_bands(scenario: Scenario, bands: Array, needed: Array) -> Iterator[str]:
    """From each user's coherence bands, and those that its delay spread needs."""
    short = needed > TOO_FEW_BANDS * bands
    if short.mean() >= MANY_USERS and scenario.schemes[0] in BY_BAND and scenario.csit.feedback != "ideal":
        yield Doubt(
            f"csit.coherence_mhz = {scenario.csit.coherence_mhz:g} makes {bands[0]} bands, but the delay spreads of "
            f"{short.sum()} of {len(short)} users need more: up to {needed.max()}. Their reports miss what lies "
            "between the bands. In `umi` and `munich`, 13 bands lower the SGCS from 0.98 to about 0.8."
        )


def beyond_the_standard(scenario: Scenario, radio: Radio, bands: Array) -> Iterator[str]:
    """Settings of a codebook that TS 38.214 does not have. `bands` are each user's."""
    scheme, csit, found = scenario.schemes[0], scenario.csit, []
    if scheme == "type2" and csit.type2_beams not in (2, 3, 4):
        found.append(f"csit.type2_beams = {csit.type2_beams}: it has 2, 3 or 4 beams")
    if scheme == "type2-r18" and csit.type2_time_units not in (None, 1, 2, 4, 8):
        found.append(f"csit.type2_time_units = {csit.type2_time_units}: it has 1, 2, 4 or 8 units")
    if (release := {"type2-r16": type2_r16, "type2-r18": type2_r18}.get(scheme)) is not None:
        number, most_bands = (
            csit.type2_combination or release.default_combination(radio, csit.bands),
            csit.bands or bands.max(),
        )
        beams, positions = release.COMBINATIONS[number].beams, radio.array.size
        if (beams == 6 and (most_bands > 19 or positions < 16)) or (csit.bands and beams > positions):
            found.append(
                f"csit.type2_combination = {number} for {most_bands} bands and {positions} antennas: 4 beams need "
                "at least 4 antennas of each polarisation, and 6 beams need 16, and at most 19 bands"
            )
    if csit.bands and scheme in MOST_BANDS and radio.ports.polarizations == 1:
        found.append("cell.polarizations = 1: its codebooks are for two")
    elif csit.bands and scheme in MOST_BANDS and scheme != "type2-r17":
        sides = max(radio.array.shape), min(radio.array.shape)
        if sides not in STANDARD_ARRAYS and (sides, scheme) != ((1, 1), "type1"):
            found.append(f"array of {sides[0]} × {sides[1]} positions; see cell.antennas and cell.ports")
    if csit.feedback != "ideal":
        yield from (f"For {scheme}, the standard has no {it}. Do not quote this result as 3GPP's." for it in found)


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


def strains(scenario: Scenario, links: Links) -> Iterator[str]:
    """Where the scenario strains the model. Of the cells with the same strain, one is described and the rest named."""
    found: dict[tuple[int, type], dict[int, str]] = defaultdict(dict)
    for cell, channel in enumerate(links.to_members):
        if channel.power.any():
            share = channel.amplitude**2 / np.maximum(channel.power[channel.rays.owner], 1e-300)
            share /= np.sum(channel.power > 0)
            for kind, check in enumerate((_near_field, _grating_lobes, _power_behind)):
                for remark in check(scenario, channel, share):
                    found[kind, type(remark)][cell] = remark
    for remarks in found.values():
        fullest = max(remarks, key=lambda cell: len(links.members[cell]))
        others = ", ".join(str(cell) for cell in remarks if cell != fullest)
        place = f"Cell {fullest}{f' (and likewise {others})' * bool(others)}: " * (len(links.members) > 1)
        yield type(remarks[fullest])(place + remarks[fullest])
    yield from _squint(scenario, links.to_members[0])  # all cells have the same array and band


def _near_field(scenario: Scenario, channel: Channel, share: Array) -> Iterator[str]:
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
    bins = array.length_wavelengths * radio.bandwidth_hz / radio.carrier_hz
    digital = Hardware.of(scenario.cell, scenario.precoder).digital
    if bins <= 0.4 or digital:  # a digital array steers each frequency by itself, and loses under 1%
        return
    keys = "precoder.rf_chains, precoder.phase_bits or cell.ports"
    turning = f"With {keys}, beams are analog and turn by up to {bins:.1f} bins"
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
    array, ratio = channel.radio.array, (settings.uplink_carrier_ghz or carrier_ghz) / carrier_ghz
    heard = channel.frequencies * ratio
    missed = np.abs(array.on_downlink(heard - np.rint(heard), ratio) - channel.frequencies) > 0.5
    aliased = share[missed[:, np.array(array.shape) > 1].any(axis=1)].sum()
    if settings.estimator != "genie" and aliased > 0.05 and settings.uplink_carrier_ghz != carrier_ghz:
        yield Doubt(
            f"{aliased:.0%} of the users' power reaches the uplink through a grating lobe, so it is learned at a wrong "
            "angle and missed on the downlink carrier. In `default`, a share of 17% halves the net rate of "
            "covariance-jsdm. See cell.spacing_wavelengths."
        )


def _power_behind(scenario: Scenario, channel: Channel, share: Array) -> Iterator[str]:
    """From each ray's `share` of all power. The boresight is blamed only if another would be much better."""
    if channel.radio.array.element != "isotropic":
        return
    backwards, rays = channel.directions[:, 0] < 0, channel.rays
    if scenario.channel.model != "trace":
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
        total_bps += (
            radio.bandwidth_hz
            * radio.duplex.uplink_share
            * np.log2(1 + channel.power * radio.elements * radio.uplink_gain).sum()
        )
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


def paid_in_soundings(scenario: Scenario, summary: pd.DataFrame) -> Iterator[str]:
    """Knowledge by reciprocity has next to no feedback, and so could be taken for free."""
    for scheme, share in zip(summary.scheme, summary.sounding_fraction, strict=True):
        own = scenario.alone(scheme)
        if own.csit.feedback == "sounding" and SCHEMES[own.schemes[0]].by_sounding is not None:
            yield f"{scheme} pays in soundings and not in feedback. They take {share:.1%} of the uplink's symbols."


def long_frames(scenario: Scenario, summary: pd.DataFrame, capacities_mbps: pd.Series) -> Iterator[str]:
    """Where the frame's length, and not the link, decides what finite traffic gets.

    A stream lasts a whole frame, however little it has to send. And a file waits half a frame for its first stream and
    leaves half of its last one empty, on average, so one frame of its delay is due to the frames alone.
    """
    frames, traffic = f"frame_ms = {scenario.frame_ms:g}", scenario.traffic
    for row in summary.to_dict("records") if traffic.model != "full-buffer" else ():
        scheme, capacity_mbps = row["scheme"], capacities_mbps.get(row["scheme"], 0.0)
        busy = row["streams"] > MOSTLY_BUSY * scenario.network.cells
        of_delay = row["perceived_mbps"] * scenario.frame_ms / (8e3 * traffic.file_mbytes)
        if busy and row["gross_mbps"] < MOSTLY_EMPTY * capacity_mbps:
            yield Doubt(
                f"The streams of {scheme} are only {row['gross_mbps'] / capacity_mbps:.0%} full, since even a small "
                f"packet takes a whole frame, while other users wait. Its delays and drops come from {frames} more "
                "than from the link. Shorten it."
            )
        elif traffic.model == "ftp3" and of_delay > FRAME_OF_A_DELAY:
            yield Doubt(
                f"The perceived throughput of {scheme} is about {min(of_delay, 0.9):.0%} too low, since a file starts "
                f"and ends only with a frame, and {frames} is that share of its delay. Shorten it."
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
