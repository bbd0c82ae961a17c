"""The report of a run or of a sweep: one HTML file that needs no network and runs no script."""

import base64
import io
import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from html import escape
from pathlib import Path
from string import Template
from typing import Any

import pandas as pd
import tomli_w
from matplotlib import rc_context
from matplotlib.figure import Figure

from mmcell.errors import InputError
from mmcell.results.folder import REPORT, check_same_run, write_text
from mmcell.results.network import network_cells
from mmcell.results.plots import curves, maps, runs, snapshot, sweeps
from mmcell.results.remarks import doubts_and_notes, restored
from mmcell.results.result import Result
from mmcell.results.snapshot import JSDM_SCHEMES, Snapshot
from mmcell.results.story import story
from mmcell.results.study import Study, describe
from mmcell.results.tables import (
    FIGURES,
    REFERENCES,
    UPLINK_REMARK,
    basis,
    figures_of,
    label,
    number,
    run_cells,
    shortfall,
    study_cells,
)

MAX_LINE_STYLES = 4
_PAGE = Path(__file__).with_name("report.html")
_STYLE: dict[Any, Any] = {
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.color", "ytick.color"], "0.15"),
    **dict.fromkeys(["axes.edgecolor", "grid.color"], "0.8"),
    **dict.fromkeys(["axes.facecolor", "figure.facecolor", "patch.edgecolor"], "white"),
    **dict.fromkeys(["axes.grid", "axes.axisbelow", "patch.force_edgecolor"], True),
    **dict.fromkeys(["xtick.bottom", "ytick.left"], False),
    "lines.solid_capstyle": "round",
}
_REFERENCE_REMARK = (
    "Free knowledge is a paired run with true covariances and exact, immediate, free CSIT. It is a reference and not a "
    "bound: the scheduler is greedy and serves fairness, so a scheme can net a little more without it."
)
_CSIT_REMARK = (
    "CSIT is the base station's knowledge of the channels, which users report. Its accuracy is the squared cosine "
    "between the believed and the true channel, and 1 is perfect."
)
_CELLS_REMARK = "Each scheme's column is the net rate in Mbit/s. Handovers are those into the cell."
_TRAFFIC_REMARK = "A scheme that keeps up nets the offered load, so compare delay and perceived throughput."
_PAIRING_REMARK = (
    "All schemes and settings share each seed's people and fading, so two of them can differ significantly although "
    "their intervals overlap."
)


def write(results: Result | Study) -> Path:
    """Write the report into the results' folder."""
    if results.folder is None:
        raise InputError("a report is written into the results' folder, and these have none; give one with out=")
    check_same_run(results.folder, results.manifest)
    if isinstance(results, Study):
        title, remarks, sections = results.name, results.notes, _study_sections(results)
    else:
        title, remarks, sections = results.scenario.name, restored(results.manifest), _run_sections(results)
    doubts, notes = doubts_and_notes(remarks)
    body = [] if results.finished else [_tag("p", escape(shortfall(results)), "unfinished")]
    body.append(_tag("div", "".join(_tag("p", _with_code(sentence)) for sentence in story(results)), "story"))
    if doubts:
        body.append(_tag("aside", _tag("h2", "Before you quote these numbers") + _list(doubts)))
    body += sections
    if notes:
        body.append(_section("Notes", _list(notes)))
    scenario = tomli_w.dumps(results.manifest["scenario"]) if isinstance(results, Study) else results.scenario.to_toml()
    body.append(_provenance(scenario, results.manifest))
    page = Template(_PAGE.read_text(encoding="utf-8"))
    lead = _study_lead(results) if isinstance(results, Study) else _run_lead(results)
    html = page.substitute(title=escape(title), lead=escape(lead), body="\n".join(body))
    write_text(results.folder / REPORT, html)
    return results.folder / REPORT


def _run_lead(result: Result) -> str:
    scenario, cell = result.scenario, result.scenario.cell
    antennas = cell.antennas if isinstance(cell.antennas, int) else " × ".join(map(str, cell.antennas))
    kind = " cross-polarised" * (cell.polarizations == 2)
    time = f"{scenario.duration_s:g} s" if result.finished else f"{result.logged_s:g} of {scenario.duration_s:g} s"
    link = "NR link" if scenario.link.rate == "nr" else "Shannon rates"
    cells = f"{scenario.network.cells} cells of " if scenario.network.cells > 1 else ""
    return (
        f"{cells}{antennas}{kind} antennas, {cell.bandwidth_mhz:g} MHz at {cell.carrier_ghz:g} GHz, "
        f"{scenario.users.count} users, {scenario.channel.model} channel, {link}, {scenario.traffic.model} traffic, "
        f"{time}, seed {scenario.seed}"
    )


