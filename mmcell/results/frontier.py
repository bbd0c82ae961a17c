"""What each scheme delivers for the feedback that it spends: the points of sweeps, sorted into curves.

A point is one scheme or variant at one setting. Points lie on one curve if they are of one built-in scheme, and differ
only in how often and how finely it reports. Points of different worlds, such as two array sizes, are never compared.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mmcell.errors import InputError
from mmcell.results.merit import confidence_interval
from mmcell.results.study import HIGHER_IS_BETTER, Study, describe, flat_keys
from mmcell.scenario import PLUGIN_PREFIX
from mmcell.scenario.document import all_keys
from mmcell.scenario.variants import OWN_TABLES

# Keys that change how a result is measured, and not what is measured.
_NO_PART_OF_THE_SYSTEM = ("name", "seed", "duration_s", "schemes", "output.", "variants.", "cell.subbands")
# A scheme's own keys that make it another scheme. Its other keys move it along its curve.
_NOT_ALONG_THE_CURVE = ("covariance.", "scheduler.", "precoder.", "link.", "csit.noise", "csit.delay_ms")
_FEEDBACK = "csit.feedback"
_DEFAULT = "default"


@dataclass(frozen=True)
class _Point:
    name: str
    """Of the scheme or variant."""
    scheme: str
    keys: dict[str, Any]
    """Those that do not have their defaults."""
    figures: dict[str, float]
    by_seed: pd.Series

    def traits(self) -> dict[str, Any]:
        """What sets its curve apart from the scheme's other curves."""
        feedback = str(self.keys.get(_FEEDBACK))
        reports = {_FEEDBACK: feedback} if feedback == "ideal" or feedback.startswith(PLUGIN_PREFIX) else {}
        reports = {} if self.scheme == "covariance-jsdm" else reports
        return reports | {key: value for key, value in self.keys.items() if key.startswith(_NOT_ALONG_THE_CURVE)}


def frontier_table(
    studies: Sequence[Study],
    figure: str,
    where: Mapping[str, Any],
    curves: Mapping[str, str],
    relative_to: str | None = None,
) -> pd.DataFrame:
    """A row for each point: `curve`, `scheme`, `feedback_mbps`, the figure's `mean`, `low` and `high`, and `best`.

    A point is `best` if no other of its curve is as good for as little feedback.
    """
    for key, value in where.items():
        if not any(value in study.vary.get(key, ()) for study in studies):
            raise InputError(f"where = {dict(where)}: no sweep has {key} = {value!r} among its varied values")
    points = [point for study in studies for point in _points(study, figure, where)]
    _check_one_world(points)
    if relative_to is not None:
        baseline = _baseline(points, relative_to)
        points = [_as_multiple(point, baseline) for point in points]
    if unknown := curves.keys() - {point.name for point in points}:
        raise InputError(f"curves = {dict(curves)}: no scheme or variant here is named {min(unknown)!r}")
    rows = [
        {"curve": curves.get(point.name, curve), "scheme": point.name, **point.figures}
        for point, curve in zip(points, _curve_names(points), strict=True)
    ]
    table = pd.DataFrame(rows, columns=["curve", "scheme", "feedback_mbps", "mean", "low", "high"])
    score = table["mean"] * (1 if figure in HIGHER_IS_BETTER else -1)
    ranked = table.assign(score=score).sort_values(["feedback_mbps", "score"], ascending=[True, False])
    best_so_far = ranked.groupby("curve")["score"].transform(lambda scores: scores.cummax().shift())
    return table.assign(best=~(ranked.score <= best_so_far))


