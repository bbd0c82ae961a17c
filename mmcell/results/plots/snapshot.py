"""The picture that explains JSDM, in three panels: spectra, conflicts and beams. A user has one colour in all three.

A planar array is seen from above: its bins are summed over elevation, and its beams show their best elevation.
"""

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from mmcell.jsdm.selection import Occupancy
from mmcell.results.plots.style import GREY, INK, PALE, literal
from mmcell.results.snapshot import Snapshot
from mmcell.scenario.sections import Cell
from mmcell.units import Array, from_db, to_db

SPECTRUM_DB, BEAM_DB = 25.0, 30.0
"""How far under its peak a row reaches."""
_POINTS_PER_BIN = 8
_COLORS = [to_hex(color) for index, color in enumerate(colormaps["tab10"](range(10))) if index != 7]  # 7 is grey


def spectra(snapshot: Snapshot, cell: Cell, *, ax: Axes) -> None:
    """A row for each user, with its power in each angular bin."""
    powers = _over_azimuth(snapshot, cell)
    for row, (heights, color) in enumerate(zip(_heights(powers, SPECTRUM_DB), _colors(snapshot), strict=True)):
        _draw_bins(heights, row, color, ax)
    _label_rows(snapshot, cell, "1. Angular spectra", ax)


def conflicts(snapshot: Snapshot, cell: Cell, *, ax: Axes) -> None:
    """Users on a circle in the order of their strongest bins, joined where they share a bin."""
    graph = nx.from_numpy_array(Occupancy(snapshot.spectra).conflicts)
    places = nx.circular_layout(np.argsort(_over_azimuth(snapshot, cell).argmax(axis=1), kind="stable").tolist())
    nx.draw_networkx_edges(graph, places, ax=ax, edge_color=GREY, width=0.7)
    size = min(330, 6000 / len(graph))
    for user, color in enumerate(_colors(snapshot)):
        x, y = places[user]
        ax.scatter(x, y, s=size, color=color, zorder=2)
        ink = "white" if user in snapshot.served else INK
        ax.text(x, y, _name(snapshot.users[user], 3), ha="center", va="center", fontsize="x-small", color=ink)
    ax.set(title="2. Conflict graph", aspect="equal", xlim=(-1.15, 1.15), ylim=(-1.15, 1.15))
    ax.set_axis_off()


def beams(snapshot: Snapshot, cell: Cell, *, ax: Axes) -> None:
    """Each served user's row has its beam's gain `|a(θ)^H v|²`, over the bins of the other served users in grey."""
    occupied, colors = _over_azimuth(snapshot, cell) > 0, _colors(snapshot)
    frequencies, gains = beam_gains(snapshot.beams, cell.weighted_shape)
    for row, heights in zip(snapshot.served, _heights(gains, BEAM_DB), strict=True):
        others = occupied[snapshot.served[snapshot.served != row]].any(axis=0)
        _draw_bins(0.9 * others, row, "#e6e6e6", ax)
        ax.fill_between(frequencies, row, row - heights, color=colors[row], linewidth=0, zorder=2)
    _label_rows(snapshot, cell, "3. Beams", ax)


def beam_gains(beams: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Horizontal angular frequencies `f`, and `|Σ_m v_m exp(-j 2π f m)|²` as `[stream, frequency]`."""
    rows, columns = shape
    points = (4 * rows if rows > 1 else 1, _POINTS_PER_BIN * columns)
    gains = (np.abs(np.fft.fft2(beams.reshape(-1, rows, columns), points)) ** 2).max(axis=1)
    return np.fft.fftshift(np.fft.fftfreq(points[1])), np.fft.fftshift(gains, axes=1)


def _over_azimuth(snapshot: Snapshot, cell: Cell) -> Array:
    return snapshot.spectra.reshape(len(snapshot.users), *cell.weighted_shape).sum(axis=1)


def _draw_bins(heights: Array, row: int, color: str, ax: Axes) -> None:
    """The axis wraps, so half of the first bin lies at either end."""
    edges = (np.arange(len(heights) + 2) - 0.5) / len(heights) - 0.5
    tops = row - heights[np.arange(len(edges)) % len(heights)]
    ax.fill_between(edges, row, tops, step="post", color=color, linewidth=0)


def _heights(powers: Array, range_db: float) -> Array:
    """Each row in decibels, from 0 at `range_db` under its peak to 0.9 at the peak."""
    peaks = powers.max(axis=1, keepdims=True)
    relative = np.divide(powers, peaks, out=np.zeros(powers.shape), where=peaks > 0)
    return 0.9 * (1 + to_db(relative.clip(min=from_db(-range_db))) / range_db)


def _colors(snapshot: Snapshot) -> list[str]:
    """Grey for those who wait."""
    served = {user: _COLORS[count % len(_COLORS)] for count, user in enumerate(sorted(snapshot.served.tolist()))}
    return [served.get(user, PALE) for user in range(len(snapshot.users))]


def _name(user: str, letters: int) -> str:
    return literal(user if len(user) <= letters else "…" + user[1 - letters :])


def _label_rows(snapshot: Snapshot, cell: Cell, title: str, ax: Axes) -> None:
    """The x axis is the angular frequency `-D sin θ`, marked in degrees."""
    rows, angles_deg = np.arange(len(snapshot.users)), np.array([-60, -30, -15, 0, 15, 30, 60])
    frequencies = -cell.weighted_spacings[1] * np.sin(np.radians(angles_deg))
    ax.hlines(rows, -0.5, 0.5, color=PALE, linewidth=0.4, zorder=0)
    ax.set_xticks(frequencies, [f"{angle}".replace("-", "−") for angle in angles_deg])
    ax.set_yticks(rows - 0.4, [_name(user, 8) for user in snapshot.users], fontsize="x-small")
    ax.set(title=title, xlabel="Angle from boresight (°)", ylabel="User", xlim=(0.5, -0.5), ylim=(rows[-1] + 0.2, -1))
    ax.tick_params(axis="y", length=0)
    ax.grid(False)
