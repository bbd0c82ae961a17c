"""Walks over a grid of receivers, from one covered point to a neighbouring one."""

import numpy as np
from scipy.spatial import KDTree

from mmcell.channel.samples import Samples
from mmcell.channel.trace import Route
from mmcell.units import Array

FEWEST_POINTS = 100
PERSISTENCE = 4.0
"""A step's odds are `exp(PERSISTENCE cos(turn))`, so people mostly keep their heading."""


def is_grid(positions_m: Array) -> bool:
    """Whether there are many points, most of which have three or more neighbours at one common distance."""
    places = positions_m[np.isfinite(positions_m).all(axis=1), :2]
    if len(places) < FEWEST_POINTS:
        return False
    distances = KDTree(places).query(places[:: len(places) // 1000 + 1], k=4)[0][:, 1:]
    spacing = np.median(distances[:, 0])
    return bool(spacing > 0 and np.mean(np.all(np.abs(distances - spacing) < 0.02 * spacing, axis=1)) > 0.5)


class Grid:
    """The covered points of a table that has one sample for each receiver."""

    def __init__(self, samples: Samples) -> None:
        self.covered = np.flatnonzero((np.diff(samples.path_starts) > 0) & np.isfinite(samples.positions_m).all(axis=1))
        self._places = samples.positions_m
        self._tree = KDTree(self._places[self.covered])
        nearest = self._tree.query(self._tree.data, k=2)[0][:, 1]
        self._reach_m = 1.5 * float(np.median(nearest)) if len(nearest) > 1 else 0.0

    def route(self, start: int, speed_mps: float, duration_s: float, rng: np.random.Generator) -> Route:
        """A walk from the sample `start`. It ends early only at a point with no covered neighbour."""
        times, points, heading = [0.0], [start], np.zeros(3)
        while times[-1] < duration_s and speed_mps > 0:
            here = self._places[points[-1]]
            near = self.covered[self._tree.query_ball_point(here, self._reach_m, return_sorted=True)]
            lengths = np.linalg.norm(self._places[near] - here, axis=1)
            near, lengths = near[lengths > 0], lengths[lengths > 0]
            if not len(near):
                break
            headings = (self._places[near] - here) / lengths[:, None]
            odds = np.exp(PERSISTENCE * headings @ heading)
            step = rng.choice(len(near), p=odds / odds.sum())
            times.append(times[-1] + lengths[step] / speed_mps)
            points.append(near[step])
            heading = headings[step]
        return Route(np.array(times), np.array(points))
