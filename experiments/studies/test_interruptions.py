"""A study that is killed, loses a worker or changes device ends as an undisturbed one does."""

import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import pytest
from simulation.test_resuming import OPTIONS, SCENARIOS, assert_same, undisturbed  # noqa: F401
from support import compilations

import psjax as ps
from psjax.core import batching

CHUNKS = 24


def wait_for_chunks(folder, number):
    deadline = time.monotonic() + 300
    while len(list(folder.glob("*.npz"))) < number:
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_killed_midway_and_resumed(tmp_path, undisturbed):  # noqa: F811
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


def test_losing_a_dask_worker(tmp_path, undisturbed):  # noqa: F811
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


def test_each_device_gets_chunks_and_the_table_is_unchanged(monkeypatch, undisturbed):  # noqa: F811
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
