"""One table, written in many formats, layouts and codings, is read as that table or refused. It is never another."""

import contextlib
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from reading.clinical import WRITERS, saved

import psjax as ps
from psjax.reading import limits
from psjax.reading.cells import identifiers
from psjax.reading.counting import weighting
from psjax.reading.sources import body, plain

pytestmark = pytest.mark.filterwarnings("ignore::psjax.DataWarning")
LABELS = [["A", "B", "C"], [1, 2, 10], ["01", "02", "03"], ["Site 1, north", "the 2nd and longest", "Zürich"]]
KEYWORDS = {
    "z": ("treatment", "treated"),
    "s": ("surrogate", "surrogate_positive"),
    "y": ("outcome", "outcome_positive"),
}
UNDERSTOOD = [(0, 1), ("no", "Yes"), ("N", "Y"), (-0.5, 0.5), ("FALSE", "TRUE")]
NAMED = [(1, 2), (2, 1), ("Placebo", "Drug"), ("B", "A")]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def coded(rng, frame, name, keywords, measured):
    """Write a variable of zeros and ones in another way."""
    (role, positive), ones = KEYWORDS[name], frame[name].to_numpy() == 1
    way = pick(rng, ["understood", "named", "blank", *(["threshold", "change", "landmark"] * measured)])
    if way == "landmark":
        frame[name] = np.where(ones, rng.choice([1.1, 2.5], len(ones)), rng.choice([0.3, 1.1], len(ones)))
        frame[f"{name}cnsr"] = (ones & ((frame[name] == 1.1) | (rng.random(len(ones)) < 0.5))).astype(int)
        frame[name] = frame[name].astype(pick(rng, ["f4", "f8"]))
        keywords[role] = ps.Landmark(time=name, censor=f"{name}cnsr", at=1.1)
    elif way in ("threshold", "change"):
        kind, base = pick(rng, ["f4", "f8"]), rng.integers(50, 90, len(ones)) / 10 * (way == "change")
        frame[name] = (base + np.where(ones, 6.9, 7.0)).round(1).astype(kind) - base.astype(kind)
        keywords[role] = ps.Threshold(name, at_most=6.9)
    else:
        zero, one = ("", "Y") if way == "blank" else pick(rng, UNDERSTOOD if way == "understood" else NAMED)
        frame[name] = np.where(ones, one, zero)
        if way != "understood":
            negative = "control" if name == "z" else f"{role}_negative"
            keywords[negative if way == "blank" else positive] = zero if way == "blank" else one


def written(rng, counts, folder):
    """A file of the counts, and the keywords that it needs."""
    labels, keywords = pick(rng, LABELS), {}
    cells = ps.Trials(counts).to_frame().assign(trial=np.repeat(labels, 8)).astype({"count": int})
    layout = pick(rng, ["patients", "visits", "joined", "cells", "totals", "trials"])
    if layout == "trials":
        frame = pd.DataFrame(counts.reshape(3, 8), columns=[f"n{cell:03b}" for cell in range(8)]).assign(trial=labels)
        return saved(frame, folder, pick(rng, [*WRITERS])), keywords
    if layout == "totals":
        frame = cells.query("y == 1").assign(y=counts[..., 1].ravel(), total=counts.sum(axis=3).ravel())
        frame, keywords = frame.drop(columns="count"), {"total": "total"}
    else:
        frame = cells if layout == "cells" else cells.loc[cells.index.repeat(cells["count"])].drop(columns="count")
    frame = frame.sample(frac=1, random_state=rng).reset_index(drop=True)
    for name in "zs" if layout == "totals" else "zsy":
        coded(rng, frame, name, keywords, measured=name != "z" and layout not in ("totals", "cells"))
    if layout in ("visits", "joined"):
        frame["USUBJID"] = [
            pick(rng, ["{}", "{:04}", "P-{}"]).format(0).replace("0", "", 1) + str(i) for i in frame.index
        ]
        earlier = frame.assign(AVISIT="Week 4", s=np.roll(frame.s, 1))
        visits = pd.concat([earlier, frame.assign(AVISIT="Week 12")]).sample(frac=1, random_state=rng)
        if layout == "visits":
            frame, keywords["where"] = visits, {"AVISIT": "Week 12"}
        else:
            moved = [name for name in frame if name.startswith("s")]
            other = saved(visits[["trial", "USUBJID", "AVISIT", *moved]], folder, pick(rng, [*WRITERS]), "visits")
            frame, keywords["join"] = frame.drop(columns=moved), ps.Join(other, where={"AVISIT": "Week 12"})
    return saved(frame[list(rng.permutation(frame.columns))], folder, pick(rng, [*WRITERS])), keywords


