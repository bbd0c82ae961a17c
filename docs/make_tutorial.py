"""Runs the tutorial, and puts what it prints and draws into the page. It also draws the background's picture."""

import os
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import matplotlib.pyplot as plt
from examples import BLOCK, run_page

import mmcell
from mmcell.results.plots import snapshot
from mmcell.results.snapshot import Snapshot

PAGE = Path(__file__).resolve().with_name("tutorial.md")
IMAGES = PAGE.with_name("images")
STYLE = {"figure.figsize": (6.4, 3.8), "savefig.dpi": 110, "axes.grid": True, "grid.color": "#e6e6e6"}


def outputs() -> list[str]:
    """For each `text` block of the page, what the block before it prints today."""
    with patch.dict(os.environ, COLUMNS="80"), plt.rc_context(STYLE):
        ran = list(run_page(PAGE))
    return [ran[place - 1][1] for place, (block, _) in enumerate(ran) if block.language == "text"]


def draw_frame(result, file: Path) -> None:
    """The three panels of a run's report, side by side."""
    figure, axes = plt.subplots(1, 3, figsize=(10, 3.5), layout="constrained")
    for plot, ax in zip((snapshot.spectra, snapshot.conflicts, snapshot.beams), axes, strict=True):
        plot(Snapshot.read(result.folder), result.scenario.cell, ax=ax)
    figure.savefig(file, dpi=120)


def draw_background(file: Path) -> None:
    """Users 1 and 2 sit together, and users 0 and 3 have one scatterer in common."""
    clusters = ([[-42, 4], [0, 3]], [[-18, 4]], [[0, 3], [24, 4]], [[50, 5]])
    groups = [{"users": users, "clusters_deg": own} for users, own in zip((1, 2, 1, 1), clusters, strict=True)]
    keys = {"duration_s": 0.004, "schemes": ["covariance-jsdm"], "cell.antennas": 64, "covariance.estimator": "genie"}
    scenario = mmcell.Scenario(channel={"model": "clusters", "groups": groups}).set(keys)
    draw_frame(mmcell.run(scenario, out="runs/background"), file)


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    with TemporaryDirectory() as folder, chdir(folder):
        texts = iter(outputs())
        for picture in Path().glob("*.png"):
            shutil.copy(picture, IMAGES)
        draw_frame(mmcell.load("runs/cafe"), IMAGES / "cafe-frame.png")
        draw_background(IMAGES / "jsdm.png")
    page = BLOCK.sub(
        lambda old: f"```text\n{next(texts)}\n```" if old[1] == "text" else old[0], PAGE.read_text("utf-8")
    )
    PAGE.write_text(page, "utf-8")
