"""Selection and precoding for a scheme that may know little but covariances, and is then covariance-JSDM exactly."""

from mmcell.station.backlog import Backlog
from mmcell.station.beliefs import Beliefs
from mmcell.station.path_beliefs import HeldBeliefs, PathBeliefs
from mmcell.station.prebeamformer import Prebeamformer
from mmcell.station.precoders import Streams, covariance_beams, on_all_antennas
from mmcell.station.scheduler import AngularScheduler
from mmcell.station.selection import Served, best_for_zero_forcing, one_per_group
from mmcell.station.user_sets import zero_forcing_sets

LEAST_KNOWN = 0.2
"""Predictions are used while they explain at least this share of the backlogged users' channels, on average."""
WELL_PREDICTED = 0.03
"""The users' mean unknown share."""


def select_or_fall_back(
    backlog: Backlog, beliefs: Beliefs, scheduler: AngularScheduler, prebeamformer: Prebeamformer
) -> Served:
    if not _knows_enough(backlog, beliefs):
        return one_per_group(backlog, beliefs, scheduler, prebeamformer)
    if isinstance(beliefs, PathBeliefs) and _everyone_fits(backlog, HeldBeliefs(beliefs), scheduler):
        return Served(backlog.rows)
    return best_for_zero_forcing(backlog, _held(beliefs), scheduler, prebeamformer)


def precode_or_fall_back(served: Served, backlog: Backlog, beliefs: Beliefs, prebeamformer: Prebeamformer) -> Streams:
    precode = on_all_antennas if _knows_enough(backlog, beliefs) else covariance_beams
    return precode(served, backlog, _held(beliefs), prebeamformer)


def _everyone_fits(backlog: Backlog, beliefs: Beliefs, scheduler: AngularScheduler) -> bool:
    """For speed: with good predictions, no other set is tried if both greedy sets for zero forcing hold everyone."""
    time_s, knowledge, rows = backlog.middle_s, backlog.knowledge, backlog.rows
    if scheduler.plugin is not None or scheduler.serves_all:
        return False
    if beliefs.unknown_share(time_s, knowledge)[rows].mean() > WELL_PREDICTED:
        return False
    probe = beliefs.at(time_s, knowledge, rows, beliefs.frequencies.for_selection)
    return all(len(it) == len(rows) for it in zero_forcing_sets(probe, backlog.bit_values[rows], scheduler.chains))


def _held(beliefs: Beliefs) -> Beliefs:
    """Free knowledge allows for the drift within a frame already."""
    return HeldBeliefs(beliefs) if isinstance(beliefs, PathBeliefs) else beliefs


def _knows_enough(backlog: Backlog, beliefs: Beliefs) -> bool:
    if not isinstance(beliefs, PathBeliefs):
        return True
    return bool(beliefs.unknown_share(backlog.middle_s, backlog.knowledge)[backlog.rows].mean() < 1 - LEAST_KNOWN)
