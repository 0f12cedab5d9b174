import threading
import types

import jax
import numpy as np
import pytest
from support import PAPER, random_counts

import psjax as ps
from psjax.bayes.samplers import hmc
from psjax.core import batching


@pytest.mark.filterwarnings("ignore::psjax.ConvergenceWarning")
def test_the_callers_default_device_is_where_the_work_is_done(monkeypatch):
    chosen, used = jax.devices()[1], set()

    def where(_):
        used.update(jax.numpy.zeros(1).devices())

    def first_call(density, *_):
        used.update(*(leaf.devices() for leaf in jax.tree.leaves(density)))
        raise InterruptedError

    monkeypatch.setattr(hmc, "kept", lambda *_: first_call)
    with jax.default_device(chosen):
        batching.parallel_map(where, range(1))
        batching.parallel_map(where, range(4))
        batching.on_one_worker(lambda: batching.parallel_map(where, range(2)))
        with pytest.raises(InterruptedError):
            ps.sample_many(random_counts(PAPER, 50, 0, tables=40))
    assert used == {chosen} != {jax.devices()[0]}


@pytest.mark.filterwarnings("ignore::psjax.ConvergenceWarning")
def test_an_interrupt_stops_a_sampler_on_another_thread(monkeypatch):
    sampling, stopped = threading.Event(), threading.Event()
    monkeypatch.setattr(hmc, "checkpoint", lambda: sampling.set() or batching.checkpoint())

    def task(number):
        if number == 0:
            assert sampling.wait(60)
            raise KeyboardInterrupt
        try:
            ps.sample(ps.example_trials(), ps.Model(), method="hmc", warmup=10**7, progress=False)
        except KeyboardInterrupt:
            stopped.set()
            raise

    with pytest.raises(KeyboardInterrupt):
        batching.parallel_map(task, range(2))
    assert stopped.wait(60)
    batching.checkpoint()  # the caller's later work is not cancelled


@pytest.fixture
def accelerators(monkeypatch):
    devices = [types.SimpleNamespace(platform="gpu", id=number) for number in range(2)]
    monkeypatch.setattr(jax, "local_devices", lambda backend: jax.devices("cpu") if backend == "cpu" else devices)
    return devices


def test_an_accelerator_gets_no_more_lanes_than_the_batch_needs(accelerators):
    assert [batching.lane_width(10, lanes) for lanes in (1, 64, 65, 1000, 10**6)] == [64, 64, 128, 1024, 4096]
    with jax.default_device(jax.devices("cpu")[0]):
        assert batching.lane_width(10, 10**6) == 64 and set(batching.worker_devices()) == {jax.devices("cpu")[0]}


def test_a_chosen_accelerator_gets_all_the_work(accelerators, monkeypatch):
    monkeypatch.setattr(jax, "config", types.SimpleNamespace(jax_default_device=accelerators[1]))
    assert {device.id for device in batching.worker_devices()} == {1}


@pytest.mark.parametrize(("cores", "threads"), [(1, 1), (4, 2), (64, 4)])
def test_accelerators_take_turns_at_a_few_threads_each(accelerators, monkeypatch, cores, threads):
    monkeypatch.setattr(batching, "usable_cores", lambda: cores)
    assert batching.worker_devices() == accelerators * threads


@pytest.mark.parametrize("n_items", [1, 70])
def test_items_side_by_side_give_what_they_give_in_turn(monkeypatch, n_items):
    @jax.jit
    def doubled_past(limit, item):
        return {"end": jax.lax.while_loop(lambda x: x.sum() < limit, lambda x: 2 * x, item), "start": item.sum()}

    items = [np.array([1.0, number]) for number in range(n_items)]
    in_turn = batching.map_items(doubled_past, 100.0, items)
    monkeypatch.setattr(batching, "on_cpu", lambda: False)
    np.testing.assert_equal(batching.map_items(doubled_past, 100.0, items), in_turn)


def test_the_best_of_each_group_is_the_same_under_either_library():
    values = np.array([1, np.nan, 3, 2, 2, -np.inf], np.float32)
    for array in (values, jax.numpy.asarray(values)):
        assert batching.best_of_groups(array, 3, keep=2).tolist() == [2, 0, 3, 4]
