"""The search by rate for a set of users on covariance beams, as a rival to the paper's algorithms.

A set's own beams would take too long to make for every step of a greedy search. So the search works on one fixed beam
for each user, which keeps off all the others to some depth. The best depth depends on how many are served, so the
search tries one after another. It works out what each set that it finds would really get, and remembers that.
"""

from itertools import cycle

import numpy as np

from mmcell.jsdm.leakage import leakage_beams
from mmcell.station.beliefs.outlook import Outlook
from mmcell.station.precoding.precoders import CovarianceBeams, Served
from mmcell.station.scheduling.backlog import Backlog
from mmcell.station.scheduling.greedy import grown
from mmcell.station.scheduling.worth import expected_rates
from mmcell.units import Array, UserId

DEPTHS = (1 / 256, 1 / 32, 1 / 4)
"""The shares of the other users' covariances that the fixed beams keep off."""
MEMORY_S = 0.02
"""The fixed beams and the sets' rates serve for so long. They only suggest a set, which is then judged afresh."""


class Search:
    def __init__(self, precoding: CovarianceBeams) -> None:
        self._precoding, self._depths = precoding, cycle(DEPTHS)
        self._gains: dict[float, Array] = {}
        self._rates: dict[tuple[int, ...], Array] = {}
        self._made_for: tuple[tuple[UserId, ...], bytes, int] = (), b"", 0

    def best(self, backlog: Backlog, outlook: Outlook, rows: Array, most: int) -> Array:
        """Build one more set of at `most` so many `rows`, and give the best of all such sets that it remembers."""
        found = np.sort(grown(backlog, self.gains(backlog, next(self._depths)), rows[:0], rows, most))
        if len(found) and tuple(found.tolist()) not in self._rates:
            served = Served(found, ranks=backlog.knowledge.ranks[found])
            self._rates[tuple(found.tolist())] = expected_rates(served, backlog, outlook, self._precoding)
        allowed = set(rows.tolist())
        sets = [users for users in self._rates if allowed.issuperset(users)]
        return np.array(max(sets, key=lambda it: self._rates[it] @ backlog.bit_values[list(it)], default=()), np.intp)

    def gains(self, backlog: Backlog, depth: float = DEPTHS[0]) -> Array:
        """`[user, other]`: the mean SNR that a user gets from the other's fixed beam."""
        covariances, heard = backlog.knowledge.covariances, backlog.knowledge.snr > 0
        if (now := (covariances.users, heard.tobytes(), int(backlog.middle_s / MEMORY_S))) != self._made_for:
            self._made_for, self._gains, self._rates = now, {}, {}
        if depth not in self._gains:
            prebeams = leakage_beams(covariances.factors, heard.astype(np.intp), heard.sum() / depth)
            self._gains[depth] = covariances.factors.powers_from(prebeams.best[0])
        return self._gains[depth]
