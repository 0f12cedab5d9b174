"""The vocabulary of each analysis plan, with the user's names."""

import dataclasses
import pkgutil
from collections.abc import Mapping

from psjax.analysis.findings import THRESHOLD
from psjax.analysis.plan import Plan
from psjax.checks.sensitivity import MEANINGS
from psjax.core.display import Vocabulary, brief, listing
from psjax.core.errors import visible
from psjax.data.cohort import Data
from psjax.data.effects import TrialEffects
from psjax.data.origin import Origin, origin_of
from psjax.data.quoting import quoted
from psjax.model.families.family import BINARY, Family, family_of
from psjax.model.hierarchies.choice import hierarchy_of
from psjax.model.spec import ROBUST, Model
from psjax.model.strata import STRATA
from psjax.report.words.families import FamilyWords, family_words
from psjax.report.words.unit import Unit

ARMS = ("control", "treatment")
_LONGEST_NAME = 60
_TERMS = {
    "ace": "the effects",
    "pi": "the strata's shares",
    "delta": "the outcomes within strata",
    "mu": "a typical trial's outcomes",
    **dict.fromkeys(hierarchy_of(ROBUST).spreads, "a spread between trials"),
    "dose": "the direct effect's trend",
    **dict.fromkeys(("strata_slopes", "outcome_slopes"), "the covariates' coefficients"),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Setting(Vocabulary):
    """The vocabulary of a report, which has no letter for a variable and no name from the code.

    Its sentences are those for a surrogate endpoint. A plan with another question overrides them in a subclass.

    Attributes:
        title: The title of the page.
        role, positive_role: What S is called without a name, and what it is to have S = 1.
        members: For each stratum, when its patients have S = 1.
        population: The strata that the estimand is about.
        stratum: The one stratum that the question is about, if there is one.
        family: The family of the endpoint.
        level: The level of evidence that a headline has already stated, so that its other sentences do not repeat it.
        unit: Puts the user's name for the unit of analysis into a sentence.
    """

    title: str
    role: str
    positive_role: str
    members: Mapping[str, str]
    population: str = "each principal stratum, taken in turn"
    stratum: str = ""
    level: str = ""
    family: Family = BINARY
    unit: Unit = dataclasses.field(default_factory=Unit)

    @property
    def endpoint(self) -> FamilyWords:
        """The phrases that depend on the endpoint's family."""
        return family_words(self.family, self)

    @property
    def question(self) -> str:
        """The question at the top of the report."""
        return f"Can {self.surrogate} stand in for {self.outcome}?"

    def key(self, margin: float) -> str:
        """The note that says how to read the short answer."""
        return (
            f"A causal yes needs each probability to reach {THRESHOLD:.0%}. An effect within {brief(margin)} of zero "
            "is negligible."
        )

    @property
    def intervention(self) -> str:
        """What the principal effects are effects of."""
        return self.treatment

    @property
    def treatment(self) -> str:
        """The treatment's name, as the subject of a sentence."""
        return self.given.get("treatment", "treatment")

    @property
    def surrogate(self) -> str:
        """The surrogate's name, with any article."""
        return self.given.get("surrogate", f"the {self.role}")

    @property
    def unmoved(self) -> str:
        """The words for the patients in whom any effect is a direct one."""
        return f"patients in whom {self.intervention} makes no difference to {self.surrogate}"

    @property
    def positive(self) -> str:
        """The words for S = 1, to follow "with" or "of"."""
        return self.given.get("surrogate", self.positive_role)

    @property
    def event(self) -> str:
        """The name of the intercurrent event."""
        return self.surrogate

    @property
    def as_surrogate(self) -> str:
        """The words " as a surrogate" if the user named the surrogate, and otherwise an empty string."""
        return " as a surrogate" * ("surrogate" in self.given)

    @property
    def reached(self) -> str:
        """The words for Y = 1."""
        return self.given.get("outcome", "a positive endpoint")

    @property
    def quantity(self) -> str:
        """The words for the quantity that effects compare between the arms."""
        return self.endpoint.quantity()

    @property
    def no_answer(self) -> str:
        """The opening of a headline that concludes nothing."""
        if self.level:
            return "Whether the link is causal cannot be judged"
        return f"{opening(self.surrogate)} cannot be judged{self.as_surrogate}"

    @property
    def not_monotone(self) -> str:
        """The clause that says that monotonicity seems to fail."""
        return f"some patients seem to do worse on {self.surrogate} with {self.treatment} than without"

    @property
    def lower_is_better(self) -> bool:
        """Whether a benefit is a negative effect."""
        return self.family.sign < 0

    def benefit(self, side: str, margin: float) -> str:
        """The words for a benefit that is "over" or "under" a margin, said of the effect with its own sign."""
        if self.lower_is_better:
            side = {"over": "under", "under": "over"}[side]
            margin = -margin
        return f"{side} {brief(margin)}"

    def patients(self, *strata: str) -> str:
        """Strata as groups of patients. Their own names are common words, so they go in quotes."""
        if self.plurals:
            return super().patients(*strata)
        return f"the {listing(map(quoted, strata))} {'strata' if strata[1:] else 'stratum'}"

    def describe(self, model: Model) -> str:
        """The name of a model, to follow "the"."""
        if not model.hierarchical:
            return model.describe()
        plain = model.replace(sigma=0.0)
        return f"{plain.describe()} {'and' if plain.exclusion else 'with'} a spread of {model.sigma:g} between trials"

    def meaning(self, parameter: str) -> str:
        """The words for the parameter that a sensitivity analysis varies."""
        return {
            "sigma": "the spread of the outcomes between trials",
            "harmed": f"the prior weight on {self.patients('harmed')}",
            "association": f"the prior mean of a patient's association, between the two arms, in {self.surrogate}",
            "missing_outcome": f"the log odds ratio of {self.reached} where it is missing, against where it is seen",
            "missing_surrogate": f"the log odds ratio of {self.positive} where it is missing, against where it is seen",
        }.get(parameter, MEANINGS[parameter])

    def term(self, variable: str) -> str:
        """The words for a variable of the draws, or for what a sensitivity analysis varies."""
        return _TERMS.get(variable) or (self.meaning(variable) if variable in MEANINGS else variable)

    def effect_in(self, stratum: str) -> str:
        """The words for a stratum's effect."""
        return f"the effect in {self.patients(stratum)}"

    def outcome_in(self, z: int, stratum: str) -> str:
        """The words for a stratum's mean outcome in one arm."""
        return f"the outcome of {self.patients(stratum)} under {ARMS[z]}"

    def share_in(self, trial: str, stratum: str) -> str:
        """The words for a stratum's share in one trial."""
        return f"the share of {self.patients(stratum)} in trial {trial}"

    def remedy(self, code: str, plain: str) -> str:
        """Of two wordings of a remedy, the one that names no argument."""
        return plain


class _Compliance(Setting):
    """The sentences that differ where S is the treatment taken."""

    intervention = "assignment"
    no_answer = "The effects within compliance strata cannot be relied on"
    not_monotone = "some patients seem to be defiers"

    @property
    def have(self) -> str:
        return super().have if "surrogate" in self.given else "take the treatment"

    @property
    def question(self) -> str:
        return f"What is the effect of {self.positive} on {self.quantity} in compliers?"

    def key(self, margin: float) -> str:
        return (
            f"Compliers would {self.have} if assigned to treatment, and not otherwise. Monotonicity means that nobody "
            "would do the reverse. The exclusion restriction means that being assigned acts only through that."
        )


class _Whole(Setting):
    """The sentences that differ where the surrogate is a time, a measurement, a count or ordered categories."""

    positive = "a category above the worst"


SURROGATE = Setting(
    title="Surrogate endpoint evaluation",
    role="surrogate",
    positive_role="a positive surrogate",
    members=dict(zip(STRATA, ("in both arms", "only on treatment", "in neither arm", "only on control"), strict=True)),
)
WHOLE_SURROGATE = _Whole(title=SURROGATE.title, role=SURROGATE.role, positive_role="", members={})
NONCOMPLIANCE = _Compliance(
    names={"always": "always-taker", "helped": "complier", "never": "never-taker", "harmed": "defier"},
    plurals={"always": "always-takers", "helped": "compliers", "never": "never-takers", "harmed": "defiers"},
    rates="rates of uptake",
    title="Effects under non-compliance",
    population="each compliance stratum, and above all the compliers",
    role="treatment taken",
    positive_role="taking the treatment",
    members=dict(
        zip(STRATA, ("in both arms", "only if assigned", "in neither arm", "only if not assigned"), strict=True)
    ),
)


def opening(text: str) -> str:
    """Capitalises text that begins a sentence. A name such as "pCR" keeps its case."""
    return text[:1].upper() + text[1:] if text.partition(" ")[0].islower() else text


def checked_names(**given: str | None) -> dict[str, str]:
    """The names that were given, by role, from keywords such as `surrogate_name`."""
    for keyword, name in given.items():
        if name is not None and not (isinstance(name, str) and 0 < len(visible(name.strip())) <= _LONGEST_NAME):
            raise ValueError(f"{keyword} is {name!r}. Pass text of 1 to {_LONGEST_NAME} characters, or leave it out.")
    return {keyword.removesuffix("_name"): name.strip() for keyword, name in given.items() if name is not None}


def setting_of(
    plan: Plan, data: Data | TrialEffects, names: Mapping[str, str], origin: Origin | None = None
) -> Setting:
    """A plan's vocabulary for some data. The names in a table of effects stand unless others are given."""
    axes = data.axes if isinstance(data, TrialEffects) else ()
    given = {axis.role: axis.name for axis in axes if axis.name} | dict(names)
    covariates = design.levels if (design := getattr(data, "design", None)) else {}
    levels = (level for each in covariates.values() for level in each or ())
    files = (file.name for file in (origin or origin_of(data)).files)
    theirs = (
        *data.labels,
        *getattr(data, "group_names", ()),
        *given.values(),
        *map(opening, given.values()),
        *covariates,
        *levels,
        *files,
    )
    unit = Unit.of(names.get("unit"), map(visible, theirs))
    return dataclasses.replace(pkgutil.resolve_name(plan.vocabulary), family=family_of(data), given=given, unit=unit)
