"""The base station's end of each user's feedback link."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mmcell.feedback.reports import Estimate, Message, Report
from mmcell.radio.roster import Roster
from mmcell.radio.signals import Request
from mmcell.units import Array, UserId

LATENCY_MEMORY = 0.9


class Inbox:
    """Decodes what arrives, and remembers how large and how late reports have been."""

    def __init__(self, new_report: Callable[[], Report], latency_s: float, roster: Roster) -> None:
        self._new_report, self._roster, self._bits_per_value = new_report, roster, 0.0
        self._decoders: dict[UserId, Report] = roster.new_dict()
        self.latency_s = latency_s
        """From a measurement to its report's arrival, as a running mean over all users."""
        self.latencies_s: dict[UserId, float] = roster.new_dict()
        self.bits: dict[UserId, float] = roster.new_dict()
        """These two are of each user's last report."""

    def decode(self, messages: Sequence[Message], time_s: float) -> Iterator[tuple[Request, Estimate]]:
        """The reports of those who are still in the cell."""
        for request, payload, bits in messages:
            if (user := request.user) not in self._decoders:
                if user not in self._roster.users:
                    continue
                self._decoders[user] = self._new_report()
            self.latencies_s[user], self.bits[user] = time_s - request.time_s, bits
            self.latency_s += (1 - LATENCY_MEMORY) * (self.latencies_s[user] - self.latency_s)
            estimate = self._decoders[user].decode(payload, request)
            self._bits_per_value = bits / max(request.bands * estimate.values.shape[2] * len(request.power), 1)
            yield request, estimate

    def expected_bits(self, values: Array) -> Array:
        """Of each user's next report, which is of so many measured values. A newcomer is judged by the others."""
        known = np.array([self.bits.get(user, np.nan) for user in self._roster.users])
        return np.where(np.isnan(known) | (values == 0), values * self._bits_per_value, known)
