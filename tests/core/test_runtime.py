import os
import subprocess
import sys

import jax
import pytest

import psjax as ps
from psjax.core import runtime
from psjax.core.runtime import _with_fast_loops, as_seed, float64


def run(code, **environment):
    clean = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=clean | environment)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


@pytest.mark.slow
def test_importing_changes_no_setting_and_starts_no_backend():
    code = """
import os, jax
before = dict(jax.config.values), os.environ.get("XLA_FLAGS")
from psjax import *
assert all(jax.config.values[name] == value for name, value in before[0].items())
assert os.environ.get("XLA_FLAGS") == before[1]
os.environ["XLA_FLAGS"] = "--xla_force_host_platform_device_count=3"  # not read once any array has been made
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
    assert first == "3 None" and flags.count("--xla_backend_extra_options") == 1
    fused = jax.__version_info__ >= (0, 7, 2)
    assert flags.count("small_while_loop") == fused and flags.endswith(",mine=1" if fused else "=mine=1")
    assert flags.count("use_thunk_runtime=false") == (jax.__version_info__ < (0, 7))


@pytest.mark.parametrize(("devices", "expected"), [(None, "5 5"), (1, "1 1")])
@pytest.mark.slow
def test_the_users_device_count_stands_unless_another_is_passed(devices, expected):
    code = f"""
import jax, psjax.core.runtime
psjax.configure(devices={devices}, cache=False)
print(jax.local_device_count("cpu"), psjax.core.runtime.chosen_cpu_devices())
"""
    assert run(code, XLA_FLAGS="--xla_force_host_platform_device_count=5") == expected


@pytest.fixture
def configured(monkeypatch):
    """A function from the user's `XLA_FLAGS` to those that `configure` leaves, on a JAX that has fused loops."""

    def configured(value):
        monkeypatch.setenv("XLA_FLAGS", str(value))
        ps.configure(cache=False)
        return os.environ["XLA_FLAGS"]

    monkeypatch.setattr(jax, "__version_info__", (0, 10, 0))
    monkeypatch.setattr(runtime, "chosen_cpu_devices", lambda: 2)
    return configured


@pytest.mark.parametrize(
    ("text", "ending"),
    [
        ("\n--a=1\r\n\t--b='x  y'\n", "--a=1 --b='x  y' {}{}"),
        ('--a="x\\" y"\n# a comment, at which XLA stops\n--b', '--a="x\\" y" {}{}'),
        ('--xla_backend_extra_options="mine=1"', '{}"{},mine=1"'),
        ("--xla_backend_extra_options=", "{0} {0}{1}"),
        ("", "{}{}"),
    ],
)
def test_flags_in_a_file_are_kept_and_psjaxs_are_added(configured, tmp_path, text, ending):
    (tmp_path / "flags").write_text(text)
    flags = configured(tmp_path / "flags")
    fused = "xla_cpu_small_while_loop_byte_threshold=1000000000,xla_cpu_disable_loop_unrolling"
    assert flags.endswith(ending.format("--xla_backend_extra_options=", fused))
    assert flags == configured(text) == configured(flags)


def test_a_file_of_flags_that_cannot_be_read_is_warned_of(configured, tmp_path):
    with pytest.warns(ps.PsjaxWarning, match="XLA_FLAGS is ignored.*missing"):
        assert configured(tmp_path / "missing") == configured("")


@pytest.mark.parametrize(("devices", "expected"), [(None, "5"), (3, "3")])
@pytest.mark.slow
def test_xla_acts_on_the_flags_from_a_file(tmp_path, devices, expected):
    dump, file = tmp_path / "a dump", tmp_path / "flags"
    file.write_text(f'--xla_force_host_platform_device_count="5"\n--xla_dump_to="{dump}"\n')
    code = f"""
import jax, psjax
psjax.configure(devices={devices}, cache=False)
jax.jit(lambda x: x + 1)(1)
print(jax.local_device_count("cpu"))
"""
    assert run(code, XLA_FLAGS=str(file)) == expected and list(dump.iterdir())


@pytest.mark.parametrize(
    ("version", "expected"),
    [((0, 4, 38), ["thunk"]), ((0, 6, 2), ["thunk"]), ((0, 7, 0), []), ((0, 7, 1), []), ((0, 7, 2), ["small_while"])],
)
def test_no_version_gets_a_flag_that_would_crash_it(version, expected, monkeypatch):
    monkeypatch.setattr(jax, "__version_info__", version)
    assert [word for word in ("thunk", "small_while") if word in _with_fast_loops("")] == expected


@pytest.mark.slow
def test_configure_after_jax_has_started_warns():
    code = """
import warnings, jax, psjax
jax.numpy.zeros(1)
with warnings.catch_warnings(record=True) as caught:
    psjax.configure(cache=False)
print(caught[0].category.__name__, caught[0].message)
"""
    assert run(code).startswith("PsjaxWarning JAX has already started")


@pytest.mark.slow
def test_arviz_imported_first_leaves_jax_and_numpyro_whole():
    code = """
import sys, arviz, psjax as ps
import jax
jax.eval_shape(lambda key: ps.kernels.sample(key, ps.Model(), ps.example_trials()), jax.random.key(0))  # loads NUTS
import numpyro
print(jax.numpy.sum.__name__, jax.scipy.special.logit.__name__, numpyro.infer.util.log_density.__name__)
"""
    assert run(code) == "sum logit log_density"


@pytest.mark.slow
def test_labelling_draws_imports_no_array_library_that_another_thread_could_find_half_made():
    code = """
import sys, numpy, psjax, xarray
psjax.sample
before = set(sys.modules)
draws = xarray.Dataset({"ace": (("draw", "stratum"), numpy.ones((4, 1)))}, {"stratum": ["helped"]})
(draws["ace"].sel(stratum="helped") > 0).mean("draw").values
print([name for name in set(sys.modules) - before if name.startswith("dask")])
"""
    assert run(code) == "[]"


def test_float64_lasts_for_its_block():
    with float64():
        assert jax.numpy.asarray(1.0).dtype == "float64"
    assert jax.numpy.asarray(1.0).dtype == "float32"


def test_seeds():
    assert as_seed(7) == as_seed(jax.random.key(7)) == as_seed(jax.random.PRNGKey(7)) == 7
    for bad in (-1, 1.5, None, "7", True, jax.random.split(jax.random.key(0))):
        with pytest.raises(ValueError, match="seed is"):
            as_seed(bad)
