"""The rules that the robust model adds, and borderline answers, on draws made by hand. Nothing here is sampled."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from analysis.altering import alter, judge
from analysis.test_questions import FEW_HARMED, VALID, basis, draws, noise
from scipy.special import expit, logit
from support import saved_result

import psjax as ps
from psjax.analysis.questions.borderline import ROUNDS, in_doubt, refined
from psjax.analysis.questions.causal import necessity, sufficiency
from psjax.analysis.questions.decision import answers, decide
from psjax.analysis.questions.draws import Draws, draws_in, pooled
from psjax.model.spec import ROBUST
from psjax.surrogate.direct import outlier_chances, share_by_other_routes


@pytest.mark.parametrize(
    ("slope", "sd", "answer", "code", "of_strongest"),
    [
        (0, 0.1, "yes", "no_direct_effect", None),
        (0.1, 0.01, "yes", "no_direct_effect", None),  # a sure trend, which is small even at the ends
        (0.3, 0.1, "unknown", "direct_effect_likely_at_dose", True),
        (0.5, 0.05, "no", "direct_effect_at_dose", True),
        (-0.5, 0.05, "no", "direct_effect_at_dose", True),
    ],
)
def test_direct_effects_that_cancel_over_the_doses_do_not_pass_for_necessity(slope, sd, answer, code, of_strongest):
    """The mean effect on the surrogate is 0.19."""
    ruling = necessity(draws(VALID)._replace(slope=slope + sd * noise(2000)[:, 1], doses=(0.09, 0.39)), 0.05)
    assert (ruling.answer, ruling.reason.code, ruling.reason.values.get("of_strongest")) == (answer, code, of_strongest)
    assert not of_strongest or ruling.reason.values["estimate"] == pytest.approx(0.2 * slope, abs=0.002)


@pytest.mark.parametrize(
    ("whole", "beyond", "code"),
    [
        (0.3, 0.2, "surrogate_helps"),
        (0.3, 0, "surrogate_idle"),
        (0, 0.2, "benefit_cancelled"),
        (-0.2, 0.2, "benefit_cancelled"),
        (0, -0.2, "surrogate_hurts"),
    ],
)
def test_sufficiency_rests_on_the_effect_beyond_the_direct_one(whole, beyond, code):
    reason = sufficiency(draws((0, whole, 0, 0))._replace(beyond=draws((0, beyond, 0, 0)).ace), 0.05).reason
    assert reason.code == code and reason.values["estimate"] == pytest.approx(beyond, abs=1e-3)


@pytest.mark.parametrize(
    ("robust", "paradoxical", "outlying", "conclusion", "trials"),
    [
        (False, (1, 0, 0, 0), (0, 0, 0, 0), "paradox", 1),
        (True, (1, 0, 0, 0), (0, 0, 0, 0), "inconclusive", 1),
        (True, (1, 0.96, 0, 0), (0, 0, 0, 0), "paradox", 2),
        (True, (1, 0.96, 0, 0), (1, 0, 0, 0), "inconclusive", 1),
        (True, (1, 0.96, 0.96, 0), (1, 0, 0, 0), "inconclusive", 1),
        (True, (1, 1, 0.96, 0), (1, 0, 0, 0), "paradox", 2),
        (True, (0.96, 0.96, 0, 0), (0, 0, 0, 0), "valid", 0),
        (True, (0, 0, 0, 0), (1, 0, 0, 0), "valid", 0),
    ],
)
def test_one_trial_or_an_outlier_does_not_decide_a_paradox(robust, paradoxical, outlying, conclusion, trials):
    by_trial = draws(VALID)._replace(paradoxical=np.array(paradoxical), outlying=np.array(outlying))
    case = basis(VALID, changes={"model": ps.Model(random_effects=True, robust=robust)}, refined=by_trial)
    decided, reason = decide(case, answers(case))
    assert (decided, len(reason.values.get("trials", ()))) == (conclusion, trials)


def inside_with(chance, size, rng=None):
    """Independent draws whose effect in `never` is inside the margin by this chance, or in exactly this share."""
    ace = np.tile(np.array(VALID, float), (size, 1))
    ace[:, 2] = 0.06 * ((rng.random(size) if rng else (np.arange(size) + 0.5) / size) > chance)
    return Draws(ace, np.tile(FEW_HARMED, (size, 1)), effective=size, paradoxical=np.zeros(4), outlying=np.zeros(4))


@pytest.mark.parametrize(
    ("chance", "rounds", "answer", "borderline"),
    [(0.99, 0, "yes", False), (0.9, 0, "unknown", False), (0.963, 1, "yes", False), (0.951, ROUNDS, "unknown", True)],
)
def test_more_is_drawn_only_while_an_answer_is_borderline(chance, rounds, answer, borderline):
    case, turns = basis(VALID, refined=inside_with(chance, 8000)), []

    def more(unsettled, turn):
        turns.append(turn)
        return [[inside_with(chance, 8000 * 2**turn)]]

    case = dataclasses.replace(case, refined=refined([case], more)[0])
    assert (len(turns), case.draws.effective) == (rounds, 8000 * 2**rounds)
    assert (answers(case)["necessity"].answer, in_doubt(case)) == (answer, ("necessity",) * borderline)


@pytest.mark.parametrize("chance", [0.947, 0.95, 0.954, 0.957, 0.96])
def test_seeds_that_disagree_say_borderline(chance):
    firm, start = set(), basis(VALID)
    for rng in map(np.random.default_rng, range(12)):
        case = dataclasses.replace(start, refined=inside_with(chance, 4000, rng))
        (final,) = refined([case], lambda _, turn, rng=rng: [[inside_with(chance, 4000 * 2**turn, rng)]])
        case = dataclasses.replace(case, refined=final)
        firm |= set() if in_doubt(case) else {answers(case)["necessity"].answer}
    assert len(firm) <= 1 and (chance > 0.95 or "yes" not in firm)


def test_a_left_out_trial_on_the_edge_of_its_interval_can_make_the_conclusion_borderline():
    errors = np.array([0.05, -0.05, 0.05, 0.0301, *[0] * 8])
    for scale, doubted in ((1, ("conclusion",)), (2, ())):
        table = pd.DataFrame({"observed": scale * errors, "lower": -0.03, "upper": 0.03, "covered": errors == 0})
        case = basis(VALID, validation=alter(saved_result("analysis_v2").cross_validation, {"_table": table}))
        assert decide(case, answers(case))[1].code == "check_failed" and in_doubt(case) == doubted


def test_pooled_runs_weigh_by_their_draws_and_a_poor_run_lowers_the_effective_size():
    one, other = inside_with(1, 1000)._replace(paradoxical=np.ones(4)), inside_with(0, 3000)._replace(effective=300)
    both = pooled([one, other])
    assert (both.ace[:, 2] == 0).mean() == both.paradoxical[0] == 0.25
    assert both.effective == pytest.approx(1 / (0.25**2 / 1000 + 0.75**2 / 300))


def test_a_predictive_check_near_its_level_is_a_caveat():
    def codes(p_value):
        analysis = alter(saved_result("analysis_v3"), {"_primary.weakness.check.p_value": p_value})
        return {caveat.code for caveat in judge(analysis).caveats}

    assert "borderline_fit" in codes(0.06) and "borderline_fit" not in codes(0.5)


def with_direct_effects(by_trial):
    """The saved posterior, with trials that differ only by these direct effects and by a dose trend."""
    posterior = saved_result("analysis_v3").posterior
    known = posterior.draws.assign(dose=0 * posterior.draws["dose"] + 5)
    added = (5 * (known["ace_surrogate"] - known["mean_gain"]) + by_trial) * known["z"]
    delta = expit(known["mu"] + added).transpose(*known["delta"].dims)
    return dataclasses.replace(posterior, draws=known.assign(delta=delta))


def test_an_outlier_is_far_from_the_other_trials_and_not_merely_strong():
    assert outlier_chances(with_direct_effects(np.array([0.1, -0.1, 0.1, -0.31]))).tolist() == [0, 0, 0, 1]
    assert not outlier_chances(with_direct_effects(np.array([0.1, -0.1, 0.1, -0.29]))).any()


@pytest.mark.parametrize(("direct", "through", "share"), [(0.3, 0, 1), (0, 1, 0)])
def test_the_share_by_other_routes_is_all_for_a_useless_surrogate_and_none_for_a_valid_one(direct, through, share):
    posterior = saved_result("analysis_v3").posterior
    control = logit([0.8, 0.3, 0.25, 0.7])
    mu = np.array([control, control + direct + through * np.array([0, 1, 0, -0.1])])
    beyond = expit(mu[1]) - expit(control + direct)
    _, shares = share_by_other_routes(alter(posterior, {"draws.mu": mu, "draws.ace_beyond_direct": beyond}))
    np.testing.assert_allclose(shares, share, atol=1e-6)


@pytest.mark.parametrize(
    ("centre", "sd", "dose_sd", "code", "mostly_prior"),
    [
        (0.4, 0.1, 0.5, "dose_trend_shown", None),
        (0, 0.02, 0.1, "dose_trend_negligible", None),
        (0, 0.5, 0.5, "dose_trend_open", False),
        (0, 0.02, 1.7, "dose_trend_open", True),
    ],
)
def test_the_trend_is_shown_ruled_out_or_said_to_be_unknown(centre, sd, dose_sd, code, mostly_prior, monkeypatch):
    monkeypatch.setattr(ps.Posterior, "converged", True)
    analysis = saved_result("analysis_v3")
    shape = analysis.posterior.draws["dose"].shape
    spread = noise(np.prod(shape))[:, 0].reshape(shape)
    changes = {"dose_trend": centre + sd * spread, "dose": dose_sd * spread}
    analysis = alter(analysis, {f"_primary.posterior.draws.{name}": values for name, values in changes.items()})
    judgement = judge(analysis)
    (trend,) = (finding for finding in judgement.findings if finding.code.startswith("dose_trend"))
    assert (trend.code, trend.values.get("mostly_prior")) == (code, mostly_prior)
    assert trend.values["estimate"] == pytest.approx(centre / 10, abs=1e-9)
    assert (trend in judgement.caveats) == (code == "dose_trend_shown")
    assert judgement.caveats[-1].code == "direct_effects_alike" and analysis.posterior.model == ROBUST


def test_the_figure_draws_the_line_that_necessity_is_judged_by():
    import matplotlib.pyplot as plt

    posterior = saved_result("analysis_v3").posterior
    (ax,) = ps.plots.dose(posterior, margin=0.05).axes
    doses, line = ax.lines[-1].get_data()
    found = draws_in(posterior)
    assert (doses[-1], line[-1]) == pytest.approx((found.doses[1], np.median(found.direct_at(found.doses[1]))))
    assert len(ax.collections[-1].get_offsets()) == len(posterior.trials)
    plt.close("all")
