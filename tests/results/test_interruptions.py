"""Real runs, in processes of their own, that a signal or a full disk ends."""

import signal
import subprocess
import sys

import pandas as pd
import pytest

import mmcell
from mmcell.results import write_report

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

# Every 30 frames reach the disk together. The last argument is evaluated in frame 75.
RUN = """
import os, resource, signal, sys
import mmcell, mmcell.results.log

def fill_disk():
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

signal.signal(signal.SIGINT, signal.default_int_handler)
mmcell.results.log.PART_ROWS, mmcell.results.log.FLUSH_S = 30, 1e9
scenario = mmcell.Scenario(duration_s=0.2, schemes=["jsdm"], cell={"antennas": 8}, users={"count": 2})
out, first, later = sys.argv[1:]
eval(first)
mmcell.run(scenario, out=out, observer=lambda frame: round(1e3 * frame.time_s) == 75 and eval(later))
"""


def stopped(folder, *, first="None", later="None"):
    return subprocess.run([sys.executable, "-c", RUN, folder, first, later], capture_output=True, text=True)


@pytest.mark.parametrize(
    ("ending", "code", "frames"),
    [
        ("os.kill(os.getpid(), signal.SIGINT)", -signal.SIGINT, (75, 76)),
        ("os.kill(os.getpid(), signal.SIGKILL)", -9, (60,)),
        ("fill_disk()", 1, (60,)),
    ],
    ids=["ctrl-c", "kill", "full disk"],
)
def test_what_was_written_opens_as_unfinished(tmp_path, ending, code, frames):
    assert stopped(tmp_path, later=ending).returncode == code
    result, log = mmcell.load(tmp_path), pd.read_parquet(tmp_path / "frames.parquet")
    assert not result.finished and len(log) in frames
    assert (1e3 * log.time_s).round().tolist() == list(range(len(log)))
    assert result.summary.net_mbps.item() == pytest.approx(log.net_mbps[50:].mean())


def test_a_run_that_had_no_room_for_its_logs_opens_with_empty_ones(tmp_path):
    assert "File too large" in stopped(tmp_path, first="fill_disk()").stderr
    result = mmcell.load(tmp_path)
    assert not result.finished and result.summary.empty
    assert result.frames.empty and "net_mbps" in result.users
    assert "Unfinished:" in write_report(result).read_text(encoding="utf-8")
