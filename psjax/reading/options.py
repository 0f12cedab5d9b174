"""The keywords that the readers share."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from psjax.data.trials import CELL_NAMES
from psjax.errors import DataError
from psjax.reading.cells.values import name_key
from psjax.reading.landmark import Landmark, Threshold
from psjax.reading.wording import check_option, option

DEFAULT_NAMES = {"trial": "trial", "treatment": "z", "surrogate": "s", "outcome": "y"}
COUNT_NAMES = ("count", "counts", "freq", "frequency", "npatients", "numberofpatients")
ROLE_WORDS = {"surrogate": "surrogate", "outcome": "endpoint"}


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments of `Trials.from_frame`, which documents them."""

    trial: str
    treatment: str
    surrogate: str | Landmark | Threshold
    outcome: str | Landmark | Threshold
    count: str | bool | None
    treated: object
    control: object
    surrogate_positive: object
    surrogate_negative: object
    outcome_positive: object
    outcome_negative: object
    missing: str
    incomplete_trials: str
    decimal: str | None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        """The options among a reader's arguments."""
        return cls(**{field.name: arguments[field.name] for field in dataclasses.fields(cls)})

    def __post_init__(self) -> None:
        check_option("missing", self.missing, "raise", "drop")
        check_option("incomplete_trials", self.incomplete_trials, "raise", "drop")
        if self.decimal is not None:
            check_option("decimal", self.decimal, ".", ",")
        for role in (*DEFAULT_NAMES, "count"):
            value = getattr(self, role)
            derived = role in ("surrogate", "outcome") and isinstance(value, Landmark | Threshold)
            if derived and any(getattr(self, f"{role}_{side}") is not None for side in ("positive", "negative")):
                raise DataError(
                    f"A landmark or threshold already says when the {role} is 1. Leave out "
                    f"{option(f'{role}_positive')} and {option(f'{role}_negative')}."
                )
            is_name = isinstance(value, str | int) and not isinstance(value, bool)
            if not (derived or is_name or (role == "count" and (value is None or value is False))):
                raise DataError(f"{option(role)} was given a {type(value).__name__}. Pass the name of a column.")

    def is_default(self, role: str) -> bool:
        """Whether the user left a column's name as it is by default."""
        return getattr(self, role) == DEFAULT_NAMES[role]

    def wanted(self) -> dict[str, object]:
        """The column name for each role. A landmark's flag has a role such as "outcome_event"."""
        names: dict[str, object] = {}
        for role in DEFAULT_NAMES:
            value = getattr(self, role)
            if isinstance(value, Landmark):
                names |= {role: value.time, f"{role}_{'event' if value.censor is None else 'censor'}": value.flag}
            else:
                names[role] = value.column if isinstance(value, Threshold) else value
        return names if self.count is None or self.count is False else names | {"count": self.count}

    def header_keys(self) -> set[str]:
        """The names by which a header row can be told from a title."""
        return {*map(name_key, self.wanted().values()), *DEFAULT_NAMES, *CELL_NAMES, *COUNT_NAMES}
