"""State that is kept as several arrays with a row for each user."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

from mmcell.units import UserId


@dataclass
class UserArrays:
    """Indexing it indexes each of its fields."""

    def __getitem__(self, index: object) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[index] for field in fields(self)})

    def __setitem__(self, index: object, part: Self) -> None:
        for field in fields(self):
            getattr(self, field.name)[index] = getattr(part, field.name)


def shared_rows(first: Sequence[UserId], second: Sequence[UserId]) -> tuple[list[int], list[int]]:
    """The rows that the users who are in both have in the first, and in the second."""
    row_in_second = {user: row for row, user in enumerate(second)}
    rows = [row for row, user in enumerate(first) if user in row_in_second]
    return rows, [row_in_second[first[row]] for row in rows]
