"""The examples of docs/plugins.md, taken from the page itself."""

import re
from contextlib import chdir
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from cells import TWO

import mmcell
from mmcell import InputError, Scenario, cli
from mmcell.plugins import Paths, Walk

BLOCKS = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[1] / "docs/plugins.md").read_text("utf-8"), re.S)
EXAMPLES = {
    "scheduler.algorithm": "disjoint",
    "precoder.method": "matched",
    "covariance.estimator": "StrongestPath",
    "users.mobility": "pavement",
    "channel.model": "free_space",
}
TINY = Scenario(
    duration_s=0.016,
    cell={"antennas": 16, "subbands": 2},
    users={"count": 4},
    covariance={"window_ms": 2, "soundings": 2},
)
ON_THE_PAVEMENT = {"users.mobility": "plugin:pavement", "channel.model": "plugin:free_space"}
STILL = {"users.speed_mps": 0, "users.dwell_speed_mps": 0}
FREE_KNOWLEDGE = {"covariance.estimator": "genie", "csit.feedback": "ideal"}


def example(name):
    """What one block defines, run with nothing from the others."""
    (block,) = (block for block in BLOCKS if re.search(rf"^(def|class) {name}\b", block, re.M))
    names = {"__name__": "example"}
    exec(block, names)
    return names[name]


def observed(changes, **plugins):
    frames = []
    plugins = {name: example(name) for name in EXAMPLES.values()} | plugins
    result = mmcell.run(TINY.set(changes), plugins=plugins, observer=frames.append)
    return result, [frame for frame in frames if len(frame.served)]


@pytest.mark.parametrize("key", [*EXAMPLES, "csit.feedback"])
def test_each_example_runs_unchanged_with_two_polarisations_and_gains_by_them(key):
    keys = {key: f"plugin:{EXAMPLES.get(key, 'StrongestBeams')}", "cell.radius_m": 40}
    one, two = (observed(keys | it, StrongestBeams=example("StrongestBeams"))[0].summary for it in ({}, TWO))
    assert (two.layers > 1.4 * two.streams).all() and (two.gross_mbps > 1.2 * one.gross_mbps).all()


def gains(frame):
    """`|h^H v|²` as `[receiving stream, subband, sending stream]`."""
    return np.abs(np.einsum("usa,sta->ust", frame.channel[frame.served].conj(), frame.beams)) ** 2


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder, names = tmp_path_factory.mktemp("page"), {"__name__": "page"}
    with chdir(folder):
        exec("\n".join(BLOCKS), names)
    return SimpleNamespace(folder=folder, **{name: names[name] for name in ("result", "study")})


def test_the_page_runs_from_top_to_bottom(page):
    swept = page.study.summary.set_index(["scheduler.algorithm", "seed"]).sort_index()
    assert swept.loc[("plugin:disjoint", 1)].net_mbps.tolist() == page.result.summary.net_mbps.tolist()
    assert swept.loc[("greedy2", 1)].net_mbps.tolist() != page.result.summary.net_mbps.tolist()


def test_the_data_set_holds_the_streams_behind_the_logged_rate(page):
    logged = page.result.frames.query("scheme == 'jsdm'")
    with np.load(page.folder / "streams.npz") as data:
        assert data["channel"].shape == data["beam"].shape == (logged.streams.sum(), 2, 32)
        assert 100 * np.log2(1 + data["sinr"]).mean(axis=1).sum() == pytest.approx(
            logged.gross_mbps.sum(), rel=0.01
        )  # `sinr` is that of each frame's start


def test_the_scheduler_serves_users_who_share_no_bin_and_they_take_turns():
    _, frames = observed({"scheduler.algorithm": "plugin:disjoint", "schemes": "full-csit", "users.count": 12})
    for frame in frames:
        assert (frame.spectra[frame.served] > 0).sum(axis=0).max() == 1
    assert len({user for frame in frames for user in frame.served}) > max(len(frame.served) for frame in frames) > 1


