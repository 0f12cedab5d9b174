"""Dataset-JSON is read by its types, a file that was cut short is refused, and R's odder objects are understood."""

import datetime
import gzip
import json
import struct
import zlib

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from reading.clinical import CASES, PLAIN, is_the_table, no_warning

import psjax as ps
from psjax.reading import limits

ENDPOINTS = CASES / "endpoints"
TYPES = {"trial": "string", "z": "integer", "s": "integer", "y": "integer"}
ROWS = PLAIN.to_numpy().tolist()


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.json", **keywords):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return ps.read_trials(tmp_path / name, **keywords)

    return read


def header(types=TYPES, records=180):
    columns = [
        {"name": name} | (kind if isinstance(kind, dict) else {"dataType": kind}) for name, kind in types.items()
    ]
    return {"datasetJSONVersion": "1.1.0", "records": records, "columns": columns}


def as_json(rows=ROWS, **about):
    return json.dumps(header(**about) | {"rows": rows}, indent=1).encode()


def as_ndjson(rows=ROWS, **about):
    return "".join(json.dumps(line) + "\r\n" for line in [header(**about), *rows]).encode()


def as_version_1_0(*names, rows=ROWS, records=180):
    items = [{"name": name, "type": kind} for name, kind in ({"ITEMGROUPDATASEQ": "integer"} | TYPES).items()]
    group = {"records": records, "items": items, "itemData": [[number, *row] for number, row in enumerate(rows, 1)]}
    return json.dumps({"clinicalData": {"itemGroupData": {f"IG.{name}": group for name in names or ["ADSL"]}}}).encode()


def with_column(cells, kind):
    return as_json([[*row, cell] for row, cell in zip(ROWS, cells, strict=True)], types=TYPES | {"x": kind})


def test_the_dataset_json_case_has_all_its_patients():
    path = ENDPOINTS / "dataset_json.json"
    trials, frame = ps.read_trials(path), pd.DataFrame(json.loads(path.read_text())["rows"], columns=list(TYPES))
    assert trials.counts.sum() == 360
    np.testing.assert_array_equal(trials.counts, ps.Trials.from_frame(frame).counts)


