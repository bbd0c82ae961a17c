"""The scenario's `[network]` table. Each key's docstring is its entry in the manual."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mmcell.scenario.sections import STANDARD_MODELS, Angle, Metres, Real, Section, Whole

MAX_CELLS = 57
CELLS_PER_SITE = 3
"""In the hexagonal layout."""
OFFICE_M = (120.0, 50.0)
OFFICE_SITES_M = tuple((10.0 + 20 * column, y_m) for y_m in (15.0, 35.0) for column in range(6))
"""The room of TR 38.901 (Table 7.2-2), and the sites on its ceiling, from its corner."""


class Site(Section):
    """One more base station, with one cell. `[cell]` gives what it leaves out."""

    position_m: tuple[Metres, Metres, Metres] | None = None
    """Place of its array. Absent: that which its `file` states, or else `cell.position_m`."""
    boresight_deg: Angle | None = None
    """Azimuth that it faces. Absent: `cell.boresight_deg` or, for a trace, towards its users."""
    downtilt_deg: Annotated[Real, Field(ge=-90, le=90)] | None = None
    """Absent: `cell.downtilt_deg`."""
    file: str | None = None
    """Its own channel file, with its paths to the same users. Absent: it uses `[channel]`."""
    transmitter: int | str | None = None
    """Which transmitter to take from its `file`. Absent: `channel.transmitter`."""


class Network(Section):
    """Several cells in one band. Each has the array and the power of `[cell]`."""

    layout: Literal["single", "sites", "hexagonal", "indoor"] = "single"
    """3GPP's are `hexagonal`, with three cells a site, and `indoor`, the office. Listing sites implies `sites`."""
    rings: Annotated[Whole, Field(ge=0, le=2)] = 1
    """Rings of sites around the central one: 0, 1 or 2 give 3, 21 or 57 cells."""
    isd_m: Annotated[Real, Field(ge=80, le=10_000)] = 200.0
    """Distance between neighbouring sites of the hexagonal layout. Default for `uma`: 500 m."""
    detailed_cells: Annotated[Whole, Field(ge=1, le=MAX_CELLS)] = 5
    """Under TR 38.901, a user has rays to so many cells, the strongest. The others interfere with their mean power."""
    coordination: Literal["none", "covariance"] = "none"
    """With `covariance`, a station overhears its neighbours' users, and keeps its beams off their covariances."""
    handover_margin_db: Annotated[Real, Field(ge=0, le=100)] = 3.0
    """A user hands over to a cell that is received this much more strongly than its own, ..."""
    time_to_trigger_ms: Annotated[Real, Field(ge=0, le=1e6)] = 100.0
    """... once that has held for this long."""
    sites: tuple[Site, ...] = ()
    """`[[network.sites]]`: all the base stations, at most 57. The first is cell 0."""

    @property
    def cells(self) -> int:
        if self.layout == "hexagonal":
            return CELLS_PER_SITE * (1 + 3 * self.rings * (self.rings + 1))
        return len(OFFICE_SITES_M) if self.layout == "indoor" else max(len(self.sites), 1)

    def detailed(self, model: str) -> int:
        """To how many cells a user has rays, under that channel model."""
        return min(self.cells, self.detailed_cells) if model in STANDARD_MODELS else self.cells

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if bool(self.sites) != (self.layout == "sites"):
            raise ValueError(
                f"layout = {self.layout!r} with {len(self.sites)} [[network.sites]]: listed sites go with 'sites', and "
                "'sites' needs at least one"
            )
        if self.cells > MAX_CELLS:
            raise ValueError(f"sites lists {self.cells} sites, but the limit is {MAX_CELLS} cells")
        if any(site.transmitter is not None and site.file is None for site in self.sites):
            raise ValueError("sites.transmitter chooses from a site's own file, so that site needs a `file` too")
        return self
