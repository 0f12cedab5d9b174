"""A small data file that stands for very much is read, or refused by a limit, within 10 s and 2 GB of address space."""

import gzip
import lzma
import struct
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from reading.clinical import PLAIN, saved
from reading.test_one_table import check_one_table, check_parsers_agree

READ = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
import psjax as ps
try:
    print(ps.read_trials(sys.argv[1], count=False).describe()[0])
except ps.DataError as error:
    print(error)
"""
CSV = PLAIN.to_csv(index=False).encode()
READ_RIGHTLY = "3 trials, 180 patients"


def packed(folder, head, line, times):
    with gzip.open(path := folder / "small.csv.gz", "wb") as file:
        file.write(head)
        for _ in range(100):
            file.write(line * (times // 100))
    return path


def last_cell_formatted(folder):
    book = openpyxl.load_workbook(path := saved(PLAIN, folder, "xlsx"))
    book.active["XFD1048576"].number_format = "0.00"
    book.save(path)
    return path, READ_RIGHTLY


def diagonal(folder):
    book = openpyxl.load_workbook(path := saved(PLAIN, folder, "xlsx"))
    for place in range(200, 16_000):
        book.active.cell(place, place, 1)
    book.save(path)
    return path, "cells empty, the limit"


def empty_cells(folder):
    with zipfile.ZipFile(saved(PLAIN, folder, "xlsx")) as book:
        members = {name: book.read(name) for name in book.namelist()}
    with zipfile.ZipFile(path := folder / "small.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        for name, data in members.items():
            book.writestr(name, data.replace(b"</sheetData>", b"<row>" + b"<c/>" * 10**7 + b"</row></sheetData>"))
    return path, "MiB, the limit"


def blank_lines(folder):
    return packed(folder, CSV, b"\n", 300_000_000), "256 MiB, the limit"


def fewer_blank_lines(folder):
    return packed(folder, CSV, b"\n", 200_000_000), "50,000,000 rows, the limit"


def blank_lines_within_the_limits(folder):
    return packed(folder, CSV, b"\n", 3_000_000), READ_RIGHTLY


def rows_of_commas(folder):
    return packed(folder, CSV, b",,,\n", 14_000_000), READ_RIGHTLY


def repeated_headers(folder):
    return packed(folder, CSV, b"trial,z,s,y\n", 14_000_000), READ_RIGHTLY


def one_long_line(folder):
    return packed(folder, CSV, b",", 200_000_000), "bytes, the limit"


def zeros_in_xz(folder):
    (path := folder / "small.csv.xz").write_bytes(lzma.compress(bytes(10**7)) * 500)
    return path, "256 MiB, the limit"


def parquet(folder, rows, **more):
    group = pa.table(
        {name: np.repeat(cells.to_numpy(), 1_000_000 // 180) for name, cells in PLAIN.assign(**more).items()}
    )
    with pq.ParquetWriter(path := folder / "small.parquet", group.schema, compression="zstd") as writer:
        for _ in range(rows // 1_000_000):
            writer.write_table(group)
    return path


def forty_five_million_rows(folder):
    return parquet(folder, 45_000_000, trial=PLAIN.trial.str[1].astype(int), dose=1.5), "3 trials, 44,995,500 patients"


def as_many_with_ids(folder):
    return parquet(folder, 45_000_000, trial=PLAIN.trial.str[1].astype(int), USUBJID=range(180)), "256 MiB, the limit"


def one_huge_value(folder):
    pq.write_table(
        pa.table({"trial": ["x" * 400_000_000], "z": [0], "s": [0], "y": [0]}),
        folder / "a",
        compression="zstd",
        write_statistics=False,
    )
    return folder / "a", "256 MiB, the limit"


def stata_header(folder):
    data = bytearray((path := saved(PLAIN, folder, "dta")).read_bytes())
    struct.pack_into("<q", data, data.index(b"<N>") + 3, 45_000_000)
    path.write_bytes(data)
    return path, "256 MiB, the limit"


def compressed_spss(folder):
    frame = pd.DataFrame(np.zeros((1_000_000, 4)), columns=list(PLAIN))
    pyreadstat.write_sav(frame.assign(z=frame.index % 2), str(path := folder / "small.zsav"), compress=True)
    return path, "1 trial, 1,000,000 patients"


R_HEAD = b"X\n" + struct.pack(">3i", 2, 0x40000, 0x20300)


def r_strings(folder):
    (path := folder / "small.rds").write_bytes(
        gzip.compress(R_HEAD + struct.pack(">2i", 16, 20_000_000) + struct.pack(">2i", 0x40009, 0) * 20_000_000)
    )
    return path, "objects, the limit"


def r_sequence(folder):
    def symbol(name):
        return struct.pack(">4i", 2, 1, 0x40009, len(name)) + name

    kind = symbol(b"compact_intseq") + symbol(b"base") + struct.pack(">5i", 2, 13, 1, 13, 254)
    state = struct.pack(">2i3di", 14, 3, 2e9, 1, 1, 254)
    (path := folder / "small.rds").write_bytes(R_HEAD + struct.pack(">i", 238) + kind + state)
    return path, "the limit"


CASES = [
    *(last_cell_formatted, diagonal, empty_cells),
    *(blank_lines, fewer_blank_lines, blank_lines_within_the_limits, rows_of_commas, repeated_headers, one_long_line),
    *(zeros_in_xz, forty_five_million_rows, as_many_with_ids, one_huge_value),
    *(stata_header, compressed_spss, r_strings, r_sequence),
]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.parametrize("make", CASES, ids=lambda make: make.__name__)
def test_it_is_read_or_refused_under_a_cap(tmp_path, make):
    path, expected = make(tmp_path)
    assert path.stat().st_size < 1_200_000
    said = subprocess.check_output([sys.executable, "-c", READ, path], text=True, timeout=60)
    assert expected in said and "memory" not in said


@pytest.mark.filterwarnings("ignore::psjax.DataWarning")
@pytest.mark.release
def test_many_more_ways_to_write_one_table(tmp_path):
    for seed in range(120, 720):
        check_one_table(seed, tmp_path)
        check_parsers_agree(seed, tmp_path / "trials.csv")
