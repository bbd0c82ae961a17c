"""The Type II codebook of Release 15 (3GPP TS 38.214, 5.2.2.2.3): a few DFT beams, with amplitudes and phases.

All layers and both polarisations share `L` beams. In each layer, a beam of a polarisation has a wideband amplitude, and
in each band a phase. The strongest few also have one of two amplitudes in each band, and a finer phase.
"""

import math
from typing import NamedTuple

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.vectors import falling_order, squared
from mmcell.feedback.codebook import Codebook
from mmcell.feedback.dft_beams import BeamGrid
from mmcell.feedback.reports import Estimate, index_bits
from mmcell.radio.antennas import AntennaArray
from mmcell.radio.layers import Ports, flat
from mmcell.radio.signals import Heard, Request
from mmcell.units import Array

WIDEBAND_BITS, SUBBAND_BITS, PHASE_BITS, COARSE_PHASE_BITS, GAIN_BITS = 3, 1, 3, 2, 4
FINE_COEFFICIENTS = {2: 4, 3: 4, 4: 6}
"""For each `L`, how many count as the strongest. With a number of beams that the standard lacks, all do."""
HALFWAY = ((1 + math.sqrt(0.5)) / 2) ** 2
"""The power between a subband's two amplitudes. Like its phase, an amplitude is relative to the strongest beam's."""
COEFFICIENT_ERROR = 0.1
"""The share of a coefficient's power that 8-PSK and two amplitude levels are taken to get wrong."""


class Pmi(NamedTuple):
    beams: tuple[int, ...]
    wideband: Array
    """Powers, `[layer, polarisation, beam]`. Only mmcell's own field for the gain tells that of a layer's strongest."""
    coefficients: Array
    """`[band, layer, polarisation, beam]`."""


class Type2(Codebook):
    most_layers = 2

    def __init__(self, array: AntennaArray, ports: Ports, beams: int, subband_amplitudes: bool = True) -> None:
        """Without `subband_amplitudes`, which the standard leaves to the station, every phase is fine."""
        self._grid, self._beams, self._layers = BeamGrid(array), min(beams, array.size), min(ports.layers, 2)
        self._size, self._amplitudes = self._beams * ports.polarizations, subband_amplitudes
        self._fine = FINE_COEFFICIENTS.get(self._beams, self._size) if subband_amplitudes else self._size

    def compress(self, heard: Heard) -> Pmi:
        beams = self._grid.strongest(heard.channel, self._beams)
        coefficients = self._grid.project(heard.channel, beams).astype(complex)
        wideband = np.empty(coefficients.shape[1:])
        _quantize(flat(coefficients), flat(wideband), self._fine, self._amplitudes)
        return Pmi(beams, wideband, coefficients)

    def pmi_bits(self, pmi: Pmi, request: Request) -> int:
        """A coefficient whose wideband amplitude is zero sends nothing for the bands."""
        bits = self._grid.bits(self._beams)
        for sent in np.count_nonzero(flat(pmi.wideband), axis=1).tolist():
            fine = min(sent, self._fine)
            in_a_band = (fine - 1) * (PHASE_BITS + SUBBAND_BITS * self._amplitudes) + (sent - fine) * COARSE_PHASE_BITS
            bits += index_bits(self._size) + (self._size - 1) * WIDEBAND_BITS + len(pmi.coefficients) * in_a_band
        return bits

    def header_bits(self, pmi: Pmi, request: Request) -> int:
        """The standard counts each allowed layer's non-zero amplitudes. Off its grid, each layer has a gain."""
        return self._layers * index_bits(max(self._size - 1, 1)) if request.grid else len(pmi.wideband) * GAIN_BITS

    def expand(self, pmi: Pmi, request: Request) -> tuple[Array, Array]:
        return (np.sqrt(pmi.wideband) * pmi.coefficients)[None], self._grid.vectors(pmi.beams)

    def estimate(self, pmi: Pmi, request: Request) -> Estimate:
        (values, beams), wideband = self.expand(pmi, request), pmi.wideband
        left_out = (wideband == 0) * wideband.max(axis=(1, 2), keepdims=True) * 0.5**2**WIDEBAND_BITS
        return Estimate(values[0], np.mean(COEFFICIENT_ERROR * wideband + left_out, axis=(0, 1)) + 1.0, beams)


@compiled
def _quantize(coefficients: Array, wideband: Array, fine: int, amplitudes: bool) -> None:
    """Round `[band, layer, n]` in place, each against its band's strongest, and fill in the wideband powers."""
    bands, layers, size = coefficients.shape
    for layer in range(layers):
        powers = wideband[layer]
        for n in range(size):
            powers[n] = 1e-30
            for band in range(bands):
                powers[n] += squared(coefficients[band, layer, n]) / bands
        strongest = powers.argmax()
        for n in range(size):
            steps_down = np.rint(math.log2(powers[strongest] / powers[n]))
            powers[n] = powers[strongest] * 0.5**steps_down if steps_down < 2**WIDEBAND_BITS - 1 else 0.0
        order = falling_order(powers)
        others = order[order != strongest]
        for band in range(bands):
            first, coefficients[band, layer, strongest] = coefficients[band, layer, strongest], 1.0
            halfway = HALFWAY * squared(first) / powers[strongest]
            for place, n in enumerate(others):
                exact, is_fine = coefficients[band, layer, n], place + 1 < fine
                amplitude = math.sqrt(0.5) if amplitudes and is_fine and squared(exact) <= halfway * powers[n] else 1.0
                turned, step = (
                    exact * first.conjugate(),
                    2 * math.pi / 2 ** (PHASE_BITS if is_fine else COARSE_PHASE_BITS),
                )
                phase = step * round(math.atan2(turned.imag, turned.real) / step)
                coefficients[band, layer, n] = amplitude * complex(math.cos(phase), math.sin(phase))
