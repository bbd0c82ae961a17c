"""Several cells: interference, attachment and handover, coordination, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from cells import FREE, SCHEMES, SMALL, of, run, scenario, table, watched

import mmcell
from mmcell import InputError
from mmcell.channel.attachment import Attachment
from mmcell.feedback.interference import InterferenceLevels
from mmcell.jsdm.factors import Factors
from mmcell.station.precoding.coordination import Neighbours

M = 16
SNR_DB = 30 - (-173.975 + 80 + 7)
BRIEF = {"duration_s": 0.03, "cell.antennas": M, "cell.subbands": 2, "schemes": ["covariance-jsdm"]}
TWO_SITES = {"network.sites": [{}, {"position_m": [70, 0, 10], "boresight_deg": 180}]}


def sites(folder, *tables):
    """Keys for one site for each list of rows, all at boresight 0."""
    files = [table(folder, rows, f"site-{number}.csv")["channel.file"] for number, rows in enumerate(tables)]
    return {"network.sites": [{"file": file} for file in files], "cell.boresight_deg": 0}


def paths(*links, **columns):
    return [{"user": user, "gain_db": gain_db, "aod_az_deg": azimuth} | columns for user, gain_db, azimuth in links]


def steering(azimuth_deg):
    return np.exp(-1j * np.pi * np.arange(M) * np.sin(np.radians(azimuth_deg)))


def crossed(folder, **columns):
    """Two cells with one user each. Each cell's path to the other's user lies in its own beam's main lobe."""
    return sites(folder, paths((0, -100, 10), (1, -112, 13), **columns), paths((0, -109, -24), (1, -103, -20)))


def closed_form_sinr(wanted_db, leaked_db, beam_deg, leak_deg):
    pattern = abs(np.vdot(steering(beam_deg), steering(leak_deg))) ** 2 / M
    return M * 10 ** ((SNR_DB + wanted_db) / 10) / (1 + pattern * 10 ** ((SNR_DB + leaked_db) / 10))


@pytest.mark.parametrize("scheme", ["covariance-jsdm", "jsdm", "full-csit"])
def test_two_cells_with_one_path_a_link_give_the_closed_form_sinr(tmp_path, scheme):
    result, frames = watched(BRIEF, FREE, crossed(tmp_path), {"schemes": [scheme]})
    expected = np.array([closed_form_sinr(-100, -109, -20, -24), closed_form_sinr(-103, -112, 10, 13)])
    assert [(frame.cell, frame.users) for frame in frames[scheme]] == [(0, (0,)), (1, (1,))] * 30
    for frame in frames[scheme]:
        np.testing.assert_allclose(frame.sinr, expected[frame.cell], rtol=2e-3)
    np.testing.assert_allclose(result.frames.gross_mbps, 100 * np.log2(1 + expected).sum(), rtol=1e-3)
    np.testing.assert_allclose(result.users.sinr_db, 10 * np.log10(expected[result.users.cell]), atol=0.01)
    np.testing.assert_allclose(result.users.beam_deg, np.array([10, -20])[result.users.cell], atol=1)
    assert (result.users.cell == result.users.user).all()


def test_a_user_hears_only_the_beams_that_are_sent_in_that_frame(tmp_path):
    _, frames = watched(BRIEF, FREE, crossed(tmp_path), {"traffic.model": "cbr", "traffic.load_mbps": 550})
    pairs = list(zip(frames["covariance-jsdm"][::2], frames["covariance-jsdm"][1::2], strict=True))
    heard = {(len(other.served), bool(own.interference.any())) for own, other in pairs if len(own.served)}
    assert heard == {(0, False), (1, True)}


def test_a_device_hears_the_other_cell_through_the_array_that_it_aims_at_its_own(tmp_path):
    own, other = paths((0, -100, 0), (1, -200, 0), aoa_az_deg=0), paths((0, -104, 0), (1, -100, 0), aoa_az_deg=30)
    heard = [
        watched(BRIEF, FREE, sites(tmp_path, own, other), {"users.antennas": antennas})[1]["covariance-jsdm"][0]
        for antennas in (1, 4)
    ]
    assert heard[0].interference.min() > 100 and heard[1].interference.max() < 1e-3  # 30° is a null of 4 elements


