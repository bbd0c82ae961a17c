"""Which cell serves each user."""

import numpy as np

from mmcell.units import Array, UserId, from_db, ticks

FAINTEST_SNR = 1e-3
"""A device does not notice a cell that is fainter. One that notices none stays where it is, or starts in cell 0."""


class Attachment:
    """A newcomer joins the cell that it receives most strongly.

    It hands over once another cell has been stronger than its own by the margin for the whole time to trigger. That is
    event A3 of TS 38.331, on powers without fast fading.
    """

    def __init__(self, margin_db: float, time_to_trigger_s: float) -> None:
        self._margin, self._wait = from_db(margin_db), ticks(time_to_trigger_s)
        self._users: tuple[UserId, ...] = ()
        self.cells = np.zeros(0, np.intp)
        """Each user's serving cell."""
        self._better_since: dict[tuple[int, UserId], int] = {}
        """The tick from which a cell has been a user's better choice."""

    def cells_of(self, users: tuple[UserId, ...]) -> Array:
        """Those of the last update, and -1 for a newcomer."""
        old = dict(zip(self._users, self.cells.tolist(), strict=True))
        return np.array([old.get(user, -1) for user in users], np.intp)

    def update(self, time_s: float, users: tuple[UserId, ...], powers: Array) -> None:
        """`powers` is `[cell, user]`: the mean received power, as the SNR that a perfect beam would give."""
        powers = powers * (powers >= FAINTEST_SNR)
        if users != self._users:
            old = self.cells_of(users)
            self.cells, self._users = np.where(old < 0, powers.argmax(axis=0), old), users
        now, own = ticks(time_s), powers[self.cells, np.arange(len(users))]
        better = np.argwhere(powers > self._margin * own).tolist()
        since = {(cell, users[row]): self._better_since.get((cell, users[row]), now) for cell, row in better}
        due = [(powers[cell, row], cell, row) for cell, row in better if now - since[cell, users[row]] >= self._wait]
        if due:
            self.cells = self.cells.copy()  # earlier frames keep theirs
            for _, cell, row in sorted(due):  # the strongest comes last, and so wins
                self.cells[row] = cell
        moved = {users[row] for _, _, row in due}
        self._better_since = {(cell, user): tick for (cell, user), tick in since.items() if user not in moved}
