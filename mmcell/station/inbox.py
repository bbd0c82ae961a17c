"""The base station's end of each user's feedback link."""

from collections.abc import Callable, Sequence

import numpy as np

from mmcell.feedback.reports import Message, Report
from mmcell.station.beliefs import ReportedBeliefs
from mmcell.units import Array, UserId

LATENCY_MEMORY = 0.9


class Inbox:
    """Decodes what arrives for the beliefs, and remembers how large and how late reports have been."""

    def __init__(self, new_report: Callable[[], Report], beliefs: ReportedBeliefs, latency_s: float) -> None:
        self._new_report, self.beliefs, self.latency_s = new_report, beliefs, latency_s
        self._decoders: dict[UserId, Report] = {}
        self.bits: dict[UserId, float] = {}
        """Of each user's last report."""
        self._bits_per_value = 0.0

    def receive(self, messages: Sequence[Message], time_s: float) -> None:
        for message in messages:
            request = message.request
            if request.user not in self._decoders:
                self._decoders[request.user] = self._new_report()
            self.beliefs.receive(request, self._decoders[request.user].decode(message.payload, request))
            self.latency_s += (1 - LATENCY_MEMORY) * (time_s - request.time_s - self.latency_s)
            self.bits[request.user] = message.bits
            self._bits_per_value = message.bits / max(request.bands * len(request.power), 1)

    def expected_bits(self, users: Sequence[UserId], values: Array) -> Array:
        """Of each user's next report, which is of so many measured values. A newcomer is judged by the others."""
        known = np.array([self.bits.get(user, np.nan) for user in users])
        return np.where(np.isnan(known) | (values == 0), values * self._bits_per_value, known)
