"""What the robust model finds of direct effects, and whether the model without its terms would answer otherwise."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import Finding, found
from psjax.analysis.questions.decision import (
    QUESTIONS,
    Basis,
    answers,
    basis_of,
    causal_basis,
    decide,
    obstacle,
    outlying_trials,
)
from psjax.data.effects import Z
from psjax.model.hierarchies.random_effects import DOSE
from psjax.model.routes import DOSE_STEP
from psjax.surrogate.direct import share_by_other_routes

_MOSTLY_PRIOR = 0.8  # of the width of the prior's 95% interval


def _separated(evidence: Evidence) -> Basis | None:
    """The basis of the answers, if its model tells the direct effect from the rest and nothing stands in its way."""
    if not evidence.posterior.model.separates_routes:
        return None
    basis = basis_of(evidence)
    return None if obstacle(basis) else basis


def _trend(basis: Basis) -> Finding:
    """The change in the direct effect for a step in the effect on the surrogate, and what the data tell of it."""
    draws, posterior = basis.draws, basis.posterior
    assert draws.slope is not None
    weakest, strongest = draws.doses
    numbers = {"weakest": weakest, "strongest": strongest} | draws.size(DOSE_STEP * draws.slope)
    if numbers["lower"] > 0 or numbers["upper"] < 0:
        return found("dose_trend_shown", **numbers)
    width = np.ptp(np.quantile(posterior.draws["dose"].values, [0.025, 0.975]))
    prior_width = 2 * posterior.model.prior.dose * Z * DOSE.tails.widening
    mostly_prior = bool(width > _MOSTLY_PRIOR * prior_width)
    if not mostly_prior and draws.shows(abs(draws.slope) * (strongest - weakest) < basis.margin):
        return found("dose_trend_negligible", margin=basis.margin, **numbers)
    return found("dose_trend_open", mostly_prior=mostly_prior, **numbers)


def dose_trend(evidence: Evidence) -> Iterator[Finding]:
    """How the direct effect changes with a trial's effect on the surrogate, or that the data cannot tell."""
    if basis := _separated(evidence):
        yield _trend(basis)


def other_routes(evidence: Evidence) -> Iterator[Finding]:
    """The share of the overall effect that does not go through the surrogate. It needs an overall effect to share."""
    if basis := _separated(evidence):
        overall, share = (np.quantile(each, [0.5, 0.025, 0.975]) for each in share_by_other_routes(basis.posterior))
        if overall[1] <= 0 <= overall[2]:
            yield found("no_effect_to_share", overall=tuple(overall.tolist()))
        else:
            numbers = dict(zip(("estimate", "lower", "upper"), share.tolist(), strict=True))
            yield found("share_by_other_routes", overall=tuple(overall.tolist()), margin=basis.margin, **numbers)


def unusual_direct_effects(evidence: Evidence) -> Iterator[Finding]:
    """Warns of a trend with the dose and of outlying trials, as the robust model finds them."""
    yield from (trend for trend in dose_trend(evidence) if trend.code == "dose_trend_shown")
    basis = basis_of(evidence)
    if evidence.posterior.model.robust and not obstacle(basis) and (outliers := outlying_trials(basis)):
        yield found("outlying_trials", trials=outliers)


def plain_comparison(evidence: Evidence) -> Iterator[Finding]:
    """Whether the model without the robust terms would give other causal answers, or another sign in `helped`.

    That model is not cross-validated, so its conclusion is the one that follows from those two answers.
    """
    plain: Basis | None = evidence.store.get("plain")
    if plain is None or obstacle(ours := causal_basis(evidence)):
        return
    if reason := obstacle(plain):
        yield found("plain_model_fails", converged=reason.code != "not_converged")
        return
    helped = plain.posterior.summary().loc["helped", ["estimate", "lower", "upper"]]
    if evidence.decision.answers:
        ours = dataclasses.replace(basis_of(evidence), validation=None)
        rulings, our_rulings = answers(plain), answers(ours)
        conclusion, _ = decide(plain, rulings)
        differing = tuple(name for name in QUESTIONS[:2] if rulings[name].answer != our_rulings[name].answer)
        if differing or conclusion != decide(ours, our_rulings)[0]:
            given = tuple(rulings[name].answer for name in differing)
            yield found(
                "plain_model_differs", conclusion=conclusion, questions=differing, answers=given, **helped.to_dict()
            )
            return
    limits = (each[["lower", "upper"]] for each in (helped, ours.posterior.summary().loc["helped"]))
    same_sign = np.array_equal(*map(np.sign, limits))
    yield found("plain_model_agrees", same_sign=same_sign, judged=bool(evidence.decision.answers), **helped.to_dict())
