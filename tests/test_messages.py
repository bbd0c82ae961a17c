"""Faults of the input or the machine, each of which must be named for what it is."""

import os
import subprocess
import sys
from importlib import metadata

import pytest

import mmcell
from mmcell import InputError, Scenario
from mmcell.cli import main

TINY = ["--set", "duration_s=0.002", "--set", "cell.antennas=8", "--set", "users.count=2", "--no-report"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX locales and limits")


def command_line(arguments, **options):
    return subprocess.run([sys.executable, "-m", "mmcell", *arguments], capture_output=True, **options)


def test_the_version_is_the_installed_one(capsys):
    with pytest.raises(SystemExit) as ended:
        main(["--version"])
    assert (ended.value.code, capsys.readouterr().out) == (0, f"mmcell {metadata.version('mmcell')}\n")


@pytest.mark.parametrize("text", ["seed = " + "[" * 5000 + "]" * 5000, "a." * 900 + "a = 1"], ids=["lists", "keys"])
def test_deep_nesting_is_named(tmp_path, text):
    (tmp_path / "deep.toml").write_text(text)
    with pytest.raises(InputError, match=r"deep\.toml: brackets or dotted keys are nested"):
        Scenario.load(tmp_path / "deep.toml")


def test_a_no_break_space_is_a_space(tmp_path):
    (tmp_path / "pasted.toml").write_text("[cell]\xa0\nantennas\xa0=\u202f[4,\xa08]\n", "utf-8")
    assert Scenario.load(tmp_path / "pasted.toml").cell.antennas == (4, 8)


@posix
def test_an_ascii_locale_takes_any_name(tmp_path):
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    ended = command_line(["run", *TINY, "--set", "name=Zoë".encode(), "--out", tmp_path], env=ascii_only)
    assert ended.returncode == 0 and mmcell.load(tmp_path).scenario.name == "Zoë"


def test_an_argument_in_no_known_encoding_is_refused(capsys):
    with pytest.raises(SystemExit) as ended:
        main(["run", "--set", "name=Zo\udceb"])
    assert ended.value.code == 2 and "is not text in UTF-8" in capsys.readouterr().err


@posix
@pytest.mark.parametrize(("room", "said"), [(0, b"Nothing that can be opened"), (3000, b"still opens, as unfinished")])
def test_a_full_disk_is_answered_with_what_really_opens(tmp_path, room, said):
    import resource

    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    ended = command_line(["run", *TINY, "--out", tmp_path], preexec_fn=fill)
    assert ended.returncode == 1 and said in ended.stderr and b"File too large" in ended.stderr


def notes_on_the_back(**tables):
    scenario = Scenario(duration_s=0.001, schemes=["covariance-jsdm"], **tables).set({"cell.antennas": 8})
    return " ".join(note for note in mmcell.run(scenario).manifest["notes"] if "behind the array" in note)


def test_the_boresight_is_blamed_only_where_another_would_help(tmp_path):
    walks, paths = tmp_path / "walks.csv", tmp_path / "paths.csv"
    walks.write_text("user,time_s,x_m,y_m\na,0,20,5\na,1,21,5\nb,0,30,-9\nb,1,30,-8\n")
    assert not any(notes_on_the_back(seed=seed, users={"file": walks}) for seed in range(1, 6))
    assert notes_on_the_back(seed=2, users={"file": walks}, cell={"boresight_deg": 180})
    paths.write_text("user,gain_db,aod_az_deg\na,-90,20\nb,-90,40\n")
    assert "boresight_deg = 30 it would be 0%" in notes_on_the_back(
        channel={"file": paths}, cell={"boresight_deg": 180}
    )
    paths.write_text("user,gain_db,aod_az_deg\na,-90,0\na,-91,180\n")
    assert "would help little" in notes_on_the_back(channel={"file": paths})
