"""The carrier, its band, and the frequencies at which the band is evaluated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmcell.radio.antennas import AntennaArray
from mmcell.radio.duplex import Duplex
from mmcell.radio.layers import Ports
from mmcell.units import Array

DESIGN_PLACES = (np.arange(16) + 0.3) / 16 - 0.5
PROBE_PLACES = (-0.3, 0.2)


@dataclass(frozen=True)
class Frequencies:
    """Those about which a base station holds beliefs: the evaluated subbands, and then some of its own.

    What it decides for the whole band, it decides on its own. Otherwise it would favour the few that are evaluated.
    """

    subbands: int
    analog: bool = False

    @cached_property
    def places(self) -> tuple[float, ...]:
        """As shares of the bandwidth, from the carrier."""
        evaluated = (np.arange(self.subbands) + 0.5) / self.subbands - 0.5
        return (*evaluated.tolist(), *PROBE_PLACES, *(DESIGN_PLACES.tolist() if self.analog else ()))

    @property
    def evaluated(self) -> slice:
        return slice(self.subbands)

    @cached_property
    def for_selection(self) -> slice:
        return slice(self.subbands, self.subbands + len(PROBE_PLACES))

    @property
    def for_analog_beams(self) -> slice:
        return slice(self.subbands + len(PROBE_PLACES), None)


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
    ports: Ports = Ports()
    duplex: Duplex = Duplex()

    @property
    def elements(self) -> int:
        """Those that the station can weight, in all polarisations."""
        return self.array.size * self.ports.polarizations

    @cached_property
    def subbands_hz(self) -> Array:
        """Centres of the evaluated subbands, from the carrier."""
        return ((np.arange(self.subbands) + 0.5) / self.subbands - 0.5) * self.bandwidth_hz
