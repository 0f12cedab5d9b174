"""Every code has its words, once and in both settings, and the rules have none."""

import ast
import dataclasses
import inspect
import pathlib
import re

import numpy as np
import pytest
from analysis.altering import MONOTONE, alter, clean, judge, noncompliance, reported

import psjax as ps
from psjax.analysis.findings import Finding, found
from psjax.bayes.cautions import SAMPLING_WARNINGS
from psjax.report.sections.checks import bounds
from psjax.report.verdict import Verdict, word_verdict
from psjax.report.words.phrasebook import PHRASEBOOKS, word
from psjax.report.words.settings import NONCOMPLIANCE, SURROGATE

PACKAGE = pathlib.Path(ps.__file__).parent
WORDINGS = {code: wording for phrasebook in PHRASEBOOKS for code, wording in phrasebook.items()}
ONLY_IN_SAVED_FILES = ("correlation_high", "correlation_open")
FLAGS = ("monotone", "fits", "trials_alike", "lost", "too_many", "predicts", "could_be_chance", "predicted", "adjusted")
FLAGS += ("too_early", "contradicted", "of_patients", "related", "opposed", "shifted", "too_few", "decides")
FLAGS += (
    "extrapolated",
    "without_effect",
    "beyond_direct",
    "of_strongest",
    "mostly_prior",
    "same_sign",
    "judged",
    "converged",
    "worsened",
    "by_landmark",
    "unseen",
    "in_group",
    "in_groups",
    "more_benefit",
    "beyond",
    "by_definition",
    "alike",
)
EXAMPLE = {
    **dict.fromkeys(FLAGS, False),
    "model": ps.Model(),
    "alternative": ps.Model(sigma=0.2),
    "chains": 1,
    "iterations": 3500,
    "margin": 0.05,
    "level": 0.95,
    "needed": 0.95,
    "p_value": 0.011,
    "p_monotone": 0.022,
    "p_non_monotone": 0.033,
    "p_monotonicity": 0.044,
    "p_necessity": 0.51,
    "p_sufficiency": 0.62,
    "p_offset": 0.73,
    "p_no_paradox": 0.44,
    "strata": ("always", "helped"),
    "medians": (0.1, 0.5),
    "lowers": (-0.1, 0.4),
    "uppers": (0.2, 0.6),
    "stratum": "never",
    "estimate": 0.25,
    "lower": -0.125,
    "upper": 0.375,
    "rate": 0.031,
    "trials": ("A",),
    "n_trials": 2,
    "n_covered": 1,
    "n_counts": 1200,
    "limit": 0.0067,
    "parameter": "harmed",
    "point": 0.4,
    "points": (1, 0.5),
    "criterion": "necessity_not_rejected",
    "parameters": ("ace[helped]", "delta[z=1, never]"),
    "cases": ("all trials",),
    "findings": ("Something was found.",),
    "text": "As it was given.",
    "variable": "pi",
    "r_hat": 1.2,
    "ess": 38.2,
    "divergences": 7,
    "n_draws": 4000,
    "control_rate": 0.4,
    "n": 1500,
    "worst_estimate": 0.35,
    "p_always": 0.97,
    "p_never": 0.81,
    "p_beyond": 0.96,
    "p_helped": 0.85,
    "paper_medians": (0.3, 0.7),
    "paper_lowers": (0.25, 0.65),
    "paper_uppers": (0.35, 0.75),
    "paper_share": 0.32,
    "share": 0.11,
    "prognosis": 0.41,
    "departure": 0.08,
    "conclusion": "valid",
    "questions": ("necessity", "sufficiency"),
    "question": "necessity",
    "answer": "unknown",
    "size": 4000,
    "cause": "endpoint_too_rare",
    "scale": "risk_ratio",
    "covariates": ("age", "stage"),
    "sources": ("assumed", "assumptions"),
    "n_surrogate": 1200,
    "n_outcome": 30,
    "time": 0.25,
    "rule": "a tenth of the rate in all patients",
    "assumption": "exclusion",
    "measure": "odds ratio",
    "better": "lower",
    "se": 0.0,
    "grade": "unclear",
    "r_squared": 0.69,
    "n_met": 2,
    "n_failed": 1,
    "n_rules": 6,
    "variables": ("surrogate", "outcome"),
    "weakest": 0.05,
    "strongest": 0.35,
    "dose": 0.35,
    "overall": (0.08, 0.06, 0.1),
    "answers": ("unknown", "yes"),
    "effective": 52000,
    "replicates": 5000,
    "gain": 1.5,
    "check": "curvature",
    "corrected": 0.2,
    "conventional": (0.92, 0.85, 0.96),
    "allowing": (0.6, 0.1, 0.9),
    "directions": ("lower", "higher"),
    "cut": "12",
    "group": None,
    "groups": ("Taxanes",),
    "reversed_in": (),
    "n_groups": 5,
    "n_alone": 1,
    "n_shown": 3,
    "n_high": 2,
    "n_low": 0,
    "chance": 0.07,
    "chances": (0.04,),
    "note": "As it was noted.",
    "number": 0.65,
    "effect": 0.3,
    "trial_r2": 0.72,
    "threshold_proportion": 0.25,
    "individual_r2": 0.55,
    "assumed": "monotonicity",
    "lower_bound": -0.05,
    "upper_bound": 0.3,
    "role": "surrogate",
    "z": 1,
    "s": None,
    "n_terms": 12,
    "others": ("always",),
    "subgroup": "trial A",
}
VARIANTS = [
    *({flag: True} for flag in FLAGS),
    *({"criterion": name, "lost": lost} for name in ("sufficiency_shown", "p_offset") for lost in (False, True)),
    *({"criterion": name} for name in ("p_necessity", "p_sufficiency", "p_no_paradox")),
    {"trials": ("A", "B")},
    {"group": "Taxanes"},
    {"groups": ("Taxanes", "Vaccines"), "chances": (0.04, 0.2)},
    {"groups": ("Taxanes", "Vaccines"), "n_groups": 2, "n_alone": 0},
    {"n_alone": 0, "reversed_in": ("Vaccines",)},
    {"n_high": 0},
    {"questions": ("prediction",), "effective": 8000},
    {"questions": ("conclusion",), "effective": 8000},
    {"questions": (), "answers": ()},
    {"overall": (0.2, 0.15, 0.25), "lower": 0.125},
    {"overall": (0.05, 0.03, 0.07), "upper": 2},
    {"sources": ("covariates", "prior")},
    {"se": 0.08},
    *({"grade": grade} for grade in ("high", "low", "opposed")),
    {"p_always": None},
    {"variable": "surrogate", "point": -1},
    {"parameter": "association", "question": "sufficiency"},
    {"parameter": "sigma", "point": 0.4},
    {"estimate": 0, "worst_estimate": 0},
    {"estimate": None, "worst_estimate": None},
    {"worst_estimate": None, "n": None},
    {"variables": (), "allowing": (0.6, 0.1, 0.9)},
    {"point": None, "share": None},
    {"check": "level"},
    {"assumed": "randomisation", "estimate": float("nan")},
    {"assumed": "randomisation", "estimate": float("nan"), "lower_bound": -float("inf")},
    {"role": "outcome", "s": 0},
    {"role": "treatment", "z": None},
]


