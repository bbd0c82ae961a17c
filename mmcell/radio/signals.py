"""What goes through the air, as plain values: probes of the channel, what is heard of them, and streams of data."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from mmcell.units import Array, UserId


class TimeUnits(NamedTuple):
    """The times for which a device is asked to predict its channel."""

    number: int = 1
    start_s: float = 0.0
    length_s: float = 0.0
    """Of each unit."""
    longest_s: float = 0.0
    """`1 / (4 f_D)`, about: in this time, two paths turn against each other by at most half a turn."""


class Request(NamedTuple):
    """One user's part in a probe. Both ends know it."""

    user: UserId
    time_s: float
    bands: int
    """The tones on which each port is measured."""
    beams: Array | None
    """The ports of one polarisation, or `None` if they are the antennas. Orthonormal beams are `[port, antenna]`. Ports
    that are aimed in delay too are `[port, tone, antenna]`, and the listener adds up their tones."""
    power: Array
    """The mean power that the covariance predicts on each port, with the noise."""
    noise: Array
    """The variance on each port of the noise, and of other groups' pilots if they are shared."""
    delay_spread_s: float = 0.0
    reports: float = 1
    """How many are due in this frame: 0 for one who only listens, and several for a period shorter than the frame."""
    spacing_s: float = 0.0
    """From one round of pilots to the next. It tells Doppler shifts apart within `±1 / (2 spacing)`."""
    labels: Array = np.zeros(0, np.int64)
    """Where ports come and go, numbers that say which are the same as in earlier rounds."""
    units: TimeUnits = TimeUnits()
    grid: int = 0
    """On the standard's fixed grid, the bands of the report. Each holds equally many of the tones."""
    epoch: int = 0
    """How often the device has changed its combiner or its timing. Only measurements of one epoch can be compared."""

    @property
    def report_bands(self) -> int:
        return self.grid or self.bands


class Probe(NamedTuple):
    """One round of pilots, from which the base station is to learn some users' channels."""

    direction: Literal["downlink", "uplink"]
    time_s: float
    rows: Array
    """The users who listen or, on the uplink, send."""
    requests: Sequence[Request]
    noise: Array | float
    """The variance that each user's receiver, or the station's, adds to a value. A pilot with all the power has 1."""
    tones_hz: Array | None = None
    """From the carrier. Without them, each user measures each of its own bands."""
    shared: Array | None = None
    """If the groups share their pilots, the sum of their beams `[port, antenna]`, which every listener hears."""
    direct: bool = False
    """Whether the station has what is heard at once, with no report."""
    symbols: float = 0.0
    """What it costs, in symbols of its own direction."""
    overrun: str = ""
    """If the pilots outlast the coherence block, a sentence that says so."""
    overflow_s: float = 0.0
    """How long a sounding goes on beyond its own frame, for lack of uplink symbols."""


class Heard(NamedTuple):
    """What one device has of a round of pilots."""

    channel: Array
    """`[band, row, polarisation, port]`, in noise of unit variance. A row is a receive port or, once the device has
    combined those, a layer."""
    request: Request
    timing: float = 0.0
    """The delay that the device's clock has taken out, times the bandwidth."""


class Streams(NamedTuple):
    """What the base station sends in one frame. The layers share the power equally."""

    rows: Array
    """The users."""
    ranks: Array
    """The layers of each."""
    beams: Array
    """`[subband or 1, layer, polarisation, antenna]`, of unit norm. The layers come user by user."""
    dims: int
    """`Σ b_g`."""
    reduced: int = 0
    """Groups whose rank was lowered, or that got no beam, for lack of room."""
    nulls: bool = False
    """Whether beams put nulls on each other's estimated channels, which makes the SINR change quickly."""

    @property
    def firsts(self) -> Array:
        """Each user's first layer."""
        return self.ranks.cumsum() - self.ranks

    def without_silent(self) -> "Streams":
        """Without the layers that got no beam, and the users who have no other."""
        if self.beams[0].any(axis=(1, 2)).all():  # the first subband nearly always shows it
            return self
        sent = self.beams.any(axis=(0, 2, 3))
        ranks = np.add.reduceat(sent.astype(np.intp), self.firsts)
        return self._replace(rows=self.rows[ranks > 0], ranks=ranks[ranks > 0], beams=self.beams[:, sent])
