"""What `mcate fit` hands to the learners, for each kind of file and flag. Nothing is fitted here."""

import bz2
import datetime
import gzip
import lzma
import shlex
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadr
import pyreadstat
import pytest
from numpy.testing import assert_allclose

from mcate_nb import DataWarning, files
from mcate_nb.command.learner import check_flags
from mcate_nb.command.main import parser_for
from mcate_nb.data.columns import check_numbers, encode, read_covariates
from mcate_nb.files.trial import read_trial

A = "--outcome score --treatment arm --treated Drug --covariates age"
T = "--duration days --horizon 5 --treatment arm --treated Drug --covariates age"


@pytest.fixture
def table():
    rng = np.random.default_rng(1)
    score = rng.uniform(1, 4, 48).round(2) + 0.003  # always three decimals, so each could be in the thousands
    return pd.DataFrame({"age": rng.integers(30, 80, 48), "arm": ["Drug", "Placebo"] * 24, "score": score.round(3)})


@pytest.fixture
def read(tmp_path):
    def read(content, flags=A, name="trial.csv"):
        """The trial, and its warnings as one text."""
        path = tmp_path / name
        content = content.to_csv(index=False).encode() if isinstance(content, pd.DataFrame) else content
        content(str(path)) if callable(content) else path.write_bytes(content)
        check_flags(args := parser_for("fit").parse_args([str(path), *shlex.split(flags)]))
        with warnings.catch_warnings(record=True, action="always") as heard:
            return read_trial(args), " ".join(str(w.message) for w in heard if w.category is DataWarning)

    return read


def csv(table):
    return table.to_csv(index=False).encode()


def zipped(**members):
    def write(path):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(f"{name}.csv", content)

    return write


FORMATS = {
    "v5.xpt": lambda t: lambda path: pyreadstat.write_xport(t.assign(why=""), path, file_format_version=5),
    "v8.xpt": lambda t: lambda path: pyreadstat.write_xport(t, path, file_format_version=8),
    "a.sav": lambda t: lambda path: pyreadstat.write_sav(t, path),
    "a.zsav": lambda t: lambda path: pyreadstat.write_sav(t, path, compress=True),
    "a.dta": lambda t: lambda path: t.to_stata(path, write_index=False),
    "a.rds": lambda t: lambda path: pyreadr.write_rds(path, t.astype({"arm": "category"}), compress="gzip"),
    "a.RData": lambda t: lambda path: pyreadr.write_rdata(path, t),
    "a.csv.gz": lambda t: gzip.compress(csv(t)),
    "a.tsv.bz2": lambda t: bz2.compress(csv(t).replace(b",", b"\t")),
    "a.parquet.xz": lambda t: lzma.compress(t.to_parquet()),
    "a.zip": lambda t: zipped(trial=csv(t)),
    "write_table.txt": lambda t: t.set_axis(range(1, 49)).to_csv(sep="\t", index_label=False).encode(),
}


@pytest.mark.parametrize("name", FORMATS)
def test_formats_keep_every_row(table, read, name):
    trial, heard = read(FORMATS[name](table), name=name)
    assert_allclose(np.c_[trial.X.age.astype(float), trial.y], table[["age", "score"]])
    assert list(trial.treatment) == list(table.arm) and not heard


UNUSED = {
    "a list": lambda t: csv(t.assign(meds="2,3")),
    "a stray byte": lambda t: csv(t.assign(note="cafX")).replace(b"X", b"\xe9", 1),
    "a long comment": lambda t: csv(t.assign(note=["one, two, three, four,\nfive"] + ["x" * 200_000] + [""] * 46)),
    "padding": lambda t: csv(t.assign(note="a\0\0")),
    "a name twice": lambda t: csv(t.assign(a=1, b=2).rename(columns={"b": "a"})),
}


@pytest.mark.parametrize("fault", UNUSED)
def test_an_unused_column_changes_nothing(table, read, fault):
    trial, _ = read(UNUSED[fault](table.replace("Drug", "Médoc")), A.replace("Drug", "Médoc"))
    assert_allclose(trial.y, table.score)


