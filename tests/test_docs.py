"""The manual's examples run, its links lead somewhere, and its references and outputs follow the code."""

import json
import re
import runpy
import shutil
import sys
from pathlib import Path
from unittest.mock import patch

import pytest

import mmcell
from mmcell.studies import runs, sweeps

ROOT = Path(__file__).parents[1]
with patch.object(sys, "path", [str(ROOT / "docs"), *sys.path]):
    import examples
    import make_reference
    import make_tutorial

FILES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "scenarios/README.md", ROOT / "analysis/README.md"]
PAGES = {page.relative_to(ROOT).as_posix(): page for page in FILES}
BRIEF = {"duration_s": 0.004, "covariance.window_ms": 2, "cell.subbands": 2, "traffic.file_mbytes": 0.01}
READERS_OWN = {
    "my-study": "formats/files/qd-defaults",
    "my-ray-tracing": "formats/files/qd-defaults",
    "scan.csv": "formats/files/tables/delay-ns.csv",
    "obsmat.txt": "formats/files/eth-four-columns/square.txt",
}
"""Stand-ins for the files that a page expects its reader to have."""
NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e-?\d+)?")


@pytest.fixture
def shrunk(tmp_path, monkeypatch):
    """A reader's folder, in which runs last a few frames, and sweeps have two seeds and one worker."""
    run, sweep = runs.run, sweeps.sweep

    def brief(scenario):
        scenario = scenario if isinstance(scenario, mmcell.Scenario) else mmcell.Scenario.load(scenario)
        return scenario.set(BRIEF | {"network.rings": 0} if scenario.network.layout == "hexagonal" else BRIEF)

    def brief_run(scenario="default", **options):
        return run(brief(scenario), **options | {"report": False})

    def brief_sweep(scenario, vary, seeds=1, **options):
        seeds = min(seeds, 2) if isinstance(seeds, int) else seeds
        return sweep(brief(scenario), vary, seeds, **options | {"workers": 1, "report": False})

    monkeypatch.setattr(runs, "run", brief_run)
    monkeypatch.setattr(sweeps, "sweep", brief_sweep)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "scenarios", "scenarios")
    for name, source in READERS_OWN.items():
        (shutil.copytree if (ROOT / "tests" / source).is_dir() else shutil.copy)(ROOT / "tests" / source, name)


def shell(words):
    """mmcell's commands run. Of the rest, CI runs the scripts, tests and targets itself, and benchmarks are loaded."""
    match words:
        case ["mmcell", "calibrate", *_]:
            examples.run_mmcell([*words, "--users", "20"])
        case ["mmcell", "paper", *options]:
            one = ["common-scatterer"] if options[0].startswith("-") else []
            examples.run_mmcell(["mmcell", "paper", *one, *options, "--quick", "--overwrite"])
        case ["mmcell", *_]:
            examples.run_mmcell(words)
        case ["python", script, *_] if script.startswith("benchmarks/") and "sionna" not in script:
            assert 'if __name__ == "__main__"' in (ROOT / script).read_text("utf-8")
            sys.path.insert(0, str(ROOT / "benchmarks"))
            runpy.run_path(str(ROOT / script))
        case ["python" | "pytest", *options]:
            assert all((ROOT / option).exists() for option in options if "/" in option and "runs/" not in option)
        case ["make", target]:
            assert re.search(rf"^{target}:", (ROOT / "Makefile").read_text("utf-8"), re.M)
        case _:
            assert words[0] in ("pip", "dask", "git", "cd", ".", ".ci/run", "jupyter")


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if page != make_tutorial.PAGE])
def test_a_pages_examples_run_from_top_to_bottom(name, shrunk):
    for block, _ in examples.run_page(PAGES[name], shell):
        assert all(Path(file).exists() for file in re.findall(r'savefig\("(.*?)"', block.code))
        if block.language == "toml" and "plugin:" not in block.code:
            Path("recipe.toml").write_text(block.code, "utf-8")
            assert (mmcell.run("recipe.toml").summary.net_mbps > 0).all(), block.code


def test_the_tutorial_shows_what_its_commands_give(tmp_path, monkeypatch):
    """Another processor rounds otherwise, which can tip a selection, so numbers need only be near."""
    monkeypatch.chdir(tmp_path)
    shown = [block.code for block in examples.blocks(make_tutorial.PAGE) if block.language == "text"]
    for old, new in zip(shown, make_tutorial.outputs(), strict=True):
        words = [re.findall(r"[a-z_]+", text.lower()) for text in (old, new)]
        assert words[0] == words[1], "run `make tutorial`"
        old, new = ([float(number.replace(",", "")) for number in NUMBER.findall(text)] for text in (old, new))
        assert old == pytest.approx(new, rel=0.1, abs=max(new) / 50), "run `make tutorial`, and check its prose"
    drawn = {picture.name for picture in tmp_path.glob("*.png")} | {"cafe-frame.png"}
    assert drawn == set(re.findall(r"\(images/(.*?)\)", make_tutorial.PAGE.read_text("utf-8")))


def test_the_references_are_those_of_the_code():
    for page, text in make_reference.pages().items():
        assert page.read_text("utf-8") == text, "run `make reference`"


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_files_and_headings(name):
    page = PAGES[name]
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("file", sorted(ROOT.glob("analysis/*.ipynb")), ids=lambda file: file.stem)
def test_a_notebook_is_stored_with_its_figures_and_without_a_machines_paths(file):
    outputs = [output for cell in json.loads(file.read_text("utf-8"))["cells"] for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    texts = [output.get("text") or output["data"]["text/plain"] for output in outputs]
    assert not re.search(r"(^|\s)/\w+/|:\\", " ".join(map("".join, texts)))
