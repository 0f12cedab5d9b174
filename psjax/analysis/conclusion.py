"""The conclusion by the paper's models and criteria, with its reason. The first rule that applies decides."""

import numpy as np
from jaxtyping import Float

from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import THRESHOLD, Finding, found
from psjax.bayes.posterior import Posterior
from psjax.data.cohort import Data, event_rate
from psjax.model.families.family import family_of
from psjax.model.strata import STRATA, UNMOVED
from psjax.surrogate.criteria import Surrogacy
from psjax.surrogate.prediction import ThresholdEffect

_UNMOVED = [STRATA[stratum] for stratum in UNMOVED]


def conclude(evidence: Evidence, threshold: ThresholdEffect | None) -> tuple[str, Finding]:
    """The conclusion on the surrogate by the best of the paper's models, and the finding that decides it."""
    criteria = evidence.main.surrogacy
    assert criteria is not None
    if reason := obstacle(evidence):
        return "undetermined", reason
    if against := _refutation(evidence, criteria):
        return against
    if reason := _weakness(evidence):
        return "undetermined", reason
    if reason := _shortfall(criteria) or _reservation(evidence, threshold):
        return "inconclusive", reason
    return "valid", found("criteria_met", monotone=evidence.main.model.monotone, p_no_paradox=criteria.p_no_paradox)


def conclude_compliance(evidence: Evidence) -> Finding:
    """The headline for non-compliance by the best of the paper's models."""
    if evidence.main.fit is None:
        return found("complier_effect_unchecked", **complier_effect(evidence))
    return _unreliable(evidence) or _weakness(evidence) or found("strata_estimated", model=evidence.main.model)


def obstacle(evidence: Evidence) -> Finding | None:
    """The reason, short of weak identification, why the paper's model cannot judge the surrogate, if there is one."""
    return _unreliable(evidence) or rare_endpoint(evidence.trials, evidence.options.margin)


def _unreliable(evidence: Evidence) -> Finding | None:
    if evidence.main.fit is None:
        return found("one_trial")
    if evidence.main.rejected:
        return found("model_rejected")
    return None if evidence.main.posterior.converged else found("not_converged")


def rare_endpoint(trials: Data, margin: float) -> Finding | None:
    """A finding if the endpoint is so rare, or varies so little, that nearly every effect is under the margin."""
    family = family_of(trials)
    rate = min(event_rate(trials), 1 - event_rate(trials)) if family.tabular else family.max_effect
    return found("endpoint_too_rare", rate=rate, margin=margin) if rate < 2 * margin else None


def threshold_for_any(trials: Data) -> float:
    """The posterior probability needed for a claim about one trial, with Bonferroni's correction for their number."""
    return 1 - (1 - THRESHOLD) / len(trials)


def paradox_chances(posterior: Posterior, surrogate_sign: int) -> Float[np.ndarray, " trial"]:
    """Each trial's probability that its effect on the surrogate has this sign, and its benefit the other."""
    gain, effect = (surrogate_sign * posterior.draws[name].values for name in ("ace_surrogate", "ace_outcome"))
    return ((gain > 0) & (family_of(posterior.trials).sign * effect < 0)).mean(axis=(0, 1))


def discordant_trials(posterior: Posterior, surrogate_sign: int, needed: float = THRESHOLD) -> tuple[str, ...]:
    """The trials for which `paradox_chances` reaches the probability that is needed."""
    chances = paradox_chances(posterior, surrogate_sign)
    return tuple(label for label, chance in zip(posterior.trials.labels, chances, strict=True) if chance >= needed)


def complier_effect(evidence: Evidence) -> dict[str, float]:
    """The instrumental-variable `estimate`, with its `lower` and `upper` limits."""
    assert evidence.complier_fit is not None
    return evidence.complier_fit.summary().loc["helped"].to_dict()


def _weakness(evidence: Evidence) -> Finding | None:
    weak = evidence.main.weakness.weak
    return found("weak_effects", strata=weak) if weak else None


def _refutation(evidence: Evidence, criteria: Surrogacy) -> tuple[str, Finding] | None:
    """A conclusion against the surrogate. One well-identified effect can refute necessity on its own."""
    main = evidence.main
    weak = main.weakness.weak
    monotone = main.model.monotone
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
    if min(criteria.p_no_paradox, criteria.p_sufficiency) >= THRESHOLD:
        return None
    return found(
        "criteria_not_met", needed=THRESHOLD, p_no_paradox=criteria.p_no_paradox, p_sufficiency=criteria.p_sufficiency
    )


def _reservation(evidence: Evidence, threshold: ThresholdEffect | None) -> Finding | None:
    """Why a surrogate that meets the criteria is still not called valid."""
    main = evidence.main
    if main.modes.multimodal or not main.weakness.check.passes:
        return found("check_failed")
    # Corollary 1 needs exact necessity. A direct harm inside the margin can still outweigh a small gain.
    if (main.posterior.summary().loc[_UNMOVED, "upper"] < 0).any():
        return found("direct_harm")
    if main.posterior.draws["ace_surrogate"].mean() < 0:
        return found("surrogate_lowered")
    if threshold and not threshold.exists:
        return found("no_threshold")
    return None