def test_unused_cells_of_typed_files_do_not_stop_the_run(table, read, tmp_path):
    dated = table.replace("Drug", "Médoc").assign(note="cafX", seen=datetime.date(2021, 3, 4), far=1e15)
    pyreadstat.write_xport(dated, path := tmp_path / "own.xpt", variable_format={"far": "DATE9."})
    trial, _ = read(path.read_bytes().replace(b"cafX", b"caf\xe9"), A.replace("Drug", "Médoc") + " seen", "a.xpt")
    assert set(trial.X.seen) == {datetime.date(2021, 3, 4)}
    assert len(read(table.assign(tags=[["a", "b"]] * 48).to_parquet, name="a.parquet")[0].y) == 48


def test_a_point_is_never_thousands_on_another_columns_word(table, read):
    with pytest.raises(ValueError, match="--decimal"):
        read(table.assign(meds="2,3"), A + " meds")
    assert_allclose(read(table.assign(meds="2,3"), A + " meds --categorical meds")[0].y, table.score)


def test_several_tables_in_one_file(table, read, tmp_path):
    members = []
    for name, own in {"FIRST": table[:20], "SECOND": table}.items():
        pyreadstat.write_xport(own, path := tmp_path / "own.xpt", table_name=name, file_format_version=5)
        members.append(path.read_bytes())
    both = members[0] + members[1][240:]
    trial, heard = read(both, name="a.xpt")
    assert len(trial.y) == 20 and "--sheet" in heard and len(read(both, A + " --sheet second", "a.xpt")[0].y) == 48
    assert len(read(zipped(a=csv(table[:20]), b=csv(table)), A + " --sheet b.csv", "a.zip")[0].y) == 48
    with pytest.raises(ValueError, match="cut short"):
        read(members[1][:-100], name="a.xpt")


def test_size_is_checked_before_the_table_is_built(table, read, monkeypatch):
    book = openpyxl.Workbook()
    for row in [list(table), *table.to_numpy().tolist()]:
        book.active.append(row)
    book.active["XFD5000"].number_format = "0.0"
    assert len(read(book.save, name="a.xlsx")[0].y) == 48
    book.active["XFD5000"] = "checked"
    with pytest.raises(ValueError, match="the limits are .* row 5000"):
        read(book.save, name="a.xlsx")
    monkeypatch.setattr(files, "MAX_BYTES", 50_000)
    with pytest.raises(ValueError, match="the limit is"):
        read(gzip.compress(csv(table) + b"\n" * 100_000), name="a.csv.gz")


def labelled(table, **declared):
    return lambda path: pyreadstat.write_sav(table, path, **declared)


def test_labelled_arms(table, read):
    coded, flags = table.assign(arm=1 * (table.arm == "Placebo")), "--outcome score --treatment arm --covariates age"
    for control in ("Placebo", "Usual care"):
        swapped = labelled(coded, variable_value_labels={"arm": {0: "Aspirin", 1: control}})
        with pytest.raises(ValueError, match=f"0 = Aspirin.*1 = {control}.*--treated"):
            read(swapped, flags, "a.sav")
    for flag in ("--treated aspirin", "--treated 0", "--control 1"):
        assert read(swapped, f"{flags} {flag}", "a.sav")[0].arms.treated == "Aspirin"
    usual = labelled(coded, variable_value_labels={"arm": {0: "Placebo", 1: "Aspirin"}})
    assert read(usual, flags, "a.sav")[0].arms.treated == "Aspirin"


