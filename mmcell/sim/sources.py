"""Where a scenario's people and paths come from, and the defaults that a file brings with it."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mmcell.channel.clusters import ClusterModel
from mmcell.channel.geometric import GeometricModel
from mmcell.channel.grid import Grid, is_grid
from mmcell.channel.layout import Layout
from mmcell.channel.mobility import NEAREST_M, Walk, nomadic, standing, weighted_median
from mmcell.channel.paths import ChannelModel
from mmcell.channel.samples import AOD_AZ, Samples
from mmcell.channel.site_files import SiteFiles
from mmcell.channel.tr38901 import pathloss
from mmcell.channel.tr38901.buildings import Buildings, seat_in_cars
from mmcell.channel.tr38901.model import StandardModel
from mmcell.channel.tr38901.tables import STATION_HEIGHT_M
from mmcell.channel.trace import Route, TraceModel
from mmcell.errors import InputError
from mmcell.formats import PathTable, read_paths, read_walks
from mmcell.randomness import stream, user_key
from mmcell.results.remarks import Doubt
from mmcell.scenario import PLUGIN_PREFIX, Scenario
from mmcell.scenario.network import Site
from mmcell.scenario.sections import STANDARD_MODELS
from mmcell.sim import limits
from mmcell.sim.extensions import Plugins
from mmcell.units import Array, UserId

MOST_TRACE_USERS = 64
USUAL_DELAY_SPREAD_NS = 30
UMA_ISD_M = 500.0


@dataclass
class Source:
    """A scenario on its way to being resolved, with its walks and a maker of its channel model."""

    scenario: Scenario
    walks: list[Walk] = field(default_factory=list)
    model: Callable[[Scenario, int], ChannelModel] = GeometricModel
    """From the scenario with one site's `[cell]`, and that site's number."""
    files: tuple[Path, ...] = ()
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def is_set(self, key: str) -> bool:
        return key not in self.scenario.open_keys()

    def default(self, key: str, value: Any) -> None:
        """Give a key this value, if it is among the scenario's `open_keys`."""
        if not self.is_set(key):
            self.scenario = self.scenario.set({key: value})


def source_of(scenario: Scenario, plugins: Plugins) -> Source:
    source = Source(scenario)
    source.default("frame_ms", scenario.cell.slot_ms * len(scenario.cell.tdd_pattern))
    _network_defaults(source)
    scenario = source.scenario
    if scenario.channel.model == "trace":
        _from_trace(source)
    elif scenario.channel.model == "clusters":
        source.walks, source.model = ClusterModel(scenario).walks(), lambda scenario, site: ClusterModel(scenario)
        source.default("users.count", len(source.walks))
    elif scenario.users.mobility == "file":
        _from_walk_file(source)
    elif scenario.users.mobility == "nomadic":
        limits.check_walks(scenario)
        source.walks = list(nomadic(scenario))
    else:
        source.walks = _checked_walks(plugins.build(scenario.users.mobility, scenario)(scenario))
    if scenario.channel.model in STANDARD_MODELS:
        _on_standard_channel(source, is_placed="cell.position_m" not in scenario.open_keys())
    if scenario.channel.model.startswith(PLUGIN_PREFIX):
        source.model = lambda own, site: plugins.build(scenario.channel.model, own)
    return source


def _network_defaults(source: Source) -> None:
    """The cells of a hexagonal site differ only by their elements' pattern. Users gather around a first listed site."""
    network = source.scenario.network
    if network.layout == "hexagonal":
        source.default("cell.element", "3gpp")
        if source.scenario.channel.model == "uma":
            source.default("network.isd_m", UMA_ISD_M)
    if network.layout == "indoor":  # its arrays hang from the ceiling and face the floor
        source.default("cell.element", "3gpp-indoor")
        source.default("cell.downtilt_deg", 90.0)
        source.default("cell.position_m", [0.0, 0.0, STATION_HEIGHT_M["inh"]])
    if network.sites and source.scenario.channel.model != "trace":
        for key, value in network.sites[0].model_dump(include={"position_m", "boresight_deg"}).items():
            if value is not None and all(getattr(site, key) is not None for site in network.sites):
                source.default(f"cell.{key}", value)


