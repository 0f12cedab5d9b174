"""Rounding never moves an estimate out of its interval."""

import numpy as np
import pytest

from psjax.core.display import interval, numbers, rounded


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ((0.5, 0.02, 13), "0.5 (0.02 to 13)"),
        ((0.03, 0.02, 13), "0.03 (0.02 to 13)"),
        ((1.3, 1.2, 40), "1.3 (1.2 to 40)"),
        ((-0.004, -2, -0.003), "-0.004 (-2.0 to -0.003)"),
        ((0.9991, 0.2, 0.9994), "0.999 (0.20 to 0.999)"),
        ((4.4, 0.02, 13), "4 (0.02 to 13)"),
        ((-3.3, 0.02, 13), "-3 (0.02 to 13)"),
    ],
)
def test_an_estimate_gains_only_the_decimals_that_keep_it_inside(values, text):
    assert interval(*values) == text


@pytest.mark.parametrize("show", [rounded, numbers])
def test_a_printed_estimate_lies_within_its_printed_limits(show):
    rng = np.random.default_rng(0)
    # Values at all distances from 0 and 1, where limits gain decimals. Few digits make ties.
    offsets = rng.integers(-30, 30, (2000, 3)) * 5 / 10.0 ** rng.integers(0, 7, (2000, 3))
    for lower, middle, upper in np.sort(rng.integers(0, 2, (2000, 3)) + offsets).tolist():
        for estimate in (middle, np.float64(lower), np.float64(upper)):
            printed, least, most = map(float, show(estimate, lower, upper))
            assert least <= printed <= most, (estimate, lower, upper)
