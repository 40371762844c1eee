"""Studies survive interruption, damage and lost workers, with the same numbers."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from helpers import effects, make
from joblib import parallel_config
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from mcate_nb import DRLearner, HonestForest, MDRLearner, TLearner
from mcate_nb.cli import main
from mcate_nb.dgps import simulate
from mcate_nb.estimators.sharing import SharedFits
from mcate_nb.reproduction.paper_learners import preset_settings, study_learners
from mcate_nb.reproduction.workers import run_on_dask
from mcate_nb.study import PUBLISHED, Bands, load_study, run_study

SMALL = {"preset": "linear", "dgps": [1, 3], "sizes": [150], "n_test": 200, "replicates": 12, "progress": False}
TWO = SMALL | {"dgps": [1], "replicates": 2, "learners": ["T-available"]}
DATA = Path(__file__).parent / "data"
# What release 0.2.0 was asked for when it wrote data/published_0.2.0, with the shortcuts and without.
PUBLISHED_SMALL = {"as_published": True, "dgps": [2], "sizes": [100], "n_test": 20, "cv": 2, "progress": False}
LOOPBACK = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}


def finished(folder):
    return sorted(Path(folder).glob("replicates/[!.]*.npz"))


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def as_first_released(folder, edit=lambda learner: None):
    """Take out of a folder what the first release did not write, and `edit` each learner's stored settings."""
    record = json.loads((folder / "study.json").read_text())
    del record["revision"], record["settings"]["cv"], record["settings"]["imputation"]
    for learner in record["settings"]["learner_settings"].values():
        edit(learner)
    (folder / "study.json").write_text(json.dumps(record))
    for path in finished(folder):
        with np.load(path) as file:
            arrays = {name: file[name] for name in file if name not in ("revision", "name")}
        np.savez(path, **arrays)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return run_study(tmp_path_factory.mktemp("serial"), **SMALL).errors


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_killed_run_leaves_no_worker_and_resumes(tmp_path, serial, how):
    code = f"from mcate_nb.study import run_study; run_study({str(tmp_path)!r}, n_jobs=2, **{SMALL!r})"
    with subprocess.Popen([sys.executable, "-c", code]) as run:
        wait_until(lambda: finished(tmp_path))
        workers = psutil.Process(run.pid).children(recursive=True)
        run.send_signal(how)
    try:
        assert len(workers) >= 2
        wait_until(lambda: not any(map(is_running, workers)))
    finally:
        for worker in filter(is_running, workers):
            worker.kill()
    kept = {path: path.stat().st_mtime_ns for path in finished(tmp_path)}
    assert 0 < len(kept) < 24
    if how == signal.SIGKILL:
        assert_frame_equal(run_study(tmp_path, **SMALL).errors, serial, check_exact=True)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


def test_a_truncated_replicate_is_recomputed(tmp_path, serial):
    run_study(tmp_path, **SMALL | {"replicates": 2})
    os.truncate(finished(tmp_path)[0], 3000)
    with pytest.warns(UserWarning, match="damaged"):
        assert load_study(tmp_path).errors.replicates.min() == 1
    assert_frame_equal(run_study(tmp_path, **SMALL).errors, serial, check_exact=True)


@pytest.fixture(scope="module")
def two_replicates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two")
    return folder, run_study(folder, **TWO).errors


@pytest.fixture
def study_copy(two_replicates, tmp_path):
    return Path(shutil.copytree(two_replicates[0], tmp_path / "study"))


@pytest.mark.parametrize(
    "stray", ["0_150_1 (copy).npz", "0_150_1_old.npz", "0_150_01.npz", "0_150_1.npz.bak", "0_150_-1.npz", "7_150_1.npz"]
)
def test_a_stray_file_is_named_and_left_out(study_copy, two_replicates, stray):
    shutil.copy(finished(study_copy)[1], study_copy / "replicates" / stray)
    for call in (load_study, partial(run_study, **TWO)):
        with pytest.warns(UserWarning, match=f"Not replicates of this study.*{re.escape(stray)}") as heard:
            assert_frame_equal(call(study_copy).errors, two_replicates[1])
        assert len(heard) == 1
    assert (study_copy / "replicates" / stray).exists()


@pytest.mark.parametrize("source", ["replicates/0_150_0.npz", "truth_0.npz", DATA / "study_v1/replicates/0_150_1.npz"])
def test_another_file_under_a_replicates_name_is_not_counted(study_copy, two_replicates, source):
    shutil.copy(study_copy / source, study_copy / "replicates/0_150_1.npz")
    with pytest.warns(UserWarning, match="0_150_1.npz is damaged, or is a copy"):
        assert load_study(study_copy).errors.replicates.max() == 1
    assert_frame_equal(run_study(study_copy, **TWO).errors, two_replicates[1])


