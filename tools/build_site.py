"""Build the docs site into _docs without Quarto: nbdev processes the notebooks, and Sphinx renders them.

The pages and their order come from nbs/sidebar.yml. Any warning, such as a broken internal link, fails the build.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
import yaml
from nbdev.serve import proc_nbs
from sphinx.cmd.build import build_main

import mcate_nb

ROOT = Path(__file__).resolve().parent.parent
DIRECTIVE = re.compile(r"^#\|.*\n?", re.MULTILINE)
NBDEV_LINK = re.compile(r"\[`([\w.]+)(?:\(\))?`\]\([^)]*\.html#[^)]*\)")


def link(match: re.Match[str]) -> str:
    """Point nbdev's link on a public name to the reference, and drop its others."""
    return f"{{py:obj}}`~mcate_nb.{match[1]}`" if match[1] in mcate_nb.__all__ else f"`{match[1]}`"


def reference(source: str) -> str:
    """Sphinx's entries for the `show_doc(mcate_nb.name)` calls in a cell."""
    entries = []
    for name in re.findall(r"show_doc\(([\w.]+)\)", source):
        target = mcate_nb
        for part in name.split(".")[1:]:
            target = getattr(target, part)
        kind = "class" if isinstance(target, type) else "method" if "." in target.__qualname__ else "function"
        entries.append(f".. auto{kind}:: {name}\n")
    return "```{eval-rst}\n" + "\n".join(entries) + "```"


def convert(path: Path) -> nbformat.NotebookNode:
    """A processed notebook, with what was meant for Quarto rewritten for MyST."""
    notebook, cells = nbformat.read(path, 4), []
    for cell in notebook.cells:
        hidden, cell.source = "#| echo: false" in cell.source, DIRECTIVE.sub("", cell.source)
        if cell.cell_type == "raw":
            front = yaml.safe_load(cell.source.strip("-\n"))
            cells.append(nbformat.v4.new_markdown_cell(f"# {front['title']}\n\n> {front['description']}"))
        elif cell.cell_type == "markdown":
            cells.append(nbformat.v4.new_markdown_cell(NBDEV_LINK.sub(link, cell.source)))
        elif not cell.source.startswith("show_doc("):
            cell.metadata = {"tags": ["remove-input"] * hidden}
            cells.append(cell)
        elif path.stem == "reference":  # the chapters show their source instead
            cells.append(nbformat.v4.new_markdown_cell(reference(cell.source)))
    language = {"name": "python", "pygments_lexer": "python"}
    return nbformat.v4.new_notebook(cells=cells, metadata={**notebook.metadata, "language_info": language})


def navigation() -> str:
    """A table of contents for each section of the sidebar."""
    trees = []
    for section in yaml.safe_load((ROOT / "nbs/sidebar.yml").read_text())["website"]["sidebar"]["contents"][1:]:
        pages = [section["contents"]] if isinstance(section["contents"], str) else section["contents"]
        entries = "\n".join(page.removesuffix(".ipynb") for page in pages)
        trees.append(f"```{{toctree}}\n:hidden:\n:glob:\n:caption: {section['section']}\n\n{entries}\n```")
    return "\n\n".join(trees)


def main() -> int:
    """Build the site, and return Sphinx's exit code."""
    processed = proc_nbs(force=True)
    shutil.rmtree(ROOT / "_docs", ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch:
        source, html = Path(scratch) / "source", Path(scratch) / "html"  # MyST-NB leaves files beside the output
        for path in processed.rglob("*.ipynb"):
            notebook, page = convert(path), source / path.relative_to(processed)
            if page.stem == "index":
                notebook.cells.append(nbformat.v4.new_markdown_cell(navigation()))
            page.parent.mkdir(parents=True, exist_ok=True)
            nbformat.write(notebook, page)
        options = ["-q", "-W", "--keep-going", "-c", ROOT / "tools/site", "-d", Path(scratch) / "doctrees"]
        status = build_main([*map(str, options), str(source), str(html)])
        if html.exists():
            shutil.copytree(html, ROOT / "_docs")
        return status


if __name__ == "__main__":
    sys.exit(main())