def test_a_site_that_nobody_hears_changes_nothing():
    keys = SMALL | {"schemes": SCHEMES, "link.rate": "nr", "traffic.model": "ftp3", "traffic.file_mbytes": 0.02}
    far = {"network.sites": [{}, {"position_m": [1e5, 0, 10]}], "network.coordination": "covariance"}
    alone, beside = run(keys), run(keys, far)
    for name in ("summary", "frames", "users", "packets"):
        pd.testing.assert_frame_equal(getattr(alone, name), getattr(beside, name), check_exact=True)


def test_a_user_without_a_path_does_not_join_a_site_that_nobody_hears(tmp_path):
    heard = paths((0, -100, 10), (1, np.nan, np.nan))
    keys = sites(tmp_path, heard, paths((0, -220, 0), (1, -220, 0)))
    pd.testing.assert_frame_equal(run(BRIEF, keys).frames, run(BRIEF, table(tmp_path, heard)).frames, check_exact=True)


def test_cells_that_cannot_hear_each_other_add_up_and_keep_their_shares(tmp_path):
    keys = BRIEF | {"schemes": ["jsdm"], "csit.period_ms": 2, "covariance.window_ms": 4, "csit.noise": False}
    own, other = paths((0, -100, 10), (1, -300, 10)), paths((0, -300, 10), (1, -100, 10))
    one, two = run(keys, table(tmp_path, own[:1])).summary, run(keys, sites(tmp_path, own, other)).summary
    for column, factor in {"net_mbps": 2, "feedback_mbps": 2, "training_fraction": 1, "pilot_fraction": 1}.items():
        assert one[column][0] > 0 and two[column][0] == pytest.approx(factor * one[column][0], rel=1e-3)
    assert two.sounding_fraction[0] == pytest.approx(2 * one.sounding_fraction[0])  # each keeps both users' tones free


@pytest.mark.parametrize(
    "keys",
    [
        {"schemes": SCHEMES, "link.rate": "nr", "traffic.model": "cbr", "network.coordination": "covariance"},
        {"precoder.rf_chains": 3, "precoder.phase_bits": 4, "network.coordination": "covariance"},
        {"precoder.prebeamformer": "bd", "channel.squint": True, "network.coordination": "covariance"},
        {"schemes": ["own"], "variants.own.scheme": "jsdm", "variants.own.covariance.estimator": "tracked"},
    ],
)
def test_every_scheme_serves_both_cells(keys):
    result = run(SMALL, TWO_SITES, {"users.count": 8, "output.interval_ms": 20}, keys)
    rates = result.users.groupby(["scheme", "cell"]).net_mbps.sum()
    assert len(rates) == 2 * len(result.scenario.schemes) and (rates > 0).all()
    frames = result.frames.groupby("scheme")
    settled = frames.delivered_bits.sum() + frames.dropped_bits.sum() + frames.queued_bits.last()
    np.testing.assert_allclose(frames.offered_bits.sum(), settled, rtol=1e-9)


def crossing(folder):
    """A walker whose two gains cross at 0.2 s and part by 50 dB a second, and a user who stays in each cell."""

    def rows(sign, stays):
        walker = [
            {"user": 0, "time_s": at, "x_m": at, "y_m": 0, "gain_db": -105 + sign * (5 - 25 * at), "aod_az_deg": 0}
            for at in np.linspace(0, 0.5, 11)
        ]
        return [*walker, {"user": stays, "time_s": 0, "x_m": 9, "y_m": 9, "gain_db": -100, "aod_az_deg": 40}]

    return sites(folder, rows(1, 1), rows(-1, 2)) | {"duration_s": 0.5, "users.speed_mps": 1}