def _checked_walks(given: Iterable[Walk]) -> list[Walk]:
    walks = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(walk, Walk) and np.isfinite(walk.positions_m).all() for walk in walks):
        raise InputError("users.mobility: a plug-in must give mmcell.plugins.Walk objects with finite positions")
    if len({str(walk.user) for walk in walks}) < len(walks):
        raise InputError("users.mobility: two walks have the same user")
    return walks


def _on_standard_channel(source: Source, is_placed: bool) -> None:
    """Put the walkers into TR 38.901's world. Unless the scenario places it, the array has that world's height."""
    scenario, settings = source.scenario, source.scenario.channel
    environment, carrier_ghz = settings.model, scenario.cell.carrier_ghz
    nominal_m = STATION_HEIGHT_M[environment]
    if not is_placed:
        source.scenario = scenario.set({"cell.position_m": [*scenario.cell.position_m[:2], nominal_m]})
    layout = Layout.of(source.scenario.cell, scenario.network)
    for height_m in dict.fromkeys(cell.position_m[2] for cell in layout.cells):
        if not math.isclose(height_m, nominal_m, rel_tol=0.2):
            source.notes.append(
                f"An array is {height_m:g} m high, but {environment}'s path loss was fitted for {nominal_m:g} m."
            )
    buildings = Buildings(carrier_ghz, settings.indoor_share, settings.high_loss_share, scenario.seed)
    source.walks, rooms = buildings.house(source.walks, scenario.users.height_m)
    source.notes += pathloss.extrapolations(environment, source.walks, layout, scenario.users.height_m)
    if settings.indoor_share:
        source.notes.append(f"{len(rooms)} of the run's {len(source.walks)} users are indoors (channel.indoor_share).")
    if settings.car_share:
        seat_in_cars(source.walks, rooms, settings.car_share, scenario.users.car_speed_mps, scenario.seed)

    source.model = lambda scenario, site: StandardModel(environment, carrier_ghz, scenario.seed, site, rooms)


def _from_trace(source: Source) -> None:
    """A single cell is a listed site without a file of its own."""
    settings, sites = source.scenario.channel, source.scenario.network.sites or (Site(),)
    names = [str(site.file or settings.file) for site in sites]
    transmitters = [settings.transmitter if site.transmitter is None else site.transmitter for site in sites]
    tables = [
        read_paths(name, transmitter=transmitter, power_dbm=settings.file_power_dbm)
        for name, transmitter in zip(names, transmitters, strict=True)
    ]
    source.files = tuple(dict.fromkeys(file for table in tables for file in table.files))
    source.notes += dict.fromkeys(note for table in tables for note in table.notes)
    _take_carrier(source, names, tables)
    files = SiteFiles(names, [table.rows for table in tables], source.scenario.users.height_m)
    source.notes += files.notes
    if any("delay_s" not in it.known for it in files.samples) and source.scenario.csit.coherence_mhz is None:
        bands = max(round(5 * USUAL_DELAY_SPREAD_NS * source.scenario.cell.bandwidth_mhz / 1e3), 1)
        remark = Doubt if bands > 1 and source.scenario.schemes != ("covariance-jsdm",) else str
        source.notes.append(
            remark(
                "The channel file has no delays, so the whole band is one coherence band. With a delay spread of "
                f"{USUAL_DELAY_SPREAD_NS} ns, training and feedback would cost {bands} times as much. "
                "csit.coherence_mhz sets the band's width."
            )
        )
    _place_sites(source, tables, files.samples)
    samples = files.together
    if len(samples.times_s) > len(samples.users):
        routes = _timed_routes(source, samples)
        of_site = [{user: files.in_time(site, it) for user, it in routes.items()} for site in range(len(sites))]
    else:
        of_site = [_untimed_routes(source, samples)] * len(sites)
    source.model = lambda scenario, site: TraceModel(files.samples[site], of_site[site], scenario.users.speed_mps)


