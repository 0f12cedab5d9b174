"""The measurements behind benchmarks.py. Each runs in a process of its own and prints JSON."""

import functools
import itertools
import json
import os
import platform
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import worlds

import psjax as ps

FIVE_OF_500 = 17  # in paper_scenarios(): five non-monotone trials of 500


def clock(work):
    """The result, the wall seconds and the CPU seconds."""
    wall, cpu = time.perf_counter(), time.process_time()
    return work(), time.perf_counter() - wall, time.process_time() - cpu


def worst_ess(draws):
    """ArviZ's bulk effective sample size of the worst effect, for [chain, draw, stratum]."""
    import arviz

    return min(float(arviz.ess(effect, method="bulk")) for effect in np.moveaxis(np.asarray(draws), -1, 0))


def one_chain(counts, monotone=False, **options):
    from numba_gibbs import gibbs

    return gibbs(counts, monotone, **options).T[None]


def setting(path):
    import jax

    ps.example_trials().to_frame().to_csv(path, index=False)
    device = jax.devices()[0].device_kind
    return {"text": f"Python {platform.python_version()}, jax {jax.__version__}, {device}, {os.cpu_count()} cores"}


def batch_psjax():
    ps.configure(cache=False)
    counts = ps.simulate(ps.paper_scenarios()[FIVE_OF_500], replicates=2000)
    _, first, _ = clock(lambda: ps.sample_many(counts[:1], ps.Model()))
    result, wall, cpu = clock(lambda: ps.sample_many(counts, ps.Model()))
    ess = np.median([worst_ess(draws) for draws in result["ace"].values[:400]])
    total, least = ess * len(counts), float(result["ess_bulk"].min())
    return {"rate": total / cpu, "wall_rate": total / wall, "ess": ess, "least": least, "compile": first}


def batch_numba():
    counts = ps.simulate(ps.paper_scenarios()[FIVE_OF_500], replicates=200)
    one_chain(counts[0], steps=10, burn_in=0)
    with ThreadPoolExecutor(os.cpu_count()) as pool:  # every core, as for psjax: busy cores slow each other
        draws, wall, cpu = clock(lambda: list(pool.map(lambda k: one_chain(counts[k], seed=k), range(len(counts)))))
    total = np.median([worst_ess(each) for each in draws]) * len(counts)
    return {"rate": total / cpu, "wall_rate": total / wall}


def batch_agreement():
    import arviz

    ps.configure(cache=False)
    counts = ps.simulate(ps.paper_scenarios()[FIVE_OF_500], replicates=12)
    scores = []
    for seed, (table, ours) in enumerate(zip(counts, ps.sample_many(counts, ps.Model())["ace"].values, strict=True)):
        long = one_chain(table, steps=400_000, seed=seed)
        for stratum, probability in itertools.product(range(4), (0.025, 0.5, 0.975)):
            below = [
                1.0 * (each[..., stratum] <= np.quantile(long[..., stratum], probability)) for each in (ours, long)
            ]
            variance = probability * (1 - probability) * sum(1 / arviz.ess(each, method="mean") for each in below)
            scores.append((below[0].mean() - probability) / np.sqrt(variance))
    return {"rms": float(np.sqrt(np.mean(np.square(scores)))), "most": float(np.abs(scores).max()), "n": len(scores)}


def study_psjax():
    ps.configure(cache=False)
    table = ps.study(ps.paper_scenarios(), replicates=200).to_frame()
    return {"ess": table["ess_bulk"].groupby(["scenario", "replicate"]).min().groupby("scenario").median().min()}


def study_numba(sampled=24):
    """Each scenario gets just the steps for a median of 400 effective draws, found by an untimed pilot.

    Its cost is the same for every replicate, so the first `sampled` are timed and scaled up to 200.
    """
    _, seconds, _ = clock(lambda: one_chain(np.ones((3, 2, 2, 2)), steps=10, burn_in=0))
    medians = []
    for scenario in ps.paper_scenarios():
        counts = ps.simulate(scenario, replicates=sampled)

        def run(steps, counts=counts, monotone=scenario.model.monotone):
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                return list(
                    pool.map(
                        lambda k: one_chain(counts[k], monotone, steps=steps + 500, burn_in=500, seed=k), range(sampled)
                    )
                )

        steps, ess = 3000, 0.0
        while ess < 400:
            steps = round(steps * 410 / ess) if ess else steps
            draws, wall, _ = clock(lambda steps=steps: run(steps))
            ess = np.median([worst_ess(each) for each in draws])
        seconds += wall * 200 / sampled * 400 / ess  # no charge for overshooting
        medians.append(ess)
    return {"seconds": seconds, "ess": min(medians)}


