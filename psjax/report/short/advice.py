"""What to do next, given a verdict."""

from psjax.analysis.findings import Finding
from psjax.data.leaks import LEAK_REMEDY
from psjax.report.sections.subject import Subject
from psjax.report.verdict import Verdict
from psjax.report.words.answers import NEEDS, further_trials
from psjax.report.words.brief import QUESTIONS
from psjax.report.words.settings import Setting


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
            more = f"add data on treatments that differ in their effect on {words.surrogate}"
            return f"{_keep_endpoint(words)} To learn more, {more}.", ""
        case Finding("endpoint_too_rare"):
            return "Run it again with the largest effect that would not matter clinically:", "margin=, or --margin"
        case Finding("one_trial" | "more_trials_needed" | "weak_effects"):
            more = f"To learn more, add trials that differ in their {words.rates}."
            return more if subject.verdict.conclusion == "not_assessed" else f"{_keep_endpoint(words)} {more}", ""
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


def _keep_endpoint(words: Setting) -> str:
    return f"Base the next trial on {words.outcome} itself."


def _by_conclusion(subject: Subject) -> str:
    words, verdict = subject.words, subject.verdict
    if verdict.conclusion == "not_assessed":
        return subject.next_step
    if verdict.conclusion in ("invalid", "paradox"):
        return _keep_endpoint(words)
    confirm = f"For a treatment that works in a new way, confirm the benefit on {words.outcome}."
    if verdict.conclusion == "valid":
        return f"It can stand in for treatments like these. {confirm}"
    if verdict.evidence == "predictive":
        return f"Use it to forecast trials of similar treatments, and confirm any benefit on {words.outcome} itself."
    return f"{_keep_endpoint(words)} {_to_settle(verdict, words)}".strip()


def _to_settle(verdict: Verdict, words: Setting) -> str:
    """What would answer the open question at the lowest level of evidence."""
    for name, answer in verdict.questions.items():
        if (remedy := answer.coded_would_settle) is None:
            continue
        whether = f"whether {words.surrogate} is {QUESTIONS[name][1]}"
        if remedy.code == "settled_by_trials":
            return f"{further_trials(**remedy.values)} would give a 50% chance of telling {whether}."
        return str(answer.would_settle).replace(NEEDS, f"To tell {whether}, you need")
    return ""