def test_a_candidate_stands_for_its_group():
    shown = {}

    class Counting:
        def __call__(self, candidates):
            shown[id(self)] = len(candidates)
            return [0]

    groups = [{"users": 3, "clusters_deg": [[centre, 10]]} for centre in (-30, 30)]
    changes = {"channel.model": "clusters", "channel.groups": groups, "users.count": None, **FREE_KNOWLEDGE}
    result, _ = observed({"scheduler.algorithm": "plugin:counting", **changes}, counting=Counting)
    assert list(shown.values()) == [2, 2, 6]
    covariance, jsdm, full = result.summary.streams
    assert covariance == full == 1 < jsdm


def test_the_precoder_gives_each_user_the_whole_gain_of_its_channel():
    _, frames = observed({"precoder.method": "plugin:matched", "schemes": "full-csit", **FREE_KNOWLEDGE, **STILL})
    assert len(frames) == 16
    for frame in frames:
        whole = np.sum(np.abs(frame.channel[frame.served]) ** 2, axis=2)
        np.testing.assert_allclose(np.einsum("usu->us", gains(frame)), whole, rtol=1e-4)


@pytest.mark.parametrize("hardware", [{}, {"precoder.rf_chains": 2, "precoder.phase_bits": 6}])
def test_without_reports_the_precoder_points_along_the_path(hardware):
    changes = {"precoder.method": "plugin:matched", "schemes": "covariance-jsdm", "users.count": 1}
    frame = observed(changes | ON_THE_PAVEMENT | hardware)[1][-1]
    np.testing.assert_allclose(gains(frame)[0, :, 0], np.sum(np.abs(frame.channel[0]) ** 2, axis=1), rtol=0.01)


def test_the_estimator_learns_a_single_path_as_the_genie_knows_it():
    # At 20 GHz the uplink's angular frequencies are 29% off, which a missing conversion would not survive.
    changes = {"schemes": "covariance-jsdm", "users.count": 2, "covariance.uplink_carrier_ghz": 20} | ON_THE_PAVEMENT
    learned, frames = observed(changes | {"covariance.estimator": "plugin:StrongestPath"})
    genie, known = observed(changes | {"covariance.estimator": "genie"})
    np.testing.assert_allclose(frames[-1].spectra, known[-1].spectra, rtol=0.05)
    assert learned.summary.net_mbps[0] == pytest.approx(genie.summary.net_mbps[0], rel=0.05)


def test_the_walkers_keep_to_the_pavement_at_their_speed():
    changes = {"users.speed_mps": 2, "channel.update_ms": 2, "output.interval_ms": 4}
    result, _ = observed({"users.mobility": "plugin:pavement", **changes})
    y_m = result.users.query("scheme == 'jsdm'").pivot(index="time_s", columns="user", values="y_m")
    assert (result.users.x_m == 30).all()
    np.testing.assert_allclose(y_m.diff().dropna() / 0.004, np.tile([2, -2, 2, -2], (3, 1)), rtol=1e-3)


def test_the_channel_model_gives_the_link_budget():
    frame = observed({"users.count": 1, **ON_THE_PAVEMENT, **FREE_KNOWLEDGE})[1][0]
    range_m = np.linalg.norm(frame.positions_m[0] - [0, 0, 10])
    loss_db = 32.45 + 20 * np.log10(28) + 20 * np.log10(range_m)
    noise_dbm = -173.98 + 80 + 7
    np.testing.assert_allclose(10 * np.log10(frame.sinr), 30 + 10 * np.log10(16) - loss_db - noise_dbm, atol=0.02)


def test_a_class_is_made_with_the_resolved_scenario():
    class First:
        def __init__(self, scenario):
            assert scenario.output.warmup_s == 0.004
            self.most = scenario.users.count // 2

        def __call__(self, candidates):
            return range(self.most)

    result, _ = observed({"scheduler.algorithm": "plugin:First", "schemes": "full-csit"} | ON_THE_PAVEMENT, First=First)
    assert result.summary.streams[0] == 2


