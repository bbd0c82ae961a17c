"""The report of beam management: the best few beams of a sweep, and their received powers (L1-RSRP in TS 38.214)."""

import numpy as np

from mmcell.feedback.reports import Estimate, Report, index_bits
from mmcell.radio.signals import Heard, Request
from mmcell.units import Array, from_db, to_db

REPORTED_BEAMS = 4
BEST_BITS, OTHER_BITS = 7, 4
"""The best power is in steps of 1 dB, and each other is counted down from it in steps of 2 dB."""
LOWEST_DB = -40
DETECTION = 5.0
"""A device has found a beam if its power is so many deviations over what noise alone would give."""
MEMORY = 0.5
"""The weight that a device leaves on a beam's earlier power, so that one fade does not decide."""


class BeamPowers(Report):
    """The request's `labels` number the beams. Those from 0 are the coarse grid's, and negative ones refine it.

    A device names its best beam of all, and the best of the coarse grid, which show whose beams would disturb it.
    """

    most_layers, on_layers = 1, False

    def __init__(self, exact: bool) -> None:
        self._exact = exact
        self._powers: dict[int, float] = {}

    def encode(self, heard: Heard) -> tuple[tuple[Array, Array], float]:
        labels = heard.request.labels
        measured = np.mean(np.abs(heard.channel) ** 2, axis=(0, 1, 2)) - heard.request.noise
        earlier = np.array([self._powers.get(label, now) for label, now in zip(labels.tolist(), measured, strict=True)])
        powers = measured + MEMORY * (earlier - measured)
        self._powers = dict(zip(labels.tolist(), powers.tolist(), strict=True))
        coarse = np.flatnonzero(labels >= 0)
        named = np.append(powers.argmax(), coarse[(-powers[coarse]).argsort(kind="stable")[:REPORTED_BEAMS]])
        scatter = heard.request.noise[0] / np.sqrt(heard.channel[..., 0].size)
        is_heard = powers.max() > DETECTION * scatter
        levels_db = to_db(np.maximum(is_heard * powers[named], from_db(LOWEST_DB)))
        if self._exact:
            return (named, levels_db), 0.0
        best_db = min(round(levels_db[0]), LOWEST_DB + 2**BEST_BITS - 1)
        levels_db = best_db - 2 * np.clip(np.rint((best_db - levels_db) / 2), 0, 2**OTHER_BITS - 1)
        bits = index_bits(len(labels)) + BEST_BITS + (len(named) - 1) * (index_bits(len(coarse)) + OTHER_BITS)
        return (named, levels_db), bits

    def decode(self, payload: tuple[Array, Array], request: Request) -> Estimate:
        """Its values are the beams' rms amplitudes, with the best first. They have no phases."""
        (named, levels_db), beams = payload, request.beams
        assert beams is not None
        return Estimate(np.sqrt(from_db(levels_db)).reshape(1, 1, 1, -1), np.zeros(len(named)), beams[named])
