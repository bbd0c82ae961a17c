"""What the base station believes when the air tells it every channel for nothing."""

import numpy as np

from mmcell.jsdm.factors import Factors, adjoint, energy, small_eigh
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.carrier import Frequencies
from mmcell.radio.coherence import Coherence
from mmcell.station.beliefs import NEGLIGIBLE_SHARE
from mmcell.station.first_stage import FirstStage
from mmcell.station.modal import LEAST_UNKNOWN, ErrorModes, ModalBelief, suits
from mmcell.station.robust import Belief
from mmcell.storage.recent import Recent, Same
from mmcell.units import Array

NEGLIGIBLE_SNR = 0.1
DEPENDENT = 1e-6
"""A mix of a user's modes with less than this share of the strongest one's power holds none of its channel."""


class ExactBeliefs:
    """Free knowledge: an exact measurement of every channel at each frame's middle, which nobody has paid for.

    The beams are held while the channel moves on, so the error is the mean of `1 - ρ²` over the frame.
    """

    def __init__(self, frequencies: Frequencies, coherence: Coherence, frame_s: float) -> None:
        self.frequencies, self._coherence, self._rms_age_s = frequencies, coherence, frame_s / 12**0.5
        self.channels = np.zeros((0, 0, 0), np.complex64)
        """`[user, frequency, antenna]`."""
        self._modes: Recent[tuple[ErrorModes, Array]] = Recent(1)
        self._weights: Recent[tuple[ErrorModes, Array] | None] = Recent(1)

    def at(
        self, time_s: float, knowledge: Knowledge, rows: Array, places: slice, beams: FirstStage | None = None
    ) -> Belief:
        unknown = self.unknown_share(time_s, knowledge)
        errors_count = unknown[rows] @ knowledge.snr[rows] > NEGLIGIBLE_SNR
        if beams is None and errors_count:
            modal = self._weights.get((Same(self.channels), knowledge), lambda: self._on_modes(knowledge, unknown))
            if modal is not None:
                return ModalBelief(modal[0], rows, modal[1][rows, places])
        modes = knowledge.covariances.factors.padded[rows, : None if errors_count else 0]
        belief = Belief(self.channels[rows, places], modes * np.sqrt(unknown[rows], dtype=np.float32)[:, None, None])
        return belief if beams is None else belief.within(beams.padded)

    def unknown_share(self, time_s: float, knowledge: Knowledge) -> Array:
        return 1 - self._coherence.correlation(self._rms_age_s, knowledge.speeds_mps) ** 2

    def directions(self, time_s: float, knowledge: Knowledge, rows: Array, subband: int) -> Array:
        return self.channels[rows, subband]

    def _on_modes(self, knowledge: Knowledge, unknown: Array) -> tuple[ErrorModes, Array] | None:
        """The channels as weights on their own modes, if that leaves out next to nothing, as with true covariances.

        `ErrorModes` have a floor, which must add less than the noise to any error.
        """
        factors = knowledge.covariances.factors
        if not suits(factors) or ((LEAST_UNKNOWN - unknown) * knowledge.snr).max() > len(unknown):
            return None
        modes, to_weights = self._modes.get(
            knowledge, lambda: (ErrorModes(factors, unknown[factors.owner]), _pseudo_inverses(factors))
        )
        weights = self.channels @ to_weights
        left = energy(self.channels[:, [0, -1]] - weights[:, [0, -1]] @ factors.padded).max(axis=1)
        return (modes, weights) if (left < NEGLIGIBLE_SHARE * (unknown * knowledge.snr + 1)).all() else None


def _pseudo_inverses(factors: Factors) -> Array:
    """From a channel to its least-squares weights on a user's modes, as `[user, antenna, slot]`."""
    index = factors.slots[0]
    powers, turns = small_eigh(factors.gram[index[:, :, None], index[:, None]], factors.counts)
    counts = powers > DEPENDENT * powers.max(axis=1, keepdims=True)
    inverses = turns * (counts / np.where(counts, powers, 1.0))[:, None] @ turns.swapaxes(1, 2)
    return adjoint((inverses @ factors.padded.astype(complex).view(float)).view(complex).astype(np.complex64))
