"""The paper's two user selection problems, on the conflict graph of the users' angular spectra.

For a served set `S`, `J_k = W_k \\ ∪_{l ∈ S, l ≠ k} W_l` is the part of user `k`'s support that is its alone.

- Problem 1 maximises `Q_1 = Σ_{k ∈ S} w_k f_k(J_k)`, the weighted power in those parts.
- Problem 2 maximises `Σ_{k ∈ S} w_k`, such that every `J_k` is not empty and `|J_k| ≥ ε`.
"""

import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from math import ceil
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mmcell.errors import InputError, ModelWarning
from mmcell.jsdm import checks, programs
from mmcell.jsdm.spectra import Spectrum, cut
from mmcell.units import Array

if TYPE_CHECKING:
    import networkx as nx

ALGORITHMS = ("greedy1", "greedy2", "exact1", "exact2", "all")
TIME_LIMIT_S = 10.0
TIE = 1e-9
"""Values that differ by less than this share of themselves are equal."""


class Occupancy:
    """Who occupies which part of the angular axis. Build it once, and select from it many times.

    `spectra` is the power of [user, bin]. `widths` is [bin], in angular frequency; by default each is `1 / bins`.
    Arguments are trusted: `select` is the checked form.
    """

    def __init__(self, spectra: Array, widths: Array | None = None) -> None:
        self.spectra = spectra
        self.widths = widths
        self.occupied = spectra > 0

    @classmethod
    def of(cls, spectra: ArrayLike | Sequence[Spectrum]) -> "Occupancy":
        """The occupancy of a caller's spectra, which are checked: [user, bin] powers, or a `Spectrum` for each user."""
        if isinstance(spectra, Sequence):
            if not spectra:
                return cls(np.zeros((0, 1)))
            intervals = [spectrum for spectrum in spectra if isinstance(spectrum, Spectrum)]
            if len(intervals) == len(spectra):
                return cls(*cut(intervals))
        return cls(checks.powers("spectra", spectra, "user, bin"))

    @cached_property
    def conflicts(self) -> Array:
        """`W_k ∩ W_l ≠ ∅`, as [user, user], with a false diagonal."""
        occupied = self.occupied.astype(np.float32)
        conflicts = occupied @ occupied.T > 0
        np.fill_diagonal(conflicts, False)
        return conflicts

    @cached_property
    def bin_widths(self) -> Array:
        """The width of each bin."""
        bins = self.spectra.shape[1]
        return np.ones(bins) / bins if self.widths is None else self.widths

    @cached_property
    def _masks(self) -> list[int]:
        """Each user's support, with bit `i` for bin `i`."""
        return [int.from_bytes(row, "little") for row in np.packbits(self.occupied, axis=1, bitorder="little")]

    @cached_property
    def _neighbours(self) -> list[list[int]]:
        """Each user's `N_k`: those with whom it conflicts."""
        return [row.nonzero()[0].tolist() for row in self.conflicts]

    @cached_property
    def _visible(self) -> list[int]:
        """The users who occupy anything."""
        return np.flatnonzero(self.occupied.any(axis=1)).tolist()

    @cached_property
    def _by_degree(self) -> list[int]:
        """The same users, from the lowest `|N_k|` up."""
        return sorted(self._visible, key=lambda user: len(self._neighbours[user]))

    def exclusive_power(self, users: Sequence[int]) -> Array:
        """`f_k(J_k)` for each of the users, when they are served together."""
        served = list(users)
        return self.spectra[served] @ (self.occupied[served].sum(axis=0) == 1)

    def select(
        self,
        algorithm: str,
        *,
        epsilon: float = 0.0,
        weights: Array | None = None,
        candidates: Iterable[int] | None = None,
        time_limit_s: float = TIME_LIMIT_S,
    ) -> list[int]:
        """The sorted users to serve, out of `candidates`. `weights` has an entry for every user, candidate or not."""
        if algorithm not in ALGORITHMS:
            raise InputError(f"algorithm is {algorithm!r}; it must be one of {', '.join(ALGORITHMS)}")
        users = self._by_degree if algorithm.endswith("2") else self._visible
        if candidates is not None:
            allowed = set(candidates)
            users = [user for user in users if user in allowed]
        if algorithm == "all" or not users:
            return list(users)
        weights = np.ones(len(self.spectra)) if weights is None else np.asarray(weights, float)
        if algorithm.endswith("1"):
            values = self.spectra[users] * weights[users, None]
            picked = _greedy_power(values, self.occupied[users])
            if algorithm == "exact1":
                picked = _exact_power(values, self.occupied[users], picked, time_limit_s)
            return sorted(users[row] for row in picked)
        users = sorted(users, key=weights.tolist().__getitem__, reverse=True)  # stable, so degree breaks ties
        served = self._admit(users, epsilon)
        if algorithm == "exact2":
            served = self._exact_count(users, weights, epsilon, served, time_limit_s)
        return sorted(served)

    def _wide_enough(self, epsilon: float) -> Callable[[int], bool]:
        """The test of a bit mask for `J ≠ ∅` and `|J| ≥ ε`."""
        least = epsilon * (1 - TIE)
        if self.widths is None:
            bins = ceil(least * self.spectra.shape[1])
            return bool if bins <= 1 else lambda mask: mask.bit_count() >= bins
        widths = self.widths.tolist()

        def wide_enough(mask: int) -> bool:
            total = 0.0
            while mask:
                top = mask.bit_length() - 1
                total += widths[top]
                if total >= least:
                    return True
                mask ^= 1 << top
            return False

        return wide_enough

    def _admit(self, order: Iterable[int], epsilon: float) -> list[int]:
        """Greedy algorithm 2. Every `J_k` only shrinks, so a user who is refused once is refused for good."""
        wide_enough, masks, neighbours = self._wide_enough(epsilon), self._masks, self._neighbours
        owned: dict[int, int] = {}
        taken = 0
        for user in order:
            own, rest = masks[user] & ~taken, ~masks[user]
            if not wide_enough(own):
                continue
            for other in neighbours[user]:
                if other in owned and not wide_enough(owned[other] & rest):
                    break
            else:
                for other in neighbours[user]:
                    if other in owned:
                        owned[other] &= rest
                owned[user], taken = own, taken | own
        return list(owned)

    def _exact_count(
        self, order: list[int], weights: Array, epsilon: float, greedy: list[int], time_limit_s: float
    ) -> list[int]:
        """Problem 2's optimum. `_admit` checks the solver's set without its tolerances, and adds whoever still fits."""
        order = [user for user in order if self._admit([user], epsilon)]
        if len(order) == len(greedy):
            return greedy
        chosen, proven = programs.most_users(
            self.occupied[order], self.bin_widths, weights[order], epsilon * (1 - TIE), time_limit_s
        )
        found = self._admit([order[row] for row in np.argsort(~chosen, kind="stable")], epsilon)
        _warn_unless(proven, "exact2", time_limit_s)
        gained, lost = (weights[list(set(a) - set(b))].sum() for a, b in ((found, greedy), (greedy, found)))
        return found if gained > lost * (1 + TIE) else greedy


