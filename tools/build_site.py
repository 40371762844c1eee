"""Build the site into _docs without Quarto: Sphinx renders each notebook, with its stored outputs.

The parts and their order come from nbs/sidebar.yml. Any warning, such as a broken internal link or a notebook that the
sidebar leaves out, fails the build.
"""

import re
import shutil
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import nbformat
import yaml
from pages import NOTEBOOKS, ROOT, address, to_page
from sphinx.cmd.build import build_main

Entry = str | dict  # a notebook, a glob, or a `section` with its `contents`


def matches(pattern: str) -> list[Path]:
    """The notebooks that an entry of the sidebar names."""
    found = sorted(path for path in NOTEBOOKS.glob(pattern) if path.suffix == ".ipynb")
    if not found and "*" not in pattern:
        raise SystemExit(f"nbs/sidebar.yml names {pattern}, which does not exist.")
    return found


def toctree(pages: Iterable[Path], caption: str | None = None) -> str:
    """Sphinx's entry for one list of the sidebar."""
    options = ":hidden:" + (f"\n:caption: {caption}" if caption else "")
    return f"```{{toctree}}\n{options}\n\n" + "\n".join(f"/{address(page)}" for page in pages) + "\n```"


def contents_table(pages: Iterable[Path]) -> str:
    """Each page's title, as a link, beside the line that describes it."""
    rows = ["| Page | What it holds |", "|---|---|"]
    for page in pages:
        title, _, rest = nbformat.read(page, 4).cells[0].source.partition("\n")
        description = " ".join(line.lstrip("> ") for line in rest.splitlines() if line.startswith(">"))
        description = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", description)  # its links are relative to its own folder
        rows.append(f"| [{title.lstrip('# ')}](/{address(page)}.ipynb) | {description} |")
    return "\n".join(rows)


def place(entries: Iterable[Entry], navigation: dict[Path, list[str]]) -> list[Path]:
    """The pages of one list of the sidebar. A page stands where it is first named, so a glob takes what is left.

    A section within the list is named by its opening page, which gets a table of all that the section names.
    """
    pages = []
    for entry in entries:
        found = matches(entry if isinstance(entry, str) else entry["section"])
        new = [page for page in found if page not in navigation]
        navigation |= {page: [] for page in new}
        pages += new
        if not isinstance(entry, str):
            named = [page for pattern in entry["contents"] for page in matches(pattern) if page != new[0]]
            navigation[new[0]] = [contents_table(named), toctree(place(entry["contents"], navigation))]
    return pages


def read_sidebar() -> dict[Path, list[str]]:
    """What each page gains at its end, so that Sphinx draws the sidebar."""
    home, *parts = yaml.safe_load((NOTEBOOKS / "sidebar.yml").read_text())["website"]["sidebar"]["contents"]
    navigation: dict[Path, list[str]] = {NOTEBOOKS / home: []}
    navigation[NOTEBOOKS / home] = [toctree(place(part["contents"], navigation), part["section"]) for part in parts]
    return navigation


def part_pages(part: str) -> list[Path]:
    """The pages that a part of the sidebar names directly."""
    _, *parts = yaml.safe_load((NOTEBOOKS / "sidebar.yml").read_text())["website"]["sidebar"]["contents"]
    (entries,) = (one["contents"] for one in parts if one["section"] == part)
    return [page for entry in entries for page in matches(entry)]


def search_entries() -> dict[Path, str]:
    """For each page that a search should find first, the index entries that make it so."""
    terms = yaml.safe_load((ROOT / "tools/site/search.yml").read_text())
    entries = {page: "\n".join(f"```{{index}} ! {term}\n```" for term in own) for page, own in terms.items()}
    return {matches(page)[0]: text for page, text in entries.items()}


def write_source(source: Path) -> None:
    """Sphinx's source folder: the pages, and the result files that they may link to."""
    shutil.copytree(NOTEBOOKS, source, ignore=shutil.ignore_patterns("*.ipynb", "*.md", ".*", "_*"))
    navigation = read_sidebar()
    theory = part_pages("Theory")
    entries = search_entries()
    for path in NOTEBOOKS.rglob("*.ipynb"):
        if ".ipynb_checkpoints" not in path.parts:
            target = source / f"{address(path)}.ipynb"
            page = to_page(path, path in theory)
            if path in entries:
                page.cells.insert(1, nbformat.v4.new_markdown_cell(entries[path]))
            if target.exists():
                raise SystemExit(f"{path.name} differs from another notebook in its folder only by its number.")
            page.cells += [nbformat.v4.new_markdown_cell(text) for text in navigation.get(path, [])]
            nbformat.write(page, target)


def main() -> int:
    """Build the site, and return Sphinx's exit code."""
    shutil.rmtree(ROOT / "_docs", ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch:
        source, html = Path(scratch) / "source", Path(scratch) / "html"  # MyST-NB leaves files beside the output
        write_source(source)
        options = ["-q", "-W", "--keep-going", "-c", ROOT / "tools/site", "-d", Path(scratch) / "doctrees"]
        status = build_main([*map(str, options), str(source), str(html)])
        if html.exists():
            shutil.copytree(html, ROOT / "_docs")
        return status


if __name__ == "__main__":
    sys.exit(main())