def test_all_five_give_on_two_workers_what_they_give_in_one_run():
    plugins = {name: example(name) for name in EXAMPLES.values()}
    study = mmcell.sweep(TINY, {key: [plugins[name]] for key, name in EXAMPLES.items()}, seeds=2, workers=2)
    scenario = TINY.set({key: f"plugin:{name}" for key, name in EXAMPLES.items()})
    alone = [mmcell.run(scenario.set({"seed": seed}), plugins=plugins).summary for seed in study.seeds]
    pd.testing.assert_frame_equal(study.summary[alone[0].columns], pd.concat(alone, ignore_index=True))
    assert (study.summary.net_mbps > 0).all()


def test_the_command_line_takes_them_from_a_file(tmp_path):
    (tmp_path / "mine.py").write_text("\n".join(BLOCKS[: len(EXAMPLES) + 1]), "utf-8")
    (tmp_path / "tiny.toml").write_text(TINY.to_toml(), "utf-8")
    changes = {key: f"plugin:{name}" for key, name in EXAMPLES.items()}
    flags = [f"--set={key}={value}" for key, value in changes.items()]
    with chdir(tmp_path), pytest.raises(SystemExit) as ended:
        cli.main(["run", "tiny.toml", "--plugin", "mine.py", *flags, "--out", "out", "--no-report"])
    assert ended.value.code == 0
    assert mmcell.load(tmp_path / "out").summary.net_mbps.tolist() == observed(changes)[0].summary.net_mbps.tolist()


def estimator(answer):
    class Estimator:
        def __init__(self, receiver):
            self.receiver = receiver

        def observe(self, sounding):
            pass

        def estimate(self, time_s):
            return answer(self.receiver)

    return Estimator


@pytest.mark.parametrize(
    ("key", "plugin", "message"),
    [
        ("scheduler.algorithm", lambda candidates: None, "list of indices of its . candidates, not None"),
        ("scheduler.algorithm", lambda candidates: [len(candidates)], "list of indices"),
        ("scheduler.algorithm", lambda candidates: [-1], "list of indices"),
        ("scheduler.algorithm", lambda candidates: candidates.snr > 0, "list of indices"),
        ("scheduler.algorithm", lambda candidates: [0, 0], "each index once"),
        ("scheduler.algorithm", "disjoint", "no such function or class"),
        ("precoder.method", lambda belief: None, "a precoder must return finite beams"),
        ("precoder.method", lambda belief: np.full(belief.estimates.shape[::2], np.nan), "it gave nan at index"),
        ("precoder.method", lambda belief: belief.estimates[:, 0].T, "16 antennas.*of shape .16, "),
        ("precoder.method", lambda belief: belief.estimates[:, 0] + np.nan, "finite beams"),
        ("covariance.estimator", lambda sounding: None, "class with `observe` and `estimate`"),
        ("covariance.estimator", estimator(lambda receiver: np.eye(16)), "from_paths or from_modes"),
        ("covariance.estimator", estimator(lambda receiver: receiver.from_modes({0: np.ones(16)})), "mode, 16"),
        ("users.mobility", lambda scenario: [(0, 30, 5)], "Walk objects"),
        ("users.mobility", lambda scenario: [Walk(0, [1, 0], [[30, 0], [31, 0]])], "rising times"),
        ("users.mobility", lambda scenario: [Walk(0, [0, 1], [30, 0])], r"an \(x, y\)"),
        ("users.mobility", lambda scenario: 2 * [Walk(0, [0, 1], [[30, 0], [31, 0]])], "the same user"),
        ("channel.model", lambda people: np.ones((4, 16)), "must return mmcell.plugins.Paths"),
        ("channel.model", lambda people: Paths([4], 1e-10, 0.0), "indices of the 4 users"),
        ("channel.model", lambda people: Paths([0], -100.0, 0.0), "gain is linear"),
        ("channel.model", lambda people: Paths([0, 1], 1e-10, [0.0, 0.1, 0.2]), "aod_az_rad must be a number, or one"),
    ],
)
def test_a_bad_answer_is_refused_with_what_was_expected(key, plugin, message):
    with pytest.raises(InputError, match=message):
        mmcell.run(TINY.set({key: "plugin:bad"}), plugins={"bad": plugin})


