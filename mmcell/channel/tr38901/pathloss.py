"""Line of sight and path loss (Tables 7.4.1-1 and 7.4.2-1).

`distance_m` is horizontal. `station_m` and `user_m` are the heights of the two ends above the ground.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mmcell.channel.layout import Layout
from mmcell.channel.mobility import Walk
from mmcell.units import Array

VALID_OUTDOORS_M = (10.0, 5000.0), (1.5, 22.5)
VALID_IN_OFFICE_M = (0.0, 150.0), (0.0, 3.0)
"""The ranges of distances, and of the users' heights."""


def line_of_sight_probability(environment: str, distance_m: Array, user_m: Array) -> Array:
    """For an indoor user, `distance_m` is the outdoor part alone. The office is the report's open one."""
    if environment == "inh":
        beyond = 0.54 * np.exp((49 - distance_m) / 211.7)
        return np.where(distance_m <= 49, np.minimum(np.exp((5 - distance_m) / 70.8), 1.0), beyond)
    near = 18 / np.maximum(distance_m, 18)
    if environment == "umi":
        return near + (1 - near) * np.exp(-distance_m / 36)
    at_street_level = near + (1 - near) * np.exp(-distance_m / 63)
    return np.minimum(at_street_level * (1 + _high_floor_term(distance_m, user_m)), 1.0)


def environment_height_m(environment: str, distance_m: Array, user_m: Array, uniform: Array) -> Array:
    """`h_E`, the height of what reflects below the line of sight, from one uniform number for each link.

    It is 1 m, except that the link to a high floor in UMa may pass over roofs of 12, 15, ... metres.
    """
    if environment != "uma":
        return np.ones(len(distance_m))
    over_roofs = 1 - 1 / (1 + _high_floor_term(distance_m, user_m))
    roofs = np.floor((user_m - 1.5 - 12) / 3) + 1
    roof = np.floor(roofs * uniform / np.maximum(over_roofs, 1e-12))
    return np.where((uniform < over_roofs) & (roofs >= 1), 12 + 3 * roof, 1.0)


def path_loss_db(
    environment: str,
    carrier_ghz: float,
    line_of_sight: Array,
    distance_m: Array,
    station_m: Array,
    user_m: Array,
    environment_m: Array,
) -> Array:
    """Without shadowing or walls. In line of sight outdoors, the slope is 40 dB a decade beyond a break point."""
    rise_m = station_m - user_m
    log_d, log_f = np.log10(np.maximum(np.hypot(distance_m, rise_m), 1.0)), math.log10(carrier_ghz)
    clearances = np.maximum(station_m - environment_m, 0.1) * np.maximum(user_m - environment_m, 0.1)
    break_point_m = 4 * clearances * carrier_ghz / 0.3
    log_break = np.log10(break_point_m**2 + rise_m**2)
    if environment == "inh":
        near = far = 32.4 + 17.3 * log_d + 20 * log_f
        hidden = 17.3 + 38.3 * log_d + 24.9 * log_f
    elif environment == "umi":
        near = 32.4 + 21 * log_d + 20 * log_f
        far = 32.4 + 40 * log_d + 20 * log_f - 9.5 * log_break
        hidden = 22.4 + 35.3 * log_d + 21.3 * log_f - 0.3 * (user_m - 1.5)
    else:
        near = 28 + 22 * log_d + 20 * log_f
        far = 28 + 40 * log_d + 20 * log_f - 9 * log_break
        hidden = 13.54 + 39.08 * log_d + 20 * log_f - 0.6 * (user_m - 1.5)
    clear = np.where(distance_m <= break_point_m, near, far)
    return np.where(line_of_sight, clear, np.maximum(clear, hidden))


def extrapolations(environment: str, walks: Sequence[Walk], layout: Layout, height_m: float) -> Iterator[str]:
    """A sentence for each range of the formulas that some users start outside. `height_m` is for walks without one."""
    starts = np.array([np.append(walk.place_at(0.0), height_m)[:3] for walk in walks]).reshape(-1, 3)
    distances_m = [
        np.linalg.norm((layout.as_seen_from(site, starts) - cell.position_m)[:, :2], axis=1)
        for site, cell in layout.first_cells.items()
    ]
    valid_m = VALID_IN_OFFICE_M if environment == "inh" else VALID_OUTDOORS_M
    for what, values, (lowest, highest) in zip(
        ("distances", "heights"), (np.array(distances_m), starts[None, :, 2]), valid_m, strict=True
    ):
        if outside := ((values < lowest) | (values > highest)).any(axis=0).sum():
            yield (
                f"TR 38.901's path loss holds for users at {what} from {lowest:g} to {highest:g} m. It is extrapolated "
                f"for {outside} of the {len(walks)} users."
            )


def _high_floor_term(distance_m: Array, user_m: Array) -> Array:
    """UMa's `C(h) g(d)`, which is 0 for a user below 13 m."""
    by_distance = np.where(distance_m > 18, 1.25 * (distance_m / 100) ** 3 * np.exp(-distance_m / 150), 0.0)
    return (np.maximum(user_m - 13, 0) / 10) ** 1.5 * by_distance
