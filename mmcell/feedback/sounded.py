"""A sounding in TDD. Nothing is encoded: the station itself hears the channel, which the downlink shares."""

from mmcell.feedback.reports import Estimate, Report
from mmcell.radio.signals import Heard, Request
from mmcell.units import Array


class Sounded(Report):
    """It takes the way of a report, at no bits, so that it too waits until the station has worked through it."""

    def encode(self, heard: Heard) -> tuple[Array, float]:
        return heard.channel, 0.0

    def decode(self, values: Array, request: Request) -> Estimate:
        return Estimate(values, request.noise, request.beams)
