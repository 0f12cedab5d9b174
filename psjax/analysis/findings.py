"""What the rules give: findings, answers and the judgement, all without words."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from psjax.core.errors import Message
from psjax.core.frozen import Frozen

THRESHOLD = 0.95
"""The posterior probability at which a criterion counts as established."""


@dataclasses.dataclass(frozen=True)
class Finding(Frozen):
    """A statement of the verdict, before it is put into words.

    Attributes:
        code: What was found, such as "neither_model_fits".
        values: Its numbers, the trials or strata that it names, and the `Model` that it is about.
            Strata keep psjax's names in every setting.
    """

    code: str
    values: dict[str, Any] = dataclasses.field(hash=False)


class Ruling(NamedTuple):
    """The answer to one question: "yes", "no" or "unknown". An unknown may come with what `would_settle` it."""

    answer: str
    reason: Finding
    would_settle: Finding | None = None


class Decision(NamedTuple):
    """A conclusion, the finding that decides it, and the answer to each question."""

    conclusion: str
    headline: Finding
    answers: dict[str, Ruling]


class Level(NamedTuple):
    """A level of evidence, the finding on how `strongly` it is shown, and whether the surrogate is prognostic."""

    name: str = "none"
    strongly: Finding | None = None
    prognostic: Ruling | None = None


class Judgement(NamedTuple):
    """A verdict without its words. The findings are not in the short answer, so `find()` may still compute them."""

    conclusion: str
    headline: Finding
    find: Callable[[], tuple[Finding, ...]]
    caveats: tuple[Finding, ...]
    answers: dict[str, Ruling]
    level: Level = Level()

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The findings that follow the headline in the full report."""
        return self.find()


def found(code: str, **values: Any) -> Finding:
    """Makes a `Finding` from its code and its values."""
    return Finding(code, values)


def by_stratum(summary: pd.DataFrame) -> dict[str, tuple[Any, ...]]:
    """Converts a posterior's summary table, a row for each stratum, into the values that a `Finding` holds."""
    columns = {"medians": "estimate", "lowers": "lower", "uppers": "upper"}
    return {"strata": tuple(summary.index)} | {key: tuple(summary[name].tolist()) for key, name in columns.items()}


def from_message(message: str) -> Finding:
    """Converts a result's warning into a `Finding`. Text that has no message code is passed on unchanged."""
    return Finding(message.code, message.values) if isinstance(message, Message) else found("uncoded", text=message)