def _greedy_power(values: Array, occupied: Array, start: Iterable[int] = ()) -> list[int]:
    """Greedy algorithm 1 on the weighted powers of [user, bin], continuing from the users in `start`.

    A newcomer gains its own value in the free bins, and costs the value that a sole occupant holds in each other one.
    """
    used = occupied.any(axis=0)
    values, occupied = values[:, used], occupied[:, used]
    balance = np.concatenate([values, occupied * -(1 + TIE)], axis=1)
    state = np.zeros(balance.shape[1])
    free, held = state.reshape(2, -1)
    free[:] = 1.0
    picked: list[int] = []

    def add(row: int) -> None:
        np.multiply(values[row], free, out=held, where=occupied[row])
        free[occupied[row]] = 0.0
        picked.append(row)

    for row in start:
        add(row)
    while (best := (gains := balance @ state).max()) > 0:
        add(int((gains >= best * (1 - TIE)).argmax()))
    return picked


def _exact_power(values: Array, occupied: Array, greedy: list[int], time_limit_s: float) -> list[int]:
    """Problem 1's optimum, without the users who would hold nothing in it."""

    def held(rows: list[int]) -> Array:
        """The value that each user holds alone, as [user, bin]."""
        alone = np.zeros_like(values)
        alone[rows] = values[rows] * (occupied[rows].sum(axis=0) == 1)
        return alone

    chosen, proven = programs.most_power(values, occupied, time_limit_s)
    _warn_unless(proven, "exact1", time_limit_s)
    found = np.flatnonzero(chosen).tolist()
    for row in found[::-1]:
        if not held(found)[row].any():
            found.remove(row)
    found = _greedy_power(values, occupied, found)
    change = held(found) - held(greedy)  # what both sets share cancels exactly, however large it is
    return found if change.sum() > TIE * np.abs(change).sum() else greedy


