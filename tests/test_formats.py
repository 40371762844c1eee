"""`read_trial` on each format, as people and programs save it. Nothing is fitted here."""

import bz2
import datetime
import gzip
import lzma
import zipfile
import zlib

import numpy as np
import openpyxl
import pyreadr
import pyreadstat
import pytest
from numpy.testing import assert_allclose
from trial_files import csv, dataset_json, people, reader, write, xls, xlsx, zipped

from mcate_nb.data.columns import read_covariates
from mcate_nb.files import formats


@pytest.fixture
def table():
    return people()


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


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
        t.to_csv(index=False).replace("Drug", "DRUG", 9).replace("Bern", "bern", 5).replace("score", "Score")
    ),
    "sheet.xlsx": lambda t: lambda path: t.to_excel(path, startrow=2, startcol=1, index=False),
    "columns.parquet": lambda t: t.to_parquet,
    "stata.dta": lambda t: (
        lambda path: t.astype({"arm": "category", "site": "category"}).to_stata(path, write_index=False, version=118)
    ),
}


@pytest.mark.filterwarnings("ignore:.*read as one level")
@pytest.mark.parametrize("name", SAVED)
def test_saved_forms_give_the_same_data(table, read, name):
    table = table.assign(site=["Zürich", "Genève", "Bern"] * 16, score=table.score.round(2).mask(table.index % 5 == 0))
    trial, _ = read(SAVED[name](table), name, covariates=None)
    found, expected = read_covariates(trial.X), read_covariates(table[["age", "site"]])
    assert found.terms == expected.terms
    assert_allclose(np.c_[found.matrix, trial.y], np.c_[expected.matrix, table.score])
    assert list(trial.treatment.str.title()) == list(table.arm)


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
    "a.zip": lambda t: zipped({"trial.csv": csv(t)}),
    "write_table.txt": lambda t: t.set_axis(range(1, 49)).to_csv(sep="\t", index_label=False).encode(),
    "old.xls": xls,
    "themed.xls": lambda t: xls(t) + zipped({"theme/theme1.xml": "<theme/>"}),
    "old_under_a_new_name.xlsx": xls,
    "text.xls": lambda t: csv(t).replace(b",", b"\t"),
    "a.json": dataset_json,
    "a.json.gz": lambda t: gzip.compress(dataset_json(t)),
    "a.ndjson": lambda t: dataset_json(t, lines=True),
    "zlib.dsjc": lambda t: zlib.compress(dataset_json(t, lines=True)),
    "gzip.dsjc": lambda t: gzip.compress(dataset_json(t, lines=True)),
    "short_header.dsjc": lambda t: b"\x1f\x8b\x08" + bytes(5) + zlib.compress(dataset_json(t, lines=True)),
}


@pytest.mark.parametrize("name", FORMATS)
def test_formats_keep_every_row(table, read, name):
    trial, heard = read(FORMATS[name](table), name)
    assert_allclose(np.c_[trial.X.age.astype(float), trial.y], table[["age", "score"]])
    assert list(trial.treatment) == list(table.arm) and not heard


def test_dataset_json_has_types_gaps_and_labels(table, read):
    table = table.assign(score=(1000 * table.score).round().mask(table.index < 3), SITEID=["701", "702", "710"] * 16)
    content = dataset_json(table).replace(b'"label": "score"', b'"label": "Platelets"')
    trial, _ = read(content, "a.json", covariates="SITEID", decimal=",")
    assert_allclose(trial.y, table.score)  # written as "2,443.0"
    assert trial.y.name == "Platelets (score)" and trial.X.SITEID.dtype == "category"


BAD = {
    "no column named 'score'": lambda t: t.drop(columns="score").to_csv(index=False),
    "2 columns named 'score'": lambda t: t[["arm", "score", "score"]].to_csv(index=False),
    "is empty": lambda t: "",
    "no rows": lambda t: t[:0].to_csv(index=False),
    "Line 50 has 2 fields": lambda t: t.to_csv(index=False) + "61.2,Be",
    "not closed": lambda t: t.to_csv(index=False).replace("Drug", '"Drug', 2),
    "not text": lambda t: t.to_parquet(),
    "2,000 columns": lambda t: "score,arm" + ",x" * 2000 + "\n1,1" + ",1" * 2000,
}


