"""A disk cache of traced JAX programs. JAX caches compiled ones, but has to trace a function again to find them."""

import contextlib
import functools
import hashlib
import io
import os
import pathlib
import pickle
import sys
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.export
import jaxlib.version

from psjax.core.batching import default_device
from psjax.core.cache import cached_trace, is_private
from psjax.core.frozen import Once

# The settings that change what is traced.
_SETTINGS = ("jax_enable_x64", "jax_default_matmul_precision", "jax_numpy_dtype_promotion")


def kept(function: Callable[..., Any], *static: Hashable) -> Callable[..., Any]:
    """Compile a function with leading `static` arguments as `jax.jit` would, for calls from outside any trace.

    On a CPU, and if JAX has a private folder for compiled programs, its trace is kept there too.
    """

    def call(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        kinds = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        return _program(function, static, structure, kinds, settings, folder, device)()(leaves)

    config: Any = jax.config
    settings, device = tuple(getattr(config, name) for name in _SETTINGS), default_device()
    caches = device.platform == "cpu" and config.jax_enable_compilation_cache and not config.jax_disable_jit
    folder = config.jax_compilation_cache_dir if caches else None
    return call


@functools.lru_cache(maxsize=64)
def _program(
    function: Callable[..., Any], static: Any, structure: Any, kinds: Any, settings: Any, folder: str | None, _: Any
) -> Once[Callable[..., Any]]:
    def of_leaves(leaves: list[Any]) -> Any:
        return function(*static, *jax.tree.unflatten(structure, leaves))

    def build() -> Callable[..., Any]:
        if folder and is_private(folder) and (key := _key(function, static, structure, kinds, settings)):
            # Keeping is only a saving. Any fault in the function itself shows again under jit.
            with contextlib.suppress(Exception):
                shapes = [jax.ShapeDtypeStruct(*kind) for kind in kinds]
                return _compiled(cached_trace(folder, key, lambda: _traced(of_leaves, shapes)), shapes)
        return jax.jit(of_leaves)

    return Once(build)


def _compiled(stored: bytes, shapes: list[Any]) -> Callable[..., Any]:
    """Compile a program that `_traced` serialised."""
    traced, results = pickle.loads(stored)
    exported = jax.export.deserialize(traced)
    # Compiled now: jit would compile again for each mixture of NumPy arrays and of its own results.
    return jax.jit(lambda leaves: jax.tree.unflatten(results, exported.call(leaves))).lower(shapes).compile()


def _traced(function: Callable[..., Any], shapes: list[Any]) -> bytes:
    """Trace a function of flat arrays for the CPU, and serialise the program with the structure of its results."""
    structures = []

    def flat(leaves: list[Any]) -> list[Any]:
        results, structure = jax.tree.flatten(function(leaves))
        structures.append(structure)
        return results

    exported = jax.export.export(jax.jit(flat), platforms=["cpu"])(shapes)
    return pickle.dumps((exported.serialize(), structures[0]))


def _key(*signature: Any) -> str | None:
    """The cache's key for a program, hashed from signature and source; None for foreign or unpicklable code."""

    class Namer(pickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            home = getattr(value, "__module__", None) or ""
            if callable(value) and home.partition(".")[0] not in ("psjax", "jax", "jaxlib", "numpy", "copyreg"):
                raise pickle.PicklingError
            return NotImplemented

    namer = Namer(described := io.BytesIO())
    namer.fast = True  # so that the name does not depend on which equal objects are one object
    try:
        namer.dump(signature)
        code = _code()
    except (pickle.PicklingError, AttributeError, TypeError, OSError):
        return None
    return hashlib.sha256(code + described.getvalue()).hexdigest() if code else None


def _code() -> bytes | None:
    """A digest of the package's source and of JAX's versions, so that no change to them finds an old trace.

    None if the source has changed since it was imported, as in an upgrade under a running notebook.
    """
    paths, digest = _source()
    changed = max(max(status.st_mtime, status.st_ctime) for status in map(os.stat, paths))
    return None if changed > sys.modules["psjax"]._IMPORTED_AT else digest


@functools.cache
def _source() -> tuple[list[pathlib.Path], bytes]:
    paths = sorted(pathlib.Path(__file__).parents[1].rglob("*.py"))
    digest = hashlib.sha256(f"{jax.__version__} {jaxlib.version.__version__}".encode())
    for path in paths:
        digest.update(path.read_bytes())
    return paths, digest.digest()
