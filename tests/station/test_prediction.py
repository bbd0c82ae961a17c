"""Pilots that are aimed at paths, and the prediction from reports on them."""

import numpy as np
import pytest

from mmcell.feedback.reports import Estimate
from mmcell.radio.antennas import AntennaArray
from mmcell.radio.carrier import Radio
from mmcell.radio.roster import Roster
from mmcell.radio.signatures import PathModel
from mmcell.station.beliefs.prediction import Aim, Predictor
from mmcell.station.csi.aiming import PILOT_TONES, aimed_pilots
from mmcell.station.csi.paths import pilot_spacings_s

MODEL = PathModel(Radio(AntennaArray(1, 32), 28e9, 100e6, 4, 1.0))
GEOMETRY = np.array([[0.1, 300e-9], [0.1, 420e-9], [0.11, 303e-9]])
DOPPLER_HZ = np.array([100.0, -40.0, 10.0])


def test_a_pilot_has_all_the_power_and_excites_only_its_own_path():
    used = np.array([[True, True, True, False]])
    (sent,), scale = aimed_pilots(MODEL, np.vstack([GEOMETRY, [0, 0]])[None], used, np.zeros((1, 4)))
    assert np.allclose(np.mean(np.sum(np.abs(sent) ** 2, axis=2), axis=1), used[0], atol=1e-4)
    turns = (
        GEOMETRY[:, None, None, 0] * (np.arange(32) - 15.5) + GEOMETRY[:, None, None, 1] * 1e8 * PILOT_TONES[:, None]
    )
    heard = np.einsum("ptm,qtm->pq", sent[:3].conj(), np.exp(2j * np.pi * turns)) / len(PILOT_TONES) ** 0.5
    assert np.allclose(heard / scale[0, :3, None], np.eye(3), atol=2e-3)


def reported(gains_at, reports):
    predictor = Predictor(MODEL, roster := Roster())
    roster.follow(("a",))
    for time_s in 0.006 * np.arange(reports):
        aim = GEOMETRY, np.zeros((3, 2)), np.ones(3), np.full(3, 2.0), np.zeros(3, bool)
        ports = Aim(time_s, 0.003, np.array([1, 2, 3]), *aim)
        predictor.receive(
            [0], [(ports, Estimate(2 * gains_at(time_s)[None, None, None], np.zeros(3), None, doppler_hz=DOPPLER_HZ))]
        )
    return predictor.reported[:, :3]


def test_steady_paths_are_predicted_far_beyond_the_coherence_time():
    last = reported(lambda time_s: np.exp(-2j * np.pi * DOPPLER_HZ * time_s), 3)
    assert np.allclose(last.turned(0.1)[1][..., 0], np.exp(-2j * np.pi * DOPPLER_HZ * 0.1), atol=1e-5)
    assert last.expected(0.05)[1].sum() < 1e-6


def test_the_path_whose_reports_miss_gets_the_error_and_it_grows_with_age():
    """The second path turns 5 Hz faster than is reported, so after a time `t` it is missed by `(2π 5 t)²`."""
    last = reported(lambda time_s: np.exp(-2j * np.pi * (DOPPLER_HZ + np.array([0, 5, 0])) * time_s), 6)
    errors = np.array([last.expected(age_s)[1][0] for age_s in (0.003, 0.006, 0.012, 1.0)])
    assert 0.5 < errors[1, 1] / (2 * np.pi * 5 * 0.006) ** 2 < 2 and errors[1, [0, 2]].max() < 0.01 * errors[1, 1]
    assert np.all(np.diff(errors[:, 1]) > 0) and errors[-1, 1] == pytest.approx(1.0)
    assert last.expected(1.0)[0][0, 1] < 1e-3  # a phase that is lost adds nothing to the mean


@pytest.mark.parametrize("frame_s", [0.000125, 0.001, 0.02])
def test_pilots_never_alias_a_doppler_shift(frame_s):
    doppler_hz = np.append(0.0, np.geomspace(1, 1e4, 50))
    spacings_s = pilot_spacings_s(doppler_hz, frame_s)
    assert np.all(doppler_hz * spacings_s < 0.5) and np.all(spacings_s[doppler_hz * frame_s < 0.4] >= frame_s)
