"""The coherence block, and what pilots take from it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import j0

from mmcell.units import LIGHT_MPS, Array

LONGEST_COHERENCE_S = 0.1
FIRST_ZERO_OF_J0 = 2.404825557695773


def coherence_time_s(speed_mps: float, carrier_hz: float) -> float:
    """`T_c = 0.423 / f_D`, at most 100 ms."""
    return 0.423 / max(speed_mps * carrier_hz / LIGHT_MPS, 0.423 / LONGEST_COHERENCE_S)


def coherence_bandwidth_hz(delay_spread_s: float, bandwidth_hz: float) -> float:
    """`B_c = 1 / (5 σ)`, at most the bandwidth."""
    return bandwidth_hz if 5 * delay_spread_s * bandwidth_hz <= 1 else 1 / (5 * delay_spread_s)


def correlation(age_s: Array | float, speeds_mps: Array, carrier_hz: float) -> Array:
    """Clarke's `J0(2π f_D τ)`, and 0 beyond its first zero."""
    angle = 2 * np.pi * speeds_mps * carrier_hz / LIGHT_MPS * age_s
    return np.where(angle < FIRST_ZERO_OF_J0, j0(np.minimum(angle, FIRST_ZERO_OF_J0)), 0.0)


@dataclass(frozen=True)
class Blocks:
    """The cell's grid of coherence blocks. A symbol is one second-hertz of the band."""

    coherence_s: float
    coherence_hz: float
    bandwidth_hz: float
    frame_s: float
    period_s: float
    """From one training to the next."""
    free_training: bool = False
    """Training takes no time, for a paired run that shows what it costs."""

    @property
    def bands(self) -> int:
        """Coherence bands in the bandwidth. Each needs its own pilots and reports, and a part counts as one."""
        return math.ceil(self.bandwidth_hz / self.coherence_hz - 1e-9)

    @property
    def frame_symbols(self) -> float:
        return self.bandwidth_hz * self.frame_s

    @property
    def symbols(self) -> float:
        """What one band has for a training, before the channel changes or the next training starts."""
        return min(self.coherence_s, self.period_s) * self.bandwidth_hz / self.bands

    def training_share(self, pilots: Array) -> Array:
        """The share of the downlink that so many pilots in every block take."""
        return pilots * self.bands / (self.period_s * self.bandwidth_hz) * (not self.free_training)

    def demodulation_symbols(self, streams: int) -> float:
        """One pilot for each stream and band in every frame, or in every coherence time if that is shorter."""
        return streams * self.bands * max(1.0, self.frame_s / self.coherence_s)


class Airtime:
    """Charges one scheme's pilots to its frames. Training that overflows a frame goes on in the next."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks, self._owed, self.overrun = blocks, 0.0, False

    def train(self, pilots: int, times: int) -> None:
        """`times` blocks start in this frame, each with `pilots` symbols in every band."""
        pilots *= not self.blocks.free_training
        self.overrun = pilots > 0 and pilots >= self.blocks.symbols
        self._owed = 0.0 if self.overrun else self._owed + pilots * self.blocks.bands * times

    def frame(self, streams: int) -> tuple[float, float]:
        """The training symbols and the demodulation pilots of the present frame."""
        room = self.blocks.frame_symbols
        training = room if self.overrun else min(self._owed, room)
        self._owed = max(self._owed - training, 0.0)
        return training, min(self.blocks.demodulation_symbols(streams), room - training)
