"""Whatever a reader is given, it returns valid trials or raises DataError."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import psjax as ps

pytestmark = pytest.mark.filterwarnings("ignore::psjax.DataWarning")
EXAMPLES = settings(max_examples=250)

LONG = ["trial", "z", "s", "y", "count", "time", "died"]
WIDE = ["study", *(f"n{cell:03b}" for cell in range(8))]
WORDS = ["", " ", "NA", "Total", "all", "yes", "z", "1,5", "1.500", "-1", "2", "1e999", "1e308", "9" * 400, "a: b", '"']
ODD_CELLS = st.one_of(
    st.sampled_from([*WORDS, None, pd.NA, pd.NaT, True, b"\xff", 1j, 10**400, [1], pd.Timestamp(0)]),
    st.floats(),
    st.text(max_size=3),
)
LANDMARK = ps.Landmark(time="time", event="died", at=1.5)
KEYWORDS = st.fixed_dictionaries(
    {"missing": st.sampled_from(["drop", "raise"]), "incomplete_trials": st.sampled_from(["drop", "raise"])},
    optional={
        "outcome": st.sampled_from([LANDMARK, ps.Threshold("time", above=0), ps.Landmark(time="y", censor="s", at=1)]),
        "surrogate": st.just(ps.Landmark(time="time", event="died", at=1)),
        "count": st.sampled_from([False, "count"]),
        "treated": st.sampled_from([1, "0", [1, 2]]),
        "decimal": st.sampled_from(".,"),
    },
)


@st.composite
def tables(draw):
    """A valid table with a few cells spoilt, so that examples get past the first checks."""
    names = draw(st.sampled_from([LONG, LONG, WIDE]))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    highs = [2, 2, 2, 2, 4, 3, 2] if names is LONG else 30
    rows = rng.integers(highs, size=(draw(st.integers(1, 24)), len(names))).tolist()
    for _ in range(draw(st.integers(0, 3))):
        draw(st.sampled_from(rows))[draw(st.integers(0, len(names) - 1))] = draw(ODD_CELLS)
    return names, rows


def attempt(reader, source, keywords):
    with contextlib.suppress(ps.DataError):
        trials = reader(source, **keywords)
        assert (trials.counts.sum(axis=(2, 3)) > 0).all()
        assert trials.notes[0].startswith("Coding:") and all(trials.labels)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "trials.csv"


@EXAMPLES
@given(tables(), KEYWORDS)
def test_frames(table, keywords):
    names, rows = table
    attempt(ps.Trials.from_frame, pd.DataFrame(rows, columns=names, dtype=object), keywords)


@EXAMPLES
@given(tables(), KEYWORDS, st.sampled_from(",;\t "), st.binary(max_size=3), st.integers(0, 400))
@pytest.mark.slow
def test_damaged_text(path, table, keywords, delimiter, noise, place):
    names, rows = table
    data = "\n".join(delimiter.join(map(str, row)) for row in [names, *rows]).encode(errors="replace")
    path.write_bytes(data[:place] + noise + data[place:])
    attempt(ps.read_trials, path, keywords)


@EXAMPLES
@given(st.binary() | st.lists(st.sampled_from([*WORDS, *LONG, *'\n\r,;\t"01\\', "sep="])).map("".join).map(str.encode))
def test_arbitrary_files(path, data):
    path.write_bytes(data)
    attempt(ps.read_trials, path, {})


@given(st.sampled_from(["trial", "outcome", "count", "treated", "control", "missing", "decimal"]), ODD_CELLS)
def test_arbitrary_keywords(name, value):
    attempt(ps.Trials.from_frame, ps.Trials(np.ones((2, 2, 2, 2))).to_frame(), {name: value})
