"""The port selection codebook of Release 17 (3GPP TS 38.214, 5.2.2.2.7).

The base station has aimed each port at one angle and one delay, which it learned from the uplink. The device picks the
same ports for all layers and both polarisations, and weights them with a sparse table `c` for each layer, over one or
two delays. On band `t` of `N3`, port `i` has

    h_i(t) = Σ_f c[f, i] exp(j 2π t n_f / N3),    n_0 = 0.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from mmcell.feedback.codebook import Codebook
from mmcell.feedback.coefficients import (
    GAIN_BITS,
    Coefficients,
    count_bits,
    limits_by_layer,
    quantize_table,
    read_tables,
    table_bits,
)
from mmcell.feedback.reports import Estimate, index_bits
from mmcell.jsdm.factors import energy
from mmcell.radio.layers import Ports
from mmcell.radio.signals import Heard, Request
from mmcell.units import Array

STANDARD_PORTS = (4, 8, 12, 16, 24, 32)
"""`P`, in both polarisations. A standard report takes the least that holds the user's paths, and silences the rest."""
DELAY_WINDOW = 4
"""`N`: the second delay is one of `1 .. N - 1`."""


class Combination(NamedTuple):
    """One row of the standard's table of parameters."""

    delays: int
    """`M`."""
    port_share: float
    """`α`: the share of the ports that a report picks."""
    sent_share: float
    """`β`: the share of the table's coefficients that it may send."""


COMBINATIONS = {
    1: Combination(1, 3 / 4, 1 / 2),
    2: Combination(1, 1, 1 / 2),
    3: Combination(1, 1, 3 / 4),
    4: Combination(1, 1, 1),
    5: Combination(2, 1 / 2, 1 / 2),
    6: Combination(2, 3 / 4, 1 / 2),
    7: Combination(2, 1, 1 / 2),
    8: Combination(2, 1, 3 / 4),
}
BEST = 4
"""The default; see docs/codebooks.md."""


class Pmi(NamedTuple):
    bands: int
    offered: int
    """The ports of one polarisation. The base station knows these two."""
    ports: Array
    """Those that are picked, in rising order."""
    delays: tuple[int, ...]
    layers: Sequence[Coefficients]
    """`[delay, polarisation, picked port]` for each."""


class Type2R17(Codebook):
    """Either end of one user's link. In a run, each port's pilot has its path's delay undone, so there is one band."""

    def __init__(self, ports: Ports, combination: Combination, noise: float) -> None:
        """`noise` is the variance that the device expects in each value."""
        self._ports, self._combination, self._noise = ports, combination, noise

    def compress(self, heard: Heard) -> Pmi:
        (bands, rank, polarizations, offered), rows = heard.channel.shape, heard.channel
        if heard.request.grid:
            offered = next((it // polarizations for it in STANDARD_PORTS if it >= offered * polarizations), offered)
            rows = np.pad(rows, [(0, 0)] * 3 + [(0, offered - rows.shape[3])])
        taps = np.fft.fft(rows, axis=0, norm="forward")[:DELAY_WINDOW] if bands > 1 else rows
        delays, chosen, picked = [0], np.arange(offered), math.ceil(self._combination.port_share * offered)
        if min(self._combination.delays, bands) > 1:
            delays.append(1 + int(energy(taps[1:].reshape(len(taps) - 1, -1)).argmax()))
        tables = taps.take(delays, axis=0)
        if picked < offered:
            chosen = np.sort(np.argsort(-energy(tables.reshape(-1, offered).T))[:picked])
        tables = tables.take(chosen, axis=3).swapaxes(0, 1)
        limits = limits_by_layer(self._limit(tables[0].size), rank)
        layers = [quantize_table(own, limit, self._noise / bands) for own, limit in zip(tables, limits, strict=True)]
        return Pmi(bands, offered, chosen, tuple(delays), layers)

    def pmi_bits(self, pmi: Pmi, request: Request) -> int:
        """The ports, the second delay, the bitmaps, the strongest coefficients and the others."""
        rank, size, count = len(pmi.layers), pmi.layers[0].bitmap.size, sum(layer.count for layer in pmi.layers)
        choices = index_bits(math.comb(pmi.offered, len(pmi.ports))) + (len(pmi.delays) - 1) * index_bits(
            DELAY_WINDOW - 1
        )
        bitmaps = 0 if count == rank * size and rank <= 2 else rank * size
        return choices + bitmaps + rank * index_bits(size) + table_bits(count, rank, self._ports.polarizations)

    def header_bits(self, pmi: Pmi, request: Request) -> int:
        """`K` and, off the standard's grid, each layer's gain."""
        gains = 0 if request.grid else len(pmi.layers) * GAIN_BITS
        return count_bits(self._limit(pmi.layers[0].bitmap.size), self._ports.layers) + gains

    def expand(self, pmi: Pmi, request: Request) -> tuple[Array, None]:
        return self.estimate(pmi, request).values[None], None

    def estimate(self, pmi: Pmi, request: Request) -> Estimate:
        """A port that was not sent has zeros."""
        (tables, rounding), ports = read_tables(pmi.layers), len(request.power)
        values = np.zeros((pmi.bands, len(tables), tables.shape[2], pmi.offered), np.complex64)
        variance = np.zeros(pmi.offered)
        values[..., pmi.ports] = np.tensordot(_delay_vectors(pmi.bands, pmi.delays), tables, (1, 1))
        variance[pmi.ports] = rounding.sum(axis=1).mean(axis=(0, 1))
        return Estimate(values[..., :ports], variance[:ports] + request.noise, request.beams)

    def _limit(self, size: int) -> int:
        """`K0 = ceil(β K1 M)`, for a table of that `size`."""
        return math.ceil(self._combination.sent_share * size)


@cache
def _delay_vectors(bands: int, delays: tuple[int, ...]) -> Array:
    return np.exp(2j * np.pi / bands * np.outer(np.arange(bands), delays))
