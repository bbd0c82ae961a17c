"""The spatial vectors of the standard's codebooks: orthogonal DFT beams on a grid that is oversampled four times."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.feedback.reports import index_bits
from mmcell.jsdm.factors import energy
from mmcell.jsdm.grouping import mean_beam_power, oversampled
from mmcell.radio.antennas import AntennaArray
from mmcell.radio.layers import on_beams
from mmcell.radio.signals import Heard
from mmcell.units import Array

OVERSAMPLING = 4
SEARCHED_BANDS = 12
"""A `BeamSearch` looks at no more than this many bands, evenly spread."""
SEARCH_PERIOD_S, STILL_CAUGHT = 0.02, 0.98
"""It looks again after this time, or once the share of the power that its beams catch has fallen by this factor."""


@dataclass(frozen=True)
class BeamGrid:
    """A beam is named by its index on the grid. A rotation is a set of beams that are orthogonal to each other."""

    array: AntennaArray

    def bits(self, beams: int) -> int:
        """For one rotation, and a set of so many of its beams."""
        return index_bits(len(self.rotations)) + index_bits(math.comb(self.array.size, beams))

    def strongest(self, measured: Array, count: int) -> tuple[int, ...]:
        """The `count` beams of one rotation that catch most of `[..., antenna]`, the strongest first."""
        pattern = mean_beam_power(measured.reshape(1, -1, self.array.size), self.array.shape, self.shape).ravel()
        return tuple(_best_of_a_rotation(pattern, self.rotations, count).tolist())

    def project(self, measured: Array, beams: tuple[int, ...]) -> Array:
        """`[..., antenna]` on those beams, as `[..., beam]`."""
        return on_beams(measured, self.vectors(beams))

    def vectors(self, beams: tuple[int, ...]) -> Array:
        """Unit vectors `[beam, antenna]`."""
        return _unit_vectors(self, beams)

    @cached_property
    def shape(self) -> tuple[int, int]:
        return oversampled(self.array.shape, OVERSAMPLING)

    @cached_property
    def rotations(self) -> Array:
        """`[rotation, beam]`."""
        (rows, columns), (grid_rows, grid_columns) = self.array.shape, self.shape
        points = np.arange(grid_rows * grid_columns).reshape(rows, grid_rows // rows, columns, grid_columns // columns)
        return np.ascontiguousarray(points.transpose(1, 3, 0, 2).reshape(-1, self.array.size))


class BeamSearch:
    """One device's choice of beams. Angles move slowly, so it keeps them for a while, unless they start to miss."""

    def __init__(self, grid: BeamGrid, count: int) -> None:
        self._grid, self._count = grid, count
        self._beams: tuple[int, ...] = ()
        self._searched_s, self._share = -math.inf, 0.0

    def project(self, heard: Heard) -> tuple[tuple[int, ...], Array]:
        """The beams, and what was heard on them as `[band, layer, polarisation, beam]`."""
        rows, time_s = heard.channel, heard.request.time_s
        if time_s < self._searched_s + SEARCH_PERIOD_S:
            caught, share = self._caught(rows)
            if share >= STILL_CAUGHT * self._share:
                return self._beams, caught
        self._beams = tuple(sorted(self._grid.strongest(rows[:: -(-len(rows) // SEARCHED_BANDS)], self._count)))
        self._searched_s, (caught, self._share) = time_s, self._caught(rows)
        return self._beams, caught

    def _caught(self, rows: Array) -> tuple[Array, float]:
        caught, entries = self._grid.project(rows, self._beams), rows.ravel()
        return caught, float(energy(caught.ravel())) / (float(energy(entries.view(entries.real.dtype))) + 1e-30)


@compiled
def _best_of_a_rotation(pattern: Array, rotations: Array, count: int) -> Array:
    """Each beam that is stronger than the weakest of its rotation's best so far takes its place among them."""
    best, most = rotations[0, :count].copy(), -np.inf
    for rotation in rotations:
        beams, powers = rotation[:count].copy(), np.full(count, -np.inf)
        for beam in rotation:
            place = count
            while place and pattern[beam] > powers[place - 1]:
                place -= 1
                if place + 1 < count:
                    beams[place + 1], powers[place + 1] = beams[place], powers[place]
                beams[place], powers[place] = beam, pattern[beam]
        if powers.sum() > most:
            best, most = beams, powers.sum()
    return best


@lru_cache(256)  # a user names the same beams in report after report
def _unit_vectors(grid: BeamGrid, beams: tuple[int, ...]) -> Array:
    frequencies = np.column_stack(np.unravel_index(beams, grid.shape)) / grid.shape
    vectors = grid.array.steering(frequencies) / np.float32(math.sqrt(grid.array.size))
    vectors.flags.writeable = False
    return vectors
