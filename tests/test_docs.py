"""The manual's examples run, its links lead somewhere, and its references follow the code."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import mmcell

ROOT = Path(__file__).parents[1]
PAGES = {str(page.relative_to(ROOT)): page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


# test_plugins.py runs its page's examples, and checks what they give.
@pytest.mark.parametrize("name", [name for name in PAGES if blocks(PAGES[name], "python") and "plugins" not in name])
def test_a_pages_python_runs_from_top_to_bottom(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(PAGES[name], "python"))
    exec(code, {"__name__": "__main__"})
    plt.close("all")
    assert {path.name for path in tmp_path.glob("*.png")} == set(re.findall(r'savefig\("(.*?)"', code))


@pytest.mark.parametrize("text", [text for page in PAGES.values() for text in blocks(page, "toml")], ids=len)
def test_each_scenario_of_the_manual_runs(text, tmp_path):
    (tmp_path / "recipe.toml").write_text(text, "utf-8")
    brief = {"duration_s": 0.004, "covariance.window_ms": 2, "cell.subbands": 2, "traffic.file_mbytes": 0.01}
    result = mmcell.run(mmcell.Scenario.load(tmp_path / "recipe.toml").set(brief))
    assert (result.summary.net_mbps > 0).all()


def test_the_references_are_those_of_the_code():
    for page, text in runpy.run_path(str(ROOT / "docs/make_reference.py"))["pages"]().items():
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
