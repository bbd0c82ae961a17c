"""Pre-beamformers for covariances of high and unequal rank, against one generalised eigenproblem for each group."""

import numpy as np
import pytest
from scipy.linalg import eigh

from mmcell.jsdm import slnr_prebeamformers


@pytest.mark.parametrize(("antennas", "dims"), [(48, [1, 1, 1]), (48, [5, 2, 1]), (96, [3, 1, 2])])
def test_groups_of_many_modes_get_their_generalised_eigenvectors(antennas, dims):
    rng = np.random.default_rng(1)
    factors = [rng.normal(size=(antennas, rank)) + 1j * rng.normal(size=(antennas, rank)) for rank in (45, 3, 20)]
    covariances = [factor @ factor.conj().T for factor in factors]
    for own, beams in zip(covariances, slnr_prebeamformers(covariances, dims, 2.0), strict=True):
        best = eigh(own, sum(covariances) - own + 2.0 * np.eye(antennas))[1][:, ::-1][:, : beams.shape[1]]
        assert np.abs(np.sum(best.conj() * beams, axis=0)) == pytest.approx(np.linalg.norm(best, axis=0))
