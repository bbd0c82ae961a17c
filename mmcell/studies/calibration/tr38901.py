"""The set-ups of TR 38.901 clause 7.8: sites of three sectors, and each user's metrics in three configurations."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from mmcell.radio.antennas import AntennaArray
from mmcell.randomness import stream
from mmcell.scenario.network import CELLS_PER_SITE
from mmcell.studies.calibration import metrics
from mmcell.studies.calibration.drops import BEARINGS_DEG, Drop, Samples, Scene, SiteRays, noise_over_power
from mmcell.units import Array, to_db

SCENES = {
    "umi": Scene("umi", isd_m=200.0, nearest_m=10.0, indoor_share=0.8),
    "uma": Scene("uma", isd_m=500.0, nearest_m=35.0, indoor_share=0.8),
    "inh": Scene("inh", user_height_m=1.0),
}
TILT_ZENITH_DEG = {"umi": 102.0, "uma": 102.0, "inh": 110.0}
NOISE_FIGURE_DB = 9.0


@dataclass(frozen=True)
class Band:
    """A sector's power and bandwidth at one of the carriers for which 3GPP gives them."""

    carrier_ghz: float
    power_dbm: float
    bandwidth_mhz: float

    @classmethod
    def nearest(cls, environment: str, carrier_ghz: float) -> "Band":
        low_dbm, high_dbm = {"umi": (44, 35), "uma": (49, 35), "inh": (24, 24)}[environment]
        bands = cls(6, low_dbm, 20), cls(30, high_dbm, 100), cls(70, high_dbm, 100)
        return min(bands, key=lambda band: abs(band.carrier_ghz - carrier_ghz))

    @property
    def noise_over_power(self) -> float:
        return noise_over_power(self.power_dbm, self.bandwidth_mhz, NOISE_FIGURE_DB)


def measure(environment: str, carrier_ghz: float, users: int, seed: int) -> Samples:
    """Every metric of one drop. In each configuration, a user attaches to the sector that it hears best."""
    drop, tilt_deg = Drop(SCENES[environment], carrier_ghz, users, seed), TILT_ZENITH_DEG[environment]
    rays = [drop.rays_from(site) for site in range(len(drop.sites_m))]
    by_site = [(_along_the_line(own, tilt_deg), *_coupling_gains(own, tilt_deg)) for own in rays]

    samples, serving = {}, {}
    for configuration, of_sites in zip(
        ("large_scale", "config_1", "config_2"), zip(*by_site, strict=True), strict=True
    ):
        by_sector = np.hstack(of_sites)
        serving[configuration], signal = np.argmax(by_sector, axis=1), by_sector.max(axis=1)
        interference = by_sector.sum(axis=1) - signal
        samples[configuration, "coupling_gain_db"] = to_db(signal)
        samples[configuration, "sir_db"] = to_db(signal / interference)
        if configuration == "large_scale":
            noise = Band.nearest(environment, carrier_ghz).noise_over_power
            samples[configuration, "sinr_db"] = to_db(signal / (interference + noise))

    lists = defaultdict(list)
    for user in range(users):
        for metric, value in _spreads(rays[serving["config_1"][user] // CELLS_PER_SITE], user).items():
            lists["config_1", metric].append(value)
        site, sector = divmod(serving["config_2"][user], CELLS_PER_SITE)
        for metric, value in _eigenvalues(rays[site], sector, user, seed).items():
            lists["config_2", metric].append(value)
    return samples | {key: np.array(values) for key, values in lists.items()}


def _along_the_line(rays: SiteRays, tilt_deg: float) -> Array:
    """The large-scale configuration's coupling gains, `[user, sector]`."""
    gains = []
    for column in _sectors(10, 1):
        directions = column.directions(*rays.line_angles_rad)
        gains.append(rays.line_gain * column.element_gain(directions) * metrics.port_gain(column, directions, tilt_deg))
    return np.column_stack(gains)


def _coupling_gains(rays: SiteRays, tilt_deg: float) -> tuple[Array, Array]:
    """`[user, sector]` from port 0: of 4 × 4 tilted elements in configuration 1, and of one element in 2."""
    from_panel, from_element = [], []
    for panel in _sectors(4, 4):
        directions = panel.directions(*rays.angles_rad[:2])
        received = rays.gain_at_a_port * panel.element_gain(directions)
        from_element.append(np.bincount(rays.owner, received))
        from_panel.append(np.bincount(rays.owner, received * metrics.port_gain(panel, directions, tilt_deg)))
    return np.column_stack(from_panel), np.column_stack(from_element)


def _eigenvalues(rays: SiteRays, sector: int, user: int, seed: int) -> dict[str, float]:
    """Of the channel from 2 × 2 vertical elements to the device's pair, without path loss and shadowing."""
    own, array = np.flatnonzero(rays.owner == user), _sectors(2, 2)[sector]
    aod_az, aod_zen, aoa_az, aoa_zen = rays.angles_rad[:, own]
    directions = array.directions(aod_az, aod_zen)
    amplitudes = np.sqrt(rays.gain[own] / rays.gain[own].sum() * array.element_gain(directions))
    sent = amplitudes[:, None] * array.steering(array.frequencies(directions)).conj()
    received = metrics.received_fields(rays.cross_share[own], aoa_az, aoa_zen, stream(seed, "device", user))
    largest, smallest = to_db(metrics.block_eigenvalues(received, sent, rays.delay_s[own]))
    return {
        "largest_eigenvalue_db": largest,
        "smallest_eigenvalue_db": smallest,
        "eigenvalue_ratio_db": largest - smallest,
    }


def _sectors(rows: int, columns: int) -> list[AntennaArray]:
    return [
        AntennaArray(rows, columns, boresight_rad=math.radians(boresight_deg), element="3gpp")
        for boresight_deg in BEARINGS_DEG
    ]


def _spreads(rays: SiteRays, user: int) -> dict[str, float]:
    own = np.flatnonzero(rays.owner == user)
    spreads = {"ds_ns": metrics.rms_spread(rays.delay_s[own], rays.gain[own]) * 1e9}
    for metric, angles in zip(("asd_deg", "zsd_deg", "asa_deg", "zsa_deg"), rays.angles_rad[:, own], strict=True):
        spreads[metric] = math.degrees(metrics.circular_spread(angles.astype(float), rays.gain[own]))
    return spreads
