"""Each caveat is given when its cause is there, and no other with it."""

import pytest
from analysis.altering import (
    MONOTONE,
    SIGMAS,
    VALID,
    WEIGHTS,
    clean,
    curve,
    effects,
    first_trials,
    judged,
    mostly,
    noncompliance,
    profile,
    weak,
)

import psjax as ps
from psjax.analysis.findings import found
from psjax.bayes.cautions import SAMPLING_WARNINGS

FREE = ps.Model()
STANDING = [found("coding_assumed"), found("homogeneity_assumed", predicts=True)]
UNPROVED = found("monotonicity_unproved", p_no_paradox=0.99)
FEEBLE = (0, 0.03, 0, -0.01)  # it keeps every criterion but sufficiency within the margin
ROUNDED = SAMPLING_WARNINGS.message("counts_rounded", n_counts=3)
TOO_FEW = SAMPLING_WARNINGS.message("too_few_trials", model=FREE, n_trials=2)
UNIFORM = {"models.hierarchical.posterior.model": ps.Model(sigma=0.2, prior=ps.Prior(outcome="uniform"))}


def tipping(parameter, point, lost=True):
    return found("tipping_point", parameter=parameter, point=point, criterion="p_sufficiency", lost=lost)


CASES = {
    "nothing": ({}, []),
    "swapped arms": (
        MONOTONE | {"models.non_monotone.posterior.draws.ace_surrogate": -0.2},
        [found("arms_may_be_swapped"), UNPROVED],
    ),
    "perhaps swapped": (
        MONOTONE | {"models.non_monotone.posterior.draws.ace_surrogate": mostly(0.94, -0.2, 0.2)},
        [UNPROVED],
    ),
    "without monotonicity": (
        MONOTONE | {"models.non_monotone.surrogacy.p_no_paradox": 0.3},
        [found("monotonicity_unproved", p_no_paradox=0.3)],
    ),
    "misfit": (
        {"main.goodness.bootstrap_p_value": 0.01, "main.weakness.check.p_value": 0.01},
        [found("poor_fit", model=FREE, alternative=clean().models["hierarchical"].model, p_value=0.5)],
    ),
    "predictive": ({"main.weakness.check.p_value": 0.04}, [found("predictive_check_doubts", model=FREE, p_value=0.04)]),
    "odd trial": ({"main.weakness.poorly_fitting": ("B",)}, [found("trials_fit_badly", trials=("B",))]),
    "weak": (weak("never"), [found("weakly_identified", strata=("never",), trials_alike=False)]),
    "trials alike": (
        weak("never") | {"main.weakness.diversity": 2.9},
        [found("weakly_identified", strata=("never",), trials_alike=True)],
    ),
    "one trial is not alike": (
        first_trials(1) | weak("never") | {"main.weakness.diversity": 0},
        [
            found("weakly_identified", strata=("never",), trials_alike=False),
            found("not_cross_validated", too_many=False),
        ],
    ),
    "rank": ({"main.identification.unidentified_effects": ("harmed",)}, [found("rank_lost", strata=("harmed",))]),
    "modes": (
        {"main.modes.modes.modes": lambda modes: 1 + (modes.index == "ace[helped]")},
        [found("several_modes", model=FREE, parameters=("ace[helped]",))],
    ),
    "sign": (
        profile([-1, 1], [0.1, 1], [-1, 1], [-0.9, 0.2]),
        [found("sign_rests_on_prior", stratum="harmed", lower=-0.9, upper=0.2)],
    ),
    "helped negative": (effects(0, -0.6, 0, -0.3) | {"main.surrogacy.p_offset": 0}, [found("helped_negative")]),
    "helped near zero": (effects(0, 0, 0, -0.3), []),
    "offset": ({"main.surrogacy.p_offset": 0.94}, [found("offset_in_doubt", p_offset=0.94)]),
    "nothing to offset": (MONOTONE | {"main.surrogacy.p_offset": 0.94}, [UNPROVED]),
    "bad events coded 1": (
        {"main.posterior.draws.ace_surrogate": [0.2, 0.2, -0.1]},
        [found("paradox_if_recoded", trials=("C",))],
    ),
    "wide intervals": (
        {"main.surrogacy.p_necessity": 0.94},
        [found("necessity_only_by_intervals", margin=0.05, p_necessity=0.94)],
    ),
    "narrow intervals": (
        {"main.surrogacy.necessity_not_rejected": False, "main.surrogacy.p_necessity": 0.06},
        [found("necessity_rejected_by_intervals", margin=0.05)],
    ),
    "both reject": ({"main.surrogacy.necessity_not_rejected": False, "main.surrogacy.p_necessity": 0.05}, []),
    # From a probability of 1 to one of 0, the line crosses 0.95 a twentieth of the way.
    "tips in sigma": (curve("sigma", SIGMAS, VALID, VALID, FEEBLE), [tipping("sigma", pytest.approx(0.105))]),
    "tips in the prior": (curve("harmed", WEIGHTS, VALID, FEEBLE, FEEBLE), [tipping("harmed", pytest.approx(0.975))]),
    "the prior comes first": (
        curve("sigma", SIGMAS, VALID, VALID, FEEBLE) | curve("harmed", WEIGHTS, VALID, FEEBLE, FEEBLE),
        [tipping("harmed", pytest.approx(0.975)), tipping("sigma", pytest.approx(0.105))],
    ),
    "the analysis's own margin": (
        curve("sigma", SIGMAS, VALID, VALID, (0, 0.6, 0, -0.045)) | {"options.margin": 0.02},
        [],
    ),
    "tips in favour": (
        curve("harmed", WEIGHTS, FEEBLE, VALID, VALID) | {"main.surrogacy.p_sufficiency": 0.5},
        [tipping("harmed", pytest.approx(0.525), lost=False)],
    ),
    "a curve that starts elsewhere": (curve("harmed", WEIGHTS, FEEBLE, VALID, VALID), []),
    "another model's curve": (MONOTONE | curve("harmed", WEIGHTS, VALID, FEEBLE, FEEBLE), [UNPROVED]),
    "log-odds prior": (
        curve("sigma", SIGMAS, FEEBLE, FEEBLE, FEEBLE),
        [found("lost_under_log_odds_prior", criterion="p_sufficiency")],
    ),
    "same prior, same sigma": (UNIFORM | curve("sigma", SIGMAS, FEEBLE, FEEBLE, FEEBLE), []),
    "lost before the Gibbs curve starts": (
        UNIFORM | curve("sigma", (0.05, 0.1), FEEBLE, FEEBLE),
        [tipping("sigma", 0.05)],
    ),
    "poor coverage": (
        {"cross_validation._table.covered": [True, False, False]},
        [found("poor_coverage", n_covered=1, n_trials=3, level=0.95)],
    ),
    "one miss": ({"cross_validation._table.covered": [True, True, False]}, []),
    "influence": ({"cross_validation._table.influence": [1, 1.1, 0]}, [found("influential_trials", trials=("B",))]),
    "just too few to validate": ({"cross_validation": None}, [found("not_cross_validated", too_many=False)]),
    "too many to validate": (
        MONOTONE | {"cross_validation": None},
        [found("not_cross_validated", too_many=True), UNPROVED],
    ),
    "two trials": (first_trials(2), [found("not_cross_validated", too_many=False), found("monotonicity_untested")]),
    "a warning is given once": (
        {"main.posterior.notes": (ROUNDED,), "sensitivity.sigma.warnings": (ROUNDED,)},
        [found("counts_rounded", n_counts=3)],
    ),
    "too few for this model": ({"main.posterior.notes": (TOO_FEW,)}, [found("too_few_trials", model=FREE, n_trials=2)]),
    "too few for another": ({"models.hierarchical.posterior.notes": (TOO_FEW,)}, []),
    "plain text is not read": (
        {"main.fit.warnings": (str(TOO_FEW),), "cross_validation.warnings": ("Odd.",)},
        [found("uncoded", text=TOO_FEW), found("uncoded", text="Odd.")],
    ),
}


@pytest.mark.parametrize(("changes", "expected"), CASES.values(), ids=CASES)
def test_a_caveat_follows_its_cause(changes, expected):
    assert list(judged(changes).caveats) == [*expected, *STANDING]


@pytest.mark.parametrize(
    ("changes", "ratio", "expected"),
    [
        (MONOTONE, 5.9, ["monotonicity_unproved"]),  # the 5% point on two degrees of freedom is 5.99
        (MONOTONE, 6.1, ["exclusion_rejected", "monotonicity_unproved"]),
        ({}, 6.1, ["instrument_model_doubted"]),
        (
            first_trials(2) | {"main.goodness.bootstrap_p_value": 0.01},
            0,
            ["poor_fit", "instrument_model_doubted", "monotonicity_untested"],
        ),
        (first_trials(1), 0, ["exclusion_untested"]),
    ],
)
def test_the_instrumental_variable_assumptions_are_checked(changes, ratio, expected):
    *caveats, last = judged(noncompliance(ratio), changes).caveats
    assert [caveat.code for caveat in caveats] == expected and last == found("homogeneity_assumed", predicts=False)
