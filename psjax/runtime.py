"""JAX set-up: `configure`, double precision for one call, and seeds."""

import functools
import numbers
import os
import pathlib
import platform
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
import numpy as np

from psjax.errors import check_count, warn

Seed = int | jax.Array
_P = ParamSpec("_P")
_T = TypeVar("_T")

# XLA compiles a loop into one function when it moves fewer bytes than this, instead of
# dispatching each operation in it. The samplers' loops are thousands of tiny operations.
_FUSED_LOOPS = "xla_cpu_small_while_loop_byte_threshold=1000000000"
_EXTRA_OPTIONS = "--xla_backend_extra_options="
# XLA aborts on a flag that it does not know, so this one is given only to versions known to have it.
_WIDE_VECTORS, _WIDE_VECTORS_UNTIL = "--xla_cpu_prefer_vector_width=512", (0, 13)


def configure(*, devices: int | None = None, cache: bool | str | os.PathLike[str] = True) -> None:
    """Tune JAX for psjax. Optional; call it once, before any JAX computation.

    On the CPU it turns on fused loops, wide vectors and synchronous dispatch, and makes one device for
    each core. It keeps compiled programs on disk, so that a later process starts sooner. These settings
    apply to the whole process. Any that you have set through the environment are left alone.

    Args:
        devices: CPU devices to create; psjax runs one thread for each. By default, the cores this process may use.
        cache: A folder for compiled programs; True for `psjax` in the user's cache folder
            (or `PSJAX_CACHE_DIR`); False for none.
    """
    if devices is not None:
        check_count("devices", devices)
    if cache is not False:
        _use_cache(cache)
    flags = os.environ.get("XLA_FLAGS", "")
    try:
        # JAX refuses a new device count once it has started, which is also when flags are read.
        if devices is not None or (jax.config.values["jax_num_cpu_devices"] < 0 and "device_count" not in flags):
            jax.config.update("jax_num_cpu_devices", devices or usable_cores())
    except RuntimeError:
        warn(
            "JAX has already started, so configure() cannot set up fused loops or devices. Results are "
            "unaffected, but slower. Call psjax.configure() before the first JAX computation."
        )
        return
    if "JAX_CPU_ENABLE_ASYNC_DISPATCH" not in os.environ:
        # Each worker thread then runs its own short calls, instead of handing them to another thread.
        jax.config.update("jax_cpu_enable_async_dispatch", False)
    if _FUSED_LOOPS.split("=")[0] not in flags:
        before, _, after = flags.partition(_EXTRA_OPTIONS)
        flags = f"{before} {_EXTRA_OPTIONS}{_FUSED_LOOPS}{',' * bool(after)}{after}"
    x86 = platform.machine().lower() in ("x86_64", "amd64")
    if x86 and jax.__version_info__ < _WIDE_VECTORS_UNTIL and _WIDE_VECTORS.split("=")[0] not in flags:
        flags = f"{_WIDE_VECTORS} {flags}"
    os.environ["XLA_FLAGS"] = flags.strip()


def _use_cache(cache: bool | str | os.PathLike[str]) -> None:
    if isinstance(cache, bool):
        if jax.config.values["jax_compilation_cache_dir"]:
            return
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        cache = os.environ.get("PSJAX_CACHE_DIR") or os.path.join(home, "psjax")
    try:
        pathlib.Path(cache).mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError as error:
        warn(f"Compiled programs will not be kept ({error}). Pass cache= a folder you can write to.")
        return
    jax.config.update("jax_compilation_cache_dir", os.fspath(cache))
    if jax.config.values["jax_persistent_cache_min_compile_time_secs"] == 1:  # JAX's default
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def usable_cores() -> int:
    """The cores that this process is allowed to run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_float64(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Run with 64-bit types whatever the caller's setting. Return NumPy: a JAX result would decay."""

    @functools.wraps(function)
    def wrapped(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped


def as_seed(seed: Seed) -> int:
    """An int or a JAX key as the one integer that results record; `jax.random.key(7)` is 7."""
    if isinstance(seed, jax.Array) and jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
        words = np.asarray(jax.random.key_data(seed))
    else:
        words = np.asarray(seed)
    if words.ndim == 1 and words.dtype == np.uint32:
        return int.from_bytes(words.astype(">u4").tobytes())
    whole = words.item() if words.ndim == 0 else None
    if isinstance(whole, numbers.Integral) and not isinstance(whole, bool) and int(whole) >= 0:
        return int(whole)
    raise ValueError(f"seed is {seed!r}. Pass a non-negative whole number or one JAX key.")


def generator(seed: int, purpose: str, *path: int) -> np.random.Generator:
    """A random stream of its own for each purpose and position, so that no two uses overlap."""
    words = (int.from_bytes(purpose.encode()), *path)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=words))


def key_data(rng: np.random.Generator) -> np.ndarray:
    """The words of a fresh JAX key, made without running a JAX program; kernels wrap them."""
    return rng.integers(2**32, size=2, dtype=np.uint32)


def wrap_key(words: jax.Array) -> jax.Array:
    """The key for `key_data`, whatever generator the caller has made JAX's default."""
    return jax.random.wrap_key_data(words, impl="threefry2x32")
