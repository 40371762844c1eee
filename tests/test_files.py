"""`mcate fit` on files as people save them."""

import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mcate_nb import MDRLearner, SurvivalMDRLearner, cli, files
from mcate_nb.command import fit
from mcate_nb.command.main import parser_for
from mcate_nb.command.messages import for_command
from mcate_nb.data.inputs import check_data
from mcate_nb.files.trial import read_trial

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
    return pd.DataFrame(columns)


@pytest.fixture
def run(tmp_path, capsys):
    def run(content, *options, name="trial.csv", out="out"):
        path = tmp_path / name
        content(path) if callable(content) else path.write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        code = cli.main(["fit", str(path), *options, "--out", str(tmp_path / out)])
        return code, capsys.readouterr(), tmp_path / out

    return run


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(fit, "whole_report", lambda *_: "")


def european(table):
    return table.to_csv(index=False, sep=";", decimal=",")


SAVED = {
    "plain.csv": lambda t: t.to_csv(index=False),
    "row_names.csv": lambda t: t.to_csv(),
    "bom.csv": lambda t: t.to_csv(index=False, lineterminator="\r\n").encode("utf-8-sig"),
    "utf16.tsv": lambda t: t.to_csv(index=False, sep="\t").encode("utf-16"),
    "windows.csv": lambda t: european(t).encode("cp1252"),
    "title.csv": lambda t: "Trial export; version 2\n;;;\n" + european(t).replace("\n", "\n\n;;;\n", 3),
    "spaces.csv": lambda t: t.to_csv(index=False, na_rep=".").replace(",", " , "),
    "quoted_commas.csv": lambda t: t.to_csv(index=False, decimal=",", na_rep="NA"),
    "case.csv": lambda t: (
        t.to_csv(index=False).replace("yes", "YES", 40).replace("Bern", "bern", 5).replace("score", "Score")
    ),
    "sheet.xlsx": lambda t: lambda path: t.to_excel(path, startrow=2, startcol=1, index=False),
    "columns.parquet": lambda t: t.to_parquet,
    "stata.dta": lambda t: (
        lambda path: t.astype({"arm": "category", "site": "category"}).to_stata(path, write_index=False, version=118)
    ),
}


@pytest.mark.parametrize("name", SAVED)
def test_saved_forms_give_the_same_data(table, tmp_path, name):
    content, path = SAVED[name](table), tmp_path / name
    content(path) if callable(content) else path.write_bytes(content.encode() if isinstance(content, str) else content)
    with warnings.catch_warnings(action="ignore"):
        found = read_trial(parser_for("fit").parse_args([str(path), *ROLES]))
        data = check_data(found.X, found.y, found.treatment, treated=found.arms.treated)
    expected = check_data(table[["age", "site"]], table.score, table.arm)
    assert data.covariates.terms == expected.covariates.terms
    for part in (lambda d: d.covariates.matrix, lambda d: d.y, lambda d: d.arm):
        assert_allclose(part(data), part(expected))


def test_the_command_gives_the_library_result(table, run, no_report):
    code, said, out = run(european(table), *ROLES)
    X, effects = table[["age", "site"]], pd.read_csv(out / "effects.csv")
    expected = MDRLearner(random_state=0).fit(X, table.score, table.arm).predict_interval(X)
    assert code == 0 and "Covariates: age, site (3 levels)." in said.out
    assert list(effects) == ["line", *table, "effect", "effect_lower", "effect_upper"]
    assert_allclose(effects.iloc[:, -3:], expected[["estimate", "lower", "upper"]])


def test_report_keeps_text_as_text(table, run):
    risky = table.assign(
        site=table.site.replace({"Bern": "<img src=x onerror=alert(1)>", "Genève": "=CMD($a^$)"}), note="@SUM(A1)"
    )
    code, _, out = run(risky.to_csv(index=False), *ROLES, "--covariates", "age,site", "--learner", "mep")
    page, effects = (out / "report.html").read_text(encoding="utf-8"), pd.read_csv(out / "effects.csv")
    assert code == 0 and "&lt;img src=x" in page and "tipping point" in page
    assert set(re.findall(r'<\w+ [^>]*(?:src|href)="?(.{4})', page)) == {"data"}
    assert "'=CMD($a^$)" in set(effects.site) and set(effects.note) == {"'@SUM(A1)"}
    assert_allclose(effects.score, table.score)


