"""Covariances learned from real soundings. A path of -130 dB is 3 dB above the noise of one pilot at one element."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from cells import FREE, impaired, run, scenario, single_paths
from learning.lessons import STEP_S, USERS, Lesson, error, sparse

from mmcell import InputError
from mmcell.air.sounding import Sounder
from mmcell.channel.clusters import ClusterModel
from mmcell.channel.paths import Paths
from mmcell.jsdm.factors import energy, principal, unit
from mmcell.learning.estimators import Sample, Windowed
from mmcell.learning.tracking import Tracked
from mmcell.scenario.sections import Blocker
from mmcell.units import from_db, to_db

ALL = [Windowed, Tracked, Sample]


def miss_bins(learned, truth):
    """The rms angle between single paths. An offset of `δ` bins loses `(π δ)² / 3` of the gain."""
    found = np.array([principal(learned.factors[user])[0] for user in range(len(learned.users))])
    kept = np.abs(np.vecdot(unit(found), unit(truth.factors.modes.astype(complex)))) ** 2
    return np.sqrt(3 * np.mean(1 - kept)) / np.pi


def test_a_sounding_has_the_noise_of_its_link_budget():
    """Each of four tones of 120 kHz has a quarter of 23 dBm, against -174 dBm/Hz and a noise figure of 7 dB."""
    lesson = Lesson(Windowed, sparse(-130, [0]))
    channel, snr = lesson.world.channel, from_db(23 - to_db(4) - 130 - (-173.975 + to_db(120e3) + 7))
    np.testing.assert_allclose(channel.power / lesson.receiver.noise, snr, rtol=1e-3)
    heard = Sounder(lesson.receiver, 1, impaired()).sound(channel, 0.0, 1).snapshots
    assert np.mean(np.abs(heard) ** 2) == pytest.approx(channel.power[0] * (1 + 1 / snr), rel=0.06)  # 2,048 draws


@pytest.mark.parametrize("antennas", [64, [4, 16]])
@pytest.mark.parametrize("estimator", ALL)
def test_the_error_falls_with_snr(estimator, antennas):
    """In proportion to the noise's amplitude, 3.2 times for each 10 dB, unless a floor is near."""
    errors = np.array(
        [error(*Lesson(estimator, sparse(db), {"cell.antennas": antennas}).hear()) for db in (-140, -130, -120)]
    )
    assert (errors[:-1] / errors[1:] > (1.1 if estimator is Sample else 2)).all()


@pytest.mark.parametrize("estimator", ALL)
def test_the_error_falls_with_snapshots(estimator):
    """Four times as many halve it at best. The tracker forgets powers after 20 ms, and so gains less."""
    lessons = {count: Lesson(estimator, sparse(-135), {"covariance.soundings": count}) for count in (1, 4, 16)}
    errors = np.array([error(*lesson.hear(count)) for count, lesson in lessons.items()])
    assert (errors[:-1] / errors[1:] > (1.15 if estimator is Tracked else 1.5)).all()


def test_one_paths_angle_meets_the_cramer_rao_bound():
    """`6 / (N snr M (M² - 1) (2π)²)` in squared frequency. 100 users give its root to 7%."""
    lesson = Lesson(Windowed, sparse(-130, [0], 100), users=100)
    snr = lesson.world.channel.power[0] / lesson.receiver.noise
    bound_bins = 64 * np.sqrt(6 / (16 * snr * 64 * (64**2 - 1))) / (2 * np.pi) * 28 / 27
    assert miss_bins(*lesson.hear()) == pytest.approx(bound_bins, rel=0.25)


@pytest.mark.parametrize("estimator", [Windowed, Tracked])
@pytest.mark.parametrize(
    ("gain_db", "steps_db", "order"),
    [(-200, [0], 0), (-120, [0], 1), (-60, [0], 1), (-110, [0, -5, -10, -15, -20], 5), (-90, [0, -25, -35], 2)],
)
def test_the_model_order_is_the_paths_above_the_noise_and_the_depth(estimator, gain_db, steps_db, order):
    learned, truth = Lesson(estimator, sparse(gain_db, steps_db)).hear()
    assert (learned.factors.counts == order).all()
    if order:
        np.testing.assert_allclose(learned.factors.power, truth.factors.power, rtol=0.06)  # 4 deviations at -120 dB


def test_paths_that_fade_together_are_told_apart():
    """Their snapshots have rank one. They lie a bin and a half apart."""
    paths = Paths(np.repeat(np.arange(USERS), 2), 1e-11, np.tile([0.3, 0.35], USERS), aoa_az_rad=1.0)
    learned, truth = Lesson(Windowed, paths).hear()
    assert np.median(learned.factors.counts) == 2 and error(learned, truth) < 0.1


