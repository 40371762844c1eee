"""Studies survive interruption, damage and lost workers, with the same numbers."""

import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import pandas as pd
import pytest
from distributed import Client, LocalCluster
from helpers import effects, make
from joblib import parallel_config
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from mcate_nb import HonestForest
from mcate_nb.cli import main
from mcate_nb.dgps import simulate
from mcate_nb.study import Bands, load_study, run_study

SMALL = {"preset": "linear", "dgps": [1, 3], "sizes": [150], "n_test": 200, "replicates": 12, "progress": False}


def finished(folder):
    return sorted(Path(folder).glob("replicates/[!.]*.npz"))


def wait_for_a_replicate(folder):
    deadline = time.monotonic() + 120
    while not finished(folder) and time.monotonic() < deadline:
        time.sleep(0.01)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return run_study(tmp_path_factory.mktemp("serial"), **SMALL).errors


def test_a_killed_run_resumes(tmp_path, serial):
    code = f"from mcate_nb.study import run_study; run_study({str(tmp_path)!r}, **{SMALL!r})"
    with subprocess.Popen([sys.executable, "-c", code]) as run:
        wait_for_a_replicate(tmp_path)
        run.kill()
    kept = {path: path.stat().st_mtime_ns for path in finished(tmp_path)}
    assert 0 < len(kept) < 24
    assert_frame_equal(run_study(tmp_path, **SMALL, n_jobs=2).errors, serial, check_exact=True)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


def test_a_truncated_replicate_is_recomputed(tmp_path, serial):
    run_study(tmp_path, **SMALL | {"replicates": 2})
    os.truncate(finished(tmp_path)[0], 3000)
    with pytest.warns(UserWarning, match="damaged"):
        assert load_study(tmp_path).errors.replicates.min() == 1
    assert_frame_equal(run_study(tmp_path, **SMALL).errors, serial, check_exact=True)


def test_dask_survives_a_killed_worker(tmp_path, serial, trial):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victim, done_then = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_for_a_replicate(tmp_path)
            os.kill(victim, 9)
            done_then.append(len(finished(tmp_path)))

        (killer := threading.Thread(target=kill)).start()
        result = run_study(tmp_path, **SMALL, scheduler=cluster.scheduler_address)
        killer.join()
        assert 0 < done_then[0] < 24
        assert_frame_equal(result.errors, serial, check_exact=True)
        with parallel_config(backend="dask"):
            remote = effects(trial, preset="auto", n_jobs=-1)
    assert_array_equal(remote, effects(trial, preset="auto"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"noise_sd": 1}, "noise_sd was 0.25, not 1"),
        ({"preset": "auto"}, "preset was"),
        ({"seed": 1}, "seed was 0"),
        ({"sizes": [99]}, "sizes was"),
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
    folder = Path(__file__).parent / "data" / "study_v1"
    assert_frame_equal(load_study(folder).errors, pd.read_csv(folder / "errors.csv"), check_dtype=False)


def test_command(tmp_path, serial, capsys):
    options = "--preset linear --dgps 1 3 --sizes 150 --n-test 200 --replicates 12 --jobs 1"
    assert main(["study", str(tmp_path), *options.split()]) == 0
    assert "24/24" in capsys.readouterr().err and (tmp_path / "errors.png").stat().st_size > 10_000
    assert_frame_equal(pd.read_csv(tmp_path / "errors.csv"), serial, check_dtype=False)
