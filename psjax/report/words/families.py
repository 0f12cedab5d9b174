"""All the wording that differs with the endpoint's family. A family that is not listed gets that of `FamilyWords`."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from psjax.core.display import brief
from psjax.data.quoting import quoted
from psjax.model.families.continuous import Scores
from psjax.model.families.count import Counts
from psjax.model.families.family import Binary, Family
from psjax.model.families.ordinal import Categories
from psjax.model.families.survival import Curves


def named_quantity(family: Any, name: str | None) -> str:
    """What a family's effects compare, with the user's name in place of the quoted name of its column."""
    return dataclasses.replace(family, name=name).quantity.replace(quoted(name), name) if name else family.quantity


class FamilyWords:
    """Phrases about an endpoint that is summarised by its mean, in the vocabulary `words`, a `Setting`."""

    predictor = "predictor"
    likelihood = "a working likelihood"
    alike = "has the same mean"
    is_probability = False

    def __init__(self, family: Any, words: Any) -> None:
        self.family = family
        self.words = words
        self.name = words.given.get("outcome")

    def quantity(self) -> str:
        """The words for the quantity that effects compare between the arms."""
        return named_quantity(self.family, self.name)

    def link(self) -> str:
        """The words for the scale on which a covariate's coefficient acts."""
        return self.family.link

    def variable(self) -> str:
        """The estimand's variable, as a sentence that may lack its capital."""
        return f"{self.name or quoted(self.family.name)}, in which {self.family.better} is better."

    def methods(self) -> Iterator[str]:
        """The sentences of the methods paragraph on the endpoint's likelihood."""
        yield (
            f"The strata's means were mixed under {self.likelihood}, with a dispersion for each arm and value of "
            f"{self.words.surrogate}."
        )

    def keywords(self) -> dict[str, Any]:
        """The keywords of `analyze` that chose the quantity."""
        return {}

    def other_measures(self) -> str:
        """The caption of the table of the effects on other scales."""
        return f"{self.quantity()} in each arm, and other measures"

    def ratios(self, scale: str, listed: str) -> str:
        """The sentence that gives the effects as ratios."""
        return f"As ratios, those effects are: {listed}."

    def too_rare(self, rate: float, margin: float) -> str:
        """The clause that says that the margin is too wide for this endpoint."""
        return (
            f"{self.quantity()} leaves room for effects of only about {brief(rate)}, too little for one of "
            f"{brief(margin)} to count as negligible"
        )

    def harm(self) -> str:
        """The words that follow an effect on the side of harm, and ask for the coding to be checked."""
        return f"is a harm. Check that {self.words.positive} is good, and which way {self.words.outcome} is better."

    def opposed(self) -> str:
        """The words for trials in which treatment made the surrogate worse and the endpoint better."""
        return f"{self.words.treatment} did harm on {self.words.surrogate}, and had a benefit on {self.words.outcome}."

    def coding(self) -> str:
        """The sentences that say which values of the two variables were taken to be good."""
        return (
            f"The verdict takes {self.words.positive} as good, and a {self.family.better} value of {self.quantity()} "
            "as better. With either the other way round it can be reversed."
        )


class _BinaryWords(FamilyWords):
    predictor = "log-odds"
    alike = "is as likely"
    is_probability = True

    def quantity(self) -> str:
        return f"the chance of {self.words.reached}"

    def link(self) -> str:
        return f"the log-odds of {self.words.reached}"

    def variable(self) -> str:
        return f"{self.words.reached}, as yes or no."

    def methods(self) -> Iterator[str]:
        return iter(())

    def other_measures(self) -> str:
        return "The same effects as ratios, since one value of the endpoint is rare"

    def ratios(self, scale: str, listed: str) -> str:
        return f"One value of {self.words.outcome} is rare. As {scale.replace('_', ' ')}s, those effects are: {listed}."

    def too_rare(self, rate: float, margin: float) -> str:
        share = f"{rate:.1%}" if rate >= 0.001 else f"{100 * rate:.2g}%"
        return (
            f"only {share} of patients have the rarer value of {self.words.outcome}, too few for an effect of "
            f"{brief(margin)} to count as negligible"
        )

    def harm(self) -> str:
        words = self.words
        return f"is negative. Check that {words.surrogate} and {words.outcome} are coded in the same direction."

    def opposed(self) -> str:
        return (
            f"{self.words.positive} was rarer with treatment, and {self.words.reached} commoner. If those are bad "
            "events, that is the surrogate paradox."
        )

    def coding(self) -> str:
        return (
            f"The verdict takes {self.words.positive} and {self.words.reached} as good outcomes. If they are bad "
            "events, it can be reversed."
        )


class _ScoreWords(FamilyWords):
    likelihood = "a normal working likelihood"


class _CountWords(FamilyWords):
    likelihood = "a quasi-Poisson likelihood"


class _CurveWords(FamilyWords):
    @property
    def is_probability(self) -> bool:  # type: ignore[override]
        return self.family.scale != "rmst"

    def quantity(self) -> str:
        return self.family.in_words + (f" ({self.name})" if self.name else "")

    def methods(self) -> Iterator[str]:
        yield "Hazards were piecewise multiples of the pooled Kaplan-Meier hazard, and did not have to be proportional."
        yield "Censoring was taken to be unrelated to prognosis."
        if (time := self.family.assessed) is not None:
            yield f"Only a patient who was event-free at time {time:g} could {self.words.have}."

    def keywords(self) -> dict[str, Any]:
        time = {"at": self.family.at} if self.family.chosen else {}
        return time | ({} if self.is_probability else {"scale": self.family.scale})


_WORDS = {Binary: _BinaryWords, Scores: _ScoreWords, Categories: _ScoreWords, Counts: _CountWords, Curves: _CurveWords}


def family_words(family: Family, words: Any) -> FamilyWords:
    """The wording for an endpoint's family, in the vocabulary of a `Setting`."""
    return _WORDS.get(type(family), FamilyWords)(family, words)
