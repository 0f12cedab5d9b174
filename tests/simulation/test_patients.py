"""Scenarios with covariates, and the batched functions on sets of patients."""

import jax
import numpy as np
import pytest
from kernels.test_patients import DELTAS, MONOTONE, PI, read, truth

import psjax as ps

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")]


def test_the_true_effects_are_averaged_over_the_patients():
    rows = (patients := read("time")).to_frame()
    scenario = ps.Scenario(MONOTONE, truth("time", slope=0.5), patients=patients, at=1.5)
    hazard = np.exp(0.5 * (rows["age"] - rows["age"].mean()) / rows["age"].std(ddof=0))
    expected = np.average(0.6**hazard - 0.3**hazard, weights=PI[rows["trial"].astype(int), 1])
    np.testing.assert_allclose(scenario.truth, [0, expected, 0], atol=1e-4)
    first, second = ps.simulate(scenario, replicates=2)
    assert first.endpoint.at == 1.5 and not first.to_frame().equals(second.to_frame())
    assert ps.simulate(scenario, replicates=1)[0].to_frame().equals(first.to_frame())


def test_a_study_with_a_covariate_is_unbiased_and_resumes(tmp_path):
    scenario, n = ps.Scenario(MONOTONE, truth("score", slope=0.5), patients=read("score")), 12
    rows = ps.study(scenario, replicates=n, checkpoint=tmp_path / "study", progress=False).to_frame()
    errors = (rows["median"] - rows["truth"]).unstack()
    assert (abs(errors.mean()) < 4 * errors.sem()).all()
    assert ((rows["lower"] < rows["truth"]) & (rows["truth"] < rows["upper"])).mean() > 0.8  # 4 errors under 0.95
    other = ps.Scenario(MONOTONE, truth("score", slope=0.4), patients=read("score"), name=scenario.name)
    with pytest.raises(ValueError, match="scenario"):
        ps.study(other, replicates=n, checkpoint=tmp_path / "study", progress=False)


def test_a_scenario_refuses_what_its_patients_settle_or_cannot_give():
    patients = read("binary")
    with pytest.raises(ValueError, match="Leave those out"):
        ps.Scenario(MONOTONE, truth("binary"), patients=patients, n=100)
    with pytest.raises(ValueError, match="slopes"):
        ps.Scenario(MONOTONE, ps.Params(PI, DELTAS["binary"]), patients=patients)
    with pytest.raises(ValueError, match="Use study"):
        ps.plan(ps.Scenario(MONOTONE, truth("binary"), patients=patients), n=[100])


@pytest.mark.parametrize(("kind", "covariates"), [("score", "age"), ("count", None)])
def test_sample_many_on_a_batch_of_patients_agrees_with_sample(kind, covariates):
    params, keys = truth(kind) if covariates else ps.Params(PI, DELTAS[kind]), jax.random.split(jax.random.key(0), 2)
    batch = jax.vmap(lambda key: ps.kernels.simulate(key, params, read(kind, covariates)))(keys)
    found = ps.sample_many(batch, MONOTONE, progress=False).isel(replicate=1)
    alone = ps.sample(jax.tree.map(lambda leaf: leaf[1], batch), MONOTONE, method="hmc", draws=200, progress=False)
    ours, theirs = found["ace"].values, alone.draws["ace"].values
    error = ours.std(axis=(0, 1)) * np.sqrt(2 / found["ess_bulk"].values)
    assert found["converged"] and (abs(ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))) < 4 * error).all()


def test_analyze_many_takes_each_kind_of_data():
    effects = ps.example_effects()
    direct = ps.Params(np.tile(PI, (2, 1)), [[10, 8, 7, 0], [13, 11, 10, 0]])  # a benefit of 3 in everyone
    (scores,) = ps.simulate(ps.Scenario(MONOTONE, direct, outcome=ps.Continuous("y"), n=1000), replicates=1)
    found = ps.analyze_many([effects, ps.example_patients("marker"), scores], progress=False)
    assert found["evidence"].tolist()[:2] == ["predictive", "predictive"]
    assert found.loc[2, ["conclusion", "necessity"]].tolist() == ["invalid", "no"]
    assert found.loc[2, "never_lower"] < 3 < found.loc[2, "never_upper"]


def test_a_one_sided_scenario_scores_helped_and_never():
    rows = read("binary").to_frame()
    patients = ps.Patients.from_frame(rows.assign(s=rows["s"] * rows["z"], y=rows["y"].mask(rows.index == 0)))
    params = ps.Params([[0, 0.6, 0.4, 0]] * 3, DELTAS["binary"])
    np.testing.assert_allclose(
        ps.Scenario(ps.Model(one_sided=True), params, patients=patients).truth, [0.3, 0], atol=1e-9
    )
    with pytest.raises(ps.DataError, match="one-sided"):
        ps.Scenario(ps.Model(one_sided=True), ps.Params(PI, DELTAS["binary"]), patients=patients)


def test_a_batch_of_survival_times_needs_one_time():
    cases = [ps.kernels.simulate(jax.random.key(0), truth("time"), read("time"), at=at) for at in (1, 2)]
    for function in (ps.sample_many, ps.analyze_many):
        with pytest.raises(ValueError, match="different times"):
            function(cases)
