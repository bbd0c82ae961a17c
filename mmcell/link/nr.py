"""An NR-like link: MCS from delayed CQI with an outer loop, block errors, and HARQ with incremental redundancy.

A symbol carries `min(log2(1 + SINR / Γ), Q_m)` bits, averaged over the subbands and a user's layers. A code block
fails as the normal approximation says for the information that its attempts have gathered, and a transport block fails
with any of them.
"""

import math
from bisect import bisect_right
from collections import deque
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from mmcell import randomness
from mmcell.link.queues import Load, Queues
from mmcell.link.rates import Outcome, Transmission
from mmcell.radio.duplex import Duplex
from mmcell.radio.nr_tables import (
    CQI_BITS,
    CRC_BITS,
    GAP,
    MCS_TABLES,
    code_blocks,
    cqi_levels_db,
    needed_db,
    transport_block_size,
)
from mmcell.scenario import sections
from mmcell.units import TICKS_PER_S, Array, UserId, from_db, ticks, to_db

BACK_OFF = from_db(1.0)
"""How far under the SINR the chosen MCS lies on average, for the table's steps and the target error rate."""
ACK_BITS = 1
CQI_MEMORY = 0.8
"""The weight that the base station's filter leaves on earlier CQI."""
NACK_STEP_DB = 0.5
REPLIES_AT_FULL_WEIGHT = 4
"""Blocks that are in flight together fail together. When more than this are, they share the weight of this many."""
FEWEST_SYMBOLS = 24


def block_error_rate(information: float, dispersion: float, bits: int, blocks: int) -> float:
    """Of a transport block in `blocks` code blocks, whose symbols gave this sum of information and of its variance."""
    margin = (information - bits - CRC_BITS * blocks) / math.sqrt(blocks * dispersion + 1e-12)
    return 1 - (1 - math.erfc(margin / math.sqrt(2)) / 2) ** blocks


def effective_sinr_db(frame: Transmission, order: int) -> Array:
    """For each user, the flat SINR at which its layers would carry as much, at `order` bits a symbol or fewer."""
    bits = frame.by_user(np.minimum(np.log2(1 + frame.sinr / GAP), order)) / frame.ranks
    return to_db(GAP * (2**bits - 1) + 1e-10)


@dataclass
class _Block:
    load: Load
    bits: int
    symbols: int
    """Of its first attempt. A later one may have a frame with more or fewer."""
    order: int
    blocks: int
    attempts: int = 0
    information: float = 0.0
    dispersion: float = 0.0
    retry_s: float = 0.0


@dataclass
class _Connection:
    excess_db: float | None = None
    """The filtered CQI over the SNR that was expected in its frame, so that it holds for another number of streams."""
    offset_db: float = 0.0
    replies: deque[tuple[float, float, float, float]] = field(default_factory=deque)
    """On their way: when each can be used, its CQI's excess, its step of the outer loop, and its weight."""
    failed: deque[_Block] = field(default_factory=deque)


