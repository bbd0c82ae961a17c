"""The link protocol, and the link that reaches Shannon's rate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mmcell.link.queues import Queues
from mmcell.units import Array, UserId


@dataclass(frozen=True)
class Transmission:
    """One frame's data."""

    time_s: float
    end_s: float
    users: Sequence[UserId]
    ranks: Array
    """Each user's layers, which together carry one transport block."""
    sinr: Array
    """The truth, `[layer, sample]`, over the band and the frame."""
    expected_snr: Array
    """What the base station expects of each user's layers."""
    symbols: float
    """Left for data in each layer, after all pilots."""

    def by_user(self, values: Array) -> Array:
        """From `[layer, sample]` to each user's sum over its layers of the mean over the samples."""
        return np.add.reduceat(values.sum(axis=1), self.ranks.cumsum() - self.ranks) / values.shape[1]


@dataclass(frozen=True)
class Outcome:
    delivered_bits: Array
    """Of each user."""
    granted: Array
    """The bit/s/Hz that the base station knows it has given each user, which is what fairness counts."""
    gross: float = 0.0
    """The bit/s/Hz that all users together would deliver if every symbol carried data."""
    control_bits: int = 0
    first_blocks: int = 0
    first_block_errors: int = 0


class Link(Protocol):
    def wants(self, user: UserId, time_s: float) -> bool:
        """Whether there is anything to send to a user."""

    def send(self, frame: Transmission) -> Outcome: ...

    def in_flight_bits(self) -> float: ...

    def forget(self, user: UserId, time_s: float) -> None:
        """The user has left."""

    def hand_over(self, user: UserId) -> None:
        """Another cell serves the user from now on."""


class Shannon:
    """Gaussian inputs and ideal rate adaptation: each layer carries its mutual information, with no errors."""

    def __init__(self, queues: Queues) -> None:
        self._queues = queues

    def wants(self, user: UserId, time_s: float) -> bool:
        return self._queues.has_data(user)

    def send(self, frame: Transmission) -> Outcome:
        queues, efficiency = self._queues, frame.by_user(np.log1p(frame.sinr)) / math.log(2)
        bits = efficiency * frame.symbols
        if queues.full_buffer:
            queues.settle(queues.take("", bits.sum()), frame.end_s, arrived=True)
        else:
            loads = [queues.take(user, room) for user, room in zip(frame.users, bits.tolist(), strict=True)]
            bits = np.array([queues.settle(load, frame.end_s, arrived=True) for load in loads])
        return Outcome(bits, efficiency, float(bits.sum() / frame.symbols if frame.symbols > 0 else efficiency.sum()))

    def in_flight_bits(self) -> float:
        return 0.0

    def forget(self, user: UserId, time_s: float) -> None:
        pass

    def hand_over(self, user: UserId) -> None:
        pass
