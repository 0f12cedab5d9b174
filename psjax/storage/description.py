"""A result as JSON values and datasets, and back. Only the schema's records are described or built."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from psjax.core.errors import Message
from psjax.model.families.family import Family
from psjax.model.spec import Model
from psjax.storage.schema import RECORDS


def describe(result: object, patients: bool = False) -> tuple[Any, dict[str, xr.Dataset]]:
    """The description of a result, and the datasets that it refers to by their paths.

    Unless `patients` is true, `Patients` are described as the `Cohort` that they also are.
    """
    groups: dict[str, xr.Dataset] = {}
    met: dict[int, tuple[str, object]] = {}  # holding each object keeps its id from being used again

    def encode(value: Any, place: str) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or (isinstance(value, bool | int | str) and not isinstance(value, Message)):
            return value
        if isinstance(value, float):
            return value if math.isfinite(value) else {"float": str(value)}
        if isinstance(value, tuple | list):
            return [encode(part, f"{place}/{position}") for position, part in enumerate(value)]
        if isinstance(value, dict):
            return {"dict": [[encode(key, place), encode(part, f"{place}/{key}")] for key, part in value.items()]}
        if isinstance(value, np.ndarray):
            return {"array": encode(value.tolist(), place)}
        if isinstance(value, pd.DataFrame):
            columns = {name: column.tolist() for name, column in value.reset_index().items()}
            return {"table": encode(columns, place), "index": list(value.index.names)}
        if isinstance(value, xr.Dataset):
            groups[place] = value
            return {"group": place}
        return encode_record(value, place)

    def encode_record(value: object, place: str) -> Any:
        if id(value) in met:
            first_place, _ = met[id(value)]
            return {"same": first_place}
        met[id(value)] = place, value
        name = _record_name(value, patients)
        parts = {field: getattr(value, RECORDS[name].attribute(field)) for field in RECORDS[name].fields}
        parts |= {field: xr.Dataset({field: (("row", "column"), parts[field])}) for field in RECORDS[name].matrices}
        fields = {field: encode(part, f"{place}/{field}") for field, part in parts.items()}
        return {"class": name, "at": place, "fields": fields}

    return encode(result, ""), groups


def _record_name(value: object, patients: bool) -> str:
    if isinstance(value, Model | Family) and all(type(value) is not record.cls for record in RECORDS.values()):
        raise TypeError(
            f"A result that uses {type(value).__name__} cannot be saved: the format holds only psjax's own models and "
            "endpoint families. Save its draws with xarray, or pickle it."
        )
    for name, record in RECORDS.items():
        if (patients or name != "Patients") and isinstance(value, record.cls):
            return name
    raise TypeError(f"A {type(value).__name__} cannot be saved. Save a fit, a posterior or an analysis.")


def build(description: Any, groups: dict[str, xr.Dataset]) -> Any:
    """Rebuilds a result object from the checked description in a saved file."""
    built: dict[str, Any] = {}

    def decode(node: Any) -> Any:
        match node:
            case list():
                return tuple(map(decode, node))
            case {"class": name, "at": place, "fields": fields}:
                record = RECORDS[name]
                arguments = {record.attribute(field): decode(part) for field, part in fields.items()}
                for field in record.matrices:
                    arguments[record.attribute(field)] = arguments[record.attribute(field)][field].values
                built[place] = record.cls(**arguments)
                return built[place]
            case {"same": place}:
                return built[place]
            case {"group": path}:
                return groups[path]
            case {"float": text}:
                return float(text)
            case {"dict": pairs}:
                return dict(decode(pairs))
            case {"array": values}:
                return np.array(decode(values))
            case {"table": table, "index": index}:
                columns = {name: list(column) for name, column in decode(table).items()}
                return pd.DataFrame(columns).set_index(index)
        return node

    return decode(description)