@pytest.mark.parametrize("message", BAD)
def test_faulty_text(table, read, message):
    with pytest.raises(ValueError, match=message):
        read(BAD[message](table))


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("a.xls", lambda t: t.to_html(), "really a web page"),
        ("a.xls", lambda t: f"<?xml version='1.0'?><html>{t.to_html()}</html>".encode("utf-16"), "really a web page"),
        ("a.xls", lambda t: '<?xml version="1.0"?>\n<Workbook><Table/></Workbook>', "Excel 2003 XML"),
        ("a.csv", lambda t: '<?xml version="1.0"?>\n<ODM/>', "really XML"),
        ("a.xlsx", lambda t: b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "password"),
        ("a.json", lambda t: dataset_json(t)[:-40], "cut short"),
        ("a.ndjson", lambda t: dataset_json(t, lines=True, records=50), "declares 50 records and holds 48"),
        ("a.json", lambda t: dataset_json(t).replace(b'"Drug", ', b"", 1), "Row 1 does not hold"),
        ("a.json", lambda t: '{"clinicalData": {}}', "Dataset-JSON 1.0"),
        ("a.json", lambda t: t.to_json(orient="records"), "not CDISC Dataset-JSON"),
        *(
            (f"a.{end}", lambda t: b"\x00\x01?", "Cannot read a")
            for end in ("xlsx", "parquet", "dta", "sas7bdat", "dsjc")
        ),
    ],
)
def test_a_file_that_cannot_be_read_is_named_for_what_it_is(table, read, name, content, message):
    with pytest.raises(ValueError, match=message):
        read(content(table), name)


UNUSED = {
    "a list": lambda t: csv(t.assign(meds="2,3")),
    "a stray byte": lambda t: csv(t.assign(note="cafX")).replace(b"X", b"\xe9", 1),
    "a long comment": lambda t: csv(t.assign(note=["one, two, three, four,\nfive"] + ["x" * 200_000] + [""] * 46)),
    "padding": lambda t: csv(t.assign(note="a\0\0")),
    "a name twice": lambda t: csv(t.assign(a=1, b=2).rename(columns={"b": "a"})),
    "an error": lambda t: csv(t.assign(ratio="#DIV/0!")),
}


@pytest.mark.parametrize("fault", UNUSED)
def test_an_unused_column_changes_nothing(table, read, fault):
    trial, _ = read(UNUSED[fault](table.replace("Drug", "Médoc")), treated="Médoc")
    assert_allclose(trial.y, table.score)


def test_unused_cells_of_typed_files_do_not_stop_the_run(table, read, tmp_path):
    dated = table.replace("Drug", "Médoc").assign(note="cafX", seen=datetime.date(2021, 3, 4), far=1e15)
    pyreadstat.write_xport(dated, path := tmp_path / "own.xpt", variable_format={"far": "DATE9."})
    trial, _ = read(path.read_bytes().replace(b"cafX", b"caf\xe9"), "a.xpt", treated="Médoc", covariates="seen")
    assert set(trial.X.seen) == {datetime.date(2021, 3, 4)}
    assert len(read(table.assign(tags=[["a", "b"]] * 48).to_parquet, "a.parquet")[0].y) == 48


def test_several_tables_in_one_file(table, read, tmp_path):
    members = []
    for name, own in {"FIRST": table[:20], "SECOND": table}.items():
        pyreadstat.write_xport(own, path := tmp_path / "own.xpt", table_name=name, file_format_version=5)
        members.append(path.read_bytes())
    both = members[0] + members[1][240:]
    with pytest.raises(ValueError, match="'FIRST', 'SECOND'. Choose one with sheet="):
        read(both, "a.xpt")
    assert len(read(both, "a.xpt", sheet="second")[0].y) == 48
    assert len(read(zipped({"a.csv": csv(table[:20]), "b.csv": csv(table)}), "a.zip", sheet="b.csv")[0].y) == 48
    with pytest.raises(ValueError, match="cut short"):
        read(members[1][:-100], "a.xpt")


