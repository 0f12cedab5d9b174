"""Runs a kernel of fixed width over any number of lanes, on every core or device.

A lane is one element of a vectorised batch: a table with one chain or start. Inside a kernel, lanes are the last axis.
Work on threads is cancelled cooperatively: after an interrupt, each thread stops at its next `checkpoint`.
"""

import contextvars
import functools
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from psjax.core.cores import exiting, usable_cores
from psjax.core.runtime import chosen_cpu_devices, float64

_A = TypeVar("_A")
_T = TypeVar("_T")
_FEEDERS = 4  # threads for each accelerator, so that it has work while others copy and diagnose their draws
_SIDE_BY_SIDE = 64  # the most items that `map_items` gives an accelerator at once
_GRACE = 0.5  # the seconds that an interrupt waits for threads to stop; one that is compiling stops later
_WAKE = 0.2  # the seconds between looks for an interrupt: one that comes just as a wait begins does not end that wait


class _Worker(threading.local):
    """A thread's device, if it was given one, and the signals of the calls that it works for, innermost last."""

    device: jax.Device | None = None
    stops: tuple[threading.Event, ...] = ()


_worker = _Worker()


class Shared(NamedTuple):
    """Marks arrays that are the same for a whole batch, and so have no axis for it."""

    value: Any


def _is_shared(node: object) -> bool:
    return isinstance(node, Shared)


def map_batched(function: Callable[[Any], Any], tree: _T) -> _T:
    """Applies `function` to every array in a pytree, except those that are marked `Shared`."""
    return jax.tree.map(lambda node: node if _is_shared(node) else function(node), tree, is_leaf=_is_shared)


def batch_axes(tree: Any, axis: int) -> Any:
    """The `in_axes` for vmap: `axis` for every array of a tree, and None for those that are `Shared`."""
    return jax.tree.map(lambda node: None if _is_shared(node) else axis, tree, is_leaf=_is_shared)


def ignore(fraction: float) -> None:
    """A progress callback that does nothing."""


def default_device() -> jax.Device:
    """Where JAX computes now: the device or platform of `jax.default_device`, or else its first."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen


def on_cpu() -> bool:
    """Whether JAX computes on the CPU."""
    return default_device().platform == "cpu"


def lane_width(n_trials: int, n_lanes: int) -> int:
    """The width of a block, for a batch of `n_lanes`.

    On a CPU it is fixed, and small enough to stay in the cache. An accelerator takes up to 64 times as
    many, in powers of two so that few programs are compiled.
    """
    least = 64 if n_trials <= 100 else 16
    return least if on_cpu() else int(np.clip(1 << (n_lanes - 1).bit_length(), least, 64 * least))


def worker_devices() -> list[jax.Device]:
    """The device of each worker thread.

    Every accelerator gets a few threads, or only the one that `jax.default_device` has chosen. A CPU gets a thread
    for each of its devices, or for each core if nobody has set any up. JAX would compile again for each, so the
    threads share one.
    """
    device, chosen = default_device(), jax.config.jax_default_device  # type: ignore[attr-defined]
    devices = jax.local_devices(backend=device.platform)
    if not on_cpu():
        accelerators = list(devices) if isinstance(chosen, str | None) else [device]
        return accelerators * int(np.clip(usable_cores() // len(accelerators), 1, _FEEDERS))
    set_up = len(devices) > 1 or chosen_cpu_devices() == 1
    return [device] * (len(devices) if set_up else usable_cores())


def checkpoint() -> None:
    """Raises `KeyboardInterrupt` in a worker thread whose caller was interrupted. Call it in any long host loop."""
    if any(stop.is_set() for stop in _worker.stops):
        raise KeyboardInterrupt


def parallel_map(function: Callable[[_A], _T], items: Iterable[_A]) -> list[_T]:
    """Applies `function` to each item, in float64, on every core or device. A nested call stays on its thread."""
    tasks = list(items)
    devices = worker_devices() if _worker.device is None else [_worker.device]

    def run(task: _A) -> _T:
        checkpoint()
        with float64(), jax.default_device(_worker.device or devices[0]):
            return function(task)

    if min(len(tasks), len(devices)) <= 1 or exiting():
        return [run(task) for task in tasks]
    return _on_threads(run, tasks, devices)


def interruptibly(function: Callable[[], _T]) -> _T:
    """Calls `function` off the main thread, which could not take an interrupt while XLA compiles or runs on it."""
    if threading.current_thread() is not threading.main_thread() or exiting():
        return function()
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]

    def run(context: contextvars.Context) -> _T:
        with jax.default_device(chosen):
            return context.run(function)

    return _on_threads(run, [contextvars.copy_context()], [_worker.device])[0]


def _on_threads(function: Callable[[_A], _T], tasks: list[_A], devices: list[Any]) -> list[_T]:
    """Applies `function` to each task, on a thread for each device. An interrupt or an error cancels the rest."""
    stops = (*_worker.stops, threading.Event())
    idle = iter(devices)
    pool = ThreadPoolExecutor(len(devices), initializer=lambda: vars(_worker).update(device=next(idle), stops=stops))
    futures = []
    patience = None
    try:
        for task in tasks:
            futures.append(pool.submit(function, task))
        return [_result(future) for future in futures]
    except KeyboardInterrupt:
        patience = _GRACE
        raise
    finally:
        stops[-1].set()
        pool.shutdown(wait=False, cancel_futures=True)
        wait([future for future in futures if not future.done()], patience)


def _result(future: Future[_T]) -> _T:
    while not wait([future], _WAKE).done:
        pass
    return future.result()


def on_one_worker(function: Callable[[], _T]) -> _T:
    """Calls `function` without starting threads: for an executor's task, as the executor shares out the cores."""
    previous = _worker.device
    _worker.device = default_device()
    try:
        with float64():
            return function()
    finally:
        _worker.device = previous


