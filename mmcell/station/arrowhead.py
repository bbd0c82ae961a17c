"""The strongest eigenvector of a matrix that is diagonal but for its first row and column."""

import math

import numpy as np

from mmcell.storage.compiled import compiled
from mmcell.units import Array

MOST_STEPS = 40


def dominant_of_arrowhead(corner: Array, edge: Array, diagonal: Array) -> tuple[Array, Array]:
    """For each `[[corner, edge^H], [edge, diag(diagonal)]]`: the eigenvector's first entry, and the rest.

    `corner` is `[..., subband]`, `edge` is `[..., subband, mode]`, and `diagonal` is `[..., mode]` and ascends.
    """
    rest = np.array(edge, complex, order="C")
    first = np.array(corner, float, order="C")
    diagonal = np.ascontiguousarray(diagonal, float).reshape(-1, edge.shape[-1])
    _solve(first.reshape(len(diagonal), -1), rest.reshape(len(diagonal), *edge.shape[-2:]), diagonal)
    return first, rest


@compiled
def _solve(corners: Array, edges: Array, diagonals: Array) -> None:
    """In place. The eigenvalue is `μ` above the diagonal's last entry: `μ = corner - last + Σ |edge|² / (μ + gap)`.

    Each step matches that sum and its slope with `a + b / μ`, and so falls towards the root from above.
    """
    users, subbands, modes = edges.shape
    for user in range(users):
        last = diagonals[user, modes - 1]
        for subband in range(subbands):
            corner, edge = corners[user, subband], edges[user, subband]
            least = 1e-9 * (corner + last) + 1e-60  # keeps `μ` above 0 when the last mode stands alone
            if edge[modes - 1].real ** 2 + edge[modes - 1].imag ** 2 < least**2:
                edge[modes - 1] = least
            lead = 1e30 * least  # far above the root
            for _ in range(MOST_STEPS):
                linear, constant = corner - last, 0.0
                for mode in range(modes):
                    gap = last - diagonals[user, mode]
                    slope = (edge[mode].real ** 2 + edge[mode].imag ** 2) / (lead + gap) ** 2
                    linear += slope * gap
                    constant += slope * lead**2
                larger = abs(linear) / 2 + math.sqrt(linear**2 / 4 + constant)  # of `μ² = linear μ + constant`
                before, lead = lead, larger if linear >= 0 else constant / larger
                if lead > 0.9999 * before:
                    break
            power = 1.0
            for mode in range(modes):
                edge[mode] *= 1 / (lead + (last - diagonals[user, mode]))
                power += edge[mode].real ** 2 + edge[mode].imag ** 2
            corners[user, subband] = first = 1 / math.sqrt(power)
            for mode in range(modes):
                edge[mode] *= first
