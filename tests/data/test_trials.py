import subprocess
import sys

import numpy as np
import pytest

import psjax as ps
from psjax.data.limits import MAX_TRIALS


def modules_loaded_by(module):
    script = f"import sys, {module}; print(*sys.modules)"
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()


def test_holding_counts_loads_no_parser_and_reading_loads_no_jax():
    assert not {"psjax.reading", "jax"} & set(modules_loaded_by("psjax.data.trials"))
    assert "jax" not in modules_loaded_by("psjax.reading")


def test_a_trial_without_patients_is_refused():
    with pytest.raises(ps.DataError, match='"b" has no patients'):
        ps.Trials([np.ones((2, 2, 2)), np.zeros((2, 2, 2))], ["a", "b"])


def test_the_limit_on_trials():
    with pytest.raises(ps.DataError, match="limit is 10,000"):
        ps.Trials(np.ones((MAX_TRIALS + 1, 2, 2, 2)))
