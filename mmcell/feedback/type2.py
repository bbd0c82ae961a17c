"""Reports after NR's Type II codebook (3GPP TS 38.214, 5.2.2.2.3): a few DFT beams, with amplitudes and phases."""

import math
from collections.abc import Sequence

import numpy as np

from mmcell.air.pilots import Report
from mmcell.jsdm.factors import adjoint
from mmcell.jsdm.grouping import mean_beam_power, oversampled
from mmcell.radio.antennas import AntennaArray
from mmcell.units import Array, UserId

OVERSAMPLING = 4
WIDEBAND_BITS, SUBBAND_BITS, PHASE_BITS, GAIN_BITS = 3, 1, 3, 4
HALFWAY = ((1 + math.sqrt(0.5)) / 2) ** 2
"""The power between a subband's two amplitudes. Like its phase, an amplitude is relative to the strongest beam's."""
COEFFICIENT_ERROR = 0.1
"""The share of a coefficient's power that 8-PSK and two amplitude levels are taken to get wrong."""


class Codebook:
    def __init__(self, array: AntennaArray, beams: int, bands: int) -> None:
        self._array, self._beams = array, min(beams, array.size)
        self._grid = oversampled(array.shape, OVERSAMPLING)
        choices = (math.prod(self._grid) // array.size, math.comb(array.size, self._beams), self._beams)
        others = (self._beams - 1) * (WIDEBAND_BITS + bands * (SUBBAND_BITS + PHASE_BITS))
        self.bits = sum(math.ceil(math.log2(count)) for count in choices) + others + GAIN_BITS
        """The rotation, the beams, the strongest of them and its gain; then the others' coefficients."""

    def reports(self, users: Sequence[UserId], time_s: float, measured: Array) -> list[Report]:
        """From each user's measurement of all the antennas, `[user, subband, antenna]`."""
        beams = self._array.steering(self._best_beams(measured)) / np.float32(math.sqrt(self._array.size))
        exact = measured @ adjoint(beams)
        squares = np.abs(exact) ** 2
        power = np.mean(squares, axis=1, dtype=float) + 1e-30
        steps_down = np.rint(np.log2(power[:, :1] / power))
        wideband = power[:, :1] * 0.5**steps_down * (steps_down < 2**WIDEBAND_BITS - 1)
        full = squares > HALFWAY * squares[:, :, :1] * (wideband / power[:, :1])[:, None]
        full[:, :, 0] = True
        step = 2 * np.pi / 2**PHASE_BITS
        phase = step * np.rint(np.angle(exact * exact[:, :, :1].conj()) / step)
        values = np.sqrt(wideband[:, None] * np.where(full, 1.0, 0.5)) * np.exp(1j * phase)
        noise = COEFFICIENT_ERROR * wideband + (wideband == 0) * power[:, :1] * 0.5**2**WIDEBAND_BITS + 1.0
        return [Report(user, time_s, beams[k], values[k], noise[k], self.bits) for k, user in enumerate(users)]

    def _best_beams(self, measured: Array) -> Array:
        """The strongest beams of the orthogonal set that catches most, as frequencies `[user, beam, 2]`."""
        (rows, columns), (grid_rows, grid_columns) = self._array.shape, self._grid
        pattern = mean_beam_power(measured, self._array.shape, self._grid).reshape(len(measured), -1)
        points = np.arange(pattern.shape[1]).reshape(rows, grid_rows // rows, columns, grid_columns // columns)
        rotations = points.transpose(1, 3, 0, 2).reshape(-1, self._array.size)
        strongest = np.argsort(-pattern[:, rotations], axis=2)[:, :, : self._beams]
        best = np.take_along_axis(pattern[:, rotations], strongest, axis=2).sum(axis=2).argmax(axis=1)
        chosen = rotations[best[:, None], strongest[np.arange(len(best)), best]]
        return np.stack(np.unravel_index(chosen, self._grid), axis=-1) / self._grid
