"""Values are read as they were meant, in every format that can blur them."""

import struct
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from reading.clinical import CASES, EXPECTED, PATIENTS, PLAIN, WRITERS, is_the_table, no_warning, remedies, saved

import psjax as ps

read = ps.Trials.from_frame
UNCUT = PLAIN.drop(columns="s")
HBA1C = np.where(PLAIN.s, np.resize([6.9, 6.2], 180), np.resize([7.0, 8.1], 180))
GAP = np.arange(1, 181) % 30 == 0
WITHOUT_GAPS = read(PLAIN[~GAP]).counts
YEAR = timedelta(days=365)
FOLLOWED = PLAIN.drop(columns="y").assign(died=PATIENTS.status > 0)


@pytest.mark.parametrize("ending", WRITERS)
@pytest.mark.parametrize("widened", [False, True])
def test_four_byte_floats(tmp_path, ending, widened):
    # The landmark is 1.1, which four bytes put above it, where a death would be survived.
    years = np.where(PLAIN.y, 2.3, 1.1)
    singles = {"hba1c": HBA1C.astype("f4"), "years": years.astype("f4")}
    frame = PLAIN[["trial", "z"]].assign(
        died=1, **{name: cells.astype("f8" if widened else "f4") for name, cells in singles.items()}
    )
    cuts = {"surrogate": ps.Threshold("hba1c", at_most=6.9), "outcome": ps.Landmark(time="years", event="died", at=1.1)}
    assert is_the_table(ps.read_trials(saved(frame, tmp_path, ending), **cuts))


@pytest.mark.parametrize("kind", ["f2", "f4", "Float32", "float32[pyarrow]", "category", "object", "polars", "printed"])
def test_four_byte_floats_in_frames(kind):
    singles = pd.Series(HBA1C.astype("f2" if kind == "f2" else "f4"))
    cells = singles.map("{:.8g}".format) if kind == "printed" else singles if kind == "polars" else singles.astype(kind)
    frame = pl.from_pandas(UNCUT.assign(x=cells)) if kind == "polars" else UNCUT.assign(x=cells)
    for cut in (6.9, np.float32(6.9)):
        assert is_the_table(read(frame, surrogate=ps.Threshold("x", at_most=cut)))


@pytest.mark.parametrize("width", [3, 4, 5, 6])
def test_sas_numbers_of_a_short_length(tmp_path, width):
    """SAS keeps the first bytes of each number. No library writes that, so the file is shortened here."""
    frame = PLAIN[["z", "y"]].assign(trial=PLAIN.trial.str[1].astype(int), x=np.where(PLAIN.s, 6.9, 6.8))
    pyreadstat.write_xport(frame, str(path := tmp_path / "short.xpt"), file_format_version=5)
    data = bytearray(path.read_bytes())
    descriptions, rows = (data.index(b"HEADER RECORD*******" + name) + 80 for name in (b"NAMESTR", b"OBS"))
    struct.pack_into(">h", data, descriptions + 3 * 140 + 4, width)
    body = b"".join(data[rows + 32 * row :][: 24 + width] for row in range(180))
    path.write_bytes(data[:rows] + body + b" " * (-len(body) % 80))
    assert 6.89 < pyreadstat.read_xport(str(path))[0].x.max() < 6.9
    assert is_the_table(ps.read_trials(path, surrogate=ps.Threshold("x", at_least=6.9)))


@pytest.mark.parametrize("ending", ["csv", "dta", "parquet", "xpt"])
@pytest.mark.parametrize("kind", ["f4", "f8"])
def test_a_computed_change_is_on_its_threshold(tmp_path, kind, ending):
    before = (7 + np.arange(180) / 10).astype(kind)
    change = np.round(before.astype(float) - np.where(PLAIN.s, 0.3, 0.2), 1).astype(kind) - before
    assert ((change <= -0.3) != PLAIN.s).any()
    trials = ps.read_trials(saved(UNCUT.assign(x=change), tmp_path, ending), surrogate=ps.Threshold("x", at_most=-0.3))
    assert is_the_table(trials) and "Taken as exactly -0.3" in trials.notes[-1]


