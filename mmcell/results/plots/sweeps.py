"""Plots of a sweep. Settings that differ are never pooled: only seeds are averaged."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from mmcell.errors import InputError
from mmcell.results.merit import confidence_interval
from mmcell.results.plots.sharing import caption, shared
from mmcell.results.plots.style import GREY, INK, axes, colors_of, draws, legend, literal, say
from mmcell.results.study import HIGHER_IS_BETTER, Study, describe, other_keys, settings_of
from mmcell.results.tables import label as title_of
from mmcell.results.tables import number, shown
from mmcell.units import Array

_LOG_SPAN = 8


@draws(Study)
def merit(
    study: Study,
    key: str | None = None,
    figure: str = "net_mbps",
    *,
    where: Mapping[str, Any] | None = None,
    against: Mapping[str, Any] | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A column of the summary against a varied key, with 95% confidence intervals over the seeds.

    The default key is the first. `where` holds other keys at one value each; each setting of the rest gets its own
    lines. Beside the net rate, the free-knowledge reference is dotted if the sweep has one. So that none hides another,
    earlier schemes have larger markers on an axis of numbers, and all stand side by side on an axis of names.
    `against` draws the paired difference from a baseline, as in `Study.intervals`. `label` names the study in the
    legend, so that several with the same values of the key can share `ax`.
    """
    key = next(iter(study.vary), None) if key is None else key
    rest = other_keys(study, [] if key is None else [key], where or {})
    table, ax = _at(study.intervals(figure, against=against), where or {}), axes(ax)
    if table.empty:
        return say(ax, "No run has this figure")
    values = [""] if key is None else study.vary[key]
    common = shared(ax)
    places, ordered = _place_ticks(values, ax)
    schemes, settings = list(table.scheme.unique()), settings_of({other: study.vary[other] for other in rest})
    colors = colors_of(study.summary.scheme)
    handles = [Line2D([], [], color=colors[scheme], label=scheme) for scheme in schemes]
    shifts = _shifts(len(settings), len(schemes)) * (not ordered)
    has_bound = figure == "net_mbps" and study.bound is not None and against is None
    bound = study.intervals(figure, bound=True) if has_bound else None
    for setting, own_shifts in zip(settings, shifts, strict=True):
        dashes, marker = common.next_style()
        style: dict[str, Any] = {"linestyle": dashes if ordered else "none", "marker": marker, "markersize": 4}
        for scheme, rows in _at(table, setting).groupby("scheme", sort=False):
            place = schemes.index(scheme)
            size = 4 + 1.5 * (len(schemes) - 1 - place) * ordered
            sized: dict[str, Any] = {**style, "markersize": size, "capsize": size / 2 + 1, "elinewidth": 1}
            x, mean, *reach = _curve(rows, key, places, shown(figure))
            ax.errorbar(x + own_shifts[place], mean, reach, color=colors[scheme], **sized)
            if bound is not None:
                x, mean, *_ = _curve(_at(bound, {**(where or {}), **setting, "scheme": scheme}), key, places, 1.0)
                faint: dict[str, Any] = {**style, "linestyle": ":" if ordered else "none", "markerfacecolor": "none"}
                ax.plot(x + own_shifts[place], mean, color=colors[scheme], alpha=0.6, **faint)
        if setting or label:
            handles.append(Line2D([], [], color=GREY, label=caption(setting, label), **style))
    if bound is not None:
        dotted: dict[str, Any] = {"linestyle": ":", "marker": "o", "markerfacecolor": "none"}
        handles.append(Line2D([], [], color=GREY, label="free knowledge", **dotted))
    ax.set(xlabel=key or "", ylabel=title_of(figure))
    ax.update_datalim([(places[values[0]], 0)])
    ax.autoscale(axis="y")
    if against is None:
        ax.set_ylim(bottom=0)
    else:
        ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
        ax.set_ylabel(f"{title_of(figure)}\nless that of {literal(describe(against))}")
    common.show_legend(ax, handles)
    return ax


