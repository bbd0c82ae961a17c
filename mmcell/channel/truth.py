"""The true channel between two geometry updates: fixed rays whose phases turn."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce

import numpy as np

from mmcell.algebra.per_user import block_sums
from mmcell.channel.delays import ray_weights, start_of_best_window, turned
from mmcell.channel.gait import Gaits
from mmcell.channel.paths import People, Rays
from mmcell.channel.taps import FEWEST_RAYS_PER_TAP, Taps, tap_starts
from mmcell.jsdm.factors import inner, projected, single
from mmcell.jsdm.grouping import oversampled
from mmcell.jsdm.spectra import bin_index
from mmcell.radio.antennas import phasor
from mmcell.radio.carrier import Radio
from mmcell.radio.focusing import focus
from mmcell.radio.layers import flat, on_beams
from mmcell.randomness import uniform
from mmcell.storage.recent import Recent, Same
from mmcell.units import LIGHT_MPS, Array, UserId

MANY_RAYS = 100
MOST_BEAM_SETS_KEPT = 8


@dataclass(frozen=True, eq=False)
class Channel:
    """`h(f, t) = Σ_p ρ_p exp(-j (φ_p + 2π ν_p t - 2π f τ_p)) G_p ⊗ a_p`, the conjugate of the physical response.

    It has a row for each receive port, which is `[polarisation, antenna]`. It is scaled so that `|h^H v|²` is the SNR
    at that port of a unit beam `v` that has all the power.
    """

    radio: Radio
    people: People
    rays: Rays
    directions: Array
    """`[ray, 3]` in the array's frame."""
    amplitude: Array
    """With the gains of both ends and any blockage."""
    gains: Array
    """`G` as `[ray, receive port, polarisation]`. Its entries have a mean power of 1."""
    doppler_hz: Array
    """At each user's mean speed."""
    first_turns: Array
    travelled_turns: Array
    """What motion has added to each ray's phase by `people.time_s`."""
    gaits: Gaits
    is_focused: bool = False
    """Whether it is seen through a digital array's `focus`, and not at the antennas."""

    @classmethod
    def plain(
        cls, radio: Radio, people: People, rays: Rays, doppler_hz: Array, first: Array, travelled: Array, gaits: Gaits
    ) -> "Channel":
        """With one port, and before any array has given the rays their directions and amplitudes."""
        unknown, one_port = np.zeros((len(first), 0)), np.ones((len(first), 1, 1), np.complex64)
        return cls(radio, people, rays, unknown, unknown, one_port, doppler_hz, first, travelled, gaits)

    @property
    def focused(self) -> "Channel":
        """As a digital array sees it, which steers each frequency by itself. Without squint, that changes nothing."""
        return self._refocused if self.radio.squint and not self.is_focused else self

    @property
    def at_antennas(self) -> "Channel":
        return self._refocused if self.is_focused else self

    def beams_at_antennas(self, beams: Array) -> Array:
        """What is really sent for the base station's beams `[subband, beam, polarisation, antenna]`."""
        if not self.is_focused:
            return beams
        ratios = 1 + self.radio.subbands_hz / self.radio.carrier_hz
        return focus(beams.swapaxes(0, 2), self.radio.array.shape, 1 / ratios).swapaxes(0, 2)

    @cached_property
    def _refocused(self) -> "Channel":
        return replace(self, is_focused=not self.is_focused)

    @property
    def users(self) -> tuple[UserId, ...]:
        return self.people.users

    @property
    def port_shape(self) -> tuple[int, int]:
        """The receive ports and the polarisations."""
        return self.radio.ports.receive, self.radio.ports.polarizations

    @property
    def array_gain(self) -> int:
        """What a beam along a path and the device's combiner together add to its power at one element."""
        return self.radio.array.size * self.radio.ports.receive

    def only(self, wanted: Array) -> "Channel":
        """With the same users, of whom only the `wanted` keep their rays."""
        kept = np.flatnonzero(wanted[self.rays.owner])
        rays = Rays(**{field.name: getattr(self.rays, field.name).take(kept, axis=0) for field in fields(Rays)})
        per_ray = "directions", "amplitude", "gains", "doppler_hz", "first_turns", "travelled_turns"
        return replace(self, rays=rays, **{name: getattr(self, name).take(kept, axis=0) for name in per_ray})

    def of(self, rows: Array) -> "Channel":
        """The channel of some of the users, whose rows ascend."""
        if len(rows) == len(self.users):
            return self
        own, people, gaits = self.only(np.bincount(rows, minlength=len(self.users)) > 0), self.people, self.gaits
        return replace(
            own,
            people=replace(
                people,
                users=tuple(people.users[row] for row in rows.tolist()),
                positions_m=people.positions_m[rows],
                velocities_mps=people.velocities_mps[rows],
            ),
            rays=replace(own.rays, owner=np.searchsorted(rows, own.rays.owner)),
            gaits=Gaits(gaits.sway[rows], gaits.step_hz[rows], gaits.phase_rad[rows]),
        )

    def over(self, floors: Array) -> "Channel":
        """With each user's power divided by its floor: its noise and interference, over the noise alone."""
        return (
            self if (floors == 1).all() else replace(self, amplitude=self.amplitude / np.sqrt(floors)[self.rays.owner])
        )

    @cached_property
    def row_of(self) -> dict[UserId, int]:
        return {user: row for row, user in enumerate(self.users)}

    @cached_property
    def frequencies(self) -> Array:
        return self.radio.array.frequencies(self.directions)

    @cached_property
    def steering(self) -> Array:
        """`[ray, antenna]` at the downlink carrier."""
        return self._steering_at(self.radio.carrier_hz)

    @cached_property
    def slots(self) -> tuple[Array, Array]:
        """Each user's rays as indices `[user, slot]`, and which of the slots are real and not padding."""
        counts = np.bincount(self.rays.owner, minlength=len(self.users))
        slot = np.arange(counts.max(initial=0))
        real = slot < counts[:, None]
        return np.where(real, (np.cumsum(counts) - counts)[:, None] + slot, 0), real

    @cached_property
    def power(self) -> Array:
        """Each user's mean SNR from one element at one port."""
        return np.bincount(self.rays.owner, self.amplitude**2, len(self.users))

    @cached_property
    def best_path_snr(self) -> Array:
        """Each user's SNR with all the power in a beam along its strongest path or cluster.

        Where a user has `MANY_RAYS`, a beam catches several, so the rays that share an angular bin count as one path.
        """
        of_path = np.bincount(self.rays.path, self.amplitude**2)[self.rays.path]
        index, real = self.slots
        if (many := (real.sum(axis=1) >= MANY_RAYS)[self.rays.owner]).any():
            (rows, columns), (vertical, horizontal) = self.radio.array.shape, self.frequencies.T
            bins = (self.rays.owner * rows + bin_index(vertical, rows)) * columns + bin_index(horizontal, columns)
            of_path = np.maximum(of_path, many * np.bincount(bins, self.amplitude**2)[bins])
        return np.max(of_path[index] * real, axis=1, initial=0.0) * self.array_gain

    def spectra(self) -> Array:
        """Each user's `power` as `[user, point]`, on the array's `oversampled` grid of angular frequencies."""
        grid = oversampled(self.radio.array.shape)
        vertical, horizontal = (np.rint(self.frequencies * grid).astype(np.intp) % grid).T
        points = (self.rays.owner * grid[0] + vertical) * grid[1] + horizontal
        powers = np.bincount(points, self.amplitude**2, len(self.users) * math.prod(grid))
        return powers.reshape(len(self.users), math.prod(grid)).astype(np.float32)

    @cached_property
    def delay_spreads_s(self) -> Array:
        """Each user's rms delay spread, or 0 without a path."""
        owner, delays = self.rays.owner, self.rays.delay_s
        shares = self.amplitude**2 / np.maximum(self.power, 1e-300)[owner]
        means = np.bincount(owner, shares * delays, len(self.users))
        return np.sqrt(np.bincount(owner, shares * (delays - means[owner]) ** 2, len(self.users)))

    @cached_property
    def fastest_hz(self) -> Array:
        """Each user's largest Doppler shift."""
        fastest_hz = np.zeros(len(self.users))
        np.maximum.at(fastest_hz, self.rays.owner, np.abs(self.doppler_hz))
        return fastest_hz

    def first_delay_s(self, row: int, window_s: float) -> float:
        """The start of the window of delays that holds most of a user's power."""
        own, (delays_s, powers) = self._own_rays[row], self._by_delay
        return start_of_best_window(delays_s[own], powers[own], window_s)

    def motion_turns(self, time_s: float) -> Array:
        """What motion has added to each ray's phase."""
        paced_s = self.gaits.paced_time_s(self.people.time_s, time_s)
        return self.travelled_turns + self.doppler_hz * paced_s[self.rays.owner]

    def phase_turns(self, time_s: float) -> Array:
        """Each ray's phase on the downlink carrier."""
        return self.first_turns + self.motion_turns(time_s)

    def response(self, time_s: float, rows: Array | slice = slice(None), subbands: slice = slice(None)) -> Array:
        """The downlink channel, `[user, subband, receive port, polarisation, antenna]`."""
        if self._taps:
            chosen = np.arange(len(self.users))[rows]
            return self._taps.response(self.phase_turns(time_s), chosen, self.radio.subbands_hz[subbands])
        weights = turned(np.ascontiguousarray(self._still_weights[:, subbands]), -self.phase_turns(time_s))
        return self._on_antennas(weights, rows, self.radio.subbands_hz[subbands])

    def response_at(self, time_s: float, offsets_hz: Array) -> Array:
        """The same for everyone, at any offsets from the carrier."""
        if self._taps:
            return self._taps.response(self.phase_turns(time_s), np.arange(len(self.users)), offsets_hz)
        return self._on_antennas(self._weights(self.phase_turns(time_s), offsets_hz), slice(None), offsets_hz)

    def on_ports(self, turns: Array, row: int, offsets_hz: Array, delay_s: float, beams: Array | None) -> Array:
        """One user's channel with a delay taken out, as `[frequency, receive port, polarisation, port]`.

        The ports are the antennas, or `beams`. `turns` are the rays' `phase_turns` at the time in question.
        """
        if self._taps:
            return on_beams(self._taps.response(turns, np.array([row]), offsets_hz, delay_s)[0], beams)
        own, radio = self._own_rays[row], self.radio
        weights = ray_weights(self.amplitude[own], turns[own], self.rays.delay_s[own], delay_s, offsets_hz).T
        weights = _by_port(weights, self.gains[own])
        if radio.squint:
            rays_of = np.array([[0, len(weights)]])
            return on_beams(self._squinted(weights, own, rays_of, radio.carrier_hz, offsets_hz)[0], beams)
        steering = self.steering[own] if beams is None else projected(self.steering[own], beams)
        return _columns(weights).T.dot(steering).reshape(*weights.shape[1:], steering.shape[1])

    def uplink_response(self, time_s: float, carrier_hz: float, tones_hz: Array, ports: slice = slice(None)) -> Array:
        """The channel from some of each device's ports. In FDD the same rays have phases of their own."""
        first_turns = self.first_turns if self.radio.duplex.is_tdd else uniform(self.rays.key, "uplink")
        turns = first_turns + self.motion_turns(time_s) * (carrier_hz / self.radio.carrier_hz)
        weights = _by_port(self._weights(turns, tones_hz), self.gains[:, ports])
        if self.radio.squint:
            return self._squinted(weights, slice(None), self._rays_of, carrier_hz, tones_hz)
        return self._summed(weights, slice(None), self._rays_of, carrier_hz)

    def received(self, time_s: float, rows: Array, beams: Array) -> Array:
        """`h^H v` for beams `[subband or 1, beam, polarisation, antenna]`, as `[user, receive port, beam, subband]`."""
        beams = single(beams)
        if len(beams) > 1 or self.radio.squint or self.radio.spherical or self._taps:
            return amplitudes_of(self.response(time_s, rows), beams)
        if beams.flags.writeable:
            on_rays = self._on_rays(beams[0])
        else:  # then the next frames may bring the same beams again
            on_rays = self._kept_on_rays.get(Same(beams), lambda: self._on_rays(beams[0]))
        weights = turned(self._conjugate_weights, self.phase_turns(time_s))
        sums = block_sums(_columns(on_rays), weights, self._rays_of[rows])
        return sums.reshape(len(rows), *on_rays.shape[1:], weights.shape[1])

    def _weights(self, turns: Array, offsets_hz: Array) -> Array:
        """Each ray's complex weight, `[ray, frequency]`."""
        weights = phasor(self.rays.delay_s[:, None] * offsets_hz - turns[:, None])
        return np.multiply(weights, self.amplitude.astype(np.float32)[:, None], out=weights)

    def _on_antennas(self, weights: Array, rows: Array | slice, offsets_hz: Array) -> Array:
        weights = _by_port(weights, self.gains)
        if self.radio.squint:
            return self._squinted(weights, slice(None), self._rays_of[rows], self.radio.carrier_hz, offsets_hz)
        sums = block_sums(_columns(weights), self.steering, self._rays_of[rows])
        return sums.reshape(len(sums), *weights.shape[1:], sums.shape[2])

    def _on_rays(self, beams: Array) -> Array:
        """`(G ⊗ a)^H v` as `[ray, receive port, beam]`, which serves every subband and instant."""
        on_rays = projected(self.steering, beams.reshape(-1, beams.shape[2])).reshape(-1, 1, *beams.shape[:2])
        return reduce(np.add, [on_rays[..., p] * self.gains[:, :, p, None] for p in range(beams.shape[1])]).conj()

    @cached_property
    def _kept_on_rays(self) -> Recent[Array]:
        return Recent(MOST_BEAM_SETS_KEPT)

    @cached_property
    def _by_delay(self) -> tuple[Array, Array]:
        """The rays' delays and powers, each user's in order of delay."""
        order = np.lexsort((self.rays.delay_s, self.rays.owner))
        return self.rays.delay_s[order], self.amplitude[order] ** 2

    @cached_property
    def _taps(self) -> Taps | None:
        """The rays grouped by delay, where that is both exact and quicker."""
        rays = self.rays
        if self.radio.squint or self.radio.spherical or len(rays.owner) < MANY_RAYS:
            return None
        if len(rays.owner) < FEWEST_RAYS_PER_TAP * (1 + np.count_nonzero(rays.delay_s[1:] != rays.delay_s[:-1])):
            return None
        starts = tap_starts(rays.owner, rays.delay_s)
        if len(rays.owner) < FEWEST_RAYS_PER_TAP * len(starts):
            return None
        gains = self.gains * self.amplitude.astype(np.float32)[:, None, None]
        return Taps(self.radio.array, len(self.users), rays.owner, rays.delay_s, self.frequencies, gains, starts)

    @cached_property
    def _rays_of(self) -> Array:
        """Where each user's rays start and end."""
        edges = np.searchsorted(self.rays.owner, np.arange(len(self.users) + 1))
        return np.column_stack([edges[:-1], edges[1:]])

    @cached_property
    def _own_rays(self) -> list[slice]:
        return [slice(start, end) for start, end in self._rays_of.tolist()]

    @cached_property
    def _still_weights(self) -> Array:
        return self._weights(np.zeros(len(self.amplitude)), self.radio.subbands_hz)

    @cached_property
    def _conjugate_weights(self) -> Array:
        return self._still_weights.conj()

    def _steering_at(self, frequency_hz: float) -> Array:
        ratio = frequency_hz / self.radio.carrier_hz
        steering = self.radio.array.steering(self.frequencies * ratio)
        if self.radio.spherical:
            ranges = self.rays.range_m * self.radio.carrier_hz / LIGHT_MPS
            return steering * phasor(ratio * self.radio.array.curvature(self.directions, ranges))
        return steering

    def _summed(self, weights: Array, rays: slice, rays_of: Array, frequency_hz: float) -> Array:
        """`[user, ..., antenna]` from the `weights[ray, ...]` of some `rays`, which `rays_of` shares out to users.

        A plane wave's steering vector is the outer product of two short ones, and is never formed.
        """
        array, shape = self.radio.array, (len(rays_of), *weights.shape[1:])
        if self.radio.spherical:
            sums = block_sums(_columns(weights), self._steering_at(frequency_hz)[rays], rays_of)
            return sums.reshape(*shape, array.size)
        coarse, fine = array.steering_factors(self.frequencies[rays] * (frequency_hz / self.radio.carrier_hz))
        sums = block_sums(_columns(_columns(weights)[..., None] * coarse[:, None]), fine, rays_of)
        return np.ascontiguousarray(sums.reshape(*shape, coarse.shape[1] * fine.shape[1])[..., : array.size])

    def _squinted(self, weights: Array, rays: slice, rays_of: Array, carrier_hz: float, offsets_hz: Array) -> Array:
        parts = [self._summed(weights[:, [i]], rays, rays_of, carrier_hz + it) for i, it in enumerate(offsets_hz)]
        response = np.concatenate(parts, axis=1)
        if not self.is_focused:
            return response
        focused = focus(response.swapaxes(1, 3), self.radio.array.shape, 1 + offsets_hz / carrier_hz)
        return np.ascontiguousarray(focused.swapaxes(1, 3))


def amplitudes_of(channels: Array, beams: Array) -> Array:
    """`h^H v` as `[user, receive port, beam, subband]`, from `Channel.response` and beams as in `Channel.received`."""
    users, subbands, ports = channels.shape[:3]
    rows = flat(channels).swapaxes(0, 1).reshape(subbands, users * ports, flat(beams).shape[2])
    products = np.ascontiguousarray(inner(rows, flat(beams)).transpose(1, 2, 0))
    return products.reshape(users, ports, beams.shape[1], subbands)


def _by_port(weights: Array, gains: Array) -> Array:
    """From `[ray, frequency]` to `[ray, frequency, receive port, polarisation]`."""
    return weights[..., None, None] * gains[:, None]


def _columns(values: Array) -> Array:
    """`[ray, ...]` as a matrix."""
    return values.reshape(len(values), math.prod(values.shape[1:]))
