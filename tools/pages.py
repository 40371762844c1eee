"""From a notebook, written for nbdev and Quarto, to the page that MyST reads."""

import ast
import inspect
import re
from functools import cache
from pathlib import Path
from pkgutil import resolve_name

import nbformat
from clean_outputs import clean
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

ROOT = Path(__file__).resolve().parent.parent
NOTEBOOKS = ROOT / "nbs"
DIRECTIVE = re.compile(r"^#\| *([\w-]+):? *(.*)\n?", re.MULTILINE)
NUMBER = re.compile(r"\b\d+_(?=\w+\.ipynb)")
LINK = re.compile(r"\]\((?!https?:)[^)]*\)")
FRONT_MATTER = re.compile(r"^- \w+: .*\n?", re.MULTILINE)
SHOW_DOC = re.compile(r"^show_doc\(([\w.]+)\)", re.MULTILINE)
LONG = 20  # lines; a longer definition would part the mathematics from its example, and is folded


def address(notebook: Path) -> str:
    """A notebook's place in the site. Its number only orders it, so that a link outlives a renumbering."""
    return NUMBER.sub("", notebook.relative_to(NOTEBOOKS).as_posix()).removesuffix(".ipynb")


def relinked(text: str) -> str:
    """Markdown whose links to notebooks lead to their pages."""
    return LINK.sub(lambda link: NUMBER.sub("", link[0]), text)


def reference_entry(name: str) -> str:
    """Sphinx's entry for `show_doc(name)`."""
    target, owner = resolve_name(name), resolve_name(name.rpartition(".")[0])
    kind = "class" if isinstance(target, type) else "method" if isinstance(owner, type) else "function"
    return f"```{{eval-rst}}\n.. auto{kind}:: {name}\n```"


@cache
def chapter_of(module: Path) -> NotebookNode:
    """The notebook that exports a module."""
    source = re.search(r"File to edit: (\S+\.ipynb)", module.read_text(encoding="utf-8"))[1]
    return nbformat.read(NOTEBOOKS / source.partition("nbs/")[2], 4)


def picture_of(name: str) -> list[NotebookNode]:
    """For a plot, a cell with the first figure that its own chapter draws with it. For any other name, nothing."""
    if not name.startswith("mcate_nb.plots."):
        return []
    plot = resolve_name(name)
    for cell in chapter_of(Path(inspect.getfile(plot))).cells:
        figures = [output for output in cell.get("outputs", []) if "image/png" in output.get("data", {})]
        if figures and f"{plot.__name__}(" in cell.source:
            alt = dict(DIRECTIVE.findall(cell.source)).get("fig-alt", "").strip('"')
            metadata = {"tags": ["remove-input"], "mystnb": {"image": {"alt": alt}}}
            return [new_code_cell(name, outputs=figures[:1], metadata=metadata)]  # MyST drops a cell without source
    raise SystemExit(f"The chapter of {name} stores no figure that it drew.")


def statements(source: str) -> list[ast.stmt]:
    """A cell's statements. One with a shell escape or a magic counts as ordinary code."""
    try:
        return ast.parse(source).body
    except SyntaxError:
        return [ast.Pass()]


def is_import(statement: ast.stmt) -> bool:
    """Is this an import, or a block of imports for the type checker?"""
    inner = statement.body if isinstance(statement, ast.If) else [statement]
    return all(isinstance(one, ast.Import | ast.ImportFrom) for one in inner)


def code_cell(cell: NotebookNode, in_library: bool, is_theory: bool = False) -> list[NotebookNode]:
    """A cell as its directives ask: shown, folded, reduced to its output, or left out. Theory folds all its code."""
    directives, cell.source = dict(DIRECTIVE.findall(cell.source)), DIRECTIVE.sub("", cell.source)
    body = statements(cell.source)
    only_imports, exported = all(map(is_import, body)), bool({"export", "exports", "exporti"} & directives.keys())
    if "hide" in directives or not body or (exported and only_imports):
        return []
    if names := SHOW_DOC.findall(cell.source):
        return [own for name in names for own in (new_markdown_cell(reference_entry(name)), *picture_of(name))]
    is_long = cell.source.count("\n") >= LONG
    by_default = (exported and (is_long or is_theory)) or (in_library and only_imports)
    tags = ["hide-input"] if directives.get("code-fold", str(by_default).lower()) == "true" else []
    tags = ["remove-input"] if directives.get("echo") == "false" else tags
    defined = [one.name for one in body if exported and isinstance(one, ast.FunctionDef | ast.ClassDef)]
    label = "Imports" if only_imports else f"Code: {', '.join(defined)}" if defined else "Code"
    cell.metadata = {"tags": tags, "mystnb": {"code_prompt_show": label, "code_prompt_hide": label}}
    if "fig-alt" in directives:
        cell.metadata["mystnb"]["image"] = {"alt": directives["fig-alt"].strip('"')}
    cell.outputs = [] if directives.get("output") == "false" else cell.outputs
    for data in (output.get("data", {}) for output in cell.outputs):
        if "text/markdown" in data:
            data["text/markdown"] = relinked(data["text/markdown"])
    return [cell]


def to_page(path: Path, is_theory: bool = False) -> NotebookNode:
    """The page for a notebook."""
    notebook, cells = clean(nbformat.read(path, 4)), []
    notebook.cells[0].source = FRONT_MATTER.sub("", notebook.cells[0].source)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cells += code_cell(cell, path.is_relative_to(NOTEBOOKS / "library"), is_theory)
        elif cell.cell_type == "markdown":
            cells.append(new_markdown_cell(relinked(cell.source)))
    language = {"name": "python", "pygments_lexer": "ipython3"}
    return new_notebook(cells=cells, metadata={**notebook.metadata, "language_info": language})
