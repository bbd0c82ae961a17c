"""What each user hears of the beams that the other cells send."""

from collections.abc import Sequence

import numpy as np

from mmcell.air.data import instants_of
from mmcell.air.receiver import covariances_of
from mmcell.channel.truth import Channel
from mmcell.jsdm.grouping import mean_beam_power, oversampled
from mmcell.radio.signals import Streams
from mmcell.units import Array


class Interference:
    """`I_k = Σ_c (1 / S_c) Σ_s g g^H`, over the `S_c` layers of each cell `c` that does not serve user `k`.

    `g = H_ck^H v_cs` is what the user's ports hear of a layer. Like every power here, `I` is a multiple of the noise.
    A weak link adds only its mean, `Σ p |a^H v|² / S_c` over its clusters and the band, alike at all ports.
    """

    def __init__(
        self, channels: Sequence[Channel], strangers: Sequence[Array], weak: Sequence[Array], sent: Sequence[Streams]
    ) -> None:
        """For each cell: its channel to everyone, its `Links.strangers` and `Links.weak`, and its streams."""
        radio = channels[0].radio
        self._shape = len(channels[0].users), radio.ports.receive, radio.ports.receive, radio.subbands
        self._means = np.zeros(len(channels[0].users), np.float32)
        for spectra, streams in zip(weak, sent, strict=False):
            if len(streams.rows):
                rows, shape = streams.beams.reshape(1, -1, radio.array.size), radio.array.shape
                self._means += (
                    spectra @ mean_beam_power(rows, shape, oversampled(shape)).ravel() * radio.ports.polarizations
                )
        self._sources = [it for it in zip(channels, strangers, sent, strict=True) if len(it[1]) and len(it[2].rows)]

    def at(self, time_s: float, users: Array | slice = slice(None)) -> Array:
        """`[user, port, port, subband]`."""
        heard = np.zeros(self._shape, np.complex64)
        for port in range(self._shape[1]):
            heard[:, port, port] = self._means[:, None]
        for channel, rows, streams in self._sources:
            heard[rows] += covariances_of(channel.received(time_s, rows, streams.beams))
        return heard[users]

    def over_frame(self, time_s: float, frame_s: float) -> Array:
        """`[user, instant, port, port, subband]`. No beam has a null on these users' channels, so few instants do."""
        if not self._sources:
            return self.at(time_s)[:, None]
        fastest_hz = max(channel.fastest_hz[rows].max() for channel, rows, _ in self._sources)
        return np.array([self.at(at_s) for at_s in instants_of(time_s, frame_s, fastest_hz, False)]).swapaxes(0, 1)
