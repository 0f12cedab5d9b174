"""JAX set-up: `configure`, double precision for one call, and seeds."""

import contextlib
import functools
import importlib
import numbers
import os
import pathlib
import platform
import re
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
import numpy as np

from psjax.core.cache import use_cache
from psjax.core.cores import usable_cores
from psjax.core.errors import check_count, warn

Seed = int | jax.Array
_P = ParamSpec("_P")
_T = TypeVar("_T")

# XLA compiles a loop into one function when it moves fewer bytes than this, instead of
# dispatching each operation in it. The samplers' loops are thousands of tiny operations.
# Earlier versions abort the process when such a loop holds an operation that they would split among threads.
_FUSED_LOOPS, _FUSED_LOOPS_FROM = "xla_cpu_small_while_loop_byte_threshold=1000000000", (0, 7, 2)
# Unrolling the operations in such a function makes it take twice as long to compile, and often to run.
_NO_UNROLLING = "xla_cpu_disable_loop_unrolling"
_EXTRA_OPTIONS = "--xla_backend_extra_options="
# The former runtime, while it lasted, is as fast: it compiles each whole program into one function.
_WHOLE_PROGRAMS, _WHOLE_PROGRAMS_UNTIL = "--xla_cpu_use_thunk_runtime=false", (0, 7)
# XLA aborts on a flag that it does not know, so this one is given only to versions known to have it.
_WIDE_VECTORS, _WIDE_VECTORS_UNTIL = "--xla_cpu_prefer_vector_width=512", (0, 13)
# Before this version, `jax_num_cpu_devices` is missing, or is ignored without an error when set too late.
_DEVICE_OPTION_FROM = (0, 5, 3)
_DEVICE_COUNT = re.compile(r"""--xla_force_host_platform_device_count=["']?(\d+)["']?""")
# XLA reads flags, whose values may be quoted, up to the first word that is not one.
_FLAG = re.compile(r"""\s*(-[\w-]*(?:="(?:\\.|[^"\\])*"|='[^']*'|\S*))""", re.DOTALL)


def configure(*, devices: int | None = None, cache: bool | str | os.PathLike[str] = True) -> None:
    """Tune JAX for psjax. Optional; call it once, before any JAX computation.

    On the CPU it turns on fused loops without unrolling, wide vectors and synchronous dispatch, and makes one device
    for each core. It keeps programs on disk, so that a later process starts sooner. These settings apply to the whole
    process. Any that you have set through the environment are left alone.

    Args:
        devices: CPU devices to create; psjax runs one thread for each. By default, the cores this process may
            use, within any CPU quota of its container.
        cache: A folder for programs; True for `psjax` in the user's cache folder (or `PSJAX_CACHE_DIR`); False for
            none. A folder that others can write to is not used. The least recently used programs are removed until
            it holds 1,000 MB (or `PSJAX_CACHE_MB`).
    """
    if devices is not None:
        check_count("devices", devices)
    if cache is not False:
        use_cache(cache)
    try:
        flags = _users_flags()
    except OSError as error:
        warn(f"XLA_FLAGS is ignored: it names a file that cannot be read ({error}). Name another, or start with --.")
        flags = ""
    if devices is not None or chosen_cpu_devices() is None:
        try:
            flags = _set_devices(devices or usable_cores(), flags)
        except RuntimeError:
            warn(
                "JAX has already started, so configure() cannot set up fused loops or devices. Results are "
                "unaffected, but slower. Call psjax.configure() before the first JAX computation."
            )
            return
    if "JAX_CPU_ENABLE_ASYNC_DISPATCH" not in os.environ:
        # Each worker thread then runs its own short calls, instead of handing them to another thread.
        jax.config.update("jax_cpu_enable_async_dispatch", False)
    os.environ["XLA_FLAGS"] = _with_fast_loops(flags).strip()


