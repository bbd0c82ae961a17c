"""The TR 38.901 channel against the report's figures, its procedure A, and what spatial consistency promises."""

from unittest.mock import patch

import numpy as np
import pytest

import mmcell
from mmcell.channel.mobility import standing
from mmcell.channel.paths import People
from mmcell.channel.tr38901 import pathloss, tables
from mmcell.channel.tr38901.buildings import Buildings, Indoor, wall_loss_db
from mmcell.channel.tr38901.clusters import RAY_OFFSETS, ClusterFields
from mmcell.channel.tr38901.fields import Fields
from mmcell.channel.tr38901.largescale import LargeScale
from mmcell.channel.tr38901.model import StandardModel
from mmcell.radio.antennas import unit_vectors, wrapped
from mmcell.sim.setup import world_of
from mmcell.units import LIGHT_MPS, to_db

STATION = np.array([0.0, 0.0, 10.0])
COLUMNS = ("gain", "aod_az_rad", "aod_zen_rad", "aoa_az_rad", "aoa_zen_rad", "delay_s", "label")


def paths_at(model, places, users=None):
    places = np.column_stack([places, np.full(len(places), 1.5)])
    return model(People(0.0, users or tuple(range(len(places))), places, np.zeros_like(places), STATION, 28e9))


def rays_of(paths, owner=0):
    own = np.flatnonzero(paths.owner == owner)
    return {name: getattr(paths, name)[own[np.argsort(paths.label[own])]] for name in COLUMNS}


def links_in(state, count, environment="umi", seed=1):
    """Independent links in one state: near enough for line of sight or too far for it, and each on its own floor."""
    site = LargeScale(environment, 28.0, seed, 0)
    offsets = np.tile([3000.0 if state == tables.NLOS else 15.0, 0.0, -8.5], (count, 1))
    if state == tables.O2I:
        links = site.draw(offsets, np.full(count, 10.0), [Indoor(floor, 0.0, 0.0) for floor in range(count)])
    else:
        offsets[:, 1] = 500.0 * np.arange(count)
        with patch.object(pathloss, "line_of_sight_probability", return_value=float(state == tables.LOS)):
            links = site.draw(offsets, np.full(count, 10.0), [None] * count)
    assert (links.state == state).all()
    return site, links


@pytest.mark.parametrize(
    ("environment", "station_m", "expected"),
    [("umi", 10.0, (0.2310, 103.98, 124.52)), ("uma", 25.0, (0.3477, 101.80, 121.70))],
)
def test_line_of_sight_and_path_loss_at_100_m(environment, station_m, expected):
    distance, user = np.full(2, 100.0), np.full(2, 1.5)
    assert pathloss.line_of_sight_probability(environment, distance, user) == pytest.approx(expected[0], abs=5e-5)
    loss = pathloss.path_loss_db(environment, 30, np.array([True, False]), distance, station_m, user, 1.0)
    assert loss == pytest.approx(expected[1:], abs=0.005)


def test_line_of_sight_and_path_loss_in_the_office_at_20_m():
    distance, user = np.full(2, 20.0), np.full(2, 1.0)
    assert pathloss.line_of_sight_probability("inh", distance, user) == pytest.approx(0.8091, abs=5e-5)
    loss = pathloss.path_loss_db("inh", 30, np.array([True, False]), distance, 3.0, user, 1.0)
    assert loss == pytest.approx((84.49, 103.99), abs=0.005)


@pytest.mark.parametrize(("environment", "lowest_ghz"), [("umi", 2.0), ("uma", 6.0), ("inh", 6.0)])
def test_the_spreads_hold_still_below_the_carrier_at_which_the_tables_end(environment, lowest_ghz):
    offsets = np.column_stack([np.linspace(15, 45, 30), np.zeros(30), np.full(30, -1.5)])
    low, lowest, above = (
        LargeScale(environment, carrier_ghz, 1, 0).draw(offsets, np.full(30, 3.0), [None] * 30).delay_spread_s
        for carrier_ghz in (0.5, lowest_ghz, 2 * lowest_ghz)
    )
    assert (low == lowest).all() and (above < lowest).all()


