import json
import pathlib

import numpy as np
import pytest
from support import PAPER, random_counts

import psjax as ps

HARD = json.loads((pathlib.Path(__file__).parent / "hard_tables.json").read_text())


def test_hard_tables_reach_the_independent_maxima():
    for monotone, trials in ((False, 3), (False, 5), (True, 3)):
        tables = [table for table in HARD if table["monotone"] == monotone and len(table["counts"]) == trials]
        result = ps.fit_many([table["counts"] for table in tables], ps.Model(monotone=monotone))
        assert (result.log_likelihood >= np.array([table["log_likelihood"] for table in tables]) - 1e-3).all()
        np.testing.assert_allclose(result.pi.sum("stratum"), 1)  # nothing is gained through a stratum ruled out


def test_a_tables_fit_does_not_depend_on_its_batch():
    counts = random_counts(PAPER, 100, 0, tables=70)
    together, alone = ps.fit_many(counts, ps.Model()), ps.fit_many(counts[69:], ps.Model())
    np.testing.assert_allclose(together.ace[69], alone.ace[0], atol=1e-9)
    assert together.ace.dims == ("replicate", "stratum")


def test_a_single_table_is_refused_with_the_shape_to_pass():
    with pytest.raises(ps.DataError, match=r"\[replicate, trial, z, s, y\]"):
        ps.fit_many(random_counts(PAPER, 100, 0), ps.Model())
