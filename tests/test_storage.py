import json
import pathlib
import shutil

import h5py
import numpy as np
import pytest
import xarray as xr

import psjax as ps

SAVED = pathlib.Path(__file__).parent / "saved"


@pytest.fixture
def copy(tmp_path):
    return pathlib.Path(shutil.copy(SAVED / "posterior_v1.nc", tmp_path))


def test_a_version_1_posterior_opens_whole():
    post = ps.load(SAVED / "posterior_v1.nc")
    assert post.model == ps.Model(monotone=True, sigma=0.2, prior=ps.Prior(strata=(2, 1, 1, 1)))
    assert (post.method, post.seed, post.versions["psjax"]) == ("hmc", 2**70, "0.1.0")
    assert post.trials.labels == ("01", "1", "é/NA") and post.trials.notes == ("Simulated.",)
    np.testing.assert_array_equal(post.trials.counts, ps.example_trials().counts[:3] + 0.5)
    with xr.open_dataset(SAVED / "posterior_v1.nc", group="draws", engine="h5netcdf") as raw:  # no psjax needed
        np.testing.assert_array_equal(post.draws.ace, raw.ace)
    assert post.sample_stats.diverging.dtype == bool and post.to_arviz().posterior["mu"].shape == (2, 10, 2, 3)


def assert_contains(found, expected):
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_contains(found[key], value)
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_contains(*pair)
    else:
        assert found == (pytest.approx(expected, rel=1e-4) if isinstance(expected, float) else expected)


def test_a_version_1_analysis_opens_whole():
    analysis = ps.load(SAVED / "analysis_v1.nc")
    assert_contains(analysis.to_dict(), json.loads((SAVED / "analysis_v1.json").read_text(encoding="utf-8")))
    assert analysis.verdict.headline in analysis.to_html()


def test_saving_again_loses_nothing(copy):
    post = ps.load(copy)
    post.save(copy)
    again = ps.load(copy)
    assert (
        again.draws.identical(post.draws)
        and again.sample_stats.identical(post.sample_stats)
        and str(again) == str(post)
    )


def test_a_failed_write_leaves_the_old_file(copy, monkeypatch):
    def fail(self, path, **options):
        path.write_bytes(b"half")
        raise OSError("No space left on device")

    post, before = ps.load(copy), copy.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail)
    with pytest.raises(OSError, match="No space"):
        post.save(copy)
    assert copy.read_bytes() == before and list(copy.parent.iterdir()) == [copy]
    with pytest.raises(FileNotFoundError, match="Create it first"):
        post.save(copy.parent / "absent" / "file.nc")


def test_damaged_newer_and_foreign_files_get_a_clear_error(copy):
    whole = copy.read_bytes()

    def refused(message):
        with pytest.raises(ps.DataError, match=message):
            ps.load(copy)
        copy.write_bytes(whole)

    for contents in (b"", whole[: len(whole) // 2], b"trial,z,s,y\n"):
        copy.write_bytes(contents)
        refused("damaged, or is not a netCDF file")
    with h5py.File(copy, "r+") as file:
        file["draws/ace"][0, 0, 0] += 1e-9
    refused("checksum")
    with h5py.File(copy, "r+") as file:
        file.attrs["psjax_format"] = 2
    refused("Upgrade psjax")
    xr.Dataset({"x": ("row", [1.0])}).to_netcdf(copy, engine="h5netcdf")
    refused("not saved by psjax")
    copy.unlink()
    refused("No such file")
