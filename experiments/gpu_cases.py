"""The work behind benchmark_gpu.py: each case is run once on a GPU and once on the CPU, in different processes.

A case takes the seed of its sampler and returns what must agree: `maxima` of log-likelihoods, `estimates` and their
limits, posterior `means` with their Monte Carlo `errors`, or a `verdict`. A timed case is set up first, and returns the
call to time and the function that reads its result.
"""

import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import jax
import numpy as np
from benchmark_patients import N_COVARIATES
from benchmark_patients import simulate as simulate_patients

import psjax as ps

MONOTONE, RANDOM = ps.Model(monotone=True), ps.Model(random_effects=True)
COMPLIANCE = ps.Model(monotone=True, exclusion=True)
FIVE_MONOTONE, FIVE = ps.paper_scenarios()[8], ps.paper_scenarios()[17]  # five trials of 500 patients
BATCHES = 20


def batch_means(draws):
    """The means of `draws[..., chain, draw, quantity]` and their errors, from 20 batches, or one for each chain."""
    *shape, chains, length, quantities = np.shape(draws)
    pieces = -(-BATCHES // chains)
    batches = np.asarray(draws, float)[..., : length - length % pieces, :]
    means = batches.reshape(*shape, chains * pieces, -1, quantities).mean(axis=-2)
    errors = means.std(axis=-2, ddof=1) / np.sqrt(chains * pieces)
    return {"means": means.mean(axis=-2), "errors": errors}


def of_posterior(posterior):
    effects = posterior.draws["ace"].values
    varying = effects.std(axis=(0, 1)) > 0
    return batch_means(effects[..., varying]) | {"ess": posterior.summary()["ess_bulk"][varying].min()}


def of_posteriors(result):
    return batch_means(result["ace"].values) | {"ess": float(result["ess_bulk"].min("stratum").median())}


def of_fits(result):
    return {"maxima": result["log_likelihood"].values}


def of_study(result):
    """A study's mean posterior medians, with errors from the widths and effective draws, as for normal posteriors."""
    table = result.to_frame()
    variance = np.pi / 2 * ((table["upper"] - table["lower"]) / 3.92) ** 2 / table["ess_bulk"]
    cells = table.assign(variance=variance).groupby(["scenario", "stratum"])
    errors = np.sqrt(cells["variance"].sum()) / cells.size()
    least = table["ess_bulk"].groupby(["scenario", "replicate"]).min()
    return {"means": cells["median"].mean().values, "errors": errors.values, "ess": least.median()}


def with_covariates(n):
    return ps.Patients.from_frame(simulate_patients(n), covariates=" + ".join(f"x{k}" for k in range(N_COVARIATES)))


def with_endpoint(outcome):
    return ps.simulate(ps.Scenario(MONOTONE, FIVE_MONOTONE.params, n=500, outcome=outcome), replicates=1)[0]


def fit(method, data=ps.example_trials, model=None):
    def case(seed):
        result = ps.fit(data(), model, method=method)
        estimates = result.summary().to_numpy(float)
        return {"maxima": [result.log_likelihood], "estimates": estimates[~np.isnan(estimates)]}

    return case


def sample(data, model, **options):
    return lambda seed: of_posterior(ps.sample(data(), model, **options, seed=seed, progress=False))


def sample_many(method, **options):
    def case(seed):
        tables = ps.simulate(FIVE_MONOTONE, replicates=8)
        return of_posteriors(ps.sample_many(tables, MONOTONE, method=method, **options, seed=seed, progress=False))

    return case


def fit_many(seed):
    return of_fits(ps.fit_many(ps.simulate(FIVE, replicates=64), progress=False))


def study(seed):
    """The seed of a study also draws its data, so the size of its chunks is what varies the sampler's stream."""
    return of_study(ps.study(FIVE_MONOTONE, replicates=32, chunk_size=32 // (1 + seed % 2), progress=False))


def analyze(seed):
    analysis = ps.analyze(ps.example_trials(kind="valid"), seed=seed, progress=False)
    assert analysis.to_html()
    return of_posterior(analysis.posterior) | {"verdict": [analysis.verdict.conclusion]}


def analyze_many(seed):
    tables = np.stack([ps.example_trials(kind=kind).counts for kind in ("valid", "useless", "paradox")])
    return {"verdict": list(ps.analyze_many(tables, seed=seed, progress=False)["conclusion"])}


def trial_level(seed):
    draws = ps.trial_level(ps.example_effects(), seed=seed).draws
    return batch_means(np.stack([draws[name].values for name in ("mean_outcome", "correlation", "slope")], axis=-1))


def trial_level_reml(seed):
    return {"estimates": ps.trial_level(ps.example_effects(), method="reml").summary().values}


def kernels_maximize(seed):
    def replicate(key):
        counts = ps.kernels.simulate(key, FIVE_MONOTONE.params, np.full((5, 2), 250))
        return ps.kernels.maximize(key, MONOTONE, counts).log_likelihood

    jax.config.update("jax_enable_x64", True)
    return {"maxima": np.asarray(jax.jit(jax.vmap(replicate))(jax.random.split(jax.random.key(0), 64)))}


def kernels_sample(seed):
    counts, keys = ps.simulate(FIVE_MONOTONE, replicates=1)[0], jax.random.split(jax.random.key(seed), BATCHES)
    return batch_means(jax.jit(jax.vmap(lambda key: ps.kernels.sample(key, MONOTONE, counts, 100, 150).ace))(keys))


def five_trials():
    return ps.Trials(ps.simulate(FIVE_MONOTONE, replicates=1)[0])


def survival():
    return with_endpoint(ps.Survival(time="time", event="event"))


CHECKS = {
    "analyze": analyze,
    "analyze_many": analyze_many,
    "sample-hmc": sample(ps.example_trials, ps.Model(), method="hmc"),
    "sample-nuts": sample(five_trials, MONOTONE, method="nuts", chains=20, draws=100, warmup=200),
    "sample-gibbs": sample(five_trials, MONOTONE, method="gibbs", chains=20, draws=100, warmup=1000, thin=10),
    "sample-sigma": sample(five_trials, ps.Model(monotone=True, sigma=0.2), method="hmc", dtype="float64"),
    "sample-random-effects": sample(ps.example_trials, RANDOM, method="hmc"),
    "sample-covariates": sample(ps.example_patients, COMPLIANCE, method="hmc"),
    "sample-many-rows": sample(functools.partial(with_covariates, 6000), MONOTONE, method="hmc"),
    "sample-survival": sample(survival, MONOTONE, method="hmc"),
    "sample-score": sample(functools.partial(with_endpoint, ps.Continuous("score")), MONOTONE, method="hmc"),
    "sample-count": sample(functools.partial(with_endpoint, ps.Count("events")), MONOTONE, method="hmc"),
    "sample_many": sample_many("hmc"),
    "study": study,
    **{f"fit-{method}": fit(method) for method in ("optax", "newton", "em", "moments")},
    "fit-covariates": fit("optax", ps.example_patients, COMPLIANCE),
    "fit_many": fit_many,
    "kernels-maximize": kernels_maximize,
    "kernels-sample": kernels_sample,
    "trial_level": trial_level,
    "trial_level-reml": trial_level_reml,
}


def timed_sample(method, model):
    def case(seed, size):
        trials = ps.Trials(np.resize(ps.example_trials().counts, (size, 2, 2, 2)))
        return lambda: ps.sample(trials, model, method=method, seed=seed, progress=False), of_posterior

    return case


def timed_fit(seed, size):
    trials = ps.Trials(np.resize(ps.example_trials().counts, (size, 2, 2, 2)))
    return lambda: ps.fit(trials), lambda result: {"maxima": [result.log_likelihood]}


def timed_patients(seed, size):
    patients = with_covariates(size)
    return lambda: ps.sample(patients, MONOTONE, method="hmc", seed=seed, progress=False), of_posterior


def timed_sample_many(seed, size):
    tables = ps.simulate(FIVE, replicates=size)
    return lambda: ps.sample_many(tables, seed=seed, progress=False), of_posteriors


def timed_fit_many(seed, size):
    tables = ps.simulate(FIVE, replicates=size)
    return lambda: ps.fit_many(tables, progress=False), of_fits


def timed_study(seed, size, processes=False):
    """A GPU gets large chunks. The CPU keeps the default, on threads or with a process for each core."""
    options = {} if jax.default_backend() == "cpu" else {"chunk_size": 2048}
    if processes and jax.default_backend() == "cpu":
        tuned = functools.partial(ps.configure, cache=False)
        options["executor"] = ProcessPoolExecutor(None, multiprocessing.get_context("spawn"), tuned)
    return lambda: ps.study(FIVE, replicates=size, **options, progress=False), of_study


TIMED = {
    "fit": timed_fit,
    "nuts": timed_sample("nuts", ps.Model()),
    "random-effects": timed_sample("hmc", RANDOM),
    "patients": timed_patients,
    "fit_many": timed_fit_many,
    "sample_many": timed_sample_many,
    "study": timed_study,
    "study-processes": functools.partial(timed_study, processes=True),
}
