"""What the site makes of a notebook's directives, links and stored warnings."""

import json
import re
import warnings
from collections import Counter

import pytest
from build_site import part_pages
from clean_outputs import clean
from nbformat.v4 import new_code_cell, new_notebook, new_output
from pages import NOTEBOOKS, address, code_cell, relinked, to_page

LONG = "def long():\n" + "    pass\n" * 40


@pytest.mark.parametrize(
    "source, tags",
    [
        ("#| hide\nassert True", None),
        ("#| default_exp core", None),
        ("#| export\nimport os", None),
        ("#| exports\ndef short(): ...", []),
        ("#| exports\n" + LONG, ["hide-input"]),
        ("#| exports\n#| code-fold: false\n" + LONG, []),
        ("#| code-fold: true\nx = 1", ["hide-input"]),
        ("#| echo: false\nx = 1", ["remove-input"]),
        ("import os", []),
        ("!mcate --help", []),
    ],
)
def test_cells_are_shown_folded_or_left_out(source, tags):
    cells = code_cell(new_code_cell(source), in_library=False)
    assert [cell.metadata["tags"] for cell in cells] == ([] if tags is None else [tags])
    assert not any("#|" in cell.source for cell in cells)


def test_addresses_lose_their_numbers():
    assert address(NOTEBOOKS / "library/estimation/40_targeting.ipynb") == "library/estimation/targeting"
    text = "`01_a.ipynb`, [a](../paper/04_gbsg2.ipynb#top), [b](https://example.org/01_b.ipynb)"
    assert relinked(text) == text.replace("04_", "")


def test_a_warning_keeps_its_message_and_loses_its_path():
    text = warnings.formatwarning("Few events: 3.\nSee the limits.", UserWarning, "/a/b.py", 7, line="fit(x)")
    text += warnings.formatwarning("Another.", RuntimeWarning, "<cell>", 1, line="")
    notebook = new_notebook(cells=[new_code_cell(outputs=[new_output("stream", name="stderr", text=text)])])
    cleaned = "UserWarning: Few events: 3.\nSee the limits.\nRuntimeWarning: Another.\n"
    assert clean(notebook).cells[0].outputs[0].text == cleaned


@pytest.mark.parametrize("part", ["Tutorials", "Theory", "Evidence"])
def test_each_teaching_page_has_a_figure(part):
    pages = part_pages(part)
    assert pages and [page.name for page in pages if "image/png" not in page.read_text(encoding="utf-8")] == []


@pytest.fixture(scope="module")
def notebooks():
    paths = [path for path in NOTEBOOKS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts]
    return {address(path): json.loads(path.read_text(encoding="utf-8"))["cells"] for path in paths}


def test_a_theory_page_folds_every_definition():
    (cell,) = code_cell(new_code_cell("#| exports\ndef short(): ..."), in_library=True, is_theory=True)
    assert cell.metadata["tags"] == ["hide-input"]


def test_each_plot_in_the_reference_has_its_picture():
    cells = to_page(NOTEBOOKS / "reference/40_plots.ipynb").cells
    pictures = [cell.metadata["mystnb"]["image"]["alt"] for cell in cells if cell.get("outputs")]
    assert len(pictures) == sum("autofunction" in cell.source for cell in cells) > 0 and all(pictures)
    assert all(cell.source for cell in cells), "MyST drops a cell that has no source."


def test_titles_are_distinct(notebooks):
    titles = Counter(cells[0]["source"][0].strip("# \n").casefold() for cells in notebooks.values())
    assert [title for title, count in titles.items() if count > 1] == []


def test_figures_have_alternative_text(notebooks):
    def lacks_it(cell):
        is_figure = any("image/png" in output.get("data", {}) for output in cell.get("outputs", []))
        return is_figure and "#| fig-alt:" not in "".join(cell["source"])

    assert [name for name, cells in notebooks.items() if any(map(lacks_it, cells))] == []


def test_every_work_cited_is_listed(notebooks):
    def prose(cells):
        return " ".join(" ".join("".join(c["source"]).split()) for c in cells if c["cell_type"] == "markdown")

    surname = r"[A-Z][^\W\d_]+(?:-[^\W\d_]+)?"
    citation = re.compile(rf"({surname})(?:'s)?(?: et al\.(?:'s)?)?(?:,| \() ?((?:19|20)\d\d)\b")
    listed = "".join("".join(cell["source"]) for cell in notebooks["references"]).replace("\n  ", " ").split("\n- ")
    cited = {
        found for name, cells in notebooks.items() if name != "references" for found in citation.findall(prose(cells))
    }
    assert len(cited) > 20
    assert sorted(one for one in cited if not any(one[0] in work and one[1] in work for work in listed)) == []
