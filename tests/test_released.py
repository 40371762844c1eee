"""The two promises: programs written for a release still run, and what it stored still opens."""

import importlib
import inspect
import io
import os
import pickle
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from released_fits import STUDY, answers, signatures
from sklearn.base import clone

from mcate_nb.study import load_study, run_study

RELEASES = {"0.1.0": "fee4b33", "0.2.0": "fef6c14"}
HERE = Path(__file__).parent


@pytest.fixture(scope="module", params=RELEASES)
def folder(request, tmp_path_factory):
    """What a released package, taken from git's history, stored."""
    folder = tmp_path_factory.mktemp("released")
    commit = RELEASES[request.param]
    archive = subprocess.run(["git", "archive", commit, "mcate_nb"], cwd=HERE.parent, capture_output=True)
    if archive.returncode:
        pytest.skip(f"This copy has no git history back to the release, {commit}.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    environment = os.environ | {"PYTHONPATH": str(folder)}
    subprocess.run([sys.executable, HERE / "released_fits.py", folder], cwd=folder, env=environment, check=True)
    return folder


@pytest.fixture(scope="module")
def released(folder):
    stored = pickle.loads((folder / "released.pickle").read_bytes())
    assert all(Path(file).is_relative_to(folder) for file in stored["files"])
    return stored


def test_every_released_name_imports(released):
    assert len(released["names"]) >= 43
    for module, names in released["names"].items():
        found = {}
        exec(f"from {module} import *", found)
        assert set(names) - set(found) == set(), module
        assert set(names) <= set(dir(importlib.import_module(module)))


def test_released_functions_keep_their_arguments(released):
    """Each keeps its name and its place, and any new one is optional."""
    broken = []
    for module, before in released["signatures"].items():
        after = signatures(importlib.import_module(module), released["names"][module])
        for name, arguments in before.items():
            if name not in after or not accepts(after[name], arguments):
                broken.append(f"{module}.{name}")
    assert broken == []


def accepts(now, before):
    """Does every call that fitted the arguments `before` fit those of `now`?"""
    positional = [
        [name for name, (kind, _) in own.items() if kind == inspect.Parameter.POSITIONAL_OR_KEYWORD]
        for own in (now, before)
    ]
    required = [{name for name, (_, optional) in own.items() if not optional} for own in (now, before)]
    in_place = positional[0][: len(positional[1])] == positional[1]
    return in_place and before.keys() <= now.keys() and required[0] <= required[1]


@pytest.mark.filterwarnings("ignore:.*predicts held-out people clearly worse")
def test_released_pickles_load_and_answer(released):
    assert len({type(pickle.loads(stored)) for stored, _, _ in released["models"].values()}) >= 8
    for name, (stored, data, before) in released["models"].items():
        model = pickle.loads(stored)
        after = answers(model, data)
        assert_allclose(after["predict"], before["predict"], atol=1e-10, err_msg=name)
        assert [method for method in before if before[method] is not None and after[method] is None] == [], name
        if before["ate"] is not None:
            assert_allclose(after["ate"].estimate, before["ate"].estimate, atol=1e-10, err_msg=name)
        assert len(clone(model).fit(*data).predict(data[0])) == len(data[0])


def test_released_predictors_and_rules_predict_as_they_did(released):
    assert len(released["predictors"]) >= 8 * (released["version"] != "0.1.0")
    for name, (stored, X, before) in released["predictors"].items():
        assert_allclose(pickle.loads(stored).predict(X), before, atol=1e-10, err_msg=name)


@pytest.mark.filterwarnings("ignore:The 'auto' models have changed")
@pytest.mark.parametrize("preset", ["linear", "auto"])
def test_released_study_folders_resume(folder, preset):
    assert load_study(folder / preset).errors.replicates.min() == 1
    assert run_study(folder / preset, preset=preset, replicates=2, **STUDY).errors.replicates.min() == 2
