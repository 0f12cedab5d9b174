"""The vocabularies of the two settings: a surrogate endpoint, and non-compliance."""

import dataclasses

from psjax.analysis.evidence import Evidence
from psjax.data.quoting import quoted
from psjax.display import Vocabulary, brief
from psjax.model.outcomes.endpoint import Endpoint, endpoint_of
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
        endpoint: One that is not binary.
    """

    title: str
    role: str
    event: str
    no_answer: str
    not_monotone: str
    endpoint: Endpoint | None = None

    @property
    def quantity(self) -> str:
        """What effects compare."""
        return self.endpoint.quantity if self.endpoint else "P(Y = 1)"

    @property
    def lower_is_better(self) -> bool:
        """Whether a benefit is a negative effect."""
        return bool(self.endpoint and self.endpoint.sign < 0)

    def benefit(self, side: str, margin: float) -> str:
        """That the benefit is "over" or "under" a margin, said of the effect with its own sign."""
        if self.lower_is_better:
            side, margin = {"over": "under", "under": "over"}[side], -margin
        return f"{side} {brief(margin)}"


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
    words = SURROGATE if evidence.options.assesses_surrogate else NONCOMPLIANCE
    return dataclasses.replace(words, endpoint=endpoint_of(evidence.trials))


def estimand(words: Setting) -> dict[str, str]:
    """The estimand, by the attributes of ICH E9(R1)."""
    endpoint = words.endpoint
    return {
        "Treatment": "Assignment to treatment (Z = 1) against assignment to control (Z = 0).",
        "Population": "The patients of these trials who belong to each principal stratum, taken in turn.",
        "Variable": f"{quoted(endpoint.name)} (Y), in which {endpoint.better} is better."
        if endpoint
        else "Whether the endpoint is reached (Y = 1).",
        "Intercurrent event": f"The principal stratum strategy is used for {words.event} (S). Strata are defined by "
        "the value S would take under each assignment, so no patient's stratum is observed.",
        "Population-level summary": f"The difference in {words.quantity} between the assignments, within the stratum.",
    }


def strata_key(words: Setting) -> str:
    """What the strata are, in one sentence."""
    always, helped, never, harmed = map(words.name, STRATA)
    return (
        f"The strata: {always} has S = 1 under either assignment, {helped} only under treatment, {never} under "
        f"neither, and {harmed} only under control."
    )