@pytest.mark.parametrize("link", ["shannon", "nr"])
def test_a_walker_hands_over_once_is_learned_anew_and_keeps_its_bits(tmp_path, link):
    traffic = {"traffic.model": "cbr", "traffic.load_mbps": 20, "traffic.deadline_ms": 1000, "link.rate": link}
    result, frames = watched(BRIEF, crossing(tmp_path), traffic, {"output.interval_ms": 1})
    walker = result.users[result.users.user == 0]
    assert np.diff(walker.cell).tolist().count(0) == len(walker) - 2 and walker.cell.iloc[[0, -1]].tolist() == [0, 1]
    handover_s = walker.time_s[walker.cell == 1].min()
    assert 0.2 + 3 / 50 + 0.1 <= handover_s <= 0.2 + 3 / 50 + 0.1 + 0.012  # the margin, the trigger, two updates
    first_served_s = walker.time_s[(walker.cell == 1) & (walker.served > 0)].min()
    assert first_served_s == pytest.approx(np.ceil(handover_s / 0.02) * 0.02)  # the end of the new cell's window
    total = result.frames.sum(numeric_only=True)
    assert total.offered_bits == pytest.approx(total.delivered_bits + result.frames.queued_bits.iloc[-1])
    packets = result.packets[(result.packets.user == 0) & (result.packets.time_s < 0.45)]
    assert len(packets) == 45 and (packets.status == "delivered").all()
    assert (result.users.net_mbps * result.users.duration_s).sum() * 1e6 == pytest.approx(total.delivered_bits)
    assert {len(frame.users) for frame in frames["covariance-jsdm"]} == {1, 2}


def test_a_lead_that_is_too_small_or_too_short_hands_nobody_over():
    attachment, cells = Attachment(margin_db=3, time_to_trigger_s=0.025), []
    for step, lead in enumerate([0.9, 1.9, 1.9, 1.9, 1.9, 3, 3, 3, 1, 3, 3, 3, 3, 0.6, 0.6, 0.6, 0.6]):
        attachment.update(step / 100, ("walker",), np.array([[1.0], [lead]]))
        cells += attachment.cells.tolist()
    assert cells == [0] * 12 + [1] * 5


def test_a_device_tells_its_floor_when_it_has_moved_and_pays_for_that():
    levels, bits = InterferenceLevels(frame_s=0.001, period=10), []
    levels.roster.follow(("quiet", "loud"))
    for tick in range(40):
        bits.append(levels.tell(tick))
        levels.measure(np.array([0.1, 198 * (tick % 2)]).reshape(2, 1, 1, 1, 1), [np.arange(2)])
    assert levels.floors.tolist() == pytest.approx([1, 100]) and np.flatnonzero(bits).tolist() == [10] and bits[10] == 6


def test_a_station_counts_interference_as_noise(tmp_path):
    believed = {}

    def noting(candidates):
        believed.update(zip(candidates.users, candidates.snr, strict=True))
        return range(len(candidates))

    run(BRIEF, FREE, crossed(tmp_path), {"scheduler.algorithm": "plugin:noting"}, plugins={"noting": noting})
    expected = [closed_form_sinr(-100, -109, -20, -24), closed_form_sinr(-103, -112, 10, 13)]
    np.testing.assert_allclose(10 * np.log10([believed[0], believed[1]]), 10 * np.log10(expected), atol=0.51)


def test_avoiding_neighbours_adds_their_covariances_to_the_noise():
    rng = np.random.default_rng(1)
    modes, h = (rng.normal(size=(count, M, 2)) @ [1, 1j] for count in (5, 1))
    weights = np.array([0.5, 2.0])
    neighbours = Neighbours.of(Factors(modes, np.array([2, 3])), weights)
    leakage = (modes.T * weights.repeat([2, 3])) @ modes.conj()
    beam = neighbours.avoided(neighbours.avoided(h, 4.0), 4.0)[0]
    np.testing.assert_allclose(beam, 4.0 * np.linalg.solve(leakage + 4.0 * np.eye(M), h[0]), atol=1e-9)


