"""What a base station believes when all that it has are the powers of a few beams for each user."""

from dataclasses import replace

import numpy as np

from mmcell.feedback.reports import Estimate
from mmcell.learning.covariances import Receiver
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.carrier import Frequencies
from mmcell.radio.roster import Roster
from mmcell.radio.signals import Request
from mmcell.station.beliefs.outlook import Beliefs
from mmcell.storage.recent import Recent
from mmcell.units import Array, UserId


class BeamBeliefs(Beliefs):
    """A user's reported beams stand in for the modes of its covariance, each as long as the root of its power.

    The first is its best beam, and the others are the best of the coarse grid.
    """

    def __init__(self, frequencies: Frequencies, receiver: Receiver, roster: Roster) -> None:
        super().__init__(frequencies)
        self._receiver, self._reports = receiver, 0
        self.modes: dict[UserId, Array] = roster.new_dict()
        self._made: Recent[Knowledge] = Recent(1)

    def receive(self, request: Request, estimate: Estimate) -> None:
        assert estimate.beams is not None
        self.modes[request.user] = estimate.beams * estimate.values.reshape(-1, 1).astype(np.float32)
        self._reports += 1

    def knowledge(self, told: Knowledge) -> Knowledge:
        def make() -> Knowledge:
            users, none = told.covariances.users, np.zeros((0, self._receiver.array.size))
            covariances = self._receiver.from_modes({user: self.modes.get(user, none) for user in users})
            return replace(told, covariances=covariances, group=np.arange(len(users)))

        return self._made.get((told, self._reports), make)
