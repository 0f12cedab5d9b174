"""The schema agrees with the classes, stands apart from them, and is kept to."""

import dataclasses
import inspect
import json
import pathlib
import re

import h5py
import numpy as np
import pytest
from support import saved_result

import psjax as ps
from psjax.data.cohort import Cohort
from psjax.model.families.continuous import Scores
from psjax.storage import write
from psjax.storage.files import checksum, read_netcdf
from psjax.storage.migrations import FORMAT_VERSION
from psjax.storage.schema import RECORDS

SAVED = pathlib.Path(__file__).parents[1] / "saved"


@pytest.mark.parametrize("name", RECORDS)
def test_a_class_and_its_record_have_not_drifted_apart(name):
    record = RECORDS[name]
    arguments = inspect.signature(record.cls).parameters
    assert set(arguments) == {*map(record.attribute, record.fields), *record.unsaved}, "See psjax/storage/schema."
    assert all(arguments[unsaved].default is not inspect.Parameter.empty for unsaved in record.unsaved)
    assert not [field for field in record.fields if field.startswith("_")]


def test_the_saved_files_have_every_record_and_one_is_of_the_present_version():
    """So a change to any record without a migration fails where those files are opened."""
    found = set()
    assert (SAVED / f"analysis_v{FORMAT_VERSION}.nc").exists()
    for path in SAVED.glob("*.nc"):
        with h5py.File(path) as file:
            found |= set(re.findall(r'"class": "(\w+)"', file.attrs["psjax_result"]))
    assert found == set(RECORDS)


@pytest.fixture(scope="module")
def posterior():
    return saved_result("posterior_v1")


def test_a_class_can_change_while_its_file_does_not(posterior, tmp_path, monkeypatch):
    @dataclasses.dataclass
    class Renamed:
        shares: tuple
        outcome: str
        between_trials: float
        departure: float
        association: tuple
        dose: float
        selection: float
        direct: float
        gained: int = 7

    posterior.save(tmp_path / "posterior.nc")
    monkeypatch.setattr(ps, "Renamed", Renamed, raising=False)
    changes = {"builder": "psjax:Renamed", "attributes": {"strata": "shares"}, "unsaved": ("gained",)}
    monkeypatch.setitem(RECORDS, "Prior", dataclasses.replace(RECORDS["Prior"], **changes))
    monkeypatch.setitem(RECORDS, "Model", dataclasses.replace(RECORDS["Model"], builder="types:SimpleNamespace"))
    changed = ps.load(tmp_path / "posterior.nc")
    assert changed.model.prior == Renamed((2, 1, 1, 1), None, 1, 0.25, (2, 2), 0.6, 2, 0.1, 7)
    changed.save(tmp_path / "again.nc")
    assert read_netcdf(tmp_path / "again.nc")[0] == read_netcdf(tmp_path / "posterior.nc")[0]


def counts(values):
    return lambda fields: fields["trials"]["fields"].update(counts={"array": values})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda fields: fields.pop("seed"), "result lacks the field 'seed'"),
        (lambda fields: fields.update(colour=1), "result has the unknown field 'colour'"),
        (lambda fields: fields.update(seed=True), "result.seed is flag, where integer belongs"),
        (lambda fields: fields.update(notes=[1]), r"result.notes\[0\] is integer, where Message or text belongs"),
        (lambda fields: fields.update(versions={"dict": [["jax", 1]]}), r"result.versions\['jax'\] is integer"),
        (lambda fields: fields.update(versions={"dict": [[1, "jax"]]}), "a key of result.versions is integer"),
        (lambda fields: fields.update(draws={"group": "/other"}), "a group that is not in the file"),
        (lambda fields: fields.update(model={"same": "/trials"}), "result.model is Trials, where Model belongs"),
        (lambda fields: fields.update(model={"same": "/other"}), "a reference to nothing"),
        (lambda fields: fields["model"].update({"class": "Scenario"}), "the unknown record 'Scenario'"),
        (lambda fields: fields["model"]["fields"].update(sigma=-1), "sigma is -1"),
        (counts(["x" * 1000, 0, 0]), "a value of result.trials.counts is text"),
        (counts([[{"group": "/draws"}]]), "a value of result.trials.counts is group"),
        (lambda fields: fields["trials"]["fields"]["counts"].update(float="nan"), "counts is of no known kind"),
    ],
)
def test_a_file_that_departs_from_the_schema_is_refused_by_name(posterior, tmp_path, change, message):
    path = tmp_path / "posterior.nc"
    posterior.save(path)
    attributes, groups = read_netcdf(path)
    description = json.loads(attributes["psjax_result"])
    change(description["fields"])
    text = json.dumps(description)
    with h5py.File(path, "r+") as file:
        file.attrs.update(psjax_result=text, psjax_sha256=checksum(text, groups))
    with pytest.raises(ps.DataError, match=f"does not keep to psjax's format version {FORMAT_VERSION}: .*{message}"):
        ps.load(path)


def test_what_could_not_be_read_back_is_not_written(posterior, tmp_path):
    with pytest.raises(ps.DataError, match=r"Nothing was written.*result\.seed is null"):
        dataclasses.replace(posterior, seed=None).save(tmp_path / "posterior.nc")
    draws = posterior.draws.assign_coords(trial=["a\0b", "c", "d"])
    with pytest.raises(ps.DataError, match=r'null character in the label "a\\x00b"'):
        dataclasses.replace(posterior, draws=draws).save(tmp_path / "posterior.nc")
    with pytest.raises(TypeError, match="A set cannot be saved"):
        write(set(), tmp_path / "posterior.nc")
    assert not list(tmp_path.iterdir())


def test_a_model_or_family_that_the_format_lacks_is_not_saved_as_its_base(posterior, tmp_path):
    class Extended(ps.Model):
        pass

    class Skewed(Scores):
        pass

    skewed = Cohort(np.ones((3, 2, 3, 3)), posterior.trials.labels, (), None, Skewed("y", "higher", 0.0, 1.0))
    for name, change in (("Extended", {"model": Extended()}), ("Skewed", {"trials": skewed})):
        with pytest.raises(TypeError, match=f"uses {name} cannot be saved"):
            dataclasses.replace(posterior, **change).save(tmp_path / "posterior.nc")
    assert not list(tmp_path.iterdir())