@pytest.mark.parametrize("estimator", ["genie", "windowed"])
def test_coordination_turns_the_beams_off_the_neighbours_users(tmp_path, estimator):
    keys = (
        BRIEF
        | crossed(tmp_path)
        | {"duration_s": 0.06, "covariance.window_ms": 5, "covariance.estimator": estimator, "output.warmup_s": 0.03}
    )
    keys["schemes"] = ["covariance-jsdm", "jsdm", "full-csit"]
    plain, heard = watched(keys)
    coordinated, avoided = watched(keys, {"network.coordination": "covariance"})
    for scheme in keys["schemes"]:
        assert avoided[scheme][-1].interference.mean() < 0.1 * heard[scheme][-1].interference.mean()
    assert (of(coordinated, "geomean_mbps") > 1.05 * of(plain, "geomean_mbps")).all()


def test_a_user_who_is_missing_from_a_file_has_no_path_to_that_site(tmp_path):
    keys = sites(tmp_path, paths((0, -100, 10), (1, -130, 0)), paths((1, -103, -20), ("ue", -100, 40)))
    result, frames = watched(BRIEF, FREE, keys)
    assert result.scenario.users.count == 3
    assert dict(zip(result.users.user, result.users.cell, strict=True)) == {"0": 0, "1": 1, "ue": 1}
    assert len(frames["covariance-jsdm"][1].served) == 2 and not frames["covariance-jsdm"][0].interference.any()
    assert any("lacks 1 of the other files" in note and ": ue." in note for note in result.manifest["notes"])


def test_files_share_one_clock_and_have_no_path_outside_their_own_times(tmp_path):
    def rows(gain_db, times_s):
        return [{"user": 0, "time_s": at, "gain_db": gain_db, "aod_az_deg": 0} for at in times_s]

    keys = sites(tmp_path, rows(-110, [5.0, 5.01, 5.02, 5.03, 5.04, 5.05]), rows(-100, [5.03, 5.05]))
    result = run(BRIEF, FREE, keys, {"duration_s": 0.05, "network.time_to_trigger_ms": 0, "output.interval_ms": 10})
    assert result.users.groupby("time_s").cell.first()[lambda cells: cells == 1].index.min() == pytest.approx(0.03)


@pytest.mark.parametrize("model", ["geometric", "umi"])
def test_the_hexagonal_layout_has_three_sectors_a_site_and_wraps_around(model):
    def walks(scenario):
        """One user before each cell of site 0, and one at the same place before a copy of it."""
        ahead = [20 * np.array([np.cos(angle), np.sin(angle)]) for angle in np.radians([0, 120, 240])]
        places = [*ahead, ahead[1] + 200 * np.array([2.5, np.sqrt(3) / 2])]
        return [mmcell.plugins.Walk(user, [0, 1], [place, place]) for user, place in enumerate(places)]

    keys = {
        "network.layout": "hexagonal",
        "channel.model": model,
        "users.mobility": "plugin:walks",
        "duration_s": 0.004,
    }
    result, frames = watched(BRIEF, FREE, keys, plugins={"walks": walks})
    assert [frame.cell for frame in frames["covariance-jsdm"]] == list(range(21)) * 4
    cells = result.users.groupby("user").cell.first().tolist()
    assert cells[1:] == [1, 2, 1] and cells[0] in (0, 1, 2)  # out of sight, a user may be reached by a wall behind
    assert result.users.x_m.max() == pytest.approx(490) and result.scenario.cell.element == "3gpp"


def test_users_count_covers_all_cells():
    result = run(BRIEF, FREE, {"network.layout": "hexagonal", "users.count": 30, "duration_s": 0.002})
    assert (result.frames.users == 30).all() and result.users.cell.nunique() == result.frames.cells[0] > 10


def test_the_three_munich_cells_are_stored_reloaded_and_drawn(tmp_path):
    keys = BRIEF | {"users.count": 12, "output.bound": False}
    result = run(keys, base="munich-three-cells", out=tmp_path, report=True)
    assert set(result.users.cell) == {0, 1, 2} and len(result.manifest["inputs"]) == 3
    assert [site.position_m for site in result.scenario.network.sites] == [(8.5, 21, 27), (114, 108, 10), (-4, 148, 10)]
    assert mmcell.Scenario.load(tmp_path / "scenario.toml") == result.scenario
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "3 cells" in page and "Handovers" in page


