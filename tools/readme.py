"""Write README.md, and its figure, from nbs/index.ipynb and the outputs stored there."""

import base64
import re

import nbformat
from pages import DIRECTIVE, ROOT

FIGURE = "nbs/readme_figure.png"


def from_root(text: str) -> str:
    """Markdown whose links start from the root of the project."""
    return re.sub(r"\]\((?!https?:|#)", "](nbs/", text)


def render(cell: nbformat.NotebookNode) -> list[str]:
    """A cell and its outputs as Markdown."""
    if cell.cell_type == "markdown":
        return [from_root(cell.source)]
    directives = dict(DIRECTIVE.findall(cell.source))
    if "hide" in directives:
        return []
    parts = [] if directives.get("echo") == "false" else [f"```python\n{DIRECTIVE.sub('', cell.source)}\n```"]
    for output in cell.outputs:
        if "image/png" in output.get("data", {}):
            (ROOT / FIGURE).write_bytes(base64.b64decode(output.data["image/png"]))
            parts.append(f"![{directives['fig-alt']}]({FIGURE})")
        elif "text/markdown" in output.get("data", {}):
            parts.append(from_root(output.data["text/markdown"].strip()))
        elif "text" in output:
            parts.append(f"```text\n{output.text.rstrip()}\n```")
    return parts


if __name__ == "__main__":
    parts = [part for cell in nbformat.read(ROOT / "nbs/index.ipynb", 4).cells for part in render(cell)]
    notice = "<!-- Written by `make export` from nbs/index.ipynb. Edit that. -->"
    (ROOT / "README.md").write_text("\n\n".join([*parts, notice]) + "\n", encoding="utf-8")
