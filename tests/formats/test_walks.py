import numpy as np
import pytest
from formats.samples import ETH, ETH_FOUR, WALK_TABLE, WALKS, save

from mmcell import InputError
from mmcell.formats import read_walks

TABLE_POINTS = [["ue2", 1, 10, 20.5], ["ue2", 3, 12, 20.5], ["Zoë", 0, 1.5, 2], ["Zoë", 2.5, 4, -2.25]]
WAY_POINTS = {
    "walk-csv": TABLE_POINTS,
    "walk-parquet": TABLE_POINTS,
    "eth": [[7, 0, 1.5, 2.5], [7, 0.4, 1.9, 2.7], [7, 0.8, 2.3, 2.9], [9, 0.4, -3, 8], [9, 0.8, -3, 7.6]],
    "walk-workbook": TABLE_POINTS,
    "sumo": [["bus", 5, 50.5, 60.5], ["bus", 6, 50.5, 61.5], ["car", 4, 1, 2], ["car", 5, 3.5, 2]],
    "ns2": [[0, 0, 1, 2], [0, 1, 1, 2], [0, 3, 4, 6], [0, 5, 4, 6], [0, 10, 4, 11], [0, 12, 0, 11], [1, 0, 50.5, 60.5]],
    "bonnmotion": [[0, 0, 1, 2], [0, 4, 5.5, 2], [1, 0, 50.5, 60.5]],
}
WAY_POINTS["eth-four"] = WAY_POINTS["eth"]


@pytest.mark.parametrize("name", WALKS)
def test_way_points(tmp_path, name):
    save(tmp_path, WALKS[name])
    walks = read_walks(tmp_path)
    assert list(walks.rows) == ["user", "time_s", "x_m", "y_m"]
    assert walks.rows.to_numpy().tolist() == WAY_POINTS[name]
    assert walks.stays == (name in ("ns2", "bonnmotion"))


@pytest.mark.parametrize("name", ["walk-csv", "walk-workbook", "eth", "eth-four", "ns2"])
def test_a_renamed_file_is_known_by_its_content(tmp_path, name):
    (text,) = WALKS[name].values()
    assert read_walks(save(tmp_path, {"download": text})).rows.to_numpy().tolist() == WAY_POINTS[name]


def test_the_eth_clock_follows_the_usual_gap_between_frames(tmp_path):
    walks = read_walks(save(tmp_path, {"obsmat.txt": ETH + "150 9 -3 0 6.4 0 0 -1\n"}))
    np.testing.assert_allclose(walks.rows["time_s"], [0, 0.4, 0.8, 0.4, 0.8, 2])
    assert walks.notes == ("Took 10 frames as 0.4 s, and frame 100 as time 0.",)


def test_a_walker_with_one_row_gets_a_note(tmp_path):
    (note,) = read_walks(save(tmp_path, {"walks.csv": WALK_TABLE + "Ann,1,2,3\n"})).notes
    assert "1 walkers have a single way point, and so are never present (ids Ann)" in note


def test_four_columns_may_have_their_own_header(tmp_path):
    walks = read_walks(save(tmp_path, {"walks.txt": "frame id x y\n" + ETH_FOUR}))
    assert walks.rows.to_numpy().tolist() == WAY_POINTS["eth"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("".join(f"{user} {time} {time / 2} {2 * user}\n" for user in range(3) for time in range(4)), "another order"),
        ("0 1 300 200\n10 1 320 210\n", "another order or unit"),
        ("id frame x y\n" + ETH_FOUR, "no column user"),
        ("frame id y x\n" + ETH_FOUR, "no column user"),
        ("1 0.5 3 4\n1 1.5 3 5\n", "must be whole numbers.*give it a header"),
    ],
    ids=["id first", "pixels", "header with id first", "header with y first", "seconds"],
)
def test_four_columns_of_something_else_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_walks(save(tmp_path, {"walks.txt": text}))


def test_a_node_that_first_rests_is_not_taken_for_a_vehicle_of_sumo(tmp_path):
    rest, move = '$ns_ at 0 "$node_(0) setdest 1 2 0"', '$ns_ at 5 "$node_(0) setdest 21 2 1"'
    walks = read_walks(save(tmp_path, {"a.tcl": f"$node_(0) set X_ 1\n$node_(0) set Y_ 2\n{rest}\n{move}\n"}))
    assert walks.stays and walks.rows["time_s"].tolist() == [0, 5, 25]


def test_bonnmotion_heights_are_dropped(tmp_path):
    walks = read_walks(save(tmp_path, {"a.movements": "#3D\n0 1 2 9 4 5 6 9 8 7 8 9\n"}))
    assert walks.rows.to_numpy().tolist() == [[0, 0, 1, 2], [0, 4, 5, 6], [0, 8, 7, 8]]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("walk-csv", "Zoë,2.5", "Zoë,0", r"line 3: user Zoë is at \(4, -2.25\) at 0 s, but also at \(1.5, 2\)"),
        ("walk-csv", "10.0", "", "line 4: x_m is empty"),
        ("walk-csv", "ue2,3.0", "Sum,3.0", "line 5: user 'Sum' is a spreadsheet's total"),
        ("eth", "7.6 0.0 0 -1.0", "7", "line 5: .* has 5 numbers, but should have 8"),
        ("eth", "110 9", "110.5 9", "line 3: frame 110.5 and id 9 must be whole numbers"),
        ("ns2", '11.0 2.0"', "11", "line 9: .* is neither"),
        ("ns2", "6.0 2.5", "6.0 -2.5", "line 7: the speed is -2.5 m/s"),
        ("ns2", "$node_(0) set Y_ 2.0\n", "", "line 6: node 0 has no starting place"),
        ("ns2", "setdest 4.0 16.0 1.0", "set X_ 9", "line 8: .* makes a node jump"),
        ("bonnmotion", " 60.5", "", "line 2: has 2 numbers"),
        ("bonnmotion", "4.0", "-4.0", "line 1: the time -4 follows 0"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, name, old, new, message):
    ((file, text),) = WALKS[name].items()
    with pytest.raises(InputError, match=f"{file}, {message}"):
        read_walks(save(tmp_path, {file: text.replace(old, new)}))
