"""What to do next, given a verdict."""

from psjax.analysis.findings import Finding
from psjax.core.display import listing
from psjax.data.leaks import LEAK_REMEDY
from psjax.report.sections.subject import Subject
from psjax.report.verdict import Verdict


def advice(subject: Subject) -> tuple[str, str]:
    """The advice on what to do next, and the argument or flag that it takes, if any."""
    words = subject.words
    if "leak" in subject.caveat_codes:
        return LEAK_REMEDY, ""
    posterior = subject.evidence.posterior if subject.evidence else None
    if subject.headline_code == "not_converged" or (posterior and not posterior.converged):
        run = posterior or subject.meta
        draws = max(4 * run.draws.sizes["draw"] if run and run.draws is not None else 0, 1000)
        return "Run it again with more draws, before reading anything into it:", f"draws={draws}, or --draws {draws}"
    if posterior and (subject.headline_code == "model_rejected" or "predictive_check_doubts" in subject.caveat_codes):
        model = posterior.model
        other = ", or try a model that assumes less" * (model.monotone or model.exclusion or not model.random_effects)
        return f"Look for data that are miscoded or unlike the rest{other}, before trusting the effects.", ""
    match subject.verdict.coded_headline:
        case Finding("direction_needed", {"variable": name}):
            return "Say which way is good:", f'{name}_better="higher" or "lower", or --{name}-better'
        case Finding("direction_reversed"):
            return (
                "Check the arms, and say which way is good:",
                "better= or order=, or --surrogate-better or --surrogate-order",
            )
        case Finding("too_few_for_a_curve" | "slope_not_estimable"):
            return (
                f"Keep measuring {words.outcome}. Add data on treatments that differ in their effect on "
                f"{words.surrogate}.",
                "",
            )
        case Finding("endpoint_too_rare"):
            return "Run it again with the largest effect that would not matter clinically:", "margin=, or --margin"
        case Finding("one_trial" | "more_trials_needed" | "weak_effects"):
            return f"Add trials that differ in their {words.rates}.", ""
    if "immortal_time" in subject.caveat_codes:
        return f"Run it again, saying when {words.surrogate} is assessed:", "Survival(assessed=), or --assessed"
    if "reading_doubted" in subject.caveat_codes:
        return f"First settle the warning on the data. If they were read rightly: {_by_conclusion(subject)}", ""
    if subject.caveat_codes & {"arms_may_be_swapped", "direction_doubted", "direction_in_doubt"}:
        return (
            f"First check how the arms, {words.surrogate} and {words.outcome} are coded. If they are right: "
            f"{_by_conclusion(subject)}",
            "",
        )
    return _by_conclusion(subject), ""


def _by_conclusion(subject: Subject) -> str:
    words = subject.words
    verdict = subject.verdict
    if verdict.conclusion == "not_assessed":
        return subject.next_step
    if verdict.conclusion in ("invalid", "paradox"):
        return f"Measure {words.outcome} itself in the next trial."
    if verdict.conclusion == "valid" or subject.headline_code == "effects_predict":
        return f"{_threshold(subject)} For a treatment that works in a new way, confirm on {words.outcome}.".strip()
    if subject.headline_code == "curve_supports":
        return f"Judge from the biology whether stronger treatments could also act on {words.outcome} by other routes."
    return f"Keep measuring {words.outcome}. {_to_settle(verdict)}".strip()


def _threshold(subject: Subject) -> str:
    words = subject.words
    evidence = subject.evidence
    if evidence and (threshold := evidence.threshold_effect) and threshold.exists and threshold.estimate:
        size = f" with {threshold.n:,.0f} patients an arm" if threshold.n else ""
        gain = f"a gain of {threshold.estimate:.3f} in the chance of {words.positive}"
        return f"In a trial like these{size}, {gain} predicts some benefit."
    return ""


def _to_settle(verdict: Verdict) -> str:
    remedies = {
        place: (each.coded_would_settle, each.would_settle)
        for place, each in enumerate(verdict.answers.values(), start=1)
        if each.coded_would_settle
    }
    sizes = [
        (place, f"{coded.values['n_trials']:,}", f"{coded.values['size']:,}")
        for place, (coded, _) in remedies.items()
        if coded.code == "settled_by_trials"
    ]
    if sizes:
        first = "about {1} more trials of {2} patients for question {0}".format(*sizes[0])
        rest = ("{1} trials of {2} for question {0}".format(*each) for each in sizes[1:])
        return f"A 50:50 chance of an answer takes {listing([first, *rest])}."
    return next((f"On question {place}: {text}" for place, (_, text) in remedies.items()), "")
