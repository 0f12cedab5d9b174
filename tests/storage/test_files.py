"""Files of every format version open whole, and a result comes back as it was saved."""

import dataclasses
import html
import json
import os
import pathlib
import re
import shutil

import h5py
import numpy as np
import pytest
import xarray as xr
from support import saved_result

import psjax as ps
from psjax.storage.files import read_netcdf
from psjax.storage.migrations import FORMAT_VERSION

SAVED = pathlib.Path(__file__).parents[1] / "saved"


@pytest.fixture
def copy(tmp_path):
    return pathlib.Path(shutil.copy(SAVED / "posterior_v1.nc", tmp_path))


def test_a_version_1_posterior_opens_whole():
    post = saved_result("posterior_v1")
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
    analysis = saved_result("analysis_v1")
    assert_contains(analysis.to_dict(), json.loads((SAVED / "analysis_v1.json").read_text(encoding="utf-8")))
    assert analysis.verdict.headline in html.unescape(analysis.to_html())


@pytest.mark.parametrize(
    "name",
    [
        "noncompliance_v1",
        "two_trials_v1",
        "paper_v2",
        "analysis_v2",
        "patients_v2",
        "analysis_v3",
    ],
)
@pytest.mark.slow
def test_an_analysis_survives_saving_again(name, tmp_path):
    analysis = saved_result(name)
    analysis.save(tmp_path / "again.nc")
    again = ps.load(tmp_path / "again.nc")
    assert analysis.to_text(full=True) == again.to_text(full=True)
    assert again.to_dict() == analysis.to_dict() and again.posterior.trials is again.trials


@pytest.mark.parametrize("name", ["paper_v2", "analysis_v2", "patients_v2", "effects_v2"])
def test_a_version_2_analysis_prints_the_sentences_and_every_figure_that_it_first_printed(name):
    analysis, then = saved_result(name), " ".join((SAVED / f"{name}.txt").read_text(encoding="utf-8").split())
    now, verdict = " ".join(str(analysis).split()), analysis.verdict
    sentences = [sentence for sentence in (verdict.headline, *verdict.caveats) if sentence in then]
    assert len(sentences) > 1 and all(sentence in now for sentence in sentences)
    figures = re.findall(r"-?\d\.\d+ \([^)]+\)|-?\d\.\d+|\d+%", then)
    assert len(figures) > 5 and [figure for figure in figures if figure not in now] == []


@pytest.mark.parametrize("name", ["analysis_v3", "curve_v3", "groups_v3", "stratum_v3"])
def test_an_analysis_prints_as_it_did_when_saved(name):
    assert str(saved_result(name)) == (SAVED / f"{name}.txt").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["noncompliance_v1", "two_trials_v1"])
def test_the_report_of_a_version_1_analysis_has_the_sentences_and_the_estimates_that_it_first_printed(name):
    analysis, then = saved_result(name), (SAVED / f"{name}.txt").read_text(encoding="utf-8")
    verdict, now = analysis.verdict, " ".join(analysis.to_text(full=True).split())
    for sentence in (verdict.headline, *verdict.findings, *verdict.caveats):
        assert sentence in now and sentence in " ".join(then.split())
    tables = [table.select_dtypes("number").to_numpy().ravel() for table in analysis.tables().values()]
    rows = re.findall(r"(?m)^\S+ {2,}-?\d.*", then.partition("\nEFFECTS\n")[2])
    without_r_hat = (re.sub(r" \d+ +\d\.\d{3}\b", "", row) for row in rows)
    printed = np.array([float(text) for row in without_r_hat for text in re.findall(r"-?\d\.\d{3}\b", row)])
    assert len(printed) > 100 and (np.nanmin(abs(printed[:, None] - np.concatenate(tables)), axis=1) < 5.01e-4).all()


def test_a_version_1_analysis_lends_its_versions_to_its_fits_and_gets_no_codes(monkeypatch):
    monkeypatch.setattr(ps, "__version__", "9.9")
    analysis = saved_result("noncompliance_v1")
    assert analysis.complier_fit.versions == analysis.versions and analysis.versions["psjax"] == "0.1.0"
    assert (analysis.verdict.coded_headline, analysis.verdict.coded_caveats) == (None, ())


def test_a_version_2_analysis_keeps_its_codes():
    analysis = saved_result("paper_v2")
    verdict, (note,) = analysis.verdict, analysis.posterior.notes
    assert (note.code, note.values) == ("counts_rounded", {"n_counts": 24})
    assert verdict.coded_headline.code == "not_converged" and len(verdict.coded_caveats) == len(verdict.caveats)
    assert verdict.coded_findings[1].values["model"] == analysis.main.model


