import errno
import hashlib
import json
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mmcell import InputError
from mmcell.results import FrameRow, columns, load, log, parts, write_report


@pytest.mark.parametrize("users", [(0, 1), ("=1+1", "007")])
def test_a_folder_gives_back_what_memory_does(make_result, tmp_path, users):
    held, _ = make_result(users=users), make_result(tmp_path, users=users)
    read = load(tmp_path)
    for name in ("summary", "frames", "users", "packets", "bound", "losses"):
        pd.testing.assert_frame_equal(getattr(read, name), getattr(held, name), check_exact=True, check_dtype=False)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "users.parquet"), read.users)
    assert read.users.user.tolist()[:2] == list(users)
    assert read.scenario == held.scenario
    assert (read.finished, read.folder, held.folder) == (True, tmp_path, None)


def test_logs_without_rows_open_and_absent_tables_are_none(open_log, user_rows, tmp_path):
    with open_log(tmp_path) as run:
        run.users(user_rows(user=[]))
        result = run.finish(1.0)
    assert list(pd.read_parquet(tmp_path / "frames.parquet")) == list(FrameRow._fields)
    assert pd.read_parquet(tmp_path / "users.parquet").empty
    assert (result.packets, result.bound, result.losses) == (None, None, None)


def test_a_summary_follows_the_rows_that_are_logged_after_it(open_log):
    with open_log(None) as run:
        run.frame(FrameRow("jsdm", 0.5, net_mbps=1.0))
        before = run.summary()
        run.frame(FrameRow("jsdm", 0.501, net_mbps=3.0))
        assert [it.net_mbps.dropna().item() for it in (before, run.finish(1.0).summary)] == [1.0, 2.0]


def test_the_manifest(open_log, tmp_path):
    (source := tmp_path / "walks.csv").write_bytes(b"abc")
    with open_log(tmp_path / "run", inputs=[source]) as run:
        run.notes.append("Found later.")
        run.finish(2.5)
    manifest = json.loads((tmp_path / "run" / "manifest.json").read_text())
    assert (manifest["log_format"], manifest["finished"], manifest["wall_s"], manifest["bands"]) == (1, True, 2.5, 3)
    assert manifest["inputs"] == {str(source): hashlib.sha256(b"abc").hexdigest()}
    assert manifest["versions"]["numpy"] == np.__version__
    assert manifest["notes"][1] == "Found later."


def test_the_caller_may_reuse_its_arrays(open_log, user_rows):
    rates = np.array([1.0, 2.0])
    with open_log() as run:
        run.users(user_rows(user=[0, 1], net_mbps=rates))
        rates[:] = 0
        assert run.finish(1.0).users.net_mbps.tolist() == [1, 2]


def test_an_interrupt_keeps_every_row_and_the_unfinished_mark(open_log, tmp_path):
    with pytest.raises(KeyboardInterrupt), open_log(tmp_path) as run:
        run.frame(FrameRow("jsdm", 0.002, 7))
        raise KeyboardInterrupt
    result = load(tmp_path)
    assert not result.finished
    assert result.summary.net_mbps.tolist() == [7]


def test_a_folder_opens_as_a_kill_would_leave_it(open_log, tmp_path, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(log, "monotonic", lambda: clock[0])
    with open_log(tmp_path / "run") as run:
        assert load(tmp_path / "run").summary.empty
        clock[0] += 1.1 * log.FLUSH_S
        run.frame(FrameRow("jsdm", 0.002, 7))
        run.frame(FrameRow("jsdm", 0.003, 9))
        killed = shutil.copytree(tmp_path / "run", tmp_path / "killed")
    (killed / "frames.parquet" / ".123.part-000001.parquet").write_bytes(b"PAR1 half")
    assert not load(killed).finished
    assert load(killed).summary.net_mbps.tolist() == pd.read_parquet(killed / "frames.parquet").net_mbps.tolist() == [7]


def test_a_full_disk_leaves_the_earlier_parts(open_log, tmp_path, monkeypatch):
    def fill(table, file):
        file.write(b"PAR1")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(log, "PART_ROWS", 1)
    with pytest.raises(OSError, match="No space"), open_log(tmp_path) as run:
        run.frame(FrameRow("jsdm", 0.002, 7))
        monkeypatch.setattr(parts.pq, "write_table", fill)
        run.frame(FrameRow("jsdm", 0.003, 9))
    assert not load(tmp_path).finished
    assert load(tmp_path).frames.net_mbps.tolist() == [7]


def test_memory_does_not_grow_with_the_run(open_log, tmp_path, monkeypatch):
    monkeypatch.setattr(log, "PART_ROWS", 1000)

    def peak(frames):
        tracemalloc.start()
        with open_log(tmp_path, overwrite=True) as run:
            for frame in range(frames):
                run.frame(FrameRow("jsdm", frame / 1e3, 1.5 * frame))
            run.finish(1.0)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    short = peak(2000)
    assert peak(20_000) < 1.5 * short


def test_overwriting_must_be_asked_for_and_spares_other_files(make_result, open_log, tmp_path):
    old = make_result(tmp_path)
    own = [tmp_path / "notes.txt", tmp_path / "packets.parquet" / "mine.txt"]
    for path in own:
        path.write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        open_log(tmp_path)
    assert load(tmp_path).finished
    with open_log(tmp_path, overwrite=True) as run:
        run.finish(1.0)
    new = load(tmp_path)
    assert new.frames.empty and new.bound is None
    assert [path.read_text() for path in own] == ["mine", "mine"]
    for stale_use in (lambda: old.frames, lambda: write_report(old)):
        with pytest.raises(InputError, match="overwritten"):
            stale_use()


@pytest.mark.parametrize("name", ["scenario.toml", "manifest.json", "summary.csv"])
def test_a_users_file_with_one_of_our_names_is_never_overwritten(open_log, tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match=f"did not write {name}"):
        open_log(tmp_path, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_two_runs_cannot_share_a_folder(open_log, tmp_path):
    with open_log(tmp_path), pytest.raises(InputError, match="another run"):
        open_log(tmp_path, overwrite=True)


@pytest.mark.parametrize("place", ["file", "file/run"])
def test_a_file_in_the_folders_place_is_refused(open_log, tmp_path, place):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file"):
        open_log(tmp_path / place)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("manifest.json", '{"log_format": 2}', "log format 2.*upgrade"),
        ("manifest.json", "{", "not valid JSON"),
        ("manifest.json", None, "not a folder of mmcell's results"),
        ("summary.csv", "a,b\n", "summary.csv.*net_mbps"),
        ("frames.parquet/part-000000.parquet", "junk", "part-000000.parquet: cannot be read"),
        ("frames.parquet/part-000000.parquet", None, "frames.parquet.*missing"),
    ],
)
def test_a_newer_or_damaged_folder_is_refused(make_result, tmp_path, name, content, message):
    make_result(tmp_path)
    (tmp_path / name).unlink() if content is None else (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        _ = load(tmp_path).frames


def test_reading_results_imports_neither_plotting_nor_the_simulator():
    code = "import sys, mmcell.results; assert not {'matplotlib', 'simpy', 'mmcell.sim'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_manual_has_the_current_columns():
    assert list(columns.FRAMES) == list(FrameRow._fields)
    manual = (Path(__file__).parents[2] / "docs" / "logs.md").read_text(encoding="utf-8")
    assert manual.endswith(columns.reference()), "end docs/logs.md with mmcell.results.columns.reference()"
