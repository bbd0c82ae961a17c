"""A path table as arrays, and the matching of paths from one of its samples to the next."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from mmcell.formats import POLARIZATION
from mmcell.radio.antennas import unit_vectors
from mmcell.units import LIGHT_MPS, Array, UserId

GAIN_DB, AOD_AZ, AOD_ZEN, AOA_AZ, AOA_ZEN, DELAY, HALF_WIDTH, PHASE = range(8)
_COLUMNS = {
    "gain_db": 0.0,
    "aod_az_deg": 0.0,
    "aod_zen_deg": 90.0,
    "aoa_az_deg": 0.0,
    "aoa_zen_deg": 90.0,
    "delay_s": 0.0,
    "half_width_deg": 0.0,
    "phase_rad": 0.0,
}
OTHER_GAINS_DB, OTHER_PHASES = slice(8, 14, 2), slice(9, 14, 2)
"""In a table with two polarisations: the three other entries of each path's matrix, with phases from `PHASE`."""
GATE = 9.0
"""Two paths whose cost is above this, three times what the step can explain, are not the same path."""


@dataclass(frozen=True)
class Samples:
    """A sample is one user at one time. They are sorted by user, then by time."""

    users: list[UserId]
    user_starts: Array
    times_s: Array
    positions_m: Array
    path_starts: Array
    values: Array
    """`[path, quantity]`, with angles in radians."""
    known: frozenset[str]
    """The columns that the table has."""

    @classmethod
    def of(cls, rows: pd.DataFrame, height_m: float, start_s: float | None = None) -> Self:
        """Times count from `start_s` or, without one, from the first."""

        def column(name: str, default: float) -> Array:
            return rows[name].to_numpy(float) if name in rows else np.full(len(rows), default)

        codes, users = pd.factorize(rows["user"])
        times = column("time_s", 0.0)
        firsts = np.flatnonzero((np.diff(codes, prepend=-1) != 0) | (np.diff(times, prepend=np.nan) != 0))
        real = rows["gain_db"].notna().to_numpy()
        values = np.column_stack([column(name, default)[real] for name, default in _COLUMNS.items()])
        values[:, [name.endswith("_deg") for name in _COLUMNS]] *= np.pi / 180
        if POLARIZATION[0] in rows:
            values = np.column_stack([values, rows[list(POLARIZATION)].to_numpy(float)[real]])
            values[:, OTHER_PHASES] -= values[:, [PHASE]]
        places = [column("x_m", np.nan), column("y_m", np.nan), column("z_m", height_m)]
        return cls(
            users=users.tolist(),
            user_starts=np.searchsorted(codes[firsts], np.arange(len(users) + 1)),
            times_s=times[firsts] - (times.min() if start_s is None or "time_s" not in rows else start_s),
            positions_m=np.column_stack([place[firsts] for place in places]),
            path_starts=np.concatenate([[0], np.cumsum(real)])[[*firsts, len(rows)]],
            values=values,
            known=frozenset(rows.columns),
        )

    def paths(self, sample: int) -> Array:
        return self.values[self.path_starts[sample] : self.path_starts[sample + 1]]


def match(before: Array, after: Array, step_m: float) -> tuple[Array, Array]:
    """Which paths of two samples `step_m` apart are the same, as an index into each.

    Over a step `s`, a path of length `L` turns by at most `s / L` at the base station and lengthens by at most `s`.
    Each difference is measured against such a bound, with a margin for measured data. Gain only breaks ties, since
    an obstacle can change it by any amount.
    """

    def apart(azimuth: int, zenith: int) -> Array:
        first, second = (unit_vectors(paths[:, azimuth], paths[:, zenith]) for paths in (before, after))
        return np.linalg.norm(first[:, None] - second, axis=2)

    length = np.where(before[:, DELAY] > 0, np.maximum(before[:, DELAY] * LIGHT_MPS, 1.0), 10.0)[:, None]
    cost = (apart(AOD_AZ, AOD_ZEN) / (step_m / length + np.radians(0.7))) ** 2
    cost += (apart(AOA_AZ, AOA_ZEN) / (step_m / np.minimum(length, 10.0) + np.radians(2.0))) ** 2
    cost += ((before[:, None, DELAY] - after[:, DELAY]) * LIGHT_MPS / (step_m + 0.1)) ** 2
    cost += np.minimum(((before[:, None, GAIN_DB] - after[:, GAIN_DB]) / 6.0) ** 2, 1.0)
    old, new = linear_sum_assignment(np.minimum(cost, GATE))
    close = cost[old, new] < GATE
    return old[close], new[close]
