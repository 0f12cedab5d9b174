"""The vocabularies of the two settings: a surrogate endpoint, and non-compliance."""

import dataclasses

from psjax.analysis.evidence import Evidence
from psjax.display import Vocabulary
from psjax.model.strata import STRATA


@dataclasses.dataclass(frozen=True, kw_only=True)
class Setting(Vocabulary):
    """A vocabulary, with the phrases that only a report needs.

    Attributes:
        title: Of the page.
        role: What S is.
        event: S as an intercurrent event.
        no_answer: The opening of a headline that concludes nothing.
        not_monotone: What it means that monotonicity fails.
    """

    title: str
    role: str
    event: str
    no_answer: str
    not_monotone: str


SURROGATE = Setting(
    title="Surrogate endpoint evaluation",
    role="surrogate",
    event="the surrogate outcome",
    no_answer="The surrogate cannot be judged",
    not_monotone="treatment seems to make some patients' surrogate worse",
)
NONCOMPLIANCE = Setting(
    names={"always": "always-taker", "helped": "complier", "never": "never-taker", "harmed": "defier"},
    plurals={"always": "always-takers", "helped": "compliers", "never": "never-takers", "harmed": "defiers"},
    rates="rates of uptake",
    title="Effects under non-compliance",
    role="treatment taken",
    event="taking the treatment",
    no_answer="The effects within compliance strata cannot be relied on",
    not_monotone="some patients seem to be defiers",
)


def setting_of(evidence: Evidence) -> Setting:
    """The vocabulary for this analysis."""
    return SURROGATE if evidence.options.assesses_surrogate else NONCOMPLIANCE


def estimand(words: Setting) -> dict[str, str]:
    """The estimand, by the attributes of ICH E9(R1)."""
    return {
        "Treatment": "Assignment to treatment (Z = 1) against assignment to control (Z = 0).",
        "Population": "The patients of these trials who belong to each principal stratum, taken in turn.",
        "Variable": "Whether the endpoint is reached (Y = 1).",
        "Intercurrent event": f"The principal stratum strategy is used for {words.event} (S). Strata are defined by "
        "the value S would take under each assignment, so no patient's stratum is observed.",
        "Population-level summary": "The difference in P(Y = 1) between the two assignments, within the stratum.",
    }


def strata_key(words: Setting) -> str:
    """What the strata are, in one sentence."""
    always, helped, never, harmed = map(words.name, STRATA)
    return (
        f"The strata: {always} has S = 1 under either assignment, {helped} only under treatment, {never} under "
        f"neither, and {harmed} only under control."
    )
