"""`Options`: the keywords that the readers of trials and of patients share, and their validation."""

import dataclasses
import datetime
import functools
import os
from collections.abc import Mapping
from typing import Any, Literal, Protocol

import numpy as np

from psjax.core.display import a
from psjax.core.errors import DataError
from psjax.data.trials import CELL_NAMES
from psjax.reading.cells.codings import as_list
from psjax.reading.cells.values import as_text, is_missing, name_key
from psjax.reading.coding.measurement import Measurement
from psjax.reading.formulas import Formula, as_formulas
from psjax.reading.join import Join
from psjax.reading.landmark import Followed, Landmark, Threshold
from psjax.reading.wording import check_option, check_where, option

DEFAULT_NAMES = {"trial": "trial", "treatment": "z", "surrogate": "s", "outcome": "y"}
COUNT_NAMES = ("count", "counts", "freq", "frequency", "npatients", "numberofpatients")
# In a table of patients these may be a nodal stage or a serial number.
POSSIBLE_COUNT_NAMES = ("n", "patients", "number")
PATIENT_NAME = "USUBJID"
ROLE_WORDS = {"surrogate": "surrogate", "outcome": "endpoint"}
# What each column's keyword may be given instead of a name.
_NO_COLUMN: dict[str, tuple[object, ...]] = {
    "trial": (False,),
    "treatment": (),
    "surrogate": (),
    "outcome": (),
    "count": (None, False),
    "total": (None,),
    "patient": (None, False),
}


