"""Reports after NR's Type II codebook (3GPP TS 38.214, 5.2.2.2.3): a few DFT beams, with amplitudes and phases."""

import math

import numpy as np

from mmcell.feedback.reports import Estimate, Measurement, Request
from mmcell.jsdm.factors import adjoint
from mmcell.jsdm.grouping import mean_beam_power, oversampled
from mmcell.radio.antennas import AntennaArray
from mmcell.units import Array

OVERSAMPLING = 4
WIDEBAND_BITS, SUBBAND_BITS, PHASE_BITS, GAIN_BITS = 3, 1, 3, 4
HALFWAY = ((1 + math.sqrt(0.5)) / 2) ** 2
"""The power between a subband's two amplitudes. Like its phase, an amplitude is relative to the strongest beam's."""
COEFFICIENT_ERROR = 0.1
"""The share of a coefficient's power that 8-PSK and two amplitude levels are taken to get wrong."""


class Type2:
    def __init__(self, array: AntennaArray, beams: int) -> None:
        self._array, self._beams = array, min(beams, array.size)
        self._grid = oversampled(array.shape, OVERSAMPLING)

    def bits(self, bands: int) -> int:
        """The rotation, the beams, the strongest of them and its gain; then the others' coefficients."""
        choices = (math.prod(self._grid) // self._array.size, math.comb(self._array.size, self._beams), self._beams)
        others = (self._beams - 1) * (WIDEBAND_BITS + bands * (SUBBAND_BITS + PHASE_BITS))
        return sum(math.ceil(math.log2(count)) for count in choices) + others + GAIN_BITS

    def encode(self, measurement: Measurement) -> tuple[tuple[Array, Array, Array], float]:
        """The payload is the beams' angular frequencies, their wideband powers, and each band's coefficients."""
        frequencies = self._best_beams(measurement.channel)
        exact = measurement.channel @ adjoint(self._beams_at(frequencies))
        squares = np.abs(exact) ** 2
        power = np.mean(squares, axis=0, dtype=float) + 1e-30
        steps_down = np.rint(np.log2(power[0] / power))
        wideband = power[0] * 0.5**steps_down * (steps_down < 2**WIDEBAND_BITS - 1)
        full = squares > HALFWAY * squares[:, :1] * (wideband / power[0])
        full[:, 0] = True
        step = 2 * np.pi / 2**PHASE_BITS
        phase = step * np.rint(np.angle(exact * exact[:, :1].conj()) / step)
        coefficients = np.sqrt(np.where(full, 1.0, 0.5)) * np.exp(1j * phase)
        return (frequencies, wideband, coefficients), self.bits(measurement.request.bands)

    def decode(self, payload: tuple[Array, Array, Array], request: Request) -> Estimate:
        frequencies, wideband, coefficients = payload
        noise = COEFFICIENT_ERROR * wideband + (wideband == 0) * wideband[0] * 0.5**2**WIDEBAND_BITS + 1.0
        return Estimate(np.sqrt(wideband) * coefficients, noise, self._beams_at(frequencies))

    def _beams_at(self, frequencies: Array) -> Array:
        return self._array.steering(frequencies) / np.float32(math.sqrt(self._array.size))

    def _best_beams(self, measured: Array) -> Array:
        """The strongest beams of the orthogonal set that catches most, as frequencies `[beam, 2]`."""
        (rows, columns), (grid_rows, grid_columns) = self._array.shape, self._grid
        pattern = mean_beam_power(measured[None], self._array.shape, self._grid).ravel()
        points = np.arange(len(pattern)).reshape(rows, grid_rows // rows, columns, grid_columns // columns)
        rotations = points.transpose(1, 3, 0, 2).reshape(-1, self._array.size)
        strongest = np.take_along_axis(rotations, np.argsort(-pattern[rotations])[:, : self._beams], axis=1)
        chosen = strongest[pattern[strongest].sum(axis=1).argmax()]
        return np.column_stack(np.unravel_index(chosen, self._grid)) / self._grid
