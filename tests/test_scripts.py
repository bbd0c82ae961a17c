"""The scripts and scenario files in `scenarios/`. Each script runs as it stands, on a shrunken scenario."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import mmcell
from mmcell.results.study import settings_of

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "scenarios"
SCRIPTS = sorted(set(FOLDER.glob("*.py")) - {FOLDER / "sionna_rt.py"})  # that one needs the ray tracer
TINY = {"duration_s": 0.06, "frame_ms": 10, "cell.antennas": 16, "cell.subbands": 1, "traffic.file_mbytes": 0.01}


def shrunk(scenario):
    scenario = scenario if isinstance(scenario, mmcell.Scenario) else mmcell.Scenario.load(scenario)
    few = {
        "users.count": 12,
        "network.rings": 0,
        "cell.ports": None,
        "cell.subarray_tilt_deg": None,
        "output.warmup_s": 0,
    }
    return scenario.set(TINY | (few if scenario.users.count > 100 else {}))


@pytest.fixture
def results(monkeypatch, tmp_path):
    """What the runs and sweeps of a script returned. A sweep's whole grid is checked, and its first corner is run."""
    run, sweep, made = mmcell.run, mmcell.sweep, []

    def tiny_run(scenario, **options):
        made.append(run(shrunk(scenario), **options))
        return made[-1]

    def tiny_sweep(scenario, vary, **options):
        for setting in settings_of(vary):
            scenario.set(setting)
        corner = {key: values[:2] for key, values in vary.items()}
        made.append(sweep(shrunk(scenario), corner, **options | {"seeds": 1, "workers": 1}))
        return made[-1]

    monkeypatch.setattr(mmcell, "run", tiny_run)
    monkeypatch.setattr(mmcell, "sweep", tiny_sweep)
    monkeypatch.chdir(tmp_path)
    yield made
    plt.close("all")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_a_script_prints_its_table_and_saves_its_figure(script, results, capsys):
    out = runpy.run_path(str(script), run_name="__main__")["out"]
    assert results
    assert all(each.finished and (each.summary.groupby("scheme").net_mbps.max() > 0).all() for each in results)
    assert re.search(r"\d\.\d", capsys.readouterr().out)
    assert out.parent == Path("runs") and len(list(out.glob("*.png"))) == 1


@pytest.mark.parametrize("file", sorted(FOLDER.glob("*.toml")), ids=lambda path: path.stem)
def test_a_scenario_file_runs(file):
    summary = mmcell.run(shrunk(file)).summary
    assert tuple(summary.scheme) == mmcell.Scenario.load(file).schemes
    assert (summary.net_mbps > 0).all()


def test_the_readme_lists_every_script_and_scenario_file():
    listed = re.findall(r"^\| \[`(.+?)`\]", (FOLDER / "README.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(path.name for path in FOLDER.iterdir() if path.suffix in (".py", ".toml"))
