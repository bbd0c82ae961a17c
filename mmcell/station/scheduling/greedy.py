"""Sets of users that are built greedily by their weighted rate: for covariance beams, and for joint zero forcing.

They rest on rough models of the beams, which are quick. Each set is then judged by the beams that it would get.
"""

import numpy as np

from mmcell.jsdm.factors import energy, inner, projected, unit
from mmcell.radio.layers import flat, in_use
from mmcell.station.beliefs.outlook import Outlook
from mmcell.station.precoding.precoders import Served
from mmcell.station.scheduling.backlog import Backlog
from mmcell.units import Array


def grown(backlog: Backlog, gains: Array, start: Array, rows: Array, most: int, fill: bool = False) -> Array:
    """To the users `start`, add the one of `rows` who raises the weighted sum rate most, for as long as one does.

    `gains[user, other]` is a user's SNR from the other's beam, and the power is shared equally. With `fill`, the set
    grows to `most` users even if its rate falls. They are given in the order in which they were added.
    """
    values, chosen = backlog.bit_values, start.tolist()
    signal, barred = gains.diagonal(), np.full(len(gains), -np.inf)
    barred[rows], barred[start] = 0.0, -np.inf
    heard = gains[:, start].sum(axis=1)
    worth = values[start] @ backlog.rate(signal[start] / (heard[start] - signal[start] + len(start)))
    while len(chosen) < most:
        streams, members = len(chosen) + 1, np.array(chosen, np.intp)
        own = signal[members, None]
        of_members = backlog.rate(own / (heard[members, None] - own + streams + gains[members]))
        totals = values[members] @ of_members + values * backlog.rate(signal / (heard + streams)) + barred
        best = int(totals.argmax())
        if totals[best] <= (-np.inf if fill else worth):
            break
        chosen.append(best)
        worth, barred[best], heard = totals[best], -np.inf, heard + gains[:, best]
    return np.array(chosen, np.intp)


def zero_forcing_sets(backlog: Backlog, outlook: Outlook, most_users: int, most_layers: int) -> list[Served]:
    """Two sets for joint zero forcing: the best if the errors could all be nulled, and the best if none could.

    Layers are ordered greedily by their weighted rate in the space that earlier ones leave, and each set is the
    beginning of that order with the highest weighted sum rate. Without any estimate, there are none.
    """
    modes, ranks = outlook.modes, outlook.ranks[backlog.rows]
    if not outlook.is_informed(backlog.rows):
        return []
    estimates = outlook.estimates(backlog.rows, ranks, outlook.frequencies.for_selection).swapaxes(0, 1)
    layers, owner = flat(estimates[:, in_use(ranks)]).astype(complex), backlog.rows.repeat(ranks)
    order, factors = _greedy_order(backlog, inner(layers, layers), owner, most_users, min(most_layers, len(owner)))
    users, directions = owner[order], unit(layers[0, order]).reshape(-1, modes.antennas)
    along = energy(projected(modes.modes, directions).reshape(len(modes.modes), len(order), -1))
    stray = (along.T * outlook.unknown) @ (modes.owner[:, None] == users)  # [k, l]: the error of l along estimate k

    # The arrays below are [last layer of the set, layer]. A layer's gain is one over its diagonal entry of
    # (I + gram)^-1, less 1. That entry is the power in its column of the factor's inverse, which has a row for each.
    is_in, streams = np.tri(len(order), dtype=bool), np.arange(1, len(order) + 1)[:, None]
    entries = np.where(is_in, np.cumsum(np.abs(np.linalg.inv(factors)) ** 2, axis=1), 1.0)
    gains = is_in * (np.maximum(1 / entries - 1, 0.0) + stray.diagonal())
    leaks = np.cumsum(stray * (users[:, None] != users), axis=0)
    totals = [backlog.rate(gains / (streams + it)).sum(axis=0) @ backlog.bit_values[users] for it in (0, leaks)]
    counts = [np.bincount(users[: total.argmax() + 1]) for total in totals]
    return [Served(count.nonzero()[0], ranks=count[count > 0]) for count in counts]


def _greedy_order(backlog: Backlog, gram: Array, owner: Array, most_users: int, count: int) -> tuple[Array, Array]:
    """A Cholesky factorisation of `I + gram[subband, layer, layer]`, whose pivots have the best weighted rate.

    Gives up to `count` pivots, and the factors as `[subband, pivot, step]`. A user's layers are taken in their order.
    """
    values, order, columns = backlog.bit_values[owner], list[int](), np.zeros((*gram.shape[:2], count), complex)
    is_first = np.diff(owner, prepend=-1) > 0
    barred, left = np.where(is_first, 0.0, -np.inf), gram.diagonal(axis1=1, axis2=2).real  # what the pivots leave
    loading = 1 + 1e-12 * left.max()
    for step in range(count):
        pivot = int(np.argmax(values * backlog.rate(left / (step + 1)).sum(axis=0) + barred))
        if barred[pivot]:
            break
        root = np.sqrt(left[:, pivot] + loading)
        column = (gram[..., pivot] - np.vecdot(columns[:, pivot, None], columns)) / root[:, None]
        column[:, pivot], barred[pivot] = root, -np.inf
        columns[..., step], left = column, np.maximum(left - np.abs(column) ** 2, 0.0)
        order.append(pivot)
        if pivot + 1 < len(owner) and not is_first[pivot + 1]:
            barred[pivot + 1] = 0.0
        if not (most_users := most_users - is_first[pivot]):
            barred[is_first] = -np.inf
    return np.array(order), np.tril(columns[:, order, : len(order)])
