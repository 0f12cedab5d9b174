"""One table in many layouts gives that table, a warning that names the cause, or a `DataError`."""

import contextlib

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from hypothesis import event, given, settings
from hypothesis import strategies as st
from reading.clinical import followed, warnings_of

import psjax as ps

EXAMPLES = settings(max_examples=120)
WITH_LIMITS = ["cell", "interval", "limits", "quantiles", "stata"]
ENDPOINTS = ("PFS", "OS")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("layouts") / "table.csv"


def judge(read, is_right, causes):
    """Fail if a reading is wrong without a warning about each of the `causes` that its layout gave."""
    with contextlib.suppress(ps.DataError):
        data, warning = warnings_of(read)
        event("right" if (right := is_right(data)) else "warned")
        assert right or (causes and all(cause in warning for cause in causes)), (warning, data.notes)
        return right
    event("refused")
    return False


def effect_columns(ratio, se, level, errors):
    """The columns in which a review could give some hazard ratios, with the `errors` in one of its ways."""
    lower, upper = (ratio * np.exp(sign * scipy.stats.norm.ppf((1 + level) / 2) * se) for sign in (-1, 1))
    ranges = [f"{low:.4f} to {high:.4f}" for low, high in zip(lower, upper, strict=True)]
    return {
        "cell": {"HR": [f"{value:.4f} ({limits})" for value, limits in zip(ratio, ranges, strict=True)]},
        "interval": {"HR": ratio, "CI": ranges},
        "limits": {"HR": ratio, "lower": lower, "upper": upper},
        "quantiles": {"HR": ratio, f"{50 - 50 * level:.3g}%": lower, f"{50 + 50 * level:.3g}%": upper},
        "se": {"HR": ratio, "SE": se},
        "variance": {"HR": ratio, "variance": se**2},
        "stata": {"HR": ratio, "Std. Err.": ratio * se, "lower": lower, "upper": upper},
        "stata alone": {"HR": ratio, "Std. Err.": ratio * se},
        "log-rank": {"HR": ratio, "variance": se**-2},
        "O-E": {"HR": ratio, "O-E": np.log(ratio) / se**2, "V": se**-2},
        "p": {"HR": ratio, "p": 2 * scipy.stats.norm.sf(abs(np.log(ratio)) / se)},
    }[errors]


@EXAMPLES
@given(
    seed=st.integers(0, 99),
    level=st.sampled_from([0.95, 0.9, 0.99, 0.8]),
    said_in=st.sampled_from(["title", "footnote", "column", "header", "one-sided header", "remark"]),
    errors=st.sampled_from([*WITH_LIMITS, "se", "variance", "stata alone", "log-rank", "O-E", "p"]),
    layout=st.sampled_from(["one header", "two headers", "long"]),
    summary=st.sampled_from([None, "Overall", "Prediction interval", "Random effects model"]),
    delimiter=st.sampled_from(",;\t"),
)
def test_effects(path, seed, level, said_in, errors, layout, summary, delimiter):
    rng, labels = np.random.default_rng(seed), [*"ABCDE", *filter(None, [summary])]
    ratios, ses = np.exp(rng.normal(-0.2, 0.3, (2, len(labels)))), rng.uniform(0.06, 0.3, (2, len(labels)))
    parts = [pd.DataFrame(effect_columns(*pair, level, errors)) for pair in zip(ratios, ses, strict=True)]
    percent = f"{100 * level:g}% CI"
    if "header" in said_in:
        stated = f"one-sided {50 + 50 * level:g}% CI" if "one-sided" in said_in else percent
        parts = [part.rename(columns={"HR": f"HR ({stated})"}) for part in parts]
    elif said_in == "column":
        parts = [part.assign(**{"CI level": 100 * level}) for part in parts]
    shared = pd.DataFrame({"Trial": labels} | ({"Remark": percent} if said_in == "remark" else {}))
    if layout == "long":
        frame = pd.concat(
            [shared.assign(Endpoint=name).join(part) for name, part in zip(ENDPOINTS, parts, strict=True)]
        )
    else:
        prefixes = [f"{name} " * (layout == "one header") for name in ENDPOINTS]
        frame = pd.concat([shared, *map(pd.DataFrame.add_prefix, parts, prefixes)], axis=1)
    groups = [""] * shared.shape[1] + [text for name in ENDPOINTS for text in (name, *[""] * (parts[0].shape[1] - 1))]
    lines = [f"Table 1. Hazard ratios with {percent}s"] * (said_in == "title")
    lines += [delimiter.join(groups)] * (layout == "two headers")
    lines += [frame.to_csv(index=False, sep=delimiter), f"Limits are {percent}s." * (said_in == "footnote")]
    path.write_text("\n".join(lines))

    def is_right(effects):
        found = np.array([effects.surrogate, effects.outcome, effects.surrogate_se, effects.outcome_se])
        return len(effects) == 5 and np.allclose(found, np.vstack([np.log(ratios), ses])[:, :5], rtol=5e-3, atol=2e-4)

    causes = ["confidence level"] * (said_in == "remark" and errors in WITH_LIMITS) + ["Stata"] * (
        errors == "stata alone"
    )
    right = judge(lambda: ps.read_effects(path, surrogate="PFS", outcome="OS"), is_right, causes)
    assert right or causes or errors == "log-rank"


