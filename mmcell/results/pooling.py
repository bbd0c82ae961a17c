"""Curves over the seeds of one setting, with confidence bands.

The users and packets of one run are not independent: they share a cell. The seed is, so every band is over seeds.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mmcell.results.merit import confidence_interval
from mmcell.units import Array

MOST_STEPS = 2000


def pooled_distribution(samples: Sequence[Array]) -> pd.DataFrame:
    """The empirical distribution of all seeds' samples together: `value`, `share`, and its 95% band `low`, `high`.

    With `n_s` samples in seed `s`, of which `c_s(x)` are at most `x`, the share is `F(x) = Σ c_s(x) / Σ n_s`. That is a
    ratio of two means over seeds, so its error is that of the mean of `(c_s(x) - F(x) n_s) / mean(n_s)`. A NaN is a
    value that is never reached. The first row is at 0, with a share of 0.
    """
    reached = [np.sort(own[~np.isnan(own)]) for own in samples]
    values = np.sort(np.concatenate(reached))
    if len(values) > MOST_STEPS:
        values = values[np.linspace(0, len(values) - 1, MOST_STEPS).astype(int)]
    values = np.unique(values)
    counts = np.array([np.append(0, np.searchsorted(own, values, "right")) for own in reached])
    sizes = np.array([len(own) for own in samples])
    share = pd.Series(counts.sum(axis=0) / sizes.sum())
    residuals = pd.DataFrame((counts - np.outer(sizes, share)) / sizes.mean())
    margin = confidence_interval(residuals.std(), residuals.count())
    band = {"low": (share - margin).clip(lower=0), "high": (share + margin).clip(upper=1)}
    return pd.DataFrame({"value": np.append(0.0, values), "share": share, **band})


def pooled_timeline(timelines: Sequence[pd.DataFrame], column: str) -> pd.DataFrame:
    """The mean over seeds of one scheme's timelines, window by window: `time_s`, `mean`, `low` and `high`."""
    windows = pd.concat([rows.reset_index(drop=True) for rows in timelines]).groupby(level=0)
    mean = windows[column].mean()
    margin = confidence_interval(windows[column].std(), windows[column].count())
    band = {"low": (mean - margin).clip(lower=0), "high": mean + margin}
    return pd.DataFrame({"time_s": windows["time_s"].mean(), "mean": mean, **band})
