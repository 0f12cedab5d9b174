"""In a world where principal ignorability fails, several trials expose it and the sensitivity analysis mends it."""

import numpy as np
from score_worlds import World

import psjax as ps


def test_a_failure_of_principal_ignorability_is_found():
    world = World(n=3000, n_trials=12, confounding=0.8)
    analysis = ps.analyze(world.read(world.frame(np.random.default_rng(0))), setting="intercurrent", progress=False)
    scores, truth = analysis.side_by_side.scores, world.truth
    assumed, mended = (scores.sensitivity(difference=-0.8).summary().loc[value] for value in (0, -0.8))
    assert (abs(assumed["estimate"] - truth) > 5 * assumed["se"]).all()
    assert (abs(mended["estimate"] - truth) < 3.5 * mended["se"]).all()
    assert not analysis.agreement.agree and analysis.verdict.coded_headline.values["assumed"] != "ignorability"
    assert analysis.verdict.coded_caveats[0].code == "scores_disagree"
