import numpy as np
import pandas as pd
import polars as pl
import pytest

import psjax as ps
from psjax.data.limits import MAX_TRIALS
from psjax.reading import limits

COUNTS = np.random.default_rng(0).integers(1, 30, (3, 2, 2, 2))
LABELS = ("1", "2", "10")
WIDE = [f"n{cell:03b}" for cell in range(8)]
read = ps.Trials.from_frame


@pytest.fixture
def cells():
    return ps.Trials(COUNTS, LABELS).to_frame()


@pytest.fixture
def patients(cells):
    return cells.loc[cells.index.repeat(cells["count"].astype(int))].drop(columns="count").reset_index(drop=True)


@pytest.fixture
def wide():
    return pd.DataFrame(COUNTS.reshape(-1, 8), columns=WIDE).assign(trial=LABELS)


def same(trials, counts=COUNTS, labels=LABELS):
    np.testing.assert_array_equal(trials.counts, counts)
    assert trials.labels == labels


def test_every_layout_and_library_gives_the_same_trials(cells, patients, wide):
    for frame in (cells, patients, wide):
        before = frame.copy()
        for source in (frame, frame.to_dict("list"), pl.from_pandas(frame), pl.from_pandas(frame).lazy()):
            same(read(source))
        same(read(frame.convert_dtypes().rename(columns=str.upper)))
        pd.testing.assert_frame_equal(frame, before)
    same(read(patients.value_counts().to_frame()))


def test_shuffled_rows_keep_each_result_with_its_label(cells, patients, wide):
    for frame in (cells, patients, patients.astype({"trial": float})):
        same(read(frame.sample(frac=1, random_state=1)))
    same(read(wide[::-1]), COUNTS[::-1], LABELS[::-1])


def test_trials_are_rebuilt_from_their_parts(patients):
    trials = read(patients)
    assert repr(ps.Trials(trials.counts, trials.labels, notes=trials.notes)) == repr(trials)
    assert not trials.counts.flags.writeable


def test_repeated_cells_add_up(cells):
    same(read(pd.concat([cells, cells[:8]])), COUNTS * np.array([2, 1, 1])[:, None, None, None])


@pytest.mark.parametrize("name", ["Freq", "N", "patients"])
def test_counts_are_found_by_name(cells, name):
    same(read(cells.rename(columns={"count": name})))


@pytest.mark.parametrize("rows", [[*range(24)], [*range(24)] * 3, [*range(3, 24), 5]])
def test_cells_with_an_unknown_count_column_are_not_read_as_patients(cells, rows):
    frame = cells.rename(columns={"count": "Anzahl"}).iloc[rows]
    with pytest.raises(ps.DataError, match='count="Anzahl"'):
        read(frame)
    assert read(frame, count="Anzahl").counts.sum() == frame["Anzahl"].sum()
    assert read(frame, count=False).counts.sum() == len(frame)


def test_a_nodal_stage_is_not_taken_for_a_count(patients):
    with pytest.raises(ps.DataError, match="count=False"):
        read(patients.assign(N=2))
    same(read(patients.assign(N=2), count=False))
    same(read(patients.assign(age=60)))


@pytest.mark.parametrize(
    "zero, one", [(False, True), ("no", "YES"), ("N", "y"), (-1, 1), (-0.5, 0.5), ("-0,5", "0,5"), (" 0.0", "1 ")]
)
def test_known_codings(patients, zero, one):
    same(read(patients.assign(**{name: patients[name].map({0: zero, 1: one}) for name in "zsy"})))


@pytest.mark.parametrize("control, drug", [("Control", "Drug"), ("Placebo", "Drug"), (1, 2), (2, 1)])
@pytest.mark.parametrize("order", [None, 1, -1])
def test_other_codings_are_asked_about_and_order_never_decides(patients, control, drug, order):
    arm = patients.z.map({0: control, 1: drug})
    frame = patients.assign(z=arm if order is None else pd.Categorical(arm, [control, drug][::order], ordered=True))
    with pytest.raises(ps.DataError, match=f'treated="{drug}"'):
        read(frame)
    same(read(frame, treated=drug))
    same(read(frame, control=control))
    assert f'1 for "{drug}", 0 for "{control}"' in read(frame, treated=drug).notes[0]


def test_a_named_value_reverses_any_layout(patients, wide):
    for frame in (patients, wide):
        same(read(frame, treated=0, outcome_positive=False), COUNTS[:, ::-1, :, ::-1])
        same(read(frame, surrogate_negative=1), COUNTS[:, :, ::-1])
        with pytest.raises(ps.DataError, match="matches nothing"):
            read(frame, treated="Drug")


def test_with_three_arms_the_user_names_two(patients):
    frame = pd.concat([patients.assign(z=patients.z.map({0: "A", 1: "B"})), patients[:7].assign(z="C", y=None)])
    with pytest.raises(ps.DataError, match="control="):
        read(frame, treated="B")
    trials = read(frame, treated="B", control="A")
    same(trials)
    assert 'other arms ("C"): 7 patients' in trials.notes[1]


