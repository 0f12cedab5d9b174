"""The whole report: its order, its words, its methods paragraph, the call that repeats it, and its tables as CSV."""

import base64
import csv
import dataclasses
import html
import inspect
import re
import xml.etree.ElementTree

import numpy as np
import pandas as pd
import pytest
from analysis.altering import alter
from support import saved_result

import psjax as ps
from psjax import cli
from psjax.data.origin import origin_of
from psjax.report.sections.provenance import program

NAMES = {"treatment_name": "chemotherapy", "surrogate_name": "pCR", "outcome_name": "cure <at> 5 years"}


def section(analysis, title):
    return " ".join(re.search(rf"(?s)\n{title}\n(.*?)(\n\n\n|$)", analysis.to_text(full=True))[1].split())


@pytest.mark.parametrize("name", ["analysis_v2", "patients_v2", "effects_v2"])
@pytest.mark.slow
def test_the_page_speaks_of_the_users_names_and_has_no_code_outside_a_code_block(name):
    page = saved_result(name).with_names(**NAMES).to_html()
    images = [
        xml.etree.ElementTree.fromstring(base64.b64decode(image)) for image in re.findall(r'base64,([^"]+)', page)
    ]
    drawn = [part.text or "" for image in images for part in image.iter() if part.tag.endswith("text")]
    shown = re.sub(r"(?s)<style>.*?</style>|<script.*?</script>|<code>.*?</code>|<[^>]*>", " ", page)
    text = html.unescape(" ".join([shown, *re.findall(r'alt="([^"]*)"', page), *drawn]))
    text = re.sub(
        r"Coding: .*|Meng XL.*|\w+ [A-Z]+, .*\(\d{4}\)\..*", "", text
    )  # the user's columns, and authors' initials
    text = re.sub(r"\w+\(age, df=\d\)(\[\d\])?|stage\[I+\]|True line", "", text)  # the user's formula, and a note
    assert not re.findall(r"\b[SYZ]\b|\w+_\w+|\w=|\w\[|\bnan\b|sigma|\binf\b|\bTrue\b|\bFalse\b", text)
    assert "pCR" in text and "PCR" not in text and "cure <at> 5 years" in text and "<at>" not in page
    order = [
        "Data",
        "Estimand",
        "Effects in each stratum",
        "Across trials",
        "Validation and prediction",
        "Assumptions",
        "Methods",
        "Reporting checklist",
        "Provenance",
    ]
    titles = re.findall(r"(?m)^<h2>(.*)</h2>", page)
    assert titles == [title for title in order if title in titles] and {*order[:2], *order[-4:]} <= set(titles)


def test_names_change_the_words_alone_and_are_saved(tmp_path):
    analysis = saved_result("analysis_v2")
    analysis.with_names(**NAMES).with_names(surrogate_name="response").save(tmp_path / "named.nc")
    named = ps.load(tmp_path / "named.nc")
    assert named.names == {"treatment": "chemotherapy", "surrogate": "response", "outcome": "cure <at> 5 years"}
    assert named.verdict.headline.startswith("Response cannot be judged as a surrogate") and analysis.names == {}
    assert named.verdict.coded_caveats == analysis.verdict.coded_caveats
    with pytest.raises(ValueError, match="outcome_name is 5"):
        analysis.with_names(outcome_name=5)
    with pytest.raises(ValueError, match=r"saved by psjax 0\.1\.0"):
        saved_result("analysis_v1").with_names(**NAMES)


def test_the_methods_are_those_of_the_run():
    ours, papers, patients, effects = (
        section(saved_result(f"{name}_v2"), "METHODS") for name in ("analysis", "paper", "patients", "effects")
    )
    sizes = saved_result("analysis_v2").posterior.draws.sizes
    assert f"{sizes['chain']} chains of {sizes['draw']} draws" in ours and "falls short of convergence" in ours
    assert "with random effects" in ours and "random effects" not in papers and "Gibbs sampling" in papers
    assert "(monotonicity) and that assignment acted only through" in patients and "negligible" not in patients
    assert "missing at random" in patients and "adjusted for age" in patients and "missing" not in ours
    assert "restricted maximum likelihood" in effects and "unknown in 1 of them" in effects and "strat" not in effects
    prior = ps.Model(random_effects=True, prior=ps.Prior(between_trials=0.7))
    changed = alter(saved_result("analysis_v2"), {"_primary.posterior.model": prior, "options.margin": 0.02})
    assert "with scale 0.7 " in section(changed, "METHODS") and "within 0.02 of zero" in section(changed, "METHODS")
    for text in (ours, papers, patients, effects):
        paragraph, _, references = text.partition("References")
        assert set(re.findall(r"(?:, |\()((?:19|20)\d\d)[);]", paragraph)) == set(
            re.findall(r"\((\d{4})\)", references)
        )


