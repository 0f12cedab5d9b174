"""Whatever happens to a study on the way, its table is that of an undisturbed run."""

import json
import multiprocessing
import pathlib
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jax
import pandas as pd
import pytest
from support import compilations

import psjax as ps
from psjax import batching

SCENARIOS = ps.paper_scenarios()[3:6]
OPTIONS = {"replicates": 128, "chunk_size": 16, "progress": False}
CHUNKS = 24


@pytest.fixture(scope="module")
def undisturbed():
    return ps.study(SCENARIOS, **OPTIONS).to_frame()


def assert_same(result, expected):
    pd.testing.assert_frame_equal(result.to_frame(), expected, check_exact=True)


def wait_for_chunks(folder, number):
    deadline = time.monotonic() + 300
    while len(list(folder.glob("*.npz"))) < number:
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_killed_midway_and_resumed(tmp_path, undisturbed):
    call = f"ps.study(ps.paper_scenarios()[3:6], checkpoint={str(tmp_path)!r}, **{OPTIONS})"
    code = f"import psjax as ps; ps.configure(); {call}"
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        try:
            wait_for_chunks(tmp_path, 2)
        finally:
            process.kill()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*.npz")}
    assert len(kept) < CHUNKS
    assert_same(ps.study(SCENARIOS, checkpoint=tmp_path, **OPTIONS), undisturbed)
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())

    damaged = next(iter(kept))
    damaged.write_bytes(damaged.read_bytes()[:500])
    with pytest.warns(ps.DataWarning, match="damaged"):
        assert_same(ps.study(SCENARIOS, checkpoint=tmp_path, **OPTIONS), undisturbed)


def test_losing_a_dask_worker(tmp_path, undisturbed):
    from dask.distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster) as client, ThreadPoolExecutor(1) as background:
        client.run(ps.configure)
        victim = next(iter(cluster.workers.values())).process.process
        running = background.submit(ps.study, SCENARIOS, executor=client, checkpoint=tmp_path, **OPTIONS)
        wait_for_chunks(tmp_path, 2)
        victim.kill()
        assert len(list(tmp_path.glob("*.npz"))) < CHUNKS
        assert_same(running.result(timeout=300), undisturbed)
        assert not victim.is_alive()


def test_a_thread_pool_and_a_scenario_on_its_own(undisturbed):
    with ThreadPoolExecutor(3) as executor:
        assert_same(ps.study(SCENARIOS[1], executor=executor, **OPTIONS), undisturbed.loc[[SCENARIOS[1].name]])


def test_each_device_gets_chunks_and_the_table_is_unchanged(monkeypatch, undisturbed):
    """The path that several accelerators take, on CPU devices."""
    devices, used, meeting = jax.local_devices()[:2], set(), threading.Barrier(2)
    monkeypatch.setattr(batching, "worker_devices", lambda: devices)

    def where(_):
        meeting.wait(60)
        used.update(jax.numpy.zeros(1).devices())

    batching.parallel_map(where, range(2))
    assert used == set(devices) and len(used) == 2
    with compilations() as compiled:
        assert_same(ps.study(SCENARIOS[1], **OPTIONS), undisturbed.loc[[SCENARIOS[1].name]])
    assert compiled  # the second device needed programs of its own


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


def test_a_version_1_checkpoint_opens_without_any_work(version_1):
    class Idle(ThreadPoolExecutor):
        def submit(self, *arguments):
            raise AssertionError("nothing should be left to run")

    table = ps.study(SCENARIOS[0], replicates=4, checkpoint=version_1, executor=Idle()).to_frame()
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
