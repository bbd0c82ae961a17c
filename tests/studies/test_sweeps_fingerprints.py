import os
import runpy
import subprocess
import sys
import threading

import pytest

from mmcell import InputError
from mmcell.studies.fingerprints import fingerprint, pack

SOURCE = """
import dataclasses, enum, functools, logging, re, typing
import numpy as np

WEIGHTS = np.array([1.0, 2.0])
WORDS = {"a", "b", "c"}
PATTERN = re.compile("x+")
LOG = logging.getLogger("mine")
UNUSED = 7

class Mode(enum.Enum):
    FAST = 10

@functools.cache
def helper(n):
    return helper(n - 1) if n else 11

class Base:
    @staticmethod
    def limit(): return 12
    @property
    def size(self): return 13
    @classmethod
    def make(cls): return 14

@dataclasses.dataclass(frozen=True)
class Scheduler(Base):
    count: int = 15
    def __call__(self, users: typing.Any, margin=16):
        LOG.debug("called")
        return [np.sum(WEIGHTS) + helper(self.size) for user in users if user in WORDS or PATTERN], Mode.FAST

def make(scale):
    scheduler = Scheduler(17)
    return lambda users, extra: (scale, scheduler(users))

plugin = functools.partial(make(18), extra=19)
"""


def fingerprint_of(source, path):
    path.write_text(source)
    return fingerprint(runpy.run_path(str(path))["plugin"])


@pytest.mark.parametrize("old", [*map(str, range(10, 20)), "2.0", '"c"', "x+", "np.sum"])
def test_whatever_a_plugin_depends_on_changes_it(tmp_path, old):
    new = {'"c"': '"d"', "np.sum": "np.max"}.get(old, old + "1")
    assert fingerprint_of(SOURCE, tmp_path / "a.py") != fingerprint_of(SOURCE.replace(old, new), tmp_path / "a.py")


def test_comments_places_and_unused_values_do_not(tmp_path):
    moved = "# a comment\n\n" + SOURCE.replace("UNUSED = 7", "UNUSED = 8")
    assert fingerprint_of(SOURCE, tmp_path / "a.py") == fingerprint_of(moved, tmp_path / "b.py")


def test_it_is_the_same_in_another_process_and_after_use(tmp_path):
    report = "from mmcell.studies.fingerprints import *\nprint(fingerprint(plugin))\n"
    (script := tmp_path / "a.py").write_text(f"{SOURCE}{report}plugin('ab'), pack('it', plugin)\n{report}")
    printed = [
        subprocess.check_output([sys.executable, script], env={**os.environ, "PYTHONHASHSEED": seed}) for seed in "12"
    ]
    assert len(set(b"".join(printed).split())) == 1


def test_a_plugin_from_the_users_module_opens_where_that_is_absent(tmp_path, monkeypatch):
    (tmp_path / "own_helper.py").write_text("import functools\n@functools.cache\ndef f(n): return n and n + f(n - 1)")
    (tmp_path / "own_plugin.py").write_text("import own_helper\ndef plugin(): return own_helper.f(3)")
    monkeypatch.syspath_prepend(tmp_path)
    packed = pack("it", __import__("own_plugin").plugin)
    code = "import pickle, sys; assert pickle.load(sys.stdin.buffer)() == 6"
    subprocess.run([sys.executable, "-c", code], input=packed, check=True)


def test_one_that_cannot_travel_is_refused_by_name():
    with pytest.raises(InputError, match="plugin:it cannot be sent"):
        pack("it", threading.Lock())
