"""The verdict: which model the data support, and what follows for the surrogate. The manual lists these rules."""

import dataclasses

from psjax.checks.goodness import FIT_LEVEL
from psjax.display import listing, number, p_text, percent
from psjax.model.strata import STRATA, UNMOVED
from psjax.report.caveats import THRESHOLD, caveats, discordant_trials
from psjax.report.evidence import MONOTONICITY_LEVEL, Evidence, ModelResults
from psjax.report.wording import in_setting, trials_named
from psjax.surrogate.criteria import Surrogacy


@dataclasses.dataclass(frozen=True)
class Verdict:
    """The conclusion of an analysis, in plain words.

    Attributes:
        conclusion: "valid", "invalid", "paradox", "inconclusive" (the data are compatible with either)
            or "undetermined" (the method cannot judge). For non-compliance, "not_assessed".
        headline: That conclusion as a sentence.
        findings: Which model the data support, its effects, and each criterion with its probability.
        caveats: Everything found that limits the conclusion.
    """

    conclusion: str
    headline: str
    findings: tuple[str, ...]
    caveats: tuple[str, ...]

    def __str__(self) -> str:
        return self.headline


def judge(evidence: Evidence) -> Verdict:
    """Applies the rules."""
    conclusion, headline = _conclusion(evidence)
    findings = (_model_finding(evidence), _effects_finding(evidence.main), *_criteria_findings(evidence))
    reword = in_setting(evidence)
    return Verdict(conclusion, reword(headline), tuple(map(reword, findings)), tuple(map(reword, caveats(evidence))))


def _obstacle(evidence: Evidence) -> str | None:
    """Why nothing should be concluded, short of weak identification."""
    main, pooled = evidence.main, evidence.trials.counts.sum(axis=(0, 1, 2))
    if main.fit is None:
        return "one trial cannot identify the effects within strata"
    if main.rejected:
        return "the model does not fit these trials"
    if not main.posterior.converged:
        return "the sampler did not converge"
    rarer, margin = pooled.min() / pooled.sum(), evidence.options.margin
    if evidence.options.assesses_surrogate and rarer < 2 * margin:
        return (
            f"only {rarer:.1%} of patients have the rarer value of the endpoint, too few for an effect of "
            f"{margin:g} to count as negligible (choose a smaller margin)"
        )
    return None


def _refutation(evidence: Evidence, criteria: Surrogacy) -> tuple[str, str] | None:
    """A conclusion against the surrogate. One well-identified effect can refute necessity on its own."""
    main, weak = evidence.main, evidence.main.weakness.weak
    negligible = (abs(main.posterior.draws["ace"]) < criteria.margin).mean(["chain", "draw"]).to_series()
    direct = any(STRATA[u] not in weak and negligible[STRATA[u]] <= 1 - THRESHOLD for u in UNMOVED)
    if direct or (not weak and criteria.p_necessity <= 1 - THRESHOLD):
        return "invalid", "treatment changes the endpoint in patients whose surrogate it does not change"
    if shown := discordant_trials(main.posterior, surrogate_sign=1):
        return "paradox", f"in {trials_named(shown)}, treatment improved it and worsened the endpoint"
    if weak:
        return None
    if criteria.p_sufficiency <= 1 - THRESHOLD:
        return "invalid", f"treatment can change it while changing the endpoint by less than {criteria.margin:g}"
    if criteria.p_offset <= 1 - THRESHOLD:
        return "paradox", "a treatment that improves it could still worsen the endpoint"
    return None


def _reservation(evidence: Evidence) -> str | None:
    """Why a surrogate that meets the criteria is still not called valid."""
    main, pooled = evidence.main, evidence.main.posterior.draws["ace_surrogate"].mean()
    if main.modes.multimodal or main.weakness.check.p_value < FIT_LEVEL:
        return "the model fails a check"
    # Corollary 1 needs exact necessity. A direct harm inside the margin can still outweigh a small gain.
    if (main.posterior.summary()["upper"].iloc[list(UNMOVED)] < 0).any():
        return "treatment does some direct harm, which could outweigh a small gain on the surrogate"
    if pooled < 0:
        return "treatment lowers it on average, and the criteria speak only of treatments that raise it"
    if evidence.threshold_effect and not evidence.threshold_effect.exists:
        return "no effect on it would be enough to predict benefit"
    return None


