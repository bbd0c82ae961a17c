"""What a device makes of the pilots at its ports: a rank, a row for each layer, and a report on those."""

from collections.abc import Callable

import numpy as np

from mmcell.feedback.reports import Message, Report, index_bits
from mmcell.jsdm.factors import energy, single
from mmcell.radio.antennas import phasor
from mmcell.radio.coherence import band_places
from mmcell.radio.layers import combined, combiners, eigenlayers, flat, rates_by_rank, row_gram, times
from mmcell.radio.signals import Heard
from mmcell.units import Array

JUDGED_BANDS = 12
"""A rank and a combiner are chosen on about so many bands, evenly spread."""
LEAST_KEPT = 0.01
"""Of a mode that seems to hold only noise, so that a report always has a direction."""
STILL_GOOD = 0.8
"""A combiner that must stay is replaced once its rank's rate, or the power it catches, is this share of the best."""
MOST_TIMING_SLIP = 0.03
"""A timing that must stay is replaced once it is off by this share of the delays that the bands tell apart."""


class Device:
    """It takes the rank at which it would get most if it were served alone.

    Its combiner holds for the whole band, so that the station can interpolate between the bands. On the standard's
    fixed grid, each band has its own.
    """

    def __init__(self, new_report: Callable[[], Report], layers: int, steady: bool = False) -> None:
        """A `steady` device keeps its combiner and its timing while they are good, so that the station can predict."""
        self._new_report, self._report = new_report, new_report()
        self._steady, self._epoch, self._timing = steady, 0, np.inf
        self._most = min(layers, self._report.most_layers)
        self._combiner: Array | None = None

    def hear(self, heard: Heard) -> Message | None:
        """The report on this round of pilots, if one is due."""
        layers = self._layers(heard) if self._report.on_layers else heard
        layers = self._in_steady_timing(layers) if self._steady else layers
        self._report.hear(layers)
        if not heard.request.reports:
            return None
        payload, bits = self._report.encode(layers)
        return Message(layers.request, payload, bits + index_bits(self._most) + self._steady)

    def _in_steady_timing(self, heard: Heard) -> Heard:
        """With the delay taken out that it took out before. One bit of the report says if a new epoch has begun."""
        bands = len(heard.channel)
        if abs(heard.timing - self._timing) > MOST_TIMING_SLIP * bands:
            self._timing, self._epoch = heard.timing, self._epoch + 1
        turned = phasor((heard.timing - self._timing) * band_places(bands)).reshape(-1, 1, 1, 1)
        return Heard(heard.channel * turned, heard.request._replace(epoch=self._epoch), self._timing)

    def _layers(self, heard: Heard) -> Heard:
        """Both ends expect the layers to share the power of all receive ports."""
        rows, request = heard.channel, heard.request
        (tones, receive_ports), noise = rows.shape[:2], request.noise
        on_grid = request.grid and not self._report.remembers
        if receive_ports == 1 and not on_grid:
            return heard
        rows, left = (denoised(rows, noise), 0.0) if on_grid else (rows, noise.sum() * rows.shape[2])
        gram = row_gram(rows[:: -(-tones // JUDGED_BANDS)])
        signals = np.maximum(combiners(gram)[0] - left, 0.0)
        rates = rates_by_rank(signals[:, : min(self._most, rows[0, 0].size)])
        if on_grid:
            rows, noise = band_layers(rows, request.grid, 1 + int(rates.argmax())), noise * request.grid / tones
        else:
            rows = combined(self._wideband(gram.mean(axis=0), rates), rows)
        power = (request.power - request.noise) * receive_ports / rows.shape[1] + noise
        return Heard(rows, request._replace(power=power, noise=noise), heard.timing)

    def _wideband(self, gram: Array, rates: Array) -> Array:
        """The combiner `[layer, receive port]`. With a new one, a report forgets the pilots that it remembers."""
        (powers, best), old = combiners(gram), self._combiner
        if (self._report.remembers or self._steady) and old is not None:
            caught = np.vecdot(old, old @ gram).real.sum() / (powers[: len(old)].sum() + 1e-30)
            if len(old) <= len(rates) and min(caught, rates[len(old) - 1] / (rates.max() + 1e-30)) > STILL_GOOD:
                return old
            self._report, self._epoch = self._new_report(), self._epoch + 1
        self._combiner = best[: 1 + rates.argmax()]
        return self._combiner


def denoised(rows: Array, noise: Array) -> Array:
    """The Wiener estimate of `[tone, row, polarisation, port]`, under the covariance that these very pilots show.

    Without it, a weak user's eigenvectors would be those of its noise. Noise alone makes eigenvalues up to Marchenko
    and Pastur's edge, so only what lies above that counts as signal.
    """
    if not noise.any():
        return rows
    snapshots = rows.reshape(-1, rows.shape[3]).astype(complex)
    powers, vectors = np.linalg.eigh(snapshots.T @ snapshots.conj() / len(snapshots))
    edge = noise.mean() * (1 + (len(powers) / len(snapshots)) ** 0.5) ** 2
    kept = np.maximum(1 - edge / np.maximum(powers, edge), LEAST_KEPT)
    return times(rows, single((vectors.conj() * kept) @ vectors.T))


def band_layers(rows: Array, bands: int, rank: int) -> Array:
    """From `[tone, row, polarisation, port]`, each band's eigenvectors as long as the roots of their eigenvalues."""
    each = len(rows) // bands
    return aligned(eigenlayers(rows.reshape(bands, -1, *rows.shape[2:]) / np.float32(each**0.5), rank))


def aligned(layers: Array) -> Array:
    """An eigenvector's phase is free. Each of `[band, ..., polarisation, port]` takes that nearest the last band's."""
    steps = np.angle(np.vecdot(flat(layers[1:]), flat(layers[:-1])))
    turns = np.exp(1j * np.concatenate([np.zeros((1, *steps.shape[1:])), steps.cumsum(axis=0)]))
    return layers * turns.astype(layers.dtype)[..., None, None]


def evened(layers: Array) -> Array:
    """Each layer of `[band, ..., polarisation, port]` at its rms length in all bands, for a report of directions."""
    powers = energy(flat(layers))
    return layers * np.sqrt(powers.mean(axis=0) / (powers + 1e-30))[..., None, None]
