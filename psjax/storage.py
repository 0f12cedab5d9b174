"""Results in netCDF files: arrays as groups, and everything else as one JSON attribute. No pickle.

The names of the stored classes and of their fields are the file format. Changing one needs a new
`FORMAT_VERSION` and a migration here, since every released file must keep opening.
"""

import dataclasses
import hashlib
import importlib
import importlib.metadata
import json
import math
import os
import platform
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import psjax
from psjax.atomic import replacing
from psjax.data.trials import Trials
from psjax.errors import DataError
from psjax.model.params import Params
from psjax.model.spec import Model, Prior

FORMAT_VERSION = 1
_HOMES = {
    "Posterior": "psjax.bayes.posterior",
    "WeakIdentification": "psjax.checks.weakness",
    "GoodnessOfFit": "psjax.checks.goodness",
    "PredictiveCheck": "psjax.checks.goodness",
    "MonotonicityTest": "psjax.checks.goodness",
    "Modes": "psjax.checks.modes",
    "Identification": "psjax.checks.identification",
    "Sensitivity": "psjax.checks.sensitivity",
    "Options": "psjax.report.evidence",
    "ModelResults": "psjax.report.evidence",
    "Evidence": "psjax.report.evidence",
    "Verdict": "psjax.report.verdict",
    "Analysis": "psjax.report.analysis",
    "Fit": "psjax.mle.result",
    "Surrogacy": "psjax.surrogate.criteria",
    "ThresholdEffect": "psjax.surrogate.prediction",
    "Regression": "psjax.surrogate.validation",
    "CrossValidation": "psjax.surrogate.validation",
    "Trials": "psjax.data.trials",
    "Model": "psjax.model.spec",
    "Prior": "psjax.model.spec",
    "Params": "psjax.model.params",
}
# Classes that check their arguments are rebuilt through their constructors.
_ARGUMENTS: dict[type, tuple[str, ...]] = {
    Trials: ("counts", "labels", "notes"),
    Model: ("monotone", "sigma", "exclusion", "prior"),
    Prior: ("strata", "outcome"),
    Params: ("pi", "delta"),
}


def versions() -> dict[str, str]:
    """The versions of psjax and of what its numbers depend on."""
    others = {
        name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpyro", "optax", "numpy", "scipy")
    }
    return {"psjax": psjax.__version__, **others, "python": platform.python_version()}


def _encode(value: Any, path: str, groups: dict[str, xr.Dataset], seen: dict[int, str]) -> Any:
    """JSON for a value. Datasets go to `groups`; a result met before becomes a reference to it."""

    def inner(part: Any, name: object = "") -> Any:
        return _encode(part, f"{path}/{name}", groups, seen)

    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"float": str(value)}
    if isinstance(value, tuple | list):
        return [inner(part, position) for position, part in enumerate(value)]
    if isinstance(value, dict):
        return {"dict": [[inner(key), inner(part, key)] for key, part in value.items()]}
    if isinstance(value, np.ndarray):
        return {"array": inner(value.tolist())}
    if isinstance(value, pd.DataFrame):
        columns = {name: column.tolist() for name, column in value.reset_index().items()}
        return {"table": inner(columns), "index": list(value.index.names)}
    if isinstance(value, xr.Dataset):
        groups[path] = value
        return {"group": path}
    if id(value) in seen:
        return {"same": seen[id(value)]}
    seen[id(value)] = path
    names = _ARGUMENTS.get(type(value)) or [field.name for field in dataclasses.fields(value)]
    return {
        "class": type(value).__name__,
        "at": path,
        "fields": {name: inner(getattr(value, name), name) for name in names},
    }


def _decode(node: Any, groups: dict[str, xr.Dataset], built: dict[str, Any]) -> Any:
    def inner(part: Any) -> Any:
        return _decode(part, groups, built)

    match node:
        case list():
            return tuple(map(inner, node))
        case {"float": text}:
            return float(text)
        case {"dict": pairs}:
            return dict(inner(pairs))
        case {"array": values}:
            return np.array(inner(values))
        case {"table": columns, "index": index}:
            return pd.DataFrame({name: list(column) for name, column in inner(columns).items()}).set_index(index)
        case {"group": path}:
            return groups[path]
        case {"same": path}:
            return built[path]
        case {"class": name, "at": path, "fields": fields}:
            built[path] = getattr(importlib.import_module(_HOMES[name]), name)(
                **{field: inner(value) for field, value in fields.items()}
            )
            return built[path]
    return node


def _digest(description: str, groups: dict[str, xr.Dataset]) -> str:
    digest = hashlib.sha256(description.encode())
    for path in sorted(groups):
        for name in sorted(map(str, groups[path].variables)):
            values = groups[path][name].values
            digest.update(f"{path} {name} {groups[path][name].dims}".encode())
            digest.update(
                json.dumps(values.tolist()).encode() if values.dtype.kind in "OUT" else values.astype("<f8").tobytes()
            )
    return digest.hexdigest()


def write(result: object, path: str | os.PathLike[str]) -> None:
    """Saves a result. The file is either replaced whole or left as it was."""
    groups: dict[str, xr.Dataset] = {}
    description = json.dumps(_encode(result, "", groups, {}))
    attributes = {
        "psjax_format": FORMAT_VERSION,
        "psjax_result": description,
        "psjax_sha256": _digest(description, groups),
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})
    with replacing(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf")


def load(path: str | os.PathLike[str]) -> Any:
    """The posterior or analysis that `save` wrote. Nothing in the file is run as code.

    Raises:
        DataError: If the file is missing, damaged, or from a newer psjax.

    >>> ps.sample(ps.example_trials(), ps.Model(), method="hmc").save("posterior.nc")
    >>> load("posterior.nc").method
    'hmc'
    """
    try:
        with open(path, "rb") as file, xr.open_datatree(file, engine="h5netcdf") as tree:
            attributes = dict(tree.attrs)
            groups = {
                node.path: node.to_dataset(inherit=False).load().drop_encoding()
                for node in tree.subtree
                if node.has_data
            }
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise DataError(f"Cannot open {path}: {error.strerror}. Pass a file written by save.") from None
    except Exception as error:  # HDF5 reports damage through many kinds of exception
        raise DataError(
            f"{path} is damaged, or is not a netCDF file ({error}). Restore it, or save it again."
        ) from None
    version = attributes.get("psjax_format")
    if not isinstance(version, int | np.integer):
        raise DataError(f"{path} was not saved by psjax. Open it with xarray or ArviZ instead.")
    if version > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {version}, and this psjax reads up to {FORMAT_VERSION}. Upgrade psjax."
        )
    description = str(attributes.get("psjax_result"))
    if attributes.get("psjax_sha256") != _digest(description, groups):
        raise DataError(f"{path} is damaged or was edited: its checksum does not match. Restore it, or save it again.")
    return _decode(json.loads(description), groups, {})
