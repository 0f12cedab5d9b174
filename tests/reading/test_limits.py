"""Each limit is checked before the costly step, and is named. `experiments/studies` runs them at full size."""

import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from reading.clinical import PLAIN, is_the_table, saved

import psjax as ps
from psjax.reading import limits

CSV = PLAIN.to_csv(index=False).encode()


@pytest.mark.parametrize(
    "content, message",
    [
        (CSV + b"x" * 2**21, "Line 182 is longer than 1,048,576 bytes"),
        (b"trial,z,s,y" + b",c" * 20_000 + b"\n1,1,1,1\n", "more than 20,000 columns"),
        (b"trial,z,s,y" + b",c" * 1000 + b"\n" * 20_000, "more than 10,000,000 cells empty"),
    ],
    ids=["line", "columns", "blank"],
)
def test_text(tmp_path, content, message):
    (tmp_path / "small.gz").write_bytes(gzip.compress(content))
    with pytest.raises(ps.DataError, match=f"{message}, the limit"):
        ps.read_trials(tmp_path / "small.gz")


@pytest.mark.parametrize("ending", ["tsv.gz", "xlsx", "parquet", "sav", "rds"])
def test_a_file_may_unpack_to_only_so_many_times_its_size(tmp_path, monkeypatch, ending):
    path = saved(PLAIN, tmp_path, ending)
    for name in ("ALLOWED_BYTES", "ALLOWED_WORKBOOK_BYTES", "ALLOWED_CELLS", "ALLOWED_R_OBJECTS"):
        monkeypatch.setattr(limits, name, 0)
    assert is_the_table(ps.read_trials(path))
    monkeypatch.setattr(limits, "GROWTH", 0)
    with pytest.raises(ps.DataError, match=f"the limit for one of {path.stat().st_size:,} bytes"):
        ps.read_trials(path)


def test_a_formatted_cell_far_from_the_table_costs_nothing(tmp_path):
    book = openpyxl.load_workbook(path := saved(PLAIN, tmp_path, "xlsx"))
    book.active["XFD1048576"].number_format = "0.00"
    book.create_sheet("Stray")["XFD1048576"] = "a remark"
    book.save(path)
    assert is_the_table(ps.read_trials(path))


def test_a_large_table_is_read_without_the_columns_that_it_does_not_need(tmp_path, monkeypatch):
    frame = pd.concat([PLAIN.assign(AVISIT=week, USUBJID=np.arange(180), other=week) for week in (4, 12)])
    monkeypatch.setattr(limits, "WHOLE_TABLE_CELLS", 0)
    for ending in ("parquet", "xpt"):
        with pytest.raises(ps.DataError, match='told apart by "AVISIT"'):
            ps.read_trials(path := saved(frame, tmp_path, ending))
        assert is_the_table(ps.read_trials(path, where={"other": 12}))
