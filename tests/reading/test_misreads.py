"""Blanks that carry a meaning, scores in several units, guessed counts, ADaM's marks, and copies of the endpoint."""

import numpy as np
import pandas as pd
import pytest
from reading.clinical import CASES, followed, no_warning, remedies, warnings_of

import psjax as ps

FILES = CASES / "endpoints"
RNG = np.random.default_rng(5)
ROWS = followed().rename(columns={"died": "y"}).drop(columns="days")
SCORES = RNG.normal(130, 25, len(ROWS)).round()
TABLE = ps.Trials.from_frame(ROWS).counts
read = ps.Patients.from_frame


def test_a_day_of_response_is_blank_for_those_who_never_respond():
    keywords = {"surrogate": ps.Threshold("days_to_response", at_most=90), "outcome": ps.Survival("days", event="died")}
    _, warning = warnings_of(ps.read_patients, FILES / "response_day_blank.csv", **keywords)
    assert "not at random" in warning and remedies(warning) == [("surrogate_negative", "")]
    patients, warning = warnings_of(
        ps.read_patients, FILES / "response_day_blank.csv", **keywords, surrogate_negative=""
    )
    assert "Blanks" not in warning
    assert ps.trial_effects(patients).surrogate == pytest.approx([1 / 3, 1 / 6, 1 / 6])


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_a_time_to_relapse_is_blank_for_those_who_are_free_of_it(missing):
    rows = ROWS.assign(s=None, relapse_month=np.where(ROWS.s, np.resize([np.nan, np.nan, 30], len(ROWS)), 5))
    keywords = {"surrogate": ps.Threshold("relapse_month", above=12), "missing": missing}
    if missing == "raise":
        with pytest.raises(ps.DataError) as refusal:
            ps.Trials.from_frame(rows, **keywords)
    said = str(refusal.value) if missing == "raise" else warnings_of(ps.Trials.from_frame, rows, **keywords)[1]
    assert remedies(said) == [("surrogate_positive", "")]
    with no_warning():
        np.testing.assert_array_equal(ps.Trials.from_frame(rows, **keywords, surrogate_positive="").counts, TABLE)


def test_a_threshold_gives_a_value_to_blanks_alone():
    rows = ROWS.assign(s=["", ".a", *ROWS.s[2:]])
    patients = read(rows, surrogate=ps.Threshold("s", above=0), surrogate_negative="")
    assert patients.to_frame().s[:2].fillna(-1).tolist() == [0, -1]
    for named in ({"surrogate_negative": 0}, {"surrogate_negative": "", "surrogate_positive": ""}):
        with pytest.raises(ps.DataError, match="already says when"):
            read(rows, surrogate=ps.Threshold("s", above=0), **named)


def test_blanks_that_another_outcome_decides_are_named():
    dead = RNG.random(len(ROWS)) < 0.2
    rows = ROWS.assign(score=np.where(dead, np.nan, SCORES), vital_status=np.where(dead, "Dead", "Alive"))
    for keywords in (
        {"outcome": ps.Continuous("score")},
        {"surrogate": ps.Threshold("score", below=130), "missing": "drop"},
    ):
        assert 'blank nearly always where "vital_status" is "Dead"' in warnings_of(read, rows, **keywords)[1]
    with no_warning():  # a column that only says which values were recorded, and one that is unrelated
        read(
            rows.assign(recorded=~dead, vital_status=rows.vital_status.to_numpy()[::-1]), outcome=ps.Continuous("score")
        )


@pytest.mark.parametrize("missing", ["keep", "drop"])
def test_blanks_in_a_count_or_its_exposure_that_stand_for_no_events(missing):
    rows = ROWS.assign(falls=RNG.poisson(1, len(ROWS)), years=RNG.uniform(0.5, 2, len(ROWS)))
    keywords = {"outcome": ps.Count("falls", exposure="years"), "missing": missing}
    assert "never 0" in warnings_of(read, rows.assign(falls=rows.falls.mask(rows.falls == 0)), **keywords)[1]
    assert (
        'blank where "falls" is 0'
        in warnings_of(read, rows.assign(years=rows.years.mask(rows.falls == 0)), **keywords)[1]
    )


@pytest.mark.parametrize(("column", "unit"), [("AVAL", "AVALU"), ("LBSTRESN", "LBSTRESU"), ("ldl", "ldl_units")])
def test_a_score_in_several_units_is_refused(column, unit):
    molar = ROWS.trial == "Q"
    rows = ROWS.assign(**{column: np.where(molar, SCORES / 38.67, SCORES), unit: np.where(molar, "mmol/L", "mg/dL")})
    for keywords in ({"outcome": ps.Continuous(column)}, {"surrogate": ps.Threshold(column, below=100)}):
        with pytest.raises(ps.DataError, match=f'several units: "{unit}" has "mg/dL" and "mmol/L"'):
            read(rows, **keywords)
        assert "several units" in warnings_of(read, rows.rename(columns={unit: "unit"}), **keywords)[1]
        with no_warning():
            assert "mg/dL" in read(rows, where={unit: "mg/dL"}, **keywords).notes[0]
            read(ROWS.assign(**{column: SCORES}, unit=np.resize(["ICU", "Ward"], len(ROWS))), **keywords)


