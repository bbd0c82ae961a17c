"""What a device measures, what it sends, and what the base station reads from that."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from mmcell.units import Array, UserId


@dataclass(frozen=True)
class Request:
    """The base station's call for one user's report. Both ends know it."""

    user: UserId
    time_s: float
    bands: int
    beams: Array | None
    """The ports, as orthonormal beams `[port, antenna]`; or `None` if they are the antennas."""
    power: Array
    """The mean power that the covariance predicts on each port, with the noise."""
    noise: Array
    """The variance on each port of the noise, and of other groups' pilots if they are shared."""
    delay_spread_s: float = 0.0

    def at(self, time_s: float) -> "Request":
        """The same call at another time."""
        return Request(self.user, time_s, self.bands, self.beams, self.power, self.noise, self.delay_spread_s)


@dataclass(frozen=True)
class Measurement:
    """What one device heard of the pilots."""

    channel: Array
    """`[band, port]`, in noise of unit variance."""
    request: Request
    timing: float = 0.0
    """The delay that the device's clock has taken out, times the bandwidth."""

    @property
    def user(self) -> UserId:
        """The id of the device's user."""
        return self.request.user

    @property
    def time_s(self) -> float:
        """When the pilots were sent."""
        return self.request.time_s


class Message(NamedTuple):
    """A report on its way up."""

    request: Any
    """The `Request` that it answers, or the like: anything with a `user` and a `time_s`."""
    payload: Any
    bits: float


class Estimate(NamedTuple):
    """`T^H h` plus noise, as the base station reads it from a report."""

    values: Array
    """`[band, port]`."""
    noise: Array
    """The variance of each port's error."""
    beams: Array | None
    """The ports `T`, as in a `Request`."""
    least_error: float = 0.0
    """The share of each mode of the channel that stays unknown, however small `noise` is."""


class Report(Protocol):
    """One kind of report. A user's device has an instance, and the station's end of that link has another."""

    def encode(self, measurement: Measurement, /) -> tuple[Any, float]:
        """The payload, and its bits."""

    def decode(self, payload: Any, request: Request, /) -> Estimate: ...
