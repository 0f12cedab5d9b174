"""The verdict: which model the data support, and what follows for the surrogate. The manual lists these rules."""

import dataclasses

from psjax.display import listing, number, p_text, percent
from psjax.model.strata import STRATA, UNMOVED
from psjax.report.caveats import THRESHOLD, caveats
from psjax.report.evidence import FIT_LEVEL, MONOTONICITY_LEVEL, Evidence, ModelResults
from psjax.report.wording import in_setting
from psjax.storage import stored


@stored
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


def _obstacle(main: ModelResults) -> str | None:
    """Why nothing should be concluded from this model, short of weak identification."""
    if main.fit is None:
        return "one trial cannot identify the effects within strata"
    if main.rejected:
        return "the model does not fit these trials"
    if not main.posterior.converged:
        return "the sampler did not converge"
    return None


def _conclusion(evidence: Evidence) -> tuple[str, str]:
    main, criteria = evidence.main, evidence.main.surrogacy
    obstacle, weak = _obstacle(main), main.weakness.weak
    weakly = f"the effects are weakly identified ({listing(weak)})" if weak else None
    if criteria is None:
        if reason := obstacle or weakly:
            return "not_assessed", f"The effects within compliance strata cannot be relied on: {reason}."
        return "not_assessed", f"The effects within compliance strata are estimated under the {main.model.describe()}."
    if obstacle:
        return "undetermined", f"The surrogate cannot be judged: {obstacle}."

    # One well-identified effect is enough to refute necessity, whatever is unknown about the others.
    negligible = (abs(main.posterior.draws["ace"]) < criteria.margin).mean(["chain", "draw"]).to_series()
    direct = [STRATA[u] for u in UNMOVED if STRATA[u] not in weak and negligible[STRATA[u]] <= 1 - THRESHOLD]
    if direct or (not weak and criteria.p_necessity <= 1 - THRESHOLD):
        return "invalid", (
            "The surrogate is not valid: treatment changes the endpoint in patients whose surrogate it does not change."
        )
    if weakly:
        return "undetermined", f"The surrogate cannot be judged: {weakly}."
    if criteria.p_sufficiency <= 1 - THRESHOLD:
        return "invalid", "The surrogate is not valid: treatment can change it without changing the endpoint."
    if criteria.p_offset <= 1 - THRESHOLD:
        return "paradox", (
            "The surrogate can mislead: a treatment that improves it could still worsen the endpoint (the surrogate "
            "paradox)."
        )
    chance = (
        f"the conditions that rule out the surrogate paradox have a probability of {percent(criteria.p_no_paradox)}"
    )
    if min(criteria.p_no_paradox, criteria.p_sufficiency) < THRESHOLD:
        return "inconclusive", (
            f"The surrogate is neither established nor ruled out: {chance}, and sufficiency one of "
            f"{percent(criteria.p_sufficiency)}."
        )
    if main.modes.multimodal or main.weakness.check.p_value < FIT_LEVEL:
        return "inconclusive", "The surrogate meets the criteria, but the model fails a check: see the caveats."
    assumed = " if treatment makes no patient's surrogate worse" * main.model.monotone
    return "valid", f"The data support the surrogate as valid{assumed}: {chance}."


def _model_finding(evidence: Evidence) -> str:
    monotone, free, test = evidence.models["monotone"], evidence.models["non_monotone"], evidence.monotonicity

    def fit_of(results: ModelResults) -> str:
        assert results.goodness is not None and results.goodness.bootstrap_p_value is not None
        return f"bootstrap {p_text(results.goodness.bootstrap_p_value)}"

    if monotone.fit is None:
        return "With one trial no model can be estimated or tested. Only the bounds rest on the data alone."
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
    worse = "treatment seems to make some patients' surrogate worse"
    worse = worse if evidence.options.assesses_surrogate else "some patients seem to be defiers"
    doubt = tested if test.p_value < MONOTONICITY_LEVEL else f"{fit_of(monotone)} for its fit"
    return (
        f"The data support the non-monotone model, which fits ({fit_of(free)}), over the monotone one ({doubt}): "
        f"{worse}."
    )


def _effects_finding(main: ModelResults) -> str:
    rows = main.posterior.summary()[["estimate", "lower", "upper"]].map(number)
    effects = "; ".join(f"{name} {estimate} ({lower} to {upper})" for name, estimate, lower, upper in rows.itertuples())
    return f"Effects on P(Y = 1) under the {main.model.describe()}, with 95% credible intervals: {effects}."


def _criteria_findings(evidence: Evidence) -> list[str]:
    criteria = evidence.main.surrogacy
    if criteria is None:
        assert evidence.complier_effect is not None
        estimate, lower, upper = evidence.complier_effect.summary().loc["helped"].map(number)
        return [
            "Assuming monotonicity and the exclusion restriction, as an instrumental-variable analysis does, the "
            f"effect in helped is {estimate} (95% profile interval {lower} to {upper})."
        ]
    offset = "is positive" if evidence.main.model.monotone else "is positive and offsets that in harmed"
    return [
        f"Causal necessity (where treatment leaves the surrogate unchanged, it changes the endpoint by under "
        f"{criteria.margin:g}): probability {percent(criteria.p_necessity)}.",
        f"Causal sufficiency (where it changes the surrogate, it changes the endpoint by over {criteria.margin:g}): "
        f"probability {percent(criteria.p_sufficiency)}.",
        f"The effect in helped {offset}: probability {percent(criteria.p_offset)}. Together with necessity, which "
        f"rules out the surrogate paradox: {percent(criteria.p_no_paradox)}.",
    ]
