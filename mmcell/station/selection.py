"""Whom a scheme serves in a frame. Each function here can be the `select` of a row in the table of schemes."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from mmcell.station.backlog import Backlog
from mmcell.station.beliefs import Beliefs
from mmcell.station.prebeamformer import AllGroups, Prebeamformer
from mmcell.station.scheduler import AngularScheduler
from mmcell.station.user_sets import best_set, zero_forcing_sets
from mmcell.units import Array


class Served(NamedTuple):
    """The users of one frame. If they are served in groups, they come group by group."""

    rows: Array
    sizes: Array = np.zeros(0, np.intp)
    """How many of each group."""
    dims: Array = np.zeros(0, np.intp)
    """Each group's `b_g`."""


Select: TypeAlias = Callable[[Backlog, Beliefs, AngularScheduler, Prebeamformer], Served]


def one_per_group(backlog: Backlog, beliefs: Beliefs, scheduler: AngularScheduler, _: Prebeamformer) -> Served:
    """The scheduler's choice among the most deserving members of the groups."""
    return Served(scheduler.users(backlog, backlog.rows if scheduler.serves_all else backlog.first_of_each_group()))


def several_per_group(
    backlog: Backlog, beliefs: Beliefs, scheduler: AngularScheduler, prebeamformer: Prebeamformer
) -> Served:
    """The scheduler's choice of groups, each with as many members as zero forcing within it should serve."""
    knowledge, hardware, members = backlog.knowledge, prebeamformer.hardware, list(backlog.by_group.values())
    chosen = scheduler.groups(backlog)
    if not len(chosen):
        return Served(chosen)
    shared = knowledge.factor_of_group[np.array(list(backlog.by_group))[chosen]]
    waiting, dims = np.array([len(members[index]) for index in chosen.tolist()]), prebeamformer.dims(knowledge)[shared]
    if not hardware.digital:
        strengths = knowledge.factors.eigenvalues[shared]
        dims = hardware.share(strengths / strengths[:, :1] * waiting[:, None], dims)
    sizes = np.minimum(waiting, dims)
    if not scheduler.serves_all and sizes.max() > 1:
        unknown = beliefs.unknown_share(backlog.middle_s, knowledge)
        sizes = _best_sizes(backlog, prebeamformer.all_groups(backlog), unknown, chosen, dims, sizes)
    while sizes.sum() > hardware.chains:
        sizes[sizes.argmax()] -= 1
    rows = [row for index, size in zip(chosen.tolist(), sizes.tolist(), strict=True) for row in members[index][:size]]
    return Served(np.array(rows), sizes, dims)


def _best_sizes(backlog: Backlog, groups: AllGroups, unknown: Array, chosen: Array, dims: Array, most: Array) -> Array:
    """How many members of each group give the best weighted rate, less what the other groups lose in power."""
    members = list(backlog.by_group.values())
    several, sizes = np.flatnonzero(most > 1), np.ones(len(chosen), np.intp)
    lone = [members[index][0] for index in chosen[most == 1].tolist()]
    lone_value = backlog.bit_values[lone].sum()
    for place in several.tolist():
        rows, load = members[chosen[place]], groups.load(chosen[place], dims[place])
        sizes[place] = load.best_count(
            unknown[rows], backlog.bit_values[rows], len(groups.groups), len(several), len(lone), lone_value
        )
    return sizes


def best_for_zero_forcing(
    backlog: Backlog, beliefs: Beliefs, scheduler: AngularScheduler, prebeamformer: Prebeamformer
) -> Served:
    """The best of a few sets by expected weighted rate.

    They are the sets that covariance-JSDM and JSDM would serve, two that are built greedily for zero forcing, and
    everyone. A plug-in's choice, and `all`, are taken as they are.
    """
    if scheduler.plugin is not None or scheduler.serves_all:
        return Served(scheduler.users(backlog, backlog.rows))
    by_angle = [scheduler.users(backlog, backlog.first_of_each_group())]
    if len(backlog.by_group) < len(backlog.rows):
        grouped = several_per_group(backlog, beliefs, scheduler, prebeamformer)
        by_angle += [np.sort(grouped.rows)] if len(grouped.rows) > len(grouped.sizes) else []
    values = backlog.bit_values[backlog.rows]
    probe = beliefs.at(backlog.middle_s, backlog.knowledge, backlog.rows, beliefs.frequencies.for_selection)
    sets = [np.searchsorted(backlog.rows, rows) for rows in by_angle] + zero_forcing_sets(
        probe, values, scheduler.chains
    )
    sets += [np.arange(len(values))] if len(values) <= scheduler.chains else []
    return Served(backlog.rows[best_set(probe, values, sets)])
