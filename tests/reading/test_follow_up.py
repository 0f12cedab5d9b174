"""Times to an event as trialists keep them: in two columns, as dates, in several units, and with rounding error."""

import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from reading.clinical import CASES, followed, no_warning, remedies, same_patients, saved, warnings_of

import psjax as ps
from psjax import cli

FILES = CASES / "endpoints"
HAZARD_RATIOS = [0.7508, 0.7257, 0.5503]  # from R's survival, with Breslow's ties
ROWS = followed()
DEATH = ps.Survival("days", event="died")
PATIENTS = ps.Patients.from_frame(ROWS, outcome=DEATH)
ALIVE = ps.Trials.from_frame(ROWS, outcome=ps.Landmark(time="days", event="died", at=365))
START = pd.Timestamp("2019-03-04") + pd.to_timedelta(np.arange(len(ROWS)), "D")
read = ps.Patients.from_frame


def hazard_ratios(patients):
    return np.exp(ps.trial_effects(patients, scale="hazard_ratio").outcome)


def test_a_time_that_is_blank_for_the_censored_is_offered_their_last_contact():
    path = FILES / "time_blank_if_alive.csv"
    with pytest.raises(ps.DataError, match="blank for nearly every patient who is censored") as refusal:
        ps.read_patients(path, outcome=ps.Survival("days_to_death", event="died"))
    assert remedies(refusal.value) == [("censor_time", "days_to_last_contact")]
    for flag in ({"event": "died"}, {}):
        with no_warning():
            patients = ps.read_patients(
                path, outcome=ps.Survival("days_to_death", **flag, **dict(remedies(refusal.value)))
            )
        assert hazard_ratios(patients) == pytest.approx(HAZARD_RATIOS, abs=1e-4)


@pytest.mark.parametrize("missing", ["raise", "drop", "keep"])
@pytest.mark.parametrize("status", [0, 1])
def test_a_time_that_its_status_decides_is_refused_in_any_one_trial(status, missing):
    gone = (ROWS.died == status) & (ROWS.trial == "Q")
    rows = ROWS.assign(days=ROWS.days.mask(gone), other=ROWS.days.where(gone))
    for outcome in (DEATH, ps.Landmark(time="days", event="died", at=365)):
        with pytest.raises(ps.DataError, match=r'nearly every patient .* in trial "Q".*"other".*censor_time='):
            read(rows, outcome=outcome, missing=missing)


def test_times_that_are_more_often_blank_for_the_censored_get_a_warning_and_chance_blanks_none():
    rng = np.random.default_rng(1)
    half = ROWS.assign(days=ROWS.days.mask((ROWS.died == 0) & (rng.random(len(ROWS)) < 0.5)))
    assert (
        "0% of those with an event, so its times are not missing at random" in warnings_of(read, half, outcome=DEATH)[1]
    )
    for _ in range(10):
        with no_warning():
            read(ROWS.assign(days=ROWS.days.mask(rng.random(len(ROWS)) < 0.15)), outcome=DEATH)


@pytest.mark.parametrize(
    "status",
    [
        ROWS.died.mask((ROWS.died == 0) & (ROWS.trial == "Q")),
        ROWS.died.mask((ROWS.died == 0) & (ROWS.days > 500)),
    ],
)
@pytest.mark.parametrize("missing", ["keep", "drop"])
def test_a_status_that_is_blank_for_the_event_free_is_offered_as_censoring(status, missing):
    _, warning = warnings_of(read, ROWS.assign(died=status), outcome=DEATH, missing=missing)
    assert "may stand for censoring" in warning
    with no_warning():
        assert same_patients(
            read(ROWS.assign(died=status), outcome=ps.Survival("days", event="died", **dict(remedies(warning)))),
            PATIENTS,
        )


def test_a_ticked_status_is_not_dropped_in_silence():
    _, warning = warnings_of(read, ROWS.assign(died=ROWS.died.mask(ROWS.died == 0)), outcome=DEATH, missing="drop")
    assert ("censor_value", "") in remedies(warning)


