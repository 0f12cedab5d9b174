"""Checks that take too long for the README's test command: `pytest -n 2 experiments/studies`. CI runs them once."""

import pathlib
import runpy

# The tests' own set-up and fixtures.
_shared = runpy.run_path(str(pathlib.Path(__file__).parents[2] / "tests" / "conftest.py"))
globals().update({name: value for name, value in _shared.items() if not name.startswith("__")})
