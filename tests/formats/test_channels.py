"""Each program's format, on a tiny channel whose every value is known."""

import json

import numpy as np
import pandas as pd
import pytest
from formats import samples as s
from formats.samples import CHANNELS, insite_name, save

from mmcell import InputError, read_paths

PLACED = {"x_m", "y_m", "z_m"}
# The id of each row, the columns that the format lacks, the carrier, and whether it places the base station.
EXPECTED = {
    "insite-paths": ([1, 1, 2, 3], set(), None, True),
    "insite-dod": ([1, 1, 2, 3], {"phase_rad"}, None, False),
    **{name: ([0, 0, 1, 2], set(), 30, True) for name in CHANNELS if name.startswith("deepmimo")},
    **dict.fromkeys(["qd-json", "qd-text"], ([1, 1, 1, 1], set(), 30, True)),
    **dict.fromkeys(["nyusim-text", "nyusim-mat"], ([1, 1, 2, 3], PLACED, 30, False)),
}


def notes(table):
    return " ".join(table.notes)


@pytest.mark.parametrize("whole_folder", [False, True])
@pytest.mark.parametrize("name", EXPECTED)
def test_every_format_gives_the_same_channel(tmp_path, name, whole_folder):
    users, lacking, carrier_ghz, placed = EXPECTED[name]
    file = save(tmp_path / "study" / "run", CHANNELS[name])
    table = read_paths(tmp_path if whole_folder else file)
    assert table.rows["user"].tolist() == users
    found = table.rows.drop(columns=["user", "time_s", "half_width_deg"], errors="ignore")
    found[["aod_az_deg", "aoa_az_deg"]] = (found[["aod_az_deg", "aoa_az_deg"]] + 180) % 360 - 180
    pd.testing.assert_frame_equal(found, s.ROWS.drop(columns=list(lacking)), check_like=True, rtol=1e-9, atol=0)
    assert (table.carrier_ghz, table.bs_m) == (carrier_ghz, s.BS_M if placed else None)
    assert {path.name for path in table.files} == CHANNELS[name].keys()


@pytest.mark.parametrize(
    ("name", "gain_db", "assumed"),
    [
        ("insite-paths", -90.5, ["assumed 0 dBm", "No carrier", "no path have no position"]),
        ("insite-dod", -90.5, ["delays, phases, arrival angles, the users' positions"]),
        ("deepmimo-v3", -70.5, ["assumed 0 dBm", "No carrier"]),
        ("qd-json", -90.5, ["assumed 0.1 s a step", "No carrier", "phases"]),
        ("qd-text", -90.5, ["assumed 0.1 s a step"]),
        ("nyusim-text", -100.5, ["assumed 30 dBm", "No carrier", "1 rows whose power is NaN"]),
        ("nyusim-mat", -100.5, ["assumed 30 dBm"]),
    ],
)
def test_a_file_without_its_companions_says_what_is_assumed(tmp_path, name, gain_db, assumed):
    table = read_paths(save(tmp_path, dict(list(CHANNELS[name].items())[:1])))
    assert (table.rows["gain_db"][0], table.carrier_ghz) == (gain_db, None)
    assert all(words in notes(table) for words in assumed)


@pytest.mark.parametrize("name", ["insite-paths", "deepmimo-v3", "qd-json", "qd-text", "nyusim-text", "nyusim-mat"])
def test_a_renamed_file_is_known_by_its_content(tmp_path, name):
    content = next(iter(CHANNELS[name].values()))
    table = read_paths(save(tmp_path, {"download": content}))
    assert (table.rows["aod_az_deg"].dropna() % 360).tolist() == [10.5, 315, 278]


@pytest.mark.parametrize(
    ("name", "gain_db", "note"),
    [("insite-paths", -100.5, ""), ("nyusim-text", -80.5, "the files state 20 dBm"), ("qd-text", -90.5, "Ignored")],
)
def test_a_given_transmit_power_applies_only_to_received_powers(tmp_path, name, gain_db, note):
    table = read_paths(save(tmp_path, CHANNELS[name]), power_dbm=10)
    assert table.rows["gain_db"][0] == gain_db
    assert note in notes(table) and "assumed 0 dBm" not in notes(table)