def test_survival(table, trial, run, no_report):
    times = table.drop(columns="score").assign(days=np.exp(trial.y_full / 3).round(2), died=1 * table.score.notna())
    options = "--duration days --event died --horizon 1.5 --treatment arm --treated no --modifiers age --seed 3"
    code, said, out = run(times.to_csv(index=False), *options.split())
    model = SurvivalMDRLearner(1.5, modifiers=["age"], treated="no", random_state=3).fit(
        times[["age", "site"]], times.days, times.died, times.arm
    )
    assert code == 0 and "risk by time 1.5" in said.out
    assert_allclose(pd.read_csv(out / "effects.csv").effect, model.predict(times))


BAD = {
    "no column named 'score'": lambda t: t.drop(columns="score").to_csv(index=False),
    "2 columns named 'score'": lambda t: t[["arm", "score", "score"]].to_csv(index=False),
    "is empty": lambda t: "",
    "no rows": lambda t: t[:0].to_csv(index=False),
    "Line 302 has 2 fields": lambda t: t.to_csv(index=False) + "61.2,Be",
    "not closed": lambda t: t.to_csv(index=False).replace("Bern", '"Bern', 2),
    "not text": lambda t: t.to_parquet(),
    "--treated": lambda t: t.assign(arm=t.arm.map({"yes": "A", "no": "B"})).to_csv(index=False),
    "--decimal": lambda t: t.assign(age="1,234", score=t.score.round().astype("Int64")).to_csv(index=False),
    "'<5'": lambda t: t.assign(age=t.age.astype(str).mask(t.index == 7, "<5")).to_csv(index=False),
    "2,000 columns": lambda t: "score,arm" + ",x" * 2000 + "\n1,1" + ",1" * 2000,
    "limit is 1,000": lambda t: pd.concat([t] * 8).assign(site=[f"s{k // 2}" for k in range(2400)]).to_csv(index=False),
}


@pytest.mark.parametrize("message", BAD)
def test_errors_are_one_line(table, run, message):
    code, said, out = run(BAD[message](table), *ROLES)
    assert code == 1 and message in said.err and said.err.count("\n") == 1 and not out.exists()


@pytest.mark.parametrize("name", ["broken.xlsx", "broken.parquet", "broken.dta", "broken.sas7bdat"])
def test_damaged_files(run, name):
    code, said, _ = run(b"not what the name says", *ROLES, name=name)
    assert code == 1 and said.err.startswith(f"error: Cannot read {name}") and said.err.count("\n") == 1


def test_too_many_cells(table, run, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_CELLS", 1000)
    assert "1,000 cells" in run(table.to_csv(index=False), *ROLES)[1].err


def test_bad_arguments(capsys):
    with pytest.raises(SystemExit, match="2"):
        cli.main(["fit", "trial.csv"])
    assert capsys.readouterr().err.count("\n") == 1


def test_outputs_are_replaced_whole_or_not_at_all(table, run, no_report, monkeypatch):
    table = table.drop(columns=["age", "site"])
    _, _, out = run(table.to_csv(index=False), *ROLES)
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    write = Path.write_bytes

    def full_disk(path, content):
        write(path, content[: 10 if path.suffix == ".html" else None])
        if path.suffix == ".html":
            raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full_disk)
    assert run(table.to_csv(index=False), *ROLES, "--seed", "1")[0] == 1
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before
    assert "replace the input" in run(table.to_csv(index=False), *ROLES, name="out/effects.csv")[1].err


def test_no_error_is_empty_and_no_warning_is_foreign(table, run, monkeypatch):
    def fails(error):
        def read(_):
            warnings.warn("x is deprecated", FutureWarning, stacklevel=1)
            raise error

        monkeypatch.setattr(fit, "read_trial", read)
        return run("", *ROLES)[1].err

    assert "ran out of memory" in fails(MemoryError()) and "ValueError" in fails(ValueError())
    monkeypatch.setattr(fit, "run", lambda _: warnings.warn("going away", FutureWarning, stacklevel=1))
    assert run("", *ROLES)[1].err == ""


@pytest.mark.parametrize(
    "message, expected",
    [
        ("treated='X' is not one of the labels.", "--treated 'X' is not one of the labels."),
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