def _warn_unless(proven: bool, algorithm: str, time_limit_s: float) -> None:
    if not proven:
        warnings.warn(
            f"{algorithm} stopped at its time limit of {time_limit_s:g} s: the selection is the best found, and at "
            "least as good as the greedy one, but it is not proven optimal",
            ModelWarning,
            stacklevel=5,
        )


def select(
    spectra: ArrayLike | Sequence[Spectrum],
    algorithm: str,
    *,
    epsilon: float = 0.0,
    weights: ArrayLike | None = None,
    time_limit_s: float = TIME_LIMIT_S,
) -> list[int]:
    """Problem 1, `max Σ w_k f_k(J_k)`, or problem 2, `max Σ w_k` with `|J_k| ≥ ε`: the sorted users to serve.

    `J_k` is the part of user `k`'s spectrum that no other served user occupies. `spectra` is the linear power of
    [user, bin], with bins `1 / bins` wide, or one `Spectrum` for each user. A user with no power is never picked.

    - `greedy1` adds the user who raises the objective most, until none does.
    - `greedy2` adds whoever fits, by highest weight, then fewest conflicts, then lowest index.
    - `exact1` and `exact2` solve the integer programs. After `time_limit_s` they return the best set found, which is
      no worse than the greedy one, with a `ModelWarning`.
    - `all` picks everybody.

    `epsilon`, in angular frequency, concerns problem 2 only. `weights` is [user]; without it, these are the paper's.
    """
    occupancy = Occupancy.of(spectra)
    return occupancy.select(
        algorithm,
        epsilon=checks.number("epsilon", epsilon, most=1.0),
        weights=None if weights is None else checks.powers("weights", weights, "user", len(occupancy.spectra)),
        time_limit_s=checks.number("time_limit_s", time_limit_s, positive=True),
    )


def conflict_graph(spectra: ArrayLike | Sequence[Spectrum]) -> "nx.Graph":
    """A node for each user, and an edge wherever `E_kl = W_k ∩ W_l ≠ ∅`, for `spectra` as `select` takes them.

    A node has its `power`, `f_k(W_k)`, and its `width`, `|W_k|`. An edge has its `width`, `|E_kl|`.
    """
    import networkx as nx

    occupancy = Occupancy.of(spectra)
    overlap = (occupancy.occupied * occupancy.bin_widths) @ occupancy.occupied.T
    graph = nx.Graph()
    for user, spectrum in enumerate(occupancy.spectra):
        graph.add_node(user, power=float(spectrum.sum()), width=float(overlap[user, user]))
    for user, other in np.argwhere(np.triu(occupancy.conflicts)).tolist():
        graph.add_edge(user, other, width=float(overlap[user, other]))
    return graph