def test_several_transmitters_are_listed_and_one_can_be_picked(tmp_path):
    save(tmp_path, {insite_name("dod"): s.INSITE_DOD, insite_name("dod", "t001_07"): "1\n5 1\n1 20 90 -80\n"})
    with pytest.raises(InputError, match="2 transmitters, t001_01, t001_07; pick one"):
        read_paths(tmp_path)
    with pytest.raises(InputError, match="no transmitter 3, only t001_01, t001_07"):
        read_paths(tmp_path, transmitter=3)
    assert read_paths(tmp_path, transmitter="T001_07").rows["user"].tolist() == [5]


def test_receiver_sets_keep_their_users_apart(tmp_path):
    save(tmp_path, {insite_name("dod", rx=rx): s.INSITE_DOD for rx in ("r002", "r003")})
    assert read_paths(tmp_path).rows["user"].unique().tolist() == [f"r00{rx}-{n}" for rx in "23" for n in "123"]


def test_a_folder_of_several_channels_lists_them(tmp_path):
    save(tmp_path / "a", CHANNELS["qd-text"])
    save(tmp_path / "b", CHANNELS["nyusim-text"])
    with pytest.raises(InputError, match=r"several channels.*a \(Q-D\).*b \(NYUSIM\)"):
        read_paths(tmp_path)


def test_deepmimo_v3_numbers_users_across_its_files(tmp_path):
    chunk = CHANNELS["deepmimo-v3"]["BS1_UE_0-3.mat"]
    save(tmp_path, {"BS1_UE_0-3.mat": chunk, "BS1_UE_3-6.mat": chunk})
    assert read_paths(tmp_path).rows["user"].tolist() == [0, 0, 1, 2, 3, 3, 4, 5]
    save(tmp_path, {"BS1_UE_2-5.mat": chunk})
    with pytest.raises(InputError, match="has some of the users of"):
        read_paths(tmp_path)


@pytest.mark.parametrize(("tracer", "turn"), [("Sionna Ray Tracing", -0.25), ("Remcom Wireless Insite", 0)])
def test_deepmimo_v4_phases_include_the_delay_whatever_the_tracer(tmp_path, tracer, turn):
    # The first path, of 110 ns, is 3300.25 periods long.
    table = read_paths(save(tmp_path, s.deepmimo_v4(tracer=tracer, hertz=3300.25 / 1.1e-7)))
    assert table.rows["phase_rad"][0] == pytest.approx(np.radians(30 + 360 * turn))


def test_deepmimo_v4_needs_only_gains_and_azimuths(tmp_path):
    files = list(CHANNELS["deepmimo-v4-npz"].items())
    with pytest.raises(InputError, match="needs aod_az_t000_tx000_r001"):
        read_paths(save(tmp_path, dict(files[:1])))
    table = read_paths(save(tmp_path, dict(files[:3])))
    assert table.rows["aod_zen_deg"][0] == 90 and "at a zenith of 90°" in notes(table)


def test_a_pickle_in_a_numpy_archive_is_refused(tmp_path):
    files = CHANNELS["deepmimo-v4-npz"] | {"power_t000_tx000_r001.npz": s.npz(power=np.array([[{}]]))}
    with pytest.raises(InputError, match="plain numbers"):
        read_paths(save(tmp_path, files))


def test_qd_steps_divide_the_duration_and_companions_may_lie_in_the_input_folder(tmp_path):
    save(tmp_path / "Input", s.QD_COMPANIONS)
    table = read_paths(save(tmp_path / "Output/Ns3/QdFiles", {"Tx0Rx1.txt": s.QD_TEXT}))
    assert table.rows["time_s"].tolist() == [0, 0, 0.5, 1]


