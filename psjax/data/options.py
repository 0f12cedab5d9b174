"""The keywords that the readers share, and the columns that they pick out of a header."""

import dataclasses
import difflib
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from psjax.data.keywords import about, check_option, option, quoted, quoted_list
from psjax.data.landmark import Landmark, Threshold
from psjax.data.table import find_column
from psjax.data.values import name_key
from psjax.errors import DataError

CELL_NAMES = tuple("n" + "".join(digits) for digits in itertools.product("01", repeat=3))
DEFAULT_NAMES = {"trial": "trial", "treatment": "z", "surrogate": "s", "outcome": "y"}
COUNT_NAMES = ("count", "counts", "freq", "frequency", "npatients", "numberofpatients")
# In a table of patients these may be a nodal stage or a serial number.
POSSIBLE_COUNT_NAMES = ("n", "patients", "number")
_LABEL_NAMES = ("trialname", "studyname", "study", "name", "label", "author", "trialid", "studyid", "id")

Variable = str | Landmark | Threshold


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments of `Trials.from_frame`, which documents them."""

    trial: str
    treatment: str
    surrogate: Variable
    outcome: Variable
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


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where the columns in use are.

    Attributes:
        roles: The position for each role of `Options.wanted`. Empty with one row a trial.
        cells: With one row a trial, the positions of n000 to n111.
        labels: The columns that could name the trials, best first.
        counts: The columns that could hold a count.
        numeric: The columns that are read as numbers.
    """

    roles: Mapping[str, int]
    cells: Sequence[int]
    labels: Sequence[int]
    counts: Sequence[int]
    numeric: Sequence[int]

    @property
    def used(self) -> list[int]:
        """Every column that may be read."""
        return sorted({*self.roles.values(), *self.cells, *self.labels, *self.counts})


def find_layout(names: Sequence[str], options: Options) -> Layout:
    """The layout that a header has, or an error that lists its columns."""
    found = {role: _find_role(names, role, name, options) for role, name in options.wanted().items()}
    variables = ("treatment", "surrogate", "outcome")
    if all(map(options.is_default, variables)) and any(found[role] is None for role in variables):
        cells = [find_column(names, name) for name in CELL_NAMES]
        if any(position is not None for position in cells):
            return _one_row_a_trial(names, options, cells, found["trial"])
    roles = {role: position for role, position in found.items() if position is not None}
    if len(roles) < len(found):
        raise _no_such_columns(names, {role: name for role, name in options.wanted().items() if role not in roles})
    for (one, here), (other, there) in itertools.combinations(roles.items(), 2):
        # One survival time may give both landmarks, and one measurement both thresholds.
        shared = all(isinstance(getattr(options, r.split("_")[0]), Landmark | Threshold) for r in (one, other))
        if here == there and not (shared and one.split("_")[0] != other.split("_")[0]):
            raise DataError(
                f"Column {quoted(names[here])} is given as both {_flag(one)} and {_flag(other)}. Name one for each."
            )
    counts = [roles["count"]] if "count" in roles else []
    if options.count is None:
        spare = {i: name_key(name) for i, name in enumerate(names) if i not in roles.values()}
        counts = [i for i, key in spare.items() if key in COUNT_NAMES]
        counts = counts or [i for i, key in spare.items() if key in POSSIBLE_COUNT_NAMES]
    measured = [roles[role] for role in variables if isinstance(getattr(options, role), Landmark | Threshold)]
    return Layout(roles, (), [roles["trial"]], counts, [*measured, *counts])


def _find_role(names: Sequence[str], role: str, name: object, options: Options) -> int | None:
    position = find_column(names, name)
    if position is None and role in DEFAULT_NAMES and options.is_default(role):
        return find_column(names, role)
    return position


def _one_row_a_trial(names: Sequence[str], options: Options, found: Sequence[int | None], trial: int | None) -> Layout:
    cells = [position for position in found if position is not None]
    if len(cells) < len(CELL_NAMES):
        absent = [name for name, position in zip(CELL_NAMES, found, strict=True) if position is None]
        raise DataError(
            f"With one row a trial, all of n000 to n111 are needed, and the table lacks {quoted_list(absent)}. "
            "Fill a cell that has no patients with 0."
        )
    if "count" in options.wanted():
        raise DataError(f"The counts are in the columns n000 to n111. Leave out {option('count')}.")
    if trial is None and not options.is_default("trial"):
        raise _no_such_columns(names, {"trial": options.trial})
    if trial is not None:
        return Layout({}, cells, [trial], (), cells)
    keys = [name_key(name) for name in names]
    labels = [keys.index(key) for key in _LABEL_NAMES if key in keys]
    # An unnamed first column holds R's row names or a pandas index.
    return Layout({}, cells, labels or ([0] if 0 not in cells else []), (), cells)


def _flag(role: str) -> str:
    variable, _, keyword = role.partition("_")
    with about(variable):
        return option(keyword or variable)


def _no_such_columns(names: Sequence[str], absent: Mapping[str, object]) -> DataError:
    named = {name_key(name): name for name in names if name}
    parts = []
    for role, name in absent.items():
        close = difflib.get_close_matches(name_key(name), named, n=1, cutoff=0.7)
        parts.append(f"{quoted(name)} for {_flag(role)}" + (f" (is it {quoted(named[close[0]])}?)" if close else ""))
    columns = f"The columns are {quoted_list(filter(None, names), 30)}" if named else "No column has a name"
    return DataError(
        f"There is no column {', nor '.join(parts)}. {columns}. Name the ones to use, or add a header row if the "
        "table has none." + " For a single trial, add a column that holds its name in every row." * ("trial" in absent)
    )