def test_the_feedback_scheme_is_short_and_its_bits_are_billed_as_counted_by_hand():
    (block,) = (block for block in BLOCKS if "class StrongestBeams" in block)
    assert len(block.splitlines()) <= 25
    keys = {"csit.feedback": "plugin:mine", "csit.coherence_mhz": 2, "csit.period_ms": 4, "schemes": "full-csit"}
    cell = {"channel.model": "clusters", "users.count": 16, "cell.antennas": 128, "covariance.estimator": "genie"}
    result, _ = observed(keys | cell, mine=example("StrongestBeams"))
    assert result.summary.feedback_mbps.item() == pytest.approx(8.176) and 0 < result.summary.sgcs.item() < 1


class Whole:
    """Sends its measurement as it is."""

    def encode(self, measurement):
        return measurement.channel, 0

    def decode(self, payload):
        return payload


@pytest.mark.parametrize("scheme", ["jsdm", "full-csit"])
def test_a_feedback_scheme_that_loses_nothing_equals_noiseless_analog_feedback(scheme):
    keys = {"schemes": scheme, "csit.noise": False, "csit.period_ms": 2}
    mine, analog = (observed(keys | {"csit.feedback": name}, whole=Whole)[0] for name in ("plugin:whole", "analog"))
    pd.testing.assert_frame_equal(*(it.summary[["net_mbps", "sgcs"]] for it in (mine, analog)), rtol=1e-4)
    assert mine.summary.feedback_mbps.item() == 0 < analog.summary.feedback_mbps.item()


def test_each_end_of_each_link_has_its_own_instance_and_only_the_payload_passes():
    encoders, decoders = {}, {}

    class Watched:
        def encode(self, measurement):
            encoders.setdefault(id(self), set()).add(measurement.user)
            assert measurement.channel.shape == (5, 16)
            self.payload = [measurement.user, measurement.channel]
            return self.payload, 1

        def decode(self, payload):
            assert not hasattr(self, "payload")
            decoders.setdefault(id(self), set()).add(payload[0])
            return payload[1]

    keys = {"schemes": "full-csit", "csit.feedback": "plugin:mine", "csit.coherence_mhz": 20, "csit.period_ms": 2}
    observed(keys | ON_THE_PAVEMENT, mine=Watched)
    assert list(encoders.values()) == list(decoders.values()) == [{0}, {1}, {2}, {3}]


def feedback(**parts):
    return type("Mine", (Whole,), parts)


@pytest.mark.parametrize(
    ("plugin", "message"),
    [
        (Whole(), "must be a class with `encode` and `decode`"),
        (feedback(encode=lambda self, it: it.channel), r"must return a pair, \(payload, bits\)"),
        *((feedback(encode=lambda self, it, bits=bits: (0, bits)), "at least 0") for bits in (-1, np.nan, "8", None)),
        (feedback(decode=lambda self, payload: payload[0]), r"\[band, port\] = .*it gave the shape"),
        (feedback(decode=lambda self, payload: payload + np.nan), "NaN or infinity"),
        (feedback(decode=lambda self, payload: "text"), "no array of numbers"),
        (feedback(nmse=-10), "Mine.nmse, a linear share, must be"),
    ],
)
def test_a_bad_feedback_scheme_is_refused(plugin, message):
    with pytest.raises(InputError, match=message):
        mmcell.run(TINY.set({"csit.feedback": "plugin:bad"}), plugins={"bad": plugin})


def test_a_run_notes_estimates_off_the_measurements_scale_and_plug_ins_that_never_ran():
    def notes(changes, plugin):
        keys = {"schemes": "jsdm", **ON_THE_PAVEMENT, **changes}
        return " ".join(observed(keys, mine=plugin)[0].manifest["notes"])

    unit_power = feedback(decode=lambda self, payload: payload / np.abs(payload).max())
    assert "on the scale of measurement.channel" in notes({"csit.feedback": "plugin:mine"}, unit_power)
    assert "scale" not in notes({"csit.feedback": "plugin:mine"}, Whole)
    assert "none of the plug-ins" in " ".join(mmcell.run(TINY, plugins={"mine": Whole}).manifest["notes"])
