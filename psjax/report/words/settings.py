"""The vocabularies of the two settings, a surrogate endpoint and non-compliance, with the user's names."""

import dataclasses
from collections.abc import Mapping

from psjax.analysis.evidence import Evidence
from psjax.checks.sensitivity import MEANINGS
from psjax.core.display import Vocabulary, brief, listing
from psjax.core.errors import visible
from psjax.data.effects import TrialEffects
from psjax.data.quoting import quoted
from psjax.model.families.family import Family, endpoint_of
from psjax.model.families.survival import Curves
from psjax.model.spec import Model
from psjax.model.strata import STRATA

ARMS = ("control", "treatment")
_LONGEST_NAME = 60
_TERMS = {
    "ace": "the effects",
    "pi": "the strata's shares",
    "delta": "the outcomes within strata",
    "mu": "a typical trial's outcomes",
    **dict.fromkeys(("tau_a", "tau_t", "tau_psi", "tau_b", "sigma"), "a spread between trials"),
    **dict.fromkeys(("strata_slopes", "outcome_slopes"), "the covariates' coefficients"),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Setting(Vocabulary):
    """A vocabulary for those who read a report: it has no letter for a variable, and no name from the code.

    Attributes:
        title: Of the page.
        role, positive_role: What S is called without a name, and what it is to have S = 1.
        members: For each stratum, when its patients have S = 1.
        endpoint: One that is not binary.
    """

    title: str
    role: str
    positive_role: str
    members: Mapping[str, str]
    endpoint: Family | None = None

    @property
    def treatment(self) -> str:
        """Z, as the subject of a sentence."""
        return self.given.get("treatment", "treatment")

    @property
    def surrogate(self) -> str:
        """S, with any article."""
        return self.given.get("surrogate", f"the {self.role}")

    @property
    def marker(self) -> str:
        """S, to follow "whose" or "patient's"."""
        return self.given.get("surrogate", self.role)

    @property
    def positive(self) -> str:
        """S = 1, to follow "with" or "has"."""
        return self.given.get("surrogate", self.positive_role)

    @property
    def as_surrogate(self) -> str:
        """What makes it clear, after a user's name, in which part S is judged."""
        return " as a surrogate" * ("surrogate" in self.given)

    @property
    def reached(self) -> str:
        """Y = 1."""
        return self.given.get("outcome", "a positive endpoint")

    @property
    def quantity(self) -> str:
        """What effects compare."""
        endpoint, name = self.endpoint, self.given.get("outcome")
        if endpoint is None:
            return f"the chance of {self.reached}"
        if isinstance(endpoint, Curves):
            return endpoint.in_words + (f" ({name})" if name else "")
        return (dataclasses.replace(endpoint, name=name) if name else endpoint).quantity

    @property
    def no_answer(self) -> str:
        """The opening of a headline that concludes nothing."""
        if self.names:
            return "The effects within compliance strata cannot be relied on"
        return f"{opening(self.surrogate)} cannot be judged{self.as_surrogate}"

    @property
    def not_monotone(self) -> str:
        """What it means that monotonicity fails."""
        if self.names:
            return "some patients seem to be defiers"
        return f"{self.treatment} seems to make some patients' {self.marker} worse"

    @property
    def lower_is_better(self) -> bool:
        """Whether a benefit is a negative effect."""
        return bool(self.endpoint and self.endpoint.sign < 0)

    def benefit(self, side: str, margin: float) -> str:
        """That the benefit is "over" or "under" a margin, said of the effect with its own sign."""
        if self.lower_is_better:
            side, margin = {"over": "under", "under": "over"}[side], -margin
        return f"{side} {brief(margin)}"

    def patients(self, *strata: str) -> str:
        """Strata as groups of patients. Their own names are common words, so they go in quotes."""
        if self.plurals:
            return super().patients(*strata)
        return f"the {listing(map(quoted, strata))} {'strata' if strata[1:] else 'stratum'}"

    def describe(self, model: Model) -> str:
        """A model, to follow "the"."""
        if not model.hierarchical:
            return model.describe()
        plain = model.replace(sigma=0.0)
        return f"{plain.describe()} {'and' if plain.exclusion else 'with'} a spread of {model.sigma:g} between trials"

    def meaning(self, parameter: str) -> str:
        """What a sensitivity analysis varies."""
        return {
            "sigma": "the spread of the outcomes between trials",
            "harmed": f"the prior weight on {self.patients('harmed')}",
            "association": f"the prior mean of the association between a patient's {self.marker} under the two arms",
            "missing_outcome": f"the log odds ratio of {self.reached} where it is missing, against where it is seen",
            "missing_surrogate": f"the log odds ratio of {self.positive} where it is missing, against where it is seen",
        }.get(parameter, MEANINGS[parameter])

    def term(self, variable: str) -> str:
        """A variable of the draws, or what a sensitivity analysis varies."""
        return _TERMS.get(variable) or (self.meaning(variable) if variable in MEANINGS else variable)

    def effect_in(self, stratum: str) -> str:
        """An effect, as a parameter."""
        return f"the effect in {self.patients(stratum)}"

    def outcome_in(self, z: int, stratum: str) -> str:
        """An outcome's probability, as a parameter."""
        return f"the outcome of {self.patients(stratum)} under {ARMS[z]}"

    def share_in(self, trial: str, stratum: str) -> str:
        """A share, as a parameter."""
        return f"the share of {self.patients(stratum)} in trial {trial}"

    def remedy(self, code: str, plain: str) -> str:
        """The one without code."""
        return plain


SURROGATE = Setting(
    title="Surrogate endpoint evaluation",
    role="surrogate",
    positive_role="a positive surrogate",
    members=dict(zip(STRATA, ("in either arm", "only on treatment", "in neither arm", "only on control"), strict=True)),
)
NONCOMPLIANCE = Setting(
    names={"always": "always-taker", "helped": "complier", "never": "never-taker", "harmed": "defier"},
    plurals={"always": "always-takers", "helped": "compliers", "never": "never-takers", "harmed": "defiers"},
    rates="rates of uptake",
    title="Effects under non-compliance",
    role="treatment taken",
    positive_role="uptake of the treatment",
    members=dict(
        zip(STRATA, ("in either arm", "only if assigned", "in neither arm", "only if not assigned"), strict=True)
    ),
)


def opening(text: str) -> str:
    """Text that begins a sentence. A name such as "pCR" keeps its case."""
    return text[:1].upper() + text[1:] if text.partition(" ")[0].islower() else text


def checked_names(**given: str | None) -> dict[str, str]:
    """The names that were given, by role, from keywords such as `surrogate_name`."""
    for keyword, name in given.items():
        if name is not None and not (isinstance(name, str) and 0 < len(visible(name.strip())) <= _LONGEST_NAME):
            raise ValueError(f"{keyword} is {name!r}. Pass text of 1 to {_LONGEST_NAME} characters, or leave it out.")
    return {keyword.removesuffix("_name"): name.strip() for keyword, name in given.items() if name is not None}


def setting_of(evidence: Evidence, names: Mapping[str, str] | None = None) -> Setting:
    """The vocabulary for this analysis."""
    words = SURROGATE if evidence.options.assesses_surrogate else NONCOMPLIANCE
    return dataclasses.replace(words, endpoint=endpoint_of(evidence.trials), given=dict(names or {}))


def setting_of_effects(effects: TrialEffects, names: Mapping[str, str]) -> Setting:
    """For a table of effects, whose own names stand unless others were given."""
    own = {axis.role: axis.name for axis in effects.axes if axis.name}
    return dataclasses.replace(SURROGATE, given=own | dict(names))
