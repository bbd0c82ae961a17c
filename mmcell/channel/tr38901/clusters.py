"""The clusters and rays of a link (clause 7.5, steps 5 to 8), and their drift as its user moves (clause 7.6.3.2).

Four angles always come in the order: azimuth and zenith of departure, then azimuth and zenith of arrival.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy.special import log_ndtr

from mmcell.channel.tr38901 import tables
from mmcell.channel.tr38901.fields import Fields
from mmcell.channel.tr38901.largescale import Links, field_places_m
from mmcell.channel.tr38901.tables import LOS, O2I
from mmcell.radio.antennas import angles_of, unit_vectors, wrapped
from mmcell.randomness import stream
from mmcell.units import LIGHT_MPS, Array, from_db

MOST_CLUSTERS = 20
RAYS = 20
FAINTEST_CLUSTER_DB = -25.0
SUBCLUSTER_OFFSETS = ((0.0447, 0.1413, 0.2492, 0.3715, 2.1551), (0.5129, 0.6797, 1.5195), (0.8844, 1.1481))
"""Tables 7.5-3 and 7.5-5: a ray lies at plus or minus each of these, in units of its cluster's spread."""
SUBCLUSTER_DELAYS = np.array([0.0, 1.28, 2.56])
"""In units of the cluster's delay spread."""
RAY_OFFSETS = np.array([sign * offset for part in SUBCLUSTER_OFFSETS for offset in part for sign in (1, -1)])
SUBCLUSTER_OF_RAY = np.repeat([0, 1, 2], [2 * len(part) for part in SUBCLUSTER_OFFSETS])
SMALLEST_RICE_SCALE = 0.1
"""The report's polynomials in K pass through 0 below -10 dB, which about one link in 14,000 draws."""


@dataclass(frozen=True)
class Clusters:
    """The clusters of some links, as they were drawn. Each link has `MOST_CLUSTERS` slots.

    A cluster is held as a mirror image. The user sees the site's image at `arrival_m`, and the site sees the user's
    image at `departure_m`. Both lie one path length away.
    """

    kept: Array
    """`[link, cluster]`: whether a slot holds a cluster."""
    departure_m: Array
    """`[link, cluster, xyz]`."""
    arrival_m: Array
    mirror: Array
    """`[link, cluster, 3, 3]`: takes a step of the user to the step of its image."""
    decay_per_m: Array
    """`[link]`: the exponent with which a cluster's mean power falls with its path length."""
    ray_angles_rad: Array
    """`[link, cluster, angle, ray]`, from the cluster's own."""
    ray_delays_s: Array
    """`[link, cluster, ray]`, after the cluster's own."""
    ray_xpr_db: Array
    """`[link, cluster, ray]`."""

    def after(self, steps_m: Array) -> tuple[Array, Array]:
        """Path lengths `[link, cluster]` and angles `[angle, link, cluster]`, once users have moved by `[link, xyz]`.

        The report's procedure A gives the rates at which a delay and four angles change. They are the derivatives of
        this geometry, so no small steps are needed, and the result does not depend on how often it is asked for.
        """
        arrival_m = self.arrival_m - steps_m[:, None]
        departure_m = self.departure_m + np.einsum("lcij,lj->lci", self.mirror, steps_m)
        return np.linalg.norm(arrival_m, axis=2), np.array([*angles_of(departure_m), *angles_of(arrival_m)])


