"""The density of patients, and their averages, against loops that share nothing with the package."""

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from scipy.special import expit, logit
from support import PAPER, POTENTIAL, random_counts

import psjax as ps
from psjax.core.runtime import float64
from psjax.inference.inputs import people
from psjax.model.density import Shifts, patient_density
from psjax.model.estimands import standardise
from psjax.model.parameters import Parameters
from psjax.model.patients.covariates import Slopes

FORMULAS = {"strata": "u + v", "outcome": "v"}


def cohort(n, n_trials, seed=0):
    """The last trial has only its treated arm."""
    rng = np.random.default_rng(seed)
    trial, (s, y) = np.arange(n) % n_trials, rng.choice([0, 1, np.nan], (2, n), p=[0.4, 0.4, 0.2])
    z, u = np.where(trial == n_trials - 1, 1, rng.integers(2, size=n)), rng.normal(5, 2, n)
    return pd.DataFrame(
        {"trial": trial, "z": z, "s": s, "y": y, "u": u, "v": u + rng.normal(size=n), "count": rng.uniform(1, 3, n)}
    )


def by_patient(frame, pi, delta, slopes, scaled_as=None):
    """Each row with its chance of each stratum, and its risk by arm and stratum."""
    reference = frame if scaled_as is None else scaled_as
    centre = np.average(reference[["u", "v"]], axis=0, weights=reference["count"])
    spread = np.average((reference[["u", "v"]] - centre) ** 2, axis=0, weights=reference["count"]) ** 0.5
    for row in frame.itertuples():
        x = (np.array([row.u, row.v]) - centre) / spread
        shares = pi[row.trial] * np.exp(slopes.strata @ x)
        yield row, shares / shares.sum(), expit(logit(delta[row.trial]) + slopes.outcome @ x[1:])


def enumerated(frame, pi, delta, slopes, first=0):
    total = 0.0
    for row, shares, risks in by_patient(frame, pi, delta, slopes):
        possible = [
            shares[u] * (risks[row.z, u] if y else 1 - risks[row.z, u])
            for u, y in np.ndindex(len(shares), 2)
            if row.s != 1 - POTENTIAL[first + u][row.z] and row.y != 1 - y
        ]
        total += row.count * np.log(sum(possible))
    return total


@jax.jit
def evaluate(density, x):
    return density.terms(x), density.parameters(x), jax.grad(density)(x)


@pytest.mark.parametrize(
    ("model", "n", "n_trials"),
    [(ps.Model(sigma=0.5), 60, 3), (ps.Model(one_sided=True, exclusion=True), 700, 40)],
    ids=["one block", "several"],
)
def test_the_density_and_its_gradient_equal_enumeration(model, n, n_trials):
    frame, rng = cohort(n, n_trials), np.random.default_rng(1)
    frame["s"] *= frame["z"] if model.one_sided else 1
    density = patient_density(model, ps.Patients.from_frame(frame, covariates=FORMULAS))
    index, blocks = np.array(model.structure.outcome_index), density.rows.blocks.value
    x, step = density.initial(rng.random), density.initial(rng.random)
    with float64():
        found = [
            jax.device_get(evaluate(density, jax.tree.map(lambda a, b, h=h: a + h * b, x, step)))
            for h in (0, 1e-5, -1e-5)
        ]
    (value, _), at, gradient = found[0]
    delta = (
        np.broadcast_to(at.centre[index], (n_trials, *index.shape)) if at.by_trial is None else at.by_trial.T[:, index]
    )
    expected = enumerated(frame, at.pi.T, delta, at.slopes, first=int(model.one_sided))
    assert value - (blocks.weight * np.log(blocks.scale)).sum() == pytest.approx(expected, rel=1e-11)
    slope = (sum(found[1][0]) - sum(found[2][0])) / 2e-5
    assert density.flatten(gradient) @ density.flatten(step) == pytest.approx(slope, rel=1e-6)


def test_the_slopes_have_the_stated_prior():
    """B is standard normal, less its mean over the strata; b + b[u] has variance 1 + 0.25 and covariance 1."""
    covariates = patient_density(ps.Model(), ps.Patients.from_frame(cohort(60, 3), covariates=FORMULAS)).covariates
    centred = scipy.stats.multivariate_normal(cov=np.eye(4) - 1 / 4, allow_singular=True)
    outcome, rng, differences = scipy.stats.multivariate_normal(cov=1 + 0.25 * np.eye(4)), np.random.default_rng(0), []
    for _ in range(3):
        with float64():
            slopes, value = jax.device_get(
                jax.jit(lambda own, x: own(x))(covariates, Slopes(rng.normal(size=(3, 2)), rng.normal(size=(4, 1))))
            )
        differences.append(value - centred.logpdf(slopes.strata.T).sum() - outcome.logpdf(slopes.outcome.T))
    assert np.ptp(differences) < 1e-10


def random_point(rng, n_trials):
    slopes = Slopes(rng.normal(0, 0.5, (4, 2)), rng.normal(0, 0.5, (4, 1)))
    return Parameters(rng.dirichlet(np.ones(4), n_trials), rng.random((2, 4)), rng.random((n_trials, 2, 4)), slopes)


