import numpy as np
import pandas as pd
import pytest
from scipy import stats

import psjax as ps

ALIVE = ps.Landmark(time="os", event="died", at=5)
DISEASE_FREE = ps.Landmark(time="dfs", event="relapsed", at=3)
pytestmark = pytest.mark.filterwarnings("ignore:The (surrogate|endpoint) is . for every patient")


def arm_of(columns, **keywords):
    """The [s, y] counts of some patients, who are put in both arms of one trial."""
    frame = pd.DataFrame(columns).assign(trial=1)
    return ps.Trials.from_frame(pd.concat([frame.assign(z=0), frame.assign(z=1)]), **keywords).counts[0, 0]


@pytest.mark.parametrize("time, died, alive", [(4.9, 1, 0), (5, 1, 0), (5, 0, 1), (5.1, 1, 1), (9, 0, 1), (9, None, 1)])
def test_the_value_around_the_landmark(time, died, alive):
    assert arm_of({"s": [1], "os": time, "died": died}, outcome=ALIVE)[1, alive] == 1


def test_flags_in_either_direction():
    patients = {"s": 1, "os": [1, 2, 3, 6], "died": [1, 0, 0, 0], "CNSR": [0, 1, 2, 1], "status": [2, 1, 1, 1]}
    for flag in ({"event": "died"}, {"censor": "CNSR"}, {"event": "status", "event_value": 2}):
        landmark = ps.Landmark(time="os", at=5, censored="drop", **flag)
        assert arm_of(patients, outcome=landmark, count=False)[1].tolist() == [1, 1]
    for flag in ("event", "censor"):
        with pytest.raises(ps.DataError, match='event_value="2"'):
            arm_of(patients, outcome=ps.Landmark(time="os", at=5, **{flag: "status"}))


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"event": "CNSR"}, 'censor="CNSR"'),
        ({"censor": "died"}, 'event="died"'),
        ({"event": "a", "censor": "b"}, "exactly one"),
        ({"event": "a", "at": 0}, "above 0"),
        ({"event": "a", "censored": "ignore"}, 'censored="drop"'),
    ],
)
def test_a_wrong_landmark_is_refused(keywords, message):
    with pytest.raises(ps.DataError, match=message):
        ps.Landmark(**{"time": "AVAL", "at": 5} | keywords)


def test_times_alone_are_no_landmark():
    with pytest.raises(ps.DataError, match="exactly one of event="):
        arm_of({"s": [1], "os": 3}, outcome=ps.Landmark(time="os", at=5))


@pytest.mark.parametrize("rule, ones", [("above", 1), ("at_least", 3), ("below", 4), ("at_most", 6)])
def test_thresholds(rule, ones):
    change = np.array([-3, -2, -1, 0, 0.1, 0.1, 7], np.float32)
    assert arm_of({"s": 1, "x": change}, outcome=ps.Threshold("x", **{rule: 0.1}))[1].tolist() == [7 - ones, ones]


def test_one_landmark_gives_kaplan_meier_within_the_other_variable():
    rng = np.random.default_rng(0)
    s = rng.integers(2, size=400)
    death, last_seen = np.ceil(rng.exponential(3 + 5 * s)), np.ceil(rng.exponential(12 - 6 * s))
    patients = pd.DataFrame({"s": s, "os": np.minimum(death, last_seen), "died": death <= last_seen})
    counts = arm_of(patients, outcome=ALIVE)
    for value, group in patients.groupby("s"):
        curve = stats.ecdf(stats.CensoredData.right_censored(group.os, ~group.died)).sf
        assert counts[value, 1] / counts[value].sum() == pytest.approx(curve.evaluate(5))
    assert counts[1].sum() / counts.sum() == pytest.approx(s.mean())
    assert counts.sum() < (patients.died | (patients.os >= 5)).sum()
    np.testing.assert_allclose(arm_of(patients, surrogate=ALIVE, outcome="s"), counts.T)
    np.testing.assert_allclose(arm_of(patients.value_counts().reset_index(), outcome=ALIVE), counts)


def test_counts_claim_no_more_than_greenwood_allows():
    groups = {"s": 1, "os": [1, 2, 3, 6], "died": [1, 0, 1, 0], "count": [50, 40, 8, 2]}
    variance = 0.1**2 * (50 / (100 * 50) + 8 / (10 * 2))
    counts = arm_of(groups, outcome=ALIVE)[1]
    np.testing.assert_allclose(counts / counts.sum(), [0.9, 0.1])
    assert 0.9 < counts.sum() / (0.1 * 0.9 / variance) <= 1


