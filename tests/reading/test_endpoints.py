"""Reading survival times, scores and counts: what is refused, what is warned of, and what is recoded."""

import warnings

import numpy as np
import pandas as pd
import pytest

import psjax as ps
from psjax import cli

RNG = np.random.default_rng(0)
N = 400
FRAME = pd.DataFrame(
    {
        "trial": np.repeat(["A", "B"], N // 2),
        "z": np.tile([0, 1], N // 2),
        "s": RNG.integers(2, size=N) + 0.0,
        "years": RNG.exponential(2, N).round(3) + 0.001,
        "died": RNG.integers(2, size=N),
        "score": RNG.normal(50, 10, N),
        "falls": RNG.poisson(2, N) + 0.0,
    }
)
SURVIVAL, SCORE = ps.Survival(time="years", event="died"), ps.Continuous("score")
COUNT = ps.Count("falls", exposure="years")


def read(outcome, frame=FRAME, **changes):
    return ps.Patients.from_frame(frame.assign(**changes), outcome=outcome)


def with_one(column, value):
    return {column: FRAME[column].mask(FRAME.index == 3, value)}


@pytest.mark.parametrize(
    ("outcome", "changes", "message"),
    [
        (SURVIVAL, with_one("years", -1), '"years" has -1 in .* not negative'),
        (SURVIVAL, with_one("years", np.inf), '"years" has inf in .* finite'),
        (SURVIVAL, {"died": 0}, "No patient has an event"),
        (SURVIVAL, {"years": 0}, "nobody there was followed"),
        (ps.Survival(time="years"), {}, "survival time needs exactly one of event="),
        (ps.Survival(time="years", event="died", assessed=90), {}, "not within follow-up"),
        (SCORE, with_one("score", -np.inf), '"score" has -inf in .* finite'),
        (SCORE, with_one("score", 1e200), "too large"),
        (SCORE, {"score": 0.1}, "0.1 for every patient"),
        (SCORE, {"score": np.nan}, "nothing to compare"),
        (SCORE, {"score": FRAME.s + FRAME.z}, "not a group's mean or total"),
        (ps.Count("falls"), {"falls": FRAME.s + 2}, "not a group's mean or total"),
        (COUNT, with_one("falls", 1.5), "1.5 in .* no whole number"),
        (COUNT, with_one("falls", -1), "not negative"),
        (COUNT, with_one("years", 0), '"years" is 0 in .* no rate without exposure'),
        (COUNT, with_one("years", np.inf), "finite"),
        (ps.Count("falls", exposure="days"), {}, 'no column "days" for exposure='),
    ],
)
def test_a_value_that_cannot_be_is_refused_by_name(outcome, changes, message):
    with pytest.raises(ps.DataError, match=message):
        read(outcome, **changes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ps.Continuous("score", better="more"), 'better="higher" or better="lower"'),
        (lambda: ps.Survival(time="days", event="cured", assessed=7, better="lower"), "are the best"),
        (lambda: ps.analyze(read(SURVIVAL), at=pd.Timedelta(days=1)), "durations are read as days"),
        (lambda: ps.analyze(read(COUNT), scale="ratio"), "is for summary"),
        (lambda: ps.Count([1, 2]), "name of a column"),
        (lambda: ps.Survival(time="AVAL", event="CNSR"), 'censor="CNSR"'),
        (lambda: ps.Trials.from_frame(FRAME, outcome=SCORE), "read_patients"),
        (lambda: ps.sample(ps.Patients.from_frame(FRAME, surrogate=SCORE, outcome="died")), "predictiveness"),
        (lambda: ps.Patients.from_frame(FRAME, outcome=SCORE, outcome_positive=1), "for a binary endpoint"),
        (lambda: ps.monotonicity_test(read(SCORE)), "Landmark or a Threshold"),
        (lambda: ps.sample(read(SCORE), at=2), "at= is for a Survival"),
        (lambda: ps.sample(ps.example_trials(), scale="rmst"), "this endpoint is binary"),
        (lambda: ps.sample(read(SCORE), method="gibbs"), '"hmc" or "nuts"'),
        (lambda: ps.analyze(read(SURVIVAL), at=100), "beyond follow-up"),
        (lambda: ps.analyze(read(SURVIVAL), margin=2), "between 0 and 1"),
        (lambda: ps.analyze(read(COUNT), model="paper"), "only a binary endpoint"),
        (lambda: ps.sensitivity(read(SCORE), missing_outcome=1), "is for a binary endpoint"),
    ],
)
def test_a_combination_without_meaning_is_refused_before_any_work(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("outcome", "column"), [(SURVIVAL, "died"), (COUNT, "falls")])
def test_an_arm_without_events_is_warned_of_and_one_trials_is_noted(outcome, column):
    with pytest.warns(ps.DataWarning, match="treated arm has no events"):
        read(outcome, **{column: FRAME[column] * (1 - FRAME.z)})
    patients = read(outcome, **{column: FRAME[column] * (FRAME.z + (FRAME.trial == "A") > 0)})
    assert 'An arm has no events in trial "B". Such trials are kept.' in patients.notes


def test_a_code_for_a_missing_score_is_questioned():
    with pytest.warns(ps.DataWarning, match="-999 makes up over half of the variance"):
        read(SCORE, **with_one("score", -999))
    with pytest.warns(ps.DataWarning, match="-999 makes up over half of the variance"):
        read(SCORE, score=FRAME.score.mask(FRAME.index < 60, -999))