def test_size_is_checked_before_the_table_is_built(table, read, monkeypatch):
    book = openpyxl.Workbook()
    for row in [list(table), *table.to_numpy().tolist()]:
        book.active.append(row)
    book.active["XFD5000"].number_format = "0.0"
    assert len(read(book.save, "a.xlsx")[0].y) == 48
    book.active["XFD5000"] = "checked"
    with pytest.raises(ValueError, match="the limits are .* row 5000"):
        read(book.save, "a.xlsx")
    monkeypatch.setattr(formats, "MAX_BYTES", 50_000)
    for name, pack in {"a.csv.gz": gzip.compress, "a.dsjc": zlib.compress}.items():
        with pytest.raises(ValueError, match="the limit is"):
            read(pack(csv(table) + b"\n" * 100_000), name)
    monkeypatch.setattr(formats, "MAX_FILE_CELLS", 100)
    with pytest.raises(ValueError, match="100 cells"):
        read(table)


def with_first(table, name, value):
    return table.assign(**{name: [value, *table[name][1:]]})


WRITERS = {"a.csv": csv, "a.xlsx": xlsx, "a.xls": xls, "a.json": dataset_json}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("column, word", [("score", "N"), ("age", "Y"), ("score", "#DIV/0!"), ("grade", "#DIV/0!")])
def test_words_and_errors_are_refused_until_declared(table, read, name, column, word):
    content = WRITERS[name](with_first(table.assign(grade=["I", "II"] * 24), column, word))
    with pytest.raises(ValueError, match=f"{word}.* missing='{column}={word}'"):
        read(content, name, covariates=["age", "grade"])
    trial, _ = read(content, name, covariates=["age", "grade"], missing={column: word})
    assert trial.X.assign(score=trial.y)[column].isna().tolist() == [True] + [False] * 47


def test_formulas_need_a_stored_value(table, read, tmp_path):
    path = write(tmp_path / "own.xlsx", xlsx(with_first(table, "score", "=1+1").assign(unused="=2+2")))
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}

    def saved(value, recalculate=False, kind="n"):
        sheet = parts["xl/worksheets/sheet1.xml"].replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
        sheet = sheet.replace('"C2"><f>1+1</f><v>', f'"C2" t="{kind}"><f>1+1</f><v>{value}')
        book = parts["xl/workbook.xml"].replace('fullCalcOnLoad="1"', f'fullCalcOnLoad="{recalculate:d}"')
        return zipped(parts | {"xl/worksheets/sheet1.xml": sheet, "xl/workbook.xml": book})

    for content in (saved(""), saved(0, recalculate=True)):
        with pytest.raises(ValueError, match="'score' holds formulas with no stored value, in line 2"):
            read(content, "a.xlsx")
    firsts = [read(own, "a.xlsx")[0].y.iloc[0] for own in (saved(2, recalculate=True), saved(0), saved("", kind="str"))]
    assert_allclose(firsts, [2, 0, np.nan])


SINGLES = {
    "a.dta": lambda t: lambda path: t.to_stata(path, write_index=False),
    "a.parquet": lambda t: t.to_parquet,
    "a.sav": lambda t: lambda path: pyreadstat.write_sav(t.astype({"score": float, "dose": float}), path),
    "a.csv": lambda t: t.to_csv(index=False, float_format="%.8g"),
}


@pytest.mark.parametrize("name", SINGLES)
def test_codes_in_single_precision(table, read, name):
    singles = table.assign(score=np.float32([99.9, *table.score[1:]]), dose=np.float32([0.1, 0.1, 0.3] * 16))
    for where in ("dose=0.1", "dose<=0.1"):
        trial, _ = read(SINGLES[name](singles), name, missing=99.9, where=where)
        assert_allclose(trial.y, table.score.mask(table.index == 0)[table.index % 3 < 2], rtol=1e-6)
    assert name == "a.csv" or read(SINGLES[name](singles), name)[0].y.iloc[0] == 99.9
