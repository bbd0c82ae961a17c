"""What a run leaves behind, in memory or in its folder."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd
import pyarrow as pa

from mmcell.errors import InputError
from mmcell.results.columns import TABLES
from mmcell.results.folder import SCENARIO, check_same_run, read_manifest, read_table
from mmcell.results.merit import rates_and_reach, summarise, timeline, user_rates
from mmcell.results.parts import Parts
from mmcell.results.remarks import restored, warning_lines
from mmcell.scenario import Scenario


def logs_of(scenario: Scenario, folder: Path | None) -> dict[str, Parts]:
    """The logs that a scenario writes."""
    names = ["frames", "users"] if scenario.traffic.model == "full-buffer" else ["frames", "users", "packets"]
    return {name: Parts(name, folder) for name in names}


def read_tables(folder: Path, finished: bool) -> dict[str, pd.DataFrame]:
    """A run's small tables. Only a finished run's summary is sure to match its logs."""
    return {
        name: read_table(folder, name, columns)
        for name, columns in TABLES.items()
        if (finished if name == "summary" else (folder / f"{name}.csv").exists())
    }


class Result:
    """One run's tables, as DataFrames. The logs are read when they are first used."""

    def __init__(
        self,
        scenario: Scenario,
        manifest: Mapping[str, Any],
        logs: Mapping[str, Parts],
        tables: Mapping[str, pd.DataFrame],
        folder: Path | None,
    ) -> None:
        self.scenario = scenario
        """With every default filled in, so that it repeats the run."""
        self.manifest = dict(manifest)
        """How the run was made. `notes` lists its remarks, and `doubts` those of them that are warnings."""
        self.finished: bool = manifest["finished"]
        """False if the run was interrupted."""
        self.folder = folder
        """None if the logs are in memory."""
        self.summary = tables["summary"] if self.finished else summarise(scenario, logs)
        """One row for each scheme, with its figures of merit after the warm-up."""
        self.bound = tables.get("bound")
        """The summary of the paired run with free knowledge, which is a reference and no bound; or None."""
        self.losses = tables.get("losses")
        """With `output.losses`, the steps from that reference to the net rate; or None."""
        self._logs = logs

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Open a run's folder. An unfinished run is summarised from the logs that it has."""
        manifest = read_manifest(folder)
        scenario = Scenario.load(folder / SCENARIO)
        return cls(scenario, manifest, logs_of(scenario, folder), read_tables(folder, manifest["finished"]), folder)

    @cached_property
    def frames(self) -> pd.DataFrame:
        """One row for each scheme and frame, the warm-up included."""
        return self._whole("frames")

    @cached_property
    def users(self) -> pd.DataFrame:
        """One row for each scheme, user and logging interval, the warm-up included."""
        return self._whole("users")

    @cached_property
    def packets(self) -> pd.DataFrame | None:
        """One row for each scheme and packet; None with full buffers."""
        return self._whole("packets") if "packets" in self._logs else None

    @cached_property
    def user_rates(self) -> pd.DataFrame:
        """Each user's mean net rate while present after the warm-up: `scheme, user, net_mbps`."""
        return user_rates(self.scenario, self._log("users"))

    @cached_property
    def always_in_outage(self) -> list[int | str]:
        """The users whom `geomean_mbps` leaves out: after the warm-up, they never had a usable path."""
        rates = rates_and_reach(self.scenario, self._log("users"))
        return rates.user[~rates.reachable].unique().tolist()

    @cached_property
    def logged_s(self) -> float:
        """The end of the last logged frame."""
        starts = [part["time_s"].to_numpy().max() for part in self._log("frames") if len(part)]
        return float(max(starts)) + self.scenario.frame_ms / 1e3 if starts else 0.0

    def timeline(self, column: str, frames: int) -> pd.DataFrame:
        """A column of `frames` as means over so many frames at a time, without holding the whole log."""
        return timeline(self.scenario, self._log("frames"), column, frames)

    def _log(self, name: str) -> Parts:
        if self.folder is not None:
            check_same_run(self.folder, self.manifest)
        return self._logs[name]

    def _whole(self, name: str) -> pd.DataFrame:
        parts = list(self._log(name))
        if not parts and self.finished:
            raise InputError(f"{self.folder}: {name}.parquet is missing")
        return pa.concat_tables(parts or [self._logs[name].empty()]).to_pandas()

    def __repr__(self) -> str:
        state = "" if self.finished else ", unfinished"
        lines = [f"<Result of {self.scenario.name!r}{state}>", self.summary.to_string(index=False)]
        return "\n".join(lines + warning_lines(restored(self.manifest)))