def _points(study: Study, figure: str, where: Mapping[str, Any]) -> Iterator[_Point]:
    costs = study.intervals("feedback_mbps")[[*study.vary, "scheme", "mean"]].rename(columns={"mean": "feedback_mbps"})
    samples = {
        at: rows.set_index("seed")[figure]
        for at, rows in study.samples(figure).groupby([*study.vary, "scheme"], sort=False)
    }
    for row in study.intervals(figure).merge(costs, on=[*study.vary, "scheme"]).to_dict("records"):
        if all(row[key] == value for key, value in where.items() if key in study.vary):
            keys = flat_keys(study.manifest["scenario"]) | {key: row[key] for key in study.vary}
            own = f"variants.{row['scheme']}.".lower()
            keys |= {key[len(own) :]: value for key, value in keys.items() if key.lower().startswith(own)}
            keys = {key: value for key, value in keys.items() if not _is_default(key, value)}
            figures = {name: row[name] for name in ("feedback_mbps", "mean", "low", "high")}
            by_seed = samples[tuple(row[key] for key in (*study.vary, "scheme"))]
            yield _Point(row["scheme"], keys.pop("scheme", row["scheme"]), keys, figures, by_seed)


def _baseline(points: Sequence[_Point], name: str) -> pd.Series:
    """One scheme's figure for each seed, which must not depend on the setting."""
    own = [point.by_seed for point in points if point.name == name]
    if not own:
        raise InputError(f"relative_to = {name!r}: must be one of {sorted({point.name for point in points})}")
    seeds = pd.concat(own).groupby(level=0)
    if not np.allclose(seeds.min(), seeds.max()) or not seeds.min().mean() > 0:
        raise InputError(
            f"relative_to = {name!r}: its figure must be above 0, and the same at every setting. Name a scheme that "
            "the varied keys leave alone, such as covariance-jsdm, or a variant that fixes them"
        )
    return seeds.first()


def _as_multiple(point: _Point, baseline: pd.Series) -> _Point:
    """`r = mean(x) / mean(b)` over the seeds that both have, with the error of the mean of `(x - r b) / mean(b)`."""
    own, base = point.by_seed.align(baseline, join="inner")
    if not base.mean() > 0:
        raise InputError(f"{point.name} has no seed in which the scheme of relative_to has this figure")
    ratio = own.mean() / base.mean()
    residuals = ((own - ratio * base) / base.mean()).to_frame()
    margin = confidence_interval(residuals.std(), residuals.count()).item()
    interval = {"mean": ratio, "low": np.maximum(ratio - margin, 0.0), "high": ratio + margin}
    return replace(point, figures=point.figures | interval)


def _is_default(key: str, value: Any) -> bool:
    return value == _DEFAULT or (key in all_keys() and value == all_keys()[key].default)


def _differing(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """The keys that do not have one value throughout. A sweep's tables have a list as its text."""
    keys = dict.fromkeys(key for setting in settings for key in setting)
    values = ([setting.get(key) for setting in settings] for key in keys)
    return [
        key
        for key, (first, *others) in zip(keys, values, strict=True)
        if any(other != first and str(other) != str(first) for other in others)
    ]


def _check_one_world(points: Sequence[_Point]) -> None:
    apart = (*_NO_PART_OF_THE_SYSTEM, *(f"{table}." for table in OWN_TABLES))
    if keys := [key for key in _differing([point.keys for point in points]) if not key.startswith(apart)]:
        raise InputError(
            f"these runs differ in {', '.join(keys)}, so they have no one frontier; hold each such key at one value "
            "with where=, or draw each sweep by itself, with label= to share the axes"
        )


def _curve_names(points: Sequence[_Point]) -> list[str]:
    """The scheme and what sets the curve apart; or the variant's name, if the curve is all of one variant."""
    names = []
    for point in points:
        siblings = [other.traits() for other in points if other.scheme == point.scheme]
        telling = [_FEEDBACK, *_differing(siblings)]
        traits = {key: value for key, value in point.traits().items() if key in telling}
        names.append(f"{point.scheme} ({describe(traits)})" if traits else point.scheme)
    pairs = set(zip(names, (point.name for point in points), strict=True))
    variants = {point.name for point in points if point.name != point.scheme}
    sole = {
        curve: name
        for curve, name in pairs
        if name in variants and sum(curve == other_curve or name == other for other_curve, other in pairs) == 1
    }
    return [sole.get(curve, curve) for curve in names]
