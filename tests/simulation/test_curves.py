"""Simulated trials with a whole surrogate have the effects that were asked for, and go through `study` and `plan`."""

import numpy as np
import pytest

import psjax as ps

GAINS = np.array([0.0, 0.1, 0.2])
KINDS = [
    ps.Continuous("v", better="lower"),
    ps.Count("v"),
    ps.Ordinal("v", order=["a", "b", "c"]),
    ps.Survival("v", event="e"),
]


def scenario(**changes):
    return ps.CurveScenario(
        ps.Continuous("s"), ps.Continuous("y"), **{"gains": [0, 0.3, 0.6, 0.9], "slope": 0.5} | changes
    )


@pytest.mark.parametrize(("surrogate", "outcome"), zip([*KINDS, KINDS[0]], [*KINDS[::-1], None], strict=True))
def test_large_trials_have_the_gains_and_benefits_of_the_curve(surrogate, outcome):
    timed = {"at": 2} if any(isinstance(each, ps.Survival) for each in (surrogate, outcome)) else {}
    world = ps.CurveScenario(surrogate, outcome, gains=GAINS, slope=0.5, direct=0.05, n=40_000, **timed)
    (patients,) = ps.simulate(world, replicates=1)
    effects = ps.trial_effects(patients, scale="rmst" if isinstance(outcome, ps.Survival) else "difference")
    x, y = (axis.sign for axis in effects.axes)
    assert (abs(x * effects.surrogate - GAINS) < 4 * effects.surrogate_se).all()
    assert (abs(y * effects.outcome - 0.05 - 0.5 * GAINS) < 4 * effects.outcome_se).all()
    assert (x * y * effects.correlation > 0.2).all()


@pytest.mark.slow
def test_a_study_resumes_from_its_checkpoint_and_refuses_that_of_another_curve(tmp_path):
    whole = ps.study(scenario(), replicates=8, chunk_size=4, progress=False)
    ps.study(scenario(), replicates=8, chunk_size=4, checkpoint=tmp_path / "study", progress=False)
    resumed = ps.study(scenario(), replicates=8, chunk_size=4, checkpoint=tmp_path / "study", progress=False)
    assert resumed.summary().equals(whole.summary()) and (whole.summary()["bias"].abs() < 0.15).all()
    with pytest.raises(ValueError, match="checkpoint"):
        ps.study(scenario(slope=0.4), replicates=8, chunk_size=4, checkpoint=tmp_path / "study", progress=False)


@pytest.mark.slow
def test_a_plan_finds_more_trials_more_likely_to_show_the_slope():
    table = ps.plan(scenario(), margin=0.1, n_trials=[3, 12], replicates=20, progress=False).summary()
    assert table["power_sufficiency"].iloc[0] < 0.7 < table["power_sufficiency"].iloc[1]
