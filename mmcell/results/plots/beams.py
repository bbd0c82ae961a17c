"""Plots of the paper's objects: spectra, conflicts and beams."""

from collections.abc import Hashable, Iterable, Sequence

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from mmcell.errors import InputError
from mmcell.results.plots.style import GREY, INK, PALE, axes, legend, literal
from mmcell.units import Array, from_db, to_db

SELECTED = "#6a3d9a"


def spectra(powers: ArrayLike, selected: Iterable[int] = (), *, floor_db: float = 20.0, ax: Axes | None = None) -> Axes:
    """Angular spectra `[user, bin]`, a row for each user, with the selected users in colour.

    Bin `i` of `M` is centred on angular frequency `i/M - 1/2`. Each row shows `floor_db` under its strongest bin.
    """
    power = _matrix(powers, "[user, bin]").astype(float)
    users, bins = power.shape
    chosen = _members(selected, range(users))
    peaks = power.max(axis=1, keepdims=True)
    relative = np.divide(power, peaks, out=np.zeros_like(power), where=peaks > 0)
    heights = 0.9 * (1 + to_db(relative.clip(min=from_db(-floor_db))) / floor_db)
    edges = (np.arange(bins + 1) - 0.5) / bins - 0.5
    ax = axes(ax)
    for user, height in enumerate(heights):
        color = SELECTED if user in chosen else GREY
        ax.stairs(user + height, edges, baseline=user, fill=True, color=color, linewidth=0)
        ax.axhline(user, color=color, linewidth=0.4)
    ax.set(xlabel="Angular frequency", ylabel="User", xlim=(edges[0], edges[-1]), ylim=(-0.2, users))
    ax.locator_params(axis="y", integer=True)
    _selection_legend(ax, GREY)
    return ax


def conflict_graph(graph: nx.Graph, selected: Iterable[Hashable] = (), *, ax: Axes | None = None) -> Axes:
    """Users on a circle, joined where their spectra overlap, with the selected ones in colour."""
    chosen = _members(selected, list(graph))
    ax = axes(ax)
    places = nx.circular_layout(graph)
    colors = [SELECTED if user in chosen else PALE for user in graph]
    nx.draw_networkx(graph, places, ax=ax, with_labels=False, node_color=colors, edge_color=GREY, width=0.7)
    for user, (x, y) in places.items():
        ax.text(
            x, y, literal(user), ha="center", va="center", fontsize="small", color="white" if user in chosen else INK
        )
    ax.set_aspect("equal")
    ax.set_axis_off()
    _selection_legend(ax, PALE)
    return ax


def beam_patterns(
    beams: ArrayLike,
    labels: Sequence[object] | None = None,
    *,
    spacing_wavelengths: float = 0.5,
    floor_db: float = 40.0,
    ax: Axes | None = None,
) -> Axes:
    """The gain `|a(θ)^H v|² / ‖v‖²` of a ULA's beams `[stream, antenna]`, against azimuth θ from boresight.

    `a[m] = exp(-j 2π D m sin θ)`, so the beam `a(θ)` peaks at θ with a gain of `M`.
    """
    weights = _matrix(beams, "[stream, antenna]")
    if labels is not None and len(labels) != len(weights):
        raise InputError(f"{len(labels)} labels for {len(weights)} beams; the beams' axes are [stream, antenna]")
    antennas = weights.shape[1]
    samples = 180 * int(np.ceil(max(4, antennas * spacing_wavelengths / 5))) + 1  # ten or more across a main lobe
    azimuth_deg = np.linspace(-90, 90, samples)
    turn = np.exp(2j * np.pi * spacing_wavelengths * np.sin(np.radians(azimuth_deg)))
    norms = np.linalg.norm(weights, axis=1, keepdims=True)
    gains = np.abs(np.polynomial.polynomial.polyval(turn, (weights / np.where(norms > 0, norms, 1)).T)) ** 2
    top_db = to_db(antennas)
    ax = axes(ax)
    for stream, gain in enumerate(to_db(gains.clip(min=from_db(top_db - 2 * floor_db)))):
        ax.plot(azimuth_deg, gain, linewidth=1, label=None if labels is None else literal(labels[stream]))
    ax.set(
        xlabel="Azimuth from boresight (°)", ylabel="Gain (dB)", xlim=(-90, 90), ylim=(top_db - floor_db, top_db + 2)
    )
    legend(ax, columns=6)
    return ax


def _matrix(values: ArrayLike, shape: str) -> Array:
    matrix = np.atleast_2d(values)
    if matrix.ndim != 2 or not matrix.shape[1] or not np.isfinite(matrix).all():
        raise InputError(f"an array of shape {matrix.shape}: must be {shape}, and finite")
    return matrix


def _members(selected: Iterable[Hashable], users: Sequence[Hashable]) -> set[Hashable]:
    chosen = list(selected)
    if strangers := [user for user in chosen if isinstance(user, bool | np.bool_) or user not in users]:
        raise InputError(f"selected holds {strangers[0]}, which is not one of the {len(users)} users")
    return set(chosen)


def _selection_legend(ax: Axes, unselected: str) -> None:
    kinds = {"selected": SELECTED, "not selected": unselected}
    legend(ax, [Line2D([], [], marker="s", linestyle="none", color=color, label=name) for name, color in kinds.items()])
