"""The parameters of Tables 7.5-6 to 7.5-10 and 7.6.3.1-2. Later versions of the report changed several of them."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from mmcell.units import Array

LOS, NLOS, O2I = STATES = range(3)
"""A link's state: with or without line of sight, or outdoor-to-indoor."""

LARGE_SCALE = ("SF", "K", "DS", "ASD", "ASA", "ZSD", "ZSA")
"""Shadow fading, Rice factor, delay spread, and the azimuth and zenith spreads of departure and arrival."""

STATION_HEIGHT_M = {"umi": 10.0, "uma": 25.0, "inh": 3.0}
LOS_STATE_DISTANCE_M = {"umi": 50.0, "uma": 50.0, "inh": 10.0}
MIRROR_SIGN_DISTANCE_M = {"umi": 15.0, "uma": 50.0, "inh": 10.0}
LOWEST_CARRIER_GHZ = {"umi": 2.0, "uma": 6.0, "inh": 6.0}
"""Lower carriers have the spreads of this one."""


@dataclass(frozen=True)
class Parameters:
    """One column of Table 7.5-6, at one carrier."""

    large_scale: dict[str, tuple[float, float, float]]
    """Mean, standard deviation, and correlation distance in metres. SF and K are in dB, and the spreads in log10 of
    seconds or degrees. ZSD's mean and deviation depend on the geometry, and come from `zenith_of_departure`."""
    correlations: dict[str, float]
    """Between two large-scale parameters. A pair that is not listed has none."""
    clusters: int
    delay_factor: float
    """`r_τ`."""
    cluster_shadowing_db: float
    """`ζ`."""
    cluster_delay_spread_ns: float
    cluster_spreads_deg: tuple[float, float, float]
    """`c_ASD`, `c_ASA` and `c_ZSA`."""
    angle_scales: tuple[float, float]
    """`C_φ` and `C_θ` for this number of clusters."""
    cross_polarisation_db: tuple[float, float]
    """The mean and deviation of a ray's cross-polarisation ratio."""
    cluster_distance_m: float
    """The correlation distance of the clusters' and rays' random numbers."""

    @cached_property
    def cholesky(self) -> Array:
        """The lower Cholesky factor of the correlation matrix, in the order of `LARGE_SCALE`."""
        matrix = np.eye(len(LARGE_SCALE))
        for pair, correlation in self.correlations.items():
            first, second = (LARGE_SCALE.index(name) for name in pair.split())
            matrix[first, second] = matrix[second, first] = correlation
        return np.linalg.cholesky(matrix)


@lru_cache
def parameters(environment: str, carrier_ghz: float) -> tuple[Parameters, Parameters, Parameters]:
    """The columns of an environment, indexed by a link's state."""
    columns = {"umi": _umi, "uma": _uma, "inh": _inh}[environment]
    return (*columns(_log_carrier(environment, carrier_ghz)), _INDOORS)


def _log_carrier(environment: str, carrier_ghz: float) -> float:
    """The variable of an environment's formulas: log10 of the carrier in GHz for `uma`, and else of 1 plus that."""
    return math.log10(max(carrier_ghz, LOWEST_CARRIER_GHZ[environment]) + (environment != "uma"))


def zenith_of_departure(
    environment: str, carrier_ghz: float, line_of_sight: Array, distance_m: Array, station_m: Array, user_m: Array
) -> tuple[Array, Array, Array]:
    """The mean and deviation of log10 ZSD, and the offset of the zenith of departure in degrees.

    They follow from the horizontal distance and the two heights. An indoor link goes by the state of its outdoor part.
    """
    km, w = distance_m / 1000, _log_carrier(environment, carrier_ghz)
    if environment == "inh":
        return np.where(line_of_sight, 2.228 - 1.43 * w, 1.08), np.where(line_of_sight, 0.30 + 0.13 * w, 0.36), 0 * km
    if environment == "umi":
        clear = np.maximum(-0.21, 0.83 - 14.8 * km + 0.01 * np.abs(user_m - station_m))
        hidden = np.maximum(-0.5, 0.2 - 3.1 * km + 0.01 * np.maximum(user_m - station_m, 0))
        deviation = np.full(len(km), 0.35)
        offset_deg = -(10 ** (3.3 - 1.5 * np.log10(np.maximum(distance_m, 10))))
    else:
        clear = np.maximum(-0.5, 0.75 - 2.1 * km - 0.01 * (user_m - 1.5))
        hidden = np.maximum(-0.5, 0.9 - 2.1 * km - 0.01 * (user_m - 1.5))
        deviation = np.where(line_of_sight, 0.40, 0.49)
        exponent = (0.208 * w - 0.782) * np.log10(np.maximum(distance_m, 25)) + 2.03 - 0.13 * w - 0.07 * (user_m - 1.5)
        offset_deg = 7.66 * w - 5.96 - 10**exponent
    return np.where(line_of_sight, clear, hidden), deviation, np.where(line_of_sight, 0.0, offset_deg)


