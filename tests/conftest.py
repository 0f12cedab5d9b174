import gc
import os
import pathlib
import sys
import tempfile

import matplotlib
import pytest
from hypothesis import settings

import psjax as ps

matplotlib.use("Agg")
settings.register_profile("psjax", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("psjax")

# Without stored bytecode, every worker and subprocess would compile the source of each module again.
sys.dont_write_bytecode = False
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Workers inherit this. Each has one core, and a second BLAS thread would only spin on the other's.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Workers and subprocesses share compiled programs for one run, and leave the user's cache alone.
if "PSJAX_CACHE_DIR" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="psjax-tests-")
    os.environ["PSJAX_CACHE_DIR"] = _cache.name
ps.configure(devices=2)


def pytest_collection_finish():
    """Spares the garbage collector from searching the imported modules again and again."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)


@pytest.fixture(scope="session")
def data_dir():
    default = pathlib.Path(__file__).parents[2] / "shared" / "data"
    folder = pathlib.Path(os.environ.get("PSJAX_TEST_DATA", default))
    if not (folder / "acct.csv").exists():
        stop = pytest.fail if os.environ.get("PSJAX_REQUIRE_DATA") else pytest.skip
        stop("The real trials are not distributed with psjax. Set PSJAX_TEST_DATA to their folder.")
    return folder


@pytest.fixture(scope="session")
def acct(data_dir):
    return ps.read_trials(data_dir / "acct.csv")


@pytest.fixture(scope="session")
def epidural(data_dir):
    return ps.read_trials(data_dir / "epidural.csv")


@pytest.fixture(scope="session")
def example():
    return ps.example_trials()