@pytest.mark.parametrize("estimator", [Windowed, Tracked])
@pytest.mark.parametrize("half_width_deg", [1, 8, 25])
def test_a_spread_cluster_is_caught_in_few_modes_and_about_its_own_bins(estimator, half_width_deg):
    """Close waves share a ray's amplitude and not its power, which costs a narrow cluster up to 2 dB."""
    groups = [{"users": USERS, "clusters_deg": [[20, half_width_deg]]}]
    keys = {"channel.model": "clusters", "channel.groups": groups, "cell.antennas": 96}
    learned, truth = Lesson(estimator, ClusterModel(scenario(keys)), keys).hear(8)
    bins = np.count_nonzero(truth.spectra[0])
    for user in range(USERS):
        strongest = unit(principal(learned.factors[user]))[: bins + 2]
        assert energy(truth.factors[user] @ strongest.conj().T).sum() > 0.98 * truth.factors.power[user]
    assert np.count_nonzero(learned.spectra, axis=1).mean() == pytest.approx(bins, abs=3)
    assert -2 < to_db(learned.factors.power.mean() / truth.factors.power[0]) < 0.5


@pytest.mark.parametrize("antennas", [256, [8, 32]])
@pytest.mark.parametrize("uplink_ghz", [24, 27, 30])
@pytest.mark.parametrize("estimator", ALL)
def test_the_estimate_is_moved_to_the_downlink_carrier(estimator, uplink_ghz, antennas):
    """A linear map cannot lengthen the aperture, so `sample` keeps only the share that the uplink's covers."""
    paths = Paths(np.arange(2), 1e-10, np.array([0.9, -0.6]), aod_zen_rad=1.9)
    keys = {"cell.antennas": antennas, "covariance.uplink_carrier_ghz": uplink_ghz}
    learned, truth = Lesson(estimator, paths, keys, users=2).hear()
    kept = np.abs(np.vecdot(unit(learned.factors.padded[:, 0]), unit(truth.factors.modes))) ** 2
    least = 0.98 * min(uplink_ghz / 28, 1) ** np.size(antennas) if estimator is Sample else 0.9999
    assert (kept > least).all(), kept
    assert np.array_equal(learned.spectra.argmax(axis=1), truth.spectra.argmax(axis=1))


@pytest.mark.parametrize(("azimuth_deg", "keys", "lost"), [(60, {}, True), (40, {}, False), (60, FREE, False)])
def test_a_path_in_a_grating_lobe_cannot_be_moved_and_the_run_says_so(tmp_path, azimuth_deg, keys, lost):
    """At 0.7 wavelengths, the uplink tells angles apart up to 48°."""
    cell = {"cell.spacing_wavelengths": 0.7, "duration_s": 0.03, "schemes": ["covariance-jsdm"]}
    result = run(single_paths(tmp_path, [azimuth_deg]), cell, keys)
    assert (result.users.sinr_db.max() < 30) == lost  # of 38 dB
    assert any("grating lobe" in note for note in result.manifest["notes"]) == lost


def test_sample_is_the_sample_covariance_when_there_is_no_noise_and_no_carrier_gap():
    keys = {"covariance.noise": False, "covariance.uplink_carrier_ghz": 28, "covariance.soundings": 1}
    lesson = Lesson(Sample, sparse(-100), keys | {"covariance.depth_db": 60})
    learned, _ = lesson.hear(1)
    snapshots = Sounder(lesson.receiver, 1, impaired()).sound(lesson.world.channel, STEP_S, 1).snapshots
    assert error(learned, lesson.receiver.from_modes(dict(enumerate(snapshots / 2)))) < 1e-3  # the map's ridge


def test_a_window_gives_one_estimate_when_it_ends_and_forgets_the_one_before():
    lesson = Lesson(Windowed, lambda people: sparse(-110, [0, 0] if people.time_s < 0.021 else [0]))
    assert lesson.hear(3)[0] is None and (lesson.hear(1)[0].factors.counts == 2).all() and lesson.hear(1)[0] is None
    assert error(*lesson.hear(3)) < 0.02


@pytest.mark.parametrize("estimator", ALL)
def test_users_who_come_and_go_keep_their_own_covariances(estimator):
    def model(people):
        return Paths(np.arange(len(people.users)), 1e-10, np.array(people.users) * 0.3 - 0.5)

    lesson = Lesson(estimator, model, {"covariance.uplink_carrier_ghz": 28}, users=3)
    lesson.hear(6)
    lesson.world.leave(0)
    lesson.world.move(3, 0.03, np.zeros(3), np.ones(3), None)
    learned, truth = lesson.hear(2)
    assert learned.users == (1, 2, 3) and error(learned, truth) < 0.02