class NrLink:
    def __init__(self, queues: Queues, settings: sections.Link, seed: int, duplex: Duplex = Duplex()) -> None:
        self._queues, self._settings, self._duplex = queues, settings, duplex
        self._luck_of = cache(partial(randomness.stream, seed, "block errors"))
        self._schemes = MCS_TABLES[settings.mcs_table]
        self._needed_db, self._cqi_db = needed_db(self._schemes), cqi_levels_db(settings.mcs_table)
        self._connections: dict[UserId, _Connection] = {}

    def wants(self, user: UserId, time_s: float) -> bool:
        return self._queues.has_data(user) or self._retry_is_due(user, time_s)

    def in_flight_bits(self) -> float:
        return sum(bits for link in self._connections.values() for block in link.failed for _, bits in block.load)

    def forget(self, user: UserId, time_s: float) -> None:
        for block in self._connections.pop(user, _Connection()).failed:
            self._queues.settle(block.load, time_s, arrived=False)

    def hand_over(self, user: UserId) -> None:
        """Link adaptation starts again. The new cell takes over the blocks that wait for another attempt."""
        self._connections[user] = _Connection(failed=self._connections.get(user, _Connection()).failed)

    def send(self, frame: Transmission) -> Outcome:
        symbols, streams = int(frame.symbols), len(frame.users)
        capacity = np.log2(1 + frame.sinr / GAP)
        of_users = np.split(capacity, frame.ranks.cumsum()[:-1])
        if symbols < FEWEST_SYMBOLS:
            return self._without_room(frame, of_users)
        delivered, granted, gross, first_blocks, first_errors = np.zeros(streams), np.zeros(streams), 0.0, 0, 0
        dispersion = frame.by_user(1 - 4.0**-capacity) / math.log(2) ** 2
        measured_db = effective_sinr_db(frame, self._schemes[-1][0])
        reply_s = (
            self._duplex.next_uplink(ticks(frame.time_s + self._settings.harq_delay_ms / 1e3)) / TICKS_PER_S - 1e-12
        )
        for stream, (user, own) in enumerate(zip(frame.users, of_users, strict=True)):
            link, index = self._connections.setdefault(user, _Connection()), None
            if self._retry_is_due(user, frame.time_s):
                block = link.failed.popleft()
            else:
                index = self._choose(link, frame.time_s, frame.expected_snr[stream])
                order, rate = self._schemes[index]
                bits = transport_block_size(symbols * len(own), order, rate)
                block = _Block(self._queues.take(user, bits), bits, symbols, order, code_blocks(bits, rate))
            block.attempts += 1
            block.information += symbols * len(own) * np.minimum(own, block.order).mean()
            block.dispersion += symbols * dispersion[stream]
            chance = block_error_rate(block.information, block.dispersion, block.bits, block.blocks)
            failed = self._luck_of(user).random() < chance
            if failed and block.attempts < self._settings.harq_attempts:
                block.retry_s = reply_s
                link.failed.append(block)
            else:
                delivered[stream] = self._queues.settle(block.load, frame.end_s, arrived=not failed)
            cqi_db = self._cqi_db[max(bisect_right(self._cqi_db, measured_db[stream]) - 1, 0)]
            step_db = 0.0 if index is None else self._outer_step_db(index, failed)
            weight = min(1.0, REPLIES_AT_FULL_WEIGHT / (len(link.replies) + 1))
            link.replies.append((reply_s, cqi_db - to_db(frame.expected_snr[stream]), step_db, weight))
            granted[stream] = block.bits / block.symbols * (block.attempts == 1)  # a repeat brings no new bits
            gross += delivered[stream] / block.symbols
            first_blocks += index is not None
            first_errors += index is not None and failed
        return Outcome(delivered, granted, gross, streams * (CQI_BITS + ACK_BITS), first_blocks, first_errors)

    def _without_room(self, frame: Transmission, capacities: list[Array]) -> Outcome:
        """Pilots fill the frame, so nothing is sent. The gross rate counts the blocks that would have got through."""
        gross, nothing = 0.0, np.zeros(len(frame.users))
        for user, expected_snr, own in zip(frame.users, frame.expected_snr, capacities, strict=True):
            link = self._connections.setdefault(user, _Connection())
            order, rate = self._schemes[self._choose(link, frame.time_s, expected_snr)]
            gross += len(own) * order * rate * (np.minimum(own, order).mean() > order * rate)
        return Outcome(nothing, nothing, gross)

    def _retry_is_due(self, user: UserId, time_s: float) -> bool:
        link = self._connections.get(user)
        return link is not None and bool(link.failed) and link.failed[0].retry_s <= time_s

    def _choose(self, link: _Connection, time_s: float, expected_snr: float) -> int:
        """The MCS index, from the expected SNR and the replies that have arrived."""
        while link.replies and link.replies[0][0] <= time_s:
            _, new_db, step_db, weight = link.replies.popleft()
            old_db = new_db if link.excess_db is None else link.excess_db
            link.excess_db = new_db + CQI_MEMORY**weight * (old_db - new_db)
            link.offset_db += step_db * weight
        sinr_db = to_db(expected_snr) + (link.excess_db or 0.0)
        return max(bisect_right(self._needed_db, sinr_db + link.offset_db) - 1, 0)

    def _outer_step_db(self, index: int, failed: bool) -> float:
        """The steps balance at the target error rate. At an end of the table, the loop does not wind further."""
        if failed:
            return -NACK_STEP_DB * (index > 0)
        target = self._settings.target_bler
        return NACK_STEP_DB * target / (1 - target) * (index < len(self._schemes) - 1)