def test_qd_phases_gain_the_delay_term(tmp_path):
    files = {"Tx0Rx1.txt": s.QD_TEXT, "paraCfgCurrent.txt": f"carrierFrequency {3300.25 / 1.1e-7}\n"}
    assert read_paths(save(tmp_path, files)).rows["phase_rad"][0] == pytest.approx(np.radians(30 - 90))


def test_qd_node_0_transmits_unless_told(tmp_path):
    links = [s.QD_LINK, s.QD_LINK | {"RX": 2}, s.QD_LINK | {"TX": 2, "RX": 0}]
    file = save(tmp_path, {"qdOutput.json": "\n".join(map(json.dumps, links))})
    assert set(read_paths(file).rows["user"]) == {1, 2}
    assert set(read_paths(file, transmitter=2).rows["user"]) == {0}


def test_qd_paths_without_power_or_direction_are_left_out_and_counted(tmp_path):
    table = read_paths(save(tmp_path, {"Tx0Rx1.txt": s.QD_TEXT.replace("83.5", "NaN").replace("-97.75", "-Inf")}))
    np.testing.assert_array_equal(table.rows["gain_db"], [-90.5, np.nan, np.nan])
    assert "1 paths with gains under" in notes(table) and "1 paths with an angle of NaN" in notes(table)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("insite-paths", "6 -40.5 2\n", "", "line 19: the file ends here, but the receiver's x, y and z"),
        ("insite-paths", "6 -40.5 2\n", "6 -41.5 2\n", "line 17: the path ends at y_m = -41.5, but its receiver"),
        ("insite-paths", "-90.5 30", "9.5 30", "line 5: gain_db = 9.5 .* needs --power-dbm"),
        ("insite-paths", "\n2 0\n", "\n1 0\n", "line 14: receiver 1 appears a second time"),
        ("insite-dod", "-104.25", "-104.75", "line 5: its receiver or power is not that of"),
        ("insite-dod", "10.5 105", "105 -10.5", "line 4: aod_zen_deg = -10.5 is not between 0 and 180"),
        ("qd-text", "79\n98\n", "79\n", "line 16: the file ends here, but the AOAAZ"),
        ("qd-text", "\n0\n", "\n", "the link ends after 2 steps, but paraCfgCurrent.txt .* 3; is the file cut short"),
        ("qd-json", "]]}", "]", r"line 2, column 1: not valid JSON"),
        ("qd-json", '{"TX"', '// a remark\n{"TX"', r"line 1, column 1: not valid JSON"),
        ("nyusim-text", "\t97.7\t0.0\n", "", "line 4: .* has 9 numbers, but should have 11"),
        ("nyusim-text", "3.0\t", "#REF!\t", "line 4: '#REF!' is not a number"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, name, old, new, message):
    file = save(tmp_path, CHANNELS[name])
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(InputError, match=message) as caught:
        read_paths(file)
    assert file.name in str(caught.value)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("paths.ods", b"PK\x03\x04\x14\0", "save the sheet as .xlsx or CSV"),
        ("paths.csv", b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        ("paths.csv", b"", "the file is empty"),
        ("paths.csv", s.WALK_TABLE, "line 1: no column gain_db"),
        ("letter.txt", "\nDear all,\n", "line 2: 'Dear all,' begins no format"),
        ("DirPDPInfo.mat", b"MATLAB 7.3 MAT-file".ljust(512, b"\0"), "not a MATLAB 7.3 file, or truncated"),
        ("paths.parquet", s.parquet(s.TABLE)[:-20], "not a Parquet file, or truncated"),
        (insite_name("pl"), s.INSITE_PL, "has no departure angles"),
    ],
    ids=["workbook", "pointer", "empty", "walks", "prose", "hdf5", "parquet", "path loss"],
)
def test_a_wrong_format_is_named(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_paths(save(tmp_path, {name: content}))


@pytest.mark.parametrize(
    ("source", "message"),
    [("absent.csv", "no such file"), ("", "name is empty"), (3, "cannot be read"), ("builtin:x", "munich-walks")],
)
def test_a_source_that_is_no_file_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        read_paths(source)
