"""What a result records of the software that made it."""

import importlib.metadata
import platform

import psjax

_DEPENDENCIES = ("jax", "jaxlib", "numpyro", "optax", "numpy", "scipy")


def versions() -> dict[str, str]:
    """The versions of psjax and of what its numbers depend on."""
    others = {name: importlib.metadata.version(name) for name in _DEPENDENCIES}
    return {"psjax": psjax.__version__, **others, "python": platform.python_version()}