@pytest.mark.parametrize(
    "on, above, cut",
    [
        (0.1 + 0.2 - 0.3, 1.0, 0),
        (6.9, 6.900001, 6.9),
        (6.9, 6.9000001, 6.9),
        (1e-13, 2e-13, 1e-13),
        (0, 1e-30, 0),
        (1e12, 1e12 + 1, 1e12),
        (np.float32(1e5), np.float32(100_001.5), 1e5),
        (1000, 1000.015625, 1000),
        (np.float32(6.9), np.float32(6.90001), 6.9),
    ],
)
def test_only_rounding_is_undone(on, above, cut):
    cells = np.where(PLAIN.s, above, on)
    assert is_the_table(read(UNCUT.assign(x=cells), surrogate=ps.Threshold("x", above=cut)))


@pytest.mark.parametrize("ending", ["sav", "zsav", "dta"])
def test_declared_codes_are_missing_even_where_a_blank_is_no(tmp_path, ending):
    path, code = str(tmp_path / f"data.{ending}"), "a" if ending == "dta" else 99.0
    columns = {"flag": np.where(PLAIN.s, 1.0, np.nan), "x": 10.0 * PLAIN.s}
    frame = UNCUT.astype({"trial": object}).assign(
        **{
            name: pd.Series(cells).astype(type(code) if code != "a" else object).mask(GAP, code)
            for name, cells in columns.items()
        }
    )
    if ending == "dta":
        pyreadstat.write_dta(frame, path, missing_user_values={"flag": ["a"], "x": ["a"]})
    else:
        pyreadstat.write_sav(
            frame, path, compress=ending == "zsav", missing_ranges={"flag": [99], "x": [{"lo": 90, "hi": 100}]}
        )
    for keywords in ({"surrogate": "flag", "surrogate_negative": ""}, {"surrogate": ps.Threshold("x", above=5)}):
        with pytest.raises(ps.DataError, match="missing, first in row 30: 6 in column") as refusal:
            ps.read_trials(path, **keywords)
        np.testing.assert_array_equal(
            ps.read_trials(path, **keywords, **dict(remedies(refusal.value))).counts, WITHOUT_GAPS
        )


def test_declared_codes_of_trials_arms_and_text(tmp_path):
    frame = PLAIN.assign(trial=PLAIN.trial.str[1].astype(float), s=np.where(PLAIN.s, "Y", "N").astype(object))
    for name, code in {"trial": 9.0, "z": 9.0, "s": "X"}.items():
        spoilt = frame.assign(**{name: frame[name].mask(GAP, code)})
        pyreadstat.write_sav(spoilt, path := str(tmp_path / "data.sav"), missing_ranges={name: [code]})
        np.testing.assert_array_equal(ps.read_trials(path, missing="drop").counts, WITHOUT_GAPS)
    assert ps.read_trials(path, surrogate_negative=["N", "X"]).counts.sum() == 180


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_two_codes_with_one_label_are_one_value(tmp_path, write):
    frame = PLAIN.assign(trial=2 * PLAIN.trial.str[1].astype(int) + GAP, z=PLAIN.z * (1 + PLAIN.y))
    labels = {"trial": {code: f"T{code // 2}" for code in range(2, 8)}, "z": {0: "Placebo", 1: "Drug", 2: "Drug"}}
    write(frame, path := str(tmp_path / "data"), variable_value_labels=labels)
    for treated in ("Drug", 2):
        trials = ps.read_trials(path, treated=treated)
        assert is_the_table(trials) and "several codes have the label" in trials.notes[1]


