import gzip
import inspect
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata

import psjax as ps
from psjax.reading import limits
from psjax.reading.sources import body

COUNTS = np.random.default_rng(1).integers(1, 900, (3, 2, 2, 2)) / 10
LABELS = ("01", "2.0", "Zürich")
CELLS = ps.Trials(COUNTS, LABELS).to_frame()
CSV = CELLS.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CSV.split("\n", 1)
GERMAN = CELLS.to_csv(index=False, sep=";", decimal=",")
WIDE = "trial;n000;n001;n010;n011;n100;n101;n110;n111\nA;1.500;2;3;4;5;6;7;8\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="trials.csv", **keywords):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return ps.read_trials(tmp_path / name, **keywords)

    return read


def same(trials):
    np.testing.assert_allclose(trials.counts, COUNTS, rtol=1e-14)
    assert trials.labels == LABELS


SAVED_AS = {
    "plain": CSV,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16 with tabs": CSV.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CSV.encode("utf-16-be"),
    "UTF-32": CSV.encode("utf-32"),
    "Windows line ends": CSV.replace("\n", "\r\n") + "\x1a",
    "old Mac line ends": CSV.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "quoted decimal commas": CELLS.to_csv(index=False, decimal=","),
    "sep line": "sep=:\n" + CSV.replace(",", ":"),
    "titles": "Table 2, by trial, arm and result\n,,,,\n\n" + CSV,
    "blank rows": CSV.replace("\n2.0", "\n\n,,,,\n  \n2.0") + "\n\n",
    "totals and a footnote": CSV + "01,Total,,,9\nTotal,,,,999\n\nSource: registry\n",
    "unlabelled total": CSV + f",,,,{COUNTS.sum():.1f}\n",
    "repeated header": CSV.replace("\n2.0,0,0,0", f"\n{HEADER}\n2.0,0,0,0"),
    "row numbers": CELLS.to_csv(),
    "R's write.table": '"trial" "z" "s" "y" "count"\n'
    + CELLS.rename(index=str).to_csv(sep=" ", header=False, quoting=2),
    "spaces and capitals": HEADER.upper().replace(",", " , ") + "\n" + BODY.replace(",", " ,\u00a0"),
    "a decomposed accent": CSV.replace("ü", "u\u0308", 1),
    "trailing delimiters": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "Excel's protected text": CSV.replace("\n01,", '\n="01",'),
    "line breaks in a comment": CELLS.assign(comment="one,\ntwo").to_csv(index=False),
    "gzip": gzip.compress(CSV.encode()),
}


@pytest.mark.parametrize("block_bytes", [40, body.BLOCK_BYTES])
@pytest.mark.parametrize("form", SAVED_AS)
def test_text_as_programs_save_it(read, form, block_bytes, monkeypatch):
    monkeypatch.setattr(body, "BLOCK_BYTES", block_bytes)
    same(read(SAVED_AS[form]))


def test_skipped_rows_are_reported(read):
    assert read("A title\n" + SAVED_AS["totals and a footnote"]).notes[1:] == (
        "Skipped above the header: 1 row.",
        "Skipped as text below the table: row 30.",
        "Skipped as totals: rows 27 and 28.",
    )


def test_code_pages(read):
    with pytest.warns(ps.DataWarning, match="Windows-1252"):
        same(read(CSV.encode("cp1252")))
    assert read(CSV.replace("Zürich", "Łódź").encode("cp1250"), encoding="cp1250").labels[-1] == "Łódź"


@pytest.mark.parametrize("block_bytes", [40, body.BLOCK_BYTES])
def test_labels_stay_as_typed_when_all_look_like_numbers(read, block_bytes, monkeypatch):
    monkeypatch.setattr(body, "BLOCK_BYTES", block_bytes)
    with pytest.warns(ps.DataWarning, match="different trials"):
        assert read(CSV.replace("Zürich", "1")).labels == ("01", "1", "2.0")


