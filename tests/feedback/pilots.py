"""What a device has heard, to try the reports on."""

import numpy as np

from mmcell.radio.signals import Heard, Request


def heard_of(channel, noise=0.0, time_s=0.0, timing=0.0, **request):
    """From `[band, port]`, or from `[band, layer, polarisation, port]`."""
    channel = np.asarray(channel[:, None, None] if channel.ndim == 2 else channel, np.complex64)
    bands, ports = len(channel), channel.shape[3]
    return Heard(channel, Request(0, time_s, bands, None, np.ones(ports), np.full(ports, noise), **request), timing)


def through(report, heard):
    """A payload, its bits, and what the station reads from it."""
    report.hear(heard)
    payload, bits = report.encode(heard)
    return payload, bits, report.decode(payload, heard.request)


def on_antennas(estimate):
    """Of one layer and polarisation, as `[band, antenna]`."""
    return estimate.values[:, 0, 0] @ estimate.beams
