"""The experiments of Adhikary et al., "Joint Spatial Division and Multiplexing for mm-Wave Channels".

They keep the paper's assumptions: perfect and free knowledge, no fairness, and one power scale for each group.
"""

import warnings
from collections.abc import Callable
from pathlib import Path

from threadpoolctl import threadpool_limits

from mmcell.errors import InputError, ModelWarning
from mmcell.jsdm import checks
from mmcell.storage.spreadsheet import write_csv
from mmcell.studies.paper import clustered, directional, examples, optimum
from mmcell.studies.paper.findings import Findings, Job
from mmcell.studies.paper.sites import Site

__all__ = ["EXPERIMENTS", "run_paper"]

_RUNS: dict[str, Callable[[Job], Findings]] = {
    "szego": examples.szego,
    "common-scatterer": examples.common_scatterer,
    "groups": clustered.groups,
    "covariance-groups": clustered.covariance_groups,
    "isolated-users": clustered.isolated_users,
    "ray-traced": directional.ray_traced,
    "measured": directional.measured,
    "greedy-share": optimum.greedy_share,
}
_TAKE_A_FILE = ("ray-traced", "measured", "greedy-share")
EXPERIMENTS = tuple(_RUNS)


def run_paper(
    experiment: str | None,
    out: Path,
    *,
    quick: bool = False,
    seed: int = 1,
    file: Path | None = None,
    boresight_deg: float | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> list[Path]:
    """Run one experiment, or all, and return the CSV, PNG and PDF files written for each under its name in `out`.

    `quick` makes fewer trials of the same experiments. `file` is a channel for those that read one, seen by an array
    that faces `boresight_deg`. `progress` is told an experiment's name, its steps done and its steps in all.
    """
    from mmcell.studies.paper.figures import write_figure

    if experiment is not None and experiment not in _RUNS:
        raise InputError(f"there is no experiment {experiment!r}; these exist: {', '.join(EXPERIMENTS)}")
    if file is None and boresight_deg is not None:
        raise InputError(f"a boresight of {boresight_deg}° was given without a file; it applies only to a file's paths")
    if file is not None and experiment not in (None, *_TAKE_A_FILE):
        raise InputError(f"{experiment} reads no file, but {file} was given; these do: {', '.join(_TAKE_A_FILE)}")
    seed = checks.count("seed", seed, least=0)
    site = None if file is None else Site.read(file, boresight_deg)
    for note in site.notes if site else ():
        warnings.warn(f"{file}: {note}", ModelWarning, stacklevel=2)
    out = Path(out).expanduser()
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot be used as a folder: {error.strerror}") from None

    written = []
    for name in EXPERIMENTS if experiment is None else [experiment]:
        with threadpool_limits(1):
            findings = _RUNS[name](Job(name, seed, quick, site, progress))
        table, *figures = (out / f"{name}.{kind}" for kind in ("csv", "png", "pdf"))
        write_csv(findings.table(), table)
        write_figure(findings, figures)
        written += [table, *figures]
    return written
