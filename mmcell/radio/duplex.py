"""How the downlink and the uplink share the air: each on a carrier of its own (FDD), or in turns on one (TDD)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

from mmcell.scenario.sections import SYMBOLS_PER_SLOT, Cell
from mmcell.units import ticks


@dataclass(frozen=True)
class Duplex:
    """In FDD there is no pattern: each direction has all the time, and nothing waits."""

    pattern: str = ""
    """`D`, `G` or `U` for each OFDM symbol of a period: downlink, guard or uplink."""
    slot_s: float = 0.125e-3

    @classmethod
    def of(cls, cell: Cell) -> Self:
        down, guard, up = cell.tdd_special
        slots = {"D": "D" * SYMBOLS_PER_SLOT, "S": "D" * down + "G" * guard + "U" * up, "U": "U" * SYMBOLS_PER_SLOT}
        return cls("".join(slots[slot] for slot in cell.tdd_pattern if cell.duplex == "tdd"), cell.slot_ms / 1e3)

    @property
    def is_tdd(self) -> bool:
        return bool(self.pattern)

    @property
    def symbol_s(self) -> float:
        """An OFDM symbol, with its cyclic prefix."""
        return self.slot_s / SYMBOLS_PER_SLOT

    @property
    def period_s(self) -> float:
        return self.symbol_s * len(self.pattern)

    @cached_property
    def downlink_share(self) -> float:
        return self.pattern.count("D") / len(self.pattern) if self.pattern else 1.0

    @cached_property
    def uplink_share(self) -> float:
        return self.pattern.count("U") / len(self.pattern) if self.pattern else 1.0

    def downlink_share_of(self, start: int, length: int) -> float:
        """That of one frame, whose start and length are in ticks. It is a slot, or whole periods."""
        if not self.pattern or length != ticks(self.slot_s):
            return self.downlink_share
        first = start // length * SYMBOLS_PER_SLOT % len(self.pattern)
        return self.pattern.count("D", first, first + SYMBOLS_PER_SLOT) / SYMBOLS_PER_SLOT

    def next_uplink(self, tick: int) -> int:
        """The first tick from this one on at which a device may send."""
        if not self.pattern:
            return tick
        slot = ticks(self.slot_s)
        symbol = tick * SYMBOLS_PER_SLOT // slot
        place = symbol % len(self.pattern)
        wait = (2 * self.pattern).index("U", place) - place
        return max(tick, -(-(symbol + wait) * slot // SYMBOLS_PER_SLOT))
