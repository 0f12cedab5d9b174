"""Tables of effects as reviews print them: their confidence levels, their errors and their layouts."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from reading.clinical import CASES, no_warning, remedies, warnings_of

import psjax as ps
from psjax import cli

FILES = CASES / "effects"
NAMED = {"surrogate": "PFS HR", "outcome": "OS HR"}
AT_95 = [0.0941, 0.0922, 0.1133, 0.1407, 0.0920]  # from the limits that most of the files print for OS
ROUND = [0.10, 0.12, 0.09, 0.11, 0.10]
# A second table, with other numbers, from which each test makes its own fault.
TRIALS = ["Ash", "Beech", "Fir", "Oak"]
DFS, DFS_SE = np.array([0.55, 0.7, 1.2, 0.85]), np.array([0.15, 0.1, 0.2, 0.08])
OS, OS_SE = np.array([0.62, 0.75, 1.3, 0.8]), np.array([0.2, 0.125, 0.25, 0.1])


def limits(level, ratio=OS, se=OS_SE):
    return [ratio * np.exp(sign * scipy.stats.norm.ppf((1 + np.asarray(level)) / 2) * se) for sign in (-1, 1)]


def printed(level=0.95, ratio=OS, se=OS_SE):
    return [f"{a:.4f} ({b:.4f}-{c:.4f})" for a, b, c in zip(ratio, *limits(level, ratio, se), strict=True)]


def table(**columns):
    return pd.DataFrame({"Study": TRIALS, "DFS HR": printed(0.95, DFS, DFS_SE)} | columns)


def read(frame, **keywords):
    return ps.read_effects(frame, **{"surrogate": "DFS HR", "outcome": frame.columns[2]} | keywords)


def with_captions(tmp_path, frame, above="", below="", **keywords):
    (path := tmp_path / "table.csv").write_text(f'"{above}"\n{frame.to_csv(index=False)}\n"{below}"\n')
    return warnings_of(ps.read_effects, path, **{"surrogate": "DFS HR", "outcome": "OS HR"} | keywords)


def is_right(effects):
    found = [effects.outcome, effects.outcome_se, effects.surrogate, effects.surrogate_se]
    np.testing.assert_allclose(found, [np.log(OS), OS_SE, np.log(DFS), DFS_SE], rtol=2e-3)
    return effects.labels == tuple(TRIALS)


@pytest.mark.parametrize(
    ("name", "keywords", "errors"),
    [
        ("level_column", {}, [0.0941, 0.0922, 0.1732, 0.1071, 0.0920]),
        ("level_title", {}, np.multiply(AT_95, 1.959964 / 1.644854)),
        ("level_one_sided", {"outcome": "OS HR (one-sided 97.5% CI)"}, AT_95),
        ("quantile_headers", {"outcome_lower": "2.5% CI", "outcome_upper": "97.5% CI"}, ROUND),
        ("quantile_headers", {}, ROUND),
        ("stata_error", {}, ROUND),
        ("stata_error", {"outcome_se": "Std. Err."}, ROUND),
        ("logrank_variance", {"outcome_logrank_variance": "Variance"}, ROUND),
        ("prediction_interval_row", {}, AT_95),
        ("p_only", {}, [0.0937, *AT_95[1:]]),
        ("long_format", {"surrogate": "PFS", "outcome": "OS"}, AT_95),
        ("two_row_header", {}, AT_95),
        ("two_row_header", {"surrogate": "PFS", "outcome": "OS"}, AT_95),
    ],
)
def test_each_file_gives_its_errors(name, keywords, errors):
    with no_warning():
        effects = ps.read_effects(FILES / f"{name}.csv", **NAMED | keywords)
    assert effects.outcome_se == pytest.approx(errors, abs=1e-4) and effects.labels[0] == "ALDER"
    assert [(axis.name, axis.scale) for axis in effects.axes] == [
        ("PFS", "log_hazard_ratio"),
        ("OS", "log_hazard_ratio"),
    ]
    assert (name == "p_only") == any("from its p-value" in note for note in effects.notes)


def test_a_log_rank_variance_is_refused_as_a_variance():
    with pytest.raises(ps.DataError, match=r"about 10, which is far too large.*outcome_logrank_variance="):
        ps.read_effects(FILES / "logrank_variance.csv", **NAMED)


@pytest.mark.parametrize(("name", "errors"), [("not_estimable", AT_95[1:]), ("blank_label_no_effects", AT_95)])
def test_rows_without_effects_are_dropped_on_request(name, errors):
    with pytest.raises(ps.DataError, match='missing="drop"'):
        ps.read_effects(FILES / f"{name}.csv", **NAMED)
    with pytest.warns(ps.DataWarning, match="Left out for lack"):
        effects = ps.read_effects(FILES / f"{name}.csv", **NAMED, missing="drop")
    assert effects.outcome_se == pytest.approx(errors, abs=1e-4)


@pytest.mark.parametrize(
    "cell", ["NE", "NE (NE, NE)", "NC (0.3-NE)", "0.00 (0.00-NE)", "0.4 (0.1 to Inf)", "N/A (N/A)"]
)
def test_an_effect_that_is_not_estimable_is_missing(cell):
    frame = table(**{"OS HR": [cell, *printed()[1:]]})
    assert warnings_of(read, frame, missing="drop")[0].labels == tuple(TRIALS[1:])


LEVELS = [0.9, 0.99, 0.95, 0.8]


@pytest.mark.parametrize(
    "columns",
    [
        {"OS HR": printed(LEVELS), "OS confidence level": ["90%", "99 %", "", "one-sided 90%"]},
        {"OS HR": printed(LEVELS), "conf.level_os": LEVELS},
        {"OS HR (one-sided 95% CI)": printed(0.9)},
        {"OS HR": [text.replace("(", "(one-sided 99% CI ") for text in printed(0.98)]},
        {"OS HR": [f"{text[:-1]}; one-sided p=0.2)".replace("(", "(90% CI ") for text in printed(0.9)]},
        dict(zip(("OS HR", "5 %", "95 %"), (OS, *limits(0.9)), strict=True)),
        dict(zip(("OS HR", "os_q0.5", "os_q99.5"), (OS, *limits(0.99)), strict=True)),
        dict(zip(("OS HR", "X2.5..", "X97.5.."), (OS, *limits(0.95)), strict=True)),
        dict(
            zip(
                ("OS HR", "Std. Err.", "z", "P>|z|", "[90% Conf.", "Interval]"),
                (OS, OS * OS_SE, 1, 0.5, *limits(0.9)),
                strict=True,
            )
        ),
        dict(zip(("OS HR", "OS HR Std. Err.", "lower", "upper"), (OS, OS * OS_SE, *limits(0.95)), strict=True)),
        dict(zip(("OS HR", "SE", "lower", "upper"), (OS, 1.04 * OS_SE, *limits(0.95)), strict=True)),
        dict(zip(("OS HR", "os_0.05", "os_0.95"), (OS, *limits(0.9)), strict=True)),
        {"OS Obs-Exp": np.log(OS) / OS_SE**2, "OS Var": OS_SE**-2},
        {"OS HR": printed(), "Confidence": ["High", "Low", "High", "Moderate"]},
        dict(zip(("OS HR", "Variance", "lower", "upper"), (OS, OS_SE**-2, *limits(0.95)), strict=True)),
        {"OS HR": OS, "O-E": np.log(OS) / OS_SE**2, "Variance": OS_SE**-2},
        {"OS O-E": np.log(OS) / OS_SE**2, "OS V": OS_SE**-2},
        {"OS HR": OS, "p value": 2 * scipy.stats.norm.sf(abs(np.log(OS)) / OS_SE)},
        {"OS HR": OS, "OS p (one-sided)": scipy.stats.norm.cdf(np.log(OS) / OS_SE)},
        {"OS HR": printed(), "P": ["<0.05", "NS", 0.9, ""]},
    ],
)
def test_every_way_to_give_a_level_or_an_error(columns):
    with no_warning():
        assert is_right(read(table(**columns)))


def test_one_column_of_levels_after_both_effects_is_for_both():
    frame = table(**{"DFS HR": printed(LEVELS, DFS, DFS_SE), "OS HR": printed(LEVELS), "CI level": LEVELS})
    assert is_right(read(frame))
    with pytest.raises(ps.DataError, match=r'"0\.05" in trial "Ash", which is no confidence level'):
        read(frame.assign(**{"CI level": 0.05}))


@pytest.mark.parametrize(
    ("above", "below", "levels"),
    [
        ("Table 3. HRs (80% CIs) for disease-free and overall survival", "", (0.8, 0.8)),
        ("Hazard ratios and one-sided 95% confidence limits", "", (0.9, 0.9)),
        ("", "HR, hazard ratio. All intervals are 99%.", (0.99, 0.99)),
        ("", "Values in parentheses are 90% CIs; I2 = 75%", (0.9, 0.9)),
        ("", "95% CI for DFS; 90% CI for OS", (0.95, 0.9)),
        ("", "Reported 90% CIs were converted to 95% CIs.", (0.95, 0.95)),
        ("Trials with 80% power", "CI, confidence interval; 90% prediction interval, 0.4 to 1.5", (0.95, 0.95)),
    ],
)
def test_a_level_in_a_title_or_a_footnote(tmp_path, above, below, levels):
    frame = table(**{"DFS HR": printed(levels[0], DFS, DFS_SE), "OS HR": printed(levels[1])})
    effects, warning = with_captions(tmp_path, frame, above, below)
    assert is_right(effects) and not warning


def test_a_marked_footnote_is_for_the_cells_that_bear_its_mark(tmp_path):
    cells = [text + mark for text, mark in zip(printed(LEVELS), ["*", "**", "", "\u2020"], strict=True)]
    below = '* 90% CI"\n"HR, hazard ratio. ** 99% CI, at an interim analysis; \u2020 80% confidence interval'
    effects, warning = with_captions(tmp_path, table(**{"OS HR": cells}), below=below)
    assert is_right(effects) and not warning


@pytest.mark.parametrize(
    ("above", "below", "columns", "keywords"),
    [
        ("", "Fir reported 80% confidence intervals", {}, {}),
        ("", "80% CI for phase 2 trials", {}, {}),
        ("", "* 80% CI", {}, {}),
        ("", "a 80% CI.", {}, {}),
        ("Results, with 80% CIs for mortality", "", {}, {}),
        ("", "Two trials reported 80% CIs.", {}, {}),
        ("", "Overall survival is shown with 80% CI.", {}, {}),
        ("Hazard ratios, with 80% CIs for overall survival", "", {}, {}),
        ("", "Intervals are two-sided at alpha = 0.20.", {}, {}),
        ("", "", {"CI type": [95, 80, 95, 95]}, {}),
        ("", "", {"Design alpha (1-sided)": 0.1}, {}),
        ("Hazard ratios with 95% CI, except 80% CI in some trials", "", {}, {}),
        ("Hazard ratios with 80% CI", "", {}, {"level": 0.95}),
        ("", "", {"Remark": ["", "80% CI", "", ""]}, {}),
        ("", "", {"alpha": [0.05, 0.2, 0.025, 0.05]}, {}),
    ],
)
def test_a_level_that_is_mentioned_and_not_used_gets_a_warning(tmp_path, above, below, columns, keywords):
    effects, warning = with_captions(tmp_path, table(**{"OS HR": printed()}, **columns), above, below, **keywords)
    assert is_right(effects) and "mentions a confidence level of 80%" in warning


@pytest.mark.parametrize(
    ("columns", "keywords", "said"),
    [
        ({"SE": [0.2, 125, 0.25, 0.1]}, {}, 'trial "Beech", with a standard error of 125, which is implausible'),
        ({"SE": OS_SE**4}, {}, "implausible for a log ratio"),
        ({"Variance": [4, 3, 6, 5]}, {}, "outcome_logrank_variance="),
        ({"Std. Err.": OS * OS_SE}, {}, "Stata prints those of the ratios"),
        ({"OS HR": [0.62, 0.75, 1.3, 0.99], "p": [0.02, 0.02, 0.3, 0.9]}, {}, 'In trial "Oak", the error'),
        ({"SE": OS_SE, "lo": OS / 3, "hi": OS * 3}, {"outcome_se": "SE"}, "do not fit its errors, and are not used"),
    ],
)
def test_a_doubtful_error_is_queried(columns, keywords, said):
    assert said in warnings_of(read, table(**{"OS HR": OS} | columns), **keywords)[1]


def test_an_inexact_p_value_gives_no_error():
    with pytest.raises(ps.DataError, match='missing in trial "Ash" and "Beech"'):
        read(table(**{"OS HR": ["0.62 (p<0.05)", "1.00 (p=0.98)", *printed()[2:]]}))


@pytest.mark.parametrize(
    "label",
    [
        "D+L Overall (I-squared = 61%)",
        "95% prediction interval",
        "Heterogeneity: Tau2 = 0.02",
        "RE Model",
        "Test for overall effect",
    ],
)
def test_a_forest_plots_summary_rows_are_not_trials(label):
    frame = table(**{"OS HR": printed()})
    frame.loc[4] = [label, "0.80 (0.50-1.28)", "Z = 2.1" if "Test" in label else "0.82 (0.60-1.12)"]
    with no_warning():
        assert is_right(read(frame))


def test_a_pooled_row_under_any_label_is_known_by_its_numbers():
    frame = table(**{"OS HR": printed()})
    pooled = [
        (np.exp([np.average(np.log(x), weights=se**-2)]), (se**-2).sum() ** -0.5)
        for x, se in ((DFS, DFS_SE), (OS, OS_SE))
    ]
    frame.loc[4] = ["Ensemble", *(printed(0.95, *each)[0] for each in pooled)]
    assert 'those of the other rows pooled: "Ensemble"' in warnings_of(read, frame)[1]


def by_endpoint():
    parts = {"DFS": (DFS, DFS_SE), "ORR": (OS[::-1], OS_SE), "OS": (OS, OS_SE)}
    names = ("HR", "lower", "upper")
    frames = [
        pd.DataFrame({"Study": TRIALS, "End point": name} | dict(zip(names, (x, *limits(0.95, x, se)), strict=True)))
        for name, (x, se) in parts.items()
    ]
    return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)


def test_one_row_for_each_endpoint():
    rows, named = by_endpoint(), {"surrogate": "DFS", "outcome": "OS"}
    merged = rows.assign(Study=rows.Study.mask(rows.Study.duplicated()))
    with no_warning():
        assert is_right(ps.read_effects(merged, **named))
        assert is_right(ps.read_effects(rows.sort_values("End point", ascending=False, kind="stable"), **named))
        effects = ps.read_effects(
            rows.rename(columns={"HR": "x"}).assign(rho=[0.5, None, None] * 4), estimate="x", **named
        )
    assert is_right(effects) and (effects.correlation == 0.5).all()
    dropped = warnings_of(ps.read_effects, rows.drop(2), missing="drop", **named)[0]
    assert dropped.labels == tuple(TRIALS[1:])
    for frame, message in [
        (rows.drop(2), 'missing in trial "Ash"'),
        (rows.replace("ORR", "OS"), 'Trial "Ash" has several rows for "OS"'),
        (rows.rename(columns={"HR": "x"}), "estimate="),
    ]:
        with pytest.raises(ps.DataError, match=message):
            ps.read_effects(frame, **named)
    with pytest.raises(ps.DataError, match="With one row for each endpoint, name the endpoint"):
        ps.read_effects(rows)


def test_a_header_of_two_rows_in_a_frame_or_a_workbook(tmp_path):
    columns = [TRIALS, DFS, *limits(0.95, DFS, DFS_SE), OS, *limits(0.9)]
    header = "Study,DFS,,,OS,,\n,HR,lower 95%,upper 95%,HR,lower 90%,upper 90%\n"
    text = header + pd.DataFrame(columns).T.to_csv(index=False, header=False)
    pd.read_csv(io.StringIO(text), header=None).to_excel(tmp_path / "review.xlsx", index=False, header=False)
    for source in (
        pd.read_csv(io.StringIO(text)),
        pd.read_csv(io.StringIO(text), header=[0, 1]),
        tmp_path / "review.xlsx",
    ):
        for suffix in ("", " HR"):
            assert is_right(ps.read_effects(source, surrogate=f"DFS{suffix}", outcome=f"OS{suffix}"))


ARMS = pd.DataFrame(
    [["Ash", 200, 210, 30, 52, 12, 20], ["Beech", 1500, 1480, 101, 140, 0, 6], ["Fir", 90, 45, 20, 9, 7, 5]],
    columns=["Study", "n_drug", "n_placebo", "relapses_drug", "relapses_placebo", "deaths_drug", "deaths_placebo"],
)
BY_ARM = {
    f"{role}_events": (f"{name}_drug", f"{name}_placebo")
    for role, name in (("surrogate", "relapses"), ("outcome", "deaths"))
}
TOTALS = {"outcome_totals": ("n_drug", "n_placebo")}


@pytest.mark.parametrize(
    ("scale", "estimates", "errors"),
    [  # worked by hand, with half a patient added to Beech's cells
        (None, [np.log(0.63), np.log(0.5 / 1501 / (6.5 / 1481))], [0.351527, 1.467142]),
        (
            "odds_ratio",
            [np.log(12 * 190 / (188 * 20)), np.log(0.5 * 1474.5 / (1500.5 * 6.5))],
            [(1 / 12 + 1 / 188 + 1 / 20 + 1 / 190) ** 0.5, 1.468057],
        ),
        ("difference", [0.06 - 20 / 210, -6 / 1480], [0.026312, 0.001781]),
    ],
)
def test_events_and_totals_by_arm(scale, estimates, errors):
    fractions = ARMS.assign(
        **{
            name: [f"{a}/{b:,}" for a, b in zip(ARMS[name], ARMS[f"n_{name.split('_')[1]}"], strict=True)]
            for name in ARMS.columns[3:]
        }
    )
    for frame, totals in ((ARMS, TOTALS), (fractions, {})):
        effects = ps.read_effects(frame, **BY_ARM, **totals, outcome_scale=scale)
        assert effects.outcome[:2] == pytest.approx(estimates) and effects.outcome_se[:2] == pytest.approx(
            errors, abs=2e-6
        )
        assert [(axis.name, axis.better) for axis in effects.axes] == [("relapses", "lower"), ("deaths", "lower")]


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        ({}, {"outcome_totals": None}, "Name the patients of each arm"),
        ({"deaths_drug": [12, 0, 91]}, {}, '91 events in 90 patients in trial "Fir"'),
        ({"deaths_drug": [12, 0.4, 7]}, {}, "no number of patients"),
        ({"deaths_placebo": [20, 0, 5]}, {}, 'missing in trial "Beech"'),
        ({}, {"outcome_scale": "hazard_ratio"}, "do not give a hazard ratio"),
        ({}, {"outcome_events": "deaths_drug"}, "takes two columns"),
        ({}, {"outcome_events": ("deaths_drug", "deaths_drug")}, "given for both"),
        ({}, {"outcome_se": "n_drug"}, "already gives the effect"),
    ],
)
def test_events_that_give_no_effect_are_refused(change, keywords, message):
    with pytest.raises(ps.DataError, match=message):
        ps.read_effects(ARMS.assign(**change), **BY_ARM | TOTALS | keywords)


def test_the_command_reads_each_layout(tmp_path, capsys):
    ARMS.to_csv(tmp_path / "arms.csv", index=False)
    flags = [word for name, pair in (BY_ARM | TOTALS).items() for word in (f"--{name.replace('_', '-')}", *pair)]
    endpoints = ["--surrogate", "PFS", "--outcome", "OS"]
    for path, arguments, n_trials in [
        (tmp_path / "arms.csv", flags, 3),
        (FILES / "long_format.csv", endpoints, 5),
        (FILES / "two_row_header.csv", endpoints, 5),
    ]:
        assert cli.main(["read", str(path), "--json", *arguments]) == 0
        assert len(json.loads(capsys.readouterr().out)["labels"]) == n_trials


def test_the_remedy_for_an_unused_level_is_that_level(tmp_path):
    frame = table(**{"DFS HR": printed(0.8, DFS, DFS_SE), "OS HR": printed(0.8)})
    _, warning = with_captions(tmp_path, frame, below="80% CI for phase 2 trials")
    effects, warning = with_captions(tmp_path, frame, below="80% CI for phase 2 trials", **dict(remedies(warning)))
    assert is_right(effects) and not warning


def test_an_error_that_differs_from_its_limits_is_used_only_if_it_is_named():
    frame = table(**dict(zip(("OS HR", "SE", "lower", "upper"), (OS, OS_SE, *limits(0.9)), strict=True)))
    named, warning = warnings_of(read, frame, outcome_se="SE")
    assert is_right(named) and "The named error is used" in warning
    found, warning = warnings_of(read, frame)
    assert found.outcome_se == pytest.approx(OS_SE * 1.644854 / 1.959964) and "The limits are used" in warning


def test_p_values_are_one_sided_only_if_a_footnote_says_so_of_all(tmp_path):
    frame = table(**{"OS HR": OS, "p": scipy.stats.norm.sf(abs(np.log(OS)) / OS_SE)})
    effects, warning = with_captions(tmp_path, frame, below="All p-values are one-sided.")
    assert is_right(effects) and not warning
    effects, warning = with_captions(tmp_path, frame.assign(p=2 * frame.p), below="* One-sided p-value.")
    assert is_right(effects) and "read as two-sided" in warning


def test_o_minus_e_under_another_name_is_no_effect():
    frame = table(**{"OS logrank": np.log(OS) / OS_SE**2, "V": OS_SE**-2})
    for scale in (None, "log_hazard_ratio"):
        with pytest.raises(ps.DataError, match='put "O-E" in its header'):
            read(frame, outcome_logrank_variance="V", outcome_scale=scale)


def test_totals_of_the_other_arm_and_percentages_are_noticed():
    assert (
        "Name the treated arm first"
        in warnings_of(ps.read_effects, ARMS, **BY_ARM, outcome_totals=("n_placebo", "n_drug"))[1]
    )
    with pytest.raises(ps.DataError, match="headed as percentages"):
        ps.read_effects(ARMS.rename(columns={"deaths_drug": "deaths_drug (%)"}), **BY_ARM, **TOTALS)
