"""What each user hears of the beams that the other cells send."""

from collections.abc import Sequence

import numpy as np

from mmcell.air.data import instants_of
from mmcell.air.receiver import covariances_of
from mmcell.channel.truth import Channel
from mmcell.channel.world import Links
from mmcell.jsdm.grouping import mean_beam_power, oversampled
from mmcell.radio.signals import Streams
from mmcell.units import Array


class Interference:
    """`I_k = Σ_c (1 / S_c) Σ_s g g^H`, over the `S_c` layers of each cell `c` that does not serve user `k`.

    `g = H_ck^H v_cs` is what the user's ports hear of a layer. A weak link adds only its mean over the fading and the
    band, alike at all ports. Like every power here, `I` is a multiple of the noise.
    """

    def __init__(self, links: Links, to_strangers: Sequence[Channel], sent: Sequence[Streams]) -> None:
        """`to_strangers` are those of the links, as each cell steers them."""
        radio, self._means = to_strangers[0].radio, np.zeros(len(links.users), np.float32)
        self._shape = len(links.users), radio.ports.receive, radio.ports.receive, radio.subbands
        sources = zip(to_strangers, links.strangers, sent, strict=True)
        self._sources = [
            (channel, rows, streams.beams) for channel, rows, streams in sources if len(rows) and len(streams.rows)
        ]
        for spectra, streams in zip(links.weak, sent, strict=False):
            if len(streams.rows):
                beams, shape = streams.beams.reshape(1, -1, radio.array.size), radio.array.shape
                self._means += (
                    spectra @ mean_beam_power(beams, shape, oversampled(shape)).ravel() * radio.ports.polarizations
                )

    def at(self, time_s: float, users: Array | slice = slice(None)) -> Array:
        """`[user, port, port, subband]`."""
        heard = np.zeros(self._shape, np.complex64)
        for port in range(self._shape[1]):
            heard[:, port, port] = self._means[:, None]
        for channel, rows, beams in self._sources:
            heard[rows] += covariances_of(channel.received(time_s, np.arange(len(rows)), beams))
        return heard[users]

    def over_frame(self, time_s: float, frame_s: float) -> Array:
        """`[user, instant, port, port, subband]`. No beam has a null on these users' channels, so few instants do."""
        if not self._sources:
            return self.at(time_s)[:, None]
        fastest_hz = max(channel.fastest_hz.max() for channel, _, _ in self._sources)
        return np.array([self.at(at_s) for at_s in instants_of(time_s, frame_s, fastest_hz, False)]).swapaxes(0, 1)
