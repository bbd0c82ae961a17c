"""Downlink training in which the groups share pilot symbols, as block diagonalization lets them."""

from collections.abc import Sequence

import numpy as np

from mmcell.jsdm.precoding import invert
from mmcell.units import Array


def shared_pilots(prebeamformers: Sequence[Array]) -> Array:
    """`X = Σ_g [B_g 0]`, as [antenna, symbol]: symbol `i` goes out on beam `i` of every group at once.

    So training takes `max b_g` symbols, where separate pilots take `Σ b_g`.
    """
    symbols = max(beams.shape[1] for beams in prebeamformers)
    pilots = np.zeros((len(prebeamformers[0]), symbols), complex)
    for beams in prebeamformers:
        pilots[:, : beams.shape[1]] += beams
    return pilots


def precoder_from_pilots(pilots: Array, prebeamformers: Sequence[Array], channels: Sequence[Array]) -> Array:
    """`V = [B_1 P_1, ..., B_G P_G]`, where `P_g` zero-forces the first `b_g` rows of `X^H H_g`.

    Those rows are what group `g` hears of the pilots: its effective channel `B_g^H H_g`, plus whatever leaks from the
    other groups' beams. As in the paper, training has no noise. Channels and the result are [draw, antenna, user].
    """
    blocks = []
    for beams, group in zip(prebeamformers, channels, strict=True):
        heard = pilots[:, : beams.shape[1]].conj().T @ group
        blocks.append(beams @ invert(heard))
    return np.concatenate(blocks, axis=-1)
