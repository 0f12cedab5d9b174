"""The kernels on patients, against closed forms and the functions that take the same patients untraced."""

import functools
import re

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.special

import psjax as ps
from psjax.core.runtime import float64
from psjax.model.density import patient_density

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")]
kernels, Status, KEY = ps.kernels, ps.kernels.Status, jax.random.key(0)
MONOTONE = ps.Model(monotone=True)
PI = np.array([[0.6, 0.2, 0.2, 0], [0.1, 0.7, 0.2, 0], [0.1, 0.2, 0.7, 0]])
OUTCOMES = {
    "binary": "alive",
    "time": ps.Survival(time="time", event="event"),
    "score": ps.Continuous("score"),
    "count": ps.Count("count", exposure="years"),
}
DELTAS = {
    "binary": [[0.7, 0.3, 0.2, 0.5], [0.7, 0.6, 0.2, 0.5]],
    "time": [[0.7, 0.3, 0.4, 0.5], [0.7, 0.6, 0.4, 0.5]],
    "score": [[12, 8, 7, 0], [12, 11, 7, 0]],
    "count": [[1, 3, 4, 1], [1, 1.5, 4, 1]],
}


@functools.cache
def read(kind, covariates="age", n=600, gaps=False):
    rng = np.random.default_rng(0)
    time, end = rng.exponential(2, n).round(1) + 0.1, rng.uniform(1, 6, n).round(1)
    frame = pd.DataFrame({"trial": np.arange(n) % 3, "z": np.arange(n) // 3 % 2, "age": rng.normal(60, 10, n)})
    frame = frame.assign(s=1.0 * (rng.random(n) < 0.3 + 0.3 * frame["z"]), alive=1.0 * (rng.random(n) < 0.5))
    frame = frame.assign(time=np.minimum(time, end), event=1.0 * (time <= end), score=rng.normal(10, 2, n))
    frame = frame.assign(count=1.0 * rng.negative_binomial(2, 0.4, n), years=rng.uniform(0.5, 2, n))
    if gaps:
        frame.loc[::11, "s"] = frame.loc[::13, ["alive", "time", "event", "score", "count"]] = np.nan
    return ps.Patients.from_frame(frame, outcome=OUTCOMES[kind], covariates=covariates, count=False)


def truth(kind, slope=0.0):
    slopes = {"strata_slopes": np.zeros((4, 1)), "outcome_slopes": np.full((4, 1), slope)}
    return ps.Params(PI, DELTAS[kind], **slopes)


@pytest.mark.parametrize(
    ("kind", "covariates", "model"),
    [
        ("binary", "age", ps.Model()),
        ("time", "age", MONOTONE),
        ("time", None, ps.Model(random_effects=True, robust=True)),
        ("score", "age", MONOTONE),
        ("count", None, MONOTONE),
    ],
)
def test_the_traced_density_is_the_one_that_sample_uses(kind, covariates, model):
    patients = read(kind, covariates, gaps=True)
    jax.eval_shape(kernels.initial, KEY, model, patients)  # tracing in float32 first must leave nothing behind
    with float64():
        density = patient_density(model, patients, logits=not model.outcomes_differ)
        points = [density.flatten(density.initial(np.random.default_rng(seed).random)) for seed in range(3)]
        untraced = jax.jit(lambda density, free: density(density.unflatten(free)))
        expected = [untraced(density, free) for free in points]
        found = [kernels.log_density(model, patients, free) for free in points]
    np.testing.assert_allclose(np.diff(found), np.diff(expected), rtol=1e-5)  # untraced tallies are rounded to float32


@pytest.mark.parametrize("kind", list(OUTCOMES))
def test_simulated_patients_have_the_models_rates_and_means(kind):
    at = 1.6 if kind == "time" else None  # a time with many events, which float32 would round up
    new = kernels.simulate(KEY, truth(kind), read(kind, n=30_000), at=at)
    effects, delta = ps.trial_effects(new, **{"at": at, "scale": "survival"} if at else {}), np.array(DELTAS[kind])
    assert (abs(effects.surrogate - PI[:, 1]) < 4 * effects.surrogate_se).all()
    assert (abs(effects.outcome - PI @ (delta[1] - delta[0])) < 4 * effects.outcome_se).all()
    assert "simulated" in new.notes[-1] and new.to_frame()["age"].equals(read(kind, n=30_000).to_frame()["age"])


def test_covariates_move_the_simulated_strata_and_outcomes():
    slopes = {"strata_slopes": [[1.0], [0], [-1.0], [0]], "outcome_slopes": np.full((4, 1), 0.8)}
    rows = kernels.simulate(KEY, ps.Params(PI, DELTAS["binary"], **slopes), read("binary", n=30_000)).to_frame()
    x = ((rows["age"] - rows["age"].mean()) / rows["age"].std()).to_numpy()[:, None]
    shares = PI[rows["trial"].astype(int)] * np.exp(x * [1, 0, -1, 0])
    shares /= shares.sum(axis=1, keepdims=True)
    chances = scipy.special.expit(scipy.special.logit(np.array(DELTAS["binary"]))[rows["z"]] + 0.8 * x)
    for name, expected in {"s": shares[:, 0] + rows["z"] * shares[:, 1], "y": (shares * chances).sum(axis=1)}.items():
        score = (rows[name] - expected) * x[:, 0]
        assert abs(score.mean()) < 4 * score.sem()


def test_simulated_follow_up_is_censored_as_the_patients_was():
    """Their follow-up ended uniformly from 1 to 6, which hardly any simulated event now hides."""
    params = ps.Params(PI, np.full((2, 4), 0.9999))
    rows = kernels.simulate(KEY, params, read("time", None, n=30_000), at=1.5).to_frame()
    np.testing.assert_allclose(rows["time"].quantile([0.1, 0.5, 0.8]), [1.5, 3.5, 5], atol=0.11)


def test_missing_values_stay_missing_and_a_truncated_endpoint_follows_survival():
    before = read("score", gaps=True)
    after = kernels.simulate(KEY, truth("score"), before)
    assert after.to_frame().isna().equals(before.to_frame().isna())
    survivors = ps.example_patients("survivors")
    rows = kernels.simulate(KEY, ps.fit(survivors, MONOTONE, method="optax", starts=2).params, survivors).to_frame()
    assert rows["y"].isna().equals(rows["s"] == 0)


def test_a_study_of_a_survival_time_with_a_covariate_is_one_program():
    patients, params, n = read("time", n=1500), truth("time", slope=0.3), 12
    rows = patients.to_frame()
    x = ((rows["age"] - rows["age"].mean()) / rows["age"].std()).to_numpy()
    weights = PI[rows["trial"].astype(int), 1]
    true = np.average(0.6 ** np.exp(0.3 * x) - 0.3 ** np.exp(0.3 * x), weights=weights)

    def replicate(key):
        first, second = jax.random.split(key)
        new = kernels.simulate(first, params, patients, at=1.5)
        chain = kernels.sample(second, MONOTONE, new, draws=60, warmup=100)
        return chain.ace[:, 1].mean(), chain.ace[:, 1].std(), chain.status

    means, spreads, statuses = map(np.asarray, jax.jit(jax.vmap(replicate))(jax.random.split(KEY, n)))
    assert (statuses <= Status.DIVERGED).all() and abs(means.mean() - true) < 4 * spreads.mean() / np.sqrt(n)
    assert 0.4 < means.std() / spreads.mean() < 1.8  # three standard errors of a standard deviation from 12


def test_the_maximum_is_that_of_fit():
    patients = kernels.simulate(KEY, truth("score", slope=0.5), read("score"))
    with float64():
        found = jax.device_get(kernels.maximize(KEY, MONOTONE, patients))
    fit = ps.fit(patients, MONOTONE, method="optax")
    expected, unit = fit.params, fit.trials.endpoint.sd / patients.endpoint.sd  # fit learns the score's scale afresh
    assert found.status == Status.OK
    np.testing.assert_allclose(found.params.delta[:, :3], expected.delta[:, :3], atol=0.01)
    np.testing.assert_allclose(found.params.outcome_slopes[:3], unit * expected.outcome_slopes[:3], atol=0.01)


def test_parameters_out_of_range_give_patients_that_nothing_accepts():
    spoiled = kernels.simulate(KEY, ps.Params(PI, np.full((2, 4), 1.5)), read("binary", None, gaps=True))
    assert np.isnan(kernels.initial(KEY, MONOTONE, spoiled)).all()
    with pytest.raises(ps.DataError, match="parameters are in range"):
        ps.sample(spoiled)


def test_a_batch_is_refused_whole_and_taken_one_at_a_time():
    batch = jax.vmap(lambda key: kernels.simulate(key, truth("binary"), read("binary")))(jax.random.split(KEY, 3))
    with pytest.raises(TypeError, match=r"jax\.tree\.map"):
        ps.fit(batch)
    with pytest.raises(ValueError, match="vmap over a batch"):
        kernels.initial(KEY, MONOTONE, batch)
    first, second = (jax.tree.map(lambda leaf, at=at: leaf[at], batch) for at in (0, 1))
    assert first.n_patients == 600 and not first.to_frame().equals(second.to_frame()) and "batch" in repr(batch)
    assert jax.tree.structure(first) == jax.tree.structure(second)  # so they share a compiled program


@pytest.mark.parametrize("kind", ["time", "count"])
def test_no_lowered_program_has_a_product_in_reduced_precision(kind):
    model, patients = ps.Model(random_effects=True, robust=True), read(kind)

    def everything(key):
        new = kernels.simulate(key, truth(kind), patients)
        free = kernels.initial(key, model, new)
        return jax.grad(kernels.log_density, 2)(model, new, free), kernels.parameters(model, new, free)

    density = jax.tree.map(lambda a: a.astype("f") if a.dtype.kind == "f" else a, patient_density(model, patients))
    of_engines = jax.jit(jax.grad(density)).lower(density.scale())
    for program in (jax.jit(everything).lower(KEY), of_engines):
        products = re.findall(r"stablehlo\.dot_general.*", program.as_text())
        assert products and all("precision = [HIGHEST, HIGHEST]" in product for product in products)


def test_a_round_trip_in_float32_leaves_every_value_as_it_was():
    patients = read("time", gaps=True)
    assert jax.jit(lambda same: same)(patients).to_frame().equals(patients.to_frame())
