"""The calibration that came before 3GPP's IMT-2020 evaluation (RP-180524): coupling gain and SINR with analog beams.

A user takes the cell, the beam, the panel and the beam of its own that give it most power from one port. Every other
cell points a beam of its set at random.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from mmcell.radio.antennas import AntennaArray
from mmcell.randomness import stream
from mmcell.studies.calibration.drops import BEARINGS_DEG, Drop, Samples, Scene, SiteRays, noise_over_power
from mmcell.units import Array, to_db


class Beams(NamedTuple):
    """A subarray, and the DFT beams that it can form. Their angles are in its own frame."""

    shape: tuple[int, int] = (1, 1)
    element: str = "isotropic"
    azimuths_deg: tuple[float, ...] = (0.0,)
    zeniths_deg: tuple[float, ...] = (90.0,)

    def gains(self, azimuth: Array, zenith: Array, downtilt_deg: float = 0.0) -> Array:
        """`[ray, beam]`, for azimuths from its bearing."""
        level = AntennaArray(*self.shape)
        aims = level.directions(*np.radians(list(product(self.azimuths_deg, self.zeniths_deg))).T)
        array = AntennaArray(*self.shape, downtilt_rad=math.radians(downtilt_deg), element=self.element)
        directions = array.directions(azimuth, zenith)
        responses = array.steering(array.frequencies(directions)) @ level.steering(level.frequencies(aims)).conj().T
        return np.abs(responses) ** 2 * (array.element_gain(directions) / array.size).astype(np.float32)[:, None]


class Case(NamedTuple):
    name: str
    configuration: str
    carrier_ghz: float
    scene: Scene
    station: Beams
    device: Beams
    panels: int
    noise: float
    """Over a cell's power."""


_WIDE_BEAMS = Beams((2, 4), "3gpp-indoor", (-67.5, -22.5, 22.5, 67.5), (45.0, 135.0))
_MACRO_BEAMS = Beams((4, 8), "3gpp", (-56.25, -33.75, -11.25, 11.25, 33.75, 56.25), (112.5, 157.5))
_CITY = Scene("uma", isd_m=200.0, nearest_m=10.0, indoor_share=0.8, high_loss_share=0.2, has_cars=True)
CASES = (
    Case("IndoorHotspot", "12_TRxP", 30.0, Scene("inh"), _WIDE_BEAMS, _WIDE_BEAMS, 2, noise_over_power(20, 40, 10)),
    Case("DenseUrban", "macro", 30.0, _CITY, _MACRO_BEAMS, _WIDE_BEAMS, 2, noise_over_power(37, 40, 10)),
    Case(
        "IndoorHotspot",
        "12_TRxP_model_A",
        4.0,
        Scene("inh"),
        Beams(element="3gpp-indoor"),
        Beams(),
        1,
        noise_over_power(21, 10, 7),
    ),
)


def measure(case: Case, users: int, seed: int) -> Samples:
    drop, rng = Drop(case.scene, case.carrier_ghz, users, seed), stream(seed, "beams")
    bearings_rad = rng.uniform(0, 2 * np.pi, users)
    gains = np.hstack([_gains(case, drop.rays_from(site), bearings_rad) for site in range(len(drop.sites_m))])
    everyone, (_, cells, beams, _) = np.arange(users), gains.shape
    cell, beam, own = np.unravel_index(gains.reshape(users, -1).argmax(axis=1), gains.shape[1:])
    heard = gains[everyone[:, None], np.arange(cells), rng.integers(beams, size=(users, cells)), own[:, None]]
    signal, interference = gains[everyone, cell, beam, own], np.sum(heard * (np.arange(cells) != cell[:, None]), axis=1)
    curves = {"coupling_gain_db": signal, "sinr_db": signal / (interference + case.noise)}
    return {(case.configuration, metric): to_db(values) for metric, values in curves.items()}


def _gains(case: Case, rays: SiteRays, bearings_rad: Array) -> Array:
    """One site's coupling gains, as `[user, cell, its beam, the device's panel and beam]`."""
    aod_az, aod_zen, aoa_az, aoa_zen = rays.angles_rad
    poses = [(0.0, 90.0)] if case.scene.isd_m is None else [(bearing, 0.0) for bearing in BEARINGS_DEG]
    sent = np.hstack([case.station.gains(aod_az - math.radians(bearing), aod_zen, tilt) for bearing, tilt in poses])
    facings_rad = [bearings_rad[rays.owner] + 2 * np.pi * panel / case.panels for panel in range(case.panels)]
    received = np.hstack([case.device.gains(aoa_az - facing, aoa_zen) for facing in facings_rad])
    received = received * rays.gain_at_a_port[:, None]
    of_users = np.split(np.argsort(rays.owner, kind="stable"), np.bincount(rays.owner).cumsum()[:-1])
    return np.array([sent[own].T @ received[own] for own in of_users]).reshape(
        len(of_users), len(poses), -1, received.shape[1]
    )
