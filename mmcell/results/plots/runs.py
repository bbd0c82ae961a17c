"""Bars of one run's rates and costs. A second run on the same axes gets bars of its own, named by `label`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from mmcell.errors import InputError
from mmcell.results.plots.sharing import caption
from mmcell.results.plots.style import GREY, INK, axes, colors_of, draws, legend, say
from mmcell.results.result import Result
from mmcell.results.tables import number

_OPACITIES = (1.0, 0.5, 0.12)


@draws(Result)
def gross_and_net(result: Result, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Each scheme's net and gross rate, and its free-knowledge reference if the run has one."""
    summary = result.summary.set_index("scheme")
    bars = pd.DataFrame({"net": summary.net_mbps, "gross": summary.gross_mbps})
    if result.bound is not None:
        bars["free-knowledge reference"] = result.bound.set_index("scheme").net_mbps
    return _bars(bars, "Rate (Mbit/s)", label, axes(ax))


@draws(Result)
def symbol_costs(result: Result, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """The shares of the downlink spent on training and pilots, and of the uplink on sounding."""
    names = {"training_fraction": "training", "pilot_fraction": "pilots", "sounding_fraction": "uplink sounding"}
    return _bars(100 * _columns(result, names), "Symbols (% of their direction)", label, axes(ax))


@draws(Result)
def feedback_costs(result: Result, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """The uplink rate of CSIT reports, and of control: CQI, acknowledgements and interference levels."""
    names = {"feedback_mbps": "CSIT feedback"}
    if result.summary.control_mbps.any():
        names["control_mbps"] = "control"
    return _bars(_columns(result, names), "Uplink rate (Mbit/s)", label, axes(ax))


@draws(Result)
def losses(result: Result, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """The rate that each cause takes from the free-knowledge reference. A negative bar is a gain."""
    if result.losses is None:
        raise InputError("this run has no losses; run it with output.losses = true")
    import seaborn as sns  # which takes a second, and no other plot of a run needs it

    ax = axes(ax)
    steps = result.losses[result.losses.cause != "bound"]
    steps = steps.assign(cause=steps.cause.map(lambda cause: caption(cause.replace(" and ", " and\n"), label)))
    drawn = len(ax.containers)
    palette = colors_of(result.scenario.schemes)
    sns.barplot(steps, x="loss_mbps", y="cause", hue="scheme", palette=palette, saturation=1, errorbar=None, ax=ax)
    _label_bars(ax, drawn)
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.set(xlabel="Rate lost (Mbit/s)", ylabel="")
    legend(ax, [Patch(color=palette[scheme], label=scheme) for scheme in steps.scheme.unique()])
    return ax


def _columns(result: Result, names: Mapping[str, str]) -> pd.DataFrame:
    return result.summary.set_index("scheme")[list(names)].rename(columns=names)


def _bars(table: pd.DataFrame, title: str, label: str | None, ax: Axes) -> Axes:
    """A group of bars for each scheme, in its colour, with one shade for each column."""
    if table.empty:
        return say(ax, "No frame after the warm-up")
    height = 0.8 / table.shape[1]
    handles, drawn = [], len(ax.containers)
    names = [tick.get_text() for tick in ax.get_yticklabels()] if drawn else []
    for place, (name, opacity) in enumerate(zip(table, _OPACITIES, strict=False)):
        edges = [colors_of(table.index)[scheme] for scheme in table.index]
        middles = len(names) + np.arange(len(table)) - 0.4 + (place + 0.5) * height
        ax.barh(middles, table[name], height, color=[to_rgba(edge, opacity) for edge in edges], edgecolor=edges)
        handles.append(Patch(facecolor=to_rgba(GREY, opacity), edgecolor=GREY, label=name))
    _label_bars(ax, drawn)
    names += [caption(scheme, label) for scheme in table.index]
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel=title, xlim=(0, None), ylim=(len(names) - 0.5, -0.5))
    ax.grid(False, axis="y")
    legend(ax, handles)
    return ax


def _label_bars(ax: Axes, first: int) -> None:
    for bars in ax.containers[first:]:
        ax.bar_label(bars, fmt=number, padding=2, fontsize="small")  # type: ignore[arg-type]
    ax.margins(x=0.18)
    ax.autoscale(axis="x")