def value_names(code):
    _, *names = inspect.signature(WORDINGS[code]).parameters
    return names


def example_for(code):
    values = EXAMPLE | ({"variable": "outcome"} if code.startswith(("missing_", "direction_", "effect_as_")) else {})
    values |= {"measure": "kendall_tau"} if code.startswith("association_") else {}
    return {name: values[name] for name in value_names(code)}


def nodes(folder):
    for path in folder.rglob("*.py"):
        yield from ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def calls_with_a_code():
    """Each call of `found` or of a phrasebook's `message` in the package."""
    for node in nodes(PACKAGE):
        if isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in ("found", "message"):
            code, *_ = node.args
            assert isinstance(code, ast.Constant), f"Spell out the code in {ast.unparse(node)}."
            yield code.value, {keyword.arg for keyword in node.keywords} - {None}


def test_every_code_that_can_be_given_is_worded_once_and_documented():
    assert len(WORDINGS) == sum(map(len, PHRASEBOOKS))
    calls = list(calls_with_a_code())
    assert all(names <= set(value_names(code)) for code, names in calls)
    assert set(WORDINGS) - {code for code, _ in calls} <= {*SAMPLING_WARNINGS, *ONLY_IN_SAVED_FILES}
    manual = (PACKAGE.parent / "docs" / "verdict.md").read_text(encoding="utf-8")
    assert not [code for code in WORDINGS if f"`{code}`" not in manual]


def sentences():
    """Each code's words for a surrogate, and those for non-compliance where they differ."""
    for code in sorted(WORDINGS):
        example = example_for(code)
        for variant in ({}, *(variant for variant in VARIANTS if set(variant) <= set(example))):
            finding = Finding(code, example | variant)
            texts = dict.fromkeys(word(finding, words) for words in (SURROGATE, NONCOMPLIANCE))
            yield from (f"{code}: {text}" for text in texts)


def test_the_words_are_those_on_record():
    recorded = pathlib.Path(__file__).with_name("sentences.txt").read_text(encoding="utf-8")
    assert list(sentences()) == recorded.splitlines()


