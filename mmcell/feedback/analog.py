"""A report of every coefficient as one unquantised uplink symbol."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mmcell.feedback.reports import Estimate, Report
from mmcell.radio.signals import Heard, Request
from mmcell.units import Array


class Symbols(NamedTuple):
    """A payload of about unit power, to which the air adds noise."""

    values: Array
    noise: float = 0.0
    """The variance of that noise."""


@dataclass(frozen=True)
class Analog(Report):
    bits: float
    """The bits of uplink data that one symbol displaces."""

    def encode(self, heard: Heard) -> tuple[Symbols, float]:
        return Symbols(heard.channel / np.sqrt(heard.request.power, dtype=np.float32)), heard.channel.size * self.bits

    def decode(self, symbols: Symbols, request: Request) -> Estimate:
        values = symbols.values * np.sqrt(request.power, dtype=np.float32)
        return Estimate(values, request.noise + request.power * symbols.noise, request.beams)
