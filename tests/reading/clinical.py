"""The made-up patients of `cases/`, and ways to write and to judge them."""

import ast
import contextlib
import datetime
import pathlib
import re
import warnings

import numpy as np
import pandas as pd
import pyreadstat
import rdata
import xlwt

import psjax as ps

CASES = pathlib.Path(__file__).parent / "cases"
EXPECTED = pd.read_csv(CASES / "expected.csv").sort_values(["trial", "z", "s", "y"])["count"].to_numpy()
EXPECTED = EXPECTED.reshape(3, 2, 2, 2)
PATIENTS = pd.read_csv(CASES / "competing.csv")
PATIENTS = PATIENTS.assign(y=((PATIENTS.status == 0) | (PATIENTS.days > 365)).astype(int))
PLAIN = PATIENTS[["trial", "z", "s", "y"]]
ADAM = {"trial": "STUDYID", "treatment": "TRT01P", "treated": "Active"}


def is_the_table(trials):
    np.testing.assert_array_equal(trials.counts, EXPECTED)
    return True


@contextlib.contextmanager
def no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", ps.DataWarning)
        yield


def remedies(message):
    """The keywords with values that a message offers, in order."""
    found = re.findall(r'(\w+)=(\{[^}]*\}|\[[^\]]*\]|"[^"]*"|False|timedelta\(days=[\d.]+\)|[\d.]*\d)', str(message))
    return [(name, _value(text)) for name, text in found]


def _value(text):
    days = re.fullmatch(r"timedelta\(days=(.*)\)", text)
    return datetime.timedelta(days=float(days[1])) if days else ast.literal_eval(text)


def _as_objects(frame):
    return frame.astype({name: object for name in frame if pd.api.types.is_string_dtype(frame[name])})


def write_xls(frame, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for row, values in enumerate([frame.columns, *frame.astype(object).itertuples(index=False)]):
        for column, value in enumerate(values):
            if not pd.isna(value):
                sheet.write(row, column, value)
    book.save(path)


def _write_rds(frame, path):
    frame = _as_objects(frame).reset_index(drop=True)
    texts = {name: frame[name].where(frame[name].notna(), None) for name in frame if frame[name].dtype == object}
    rdata.write_rds(path, frame.assign(**texts).astype({name: float for name in frame if frame[name].dtype == "f4"}))


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "tsv.gz": lambda frame, path: frame.to_csv(path, index=False, sep="\t"),
    "txt": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", encoding="utf-16", lineterminator="\r\n"),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=1),
    "xls": write_xls,
    "parquet": lambda frame, path: frame.to_parquet(path, row_group_size=50),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "sav": lambda frame, path: pyreadstat.write_sav(_as_objects(frame), str(path)),
    "xpt": lambda frame, path: pyreadstat.write_xport(_as_objects(frame), str(path)),
    "rds": _write_rds,
}


def saved(frame, folder, ending, name="data"):
    path = folder / f"{name}.{ending}"
    WRITERS[ending](frame, path)
    return path


def warnings_of(read, *arguments, **keywords):
    """What a reader returns, and the text of its warnings on the data as one string."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ps.DataWarning)
        data = read(*arguments, **keywords)
    return data, " ".join(str(each.message) for each in caught if each.category is ps.DataWarning)


def followed(seed=0, n=240):
    """Made-up patients of three trials, with whole days of follow-up and a third of them censored."""
    rng = np.random.default_rng(seed)
    z, s = rng.integers(2, size=(2, n))
    death, end = np.ceil(rng.exponential(400 * (1 + s + z / 2))), rng.integers(400, 1200, n)
    columns = {"days": np.minimum(death, end), "died": (death <= end).astype(int)}
    return pd.DataFrame({"trial": np.resize(list("PQR"), n), "z": z, "s": s} | columns)


def same_patients(first, second):
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame(), rtol=1e-6)
    return True
