"""What a channel model is told, and what it answers."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mmcell.errors import InputError
from mmcell.randomness import subkeys, uniform
from mmcell.units import LIGHT_MPS, Array, UserId


@dataclass(frozen=True)
class People:
    """The users who are present at one time, in order of id."""

    time_s: float
    users: tuple[UserId, ...]
    positions_m: Array
    """`[user, xyz]`; NaN where a file gives none."""
    velocities_mps: Array
    """`[user, xyz]`, the motion that fades the channel: a walk, or the sway of one who stays."""
    station_m: Array
    """The array's place, as `[xyz]`."""
    carrier_hz: float


@dataclass(frozen=True)
class Paths:
    """Everyone's paths, one entry each. A field that is the same for all of them may be one number."""

    owner: Array
    """Index into `People.users`."""
    gain: Array | float
    """Linear power gain between isotropic, vertical antennas."""
    aod_az_rad: Array | float
    """Azimuth of departure, from +x towards +y."""
    aod_zen_rad: Array | float = np.pi / 2
    """Angle of departure from +z. Absent: level."""
    aoa_az_rad: Array | float | None = None
    """Points from the user back along the ray. Absent: drawn once for each path."""
    aoa_zen_rad: Array | float = np.pi / 2
    """Angle of arrival from +z. Absent: level."""
    delay_s: Array | float = 0.0
    """Propagation delay. Absent: 0, so the channel is flat across the band."""
    half_width_rad: Array | float = 0.0
    """Above 0, the path is a cluster whose power is uniform over these departure azimuths."""
    phase_rad: Array | float | None = None
    """Read when the path first appears; it then turns with the user's motion. Absent: drawn."""
    label: Array | None = None
    """Whole numbers that tell a user's paths apart from one call to the next. Absent: their order."""
    range_m: Array | float | None = None
    """Radius of the wavefront at the array. Absent: the path's length, or a plane wave if the delay is 0."""
    doppler_hz: Array | float = np.nan
    """Where this is not NaN, it replaces the shift that follows from the motion and the arrival angle."""
    xpr_db: Array | float = np.nan
    """Its cross-polarisation ratio, or NaN for `channel.xpr_db`. Infinity marks a direct path, which mixes none."""
    polarization: Array | None = None
    """Or its own complex `[path, received, sent]` between the fields along θ and φ, over that from θ to θ."""


class ChannelModel(Protocol):
    """Gives the paths of the people who are present. Times never go back."""

    def __call__(self, people: People, /) -> Paths: ...


class OutlinedModel(Protocol):
    """A model of so many rays that a large network asks for them only on its strong links."""

    def outline(self, people: People, /) -> Paths:
        """Everyone's paths, as coarse as their mean power allows."""

    def in_detail(self, wanted: Array, /) -> Paths:
        """All the paths of some of those people."""


@dataclass(frozen=True)
class Rays:
    """`Paths` with every field filled in, sorted by owner, and each cluster split into rays."""

    owner: Array
    key: Array
    path: Array
    """Which path or cluster a ray belongs to."""
    gain: Array
    aod_az: Array
    aod_zen: Array
    aoa_az: Array
    aoa_zen: Array
    delay_s: Array
    turns: Array
    range_m: Array
    doppler_hz: Array
    xpr_db: Array
    polarization: Array
    """`[ray, 2, 2]`, or `[ray, 0, 0]` if the model gives none."""


def trace_rays(paths: Paths, user_keys: Array, rays_per_rad: float, cluster_delay_s: float) -> Rays:
    """Complete a model's answer. A cluster gets evenly spaced rays, each with a phase and excess delay of its own."""
    owner = np.asarray(paths.owner, dtype=np.intp)
    order = np.argsort(owner, kind="stable")
    if owner.ndim != 1 or (len(owner) and not 0 <= owner.min() <= owner.max() < len(user_keys)):
        raise InputError(f"the channel model's Paths.owner must list indices of the {len(user_keys)} users present")

    def column(name: str) -> Array:
        values = np.empty(len(owner))
        try:
            values[:] = getattr(paths, name)
        except (TypeError, ValueError):
            raise InputError(f"the channel model's Paths.{name} must be a number, or one for each path") from None
        if name not in ("doppler_hz", "xpr_db") and not np.isfinite(values).all():
            raise InputError(f"the channel model's Paths.{name} must be finite")
        return values[order]

    owner, gain, half_width = owner[order], column("gain"), column("half_width_rad")
    if (gain < 0).any() or (half_width < 0).any():
        raise InputError("the channel model's Paths.gain is linear, and like half_width_rad cannot be negative")
    label = np.arange(len(owner)) - np.searchsorted(owner, owner) if paths.label is None else column("label")
    counts = np.where(half_width > 0, np.ceil(2 * half_width * rays_per_rad) + 2, 1).astype(np.intp)
    path = np.repeat(np.arange(len(owner)), counts)
    place = np.arange(len(path)) - (np.cumsum(counts) - counts)[path]
    key = subkeys(subkeys(user_keys[owner], label)[path], place)
    delay = column("delay_s")[path]
    length = np.where(delay > 0, delay * LIGHT_MPS, 1e9)
    aod_az = column("aod_az_rad")[path]
    aoa_az = 2 * np.pi * uniform(key, "arrival") if paths.aoa_az_rad is None else column("aoa_az_rad")[path]
    turns = uniform(key, "phase") if paths.phase_rad is None else column("phase_rad")[path] / (2 * np.pi)
    if len(path) > len(owner):
        width = half_width[path]
        aod_az = aod_az + width * ((2 * place + 1) / counts[path] - 1)
        aoa_az = aoa_az + width * (2 * uniform(key, "spread") - 1)
        delay = delay - (width > 0) * cluster_delay_s * np.log1p(-uniform(key, "delay"))
        turns = np.where(width > 0, uniform(key, "phase"), turns)
    return Rays(
        owner=owner[path],
        key=key,
        path=path,
        gain=(gain / counts)[path],
        aod_az=aod_az,
        aod_zen=column("aod_zen_rad")[path],
        aoa_az=aoa_az,
        aoa_zen=column("aoa_zen_rad")[path],
        delay_s=delay,
        turns=turns,
        range_m=length if paths.range_m is None else column("range_m")[path],
        doppler_hz=column("doppler_hz")[path],
        xpr_db=column("xpr_db")[path],
        polarization=_matrices(paths.polarization, len(owner))[order[path]],
    )


def _matrices(given: Array | None, paths: int) -> Array:
    if given is None:
        return np.zeros((paths, 0, 0), np.complex64)
    matrices = np.asarray(given)
    if (
        matrices.shape not in ((2, 2), (paths, 2, 2))
        or matrices.dtype.kind not in "fciu"
        or not np.isfinite(matrices).all()
    ):
        raise InputError("the channel model's Paths.polarization must be a finite 2 × 2 matrix, or one for each path")
    return np.broadcast_to(matrices.astype(np.complex64), (paths, 2, 2))