def test_damage_to_the_other_files_is_named(study_copy):
    shutil.copy(finished(study_copy)[0], study_copy / "truth_0.npz")
    with pytest.raises(ValueError, match="truth_0.npz .* damaged"):
        load_study(study_copy)
    for settings, message in [({"preset": "linear"}, "lacks the settings"), (3, "study.json is damaged")]:
        (study_copy / "study.json").write_text(json.dumps({"format_version": 1, "settings": settings}))
        with pytest.raises(ValueError, match=message):
            load_study(study_copy)
    with pytest.raises(ValueError, match="is a file"):
        run_study(study_copy / "study.json", **TWO)


def test_named_learners_give_their_rows_of_the_whole_study(tmp_path, serial, capsys):
    some = run_study(tmp_path / "some", **SMALL | {"dgps": [1]}, learners=["IPW", "DR-impute"]).errors
    assert_frame_equal(some, serial.query("dgp == 1 and learner in ['IPW', 'DR-impute']").reset_index(drop=True))
    with pytest.raises(ValueError, match="learners must be one of 'mDR'.*got 'DR'"):
        run_study(tmp_path / "other", **SMALL, learners=["DR"])
    flags = "--preset linear --dgps 1 --sizes 150 --n-test 50 --replicates 2 --jobs 1 --learners IPW"
    assert main(["study", str(tmp_path / "one"), *flags.split()]) == 0
    assert "mDR" not in capsys.readouterr().out


def test_a_cluster_grows_from_nothing_and_loses_a_worker(tmp_path, serial, trial, capsys):
    folder, marks, said = tmp_path / "study", tmp_path / "marks", []
    marks.mkdir()

    def marked(dgp, n, random_state):
        """Each process notes that it worked, and the first stalls until a late joiner has worked too."""
        if n == 150:
            (marks / str(os.getpid())).touch()
            while len(list(marks.iterdir())) < 2:
                time.sleep(0.01)
        return simulate(dgp, n, random_state=random_state)

    options = SMALL | {"dgps": {"1": partial(marked, 1), "3": partial(marked, 3)}}
    with ThreadPoolExecutor(1) as caller, LocalCluster(n_workers=0, **LOOPBACK) as cluster:
        study = caller.submit(run_study, folder, **options, scheduler=cluster.scheduler_address)
        wait_until(lambda: said.append(capsys.readouterr().err) or "Waiting for workers" in "".join(said))
        cluster.scale(1)
        wait_until(lambda: list(marks.iterdir()))
        (first,) = (int(mark.name) for mark in marks.iterdir())
        assert first != os.getpid()
        cluster.scale(2)
        wait_until(lambda: finished(folder))
        os.kill(first, signal.SIGKILL)
        assert len(finished(folder)) < 24
        assert_frame_equal(study.result().errors, serial, check_exact=True)
        assert not (marks / str(os.getpid())).exists()
        with Client(cluster) as client, parallel_config(backend="dask"):
            client.wait_for_workers(2)
            remote = effects(trial, n_jobs=-1)
    assert_array_equal(remote, effects(trial))


def test_a_lost_scheduler_is_named(tmp_path):
    with ThreadPoolExecutor(1) as caller:
        with LocalCluster(n_workers=0, **LOOPBACK) as cluster:
            study = caller.submit(run_study, tmp_path, **SMALL, scheduler=cluster.scheduler_address)
            wait_until(lambda: len(cluster.scheduler.tasks) == 24)
        with pytest.raises(OSError, match="Lost the Dask scheduler"):
            study.result()


def test_a_tasks_own_error_is_not_blamed_on_the_scheduler():
    def fail(kind):
        raise kind("cohort.csv")

    with LocalCluster(n_workers=1, processes=False, protocol="tcp://", **LOOPBACK) as cluster:
        for kind in (FileNotFoundError, ConnectionResetError, CancelledError, KeyError):
            with pytest.raises(kind, match="cohort.csv") as raised:
                dict(run_on_dask({"reading": partial(fail, kind)}, cluster.scheduler_address))
            assert "raised by the task 'reading'" in raised.value.__notes__[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"noise_sd": 1}, "noise_sd was 0.25, not 1"),
        ({"preset": "auto"}, "preset was"),
        ({"seed": 1}, "seed was 0"),
        ({"sizes": [99]}, "sizes was"),
        ({"cv": 3}, "cv was None, not 3"),
    ],
)
def test_other_settings_are_refused(tmp_path, change, message):
    run_study(tmp_path, **SMALL | {"replicates": 1})
    with pytest.raises(ValueError, match=message):
        run_study(tmp_path, **SMALL | change)


