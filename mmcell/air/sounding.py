"""Uplink pilots on their own carrier, and the genie who needs none."""

import numpy as np

from mmcell.air.impairments import Impairments
from mmcell.channel.truth import Channel
from mmcell.learning.covariances import Covariances, Receiver, Sounding
from mmcell.radio.layers import RANK_MARGIN, row_gram
from mmcell.randomness import UserNoise
from mmcell.units import GOLDEN_HOP, Array


def blind_ranks(channel: Channel) -> Array:
    """The rank that each device asks for on a covariance beam, from the means of its own channel.

    Without precoding, two layers get the harmonic mean of two eigenvalues. These are taken from the covariance between
    the station's polarisations, or from that between the device's ports if it is nearer to rank 1.
    """
    if min(channel.radio.ports.layers, channel.radio.ports.polarizations) == 1:
        return np.ones(len(channel.users), np.intp)
    index, real = channel.slots
    gains, evenness = (channel.amplitude[index] * real)[..., None, None] * channel.gains[index], []
    for rows in (gains.swapaxes(1, 2), gains.swapaxes(1, 3)):
        powers = np.linalg.eigvalsh(row_gram(rows))
        first, others = powers[:, -1], np.maximum(powers[:, :-1].sum(axis=1), 0.0)
        evenness.append(np.where(others > first, 1.0, 4 * first * others / ((first + others) ** 2 + 1e-300)))
    snr = channel.best_path_snr
    return 1 + (2 * np.log2(1 + snr / 2 * np.minimum(*evenness)) > RANK_MARGIN * np.log2(1 + snr))


def told_speeds(channel: Channel, impairments: Impairments) -> Array:
    """How fast each device says that it fades."""
    return impairments.told_speeds(channel.users, np.linalg.norm(channel.people.velocities_mps, axis=1))


class Sounder:
    """Every user sends a comb of tones, which hops from one sounding to the next. Its ports take turns.

    The base station has each antenna's signal on each tone, even if few RF chains take several symbols to gather
    them. So any array can focus its soundings.
    """

    def __init__(self, receiver: Receiver, seed: int, impairments: Impairments) -> None:
        self._receiver, self._noise, self._impairments = receiver, UserNoise(seed, "sounding"), impairments

    def sound(self, channel: Channel, time_s: float, number: int) -> Sounding:
        """The `number`th sounding of the run, from 1."""
        radio, settings = channel.radio, self._receiver.settings
        tones_hz = ((np.arange(settings.tones) + number * GOLDEN_HOP % 1) / settings.tones - 0.5) * radio.bandwidth_hz
        port, carrier_hz = number % radio.ports.receive, radio.carrier_hz * self._receiver.carrier_ratio
        heard = channel.focused.uplink_response(time_s, carrier_hz, tones_hz, slice(port, port + 1))
        for row, user in enumerate(channel.users):
            heard[row] = self._impairments.on_tones(user, time_s, heard[row], tones_hz, uplink=True)
        snapshots = heard.reshape(len(heard), settings.tones * radio.ports.polarizations, radio.array.size)
        if self._receiver.noise:
            snapshots += self._noise.circular(channel.users, snapshots.shape[1:], self._receiver.noise)
        speeds_mps = told_speeds(channel, self._impairments)
        return Sounding(time_s, channel.users, snapshots, speeds_mps, number % settings.soundings == 0)


class Genie:
    """The present truth."""

    def __init__(self, receiver: Receiver) -> None:
        self._receiver = receiver
        self._seen: Channel | None = None

    def look(self, channel: Channel) -> Covariances | None:
        """The covariances, or `None` if they are as they were."""
        seen, self._seen = self._seen, channel
        if seen is channel or (seen is not None and seen.users == channel.users and _same_rays(seen, channel)):
            return None
        curved = channel.steering if channel.radio.spherical else None
        rays = channel.rays.owner, channel.frequencies, channel.amplitude**2, curved
        return self._receiver.from_paths(channel.users, *rays)


def _same_rays(first: Channel, second: Channel) -> bool:
    return all(
        np.array_equal(a, b)
        for a, b in (
            (first.amplitude, second.amplitude),
            (first.directions, second.directions),
            (first.rays.range_m, second.rays.range_m),
        )
    )
