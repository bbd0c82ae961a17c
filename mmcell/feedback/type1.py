"""The Type I codebook for one panel, in mode 1 (3GPP TS 38.214, 5.2.2.2.1).

A layer is one DFT beam `b` in both polarisations, as `(b, ±c b)`. The beams hold for the whole band, and each band
picks the phase `c`. Further layers use the other sign, a beam `b'` beside `b`, or from 16 ports on the two halves of
the array.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from mmcell.feedback.codebook import Codebook
from mmcell.feedback.dft_beams import OVERSAMPLING, BeamGrid
from mmcell.feedback.reports import Estimate, index_bits
from mmcell.jsdm.factors import energy, inner, unit
from mmcell.radio.antennas import AntennaArray
from mmcell.radio.layers import Ports, flat, on_beams
from mmcell.radio.signals import Heard, Request
from mmcell.units import Array

FEWEST_PORTS_IN_HALVES = 16
GAIN_BITS = 4
PRECODER_ERROR = 0.2
"""The share of a layer's power on its beam that a constant amplitude and four phases are taken to get wrong."""


class Pmi(NamedTuple):
    beams: Array
    """Orthonormal, `[beam, antenna]`: `b`, `b` and `b'`, or the beam on each half."""
    coefficients: Array
    """`[band, layer, polarisation, beam]`."""
    gains: Array
    """Each layer's mean power with its precoder, which only mmcell's own field tells."""


class Type1(Codebook):
    """The standard's first dimension is the longer side. With one polarisation there is no `c`, and `b'` is not `b`."""

    def __init__(self, array: AntennaArray, ports: Ports) -> None:
        self._array, self._grid, self._polarizations = array, BeamGrid(array), ports.polarizations
        self._long, self._sides = int(array.columns >= array.rows), (max(array.shape), min(array.shape))
        self._in_halves = array.size * ports.polarizations >= FEWEST_PORTS_IN_HALVES
        beyond_two = ports.polarizations == 2 and array.size > 1 and not (self._in_halves and self._sides[0] % 2)
        self.most_layers = 4 if beyond_two else min(2, array.size * ports.polarizations)

    def compress(self, heard: Heard) -> Pmi:
        """The beam that catches most, then the choice whose layers bring most power, above all to their own rows."""
        rows, best = heard.channel, (-1.0, 0)
        options = self._options(rows)
        for number, (beams, phased) in enumerate(options):
            powers = np.abs(inner(flat(phased)[:, None], flat(on_beams(rows, beams)))) ** 2  # [c, band, layer, row]
            worth = powers.sum(axis=(2, 3)) + powers.trace(axis1=2, axis2=3)
            if worth.max(axis=0).sum() > best[0]:
                best, phases, caught = (worth.max(axis=0).sum(), number), worth.argmax(axis=0), powers.sum(axis=3)
        beams, phased = options[best[1]]
        return Pmi(beams, phased[phases], caught[phases, np.arange(len(rows))].mean(axis=0))

    def pmi_bits(self, pmi: Pmi, request: Request) -> int:
        bands, rank = pmi.coefficients.shape[:2]
        bits = sum(map(index_bits, self._grid.shape)) + bands * index_bits(len(_phases(rank, self._polarizations)))
        if rank > 2 and self._in_halves:
            return bits + 1  # half as many beams, and four phases between the halves
        return bits + index_bits(len(self._offsets(rank)))

    def header_bits(self, pmi: Pmi, request: Request) -> int:
        return 0 if request.grid else GAIN_BITS * len(pmi.gains)

    def expand(self, pmi: Pmi, request: Request) -> tuple[Array, Array]:
        return pmi.coefficients[None], pmi.beams

    def estimate(self, pmi: Pmi, request: Request) -> Estimate:
        values = pmi.coefficients * np.sqrt(pmi.gains)[:, None, None]
        return Estimate(values, PRECODER_ERROR * np.mean(np.abs(values) ** 2, axis=(0, 1, 2)) + 1.0, pmi.beams)

    def _options(self, rows: Array) -> list[tuple[Array, Array]]:
        """The wideband choices around the best beam: their beams, and `[c, layer, polarisation, beam]`."""
        rank, polarizations = rows.shape[1:3]
        if rank > 2 and self._in_halves:
            beams, turns = self._on_halves(rows), np.exp(1j * np.pi * np.arange(4) / 4)
            mixes = [np.array([[1, turn], [1, -turn]] * 2)[:rank] for turn in turns]
            return [(beams, _phased(mix, (1, 1, -1, -1), polarizations)) for mix in mixes]
        first, options = np.unravel_index(self._grid.strongest(rows, 1)[0], self._grid.shape), []
        for offset in self._offsets(rank):
            for start in dict.fromkeys([(0, 0), offset]):  # the best beam may be `b`, or `b'`
                steps = OVERSAMPLING * (np.array([(0, 0), offset]) - start)[:, :: 1 - 2 * self._long]
                pair = np.ravel_multi_index(tuple((first + steps).T), self._grid.shape, mode="wrap").tolist()
                beams = self._grid.vectors(tuple(dict.fromkeys(pair)))
                mix = np.eye(len(beams))[np.arange(rank) % len(beams)]
                options.append((beams, _phased(mix, (1, -1) if rank == 2 else (1, 1, -1, -1), polarizations)))
        return options

    def _offsets(self, rank: int) -> list[tuple[int, int]]:
        """`(k1, k2)`: how many orthogonal beams `b'` may lie from `b`, along the longer side and the shorter."""
        longer, shorter = self._sides
        if rank == 1 or longer == 1:
            return [(0, 0)]
        if rank == 2 and shorter > 1:
            offsets = [(0, 0), (1, 0), (0, 1), (1, 1) if longer == shorter else (2, 0)]
        elif rank == 2:
            offsets = [(k, 0) for k in range(min(longer, 4))]
        elif shorter > 1:
            offsets = [(1, 0), (0, 1), (1, 1), (2, 0)][: longer + 1]
        else:
            offsets = [(k, 0) for k in range(1, min(longer, 5))]
        return offsets if self._polarizations == 2 else offsets[1:]

    def _on_halves(self, rows: Array) -> Array:
        """The best beam of half the array, on one half and on the other."""
        halves = np.split(np.arange(self._array.size).reshape(self._array.shape), 2, axis=self._long)
        grid, antennas = BeamGrid(AntennaArray(*halves[0].shape)), np.reshape(halves, (2, -1))
        beams = np.zeros((2, self._array.size), np.complex64)
        np.put_along_axis(beams, antennas, grid.vectors(grid.strongest(rows[..., antennas], 1)), axis=1)
        return beams


@cache
def _phases(rank: int, polarizations: int) -> Array:
    """The `c` that a band may pick."""
    return 1j ** np.arange(1 if polarizations == 1 else 4 if rank == 1 else 2)


def _phased(mix: Array, signs: tuple[int, ...], polarizations: int) -> Array:
    """From each layer's `mix` of the beams and its sign, unit precoders `[c, layer, polarisation, beam]`."""
    second = _phases(len(mix), polarizations)[:, None] * signs[: len(mix)]
    weights = np.stack([np.ones_like(second), second], axis=2)[..., :polarizations]
    return (unit(weights)[..., None] * (mix / np.sqrt(energy(mix))[:, None])[:, None]).astype(np.complex64)
