"""The spatial vectors of the Type II codebooks: orthogonal DFT beams on a grid that is oversampled four times."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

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
        pattern = mean_beam_power(measured[None], self.array.shape, self.shape).ravel()[self.rotations]
        rotation = np.partition(pattern, -count)[:, -count:].sum(axis=1).argmax()
        return tuple(self.rotations[rotation, np.argsort(-pattern[rotation])[:count]].tolist())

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
        return points.transpose(1, 3, 0, 2).reshape(-1, self.array.size)


@lru_cache(256)  # a user names the same beams in report after report
def _unit_vectors(grid: BeamGrid, beams: tuple[int, ...]) -> Array:
    frequencies = np.column_stack(np.unravel_index(beams, grid.shape)) / grid.shape
    vectors = grid.array.steering(frequencies) / np.float32(math.sqrt(grid.array.size))
    vectors.flags.writeable = False
    return vectors
