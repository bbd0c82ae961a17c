"""The picture that compares schemes at equal cost."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from mmcell.errors import InputError
from mmcell.results import tables
from mmcell.results.frontier import frontier_table
from mmcell.results.plots.sharing import caption, from_zero, shared
from mmcell.results.plots.style import GREY, axes, colors_of, say
from mmcell.results.study import Study

_FAINT: dict[str, Any] = {"linestyle": "none", "markersize": 3.5, "alpha": 0.35, "markeredgewidth": 0}


def frontier(
    study: Study | Iterable[Study],
    figure: str = "net_mbps",
    *,
    where: Mapping[str, Any] | None = None,
    relative_to: str | None = None,
    curves: Mapping[str, str] | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A figure of merit against the feedback rate, with a curve for each scheme over its periods and report sizes.

    A curve joins the settings that no other of its own beats with less feedback, with 95% confidence intervals over the
    seeds. Its other settings are faint points. What needs no feedback is a horizontal line with its band.

    A variant that only changes how often or how finely its scheme reports lies on that scheme's curve. A feedback
    plug-in has a curve of its own, and so has another estimator, scheduler, precoder or link.

    Args:
        study: One sweep, or several of the same world. They need no folder.
        figure: A column of the summary.
        where: One value for each varied key that changes the world, such as `{"cell.antennas": 64}`.
        relative_to: A scheme, such as `"covariance-jsdm"`, of whose figure all others are drawn as multiples. What a
            seed does to every scheme alike then drops out, so the intervals are those of the comparison.
        curves: The name of the curve for a scheme or variant, such as `{"often": "often"}` to draw one by itself.
        label: Is added to the legend's entries, so that two worlds can share `ax`.
        ax: The axes to draw on.
    """
    studies = list(study) if isinstance(study, Iterable) and not isinstance(study, str) else [study]
    if not studies or not all(isinstance(each, Study) for each in studies):
        raise InputError("frontier draws a Study, or a list of them. mmcell.sweep gives one, and mmcell.load opens one")
    table, ax = frontier_table(studies, figure, where or {}, curves or {}, relative_to), axes(ax)
    if table.empty:
        return say(ax, "No run has this figure")
    title = tables.label(figure)
    if relative_to is None:
        table[["mean", "low", "high"]] *= tables.shown(figure)
    else:
        title = f"{title.partition(' (')[0]}, relative to {caption(relative_to)}"
    common, colors, handles = shared(ax), colors_of(table.curve), []
    dashes, marker = common.next_style()
    ax.set_xscale("log")
    for name, points in table.groupby("curve", sort=False):
        line = {"color": colors[name], "linestyle": dashes, "label": caption(name, label)}
        _draw_curve(points.sort_values("feedback_mbps"), line, marker, ax)
        handles.append(Line2D([], [], marker=marker if points.feedback_mbps.any() else "", markersize=5, **line))
    if (~table.best & (table.feedback_mbps > 0)).any():
        handles.append(Line2D([], [], color=GREY, marker=marker, label="other settings", **_FAINT))
    ax.set(xlabel=tables.label("feedback_mbps"), ylabel=title)
    if relative_to is None:
        from_zero(ax)
    _write_plain_numbers(ax)
    common.show_legend(ax, handles)
    return ax


def _draw_curve(points: pd.DataFrame, line: dict[str, Any], marker: str, ax: Axes) -> None:
    """A log axis has no place for a feedback of 0, so such a point's level runs across it."""
    color, paid = line["color"], points[points.feedback_mbps > 0]
    for level in points[points.best & (points.feedback_mbps == 0)].itertuples():
        ax.axhline(level.mean, **line)
        if pd.notna(level.low):
            ax.axhspan(level.low, level.high, color=color, alpha=0.15, linewidth=0, zorder=0)
    best, others = paid[paid.best], paid[~paid.best]
    if len(best):
        feedback, mean, low, high = best[["feedback_mbps", "mean", "low", "high"]].to_numpy(float).T
        reach = [mean - low, high - mean]
        ax.errorbar(feedback, mean, reach, marker=marker, markersize=5, capsize=2, elinewidth=0.8, **line)
    if len(others):
        ax.plot(others.feedback_mbps, others["mean"], color=color, marker=marker, **_FAINT)


def _write_plain_numbers(ax: Axes) -> None:
    """Ticks as 0.1, 1 and 10; and at 2 and 5 as well where the axis spans few decades."""
    low, high = ax.get_xlim()
    if high < 10 * low:
        ax.set_xlim(low / 3, high * 3, auto=None)
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
