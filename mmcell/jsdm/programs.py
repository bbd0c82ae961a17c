"""The two selection problems as mixed-integer linear programs.

Bins with the same occupants merge into one cell. The binary `x_k` serves user `k`, and the claim `y_kc`, from 0 to 1,
gives it cell `c` alone: `y_kc ≤ x_k`, and `x_l + Σ_{k ≠ l} y_kc ≤ 1` for each occupant `l` of the cell.
"""

from time import monotonic

import numpy as np

from mmcell.units import Array

TIER = 1e-6
"""One solve settles the users who are worth at least this share of the most valuable one."""


def most_power(values: Array, occupied: Array, time_limit_s: float) -> tuple[Array, bool]:
    """`max Σ v_kc y_kc` for the `values` of [user, bin]: `x` as booleans, and whether it is proven optimal."""
    program = _Program(occupied)
    gains = np.concatenate([np.zeros(len(values)), program.per_claim(values)])
    return program.maximise(gains, values.sum(axis=1), time_limit_s)


def most_users(
    occupied: Array, widths: Array, weights: Array, epsilon: float, time_limit_s: float
) -> tuple[Array, bool]:
    """`max Σ w_k x_k` with `x_k ≤ Σ_c min(1, |c| / ε) y_kc`: `x` as booleans, and whether it is proven optimal."""
    program = _Program(occupied)
    width = program.per_claim(occupied * widths)
    users = np.arange(len(occupied))
    program.constrain(0.0, (users, users, 1.0), (program.owner, program.claims, -width / np.maximum(width, epsilon)))
    return program.maximise(np.concatenate([weights, np.zeros(len(width))]), weights, time_limit_s)


class _Program:
    """The variables `[x, y]`, and the constraints on them."""

    def __init__(self, occupied: Array) -> None:
        cells, cell_of_bin = np.unique(occupied.T, axis=0, return_inverse=True)
        self._membership = cell_of_bin.reshape(-1, 1) == np.arange(len(cells))
        self.cell, self.owner = np.nonzero(cells)
        rows = np.arange(len(self.owner))
        self.claims = len(occupied) + rows
        self._size = len(occupied) + len(rows)
        self._constraints: list[object] = []
        claim, rival = np.nonzero((self.cell[:, None] == self.cell) & (rows[:, None] != rows))
        self.constrain(0.0, (rows, self.claims, 1.0), (rows, self.owner, -1.0))
        self.constrain(1.0, (rows, self.owner, 1.0), (claim, self.claims[rival], 1.0))

    def per_claim(self, per_bin: Array) -> Array:
        """Sum a quantity of [user, bin] over the bins of each claim."""
        return (per_bin @ self._membership)[self.owner, self.cell]

    def constrain(self, most: float, *terms: tuple[Array, Array, Array | float]) -> None:
        """Add the rows `A [x, y] ≤ most`, where each term gives entries of `A` as rows, columns and values."""
        from scipy.optimize import LinearConstraint
        from scipy.sparse import csr_array

        rows, columns, values = map(np.concatenate, zip(*(np.broadcast_arrays(*term) for term in terms), strict=True))
        where = rows.astype(np.int32), columns.astype(np.int32)
        self._constraints.append(LinearConstraint(csr_array((values, where), (rows.max() + 1, self._size)), ub=most))

    def maximise(self, gains: Array, worth: Array, time_limit_s: float) -> tuple[Array, bool]:
        """Maximise `gains · [x, y]`, where `worth` bounds what each user can add.

        The solver's tolerances are absolute, so it cannot see users who are worth many orders of magnitude less than
        the rest. They are solved again at their own scale, with the others fixed. A gain that exceeds their whole
        worth is capped there, since giving it up pays at neither size.
        """
        from scipy.optimize import Bounds, milp

        deadline = monotonic() + time_limit_s
        users = len(worth)
        chosen, undecided = np.zeros(users, bool), worth > 0
        lower, upper = np.zeros(self._size), np.ones(self._size)
        while undecided.any():
            lower[:users], upper[:users] = chosen & ~undecided, chosen | undecided
            top = worth[undecided].max()
            result = milp(
                -np.minimum(gains, 2 * worth[undecided].sum()) / top / TIER,
                integrality=np.arange(self._size) < users,
                bounds=Bounds(lower, upper),
                constraints=self._constraints,
                options={"mip_rel_gap": 0.0, "time_limit": max(deadline - monotonic(), 0.0)},
            )
            if result.x is not None:
                chosen = result.x[:users] > 0.5
            if not result.success:
                return chosen, False
            undecided &= worth < TIER * top
        return chosen, True
