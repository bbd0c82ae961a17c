"""The spatial vectors of the Type II codebooks: orthogonal DFT beams on a grid that is oversampled four times."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.jsdm.grouping import mean_beam_power, oversampled
from mmcell.radio.antennas import AntennaArray
from mmcell.units import Array

OVERSAMPLING = 4


def index_bits(choices: int) -> int:
    """`ceil(log2 n)`: the width of a field that names one of so many choices."""
    return (choices - 1).bit_length()


@dataclass(frozen=True)
class BeamGrid:
    """A beam is named by its index on the grid. A rotation is a set of beams that are orthogonal to each other."""

    array: AntennaArray

    def bits(self, beams: int) -> int:
        """For one rotation, and a set of so many of its beams."""
        return index_bits(len(self.rotations)) + index_bits(math.comb(self.array.size, beams))

    def strongest(self, measured: Array, count: int) -> tuple[int, ...]:
        """The `count` beams of one rotation that catch most of `[band, antenna]`, the strongest first."""
        pattern = mean_beam_power(measured[None], self.array.shape, self.shape).ravel()
        return tuple(_best_of_a_rotation(pattern, self.rotations, count).tolist())

    def project(self, measured: Array, beams: tuple[int, ...]) -> Array:
        """`[band, antenna]` on those beams, as `[band, beam]`."""
        return np.dot(measured, self.vectors(beams).conj().T)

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
