"""Every example in a docstring runs, with `ps` and `np` imported as in the manual."""

import doctest
import importlib
import pkgutil

import numpy as np
import pytest

import psjax as ps

MODULES = [importlib.import_module(module.name) for module in pkgutil.walk_packages(ps.__path__, "psjax.")]
FINDER = doctest.DocTestFinder()
EXAMPLES = [
    test for module in MODULES for test in FINDER.find(module, extraglobs={"ps": ps, "np": np}) if test.examples
]


@pytest.mark.parametrize("test", EXAMPLES, ids=lambda test: test.name)
def test_example_runs_as_printed(test, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(test).failed == 0
