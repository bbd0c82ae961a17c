"""Two polarisations, several layers and subarrays, in whole runs."""

import numpy as np
import pytest
from cells import FREE, SCHEMES, SMALL, TWO, of, run, scenario, single_paths, table, watched

import mmcell
from mmcell import InputError

LINK = {"duration_s": 0.004, "cell.antennas": 16, "cell.subbands": 2, "channel.xpr_db": np.inf} | FREE
SNR = 1e-10 / (1.380649e-23 * 290 * 1e8 * 10**0.7)
"""Of one element at 30 dBm, over a path of -100 dB."""


@pytest.mark.parametrize("seed", range(4))
def test_a_line_of_sight_carries_two_layers_at_half_the_snr_however_the_device_is_rolled(tmp_path, seed):
    keys = {"seed": seed, "cell.downtilt_deg": 10 * seed, "users.speed_mps": 0}
    result, frames = watched(LINK, TWO, single_paths(tmp_path, [25]), keys)
    for own in frames.values():
        np.testing.assert_allclose([frame.sinr for frame in own], np.full((4, 2, 2), 16 * SNR / 2), rtol=1e-3)
    np.testing.assert_allclose(of(result, "gross_mbps"), 200 * np.log2(1 + 16 * SNR / 2), rtol=1e-3)
    assert (of(result, "layers") == 2).all() and (of(result, "streams") == 1).all()


def test_a_path_that_passes_one_polarisation_gets_one_layer(tmp_path):
    others = {f"gain_{it}_db": -np.inf for it in ("hv", "vh", "hh")}
    others |= {f"phase_{it}rad": 0.0 for it in ("", "hv_", "vh_", "hh_")}
    paths = table(tmp_path, [{"user": 0, "gain_db": -100, "aod_az_deg": 10} | others])
    result, frames = watched(LINK, TWO, paths, {"users.speed_mps": 0})
    assert (of(result, "layers") == 1).all()
    np.testing.assert_allclose(frames["full-csit"][-1].sinr, 16 * SNR, rtol=1e-3)
    np.testing.assert_allclose(frames["covariance-jsdm"][-1].sinr, 16 * SNR / 2, rtol=1e-3)  # sent circularly


def test_the_rays_of_a_model_without_polarisation_have_the_stated_xpr(tmp_path):
    """Whatever the slants and the rolls, the four entries together have the power `2 (1 + 1 / XPR)`."""
    _, frames = watched(LINK, TWO, single_paths(tmp_path, [25]), {"channel.xpr_db": 6})
    np.testing.assert_allclose(
        np.sum(np.abs(frames["jsdm"][0].matrix[0, :, 0]) ** 2), 32 * SNR * (1 + 10**-0.6), rtol=1e-4
    )


@pytest.mark.parametrize("array", [{}, {"cell.ports": [2, 2]}, {"cell.ports": [2, 4], "cell.subarray_tilt_deg": 0}])
def test_the_eirp_is_what_a_user_on_the_boresight_gets(tmp_path, array):
    keys = {"cell.antennas": [8, 4], "cell.element": "3gpp-indoor", "cell.eirp_dbm": 50, "users.speed_mps": 0}
    _, frames = watched(LINK, TWO, single_paths(tmp_path, [0]), keys, array)
    for own in frames.values():
        np.testing.assert_allclose(own[-1].sinr.sum(axis=0), 100 * SNR, rtol=2e-3)


def test_a_fixed_subarray_has_its_gain_along_its_tilt_and_a_null_beside_it(tmp_path):
    null_deg = np.degrees(np.arcsin(np.sin(np.radians(12)) + 1 / (4 * 0.8)))
    rows = [
        {"user": k, "gain_db": -100, "aod_az_deg": 0, "aod_zen_deg": 90 + it} for k, it in enumerate([12, null_deg])
    ]
    keys = {
        "cell.antennas": [8, 4],
        "cell.ports": [2, 4],
        "cell.subarray_tilt_deg": 12,
        "cell.spacing_wavelengths": [0.8, 0.5],
    }
    powers = np.abs(watched(LINK, table(tmp_path, rows), keys)[1]["jsdm"][0].channel[:, 0]) ** 2
    np.testing.assert_allclose(powers, np.outer([4 * SNR, 0], np.ones(8)), atol=1e-4 * SNR)


def test_steered_subarrays_each_send_one_beam_of_constant_modulus_for_the_whole_band():
    _, frames = watched(SMALL, TWO, {"cell.antennas": [4, 8], "cell.ports": [1, 2], "duration_s": 0.03})
    for frame in (own[-1] for own in frames.values()):
        assert 0 < len(frame.served) <= 4
        for block in np.split(frame.beams.reshape(-1, 4, 8), 2, axis=2):
            _, values, (beam, *_) = np.linalg.svd(block.reshape(len(block), -1))
            assert values[1] < 1e-4 * values[0] and np.allclose(np.abs(beam), 1 / 4, atol=1e-4)


