"""`mcate fit`: its flags, its messages and its output. How files are read is tested through `read_trial`."""

import argparse
import hashlib
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from trial_files import write

from mcate_nb import DataWarning, MDRLearner, SurvivalMDRLearner, cli
from mcate_nb.command import fit, learner, messages
from mcate_nb.command.main import parser_for
from mcate_nb.command.messages import for_command
from mcate_nb.files.options import OPTION_TYPES

ROLES = ["--outcome", "score", "--treatment", "arm"]


@pytest.fixture
def table(trial):
    site = trial.X.site.map({"a": "Zürich", "b": "Genève", "c": "Bern"})
    columns = {
        "age": trial.X.age.round(1),
        "site": site,
        "arm": np.where(trial.arm, "yes", "no"),
        "score": trial.y.round(2),
    }
    return pd.DataFrame(columns)[:120]


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Runs the command on a file, with linear nuisance models in place of the slower defaults."""
    choose = learner._learner
    monkeypatch.setattr(learner, "_learner", lambda *given: linear(choose(*given)))

    def run(content, *options, name="trial.csv", out="out"):
        code = cli.main(["fit", str(write(tmp_path / name, content)), *options, "--out", str(tmp_path / out)])
        return code, capsys.readouterr(), tmp_path / out

    return run


def linear(model):
    models = {name: "linear" for name in model.get_params() if name.endswith("_model")}
    return model.set_params(**models | {"propensity_model": 0.5, "final_model": "auto"}, cv=3)


@pytest.fixture
def no_report(monkeypatch):
    """What the report would have been given."""
    given = {}

    def report_files(findings, origin):
        given.update(findings=findings, origin=origin)
        return {"report.html": b"a page"}

    monkeypatch.setattr(fit, "report_files", report_files)
    return given


def test_the_command_gives_the_library_result(table, run, no_report):
    code, said, out = run(table.to_csv(index=False, sep=";", decimal=","), *ROLES)
    X = table[["age", "site"]]
    effects = pd.read_csv(out / "effects.csv")
    expected = linear(MDRLearner(random_state=0)).fit(X, table.score, table.arm).predict_interval(X)
    assert code == 0 and "Covariates: age, site (3 levels)." in said.out
    assert said.err.startswith("warning: No --covariates") and len(no_report["origin"].leading) == 1
    assert list(effects) == ["line", *table, "effect", "effect_lower", "effect_upper"]
    assert_allclose(effects.iloc[:, -3:], expected[["estimate", "lower", "upper"]])


def test_report_keeps_text_as_text(table, run):
    risky = table.assign(
        site=table.site.replace({"Bern": "<img src=x onerror=alert(1)>", "Genève": "=CMD($a^$)"}), note="@SUM(A1)"
    )
    code, _, out = run(risky.to_csv(index=False), *ROLES, "--covariates", "age,site", "--learner", "mep")
    page, effects = (out / "report.html").read_text(encoding="utf-8"), pd.read_csv(out / "effects.csv")
    assert code == 0 and "&lt;img src=x" in page and "tipping point" in page
    assert set(re.findall(r'<\w+ [^>]*(?:src|href)="?(#|.{4})', page)) <= {"#", "data"}
    assert "'=CMD($a^$)" in set(effects.site) and set(effects.note) == {"'@SUM(A1)"}
    assert_allclose(effects.score, table.score)


def test_survival(table, trial, run, no_report):
    times = table.drop(columns="score").assign(
        days=np.exp(trial.y_full[:120] / 3).round(2), died=1 * table.score.notna()
    )
    options = "--duration days --event died --horizon 1.5 --treatment arm --treated no --modifiers age --seed 3"
    code, said, out = run(times.to_csv(index=False), *options.split())
    model = linear(SurvivalMDRLearner(1.5, modifiers=["age"], treated="no", random_state=3)).fit(
        times[["age", "site"]], times.days, times.died, times.arm
    )
    assert code == 0 and re.search("risk of .* by time 1.5", said.out)
    assert_allclose(pd.read_csv(out / "effects.csv").effect, model.predict(times))


BAD = {
    "no column named 'score'": lambda t: t.drop(columns="score"),
    "Name it with --treated.": lambda t: t.assign(arm=t.arm.map({"yes": "A", "no": "B"})),
    "--decimal . or --decimal ,": lambda t: t.assign(age="1,234", score=t.score.round().astype("Int64")),
    "--missing score=N": lambda t: t.assign(score=t.score.astype(object).fillna("N")),
    "'<5'": lambda t: t.assign(age=t.age.astype(str).mask(t.index == 7, "<5")),
    "limit is 1,000": lambda t: pd.concat([t] * 20).assign(site=[f"s{k // 2}" for k in range(2400)]),
}


@pytest.mark.parametrize("message", BAD)
def test_errors_are_one_line(table, run, message):
    code, said, out = run(BAD[message](table), *ROLES)
    assert code == 1 and message in said.err and said.err.count("\n") == 1 and not out.exists()


@pytest.mark.parametrize(
    "flags, message",
    [
        ("--visit week", "--visit needs --id."),
        ("--id id --visit week --worst 3", "--worst needs --strategy."),
        ("--horizon 3", "Give either --outcome"),
        ("--strata site --propensity 0.5", "Leave out --propensity"),
        ("--learner t --subgroups age", "makes no use of --subgroups"),
        ("--id id --join out/effects.csv", "replace the input"),
    ],
)
def test_flags_are_checked_before_the_file_is_read(run, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    assert message in run("", *ROLES, *flags.split())[1].err


def test_each_option_has_its_flag():
    flags = vars(parser_for("fit").parse_args(["trial.csv", *ROLES]))
    assert set(OPTION_TYPES) <= set(messages.OPTIONS.split("|")) <= set(flags)


def test_the_released_reader_takes_the_released_flags(table, tmp_path):
    from mcate_nb.command.trial import Trial, read_trial

    args = vars(parser_for("fit").parse_args([str(write(tmp_path / "trial.csv", table)), *ROLES]))
    new = {"join", "visits", "strata", "subgroups", "intercurrent", "strategy", "worst"}
    with pytest.warns(DataWarning, match="No --covariates"):
        trial = read_trial(argparse.Namespace(**{name: args[name] for name in args.keys() - new}))
    assert isinstance(trial, Trial) and trial.arms.treated == "yes"
    assert_allclose(trial.y, table.score)


def test_the_report_is_told_where_the_people_came_from(table, run, no_report, tmp_path):
    table = table.assign(id=table.index, itt=np.where(table.index < 3, "N", "Y"))
    people = write(tmp_path / "adsl.csv", table.drop(columns="score"))
    flags = f"--id id --where itt=Y --covariates site --subgroups age=55,65 site --join {people}"
    code, _, out = run(table[["id", "score"]].dropna(), *ROLES, *flags.split())
    origin = no_report["origin"]
    assert code == 0 and [count for _, count in origin.flow] == [120, 3] and origin.population == ["itt=Y"]
    assert origin.checksums["adsl.csv"] == hashlib.sha256(people.read_bytes()).hexdigest()
    assert no_report["findings"].comparisons[0].by == {"age": [55, 65], "site": None}
    assert_allclose(pd.read_csv(out / "effects.csv")[["id", "score"]], table[["id", "score"]][3:])


@pytest.mark.filterwarnings("ignore::mcate_nb.PositivityWarning")
def test_strata_and_intercurrent_events_reach_the_learner(table, run, no_report):
    table = table.assign(id=table.index, rescue="")
    later = table.assign(week=8, rescue=np.where(table.index < 10, "Y", ""))
    long = pd.concat([table.assign(week=0, score=np.sin(table.index)), later])
    flags = "--id id --visit week --covariates age --strata site --intercurrent rescue --strategy composite --worst -4"
    code, said, _ = run(long, *ROLES, *flags.split())
    assert code == 0, said.err
    data = no_report["findings"].data
    assert_allclose(data.y, table.score.mask(table.index < 10, -4))
    assert pd.crosstab(data.strata, table.site).astype(bool).sum().tolist() == [1, 1, 1]


def test_bad_arguments(capsys):
    with pytest.raises(SystemExit, match="2"):
        cli.main(["fit", "trial.csv"])
    assert capsys.readouterr().err.count("\n") == 1


def test_outputs_are_replaced_whole_or_not_at_all(table, run, no_report, monkeypatch, tmp_path):
    table = table.drop(columns=["age", "site"])
    monkeypatch.setattr(fit, "TABLE_FILES", ["tables/visits.csv"])
    (tmp_path / "out/tables").mkdir(parents=True)
    for name in ("visits.csv", "mine.csv"):
        (tmp_path / "out/tables" / name).touch()
    _, _, out = run(table.to_csv(index=False), *ROLES)
    assert [path.name for path in (out / "tables").iterdir()] == ["mine.csv"]
    before = {path.name: path.read_bytes() for path in out.glob("*.*")}
    write_bytes = Path.write_bytes

    def full_disk(path, content):
        write_bytes(path, content[: 10 if path.suffix == ".html" else None])
        if path.suffix == ".html":
            raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full_disk)
    assert run(table.to_csv(index=False), *ROLES, "--seed", "1")[0] == 1
    assert {path.name: path.read_bytes() for path in out.glob("*.*")} == before
    assert "replace the input" in run(table.to_csv(index=False), *ROLES, name="out/effects.csv")[1].err


@pytest.mark.filterwarnings("default::FutureWarning")
def test_no_error_is_empty_and_no_warning_is_foreign(table, run, monkeypatch):
    def fails(error):
        def read(*_):
            warnings.warn("x is deprecated", FutureWarning, stacklevel=1)
            raise error

        monkeypatch.setattr(fit, "load_trial", read)
        return run("", *ROLES)[1].err

    assert "ran out of memory" in fails(MemoryError()) and "ValueError" in fails(ValueError())
    monkeypatch.setattr(fit, "run", lambda _: warnings.warn("going away", FutureWarning, stacklevel=1))
    assert run("", *ROLES)[1].err == ""


@pytest.mark.parametrize(
    "message, expected",
    [
        ("treated='X' is not one of the labels.", "--treated 'X' is not one of the labels."),
        ("Give where=['week!=99', 'DTYPE='] or visits=.", "Give --where 'week!=99' DTYPE= or --visits."),
        ("The file's 'id=7' repeats. Give id=\"Pt's no\".", "The file's 'id=7' repeats. Give --id 'Pt'\"'\"'s no'."),
        ("A probability is 0. Set clip above 0.", "A probability is 0."),
        ("Pseudo-outcomes are wild. Use sieve_penalty='cv'. Check 'a=b'.", "Pseudo-outcomes are wild. Check 'a=b'."),
        ("Column 'id' is like an id. Drop it.", "Column 'id' is like an id. Leave it out of --covariates."),
    ],
)
def test_advice_can_be_followed(message, expected):
    assert for_command(message) == expected


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_while_the_libraries_load():
    program = """
import signal, sys
from mcate_nb.command.main import main
sys.addaudithook(lambda event, about: event == "import" and about[0] == "numpy" and signal.raise_signal(signal.SIGINT))
assert "numpy" not in sys.modules
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main())
"""
    done = subprocess.run([sys.executable, "-c", program, "fit", "trial.csv", *ROLES], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "error: interrupted.\n")