@pytest.mark.parametrize(("environment", "slope"), [("umi", 21), ("uma", 22)])
def test_the_loss_steepens_at_the_break_point_without_a_jump(environment, slope):
    break_point = 4 * 9 * 0.5 * 6 / 0.3
    distance = break_point * np.array([0.5, 0.9999, 1.0001, 2])
    loss = pathloss.path_loss_db(environment, 6, np.full(4, True), distance, 10.0, np.full(4, 1.5), 1.0)
    assert np.diff(loss) == pytest.approx([slope * np.log10(2), 0, 40 * np.log10(2)], abs=0.02)


def test_a_high_floor_in_uma_may_look_over_roofs():
    count, term = 3000, 0.95**1.5 * 1.25 * 27 * np.exp(-2)
    lots, distance = (np.arange(count) + 0.5) / count, np.full(count, 300.0)
    heights, times = np.unique(pathloss.environment_height_m("uma", distance, 22.5, lots), return_counts=True)
    assert heights.tolist() == [1, 12, 15, 18, 21]
    assert times / count == pytest.approx(np.array([1, *[term / 4] * 4]) / (1 + term), abs=1e-3)
    assert (pathloss.environment_height_m("uma", distance, 13.2, lots) == 1).all()


def test_fields_are_unit_normal_with_an_exponential_correlation():
    apart = np.array([0.0, 1.0, 5.0, 10.0, 30.0])
    values = Fields(np.random.default_rng(1), np.full(8000, 10.0), 16)(np.outer(apart, [0.6, 0.8]) + 1e6)
    assert values @ values[0] / 8000 == pytest.approx(np.exp(-apart / 10), abs=0.05)


@pytest.mark.parametrize("environment", ["umi", "uma"])
@pytest.mark.parametrize("state", tables.STATES)
def test_large_scale_parameters_have_the_tables_moments_and_correlations(environment, state):
    site, links = links_in(state, 3000, environment)
    table, offsets = tables.parameters(environment, 28.0)[state], links.offset_m
    loss = pathloss.path_loss_db(environment, 28, links.line_of_sight, np.hypot(*offsets.T[:2]), 10.0, 1.5, 1.0)
    drawn = {"SF": site.gain_db(links, offsets) + loss, "DS": np.log10(links.delay_spread_s)}
    drawn |= {"K": links.rice_db} if state == tables.LOS else {}
    for name, values in drawn.items():
        mean, deviation, _ = table.large_scale[name]
        assert [values.mean(), values.std()] == pytest.approx([mean, deviation], abs=0.08 * deviation)
    drawn["ZSD"] = np.log10(links.spreads_deg[:, 1]) - links.mean_log_zsd
    for pair in ("SF DS", "DS ZSD", *(["SF K", "K DS"] if state == tables.LOS else [])):
        measured = np.corrcoef([drawn[name] for name in pair.split()])[0, 1]
        assert measured == pytest.approx(table.correlations.get(pair, 0), abs=0.06)
    assert (links.spreads_deg <= [104, 52, 104, 52]).all()


def test_buildings_have_their_share_depth_and_loss():
    assert [wall_loss_db(30, False), wall_loss_db(30, True)] == pytest.approx([18.23, 38.55], abs=0.005)
    buildings, places = Buildings(30, 0.8, 1.0, 1), np.random.default_rng(1).uniform(0, 1e5, (2000, 2))
    walks, rooms = buildings.house([standing(user, place, 1.0, None) for user, place in enumerate(places)], 1.5)
    floor, depth, loss = np.array([(room.floor, room.depth_m, room.loss_db) for room in rooms.values()]).T
    assert len(rooms) / 2000 == pytest.approx(0.8, abs=0.03)
    assert [floor.mean(), floor.max(), depth.mean()] == pytest.approx([2.5, 7, 25 / 3], rel=0.06)
    assert [np.mean(loss - depth / 2), np.std(loss - depth / 2)] == pytest.approx([38.55, 6.5], abs=0.5)
    assert [walks[user].positions_m[0, 2] for user in rooms] == (1.5 + 3 * floor).tolist()


