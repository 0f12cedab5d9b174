"""The three answers, and the conclusion that follows from them. The first rule that applies decides."""

import dataclasses
import functools

import numpy as np

from psjax.analysis.conclusion import discordant_trials, rare_endpoint, threshold_for_any
from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import Finding, Ruling, found
from psjax.analysis.questions.causal import Draws, draws_of, necessity, sufficiency
from psjax.analysis.questions.prediction import prediction
from psjax.bayes.posterior import Posterior, estimands_of
from psjax.checks.information import Linearised, linearised
from psjax.data.cohort import n_comparing
from psjax.inference.inputs import n_predictable
from psjax.model.families.family import family_of
from psjax.model.strata import HARMED, STRATA
from psjax.surrogate.validation import CrossValidation

QUESTIONS = ("necessity", "sufficiency", "prediction")


@dataclasses.dataclass(frozen=True, eq=False)
class Basis:
    """The part of the evidence that the three answers rest on. `weak` names effects that are not to be trusted."""

    posterior: Posterior
    margin: float
    converged: bool
    fits: bool
    weak: tuple[str, ...]
    validation: CrossValidation | None

    @functools.cached_property
    def linear(self) -> Linearised:
        """The model linearised at posterior draws, which says how far more trials would narrow the effects."""
        return linearised(self.posterior)

    @functools.cached_property
    def draws(self) -> Draws:
        """Posterior draws of the strata's effects, as benefits, and of their shares."""
        posterior = self.posterior
        sign = family_of(posterior.trials).sign
        return draws_of(
            posterior.draws["ace"].values, estimands_of(posterior).share, posterior.model.structure.strata, sign
        )


def basis_of(evidence: Evidence) -> Basis:
    """Collects from the evidence what the answers on necessity, sufficiency and prediction rest on."""
    posterior = evidence.posterior
    # With random effects a weak effect just has a wide interval. In the paper's models it can have a wrong one.
    weak = () if posterior.model.random_effects else evidence.primary.weakness.weak
    return Basis(posterior, evidence.options.margin, evidence.converged, evidence.fits, weak, evidence.cross_validation)


def obstacle(basis: Basis) -> Finding | None:
    """The reason why neither necessity, sufficiency nor prediction can be judged, if there is one."""
    model = basis.posterior.model
    n_trials = n_comparing(basis.posterior.trials)
    if n_trials == 1:
        return found("one_trial")
    if n_trials < model.min_trials:
        return found("more_trials_needed", model=model, n_trials=n_trials)
    if not basis.converged:
        return found("not_converged")
    if not basis.fits:
        return found("model_rejected")
    if weak := tuple(stratum for stratum in basis.weak if stratum != STRATA[HARMED]):
        return found("weak_effects", strata=weak)
    return None


def answers(basis: Basis) -> dict[str, Ruling]:
    """The answers on causal necessity, causal sufficiency and prediction, each with its reason."""
    if reason := obstacle(basis):
        return dict.fromkeys(QUESTIONS, Ruling("unknown", reason))
    first, second = causal_answers(basis, basis.draws)
    if basis.validation:
        third = prediction(basis.validation, insufficient=second.answer == "no")
    else:
        too_many = n_predictable(basis.posterior.trials) > basis.posterior.model.min_trials
        third = Ruling("unknown", found("not_cross_validated", too_many=too_many))
    return dict(zip(QUESTIONS, (first, second, third), strict=True))


def causal_answers(basis: Basis, draws: Draws) -> tuple[Ruling, Ruling]:
    """The answers on necessity and sufficiency. One that would hold by construction is "unknown"."""
    first = necessity(draws, basis.margin)
    second = sufficiency(draws, basis.margin)
    if reason := rare_endpoint(basis.posterior.trials, basis.margin):
        too_rare = Ruling("unknown", reason)
        first = first if first.answer == "no" else too_rare
        second = too_rare if second.reason.code in ("surrogate_idle", "benefit_open") else second
    return Ruling("unknown", found("necessity_assumed")) if basis.posterior.model.exclusion else first, second


def decide(basis: Basis, rulings: dict[str, Ruling]) -> tuple[str, Finding]:
    """The conclusion that follows from the three answers, and the finding that decides it."""
    if reason := obstacle(basis):
        return "undetermined", reason
    posterior = basis.posterior
    first, second, third = (rulings[question] for question in QUESTIONS)
    monotone = posterior.model.monotone
    if first.answer == "no":
        return "invalid", found("necessity_refuted", monotone=monotone)
    if second.reason.code in ("surrogate_hurts", "harmed_outweigh"):
        return "paradox", found("offset_refuted", monotone=monotone)
    if shown := discordant_trials(posterior, 1, threshold_for_any(posterior.trials)):
        return "paradox", found("paradox_seen", monotone=monotone, trials=shown)
    if second.answer == "no":
        return "invalid", found("benefit_refuted", monotone=monotone, margin=basis.margin)
    if rare := next((each.reason for each in (first, second) if each.reason.code == "endpoint_too_rare"), None):
        return "undetermined", rare
    if posterior.model.exclusion:
        return "inconclusive", found("necessity_not_tested")
    if unknown := tuple(question for question in QUESTIONS[:2] if rulings[question].answer == "unknown"):
        return "inconclusive", found("questions_open", questions=unknown)
    if reason := _reservation(basis.draws, third):
        return "inconclusive", reason
    return "valid", found("questions_met", monotone=monotone, predicted=third.answer == "yes")


def _reservation(draws: Draws, predicts: Ruling) -> Finding | None:
    """Why a surrogate that is necessary and sufficient is still not called valid."""
    if predicts.answer == "no":
        return found("check_failed")
    if np.median(draws.gain) < 0:
        return found("surrogate_lowered")
    # A direct harm inside the margin can still outweigh a small gain.
    if np.quantile(draws.direct, 0.975) < 0:
        return found("direct_harm")
    return None