def test_a_version_1_analysis_rests_on_the_papers_model_and_a_later_one_keeps_its_own():
    old, new = saved_result("analysis_v1"), saved_result("analysis_v2")
    assert old.primary is old.main and old.options.model == "paper" and old.verdict.answers == {}
    assert new.posterior.model == ps.Model(random_effects=True) and not new.main.model.random_effects
    assert new.verdict.answers["necessity"].coded_would_settle.values == {"cause": "not_converged"}


@pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")
@pytest.mark.parametrize("method", ["optax", "newton", "em", "moments"])
def test_a_fit_survives_saving(method, example, tmp_path):
    fit = ps.fit(example, ps.Model(), method=method, seed=3)
    ratios = fit.summary(scale="risk_ratio") if method == "newton" else None
    fit.save(tmp_path / "fit.nc")
    loaded = ps.load(tmp_path / "fit.nc")
    assert isinstance(loaded, ps.Fit) and loaded._intervals.keys() == fit._intervals.keys()
    for name in ("model", "method", "seed", "log_likelihood", "converged", "warnings", "projected", "versions"):
        assert getattr(loaded, name) == getattr(fit, name)
    assert [warning.code for warning in loaded.warnings] == [warning.code for warning in fit.warnings]
    np.testing.assert_array_equal(loaded.params.pi, fit.params.pi)
    np.testing.assert_array_equal(loaded.params.delta, fit.params.delta)
    assert ratios is None or loaded.summary(scale="risk_ratio").equals(ratios)


def test_numbers_that_are_not_finite_survive_saving(tmp_path):
    limits = np.array([[-np.inf, np.inf], [np.nan, 1], [0, 1]])
    fit = saved_result("two_trials_v1").main.fit
    dataclasses.replace(fit, _intervals={(0.9, "odds_ratio"): limits}).save(tmp_path / "fit.nc")
    table = ps.load(tmp_path / "fit.nc").summary(level=0.9, scale="odds_ratio")
    np.testing.assert_array_equal(table[["lower", "upper"]], limits)
    with h5py.File(tmp_path / "fit.nc") as file:
        json.loads(file.attrs["psjax_result"], parse_constant=pytest.fail)


def test_saving_again_loses_nothing(copy):
    post = ps.load(copy)
    post.save(copy)
    again = ps.load(copy)
    assert (
        again.draws.identical(post.draws)
        and again.sample_stats.identical(post.sample_stats)
        and str(again) == str(post)
    )


@pytest.mark.parametrize("name", ["posterior_v1", "two_trials_v1"])
def test_the_groups_are_those_that_xarray_reads(name):
    _, groups = read_netcdf(SAVED / f"{name}.nc")
    with xr.open_datatree(SAVED / f"{name}.nc", engine="h5netcdf") as tree:
        expected = {node.path: node.to_dataset().load() for node in tree.subtree if node.has_data}
    assert groups.keys() == expected.keys()
    for path, found in groups.items():
        xr.testing.assert_identical(found, expected[path])
        assert list(found) == list(expected[path])
        assert all(found[name].dtype == variable.dtype for name, variable in expected[path].variables.items())


def test_a_home_folder_is_expanded_for_saving_and_loading(copy, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(copy.parent))
    ps.load(f"~/{copy.name}").save(pathlib.Path("~/again.nc"))
    assert ps.load(copy.parent / "again.nc").seed == 2**70


@pytest.mark.skipif(os.name != "posix", reason="modes are POSIX's")
def test_a_private_result_is_private_while_and_after_it_is_saved(copy, monkeypatch):
    write, modes = xr.DataTree.to_netcdf, []

    def watched(self, path, **options):
        write(self, path, **options)
        modes.append(path.stat().st_mode & 0o777)

    monkeypatch.setattr(xr.DataTree, "to_netcdf", watched)
    copy.chmod(0o600)
    ps.load(copy).save(copy)
    assert modes == [0o600] and copy.stat().st_mode & 0o777 == 0o600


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

    copy.write_bytes(whole[: len(whole) // 2])
    refused(r"is damaged \(")
    for contents, kind in ((b"", "is empty"), (b"trial,z,s,y\n", "is not a netCDF-4 file")):
        copy.write_bytes(contents)
        refused(rf"\.nc {kind}\. Pass a file written by save")
    with h5py.File(copy, "r+") as file:
        file["draws/ace"][0, 0, 0] += 1e-9
    refused("checksum")
    with h5py.File(copy, "r+") as file:
        file.attrs["psjax_result"] = file.attrs["psjax_result"].replace("hmc", "nuts")
    refused("checksum")
    with h5py.File(copy, "r+") as file:
        file.attrs["psjax_format"] = 0
    refused("not saved by psjax")
    with h5py.File(copy, "r+") as file:
        file.attrs["psjax_format"] = FORMAT_VERSION + 1
    refused("Upgrade psjax")
    xr.Dataset({"x": ("row", [1.0])}).to_netcdf(copy, engine="h5netcdf")
    refused("not saved by psjax")
    copy.unlink()
    refused("No such file")