@pytest.mark.parametrize("state", tables.STATES)
def test_clusters_give_back_the_delay_spread_and_split_the_two_strongest(state):
    _, links = links_in(state, 400)
    fields = ClusterFields("umi", 28.0, 1, 0, state)
    clusters = fields.draw(links)
    lengths, _ = clusters.after(np.zeros((400, 3)))
    places = links.offset_m[:, :2] + np.outer(links.floor, [1e4, 0])
    powers = fields.powers(places, lengths, clusters.decay_per_m, clusters.kept)
    split = clusters.ray_delays_s.any(axis=2)
    assert (split == (powers >= np.sort(powers)[:, -2:-1])).all()
    assert (powers[clusters.kept] >= 10**-2.5 * powers.max(axis=1)[np.nonzero(clusters.kept)[0]]).all()

    weights = powers * (1 - links.direct_share[:, None])
    excess = (lengths - np.linalg.norm(links.offset_m, axis=1, keepdims=True)) / LIGHT_MPS
    spread = np.sqrt(np.sum(weights * excess**2, axis=1) - np.sum(weights * excess, axis=1) ** 2)
    assert np.median(spread / links.delay_spread_s) == pytest.approx(1, abs=0.15)  # the report's scaling is a fit

    asa = np.radians(tables.parameters("umi", 28.0)[state].cluster_spreads_deg[1])
    arrivals = clusters.ray_angles_rad[:, :, 2] / asa
    assert np.allclose(np.sort(arrivals[clusters.kept]), np.sort(RAY_OFFSETS))
    assert np.allclose(np.sort(arrivals[split][:, 16:]), [-1.1481, -0.8844, 0.8844, 1.1481])
    assert abs(np.mean(arrivals[clusters.kept & ~split] @ RAY_OFFSETS / 20)) < 0.05


def rotation(axis, angle):
    c, s = np.cos(angle), np.sin(angle)
    return np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]] if axis == "z" else [[c, 0, s], [0, 1, 0], [-s, 0, c]])


def test_clusters_drift_at_the_rates_of_procedure_a():
    clusters = ClusterFields("umi", 28.0, 1, 0, tables.O2I).draw(links_in(tables.O2I, 1)[1])
    step = 1e-5 * np.array([0.8, -0.5, 0.1])
    (length, angles), (later, turned) = clusters.after(np.zeros((1, 3))), clusters.after(step[None])
    signs = np.linalg.det(clusters.mirror[0, :12]).round()
    assert set(signs) == {-1, 1}
    for cluster, sign in enumerate(signs):
        (az_d, zen_d, az_a, zen_a), path = angles[:, 0, cluster], length[0, cluster]
        image = rotation("z", az_d + np.pi) @ rotation("y", np.pi / 2 - zen_d) @ np.diag([1, sign, 1])
        image = image @ rotation("y", np.pi / 2 - zen_a) @ rotation("z", -az_a) @ step
        expected = []
        for moved, az, zen in ((image, az_d, zen_d), (-step, az_a, zen_a)):
            expected.append(moved @ [-np.sin(az), np.cos(az), 0] / (path * np.sin(zen)))
            expected.append(moved @ [np.cos(zen) * np.cos(az), np.cos(zen) * np.sin(az), -np.sin(zen)] / path)
        assert (turned - angles)[:, 0, cluster] == pytest.approx(expected, rel=1e-3, abs=1e-13)
        assert later[0, cluster] - path == pytest.approx(-unit_vectors(az_a, zen_a) @ step, rel=1e-3, abs=1e-11)


