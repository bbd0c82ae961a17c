"""Random numbers that are functions of place, so that neighbours draw alike (clause 7.6.3.1)."""

import math

import numpy as np

from mmcell.units import Array


class Fields:
    """Independent unit normal fields on the plane, each with the correlation `exp(-x / D)` between places `x` apart.

    A field is a sum of `W` plane waves, `z(p) = sqrt(2 / W) Σ cos(k·p + φ)`. Their wave vectors are drawn from the
    spectrum of that correlation, under which `P(|k| > κ) = 1 / sqrt(1 + κ² D²)`.
    """

    def __init__(self, rng: np.random.Generator, distances_m: Array | list[float], waves: int = 64) -> None:
        """One field for each correlation distance `D`."""
        tail, heading, phase = rng.random((3, len(distances_m), waves))
        cycles_per_m = np.sqrt((1 - tail) ** -2 - 1) / (2 * np.pi * np.array(distances_m)[:, None])
        east, north = cycles_per_m * np.cos(2 * np.pi * heading), cycles_per_m * np.sin(2 * np.pi * heading)
        self._waves = np.stack([east, north, phase])

    def __call__(self, places_m: Array, fields: slice = slice(None)) -> Array:
        """`[place, field]` at the places `[place, xy or xyz]`."""
        chosen = self._waves[:, fields]
        _, count, waves = chosen.shape
        turns = np.column_stack([places_m[:, :2], np.ones(len(places_m))]) @ chosen.reshape(3, -1)
        turns -= np.rint(turns)  # whole turns come off, so that the quicker single precision loses nothing
        cosines = np.cos(turns.astype(np.float32) * np.float32(2 * np.pi))
        return np.einsum("pfw->pf", cosines.reshape(-1, count, waves)).astype(float) * math.sqrt(2 / waves)
