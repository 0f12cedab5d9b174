"""The keywords of `read_effects`, and the columns that they name."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from psjax.core.errors import DataError, check_level
from psjax.data.effects import RATIOS, ROLES, SCALES
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.layout import Layout, Source
from psjax.reading.cells.values import name_key
from psjax.reading.options import DEFAULT_NAMES
from psjax.reading.selection.catalogue import find_column
from psjax.reading.selection.names import TRIAL_LABELS
from psjax.reading.wording import check_name, check_option, check_where, option

# What goes before or after an estimate's name, in the name of a column that gives its error.
_PARTS = {
    "se": "se|stderr|standarderror|selog|logse",
    "variance": "var|variance",
    "lower": r"(?:\d\d)?(?:ci)?(?:lower|low|lo|lcl|lci|ll|lb)(?:\d\d)?(?:ci)?",
    "upper": r"(?:\d\d)?(?:ci)?(?:upper|high|hi|up|ucl|uci|ul|ub)(?:\d\d)?(?:ci)?",
    "interval": r"(?:\d{2,4})?(?:ci|cri|interval)(?:\d\d)?",
}
_ERROR_KEYWORDS = [f"{role}_{part}" for role in ROLES for part in _PARTS]
_KINDS = (("se",), ("variance",), ("lower", "upper"), ("interval",))
_WITHIN = {"correlation": ("correlation", "withincorrelation", "rho"), "covariance": ("covariance", "cov")}


@dataclasses.dataclass(frozen=True)
class Wanted:
    """The keyword arguments of `read_effects`, validated. That function documents them."""

    given: Mapping[str, Any]

    def __post_init__(self) -> None:
        given = self.given
        check_where(given["where"])
        check_option("missing", given["missing"], "raise", "drop")
        check_option("asymmetric", given["asymmetric"], "raise", "keep")
        check_option("shared_control", given["shared_control"], "raise", "combine", "separate")
        for name in ("encoding", "sheet", "trial", "control_id", "covariance", *ROLES, *_ERROR_KEYWORDS):
            check_name(name, given[name])
        if given["level"] is not None:
            check_level(given["level"])
        choices = {"decimal": (".", ",")}
        for role in ROLES:
            choices |= {f"{role}_scale": (*RATIOS, *SCALES), f"{role}_better": ("higher", "lower")}  # type: ignore[dict-item]
        for name, allowed in choices.items():
            if given[name] is not None:
                check_option(name, given[name], *allowed)
        if given["correlation"] is not None and given["covariance"] is not None:
            raise DataError(f"{option('correlation')} and {option('covariance')} say the same thing. Pass one.")

    @property
    def decimal(self) -> str | None:
        """The decimal mark, if the user named it."""
        return self.given["decimal"]

    def header_keys(self) -> set[str]:
        """The column names to expect, normalised, by which a header row is told from a title."""
        names = [self.given[name] for name in ("trial", "correlation", "covariance", *ROLES, *_ERROR_KEYWORDS)]
        named = [name for name in (*names, *(self.given["where"] or ())) if isinstance(name, str)]
        return {*map(name_key, (*named, *(f"log_{role}" for role in ROLES), *_ERROR_KEYWORDS)), "trial", *TRIAL_LABELS}


class Columns(NamedTuple):
    """The column positions in a table of published effects, by keyword, and the row filters of `where`."""

    places: dict[str, int]
    conditions: dict[int, object]

    @property
    def layout(self) -> Layout:
        """The `Layout` for reading a table of effects, in which every column in use is kept as typed."""
        labels = [self.places[name] for name in ("trial", "control_id") if name in self.places]
        return Layout(labels=labels, watched=list(self.places.values()), conditions=self.conditions)


def holds_effects(names: Sequence[str], wanted: Wanted) -> bool:
    """Whether a header looks like published effects: no arm column, and both effects or names such as "OS HR"."""
    measures = [name for name in names if re.search(r"\b(HR|CI)\b|(?i:(hazard|odds) ratio)", name.replace("_", " "))]
    has_both = all(_estimates(names, role, wanted.given[role]) is not None for role in ROLES)
    return find_column(names, DEFAULT_NAMES["treatment"]) is None and (has_both or len(measures) > 1)


def _estimates(names: Sequence[str], role: str, name: str) -> int | None:
    place = find_column(names, name)
    return find_column(names, f"log_{role}") if place is None and name == role else place


def find_columns(source: Source, wanted: Wanted) -> Columns:
    """Locate the columns of a table of effects: those that keywords name, and the rest by their usual names."""
    names, given, places = source.names, wanted.given, {}

    def required(keyword: str, name: object, place: int | None = None) -> int:
        if place is None and (place := find_column(names, name)) is None:
            raise DataError(
                f"There is no column {quoted(name)} for {option(keyword)}. The columns are "
                f"{quoted_list(filter(None, names), 30)}. Name the one to use.{source.remark}"
            )
        return place

    for role in ROLES:
        places[role] = required(role, given[role], _estimates(names, role, given[role]))
    for keyword in ("trial", "control_id", *_WITHIN, *_ERROR_KEYWORDS):
        if isinstance(given[keyword], str):
            places[keyword] = required(keyword, given[keyword])
    for role in ROLES:
        places |= _errors(names, role, places)
    x, y = (name_key(names[places[role]]) for role in ROLES)
    usual: dict[str, tuple[str, ...]] = {"trial": ("trial", *TRIAL_LABELS)}
    if given["correlation"] is None and given["covariance"] is None:
        usual |= _WITHIN | {"covariance": (*_WITHIN["covariance"], f"cov{x}{y}", f"cov{y}{x}")}
    for keyword, candidates in usual.items():
        matches = (place for name in candidates if (place := find_column(names, name)) is not None)
        if keyword not in places and (place := next(matches, None)) is not None and place not in places.values():
            places[keyword] = place
    effects = {keyword: place for keyword, place in places.items() if keyword not in ("trial", "control_id")}
    for place in set(effects.values()):
        if len(twice := [keyword for keyword in effects if effects[keyword] == place]) > 1:
            both = " and ".join(map(option, twice))
            raise DataError(f"Column {quoted(names[place])} is given for both {both}. Name a column for each.")
    return Columns(places, {required("where", name): value for name, value in (given["where"] or {}).items()})


def _errors(names: Sequence[str], role: str, places: Mapping[str, int]) -> dict[str, int]:
    """Find an effect's unnamed columns of standard errors or limits: named after it, or bare and following it."""
    named = [kind for kind in _KINDS if any(f"{role}_{part}" in places for part in kind)]
    if named:
        if lacking := [f"{role}_{part}" for kind in named for part in kind if f"{role}_{part}" not in places]:
            raise DataError(
                f"One limit of the {role}'s interval is named without the other. Pass {option(lacking[0])}."
            )
        return {}
    stem = name_key(names[places[role]])
    columns: dict[str, int] = {}
    stems = "|".join(map(re.escape, {stem, role, re.sub("^(hr|or|rr)|(hr|or|rr)$", "", stem) or stem}))
    for part, words in _PARTS.items():
        pattern = re.compile(rf"(?:{stems})(?:{words})|(?:{words})(?:log|ln)?(?:{stems})")
        matches = [at for at, key in enumerate(map(name_key, names)) if pattern.fullmatch(key)]
        matches = [at for at in matches if at not in places.values()]
        if len(matches) > 1:
            raise DataError(
                f"{option(f'{role}_{part}')} could be any of {quoted_list(names[at] for at in matches)}. Name one."
            )
        columns |= {f"{role}_{part}": at for at in matches}
    for at in range(places[role] + 1, len(names)) if not columns else ():
        key = name_key(re.sub(r"\.\d+$", "", names[at]))  # pandas numbers a repeated name
        bare = next((f"{role}_{part}" for part, words in _PARTS.items() if re.fullmatch(words, key)), None)
        if bare is None or bare in columns or at in places.values():
            break
        columns[bare] = at
    return columns