def test_the_direct_ray_is_the_straight_line_and_has_its_rice_share():
    model = StandardModel("umi", 28.0, 3)
    rays = rays_of(paths_at(model, [[9.0, 12.0]]))
    links = model.large_scale.draw(np.array([[9.0, 12.0, -8.5]]), np.array([10.0]), [None])
    distance = np.hypot(15, 8.5)
    assert unit_vectors(rays["aod_az_rad"][0], rays["aod_zen_rad"][0]) * distance == pytest.approx([9, 12, -8.5])
    assert unit_vectors(rays["aoa_az_rad"][0], rays["aoa_zen_rad"][0]) * distance == pytest.approx([-9, -12, 8.5])
    assert rays["delay_s"].min() == pytest.approx(distance / LIGHT_MPS, abs=1e-15)
    assert to_db(rays["gain"][0] / rays["gain"][1:].sum()) == pytest.approx(links.rice_db[0])
    assert to_db(rays["gain"].sum()) == pytest.approx(model.large_scale.gain_db(links, links.offset_m)[0])


def test_a_link_depends_on_its_site_and_not_on_who_else_is_there():
    alone = rays_of(paths_at(StandardModel("umi", 28.0, 1), [[60.0, 20.0]], ("b",)))
    crowd = [[12.0, 0.0], [60.0, 20.0], [90.0, -40.0]]
    among = rays_of(paths_at(StandardModel("umi", 28.0, 1, rooms={"c": Indoor(0, 3, 20)}), crowd, tuple("abc")), 1)
    for name in COLUMNS:
        assert among[name] == pytest.approx(alone[name], rel=1e-5, abs=0)
    elsewhere = rays_of(paths_at(StandardModel("umi", 28.0, 1, site=1), [[60.0, 20.0]]))
    assert not set(elsewhere["label"]) & set(alone["label"])
    assert not set(elsewhere["aod_az_rad"][1:]) & set(alone["aod_az_rad"])


def test_neighbours_have_alike_covariances_and_strangers_do_not():
    likeness = []
    for seed in range(30):
        paths = paths_at(StandardModel("umi", 28.0, seed), [[120.0, 0.0], [120.3, 0.0], [180.0, 0.0]])
        spectra = np.array(
            [
                np.histogram(wrapped(rays["aoa_az_rad"]), 36, (-np.pi, np.pi), weights=rays["gain"])[0]
                for rays in (rays_of(paths, owner) for owner in range(3))
            ]
        )
        spectra /= np.linalg.norm(spectra, axis=1, keepdims=True)
        likeness.append(spectra[1:] @ spectra[0])
    near, far = np.mean(likeness, axis=0)
    assert near > 0.9 and far < 0.75


def test_a_long_walk_has_no_jumps_and_forgets_its_start():
    model, last, steps, labels = StandardModel("umi", 28.0, 2), None, [], set()
    for x in np.arange(12.0, 50.0, 0.05):
        paths = paths_at(model, [[x, 0.0]])
        assert len(set(paths.label)) == len(paths.label) <= 1 + 2 * 380
        shares = dict(zip(paths.label.tolist(), paths.gain.tolist(), strict=True))
        if last:
            moved = sum(abs(shares.get(label, 0) - last.get(label, 0)) for label in shares.keys() | last.keys())
            steps.append(moved / max(sum(shares.values()), sum(last.values())))
        last, labels = shares, labels or set(shares) - {0}
    assert max(steps) < 0.6  # a new draw without a cross-fade would give 1 or more
    assert not labels & set(last)


def test_drift_does_not_depend_on_how_often_it_is_asked_for():
    results = []
    for updates in (2, 40):
        model = StandardModel("uma", 28.0, 1)
        results.append([rays_of(paths_at(model, [[x, 30.0]])) for x in np.linspace(80, 88, updates)][-1])
    for name in COLUMNS:
        assert results[0][name] == pytest.approx(results[1][name], rel=1e-9, abs=0)


def test_after_a_leap_or_an_absence_a_user_has_the_channel_of_its_new_place():
    fresh = rays_of(paths_at(StandardModel("umi", 28.0, 1), [[-200.0, 50.0]]))
    for between in ([], [("other",)]):
        model = StandardModel("umi", 28.0, 1)
        for users in [(0,), *between]:
            paths_at(model, [[15.0, 0.0]], users)
        assert rays_of(paths_at(model, [[-200.0, 50.0]]))["gain"] == pytest.approx(fresh["gain"], rel=1e-5, abs=0)


