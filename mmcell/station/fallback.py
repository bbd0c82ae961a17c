"""Selection and precoding for a scheme that may know nothing but covariances, and is then covariance-JSDM exactly."""

from mmcell.station.backlog import Backlog
from mmcell.station.beliefs import Beliefs
from mmcell.station.path_beliefs import HeldBeliefs, PathBeliefs
from mmcell.station.prebeamformer import Prebeamformer
from mmcell.station.precoders import Streams, covariance_beams, on_all_antennas
from mmcell.station.scheduler import AngularScheduler
from mmcell.station.selection import Served, best_for_zero_forcing, one_per_group
from mmcell.units import Array


def select_or_fall_back(
    backlog: Backlog, beliefs: Beliefs, scheduler: AngularScheduler, prebeamformer: Prebeamformer
) -> Served:
    select = best_for_zero_forcing if _knows_any(backlog.rows, backlog, beliefs) else one_per_group
    return select(backlog, _held(beliefs), scheduler, prebeamformer)


def precode_or_fall_back(served: Served, backlog: Backlog, beliefs: Beliefs, prebeamformer: Prebeamformer) -> Streams:
    precode = on_all_antennas if _knows_any(served.rows, backlog, beliefs) else covariance_beams
    return precode(served, backlog, _held(beliefs), prebeamformer)


def _held(beliefs: Beliefs) -> Beliefs:
    """Free knowledge allows for the drift within a frame already."""
    return HeldBeliefs(beliefs) if isinstance(beliefs, PathBeliefs) else beliefs


def _knows_any(rows: Array, backlog: Backlog, beliefs: Beliefs) -> bool:
    return bool((beliefs.unknown_share(backlog.middle_s, backlog.knowledge)[rows] < 1).any())