def warm_rate(draw):
    """Effective draws a wall second over three warm runs, warm-up included.

    Compilation is the first call's time less that of a repeat with the same seed, since some seeds are sampled twice.
    """
    first, again = (clock(lambda: draw(0))[1] for _ in range(2))
    runs = [clock(lambda seed=seed: draw(seed)) for seed in (1, 2, 3)]
    seconds = sum(wall for _, wall, _ in runs)
    return {"rate": sum(worst_ess(draws) for draws, _, _ in runs) / seconds, "compile": max(first - again, 0)}


def single_psjax(path, method):
    ps.configure(cache=False)
    trials = ps.read_trials(path)
    return warm_rate(lambda seed: ps.sample(trials, ps.Model(), method=method, seed=seed).draws["ace"].values)


def single_plain(path, chain_method):
    import jax
    from plain_numpyro import effects, read_cells

    jax.config.update("jax_enable_x64", True)
    run = jax.jit(lambda counts, key: effects(counts, key, chain_method=chain_method))  # so that it compiles once
    return warm_rate(lambda seed: np.asarray(run(read_cells(path), jax.random.key(seed))))


def agreeing(draw):
    """`warm_rate`, with each effect's mean and its Monte Carlo error."""
    import arviz

    runs = []
    found = warm_rate(lambda seed: runs.append(draw(seed)) or runs[-1])
    each = np.moveaxis(np.concatenate(runs), -1, 0)
    return found | {
        "means": [own.mean() for own in each],
        "errors": [np.asarray(arviz.mcse(own)).item() for own in each],
    }


def plain_rate(program, *arguments, **options):
    import jax
    from plain_numpyro import four_chains

    jax.config.update("jax_enable_x64", True)
    run = jax.jit(lambda key: four_chains(program, key, *arguments, **options))
    return agreeing(lambda seed: np.asarray(run(jax.random.key(seed))))


def random_effects_psjax(path):
    ps.configure(cache=False)
    trials, model = ps.read_trials(path), ps.Model(random_effects=True)
    return agreeing(lambda seed: ps.sample(trials, model, method="hmc", seed=seed).draws["ace"].values)


def random_effects_plain(path):
    import plain_numpyro

    return plain_rate(plain_numpyro.random_effects, plain_numpyro.read_cells(path), target_accept_prob=0.9)


def vaccinated(path):
    """The influenza trial or, without its file, a simulated trial of that size."""
    if path:
        return pd.read_csv(path)
    rng, n = np.random.default_rng(0), 2861
    age, copd, assign = rng.integers(40, 90, n), rng.binomial(1, 0.3, n), rng.binomial(1, 0.5, n)
    receive = rng.random(n) < 0.06 + 0.002 * age + 0.12 * assign
    outcome = rng.random(n) < 0.07 + 0.04 * copd - 0.02 * receive
    return pd.DataFrame({"age": age, "copd": copd, "assign": assign, "receive": 1 * receive, "outcome": 1 * outcome})


def covariates_psjax(path):
    ps.configure(cache=False)
    columns = {"treatment": "assign", "surrogate": "receive", "outcome": "outcome", "covariates": "age + copd"}
    patients = ps.Patients.from_frame(vaccinated(path), trial=False, **columns)
    model = ps.Model(monotone=True, exclusion=True)
    return agreeing(lambda seed: ps.sample(patients, model, method="hmc", seed=seed).draws["ace"].values[..., 1:2])


def survival_psjax():
    ps.configure(cache=False)
    world = ps.paper_scenarios()[17]
    model, outcome = ps.Model(random_effects=True), ps.Survival(time="years", event="died")
    (patients,) = ps.simulate(ps.Scenario(model, world.params, outcome=outcome), replicates=1)
    return warm_rate(lambda seed: ps.sample(patients, model, method="hmc", seed=seed).draws["ace"].values)


def verdicts():
    ps.configure(cache=False)
    counts = np.stack([ps.example_trials().counts] * 32)
    first, second = (clock(lambda seed=seed: ps.analyze_many(counts, seed=seed, progress=False))[1] for seed in (0, 1))
    return {"`analyze_many`, first call": first, "`analyze_many`, warm": second}


def covariates_plain(path):
    from plain_numpyro import with_covariates

    frame = vaccinated(path)
    rows, both = frame.value_counts(["age", "copd", "assign", "receive", "outcome"]).reset_index(), ["age", "copd"]
    x = (rows[both] - frame[both].mean()) / frame[both].std(ddof=0)
    return plain_rate(with_covariates, x.to_numpy(), *rows.drop(columns=both).to_numpy().T, draws=400)