@pytest.mark.parametrize("environment", ["umi", "uma", "inh"])
@pytest.mark.parametrize("carrier_ghz", [0.5, 100.0])
def test_paths_are_finite_wherever_users_stand(environment, carrier_ghz):
    places = np.vstack(
        [[0.0, 0.0], np.random.default_rng(1).normal(size=(200, 2)) * np.geomspace(1, 5e3, 200)[:, None]]
    )
    paths = paths_at(StandardModel(environment, carrier_ghz, 1), places)
    assert all(np.isfinite(getattr(paths, name)).all() for name in COLUMNS)
    assert (np.bincount(paths.owner, paths.gain) > 0).all()
    assert paths.aod_zen_rad.min() >= 0 and paths.aoa_zen_rad.max() <= np.pi


BRIEF = {"duration_s": 0.002, "users.count": 6, "cell.antennas": 8, "schemes": ["covariance-jsdm"]}


@pytest.mark.parametrize("carrier_ghz", [0.4, 140])
def test_a_carrier_outside_the_models_range_is_refused(carrier_ghz):
    with pytest.raises(mmcell.InputError, match=r"carrier_ghz.*0.5 to 100 GHz"):
        mmcell.run(mmcell.Scenario.load("umi").set(BRIEF | {"cell.carrier_ghz": carrier_ghz}))


def test_uma_raises_the_array_and_indoor_users_lose_rate():
    base = mmcell.Scenario.load("umi").set(BRIEF | {"channel.model": "uma", "covariance.estimator": "genie"})
    outdoors, indoors = mmcell.run(base), mmcell.run(base.set({"channel.indoor_share": 1}))
    assert outdoors.scenario.cell.position_m == (0, 0, 25)
    assert indoors.summary.net_mbps.item() < outdoors.summary.net_mbps.item() / 2
    assert "6 of the run's 6 users are indoors" in " ".join(indoors.manifest["notes"])
    strained = mmcell.run(base.set({"users.height_m": 0.5, "cell.position_m": [0, 0, 5]})).manifest["notes"]
    assert "extrapolated for 6 of the 6" in " ".join(strained) and "fitted for 25 m" in " ".join(strained)


def test_outage_counts_all_the_rays_that_a_beam_catches():
    scenario = mmcell.Scenario.load("umi")
    world = world_of(scenario, lambda scenario, site: StandardModel("umi", 28.0, 1))
    for user in range(30):
        world.move(user, 0.0, np.array([300.0, 20.0 * user - 300, 1.5]), np.zeros(3), None)
    world.update(0.0)
    channel, beams = world.channel, np.fft.fft(np.eye(64), 256, axis=0) / 8
    in_beams = np.abs(channel.steering @ beams.T) ** 2 * channel.amplitude[:, None] ** 2
    best = np.add.reduceat(in_beams, np.searchsorted(channel.rays.owner, np.arange(30))).max(axis=1)
    assert to_db(channel.best_path_snr) == pytest.approx(to_db(best), abs=1.5)  # a bin's edges are sharp, a beam's not


def test_motion_turns_each_rays_phase_as_its_delay_changes():
    scenario = mmcell.Scenario.load("umi")
    world = world_of(scenario, lambda scenario, site: StandardModel("umi", 28.0, 1))
    world.move(0, 0.0, np.array([12.0, 5.0, 1.5]), np.array([0.6, -0.8, 0.0]), None)
    world.update(0.0)
    first = world.channel.rays
    for step in range(1, 51):
        world.update(0.006 * step)
    turns, shortening = world.channel.motion_turns(0.3), (first.delay_s - world.channel.rays.delay_s) * 28e9
    assert turns[0] == pytest.approx(shortening[0], abs=0.02)  # the direct ray, after 28 wavelengths of walking
    # A cluster's rays share its delay, while their arrivals fan out by 17° and 7°. That shrinks their mean shift by 5%.
    assert np.median(np.abs(turns[1:].reshape(-1, 20).mean(axis=1) - 0.95 * shortening[1::20])) < 0.5