def test_a_code_that_is_only_labelled_as_unknown_gets_a_warning(tmp_path):
    frame = UNCUT.assign(x=np.where(GAP, 999, HBA1C)).astype({"trial": object})
    pyreadstat.write_sav(frame, path := str(tmp_path / "data.sav"), variable_value_labels={"x": {999: "Not done"}})
    with pytest.warns(ps.DataWarning, match='999 is labelled "Not done" but is not declared'):
        ps.read_trials(path, surrogate=ps.Threshold("x", at_most=6.9))


@pytest.mark.parametrize("ending", WRITERS)
def test_a_blank_is_a_value_on_request_in_every_format(tmp_path, ending):
    frame = PLAIN.assign(s=np.where(PLAIN.s, "Y", ""), y=np.where(PLAIN.y, np.nan, 1))
    assert is_the_table(ps.read_trials(saved(frame, tmp_path, ending), surrogate_negative="", outcome_positive=""))


def test_a_blank_beside_yes_and_no():
    frame = PLAIN.assign(s=np.where(PLAIN.s, "Y", np.resize(["N", ""], 180)))
    assert is_the_table(read(frame, surrogate_negative=""))
    assert is_the_table(read(frame, surrogate_negative=["N", ""]))
    with pytest.raises(ps.DataError, match="Say which"):
        read(frame, surrogate_positive="")


DURATIONS = {
    "seconds": pd.to_timedelta(PATIENTS.days, "D").astype("m8[s]"),
    "arrow": pd.to_timedelta(PATIENTS.days, "D").astype("duration[ms][pyarrow]"),
    "objects": pd.Series([timedelta(days=days) for days in PATIENTS.days], dtype=object),
    "typed": PATIENTS.days.map("{} days 00:00:00".format),
    "hours": (24 * PATIENTS.days).map("{} hours".format),
}


@pytest.mark.parametrize("kind", DURATIONS)
def test_durations(kind):
    frame = FOLLOWED.assign(time=DURATIONS[kind])
    for at in (YEAR, pd.Timedelta(hours=8760), np.timedelta64(365, "D")):
        assert is_the_table(read(frame, outcome=ps.Landmark(time="time", event="died", at=at)))
    assert read(frame, outcome=ps.Threshold("time", above=YEAR)).counts[..., 1].sum() == (PATIENTS.days > 365).sum()
    for rule in (ps.Landmark(time="time", event="died", at=365), ps.Threshold("time", above=365)):
        with pytest.raises(ps.DataError, match="has no unit"):
            read(frame, outcome=rule)


@pytest.mark.parametrize("ending", ["csv", "parquet", "polars", "xlsx", "sav", "xpt"])
def test_durations_in_files(tmp_path, ending):
    frame, path = FOLLOWED.assign(time=DURATIONS["seconds"], died=FOLLOWED.died * 1), tmp_path / f"data.{ending}"
    if ending in ("sav", "xpt"):
        write, shown = (pyreadstat.write_sav, "DTIME12") if ending == "sav" else (pyreadstat.write_xport, "TIME12.")
        write(frame.assign(time=86400.0 * PATIENTS.days), str(path), variable_format={"time": shown})
    elif ending == "xlsx":
        with pd.ExcelWriter(path, engine="openpyxl") as book:
            frame.assign(time=PATIENTS.days).to_excel(book, index=False)
            for cell in book.sheets["Sheet1"]["E"][1:]:
                cell.number_format = "[h]:mm"
    elif ending != "polars":
        saved(frame, tmp_path, ending)
    reader, source = (read, pl.from_pandas(frame)) if ending == "polars" else (ps.read_trials, path)
    with pytest.raises(ps.DataError, match="has no unit") as refusal:
        reader(source, outcome=ps.Landmark(time="time", event="died", at=365))
    assert is_the_table(reader(source, outcome=ps.Landmark(time="time", event="died", **dict(remedies(refusal.value)))))


