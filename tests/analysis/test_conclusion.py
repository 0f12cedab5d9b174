"""Each rule of the conclusion, on both sides of its limit and against the rules around it."""

import numpy as np
import pytest
from analysis.altering import MONOTONE, alter, clean, effects, first_trials, judged, mostly, noncompliance, weak

import psjax as ps
from psjax.analysis.evidence import choose_model
from psjax.analysis.running.parts import model_to_vary

MISFIT = {"main.goodness.bootstrap_p_value": 0.049}
MONOTONE_MISFIT = {"models.monotone.goodness.bootstrap_p_value": 0.02}
STUCK = {"main.posterior.draws.ace": lambda ace: ace + 0.01 * ace.chain}
DIRECT = effects(0, 0.6, 0.2, -0.3)
WORSENED_IN_B = {"main.posterior.draws.ace_outcome": [0.1, -0.1, 0.1]}
LOWERED = {"main.posterior.draws.ace_surrogate": -0.2}


def chances(**probabilities):
    return {f"main.surrogacy.p_{name}": value for name, value in probabilities.items()}


def endpoint_rate(rate):
    return {"trials": ps.Trials(np.tile([1 - rate, rate], (3, 2, 2, 1)) * 100, ["A", "B", "C"])}


def worsened_with_probability(chance):
    return {"main.posterior.draws.ace_outcome": mostly(chance, -0.1, 0.1)}


CASES = {
    "nothing against it": ({}, "valid", "criteria_met", {"monotone": False, "p_no_paradox": 0.99}),
    "under monotonicity": (MONOTONE, "valid", "criteria_met", {"monotone": True}),
    "one trial": (first_trials(1), "undetermined", "one_trial", {}),
    "misfit": (MISFIT, "undetermined", "model_rejected", {}),
    "just fits": ({"main.goodness.bootstrap_p_value": 0.05}, "valid", "criteria_met", {}),
    "misfit before refutation": (MISFIT | DIRECT, "undetermined", "model_rejected", {}),
    "stuck chains": (STUCK, "undetermined", "not_converged", {}),
    "rare events": (endpoint_rate(0.09), "undetermined", "endpoint_too_rare", {"rate": 0.09, "margin": 0.05}),
    "rare non-events": (endpoint_rate(0.91), "undetermined", "endpoint_too_rare", {"rate": 0.09}),
    "just common enough": (endpoint_rate(0.11), "valid", "criteria_met", {}),
    "direct effect": (DIRECT, "invalid", "necessity_refuted", {}),
    "direct harm": (effects(-0.2, 0.6, 0, -0.3), "invalid", "necessity_refuted", {}),
    "direct effect not quite shown": (effects(0, 0.6, 0.056, -0.3), "valid", "criteria_met", {}),  # 1.2 sd over
    "direct effect, others weak": (DIRECT | weak("helped"), "invalid", "necessity_refuted", {}),
    "direct effect, itself weak": (DIRECT | weak("never"), "undetermined", "weak_effects", {"strata": ("never",)}),
    "necessity improbable": (chances(necessity=0.05), "invalid", "necessity_refuted", {}),
    "but weak": (chances(necessity=0.05) | weak("never"), "undetermined", "weak_effects", {}),
    "paradox in a trial": (WORSENED_IN_B, "paradox", "paradox_seen", {"trials": ("B",)}),
    "even if weak": (WORSENED_IN_B | weak("helped"), "paradox", "paradox_seen", {}),
    "direct effect before paradox": (WORSENED_IN_B | DIRECT, "invalid", "necessity_refuted", {}),
    "paradox just shown": (worsened_with_probability(0.95), "paradox", "paradox_seen", {}),
    "paradox not quite shown": (worsened_with_probability(0.94), "valid", "criteria_met", {}),
    "insufficient": (chances(sufficiency=0.05, offset=0), "invalid", "sufficiency_refuted", {"margin": 0.05}),
    "no offset": (chances(offset=0.05), "paradox", "offset_refuted", {}),
    "no offset, but weak": (chances(offset=0.05) | weak("harmed"), "undetermined", "weak_effects", {}),
    "paradox not excluded": (chances(no_paradox=0.94), "inconclusive", "criteria_not_met", {"p_no_paradox": 0.94}),
    "sufficiency in doubt": (chances(sufficiency=0.06), "inconclusive", "criteria_not_met", {"p_sufficiency": 0.06}),
    "criteria just met": (chances(no_paradox=0.95, sufficiency=0.95), "valid", "criteria_met", {}),
    "two modes": ({"main.modes.modes.modes": 2}, "inconclusive", "check_failed", {}),
    "predictive check": ({"main.weakness.check.p_value": 0.049}, "inconclusive", "check_failed", {}),
    "harm inside the margin": (effects(0, 0.6, -0.03, -0.3), "inconclusive", "direct_harm", {}),
    "gain inside the margin": (effects(0, 0.6, 0.03, -0.3), "valid", "criteria_met", {}),
    "bad events coded 1": (LOWERED, "inconclusive", "surrogate_lowered", {}),
    "no threshold": ({"threshold_effect.exists": False}, "inconclusive", "no_threshold", {}),
}