def test_a_sweep_follows_its_sites_files_by_their_content(tmp_path):
    vary, out, moved = {"network.coordination": ["none", "covariance"]}, tmp_path / "out", tmp_path / "moved"
    assert len(mmcell.sweep(scenario(BRIEF, FREE, crossed(tmp_path)), vary, out=out).summary) == 2
    moved.mkdir()
    network = scenario(BRIEF, FREE, crossed(moved))
    assert mmcell.sweep(network, vary, out=out).finished
    table(moved, paths((0, -90, 0)), "site-1.csv")
    with pytest.raises(InputError, match=r"site-1\.csv"):
        mmcell.sweep(network, vary, out=out)


def test_a_sites_file_is_found_beside_the_scenario(tmp_path):
    (tmp_path / "two.toml").write_text('[[network.sites]]\nfile = "a.csv"\n[[network.sites]]\nfile = "b.csv"\n')
    loaded = mmcell.Scenario.load(tmp_path / "two.toml")
    assert (loaded.network.layout, loaded.channel.model) == ("sites", "trace")
    assert loaded.network.sites[1].file == str(tmp_path / "b.csv")
    emptied = loaded.set({"network.sites": None})
    assert (emptied.network.layout, emptied.channel.model) == ("single", "geometric")


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (paths((7, -100, 0)), r"site-0\.csv shares no user"),
        (paths((0, -100, 0), x_m=5, y_m=1), r"disagree on positions.*user 0 at places 1 m apart"),
        (paths((0, -100, 0), carrier_ghz=60), r"disagree on the carrier.*28 GHz.*site-1\.csv at 60 GHz"),
    ],
)
def test_site_files_that_do_not_belong_together_are_refused(tmp_path, second, message):
    with pytest.raises(InputError, match=message):
        run(BRIEF, sites(tmp_path, paths((0, -100, 0), x_m=5, y_m=0, carrier_ghz=28), second), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"network.sites": [{}] * 58}, "58 sites, but the limit is 57"),
        ({"network.layout": "hexagonal", "network.rings": 3}, "network.rings = 3: must be a whole number from 0 to 2"),
        ({"network.layout": "hexagonal", "users.count": 2000}, "21 cells × users.count = 2000 .* over the limit"),
        (
            {
                "network.layout": "hexagonal",
                "network.rings": 2,
                "channel.model": "umi",
                "users.count": 2000,
                "cell.antennas": 512,
            },
            "5 cells ×",
        ),
        ({"network.layout": "sites"}, "needs at least one"),
        ({"network.layout": "single", **TWO_SITES}, "listed sites go with 'sites'"),
        ({"network.sites": [{"file": "a.csv"}, {}]}, "site 1 has no channel file"),
        ({"network.sites": [{"file": "a.csv"}], "channel.model": "umi"}, "a site's file goes with 'trace'"),
        ({"network.sites": [{"transmitter": 1}]}, "needs a `file` too"),
        ({"network.sites": [{"boresight": 1}]}, "the nearest is network.sites.boresight_deg"),
        ({"network.layout": "hexagonal", "channel.file": "a.csv"}, "no paths from other places"),
        ({"channel.model": "clusters", **TWO_SITES}, "no paths from other places"),
    ],
)
def test_a_network_that_cannot_run_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        run(keys)


def test_utilization_is_the_share_of_each_cells_frames_that_are_in_use(tmp_path):
    """Each of the two users gets a packet in every fourth frame."""
    traffic = {"traffic.model": "cbr", "traffic.load_mbps": 3, "traffic.packet_ms": 4, "duration_s": 0.2}
    assert of(run(FREE, BRIEF, crossed(tmp_path), traffic), "utilization").item() == pytest.approx(0.25, abs=0.02)
