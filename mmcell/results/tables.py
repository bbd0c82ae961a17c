"""A run's or a sweep's figures of merit as cells of text, for the terminal and for the report."""

import math
from collections.abc import Sequence

import pandas as pd
from rich import box
from rich.table import Table
from rich.text import Text

from mmcell.results.columns import SUMMARY
from mmcell.results.result import Result
from mmcell.results.study import Study, describe

UPLINK_REMARK = (
    "Net rate is gross rate less downlink training, demodulation pilots and any stated overhead. Feedback, sounding "
    "and control spend the uplink, and are not taken off it."
)
REFERENCES = {"bound": "net_mbps", "bound_geomean": "geomean_mbps"}
"""Figures of the paired run with free knowledge, and their columns in its table."""
_REFERENCE_LABELS = {
    "bound": "Net rate, free knowledge (Mbit/s)",
    "bound_geomean": "Geometric mean, free knowledge (Mbit/s)",
}
_OF_TRAFFIC = ("perceived_mbps", "perceived_p5_mbps", "utilization", "delay_ms")
_OF_FULL_BUFFERS = ("geomean_mbps", "p5_mbps", "jain", "bound_geomean")
"""With finite traffic, a user's mean rate is mostly what it was offered, so these say little of a scheme."""
_FIRST = ("net_mbps", "geomean_mbps", *_OF_TRAFFIC, "feedback_mbps", "report_period_ms", "sgcs")
FIGURES = list(dict.fromkeys([*_FIRST, "p5_mbps", "jain", *(name for name in SUMMARY if SUMMARY[name].label)]))
_COSTS = ("feedback_mbps", "training_fraction", "sounding_fraction", "control_mbps")
"""Where one of these is 0 throughout, the run has no such thing."""
_NOTHING = "–"
_SWEEP_HEADS = (
    {"perceived_mbps": "Perceived\nMbit/s", "perceived_p5_mbps": "5th percentile\nMbit/s", "utilization": "In use\n%"},
    {"net_mbps": "Net\nMbit/s", "geomean_mbps": "Geo. mean\nMbit/s", "feedback_mbps": "Feedback\nMbit/s"},
)
"""The blocks of a sweep's table, one under the other. Only three figures fit side by side."""
_SCHEME_LETTERS = 54
"""Of a terminal's 80 columns, those that the schemes may take side by side."""


def number(value: float) -> str:
    """Three digits, or all of the whole ones."""
    if math.isnan(value):
        return _NOTHING
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:.3g}"


def label(figure: str) -> str:
    """A figure of merit's title, with the unit in which `shown` gives it."""
    return _REFERENCE_LABELS.get(figure) or SUMMARY[figure].label


def shown(figure: str) -> float:
    """The factor from a column to its tables and axes, where shares are percentages."""
    return 100.0 if "%" in label(figure) else 1.0


def run_cells(result: Result) -> pd.DataFrame:
    """A row for each figure of merit that applies, and a column for each scheme."""
    summary, cells = result.summary.set_index("scheme"), {}
    for name in figures_of(result):
        table = result.bound.set_index("scheme") if name in REFERENCES and result.bound is not None else summary
        cells[label(name)] = (table[REFERENCES.get(name, name)].reindex(summary.index) * shown(name)).map(number)
    return pd.DataFrame(cells).T


def study_cells(study: Study) -> pd.DataFrame:
    """A row for each setting and scheme, with each figure of merit as its mean ± its confidence interval."""
    keys = [*study.vary, "scheme"]
    cells = study.summary[keys].drop_duplicates()
    for name in figures_of(study):
        table = study.intervals(REFERENCES.get(name, name), bound=name in REFERENCES)
        table[name] = [_with_interval(*row) for row in (table[["mean", "low", "high"]] * shown(name)).to_numpy()]
        texts = dict(zip(table[keys].itertuples(index=False, name=None), table[name], strict=True))
        cells[name] = [texts.get(row, _NOTHING) for row in cells[keys].itertuples(index=False, name=None)]
    return cells


