"""The Sionna RT reader: on an object shaped like `Paths`, and on the tracer itself where it is installed."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from formats import samples as s

from mmcell import InputError, read_paths


def imitation(antenna_axes=False):
    """The tiny channel from the second of two transmitters, padded as Sionna pads it."""

    def tensor(values, padding=0.0):
        both = np.stack([np.full(values.shape, padding), np.nan_to_num(values, nan=padding)], axis=1)
        return both[:, None, :, None] if antenna_axes else both

    amplitude = tensor(10 ** (s.PATHS["gain_db"] / 20) * np.exp(1j * s.PATHS["phase_rad"])).reshape(3, 1, 2, 1, 2, 1)
    angles = {"phi_t": "aod_az_deg", "theta_t": "aod_zen_deg", "phi_r": "aoa_az_deg", "theta_r": "aoa_zen_deg"}
    return SimpleNamespace(
        cir=lambda normalize_delays, out_type: (abs(amplitude) if normalize_delays else amplitude, None),
        tau=tensor(s.PATHS["delay_s"], -1.0),
        valid=tensor(s.PATHS["delay_s"]) > 0,
        sources=np.array([(0, 0, 0), s.BS_M]).T,
        targets=s.PLACES.T,
        _frequency=np.float32([28e9]),
        **{key: tensor(np.radians(s.PATHS[name])) for key, name in angles.items()},
    )


@pytest.mark.parametrize("antenna_axes", [False, True])
def test_the_chosen_transmitters_valid_paths_are_read(antenna_axes):
    table = read_paths(imitation(antenna_axes), transmitter=1)
    pd.testing.assert_frame_equal(table.rows[list(s.ROWS)], s.ROWS, rtol=1e-9, atol=0)
    assert (table.rows["user"].tolist(), table.carrier_ghz, table.bs_m) == ([0, 0, 1, 2], 28, s.BS_M)


@pytest.mark.parametrize(("transmitter", "message"), [(None, "2 transmitters, 0, 1"), (0, "no receiver has any path")])
def test_refusals(transmitter, message):
    with pytest.raises(InputError, match=message):
        read_paths(imitation(), transmitter=transmitter)


@pytest.mark.parametrize("slants_deg", [(0, 90), (-45, 45)])
def test_a_dual_polarised_scene_keeps_each_paths_matrix_whatever_its_slants(slants_deg):
    paths, matrix = imitation(), np.array([[1, 0.1j], [-0.2, 0.5j]])
    fields = np.column_stack([np.cos(np.radians(slants_deg)), np.sin(np.radians(slants_deg))])
    between = np.kron(fields @ matrix @ fields.T, np.ones((3, 3)))[
        :, None, :, None, None
    ]  # with 3 positions at each end
    single, antenna = paths.cir(False, "numpy")[0], [lambda *_, own=own: own + 0j for own in fields]
    paths.cir = lambda normalize_delays, out_type: (single * between, None)
    paths.tx_array = paths.rx_array = SimpleNamespace(
        antenna_pattern=SimpleNamespace(patterns=antenna), normalized_positions=SimpleNamespace(x=0.0)
    )
    rows = read_paths(paths, transmitter=1).rows.dropna()
    np.testing.assert_allclose(rows.gain_db, s.ROWS.gain_db.dropna())
    for entry, value in (("hv", 0.1j), ("vh", -0.2), ("hh", 0.5j)):
        ratios = 10 ** ((rows[f"gain_{entry}_db"] - rows.gain_db) / 20) * np.exp(
            1j * (rows[f"phase_{entry}_rad"] - rows.phase_rad)
        )
        np.testing.assert_allclose(ratios, value, atol=1e-9)


def test_the_table_gives_back_sionnas_own_response_across_an_array_and_a_band():
    rt = pytest.importorskip("sionna.rt", exc_type=ImportError)
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 28e9
    scene.add(rt.Transmitter("station", position=[-30, 2, 10]))
    scene.add(rt.Receiver("user", position=[25, 3, 1.5], velocity=[1.0, -0.5, 0.0]))

    def trace(side):
        scene.tx_array = rt.PlanarArray(num_rows=side, num_cols=side, pattern="iso", polarization="V")
        scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        return rt.PathSolver()(scene, max_depth=2, refraction=False, samples_per_src=20_000)

    rows = read_paths(trace(1)).rows
    offsets_hz, times_s = np.linspace(-50e6, 50e6, 5), np.arange(3) / 500
    theirs = trace(4).cfr(offsets_hz.tolist(), 500, len(times_s), normalize_delays=False, out_type="numpy")[0, 0, 0]

    def directions(end):
        azimuth, zenith = np.radians(rows[[f"{end}_az_deg", f"{end}_zen_deg"]].to_numpy().T)
        return np.array([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)])

    across = np.array(scene.tx_array.normalized_positions).T @ directions("aod")
    doppler_hz = np.array([1.0, -0.5, 0.0]) @ directions("aoa") * 28e9 / 299_792_458
    turns = across[:, None, None] + np.outer(times_s, doppler_hz)[:, None] - np.outer(offsets_hz, rows["delay_s"])
    ours = np.exp(2j * np.pi * turns) @ (10 ** (rows["gain_db"] / 20) * np.exp(1j * rows["phase_rad"])).to_numpy()
    assert len(rows) > 2
    # Sionna works in single precision.
    assert np.linalg.norm(ours - theirs) < 1e-4 * np.linalg.norm(theirs)
