"""Runs a simulation's chunks on local cores or devices, a `concurrent.futures` executor, or a Dask cluster."""

import concurrent.futures
import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any

from psjax.core.batching import on_one_worker, parallel_map
from psjax.simulation.chunks import Chunk, Rows


def as_executor(executor: Any) -> concurrent.futures.Executor | None:
    """Validate an `executor` argument, unwrapping a Dask client and refusing a process pool that forks."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if executor is not None and not isinstance(executor, concurrent.futures.Executor):
        raise TypeError(
            f"executor is {executor!r}. Pass a concurrent.futures.Executor, or a dask.distributed.Client "
            '(Dask comes with the extra "dask").'
        )
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise ValueError(
            "This process pool forks, and JAX can deadlock in a forked process. Make it with "
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
        )
    return executor


def run_chunks(
    work: Callable[[Chunk], Rows],
    chunks: Sequence[Chunk],
    executor: concurrent.futures.Executor | None,
    finished: Callable[[Chunk, Rows], None],
) -> None:
    """Run `work` on every chunk of a simulation in parallel, passing each result to `finished`, one at a time."""
    if executor is None:
        lock = threading.Lock()

        def here(chunk: Chunk) -> None:
            rows = work(chunk)
            with lock:
                finished(chunk, rows)

        parallel_map(here, _staggered(chunks))
        return
    futures = {executor.submit(on_one_worker, functools.partial(work, chunk)): chunk for chunk in _staggered(chunks)}
    try:
        for future in concurrent.futures.as_completed(futures):
            finished(futures[future], future.result())
    finally:
        for future in futures:
            future.cancel()


def _staggered(chunks: Sequence[Chunk]) -> list[Chunk]:
    """Order chunks with one of each shape first, so that workers compile different programs and none waits."""
    firsts = {chunk.scenario.program: chunk for chunk in reversed(chunks)}
    leading = {id(chunk) for chunk in firsts.values()}
    return sorted(chunks, key=lambda chunk: (id(chunk) not in leading, chunk.scenario.program[0]))
