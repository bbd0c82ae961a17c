import html
import io
import os
import re
import shutil
import subprocess

import pytest
from rich.console import Console

from mmcell import InputError
from mmcell.results import FrameRow, load, summary_table, write_report
from mmcell.results.tables import UPLINK_REMARK, number

SCRIPT = "<script>alert(1)</script>"
SCHEMES = ["covariance-jsdm", "jsdm", "full-csit", "type2", "adaptive"]
# Loads the report in frames of a phone's and a desktop's width, and writes down what the browser made of it.
PROBE = """<body><script>
for (const width of [360, 1280]) {
  const frame = Object.assign(document.createElement("iframe"), {src: "report.html", width, height: 9000});
  frame.onload = () => {
    const page = frame.contentDocument, broken = [...page.images].filter(image => !image.naturalWidth).length;
    const spill = page.documentElement.scrollWidth - page.documentElement.clientWidth;
    document.body.append(`[${width} ${spill} ${broken} ${page.scripts.length} ${page.querySelector("h1").innerText}]`);
  };
  document.body.append(frame);
}
</script>"""


def printed(results):
    console = Console(file=io.StringIO(), width=80)
    console.print(summary_table(results))
    return console.file.getvalue()


@pytest.fixture
def page(make_result, tmp_path):
    make_result(tmp_path, {"name": SCRIPT}, users=("=1+1", "$x"))
    return write_report(tmp_path)


def test_a_runs_report_holds_everything_and_keeps_text_as_text(page):
    text = page.read_text(encoding="utf-8")
    assert "<script" not in text and html.escape(SCRIPT) in text
    assert len(re.findall(r'src="data:image/png', text)) == len(re.findall(r"\b(?:src|href)=", text)) == 9
    assert text.count(UPLINK_REMARK) == text.count("<table") == 2
    assert text.index("<td>35</td>") < text.index("<td>50</td>") < text.index("<td>64</td>") < text.index("near field")
    assert "Unfinished:" not in text


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_shows_the_report_at_either_width(page, tmp_path):
    (probe := tmp_path / "probe.html").write_text(PROBE)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", probe.as_uri()]
    seen = html.unescape(subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout)
    assert f"[360 0 0 0 {SCRIPT}]" in seen and f"[1280 0 0 0 {SCRIPT}]" in seen


@pytest.mark.parametrize("rows", [[], [FrameRow("jsdm", 0.002)]])
def test_an_unfinished_run_says_so(open_log, tmp_path, rows):
    with open_log(tmp_path, {"traffic.model": "ftp3"}) as run:
        for row in rows:
            run.frame(row)
    assert "Unfinished:" in write_report(tmp_path).read_text(encoding="utf-8")
    assert "Unfinished:" in printed(load(tmp_path))


def test_a_sweeps_report_and_tables_keep_text_as_text(make_study, tmp_path):
    def rates(at, seed):
        return (at["m"], seed) != (8, 2) and {"jsdm": at["m"] + seed, "type2": 5}

    study = make_study({"name": [SCRIPT, "=1+1", r"$\oops$ 北京"], "m": [4, 8]}, [1, 2], rates, tmp_path, SCRIPT)
    study.write(tmp_path)
    text = write_report(study).read_text(encoding="utf-8")
    assert "<script" not in text and "<b>" not in text
    assert all(part in text for part in ["9 of 12 runs", "<td>=1+1</td>", "5.5 (0–11.9)", "Which scheme wins"])
    for name in ("summary.csv", "failures.csv"):
        assert "\n'=1+1," in (tmp_path / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("rates", [{"jsdm": 1, "type2": 2}, None])
def test_a_sweep_of_seeds_alone_has_a_report(make_study, tmp_path, rates):
    study = make_study({}, [1, 2], lambda at, seed: rates, tmp_path)
    assert ("<img" in write_report(study).read_text(encoding="utf-8")) == ("jsdm" in printed(study)) == bool(rates)


def test_a_report_needs_a_folder(make_result):
    with pytest.raises(InputError, match="out="):
        write_report(make_result())


def test_a_runs_table_fits_five_schemes_and_obeys_no_markup(open_log):
    with open_log(changes={"schemes": SCHEMES, "name": "[/bold] \x1b[2J", "traffic.model": "cbr"}) as run:
        for scheme in SCHEMES:
            run.frame(FrameRow(scheme, 0.002, 123_456, training_symbols=1250))
        run.table("bound", run.finish(1.0).summary.assign(net_mbps=234_567))
        text = printed(run.finish(1.0))
    assert "[/bold]" in text and "\x1b" not in text and "…" not in text
    assert re.search(r"Net rate.*( +123,456){5} *\n.*free.*( +234,567){5}", text, re.DOTALL)
    assert text.count("1.25") == 5
    assert UPLINK_REMARK in " ".join(text.split())


def test_a_sweeps_table_cuts_no_number(make_study):
    vary = {"covariance.uplink_carrier_ghz": [27.0], "scheduler.algorithm": ["[red]x"]}
    text = printed(make_study(vary, [1, 2], lambda at, seed: dict.fromkeys(SCHEMES, 20_000 + 100 * seed)))
    assert text.count("20,150 ± 640") == 5
    assert "[red]x" in text and "…" not in text


@pytest.mark.parametrize(("value", "text"), [(0, "0"), (0.01234, "0.0123"), (99.99, "100"), (-1234.6, "-1,235")])
def test_numbers(value, text):
    assert number(value) == text