def basis(results: Result | Study) -> str:
    """What a table's numbers are taken over."""
    if isinstance(results, Result):
        means = f"Means after a warm-up of {results.scenario.output.warmup_s or 0:g} s."
        if "geomean_mbps" not in figures_of(results) or not (left_out := len(results.always_in_outage)):
            return means
        return f"{means} The geometric mean leaves out {left_out} user{'s' * (left_out > 1)} always in outage."
    if len(results.seeds) == 1:
        return "One seed, so there are no confidence intervals."
    return f"Means over {'' if results.finished else 'up to '}{len(results.seeds)} seeds ± the 95% confidence interval."


def shortfall(results: Result | Study) -> str:
    """What unfinished results lack; nothing for finished ones."""
    if results.finished:
        return ""
    if isinstance(results, Study):
        return (
            f"Unfinished: {results.done} of {results.total} runs are here, and {len(results.failures)} failed. "
            "Repeat the sweep to run the rest."
        )
    if results.summary.empty:
        return "Unfinished: nothing was logged after the warm-up, so there is nothing to summarise."
    return "Unfinished: these numbers cover only the frames that were logged before the run stopped."


def summary_table(results: Result | Study) -> Table:
    """The summary for a terminal of 80 columns."""
    name = results.name if isinstance(results, Study) else results.scenario.name
    table = Table(
        title=_plain(name + ("" if results.finished else " (unfinished)")),
        caption=_plain(f"{shortfall(results)} {basis(results)} {UPLINK_REMARK}".strip()),
        caption_justify="left",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
        min_width=60,
    )
    if isinstance(results, Study):
        _fill_with_study(table, results)
    else:
        _fill_with_run(table, run_cells(results))
    return table


def _fill_with_run(table: Table, cells: pd.DataFrame) -> None:
    """Schemes that do not fit side by side go into further blocks, each under its own heads."""
    widths = [1 + max(len(scheme), *map(len, cells[scheme])) for scheme in cells]
    across = len(widths) if sum(widths) <= _SCHEME_LETTERS else max(_SCHEME_LETTERS // max(widths), 1)
    _add_columns(table, "", list(cells)[:across])
    for start in range(0, len(widths), max(across, 1)):
        block = cells.iloc[:, start : start + across]
        if start:
            table.add_row("", *block, style="bold")
        for row in block.itertuples():
            table.add_row(*row)
        if start + across < len(widths):
            table.add_section()


def _fill_with_study(table: Table, study: Study) -> None:
    cells = study_cells(study)
    settings = [describe({key: row[key] for key in study.vary}) for row in cells.to_dict("records")]
    blocks = [block for block in _SWEEP_HEADS if any(name in cells for name in block)] or [{}]
    for block in blocks:
        heads = {"scheme": "Scheme"} | {name: head for name, head in block.items() if name in cells}
        if table.columns:
            table.add_row("Setting", *heads.values(), style="bold")
        else:
            _add_columns(table, "Setting", list(heads.values()))
        for setting, rows in cells.groupby(pd.Series(settings, cells.index), sort=False):
            table.add_row(_plain(setting), *("\n".join(rows[name]) for name in heads), end_section=True)


def _add_columns(table: Table, first: str, others: Sequence[str]) -> None:
    """Only the first column may wrap, so that no number is cut."""
    table.add_column(first, overflow="fold")
    for head in others:
        table.add_column(head, justify="right", no_wrap=True)


def _plain(text: str) -> Text:
    """A user's text, with neither markup nor terminal codes."""
    return Text("".join(letter if letter.isprintable() else " " for letter in text))


def figures_of(results: Result | Study) -> list[str]:
    """Those that apply to some scheme, the most telling first."""
    summary, reference = results.summary, results.bound
    measured = [name for name in FIGURES if name in summary and summary[name].notna().any()]
    figures = [name for name in measured if name not in _COSTS or summary[name].any()]
    figures += [name for name, column in REFERENCES.items() if reference is not None and column in reference]
    is_finite = "perceived_mbps" in summary and summary.perceived_mbps.notna().all()
    return [name for name in figures if not (is_finite and name in _OF_FULL_BUFFERS)]


def _with_interval(mean: float, low: float, high: float) -> str:
    """An interval that was cut off at its figure's limit is given by its ends."""
    if math.isnan(high):
        return number(mean)
    if math.isclose(mean - low, high - mean, rel_tol=1e-3, abs_tol=1e-9 * abs(mean)):
        return f"{number(mean)} ± {number(float(f'{high - mean:.2g}'))}"
    return f"{number(mean)} ({number(low)}–{number(high)})"
