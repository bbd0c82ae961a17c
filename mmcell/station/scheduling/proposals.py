"""The sets of users that a scheme might serve in a frame. Each public function can be the `propose` of a scheme."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from mmcell.jsdm.factors import unit
from mmcell.station.beliefs.outlook import Outlook
from mmcell.station.precoding.grid import reported_gains
from mmcell.station.precoding.prebeamformer import Prebeamformer
from mmcell.station.precoding.precoders import Served
from mmcell.station.scheduling.algorithms import AngularScheduler
from mmcell.station.scheduling.backlog import Backlog
from mmcell.station.scheduling.greedy import grown, zero_forcing_sets
from mmcell.station.scheduling.group_size import best_size
from mmcell.units import Array

Propose: TypeAlias = Callable[[Backlog, Outlook, AngularScheduler, Prebeamformer], list[Served]]


def one_per_group(backlog: Backlog, outlook: Outlook, scheduler: AngularScheduler, _: Prebeamformer) -> list[Served]:
    """The scheduler's choice among the most deserving members of the groups.

    Users who share subarrays share the array's gain too. So there, the best 1, 2, 4, ... of them may be served alone.
    """
    chosen = scheduler.users(backlog, backlog.rows if scheduler.serves_all else backlog.first_of_each_group())
    fewer = scheduler.hardware.subarrays is not None and scheduler.plugin is None and not scheduler.serves_all
    return [Served(np.sort(chosen[:count])) for count in (len(chosen), *(_powers_of_two(len(chosen)) if fewer else ()))]


def several_per_group(
    backlog: Backlog, outlook: Outlook, scheduler: AngularScheduler, prebeamformer: Prebeamformer
) -> list[Served]:
    """The scheduler's choice of groups, each with as many members as zero forcing within it should serve.

    Where the chains are too few for all their beams, they may also go to one member of each group, or to the best 1, 2,
    4, ... groups alone.
    """
    knowledge, chosen = backlog.knowledge, scheduler.groups(backlog)
    counts, sets = [len(chosen)] if len(chosen) else [], []
    if scheduler.hardware.has_few_chains and scheduler.plugin is None and not scheduler.serves_all:
        groups = np.array(list(backlog.by_group))[chosen]
        if prebeamformer.dims(knowledge)[knowledge.factor_of_group[groups]].sum() > scheduler.hardware.chains:
            counts += _powers_of_two(len(chosen))
            sets.append(Served(np.sort([backlog.by_group[group][0] for group in groups.tolist()])))
    return [_members(backlog, outlook, scheduler, prebeamformer, np.sort(chosen[:count])) for count in counts] + sets


def for_zero_forcing(
    backlog: Backlog, outlook: Outlook, scheduler: AngularScheduler, prebeamformer: Prebeamformer
) -> list[Served]:
    """The sets of covariance-JSDM and of JSDM, two that are built greedily for zero forcing, and everyone.

    A plug-in's choice is taken as it is, and so is everyone under `all` if the chains allow it.
    """
    everyone = [backlog.rows] if len(backlog.rows) <= scheduler.most_users else []
    if scheduler.plugin is not None or (scheduler.serves_all and everyone):
        return [Served(scheduler.users(backlog, backlog.rows))]
    sets = [served.rows for served in one_per_group(backlog, outlook, scheduler, prebeamformer)]
    if len(backlog.by_group) < len(backlog.rows):
        grouped = several_per_group(backlog, outlook, scheduler, prebeamformer)
        sets += [np.sort(served.rows) for served in grouped if len(served.rows) > len(served.sizes)]
    greedy = zero_forcing_sets(backlog, outlook, scheduler.hardware.chains, scheduler.most_layers)
    return [*map(Served, sets), *greedy, *map(Served, everyone)]


def by_reported_beams(
    backlog: Backlog, outlook: Outlook, scheduler: AngularScheduler, prebeamformer: Prebeamformer
) -> list[Served]:
    """The most deserving user, and one more after another whose beam gets along with theirs, as the reports say.

    Its first 1, 2, 4, ... are sets too, since sharing the array or the layers may cost more than the order knows.
    """
    if scheduler.plugin is not None or scheduler.serves_all:
        return one_per_group(backlog, outlook, scheduler, prebeamformer)
    factors, rows = backlog.knowledge.covariances.factors, backlog.rows
    gains = np.zeros((len(factors), len(factors)))
    gains[np.ix_(rows, rows)] = (
        reported_gains(factors, rows, unit(factors.padded[rows, 0])) * backlog.knowledge.ports.receive
    )
    order = grown(backlog, gains, rows[:0], rows, scheduler.most_users)
    return [Served(np.sort(order[:count])) for count in (len(order), *_powers_of_two(len(order)))]


def _powers_of_two(count: int) -> list[int]:
    """Those under `count`."""
    return [2**power for power in range(max(count - 1, 0).bit_length())]


def _members(
    backlog: Backlog, outlook: Outlook, scheduler: AngularScheduler, prebeamformer: Prebeamformer, chosen: Array
) -> Served:
    """Of each of the `chosen` among `backlog.by_group`, as many members as zero forcing within it should serve."""
    knowledge, members = backlog.knowledge, list(backlog.by_group.values())
    waiting = np.array([len(members[index]) for index in chosen.tolist()])
    shared = knowledge.factor_of_group[np.array(list(backlog.by_group))[chosen]]
    dims = prebeamformer.shared_dims(knowledge, shared, waiting)
    sizes = np.minimum(waiting, dims)
    if not scheduler.serves_all and (several := np.flatnonzero(sizes > 1).tolist()):
        groups = prebeamformer.all_groups(knowledge, list(backlog.by_group))
        lone_values = backlog.bit_values[[members[index][0] for index in chosen[sizes == 1].tolist()]]
        for place in several:
            rows, gains = members[chosen[place]], groups.zero_forcing_gains(chosen[place], dims[place])
            # Zero forcing only needs the part of a channel that lies on the group's beams.
            powers = knowledge.factors.eigenvalues[shared[place]]
            on_beams = powers[: groups.dims[chosen[place]]].sum() / powers.sum()
            own = np.maximum(1 - (1 - outlook.unknown_share[rows]) / on_beams, 0.0), backlog.bit_values[rows]
            sizes[place] = best_size(*gains, *own, len(members), len(several), lone_values, backlog.rate)
    while sizes.sum() > scheduler.most_users:
        sizes[sizes.argmax()] -= 1
    rows = [row for index, size in zip(chosen.tolist(), sizes.tolist(), strict=True) for row in members[index][:size]]
    return Served(np.array(rows), sizes, dims)
