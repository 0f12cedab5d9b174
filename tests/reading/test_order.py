"""Reading is one pass: no stage is returned to once a later one has begun."""

import itertools
import pathlib
import sys

import numpy as np
import pandas as pd
import pytest

import psjax as ps
from psjax import reading

FOLDER = pathlib.Path(reading.__file__).parent
# These belong to no stage: the driver, the user's request, wording, and the reading of single cells and columns.
SHARED = {"readers", "driver", "assembly", "options", "landmark", "limits", "wording", "notes", "tally", "headers"}
SHARED |= {"damage", "names", "catalogue", "sheets", "formulas"}
COLUMNS = {"cells", "quantities"}
PARTS = {
    "parsing": ["body", "plain"],
    "libraries": ["request", "workbooks", "worksheets"],
    "variables": ["events"],
    "counts": ["units"],
    "weighting": ["censoring"],
}
PART_OF = {part: stage for stage, parts in PARTS.items() for part in parts}

# A source gives its header first, and its rows once the columns are known.
TEXT = ["unpacking", "formats", "decoding", "sniffing", "parsing", "columns", "parsing", "tidy", "conditions"]
BINARY = ["unpacking", "formats", "libraries", "columns", "libraries", "tidy", "conditions"]
FRAME = ["tables", "columns", "tables", "tidy", "conditions"]
CELLS = ["tidy", "repeats", "labels", "arms", "variables", "counts", "doubts", "missing", "weighting", "blanks"]
CELLS += ["totals", "checking"]
TRIALS = ["wide", "totals", "missing", "labels", "digits", "checking"]


def stages_entered(read, source, **keywords):
    """The stage of every call, with neighbours that are alike as one."""
    files = []
    previous = sys.getprofile()
    sys.setprofile(lambda frame, event, _: files.append(frame.f_code.co_filename) if event == "call" else None)
    try:
        read(source, **keywords)
    finally:
        sys.setprofile(previous)
    paths = [pathlib.Path(file) for file in files if file.startswith(str(FOLDER))]
    modules = [path.stem for path in paths if path.parent.name not in COLUMNS and path.stem not in SHARED]
    stages = [PART_OF.get(module, module) for module in modules]
    return [stage for stage, _ in itertools.groupby(stages)]


def cells_that_need_every_stage():
    histories = [(2, 0), (3, 1), (6, 0)]
    rows = [(*cell, *history, 4) for *cell, history in itertools.product("AB", (0, 1, 2), (0, 1), histories)]
    rows += [("A", 0, None, 6, 0, 1), ("C", 0, 1, 6, 0, 1), ("Total", None, None, None, None, 146)]
    frame = pd.DataFrame(rows, columns=["trial", "z", "s", "os", "died", "count"])
    keywords = {"treated": 1, "control": 0, "missing": "drop", "incomplete_trials": "drop"}
    return frame, keywords | {"outcome": ps.Landmark(time="os", event="died", at=5)}, CELLS


def one_row_a_trial():
    frame = pd.DataFrame(np.outer([1, 2, 3], range(1, 9)), columns=[f"n{cell:03b}" for cell in range(8)])
    return frame.assign(trial=["A", "B", "Total"]), {}, TRIALS


@pytest.mark.parametrize("example", [cells_that_need_every_stage, one_row_a_trial])
def test_each_stage_is_entered_once_and_in_order(example, tmp_path):
    frame, keywords, from_the_table = example()
    text, workbook = tmp_path / "trials.csv.gz", tmp_path / "trials.xlsx"
    frame.to_csv(text, index=False)
    with pd.ExcelWriter(workbook) as book:
        frame.iloc[:, :2].to_excel(book, sheet_name="Extract", index=False)
        frame.to_excel(book, sheet_name="Data", index=False)
    assert stages_entered(ps.Trials.from_frame, frame, **keywords) == FRAME + from_the_table
    assert stages_entered(ps.read_trials, text, **keywords) == TEXT + from_the_table
    assert stages_entered(ps.read_trials, workbook, **keywords) == BINARY + from_the_table
