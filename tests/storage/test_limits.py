"""A small file cannot ask for much memory, and a large result is not held back."""

import dataclasses
import json
import pathlib
import shutil
import tracemalloc

import h5py
import numpy as np
import pytest
import xarray as xr
from storage.oversized import CASES

import psjax as ps
from psjax.storage import files, limits
from psjax.storage.checking import check_description

SAVED = pathlib.Path(__file__).parents[1] / "saved"


@pytest.fixture(scope="module")
def posterior():
    return ps.load(SAVED / "posterior_v1.nc")


@pytest.fixture
def copy(tmp_path):
    return pathlib.Path(shutil.copy(SAVED / "posterior_v1.nc", tmp_path))


@pytest.mark.parametrize("edit", CASES, ids=lambda edit: edit.__name__)
def test_a_small_file_that_declares_too_much_is_refused_before_it_is_read(copy, edit):
    with h5py.File(copy, "r+") as file:
        edit(file)
    tracemalloc.start()
    try:
        with pytest.raises(ps.DataError, match=CASES[edit]):
            ps.load(copy)
        assert tracemalloc.get_traced_memory()[1] < 2.1 * limits.ALLOWANCE
    finally:
        tracemalloc.stop()


def test_what_save_wrote_needs_none_of_the_allowance(posterior, tmp_path, monkeypatch):
    """So the limit grows faster than any result: with draws, with trials and with the length of labels."""
    labels = ["é" * 20_000, *map(str, range(999))]
    draws = posterior.draws.isel(trial=[0] * 1000, draw=[0, 1]).assign_coords(trial=np.array(labels, object))
    wide = dataclasses.replace(posterior, trials=ps.Trials(np.ones((1000, 2, 2, 2)), labels), draws=draws)
    long = dataclasses.replace(posterior, draws=posterior.draws.isel(draw=[0] * 5000).drop_vars("draw").astype("f4"))
    monkeypatch.setattr(limits, "ALLOWANCE", 0)
    for result in (wide, long):
        result.save(tmp_path / "large.nc")
        xr.testing.assert_identical(ps.load(tmp_path / "large.nc").draws, result.draws)
    assert ps.load(SAVED / "analysis_v1.nc").versions["psjax"] == "0.1.0"


def test_a_file_that_another_tool_has_compressed_opens_within_the_limit(posterior, copy, tmp_path):
    with xr.open_datatree(copy, engine="h5netcdf") as tree:
        encoding = {"/draws": {"pi": {"zlib": True, "shuffle": True, "fletcher32": True}}}
        tree.to_netcdf(tmp_path / "packed.nc", engine="h5netcdf", encoding=encoding)
    xr.testing.assert_identical(ps.load(tmp_path / "packed.nc").draws, posterior.draws)


def test_an_array_within_the_limit_is_not_unpacked_beyond_it(copy):
    with h5py.File(copy, "r+") as file:
        file.create_dataset("draws/times", (2**23,), "i1").attrs.update(units="days since 2000-01-01", scale_factor=2.0)
    tracemalloc.start()
    try:
        with pytest.raises(ps.DataError, match="checksum"):
            ps.load(copy)
        assert tracemalloc.get_traced_memory()[1] < limits.ALLOWANCE
    finally:
        tracemalloc.stop()


def test_a_large_file_of_another_program_is_called_that(copy):
    with h5py.File(copy, "w") as file:
        file.create_dataset("huge", (10**10,), "f8")
    with pytest.raises(ps.DataError, match="was not saved by psjax"):
        ps.load(copy)


@pytest.mark.parametrize("step", ["read_groups", "checksum", "build"])
def test_a_lack_of_memory_is_not_called_damage(copy, monkeypatch, step):
    def fail(*arguments):
        raise MemoryError

    monkeypatch.setattr(files, step, fail)
    with pytest.raises(MemoryError, match="not enough memory to load"):
        ps.load(copy)


def test_a_description_nested_too_deeply_is_refused(copy):
    text, (_, groups) = "[" * 50_000, files.read_netcdf(copy)
    with h5py.File(copy, "r+") as file:
        file.attrs.update(psjax_result=text, psjax_sha256=files.checksum(text, groups))
    with pytest.raises(ps.DataError, match="does not keep to psjax's format"):
        ps.load(copy)


def test_a_description_cannot_multiply_its_contents():
    attributes, groups = files.read_netcdf(SAVED / "analysis_v3.nc")

    def refused(change, message, **limit):
        description = json.loads(attributes["psjax_result"])
        change(description["fields"]["bounds"]["dict"][0][1])
        with pytest.raises(ps.DataError, match=message):
            check_description(description, groups, **limit)

    refused(lambda table: table["index"].append("trial"), "repeats a column")
    refused(lambda table: table["table"]["dict"][0][1].append({"same": "/trials"}), "is Trials, where null or")
    refused(lambda table: None, "more values than its text has characters", most_values=100)
