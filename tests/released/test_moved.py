"""Public classes are still found in the modules where earlier releases defined them."""

import pickle
import subprocess
import sys

import pytest

import psjax as ps

HOMES = {
    "DataError": "errors",
    "PsjaxWarning": "errors",
    "configure": "runtime",
    "Continuous": "model.outcomes.continuous",
    "Count": "model.outcomes.count",
    "Survival": "model.outcomes.survival",
}


@pytest.mark.parametrize("name", HOMES)
def test_a_pickle_finds_a_class_by_its_former_module(name):
    assert pickle.loads(f"cpsjax.{HOMES[name]}\n{name}\n.".encode()) is getattr(ps, name)


def test_a_former_module_can_be_a_programs_first_import():
    code = "import psjax.errors, sys; assert psjax.errors.DataError is psjax.DataError and 'jax' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
