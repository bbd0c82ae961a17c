"""State that is kept as several arrays with a row for each user."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from mmcell.units import UserId


@dataclass
class UserArrays:
    """Indexing it indexes each of its fields. It must hold nothing else."""

    def __getitem__(self, index: object) -> Self:
        return type(self)(*[array[index] for array in vars(self).values()])

    def __setitem__(self, index: object, part: Self) -> None:
        for name, array in vars(self).items():
            array[index] = getattr(part, name)


def shared_rows(first: Sequence[UserId], second: Sequence[UserId]) -> tuple[list[int], list[int]]:
    """The rows that the users who are in both have in the first, and in the second."""
    row_in_second = {user: row for row, user in enumerate(second)}
    rows = [row for row, user in enumerate(first) if user in row_in_second]
    return rows, [row_in_second[first[row]] for row in rows]