def single_numba(path):
    counts = ps.read_trials(path).counts
    return warm_rate(lambda seed: one_chain(counts, steps=100_000, seed=seed))


def single_jags(path):
    import jags_counts

    return (
        warm_rate(lambda seed: jags_counts.effects(ps.read_trials(path).counts, seed)) if jags_counts.INSTALLED else {}
    )


def maxima():
    """Misses by more than 0.001 against the best of 400 Newton starts and of the searches being judged."""
    ps.configure(cache=False)
    paper, found = ps.paper_scenarios(), {}
    kinds = [(paper[9], 200), (paper[15], 200), (paper[15], 40), (paper[3], 30)]
    cases = [(ps.Scenario(each.model, each.params, alpha=each.alpha, n=n), 1000, 100) for each, n in kinds]
    for name, group in (("hard", cases), ("the paper's", [(each, 50, 0) for each in paper])):
        misses = {"`fit_many`": [], "`fit`": []}
        for scenario, many, few in group:
            counts = ps.simulate(scenario, replicates=many, seed=7)
            batch = ps.fit_many(counts, scenario.model)["log_likelihood"].values
            best = np.maximum(batch, ps.fit_many(counts, scenario.model, starts=400, seed=1)["log_likelihood"].values)
            alone = np.array([ps.fit(ps.Trials(table), scenario.model).log_likelihood for table in counts[:few]])
            best[:few] = np.maximum(best[:few], alone)
            misses["`fit_many`"].extend(batch < best - 1e-3)
            misses["`fit`"].extend(alone < best[:few] - 1e-3)
        found |= {
            f"{how} on {name} tables": f"{sum(miss)} missed of {len(miss):,}" for how, miss in misses.items() if miss
        }
    return found


def fits(path):
    """Wall seconds of each way to fit: the first call, and the median of five more."""
    ps.configure(cache=False)
    trials, counts = ps.read_trials(path), ps.simulate(ps.paper_scenarios()[FIVE_OF_500], replicates=500)
    ways = {f"`{way}`": functools.partial(ps.fit, trials, method=way) for way in ("optax", "newton", "em")}
    found = {}
    for name, work in (ways | {"`fit_many`": functools.partial(ps.fit_many, counts, progress=False)}).items():
        first, *later = (clock(work)[1] for _ in range(6))
        found |= {f"{name}, first call": first, f"{name}, warm": float(np.median(later))}
    return found


def scaling_time():
    ps.configure(cache=False)
    base = ps.paper_scenarios()[FIVE_OF_500]
    wide = ps.Scenario(
        base.model, ps.Params(np.tile(base.params.pi, (10, 1)), base.params.delta), alpha=np.tile(base.alpha, 10)
    )

    def seconds(function, scenario, replicates):
        counts = ps.simulate(scenario, replicates=replicates)
        function(counts[:1], scenario.model)
        return clock(lambda: function(counts, scenario.model))[1]

    ratios = {}
    for function in (ps.sample_many, ps.fit_many):
        unit = np.median([seconds(function, base, 256) for _ in range(3)])
        ratios[f"ten times the replicates, `{function.__name__}`"] = seconds(function, base, 2560) / unit
        ratios[f"ten times the trials, `{function.__name__}`"] = seconds(function, wide, 256) / unit
    return ratios


def peak_memory(replicates):
    ps.configure(cache=False)
    ps.study(ps.paper_scenarios()[FIVE_OF_500], replicates=replicates)
    return {}


def small_centres(number):
    return ps.Trials(worlds.simulate(worlds.World("valid", number, 30), 1, seed=0)[0][0])


def analyze_centres(number):
    ps.configure(cache=False)
    trials = small_centres(number)
    ps.sample(trials, ps.Model(random_effects=True), method="hmc", draws=4, warmup=0)  # compiles the one program
    analysis, seconds, _ = clock(lambda: (found := ps.analyze(trials), str(found))[0])
    return {"seconds": seconds, "converged": analysis.posterior.converged}


def centres(number):
    ps.configure(cache=False)
    trials = small_centres(number)

    def draw():
        return ps.sample(trials, ps.Model(random_effects=True), method="hmc", chains=64, draws=125, progress=False)

    first, (posterior, seconds, _) = clock(lambda: draw() and None)[1], clock(draw)
    ess = float(posterior.summary()["ess_bulk"].min())
    return {"seconds": seconds, "compile": first - seconds, "ess": ess}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
