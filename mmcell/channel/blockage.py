"""Blockers: passers-by who come at random, and those that a scenario scripts."""

from collections.abc import Iterable, Iterator
from itertools import count

import numpy as np

from mmcell.radio.antennas import wrapped
from mmcell.scenario.sections import Blockage, Blocker
from mmcell.units import Array, UserId, from_db


def passers_by(
    settings: Blockage, user: UserId, arrival_s: float, leaving_s: float, rng: np.random.Generator
) -> Iterator[Blocker]:
    """A Poisson stream of blockers around one user, in which each direction is blocked `rate_hz` times a second.

    It starts in its steady state, so some may be there when the user arrives.
    """
    if settings.rate_hz == 0:
        return
    rate_hz = settings.rate_hz * 360 / settings.width_deg
    already_there, time_s = rng.poisson(rate_hz * settings.duration_s), arrival_s
    for number in count():
        if number >= already_there:
            time_s += rng.exponential(1 / rate_hz)
        if time_s >= leaving_s:
            return
        yield Blocker.model_construct(
            user=user,
            start_s=time_s,
            duration_s=rng.exponential(settings.duration_s),
            loss_db=settings.loss_db,
            azimuth_deg=rng.uniform(-180, 180),
            width_deg=settings.width_deg,
        )


def transmission(blockers: Iterable[Blocker], users: tuple[UserId, ...], owner: Array, aoa_az: Array) -> Array:
    """The share of each ray's power that gets through. Losses add, in decibels."""
    loss_db = np.zeros(len(owner))
    starts = np.searchsorted(owner, np.arange(len(users) + 1))
    rays_of = {str(user): slice(starts[row], starts[row + 1]) for row, user in enumerate(users)}
    for blocker in blockers:
        rays = slice(None) if blocker.user is None else rays_of.get(str(blocker.user), slice(0))
        off_deg = np.degrees(np.abs(wrapped(aoa_az[rays] - np.radians(blocker.azimuth_deg))))
        loss_db[rays] += blocker.loss_db * (off_deg <= blocker.width_deg / 2)
    return from_db(-loss_db)
