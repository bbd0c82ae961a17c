"""The pre-beamformers `B_g` of one frame's streams, and the channels as seen through them."""

import math
from functools import cached_property
from typing import Self

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.vectors import add_scaled, dot
from mmcell.jsdm.factors import unit
from mmcell.jsdm.folding import whole
from mmcell.jsdm.leakage import Prebeams
from mmcell.units import Array


class FirstStage:
    """`rows` are the beams, stream after stream, and may be `halved`. Stream `k` has `dims[k]` of them."""

    def __init__(self, rows: Array, dims: Array, antennas: int) -> None:
        self.rows, self.dims, self.antennas = rows, dims, antennas
        self.starts = dims.cumsum() - dims
        self.most = max(dims.max(), 1)
        """The number of beams to which each stream's are padded."""
        self.sent = rows[None]
        """As `[1, beam, antenna]`. It is read-only, so that the air may keep its products with the rays."""
        self.sent.flags.writeable = False

    @classmethod
    def of(cls, prebeams: Prebeams, sizes: Array, narrow: Array) -> Self:
        """For `sizes[g]` streams in each group, of which the `narrow` ones get the first beam alone."""
        dims, index = _beams_of_streams(prebeams.gains, sizes, narrow)
        return cls(prebeams.rows[index], dims, prebeams.antennas)

    @cached_property
    def alone(self) -> "FirstStage":
        """Each stream's first beam with unit norm, or zeros if it has none."""
        rows = self.rows if len(self.rows) == len(self.dims) and self.dims.all() else self.padded[:, 0]
        return FirstStage(unit(rows), np.ones_like(self.dims), self.antennas)

    @cached_property
    def on_antennas(self) -> Array:
        return whole(self.rows, self.antennas)

    @cached_property
    def padded(self) -> Array:
        """`[stream, beam, antenna]`."""
        padded = np.zeros((len(self.dims), self.most, self.rows.shape[1]), self.rows.dtype)
        padded[np.arange(padded.shape[1]) < self.dims[:, None]] = self.rows
        return padded

    @cached_property
    def grams(self) -> Array:
        """Each stream's `B^H B`, padded."""
        grams = np.zeros((len(self.dims), self.most, self.most), self.rows.dtype)
        _fill_grams(self.rows, self.starts, self.dims, grams)
        return grams


@compiled
def _beams_of_streams(gains: Array, sizes: Array, narrow: Array) -> tuple[Array, Array]:
    """How many beams each stream has, and which rows of the `Prebeams` those are."""
    dims, index = np.zeros(len(narrow), np.intp), np.empty(len(narrow) * gains.shape[1], np.intp)
    stream = start = taken = 0
    for group in range(len(sizes)):
        count = 0
        for gain in gains[group]:
            count += int(gain > 0)
        for _ in range(sizes[group]):
            dims[stream] = min(count, 1) if narrow[stream] else count
            for beam in range(dims[stream]):
                index[taken] = start + beam
                taken += 1
            stream += 1
        start += count
    return dims, index[:taken]


@compiled
def _fill_grams(rows: Array, starts: Array, dims: Array, grams: Array) -> None:
    for stream, start in enumerate(starts):
        for i in range(dims[stream]):
            for j in range(i + 1):
                grams[stream, i, j] = dot(rows[start + i], rows[start + j])
                grams[stream, j, i] = grams[stream, i, j].conjugate()


@compiled
def fill_within(
    rows: Array,
    basis: Array,
    used: Array,
    means: Array,
    first_place: int,
    kept: Array,
    unknown: Array,
    beams: Array,
    starts: Array,
    dims: Array,
    estimates: Array,
    errors: Array,
) -> None:
    """The belief of `AgingBeliefs` within a `FirstStage`, where both the `basis` and the `beams` are `halved`.

    Each vector of a user's basis, as each of its beams sees it, adds to its estimates. A mode is an error too.
    """
    places = estimates.shape[1]
    mean, sums = np.empty(places, np.complex64), np.empty((estimates.shape[2], places), np.complex64)
    mean_parts, sum_parts = mean.view(np.float32), sums.view(np.float32)  # real factors scale these quickly
    for stream, row in enumerate(rows):
        sums.fill(0)
        for index in range(basis.shape[1] if kept[row] else errors.shape[1]):
            if not used[row, index]:
                continue
            for place in range(places):
                mean[place] = means[row, first_place + place, index]
            for beam in range(dims[stream]):
                seen = dot(beams[starts[stream] + beam], basis[row, index])
                if index < errors.shape[1]:
                    errors[stream, index, beam] = seen * math.sqrt(unknown[row, index])
                add_scaled(sum_parts[beam], kept[row] * seen, mean_parts)
        for place in range(places):
            for beam in range(dims[stream]):
                estimates[stream, place, beam] = sums[beam, place]