@draws(Study)
def winners(
    study: Study,
    x: str,
    y: str,
    figure: str = "net_mbps",
    *,
    where: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The best scheme at each setting of two varied keys, and its mean. For a cost or a delay, lowest is best.

    A cell is pale where the lead over some other scheme, paired by seed, is within its 95% confidence interval.
    `where` must hold every other varied key at one value.
    """
    if rest := other_keys(study, [x, y], where or {}):
        raise InputError(f"{', '.join(rest)} also varies; hold it at one value with where=")
    samples, ax = _at(study.samples(figure), where or {}), axes(ax)
    sign = 1 if figure in HIGHER_IS_BETTER else -1
    handles = {}
    for (column, x_value), (row, y_value) in itertools.product(enumerate(study.vary[x]), enumerate(study.vary[y])):
        scores = sign * _at(samples, {x: x_value, y: y_value}).pivot(index="seed", columns="scheme", values=figure)
        if scores.empty:
            continue
        best, clear = _leader(scores)
        color = colors_of(study.summary.scheme).get(best, GREY)
        ax.add_patch(
            Rectangle(
                (column - 0.5, row - 0.5), 1, 1, facecolor=to_rgba(color, 0.7 if clear else 0.2), edgecolor="white"
            )
        )
        ax.text(
            column,
            row,
            number(sign * scores.mean().max() * shown(figure)),
            ha="center",
            va="center",
            color=INK,
            fontsize="small",
        )
        handles[best] = Patch(facecolor=color, alpha=0.7, label=best)
    for axis, key in ((ax.xaxis, x), (ax.yaxis, y)):
        axis.set_ticks(range(len(study.vary[key])), [_tick(value) for value in study.vary[key]])
    ax.set_xlabel(f"{x}\nIn each cell, the winner's mean: {title_of(figure)}")
    ax.set(ylabel=y, xlim=(-0.5, len(study.vary[x]) - 0.5), ylim=(-0.5, len(study.vary[y]) - 0.5))
    ax.grid(False)
    legend(ax, [*handles.values(), Patch(facecolor=GREY, alpha=0.2, label="pale: lead not significant")])
    return ax


def _leader(scores: pd.DataFrame) -> tuple[str, bool]:
    """From `[seed, scheme]` scores: the scheme of the best mean, or "tie", and whether it beats all others clearly."""
    means = scores.mean()
    if np.isclose(means, means.max(), rtol=1e-9, atol=0).sum() > 1:
        return "tie", False
    best = means.idxmax()
    leads = scores.drop(columns=best).rsub(scores[best], axis=0)
    return best, bool((leads.mean() > confidence_interval(leads.std(), leads.count())).all())


def _at(table: pd.DataFrame, setting: Mapping[str, Any]) -> pd.DataFrame:
    for key, value in setting.items():
        table = table[table[key] == value]
    return table


def _curve(rows: pd.DataFrame, key: str | None, places: Mapping[Any, float], scale: float) -> tuple[Array, ...]:
    """Places, means, and the intervals' reach down and up. A missing point leaves a gap in the line."""
    rows = rows.set_axis([places[value] for value in ([""] if key is None else rows[key])][: len(rows)])
    rows = rows[["mean", "low", "high"]].reindex(sorted(places.values()))
    mean, low, high = scale * rows.to_numpy(float).T
    return rows.index.to_numpy(), mean, mean - low, high - mean


def _shifts(settings: int, schemes: int) -> Array:
    """Offsets `[setting, scheme]` around a tick, with a gap between two settings."""
    slots = np.arange(settings)[:, None] * (schemes + 1) + np.arange(schemes)
    return (slots - slots.mean()) * min(0.12, 0.8 / (slots.max() + 1))


def _place_ticks(values: Sequence[Any], ax: Axes) -> tuple[dict[Any, float], bool]:
    """Where each value lies on the x axis, and whether they are numbers, which lines may join."""
    numeric = all(type(value) in (int, float) for value in values)
    places = dict(zip(values, values if numeric else range(len(values)), strict=True))
    if numeric and min(values) > 0 and max(values) >= _LOG_SPAN * min(values) and np.median(values) < 0.4 * max(values):
        ax.set_xscale("log")
        ax.minorticks_off()
    if not numeric or len(values) <= 8:
        ticks = [_tick(value) for value in values]
        crowded = len(ticks) * max(map(len, ticks)) > 45
        ax.set_xticks(list(places.values()), ticks, rotation=25 * crowded, ha="right" if crowded else "center")
    if not numeric:
        ax.set_xlim(-0.5, len(values) - 0.5)
    return places, numeric


def _tick(value: Any) -> str:
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return literal(text if len(text) <= 28 else "…" + text[-27:])