_NO_DIRECT_RAY = (-math.inf, 0.0, 1.0)
"""The Rice factor outside line of sight."""


def _umi(u: float) -> tuple[Parameters, Parameters]:
    los = Parameters(
        large_scale={
            "SF": (0.0, 4.0, 10),
            "K": (9.0, 5.0, 15),
            "DS": (-7.14 - 0.24 * u, 0.38, 7),
            "ASD": (1.21 - 0.05 * u, 0.41, 8),
            "ASA": (1.73 - 0.08 * u, 0.28 + 0.014 * u, 8),
            "ZSD": (math.nan, math.nan, 12),
            "ZSA": (0.73 - 0.1 * u, 0.34 - 0.04 * u, 12),
        },
        correlations={"SF K": 0.5, "SF DS": -0.4, "SF ASD": -0.5, "SF ASA": -0.4}
        | {"K DS": -0.7, "K ASD": -0.2, "K ASA": -0.3, "DS ASD": 0.5, "DS ASA": 0.8, "DS ZSA": 0.2}
        | {"ASD ASA": 0.4, "ASD ZSD": 0.5, "ASD ZSA": 0.3},
        clusters=12,
        delay_factor=3.0,
        cluster_shadowing_db=3.0,
        cluster_delay_spread_ns=5.0,
        cluster_spreads_deg=(3, 17, 7),
        angle_scales=(1.146, 1.104),
        cross_polarisation_db=(9, 3),
        cluster_distance_m=12.0,
    )
    nlos = Parameters(
        large_scale={
            "SF": (0.0, 7.82, 13),
            "K": _NO_DIRECT_RAY,
            "DS": (-6.83 - 0.24 * u, 0.28 + 0.16 * u, 10),
            "ASD": (1.53 - 0.23 * u, 0.33 + 0.11 * u, 10),
            "ASA": (1.81 - 0.08 * u, 0.3 + 0.05 * u, 9),
            "ZSD": (math.nan, math.nan, 10),
            "ZSA": (0.92 - 0.04 * u, 0.41 - 0.07 * u, 10),
        },
        correlations={"SF DS": -0.7, "SF ASA": -0.4, "DS ASA": 0.4, "DS ZSD": -0.5}
        | {"ASD ZSD": 0.5, "ASD ZSA": 0.5, "ASA ZSA": 0.2},
        clusters=19,
        delay_factor=2.1,
        cluster_shadowing_db=3.0,
        cluster_delay_spread_ns=11.0,
        cluster_spreads_deg=(10, 22, 7),
        angle_scales=(1.273, 1.184),
        cross_polarisation_db=(8, 3),
        cluster_distance_m=15.0,
    )
    return los, nlos


def _uma(w: float) -> tuple[Parameters, Parameters]:
    cluster_delay_spread_ns = max(0.25, 6.5622 - 3.4084 * w)
    los = Parameters(
        large_scale={
            "SF": (0.0, 4.0, 37),
            "K": (9.0, 3.5, 12),
            "DS": (-6.955 - 0.0963 * w, 0.66, 30),
            "ASD": (1.06 + 0.1114 * w, 0.28, 18),
            "ASA": (1.81, 0.20, 15),
            "ZSD": (math.nan, math.nan, 15),
            "ZSA": (0.95, 0.16, 15),
        },
        correlations={"SF DS": -0.4, "SF ASD": -0.5, "SF ASA": -0.5, "SF ZSA": -0.8, "K DS": -0.4, "K ASA": -0.2}
        | {"DS ASD": 0.4, "DS ASA": 0.8, "DS ZSD": -0.2, "ASD ZSD": 0.5, "ASA ZSD": -0.3, "ASA ZSA": 0.4},
        clusters=12,
        delay_factor=2.5,
        cluster_shadowing_db=3.0,
        cluster_delay_spread_ns=cluster_delay_spread_ns,
        cluster_spreads_deg=(5, 11, 7),
        angle_scales=(1.146, 1.104),
        cross_polarisation_db=(8, 4),
        cluster_distance_m=40.0,
    )
    nlos = Parameters(
        large_scale={
            "SF": (0.0, 6.0, 50),
            "K": _NO_DIRECT_RAY,
            "DS": (-6.28 - 0.204 * w, 0.39, 40),
            "ASD": (1.5 - 0.1144 * w, 0.28, 50),
            "ASA": (2.08 - 0.27 * w, 0.11, 50),
            "ZSD": (math.nan, math.nan, 50),
            "ZSA": (1.512 - 0.3236 * w, 0.16, 50),
        },
        correlations={"SF DS": -0.4, "SF ASD": -0.6, "SF ZSA": -0.4, "DS ASD": 0.4, "DS ASA": 0.6, "DS ZSD": -0.5}
        | {"ASD ASA": 0.4, "ASD ZSD": 0.5, "ASD ZSA": -0.1},
        clusters=20,
        delay_factor=2.3,
        cluster_shadowing_db=3.0,
        cluster_delay_spread_ns=cluster_delay_spread_ns,
        cluster_spreads_deg=(2, 15, 7),
        angle_scales=(1.289, 1.178),
        cross_polarisation_db=(7, 3),
        cluster_distance_m=50.0,
    )
    return los, nlos


