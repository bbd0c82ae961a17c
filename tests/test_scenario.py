import gzip
import re

import numpy as np
import pytest

import mmcell
from mmcell import InputError, Scenario
from mmcell.scenario.document import all_keys, builtin_names, parse_value

TEXT = '# Café\nname = "café"\nduration_s = 0.5\n[cell]\nantennas = [4, 8]\n[csit]\nfeedback = "analog"\n'


def loaded(folder, content):
    (folder / "cell.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Scenario.load(folder / "cell.toml")


def test_an_empty_file_is_a_scenario(tmp_path):
    assert loaded(tmp_path, "").model_dump() == Scenario(name="cell").model_dump()


@pytest.mark.parametrize("name", builtin_names())
def test_a_scenario_survives_being_written(name, tmp_path):
    assert loaded(tmp_path, Scenario.load(name).to_toml()) == Scenario.load(name)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        *((name, {}) for name in builtin_names() if name not in ("munich-three-cells", "imt2020-urban")),
        ("imt2020-urban", {"cell.antennas": [4, 8], "network.rings": 0, "users.count": 6}),
        ("munich-three-cells", {"users.count": 2}),
        ("default", {"channel.model": "uma"}),
        ("default", {"channel.model": "uma", "network.layout": "hexagonal", "network.rings": 0, "users.count": 2}),
        ("default", {"network.sites": [{"position_m": [500, 0, 6], "boresight_deg": 90}]}),
        ("default", {"users.file": "walks.csv", "duration_s": None}),
        ("default", {"channel.file": "paths.csv"}),
        ("hotspot", {"schemes": ["Few"], "variants.Few": {"scheme": "jsdm", "precoder": {"rf_chains": 2}}}),
    ],
)
def test_a_written_scenario_gives_the_same_run(name, keys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "walks.csv").write_text("user,time_s,x_m,y_m\na,0,20,50\na,0.002,20.004,50\n")
    (tmp_path / "paths.csv").write_text("user,gain_db,aod_az_deg,carrier_ghz\na,-90,70,60\n")
    brief = {"duration_s": 0.001, "cell.antennas": 16, "covariance.estimator": "genie", "schemes": ["covariance-jsdm"]}
    scenario = Scenario.load(name).set(brief | keys)
    first, again = mmcell.run(scenario), mmcell.run(loaded(tmp_path, scenario.to_toml()))
    assert again.scenario == first.scenario and again.frames.equals(first.frames)
    assert not first.scenario.open_keys()


def test_a_key_that_is_left_to_a_trace_differs_from_its_plain_default():
    munich = Scenario.load("munich")
    assert munich != munich.set({"users.count": 16}) and Scenario() == Scenario(users={"count": 16})


def test_every_key_is_described():
    assert len(all_keys()) > 80 and all(key.description and key.allowed for key in all_keys().values())


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", "\t\n\n"),
        TEXT.replace("[cell]\nantennas", "[Cell]\nANTENNAS").replace("analog", "Analog"),
        gzip.compress(TEXT.encode()),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(content, tmp_path):
    assert loaded(tmp_path, content) == loaded(tmp_path, TEXT)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[cell]\nantenas = 64", "cell.antenas = 64: no such key; the nearest is cell.antennas"),
        ("antenas = 64", "the nearest is cell.antennas"),
        ("[cell]\ncarrier_ghz = 28e9", "cell.carrier_ghz = 28000000000.0: must be a number from 0.1 to 1000"),
        ("duration_s = -1", "duration_s = -1: must be a number from"),
        ("duration_s = nan", "duration_s = nan"),
        ("duration_s = true", "duration_s = True"),
        ("duration_s = 1e6", "1,000,000,000 frames"),
        ("[cell]\nantennas = 100000", "from 1 to 4096"),
        ("[cell]\nantennas = [100, 100]", "limit of 4096"),
        ("[users]\ncount = 1000000", "from 0 to 2048"),
        ('schemes = ["jsdn"]', '"covariance-jsdm", "jsdm"'),
        ('schemes = ["jsdm", "jsdm"]', "once"),
        ('[channel]\nmodel = "trace"', "needs a file"),
        ("cell = 3", "must be a table"),
        ("seed = 1\n[cell\n", "line 2"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(content, message, tmp_path):
    with pytest.raises(InputError, match=r"cell\.toml: .*" + re.escape(message)):
        loaded(tmp_path, content)


def test_a_file_is_found_beside_its_scenario_and_from_set_in_the_working_directory(tmp_path, monkeypatch):
    scenario = loaded(tmp_path, '[channel]\nfile = "walks.csv"')
    assert (scenario.channel.model, scenario.channel.file) == ("trace", str(tmp_path / "walks.csv"))
    monkeypatch.chdir(tmp_path.parent)
    assert scenario.set({"channel.file": "b.csv"}).channel.file == str(tmp_path.parent / "b.csv")


def test_set_copies_and_takes_numpy_values_and_none():
    base = Scenario.load("munich")
    changed = base.set({"cell.antennas": np.int64(64), "cell.boresight_deg": None})
    assert (base.cell.antennas, changed.cell.antennas, changed.cell.boresight_deg) == (256, 64, 0)


@pytest.mark.parametrize(("text", "value"), [("3", 3), (".5", 0.5), ("[4, 8]", [4, 8]), ("a b.csv", "a b.csv")])
def test_a_value_from_the_command_line(text, value):
    assert parse_value(text) == value


@pytest.mark.parametrize(
    "key", ["link.margin_db", "cell.rx_power_dbm", "cell.height_m", "cell.numerology", "csit.rank"]
)
def test_a_key_that_is_no_misspelling_gets_its_tables_keys(key):
    table = key.partition(".")[0]
    with pytest.raises(InputError) as refusal:
        Scenario().set({key: 1})
    assert str(refusal.value).endswith(f"[{table}] has {', '.join(dict(getattr(Scenario(), table)))}")