@pytest.mark.parametrize("name", ["analysis_v1", "analysis_v2", "analysis_v3", "paper_v2", "patients_v2"])
def test_the_printed_call_has_the_options_of_the_run(name, monkeypatch):
    analysis, signature, calls = saved_result(name), inspect.signature(ps.analyze), []
    monkeypatch.setattr(ps, "analyze", lambda *data, **options: calls.append(signature.bind(*data, **options)))
    monkeypatch.setattr(ps, "configure", lambda: None)
    exec("\n".join(program(analysis._subject())), {})
    calls[0].apply_defaults()
    given = calls[0].arguments | {"bootstrap": calls[0].arguments["replicates"] or 500}
    former_default = {"model": ps.Model(random_effects=True)} if name == "analysis_v2" else {}
    assert {name: given[name] for name in vars(analysis.options)} == vars(analysis.options) | former_default


def test_a_landmarks_weighting_is_in_the_count_the_assumptions_and_the_methods():
    rng = np.random.default_rng(0)
    frame = dict(zip(("z", "s", "died"), rng.integers(2, size=(3, 400)), strict=True)) | {"t": rng.exponential(4, 400)}
    trials = ps.Trials.from_frame(frame, trial=False, outcome=ps.Landmark(time="t", event="died", at=3))
    analysis = dataclasses.replace(saved_result("paper_v2"), origin=origin_of(trials))
    assert "patients in effect, once weighted for censoring, from 400 rows." in str(analysis)
    assert "Censoring is unrelated" in section(analysis, "ASSUMPTIONS")
    assert "ensor" not in saved_result("paper_v2").to_text(full=True)
    assert all(words in section(analysis, "METHODS") for words in ("an effective", "beyond time 3", "by weighting"))


def test_the_sensitivity_of_another_model_is_not_passed_off_as_the_verdicts():
    analysis = saved_result("paper_v2")
    other = alter(analysis, {"main.posterior.model": lambda model: model.replace(prior=ps.Prior(strata=(1, 2, 1, 1)))})
    assert "Sensitivity analyses varied" in section(analysis, "METHODS")
    assert "Sensitivity analyses varied" not in section(other, "METHODS")


def test_a_threshold_that_rests_on_covariates_says_so():
    analysis = alter(
        saved_result("analysis_v2"), {"verdict.coded_headline": None}
    )  # without codes, a threshold is always given
    adjusted = alter(analysis, {"threshold_effect.trials": saved_result("patients_v2").trials})
    said = ["have the covariates" in section(each, "VALIDATION AND PREDICTION") for each in (analysis, adjusted)]
    assert said == [False, True]


def test_published_differences_are_not_called_chances():
    changes = {
        "surrogate_name": None,
        "surrogate_scale": "difference",
        "outcome_scale": "difference",
        "surrogate_better": "lower",
    }
    changed = {"trial_level.effects": lambda effects: dataclasses.replace(effects, **changes)}
    analysis = alter(saved_result("effects_v2"), changed)
    assert list(analysis.tables()["trials"])[1] == "Difference for the surrogate"


def test_the_command_writes_all_that_is_asked_for_and_its_call_repeats_it(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(ps, "configure", lambda: None)
    monkeypatch.chdir(tmp_path)
    ps.example_effects().to_frame().head(3).to_csv(table := tmp_path / "effects.csv", index=False)
    flags = ["--method", "ml", "--surrogate-name", "PFS", "--full", f"--csv={tmp_path / 'tables'}", "--save", "kept.nc"]
    assert cli.main(["analyze", str(table), *flags]) == 0
    text, kept, repeated = capsys.readouterr().out, ps.load("kept.nc"), {}
    assert text == kept.to_text(full=True) + "\n" and str(tmp_path) not in text
    assert "    psjax analyze effects.csv --method ml --surrogate-name PFS\n" in text
    assert {path.stem for path in (tmp_path / "tables").iterdir()} == set(kept.tables())
    exec("\n".join(program(kept._subject())), repeated)
    assert repeated["analysis"].to_dict() | {"origin": None} == kept.to_dict() | {"origin": None}


def test_the_tables_hold_the_results_unrounded(tmp_path):
    analysis = saved_result("analysis_v2")
    analysis.to_csv(tmp_path)
    effects, trials, counts = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("effects", "trials", "counts"))
    np.testing.assert_allclose(
        effects.iloc[:, -3:], analysis.posterior.summary()[["estimate", "lower", "upper"]], rtol=1e-12
    )
    cells = analysis.trials.counts
    surrogate, outcome = (
        np.diff(part / cells.sum(axis=(2, 3)))[:, 0] for part in (cells[:, :, 1].sum(-1), cells[..., 1].sum(-1))
    )
    np.testing.assert_allclose(trials.iloc[:, [1, 4]].T, [surrogate, outcome])
    treated = counts[counts["Arm"] == "treatment"]
    np.testing.assert_array_equal(treated[["Yes, no", "No, yes"]].T, [cells[:, 1, 1, 0], cells[:, 1, 0, 1]])


