"""The words of the two settings: a surrogate endpoint, and non-compliance."""

import re
from collections.abc import Callable, Sequence

from psjax.display import listing
from psjax.report.evidence import Evidence

SETTINGS = ("surrogate", "noncompliance")
COMPLIANCE_NAMES = {"always": "always-taker", "helped": "complier", "never": "never-taker", "harmed": "defier"}
_COMPLIANCE_WORDS = {
    **{f"in {ours}": f"in {theirs}s" for ours, theirs in COMPLIANCE_NAMES.items()},
    "surrogate rates": "rates of uptake",
    **COMPLIANCE_NAMES,
}


def stratum_names(evidence: Evidence) -> dict[str, str]:
    """What to call the strata, where that is not their own name."""
    return {} if evidence.options.assesses_surrogate else COMPLIANCE_NAMES


def in_setting(evidence: Evidence) -> Callable[[str], str]:
    """A function that puts one of our sentences into the setting's words, leaving trial labels as they are."""
    if evidence.options.assesses_surrogate:
        return str
    words = _COMPLIANCE_WORDS | {label: label for label in evidence.trials.labels}
    pattern = re.compile("|".join(rf"(?<!\w){re.escape(word)}(?!\w)" for word in sorted(words, key=len, reverse=True)))
    return lambda text: pattern.sub(lambda found: words[found[0]], text)


def trials_named(labels: Sequence[str]) -> str:
    """As in "trial A", or "trials A and B"."""
    return f"trial{'s' * (len(labels) > 1)} {listing(labels)}"


def estimand(evidence: Evidence) -> dict[str, str]:
    """The estimand, by the attributes of ICH E9(R1)."""
    surrogate = evidence.options.assesses_surrogate
    event = "the surrogate outcome (S)" if surrogate else "taking the treatment (S)"
    return {
        "Treatment": "Assignment to treatment (Z = 1) against assignment to control (Z = 0).",
        "Population": "The patients of these trials who belong to each principal stratum, taken in turn.",
        "Variable": "Whether the endpoint is reached (Y = 1).",
        "Intercurrent event": f"The principal stratum strategy is used for {event}. Strata are defined by the value S "
        "would take under each assignment, so no patient's stratum is observed.",
        "Population-level summary": "The difference in P(Y = 1) between the two assignments, within the stratum.",
    }


def strata_key(evidence: Evidence) -> str:
    """What the strata are, in one sentence."""
    return in_setting(evidence)(
        "The strata: always has S = 1 under either assignment, helped only under treatment, never under neither, and "
        "harmed only under control."
    )