def test_several_values_may_share_a_code_but_none_is_guessed(patients):
    odd = patients.index % 2 == 1
    frame = patients.assign(s=np.where(patients.s, np.where(odd, "CR", "PR"), np.where(odd, "SD", "PD")))
    sides = {"surrogate_positive": ["CR", "PR"], "surrogate_negative": ["SD", "PD"]}
    same(read(frame, **sides))
    frame = pd.concat([frame, frame[:1].assign(s="not evaluable")])
    with pytest.raises(ps.DataError, match='also has "not evaluable"'):
        read(frame, **sides)
    same(read(frame, **sides, missing="drop"))


def test_missing_values_are_counted_by_column_and_trial(patients):
    gaps = pd.DataFrame({"trial": ["2", "2", "10", None], "z": 1, "s": [1, 1, "NA", 0], "y": [None, None, 1, 1]})
    frame = pd.concat([patients, gaps])
    with pytest.raises(ps.DataError, match=r'1 in column "s" \(1 in trial "10"\); 2 in column "y" \(2 in trial "2"\)'):
        read(frame)
    trials = read(frame, missing="drop")
    same(trials)
    assert "Left out for missing values: 4 patients" in trials.describe()[2]


def test_a_gap_in_a_wide_row_drops_the_whole_trial(wide):
    same(read(wide.assign(n011=wide.n011.where(wide.trial != "2")), missing="drop"), COUNTS[::2], LABELS[::2])


def test_incomplete_trials_are_named_and_can_be_left_out(cells):
    frame = pd.concat([cells, cells[:4].assign(trial="single"), cells[:8].assign(trial="void", count=0)])
    with pytest.raises(ps.DataError, match=r'"void" has no patients.*"single" has patients in only one arm'):
        read(frame)
    trials = read(frame, incomplete_trials="drop")
    same(trials)
    assert '"single"' in trials.notes[-1]


def test_a_total_is_skipped_only_when_the_numbers_bear_it_out(cells, wide):
    total = wide[WIDE].sum().to_frame().T
    same(read(pd.concat([wide, total.assign(trial="All")])))
    same(read(pd.concat([wide, total]).drop(columns="trial")), labels=("1", "2", "3"))
    same(read(pd.concat([cells, cells.groupby(["z", "s", "y"])["count"].sum().reset_index().assign(trial="Total")])))
    assert read(pd.concat([wide, wide[:1].assign(trial="ALL")])).labels[-1] == "ALL"
    with pytest.raises(ps.DataError, match="not the sum"):
        read(pd.concat([wide, (total + 1).assign(trial="Total")]))


def test_doubtful_data_get_a_warning(cells, patients):
    with pytest.warns(ps.DataWarning, match="endpoint is 0 for every patient"):
        read(patients.assign(y="no"), outcome_positive="yes")
    with pytest.warns(ps.DataWarning, match="exactly one row"):
        read(cells.drop(columns="count"))


def test_refusals_name_the_cause(cells, wide):
    for frame, keywords, message in [
        (cells, {"outcome": "s"}, "both surrogate= and outcome="),
        (cells, {"trial": "trail"}, 'is it "trial"'),
        (cells, {"missing": "omit"}, 'missing="drop"'),
        (cells.assign(count=-1), {}, "-1 in row 0"),
        (cells.assign(PARAMCD=["OS", "DFS"] * 12), {}, "several rows"),
        (pd.concat([cells, cells.y], axis=1), {}, "its own name"),
        (cells[:0], {}, "no rows"),
        (wide.drop(columns="n010"), {}, 'lacks "n010"'),
        (wide.assign(trial="A"), {}, "more than one row"),
        (COUNTS, {}, "pandas or Polars"),
    ]:
        with pytest.raises(ps.DataError, match=message):
            read(frame, **keywords)


def test_limits(patients, monkeypatch):
    assert len(read(ps.Trials(np.ones((MAX_TRIALS, 2, 2, 2))).to_frame())) == MAX_TRIALS
    with pytest.raises(ps.DataError, match="limit is 10,000"):
        read({"trial": range(MAX_TRIALS + 1), "z": 0, "s": 0, "y": 0})
    monkeypatch.setattr(limits, "MAX_ROWS", 10)
    with pytest.raises(ps.DataError, match="more than 10 rows"):
        read(patients)


def test_an_integer_na_from_r_is_missing():
    rows = {"trial": "A", "z": [0, 0, 0, 1, 1, 1], "s": [0, 1, 1, 0, 1, 1], "y": np.int32([0, 1, -(2**31), 1, 0, 1])}
    assert ps.Patients.from_frame(pd.DataFrame(rows), missing="keep").cells[0, 0, 1].tolist() == [0, 1, 1]
