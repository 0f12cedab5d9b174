"""Reading a netCDF-4 file's groups within a `Budget`.

xarray's reader cannot be held to one: it loads coordinates on opening, pads arrays to their dimensions' lengths, and
widens every string to the longest.
"""

from typing import Any

import h5py
import numpy as np
import xarray as xr

from psjax.storage.limits import Budget

_BARE_DIMENSION = b"This is a netCDF dimension but not a netCDF variable"
_BOOKKEEPING = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "_NCProperties", "_nc3_strict", "_FillValue")
# A result has no times and no packed or masked numbers, and unpacking those takes many times their size.
_AS_STORED: dict[str, Any] = dict.fromkeys(("mask_and_scale", "decode_times", "decode_timedelta"), False)


def read_attributes(holder: h5py.HLObject, budget: Budget) -> dict[str, Any]:
    """The attributes of a group or an array, without netCDF's bookkeeping."""
    found = {}
    for name in holder.attrs:
        if not (name in _BOOKKEEPING or name.startswith("_Netcdf4")):
            value = budget.attribute(holder, name)
            if isinstance(value, np.ndarray) and value.size == 1:
                value = value.flat[0]
            if isinstance(value, h5py.Empty):
                value = ""
            found[name] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return found


def read_groups(file: h5py.File, budget: Budget) -> dict[str, xr.Dataset]:
    """The groups that hold arrays, by path. No array is read until all have been counted."""
    groups, names = _survey(file, budget)
    datasets = {}
    for group, arrays in groups:
        variables = {names[array.id]: _variable(array, names, budget) for array in arrays}
        stored = xr.Dataset(variables, attrs=read_attributes(group, budget))
        datasets[group.name] = xr.decode_cf(stored, **_AS_STORED).load().drop_encoding()
    return datasets


def _survey(file: h5py.File, budget: Budget) -> tuple[list[tuple[h5py.Group, list[h5py.Dataset]]], dict[Any, str]]:
    """Lists a netCDF file's groups and arrays, counting the arrays against the memory limit, and its names by id."""
    groups = []
    waiting = [file["/"]]
    names = {file["/"].id: "/"}
    while waiting:
        group = waiting.pop()
        arrays = []
        for name in group:
            # A link could lead to another file, or round in a circle.
            if not isinstance(group.get(name, getlink=True), h5py.HardLink) or (member := group[name]).id in names:
                raise budget.foreign(f"the link {name}")
            names[member.id] = name.removeprefix("_nc4_non_coord_")
            budget.spend(len(member.name))
            if isinstance(member, h5py.Group):
                waiting.append(member)
            elif isinstance(member, h5py.Dataset) and not _is_bare_dimension(member, budget):
                budget.reserve(member)
                arrays.append(member)
        if arrays:
            groups.append((group, arrays))
    return groups, names


def _is_bare_dimension(array: h5py.Dataset, budget: Budget) -> bool:
    """Whether an array only stands for a dimension without coordinates, and so is never written or read."""
    name = budget.attribute(array, "NAME") if "NAME" in array.attrs else None
    return isinstance(name, bytes) and name.startswith(_BARE_DIMENSION)


def _variable(array: h5py.Dataset, names: dict[Any, str], budget: Budget) -> xr.Variable:
    if "DIMENSION_LIST" in array.attrs:
        header = array.attrs.get_id("DIMENSION_LIST")
        if header.shape != (array.ndim,) or h5py.check_vlen_dtype(header.dtype) != h5py.ref_dtype:
            raise OSError(f"the dimensions of {array.name} do not fit it")
        dimensions = [names[array.file[scales[-1]].id] for scales in array.attrs["DIMENSION_LIST"]]
    elif array.ndim > 1:
        raise budget.foreign(f"the array {array.name} without named dimensions")
    else:
        dimensions = [names[array.id]] * array.ndim
    values = _text(budget.strings(array)).reshape(array.shape) if array.dtype.hasobject else array[...]
    return xr.Variable(dimensions, values, read_attributes(array, budget))


def _text(texts: list[str]) -> np.ndarray:
    """Strings as an array of fixed width, as they were saved, or of objects if one is far longer than the rest."""
    lengths = [len(text) for text in texts]
    return np.array(
        texts, str if max(lengths, default=0) * len(texts) <= 2 * sum(lengths) + 64 * len(texts) else object
    )
