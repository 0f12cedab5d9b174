import numpy as np
import pytest
import scipy.stats
from support import plain_cells

import psjax as ps
from psjax.bayes.together import sample_together
from psjax.model.families.family import BINARY
from psjax.surrogate.new_trial import Arm, draw_trial, outcome_effects

pytestmark = pytest.mark.release


@pytest.mark.filterwarnings("ignore::psjax.ConvergenceWarning")
@pytest.mark.parametrize("sigma", [0, 0.5])
def test_intervals_cover_in_simulation_from_the_prior(sigma):
    model, rng, size = ps.Model(sigma=sigma, prior=ps.Prior(outcome="uniform")), np.random.default_rng(0), 320
    pi = rng.dirichlet(np.ones(4), (size, 4))  # three trials, and the new one
    log_odds = rng.logistic(size=(size, 1, 2, 4)) + sigma * rng.standard_normal((size, 4, 2, 4))
    cells = np.array([plain_cells(*each) for each in zip(pi, 1 / (1 + np.exp(-log_odds)), strict=True)])
    counts = rng.multinomial(100, cells.reshape(size, 4, 2, 4)).reshape(cells.shape).astype(float)
    cases = {str(k): model for k in range(size)}
    posteriors, _ = sample_together(
        counts[:, :3], cases, rng, method="hmc", chains=2, draws=300, progress=False, by_trial=False
    )
    ranks = []
    for post, table, truth in zip(posteriors, counts[:, 3], cells[:, 3], strict=True):
        arms = Arm(table[1, 1].sum(), 100), Arm(table[0, 1].sum(), 100)
        effects, _ = outcome_effects(model.structure.strata, *draw_trial(model, BINARY, post, *arms, rng))
        ranks.append((effects < truth[1, :, 1].sum() - truth[0, :, 1].sum()).mean())
    assert abs((abs(np.array(ranks) - 0.5) <= 0.475).mean() - 0.95) < 3 * np.sqrt(0.95 * 0.05 / size)
    assert scipy.stats.kstest(ranks, "uniform").pvalue > 1e-3