def test_the_tables_replace_their_own_files_and_never_the_users(tmp_path):
    analysis = saved_result("analysis_v2")
    (mine := tmp_path / "trials.csv").write_text("Trial,z,s,y\n")
    with pytest.raises(FileExistsError, match="not a table from psjax"):
        analysis.to_csv(tmp_path)
    assert list(tmp_path.iterdir()) == [mine] and mine.read_text() == "Trial,z,s,y\n"
    assert analysis.to_csv(tmp_path / "new") == analysis.with_names(**NAMES).to_csv(tmp_path / "new")
    assert "pCR" in (tmp_path / "new" / "trials.csv").read_text(encoding="utf-8-sig")


def test_a_label_that_begins_like_a_formula_stays_text(tmp_path):
    analysis = saved_result("effects_v2")
    hostile = [
        "=1+1",
        "+A1",
        "-2+3",
        "@SUM(A1)",
        " =1",
        "\N{FULLWIDTH EQUALS SIGN}1",
        "\t=1",
        "\r=1",
        'a",=1',
        "試験",
        "a=1",
        "7",
    ]
    analysis = alter(analysis, {"trial_level.effects.labels": hostile}).with_names(surrogate_name="=HYPERLINK(1)")
    files = {}
    for path in analysis.to_csv(tmp_path / "tables"):
        with open(path, encoding="utf-8-sig", newline="") as file:
            files[path.stem] = list(csv.reader(file, quoting=csv.QUOTE_NONNUMERIC))
    cells = [cell for rows in files.values() for row in rows for cell in row]
    assert not [cell for cell in cells if isinstance(cell, str) and re.match(r"\s*[=+\-@\t\r]", cell)]
    assert [row[0] for row in files["trials"][1:]] == [
        *(f"'{label}" for label in hostile[:6]),
        r"\t=1",
        r"\r=1",
        *hostile[8:],
    ]
    assert any(isinstance(cell, float) and cell < 0 for cell in cells)
    assert analysis.tables()["trials"]["Trial"].tolist() == hostile


def test_an_analysis_can_still_be_replaced_in_part():
    analysis = saved_result("analysis_v2").with_names(**NAMES)
    assert dataclasses.replace(analysis, sensitivity={}).names == analysis.names


@pytest.mark.parametrize("name", ["analysis_v3", "curve_v3", "groups_v3", "stratum_v3", "patients_v2", "paper_v2"])
@pytest.mark.slow
def test_a_name_that_begins_with_being_still_makes_sentences(name):
    names = {"surrogate_name": "being progression-free at 1 year", "outcome_name": "being alive at 3 years"}
    text = " ".join(saved_result(name).with_names(**names).to_text(full=True).split())
    assert "being progression-free" in text
    assert not re.findall(r"\b(?:improving|changing|whose|have|has|had|the|their|its|a|better|is) being \w+", text)


@pytest.mark.parametrize(
    ("name", "supplied", "lacking"),
    [
        ("groups_v3", "Association across trials, and the threshold effect", "Association within patients"),
        ("curve_v3", "Association within patients", None),
    ],
)
def test_the_checklist_marks_what_the_analysis_supplies_and_what_the_author_must_add(name, supplied, lacking):
    listed = section(saved_result(name), "REPORTING CHECKLIST")
    statuses = {supplied: "Supplied", lacking: "Not available"}
    statuses |= dict.fromkeys(("Biological plausibility", "How trials were selected"), "Author to add")
    assert all(f"- {item} Status: {status}" in listed for item, status in statuses.items() if item)
