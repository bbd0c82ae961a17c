"""Runs a page's examples from top to bottom, in the working directory, as a reader would type them.

A block whose first line is a file's name in a comment, such as `# cafe.toml`, is saved under that name.
"""

import io
import re
import shlex
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt

from mmcell.cli import main

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.S | re.M)


class Block(NamedTuple):
    language: str
    code: str

    @property
    def file(self) -> str | None:
        named = re.match(r"# ([\w-]+\.(?:toml|csv|py|txt))\n", self.code)
        return named and named[1]


def blocks(page: Path) -> list[Block]:
    return [Block(*found) for found in BLOCK.findall(page.read_text("utf-8"))]


def commands(code: str) -> list[list[str]]:
    lines = (shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines())
    return [words for words in lines if words]


def run_mmcell(words: list[str]) -> None:
    if words[0] != "mmcell":
        raise ValueError(f"{shlex.join(words)}: is no command of mmcell")
    try:
        main(words[1:])
    except SystemExit as end:
        if end.code:
            raise RuntimeError(f"{shlex.join(words)}: ended with {end.code}") from None


def run_page(page: Path, shell: Callable[[list[str]], None] = run_mmcell) -> Iterator[tuple[Block, str]]:
    """Each block, once it has run, with what it printed."""
    names = {"__name__": "__main__"}
    for block in blocks(page):
        with redirect_stdout(io.StringIO()) as printed:
            if block.file:
                Path(block.file).write_text(block.code, "utf-8")
            elif block.language == "python":
                exec(block.code, names)
            elif block.language == "sh":
                for words in commands(block.code):
                    shell(words)
        plt.close("all")
        yield block, re.sub(r" +$", "", printed.getvalue(), flags=re.M).strip("\n")