def test_times_that_are_not_what_the_landmark_is():
    for time, at, message in [
        (PATIENTS.days, YEAR, "numbers without a unit.*at=365"),
        (pd.Timestamp("2020-01-01") + DURATIONS["seconds"], 365, "a date or a time of day"),
        (DURATIONS["typed"].mask(GAP, "12"), YEAR, 'holds durations, but has "12" in row 29'),
        (-DURATIONS["seconds"], YEAR, "not negative"),
    ]:
        with pytest.raises(ps.DataError, match=message):
            read(FOLLOWED.assign(time=time), outcome=ps.Landmark(time="time", event="died", at=at))
    for at in (timedelta(0), np.timedelta64(1, "Y"), pd.NaT):
        with pytest.raises(ps.DataError, match="not a time"):
            ps.Landmark(time="time", event="died", at=at)


@pytest.mark.parametrize(
    "names, event, named",
    [
        (["Censored", "Relapse", "Death"], "Relapse", '"Death"'),
        ([1, 2, 3], 2, '"1" and "3"'),
        (["Alive", "Cancer death", "Death after withdrawal"], "Cancer death", '"Death after withdrawal"'),
        (["Death", "Progression", "Death"], "Progression", '"Death"'),
        (["no", "yes", "other"], "yes", '"other"'),
    ],
)
def test_competing_events_in_other_codings(names, event, named):
    frame = FOLLOWED.assign(days=PATIENTS.days, status=np.array(names)[PATIENTS.status])
    with pytest.warns(ps.DataWarning, match=rf"\", {named} \(\d+ rows\) (is|are) taken as censoring.*competing"):
        read(frame, outcome=ps.Landmark(time="days", event="status", event_value=event, at=365))


def test_reasons_for_censoring_are_no_competing_events():
    frame = FOLLOWED.assign(days=PATIENTS.days, CNSR=np.where(FOLLOWED.died, 0, 1 + PATIENTS.z))
    words = np.where(FOLLOWED.died, "Dead", np.where(PATIENTS.z, "Alive", "Lost to follow-up"))
    with no_warning():
        for flag in (
            {"censor": "CNSR"},
            {"censor": "CNSR", "event_value": 0},
            {"event": "state", "event_value": "Dead"},
        ):
            assert is_the_table(read(frame.assign(state=words), outcome=ps.Landmark(time="days", at=365, **flag)))


def from_r(**keywords):
    return ps.read_trials(CASES / "r_columns.rds", **keywords)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"trial": "centre", "patient": "id"},
        {"treatment": "swapped", "treated": "Active", "patient": "serial"},
        {"treatment": "date", "treated": "2020-01-02"},
        {"treatment": "stamp", "control": "2020-01-01"},
        {"surrogate": "response", "surrogate_positive": "Responded"},
        {"outcome": ps.Landmark(time="os", at=365)},
        {"outcome": ps.Landmark(time="causes", event_value=["cancer", "other"], at=365)},
        {"outcome": ps.Landmark(time="weeks", event="status", event_value=[1, 2], at=YEAR)},
    ],
)
def test_columns_of_r_are_read_beside_odd_ones(keywords):
    with no_warning():
        assert is_the_table(from_r(**keywords))


@pytest.mark.parametrize(
    "keywords",
    [
        {"surrogate": "tagged", "surrogate_negative": ""},
        {"surrogate": ps.Threshold("ranged", above=5)},
        {"surrogate": "lettered"},
        {"surrogate": "logical"},
    ],
)
def test_what_r_declares_missing(keywords):
    np.testing.assert_array_equal(from_r(**keywords, missing="drop").counts, WITHOUT_GAPS)


