"""Reports after NR's Type II codebook (3GPP TS 38.214, 5.2.2.2.3): a few DFT beams, with amplitudes and phases."""

import math

import numpy as np

from mmcell.feedback.dft_beams import BeamGrid, index_bits
from mmcell.feedback.reports import Estimate, Measurement, Request
from mmcell.jsdm.factors import adjoint
from mmcell.radio.antennas import AntennaArray
from mmcell.units import Array

WIDEBAND_BITS, SUBBAND_BITS, PHASE_BITS, GAIN_BITS = 3, 1, 3, 4
HALFWAY = ((1 + math.sqrt(0.5)) / 2) ** 2
"""The power between a subband's two amplitudes. Like its phase, an amplitude is relative to the strongest beam's."""
COEFFICIENT_ERROR = 0.1
"""The share of a coefficient's power that 8-PSK and two amplitude levels are taken to get wrong."""

Payload = tuple[tuple[int, ...], Array, Array]
"""The beams with the strongest first, their wideband powers, and each band's coefficients."""


class Type2:
    def __init__(self, array: AntennaArray, beams: int) -> None:
        self._grid, self._beams = BeamGrid(array), min(beams, array.size)

    def bits(self, bands: int) -> int:
        """The rotation, the beams, the strongest of them and its gain; then the others' coefficients."""
        others = (self._beams - 1) * (WIDEBAND_BITS + bands * (SUBBAND_BITS + PHASE_BITS))
        return self._grid.bits(self._beams) + index_bits(self._beams) + others + GAIN_BITS

    def encode(self, measurement: Measurement) -> tuple[Payload, float]:
        beams = self._grid.strongest(measurement.channel, self._beams)
        exact = measurement.channel @ adjoint(self._grid.vectors(beams))
        squares = np.abs(exact) ** 2
        power = np.mean(squares, axis=0, dtype=float) + 1e-30
        steps_down = np.rint(np.log2(power[0] / power))
        wideband = power[0] * 0.5**steps_down * (steps_down < 2**WIDEBAND_BITS - 1)
        full = squares > HALFWAY * squares[:, :1] * (wideband / power[0])
        full[:, 0] = True
        step = 2 * np.pi / 2**PHASE_BITS
        phase = step * np.rint(np.angle(exact * exact[:, :1].conj()) / step)
        coefficients = np.sqrt(np.where(full, 1.0, 0.5)) * np.exp(1j * phase)
        return (beams, wideband, coefficients), self.bits(measurement.request.bands)

    def decode(self, payload: Payload, request: Request) -> Estimate:
        beams, wideband, coefficients = payload
        noise = COEFFICIENT_ERROR * wideband + (wideband == 0) * wideband[0] * 0.5**2**WIDEBAND_BITS + 1.0
        return Estimate(np.sqrt(wideband) * coefficients, noise, self._grid.vectors(beams))
