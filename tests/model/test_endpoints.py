"""The density of survival times, scores and counts against plain loops, and their tallies against closed forms.

`experiments/studies` samples and fits them.
"""

import dataclasses
import warnings

import jax
import numpy as np
import pytest
import scipy.integrate
import scipy.special
from endpoint_worlds import OUTCOMES, simulate
from support import POTENTIAL

import psjax as ps
from psjax.core.runtime import float64
from psjax.data.cohort import records_of
from psjax.model.density import patient_density
from psjax.model.families.family import measured
from psjax.model.families.tallies import moments_of
from psjax.surrogate.observed import observe


def patients_in(world, size=150, n_trials=3, gaps=True, outcome=None, unit=1.0, **options):
    rng = np.random.default_rng(0)
    frame, _ = simulate(world, rng, n_trials, size, frailty=0.5)
    frame = frame.assign(**{name: frame[name].mask(gaps & (rng.random(len(frame)) < 0.1)) for name in "sy"})
    column = "y" if isinstance(OUTCOMES[world], ps.Continuous) else "years"
    return ps.Patients.from_frame(
        frame.assign(**{column: unit * frame[column]}), outcome=outcome or OUTCOMES[world], **options
    )


def plain_log_likelihood(patients, point, structure):
    """Patient by patient, up to a constant."""
    rows, endpoint, total = records_of(patients), patients.endpoint, 0.0
    known = np.flatnonzero(~np.isnan(rows.y))
    tallies = dict(zip(known, zip(*endpoint.tallies(rows.take(known)), strict=True), strict=True))
    slopes = point.slopes or (np.zeros((len(structure.strata), 0)),) * 2
    for i, (r, z, s) in enumerate(zip(rows.trial, rows.z, rows.s, strict=True)):
        shares = scipy.special.softmax(np.log(point.pi[:, r]) + slopes[0] @ rows.strata[i])
        shares *= [np.isnan(s) or POTENTIAL[u][z] == s for u in range(len(structure.strata))]
        total += np.log(shares.sum())
        if i not in tallies:
            continue
        free, (seen, exposure), weights = list(structure.outcome_index[z]), tallies[i], shares / shares.sum()
        means, shift = (
            (point.centre if point.by_trial is None else point.by_trial[:, r])[free],
            slopes[1] @ rows.outcome[i],
        )
        if endpoint.amount is None:
            total -= (exposure * (seen / exposure - weights @ (means + shift)) ** 2 / 2).item()
            continue
        rates = weights @ (means * np.exp(shift))
        if endpoint.amount == "time":
            tilt = 0 if point.tilt is None else point.tilt[r] * np.sqrt(2) * np.cos(np.pi * (np.arange(6) + 0.5) / 6)
            hazards = (means * np.exp(shift))[:, None] * point.shape[free] * np.exp(tilt)
            rates = -np.diff(np.log(weights @ np.exp(-hazards.cumsum(axis=1))), prepend=0)
        total += (scipy.special.xlogy(seen, rates) - exposure * rates).sum()
    return total


@pytest.mark.parametrize(
    ("world", "model", "covariates"),
    [
        ("skewed", ps.Model(), None),
        ("counts", ps.Model(monotone=True, exclusion=True), "older"),
        ("crossing", ps.Model(monotone=True, random_effects=True), None),
        ("crossing", ps.Model(monotone=True, random_effects=True), "older"),
    ],
)
def test_the_density_mixes_the_stratas_means(world, model, covariates):
    patients = patients_in(world, covariates=covariates)
    density, rng = patient_density(model, patients), np.random.default_rng(1)
    with float64():
        evaluate = jax.jit(lambda own, x: (own.terms(x)[0], own.parameters(x)))
        values, points = zip(
            *(jax.device_get(evaluate(density, density.initial(rng.random))) for _ in range(3)), strict=True
        )
    expected = [plain_log_likelihood(patients, point, model.structure) for point in points]
    np.testing.assert_allclose(np.diff(values), np.diff(expected), rtol=1e-5)


@pytest.mark.parametrize("world", ["skewed", "counts"])
def test_a_groups_total_has_the_variance_that_its_tallies_claim(world):
    """That is the sandwich estimate, here with the covariate's part taken out by its own levels."""
    patients = patients_in(world, 20_000, 1, gaps=False, covariates="older")
    frame, rows = patients.to_frame(), records_of(patients)
    frame["total"], frame["exposure"] = (own[:, 0] for own in patients.endpoint.tallies(rows))
    cells = frame.groupby(["z", "s", "older"], observed=True)
    expected = frame.exposure * cells.total.transform("sum") / cells.exposure.transform("sum")
    frame = frame.assign(
        square=(frame.total - expected) ** 2, claimed=expected if world == "counts" else frame.exposure
    )
    sums = frame.groupby(["z", "s"])[["square", "claimed"]].sum()
    np.testing.assert_allclose(sums.square, sums.claimed, rtol=0.01)


@pytest.mark.parametrize("world", ["skewed", "counts", "crossing"])
@pytest.mark.parametrize("covariates", [None, "older"])
def test_another_unit_gives_the_same_density_and_scales_the_margin(world, covariates):
    first, second = (patients_in(world, unit=unit, covariates=covariates) for unit in (1.0, 365.25))
    one, other = (jax.tree.leaves(patient_density(ps.Model(random_effects=True), own)) for own in (first, second))
    assert all(np.array_equal(a, b) for a, b in zip(one, other, strict=True))
    scale = "rmst" if world == "crossing" else None
    margins = [measured(own, None, scale).endpoint.margin for own in (first, second)]
    assert margins[1] == pytest.approx(margins[0] * 365.25 ** (-1 if world == "counts" else 1))