def test_labelled_outcomes_and_declared_gaps(table, read):
    scale = table.assign(score=np.arange(48) % 12)
    names = {"score": {0: "No pain", 10: "Worst", 11: "Not done"}}
    trial, heard = read(labelled(scale, variable_value_labels=names), name="a.sav")
    assert list(trial.y) == list(scale.score) and "--missing 'score=11'" in heard
    trial, heard = read(labelled(scale, variable_value_labels=names, missing_ranges={"score": [11]}), name="a.sav")
    assert trial.y.isna().sum() == 4 and not heard
    two = labelled(table.assign(score=[1, 1, 2] * 16), variable_value_labels={"score": {1: "Cured", 2: "Ill"}})
    with pytest.raises(ValueError, match="--success"):
        read(two, name="a.sav")
    assert list(read(two, A + " --success cured", "a.sav")[0].y) == [1, 1, 0] * 16


def test_missing_codes_spare_a_covariates_real_values(table, read):
    coded = table.assign(score=[0, 1, 9] * 16, nodes=np.arange(48) % 16, grade=["1", "2", "9", "ND"] * 12)
    trial, heard = read(coded, A + " nodes grade --missing 9 ND")
    assert list(trial.X.isna().sum()) == [0, 0, 24] and trial.y.isna().sum() == 16 and "--missing nodes=9" in heard
    assert read(coded, A + " nodes --missing nodes=9")[0].X.nodes.isna().sum() == 3


@pytest.mark.parametrize(
    "values", [[0, 1, 9], [0, 1, 8], [1, 2, 3, 4, 5, 9], [1, 2, 3, -1], [0, 3, 10, 88], [0, 1, 7, 9]]
)
def test_stray_codes_are_pointed_out(values):
    with pytest.warns(DataWarning) as heard:
        check_numbers(np.array(values * 5, dtype=float), "The outcome")
    assert any(f"holds {values[-1]} in 5 rows" in str(w.message) for w in heard)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", [range(11), range(10), [-1, 0, 1], [0, 1, 2, 3, 5, 9], [60, 77, 88, 95]])
def test_ordinary_scales_are_not(values):
    check_numbers(np.array(values, dtype=float), "The outcome")


@pytest.mark.parametrize(
    "form", ["%d%b%Y", "%b %d, %Y", "%d%b%Y:%H:%M:%S", "%d/%m/%Y", "%m/%d/%Y %I:%M %p", "%d-%b-%y"]
)
def test_dates_in_any_plain_spelling(form):
    dates = pd.date_range("2019-01-05", periods=30, freq="11D")
    text = pd.DataFrame({"seen": dates.strftime(form).str.upper()})
    known = read_covariates(text)
    assert_allclose(known.matrix, read_covariates(pd.DataFrame({"seen": dates})).matrix)
    assert encode(text[:1], known.columns, True).matrix == known.matrix[0]  # alone, 05/01 would be ambiguous


@pytest.mark.filterwarnings("ignore:.*leading zeros")
def test_measurements_do_not_become_levels():
    values = np.arange(50, 90)
    text = pd.DataFrame({"age": ["050", *map(str, values[1:])], "weight": [f"{v} kg" for v in values]})
    assert_allclose(read_covariates(text).matrix, np.c_[values, values])
    with pytest.warns(DataWarning, match="'hour' has 30 levels in 40 rows"):
        read_covariates(pd.DataFrame({"hour": [f"9:{v % 30 + 10}" for v in values]}))


@pytest.mark.parametrize(
    "name, values, flags, events",
    [
        ("CNSR", [0, 1, 2], "--censored CNSR", [1, 0, 0]),
        ("censored", ["no", "yes", "no"], "--censored censored", [1, 0, 1]),
        ("censor", [0, 1, 1], "--event censor --success 1", [0, 1, 1]),
        ("status", [1, 2, 2], "--event status --success 2", [0, 1, 1]),
        ("status", ["Alive", "Dead", "Lost to follow-up"], "--event status", [0, 1, 0]),
        ("status", [0, 1, 2], "--event status --cause 2", [0, 0, 1]),
    ],
)
def test_events(table, read, name, values, flags, events):
    endings = read(table.assign(days=table.age / 7, **{name: values * 16}), f"{T} {flags}")[0].endings
    assert list(endings.status == endings.name) == [bool(e) for e in events] * 16
    assert (endings.cause is not None) == ("--cause" in flags)