def test_the_better_of_two_panels_faces_the_path_within_90_degrees(tmp_path):
    rows = [{"user": k, "gain_db": -100, "aod_az_deg": 0, "aoa_az_deg": 0} for k in range(60)]
    keys = {"users.panels": 2, "users.antennas": [2, 4], "schemes": ["covariance-jsdm"]}
    gains = np.abs(watched(LINK, table(tmp_path, rows), keys)[1]["covariance-jsdm"][0].channel[:, 0, 0]) ** 2 / SNR
    under_the_peak_db = 14.03 - 10 * np.log10(gains)
    assert -0.01 < under_the_peak_db.min() < 1 and 8 < under_the_peak_db.max() < 12.01


@pytest.mark.parametrize("most", [1, 3, 6])
def test_the_cap_on_layers_holds_and_is_used(most):
    keys = {"scheduler.max_layers": most, "users.count": 10, "duration_s": 0.03, "schemes": SCHEMES}
    assert (run(SMALL, TWO, keys, base="munich").frames.groupby("scheme").layers.max() == most).all()


@pytest.mark.parametrize("keys", [{}, {"csit.bands": 13, "link.rate": "nr"}])
def test_in_line_of_sight_every_scheme_gains_by_the_second_layer(keys):
    keys = keys | {"users.count": 4, "schemes": SCHEMES, "users.playback": 0.1, "cell.antennas": 16}
    one, two = (run(SMALL, TWO, keys, {"users.layers": layers}, base="munich") for layers in (1, 2))
    assert (of(two) > 1.15 * of(one)).all() and (of(two, "layers") > 1.5 * of(two, "streams")).all()


def test_one_polarisation_carries_two_layers_on_two_paths_to_a_device_that_tells_them_apart(tmp_path):
    rows = [
        {"user": 0, "gain_db": -90, "aod_az_deg": az, "aoa_az_deg": 3 * az, "aoa_zen_deg": 90 + az} for az in (-30, 30)
    ]
    keys = {"users.antennas": [2, 1], "users.ports": [2, 1], "users.layers": 2, "users.speed_mps": 0}
    result, frames = watched(LINK, table(tmp_path, rows), keys)
    assert of(result, "layers").tolist() == [1, 2, 2]
    np.testing.assert_allclose(frames["full-csit"][-1].sinr, 16 * 2 * 10 * SNR / 2, rtol=1e-3)


def test_the_station_takes_the_standards_report_as_a_precoder_that_is_constant_over_its_band():
    beliefs = []

    def keep(belief):
        beliefs.append(belief)
        return np.ones(belief.estimates.shape[::2])

    keys = {"cell.antennas": [2, 4], "cell.subbands": 6, "csit.bands": 3, "precoder.method": "plugin:keep"}
    run(SMALL, TWO, keys, {"schemes": ["type2-r16"], "csit.period_ms": 2}, base="munich", plugins={"keep": keep})
    estimates, errors = beliefs[-1].estimates, beliefs[-1].errors
    assert not errors.any() and np.array_equal(estimates[:, ::2], estimates[:, 1::2])
    assert not np.allclose(estimates[:, 0], estimates[:, 2])
    assert np.linalg.matrix_rank(estimates[0].reshape(-1, 8), rtol=1e-4) <= 4


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"cell.ports": 4, "precoder.rf_chains": 4}, "precoder.rf_chains and cell.ports"),
        ({"cell.ports": [2, 8]}, r"cell.ports = \[2, 8\].*cell.antennas"),
        ({"cell.subarray_tilt_deg": 5}, "cell.subarray_tilt_deg needs cell.ports"),
        (
            {"cell.ports": 4, "cell.subarray_tilt_deg": 5, "precoder.phase_bits": 3},
            "phase_bits with cell.subarray_tilt",
        ),
        ({"cell.eirp_dbm": 50, "cell.tx_power_dbm": 20}, "cell.eirp_dbm.*cell.tx_power_dbm"),
        ({"users.layers": 2}, "users.layers = 2.*users.polarizations = 1"),
        ({"users.ports": 2}, "users.ports.*users.antennas"),
        (TWO | {"precoder.rf_chains": 3}, "precoder.rf_chains = 3 with cell.polarizations"),
        (TWO | {"cell.polarizations": 1, "precoder.rf_chains": 1}, "users.layers = 2.*precoder.rf_chains"),
        ({"csit.bands": 20, "schemes": ["type1"]}, "csit.bands = 20.*type1 at most 19"),
    ],
)
def test_a_radio_that_nobody_could_build_is_refused_by_its_keys(keys, named):
    with pytest.raises(InputError, match=named):
        scenario(keys)


def test_a_stated_power_replaces_an_inherited_one_and_survives_a_file(tmp_path):
    given = mmcell.Scenario.load("umi").set({"cell.eirp_dbm": 55, "channel.xpr_db": np.inf})
    (file := tmp_path / "umi.toml").write_text(given.to_toml())
    assert mmcell.Scenario.load(file) == given and given.set({"cell.tx_power_dbm": 20}).cell.eirp_dbm is None
