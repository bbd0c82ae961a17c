"""The command line. Each command imports what it needs, so that `--help` answers at once."""

import atexit
import gc
import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from mmcell.cli import terminal
from mmcell.errors import InputError

INTERRUPTED = 130

app = typer.Typer(
    help="Simulate a mm-wave small cell with JSDM, and a price on channel knowledge.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Source = Annotated[
    str,
    typer.Argument(
        metavar="[SCENARIO]", help="A TOML file, or a built-in: default, plaza, hotspot, mixed, munich, umi."
    ),
]
Changes = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key; may be repeated.")]
PluginFiles = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Run this Python file, and offer what it defines as plugin:NAME."),
]
Folder = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the results that are there.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Write no report.html.")]


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        terminal.say(f"mmcell {version('mmcell')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    scenario: Source = "default",
    changes: Changes = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="In place of the scenario's.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: a new folder under runs/.")] = None,
    no_report: NoReport = False,
    overwrite: Overwrite = False,
    plugin: PluginFiles = None,
) -> None:
    """Run a scenario, print its summary, and write its logs and report."""
    from mmcell.cli.arguments import load_plugins, scenario_of

    loaded = scenario_of(scenario, changes or [], seed)
    from loky import cpu_count

    from mmcell.studies import runs

    out = out or _new_folder(loaded.name, overwrite)
    with _saying_what_is_left(out), terminal.progress() as show:
        result = runs.run(
            loaded,
            out=out,
            overwrite=overwrite,
            report=not no_report,
            plugins=load_plugins(plugin or []),
            progress=lambda done, total: show("Frames", done, total),
            workers=cpu_count(),
        )
    terminal.show(result, out, not no_report)


@app.command()
def sweep(
    out: Folder,
    scenario: Source = "default",
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=V1,V2", help="A key and its values; may be repeated.")
    ] = None,
    changes: Changes = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Seeds for each setting.")] = 1,
    workers: Annotated[int, typer.Option(metavar="N", help="Local processes.")] = 1,
    dask: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")] = None,
    no_report: NoReport = False,
    overwrite: Overwrite = False,
    plugin: PluginFiles = None,
) -> None:
    """Run a grid of keys times seeds. Repeated, also with more values or seeds, it runs only what is missing."""
    from mmcell.cli.arguments import grid_of, load_plugins, scenario_of

    loaded, grid = scenario_of(scenario, changes or [], None), grid_of(vary or [])
    from mmcell.studies import sweeps

    with _saying_what_is_left(out), terminal.progress() as show:
        study = sweeps.sweep(
            loaded,
            grid,
            seeds,
            out=out,
            workers=workers,
            dask=dask,
            plugins=load_plugins(plugin or []),
            overwrite=overwrite,
            report=not no_report,
            progress=lambda done, total: show("Runs", done, total),
        )
    terminal.show(study, out, not no_report)
    if not study.finished:
        raise typer.Exit(1)


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's or a sweep's folder.")]) -> None:
    """Print a folder's summary, and write its report again."""
    from mmcell.results import load, write_report

    results = load(folder)
    write_report(results)
    terminal.show(results, folder, True)


