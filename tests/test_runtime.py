import os
import subprocess
import sys

import jax
import pytest

from psjax.runtime import as_seed


def run(code, **environment):
    clean = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=clean | environment)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def test_importing_changes_no_setting_and_starts_no_backend():
    code = """
import os, jax
before = dict(jax.config.values), os.environ.get("XLA_FLAGS")
from psjax import *
assert all(jax.config.values[name] == value for name, value in before[0].items())
assert os.environ.get("XLA_FLAGS") == before[1]
jax.config.update("jax_num_cpu_devices", 3)  # refused once any array has been made
print(jax.local_device_count("cpu"))
"""
    assert run(code) == "3"


def test_configure_keeps_the_users_flags_and_can_be_repeated():
    code = """
import os, warnings, jax, psjax
warnings.simplefilter("error")
psjax.configure(devices=3, cache=False)
print(jax.local_device_count("cpu"), jax.config.jax_compilation_cache_dir)
psjax.configure(cache=False)
print(os.environ["XLA_FLAGS"])
"""
    first, flags = run(code, XLA_FLAGS="--xla_backend_extra_options=mine=1").splitlines()
    assert first == "3 None" and flags.count("small_while_loop") == 1 and flags.endswith(",mine=1")


def test_configure_after_jax_has_started_warns():
    code = """
import warnings, jax, psjax
jax.numpy.zeros(1)
with warnings.catch_warnings(record=True) as caught:
    psjax.configure(cache=False)
print(caught[0].category.__name__, caught[0].message)
"""
    assert run(code).startswith("PsjaxWarning JAX has already started")


def test_arviz_imported_first_leaves_jax_and_numpyro_whole():
    code = """
import sys, arviz, psjax as ps
ps.sample(ps.example_trials(), chains=2, draws=10, warmup=10, progress=False)
import jax, numpyro
print(jax.numpy.sum.__name__, jax.scipy.special.logit.__name__, numpyro.infer.util.log_density.__name__)
"""
    assert run(code) == "sum logit log_density"


def test_seeds():
    assert as_seed(7) == as_seed(jax.random.key(7)) == as_seed(jax.random.PRNGKey(7)) == 7
    for bad in (-1, 1.5, None, "7", True, jax.random.split(jax.random.key(0))):
        with pytest.raises(ValueError, match="seed is"):
            as_seed(bad)
