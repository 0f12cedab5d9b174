"""Runs a kernel of fixed width over any number of lanes, on every core or device."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Float

from psjax.runtime import usable_cores

_A = TypeVar("_A")
_T = TypeVar("_T")
_worker = threading.local()


def on_cpu() -> bool:
    """Whether JAX computes on the CPU."""
    return jax.default_backend() == "cpu"


def lane_width(n_trials: int) -> int:
    """Lanes for one call: few enough on a CPU to stay in its cache, and enough to fill an accelerator."""
    lanes = 64 if n_trials <= 100 else 16
    return lanes if on_cpu() else 64 * lanes


def worker_devices() -> list[jax.Device]:
    """The device of each worker thread.

    There is one thread for each device, or for each core if nobody has set up CPU devices. Those are
    all the same hardware, and JAX would compile again for each, so their threads share the first.
    """
    devices = jax.local_devices()
    if not on_cpu():
        return list(devices)
    chosen = len(devices) > 1 or jax.config.values["jax_num_cpu_devices"] == 1
    return [devices[0]] * (len(devices) if chosen else usable_cores())


def parallel_map(function: Callable[[_A], _T], items: Iterable[_A]) -> list[_T]:
    """`function` of each item, in float64, on every core or device. A nested call stays on its own."""
    tasks = list(items)
    if getattr(_worker, "device", None) is not None:
        return [function(task) for task in tasks]
    devices = worker_devices()
    idle = iter(devices)

    def run(task: _A) -> _T:
        with jax.enable_x64(True), jax.default_device(getattr(_worker, "device", devices[0])):
            return function(task)

    if min(len(tasks), len(devices)) <= 1:
        return [run(task) for task in tasks]
    pool = ThreadPoolExecutor(len(devices), initializer=lambda: setattr(_worker, "device", next(idle)))
    try:
        return list(pool.map(run, tasks))
    finally:
        pool.shutdown(cancel_futures=True)  # so that an interrupt does not wait for the whole queue


def on_one_worker(function: Callable[[], _T]) -> _T:
    """Runs without threads of its own: for an executor's task, as the executor already shares out the cores."""
    previous, _worker.device = getattr(_worker, "device", None), jax.local_devices()[0]
    try:
        with jax.enable_x64(True):
            return function()
    finally:
        _worker.device = previous


def take_lanes(tree: _T, lanes: np.ndarray) -> _T:
    """The chosen lanes of every array in a tree."""
    return jax.tree.map(lambda array: np.take(array, lanes, axis=-1), tree)


def join_lanes(trees: list[_T]) -> _T:
    """Trees of arrays joined along their lanes, on the host."""
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1), *trees)


def map_lanes(kernel: Callable[..., _T], width: int, *inputs: Any) -> _T:
    """`kernel` on blocks of exactly `width` lanes, so that one compilation serves any batch."""
    n_lanes = jax.tree.leaves(inputs)[0].shape[-1]

    def block(start: int) -> _T:
        lanes = np.minimum(np.arange(start, start + width), n_lanes - 1)
        return jax.tree.map(lambda out: np.asarray(out)[..., : n_lanes - start], kernel(*take_lanes(inputs, lanes)))

    return join_lanes(parallel_map(block, range(0, n_lanes, width)))


def best_of_groups(values: Float[np.ndarray | jax.Array, "lane"], size: int, keep: int = 1) -> np.ndarray:
    """The lanes with the `keep` highest values in each run of `size` lanes, best first."""
    groups = np.nan_to_num(values, nan=-np.inf).reshape(-1, size)
    order = np.argsort(-groups, axis=1, kind="stable")[:, :keep]
    return (order + size * np.arange(len(groups))[:, None]).ravel()