def test_a_count_that_is_blank_but_never_zero_is_questioned():
    with pytest.warns(ps.DataWarning, match="sometimes missing and never 0"):
        read(COUNT, falls=FRAME.falls.mask(FRAME.falls == 0))


@pytest.mark.parametrize("missing", ["keep", "drop", "raise"])
def test_a_blank_surrogate_after_an_early_event_is_no_missing_value(missing):
    frame = FRAME.assign(died=1, s=FRAME.s.mask(FRAME.years < 0.5))
    patients = ps.Patients.from_frame(
        frame, outcome=ps.Survival(time="years", event="died", assessed=0.5), missing=missing
    )
    np.testing.assert_array_equal(patients.to_frame()["s"], frame.s.fillna(0))


def test_the_default_time_is_after_the_events_at_zero():
    assert (
        read(SURVIVAL, died=1, years=np.repeat([0, 1, 2, 3], [240, 100, 40, 20])[RNG.permutation(N)]).endpoint.at == 1
    )


def test_every_value_comes_back_and_a_gap_in_either_column_is_a_missing_endpoint():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        scores, counts, times = (
            read(each, **with_one("years", np.nan)).to_frame() for each in (SCORE, COUNT, SURVIVAL)
        )
    np.testing.assert_array_equal(scores["y"], FRAME.score)
    np.testing.assert_array_equal(counts["y"], with_one("falls", np.nan)["falls"])
    np.testing.assert_array_equal(times["y"], with_one("died", np.nan)["died"])
    np.testing.assert_array_equal(times["time"].drop(3), FRAME.years.drop(3))
    np.testing.assert_array_equal(counts["exposure"], times["time"])


def test_cnsr_and_durations_give_the_same_times():
    other = FRAME.assign(CNSR=1 - FRAME.died, years=pd.to_timedelta(FRAME.years, "D"))
    patients = read(ps.Survival(time="years", censor="CNSR"), other)
    pd.testing.assert_frame_equal(patients.to_frame(), read(SURVIVAL).to_frame())
    assert "a survival time in days" in patients.notes[0]


def test_immortal_time_is_seen_and_a_merely_prognostic_surrogate_is_not_taken_for_it():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        s = rng.integers(2, size=3000)
        frame = pd.DataFrame({"trial": 1, "z": rng.integers(2, size=3000), "s": s, "died": 1})
        frame["years"] = rng.exponential(1 + 4 * s)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            read(SURVIVAL, frame)
        for early in (0, np.nan):
            with pytest.warns(ps.DataWarning, match="immortal time.*assessed="):
                read(SURVIVAL, frame, s=np.where(frame.years < 0.2, early, s))


def test_assessed_makes_a_composite_surrogate_and_leaves_nobody_out():
    with pytest.warns(ps.DataWarning, match="Recorded as positive, but made negative"):
        patients = read(ps.Survival(time="years", event="died", assessed=0.5))
    early = FRAME.years <= 0.5
    expected = FRAME.s.mask(early & (FRAME.died == 1), 0).mask(early & (FRAME.died == 0))
    np.testing.assert_array_equal(patients.to_frame()["s"], expected)
    assert patients.n_patients == N and "it takes being event-free then to be positive" in " ".join(patients.notes)


def test_a_surrogate_that_is_censored_before_its_landmark_is_missing():
    alive = ps.Landmark(time="years", event="died", at=0.5)
    patients = ps.Patients.from_frame(FRAME, surrogate=alive, outcome=SURVIVAL)
    s = patients.to_frame()["s"]
    assert patients.endpoint.assessed == 0.5
    np.testing.assert_array_equal(s, np.where(FRAME.years > 0.5, 1, np.where(FRAME.died, 0, np.nan)))


@pytest.fixture
def file(tmp_path):
    FRAME.to_csv(tmp_path / "patients.csv", index=False)
    return str(tmp_path / "patients.csv")


@pytest.mark.parametrize(
    ("flags", "outcome"),
    [
        ("years --outcome-event died --better lower", ps.Survival(time="years", event="died", better="lower")),
        ("score --outcome-kind continuous", SCORE),
        ("falls --exposure years", COUNT),
        ("falls --outcome-kind count --better higher", ps.Count("falls", better="higher")),
    ],
)
def test_the_flags_give_what_the_keywords_do(file, capsys, flags, outcome):
    assert cli.main(["read", file, "--outcome", *flags.split()]) == 0
    assert capsys.readouterr().out == f"{ps.read_patients(file, outcome=outcome)}\n"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("died --better lower", "--better has no meaning for a binary endpoint"),
        ("years --outcome-event died --outcome-at 1 --assessed 1", "--assessed has no meaning for a binary endpoint"),
        ("years --outcome-kind survival --outcome-event died --outcome-at 1", "--at names the time"),
        ("score --outcome-kind continuous --exposure years", "--exposure has no meaning for a continuous endpoint"),
        ("falls --exposure days", '"days" for --exposure'),
    ],
)
def test_a_flag_of_another_kind_is_refused(file, capsys, flags, message):
    assert cli.main(["read", file, "--outcome", *flags.split()]) == 2
    assert message in capsys.readouterr().err
