"""Where the users of the directional experiments come from: a channel file, or the New York statistics."""

import math
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

import numpy as np

from mmcell.channel import new_york
from mmcell.errors import InputError
from mmcell.formats import read_paths
from mmcell.jsdm.covariances import cluster_rays
from mmcell.units import Array, from_db

DRAWN_DISTANCE_M = (30.0, 200.0)
DRAWN_SECTOR_RAD = np.radians(120.0)


@dataclass(frozen=True)
class User:
    """A user's paths, each field as [path]. Azimuths are from boresight."""

    gains: Array
    azimuths: Array
    half_widths: Array
    zenith_sines: Array

    def rays(self, antennas: int, floor_db: float) -> tuple[Array, Array, Array]:
        """The paths with every cluster split into rays: their direction sines, gains, and whether they count.

        A ray counts if its path is within `floor_db` of the strongest.
        """
        fans = [cluster_rays(*path, antennas) for path in zip(self.azimuths, self.half_widths, strict=True)]
        angles, shares = np.concatenate(fans, axis=1)
        path = np.repeat(np.arange(len(fans)), [len(fan[0]) for fan in fans])
        gains = self.gains[path]
        return self.zenith_sines[path] * np.sin(angles), gains * shares, gains >= gains.max() * from_db(-floor_db)

    def scanned(self, step_rad: float, antennas: int) -> "User":
        """The user as a horn that turns in steps reports it: one path a step, with the power that is nearest to it."""
        gains = np.zeros(round(2 * np.pi / step_rad))
        for gain, azimuth, half_width in zip(self.gains, self.azimuths, self.half_widths, strict=True):
            angles, shares = cluster_rays(azimuth, half_width, antennas)
            np.add.at(gains, np.round(angles / step_rad).astype(int) % len(gains), gain * shares)
        steps = np.flatnonzero(gains)
        return User(gains[steps], steps * step_rad, np.zeros(len(steps)), np.ones(len(steps)))


@dataclass(frozen=True)
class Site:
    """The users of a channel file that have a path, each at its first sample with one."""

    users: list[User]
    label: str
    notes: tuple[str, ...]

    @classmethod
    def read(cls, file: Path | str, boresight_deg: float | None) -> "Site":
        """Without a boresight, the array faces the circular mean of the users' strongest departures."""
        if boresight_deg is not None and not (isinstance(boresight_deg, Real) and abs(float(boresight_deg)) <= 360):
            raise InputError(f"boresight_deg is {boresight_deg!r}; it must be a number from -360 to 360")
        table = read_paths(file)
        rows = table.rows.dropna(subset="gain_db")
        if "time_s" in rows:
            rows = rows[rows["time_s"] == rows.groupby("user")["time_s"].transform("min")]
        if boresight_deg is None:
            strongest = np.radians(rows.drop_duplicates("user")["aod_az_deg"].to_numpy())
            boresight_deg = math.degrees(np.angle(np.exp(1j * strongest).sum()))
        gains = from_db(rows["gain_db"].to_numpy())
        azimuths, half_widths, zeniths = np.radians(rows[["aod_az_deg", "half_width_deg", "aod_zen_deg"]].to_numpy().T)
        fields = np.array([gains, azimuths - math.radians(boresight_deg), half_widths, np.sin(zeniths)])
        users = [User(*own) for own in np.split(fields, np.flatnonzero(~rows["user"].duplicated())[1:], axis=1)]
        return cls(users, f"{Path(file).name}, {len(users)} positions, boresight {boresight_deg:.4g}°", table.notes)

    def sample(self, count: int, rng: np.random.Generator) -> list[User]:
        return [self.users[k] for k in rng.choice(len(self.users), count, replace=False)]


def draw_new_york(rng: np.random.Generator) -> User:
    """A user who is not in outage, uniform over the sector's area. Its clusters' centres are uniform in the sector."""
    nearest, farthest = DRAWN_DISTANCE_M
    while True:
        distance = np.sqrt(rng.uniform(nearest**2, farthest**2, 1))
        state = rng.random()
        if state < 1 - new_york.outage_probability(distance)[0]:
            break
    clear = float(state < new_york.line_of_sight_probability(distance)[0])
    gain = from_db(-new_york.path_loss_db(distance, clear, rng.standard_normal()))
    count = max(int(rng.poisson(new_york.MEAN_CLUSTERS)), 1)
    powers = new_york.cluster_powers(rng, count)
    half_widths = np.sqrt(3) * rng.exponential(new_york.DEPARTURE_SPREAD_RAD, count)  # uniform, with that rms spread
    azimuths = DRAWN_SECTOR_RAD * (rng.random(count) - 0.5)
    return User(gain * powers / powers.sum(), azimuths, np.minimum(half_widths, np.pi), np.ones(count))
