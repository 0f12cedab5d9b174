"""The conclusion by the paper's models and criteria, with its reason. The first rule that applies decides."""

from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import THRESHOLD, Finding, found
from psjax.bayes.posterior import Posterior
from psjax.checks.goodness import FIT_LEVEL
from psjax.data.cohort import Data, event_rate
from psjax.model.families.family import endpoint_of, sign_of
from psjax.model.strata import STRATA, UNMOVED
from psjax.surrogate.criteria import Surrogacy

_UNMOVED = [STRATA[stratum] for stratum in UNMOVED]


def conclude(evidence: Evidence) -> tuple[str, Finding]:
    """The conclusion, and the finding that decides it."""
    criteria = evidence.main.surrogacy
    if criteria is None:
        return "not_assessed", _compliance(evidence)
    if reason := obstacle(evidence):
        return "undetermined", reason
    if against := _refutation(evidence, criteria):
        return against
    if reason := _weakness(evidence):
        return "undetermined", reason
    if reason := _shortfall(criteria) or _reservation(evidence):
        return "inconclusive", reason
    return "valid", found("criteria_met", monotone=evidence.main.model.monotone, p_no_paradox=criteria.p_no_paradox)


def obstacle(evidence: Evidence) -> Finding | None:
    """Why nothing should be concluded, short of weak identification."""
    main, margin = evidence.main, evidence.options.margin
    if main.fit is None:
        return found("one_trial")
    if main.rejected:
        return found("model_rejected")
    if not main.posterior.converged:
        return found("not_converged")
    rarer = rarer_rate(evidence.trials)
    if evidence.options.assesses_surrogate and rarer < 2 * margin:
        return found("endpoint_too_rare", rate=rarer, margin=margin)
    return None


def rarer_rate(trials: Data) -> float:
    """The share of patients who have the rarer value of the endpoint, or the like room that another endpoint leaves."""
    if endpoint := endpoint_of(trials):
        return endpoint.room
    rate = event_rate(trials)
    return min(rate, 1 - rate)


def threshold_for_any(trials: Data) -> float:
    """The probability that establishes something of one trial, allowing for having looked at them all."""
    return 1 - (1 - THRESHOLD) / len(trials)


def discordant_trials(posterior: Posterior, surrogate_sign: int, needed: float = THRESHOLD) -> tuple[str, ...]:
    """The trials in which treatment surely moved the surrogate in this direction and the endpoint in the other."""
    draws = posterior.draws
    benefit = sign_of(posterior.trials) * draws["ace_outcome"]
    opposed = (surrogate_sign * draws["ace_surrogate"] > 0) & (surrogate_sign * benefit < 0)
    chances = opposed.mean(["chain", "draw"]).values
    return tuple(label for label, chance in zip(posterior.trials.labels, chances, strict=True) if chance >= needed)


def complier_effect(evidence: Evidence) -> dict[str, float]:
    """The instrumental-variable `estimate`, with its `lower` and `upper` limits."""
    assert evidence.complier_fit is not None
    return evidence.complier_fit.summary().loc["helped"].to_dict()


def _compliance(evidence: Evidence) -> Finding:
    if evidence.main.fit is None:
        return found("complier_effect_unchecked", **complier_effect(evidence))
    return obstacle(evidence) or _weakness(evidence) or found("strata_estimated", model=evidence.main.model)


def _weakness(evidence: Evidence) -> Finding | None:
    weak = evidence.main.weakness.weak
    return found("weak_effects", strata=weak) if weak else None


def _refutation(evidence: Evidence, criteria: Surrogacy) -> tuple[str, Finding] | None:
    """A conclusion against the surrogate. One well-identified effect can refute necessity on its own."""
    main = evidence.main
    weak, monotone = main.weakness.weak, main.model.monotone
    negligible = (abs(main.posterior.draws["ace"]) < criteria.margin).mean(["chain", "draw"]).to_series()
    direct = any(stratum not in weak and negligible[stratum] <= 1 - THRESHOLD for stratum in _UNMOVED)
    if direct or (not weak and criteria.p_necessity <= 1 - THRESHOLD):
        return "invalid", found("necessity_refuted", monotone=monotone)
    if shown := discordant_trials(main.posterior, surrogate_sign=1):
        return "paradox", found("paradox_seen", monotone=monotone, trials=shown)
    if weak:
        return None
    if criteria.p_sufficiency <= 1 - THRESHOLD:
        return "invalid", found("sufficiency_refuted", monotone=monotone, margin=criteria.margin)
    if criteria.p_offset <= 1 - THRESHOLD:
        return "paradox", found("offset_refuted", monotone=monotone)
    return None


def _shortfall(criteria: Surrogacy) -> Finding | None:
    no_paradox, sufficiency = criteria.p_no_paradox, criteria.p_sufficiency
    if min(no_paradox, sufficiency) >= THRESHOLD:
        return None
    return found("criteria_not_met", needed=THRESHOLD, p_no_paradox=no_paradox, p_sufficiency=sufficiency)


def _reservation(evidence: Evidence) -> Finding | None:
    """Why a surrogate that meets the criteria is still not called valid."""
    main = evidence.main
    if main.modes.multimodal or main.weakness.check.p_value < FIT_LEVEL:
        return found("check_failed")
    # Corollary 1 needs exact necessity. A direct harm inside the margin can still outweigh a small gain.
    if (main.posterior.summary().loc[_UNMOVED, "upper"] < 0).any():
        return found("direct_harm")
    if main.posterior.draws["ace_surrogate"].mean() < 0:
        return found("surrogate_lowered")
    if evidence.threshold_effect and not evidence.threshold_effect.exists:
        return found("no_threshold")
    return None