@pytest.mark.parametrize(
    "as_kept",
    [
        lambda dates: dates,
        lambda dates: dates.dt.tz_localize("UTC"),
        lambda dates: dates.dt.date,
        lambda dates: dates.dt.strftime("%Y-%m-%d"),
        lambda dates: dates.dt.strftime("%d%b%Y").str.upper(),
        lambda dates: dates.dt.strftime("%Y%m%d").astype(float),
        lambda dates: (dates - pd.Timestamp("1960-01-01")).dt.days,
    ],
)
def test_a_time_from_dates_of_randomisation_death_and_last_contact(as_kept, tmp_path):
    end = pd.Series(START + pd.to_timedelta(ROWS.days, "D"))
    dates = {"randomised": pd.Series(START), "death": end.where(ROWS.died == 1), "seen": end}
    rows = ROWS[["trial", "z", "s"]].assign(**{name: as_kept(column) for name, column in dates.items()})
    columns = {"time": "death", "censor_time": "seen", "start": "randomised"}
    with no_warning():
        assert same_patients(read(rows, outcome=ps.Survival(**columns)), PATIENTS)
        trials = ps.read_trials(saved(rows, tmp_path, "csv"), outcome=ps.Landmark(**columns, at=365))
    np.testing.assert_allclose(trials.counts, ALIVE.counts)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": START.strftime("%d/%m/%Y")}, "could be read in two ways"),
        ({"start": ["2019-03", *START.strftime("%Y-%m-%d")[1:]]}, '"2019-03" in row 0 is incomplete'),
        ({"start": START + pd.Timedelta(days=100)}, '"end" is before "start" in row'),
        ({"end": ROWS.days}, '"start" holds dates, and "end" numbers'),
    ],
)
def test_dates_that_give_no_time_are_refused(change, message):
    rows = ROWS.assign(start=START, end=START + pd.to_timedelta(ROWS.days, "D")).assign(**change)
    with pytest.raises(ps.DataError, match=message):
        read(rows, outcome=ps.Survival("end", event="died", start="start"))


def test_dates_kept_as_numbers_are_offered_their_start():
    path = FILES / "dates_as_numbers.csv"
    _, warning = warnings_of(ps.read_patients, path, outcome=ps.Survival("ADT", censor="CNSR"))
    assert "as dates do" in warning and remedies(warning) == [("start", "STARTDT")]
    with no_warning():
        patients = ps.read_patients(path, outcome=ps.Survival("ADT", censor="CNSR", start="STARTDT"))
    assert hazard_ratios(patients) == pytest.approx(HAZARD_RATIOS, abs=1e-4)


@pytest.mark.parametrize("day_zero", [43_500, 2019.0 * 365.25, 1.5e9])
def test_dates_of_any_program_are_flagged_for_any_use_as_a_time(day_zero):
    rows = ROWS.assign(days=ROWS.days + day_zero)
    for outcome in (
        DEATH,
        ps.Landmark(time="days", event="died", at=day_zero + 365),
        ps.Count("died", exposure="days"),
    ):
        assert "as dates do" in warnings_of(read, rows, outcome=outcome)[1]
    with pytest.raises(ps.DataError, match=r"is a date.*start="):
        read(ROWS.assign(days=START), outcome=DEATH)


def test_times_in_several_units_are_converted():
    path = FILES / "mixed_time_units.csv"
    patients = ps.read_patients(path, outcome=ps.Survival("AVAL", censor="CNSR"))
    in_days = pd.read_csv(FILES / "dosing_frequency.csv").days
    np.testing.assert_allclose(patients.to_frame().time, in_days, atol=0.2)
    assert any('"AVALU" has' in note for note in patients.notes)
    with pytest.raises(ps.DataError, match=r"several units.*365 has no unit") as refusal:
        ps.read_trials(path, outcome=ps.Landmark(time="AVAL", censor="CNSR", at=365))
    assert remedies(refusal.value) == [("at", timedelta(days=365))]


@pytest.mark.parametrize("column", ["days_unit", "Time unit"])
def test_a_unit_is_followed_row_by_row(column):
    units = np.resize(["Weeks", "yr", "DAYS", "month(s)", "day"], len(ROWS))
    rows = ROWS.assign(days=ROWS.days / np.resize([7, 365.25, 1, 30.4375, 1], len(ROWS)), **{column: units})
    with no_warning():
        assert same_patients(read(rows, outcome=DEATH), PATIENTS)
        trials = ps.Trials.from_frame(rows, outcome=ps.Landmark(time="days", event="died", at=timedelta(days=365)))
    np.testing.assert_allclose(trials.counts, ALIVE.counts)
    with pytest.raises(ps.DataError, match=r"blank in row 0\. Give every value its unit"):
        read(rows.assign(**{column: ["", *units[1:]]}), outcome=DEATH)


