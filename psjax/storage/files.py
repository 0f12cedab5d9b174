"""The netCDF file around a description: its format version, its groups and its checksum."""

import errno
import hashlib
import json
import os
from typing import Any

import h5py
import numpy as np
import xarray as xr

from psjax.core.atomic import expanded, replacing
from psjax.core.errors import DataError, visible
from psjax.data.quoting import quoted
from psjax.storage.checking import check_description
from psjax.storage.description import build, describe
from psjax.storage.limits import Budget
from psjax.storage.migrations import FORMAT_VERSION, migrate
from psjax.storage.netcdf import read_attributes, read_groups

_BLOCK = 2**17  # values to a step of the checksum, which so makes no copy of a large array
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_REMEDY = "Restore it, or save it again."


def write(result: object, path: str | os.PathLike[str], patients: bool = False) -> None:
    """Saves a result, with patients' rows only if asked. The file is either replaced whole or left as it was."""
    if not isinstance(patients, bool | np.bool_):
        raise ValueError(f"patients is {patients!r}. Pass True to keep each patient's row in the file, or False.")
    description, groups = describe(result, patients)
    try:
        check_description(description, groups)
    except DataError as error:
        raise DataError(f"Nothing was written to {path}, since it could not be read back: {error}.") from None
    labels = (label for group in groups.values() for label in group.indexes.get("trial", ()))
    if unfit := next((label for label in labels if "\0" in str(label)), None):
        raise DataError(
            f"Nothing was written to {path}: netCDF cannot hold the null character in the label {quoted(unfit)}. "
            "Rename that trial."
        )
    text = json.dumps(description)
    attributes = {"psjax_format": FORMAT_VERSION, "psjax_result": text, "psjax_sha256": checksum(text, groups)}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})
    with replacing(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf")


def load(path: str | os.PathLike[str]) -> Any:
    """The fit, posterior or analysis that `save` wrote, in this or any earlier release.

    Nothing in the file is run as code.

    Raises:
        DataError: If the file is missing, damaged, of another kind or from a newer psjax, or if it declares more
            data than twice its size plus 32 MiB, as no file from `save` does.
        MemoryError: If the result does not fit in the memory that is free.

    >>> ps.sample(ps.example_trials(), ps.Model(), method="hmc").save("posterior.nc")
    >>> load("posterior.nc").method
    'hmc'
    """
    try:
        return _result(path, *read_netcdf(path))
    except MemoryError:
        raise MemoryError(
            f"There is not enough memory to load {visible(path)}. Free some, or load it on a larger machine."
        ) from None


def _result(path: str | os.PathLike[str], attributes: dict[str, Any], groups: dict[str, xr.Dataset]) -> Any:
    version = int(attributes["psjax_format"])
    text = str(attributes.get("psjax_result"))
    try:
        intact = str(attributes.get("psjax_sha256")) == checksum(text, groups)
    except (TypeError, ValueError):  # values of a kind that has no checksum
        intact = False
    if not intact:
        raise DataError(f"{path} is damaged or was edited: its checksum does not match. {_REMEDY}")
    try:
        description = json.loads(text)
        migrate(description, version)
        check_description(description, groups, most_values=len(text))
        return build(description, groups)
    # A migration or a constructor can refuse too.
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        fault = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise DataError(f"{path} does not keep to psjax's format version {version}: {fault}. {_REMEDY}") from error


def read_netcdf(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """The attributes of a file in a format that this psjax reads, and its groups by path."""
    try:
        with open(expanded(path), "rb") as stream:
            if stream.read(len(_SIGNATURE)) != _SIGNATURE:
                kind = "is not a netCDF-4 file" if stream.tell() else "is empty"
                raise DataError(f"{path} {kind}. Pass a file written by save; for trial data, use read_trials.")
            budget = Budget(str(path), os.fstat(stream.fileno()).st_size)
            with h5py.File(stream, "r") as file:
                attributes = read_attributes(file, budget)
                _check_version(path, attributes.get("psjax_format"))
                return attributes, read_groups(file, budget)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage through many kinds of exception
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # that one is a seek to nowhere
            raise DataError(f"Cannot open {path}: {error.strerror}. Pass a file written by save.") from None
        if "memory allocation failed" in str(error):
            raise MemoryError from None
        raise DataError(f"{path} is damaged ({error}). {_REMEDY}") from None


def _check_version(path: str | os.PathLike[str], version: object) -> None:
    if not isinstance(version, int | np.integer) or version < 1:
        raise DataError(f"{path} was not saved by psjax. Open it with xarray or ArviZ instead.")
    if version > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {version}, and this psjax reads up to {FORMAT_VERSION}. Upgrade psjax."
        )


def checksum(text: str, groups: dict[str, xr.Dataset]) -> str:
    """The SHA-256 checksum of a description's text and of every array."""
    digest = hashlib.sha256(text.encode())
    for path in sorted(groups):
        for name in sorted(map(str, groups[path].variables)):
            variable = groups[path].variables[name]
            values = variable.values
            digest.update(f"{path} {name} {variable.dims}".encode())
            if values.dtype.kind in "OUT":
                digest.update(json.dumps(values.tolist()).encode())
                continue
            flat = values.ravel()
            for start in range(0, flat.size, _BLOCK):
                digest.update(flat[start : start + _BLOCK].astype("<f8").tobytes())
    return digest.hexdigest()
