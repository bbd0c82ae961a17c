"""How loops are compiled, and kept on disk."""

import os
import signal
import subprocess
import sys

import pytest

from mmcell.algebra import compiled
from mmcell.cli import terminal


def test_ctrl_c_waits_for_the_compiler_and_is_not_lost():
    steps = []

    def compile_():
        signal.raise_signal(signal.SIGINT)
        steps.append("finished")

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            compiled._uninterrupted(compile_)()
        assert steps == ["finished"] and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.skipif(sys.platform != "linux", reason="it sets the user's cache as Linux does")
def test_numba_loads_at_the_first_call_and_needs_no_folder_to_write_to(tmp_path):
    """Files stand where the folders of both caches would be."""
    (tmp_path / "__pycache__").touch()
    (tmp_path / "loop.py").write_text(
        "import sys\nimport mmcell.sim.simulation\nfrom mmcell.algebra.compiled import compiled\n"
        "@compiled\ndef twice(x):\n    return 2 * x\n"
        "print('numba' in sys.modules, twice(21), 'numba' in sys.modules)\n"
    )
    settings = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    settings |= {"XDG_CACHE_HOME": str(tmp_path / "__pycache__"), "HOME": str(tmp_path / "__pycache__")}
    done = subprocess.run([sys.executable, tmp_path / "loop.py"], env=settings, capture_output=True, text=True)
    assert done.stdout.split() == ["False", "42", "True"], done.stderr


def test_a_stored_loop_serves_until_a_loop_that_it_calls_changes(tmp_path):
    """It prints its answer, and whether it had to compile."""
    head = "from mmcell.algebra.compiled import LOG, compiled\n"
    (tmp_path / "outer.py").write_text(
        f"{head}import logging, sys\nfrom inner import factor\n@compiled\ndef times(x):\n    return factor() * x\n"
        "logging.basicConfig(stream=sys.stdout, format='%(message).8s')\nLOG.setLevel('INFO')\nprint(times(7))\n"
    )
    settings = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    for factor, printed in ((2, ["Compiled", "14"]), (2, ["14"]), (30, ["Compiled", "210"])):
        (tmp_path / "inner.py").write_text(f"{head}@compiled\ndef factor():\n    return {factor}\n")
        done = subprocess.run([sys.executable, tmp_path / "outer.py"], env=settings, capture_output=True, text=True)
        assert done.stdout.split() == printed, done.stderr


@pytest.mark.parametrize(("is_terminal", "times"), [(True, 1), (False, 0)])
def test_a_terminal_is_told_once_why_the_first_run_waits(monkeypatch, capsys, is_terminal, times):
    monkeypatch.setattr("rich.console.Console.is_terminal", is_terminal)
    with terminal.progress():
        for name in ("first", "second"):
            compiled.LOG.info("Compiled %s.", name)
    assert capsys.readouterr().err.count("Compiling inner loops") == times and not compiled.LOG.filters
