"""Checks that take too long for the README's tests. `.ci/run` runs them, or with `--release` those so marked."""

import pathlib
import runpy

# The tests' own set-up and fixtures.
_shared = runpy.run_path(str(pathlib.Path(__file__).parents[2] / "tests" / "conftest.py"))
globals().update({name: value for name, value in _shared.items() if not name.startswith("__")})