def test_a_joined_tables_unit_is_its_own():
    subjects = ROWS[["trial", "z"]].assign(USUBJID=ROWS.index)
    scores = pd.DataFrame({"USUBJID": ROWS.index, "AVAL": ROWS.s, "AVALU": "points"})
    months = ROWS.trial == "P"
    times = pd.DataFrame(
        {"USUBJID": ROWS.index, "AVAL": ROWS.days.mask(months, ROWS.days / 30.4375), "CNSR": 1 - ROWS.died}
    )
    joins = [ps.Join(scores, name="rs"), ps.Join(times.assign(AVALU=np.where(months, "MONTHS", "DAYS")), name="tte")]
    outcome = ps.Survival("AVAL", censor="CNSR")
    assert same_patients(
        read(subjects, join=joins, surrogate=ps.Threshold("rs.AVAL", above=0), outcome=outcome), PATIENTS
    )


@pytest.mark.parametrize("factor", [7, 30.4375, 1 / 12, 365.25])
def test_a_trial_in_another_unit_is_named(factor):
    rows = ROWS.assign(days=ROWS.days.mask(ROWS.trial == "R", ROWS.days / factor))
    for outcome in (DEATH, ps.Continuous("days"), ps.Threshold("days", above=300), ps.Count("died", exposure="days")):
        assert 'In trial "R", column "days" is about' in warnings_of(read, rows, outcome=outcome)[1]


def test_trials_of_sicker_patients_are_not_taken_for_another_unit():
    with no_warning():
        read(ROWS.assign(days=ROWS.days.mask(ROWS.trial == "R", ROWS.days / 3)), outcome=DEATH)


def test_a_hidden_unit_is_warned_of_unless_the_assessment_is_a_duration():
    path = FILES / "difftime_weeks.rds"
    weeks, warning = warnings_of(ps.read_patients, path, outcome=ps.Survival("t", event="died"))
    assert "at= and assessed= are in weeks" in warning
    early = ps.Landmark(time="t", event="died", at=timedelta(days=7))
    days, warning = warnings_of(ps.read_patients, path, surrogate=early, outcome=ps.Survival("t", event="died"))
    assert "weeks" not in warning and days.endpoint.assessed == 7
    np.testing.assert_allclose(days.to_frame().time, 7 * weeks.to_frame().time)


def test_times_equal_but_for_rounding_are_tied():
    patients = ps.read_patients(FILES / "near_ties.csv", outcome=ps.Survival("years", event="died"))
    assert hazard_ratios(patients) == pytest.approx([0.8125, 0.7645, 0.5676], abs=1e-4)


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_differences_of_ages_are_tied_in_any_precision(precision):
    years, entry = np.ceil(ROWS.days / 36.5) / 10, np.random.default_rng(2).integers(400, 800, len(ROWS)) / 10
    noisy = (entry + years).astype(precision) - entry.astype(precision)
    assert noisy.nunique() > years.nunique()
    exact = hazard_ratios(read(ROWS.assign(days=years), outcome=DEATH))
    for column in (noisy, noisy.astype(float)):
        assert hazard_ratios(read(ROWS.assign(days=column), outcome=DEATH)) == pytest.approx(exact, rel=1e-9)


def test_continuous_times_stay_as_they_are():
    rows = followed(n=30_000)
    rows = rows.assign(days=np.random.default_rng(3).exponential(size=len(rows)).astype(np.float32).astype(float))
    np.testing.assert_array_equal(read(rows, outcome=DEATH).to_frame().time, rows.days)


