"""3GPP's hexagonal layout: rings of sites around a central one, three cells a site, wrapped around at its edge."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmcell.scenario.network import CELLS_PER_SITE
from mmcell.units import Array


@dataclass(frozen=True)
class Hexagons:
    """Each site serves the hexagon around it. 0, 1 and 2 rings hold 1, 7 and 19 sites."""

    rings: int
    isd_m: float
    """The distance between neighbouring sites."""
    centre_m: tuple[float, float] = (0.0, 0.0)
    """Where site 0 stands."""
    boresight_deg: float = 30.0
    """The azimuth that each site's first cell faces. A neighbour lies that way, so it turns the whole layout."""

    @property
    def boresights_deg(self) -> Array:
        """Of the three cells of any site."""
        return self.boresight_deg + 360.0 / CELLS_PER_SITE * np.arange(CELLS_PER_SITE)

    @cached_property
    def sites_m(self) -> Array:
        """`[site, xy]`, ring by ring, so that one more ring renumbers no site."""
        sites = [np.zeros(2)]
        for ring in range(1, self.rings + 1):
            for side in range(6):
                corner, along = ring * self._neighbours_m[side], self._neighbours_m[(side + 2) % 6]
                sites += [corner + step * along for step in range(ring)]
        return np.array(sites) + self.centre_m

    @cached_property
    def shifts_m(self) -> Array:
        """`[copy, xy]`: no shift, and the six that lay copies of the layout around it without a gap."""
        around = (self.rings + 1) * self._neighbours_m + self.rings * np.roll(self._neighbours_m, -1, axis=0)
        return np.vstack([np.zeros(2), around])

    def nearest_images_m(self, site: int, places_m: Array) -> Array:
        """`[place, xy]`: where the copy of a site stands that is nearest to each of `[place, xy or xyz]`."""
        images = self.sites_m[site] + self.shifts_m
        distances = np.linalg.norm(places_m[:, None, :2] - images, axis=2)
        return images[np.argmin(distances, axis=1)]

    def as_seen_from(self, site: int, places_m: Array) -> Array:
        """The places, moved so that each lies to the site itself as it does to the site's nearest copy."""
        moved = np.array(places_m, float)
        moved[:, :2] += self.sites_m[site] - self.nearest_images_m(site, places_m)
        return moved

    def drop(self, rng: np.random.Generator, nearest_m: float = 0.0) -> Array:
        """An `(x, y)` that is uniform over the sites' hexagons, and at least `nearest_m` from its site."""
        if nearest_m >= self.isd_m / 2:
            raise ValueError(f"sites {self.isd_m:g} m apart leave no room {nearest_m:g} m from each")
        site = self.sites_m[int(rng.random() * len(self.sites_m))]
        while True:
            offset = rng.uniform(-1, 1, 2) * self.isd_m / np.sqrt(3)
            inside = (self._neighbours_m @ offset).max() <= self.isd_m**2 / 2
            if inside and np.hypot(*offset) >= nearest_m:
                return site + offset

    @cached_property
    def _neighbours_m(self) -> Array:
        """`[6, xy]`: from any site to its neighbours, anticlockwise."""
        azimuths = np.radians(self.boresight_deg + 60.0 * np.arange(6))
        return self.isd_m * np.column_stack([np.cos(azimuths), np.sin(azimuths)])