@pytest.mark.parametrize("step", [1e-9, 0.25, 1.0])
def test_the_pooled_hazard_fits_every_interval_however_tied_the_times(step):
    frame = simulate("crossing", np.random.default_rng(0), 1, 4000)[0]
    patients = ps.Patients.from_frame(
        frame.assign(years=np.ceil(frame.years / step) * step), outcome=OUTCOMES["crossing"]
    )
    events, exposure = (own.sum(axis=0) for own in patients.endpoint.tallies(records_of(patients)))
    np.testing.assert_allclose(exposure * np.diff(patients.endpoint.grid), events, rtol=0.005)
    assert events.sum() == frame.y.sum() and (step > 0.1 or np.ptp(events) < 0.02 * events.mean())


def test_a_group_that_falls_far_faster_than_the_rest_keeps_its_own_curve_through_ties_and_before_assessment():
    rng = np.random.default_rng(0)
    z, s = rng.integers(2, size=(2, 20_000))
    time = rng.exponential(0.25 + 3 * s)
    for times, assessed in ((np.ceil(2 * time) / 2, None), (time, 0.5)):
        rows = {"z": z, "s": s * (times > 0.5), "t": times, "y": 1}
        with warnings.catch_warnings(action="ignore"):
            patients = ps.Patients.from_frame(
                rows, trial=False, outcome=ps.Survival(time="t", event="y", assessed=assessed)
            )
        events, exposure = (own[rows["s"] == 0].sum(axis=0) for own in patients.endpoint.tallies(records_of(patients)))
        first = events.nonzero()[0][0]
        assert np.exp(-events[first] / exposure[first]) == pytest.approx((times[rows["s"] == 0] > 0.5).mean(), abs=1e-3)


def test_early_dropout_in_one_arm_makes_no_observed_effect():
    rng = np.random.default_rng(0)
    (z, s), time = rng.integers(2, size=(2, 40_000)), rng.exponential(size=40_000)
    end = np.where(rng.random(40_000) < 0.2 * z, 0.1, 9)
    rows = {"z": z, "s": s * (time > 0.3), "t": np.minimum(time, end), "y": time < end}
    patients = ps.Patients.from_frame(rows, trial=False, outcome=ps.Survival(time="t", event="y", assessed=0.3))
    assert abs(observe(measured(patients, 1.5, None)).effect[0]) < 0.015


def test_without_censoring_the_moments_of_a_time_are_those_of_plain_means():
    time = np.random.default_rng(0).exponential(size=500)
    rows = {"z": np.arange(500) % 2, "s": np.arange(500) // 2 % 2, "years": time, "y": 1}
    patients = ps.Patients.from_frame(rows, trial=False, outcome=OUTCOMES["crossing"])
    for scale, values in (("survival", time > 1.5), ("rmst", np.minimum(time, 1.5))):
        own = measured(patients, 1.5, scale)
        assert own.endpoint.moments(records_of(own)) == pytest.approx((values.mean(), values.var()))
        assert moments_of(own).means[0, 1, 0] == pytest.approx(values[1::4].mean())
        assert observe(own).effect[0] == pytest.approx(values[1::2].mean() - values[::2].mean())


def test_a_restricted_mean_is_the_area_under_the_curve():
    endpoint = measured(patients_in("crossing", 1000), 3.5, "rmst").endpoint
    points, times = np.exp(-np.cumsum([0.6, 0.02, 0.3, 0.0, 1.1, 0.2])), np.linspace(0, 3.5, 20_001)
    area = scipy.integrate.trapezoid(endpoint.curves(points, times), times)
    assert endpoint.outcome.value(points, endpoint.measure()) == pytest.approx(area, rel=1e-3)


@pytest.mark.filterwarnings("ignore::psjax.DataWarning")
def test_nobody_with_a_positive_surrogate_is_at_risk_before_it_is_assessed():
    endpoint = patients_in("crossing", outcome=dataclasses.replace(OUTCOMES["crossing"], assessed=0.4)).endpoint
    without, positive = (endpoint.curves(np.exp(-base.cumsum()), np.array([0.4, 0.6])) for base in endpoint.base())
    assert positive[0] == pytest.approx(1) and max(positive[1], without[0]) < 0.99


@pytest.mark.parametrize(
    ("outcome", "options", "variance"),
    [
        (ps.Continuous("y"), {"spread": 2}, lambda mean: 4),
        (ps.Count("y", exposure="t"), {"spread": 3, "follow_up": 2}, lambda mean: 3 * mean / 2),
        (ps.Survival(time="t", event="y"), {"at": 5, "follow_up": (5, 9)}, lambda mean: mean * (1 - mean)),
    ],
)
def test_simulated_patients_have_the_scenarios_means_and_spread(outcome, options, variance):
    params = ps.Params([[0.3, 0.3, 0.4, 0]], [[0.8, 0.2, 0.3, 0.5], [0.7, 0.6, 0.1, 0.5]])
    scenario = ps.Scenario(ps.Model(monotone=True), params, n=60_000, outcome=outcome, **options)
    first, second = ps.simulate(scenario, replicates=2)
    known, means, noise, _ = moments_of(first)
    expected = np.array([[(0.06 + 0.12) / 0.7, 0.8], [0.1, 0.65]])
    assert (abs(means[0, :, :2] - expected) < 4 * np.sqrt(noise[:, :2] / known[0, :, :2])).all()
    np.testing.assert_allclose([noise[0, 1], noise[1, 0]], [variance(0.8), variance(0.1)], rtol=0.2)
    assert ps.simulate(scenario, replicates=1)[0].to_frame().equals(first.to_frame()) and not first.to_frame().equals(
        second.to_frame()
    )