def test_an_exposure_that_is_a_logarithm_is_named():
    path = FILES / "logged_exposure.csv"
    _, warning = warnings_of(ps.read_patients, path, outcome=ps.Count("attacks", exposure="log_days"))
    assert 'is the logarithm of "days"' in warning
    rows = ROWS.assign(days=ROWS.days + 1)
    for outcome in (ps.Count("died", exposure="w"), ps.Survival("w", event="died")):
        assert (
            'logarithm of "days"' in warnings_of(read, rows.assign(w=np.log10(rows.days).round(3)), outcome=outcome)[1]
        )
    alone = rows.assign(offset=np.log(rows.days), days=None)
    assert "named like a logarithm" in warnings_of(read, alone, outcome=ps.Count("died", exposure="offset"))[1]
    with pytest.raises(ps.DataError, match=r"named like a logarithm\. Pass the times themselves"):
        read(alone.assign(offset=alone.offset - 6), outcome=ps.Count("died", exposure="offset"))


def test_the_command_takes_two_columns_of_times_and_a_start(capsys):
    arguments = ["read", str(FILES / "time_blank_if_alive.csv"), "--json", "--outcome", "days_to_death"]
    assert cli.main([*arguments, "--outcome-event", "died"]) == 2
    assert "--outcome-censor-time days_to_last_contact" in capsys.readouterr().err
    assert cli.main([*arguments, "--outcome-censor-time", "days_to_last_contact"]) == 0
    two_columns = json.loads(capsys.readouterr().out)
    dates = ["--outcome", "ADT", "--outcome-censor", "CNSR", "--outcome-start", "STARTDT"]
    assert cli.main(["read", str(FILES / "dates_as_numbers.csv"), "--json", *dates]) == 0
    assert json.loads(capsys.readouterr().out)["counts"] == two_columns["counts"]


def test_a_column_that_is_only_called_unit_changes_no_time():
    patients, warning = warnings_of(read, ROWS.assign(unit=np.resize(["weeks", "months"], len(ROWS))), outcome=DEATH)
    assert same_patients(patients, PATIENTS) and 'call that column "days_unit"' in warning


def test_a_stated_unit_does_not_hide_a_trial_in_another():
    other = ROWS.trial == "R"
    rows = ROWS.assign(days=ROWS.days.mask(other, ROWS.days / 30), days_unit=np.where(other, "", "days"))
    assert "as if in another unit" in warnings_of(read, rows, outcome=DEATH)[1]
    with pytest.raises(ps.DataError, match=r"assessed=3 has none.*timedelta"):
        read(rows.replace({"days_unit": {"": "months"}}), outcome=ps.Survival("days", event="died", assessed=3))


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"death": ROWS.days * ROWS.died, "last": ROWS.days}, "is 0 for"),
        ({"death": ROWS.days.where(ROWS.died == 1), "last": 9999}, "is 9999 for"),
        ({"death": ROWS.days.where(ROWS.died == 1), "last": ROWS.days + 43_000}, "as dates do"),
        ({"death_days": ROWS.days.where(ROWS.died == 1), "last_months": ROWS.days / 30}, "different units"),
    ],
)
def test_two_columns_of_times_that_do_not_go_together(columns, said):
    time, censor_time = columns
    assert said in warnings_of(read, ROWS.assign(**columns), outcome=ps.Survival(time, censor_time=censor_time))[1]


def test_a_trial_without_times_of_last_contact_is_refused_without_a_status_too():
    rows = ROWS.assign(death=ROWS.days.where(ROWS.died == 1), last=ROWS.days.mask(ROWS.trial == "P"))
    with pytest.raises(ps.DataError, match='"death" and "last" is blank for nearly every patient who is censored in'):
        read(rows, outcome=ps.Survival("death", censor_time="last"))


def test_dates_that_arrow_holds():
    rows = ROWS.assign(start=START.date, end=START + pd.to_timedelta(ROWS.days, "D"))
    rows = rows.astype({"start": "date32[pyarrow]", "end": "timestamp[ns][pyarrow]"})
    assert same_patients(read(rows, outcome=ps.Survival("end", event="died", start="start")), PATIENTS)


def test_chance_blanks_in_small_centres_are_seldom_doubted():
    doubted = 0
    for seed in range(30):
        rows, blank = followed(seed, 600), np.random.default_rng(seed + 100).random((2, 600)) < 0.12
        rows = rows.assign(trial=rows.index % 30, died=rows.died.mask(blank[0]), s=rows.s.mask(blank[1]))
        doubted += "Blanks" in warnings_of(read, rows, outcome=DEATH)[1]
    assert doubted <= 1