@pytest.mark.parametrize(("changes", "conclusion", "code", "values"), CASES.values(), ids=CASES)
def test_the_first_rule_that_applies_decides(changes, conclusion, code, values):
    judgement = judged(changes)
    assert (judgement.conclusion, judgement.headline.code) == (conclusion, code)
    for name, value in values.items():
        assert judgement.headline.values[name] == pytest.approx(value)


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({}, "strata_estimated"),
        (DIRECT | endpoint_rate(0.01), "strata_estimated"),
        (MISFIT | weak("helped"), "model_rejected"),
        (weak("helped"), "weak_effects"),
        (first_trials(1), "complier_effect_unchecked"),
    ],
)
def test_non_compliance_is_not_assessed(changes, code):
    judgement = judged(noncompliance(), changes)
    assert (judgement.conclusion, judgement.headline.code) == ("not_assessed", code)
    after_effects = [finding.code for finding in judgement.findings[2:] if finding.code != "effect_ratios"]
    assert after_effects == ([] if code == "complier_effect_unchecked" else ["complier_effect"])


@pytest.mark.parametrize(("rate", "scales"), [(0.01, ["risk_ratio"]), (0.3, []), (0.99, ["odds_ratio"])])
def test_a_rare_endpoint_has_ratios_beside_its_differences(rate, scales):
    findings = judged(noncompliance(), endpoint_rate(rate)).findings
    assert [finding.values["scale"] for finding in findings if finding.code == "effect_ratios"] == scales


@pytest.mark.parametrize(
    ("changes", "code", "values"),
    [
        (first_trials(1), "no_model_estimable", {}),
        (first_trials(2), "only_monotone_estimable", {"fits": True, "p_monotone": 0.3}),
        (first_trials(2) | MONOTONE_MISFIT, "only_monotone_estimable", {"fits": False, "p_monotone": 0.02}),
        (MISFIT | MONOTONE_MISFIT, "neither_model_fits", {"p_monotone": 0.02, "p_non_monotone": 0.049}),
        (MONOTONE, "monotone_compatible", {"p_monotone": 0.3, "p_monotonicity": 0.4}),
        (MISFIT, "both_models_doubted", {"p_non_monotone": 0.049, "p_monotonicity": 0.01}),
        (
            MONOTONE_MISFIT | {"monotonicity_test.p_value": 0.1},
            "only_non_monotone_fits",
            {"p_monotone": 0.02, "p_non_monotone": 0.6},
        ),
        ({}, "non_monotone_supported", {"p_non_monotone": 0.6, "p_monotonicity": 0.01}),
    ],
)
def test_which_model_the_data_support(changes, code, values):
    finding = judged(changes).findings[0]
    assert (finding.code, finding.values) == (code, values)


def test_the_findings_carry_the_results_own_numbers():
    findings = judged(chances(necessity=0.1, sufficiency=0.2, offset=0.3, no_paradox=0.06)).findings
    values = {finding.code: finding.values for finding in findings[1:]}
    table = clean().main.posterior.summary()
    assert [values["effects"][name] for name in ("strata", "medians", "lowers", "uppers")] == [
        tuple(column) for column in (table.index, table.estimate, table.lower, table.upper)
    ]
    assert values["necessity"] == {"margin": 0.05, "p_necessity": 0.1}
    assert values["sufficiency"] == {"margin": 0.05, "p_sufficiency": 0.2}
    assert values["offset"] == {"monotone": False, "p_offset": 0.3, "p_no_paradox": 0.06}
    assert values["threshold"]["control_rate"] == clean().threshold_effect.control_rate


def test_the_instrumental_variable_estimate_is_the_effect_in_compliers():
    evidence = alter(clean(), noncompliance())
    estimate = evidence.complier_fit.params.ace[1]
    assert judged(noncompliance()).findings[-1].values == pytest.approx(
        {"estimate": estimate, "lower": 0.58, "upper": 0.62}
    )


def test_a_model_that_does_not_fit_gives_no_threshold():
    assert judged(MISFIT).findings[-1].code == "offset"


@pytest.mark.parametrize(
    ("changes", "chosen"),
    [
        ({"monotonicity_test.p_value": 0.1}, "monotone"),
        ({"monotonicity_test.p_value": 0.099}, "non_monotone"),
        (MONOTONE | MONOTONE_MISFIT, "non_monotone"),
        (first_trials(2) | MONOTONE_MISFIT, "monotone"),
        (first_trials(1), "non_monotone"),
    ],
)
def test_the_choice_of_model(changes, chosen):
    evidence = alter(clean(), changes)
    assert choose_model(evidence.models["monotone"].goodness, evidence.monotonicity_test) == chosen


@pytest.mark.parametrize(("events", "prior"), [(8, "uniform"), (80, "logit_uniform")])
def test_a_rare_endpoint_is_not_forced_into_the_log_odds_prior(events, prior):
    trials = ps.Trials(np.tile([8000 - events, events], (3, 2, 2, 1)))
    varying = model_to_vary(ps.Model(monotone=True), trials).replace(sigma=0.2)
    assert varying.monotone and varying.outcome_prior == prior
