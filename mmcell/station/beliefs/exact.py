"""What the base station believes when the air tells it every channel for nothing."""

from collections.abc import Sequence

import numpy as np

from mmcell.jsdm.factors import energy
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.carrier import Frequencies
from mmcell.radio.coherence import Coherence
from mmcell.radio.layers import eigenlayers, flat, rates_by_rank
from mmcell.radio.signals import Heard, Probe
from mmcell.station.beliefs.outlook import Beliefs, Outlook
from mmcell.units import Array

MOST_UNKNOWN = 1 - 1e-9
"""However fast a channel fades, its value in the frame's middle is known."""


class ExactBeliefs(Beliefs):
    """Free knowledge: an exact measurement of every channel at each frame's middle, which nobody has paid for.

    The beams are held while the channel moves on, so the error is the mean of `1 - ρ²` over the frame.
    """

    def __init__(self, frequencies: Frequencies, coherence: Coherence, frame_s: float) -> None:
        super().__init__(frequencies)
        self._coherence, self._rms_age_s = coherence, frame_s / 12**0.5
        self._channels: Array | None = None
        self._ranks: Array | None = None

    def observe(self, probe: Probe, heard: Sequence[Heard], knowledge: Knowledge) -> None:
        """Each device takes its best rank, and its best combiner at each frequency."""
        if heard:
            self._channels = eigenlayers(np.array([it.channel for it in heard]), knowledge.ports.layers)
            powers = energy(flat(self._channels[:, self.frequencies.for_selection]))
            self._ranks = 1 + rates_by_rank(powers).argmax(axis=1)

    def at(self, time_s: float, knowledge: Knowledge) -> Outlook:
        modes = knowledge.covariances.factors
        unknown = np.minimum(1 - self._coherence.correlation(self._rms_age_s, knowledge.speeds_mps) ** 2, MOST_UNKNOWN)
        return Outlook(knowledge, self.frequencies, modes, unknown[modes.owner], unknown, self._channels, self._ranks)
