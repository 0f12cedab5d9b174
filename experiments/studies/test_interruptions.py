"""Work that is interrupted, killed, or loses a worker stops promptly, and ends as undisturbed work does."""

import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pandas as pd
import pytest
from simulation.test_resuming import OPTIONS, SCENARIOS, assert_same, undisturbed  # noqa: F401
from support import PAPER_DELTA, compilations, random_counts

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


@pytest.mark.release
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


@pytest.fixture(scope="module")
def centres(tmp_path_factory):
    """A file of 450 centres of 30 patients, whose analysis takes minutes."""
    shares = np.random.default_rng(0).dirichlet([6, 4, 6, 1], 450)
    counts = random_counts(ps.Params(shares, PAPER_DELTA), 15, 0)
    path = tmp_path_factory.mktemp("centres") / "centres.csv"
    rows = [(*cell, counts[cell]) for cell in np.ndindex(counts.shape)]
    pd.DataFrame(rows, columns=["trial", "z", "s", "y", "count"]).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("seconds", [0, 1, 3, 10, pytest.param(40, marks=pytest.mark.release)])
def test_the_command_ends_within_five_seconds_of_ctrl_c(centres, tmp_path, monkeypatch, seconds):
    """With an empty cache, the interrupts fall on imports, compilation, sampling and cross-validation."""
    monkeypatch.setenv("PSJAX_CACHE_DIR", str(tmp_path / "cache"))
    command = [sys.executable, "-m", "psjax", "analyze", centres, "--count", "count", "--html", tmp_path / "a.html"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=heed) as run:
        try:
            assert "reading" in run.stderr.readline()
            time.sleep(seconds)
            run.send_signal(signal.SIGINT)
            sent = time.monotonic()
            printed, errors = run.communicate(timeout=5)
        finally:
            run.kill()
    print(f"ended after {time.monotonic() - sent:.2f} seconds")
    assert (run.returncode, printed) == (130, "") and errors.endswith("psjax: interrupted.\n")
    assert "Traceback" not in errors and not list(tmp_path.glob("*html*"))


def heed():
    """A process that a shell started in the background would ignore the signal."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def test_an_interrupted_analysis_gives_what_an_undisturbed_one_does():
    options = {"trials": ps.example_trials(), "replicates": 100, "progress": False}
    analysis = ps.analyze(**options)
    heed()
    threading.Timer(0.3, signal.pthread_kill, [threading.get_ident(), signal.SIGINT]).start()
    started = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        analysis.to_dict()
    assert time.monotonic() - started < 5
    assert analysis.to_dict() == ps.analyze(**options, full=True).to_dict()
