"""Whether a description keeps to the schema. Nothing is built from one that does not."""

from collections.abc import Collection
from typing import Any

from psjax.errors import DataError
from psjax.storage import schema
from psjax.storage.schema import RECORDS, RESULTS, DictOf, Kind, ListOf

_SCALARS = {type(None): schema.NULL, bool: schema.FLAG, int: schema.INTEGER, float: schema.FLOAT, str: schema.TEXT}


def check_description(description: Any, groups: Collection[str]) -> None:
    """Raises a `DataError` that names the first place where it departs from the schema."""
    _Checker(groups).check(description, RESULTS, "result")


def _alternatives(kind: Kind) -> dict[str, Kind]:
    """The kinds that are allowed, by the name of their outermost form."""
    match kind:
        case tuple():
            return {name: each for part in kind for name, each in _alternatives(part).items()}
        case ListOf():
            return {"list": kind}
        case DictOf():
            return {"dict": kind}
    return {kind: kind}


class _Checker:
    def __init__(self, groups: Collection[str]) -> None:
        self.groups = groups
        self.met: dict[str, str] = {}  # the records so far, by their place

    def check(self, node: Any, kind: Kind, where: str) -> None:
        form, allowed = self.form(node), _alternatives(kind)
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
            case _, {"class": name, "at": place, "fields": fields}:
                self.check_fields(name, fields, where)
                self.met[place] = name

    def check_fields(self, name: str, fields: dict[str, Any], where: str) -> None:
        kinds = RECORDS[name].fields
        if missing := [field for field in kinds if field not in fields]:
            raise DataError(f"{where} lacks the field {missing[0]!r}")
        if unknown := [field for field in fields if field not in kinds]:
            raise DataError(f"{where} has the unknown field {unknown[0]!r}")
        for field, part in fields.items():
            self.check(part, kinds[field], f"{where}.{field}")

    def form(self, node: Any) -> str:
        """What a node is, without looking inside it."""
        match node:
            case list():
                return "list"
            case {"class": str(name), "at": str(), "fields": dict()}:
                return name if name in RECORDS else f"the unknown record {name!r}"
            case {"same": str(place)}:
                return self.met.get(place, "a reference to nothing")
            case {"group": str(path)}:
                return schema.GROUP if path in self.groups else "a group that is not in the file"
            case {"float": "nan" | "inf" | "-inf"}:
                return schema.FLOAT
            case {"dict": list()}:
                return "dict"
            case {"array": list()}:
                return schema.ARRAY
            case {"table": {"dict": list()}, "index": list()}:
                return schema.TABLE
        return _SCALARS.get(type(node), "of no known kind")
