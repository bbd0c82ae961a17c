"""Polarisations, receive ports and layers: the axes that the paper's radio has only one of.

A device with several ports hears a matrix `H`, which has a row for each of them. It combines these into one row for
each layer. A row has the axes `[polarisation, antenna]`, and is in all else like the channel of a user with one
antenna.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from mmcell.jsdm.factors import adjoint, energy, inner, unit
from mmcell.units import Array

RANK_MARGIN = 1.05
"""A further layer must promise this factor in rate, since it takes pilots and feedback of its own."""


class Ports(NamedTuple):
    polarizations: int = 1
    """At the base station."""
    receive: int = 1
    """At a device, in all its polarisations."""
    layers: int = 1
    """The highest rank of a device."""


def flat(rows: Array) -> Array:
    """From `[..., polarisation, antenna]` to `[..., port]`, with all ports of the first polarisation first."""
    return rows.reshape(*rows.shape[:-2], rows.shape[-2] * rows.shape[-1])


def strongest_polarization(beams: Array) -> Array:
    """From `[beam, polarisation, antenna]` to `[beam, antenna]`, which shows where each beam points."""
    return beams[:, 0] if beams.shape[1] == 1 else beams[np.arange(len(beams)), energy(beams).argmax(axis=1)]


def times(rows: Array, matrix: Array) -> Array:
    """`rows @ matrix` for rows with any number of axes, as one product."""
    return rows.reshape(-1, len(matrix)).dot(matrix).reshape(*rows.shape[:-1], matrix.shape[1])


def on_beams(rows: Array, beams: Array | None) -> Array:
    """`B^H h` for each `[..., antenna]`, with the beams as `[beam, antenna]`. Without beams, the rows as they are."""
    return rows if beams is None else times(rows, adjoint(beams))


def row_gram(rows: Array) -> Array:
    """`H H^H` for `[..., row, polarisation, antenna]`."""
    return inner(flat(rows), flat(rows)).conj().astype(complex)


def combiners(gram: Array) -> tuple[Array, Array]:
    """The eigenvalues of `H H^H`, falling, and the unitary `[..., layer, row]` that makes the rows orthogonal."""
    powers, vectors = np.linalg.eigh(gram)
    return np.maximum(powers[..., ::-1], 0.0), adjoint(vectors[..., ::-1])


def combined(combiner: Array, rows: Array) -> Array:
    """`[..., layer, row]` times `[..., row, polarisation, antenna]`."""
    layers = combiner.astype(rows.dtype) @ flat(rows)
    return layers.reshape(*layers.shape[:-1], *rows.shape[-2:])


def eigenlayers(rows: Array, most: int | None = None) -> Array:
    """The `most` strongest eigenvectors of `H^H H`, each with the root of its eigenvalue as its length."""
    return rows if rows.shape[-3] == 1 else combined(combiners(row_gram(rows))[1][..., :most, :], rows)


def rates_by_rank(powers: Array) -> Array:
    """From falling eigenvalues `[..., band, layer]` to the bit/s/Hz `[..., rank - 1]` of a user who is served alone.

    Each is lowered by the `RANK_MARGIN`, so a device takes the rank of the highest.
    """
    ranks = 1 + np.arange(powers.shape[-1])
    of_layers = np.log2(1 + powers[..., None, :] / ranks[:, None]) * np.tri(len(ranks))
    return of_layers.sum(axis=-1).mean(axis=-2) / RANK_MARGIN**ranks


def in_use(ranks: Array) -> Array:
    """`[..., user, layer]`: which layers the users have. Arrays are padded to the highest rank."""
    return np.arange(ranks.max(initial=1)) < ranks[..., None]


def sent_layers(padded: Array, ranks: Array) -> Array:
    """From `[subband, user, layer, ...]` to the layers that are in use, `[subband, layer, ...]`."""
    beams, used = padded.reshape(len(padded), -1, *padded.shape[3:]), in_use(ranks).ravel()
    return beams if used.all() else beams[:, used]


def blind_polarizations(ranks: Array, polarizations: int) -> Array:
    """`[..., user, layer, polarisation]`: the weights of a station that knows nothing of a user's polarisation.

    Two layers get a polarisation each. A single one is sent circularly, so that no roll of the device can hide it.
    """
    return _blind_by_rank(int(ranks.max(initial=1)), polarizations)[ranks]


@cache
def _blind_by_rank(most: int, polarizations: int) -> Array:
    weights = np.tile(np.eye(polarizations, dtype=np.complex64)[np.arange(most) % polarizations], (most + 1, 1, 1))
    weights[1] = np.array([1, 1j])[:polarizations] / polarizations**0.5
    return weights


def blind_beams(beams: Array, ranks: Array, polarizations: int) -> Array:
    """The layers of users who each have one of `[1, user, antenna]`, as `[1, layer, polarisation, antenna]`.

    They are read-only, so their products may be kept.
    """
    layers = sent_layers(blind_polarizations(ranks, polarizations)[..., None] * beams[:, :, None, None], ranks)
    layers.flags.writeable = False
    return layers


def orthonormal_layers(beams: Array) -> Array:
    """`[..., layer, polarisation, antenna]` at unit norm, each without its part along the layers before it.

    Beams that rest on an old report drift towards the same strong mode, where the device could not tell them apart.
    Their span stays as it is, and so do its nulls.
    """
    rows = unit(flat(beams))
    for layer in range(1, rows.shape[-2]):
        own = rows[..., layer, :]
        for earlier in np.moveaxis(rows[..., :layer, :], -2, 0):
            own -= np.vecdot(earlier, own)[..., None] * earlier
        rows[..., layer, :] = unit(own)
    return rows.reshape(beams.shape)
