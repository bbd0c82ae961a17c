"""The cells from above."""

import numpy as np
import pandas as pd
from matplotlib.animation import FuncAnimation
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mmcell.channel.layout import Layout
from mmcell.errors import InputError
from mmcell.results.plots.style import GREY, INK, PALE, axes, colors_of, draws, legend, say
from mmcell.results.result import Result
from mmcell.units import Array

MAX_DOTS = 5000


@draws(Result)
def cell_map(result: Result, scheme: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Where the users went, coloured by each one's mean net rate under a scheme. The default is the run's first.

    In a network, a faint line joins each user's last place to its cell or, with wrap-around, to that cell's
    nearest copy.
    """
    scheme, rows = _placed_users(result, scheme)
    ax = axes(ax)
    if rows.empty:
        return say(ax, "No user has a position")
    if result.scenario.network.cells > 1:
        last = rows.drop_duplicates("user", keep="last").query("not outage")
        lines = np.stack([_origins(result, last), last[["x_m", "y_m"]].to_numpy()], axis=1)
        ax.add_collection(LineCollection(list(lines), colors=PALE, linewidths=0.7, zorder=0.9, label="its cell"))
    rows = rows.drop_duplicates(["user", "x_m", "y_m", "outage"])
    thinned = rows[rows.groupby("user").cumcount() % (1 + len(rows) // MAX_DOTS) == 0]
    rates = result.user_rates[result.user_rates.scheme == scheme].set_index("user").net_mbps
    rated = thinned[thinned.user.isin(rates.index)]
    dots = ax.scatter(
        rated.x_m, rated.y_m, c=rates[rated.user], s=22, vmin=0, vmax=max([*rates, 1e-3]), cmap="viridis", linewidths=0
    )
    ax.figure.colorbar(dots, ax=ax, label=f"Mean net rate, {scheme} (Mbit/s)")
    if not (lost := thinned[thinned.outage]).empty:
        ax.scatter(lost.x_m, lost.y_m, marker="x", s=22, color="crimson", linewidths=1, label="outage")
    _draw_cells(result, rows, ax)
    return ax


@draws(Result)
def walk_animation(
    result: Result, scheme: str | None = None, *, speed: float = 1.0, ax: Axes | None = None
) -> FuncAnimation:
    """People walking, with the direction of the beam that serves each, at `speed` times real time.

    There is one picture for each logging interval. A beam is drawn as far out as its user. One that misses widely
    reaches its user by a reflection; a ULA's is drawn level, so it lies a little nearer boresight than a user below.
    Keep the animation in a variable, and `save` it or show its `to_jshtml()`.
    """
    scheme, rows = _placed_users(result, scheme)
    if rows.empty:
        raise InputError("no user of this run has a position, so there is no walk to show")
    if not speed > 0:
        raise InputError(f"speed = {speed!r}: must be more than 0")
    ax = axes(ax)
    beams = LineCollection(
        [], colors=colors_of(result.scenario.schemes)[scheme], alpha=0.6, linewidths=1.2, label=f"{scheme} beam"
    )
    ax.add_collection(beams)
    people = ax.scatter([], [], s=24, color=INK, zorder=3, label="user")
    if rows.outage.any():
        ax.plot([], [], "o", color=PALE, markeredgecolor=INK, markersize=5, label="outage")
    clock = ax.text(0.02, 0.97, "", transform=ax.transAxes, va="top", color=GREY)
    _draw_cells(result, rows, ax)
    interval_s = result.scenario.output.interval_ms / 1e3
    moments = result.users.time_s[result.users.scheme == scheme].unique()
    at = rows.groupby("time_s").indices

    def draw(time_s: float) -> list[Artist]:
        present = rows.iloc[at.get(time_s, [])]
        people.set_offsets(present[["x_m", "y_m"]].to_numpy())
        people.set_facecolor([PALE if outage else INK for outage in present.outage])
        served = present.dropna(subset="beam_deg")
        starts = _origins(result, served)
        reach = np.linalg.norm(served[["x_m", "y_m"]].to_numpy() - starts, axis=1)
        ends = starts + reach[:, None] * _heading(served.beam_deg.to_numpy())
        beams.set_segments(list(np.stack([starts, ends], axis=1)))
        clock.set_text(f"{time_s:.2f} s")
        return [people, beams, clock]

    figure = ax.figure.figure
    assert isinstance(figure, Figure)
    return FuncAnimation(
        figure, draw, frames=_with_empty_intervals(moments, interval_s), interval=1e3 * interval_s / speed
    )


def _with_empty_intervals(moments: Array, interval_s: float) -> list[float]:
    """The logged times, and those between them at which the cell was empty and so logged nothing."""
    logged = np.sort(moments)
    gaps = np.round(np.diff(logged, append=logged[-1]) / interval_s).clip(min=1)
    return [start + step * interval_s for start, gap in zip(logged, gaps, strict=True) for step in range(int(gap))]


def _placed_users(result: Result, scheme: str | None) -> tuple[str, pd.DataFrame]:
    schemes = result.scenario.schemes
    scheme = schemes[0] if scheme is None else scheme
    if scheme not in schemes:
        raise InputError(f"scheme = {scheme!r}: this run has {', '.join(schemes)}")
    rows = result.users[result.users.scheme == scheme].dropna(subset=["x_m", "y_m"])
    return scheme, rows if "cell" in rows else rows.assign(cell=0)  # release 0.1.0 logged no cell


def _heading(azimuth_deg: Array | float) -> Array:
    return np.stack([np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg))], axis=-1)


def _origins(result: Result, rows: pd.DataFrame) -> Array:
    """`[row, xy]`: where each row's cell stands or, with wrap-around, the copy of it that is nearest to the user."""
    layout, cells = Layout.of(result.scenario.cell, result.scenario.network), rows.cell.to_numpy()
    origins, places = np.array([cell.position_m[:2] for cell in layout.cells])[cells], rows[["x_m", "y_m"]].to_numpy()
    for cell in np.unique(cells).tolist():
        own = cells == cell
        origins[own] += places[own] - layout.as_seen_from(layout.sites[cell], places[own])
    return origins


def _draw_cells(result: Result, rows: pd.DataFrame, ax: Axes) -> None:
    """The base stations and their boresights, on axes that hold every user. In a network, the cells are numbered."""
    cells, places = Layout.of(result.scenario.cell, result.scenario.network).cells, rows[["x_m", "y_m"]].to_numpy()
    stations = np.array([cell.position_m[:2] for cell in cells])
    reach = np.linalg.norm(places[:, None] - stations, axis=2).min(axis=1).max()
    arrows = 0.25 * reach * _heading(np.array([cell.boresight_deg for cell in cells]))
    ax.plot(*stations.T, marker="^", markersize=9, linestyle="none", color=INK, zorder=4, label="base station")
    for number, (station, arrow) in enumerate(zip(stations, arrows, strict=True)):
        name = None if number else "boresight"
        ax.plot(*np.transpose([station, station + arrow]), linestyle="--", linewidth=1, color=INK, label=name)
        if len(cells) > 1:
            x_m, y_m = station + 1.5 * arrow
            ax.text(x_m, y_m, str(number), ha="center", va="center", fontsize="small", weight="bold")
    ax.update_datalim(places)
    ax.margins(0.08)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set(xlabel="x (m)", ylabel="y (m)")
    legend(ax, columns=3 if len(ax.get_legend_handles_labels()[0]) > 4 - (len(cells) > 1) else 4)
