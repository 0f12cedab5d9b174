"""Whether a description keeps to the schema. Nothing is built from one that does not."""

import math
from collections.abc import Collection
from typing import Any

from psjax.core.errors import DataError
from psjax.storage.schema import RECORDS, RESULTS, kinds
from psjax.storage.schema.kinds import DictOf, Kind, ListOf

_SCALARS = {type(None): kinds.NULL, bool: kinds.FLAG, int: kinds.INTEGER, float: kinds.FLOAT, str: kinds.TEXT}
_KEYS = [{"class", "at", "fields"}, {"same"}, {"group"}, {"float"}, {"dict"}, {"array"}, {"table", "index"}]
# Arrays and tables hold plain values alone. A reference or a long string could be copied to every cell.
_COLUMNS = DictOf((kinds.TEXT, kinds.INTEGER), ListOf(tuple(_SCALARS.values())))


def check_description(description: Any, groups: Collection[str], most_values: float = math.inf) -> None:
    """Raises a `DataError` that names the first place where it departs from the schema.

    `most_values` is for a migrated description, in which one part of the text can stand in many places.
    """
    _Checker(groups, most_values).check(description, RESULTS, "result")


def _alternatives(kind: Kind) -> dict[str, Kind]:
    """The types that a saved field may have, keyed by their outermost form, such as a list or a record."""
    match kind:
        case tuple():
            return {name: each for part in kind for name, each in _alternatives(part).items()}
        case ListOf():
            return {"list": kind}
        case DictOf():
            return {"dict": kind}
    return {kind: kind}


class _Checker:
    def __init__(self, groups: Collection[str], most_values: float) -> None:
        self.groups = groups
        self.values_left = most_values
        self.met: dict[str, str] = {}  # the records so far, by their place

    def check(self, node: Any, kind: Kind, where: str) -> None:
        self.values_left -= 1
        if self.values_left < 0:
            raise DataError("it stands for more values than its text has characters")
        form = self.form(node)
        allowed = _alternatives(kind)
        if form not in allowed:
            raise DataError(f"{where} is {form}, where {' or '.join(allowed)} belongs")
        match allowed[form], node:
            case ListOf(item), _:
                for position, part in enumerate(node):
                    self.check(part, item, f"{where}[{position}]")
            case DictOf(key, item), _:
                for name, part in node["dict"]:
                    self.check(name, key, f"a key of {where}")
                    self.check(part, item, f"{where}[{name!r}]")
            case kinds.ARRAY, _:
                self.check_numbers(node["array"], where)
            case kinds.TABLE, _:
                self.check(node["table"], _COLUMNS, where)
                self.check(node["index"], ListOf(kinds.TEXT), f"the index of {where}")
                if len(set(node["index"])) < len(node["index"]):
                    raise DataError(f"the index of {where} repeats a column")
            case _, {"class": name, "at": place, "fields": fields}:
                self.check_fields(name, fields, where)
                self.met[place] = name

    def check_numbers(self, values: list[Any], where: str) -> None:
        for value in values:
            if isinstance(value, list):
                self.check_numbers(value, where)
            elif not isinstance(value, int | float):
                self.check(value, kinds.FLOAT, f"a value of {where}")

    def check_fields(self, name: str, fields: dict[str, Any], where: str) -> None:
        expected = RECORDS[name].fields
        if missing := [field for field in expected if field not in fields]:
            raise DataError(f"{where} lacks the field {missing[0]!r}")
        if unknown := [field for field in fields if field not in expected]:
            raise DataError(f"{where} has the unknown field {unknown[0]!r}")
        for field, part in fields.items():
            self.check(part, expected[field], f"{where}.{field}")

    def form(self, node: Any) -> str:
        """The outermost form, such as a list or a record, of one value in a saved result's description."""
        match node:
            case list():
                return "list"
            case dict() if node.keys() not in _KEYS:  # with another's keys too, it could be built as that other
                return "of no known kind"
            case {"class": str(name), "at": str(), "fields": dict()}:
                return name if name in RECORDS else f"the unknown record {name!r}"
            case {"same": str(place)}:
                return self.met.get(place, "a reference to nothing")
            case {"group": str(path)}:
                return kinds.GROUP if path in self.groups else "a group that is not in the file"
            case {"float": "nan" | "inf" | "-inf"}:
                return kinds.FLOAT
            case {"dict": list()}:
                return "dict"
            case {"array": list()}:
                return kinds.ARRAY
            case {"table": {"dict": list()}, "index": list()}:
                return kinds.TABLE
        return _SCALARS.get(type(node), "of no known kind")
