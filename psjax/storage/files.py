"""The netCDF file around a description: its format version, its groups and its checksum."""

import hashlib
import json
import os
from typing import Any

import numpy as np
import xarray as xr

from psjax.atomic import replacing
from psjax.errors import DataError
from psjax.storage.checking import check_description
from psjax.storage.description import build, describe
from psjax.storage.migrations import FORMAT_VERSION, migrate

_REMEDY = "Restore it, or save it again."


def write(result: object, path: str | os.PathLike[str]) -> None:
    """Saves a result. The file is either replaced whole or left as it was."""
    description, groups = describe(result)
    try:
        check_description(description, groups)
    except DataError as error:
        raise DataError(f"Nothing was written to {path}, since it could not be read back: {error}.") from None
    text = json.dumps(description)
    attributes = {"psjax_format": FORMAT_VERSION, "psjax_result": text, "psjax_sha256": checksum(text, groups)}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})
    with replacing(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf")


def load(path: str | os.PathLike[str]) -> Any:
    """The fit, posterior or analysis that `save` wrote, in this or any earlier release.

    Nothing in the file is run as code.

    Raises:
        DataError: If the file is missing, damaged, or from a newer psjax.

    >>> ps.sample(ps.example_trials(), ps.Model(), method="hmc").save("posterior.nc")
    >>> load("posterior.nc").method
    'hmc'
    """
    attributes, groups = read_netcdf(path)
    version = attributes.get("psjax_format")
    if not isinstance(version, int | np.integer) or version < 1:
        raise DataError(f"{path} was not saved by psjax. Open it with xarray or ArviZ instead.")
    if version > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {version}, and this psjax reads up to {FORMAT_VERSION}. Upgrade psjax."
        )
    text = str(attributes.get("psjax_result"))
    if attributes.get("psjax_sha256") != checksum(text, groups):
        raise DataError(f"{path} is damaged or was edited: its checksum does not match. {_REMEDY}")
    try:
        description = json.loads(text)
        migrate(description, int(version))
        check_description(description, groups)
        return build(description, groups)
    except (AttributeError, KeyError, TypeError, ValueError) as error:  # a migration or a constructor can refuse too
        fault = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise DataError(f"{path} does not keep to psjax's format version {version}: {fault}. {_REMEDY}") from error


def read_netcdf(path: str | os.PathLike[str]) -> tuple[dict[Any, Any], dict[str, xr.Dataset]]:
    """A file's attributes, and its groups by path."""
    try:
        with open(path, "rb") as file, xr.open_datatree(file, engine="h5netcdf") as tree:
            nodes = [node for node in tree.subtree if node.has_data]
            groups = {node.path: node.to_dataset(inherit=False).load().drop_encoding() for node in nodes}
            return dict(tree.attrs), groups
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise DataError(f"Cannot open {path}: {error.strerror}. Pass a file written by save.") from None
    except Exception as error:  # HDF5 reports damage through many kinds of exception
        raise DataError(f"{path} is damaged, or is not a netCDF file ({error}). {_REMEDY}") from None


def checksum(text: str, groups: dict[str, xr.Dataset]) -> str:
    """Of a description's text and of every array."""
    digest = hashlib.sha256(text.encode())
    for path in sorted(groups):
        for name in sorted(map(str, groups[path].variables)):
            values = groups[path][name].values
            is_text = values.dtype.kind in "OUT"
            digest.update(f"{path} {name} {groups[path][name].dims}".encode())
            digest.update(json.dumps(values.tolist()).encode() if is_text else values.astype("<f8").tobytes())
    return digest.hexdigest()