@contextlib.contextmanager
def as_if_large():
    """Send a small table along the paths that are meant for millions of rows."""
    with (
        mock.patch.object(body, "BLOCK_BYTES", 256),
        mock.patch.object(limits, "WHOLE_TABLE_CELLS", 0),
        mock.patch.object(identifiers, "_FEW", 0),
        mock.patch.object(weighting, "_MANY_ROWS", 1),
    ):
        yield


def check_one_table(seed, folder):
    rng = np.random.default_rng(seed)
    counts = rng.integers(0, 7, (3, 2, 2, 2)) + np.eye(2, dtype=int)
    path, keywords = written(rng, counts, folder)
    with as_if_large() if seed % 2 else contextlib.nullcontext():
        np.testing.assert_array_equal(ps.read_trials(path, **keywords).counts, counts, f"{seed}: {path} {keywords}")
        # A user who leaves out any one keyword is refused, or else did not need it.
        for name in keywords:
            with contextlib.suppress(ps.DataError):
                trials = ps.read_trials(path, **{key: value for key, value in keywords.items() if key != name})
                np.testing.assert_array_equal(trials.counts, counts, f"{seed}: {path} without {name}")


@pytest.mark.parametrize("first", [0, *(pytest.param(first, marks=pytest.mark.slow) for first in (30, 60, 90))])
def test_one_table(first, tmp_path):
    for seed in range(first, first + 30):
        check_one_table(seed, tmp_path)


def outcome_of(path, keywords):
    try:
        trials = ps.read_trials(path, **keywords)
    except ps.DataError as refusal:
        return str(refusal)
    return trials.counts.round(9).tolist(), trials.labels, trials.notes


def check_parsers_agree(seed, path):
    """Whether the fast parser took the file."""
    rng = np.random.default_rng(seed)
    odd = [
        "",
        " ",
        "NA",
        '"1"',
        " 1",
        "1.0",
        '"1',
        '1"',
        ' "1"',
        '"a,b"',
        '"a\nb"',
        "1,1",
        "\n",
        "é" * 9,
        "x" * 200,
        "True",
    ]
    rows = rng.integers([2, 2, 2, 5, 2], size=(pick(rng, [40, 400]), 5)).astype(str).astype(object)
    rows[:, 0] = [pick(rng, ["1", "01", "A long trial name"][: 1 + seed % 3]) for _ in rows]
    for _ in range(rng.integers(3)):
        rows[rng.integers(len(rows)), rng.integers(5)] = pick(rng, odd)
    ending = pick(rng, ["\n", "\r\n"])
    text = ending.join(["trial,z,s,days,died", *map(",".join, rows)]) + ending * rng.integers(3)
    path.write_bytes(text.encode())
    keywords = {"outcome": ps.Landmark(time="days", event="died", at=2), "missing": "drop", "incomplete_trials": "drop"}
    by_pandas = outcome_of(path, keywords)
    with as_if_large(), mock.patch.object(plain, "each_spelling", wraps=plain.each_spelling) as finished:
        body.BLOCK_BYTES = len(text) - 60
        assert outcome_of(path, keywords) == by_pandas, seed
    return finished.called


@pytest.mark.slow
def test_the_fast_parser_gives_the_readings_of_pandas(tmp_path):
    taken = [check_parsers_agree(seed, tmp_path / "trials.csv") for seed in [*range(100), 321]]
    assert 30 < sum(taken) < 90


def test_repeated_lines_and_ids_are_found_on_the_fast_paths(tmp_path):
    counts = np.random.default_rng(0).integers(50, 99, (3, 2, 2, 2))
    cells = ps.Trials(counts, ["Study one", "Study two", "Third"]).to_frame()
    frame = cells.loc[cells.index.repeat(counts.ravel())].drop(columns="count").sample(frac=1, random_state=0)
    with as_if_large():
        body.BLOCK_BYTES = 20_000
        np.testing.assert_array_equal(ps.read_trials(saved(frame, tmp_path, "csv")).counts, counts)
        ids = [f"P-{number:012}" for number in range(len(frame) - 1)]
        for last in (ids[0], f" {ids[0]}", f"{ids[0]}\u00a0"):
            with pytest.raises(ps.DataError, match="repeats: 1 patient"):
                ps.Trials.from_frame(frame.assign(trial="A", USUBJID=[*ids, last]))