def _study_lead(study: Study) -> str:
    return f"A sweep of {study.total} runs over {', '.join([*study.vary, 'seed'])}"


def _run_sections(result: Result) -> Iterator[str]:
    def draw(plot: Callable[..., Any], caption: str) -> str:
        return _figure(partial(plot, result), caption, (5.2, max(3.7, 1 + 0.5 * len(result.summary))))

    reference = "" if result.bound is None else _REFERENCE_REMARK
    if not result.summary.empty:
        traffic = "" if result.packets is None else _TRAFFIC_REMARK
        csit = _CSIT_REMARK * bool(result.summary.feedback_mbps.any())
        remark = f"{basis(result)} {csit} {reference} {traffic}"
        yield _section("Summary", _table(run_cells(result).rename_axis("").reset_index(), remark))
    if result.folder is not None and (frame := Snapshot.read(result.folder)):
        yield _one_frame(result, frame)
    yield _gallery(
        "Rates",
        draw(runs.gross_and_net, "Net against gross rate."),
        draw(curves.throughput, "The throughput over time."),
        draw(curves.rate_distribution, "The distribution of the users' mean rates, those in outage included."),
        draw(maps.cell_map, "Where the users were.") if result.users.x_m.notna().any() else "",
    )
    if result.scenario.network.cells > 1 and not result.summary.empty:
        yield _section("Cells", _table(network_cells(result), f"{basis(result)} {_CELLS_REMARK}"))
    yield _gallery(
        "What knowledge costs",
        draw(runs.symbol_costs, "Training and demodulation pilots spend the downlink, and sounding the uplink."),
        draw(runs.feedback_costs, "Feedback spends the uplink, and is not taken off the net rate.")
        if result.summary.feedback_mbps.any() or result.summary.control_mbps.any()
        else "",
    )
    if result.losses is not None:
        caption = "Paired runs add the causes in this order; another order would split the same total differently."
        cells = result.losses.pivot(index="cause", columns="scheme", values="net_mbps")
        cells = cells.loc[result.losses.cause.unique(), result.losses.scheme.unique()].map(number)
        cells = cells.rename({"bound": "free knowledge"}).rename_axis("Net rate (Mbit/s) after")
        table = _table(cells.reset_index(), "Each row adds one cause.")
        yield _gallery("Where the rate went", draw(runs.losses, caption), table)
    if result.packets is not None:
        yield _gallery(
            "Traffic",
            draw(curves.delay_distribution, "Packet delay. Dropped and unfinished packets keep a curve under 1."),
            draw(curves.backlog, "The backlog of all queues. If it keeps growing, delay depends on the run's length."),
        )


def _one_frame(result: Result, frame: Snapshot) -> str:
    """The picture that explains JSDM."""
    scenario, jsdm = result.scenario, result.scenario.alone(frame.scheme).schemes[0] in JSDM_SCHEMES
    place = f" in cell {frame.cell}" * (scenario.network.cells > 1)
    shown = f"Of its first {len(frame.users)}" if frame.present > len(frame.users) else f"Of its {frame.present}"
    lead = (
        f"This is what {frame.scheme} did at {frame.time_s:g} s{place}. {shown} users, it serves "
        f"{len(frame.served)}, in colour. Those in grey wait for another frame, or have no data or no usable path."
    )
    captions = {
        snapshot.spectra: "The directions in which the base station believes that it reaches each user. It learns "
        f"them from uplink soundings, and they change slowly. Each row spans {snapshot.SPECTRUM_DB:g} dB.",
        snapshot.conflicts: "Two users conflict if they share a direction. JSDM serves users, or groups, who each "
        "keep some directions to themselves." + ("" if jsdm else " With CSIT, others can be served together too."),
        snapshot.beams: f"Each served user's beam, over {snapshot.BEAM_DB:g} dB. It aims at that user's directions, "
        "and seeks to spare the other served users, whose directions are shaded.",
    }
    size = (3.7, max(3.7, 1.0 + 0.13 * len(frame.users)))
    figures = (_figure(partial(plot, frame, scenario.cell), caption, size) for plot, caption in captions.items())
    title = "What JSDM does in one frame" if jsdm else "One frame"
    return _section(title, _tag("p", escape(lead), "prose"), _tag("div", "\n".join(figures), "gallery narrow"))