def test_a_group_with_nobody_followed_borrows_from_its_arm():
    patients = {"s": [1, 0, 0, 0], "os": [2, 1, 3, 6], "died": [0, 1, 1, 0]}
    with pytest.warns(ps.DataWarning, match="nobody like them"):
        counts = arm_of(patients, outcome=ALIVE)
    np.testing.assert_allclose(counts / counts.sum(), [[2 / 4, 1 / 4], [1 / 8, 1 / 8]])


def test_an_arm_with_nobody_followed_is_named():
    frame = {"trial": [*"aabbb"], "z": [0, 1, 0, 0, 1], "s": 1, "os": [6, 1, 1, 4, 6], "died": [0, 1, 1, 0, 0]}
    with pytest.raises(ps.DataError, match='"b" has an arm in which nobody was followed'):
        ps.Trials.from_frame(frame, outcome=ALIVE)
    assert ps.Trials.from_frame(frame, outcome=ALIVE, incomplete_trials="drop").labels == ("a",)


def simulated_tables(scheme, trials=250, arm=200):
    """Tables of the same patients with no censoring and with some, one for each arm of many trials."""
    rng = np.random.default_rng(0)
    trial, z = (axis.ravel() for axis in np.indices((trials, 2, arm))[:2])
    relapse = rng.exponential(5, len(z))
    # Survival after relapse depends on when it came, so the process is not Markov. Some die without relapse.
    death = relapse + rng.exponential(0.5 + relapse) * (rng.random(len(z)) < 0.8)
    last_visit = last_contact = rng.exponential(19, len(z))
    if scheme == "after relapse":
        last_visit = last_contact = np.minimum(rng.exponential(40, len(z)), relapse + rng.exponential(4, len(z)))
    elif scheme == "separate":
        last_visit, last_contact = rng.exponential(25, (2, len(z)))

    def tables(visit, contact):
        columns = {"dfs": np.minimum(relapse, visit), "relapsed": relapse <= visit, "trial": trial, "z": z}
        columns |= {"os": np.minimum(death, contact), "died": death <= contact}
        return ps.Trials.from_frame(columns, surrogate=DISEASE_FREE, outcome=ALIVE).counts.reshape(-1, 4)

    unknown = (last_visit < np.minimum(relapse, 3)) | (last_contact < np.minimum(death, 5))
    assert 0.17 < unknown.mean() < 0.27
    return tables(np.inf, np.inf), tables(last_visit, last_contact), (~unknown).reshape(-1, arm).sum(axis=1)


@pytest.mark.parametrize("scheme", ["independent", "after relapse", "separate"])
@pytest.mark.slow
def test_two_censored_landmarks_give_no_bias_and_honest_intervals(scheme):
    full, weighted, observed = simulated_tables(scheme)
    assert (weighted.sum(axis=1) <= observed + 1e-9).all()
    shares = [table / table.sum(axis=1, keepdims=True) for table in (full, weighted)]
    errors = shares[1] - shares[0]
    assert (np.abs(errors.mean(axis=0)) < 3.5 * stats.sem(errors)).all()

    truth = shares[0].mean(axis=0)
    covered = [
        np.abs(share - truth) < 1.96 * np.sqrt(truth * (1 - truth) / table.sum(axis=1, keepdims=True))
        for share, table in zip(shares, (full, weighted), strict=True)
    ]
    gain = covered[1].astype(float) - covered[0]
    assert (gain.mean(axis=0) > -3 * stats.sem(gain)).all()
    # Censoring that falls on one small cell has to cost the arm more. Otherwise little is lost but the censored.
    if scheme != "after relapse":
        assert weighted.sum() > 0.95 * observed.sum()


def test_whole_days_and_fractional_times_give_the_same_weights():
    """Whole days are grouped without hashing. There are enough rows for several blocks."""
    rng, size = np.random.default_rng(0), 150_000
    relapse, later, last_seen = np.ceil(rng.exponential([[4], [3], [15]], (3, size)))
    days = pd.DataFrame({"dfs": np.minimum(relapse, last_seen), "os": np.minimum(relapse + later, last_seen)})
    flags = {"relapsed": relapse <= last_seen, "died": relapse + later <= last_seen}
    eighths = {
        "surrogate": ps.Landmark(time="dfs", event="relapsed", at=3 / 8),
        "outcome": ps.Landmark(time="os", event="died", at=5 / 8),
    }
    whole = arm_of(days.assign(**flags), surrogate=DISEASE_FREE, outcome=ALIVE)
    np.testing.assert_allclose(whole, arm_of((days / 8).assign(**flags), **eighths), rtol=1e-12)
    assert whole[1].sum() / whole.sum() == pytest.approx(np.exp(-3 / 4), abs=0.005)