def _take_carrier(source: Source, names: Sequence[str], tables: Sequence[PathTable]) -> None:
    carriers = [(table.carrier_ghz, name) for name, table in zip(names, tables, strict=True) if table.carrier_ghz]
    if not carriers:
        if not source.is_set("cell.carrier_ghz") and not any("carrier" in note for note in source.notes):
            source.notes.append(
                f"The channel file states no carrier, so {source.scenario.cell.carrier_ghz:g} GHz is taken."
            )
        return
    (lowest, low_name), (highest, high_name), (carrier_ghz, _) = min(carriers), max(carriers), carriers[0]
    if not math.isclose(lowest, highest, rel_tol=1e-3):
        raise InputError(
            f"network.sites: the files disagree on the carrier. {low_name} was made at {lowest:g} GHz and {high_name} "
            f"at {highest:g} GHz, but all cells share one band"
        )
    source.default("cell.carrier_ghz", carrier_ghz)
    if not math.isclose(stated := source.scenario.cell.carrier_ghz, carrier_ghz, rel_tol=1e-3):
        source.warnings.append(
            f"cell.carrier_ghz = {stated:g}, but the channel file was made at {carrier_ghz:g} GHz. Its path "
            f"gains are used as they are, although free space alone would change them by "
            f"{20 * math.log10(carrier_ghz / stated):+.1f} dB."
        )


def _place_sites(source: Source, tables: Sequence[PathTable], samples: Sequence[Samples]) -> None:
    """Where the scenario does not say, an array stands where its file states, and faces its users' first paths."""
    placed = []
    for site, table, own in zip(source.scenario.network.sites or (Site(),), tables, samples, strict=True):
        found = {"position_m": table.bs_m, "boresight_deg": _first_paths_deg(own)}
        for key in found:
            if source.is_set(f"cell.{key}") and not (site.file and key == "position_m"):
                found[key] = None
        placed.append({key: it for key, it in found.items() if it is not None} | site.model_dump(exclude_none=True))
    if source.scenario.network.sites:
        source.scenario = source.scenario.set({"network.sites": placed, "channel.model": "trace"})
    else:
        source.scenario = source.scenario.set({f"cell.{key}": value for key, value in placed[0].items()})
    places = {str(site.get("position_m")) for site in placed if "file" not in site}
    if len(places) > 1:
        source.warnings.append(
            "Sites at different places all use channel.file, so they have the same paths. Give each its own `file`."
        )


def _first_paths_deg(samples: Samples) -> float:
    """The mean azimuth of each user's first path, at the earliest time that has any."""
    pathful = np.flatnonzero(np.diff(samples.path_starts))
    earliest = pathful[samples.times_s[pathful] == samples.times_s[pathful].min()]
    return _mean_azimuth_deg(samples.values[samples.path_starts[earliest], AOD_AZ])


def _timed_routes(source: Source, samples: Samples) -> dict[UserId, Route]:
    times_s = samples.times_s / source.scenario.users.playback
    _fit_duration(source, float(times_s.max()), "the trace")
    routes, placed = {}, "x_m" in samples.known
    for index in _chosen(source, samples.users, MOST_TRACE_USERS):
        own = np.arange(samples.user_starts[index], samples.user_starts[index + 1])
        routes[samples.users[index]] = Route(times_s[own], own)
        sway_mps = None if placed else source.scenario.users.speed_mps or None
        walk = _walk(samples.users[index], times_s[own], samples.positions_m[own], len(own) == 1, sway_mps)
        source.walks.append(walk)
    if placed:
        _take_speed(source)
    return routes


def _untimed_routes(source: Source, samples: Samples) -> dict[UserId, Route]:
    scenario, routes = source.scenario, {}
    speed_mps, places = scenario.users.speed_mps, samples.positions_m
    if scenario.channel.grid is True or (scenario.channel.grid == "auto" and is_grid(places)):
        if "x_m" not in samples.known:
            raise InputError("channel.grid = true, but the channel file gives no positions to walk between")
        grid = Grid(samples)
        for start in grid.covered[_chosen(source, [samples.users[at] for at in grid.covered], MOST_TRACE_USERS)]:
            user = samples.users[start]
            routes[user] = route = grid.route(
                start, speed_mps, scenario.duration_s, stream(scenario.seed, "grid", user)
            )
            source.walks.append(_walk(user, route.times_s, places[route.samples], stays=True))
        source.notes.append("The file is a grid of receivers: users start at covered points and walk between them.")
        return routes
    for index in _chosen(source, samples.users, MOST_TRACE_USERS):
        routes[samples.users[index]] = Route(np.zeros(1), np.array([index]))
        source.walks.append(standing(samples.users[index], places[index], scenario.duration_s, speed_mps or None))
    source.notes.append(
        f"The file has one sample a user, so paths stay put, and fade as at {speed_mps:g} m/s (users.speed_mps)."
    )
    return routes