def _study_sections(study: Study) -> Iterator[str]:
    if not study.failures.empty:
        rows = study.failures.to_dict("records")
        lines = [f"{describe({key: row[key] for key in [*study.vary, 'seed']})}: {row['error']}" for row in rows]
        yield _section("Failed runs", _list(lines))
    if not study.summary.empty:
        if len(study.seeds) > 1:
            yield _tag("p", escape(_PAIRING_REMARK), "remark")
        varied = [key for key, values in study.vary.items() if len(values) > 1]
        for key in varied or [next(iter(study.vary), "")]:
            yield _gallery(f"Against {key}" if key else "Over the seeds", *_merit_figures(study, key or None, varied))
        if len(varied) > 1 and study.summary.scheme.nunique() > 1:
            where = {key: study.vary[key][0] for key in varied[2:]}
            plot = partial(sweeps.winners, study, *varied[:2], where=where)
            names = [name for name in ("net_mbps", "geomean_mbps", "perceived_mbps") if name in figures_of(study)]
            figures = (_figure(partial(plot, name), f"The best in: {label(name)}. {_held(where)}") for name in names)
            yield _gallery("Which scheme wins", *figures)
        cells = study_cells(study).rename(columns={name: label(name) for name in [*FIGURES, *REFERENCES]})
        reference = "" if study.bound is None else _REFERENCE_REMARK
        yield _section("Summary", _table(cells, f"{basis(study)} {reference}"))


def _merit_figures(study: Study, key: str | None, varied: list[str]) -> Iterator[str]:
    """Every figure of merit that is not 0 throughout. Other keys are held if they would crowd the plots."""
    others = [other for other in varied if other != key]
    where = {}
    while math.prod(len(study.vary[other]) for other in others) > MAX_LINE_STYLES:
        held = others.pop()
        where[held] = study.vary[held][0]
    for figure in figures_of(study):
        if figure in study.summary and study.samples(figure)[figure].any():
            plot = partial(sweeps.merit, study, key, figure, where=where)
            yield _figure(plot, f"{label(figure)}. {basis(study)} {_held(where)}")


def _held(where: Mapping[str, Any]) -> str:
    return f"At {describe(where)}." if where else ""


def _provenance(scenario: str, manifest: Mapping[str, Any]) -> str:
    lines = []
    for name, value in manifest.items():
        if name not in ("notes", "doubts", "scenario"):
            entries = (
                {f"{name}: {key}": item for key, item in value.items()} if isinstance(value, dict) else {name: value}
            )
            lines += [f"{key} = {item}" for key, item in entries.items()]
    texts = {"Scenario": scenario, "Manifest": "\n".join(lines)}
    folds = (_tag("details", _tag("summary", name) + _tag("pre", escape(text))) for name, text in texts.items())
    return _section("How it was made", *folds)


def _tag(name: str, html: str, kind: str = "") -> str:
    return f'<{name} class="{kind}">{html}</{name}>' if kind else f"<{name}>{html}</{name}>"


def _with_code(text: str) -> str:
    """Text as HTML, in which what stands between backticks is code."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))


def _list(lines: Iterable[str]) -> str:
    return _tag("ul", "".join(_tag("li", _with_code(line)) for line in lines), "prose")


def _section(title: str, *parts: str) -> str:
    return _tag("section", "\n".join([_tag("h2", escape(title)), *parts]))


def _gallery(title: str, *figures: str) -> str:
    return _section(title, _tag("div", "\n".join(figures), "gallery"))


def _table(cells: pd.DataFrame, remark: str) -> str:
    def row(kind: str, texts: Iterable[Any]) -> str:
        return _tag("tr", "".join(_tag(kind, escape(str(text))) for text in texts))

    rows = "\n".join(row("td", texts) for texts in cells.itertuples(index=False))
    table = _tag("table", _tag("thead", row("th", cells.columns)) + _tag("tbody", rows))
    return _tag("div", _tag("div", table, "scroll") + _tag("p", escape(f"{remark} {UPLINK_REMARK}"), "remark"))


def _figure(plot: Callable[..., Any], caption: str, size: tuple[float, float] = (5.2, 3.7)) -> str:
    picture = io.BytesIO()
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables show a user's text in any script
        figure = Figure(figsize=size, layout="constrained")
        plot(ax=figure.subplots())
        figure.savefig(picture, format="png", dpi=170, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    text = escape(caption.strip())
    return _tag("figure", f'<img src="{source}" alt="{text}">' + _tag("figcaption", text))
