"""What a result records of the software that made it."""

import functools
import importlib.metadata
import platform

import psjax

_DEPENDENCIES = ("jax", "jaxlib", "numpyro", "optax", "numpy", "scipy")


@functools.cache
def _installed() -> dict[str, str]:
    return {name: importlib.metadata.version(name) for name in _DEPENDENCIES}


def versions() -> dict[str, str]:
    """The versions of psjax and of what its numbers depend on."""
    return {"psjax": psjax.__version__, **_installed(), "python": platform.python_version()}
