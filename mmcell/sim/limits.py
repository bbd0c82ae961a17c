"""Runs that would hang or run out of memory are refused before they start.

These limits are not the scenario's own, since some depend on its files, and since a stored run must always open.
"""

import math
from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from mmcell.channel.mobility import Walk
from mmcell.errors import InputError
from mmcell.scenario import Scenario
from mmcell.scenario.document import MAX_CHANNEL_ENTRIES
from mmcell.scenario.sections import MAX_ANTENNAS, MAX_USERS, array_shape, link_size
from mmcell.sim.clock import Timing
from mmcell.units import ticks

MAX_EVENTS = 10_000_000
MAX_LEGS = 1_000_000
"""The walks are all drawn before the first frame."""
MAX_BANDS = 10_000


def check_walks(scenario: Scenario) -> None:
    """Before nomadic users' walks are drawn."""
    users = scenario.users
    legs = users.count * scenario.duration_s * (1 / users.stay_s + 2 / (users.walk_s + users.dwell_s))
    keys = "duration_s users.count users.stay_s users.walk_s users.dwell_s"
    _check(scenario, keys, legs, "arrivals, walks and rests", MAX_LEGS)


def check_settings(scenario: Scenario) -> None:
    """Once the files have given the users and the duration."""
    users, duration_s = scenario.users.count, scenario.duration_s
    traffic, blockage = scenario.traffic, scenario.blockage
    elements = math.prod(array_shape(scenario.users.antennas))
    _check(scenario, "users.antennas", elements, "elements of a device", MAX_ANTENNAS)
    if traffic.model == "ftp3":
        files = users * duration_s * traffic.load_mbps / (8 * traffic.file_mbytes)
        _check(scenario, "duration_s users.count traffic.load_mbps traffic.file_mbytes", files, "files", MAX_EVENTS)
    elif traffic.model == "cbr":
        packets = users * duration_s * 1e3 / traffic.packet_ms
        _check(scenario, "duration_s users.count traffic.packet_ms", packets, "packets", MAX_EVENTS)
    blockers = users * (duration_s + blockage.duration_s) * blockage.rate_hz * 360 / blockage.width_deg
    keys = "duration_s users.count blockage.rate_hz blockage.duration_s blockage.width_deg"
    _check(scenario, keys, blockers, "passers-by", MAX_EVENTS)
    for own in map(scenario.alone, scenario.schemes):
        if own.covariance.estimator != "genie":
            soundings = duration_s * 1e3 * own.covariance.soundings / own.covariance.window_ms
            _check(own, "duration_s covariance.soundings covariance.window_ms", soundings, "soundings", MAX_EVENTS)
        if own.csit.coherence_mhz is not None:
            bands, keys = own.cell.bandwidth_mhz / own.csit.coherence_mhz, "cell.bandwidth_mhz csit.coherence_mhz"
            _check(own, keys, bands, "coherence bands", MAX_BANDS)
            entries = bands * users * link_size(own.cell, own.users)
            _check(own, f"users.count cell.antennas {keys}", entries, "channel coefficients", MAX_CHANNEL_ENTRIES)


def most_present(walks: Sequence[Walk], timing: Timing) -> int:
    """The largest number of users at any one time, if that is within its limit. They come and go at updates."""
    updates = np.array([[-(-ticks(time_s) // timing.update) for time_s in walk.times_s[[0, -1]]] for walk in walks])
    arrivals, leavings = np.sort(updates.reshape(-1, 2).clip(min=0), axis=0).T
    times = arrivals[arrivals * timing.update < timing.end]
    most = int((arrivals.searchsorted(times, "right") - leavings.searchsorted(times, "right")).max(initial=0))
    if most > MAX_USERS:
        raise InputError(f"{most} users would be present at once, but the limit is {MAX_USERS}; lower users.count")
    return most


def _check(scenario: Scenario, keys: str, amount: float, what: str, most: int) -> None:
    if amount > most:
        stated = ", ".join(f"{key} = {attrgetter(key)(scenario)}" for key in keys.split())
        raise InputError(f"{stated}: that makes {amount:,.0f} {what}, but the limit is {most:,}")
