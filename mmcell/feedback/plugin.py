"""A user's own report, with its answers checked."""

import copy
import math
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Any, Protocol

import numpy as np

from mmcell.errors import InputError
from mmcell.feedback.reports import Estimate, Report
from mmcell.radio.layers import flat
from mmcell.radio.signals import Heard, Request
from mmcell.units import Array, UserId

WRONG_SCALE = 10


@dataclass(frozen=True)
class Measurement:
    """What one device heard of the pilots, for one of its layers."""

    channel: Array
    """`[band, port]`, in noise of unit variance. All ports of the first polarisation come first."""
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


class Feedback(Protocol):
    """Compresses a measurement at the device, and restores it at the base station.

    Pass the class. Each device gets an instance for each layer, and so does the station's end of each link; only the
    payload passes between the two. An attribute `nmse`, 0 if absent, is the share of the channel's power that `decode`
    gets wrong.
    """

    def encode(self, measurement: Measurement, /) -> tuple[Any, float]:
        """Any payload, and the bits of this layer's whole report."""

    def decode(self, payload: Any, /) -> Array:
        """The estimate of `measurement.channel`, as `[band, port]` and on its scale."""


class PluginReport(Report):
    def __init__(self, new_plugin: Callable[[], Feedback], note: Callable[[str], None]) -> None:
        """`note` takes a remark for the run's user."""
        self._of_layer = cache(lambda layer: _Checked(new_plugin(), note))

    def encode(self, heard: Heard) -> tuple[Any, float]:
        rows = flat(heard.channel).swapaxes(0, 1)
        parts = [self._of_layer(layer).encode(Measurement(own, *heard[1:])) for layer, own in enumerate(rows)]
        return (heard.channel.shape, [sent for sent, _ in parts]), sum(bits for _, bits in parts)

    def decode(self, payload: tuple[tuple[int, ...], list[Any]], request: Request) -> Estimate:
        (bands, _, polarizations, ports), sent = payload
        shape, noise = [bands, polarizations * ports], request.noise.mean()
        parts = [self._of_layer(layer).decode(own, shape, noise) for layer, own in enumerate(sent)]
        values, nmse = np.stack([values for values, _ in parts], axis=1), sum(nmse for _, nmse in parts) / len(parts)
        return Estimate(values.reshape(payload[0]), request.noise + nmse * request.power, request.beams, min(nmse, 1.0))


class _Checked:
    """One instance of the user's class."""

    def __init__(self, plugin: Feedback, note: Callable[[str], None]) -> None:
        self._plugin, self._name, self._note = plugin, type(plugin).__name__, note

    def encode(self, measurement: Measurement) -> tuple[tuple[Any, float], float]:
        """The payload is copied, so that the device cannot change it while it is on its way."""
        power = float(np.mean(np.abs(measurement.channel) ** 2))  # only to check the scale of what is decoded
        answer = self._plugin.encode(measurement)
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            given = f"{len(answer)} values" if isinstance(answer, tuple | list) else f"one {type(answer).__name__}"
            raise InputError(f"{self._name}.encode must return a pair, (payload, bits), not {given}")
        bits = _at_least_zero(f"the bits that {self._name}.encode returns", answer[1])
        return (copy.deepcopy(answer[0]), power), bits

    def decode(self, sent: tuple[Any, float], shape: list[int], noise: float) -> tuple[Array, float]:
        """The estimate and its `nmse`."""
        payload, measured = sent
        answer = self._plugin.decode(payload)
        wanted = f"{self._name}.decode must return finite numbers in the measurement's shape, [band, port] = {shape}"
        try:
            with np.errstate(over="ignore"):
                values = np.array(answer, np.complex64)
        except (TypeError, ValueError):
            raise InputError(f"{wanted}; it gave a {type(answer).__name__} that is no array of numbers") from None
        if list(values.shape) != shape:
            raise InputError(f"{wanted}; it gave the shape {list(values.shape)}")
        if not np.isfinite(values).all():
            raise InputError(f"{wanted}; it gave NaN or infinity")
        nmse = _at_least_zero(f"{self._name}.nmse, a linear share,", getattr(self._plugin, "nmse", 0.0))
        decoded, signal = np.mean(np.abs(values) ** 2, dtype=float), measured - 3 * noise
        if decoded > WRONG_SCALE * measured or decoded < signal * (1 - nmse) / WRONG_SCALE:
            self._note(
                f"Some estimates of {self._name}.decode have over {WRONG_SCALE} times, or under a {WRONG_SCALE}th of, "
                "the power that was measured. They must be on the scale of measurement.channel, or the rate suffers."
            )
        return values, nmse


def _at_least_zero(what: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{what} must be a finite number of at least 0, not {reprlib.repr(value)}")
    return float(value)
