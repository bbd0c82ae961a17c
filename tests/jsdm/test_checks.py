"""Bad arguments are refused by name."""

import re

import numpy as np
import pytest

from mmcell import InputError, jsdm

EYE, RNG = np.eye(4), np.random.default_rng(1)
H = np.ones((1, 4, 1))

REFUSALS = {
    "clusters_deg has shape (2,)": lambda: jsdm.cluster_covariance((30, 10), 8),
    "clusters_deg has shape (1, 3)": lambda: jsdm.cluster_covariance([(30, 10, 1)], 8),
    "a half-width in clusters_deg is -1.0": lambda: jsdm.cluster_covariance([(30, -1)], 8),
    "clusters_deg holds NaN": lambda: jsdm.cluster_covariance([(np.nan, 1)], 8),
    "antennas is 0": lambda: jsdm.cluster_covariance([(30, 10)], 0),
    "antennas is 8.5": lambda: jsdm.cluster_covariance([(30, 10)], 8.5),
    "spacing is 0;": lambda: jsdm.path_covariance([0], [1], 8, spacing=0),
    "powers holds -90; entries must be linear": lambda: jsdm.path_covariance([0], [-90], 8),
    "powers has 1 entries": lambda: jsdm.path_spectrum([0, 1], [1], 8),
    "floor_db is -20": lambda: jsdm.path_spectrum([0], [1], 8, floor_db=-20),
    "path_spectrum takes paths": lambda: jsdm.cluster_spectrum([(0, 0)]),
    "spacing is 0.7": lambda: jsdm.cluster_spectrum([(0, 5)], spacing=0.7),
    "intervals is [[0.2, 0.1]]": lambda: jsdm.flat_spectrum([(0.2, 0.1)]),
    "rng is 1": lambda: jsdm.draw_channels(EYE, 1, 1, 1),
    "users is 0": lambda: jsdm.draw_channels(EYE, 0, 1, RNG),
    "must be one of greedy1, greedy2, exact1, exact2, all": lambda: jsdm.select(EYE, "greedy"),
    "spectra has shape (4,)": lambda: jsdm.select(EYE[0], "greedy1"),
    "spectra has rows of unequal length": lambda: jsdm.select([[1, 0], [1]], "greedy1"),
    "spectra holds complex128": lambda: jsdm.select(EYE * 1j, "greedy1"),
    "spectra holds -1": lambda: jsdm.conflict_graph(-EYE),
    "epsilon is -0.1": lambda: jsdm.select(EYE, "greedy2", epsilon=-0.1),
    "epsilon is 3": lambda: jsdm.select(EYE, "greedy2", epsilon=3),
    "weights has 2 entries": lambda: jsdm.select(EYE, "greedy1", weights=[1, 1]),
    "weights holds NaN or infinity": lambda: jsdm.select(EYE, "greedy1", weights=[1, 1, 1, np.inf]),
    "time_limit_s is 0": lambda: jsdm.select(EYE, "exact1", time_limit_s=0),
    "covariances[0] has shape (2, 4)": lambda: jsdm.block_diagonalize([EYE[:2]], [1], [1]),
    "must be Hermitian": lambda: jsdm.block_diagonalize([np.triu(EYE + 1)], [1], [1]),
    "must be positive semidefinite": lambda: jsdm.block_diagonalize([-EYE], [1], [1]),
    "covariances have the sizes [3, 4]": lambda: jsdm.block_diagonalize([EYE, np.eye(3)], [1, 1], [1, 1]),
    "ranks is 1; it must be a list": lambda: jsdm.block_diagonalize([EYE], 1, [1]),
    "dims has 1 entries": lambda: jsdm.block_diagonalize([EYE, EYE], [1, 1], [1]),
    "dims[0] is 5": lambda: jsdm.block_diagonalize([EYE], [1], [5]),
    "noise is 0": lambda: jsdm.slnr_prebeamformers([EYE], [1], 0),
    "covariances[1] is zero": lambda: jsdm.slnr_prebeamformers([EYE, 0 * EYE], [1, 1], 1),
    "covariances[0] has only 1 modes": lambda: jsdm.slnr_prebeamformers([np.ones((4, 4))], [2], 1),
    "similarity is 2": lambda: jsdm.group_users([EYE], 2),
    "channels is empty or all zero": lambda: jsdm.zero_forcing(0 * EYE),
    "2 users on 4 beams are linearly dependent": lambda: jsdm.zero_forcing(np.ones((4, 2))),
    "4 users on 2 beams are linearly dependent": lambda: jsdm.zero_forcing(EYE[:2] + 1),
    "from 1 to dims[0] = 1 users": lambda: jsdm.multiplexing([EYE], [np.ones((1, 4, 2))], [1], ranks=[1], dims=[1]),
    "snr holds -10": lambda: jsdm.orthogonalization([EYE], [H], [-10], dims=[1]),
    "covariances is empty": lambda: jsdm.orthogonalization([], [], [1], dims=[]),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_refused(message):
    with pytest.raises(InputError, match=re.escape(message)):
        REFUSALS[message]()