@app.command("import")
def import_paths(
    source: Annotated[str, typer.Argument(metavar="FILE_OR_FOLDER", help="A channel in any known format.")],
    out: Annotated[Path, typer.Option(metavar="PATHS.csv", help="The table to write: .csv, .csv.gz or .parquet.")],
    transmitter: Annotated[str | None, typer.Option(metavar="ID", help="Which one, if there are several.")] = None,
    power_dbm: Annotated[
        float | None, typer.Option(metavar="DBM", help="The transmit power behind a file of received powers.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Turn a channel in any known format into a path table."""
    from mmcell.formats import read_paths

    _refuse_existing([out], overwrite)
    table = read_paths(source, transmitter=transmitter, power_dbm=power_dbm)
    table.write(out)
    terminal.say(*table.describe().splitlines(), *(f"note: {note}" for note in table.notes), f"Wrote {out}")


@app.command()
def paper(
    out: Folder,
    experiment: Annotated[str | None, typer.Argument(metavar="[EXPERIMENT]", help="Default: all of them.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Make fewer trials.")] = False,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the Monte Carlo draws.")] = 1,
    file: Annotated[
        Path | None, typer.Option("--file", metavar="FILE", help="Your own channel, for ray-traced and measured.")
    ] = None,
    boresight_deg: Annotated[float | None, typer.Option(metavar="DEG", help="Where the array faces in it.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Reproduce the JSDM paper's experiments."""
    from mmcell.studies.paper import EXPERIMENTS, run_paper

    _refuse_existing([out / f"{name}.csv" for name in ([experiment] if experiment else EXPERIMENTS)], overwrite)
    with terminal.progress() as show:
        files = run_paper(
            experiment, out, quick=quick, seed=seed, file=file, boresight_deg=boresight_deg, progress=show
        )
    terminal.say(*(f"Wrote {path}" for path in files))


@app.command()
def calibrate(
    out: Folder,
    scenario: Annotated[str | None, typer.Argument(metavar="[umi|uma|inh|imt2020]", help="Default: all.")] = None,
    carrier_ghz: Annotated[float, typer.Option(metavar="F", help="From 0.5 to 100; 3GPP's curves are for 30.")] = 30.0,
    users: Annotated[int, typer.Option(metavar="N", help="Users dropped in each scenario.")] = 10_000,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the drops.")] = 1,
    overwrite: Overwrite = False,
) -> None:
    """Run 3GPP's calibrations of the TR 38.901 channel, and compare them with the companies' results."""
    from mmcell.studies.calibration import FIGURES, TABLE, describe, run_calibration

    _refuse_existing([out / name for name in (TABLE, *FIGURES.values())], overwrite)
    with terminal.progress() as show:
        table, files = run_calibration(scenario, out, carrier_ghz, users, seed, show)
    terminal.say(*describe(table), *(f"Wrote {path}" for path in files))


@contextmanager
def _saying_what_is_left(folder: Path) -> Iterator[None]:
    """After Ctrl-C or a failure of the machine, open the folder to see whether anything in it is of use."""
    from mmcell.results import load

    try:
        yield
    except (KeyboardInterrupt, OSError, MemoryError):
        try:
            left = f"What was written in {folder} still opens" + ("." if load(folder).finished else ", as unfinished.")
        except (InputError, OSError, MemoryError):
            left = f"Nothing that can be opened was written in {folder}; --overwrite lets you use it again."
        terminal.say(left, to=sys.stderr)
        raise


def _leave_ascii_locale() -> None:
    """Start again in Python's UTF-8 mode, without which no name or path here could hold a letter such as ë."""
    if sys.getfilesystemencoding() == "ascii" and os.name == "posix" and os.environ.get("PYTHONUTF8") != "1":
        os.execve(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]], os.environ | {"PYTHONUTF8": "1"})


def _spare_garbage_searches(arguments: list[str]) -> None:
    """Python searches all objects for garbage while libraries load, and again at exit. That takes seconds.

    One run leaves next to none. A sweep leaves some at each point, and a plug-in's may hold a file that is still open.
    """
    if arguments[:1] == ["run"] and not any(argument.startswith("--plugin") for argument in arguments):
        gc.set_threshold(*gc.get_threshold()[:2], 1000)  # a full search after so many partial ones, in place of 10
        atexit.register(gc.freeze)


def _new_folder(name: str, overwrite: bool) -> Path:
    stem = re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "run"
    folders = (Path("runs") / (stem if number == 1 else f"{stem}-{number}") for number in count(1))
    return next(folder for folder in folders if overwrite or not folder.exists())


def _refuse_existing(paths: list[Path], overwrite: bool) -> None:
    for path in paths:
        if path.expanduser().exists() and not overwrite:
            raise InputError(f"{path}: exists already; name another with --out, or pass --overwrite")


def main(arguments: list[str] | None = None) -> None:
    """Exits with 2 for bad input, 1 for a failure of the machine or of a sweep's point, and 130 for Ctrl-C."""
    if arguments is None:
        _leave_ascii_locale()
        _spare_garbage_searches(sys.argv[1:])
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a pipe's code page may lack the letters of a user's names
    try:
        with terminal.plain_warnings():
            app(arguments, prog_name="mmcell")
    except SystemExit as end:
        if end.code == INTERRUPTED:
            terminal.say("Interrupted.", to=sys.stderr)
        raise
    except InputError as error:
        terminal.say(*f"error: {error}".splitlines(), to=sys.stderr)
        sys.exit(2)
    except (OSError, MemoryError) as error:
        terminal.say(f"error: {str(error) or 'out of memory'}", to=sys.stderr)
        sys.exit(1)
