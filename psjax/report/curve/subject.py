"""`CurveSubject`: all that the report on a whole surrogate is about."""

import dataclasses
from typing import Any

from psjax.analysis.evidence import Options
from psjax.data.effects import ROLES, Axis, TrialEffects
from psjax.model.families.family import family_of
from psjax.report.sections.subject import Subject
from psjax.report.words.families import named_quantity
from psjax.report.words.settings import opening
from psjax.surrogate.association.result import Association
from psjax.surrogate.curve.result import Predictiveness
from psjax.surrogate.proportion.result import ProportionExplained


@dataclasses.dataclass(frozen=True, kw_only=True)
class CurveSubject(Subject):
    """The subject of a report on a whole surrogate. Its `effects_fit` is of hazard ratios, if a variable is a time."""

    options: Options
    trial_effects: TrialEffects
    curve: Predictiveness | None
    link: Association | None
    explained: ProportionExplained | None

    @property
    def proportion(self) -> ProportionExplained | None:
        return self.explained

    @property
    def association(self) -> Association | None:
        return self.link

    @property
    def effects(self) -> TrialEffects:
        return self.trial_effects

    def quantity(self, role: str) -> str:
        """The words for what the curve compares between the arms, on the "surrogate" or on the "outcome"."""
        family: Any = family_of(self.data, role)
        if family.timed:
            return f"{family.in_words} for {self.words.noun(role)}"
        if family.tabular:
            return self.words.quantity
        return named_quantity(family, self.names.get(role))

    @property
    def slope_in_words(self) -> str:
        """The words for what the slope measures, in the directions that are better."""
        raised, rises = (family_of(self.data, role).sign > 0 for role in ROLES)
        surrogate, outcome = map(self.quantity, ROLES)
        if surrogate.removesuffix(self.words.surrogate) == outcome.removesuffix(self.words.outcome):
            surrogate = f"that for {self.words.surrogate}"
        return (
            f"the {'rise' if rises else 'fall'} in {outcome}, for each unit by which {self.words.treatment} "
            f"{'raises' if raised else 'lowers'} {surrogate}"
        )

    @property
    def curve_titles(self) -> tuple[str, str]:
        """The names of the curve's two axes."""
        return f"Gain in {self.quantity('surrogate')}", f"Benefit in {self.quantity('outcome')}"

    def heading(self, axis: Axis) -> str:
        return super().heading(axis) if axis.is_ratio else opening(f"difference in {self.quantity(axis.role)}")

    def keywords(self) -> dict[str, Any]:
        families: list[Any] = [family_of(self.data, role) for role in ROLES]
        surrogate_at, at = (family.at if family.timed and family.chosen else None for family in families)
        endpoint, margin = families[1], self.options.margin
        given = {
            "at": at,
            "surrogate_at": None if surrogate_at == at else surrogate_at,
            "scale": "survival" if endpoint.timed and endpoint.scale == "survival" else None,
            "margin": None if margin == endpoint.margin else margin,
            "draws": self.options.draws,
        }
        return {name: value for name, value in given.items() if value is not None}