def take_lanes(tree: _T, lanes: np.ndarray) -> _T:
    """Selects some lanes (elements of the batch, on the last axis) from every array in a pytree."""
    return jax.tree.map(lambda array: array.take(lanes, axis=-1), tree)


def join_lanes(trees: list[_T]) -> _T:
    """Concatenates pytrees of arrays along their last axis, that of the batch, as NumPy arrays."""
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1), *trees)


def map_lanes(kernel: Callable[..., _T], width: int, *inputs: Any) -> _T:
    """Runs `kernel` over a batch in blocks of exactly `width` elements, so that one compilation serves any batch."""
    n_lanes = jax.tree.leaves(inputs)[0].shape[-1]

    def block(start: int) -> _T:
        lanes = np.minimum(np.arange(start, start + width), n_lanes - 1)
        return jax.tree.map(lambda out: np.asarray(out)[..., : n_lanes - start], kernel(*take_lanes(inputs, lanes)))

    return join_lanes(parallel_map(block, range(0, n_lanes, width)))


def map_items(kernel: Callable[[Any, _A], _T], common: Any, items: Sequence[_A]) -> list[_T]:
    """Applies a compiled `kernel(common, item)` to each item, such as an optimiser's starts, and returns NumPy arrays.

    Under vmap every item waits for the slowest, so a CPU takes one on each core. An accelerator pays for each
    operation however small, so it takes them side by side.
    """
    if on_cpu():
        return parallel_map(lambda item: jax.device_get(kernel(common, item)), items)
    lanes = jax.tree.map(lambda *leaves: np.stack(leaves, axis=-1), *items)
    found = map_lanes(functools.partial(_side_by_side, kernel, common), min(len(items), _SIDE_BY_SIDE), lanes)
    return [jax.tree.map(lambda array, lane=lane: array[..., lane], found) for lane in range(len(items))]


@functools.partial(jax.jit, static_argnums=0)
def _side_by_side(kernel: Callable[[Any, Any], _T], common: Any, lanes: Any) -> _T:
    return jax.vmap(kernel, in_axes=(None, -1), out_axes=-1)(common, lanes)


def best_of_groups(values: Float[np.ndarray | jax.Array, " lane"], size: int, keep: int = 1) -> np.ndarray:
    """The lanes with the `keep` highest values in each run of `size` lanes, best first."""
    xp = jnp if isinstance(values, jax.Array) else np
    groups = xp.nan_to_num(values, nan=-np.inf).reshape(-1, size)
    order = xp.argsort(-groups, axis=1, stable=True)[:, :keep]
    return (order + size * np.arange(len(groups))[:, None]).ravel()
