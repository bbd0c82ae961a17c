"""Zero forcing in each group with the paper's power scaling, and its two ways to serve groups that share a scatterer.

Channel knowledge is perfect and free, and the noise has unit power.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mmcell.errors import InputError
from mmcell.jsdm import checks
from mmcell.jsdm.diagonalization import block_diagonalize
from mmcell.units import Array


def zero_forcing(channels: ArrayLike, *, regularization: float = 0.0) -> Array:
    """`P = ζ H (H^H H + α I)^-1`, with `ζ` such that `‖P‖² = K`, the number of users.

    `channels`, which for a group is `B_g^H H_g`, and the result are [beam, user]. `regularization` is `α`; under unit
    noise, `K` over the group's transmit power is the usual choice.
    """
    matrix = checks.numbers("channels", channels, "beam, user", complex)
    regularization = checks.number("regularization", regularization)
    if not matrix.any():
        raise InputError("channels is empty or all zero; at least one user must have a channel")
    return invert(matrix, regularization)


def invert(channels: Array, regularization: float = 0.0) -> Array:
    """`zero_forcing` for channels of [..., beam, user]. QR keeps the precision that `H^H H` would square away."""
    *batch, beams, users = channels.shape
    if regularization or users > beams:
        loading = np.broadcast_to(np.sqrt(regularization) * np.eye(users), (*batch, users, users))
        channels = np.concatenate([channels, loading], axis=-2)
    basis, triangle = np.linalg.qr(channels)
    pivots = np.abs(np.diagonal(triangle, axis1=-2, axis2=-1))
    if (pivots <= 1e-14 * np.linalg.norm(channels, axis=-2)).any():
        raise InputError(
            f"the channels of {users} users on {beams} beams are linearly dependent, so plain zero forcing does not "
            "exist; serve fewer users, or regularise"
        )
    precoder = basis[..., :beams, :] @ _adjoint(np.linalg.inv(triangle))
    return precoder * (np.sqrt(users) / np.linalg.norm(precoder, axis=(-2, -1), keepdims=True))


def two_stage(prebeamformers: Sequence[Array], channels: Sequence[Array]) -> Array:
    """`V = [B_1 P_1, ..., B_G P_G]`, as [draw, antenna, user], for orthonormal `B_g` and each group's channels."""
    blocks = [beams @ invert(_adjoint(beams) @ group) for beams, group in zip(prebeamformers, channels, strict=True)]
    return np.concatenate(blocks, axis=-1)


def rates(channels: Array, precoder: Array, snr: Array) -> Array:
    """`log2(1 + SINR)` of `y = H^H V d + z`, as [snr, draw, user], when the streams share the power `snr` equally.

    `channels` and `precoder` are [draw, antenna, user]; a precoder that is the same in every draw may omit that axis.
    """
    gains = np.abs(_adjoint(channels) @ precoder) ** 2
    users = gains.shape[-1]
    signal = np.diagonal(gains, axis1=-2, axis2=-1)
    interference = gains.sum(axis=-1, where=~np.eye(users, dtype=bool))
    power = snr[:, None, None] / users
    return np.log1p(power * signal / (1 + power * interference)) / np.log(2)


def multiplexing(
    covariances: Sequence[ArrayLike],
    channels: Sequence[ArrayLike],
    snr: ArrayLike,
    *,
    ranks: Sequence[int],
    dims: Sequence[int],
) -> Array:
    """`r = log2(1 + SINR)` when all groups are served at once, behind `block_diagonalize(covariances, ranks, dims)`.

    `channels` holds [draw, antenna, user] for each group, and `snr` lists linear total transmit powers. The result is
    in bit/s/Hz, as [snr, draw, user] with the groups' users in order. It counts the interference between groups.
    """
    beams = block_diagonalize(covariances, ranks, dims)
    groups = _group_channels(channels, beams)
    return rates(np.concatenate(groups, axis=-1), two_stage(beams, groups), checks.powers("snr", snr, "snr"))


def orthogonalization(
    covariances: Sequence[ArrayLike], channels: Sequence[ArrayLike], snr: ArrayLike, *, dims: Sequence[int]
) -> Array:
    """`r = log2(1 + SINR) / G` when the `G` groups take turns, each with all the power and its strongest modes.

    Group `g` uses `dims[g]` modes. The other arguments and the result are those of `multiplexing`.
    """
    covariances = checks.per_group("covariances", covariances)
    beams = block_diagonalize(covariances, [0] * len(covariances), dims)
    powers = checks.powers("snr", snr, "snr")
    turns = [
        rates(h, two_stage([b], [h]), powers) for b, h in zip(beams, _group_channels(channels, beams), strict=True)
    ]
    return np.concatenate(turns, axis=-1) / len(turns)


def _group_channels(channels: Sequence[ArrayLike], beams: Sequence[Array]) -> list[Array]:
    groups = [
        checks.numbers(f"channels[{g}]", group, "draw, antenna, user", complex)
        for g, group in enumerate(checks.per_group("channels", channels, len(beams)))
    ]
    if not groups:
        raise InputError("covariances is empty; it must hold one matrix for each group")
    for g, (group, beam) in enumerate(zip(groups, beams, strict=True)):
        if group.shape[:2] != (len(groups[0]), len(beam)) or not 1 <= group.shape[2] <= beam.shape[1]:
            raise InputError(
                f"channels[{g}] has shape {group.shape}; it must have {len(groups[0])} draws, {len(beam)} antennas "
                f"and from 1 to dims[{g}] = {beam.shape[1]} users"
            )
    return groups


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)
