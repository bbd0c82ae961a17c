"""What MkDocs needs to build the site from pages that are written to be read as plain Markdown.

Files outside docs/ that a page links to become pages themselves, and equations become MathML, so the site needs no
network.
"""

import html
import json
import os
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
LINK = re.compile(r"(?<=\]\()(?!\w+:)([^)#\s]+)")
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
PICTURES = (".png", ".svg", ".gif")


def place_of(source: Path) -> str:
    """Where a file of the repository stands on the site."""
    if source == ROOT / "README.md":
        return "index.md"
    if source.is_relative_to(DOCS) and source.suffix != ".py":
        return source.relative_to(DOCS).as_posix()
    return f"project/{source.relative_to(ROOT).as_posix()}" + ".md" * (source.suffix not in (".md", *PICTURES))


def target_of(link: str, source: Path) -> Path:
    target = (source.parent / link).resolve()
    return target / "README.md" if target.is_dir() else target


def markdown_of(source: Path) -> str:
    text = source.read_text("utf-8")
    if source.suffix == ".ipynb":
        return "\n\n".join(part for cell in json.loads(text)["cells"] for part in notebook_cell(cell))
    if source.suffix == ".md":
        return text
    return f"# `{source.relative_to(ROOT).as_posix()}`\n\n````{source.suffix[1:] or 'text'}\n{text}````\n"


def notebook_cell(cell: dict) -> list[str]:
    source = "".join(cell["source"])
    parts = [source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```"]
    for output in cell.get("outputs", []):
        data = output.get("data") or {"text/plain": output.get("text", [])}
        if "image/png" in data:
            parts.append(f'<img alt="The figure of the code above" src="data:image/png;base64,{data["image/png"]}">')
        else:
            parts.append(f"```text\n{''.join(data['text/plain']).rstrip()}\n```")
    return parts


def on_files(files, config):
    """Follow the links from the README and the pages. One that leads nowhere is left for MkDocs to report."""
    waiting, seen = [ROOT / "README.md", *DOCS.glob("*.md")], set()
    while waiting:
        source = waiting.pop()
        if source in seen or not source.is_file():
            continue
        seen.add(source)
        if source.suffix in (".md", ".ipynb"):
            waiting += [target_of(link, source) for link in LINK.findall(markdown_of(source))]
        if files.get_file_from_path(place_of(source)) is None:
            content = source.read_bytes() if source.suffix in PICTURES else markdown_of(source)
            files.append(File.generated(config, place_of(source), content=content))
    config.extra["sources"] = {place_of(source): source for source in seen}
    return files


def on_page_markdown(markdown, page, config, files):
    source, folder = config.extra["sources"][page.file.src_uri], Path(page.file.src_uri).parent

    def on_site(link: re.Match) -> str:
        target = target_of(link[0], source)
        return Path(os.path.relpath(place_of(target), folder)).as_posix() if target.is_file() else link[0]

    return re.sub(r"```math\n(.*?)```", r"$$\n\1$$", LINK.sub(on_site, markdown), flags=re.S)


def on_page_content(content, page, config, files):
    def mathml(equation: re.Match) -> str:
        tag, latex = equation[1], html.unescape(equation[2])
        converted = convert(latex, display="block" if tag == "div" else "inline")
        if "\\" in converted:
            raise PluginError(f"{page.file.src_uri}: latex2mathml does not know a command in {latex}")
        return f'<{tag} class="arithmatex">{converted}</{tag}>'

    return EQUATION.sub(mathml, content)
