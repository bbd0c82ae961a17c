"""What an observer is shown of each frame."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from mmcell.air.data import layer_sinr
from mmcell.channel.truth import Channel
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.layers import flat
from mmcell.radio.signals import Streams
from mmcell.units import Array, UserId


class Frame:
    """One scheme's frame in one cell. Its arrays are the observer's own, and stay valid after the call."""

    def __init__(
        self,
        scheme: str,
        time_s: float,
        cell: int,
        truth: Channel,
        knowledge: Knowledge,
        streams: Streams,
        interference: Callable[[], Array],
        estimated: Callable[[Array], Array],
    ) -> None:
        self.scheme, self.time_s, self.cell = scheme, time_s, cell
        """The scheme's name, the start of the frame, and the cell's number."""
        self.users: tuple[UserId, ...] = truth.users
        """Everyone who is present, and attached to this cell."""
        self.served: Array = streams.rows.repeat(streams.ranks)
        """Each layer's user, as an index into `users`."""
        self._truth, self._knowledge, self._streams, self._interference = truth, knowledge, streams, interference
        self._estimated = estimated

    @cached_property
    def matrix(self) -> Array:
        """The true `h`, `[user, receive port, subband, port]`. `|h^H v|²` is the SNR of a beam with all the power."""
        return flat(self._truth.at_antennas.response(self.time_s)).swapaxes(1, 2)

    @cached_property
    def channel(self) -> Array:
        """That of each user's first receive port, `[user, subband, port]`."""
        return self.matrix[:, 0].copy()

    @cached_property
    def sinr(self) -> Array:
        """Linear, `[layer, subband]`, at the start of the frame, like `matrix`. The logged rate is a mean over it."""
        return self._estimated(layer_sinr(self._truth, self.time_s, self._streams, self._interference()))

    @cached_property
    def interference_matrix(self) -> Array:
        """The covariance then of the other cells' beams at each layer's user, `[layer, subband, port, port]`."""
        return np.moveaxis(self._interference(), 3, 1).repeat(self._streams.ranks, axis=0)

    @cached_property
    def interference(self) -> Array:
        """Its mean power at a receive port, `[layer, subband]`. Both are over the noise."""
        return self.interference_matrix.diagonal(axis1=2, axis2=3).real.mean(axis=2)

    @cached_property
    def beams(self) -> Array:
        """`[subband, layer, port]`, of unit norm. The layers share the power equally."""
        beams = self._streams.beams
        return flat(self._truth.beams_at_antennas(beams.repeat(self._truth.radio.subbands // len(beams), axis=0)))

    @cached_property
    def spectra(self) -> Array:
        """The angular spectra that the base station believes, `[user, bin]`."""
        return self._knowledge.covariances.spectra.copy()

    @cached_property
    def positions_m(self) -> Array:
        """`[user, xyz]`."""
        return self._truth.people.positions_m.copy()


class Observer(Protocol):
    """Is called after every frame of every scheme, once for each cell."""

    def __call__(self, frame: Frame, /) -> object: ...