def test_r_files_that_need_no_keyword_or_unit_are_still_read_with_a_warning():
    with pytest.warns(ps.DataWarning, match='"Active" is stored as 1'):
        assert is_the_table(from_r(treatment="arm"))
    with pytest.warns(ps.DataWarning, match="durations in weeks"):
        assert is_the_table(from_r(outcome=ps.Landmark(time="weeks", event="status", event_value=[1, 2], at=365 / 7)))


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"treatment": "swapped"}, "Say which is the treatment"),
        ({"outcome": ps.Landmark(time="entry", at=365)}, "delayed entry"),
        ({"outcome": ps.Landmark(time="causes", at=365)}, '"cancer", "censored" and "other".*competing'),
        ({"outcome": ps.Threshold("os", above=365)}, "censored times"),
        *(
            ({"surrogate": name}, "a list, a matrix or other objects")
            for name in ("listed", "matrix", "bytes", "nested")
        ),
    ],
)
def test_columns_of_r_that_cannot_be_used_say_why(keywords, message):
    with pytest.raises(ps.DataError, match=message):
        from_r(**keywords)


def test_a_saved_session_of_r():
    with no_warning():
        trials = ps.read_trials(CASES / "r_session.rda")
    assert is_the_table(trials) and trials.labels == ("T1", "T2", "Té")


def test_odd_columns_stop_no_other_format(tmp_path):
    odd = PLAIN.assign(
        lists=[[1, 2]] * 180, records=[{"a": 1}] * 180, blobs=b"\xff", never=None, month=pd.Period("2020-01")
    )
    odd.to_parquet(tmp_path / "odd.parquet")
    assert is_the_table(ps.read_trials(tmp_path / "odd.parquet")) and is_the_table(read(odd))
    with pytest.raises(ps.DataError, match='"lists" holds lists'):
        ps.read_trials(tmp_path / "odd.parquet", surrogate="lists")
    frame = PLAIN.assign(date=1e300, note="Zürich").astype({"trial": object, "note": object})
    pyreadstat.write_xport(frame, str(path := tmp_path / "odd.xpt"), variable_format={"date": "DATE9."})
    path.write_bytes(path.read_bytes().replace("ü".encode(), b"\x81\x81"))
    with no_warning():
        assert is_the_table(ps.read_trials(path))


def test_parquet_keeps_an_index_of_trials_and_text_in_any_encoding(tmp_path):
    wide = pd.DataFrame(
        EXPECTED.reshape(3, 8), pd.RangeIndex(10, 40, 10, name="trial"), [f"n{c:03b}" for c in range(8)]
    )
    wide.to_parquet(path := tmp_path / "data.parquet")
    assert ps.read_trials(path).labels == ("10", "20", "30")
    path.write_bytes(PLAIN.replace("T3", "Tü").to_parquet(compression=None).replace("ü".encode(), b"\xfc\xfc"))
    assert ps.read_trials(path).labels[-1] == r"T\xfc\xfc"


def test_four_byte_floats_that_were_pooled_or_computed_with():
    pooled = np.where(PLAIN.trial == "T1", HBA1C.astype("f4"), HBA1C)
    assert is_the_table(read(UNCUT.assign(x=pooled), surrogate=ps.Threshold("x", at_most=6.9)))
    before = np.resize([3.0, 4.1, 5.3, 7.7], 180)
    before, after = (each.astype("f4").astype(float) for each in (before, before * np.where(PLAIN.s, 0.7, 0.6)))
    change = 100 * (after - before) / before
    assert ((change >= -30) != PLAIN.s).any()
    assert is_the_table(read(UNCUT.assign(x=change), surrogate=ps.Threshold("x", at_least=-30)))


def test_a_continuous_measurement_is_cut_exactly():
    x = np.random.default_rng(0).normal(7, 0.5, 400_000)
    assert (np.abs(x - 7) < 1e-5).any()
    trials = read(
        {"trial": 1, "z": np.resize([0, 1], len(x)), "s": x > 7, "x": x},
        outcome=ps.Threshold("x", above=7),
        count=False,
    )
    assert trials.counts[..., 0, 1].sum() == trials.counts[..., 1, 0].sum() == 0 and len(trials.notes) == 1


def test_special_missing_values_in_a_transport_file():
    trials = ps.read_trials(CASES / "tagged.xpt", surrogate_negative="", missing="drop")
    np.testing.assert_array_equal(trials.counts, WITHOUT_GAPS)