@EXAMPLES
@given(
    seed=st.integers(0, 99),
    times=st.sampled_from(["one column", "two columns", "dates", "day numbers", "ages", "logarithms"]),
    units=st.sampled_from(["days", "stated", "unstated"]),
    status=st.sampled_from(["died", "CNSR", "ticked", "words"]),
    told=st.sampled_from([True, True, False]),
    missing=st.sampled_from(["keep", "drop", "raise"]),
    frequency=st.sampled_from([False, False, False, True]),
)
def test_survival_times(path, seed, times, units, status, told, missing, frequency):
    """The reader is `told` of a second column or of blanks, or is given only the names of a time and a status."""
    truth, rng = followed(seed, 150), np.random.default_rng(seed)
    rows, keywords, causes = truth[["trial", "z", "s"]].assign(time=truth.days), {"event": "status"}, []
    entry = rng.integers(20_000, 21_000, len(rows))
    if times in ("one column", "two columns") and units != "days":
        rows["time"] = rows.time.mask(rows.trial == "Q", rows.time / 30.4375)
        if units == "stated":
            rows["time_unit"] = np.where(rows.trial == "Q", "Months", "Days")
        else:
            causes.append("another unit")
    if times == "two columns":
        rows = rows.assign(time=rows.time.where(truth.died == 1), last=rows.time.where(truth.died == 0))
        keywords |= {"censor_time": "last"} if told else {}
    elif times in ("dates", "day numbers"):
        as_kept = (lambda days: pd.to_datetime(days, unit="D")) if times == "dates" else (lambda days: days)
        rows = rows.assign(start=as_kept(entry), time=as_kept(entry + truth.days))
        keywords |= {"start": "start"} if told else {}
        causes += ["dates"] * (not told)
    elif times == "ages":
        rows["time"] = ((entry + truth.days) / 365.25 - entry / 365.25) * 365.25
    elif times == "logarithms":
        rows = rows.assign(days=truth.days, time=np.log(truth.days))
        causes.append("logarithm")
    if status == "CNSR":
        rows["status"], keywords["censor"] = (1 - truth.died) * rng.integers(1, 3, len(rows)), keywords.pop("event")
    else:
        rows["status"] = truth.died.map(
            {"died": {1: 1, 0: 0}, "ticked": {1: "Y"}, "words": {1: "Dead", 0: "Alive"}}[status]
        )
        keywords |= {"ticked": {"censor_value": ""}, "words": {"event_value": "Dead"}}.get(status, {}) if told else {}
        causes += ["blank"] * (status == "ticked" and not told)
    if frequency:
        rows["frequency"] = rng.integers(1, 4, len(rows))
        causes.append("frequency")
    rows.to_csv(path, index=False)

    def is_right(patients):
        found = patients.to_frame()[["time", "y", "count"]].to_numpy()
        expected = truth[["days", "died"]].assign(count=1).to_numpy()
        ties_kept = times != "ages" or len(np.unique(found[:, 0])) == truth.days.nunique()
        return found.shape == expected.shape and np.allclose(found, expected) and ties_kept

    right = judge(
        lambda: ps.read_patients(path, outcome=ps.Survival("time", **keywords), missing=missing), is_right, causes
    )
    assert right or causes or not told
