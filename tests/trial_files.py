"""Small files in each format, and one way to read them."""

import io
import json
import struct
import warnings
import zipfile

import numpy as np
import pandas as pd
import pyreadstat

from mcate_nb import DataWarning, read_trial

ARMS = {"treatment": "arm", "treated": "Drug", "covariates": "age"}


def people():
    """48 people, whose scores all have three decimals, so that each could be in the thousands."""
    rng = np.random.default_rng(1)
    score = rng.uniform(1, 4, 48).round(2) + 0.003
    return pd.DataFrame({"age": rng.integers(30, 80, 48), "arm": ["Drug", "Placebo"] * 24, "score": score.round(3)})


def write(path, content):
    """Save a table as CSV, or text, or bytes; or call a function that writes the file."""
    if callable(content):
        content(str(path))
    else:
        content = csv(content) if isinstance(content, pd.DataFrame) else content
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def reader(folder):
    """A function that saves a file and reads it. It returns the trial, and the warnings as one text."""

    def read(content, name="trial.csv", **options):
        options = ARMS | ({} if "duration" in options else {"outcome": "score"}) | options
        path = write(folder / name, content)
        with warnings.catch_warnings(record=True, action="always") as heard:
            trial = read_trial(path, **options)
        assert {w.category for w in heard} <= {DataWarning, ResourceWarning}, [str(w.message) for w in heard]
        return trial, " ".join(str(w.message) for w in heard if w.category is DataWarning)

    return read


def csv(table):
    return table.to_csv(index=False).encode()


def xlsx(table):
    return lambda path: table.to_excel(path, index=False)


def spss(table, **declared):
    return lambda path: pyreadstat.write_sav(table, path, **declared)


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def xls(table):
    """A worksheet in Excel's oldest format, BIFF2, which takes only a few records to write."""

    def record(kind, body):
        return struct.pack("<HH", kind, len(body)) + body

    def cell(row, column, value):
        place = struct.pack("<HH3x", row, column)
        if value == "#DIV/0!":
            return record(0x05, place + b"\x07\x01")
        if isinstance(value, str):
            return record(0x04, place + bytes([len(value)]) + value.encode())
        return record(0x03, place + struct.pack("<d", value))

    rows = [list(table), *table.to_numpy().tolist()]
    cells = [cell(i, j, value) for i, row in enumerate(rows) for j, value in enumerate(row)]
    return b"".join([record(0x09, struct.pack("<HH", 2, 0x10)), *cells, record(0x0A, b"")])


def dataset_json(table, lines=False, **changes):
    """CDISC Dataset-JSON 1.1, with fractions written as decimals, which are text."""
    kinds = {name: {"i": "integer", "f": "decimal"}.get(column.dtype.kind, "string") for name, column in table.items()}
    columns = [{"itemOID": f"IT.{name}", "name": name, "label": name, "dataType": kinds[name]} for name in table]
    rows = [
        [None if pd.isna(cell) else f"{cell:,}" if kinds[name] == "decimal" else cell for name, cell in row.items()]
        for row in table.to_dict("records")
    ]
    about = {"datasetJSONVersion": "1.1.0", "records": len(rows), "name": "ADQS", "columns": columns} | changes
    return ("\r\n".join(map(json.dumps, [about, *rows])) if lines else json.dumps(about | {"rows": rows})).encode()
