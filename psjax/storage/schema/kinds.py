"""The kinds of value that a saved field may have, and the fields that several records share."""

import dataclasses
import pkgutil
from typing import TypeAlias

Kind: TypeAlias = "str | ListOf | DictOf | tuple[Kind, ...]"
"""One of the names below, or a record's; a list or a dict; or a tuple of alternatives."""

NULL = "null"
FLAG = "flag"
INTEGER = "integer"
FLOAT = "float"
TEXT = "text"
ARRAY = "array"
TABLE = "table"
GROUP = "group"


@dataclasses.dataclass(frozen=True)
class ListOf:
    """The kind of a list of values that are all of one kind. It is read as a tuple."""

    item: Kind


@dataclasses.dataclass(frozen=True)
class DictOf:
    """The kind of a dict, saved as pairs of a key and a value, in order."""

    key: Kind
    item: Kind


@dataclasses.dataclass(frozen=True)
class Record:
    """How one kind of object is saved.

    Attributes:
        builder: The dotted name of its class, which is called with the fields as keywords.
        fields: The kind of each field, by its name in the file.
        attributes: The class's name for a field, where that differs.
        unsaved: Arguments of the class that are left to their defaults on reading.
        matrices: Fields that are large arrays in the class, and groups in the file.
    """

    builder: str
    fields: dict[str, Kind]
    attributes: dict[str, str] = dataclasses.field(default_factory=dict)
    unsaved: tuple[str, ...] = ()
    matrices: tuple[str, ...] = ()

    @property
    def cls(self) -> type:
        """The record's class, imported only when it is needed, since most are in layers above this one."""
        return pkgutil.resolve_name(self.builder)

    def attribute(self, field: str) -> str:
        """The name of the class's attribute for a field of the file."""
        return self.attributes.get(field, field)


NUMBER = (FLOAT, INTEGER)
NAMES = ListOf(TEXT)
SENTENCE = ("Message", TEXT)
WARNINGS = ListOf(SENTENCE)
VERSIONS = DictOf(TEXT, TEXT)
VALUES = DictOf(TEXT, (NULL, FLAG, NUMBER, TEXT, "Model", ListOf((NUMBER, TEXT))))
DATA = ("Trials", "Cohort", "Patients")
PEOPLE: dict[str, Kind] = {
    "labels": NAMES,
    "notes": NAMES,
    "design": ("Design", NULL),
    **dict.fromkeys(("endpoint", "surrogate"), ("Categories", "Scores", "Counts", "Curves", NULL)),
    "arms": NAMES,
    "truncated": FLAG,
}
ENDPOINT: dict[str, Kind] = {"name": TEXT, "better": TEXT}
SCORE: dict[str, Kind] = {**ENDPOINT, "centre": NUMBER, "sd": NUMBER}
SOURCES = DictOf(TEXT, TEXT)
ABOUT: dict[str, Kind] = {"trials": DATA, "model": "Model"}
REPORTED: dict[str, Kind] = {
    "verdict": "Verdict",
    "versions": VERSIONS,
    "names": DictOf(TEXT, TEXT),
    "origin": "Origin",
    "planned": ("PlannedTrial", NULL),
}
