"""Who is served in a frame: the set that is worth most, of those that the scheme proposes and one found by rate."""

from mmcell.station.beliefs.outlook import Outlook
from mmcell.station.precoding.precoders import Precoding, Served
from mmcell.station.scheduling.algorithms import AngularScheduler
from mmcell.station.scheduling.backlog import Backlog
from mmcell.station.scheduling.worth import expected_rates, with_ranks

LONGEST_REST = 15
"""The search takes time. After `n` defeats in a row it rests for `n² / 4` frames, and at most for so many."""


class Selection:
    def __init__(self, scheduler: AngularScheduler, has_rival: bool = True) -> None:
        """The rival is built on covariance beams, which not every scheme can send."""
        self._scheduler, self._has_rival, self._defeats, self._resting = scheduler, has_rival, 0, 0

    def choose(self, proposed: list[Served], backlog: Backlog, outlook: Outlook, precoding: Precoding) -> Served | None:
        """`None` if all the sets are empty."""

        def worth(served: Served) -> float:
            return float(expected_rates(served, backlog, outlook, precoding) @ backlog.bit_values[served.rows])

        def layered(served: Served) -> Served:
            return with_ranks(served, backlog, outlook, precoding, self._scheduler.most_layers)

        sets = [layered(served) for served in proposed if len(served.rows)]
        sets = list({tuple(part.tobytes() for part in served): served for served in sets}.values())
        self._resting = max(self._resting - 1, 0) if sets else 0
        found = backlog.rows[:0] if self._resting or not self._has_rival else self._scheduler.by_rate(backlog, outlook)
        if not len(found):
            return max(sets, key=worth) if len(sets) > 1 else next(iter(sets), None)
        best = max((*sets, rival := layered(Served(found))), key=worth)
        self._defeats = 0 if best is rival else self._defeats + 1
        self._resting = 1 + min(self._defeats**2 // 4, LONGEST_REST)
        return best