def test_tracked_points_where_a_turning_path_will_be_and_windowed_where_it_was():
    """A window's estimate is that of its middle sounding, 7.5 ms before its end."""
    start, turn_per_s = sparse(-120, [0]), 0.05

    def model(people):
        return replace(
            start, aod_zen_rad=np.pi / 2, aod_az_rad=np.arcsin(np.sin(start.aod_az_rad) + turn_per_s * people.time_s)
        )

    windowed, tracked = (miss_bins(*Lesson(each, model, {"cell.antennas": 256}).hear(20, 0.02)) for each in ALL[:2])
    assert windowed == pytest.approx(128 * turn_per_s * 0.0275, rel=0.1) and tracked < windowed / 10


def test_tracked_notices_birth_blockage_and_death_at_the_next_sounding():
    lasting, both = sparse(-105, [0, -200]), replace(sparse(-105, [0, -3]), aoa_az_rad=np.tile([0, 2], USERS))
    lesson = Lesson(Tracked, lambda people: both if 0.027 < people.time_s < 0.052 else lasting)
    blocker = Blocker(width_deg=30)

    def assert_known(soundings, paths):
        learned, truth = lesson.hear(soundings)
        assert (learned.factors.counts == paths).all() and error(learned, truth) < 0.05

    assert_known(5, 1)
    assert_known(1, 2)
    lesson.world.block(blocker)
    assert_known(1, 2)
    lesson.world.unblock(blocker)
    assert_known(1, 2)
    assert_known(2, 2)
    assert_known(1, 1)
    lesson.world.block(Blocker(loss_db=100))
    assert not lesson.hear(1)[0].factors.counts.any()


@pytest.mark.parametrize("spherical", [False, True])
@pytest.mark.parametrize("estimator", [Windowed, Tracked])
def test_a_strong_path_stays_sharp_among_more_diffuse_rays_than_can_be_fitted(estimator, spherical):
    """A periodogram alone would blur it over three bins, with an error of 0.6."""
    keys = {"cell.antennas": 256, "channel.diffuse_share": 0.2, "channel.spherical": spherical}
    learned, truth = Lesson(estimator, replace(sparse(-105, [0]), range_m=60.0), keys).hear()
    assert np.median(learned.factors.counts) > 16 and error(learned, truth) < 0.3


@pytest.mark.parametrize(
    ("wrong", "said"),
    [
        ({"powers": [1, np.nan]}, "nan in `powers`"),
        ({"powers": [1, -3]}, "-3 in `powers`"),
        ({"frequencies": [np.inf, 0]}, "inf in `frequencies`"),
        ({"owner": [0, 2]}, "2 in `owner`"),
        ({"owner": [-1, 0]}, "-1 in `owner`"),
        ({"owner": [0, 0.5]}, "0.5 in `owner`"),
        ({"powers": [1]}, "one power for each path"),
    ],
)
def test_an_impossible_path_is_refused_by_its_value(wrong, said):
    paths = {"owner": [0, 1], "frequencies": [0.1, 0.2], "powers": [1, 1]} | wrong
    with pytest.raises(InputError, match=said):
        Lesson(Windowed, sparse(-130, [0])).receiver.from_paths(["a", "b"], **paths)


@pytest.mark.parametrize("estimator", ALL)
def test_memory_grows_in_proportion_to_the_snapshots(estimator):
    """Four times as many would take sixteen times the memory, if it grew with their square."""

    def peak_bytes(tones):
        lesson = Lesson(estimator, sparse(-110), {"covariance.tones": tones, "cell.antennas": 16})
        tracemalloc.start()
        try:
            lesson.hear()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(64) * 5 > peak_bytes(256)


@pytest.mark.parametrize("antennas", [[2, 2], [2, 4], 4, 8])
@pytest.mark.parametrize("estimator", [Windowed, Tracked])
def test_a_small_array_learns_paths_that_it_cannot_tell_apart(estimator, antennas):
    """Nine paths are more than it has elements. Sixteen snapshots alone leave an error of about 1 / √16."""
    lesson = Lesson(estimator, sparse(-100, [0, *[-12] * 8]), {"cell.antennas": antennas})
    learned, truth = lesson.hear(12)
    assert error(learned, truth) < 0.35
    assert np.abs(to_db(learned.factors.power / truth.factors.power)).max() < 3