def test_the_public_likelihood_equals_enumeration_and_that_of_trials():
    frame, (pi, _, delta, slopes, *_) = cohort(60, 3), random_point(np.random.default_rng(2), 3)
    params = ps.Params(pi, delta, strata_slopes=slopes.strata, outcome_slopes=slopes.outcome)
    patients = ps.Patients.from_frame(frame, covariates=FORMULAS)
    assert ps.log_likelihood(params, patients) == pytest.approx(enumerated(frame, pi, delta, slopes), rel=1e-11)
    trials = ps.Trials(random_counts(PAPER, 50, 0))
    plain = ps.Patients.from_frame(trials.to_frame())
    assert ps.log_likelihood(PAPER, plain) == pytest.approx(ps.log_likelihood(PAPER, trials), rel=1e-12)
    with pytest.raises(ValueError, match="mean nothing without the patients' covariates"):
        ps.log_likelihood(params, trials)
    with pytest.raises(ValueError, match="with 0 and 0 slopes"):
        ps.log_likelihood(PAPER, patients)


def test_averages_weigh_each_patient_by_their_chance_of_the_stratum():
    frame, point = cohort(60, 3), random_point(np.random.default_rng(3), 3)
    patients, others = ps.Patients.from_frame(frame, covariates=FORMULAS), cohort(20, 3, seed=4).drop(columns="trial")
    sizes = frame.groupby("trial")["count"].sum()
    everywhere = pd.concat(others.assign(trial=trial, count=others["count"] * size) for trial, size in sizes.items())
    for over, rows in ((None, frame), (frame, frame), (others, everywhere)):
        each = list(by_patient(rows, point.pi, point.by_trial, point.slopes, frame))
        members = np.array([row.count * shares for row, shares, _ in each])
        found = standardise(point, people(patients, over), ps.Model(sigma=1))
        events = np.einsum("nu,nzu->zu", members, [risks for *_, risks in each])
        np.testing.assert_allclose(found.pooled[..., 0], events / members.sum(axis=0), rtol=1e-10)
        np.testing.assert_allclose(found.share, members.sum(axis=0) / members.sum(), rtol=1e-10)
        np.testing.assert_allclose(found.composition, members.T @ rows[["u", "v"]] / members.sum(axis=0)[:, None])


@pytest.mark.parametrize(("variable", "column"), [("outcome", "y"), ("surrogate", "s")])
@pytest.mark.slow
def test_with_no_shift_being_missing_says_nothing_of_the_model(variable, column):
    patients, rng = ps.Patients.from_frame(cohort(60, 3), covariates=FORMULAS), np.random.default_rng(5)
    plain = patient_density(ps.Model(monotone=True), patients)
    selected = patient_density(ps.Model(monotone=True), patients, shifts=Shifts(variable, np.zeros(2)))
    x, y = selected.initial(rng.random), selected.initial(rng.random)
    change = jax.jit(lambda density, *points: density(points[0]) - density(points[1]))
    with float64():
        expected = change(plain, x._replace(selection=None), y._replace(selection=None))
        assert float(change(selected, x, y._replace(selection=x.selection))) == pytest.approx(float(expected))


def test_a_one_sided_model_has_two_strata_and_refuses_what_contradicts_it(example):
    model = ps.Model(one_sided=True)
    assert model.monotone and model.strata == ("helped", "never") and model == ps.Model(one_sided=True, monotone=True)
    assert (model.min_trials, model.replace(exclusion=True).min_trials, model.degrees_of_freedom(3)) == (2, 1, 5)
    params = ps.Params([[0, 0.7, 0.3, 0], [0, 0.4, 0.6, 0]], [[0.5, 0.2, 0.3, 0.5], [0.5, 0.6, 0.4, 0.5]])
    again = ps.constrain(model, ps.unconstrain(model, params))
    np.testing.assert_allclose(np.vstack([again.pi, again.delta]), np.vstack([params.pi, params.delta]))
    for function in (ps.fit, ps.sample, ps.sensitivity, ps.cross_validate):
        with pytest.raises(ps.DataError, match=r"controls have S = 1.*Model\(monotone=True\)"):
            function(example, model)
    trials = ps.Trials(100 * ps.cell_probabilities(params))
    for refused in (lambda: ps.sample(trials, model, method="gibbs"), lambda: ps.fit_many(trials.counts[None], model)):
        with pytest.raises(ValueError, match="has no form for one_sided=True"):
            refused()


@pytest.mark.parametrize("at_once", [4, 256])
def test_blocks_side_by_side_give_the_density_of_blocks_in_turn(monkeypatch, at_once):
    """An accelerator takes many blocks of rows at once, and then any that are left over."""
    patients = ps.Patients.from_frame(cohort(4700, 3), covariates="u + v")
    density = patient_density(ps.Model(monotone=True), patients)
    assert len(density.rows.blocks.value.arms) == 10
    x = density.initial(np.random.default_rng(0).random)

    def value_and_gradient():
        with float64():
            value, gradient = jax.jit(jax.value_and_grad(lambda at: density(at)))(x)
            return np.append(value, density.flatten(jax.device_get(gradient)))

    in_turn = value_and_gradient()
    monkeypatch.setattr("psjax.model.patients.rows.on_cpu", lambda: False)
    monkeypatch.setattr("psjax.model.patients.rows._BLOCKS_AT_ONCE", at_once)
    np.testing.assert_allclose(value_and_gradient(), in_turn, rtol=1e-9, atol=1e-9)