def _inh(u: float) -> tuple[Parameters, Parameters]:
    los = Parameters(
        large_scale={
            "SF": (0.0, 3.0, 10),
            "K": (7.0, 4.0, 4),
            "DS": (-7.692 - 0.01 * u, 0.18, 8),
            "ASD": (1.60, 0.18, 7),
            "ASA": (1.781 - 0.19 * u, 0.119 + 0.12 * u, 5),
            "ZSD": (math.nan, math.nan, 4),
            "ZSA": (1.44 - 0.26 * u, 0.264 - 0.04 * u, 4),
        },
        correlations={"SF K": 0.5, "SF DS": -0.8, "SF ASD": -0.4, "SF ASA": -0.5, "SF ZSD": 0.2, "SF ZSA": 0.3}
        | {"K DS": -0.5, "K ZSA": 0.1, "DS ASD": 0.6, "DS ASA": 0.8, "DS ZSD": 0.1, "DS ZSA": 0.2}
        | {"ASD ASA": 0.4, "ASD ZSD": 0.5, "ASA ZSA": 0.5},
        clusters=15,
        delay_factor=3.6,
        cluster_shadowing_db=6.0,
        cluster_delay_spread_ns=3.91,
        cluster_spreads_deg=(5, 8, 9),
        angle_scales=(1.211, 1.1088),
        cross_polarisation_db=(11, 4),
        cluster_distance_m=10.0,
    )
    nlos = Parameters(
        large_scale={
            "SF": (0.0, 8.03, 6),
            "K": _NO_DIRECT_RAY,
            "DS": (-7.173 - 0.28 * u, 0.055 + 0.10 * u, 5),
            "ASD": (1.62, 0.25, 3),
            "ASA": (1.863 - 0.11 * u, 0.059 + 0.12 * u, 3),
            "ZSD": (math.nan, math.nan, 4),
            "ZSA": (1.387 - 0.15 * u, 0.746 - 0.09 * u, 4),
        },
        correlations={"SF DS": -0.5, "SF ASA": -0.4, "DS ASD": 0.4, "DS ZSD": -0.27, "DS ZSA": -0.06}
        | {"ASD ZSD": 0.35, "ASD ZSA": 0.23, "ASA ZSD": -0.08, "ASA ZSA": 0.43, "ZSD ZSA": 0.42},
        clusters=19,
        delay_factor=3.0,
        cluster_shadowing_db=3.0,
        cluster_delay_spread_ns=3.91,
        cluster_spreads_deg=(5, 11, 9),
        angle_scales=(1.273, 1.184),
        cross_polarisation_db=(10, 4),
        cluster_distance_m=10.0,
    )
    return los, nlos


_INDOORS = Parameters(
    large_scale={
        "SF": (0.0, 7.0, 7),
        "K": _NO_DIRECT_RAY,
        "DS": (-6.62, 0.32, 10),
        "ASD": (1.25, 0.42, 11),
        "ASA": (1.76, 0.16, 17),
        "ZSD": (math.nan, math.nan, 25),
        "ZSA": (1.01, 0.43, 25),
    },
    correlations={"SF DS": -0.5, "SF ASD": 0.2, "DS ASD": 0.4, "DS ASA": 0.4, "DS ZSD": -0.6, "DS ZSA": -0.2}
    | {"ASD ZSD": -0.2, "ASA ZSA": 0.5, "ZSD ZSA": 0.5},
    clusters=12,
    delay_factor=2.2,
    cluster_shadowing_db=4.0,
    cluster_delay_spread_ns=11.0,
    cluster_spreads_deg=(5, 8, 3),
    angle_scales=(1.146, 1.104),
    cross_polarisation_db=(9, 5),
    cluster_distance_m=15.0,
)
