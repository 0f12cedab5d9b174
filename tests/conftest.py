import os
import pathlib
import tempfile

import matplotlib
import pytest
from hypothesis import settings

import psjax as ps

matplotlib.use("Agg")
settings.register_profile("psjax", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("psjax")

# Workers and subprocesses share compiled programs for one run, and leave the user's cache alone.
if "PSJAX_CACHE_DIR" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="psjax-tests-")
    os.environ["PSJAX_CACHE_DIR"] = _cache.name
ps.configure(devices=2)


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
