"""A chunk is used only if it is this study's, in its own place and as it was written. The rows here are made up."""

import importlib
import io
import json
import pathlib
import shutil
import tracemalloc
import warnings
import zipfile

import numpy as np
import pytest

import psjax as ps
from psjax.simulation import checkpoint
from psjax.simulation.chunks import COLUMNS

SCENARIOS = ps.paper_scenarios()[3:5]
FIRST, SECOND = "scenario-0-from-0.npz", "scenario-0-from-2.npz"


@pytest.fixture
def run(monkeypatch):
    """Runs a study, and gives its table, the chunks that had to be run, and its warnings."""
    ran = []

    def made_up(chunk):
        ran.append((chunk.position, chunk.start))
        values = np.random.default_rng([chunk.options.seed, *ran[-1]]).random((len(chunk.indices), 3))
        return {name: values >= 0 if name.endswith("converged") else values for name in COLUMNS}

    def study(folder, scenarios=SCENARIOS, **options):
        ran.clear()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            table = ps.study(scenarios, checkpoint=folder, **{"replicates": 4, "chunk_size": 2} | options).to_frame()
        return table, sorted(ran), [str(each.message) for each in caught if each.category is ps.DataWarning]

    monkeypatch.setattr(importlib.import_module("psjax.simulation.study"), "run_chunk", made_up)
    return study


def rewrite(path, members=(), comment=None, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path) as archive:
        contents, seal = {name: archive.read(name) for name in archive.namelist()}, archive.comment
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, data in (contents | dict(members)).items():
            if data is not None:
                archive.writestr(name, data)
        archive.comment = seal if comment is None else comment(seal)


def npy(shape, values=b"", descr="<f8"):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(file, {"descr": descr, "fortran_order": False, "shape": shape})
    return file.getvalue() + values


MISSHAPEN = {
    "huge": lambda path: rewrite(path, {"lower.npy": npy((10**9, 3))}),
    "wide": lambda path: rewrite(path, {"lower.npy": npy((4, 3), descr="S1000000000")}),
    "short": lambda path: rewrite(path, {"lower.npy": npy((1, 3), bytes(24))}),
    "lacking": lambda path: rewrite(path, {"lower.npy": None}),
    "bzip2": lambda path: rewrite(path, compression=zipfile.ZIP_BZIP2),
    "empty": lambda path: path.write_bytes(b""),
}
ALTERED = {
    "edited": lambda path: rewrite(path, {"estimate.npy": npy((2, 3), bytes(48))}),
    "unsealed": lambda path: rewrite(path, comment=lambda seal: b""),
    "versions": lambda path: rewrite(path, comment=lambda seal: seal.replace(b'"jax": "', b'"jax": "1')),
    "other start": lambda path: shutil.copy(path.with_name(SECOND), path),
    "other scenario": lambda path: shutil.copy(path.with_name("scenario-1-from-0.npz"), path),
}


@pytest.mark.parametrize("name", MISSHAPEN | ALTERED)
def test_an_unsound_chunk_is_warned_of_and_run_again(run, tmp_path, name):
    expected, _, _ = run(tmp_path)
    (MISSHAPEN | ALTERED)[name](tmp_path / FIRST)
    table, ran, (warning,) = run(tmp_path)
    assert table.equals(expected) and ran == [(0, 0)] and f"{FIRST}. Their replicates are being run again" in warning
    assert run(tmp_path)[1:] == ([], [])


def test_another_studys_chunks_are_run_again_with_one_warning(run, tmp_path):
    expected, everything, _ = run(tmp_path / "ours")
    run(tmp_path / "theirs", seed=1)
    for path in (tmp_path / "theirs").glob("*.npz"):
        shutil.copy(path, tmp_path / "ours")
    table, ran, said = run(tmp_path / "ours")
    assert table.equals(expected) and ran == everything and len(said) == 1


def test_a_folder_can_be_moved_and_its_chunks_read_by_numpy(run, tmp_path):
    expected, _, _ = run(tmp_path / "here")
    folder = (tmp_path / "here").rename(tmp_path / "there")
    table, ran, said = run(folder)
    assert table.equals(expected) and ran == said == []
    assert json.loads((folder / "study.json").read_text())["psjax_checkpoint"] == 3
    with np.load(folder / FIRST) as saved:
        assert tuple(saved.files) == COLUMNS


def test_other_versions_are_named_for_as_long_as_their_chunks_are_used(run, tmp_path, monkeypatch):
    run(tmp_path)
    first = checkpoint.versions()
    (tmp_path / FIRST).unlink()
    monkeypatch.setattr(checkpoint, "versions", lambda: first | {"jax": "99"})
    _, ran, (warning,) = run(tmp_path)
    assert ran == [(0, 0)] and f"other versions: jax {first['jax']} (now 99). They are used" in warning
    monkeypatch.setattr(checkpoint, "versions", lambda: first)
    _, ran, (warning,) = run(tmp_path)
    assert ran == [] and f"other versions: jax 99 (now {first['jax']})." in warning
    (tmp_path / FIRST).unlink()
    assert run(tmp_path)[1:] == ([(0, 0)], [])


@pytest.fixture
def version_1(tmp_path):
    return shutil.copytree(pathlib.Path(__file__).parent / "checkpoint_v1", tmp_path / "checkpoint")


def test_a_version_1_folder_has_the_versions_of_its_manifest(run, version_1, monkeypatch):
    monkeypatch.setattr(ps, "__version__", "9.9")
    _, ran, said = run(version_1, SCENARIOS[0], chunk_size=256)
    assert ran == [] and "psjax 0.1.0 (now 9.9)" in said[-1]


@pytest.mark.parametrize("name", MISSHAPEN)
def test_a_misshapen_version_1_chunk_is_not_read_and_its_successor_is_sealed(run, version_1, name):
    MISSHAPEN[name](version_1 / FIRST)
    tracemalloc.start()
    try:
        _, ran, (warning,) = run(version_1, SCENARIOS[0], chunk_size=256)
        assert ran == [(0, 0)] and "run again" in warning and tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()
    assert run(version_1, SCENARIOS[0], chunk_size=256)[1:] == ([], [])
    rewrite(version_1 / FIRST, {"estimate.npy": npy((4, 3), bytes(96))})
    assert run(version_1, SCENARIOS[0], chunk_size=256)[1] == [(0, 0)]


def test_a_home_folder_is_expanded_once(run, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    run("~/first"), run("./~/second")
    assert {path.parent for path in tmp_path.rglob(FIRST)} == {tmp_path / "home/first", tmp_path / "~/second"}
    assert run("~/second")[1] == [] and not (tmp_path / "home/second").exists()  # as 0.1.0 left it
