"""Compiled loops against their literal forms, and the means by which results are compiled and kept."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from channel.scenes import assert_close
from jsdm.literal import complex_normal

from mmcell.air.data import FIRST_SAMPLED_FRAME, cosine_weight
from mmcell.algebra import compiled
from mmcell.channel.delays import ray_weights, start_of_best_window
from mmcell.feedback import quantized, type2
from mmcell.station import user_sets
from mmcell.storage.recent import Recent, Same


@pytest.mark.parametrize("offsets_hz", [np.linspace(-2e8, 1.9e8, 300), np.array([3e6, -4e7, -4e7, 0.0, 1e7, 2e7])])
def test_turning_a_weight_from_band_to_band_gives_its_exponential(offsets_hz):
    amplitudes, turns, delays_s = np.random.default_rng(1).random((3, 9)) * [[5], [1e4], [2e-6]]
    weights = ray_weights(amplitudes, turns, delays_s + 1e-7, 1e-7, offsets_hz)
    assert_close(weights, amplitudes * np.exp(2j * np.pi * (offsets_hz[:, None] * delays_s - turns)), 1e-6)


def test_the_best_window_of_delays_is_the_best_of_all():
    rng = np.random.default_rng(2)
    for count in rng.integers(1, 30, 50):
        delays_s, powers, window_s = np.sort(rng.random(count)), rng.exponential(size=count), rng.random()
        held = [powers[(delays_s >= start) & (delays_s < start + window_s)].sum() for start in delays_s]
        assert start_of_best_window(delays_s, powers, window_s) == delays_s[np.argmax(held)]
    assert start_of_best_window(np.zeros(0), np.zeros(0), 1.0) == 0


@pytest.mark.parametrize("bits", [2, 7, 12])
def test_the_quantisers_table_gives_its_levels_but_at_the_edges_of_cells(bits, monkeypatch):
    power = np.array([1e-6, 1.0, 1e8])
    values = (complex_normal(np.random.default_rng(bits), 5000, 3) * np.sqrt(power)).astype(np.complex64)
    values[0] *= 1e6
    quick = quantized.quantize(values, bits, power)
    monkeypatch.setattr(quantized, "MOST_TABLED_BITS", 0)
    same = np.abs(quick - quantized.quantize(values, bits, power)) < 1e-6
    assert same.mean() > 0.98 and same[0].all()


def test_type2_rounds_each_coefficient_to_its_nearest_amplitude_and_phase():
    exact = complex_normal(np.random.default_rng(3), 40, 4) * [1, 0.7, 0.3, 0.02]
    sent, wideband, power = exact.copy(), np.empty(4), np.mean(np.abs(exact) ** 2, axis=0)
    type2._quantize(sent, wideband)
    np.testing.assert_allclose(wideband, power[0] * 2 ** np.rint(np.log2(power / power[0])) * [1, 1, 1, 0])
    wanted = exact[:, :3] / exact[:, :1] * np.sqrt(wideband[0] / wideband[:3])
    np.testing.assert_allclose(np.abs(sent[:, :3]), np.where(np.abs(wanted) > (1 + 0.5**0.5) / 2, 1, 0.5**0.5))
    assert np.abs(np.angle(sent[:, :3] / wanted)).max() <= np.pi / 8
    np.testing.assert_allclose((sent / np.abs(sent)) ** 8, 1)


def test_the_greedy_order_takes_the_best_rate_in_the_space_that_is_left():
    rng = np.random.default_rng(4)
    channels, weights = complex_normal(rng, 2, 9, 7) * rng.exponential(5, (9, 1)), rng.random(9)
    gram, order = channels.conj() @ channels.swapaxes(1, 2) + np.eye(9), []
    for streams in range(1, 7):
        across = gram[:, order]
        left = gram - across.conj().swapaxes(1, 2) @ np.linalg.solve(across[..., order], across)
        rates = np.log1p(np.maximum(left.diagonal(axis1=1, axis2=2).real - 1, 0) / streams).sum(axis=0)
        order.append(np.argmax(rates * weights))
    pivots, columns = user_sets._greedy_order(gram - np.eye(9), weights, 6)
    assert pivots.tolist() == order
    assert_close(columns[:, order], np.linalg.cholesky(gram[:, order][..., order]), 1e-9)


@pytest.mark.parametrize("period", [1, 2, 3, 4, 5, 8, 12, 20])
def test_sampled_cosines_weigh_every_age_of_a_report_alike(period):
    weights = np.array([cosine_weight(frame) for frame in range(24_000)])
    assert (weights[:FIRST_SAMPLED_FRAME] == 1).all()
    np.testing.assert_allclose(weights.reshape(-1, period).mean(axis=0), 1, atol=0.05)


def test_the_least_recently_used_result_is_forgotten_and_an_equal_array_is_not_the_same():
    kept, made, arrays = Recent(2), [], [np.zeros(3) for _ in range(3)]
    for index in (0, 1, 0, 2, 0, 1):
        assert kept.get(Same(arrays[index]), lambda index=index: made.append(index) or index) == index
    assert made == [0, 1, 2, 1]


def test_ctrl_c_waits_for_the_compiler_and_is_not_lost():
    steps = []

    def compile_():
        signal.raise_signal(signal.SIGINT)
        steps.append("finished")

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            compiled._uninterrupted(compile_)()
        assert steps == ["finished"] and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.skipif(sys.platform != "linux", reason="it sets the user's cache as Linux does")
def test_numba_loads_at_the_first_call_and_needs_no_folder_to_write_to(tmp_path):
    """Files stand where the folders of both caches would be."""
    (tmp_path / "__pycache__").touch()
    (tmp_path / "loop.py").write_text(
        "import sys\nimport mmcell.sim.simulation\nfrom mmcell.algebra.compiled import compiled\n"
        "@compiled\ndef twice(x):\n    return 2 * x\n"
        "print('numba' in sys.modules, twice(21), 'numba' in sys.modules)\n"
    )
    settings = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    settings |= {"XDG_CACHE_HOME": str(tmp_path / "__pycache__"), "HOME": str(tmp_path / "__pycache__")}
    done = subprocess.run([sys.executable, tmp_path / "loop.py"], env=settings, capture_output=True, text=True)
    assert done.stdout.split() == ["False", "42", "True"], done.stderr
