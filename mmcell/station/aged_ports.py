"""What the base station makes of a report on paths that has no Doppler shifts, as that of `type2-r17`.

Each path turns at an unknown rate. After a time `t`, the mean of its gain is `ρ = J0(2π f_D t)` times the reported one,
and the share `1 - ρ²` of its power is unknown.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mmcell.feedback.path_gains import PortGains
from mmcell.radio.coherence import clarke
from mmcell.station.ports import Ports
from mmcell.station.prediction import Predictor, Reported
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


class AgingPredictor(Predictor):
    kind = AgedPorts

    def receive(self, rows: Sequence[int], reports: Sequence[tuple[Ports, PortGains]]) -> None:
        """Wiener's rule weighs each gain against its error. All of a port that was not sent is unknown."""
        new = AgedPorts.none(len(rows), self._model.parameters)
        for row, (ports, (heard, _, variance)) in enumerate(reports):
            own, gains, noise = (row, slice(len(heard))), heard / ports.scale, variance / ports.scale**2
            power = np.maximum(ports.power, np.abs(gains) ** 2)
            weight = power / (power + noise + 1e-30) * (gains != 0)
            new.time_s[row], new.uplink_power[row] = ports.time_s, ports.power.sum()
            new.labels[own], new.geometry[own], new.rate[own] = ports.labels, ports.geometry, ports.rate
            new.gains[own], new.power[own], new.floor[own] = weight * gains, power, (1 - weight) * power
            new.largest_doppler_hz[own] = ports.largest_doppler_hz
        self.reported[rows] = new