def chosen_cpu_devices() -> int | None:
    """The number of JAX CPU devices that `configure` or the user has asked for, or None if neither has."""
    if (count := jax.config.values.get("jax_num_cpu_devices", -1)) >= 0:
        return count
    try:
        flagged = _DEVICE_COUNT.findall(_users_flags())
    except OSError:
        return None
    return int(flagged[-1]) if flagged else None


def _users_flags() -> str:
    """The flags that XLA would read: those in `XLA_FLAGS` or, unless it starts with a dash, in the file it names."""
    text = os.environ.get("XLA_FLAGS", "")
    if text.strip() and not text.lstrip().startswith("-"):
        text = os.fsdecode(pathlib.Path(text).read_bytes())
    flags, position = [], 0
    while flag := _FLAG.match(text, position):
        flags.append(flag[1])
        position = flag.end()
    return " ".join(flags)


def _set_devices(count: int, flags: str) -> str:
    """Set JAX's number of CPU devices and return the XLA flags to use. Raises RuntimeError if JAX has started."""
    if jax.__version_info__ >= _DEVICE_OPTION_FROM:
        jax.config.update("jax_num_cpu_devices", count)
        return flags
    if count == chosen_cpu_devices():
        return flags
    # A private name, but of releases that can no longer change.
    if importlib.import_module("jax._src.xla_bridge").backends_are_initialized():
        raise RuntimeError("JAX has started")
    if "jax_num_cpu_devices" in jax.config.values:  # it would override the flag
        jax.config.update("jax_num_cpu_devices", count)
    return f"--xla_force_host_platform_device_count={count} {_DEVICE_COUNT.sub('', flags)}"


def _with_fast_loops(flags: str) -> str:
    def lacks(flag: str) -> bool:
        return flag.partition("=")[0] not in flags

    if jax.__version_info__ < _WHOLE_PROGRAMS_UNTIL and lacks(_WHOLE_PROGRAMS):
        flags = f"{_WHOLE_PROGRAMS} {flags}"
    if jax.__version_info__ >= _FUSED_LOOPS_FROM and lacks(_FUSED_LOOPS):
        ours = f"{_FUSED_LOOPS},{_NO_UNROLLING}"
        # The user's options follow ours in the same flag, inside any quotes.
        flags, merged = re.subn(rf"""{_EXTRA_OPTIONS}["']?(?=[^\s"'])""", rf"\g<0>{ours},", flags, count=1)
        if not merged:
            flags = f"{flags} {_EXTRA_OPTIONS}{ours}"
    x86 = platform.machine().lower() in ("x86_64", "amd64")
    if x86 and jax.__version_info__ < _WIDE_VECTORS_UNTIL and lacks(_WIDE_VECTORS):
        flags = f"{_WIDE_VECTORS} {flags.lstrip()}"
    return flags


def float64() -> contextlib.AbstractContextManager[object]:
    """A context manager that enables JAX's 64-bit types in this thread, whatever the caller's setting."""
    # JAX 0.8 moved the function, and later versions have it in the new place only.
    home = jax if hasattr(jax, "enable_x64") else importlib.import_module("jax.experimental")
    return home.enable_x64(True)


def in_float64(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Decorate a function to run with 64-bit JAX types. It should return NumPy, as JAX arrays decay to 32 bits."""

    @functools.wraps(function)
    def wrapped(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        with float64():
            return function(*args, **kwargs)

    return wrapped


def as_seed(seed: Seed) -> int:
    """Convert a seed, an int or a JAX key, to the one integer that results record; `jax.random.key(7)` is 7."""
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
    """A NumPy random generator derived from a seed, with an independent stream for each purpose and position."""
    words = (int.from_bytes(purpose.encode()), *path)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=words))


def key_data(rng: np.random.Generator) -> np.ndarray:
    """Draw the two 32-bit words of a fresh JAX key without running a JAX program; kernels `wrap_key` them."""
    return rng.integers(2**32, size=2, dtype=np.uint32)


def wrap_key(words: jax.Array) -> jax.Array:
    """Turn two 32-bit words into a Threefry JAX key, whatever generator the caller has made JAX's default."""
    return jax.random.wrap_key_data(words, impl="threefry2x32")
