"""Picks the way to work out a set's SLNR beams. The ways differ in speed, and move a rate by under 0.5%."""

from dataclasses import dataclass

import numpy as np

from mmcell.station.beliefs.outlook import Outlook, UsersBelief
from mmcell.station.precoding.slnr import received_powers, slnr_beams
from mmcell.station.precoding.slnr_gram import LEAST_UNKNOWN, GramForm
from mmcell.storage.recent import Recent
from mmcell.units import Array

NEGLIGIBLE_SNR = 0.1
"""Errors are left out if all of them together are this weak."""
NEGLIGIBLE_SHARE = 0.02
"""The estimates' part outside the modes is left out if it holds less than this share of what stays unknown."""
MOST_MODES_PER_ANTENNA = 1.5
"""With more, working on the antennas is quicker than working on the modes."""
MOST_ENTRIES_KEPT, FEWEST_SETS_KEPT, MOST_SETS_KEPT = 1 << 22, 6, 30


@dataclass(frozen=True)
class OnAntennas:
    """The plain way, which serves any belief."""

    rows: Array
    ranks: Array
    with_errors: bool

    def beams(self, outlook: Outlook, places: slice) -> Array:
        return slnr_beams(self._belief(outlook, places))

    def powers(self, outlook: Outlook, places: slice) -> tuple[Array, Array]:
        belief = self._belief(outlook, places)
        return received_powers(belief, slnr_beams(belief))

    def _belief(self, outlook: Outlook, places: slice) -> UsersBelief:
        """Without any estimate, one frequency stands for all."""
        if not self.with_errors:
            estimates = outlook.estimates(self.rows, self.ranks, places)
            return UsersBelief(estimates, estimates[:, :0, 0, 0], self.ranks)
        return outlook.belief(self.rows, self.ranks, places if outlook.is_informed(self.rows) else slice(1))


class Solvers:
    """Reports reach the same ages again and again, and the same sets recur, so the last few Gram forms are kept."""

    def __init__(self) -> None:
        self._forms: Recent[Recent[GramForm]] = Recent(2)

    def pick(self, outlook: Outlook, rows: Array, ranks: Array) -> OnAntennas | GramForm:
        """The Gram form needs few modes, estimates that are mixes of them, and errors that are above its floor."""
        modes, errors = outlook.modes, outlook.error_power[rows]
        if errors.sum() <= NEGLIGIBLE_SNR and outlook.is_informed(rows):
            return OnAntennas(rows, ranks, with_errors=False)
        if (
            len(modes.modes) > MOST_MODES_PER_ANTENNA * modes.antennas
            or (LEAST_UNKNOWN * modes.power[rows] - errors).max() > len(modes)
            or (outlook.is_informed(rows) and np.mean(outlook.outside_power[rows] / (errors + 1)) > NEGLIGIBLE_SHARE)
        ):
            return OnAntennas(rows, ranks, with_errors=True)
        most = min(max(MOST_ENTRIES_KEPT // modes.modes.size, FEWEST_SETS_KEPT), MOST_SETS_KEPT)
        of_these_modes = self._forms.get(modes, lambda: Recent(most))
        key, polarizations = (
            (rows.tobytes(), ranks.tobytes(), outlook.unknown.tobytes()),
            outlook.knowledge.ports.polarizations,
        )
        return of_these_modes.get(key, lambda: GramForm(modes, outlook.unknown, rows, ranks, polarizations))
