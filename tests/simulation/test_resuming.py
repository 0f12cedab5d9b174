"""Whatever happens to a study on the way, its table is that of an undisturbed run."""

import json
import multiprocessing
import pathlib
import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest

import psjax as ps

SCENARIOS = ps.paper_scenarios()[3:6]
OPTIONS = {"replicates": 128, "chunk_size": 16, "progress": False}


@pytest.fixture(scope="module")
def undisturbed():
    return ps.study(SCENARIOS, **OPTIONS).to_frame()


def assert_same(result, expected):
    pd.testing.assert_frame_equal(result.to_frame(), expected, check_exact=True)


def test_only_missing_and_damaged_chunks_are_run_again(tmp_path, undisturbed):
    ps.study(SCENARIOS, checkpoint=tmp_path, **OPTIONS)
    missing, damaged, *others = sorted(tmp_path.glob("*.npz"))
    written = [path.stat().st_mtime_ns for path in others]
    missing.unlink()
    damaged.write_bytes(damaged.read_bytes()[:500])
    with pytest.warns(ps.DataWarning, match="damaged"):
        assert_same(ps.study(SCENARIOS, checkpoint=tmp_path, **OPTIONS), undisturbed)
    assert [path.stat().st_mtime_ns for path in others] == written and missing.exists()


def test_a_thread_pool_and_a_scenario_on_its_own(undisturbed):
    with ThreadPoolExecutor(3) as executor:
        assert_same(ps.study(SCENARIOS[1], executor=executor, **OPTIONS), undisturbed.loc[[SCENARIOS[1].name]])


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this platform cannot fork")
def test_a_forking_pool_is_refused():
    with (
        ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork")) as pool,
        pytest.raises(ValueError, match="spawn"),
    ):
        ps.study(SCENARIOS, executor=pool)


@pytest.fixture
def version_1(tmp_path):
    return shutil.copytree(pathlib.Path(__file__).parent / "checkpoint_v1", tmp_path / "checkpoint")


class Idle(ThreadPoolExecutor):
    def submit(self, *arguments):
        raise AssertionError("nothing should be left to run")


@pytest.mark.filterwarnings("ignore:.*other versions")
def test_a_version_2_checkpoint_opens_for_its_own_model_and_not_for_the_robust_one(tmp_path):
    folder = shutil.copytree(pathlib.Path(__file__).parent / "checkpoint_v2", tmp_path / "checkpoint")

    def resumed(robust):
        model, first = ps.Model(random_effects=True, monotone=True, robust=robust), SCENARIOS[0]
        scenario = ps.Scenario(model, first.params, alpha=first.alpha, n=200, name="random effects")
        return ps.study(scenario, replicates=4, checkpoint=folder, executor=Idle()).to_frame()

    expected = pd.read_csv(folder / "expected.csv", index_col=[0, 1, 2])
    pd.testing.assert_frame_equal(resumed(False), expected, check_index_type=False)
    with pytest.raises(ps.DataError, match="differs in scenarios"):
        resumed(True)


def test_a_version_1_checkpoint_opens_without_any_work(version_1):
    before = {path.name: path.read_bytes() for path in version_1.iterdir()}
    with pytest.warns(ps.DataWarning) as caught:
        table = ps.study(SCENARIOS[0], replicates=4, checkpoint=version_1, executor=Idle()).to_frame()
    assert sum("no checksum" in str(warning.message) for warning in caught) == 1
    assert {path.name: path.read_bytes() for path in version_1.iterdir()} == before
    expected = pd.read_csv(version_1 / "expected.csv", index_col=[0, 1, 2])
    pd.testing.assert_frame_equal(table, expected, check_index_type=False)


def test_other_studies_folders_are_refused(version_1, tmp_path):
    with pytest.raises(ps.DataError, match="differs in seed"):
        ps.study(SCENARIOS[0], replicates=4, seed=1, checkpoint=version_1)
    with pytest.raises(ps.DataError, match="differs in scenarios"):
        ps.study(SCENARIOS[1], replicates=4, checkpoint=version_1)
    with pytest.raises(ps.DataError, match="other files"):
        ps.study(SCENARIOS[0], replicates=4, checkpoint=tmp_path)
    for text, message in ((json.dumps({"psjax_checkpoint": 99}), "Upgrade psjax"), ("{", "damaged")):
        (version_1 / "study.json").write_text(text)
        with pytest.raises(ps.DataError, match=message):
            ps.study(SCENARIOS[0], replicates=4, checkpoint=version_1)
