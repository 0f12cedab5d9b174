"""The three questions and the conclusion, on draws made by hand. Nothing here is sampled."""

import dataclasses
import functools

import numpy as np
import pytest
import scipy.special
from analysis.altering import alter, judge, noncompliance
from support import saved_result

import psjax as ps
from psjax.analysis.findings import found
from psjax.analysis.questions.causal import necessity, sufficiency
from psjax.analysis.questions.decision import Basis, answers, decide
from psjax.analysis.questions.draws import Draws
from psjax.analysis.questions.settling import with_remedies

FEW_HARMED, MANY_HARMED = (0.45, 0.2, 0.34, 0.01), (0.3, 0.25, 0.25, 0.2)
VALID, TIGHT = (0, 0.5, 0, -0.4), (0.01, 0.02, 0.01, 0.02)


def noise(size):
    """Normal quantiles in four unrelated orders."""
    return (
        np.random.default_rng(0)
        .permuted(np.tile(scipy.special.ndtri((np.arange(size) + 0.5) / size), (4, 1)), axis=1)
        .T
    )


def draws(mean, sd=TIGHT, share=FEW_HARMED):
    return Draws(mean + noise(2000) * sd, np.tile(share, (2000, 1)))


@pytest.mark.parametrize(
    ("mean", "sd", "answer", "strata"),
    [
        (VALID, TIGHT, "yes", None),
        (VALID, (0.025, 0, 0.025, 0), "yes", None),  # 0.954 each, and 0.91 together
        (VALID, (0.01, 0, 0.027, 0), "unknown", None),
        (VALID, (0.5, 0, 0.5, 0), "unknown", None),  # under 1% of it is inside the margin
        ((0, 0, -0.07, 0), TIGHT, "no", ("never",)),
        ((0.1, 0, -0.2, 0), (0.02, 0, 0.2, 0), "no", ("always",)),
        ((0.12, 0, 0.12, 0), (0.05, 0, 0.05, 0), "no", ("always", "never")),
    ],
)
def test_necessity(mean, sd, answer, strata):
    ruling = necessity(draws(mean, sd), 0.05)
    assert (ruling.answer, ruling.reason.values.get("strata")) == (answer, strata)


@pytest.mark.parametrize(
    ("mean", "sd", "share", "answer", "code"),
    [
        (VALID, (0, 0.05, 0, 0.4), FEW_HARMED, "yes", "surrogate_helps"),
        (VALID, (0, 0.05, 0, 0.4), MANY_HARMED, "unknown", "benefit_open"),
        ((0, 0.15, 0, -0.6), TIGHT, FEW_HARMED, "yes", "surrogate_helps"),
        ((0, 0.15, 0, -0.6), TIGHT, MANY_HARMED, "no", "harmed_outweigh"),
        ((0, 0, 0, 0), TIGHT, FEW_HARMED, "no", "surrogate_idle"),
        ((0, 0, 0, 0), (0, 0.2, 0, 0), FEW_HARMED, "unknown", "benefit_open"),
        ((0, -0.2, 0, 0), TIGHT, FEW_HARMED, "no", "surrogate_hurts"),
        ((0, 0.5, 0, -0.4), TIGHT, (0.4, 0.05, 0.3, 0.25), "yes", "surrogate_helps"),  # a harm on S is no paradox
    ],
)
def test_sufficiency_weighs_the_harmed_by_their_share(mean, sd, share, answer, code):
    ruling = sufficiency(draws(mean, sd, share), 0.05)
    assert (ruling.answer, ruling.reason.code) == (answer, code)


@functools.cache
def saved():
    """The default analysis of four trials."""
    return saved_result("analysis_v2")


def basis(mean, sd=TIGHT, changes=None, **fields):
    shape = saved().posterior.draws["ace"].shape
    ace = (mean + noise(shape[0] * shape[1]) * sd).reshape(shape)
    posterior = alter(saved().posterior, {"draws.ace": ace, "draws.ace_outcome": 0.1} | (changes or {}))
    return dataclasses.replace(Basis(posterior, 0.05, True, True, (), None), **fields)


def with_counts(change):
    return {"trials": lambda trials: ps.Trials(change(trials.counts))}