FORMS = {
    "data.json": as_json(),
    "misnamed.csv": b"\xef\xbb\xbf" + as_json(),
    "wide.json": as_json().decode().encode("utf-16"),
    "old.json": as_version_1_0(),
    "data.ndjson": as_ndjson(),
    "data.json.gz": gzip.compress(as_json()),
    "zlib.dsjc": zlib.compress(as_ndjson(), 9),
    "gzip.dsjc": gzip.compress(as_ndjson(), mtime=0),
    "prefixed.dsjc": b"\x1f\x8b\x08\0\0\0\0\0" + zlib.compress(as_ndjson()),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_of_dataset_json_is_read_whole_or_not_at_all(read, name):
    with no_warning():
        assert is_the_table(read(FORMS[name], name))
    with pytest.raises(ps.DataError, match="cut short"):
        read(FORMS[name][:-20], name)


def test_one_of_several_data_sets_is_chosen_by_name(read):
    with pytest.raises(ps.DataError, match='any of "ADSL" and "ADRS"'):
        read(as_version_1_0("ADSL", "ADRS"))
    assert is_the_table(read(as_version_1_0("ADSL", "ADRS"), sheet="ADRS"))


def test_dataset_json_values_have_their_declared_types(read):
    decimals = with_column(["1,500" if s else "999.5" for s in PLAIN.s], "decimal")
    assert is_the_table(read(decimals, surrogate=ps.Threshold("x", at_least=1000)))
    assert is_the_table(read(with_column([bool(s) for s in PLAIN.s], "boolean"), surrogate="x"))
    times = with_column(["12:00:00" if s else "01:30:00" for s in PLAIN.s], "time")
    assert is_the_table(read(times, surrogate=ps.Threshold("x", at_least=datetime.timedelta(hours=2))))
    labels = with_column(PLAIN.trial.map({"T1": "01", "T2": "02", "T3": "03"}), "string")
    assert read(labels, trial="x").labels == ("01", "02", "03")
    for kind, value in (("integer", int), ("boolean", bool), ("decimal", str)):
        gaps = with_column([None, *map(value, PLAIN.s[1:])], kind)
        assert read(gaps, surrogate="x", missing="drop").counts.sum() == 179


@pytest.mark.parametrize(
    ("cell", "kind", "message"),
    [
        ("2021-03-04", {"dataType": "date", "targetDataType": "integer"}, "is a date"),
        ("2021-03-04T10:30", "datetime", "is a date"),
        (22_000, {"type": "integer", "displayFormat": "DATE9."}, "is a date"),
        (22_000, "date", 'declared as "date", but has "22000"'),
        ("1,5", "decimal", 'declared as "decimal", but has "1,5"'),
        (True, "float", 'declared as "float"'),
        ([1], "string", "holds lists or records"),
    ],
)
def test_a_dataset_json_column_that_is_no_number_matters_only_if_it_is_used(read, cell, kind, message):
    content = with_column([cell] * 180, kind)
    assert is_the_table(read(content))
    with pytest.raises(ps.DataError, match=message):
        read(content, surrogate=ps.Threshold("x", at_least=1))


@pytest.mark.parametrize("write", [as_json, as_ndjson, as_version_1_0])
def test_dataset_json_must_have_the_rows_that_it_declares(read, write):
    for records in (179, 181):
        with pytest.raises(ps.DataError, match=f"declares {records} records, but holds 180"):
            read(write(records=records))
    for last in (ROWS[-1][:-1], [*ROWS[-1], 0]):
        with pytest.raises(ps.DataError, match=r"Row 180 .* one for each column"):
            read(write(rows=[*ROWS[:-1], last]))


@pytest.mark.parametrize("orient", ["records", "columns", "split", "table", "values"])
def test_other_json_is_not_read_as_text(read, orient):
    with pytest.raises(ps.DataError, match="JSON, but not CDISC Dataset-JSON"):
        read(PLAIN.to_json(orient=orient), "data.txt")


@pytest.mark.parametrize("content", [b" " * 10**6, b'{"rows":[' + b"[]," * 3000], ids=["bytes", "values"])
def test_compressed_json_is_held_to_the_limits(read, monkeypatch, content):
    monkeypatch.setattr(limits, "ALLOWED_BYTES", 10**4)
    with pytest.raises(ps.DataError, match="unpacks to more than"):
        read(zlib.compress(content), "data.dsjc")


def test_a_transport_file_must_have_the_rows_that_it_declares(read):
    content = (ENDPOINTS / "cut_short.xpt").read_bytes()
    with pytest.raises(ps.DataError, match="declares 200 rows, but holds more"):
        read(content.replace(b"  300  ", b"  200  "), "data.xpt")
    with pytest.raises(ps.DataError, match="declares 300 rows, but holds 248"):
        ps.read_trials(ENDPOINTS / "cut_short.xpt")


@pytest.mark.parametrize(
    ("write", "options", "lost", "message"),
    [
        (pyreadstat.write_xport, {}, 1040, "declares 180 rows, but holds 14"),
        (pyreadstat.write_xport, {"file_format_version": 5}, 80, "part of the way through row"),
        (pyreadstat.write_xport, {"file_format_version": 5}, 40 + 26, "whole record"),
        (pyreadstat.write_dta, {}, 260, "cut short"),
        (pyreadstat.write_dta, {"version": 8}, 15, "cut short"),
        (pyreadstat.write_sav, {}, 320, "cut short"),
        (pyreadstat.write_sav, {"row_compress": True}, 320, "cut short"),
        (pyreadstat.write_sav, {"compress": True}, 100, "cut short"),
        (pyreadstat.write_por, {}, 164, "cannot be read"),
    ],
)
def test_a_file_that_lost_rows_is_refused(read, tmp_path, write, options, lost, message):
    name = "data." + write.__name__.removeprefix("write_")
    write(PLAIN.astype({"trial": object}), tmp_path / name, **options)
    content = (tmp_path / name).read_bytes()
    with no_warning():
        assert is_the_table(read(content, name))
    with pytest.raises(ps.DataError, match=message):
        read(content[:-lost], name)


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("width", [1, 56, 200])
def test_a_whole_transport_file_is_read_however_it_is_padded(read, tmp_path, version, width):
    frame = PLAIN.assign(remark=["x" * width] + [""] * 179).astype({"trial": object, "remark": object})
    pyreadstat.write_xport(frame, tmp_path / "data.xpt", file_format_version=version)
    content = (tmp_path / "data.xpt").read_bytes()
    for ending in (b"", b"\r\n"):
        assert is_the_table(read(content + ending, "data.xpt"))


def test_deleted_sas_rows_are_neither_patients_nor_a_sign_of_damage(read):
    content = gzip.decompress((CASES / "deleted_rows.sas7bdat.gz").read_bytes())  # 185 rows, of which 5 are deleted
    assert is_the_table(read(content, "data.sas7bdat"))
    with pytest.raises(ps.DataError, match="cut short"):
        read(content[: len(content) // 2], "data.sas7bdat")


def r_integers(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def r_symbol(name):
    return r_integers(1, 0x40009, len(name)) + name


def r_sequence(kind, length, first, step):
    """The bytes in which R saves first:last, without its numbers."""
    about = (
        r_integers(2) + r_symbol(b"compact_" + kind) + r_integers(2) + r_symbol(b"base") + r_integers(2, 13, 1, 13, 254)
    )
    return r_integers(238) + about + r_integers(14, 3) + struct.pack(">3d", length, first, step) + r_integers(254)


def test_the_case_with_descending_row_names_is_read():
    assert ps.read_trials(ENDPOINTS / "descending.rds").counts.sum() == 300


@pytest.mark.parametrize("kind", [b"intseq", b"realseq"])
@pytest.mark.parametrize("step", [-1, 1])
def test_a_compact_sequence_in_r_is_a_column_like_any_other(read, tmp_path, kind, step):
    frame = PLAIN.assign(x=5.0 + step * np.arange(180))
    rdata.write_rds(tmp_path / "data.rds", frame.astype({"trial": object}), compression=None)
    before, after = (tmp_path / "data.rds").read_bytes().split(r_integers(14, 180) + struct.pack(">180d", *frame.x))
    rule = ps.Threshold("x", at_least=5 + 77 * step)
    trials = read(before + r_sequence(kind, 180, 5, step) + after, "data.rds", surrogate=rule)
    np.testing.assert_array_equal(trials.counts, ps.Trials.from_frame(frame, surrogate=rule).counts)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (b"counting", "delayed entry .* not supported. Dropping the entry times would bias"),
        (b"mcounting", "delayed entry"),
        (b"interval", "interval-censored times, which are not supported.* would bias"),
        (b"left", "left-censored times, which are not supported.* would bias"),
    ],
)
def test_a_surv_that_is_not_right_censored_is_refused_without_a_remedy_that_misleads(tmp_path, kind, message):
    content = gzip.decompress((ENDPOINTS / "delayed_entry.rds").read_bytes())
    (path := tmp_path / "data.rds").write_bytes(
        content.replace(r_integers(8) + b"counting", r_integers(len(kind)) + kind)
    )
    for outcome in (ps.Survival(time="os"), ps.Landmark(time="os", at=365)):
        with pytest.raises(ps.DataError, match=message) as refusal:
            ps.read_patients(path, outcome=outcome)
        assert "Use a column" not in str(refusal.value)
