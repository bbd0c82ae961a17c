"""The carrier, its band, and the frequencies at which the band is evaluated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmcell.radio.antennas import AntennaArray
from mmcell.units import Array


@dataclass(frozen=True)
class Radio:
    """The array and the band through which the rays are seen."""

    array: AntennaArray
    carrier_hz: float
    bandwidth_hz: float
    subbands: int
    snr: float
    """The transmit power over the noise in the whole band."""
    spherical: bool = False
    squint: bool = False
    uplink_gain: float = 1.0
    """A device's transmit power over the base station's."""

    @cached_property
    def subbands_hz(self) -> Array:
        """Centres of the evaluated subbands, from the carrier."""
        return ((np.arange(self.subbands) + 0.5) / self.subbands - 0.5) * self.bandwidth_hz
