"""Principal stratification and surrogate endpoint evaluation from multiple trials, in JAX.

The method is that of Jiang, Ding and Geng (2016), JRSS B 78, 829-848. The public names are listed in
`__init__.pyi`. They are imported when first used, so that `import psjax` and `psjax --help` do not wait for JAX.
"""

import importlib
import pathlib
import re
import time
from typing import Any

from psjax.core.moved import MOVED as _MOVED

__version__ = "0.2.0"

_IMPORTED_AT = time.time()
_STUB = pathlib.Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8")
_HOMES = {name: module for module, name in re.findall(r"^from (\S+) import (\w+)", _STUB, re.MULTILINE)}
__all__ = sorted(name for name, module in _HOMES.items() if module != __name__)


def __getattr__(name: str) -> Any:
    if name in _MOVED:
        return _MOVED[name]
    if name not in _HOMES:
        raise AttributeError(f"module 'psjax' has no attribute {name!r}")
    importlib.import_module("psjax.core.cores").spare_address_space()  # before pandas is imported, and pyarrow with it
    if _HOMES[name] == __name__:
        return importlib.import_module(f"{__name__}.{name}")
    if _HOMES[name].startswith(("psjax.data", "psjax.reading")):
        importlib.import_module("psjax.model.pytrees")  # those two do without JAX, so that `psjax read` starts at once
    globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