def test_spellings_of_one_unit_and_columns_that_only_mark_a_gap_are_no_faults():
    gaps = RNG.random(len(ROWS)) < 0.2
    rows = ROWS.assign(AVAL=np.where(gaps, np.nan, SCORES), AVALU=np.resize(["ng/mL", "\u00b5g/L"], len(ROWS)))
    with no_warning():
        read(
            rows.assign(response_assessed=~gaps, status=np.where(gaps, "Missing", "Done")),
            outcome=ps.Continuous("AVAL"),
        )


def test_a_frequency_of_dosing_is_not_counted_in_silence():
    keywords = {"outcome": ps.Survival("days", event="died")}
    _, warning = warnings_of(ps.read_patients, FILES / "dosing_frequency.csv", **keywords)
    assert '"frequency" is taken as the number of patients' in warning
    assert remedies(warning) == [("count", False), ("count", "frequency")]
    with no_warning():
        assert ps.read_patients(FILES / "dosing_frequency.csv", **keywords, count=False).n_patients == 360
        assert ps.read_patients(FILES / "dosing_frequency.csv", **keywords, count="frequency").n_patients == 725


def test_a_count_of_lesions_is_questioned_and_a_frequency_table_is_not():
    assert (
        '"count" is taken as'
        in warnings_of(ps.Trials.from_frame, ROWS.assign(count=RNG.integers(9, size=len(ROWS))))[1]
    )
    cells = ROWS.assign(stage=RNG.choice(list("ABCDE"), len(ROWS))).value_counts().reset_index()
    with no_warning():
        np.testing.assert_array_equal(ps.Trials.from_frame(cells).counts, TABLE)
        ps.Trials.from_frame(ROWS.assign(count=1))


@pytest.mark.parametrize(
    ("column", "values", "said", "kept"),
    [("DTYPE", ["", "", "LOCF"], 'imputed or derived ("LOCF")', ""), ("ANL01FL", ["Y", "Y", ""], "not selected", "Y")],
)
def test_rows_that_adam_marks_are_counted(column, values, said, kept):
    rows = ROWS.assign(USUBJID=ROWS.index, **{column: np.repeat(values, len(ROWS) // 3)})
    _, warning = warnings_of(ps.Trials.from_frame, rows)
    assert f'include 80 that "{column}" marks as {said}' in warning and remedies(warning) == [("where", {column: kept})]
    subjects, visits = rows[["trial", "z", "y", "USUBJID"]], rows[["USUBJID", "s", column]]
    assert "in its Join" in warnings_of(ps.Trials.from_frame, subjects, join=ps.Join(visits))[1]
    with no_warning():
        assert ps.Trials.from_frame(rows, where={column: kept}).counts.sum() == 160
        assert ps.Trials.from_frame(subjects, join=ps.Join(visits, where={column: values})).counts.sum() == 240


@pytest.mark.parametrize(
    ("change", "keywords", "said"),
    [
        ({"s": ROWS.y}, {}, "The surrogate is a copy of the endpoint"),
        ({"s": 1 - ROWS.y.mask(ROWS.index == 0, 1 - ROWS.y)}, {}, "The surrogate is a copy of the endpoint"),
        ({"s": ROWS.s.mask(ROWS.trial == "Q", ROWS.y)}, {}, 'In trial "Q" the surrogate is a copy'),
        ({"y": SCORES, "s": SCORES > 120}, {"outcome": ps.Continuous("y")}, "or a cut of it"),
        ({"t": SCORES, "s": ROWS.y}, {"outcome": ps.Survival("t", event="y")}, "a copy of the endpoint"),
        ({"x": ROWS.y}, {"covariates": "x"}, '"x" reproduces the endpoint'),
        (
            {"x": np.where(ROWS.y, np.resize(["a", "c"], len(ROWS)), "b")},
            {"covariates": "x"},
            '"x" reproduces the endp',
        ),
        ({"x": SCORES, "y": SCORES > 140}, {"covariates": "x"}, '"x" reproduces the endpoint'),
        ({"x": np.log(SCORES), "y": SCORES}, {"covariates": "x", "outcome": ps.Continuous("y")}, "reproduces the endp"),
        (
            {"x": SCORES, "t": SCORES},
            {"covariates": "x", "outcome": ps.Survival("t", event="y")},
            "reproduces the endp",
        ),
        ({"x": ROWS.s}, {"covariates": "x"}, '"x" reproduces the surrogate'),
    ],
)
def test_a_leak_is_named(change, keywords, said):
    assert said in warnings_of(read, ROWS.assign(**change), **keywords)[1]


def test_a_strong_surrogate_a_rare_endpoint_and_a_baseline_score_are_no_leaks():
    n = 4000
    rows = pd.DataFrame({"trial": np.resize(range(40), n), "z": RNG.integers(2, size=n), "x": RNG.normal(size=n)})
    y, rare = RNG.random(n) < 0.5, RNG.random((2, n)) < 0.004
    with no_warning():
        read(rows.assign(y=y, s=y ^ (RNG.random(n) < 0.03)))
        read(rows.assign(y=rare[0], s=rare[1]))
        read(rows.assign(y=rows.x + RNG.normal(0, 0.15, n), s=y), covariates="x", outcome=ps.Continuous("y"))