def test_na_is_a_label_for_a_trial_and_missing_elsewhere(read):
    with pytest.warns(ps.DataWarning, match="label of a trial"):
        assert read(CSV.replace("Zürich", "NA")).labels[-1] == "NA"
    same(read(CSV + "01,1,NA,0,3\n01,1,0,.,3\n", missing="drop"))


def test_an_ambiguous_number_is_asked_about(read):
    with pytest.raises(ps.DataError, match=r'"1.500" in row 2, which is 1.5 with decimal="." and 1500'):
        read(WIDE)
    assert [read(WIDE, decimal=mark).counts.flat[0] for mark in ".,"] == [1.5, 1500]
    assert read(WIDE.replace("1.500", "1.500,5")).counts.flat[0] == 1500.5


@pytest.mark.parametrize(
    "content, keywords, message",
    [
        ("", {}, "empty"),
        (HEADER, {}, "no rows"),
        (BODY, {}, "add a header row"),
        (CSV + "01,1,1,1,2,5\n", {}, "more values in row 26"),
        (HEADER + "\n" + BODY * 20 + "01,1,1,1,2,5\n", {}, "more values in row 482"),
        (CSV + '"01,1,1,1,2\n', {}, "quote opens in row 26"),
        (CSV + '"01,1,1,1,2\n01",1,1,1,2\n', {}, "quote opens in row 26"),
        (CSV + "01,1,1", {}, "missing, first in row 26"),
        (CSV + "01,1,1,1,about 5\n", {}, '"about 5" in row 26'),
        ("sep=,\n" + CSV + "01,1,1", {}, "missing, first in row 27"),
        (CSV.replace(",", " ") + "01 1 1 2\n", {}, "fewer values in row 26"),
        (gzip.compress(CSV.encode()), {"name": "trials.sas7bdat.gz"}, "SAS data set"),
        (CSV + "\0", {}, "not text"),
        (CSV.encode("cp1252") + b"\x81", {}, "Line 26 .* encoding="),
        (CSV, {"encoding": "klingon"}, "not an encoding"),
        (CSV, {"sheet": "Data"}, "no sheets"),
        (b"PK\x03\x04broken", {}, "Excel workbook"),
        (b"\xd0\xcf\x11\xe0broken", {}, "Excel 97"),
        (CSV, {"name": "trials.sas7bdat"}, "SAS data set"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_refusals_name_the_cause(read, content, keywords, message):
    with pytest.raises(ps.DataError, match=message):
        read(content, **keywords)


def test_only_local_files_are_read(tmp_path):
    for path, message in [(tmp_path / "absent.csv", "Cannot open"), (tmp_path, "Cannot open"), (0, "path is a int")]:
        with pytest.raises(ps.DataError, match=message):
            ps.read_trials(path)
    (tmp_path / "trials.csv").write_text(CSV, encoding="utf-8")
    with pytest.raises(ps.DataError, match="only local files"):
        ps.read_trials((tmp_path / "trials.csv").as_uri())


def test_size_limits_apply_after_unpacking(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    for content in (CSV * 9, gzip.compress(CSV.encode() * 9)):
        with pytest.raises(ps.DataError, match="the limit"):
            read(content)


def test_both_readers_take_the_same_keywords():
    of_frames, of_files = (inspect.signature(reader).parameters for reader in (ps.Trials.from_frame, ps.read_trials))
    assert list(of_files.values())[1:-2] == list(of_frames.values())[1:]


WRITERS = {
    "xlsx": lambda path: CELLS.to_excel(path, startrow=2, startcol=1),
    "parquet": CELLS.to_parquet,
    "dta": lambda path: pyreadstat.write_dta(CELLS, path),
    "sav": lambda path: pyreadstat.write_sav(CELLS, path),
    "xpt": lambda path: pyreadstat.write_xport(CELLS, path),
    "rds": lambda path: rdata.write_rds(path, CELLS.astype({"trial": object})),
    "rda": lambda path: rdata.write_rda(path, {"cells": CELLS.astype({"trial": object}), "other": CELLS[["z"]]}),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_other_formats(tmp_path, read, ending):
    path = tmp_path / f"whole.{ending}"
    WRITERS[ending](path)
    same(ps.read_trials(path))
    same(read(path.read_bytes(), "misnamed.csv"))
    same(read(path.read_bytes(), "misnamed.por"))
    with pytest.raises(ps.DataError):
        read(path.read_bytes()[:150], f"cut.{ending}")


def test_a_file_of_one_table_has_no_sheets_and_numbers_its_rows_from_one(read):
    with pytest.raises(ps.DataError, match="a Parquet file with one table"):
        read(CELLS.to_parquet(), sheet="Data")
    with pytest.raises(ps.DataError, match="-1 in row 1"):
        read(CELLS.assign(count=-1).to_parquet())


def test_a_code_page_in_a_binary_file_is_assumed_with_a_warning(tmp_path, read):
    WRITERS["xpt"](tmp_path / "trials.xpt")
    content = (tmp_path / "trials.xpt").read_bytes().replace("Zürich".encode(), "Zürich ".encode("cp1252"))
    with pytest.warns(ps.DataWarning, match="Windows-1252"):
        trials = read(content)
    same(trials)
    assert trials.notes[1:] == ("The file is not UTF-8, and was read as Windows-1252.",)


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    WRITERS["sav"](tmp_path / "trials.sav")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(ps.DataError, match=r"pyreadstat.*\.\[formats\]"):
        ps.read_trials(tmp_path / "trials.sav")


def test_value_labels_outrank_the_numbers_under_them(tmp_path):
    path, labels = tmp_path / "trials.sav", {"z": {0: "Drug", 1: "Placebo"}, "y": {1: "Yes", 2: "No"}}
    pyreadstat.write_sav(CELLS.assign(z=1 - CELLS.z, y=2 - CELLS.y), path, variable_value_labels=labels)
    with pytest.raises(ps.DataError, match='treated="Drug"'):
        ps.read_trials(path)
    same(ps.read_trials(path, treated="drug"))
    same(ps.read_trials(path, treated=0, outcome_positive=1))


def test_worksheets(tmp_path):
    path, book = tmp_path / "trials.xlsx", openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    sheet = book.create_sheet("Final")
    for row in [CELLS.columns, *CELLS.itertuples(index=False)]:
        sheet.append([1 if cell == "01" else cell for cell in row])
        sheet.cell(sheet.max_row, 1).number_format = "00"
    book.save(path)
    same(ps.read_trials(path))
    assert ps.read_trials(path).notes[1:] == ('Read from "Final".',)
    book.copy_worksheet(sheet).title = "Interim"
    book.save(path)
    for keywords in ({}, {"sheet": "Last"}):
        with pytest.raises(ps.DataError, match='"Final" and "Interim"'):
            ps.read_trials(path, **keywords)
    same(ps.read_trials(path, sheet="final"))


def test_the_real_files_are_read_as_they_are(data_dir):
    assert ps.read_trials(data_dir / "acct.csv").counts.sum() == pytest.approx(9102, abs=0.5)
    source, epidural = pd.read_csv(data_dir / "epidural.csv"), ps.read_trials(data_dir / "epidural.csv")
    assert epidural.labels == tuple(source["study.name"])
    np.testing.assert_array_equal(epidural.counts[:, 1, 0, 1], source["n101"])


@pytest.mark.slow
def test_colorectal_matches_the_reference(data_dir):
    alive = ps.Landmark(time="surv", event="SURVIND", at=1, censored="drop")
    trials = ps.read_trials(
        data_dir / "colorectal.csv", treatment="TREAT", surrogate="responder", surrogate_positive=2, outcome=alive
    )
    assert (len(trials), trials.counts.sum(), trials.labels[:2]) == (26, 3823, ("1.0", "2.0"))
    assert "120 patients" in trials.notes[1]
    fit = ps.fit(trials, ps.Model(monotone=True), method="newton")
    assert fit.log_likelihood == pytest.approx(-4102.77267, abs=1e-4)