class ClusterFields:
    """The random numbers behind the clusters of one site's links in one state. All its links must be in that state."""

    def __init__(self, environment: str, carrier_ghz: float, seed: int, site: int, state: int) -> None:
        self._state, self._table = state, tables.parameters(environment, carrier_ghz)[state]
        rng, count, distance_m = stream(seed, "clusters", site, state), self._table.clusters, self.distance_m
        self._delays = Fields(rng, np.full(count, distance_m), waves=32)
        self._shadowing = Fields(rng, np.full(count, distance_m), waves=32)
        self._jitter = Fields(rng, np.full(4 * count, distance_m), waves=16)
        # Only the signs or the order of these are used, and those are even-handed with any number of waves.
        self._sides = Fields(rng, np.full(4 * count, distance_m), waves=8)
        self._mirrors = Fields(rng, np.full(count, tables.MIRROR_SIGN_DISTANCE_M[environment]), waves=8)
        self._coupling = Fields(rng, np.full(count * 3 * RAYS, distance_m), waves=2)
        self._xpr = Fields(rng, np.full(count * RAYS, distance_m), waves=8)

    @property
    def distance_m(self) -> float:
        return self._table.cluster_distance_m

    def draw(self, links: Links) -> Clusters:
        """Delays `τ' = -r_τ DS ln U`, and from them the powers, the angles and the rays."""
        factor, places_m = self._table.delay_factor, field_places_m(links.offset_m, links.floor)
        delays_s = -factor * links.delay_spread_s[:, None] * log_ndtr(self._delays(places_m))
        decay_per_m = (factor - 1) / (factor * links.delay_spread_s * LIGHT_MPS)
        first = delays_s == delays_s.min(axis=1, keepdims=True)
        mirror_signs = np.where(self._mirrors(places_m) > 0, 1.0, -1.0)
        if self._state == LOS:
            # The direct ray would narrow the delay spread, so the delays are stretched. The powers stay as they were.
            shrink = np.polyval([0.000017, 0.0002, -0.0433, 0.7705], links.rice_db)
            delays_s = (delays_s - delays_s.min(axis=1, keepdims=True)) / shrink[:, None]
            decay_per_m = decay_per_m * shrink
            mirror_signs[first] = 1.0  # the first cluster follows the direct ray
        lengths_m = np.linalg.norm(links.offset_m, axis=1, keepdims=True) + delays_s * LIGHT_MPS
        powers = self.powers(places_m, lengths_m, decay_per_m, np.ones(lengths_m.shape, bool))

        angles = self._angles(links, places_m, powers, first)
        departure, arrival = _axes(angles[0], angles[1]), _axes(angles[2], angles[3])
        flips = np.stack([-np.ones_like(mirror_signs), -mirror_signs, np.ones_like(mirror_signs)], axis=-1)
        ray_angles_rad, ray_delays_s = self._rays(links, places_m, powers)
        xpr_db, xpr_deviation_db = self._table.cross_polarisation_db
        clusters = Clusters(
            kept=powers >= powers.max(axis=1, keepdims=True) * from_db(FAINTEST_CLUSTER_DB),
            departure_m=lengths_m[..., None] * departure[:, :, 0],
            arrival_m=lengths_m[..., None] * arrival[:, :, 0],
            mirror=departure.swapaxes(2, 3) @ (flips[..., None] * arrival),
            decay_per_m=decay_per_m,
            ray_angles_rad=ray_angles_rad,
            ray_delays_s=ray_delays_s,
            ray_xpr_db=xpr_db + xpr_deviation_db * self._xpr(places_m).reshape(ray_delays_s.shape),
        )
        return Clusters(*(_padded(getattr(clusters, field.name)) for field in fields(clusters)))

    def powers(self, places_m: Array, lengths_m: Array, decay_per_m: Array, kept: Array) -> Array:
        """`P ∝ exp(-τ (r_τ - 1) / (r_τ DS)) 10^(-Z / 10)`, as `[link, cluster]` with a sum of 1 over those kept."""
        exponents = np.where(kept, -lengths_m * decay_per_m[:, None], -np.inf)
        powers = np.exp(exponents - exponents.max(axis=1, keepdims=True))
        powers[:, : self._table.clusters] *= from_db(-self._table.cluster_shadowing_db * self._shadowing(places_m))
        return powers / powers.sum(axis=1, keepdims=True)

    def _angles(self, links: Links, places_m: Array, powers: Array, first: Array) -> Array:
        """`[angle, link, cluster]` in radians. The weaker a cluster, the farther it lies from the straight line.

        With `x = -ln(P / max P)` and the spread `S`, an azimuth lies `2 (S / 1.4) sqrt(x) / C_φ` to either side, and a
        zenith `S x / C_θ`. Each then gets a normal jitter of `S / 7`.
        """
        direct_share = links.direct_share[:, None]
        with_direct = powers * (1 - direct_share) + first * direct_share
        weakness = np.log(with_direct.max(axis=1, keepdims=True) / with_direct)
        azimuth_scale, zenith_scale = (np.full_like(direct_share, scale) for scale in self._table.angle_scales)
        if self._state == LOS:
            rice_db = links.rice_db[:, None]
            azimuth_scale *= np.maximum(np.polyval([0.0001, -0.002, -0.028, 1.1035], rice_db), SMALLEST_RICE_SCALE)
            zenith_scale *= np.maximum(np.polyval([0.0002, -0.0077, 0.0339, 1.3086], rice_db), SMALLEST_RICE_SCALE)
        reach = np.array([2 / 1.4 * np.sqrt(weakness) / azimuth_scale, weakness / zenith_scale] * 2)
        sides, jitter = (it(places_m).reshape(len(powers), 4, -1).swapaxes(0, 1) for it in (self._sides, self._jitter))
        angles = np.radians(links.spreads_deg.T[..., None]) * (np.where(sides > 0, reach, -reach) + jitter / 7)
        if self._state == LOS:
            angles -= np.take_along_axis(angles, np.argmax(first, axis=1)[None, :, None], axis=2)

        centres = np.array([*angles_of(links.offset_m), *angles_of(-links.offset_m)])
        centres[1] += np.radians(links.zod_offset_deg)
        if self._state == O2I:
            centres[3] = np.pi / 2
        angles += centres[..., None]
        angles[1::2] = folded_zenith(angles[1::2])
        return angles

    def _rays(self, links: Links, places_m: Array, powers: Array) -> tuple[Array, Array]:
        """Each ray's angles and delay from its cluster's. The offsets of the four angles are paired at random.

        The two strongest clusters are each split over three delays, and their offsets are paired within those parts.
        """
        split = (powers >= np.sort(powers, axis=1)[:, -2:-1])[..., None]
        lots = self._coupling(places_m).reshape(*powers.shape, 3, RAYS)
        lots += 100.0 * (split * SUBCLUSTER_OF_RAY)[:, :, None]  # so large a step that no lot leaves its part
        offsets = np.empty((*powers.shape, 4, RAYS))
        offsets[:, :, 0], offsets[:, :, 1:] = RAY_OFFSETS, RAY_OFFSETS[np.argsort(lots, axis=3)]
        asd, asa, zsa = self._table.cluster_spreads_deg
        spreads_deg = np.column_stack(np.broadcast_arrays(asd, 3 / 8 * 10**links.mean_log_zsd, asa, zsa))
        delays_s = split * SUBCLUSTER_DELAYS[SUBCLUSTER_OF_RAY] * self._table.cluster_delay_spread_ns * 1e-9
        return offsets * np.radians(spreads_deg)[:, None, :, None], delays_s


def folded_zenith(zenith_rad: Array) -> Array:
    """A zenith angle that has passed a pole, brought back between 0 and π."""
    return np.abs(wrapped(zenith_rad))


def _axes(azimuth: Array, zenith: Array) -> Array:
    """`[..., 3, xyz]`: the unit vectors along a direction, and of its growing azimuth and zenith."""
    sideways = np.stack([-np.sin(azimuth), np.cos(azimuth), np.zeros_like(azimuth)], axis=-1)
    return np.stack([unit_vectors(azimuth, zenith), sideways, unit_vectors(azimuth, zenith + np.pi / 2)], axis=-2)


def _padded(values: Array) -> Array:
    """`[link, cluster, ...]` with empty slots up to `MOST_CLUSTERS`."""
    if values.ndim == 1:
        return values
    padded = np.zeros((len(values), MOST_CLUSTERS, *values.shape[2:]), values.dtype)
    padded[:, : values.shape[1]] = values
    return padded
