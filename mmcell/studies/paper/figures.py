"""An experiment's figure: a panel for each case and quantity, with curves that differ in dashes and markers too."""

from collections.abc import Sequence
from math import ceil
from pathlib import Path
from typing import Any

import matplotlib as mpl
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from mmcell.storage.spreadsheet import writing
from mmcell.studies.paper.findings import Findings

PARAMETERS = {
    "snr_db": "SNR (dB)",
    "tx_power_dbm": "Transmit power (dBm)",
    "epsilon": "ε (cycles per antenna)",
    "users": "Users in the cell, K",
    "antennas": "Antennas, M",
    "mode_share": "Rank of the mode / M",
}
QUANTITIES = {
    "sum_rate_bps_hz": "Sum rate (bit/s/Hz)",
    "users_served": "Users served at once",
    "share_of_optimum_percent": "Share of the optimum (%)",
    "eigenvalue": "Eigenvalue (linear, mean 1)",
    "spectrum_distance": "Mean gap to spectrum (linear)",
}
"""What is drawn, in this order. Other quantities are only in the table."""

_LOGARITHMIC = ("epsilon", "antennas", "spectrum_distance")
_LOOKS = (
    ("-", "o", 3.5),
    ("--", "s", 6.0),
    (":", "x", 7.0),
    ("-.", "+", 9.0),
    ((0, (6, 2, 1, 2, 1, 2)), "^", 6.5),
    ((0, (2, 1)), "d", 6.5),
)
"""Dashes, marker and its size. Markers are hollow, so that curves that coincide all show."""
_COLOURS = [sns.color_palette("colorblind")[index] for index in (0, 3, 2, 4, 1, 7)]
_AXES_INCHES = (2.8, 2.0)
_GAP_INCHES = 0.8
"""Room for labels. A fixed layout draws in half the time of a fitted one."""


def write_figure(findings: Findings, paths: Sequence[Path]) -> None:
    """Write the figure in the format of each path's suffix. Matplotlib's settings are left as they were."""
    settings: Any = {**sns.axes_style("whitegrid"), **sns.plotting_context("paper"), "pdf.fonttype": 42}
    with mpl.rc_context(settings | {"font.family": "DejaVu Sans", "text.usetex": False, "text.parse_math": False}):
        figure = draw(findings)
        for path in paths:
            with writing(path) as stream:
                undated = {"CreationDate": None} if path.suffix == ".pdf" else {}
                figure.savefig(stream, format=path.suffix[1:], dpi=150, metadata=undated)


def draw(findings: Findings) -> Figure:
    """The figure, with a band for each curve's confidence interval."""
    table = findings.table()
    panels = [
        rows
        for name in QUANTITIES
        for _, rows in table[table["quantity"] == name].groupby("case", sort=False)
        if rows["value"].nunique() > 1 or name == "share_of_optimum_percent"
    ]
    columns = min(len(panels), 2 if len(panels) <= 4 else 3)
    lines = ceil(len(panels) / columns)
    wide, high = _AXES_INCHES if len(panels) > 1 else (6.4, 3.6)
    width, height = columns * (wide + _GAP_INCHES) + 0.15, lines * (high + _GAP_INCHES) + 1.1
    figure = Figure((width, height))
    curves = list(dict.fromkeys(table["curve"]))
    for index, rows in enumerate(panels):
        left = _GAP_INCHES + index % columns * (wide + _GAP_INCHES)
        bottom = height - (index // columns + 1) * (high + _GAP_INCHES) + 0.2
        _draw_panel(figure.add_axes((left / width, bottom / height, wide / width, high / height)), rows, curves)
    handles = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    figure.legend(
        handles=list(handles.values()),
        loc="center",
        bbox_to_anchor=(0.5, 0.58 / height),
        ncols=2 if len(panels) == 1 else 3,
        handlelength=3.5,
        columnspacing=1.0,
        fontsize="small" if len(panels) == 1 else None,
        frameon=False,
    )
    bands = " Bands: 95% confidence." if table["trials"].max() > 1 else ""
    figure.suptitle(findings.title, y=1 - 0.1 / height)
    figure.supxlabel(findings.note + bands, y=0.08 / height, fontsize="x-small", wrap=True)
    return figure


def _draw_panel(axes: Axes, rows: pd.DataFrame, curves: list[str]) -> None:
    case, parameter, quantity = rows.iloc[0][["case", "parameter", "quantity"]]
    for curve, points in rows.groupby("curve", sort=False):
        (dashes, marker, size), colour = _LOOKS[curves.index(curve)], _COLOURS[curves.index(curve)]
        if "training_dimensions" in points:
            curve = f"{curve}; T = {points['training_dimensions'].iloc[0]}"
        marks: Any = {"marker": marker if len(points) <= 256 else "", "markevery": ceil(len(points) / 16), "ms": size}
        axes.plot(points["value"], points["mean"], linestyle=dashes, mfc="none", color=colour, label=curve, **marks)
        axes.fill_between(points["value"], points["ci95_low"], points["ci95_high"], color=colour, alpha=0.12, lw=0)
    axes.set_title(case, y=1.0)
    axes.set(xlabel=PARAMETERS[parameter], ylabel=QUANTITIES[quantity])
    for name, axis, set_scale in ((parameter, axes.xaxis, axes.set_xscale), (quantity, axes.yaxis, axes.set_yscale)):
        if name in _LOGARITHMIC:
            set_scale("log")
            axis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_locator=NullLocator())
    if quantity.startswith(("sum_rate", "users")):
        axes.set_ylim(bottom=0)
