"""The reference lists every public name, each is documented in full, and its examples run."""

import doctest
import inspect
import re
from copy import deepcopy
from pkgutil import resolve_name

import matplotlib.pyplot as plt
import nbformat
import pytest
from pages import NOTEBOOKS, SHOW_DOC

import mcate_nb

CELLS = [cell for path in sorted(NOTEBOOKS.glob("reference/*.ipynb")) for cell in nbformat.read(path, 4).cells]
LISTED = {name: resolve_name(name) for cell in CELLS for name in SHOW_DOC.findall(cell.source)}
SET_UP = {"MDRLearner": mcate_nb.MDRLearner, "designs": mcate_nb.designs, "plots": mcate_nb.plots}
# The steps of a fit, which the package's own parts call and a subclass may change. They are not for users.
STEPS = {"check_settings", "check_inputs", "settings", "fit_checked", "cross_fit", "fit_effects"}


def sections(target):
    """The text under each heading of an object's docstring."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(target) or "", flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2]))


def methods(kind):
    """The public methods that this package gives a class."""
    found = inspect.getmembers(kind, inspect.isfunction)
    ours = {name: one for name, one in found if one.__module__.startswith("mcate_nb")}
    return {name: one for name, one in ours.items() if name[0] != "_" and name not in STEPS}


def test_every_public_name_is_listed():
    public = {name: getattr(mcate_nb, name) for name in mcate_nb.__all__}
    public |= {name: getattr(mcate_nb.plots, name) for name in mcate_nb.plots.__all__}
    public = {name: one for name, one in public.items() if not inspect.ismodule(one)}
    owners = {owner: resolve_name(owner) for name in LISTED for owner in (name, name.rpartition(".")[0])}
    for name, kind in [*public.items(), *owners.items()]:
        if inspect.isclass(kind):
            public |= {f"{name}.{own}": one for own, one in methods(kind).items()}
    listed = [inspect.unwrap(one) for one in LISTED.values()]
    assert [name for name, one in public.items() if inspect.unwrap(one) not in listed] == []


@pytest.mark.parametrize("name", LISTED)
def test_parameters_result_and_example_are_documented(name):
    target, found = LISTED[name], sections(LISTED[name])
    if inspect.isclass(target) and issubclass(target, Warning):
        assert target.__doc__
        return
    text = found.get("Parameters", "") + (found.get("Attributes", "") if is_result(target) else "")
    entries = re.findall(r"^([\w*][^:\n]*)(?::.*)?\n +\S", text, flags=re.MULTILINE)  # a name, then its description
    documented = {word.strip(" *\\") for entry in entries for word in entry.split(",")}
    arguments = set(inspect.signature(target).parameters) - {"self"}
    assert arguments - documented == set(), "These are not documented."
    assert is_result(target) or documented - arguments == set(), "These do not exist."
    assert inspect.isclass(target) or "Returns" in found, "It has no Returns."
    assert ">>>" in found.get("Examples", ""), "It has no Examples."


def is_result(target):
    """Is it a class that users receive, and do not construct?"""
    return inspect.isclass(target) and "Parameters" not in sections(target)


@pytest.fixture(scope="module")
def ready_made():
    """The names that the reference's opening page sets up for every example."""
    names = {}
    for cell in nbformat.read(NOTEBOOKS / "reference.ipynb", 4).cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
    return {name: one for name, one in names.items() if name in ("data", "model")}


@pytest.mark.parametrize("name", LISTED)
def test_example_runs(name, tmp_path, monkeypatch, ready_made):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(LISTED[name]) or "", deepcopy(ready_made) | SET_UP, name, None, 0
    )
    runner, report = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS), []

    failed = runner.run(example, out=report.append).failed
    plt.close("all")
    assert not failed, "".join(report)
