"""What a base station believes if it takes the standard's reports as they are."""

from collections.abc import Callable

import numpy as np

from mmcell.feedback.reports import Estimate
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.carrier import Frequencies, Radio
from mmcell.radio.coherence import Coherence
from mmcell.radio.layers import times
from mmcell.radio.roster import Roster
from mmcell.radio.signals import Request
from mmcell.station.beliefs.interpolation import band_of
from mmcell.station.beliefs.outlook import Beliefs, Outlook
from mmcell.units import Array, UserId


class ReportedBeliefs(Beliefs):
    """A user's last report is its channel, with no allowance for error or age. Until then, its covariance counts."""

    _estimates: Array
    _ranks: Array
    """0 for a user who has not reported."""

    def __init__(self, frequencies: Frequencies, coherence: Coherence, radio: Radio, roster: Roster) -> None:
        super().__init__(frequencies)
        self._coherence, self._roster = coherence, roster
        self._forecasts: dict[UserId, Callable[[float], tuple[Estimate, float]] | None] = roster.new_dict()
        shape = len(frequencies.places), radio.ports.layers, radio.ports.polarizations, radio.array.size
        roster.keep_rows(self, _estimates=np.zeros(shape, np.complex64), _ranks=0)

    def receive(self, request: Request, estimate: Estimate) -> None:
        self._forecasts[request.user] = estimate.forecast
        self._keep(request.user, estimate)

    def at(self, time_s: float, knowledge: Knowledge) -> Outlook:
        for user, forecast in self._forecasts.items():
            if forecast is not None:
                self._keep(user, forecast(time_s)[0])
        modes, unknown = knowledge.covariances.factors, (self._ranks == 0).astype(float)
        return Outlook(knowledge, self.frequencies, modes, unknown[modes.owner], unknown, self._estimates, self._ranks)

    def unknown_by_age(self, knowledge: Knowledge, ages_s: Array) -> Array:
        """The share that fading makes unknown at the ages `[user, age]`. It serves only to choose the periods."""
        return 1 - self._coherence.correlation(ages_s, knowledge.speeds_mps[:, None]) ** 2

    def _keep(self, user: UserId, estimate: Estimate) -> None:
        assert estimate.beams is not None
        row, (bands, rank) = self._roster.users.index(user), estimate.values.shape[:2]
        self._ranks[row], self._estimates[row, :, rank:] = rank, 0
        self._estimates[row, :, :rank] = times(estimate.values[band_of(bands, self.frequencies.places)], estimate.beams)
