"""The bits that wait for each user, and the ledger in which every one of them is accounted for."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from mmcell.scenario.sections import Traffic
from mmcell.units import UserId

DUST_BITS = 1e-6


@dataclass
class Packet:
    user: UserId
    time_s: float
    bits: float
    deadline_s: float
    unsent: float
    delivered: float = 0.0
    dropped: float = 0.0


Load = list[tuple[Packet | None, float]]
"""The bits of each packet that a transmission carries. Those of a full buffer belong to no packet."""


def arrivals(settings: Traffic, rng: np.random.Generator) -> Iterator[tuple[float, float]]:
    """One user's packets, as the wait before each and its bits."""
    rate = settings.load_mbps * 1e6
    if rate == 0:
        return
    for number in count():
        if settings.model == "ftp3":
            yield rng.exponential(settings.file_mbytes * 8e6 / rate), settings.file_mbytes * 8e6
        else:
            period_s = settings.packet_ms / 1e3
            yield period_s * (1.0 if number else rng.random()), rate * period_s


class Queues:
    """One scheme's queues. At all times, offered = delivered + dropped + queued, where queued includes bits in flight.

    A full buffer offers its bits as they are taken.
    """

    def __init__(self, full_buffer: bool) -> None:
        self.full_buffer = full_buffer
        self.offered = self.delivered = self.dropped = 0.0
        self.ended: list[tuple[Packet, float, str]] = []
        """Packets that are over, with the time and the way of their end."""
        self._waiting: dict[UserId, deque[Packet]] = {}
        self._open: dict[int, Packet] = {}

    def has_data(self, user: UserId) -> bool:
        return self.full_buffer or bool(self._waiting.get(user))

    def unsent_bits(self) -> float:
        return sum(packet.unsent for packet in self._open.values())

    def offer(self, user: UserId, time_s: float, bits: float, deadline_s: float) -> None:
        packet = Packet(user, time_s, bits, deadline_s, bits)
        self._waiting.setdefault(user, deque()).append(packet)
        self._open[id(packet)] = packet
        self.offered += bits

    def take(self, user: UserId, bits: float) -> Load:
        """Up to `bits` from the head of a user's queue."""
        if self.full_buffer:
            self.offered += bits
            return [(None, bits)]
        load: Load = []
        waiting = self._waiting.get(user)
        while waiting and bits > 0:
            part = min(bits, waiting[0].unsent)
            load.append((waiting[0], part))
            bits -= part
            waiting[0].unsent -= part
            if waiting[0].unsent == 0:
                waiting.popleft()
        return load

    def settle(self, load: Load, time_s: float, arrived: bool) -> float:
        """A transmission has arrived, or is given up. Returns the bits that arrived before their deadline."""
        in_time = 0.0
        for packet, bits in load:
            good = bits if arrived and (packet is None or time_s <= packet.deadline_s + 1e-12) else 0.0
            in_time += good
            self.dropped += bits - good
            if packet is not None:
                packet.delivered += good
                packet.dropped += bits - good
                if packet.delivered + packet.dropped >= packet.bits * (1 - 1e-12) - DUST_BITS:
                    self._end(packet, time_s, "dropped" if packet.dropped else "delivered")
        self.delivered += in_time
        return in_time

    def expire(self, user: UserId, time_s: float) -> None:
        """Drop what is unsent of the packets whose deadline has come."""
        waiting = self._waiting.get(user)
        while waiting and waiting[0].deadline_s <= time_s + 1e-12:
            self.settle(self.take(user, waiting[0].unsent), time_s, arrived=False)

    def close(self, time_s: float, user: UserId | None = None) -> None:
        """A user leaves and its unsent bits are dropped, or the run ends. Open packets are left unfinished."""
        for packet in list(self._open.values()):
            if user is None or packet.user == user:
                self._end(packet, time_s, "unfinished")
        if user is not None:
            self.dropped += sum(packet.unsent for packet in self._waiting.pop(user, ()))

    def _end(self, packet: Packet, time_s: float, status: str) -> None:
        if self._open.pop(id(packet), None) is not None:
            self.ended.append((packet, time_s, status))