@pytest.mark.parametrize(
    "name, values, advice",
    [("CNSR", [0, 1], "--censored"), ("is_censored", [0, 1], "--censored"), ("status", [1, 2], "--success")],
)
def test_doubtful_events_are_refused(table, read, name, values, advice):
    with pytest.raises(ValueError, match=advice):
        read(table.assign(days=table.age / 7, **{name: values * 24}), f"{T} --event {name}")


@pytest.fixture
def adam(table):
    """Weeks 4, 8 and 12. People 0 to 5 leave after week 4, and person 6 at once; their values are carried forward."""
    long = pd.concat([table.assign(SUBJID=range(48), AVISIT=f"Week {w}", score=table.score + w) for w in (12, 4, 8)])
    gone = (long.SUBJID == 6) | ((long.SUBJID < 6) & (long.AVISIT != "Week 4"))
    long = long.assign(DTYPE=np.where(gone, "LOCF", ""), ANL01FL="Y")
    return pd.concat([long, long[-3:].assign(ANL01FL="", score=-1)])


def test_long_files(adam, table, read):
    flags = f"{A} --id SUBJID --visit AVISIT"
    with pytest.raises(ValueError, match="--where ANL01FL=Y"):
        read(adam, flags)
    assert "15 rows were carried forward" in read(adam, f"{flags} --where ANL01FL=Y")[1]
    trial, heard = read(adam, f"{flags} --where ANL01FL=Y DTYPE=")
    people = trial.y.index.astype(int)
    assert_allclose(trial.y, (table.score + 12).mask(table.index <= 6)[people])
    assert_allclose(trial.visits[0].score.astype(float), (table.score + 4).mask(table.index == 6)[people])
    assert list(trial.X) == ["age"] and len(people) == 48 and not heard  # week 4 is no baseline
    assert list(trial.rows.SUBJID) == list(trial.y.index)
    trial, _ = read(adam, f"{flags} --where ANL01FL=Y DTYPE= --baseline 'week 4'")
    assert set(trial.X) == {"age", "score"} and len(trial.visits) == 1 and len(trial.y) == 48


def test_a_filter_on_records_does_not_lose_people(adam, read):
    flags = f"{A} --where 'AVISIT=Week 12' DTYPE= SUBJID!=47"
    trial, _ = read(adam, f"{flags} --id SUBJID")
    assert (len(trial.y), trial.y.isna().sum()) == (47, 7) and trial.X.age.notna().all()
    trial, heard = read(adam, flags)
    assert len(trial.y) == 40 and "7 values of 'SUBJID' have no row left" in heard


@pytest.mark.parametrize("name", ["SUBJID", "practice"])
def test_repeated_units_are_pointed_out(adam, table, read, name):
    assert f"--groups {name}" in read(adam.rename(columns={"SUBJID": name}), A)[1]
    assert not read(table.assign(**{name: range(48)}), A)[1]


def test_every_column_draws_a_warning_and_skips_recodings(table, read):
    trial, heard = read(table.assign(armn=[54, 0] * 24, later=table.score**2), A.partition(" --cov")[0])
    assert list(trial.X) == ["age", "later"] and heard.startswith("No --covariates")


@pytest.mark.parametrize(
    "flags, message",
    [
        ("--where arm=Durg", "has no 'Durg'"),
        ("--where arm=Drug", "Two different arms"),
        ("--where 'age>200'", "No row passes"),
        ("--visit age", "--visit needs --id"),
        ("--cause 1", "either --outcome"),
        ("--sheet 2", "nothing to choose"),
        ("--modifiers score", "two roles"),
        ("--success 7", "--success 7 is not among"),
    ],
)
def test_flags_that_cannot_be_followed(table, read, flags, message):
    with pytest.raises(ValueError, match=message):
        read(table, f"{A} {flags}")