def test_foreign_folders_are_refused(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(ValueError, match="not a study folder"):
        run_study(tmp_path, **SMALL)
    (tmp_path / "study.json").write_text(json.dumps({"format_version": 99, "settings": {}}))
    with pytest.raises(ValueError, match="format version 99"):
        load_study(tmp_path)


def test_failures_are_recorded_and_counted(tmp_path):
    def fragile(n, random_state):
        if n == 150 and random_state % 2:
            raise RuntimeError("no data today")
        return simulate(1, n, random_state=random_state)

    with pytest.warns(UserWarning, match="no data today"):
        result = run_study(tmp_path, **SMALL | {"dgps": {"fragile": fragile}, "learners": {"mDR": make()}})
    row = result.errors.iloc[0]
    assert 0 < row.failed == len(result.failures) == 12 - row.replicates < 12


def test_coverage_table(tmp_path):
    learners = {"mDR": make(final_model=HonestForest(40)), "T": make("T-available")}
    result = run_study(tmp_path, **SMALL | {"dgps": [3], "replicates": 3}, learners=learners, bands=Bands(20, 20, 50))
    assert list(result.coverage.learner) == ["mDR"] and 80 < result.coverage["mean"][0] <= 100


def test_format_version_1_opens():
    """A folder written by the first release, with the table that it gave then."""
    folder = DATA / "study_v1"
    assert_frame_equal(load_study(folder).errors, pd.read_csv(folder / "errors.csv"), check_dtype=False)


def test_format_version_1_resumes_with_the_same_numbers(tmp_path):
    """Its last replicate, computed again today, is what the first release stored."""
    shutil.copytree(DATA / "study_v1", tmp_path, dirs_exist_ok=True)
    finished(tmp_path)[-1].unlink()
    stored = load_study(tmp_path).settings
    options = {name: stored[name] for name in ("preset", "sizes", "n_test", "seed")}
    result = run_study(tmp_path, **options, dgps=[int(dgp) for dgp in stored["dgps"]], replicates=3, progress=False)
    assert_frame_equal(result.errors, pd.read_csv(tmp_path / "errors.csv"), check_dtype=False)


def test_own_learners_resume_with_the_defaults_that_they_began_with(tmp_path):
    def study(folder, replicates, **changes):
        learners = {"mDR": MDRLearner(**preset_settings("linear") | {"final_model": HonestForest(20)} | changes)}
        return run_study(tmp_path / folder, **SMALL | {"sizes": [60], "replicates": replicates}, learners=learners)

    def forget_two_arguments(learner):
        del learner["treated"], learner["final_model"]["max_features"]

    first = {"clip": 0.01, "n_repeats": 1}
    study("old", 1, **first)
    as_first_released(tmp_path / "old", forget_two_arguments)
    assert_frame_equal(study("old", 3).errors, study("new", 3, **first).errors, check_exact=True)
    for change, message in [({"clip": 0.05}, "clip was 0.01, not 0.05"), ({"treated": 0}, "arguments .'treated'")]:
        with pytest.raises(ValueError, match=message):
            study("old", 3, **change)


def test_changed_auto_models_are_not_pooled_silently(tmp_path):
    learners = {"default": TLearner(), "fixed": TLearner(outcome_model="linear")}
    study = partial(run_study, tmp_path, **SMALL | {"dgps": [1]}, learners=learners)
    study(replicates=1)
    as_first_released(tmp_path)
    with warnings.catch_warnings(action="error", category=UserWarning):
        study(replicates=1)
    for call in (partial(study, replicates=2), partial(study, replicates=2), partial(load_study, tmp_path)):
        with pytest.warns(UserWarning, match="'auto' models have changed .* for default. Use") as heard:
            call()
        assert len(heard) == 1


def test_as_published_sets_the_published_options(tmp_path, monkeypatch):
    monkeypatch.setattr("mcate_nb.reproduction.study.run_locally", lambda tasks, n_jobs: (x for x in ()))
    settings = run_study(tmp_path, as_published=True, noise_sd=0.5, shortcuts=True, cv=10, progress=False).settings
    assert [settings[name] for name in ("preset", "noise_sd", "update", "rows")] == ["paper", 0.5, *["observed"] * 2]
    learners = settings["learner_settings"]
    assert [learners["mEP"][name] for name in ("update", "cv", "clip")] == ["observed", 10, 0.01]
    assert learners["DR-impute"]["class"] == "_AuthorsImputedDR"
    assert learners["IPW"]["rows"] == "observed" and learners["T-impute"]["outcome_model"]["imputer"] == "paper"
    with pytest.raises(ValueError, match="imputation was 'full library'"):
        run_study(tmp_path, preset="paper", noise_sd=0.5, update="observed", rows="observed", shortcuts=True, cv=10)


@pytest.mark.parametrize(
    "clash", [{"preset": "auto"}, {"noise_sd": 0.25}, {"update": "all"}, {"rows": "all"}, {"learners": {"a": make()}}]
)
def test_as_published_refuses_other_options(tmp_path, clash, capsys):
    ((name, value),) = clash.items()
    with pytest.raises(ValueError, match=f"as_published .*{name}"):
        run_study(tmp_path, as_published=True, **clash)
    if name != "learners":
        assert main(["study", str(tmp_path), "--as-published", flag := f"--{name.replace('_', '-')}", str(value)]) == 1
        assert f"--as-published means {flag}" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_published_study_of_the_last_release_resumes_with_its_imputed_dr(tmp_path):
    """Its replicate, computed again today, is what the release stored, and not what a new study gives."""

    def imputed_dr(folder):
        names = load_study(folder).settings["learners"]
        with np.load(finished(folder)[0]) as file:
            return file["estimates"][names.index("DR-impute")]

    old = Path(shutil.copytree(DATA / "published_0.2.0/shortcuts", tmp_path / "old"))
    stored = imputed_dr(old)
    finished(old)[0].unlink()
    with pytest.warns(UserWarning, match="began with imputed DR as the paper's text describes it"):
        run_study(old, **PUBLISHED_SMALL, shortcuts=True, replicates=1)
    run_study(tmp_path / "new", **PUBLISHED_SMALL, shortcuts=True, replicates=1, learners=["DR-impute"])
    # The networks magnify another processor's rounding, so the two are compared and neither is asked to be exact.
    assert np.linalg.norm(imputed_dr(old) - stored) < np.linalg.norm(imputed_dr(tmp_path / "new") - stored) / 2


def test_only_an_earlier_releases_study_keeps_the_texts_imputed_dr(tmp_path, monkeypatch):
    planned = []

    def note_the_learner(tasks, n_jobs):
        (task,) = tasks.values()
        planned.append(task.args[0].learners["DR-impute"])
        yield from ()

    monkeypatch.setattr("mcate_nb.reproduction.study.run_locally", note_the_learner)
    old = shutil.copytree(DATA / "published_0.2.0/full", tmp_path / "old")
    with pytest.warns(UserWarning, match="keeps that learner"):
        run_study(old, **PUBLISHED_SMALL, replicates=1)
    assert type(planned[0]) is DRLearner
    run_study(tmp_path / "new", **PUBLISHED_SMALL | PUBLISHED | {"as_published": False}, replicates=1)
    with pytest.raises(ValueError, match="DR-impute.class was 'DRLearner'"):
        run_study(tmp_path / "new", **PUBLISHED_SMALL, replicates=1)


def test_the_imputation_model_can_be_spared_the_shortcuts():
    data = simulate(2, 120, random_state=0)
    fits = SharedFits(data.X, data.y, data.treatment, seed=0)
    short, spared = (study_learners("paper", True, full)["T-impute"] for full in (False, True))
    spared.set_params(outcome_model__imputer="linear")  # it stands in for the full library, which is slow
    assert not np.array_equal(fits.fit(short).data_.imputed, imputed := fits.fit(spared).data_.imputed)
    alone = TLearner(outcome_model="linear", missing="impute").fit(data.X, data.y, data.treatment)
    assert_array_equal(imputed, alone.data_.imputed)


def test_command(tmp_path, serial, capsys):
    options = "--preset linear --dgps 1 3 --sizes 150 --n-test 200 --replicates 12 --jobs 1"
    assert main(["study", str(tmp_path), *options.split()]) == 0
    assert "24/24" in capsys.readouterr().err and (tmp_path / "errors.png").stat().st_size > 10_000
    assert_frame_equal(pd.read_csv(tmp_path / "errors.csv"), serial, check_dtype=False)