class Hints(Protocol):
    """The options needed to open any table: the decimal mark, and the column names to expect in its header."""

    @property
    def decimal(self) -> str | None:
        """The decimal mark, if the user named it."""

    def header_keys(self) -> set[str]:
        """The column names to expect, normalised, by which a header row is told from a title."""


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments of `Trials.from_frame` and `Patients.from_frame`, which document them."""

    trial: str | Literal[False]
    treatment: str
    surrogate: str | Landmark | Threshold | Measurement
    outcome: str | Landmark | Threshold | Measurement
    count: str | bool | None
    total: str | None
    patient: str | bool | None
    where: Mapping[str, object] | None
    join: tuple[Join, ...]
    treated: object
    control: object
    surrogate_positive: object
    surrogate_negative: object
    outcome_positive: object
    outcome_negative: object
    missing: str
    incomplete_trials: str
    decimal: str | None
    covariates: object = None
    missing_covariates: str | None = None
    shared_control: str = "combine"
    truncated: bool = False

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        """Build `Options` from a reader's arguments, ignoring those that are not among its fields."""
        given = {field.name: arguments[field.name] for field in dataclasses.fields(cls) if field.name in arguments}
        given["join"] = _as_joins(given["join"])
        if isinstance(given["outcome"], Measurement):
            given["outcome"] = given["outcome"].beside(given["surrogate"])
        return cls(**given)

    @property
    def for_patients(self) -> bool:
        """Whether the rows are to become `Patients`, whose readers alone have `missing_covariates`."""
        return self.missing_covariates is not None

    @property
    def declared(self) -> dict[str, Measurement]:
        """The declarations of the "surrogate" and the "outcome", for whichever of them is not binary."""
        return {role: rule for role in ROLE_WORDS if isinstance(rule := getattr(self, role), Measurement)}

    @functools.cached_property
    def formulas(self) -> dict[str, Formula]:
        """The checked covariate formulas of the "strata" and the "outcome"; empty without covariates."""
        return as_formulas(self.covariates)

    def covariate_names(self) -> list[str]:
        """The names of the columns that the covariate formulas use, each once."""
        return list(dict.fromkeys(name for formula in self.formulas.values() for name in formula.columns.values()))

    def __post_init__(self) -> None:
        for name in ("missing", "incomplete_trials"):
            if not self.for_patients and isinstance(value := getattr(self, name), str) and value == "keep":
                raise DataError(f"Trials cannot hold what {option(name, 'keep')} would keep. Use read_patients.")
            check_option(name, getattr(self, name), *["keep"] * self.for_patients, "raise", "drop")
        if self.for_patients:
            check_option("missing_covariates", self.missing_covariates, "raise", "drop")
            check_option("shared_control", self.shared_control, "combine", "model")
        if self.decimal is not None:
            check_option("decimal", self.decimal, ".", ",")
        check_where(self.where)
        for role, rule in self.declared.items():
            self._check_measurement(role, type(rule).__name__)
        for role, others in _NO_COLUMN.items():
            value = getattr(self, role)
            derived = role in ROLE_WORDS and isinstance(value, Landmark | Threshold | Measurement)
            if derived and not self.names_no_value(role) and self.value_of_blanks(role) is None:
                raise DataError(
                    f"A landmark or threshold already says when the {role} is 1. Leave out "
                    f"{option(f'{role}_positive')} and {option(f'{role}_negative')}, or for a threshold give one of "
                    "them a blank alone."
                )
            is_name = isinstance(value, str | int) and not isinstance(value, bool)
            if not (derived or is_name or any(value is other for other in others)):
                raise DataError(f"{option(role)} was given a {type(value).__name__}. Pass the name of a column.")
        self._check_combinations()

    def _check_measurement(self, role: str, kind: str) -> None:
        noun = ROLE_WORDS[role]
        if not self.for_patients:
            raise DataError(f"Trials hold a binary {noun}, and no {kind}. Use read_patients or Patients.from_frame.")
        for name in (*["total"] * (role == "outcome"), f"{role}_positive", f"{role}_negative"):
            if getattr(self, name) is not None:
                raise DataError(f"{option(name)} is for a binary {noun}, and not for {a(kind)} one. Leave it out.")

    def _check_combinations(self) -> None:
        if not isinstance(self.truncated, bool | np.bool_):
            raise DataError(f"{option('truncated', self.truncated)} is not known. Pass True or False.")
        if self.truncated and "surrogate" in self.declared:
            raise DataError(
                f"{option('truncated', True)} takes a binary surrogate that is 1 where the endpoint exists, such as "
                "being alive. For a survival time, use a landmark."
            )
        if self.total is not None:
            if self.count is not None:
                raise DataError(f"{option('total')} already says how many patients a row holds. Leave out the count.")
            if isinstance(self.outcome, Landmark | Threshold) or isinstance(self.surrogate, Landmark):
                raise DataError(
                    f"With {option('total')}, a row is a group of patients and {option('outcome')} is its number of "
                    "events. For a landmark, or a threshold on the endpoint, pass one row a patient instead."
                )
        if self.join and self.patient is False:
            raise DataError(f"A join matches rows by patient. Leave out {option('patient', False)}.")
        if len({isinstance(rule.cut, datetime.timedelta) for rule in self.landmarks()}) > 1:
            raise DataError(
                "One landmark is a duration and the other a number, so their times cannot be put in order. Give both "
                "columns and both landmarks in the same way."
            )

    def landmarks(self) -> list[Landmark]:
        """The `Landmark` objects given as the surrogate or the endpoint."""
        return [rule for rule in (self.surrogate, self.outcome) if isinstance(rule, Landmark)]

    def names_a_blank(self) -> bool:
        """Whether a coding keyword, such as `surrogate_negative=""`, makes blank cells a value and not missing."""
        named = [getattr(self, f"{role}_{side}") for role in ROLE_WORDS for side in ("positive", "negative")]
        named += [self.treated, self.control]
        followed = [rule for rule in (self.surrogate, self.outcome) if isinstance(rule, Followed)]
        named += [value for rule in followed for value in (rule.event_value, rule.censor_value)]
        return any(as_text(value) == "" for values in named if values is not None for value in as_list("", values))

    def names_no_value(self, role: str) -> bool:
        """Whether the user named neither the positive nor the negative value of the surrogate or the endpoint."""
        return all(getattr(self, f"{role}_{side}") is None for side in ("positive", "negative"))

    def value_of_blanks(self, role: str) -> int | None:
        """The value, 0 or 1, that the user gave to the blanks in a threshold's column; None if they are missing."""
        sides = enumerate(f"{role}_{side}" for side in ("negative", "positive"))
        named = {value: as_list(name, getattr(self, name)) for value, name in sides if getattr(self, name) is not None}
        only_blanks = all(is_missing(as_text(each)) for values in named.values() for each in values)
        is_threshold = isinstance(getattr(self, role), Threshold)
        return next(iter(named)) if is_threshold and len(named) == 1 and only_blanks else None

    def is_default(self, role: str) -> bool:
        """Whether the user left a column's name as it is by default."""
        return getattr(self, role) == DEFAULT_NAMES[role]

    def wanted(self) -> dict[str, object]:
        """The column name for each role that has one. A landmark's flag has a role such as "outcome_event"."""
        names: dict[str, object] = {}
        for role in (*DEFAULT_NAMES, "count", "total"):
            value = getattr(self, role)
            if isinstance(value, Landmark | Measurement):
                names |= value.columns(role)
            else:
                names[role] = value.column if isinstance(value, Threshold) else value
        return {role: name for role, name in names.items() if name is not None and name is not False}

    def header_keys(self) -> set[str]:
        """The column names to expect, normalised, by which a header row is told from a title."""
        keys = [self.patient or PATIENT_NAME, *(join.patient for join in self.join if join.patient)]
        conditions = [name for where in (self.where, *(join.where for join in self.join)) for name in where or ()]
        names = [*self.wanted().values(), *keys, *conditions, *self.covariate_names()]
        # A column of a joined file may be asked for as "adtte.AVAL".
        names += [str(name).partition(".")[2] for name in names if self.join and "." in str(name)]
        return {*map(name_key, names), *DEFAULT_NAMES, *CELL_NAMES, *COUNT_NAMES}


def _as_joins(given: object) -> tuple[Join, ...]:
    joins = () if given is None else given if isinstance(given, list | tuple) else [given]
    for join in joins:
        if not isinstance(join, Join | str | os.PathLike):
            raise DataError(f"{option('join')} was given a {type(join).__name__}. Pass a list of Join(path or frame).")
    return tuple(join if isinstance(join, Join) else Join(join) for join in joins)
