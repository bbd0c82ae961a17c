import io
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from cells import FREE, of

import mmcell
from mmcell.cli import main
from mmcell.studies import pairs

SMALL = "--set duration_s=0.03 --set cell.antennas=8 --set users.count=3 --set cell.radius_m=30"
LOUD = "--set cell.tx_power_dbm=60 --set covariance.estimator=genie"


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder, and gives its exit code and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def call(line):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        return ended.value.code, "".join(capsys.readouterr())

    return call


def test_run_writes_the_folder_of_the_manual_with_the_reference_from_another_process(cli, monkeypatch):
    monkeypatch.setattr(pairs, "FRAMES_WORTH_A_PROCESS", 1)
    code, said = cli(f"run {SMALL} --seed 3")
    assert (
        code == 0
        and "free knowledge" in said
        and "seed" in said
        and "uplink" in said
        and "runs/default/report.html" in said
    )
    result = mmcell.load("runs/default")
    assert result.scenario.seed == 3 and json.loads(Path("runs/default/manifest.json").read_text())["finished"]
    assert len(pd.read_parquet("runs/default/frames.parquet")) == 90
    assert result.bound.net_mbps.tolist() == pytest.approx(of(mmcell.run(result.scenario.set(FREE))).tolist())


def test_a_run_overwrites_nothing_unless_told_to(cli):
    for _ in range(2):
        assert cli(f"run {SMALL} --no-report")[0] == 0
    assert sorted(path.name for path in Path("runs").iterdir()) == ["default", "default-2"]
    again = f"run {SMALL} --no-report --seed 9 --out runs/default"
    assert cli(again)[0] == 2 and mmcell.load("runs/default").scenario.seed == 1
    assert cli(f"{again} --overwrite")[0] == 0 and mmcell.load("runs/default").scenario.seed == 9
    assert not Path("runs/default/report.html").exists()
    assert cli("report runs/default")[0] == 0 and Path("runs/default/report.html").exists()


def test_a_sweep_takes_lists_and_plug_ins(cli):
    Path("mine.py").write_text("def first(candidates):\n    return [0]\n")
    vary = "--vary cell.antennas=4,[2,4] --vary scheduler.algorithm=all,plugin:first"
    code, _ = cli(f"sweep {SMALL} --set schemes=full-csit {LOUD} {vary} --plugin mine.py --out study --no-report")
    summary = pd.read_csv("study/summary.csv")
    assert code == 0 and summary["cell.antennas"].tolist() == ["4", "4", "[2, 4]", "[2, 4]"]
    assert summary.streams.tolist() == [3, 1, 3, 1]


def test_import_says_what_it_found(cli):
    code, said = cli("import builtin:munich-points --out paths.csv")
    assert code == 0 and "carrier: 28 GHz" in said and "users with no path" in said
    assert mmcell.read_paths("paths.csv").rows.equals(mmcell.read_paths("builtin:munich-points").rows)
    assert cli("import builtin:munich-walks --out paths.csv")[0] == 2


def test_paper_writes_a_table_and_figures(cli):
    assert cli("paper szego --quick --out paper")[0] == 0
    assert {path.name for path in Path("paper").iterdir()} == {"szego.csv", "szego.png", "szego.pdf"}
    assert cli("paper szego --quick --out paper")[0] == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run nowhere.toml", "nowhere.toml: neither a scenario file nor a built-in"),
        ("run --set cell.antenas=64", "the nearest is cell.antennas"),
        ("run --set cell.antennas", "must be KEY=VALUE"),
        ("run --set channel.file=gone.csv", "gone.csv"),
        ("run --set scheduler.algorithm=plugin:mine", "--plugin"),
        ("run --plugin gone.py", "gone.py"),
        ("run --seed -1", "seed = -1"),
        ("sweep --vary cell.antennas=8,0 --out study", "cell.antennas = 0"),
        ("sweep --vary seed=1 --vary seed=2 --out study", "twice"),
        ("report .", "manifest.json"),
        ("import gone --out paths.csv", "gone"),
        ("paper figure9 --out paper", "common-scatterer"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(cli, line, message):
    code, said = cli(line)
    assert code == 2 and message in said and "Traceback" not in said
    assert not list(Path().iterdir())


def test_ctrl_c_says_what_is_left(cli):
    Path("mine.py").write_text("def stop(candidates):\n    raise KeyboardInterrupt\n")
    code, said = cli(f"run {SMALL} {LOUD} --plugin mine.py --set scheduler.algorithm=plugin:stop")
    assert code == 130 and "unfinished" in said and not mmcell.load("runs/default").finished


def test_an_ascii_terminal_gets_its_table(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    assert cli(f"run {SMALL} --set name=Café --no-report")[0] == 0
    assert b"Caf?" in sys.stdout.buffer.getvalue()


def test_help_imports_nothing_heavy_and_a_run_no_plotting():
    script = (
        "import sys, mmcell.cli; assert not {'numpy', 'pandas', 'pydantic'} & set(sys.modules);"
        "mmcell.run(mmcell.Scenario(duration_s=0.002)); assert not {'matplotlib', 'seaborn'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_what_a_plug_in_holds_is_still_finalised_when_the_program_ends(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import os\n"
        "class _Diary:\n"
        "    def __del__(self, write=os.write):\n"
        "        write(1, b'closed')\n"
        "_diary = _Diary()\n"
        "_diary.itself = _diary\n"
    )
    command = [sys.executable, "-m", "mmcell", *f"run {SMALL} --no-report --plugin mine.py".split()]
    assert subprocess.run(command, cwd=tmp_path, check=True, capture_output=True).stdout.endswith(b"closed")
