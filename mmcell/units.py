"""Constants, array types, and the conversions between the units at the edges and those inside."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
UserId: TypeAlias = int | str

LIGHT_MPS = 299_792_458.0
THERMAL_NOISE_W_PER_HZ = 1.380649e-23 * 290.0
TICKS_PER_S = 10**9
GOLDEN_HOP = (5**0.5 - 1) / 2
"""Its multiples, modulo 1, cover the unit interval evenly and never repeat."""


def from_db(decibels: Any) -> Any:
    """The power ratio of a decibel value."""
    return 10.0 ** (decibels / 10.0)


def to_db(ratio: Any) -> Any:
    """The decibel value of a power ratio."""
    return 10.0 * np.log10(ratio)


def ticks(seconds: float) -> int:
    """A time on the simulator's integer clock."""
    return round(seconds * TICKS_PER_S)
