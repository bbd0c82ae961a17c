"""What a device sends of its measurements, and what the base station reads from that."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from mmcell.radio.signals import Heard, Request
from mmcell.units import Array


def index_bits(choices: int) -> int:
    """`ceil(log2 n)`: the width of a field that names one of so many choices."""
    return (choices - 1).bit_length()


class Message(NamedTuple):
    """A report on its way up."""

    request: Request
    payload: Any
    bits: float


class Estimate(NamedTuple):
    """`T^H h` plus noise, as the base station reads it from a report."""

    values: Array
    """`[band, layer, polarisation, port]`."""
    noise: Array
    """The variance of each port's error, as a mean over the layers and the polarisations."""
    beams: Array | None
    """The ports `T`, as in a `Request`."""
    least_error: float = 0.0
    """The share of each mode of the channel that stays unknown, however small `noise` is."""
    doppler_hz: Array | float = 0.0
    """How fast each port's value turns, where the report says so."""
    forecast: Callable[[float], tuple["Estimate", float]] | None = None
    """If the device has predicted its channel: from a time to the estimate for it, and the age that this counts as."""


class Report(ABC):
    """One kind of report. A user's device has an instance, and the station's end of that link has another."""

    most_layers = 4
    on_layers = True
    """Whether the device first combines its ports into layers."""
    remembers = False
    """Whether it draws on earlier rounds of pilots, whose layers must then have come from the same combiner."""

    def hear(self, heard: Heard) -> None:  # noqa: B027
        """The device is given every round of pilots, also those that it does not report on. Most keep none."""

    @abstractmethod
    def encode(self, heard: Heard, /) -> tuple[Any, float]:
        """The payload on the last round that was heard, and its bits."""

    @abstractmethod
    def decode(self, payload: Any, request: Request, /) -> Estimate: ...