def _from_walk_file(source: Source) -> None:
    users = source.scenario.users
    table = read_walks(str(users.file))
    source.files, rows = table.files, table.rows
    source.notes += table.notes
    rows = rows.assign(time_s=(rows.time_s - rows.time_s.min() - users.start_s) / users.playback)
    if not table.stays:
        if users.start_s >= (length_s := np.ptp(table.rows.time_s)):
            raise InputError(f"users.start_s = {users.start_s:g}, but the file of walks lasts only {length_s:.6g} s")
        _fit_duration(source, float(rows.time_s.max()), f"the file of walks, from users.start_s = {users.start_s:g},")
    walks = [
        _walk(user, own.time_s.to_numpy(), own[["x_m", "y_m"]].to_numpy(), table.stays)
        for user, own in rows.groupby("user", sort=False)
        if table.stays or len(own) > 1
    ]
    walks = [walk for walk in walks if walk.times_s[0] < source.scenario.duration_s and walk.times_s[-1] > 0]
    source.walks = [walks[index] for index in _chosen(source, [walk.user for walk in walks], len(walks))]
    if walks:
        first = np.array([walk.place_at(0.0) for walk in walks])
        west = (first[:, 0].min() - NEAREST_M, first[:, 1].mean(), source.scenario.cell.position_m[2])
        source.default("cell.position_m", [round(float(value), 2) for value in west])
        east, north = (first - source.scenario.cell.position_m[:2]).T
        source.default("cell.boresight_deg", _mean_azimuth_deg(np.arctan2(north, east)))
    _take_speed(source)


def _walk(user: UserId, times_s: Array, places: Array, stays: bool, sway_mps: float | None = None) -> Walk:
    if stays:
        times_s, places = np.append(times_s, 1e9), np.concatenate([places, places[-1:]])
    return Walk(user, times_s, places, sway_mps)


def _chosen(source: Source, users: Sequence[UserId], most: int) -> list[int]:
    """Indices of `users.count` of a file's users. A larger count takes the same ones and more."""
    source.default("users.count", min(len(users), most))
    count, seed = source.scenario.users.count, source.scenario.seed
    if count > len(users):
        raise InputError(f"users.count = {count}, but the file has only {len(users)} users for this run")
    if count < len(users):
        source.notes.append(f"{count} of the file's {len(users)} users are drawn, by the seed (users.count).")
    return sorted(sorted(range(len(users)), key=lambda index: user_key(seed, users[index]))[:count])


def _fit_duration(source: Source, length_s: float, what: str) -> None:
    if source.scenario.duration_s > length_s + 1e-9:
        if source.is_set("duration_s") or length_s < source.scenario.frame_ms / 1e3:
            raise InputError(
                f"duration_s = {source.scenario.duration_s:g}, but {what} lasts only {max(length_s, 0):.6g} s"
            )
        source.default("duration_s", length_s)


def _take_speed(source: Source) -> None:
    """The nominal speed is the one at which the users cover half of their distance in the run."""
    pieces = [walk.speeds(source.scenario.duration_s) for walk in source.walks]
    speeds, spans_s = np.concatenate([np.zeros((2, 1)), *pieces], axis=1)
    own = float(f"{weighted_median(speeds, speeds * spans_s):.3g}")
    source.default("users.speed_mps", own)
    if not math.isclose(stated := source.scenario.users.speed_mps, own, rel_tol=0.2):
        source.warnings.append(
            f"users.speed_mps = {stated:g} sets only how often the geometry is updated: the file's users move "
            f"at about {own:g} m/s. users.playback changes their speed."
        )


def _mean_azimuth_deg(azimuths_rad: Array) -> float:
    return round(math.degrees(math.atan2(np.sin(azimuths_rad).sum(), np.cos(azimuths_rad).sum())), 2) + 0.0