def _conclusion(evidence: Evidence) -> tuple[str, str]:
    main, criteria = evidence.main, evidence.main.surrogacy
    obstacle, weak = _obstacle(evidence), main.weakness.weak
    weakly = f"the effects are weakly identified ({listing(weak)})" if weak else None
    if criteria is None:
        if main.fit is None:
            return "not_assessed", f"{_instrumental(evidence)} One trial cannot check those assumptions."
        if reason := obstacle or weakly:
            return "not_assessed", f"The effects within compliance strata cannot be relied on: {reason}."
        return "not_assessed", f"The effects within compliance strata are estimated under the {main.model.describe()}."
    opening = "If treatment makes no patient's surrogate worse, the" if main.model.monotone else "The"
    if not obstacle and (against := _refutation(evidence, criteria)):
        claim = "is not valid" if against[0] == "invalid" else "can mislead (the surrogate paradox)"
        return against[0], f"{opening} surrogate {claim}: {against[1]}."
    if reason := obstacle or weakly:
        return "undetermined", f"The surrogate cannot be judged: {reason}."
    if min(criteria.p_no_paradox, criteria.p_sufficiency) < THRESHOLD:
        return "inconclusive", (
            f"The surrogate is neither established nor ruled out. Establishing it takes a probability of "
            f"{THRESHOLD:.0%}: the conditions that rule out the surrogate paradox have "
            f"{percent(criteria.p_no_paradox)}, and causal sufficiency has {percent(criteria.p_sufficiency)}."
        )
    if reason := _reservation(evidence):
        return "inconclusive", f"The surrogate meets the criteria but is not established: {reason}."
    return "valid", (
        f"{opening} data support the surrogate as valid: the probability of necessity and of the other conditions "
        f"against the surrogate paradox is {percent(criteria.p_no_paradox)}."
    )


def _model_finding(evidence: Evidence) -> str:
    monotone, free, test = evidence.models["monotone"], evidence.models["non_monotone"], evidence.monotonicity_test

    def fit_of(results: ModelResults) -> str:
        assert results.goodness is not None and results.goodness.bootstrap_p_value is not None
        return f"bootstrap {p_text(results.goodness.bootstrap_p_value)}"

    if monotone.fit is None:
        return "With one trial, neither the monotone nor the non-monotone model can be estimated: see the bounds."
    if test is None:
        state = "does not fit" if monotone.rejected else "fits"
        return f"Two trials allow only the monotone model. It {state} ({fit_of(monotone)})."
    if monotone.rejected and free.rejected:
        return (
            f"Neither homogeneous model fits (monotone: {fit_of(monotone)}; non-monotone: {fit_of(free)}). The effects "
            "within strata seem to differ between trials, so the estimates below are at best rough averages."
        )
    tested = f"test of monotonicity {p_text(test.p_value)}"
    if evidence.chosen == "monotone":
        return f"The data are compatible with the monotone model ({fit_of(monotone)} for its fit; {tested})."
    if free.rejected:
        return f"Monotonicity is in doubt ({tested}), and the non-monotone model does not fit ({fit_of(free)})."
    if test.p_value >= MONOTONICITY_LEVEL:
        return f"The non-monotone model fits ({fit_of(free)}) and the monotone one does not ({fit_of(monotone)})."
    worse = "treatment seems to make some patients' surrogate worse"
    worse = worse if evidence.options.assesses_surrogate else "some patients seem to be defiers"
    support = f"The data support the non-monotone model, which fits ({fit_of(free)})"
    return f"{support}, over the monotone one ({tested}): {worse}."


def _effects_finding(main: ModelResults) -> str:
    rows = main.posterior.summary()[["estimate", "lower", "upper"]].map(number)
    effects = "; ".join(f"{name} {estimate} ({lower} to {upper})" for name, estimate, lower, upper in rows.itertuples())
    return f"Effects on P(Y = 1) under the {main.model.describe()}, with 95% credible intervals: {effects}."


def _instrumental(evidence: Evidence) -> str:
    assert evidence.complier_fit is not None
    estimate, lower, upper = evidence.complier_fit.summary().loc["helped"].map(number)
    return (
        "Assuming monotonicity and the exclusion restriction, as an instrumental-variable analysis does, the "
        f"effect in helped is {estimate} (95% profile interval {lower} to {upper})."
    )


def _criteria_findings(evidence: Evidence) -> list[str]:
    criteria = evidence.main.surrogacy
    if criteria is None:
        return [_instrumental(evidence)] if evidence.main.fit else []  # with one trial it is the headline
    offset = "is positive" if evidence.main.model.monotone else "is positive and offsets that in harmed"
    return [
        f"Causal necessity (where treatment leaves the surrogate unchanged, it changes the endpoint by under "
        f"{criteria.margin:g}): probability {percent(criteria.p_necessity)}.",
        f"Causal sufficiency (where it changes the surrogate, it changes the endpoint by over {criteria.margin:g}): "
        f"probability {percent(criteria.p_sufficiency)}.",
        f"The effect in helped {offset}: probability {percent(criteria.p_offset)}. Together with necessity (the "
        f"conditions against the surrogate paradox): {percent(criteria.p_no_paradox)}.",
        *([evidence.threshold_effect.reason] if evidence.threshold_effect and not _obstacle(evidence) else []),
    ]
