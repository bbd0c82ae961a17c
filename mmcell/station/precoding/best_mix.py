"""A user's best mix of its estimate and its error modes.

Once the modes are made independent, that is the strongest eigenvector of an arrowhead: a matrix that is diagonal but
for its first row and column. Both polarisations have the same modes, so only the length of the estimate's part on each
mode counts. The mix then has that part's polarisation or, where the estimate has none, a given `blind` one.
"""

import math

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.vectors import squared
from mmcell.units import Array

MOST_STEPS = 40


def dominant_of_arrowhead(corner: Array, edge: Array, diagonal: Array, blind: Array) -> tuple[Array, Array]:
    """For each `[[corner, edge^H], [edge, diag(diagonal)]]`: the eigenvector's first entry, and the rest.

    `corner` is `[..., subband, layer]`, and `edge` has the further axes `[polarisation, mode]`. `diagonal` is
    `[..., mode]` and falls, and `blind` is `[..., layer, polarisation]`.
    """
    rest = np.array(edge, complex, order="C")
    first = np.array(corner, float, order="C")
    diagonal = np.ascontiguousarray(diagonal, float).reshape(-1, edge.shape[-1])
    blind = np.ascontiguousarray(blind).reshape(-1, *blind.shape[-2:])
    _solve_each(first.reshape(-1, *first.shape[-2:]), rest.reshape(-1, *edge.shape[-4:]), diagonal, blind)
    return first, rest


@compiled
def own_mixes(weights: Array, slnrs: Array, turns: Array, blocks: Array, blind: Array) -> Array:
    """The same for estimates that are `weights[layer, mode, polarisation, subband]` on the modes, as such weights `c`.

    Then `Q^-1 E c` is a layer's best beam against the other users' errors alone. `blocks` has the start and the end of
    each user's modes, and `turns[user, slot, mode]` make those independent, with falling `slnrs[user, mode]`.
    """
    own = np.empty_like(weights)
    layers, _, polarizations, subbands = weights.shape
    for user in range(len(blocks)):
        start, count = blocks[user, 0], blocks[user, 1] - blocks[user, 0]
        edge, slnr, turn = np.empty((polarizations, count), np.complex128), slnrs[user, :count], turns[user]
        lengths = np.empty(count)
        for layer in range(layers if count else 0):
            for subband in range(subbands):
                corner = 0.0
                for p in range(polarizations):
                    for mode in range(count):
                        turned = 0j
                        for slot in range(count):
                            turned += turn[slot, mode].conjugate() * weights[layer, start + slot, p, subband]
                        edge[p, mode] = slnr[mode] * turned
                        corner += slnr[mode] * squared(turned)
                on_estimate = _solve(corner, edge, slnr, blind[user, layer], lengths)
                for p in range(polarizations):
                    for slot in range(count):
                        mix = on_estimate * weights[layer, start + slot, p, subband]
                        for mode in range(count):
                            mix += turn[slot, mode] * edge[p, mode]
                        own[layer, start + slot, p, subband] = mix
    return own


@compiled
def _solve_each(corners: Array, edges: Array, diagonals: Array, blind: Array) -> None:
    users, subbands, layers = corners.shape
    lengths = np.empty(diagonals.shape[1])
    for user in range(users):
        for subband in range(subbands):
            for layer in range(layers):
                at = user, subband, layer
                corners[at] = _solve(corners[at], edges[at], diagonals[user], blind[user, layer], lengths)


@compiled
def _solve(corner: float, edge: Array, diagonal: Array, blind: Array, lengths: Array) -> float:
    """Returns the eigenvector's first entry, and leaves the rest in `edge`. `lengths` is room for each `|edge|²`.

    The eigenvalue is `μ` above the diagonal's top entry: `μ = corner - top + Σ |edge|² / (μ + gap)`. Each step
    matches that sum and its slope with `a + b / μ`, and so falls towards the root from above.
    """
    top = diagonal[0]
    least = 1e-9 * (corner + top) + 1e-60  # keeps `μ` above 0 when the top mode stands alone
    polarizations, modes = edge.shape
    for mode in range(modes):
        lengths[mode] = 0.0
        for p in range(polarizations):
            lengths[mode] += squared(edge[p, mode])
    if lengths[0] < least**2:
        lengths[0] = least**2
        for p in range(polarizations):
            edge[p, 0] = least * blind[p]
    lead = 1e30 * least  # far above the root
    for _ in range(MOST_STEPS):
        linear, constant = corner - top, 0.0
        for mode in range(modes):
            gap = top - diagonal[mode]
            slope = lengths[mode] / (lead + gap) ** 2
            linear += slope * gap
            constant += slope * lead**2
        larger = abs(linear) / 2 + math.sqrt(linear**2 / 4 + constant)  # of `μ² = linear μ + constant`
        before, lead = lead, larger if linear >= 0 else constant / larger
        if lead > 0.999 * before:
            break
    power = 1.0
    for mode in range(modes):
        power += lengths[mode] / (lead + (top - diagonal[mode])) ** 2
    first = 1 / math.sqrt(power)
    for mode in range(modes):
        scale = first / (lead + (top - diagonal[mode]))
        for p in range(polarizations):
            edge[p, mode] *= scale
    return first
