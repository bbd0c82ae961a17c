"""The channel files of several sites, laid over one list of users and times."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from mmcell.channel.samples import Samples
from mmcell.channel.trace import Route
from mmcell.errors import InputError
from mmcell.units import TICKS_PER_S, Array, UserId

SAME_PLACE_M = 0.1


class SiteFiles:
    """`samples[file]` all have the same users, times and places. A sample that a file lacks has no path there."""

    def __init__(self, names: Sequence[str], tables: Sequence[pd.DataFrame], height_m: float) -> None:
        start_s = min((rows.time_s.min() for rows in tables if "time_s" in rows), default=0.0)
        self.samples = [Samples.of(rows, height_m, start_s) for rows in tables]
        self._given = np.ones((1, len(self.samples[0].times_s)), bool)
        """Whether each file has each sample."""
        self.notes: list[str] = []
        if len(tables) > 1:
            self._align(names)

    @property
    def together(self) -> Samples:
        """The users, times and places. Its `path_starts` count all files' paths, and it knows all their columns."""
        path_starts = np.sum([samples.path_starts for samples in self.samples], axis=0)
        known = frozenset().union(*(samples.known for samples in self.samples))
        return replace(self.samples[0], path_starts=path_starts, known=known)

    def in_time(self, file: int, route: Route) -> Route:
        """One user's samples, without those that the file only skips.

        Its paths are interpolated across such a gap, and stay if it has one sample of the user. Before its first
        sample and after its last, it has no path.
        """
        given = np.flatnonzero(kept := self._given[file, route.samples])
        if len(given) != 1:
            kept[: given.min(initial=len(kept))] = kept[given.max(initial=0) :] = True
        return Route(route.times_s[kept], route.samples[kept])

    def _align(self, names: Sequence[str]) -> None:
        users: dict[str, UserId] = {}
        for samples in self.samples:  # by their text, since one file may have only numbers and another names too
            users |= {str(user): users.get(str(user), user) for user in samples.users}
        number_of = {name: number for number, name in enumerate(users)}
        keys = []
        for samples in self.samples:
            owners = np.repeat([number_of[str(user)] for user in samples.users], np.diff(samples.user_starts))
            keys.append(np.column_stack([owners, np.rint(samples.times_s * TICKS_PER_S / 1e3)]))  # to a microsecond
        common, first, place = np.unique(np.concatenate(keys), axis=0, return_index=True, return_inverse=True)
        places = np.split(place.ravel(), np.cumsum([len(own) for own in keys])[:-1])
        owners, times_s = common[:, 0].astype(np.intp), np.concatenate([it.times_s for it in self.samples])[first]

        self._given = np.zeros((len(names), len(common)), bool)
        positions_m = np.full((len(names), len(common), 3), np.nan)
        for file, (samples, own) in enumerate(zip(self.samples, places, strict=True)):
            self._given[file, own], positions_m[file, own] = True, samples.positions_m
        labels = np.array(list(users), object)[owners]
        self._check_users(names, owners, labels)
        self._check_places(names, positions_m, labels, times_s)

        placed = np.isfinite(positions_m[..., 0]) * np.array([[1 + ("z_m" in it.known)] for it in self.samples])
        shared = {
            "users": list(users.values()),
            "user_starts": np.searchsorted(owners, np.arange(len(users) + 1)),
            "times_s": times_s,
            "positions_m": positions_m[(placed + self._given).argmax(axis=0), np.arange(len(common))],
        }
        self.samples = [_spread(samples, own, shared) for samples, own in zip(self.samples, places, strict=True)]

    def _check_users(self, names: Sequence[str], owners: Array, labels: Array) -> None:
        for file, name in enumerate(names):
            own, others = self._given[file], np.delete(self._given, file, axis=0).any(axis=0)
            shared = np.intersect1d(owners[own], owners[others])
            if not len(shared):
                raise InputError(
                    f"network.sites: {name} shares no user with the other sites' files. It has user {labels[own][0]}, "
                    f"for one, and they have {labels[others][0]}. The files must give the same users the same ids"
                )
            if len(absent := dict.fromkeys(labels[~np.isin(owners, owners[own])].tolist())):
                some = ", ".join(map(str, list(absent)[:5])) + ", ..." * (len(absent) > 5)
                self.notes.append(
                    f"{name} lacks {len(absent)} of the other files' users, who so have no path to its site: {some}. "
                    "Ids must match exactly, in letter case too."
                )
            if len(apart := np.setdiff1d(shared, owners[own & others])):
                raise InputError(
                    f"network.sites: {name} has user {labels[owners == apart[0]][0]} at none of the times at which the "
                    "other sites' files do, so their positions cannot be compared. Trace all sites at the same times"
                )

    def _check_places(self, names: Sequence[str], positions_m: Array, labels: Array, times_s: Array) -> None:
        for first, second in combinations(range(len(names)), 2):
            axes = 2 + all("z_m" in self.samples[file].known for file in (first, second))
            apart_m = np.nan_to_num(np.linalg.norm((positions_m[first] - positions_m[second])[:, :axes], axis=1))
            if apart_m[worst := apart_m.argmax()] > SAME_PLACE_M:
                raise InputError(
                    f"network.sites: {names[first]} and {names[second]} disagree on positions. They put user "
                    f"{labels[worst]} at places {apart_m[worst]:.3g} m apart at {times_s[worst]:g} s, and "
                    f"{SAME_PLACE_M:g} m is allowed. The files must trace the same walks in the same coordinates"
                )


def _spread(samples: Samples, places: Array, shared: dict[str, Array | list[UserId]]) -> Samples:
    """A file's paths, with its samples at these places of the shared list."""
    place_of_path = np.repeat(places, np.diff(samples.path_starts))
    order = np.argsort(place_of_path, kind="stable")
    path_starts = np.searchsorted(place_of_path[order], np.arange(len(shared["times_s"]) + 1))
    return replace(samples, path_starts=path_starts, values=samples.values[order], **shared)  # type: ignore[arg-type]
