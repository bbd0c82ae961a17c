"""Where the cells stand, and which of them share a site."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

from mmcell.channel.hexagons import Hexagons
from mmcell.scenario.network import CELLS_PER_SITE, OFFICE_SITES_M, Network, Site
from mmcell.scenario.sections import Cell
from mmcell.units import Array


@dataclass(frozen=True)
class Layout:
    """A cell is one array with its base station. The cells of a site stand at one place, and see the same paths."""

    cells: tuple[Cell, ...]
    """Each one's own settings."""
    sites: tuple[int, ...]
    """The number of each cell's site, which keys that site's random draws."""
    hexagons: Hexagons | None = None

    @classmethod
    def of(cls, cell: Cell, network: Network) -> Self:
        if network.layout == "hexagonal":
            return cls._hexagonal(cell, network)
        if network.layout == "indoor":
            x_m, y_m, height_m = cell.position_m
            places = [(x_m + east_m, y_m + north_m, height_m) for east_m, north_m in OFFICE_SITES_M]
            return cls(tuple(cell.model_copy(update={"position_m": it}) for it in places), tuple(range(len(places))))
        listed = network.sites or (Site(),)
        stated = [site.model_dump(exclude={"file", "transmitter"}, exclude_none=True) for site in listed]
        cells = tuple(cell.model_copy(update=own) for own in stated)
        origins = [number if site.file else cells[number].position_m for number, site in enumerate(listed)]
        return cls(cells, tuple(origins.index(origin) for origin in origins))

    @classmethod
    def _hexagonal(cls, cell: Cell, network: Network) -> Self:
        x_m, y_m, height_m = cell.position_m
        hexagons = Hexagons(network.rings, network.isd_m, (x_m, y_m), cell.boresight_deg)
        cells = tuple(
            cell.model_copy(update={"position_m": (*place, height_m), "boresight_deg": boresight, "sector_deg": 360.0})
            for place in hexagons.sites_m.tolist()
            for boresight in hexagons.boresights_deg.tolist()
        )
        return cls(cells, tuple(number // CELLS_PER_SITE for number in range(len(cells))), hexagons)

    @cached_property
    def first_cells(self) -> dict[int, Cell]:
        """Each site's first cell, by the site's number."""
        return {site: self.cells[self.sites.index(site)] for site in self.sites}

    def as_seen_from(self, site: int, places_m: Array) -> Array:
        """With wrap-around, the places are moved to where they lie from the site's nearest copy."""
        return places_m if self.hexagons is None else self.hexagons.as_seen_from(site, places_m)
