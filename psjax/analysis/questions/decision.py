"""The three answers, and the conclusion that follows from them. The first rule that applies decides."""

import dataclasses
import functools
import itertools

import numpy as np
from jaxtyping import Float

from psjax.analysis.conclusion import rare_endpoint, threshold_for_any
from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import THRESHOLD, Finding, Ruling, found
from psjax.analysis.questions.causal import necessity, sufficiency
from psjax.analysis.questions.draws import CLEARANCE, Draws, draws_in
from psjax.analysis.questions.prediction import misses, prediction, too_few_to_predict
from psjax.bayes.posterior import Posterior
from psjax.checks.information import Linearised, linearised
from psjax.data.cohort import n_comparing
from psjax.model.strata import HARMED, STRATA
from psjax.surrogate.trial_level.inference.quantities import FEWEST
from psjax.surrogate.trial_level.result import TrialLevel
from psjax.surrogate.validation import CrossValidation

QUESTIONS = ("necessity", "sufficiency", "prediction")


@dataclasses.dataclass(frozen=True, eq=False)
class Basis:
    """The part of the evidence that the three answers rest on.

    Attributes:
        weak: The effects that are not to be trusted.
        validation: The cross-validation of the posterior's model, which must not miss if the surrogate is to be valid.
        refined: The posterior's draws, with any further ones that were taken to settle a borderline answer.
        trial_level: The fit that answers the question of prediction.
    """

    posterior: Posterior
    margin: float
    converged: bool
    fits: bool
    weak: tuple[str, ...]
    validation: CrossValidation | None
    refined: Draws | None = None
    trial_level: TrialLevel | None = None

    @functools.cached_property
    def linear(self) -> Linearised:
        """The model linearised at posterior draws, which says how far more trials would narrow the effects."""
        return linearised(self.posterior)

    @functools.cached_property
    def draws(self) -> Draws:
        """Posterior draws of the strata's effects, as benefits, and of their shares."""
        return self.refined or draws_in(self.posterior)


def causal_basis(evidence: Evidence) -> Basis:
    """What the answers on necessity and sufficiency rest on, before any further draws."""
    posterior = evidence.posterior
    # With random effects a weak effect just has a wide interval. In the paper's models it can have a wrong one.
    weak = () if posterior.model.random_effects else evidence.primary.weakness.weak
    return Basis(posterior, evidence.options.margin, evidence.converged, evidence.fits, weak, None)


def basis_of(evidence: Evidence) -> Basis:
    """Collects from the evidence what the answers on necessity, sufficiency and prediction rest on."""
    further = {"validation": evidence.cross_validation, "refined": evidence.store.get("draws")}
    return dataclasses.replace(causal_basis(evidence), trial_level=evidence.trial_level, **further)


def obstacle(basis: Basis) -> Finding | None:
    """The reason why neither necessity nor sufficiency can be judged, if there is one."""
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
    reason, n_trials = obstacle(basis), n_comparing(basis.posterior.trials)
    first, second = (Ruling("unknown", reason),) * 2 if reason else causal_answers(basis, basis.draws)
    if basis.trial_level:
        third = prediction(basis.trial_level, insufficient=second.answer == "no")
    elif reason and reason.code in ("one_trial", "more_trials_needed"):
        third = too_few_to_predict(n_trials, reason)
    else:
        third = too_few_to_predict(n_trials, found("no_trial_level", too_few=n_trials < FEWEST))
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
    if shown := _paradox_shown(basis):
        return "paradox", found("paradox_seen", monotone=monotone, trials=shown)
    if second.answer == "no":
        return "invalid", found("benefit_refuted", monotone=monotone, margin=basis.margin)
    if rare := next((each.reason for each in (first, second) if each.reason.code == "endpoint_too_rare"), None):
        return "undetermined", rare
    if posterior.model.exclusion:
        return "inconclusive", found("necessity_not_tested")
    if unknown := tuple(question for question in QUESTIONS[:2] if rulings[question].answer == "unknown"):
        return "inconclusive", found("questions_open", questions=unknown)
    if reason := _reservation(basis, third):
        return "inconclusive", reason
    return "valid", found("questions_met", monotone=monotone, predicted=third.answer == "yes")


def named_trials(basis: Basis, chances: Float[np.ndarray, " trial"], level: float) -> tuple[str, ...]:
    """The labels of the trials whose posterior probability of something is shown to reach a level."""
    return tuple(itertools.compress(basis.posterior.trials.labels, chances >= basis.draws.needed(level)))


def paradoxical_trials(basis: Basis) -> tuple[str, ...]:
    """The trials in which treatment improved the surrogate and worsened the endpoint, allowing for their number."""
    return named_trials(basis, basis.draws.paradoxical, threshold_for_any(basis.posterior.trials))


def outlying_trials(basis: Basis) -> tuple[str, ...]:
    """The trials whose own direct effect is far beyond the others'. Only the robust model finds any."""
    return named_trials(basis, basis.draws.outlying, THRESHOLD)


def _paradox_shown(basis: Basis) -> tuple[str, ...]:
    """The trials that show the surrogate paradox.

    The robust model expects the odd trial to do direct harm. So an outlier does not count, and a second trial must bear
    the first out, though it need not allow for the number of trials.
    """
    shown, draws = paradoxical_trials(basis), basis.draws
    if not basis.posterior.model.robust:
        return shown
    outliers = outlying_trials(basis)
    likely = tuple(label for label in named_trials(basis, draws.paradoxical, THRESHOLD) if label not in outliers)
    return likely if len(likely) > 1 and set(likely) & set(shown) else ()


def _reservation(basis: Basis, predicts: Ruling) -> Finding | None:
    """Why a surrogate that is necessary and sufficient is still not called valid."""
    draws = basis.draws
    if against := paradoxical_trials(basis):
        return found("paradox_isolated", trials=against)
    doubt = (draws.clearance - CLEARANCE) / 2  # no further draws follow, so the zone of doubt is narrower
    if predicts.answer == "no" or (basis.validation and misses(basis.validation, doubt)):
        return found("check_failed")
    if draws.shows(draws.gain < 0, 0.5):
        return found("surrogate_lowered")
    # A direct harm inside the margin can still outweigh a small gain.
    if draws.shows(draws.direct < 0, 0.975):
        return found("direct_harm")
    return None
