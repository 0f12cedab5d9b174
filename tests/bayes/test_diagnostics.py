import arviz
import numpy as np
import pytest

from psjax.bayes.diagnostics import diagnose, tail_size


@pytest.mark.parametrize("correlation", [-0.5, 0.0, 0.6, 0.97])
@pytest.mark.parametrize("length", [200, 301])
def test_diagnostics_equal_arviz(correlation, length):
    rng = np.random.default_rng(1)
    draws = rng.standard_normal((3, 4, length))
    for t in range(1, length):
        draws[..., t] += correlation * draws[..., t - 1]
    draws[1] = draws[1].round(1)  # ties, as after rejections
    draws[2, 0] = 2 * draws[2, 0] + 1  # a chain that disagrees
    ess, r_hat = diagnose(draws)
    np.testing.assert_allclose(ess, [arviz.ess(each, method="bulk") for each in draws], rtol=0.01)
    np.testing.assert_allclose(tail_size(draws), [arviz.ess(each, method="tail") for each in draws], rtol=0.01)
    np.testing.assert_allclose(r_hat, [arviz.rhat(each) for each in draws], atol=1e-4)


def test_diagnostics_of_constant_stuck_and_broken_chains():
    draws = np.zeros((3, 2, 50))
    draws[1, 0], draws[2, 0, 0] = 1, np.nan
    ess, r_hat = diagnose(draws)
    assert (ess[0], r_hat[0]) == (100, 1) and ess[1] < 10 and r_hat[1] > 2 and (ess[2], r_hat[2]) == (0, np.inf)
    assert tail_size(draws)[0] == 100 and tail_size(draws)[1] < 10 and tail_size(draws)[2] == 0


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("place", [0, 25, slice(None)])
def test_a_draw_that_is_not_finite_counts_even_where_splitting_leaves_it_out(value, place):
    draws = np.random.default_rng(0).standard_normal((2, 51))
    draws[:, place] = value
    assert diagnose(draws) == (0, np.inf)
