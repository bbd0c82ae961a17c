"""Timelines and distributions, of one run or pooled over the seeds of a sweep."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mmcell.errors import InputError
from mmcell.results.merit import after_warmup
from mmcell.results.plots.sharing import caption, from_zero, shared
from mmcell.results.plots.style import GREY, PALE, axes, colors_of, say
from mmcell.results.pooling import pooled_distribution, pooled_timeline
from mmcell.results.result import Result
from mmcell.results.study import Study, other_keys, settings_of

TIME_POINTS = 100
_BAND_OPACITY = 0.18


def throughput(
    result: Result | Study,
    *,
    window_ms: float | None = None,
    where: Mapping[str, Any] | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The cell's net rate over time, as means over `window_ms`. The default gives at most 100 points.

    A study, which must have been given a folder, is drawn as the mean over its seeds with a 95% confidence band.
    `where` holds its keys at one value each, and each setting of the rest gets its own lines. `label` is added to the
    legend's entries, so that several runs or studies can share `ax`.
    """
    return _over_time(_groups(result, where), "net_mbps", 1.0, "Net rate (Mbit/s)", window_ms, label, axes(ax))


def backlog(
    result: Result | Study,
    *,
    window_ms: float | None = None,
    where: Mapping[str, Any] | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The bits in all queues over time, with finite traffic. The arguments are those of `throughput`."""
    groups = _groups(result, where)
    for group in groups:
        _check_finite_traffic(group.runs[0])
    return _over_time(groups, "queued_bits", 1e-6, "Backlog (Mbit)", window_ms, label, axes(ax))


def rate_distribution(
    result: Result | Study, *, where: Mapping[str, Any] | None = None, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """The distribution of the users' mean net rates, those in outage included.

    Of a study, which must have been given a folder, the users of all seeds are pooled, with a 95% confidence band at
    each rate. `where` and `label` are as for `throughput`.
    """
    ax = _distributions(_groups(result, where), _rates, "No user was present", label, axes(ax))
    ax.set(xlabel="A user's mean net rate (Mbit/s)", ylabel="Share of users")
    return ax


def delay_distribution(
    result: Result | Study, *, where: Mapping[str, Any] | None = None, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """The share of all packets delivered within each delay. Dropped and unfinished ones keep a curve under 1.

    A study is pooled as by `rate_distribution`.
    """
    ax = _distributions(_groups(result, where), _delays, "No packet arrived", label, axes(ax))
    ax.set(xlabel="Delay (ms)", ylabel="Share of packets delivered")
    return ax


class _Group(NamedTuple):
    """The runs of one setting, a seed each, and the keys that tell it from the other settings that are drawn."""

    setting: dict[str, Any]
    runs: list[Result]


def _groups(results: Result | Study, where: Mapping[str, Any] | None) -> list[_Group]:
    if isinstance(results, Result) and not where:
        return [_Group({}, [results])]
    if not isinstance(results, Study):
        raise InputError(
            f"this plot draws a Result, or a Study with or without where=, and was given a {type(results).__name__}. "
            "mmcell.run gives a Result, mmcell.sweep a Study, and mmcell.load opens the folder of either"
        )
    free = other_keys(results, [], where or {})
    settings = settings_of(
        {key: [where[key]] if where and key in where else each for key, each in results.vary.items()}
    )
    groups = [_Group({key: setting[key] for key in free}, results.results(setting)) for setting in settings]
    return [group for group in groups if group.runs]


def _check_finite_traffic(run: Result) -> None:
    if run.scenario.traffic.model == "full-buffer":
        raise InputError('this run has full buffers, and so no packets; set traffic.model to "ftp3" or "cbr"')


def _rates(run: Result) -> pd.Series:
    return run.user_rates.set_index("scheme").net_mbps


def _delays(run: Result) -> pd.Series:
    _check_finite_traffic(run)
    packets = after_warmup(run.scenario, run.packets).set_index("scheme")
    return 1e3 * packets.delay_s.where(packets.status == "delivered")


def _styles(groups: list[_Group], label: str | None, ax: Axes) -> Iterator[tuple[_Group, dict[str, dict[str, Any]]]]:
    """Each group with the line of each of its schemes. Once all are drawn, this adds the legend."""
    common, handles = shared(ax), []
    colors = colors_of(scheme for group in groups for scheme in group.runs[0].scenario.schemes)
    for group in groups:
        dashes, _ = common.next_style()
        lines = {
            scheme: {"color": colors[scheme], "linestyle": dashes, "label": caption(scheme, group.setting, label)}
            for scheme in group.runs[0].scenario.schemes
        }
        handles += [Line2D([], [], **line) for line in lines.values()]
        yield group, lines
    banded = any(len(group.runs) > 1 for group in groups)
    band = Patch(facecolor=GREY, alpha=2 * _BAND_OPACITY, label="95% band over seeds")
    common.show_legend(ax, [*handles, *[band] * banded])


def _band(x: pd.Series, curve: pd.DataFrame, color: str, ax: Axes, **options: Any) -> None:
    if curve.low.notna().any():
        ax.fill_between(x, curve.low, curve.high, color=color, alpha=_BAND_OPACITY, linewidth=0, **options)


def _over_time(
    groups: list[_Group], column: str, scale: float, title: str, window_ms: float | None, label: str | None, ax: Axes
) -> Axes:
    if not groups:
        return say(ax, "No run has ended")
    if window_ms is None:
        first = max((group.runs[0] for group in groups), key=lambda run: run.logged_s)
        frames = math.ceil(round(1e3 * first.logged_s / first.scenario.frame_ms) / TIME_POINTS)
        window_ms = frames * first.scenario.frame_ms
    windows_ms = set()
    for group, lines in _styles(groups, label, ax):
        scenario = group.runs[0].scenario
        frames = max(round(window_ms / scenario.frame_ms), 1)
        windows_ms.add(f"{frames * scenario.frame_ms:g}")
        timelines = [run.timeline(column, frames) for run in group.runs]
        for scheme, line in lines.items():
            curve = pooled_timeline([rows[rows.scheme == scheme] for rows in timelines], column)
            curve[["mean", "low", "high"]] *= scale
            ax.plot(curve.time_s, curve["mean"], marker="o" if len(curve) == 1 else None, **line)
            _band(curve.time_s, curve, line["color"], ax)
    if warmup_s := max(group.runs[0].scenario.output.warmup_s or 0 for group in groups):
        ax.axvspan(0, warmup_s, color=PALE, alpha=0.4, linewidth=0, zorder=0)
        shared(ax).show_legend(ax, [Patch(facecolor=PALE, alpha=0.4, label="warm-up")])
    ax.set(xlabel=f"Time (s), in means of {' or '.join(sorted(windows_ms))} ms", ylabel=title)
    ax.update_datalim([(0, 0)])
    from_zero(ax)
    return ax


def _distributions(
    groups: list[_Group], values_of: Callable[[Result], pd.Series], if_empty: str, label: str | None, ax: Axes
) -> Axes:
    """`values_of` gives a run's values by scheme. A NaN counts as a value that is never reached."""
    values = [[values_of(run) for run in group.runs] for group in groups]
    if not any(len(own) for seeds in values for own in seeds):
        return say(ax, if_empty)
    end = 1.05 * max(own.fillna(0).max() for seeds in values for own in seeds if len(own))
    for (_, lines), seeds in zip(_styles(groups, label, ax), values, strict=True):
        for scheme, line in lines.items():
            samples = [own[own.index == scheme].to_numpy(float) for own in seeds]
            if any(map(len, samples)):
                curve = pooled_distribution(samples)
                curve = pd.concat([curve, curve.tail(1).assign(value=end)])
                ax.step(curve.value, curve.share, where="post", **line)
                _band(curve.value, curve, line["color"], ax, step="post")
    ax.set_ylim(0, 1.03)
    return ax