@pytest.mark.parametrize(
    ("case", "conclusion", "code"),
    [
        (lambda: basis(VALID), "valid", "questions_met"),
        (lambda: basis(VALID, weak=("harmed",)), "valid", "questions_met"),
        (lambda: basis(VALID, weak=("helped",)), "undetermined", "weak_effects"),
        (lambda: basis(VALID, converged=False), "undetermined", "not_converged"),
        (lambda: basis(VALID, fits=False), "undetermined", "model_rejected"),
        (lambda: basis(VALID, changes=with_counts(lambda counts: counts[:2])), "undetermined", "more_trials_needed"),
        (lambda: basis(VALID, changes=with_counts(lambda counts: counts[:1])), "undetermined", "one_trial"),
        (lambda: basis((0, 0.01, 0, 0), 0.001, margin=0.25), "undetermined", "endpoint_too_rare"),
        (lambda: basis((0.3, 0, 0.3, 0), margin=0.25), "invalid", "necessity_refuted"),
        (lambda: basis((0.1, 0.5, 0, -0.4)), "invalid", "necessity_refuted"),
        (lambda: basis((0, 0, 0, 0)), "invalid", "benefit_refuted"),
        (lambda: basis((0, -0.2, 0, 0)), "paradox", "offset_refuted"),
        (lambda: basis(VALID, changes={"draws.ace_outcome": -0.1}), "paradox", "paradox_seen"),
        (lambda: basis(VALID, 0.2), "inconclusive", "questions_open"),
        (
            lambda: basis(VALID, changes={"model": ps.Model(random_effects=True, exclusion=True)}),
            "inconclusive",
            "necessity_not_tested",
        ),
        (lambda: basis((-0.025, 0.5, -0.025, -0.4)), "inconclusive", "direct_harm"),
        (lambda: basis(VALID, changes={"draws.pi": [0.4, 0.05, 0.3, 0.25]}), "inconclusive", "surrogate_lowered"),
        (
            lambda: basis(VALID, validation=alter(saved().cross_validation, {"_table.covered": False})),
            "inconclusive",
            "check_failed",
        ),
    ],
)
def test_the_conclusion_follows_from_the_answers_and_every_unknown_has_a_remedy(case, conclusion, code):
    rulings = with_remedies(case(), answers(case()))
    decided, reason = decide(case(), rulings)
    assert (decided, reason.code) == (conclusion, code)
    assert all((ruling.answer == "unknown") == bool(ruling.would_settle) for ruling in rulings.values())


def test_a_narrower_margin_takes_more_trials_and_trials_that_are_alike_never_settle_it():
    def remedy(case, question):
        return with_remedies(case, answers(case))[question].would_settle

    needed = [remedy(basis(VALID, 0.04, margin=margin), "necessity").values for margin in (0.07, 0.03)]
    assert needed[0]["n_trials"] * needed[0]["size"] < needed[1]["n_trials"] * needed[1]["size"]
    alike = with_counts(lambda counts: counts[[0, 0, 0, 0]])
    assert remedy(basis((0, 0.05, 0, 0), 0.3, alike), "sufficiency").code == "settled_by_no_number"


def test_too_few_trials_are_told_how_many_each_question_needs():
    case = basis(VALID, changes=with_counts(lambda counts: counts[:2]))
    assert [each.would_settle.values["n_trials"] for each in with_remedies(case, answers(case)).values()] == [1, 1, 2]


def test_an_answer_that_hangs_on_a_prior_is_a_caveat_and_the_assumption_is_always_stated(monkeypatch):
    monkeypatch.setattr(ps.Posterior, "converged", True)
    changes = {"_primary.posterior": basis(VALID).posterior}
    changes |= {f"sensitivity.{name}.draws.ace": VALID for name in ("between_trials", "association")}
    by_departure = np.array([VALID, VALID, (0.1, 0.5, 0, -0.4), (0.2, 0.5, 0, -0.4)])[:, None, None]
    judgement = judge(alter(saved(), changes | {"sensitivity.departure.draws.ace": by_departure}))
    (change,) = [caveat for caveat in judgement.caveats if caveat.code == "answer_changes"]
    assert change.values == {"parameter": "departure", "point": 0.5, "question": "necessity", "answer": "no"}
    assert judgement.caveats[-1] == found("direct_effects_unrelated", predicts=True)


def test_the_papers_model_is_said_to_agree_or_to_differ_and_why():
    def comparison(ace):
        changes = {"_primary.posterior": basis(VALID, 0.05).posterior, "main.posterior.draws.ace": ace}
        return {finding.code: finding.values for finding in judge(alter(saved(), changes)).findings[3:]}

    spread = 0.05 * noise(16)[:, :3].reshape(4, 4, 3)
    assert list(comparison(VALID[:3] + spread)) == ["paper_agrees"]
    differs = comparison(np.add(spread, (0, 0.8, 0)))
    assert differs["paper_effects_differ"]["strata"] == ("helped",) and differs["differ_by_monotonicity"]["monotone"]


def test_non_compliance_asks_none_of_the_questions():
    changes = {name: value for name, value in noncompliance().items() if not name.startswith("models")}
    judgement = judge(alter(saved(), changes | {"_primary.surrogacy": None}))
    assert (judgement.conclusion, judgement.answers) == ("not_assessed", {})
    assert judgement.caveats[-1] == found("direct_effects_unrelated", predicts=False)
