"""Plots of one run's rates and costs."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from mmcell.errors import InputError
from mmcell.results.merit import after_warmup
from mmcell.results.plots.style import GREY, INK, PALE, axes, colors_of, draws, legend, say
from mmcell.results.result import Result
from mmcell.results.tables import number

TIME_POINTS = 100
_OPACITIES = (1.0, 0.5, 0.12)


@draws(Result)
def throughput(result: Result, *, window_ms: float | None = None, ax: Axes | None = None) -> Axes:
    """The cell's net rate over time, as means over `window_ms`. The default gives at most 100 points."""
    return _over_time(result, "net_mbps", 1.0, "Net rate (Mbit/s)", window_ms, axes(ax))


@draws(Result)
def backlog(result: Result, *, window_ms: float | None = None, ax: Axes | None = None) -> Axes:
    """The bits in all queues over time, with finite traffic."""
    _packets(result)
    return _over_time(result, "queued_bits", 1e-6, "Backlog (Mbit)", window_ms, axes(ax))


@draws(Result)
def gross_and_net(result: Result, *, ax: Axes | None = None) -> Axes:
    """Each scheme's net and gross rate, and its free-knowledge bound if the run has one."""
    summary = result.summary.set_index("scheme")
    bars = pd.DataFrame({"net": summary.net_mbps, "gross": summary.gross_mbps})
    if result.bound is not None:
        bars["free-knowledge bound"] = result.bound.set_index("scheme").net_mbps
    return _bars(bars, "Rate (Mbit/s)", axes(ax))


@draws(Result)
def symbol_costs(result: Result, *, ax: Axes | None = None) -> Axes:
    """The shares of the downlink spent on training and pilots, and of the uplink on sounding."""
    names = {"training_fraction": "training", "pilot_fraction": "pilots", "sounding_fraction": "uplink sounding"}
    return _bars(100 * _columns(result, names), "Symbols (% of their direction)", axes(ax))


@draws(Result)
def feedback_costs(result: Result, *, ax: Axes | None = None) -> Axes:
    """The uplink rate of CSIT reports and, on an NR link, of CQI and acknowledgements."""
    names = {"feedback_mbps": "CSIT feedback"}
    if result.summary.control_mbps.any():
        names["control_mbps"] = "CQI and acknowledgements"
    return _bars(_columns(result, names), "Uplink rate (Mbit/s)", axes(ax))


@draws(Result)
def rate_distribution(result: Result, *, ax: Axes | None = None) -> Axes:
    """The distribution of the users' mean net rates, those in outage included."""
    rates = result.user_rates
    ax = _distribution(result, rates.scheme, rates.net_mbps, "No user was present", axes(ax))
    ax.set(xlabel="A user's mean net rate (Mbit/s)", ylabel="Share of users")
    return ax


@draws(Result)
def delay_distribution(result: Result, *, ax: Axes | None = None) -> Axes:
    """The share of all packets delivered within each delay. Dropped and unfinished ones keep a curve under 1."""
    packets = after_warmup(result.scenario, _packets(result))
    delay_ms = 1e3 * packets.delay_s.where(packets.status == "delivered")
    ax = _distribution(result, packets.scheme, delay_ms, "No packet arrived", axes(ax))
    ax.set(xlabel="Delay (ms)", ylabel="Share of packets delivered")
    return ax


@draws(Result)
def losses(result: Result, *, ax: Axes | None = None) -> Axes:
    """The rate that each cause takes from the free-knowledge bound. A negative bar is a gain."""
    if result.losses is None:
        raise InputError("this run has no losses; run it with output.losses = true")
    ax = axes(ax)
    steps = result.losses[result.losses.cause != "bound"]
    steps = steps.assign(cause=steps.cause.str.replace(" and ", " and\n"))
    palette = colors_of(result.scenario.schemes)
    sns.barplot(steps, x="loss_mbps", y="cause", hue="scheme", palette=palette, saturation=1, errorbar=None, ax=ax)
    _label_bars(ax)
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.set(xlabel="Rate lost (Mbit/s)", ylabel="")
    legend(ax)
    return ax


def _packets(result: Result) -> pd.DataFrame:
    if result.packets is None:
        raise InputError('this run has full buffers, and so no packets; set traffic.model to "ftp3" or "cbr"')
    return result.packets


def _columns(result: Result, names: Mapping[str, str]) -> pd.DataFrame:
    return result.summary.set_index("scheme")[list(names)].rename(columns=names)


def _over_time(result: Result, column: str, scale: float, title: str, window_ms: float | None, ax: Axes) -> Axes:
    scenario = result.scenario
    if window_ms is None:
        frames = math.ceil(round(1e3 * result.logged_s / scenario.frame_ms) / TIME_POINTS)
    else:
        frames = round(window_ms / scenario.frame_ms)
    frames = max(frames, 1)
    for scheme, rows in result.timeline(column, frames).groupby("scheme", sort=False):
        marker = "o" if len(rows) == 1 else None
        sns.lineplot(
            x=rows.time_s,
            y=rows[column] * scale,
            color=colors_of(scenario.schemes)[scheme],
            label=scheme,
            marker=marker,
            estimator=None,
            ax=ax,
        )
    if scenario.output.warmup_s:
        ax.axvspan(0, scenario.output.warmup_s, color=PALE, alpha=0.4, linewidth=0, label="warm-up")
    ax.set(xlabel=f"Time (s), in means of {frames * scenario.frame_ms:g} ms", ylabel=title)
    ax.update_datalim([(0, 0)])
    ax.autoscale_view()
    ax.set_ylim(bottom=0)
    legend(ax, columns=4 if len(scenario.schemes) <= 3 else 3)
    return ax


def _bars(table: pd.DataFrame, title: str, ax: Axes) -> Axes:
    """A group of bars for each scheme, in its colour, with one shade for each column."""
    if table.empty:
        return say(ax, "No frame after the warm-up")
    height = 0.8 / table.shape[1]
    handles = []
    for place, (name, opacity) in enumerate(zip(table, _OPACITIES, strict=False)):
        edges = [colors_of(table.index)[scheme] for scheme in table.index]
        middles = np.arange(len(table)) - 0.4 + (place + 0.5) * height
        ax.barh(middles, table[name], height, color=[to_rgba(edge, opacity) for edge in edges], edgecolor=edges)
        handles.append(Patch(facecolor=to_rgba(GREY, opacity), edgecolor=GREY, label=name))
    _label_bars(ax)
    ax.set_yticks(range(len(table)), table.index)
    ax.set(xlabel=title, xlim=(0, None), ylim=(len(table) - 0.5, -0.5))
    ax.grid(False, axis="y")
    legend(ax, handles)
    return ax


def _label_bars(ax: Axes) -> None:
    for bars in ax.containers:
        ax.bar_label(bars, fmt=number, padding=2, fontsize="small")  # type: ignore[arg-type]
    ax.margins(x=0.18)


def _distribution(result: Result, schemes: pd.Series, values: pd.Series, if_empty: str, ax: Axes) -> Axes:
    """Each scheme's empirical distribution, in which a NaN counts as a value that is never reached."""
    if values.empty:
        return say(ax, if_empty)
    colors = colors_of(result.scenario.schemes)
    for scheme, own in values.groupby(schemes, sort=False):
        reached = np.sort(own.dropna())
        shares = np.arange(len(reached) + 1) / len(own)
        end = 1.05 * values.fillna(0).max()
        ax.step([0, *reached, end], [*shares, shares[-1]], where="post", color=colors[scheme], label=scheme)
    ax.set_ylim(0, 1.03)
    legend(ax)
    return ax
