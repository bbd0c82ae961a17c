"""What the base station makes of a report on paths that has no Doppler shifts, as that of `type2-r17`.

Each path turns at an unknown rate. After a time `t`, the mean of its gain is `ρ = J0(2π f_D t)` times the reported one,
and the share `1 - ρ²` of its power is unknown.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mmcell.feedback.reports import Estimate
from mmcell.radio.coherence import clarke
from mmcell.station.beliefs.prediction import Aim, Predictor, Reported
from mmcell.units import Array


@dataclass
class AgedPorts(Reported):
    largest_doppler_hz: Array = field(default_factory=lambda: np.zeros(0))
    """The user's `f_D`, for each port."""

    def __post_init__(self) -> None:
        if not self.largest_doppler_hz.size:
            self.largest_doppler_hz = np.zeros(self.power.shape)

    def expected(self, age_s: Array | float) -> tuple[Array, Array]:
        kept = clarke(self.largest_doppler_hz * age_s)
        return kept, self.floor + np.maximum(self.power - self.floor, 0.0) * (1 - kept**2)

    def drift(self, frame_s: float) -> Array:
        """Only for speed: these reports have no Doppler shifts, so the general form comes to 0 too."""
        return np.zeros(self.power.shape)


class AgeingPredictor(Predictor):
    kind = AgedPorts
    follows_doppler = False
    most_unknown = 0.8

    def receive(self, rows: Sequence[int], reports: Sequence[tuple[Aim, Estimate]]) -> None:
        """Wiener's rule weighs each gain against its error. All of a port that was not sent is unknown."""
        new = AgedPorts.of(reports, self._model)
        for row, (ports, _) in enumerate(reports):
            new.largest_doppler_hz[row, : len(ports.labels)] = ports.largest_doppler_hz
        new.power = np.maximum(new.power, new.gain_power)
        weight = new.power / (new.power + new.floor + 1e-30) * new.gains.any(axis=2)
        new.gains, new.floor = weight[..., None] * new.gains, (1 - weight) * new.power
        self.reported[rows] = new


class HoldingPredictor(AgeingPredictor):
    """Takes the standard's report as it is. That gives only directions, so the uplink says how strong they are."""

    def receive(self, rows: Sequence[int], reports: Sequence[tuple[Aim, Estimate]]) -> None:
        new = AgedPorts.of(reports, self._model)
        new.gains *= np.sqrt(new.uplink_power / (new.gain_power.sum(axis=1, keepdims=True) + 1e-30))[..., None]
        self.reported[rows] = new