@pytest.mark.parametrize("code", sorted(set(WORDINGS) - {"moments_projected", "answer_changes"}))  # never given there
def test_non_compliance_never_shows_the_strata_by_their_own_names(code):
    text = word(Finding(code, example_for(code)), NONCOMPLIANCE)
    assert text.endswith(".") and not re.search(r"\b(always|helped|never|harmed)\b(?!-taker)", text)


def test_the_rules_hold_no_sentences_and_import_no_words():
    everything = list(nodes(PACKAGE / "analysis"))
    docstrings = {node.value for node in everything if isinstance(node, ast.Expr)}
    axes = {
        node.slice.elts[-1]
        for node in everything
        if isinstance(node, ast.Subscript) and ast.unparse(node.value) in ("Float", "Bool")
    }
    constants = [node.value for node in everything if isinstance(node, ast.Constant) and node not in docstrings | axes]
    assert not [text for text in constants if isinstance(text, str) and " " in text]
    modules = [node.module for node in everything if isinstance(node, ast.ImportFrom)]
    assert not [name for name in modules if name.startswith(("psjax.report", "psjax.core.display"))]


def test_a_trial_keeps_a_label_that_is_a_stratums_name():
    labels = ("never", "in harmed", "never smokers")
    evidence = alter(clean(), noncompliance() | {"main.weakness.poorly_fitting": labels})
    evidence = alter(evidence, {"trials": ps.Trials(evidence.trials.counts, labels)})
    verdict = word_verdict(judge(evidence), NONCOMPLIANCE)
    assert "trials never, in harmed and never smokers is worse" in verdict.caveats[0]
    assert "; never-taker 0.000" in verdict.findings[1]


def test_a_verdict_is_still_made_and_compared_by_its_four_released_fields():
    judgement = judge(alter(clean(), MONOTONE))
    verdict = word_verdict(judgement, SURROGATE)
    plain = Verdict(verdict.conclusion, verdict.headline, verdict.findings, verdict.caveats)
    assert {verdict} == {plain} and repr(verdict) == repr(plain) and str(verdict) == verdict.headline
    coded = (verdict.conclusion, verdict.coded_headline, verdict.coded_findings, verdict.coded_caveats, {})
    assert coded == judgement._replace(find=judgement.find())[:5]
    assert verdict.caveats[-2] == word(found("coding_assumed"), SURROGATE)


def test_a_warning_that_several_results_have_is_printed_once():
    shared, own = (SAMPLING_WARNINGS.message("counts_rounded", n_counts=n) for n in (3, 2))
    holders = ("main.posterior.notes", "main.surrogacy.warnings", "threshold_effect.warnings")
    evidence = alter(clean(), dict.fromkeys(holders, (shared,)) | {"cross_validation.warnings": (shared, own)})
    text = " ".join(reported(evidence).to_text(full=True).split())
    assert (text.count("so 3 fractional counts"), text.count("so 2 fractional counts")) == (1, 1)


def test_the_boundary_is_named_in_the_settings_words():
    params = ps.Params(np.full((3, 4), 0.25), [[0.5, 0.5, 0, 0.5], [0.5] * 4])
    text = " ".join(reported(alter(clean(), noncompliance() | {"main.fit.params": params})).to_text(full=True).split())
    assert "on the boundary, in the outcome of never-takers under control:" in text


@pytest.mark.filterwarnings("ignore::psjax.DataWarning")
def test_a_missing_bound_says_why_in_its_own_cell():
    same_rates, fewer = [[[5, 5], [5, 5]]] * 2, [[[5, 5], [9, 9]], [[9, 9], [5, 5]]]
    table = ps.bounds(ps.Trials([same_rates, fewer], ["Z", "A"]), monotone=True)
    shown = bounds(alter(clean(), {"bounds.monotone": table})._evidence, SURROGATE)[-1]
    assert list(shown.columns) == ["Trial", "Always", "Helped", "Never"]
    assert shown.rows == [("Z", "0.000 to 0.000", "empty", "0.000 to 0.000"), ("A", *["contradicted"] * 3)]


@pytest.mark.parametrize("code", sorted(set(WORDINGS) - {"moments_projected"}))  # never in a report
def test_given_names_replace_the_letters_and_no_name_from_the_code_is_shown(code):
    names = {"treatment": "chemo", "surrogate": "pCR", "outcome": "cure"}
    example = example_for(code)
    for variant in ({}, *(variant for variant in VARIANTS if set(variant) <= set(example))):
        text = word(Finding(code, example | variant), dataclasses.replace(SURROGATE, given=names))
        assert not re.search(
            r"\b[SYZ]\b|[a-z]_[a-z]|[a-z][=\[(]|[Tt]he (endpoint|surrogate(?! paradox))|PCR|sigma", text
        ), text
