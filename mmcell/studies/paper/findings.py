"""What an experiment is given, and the curves that it gives back."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mmcell.randomness import stream
from mmcell.studies.paper.sites import Site

T = TypeVar("T")
COLUMNS = ("case", "quantity", "curve", "parameter", "value", "mean", "ci95_low", "ci95_high", "min", "max", "trials")


@dataclass(frozen=True)
class Job:
    name: str
    seed: int
    quick: bool
    site: Site | None = None
    progress: Callable[[str, int, int], None] | None = None

    def trials(self, full: int, quick: int) -> range:
        return range(quick if self.quick else full)

    def steps(self, steps: Sequence[T]) -> Iterator[T]:
        """The steps, with progress reported around each."""
        report = self.progress or (lambda *_: None)
        for done, step in enumerate(steps):
            report(self.name, done, len(steps))
            yield step
        report(self.name, len(steps), len(steps))

    def rng(self, *key: object) -> np.random.Generator:
        return stream(self.seed, "paper", *key)


@dataclass(frozen=True)
class Panel:
    """The quantity `y` against `x` in one case."""

    case: str
    x: str
    y: str


@dataclass
class Findings:
    """The values of independent trials, for each point of each curve."""

    title: str
    note: str
    samples: dict[tuple[Panel, str, float], list[float]] = field(default_factory=dict)
    facts: dict[str, dict[str, float]] = field(default_factory=dict)
    """More columns for the table, each with a value for every curve."""

    def add(self, panel: Panel, curve: str, xs: ArrayLike, values: ArrayLike) -> None:
        """Record `values` of [x], from one trial, or of [x, trial]."""
        points = np.atleast_1d(xs).tolist()
        for x, trials in zip(points, np.reshape(values, (len(points), -1)).tolist(), strict=True):
            self.samples.setdefault((panel, curve, x), []).extend(trials)

    def table(self) -> pd.DataFrame:
        """A row for each point: the trials' mean, its Student 95% interval (empty for one trial) and their range."""
        from scipy.special import stdtrit

        rows = []
        for (panel, curve, x), values in self.samples.items():
            trials, mean = len(values), np.mean(values)
            half = stdtrit(trials - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(trials) if trials > 1 else np.nan
            spread = mean - half, mean + half, min(values), max(values)
            rows.append((panel.case, panel.y, curve, panel.x, x, mean, *spread, trials))
        table = pd.DataFrame(rows, columns=list(COLUMNS))
        return table.assign(**{name: table["curve"].map(values) for name, values in self.facts.items()})
