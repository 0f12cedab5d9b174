"""Calibration of the samplers, the tests of fit, the profile intervals and the predictions.

    python experiments/calibration.py [samplers] [random_effects] [frequentist] [predictions]

Each part prints a Markdown table. The checks in studies/ run `ranks` and `frequentist_row` on fewer data sets.
"""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.special
import scipy.stats
from tables import markdown

import psjax as ps

MODELS = {"monotone": ps.Model(monotone=True), "non-monotone": ps.Model(), "sigma = 0.2": ps.Model(sigma=0.2)}
RANDOM_EFFECTS = {
    "random effects": ps.Model(random_effects=True),
    "random effects, monotone": ps.Model(random_effects=True, monotone=True),
    "robust": ps.Model(random_effects=True, robust=True),
    "robust, monotone": ps.Model(random_effects=True, robust=True, monotone=True),
}
DRAWS = 99
SETTINGS = {  # the HMC runs at its defaults; the slower engines run one chain, thinned to near independence
    "hmc": {},
    "nuts": {"chains": 1, "draws": DRAWS, "warmup": 300, "thin": 5},
    "gibbs": {"chains": 1, "draws": DRAWS, "warmup": 500, "thin": 30},
}
LONG_GIBBS = {"chains": 4, "draws": 50, "warmup": 2000, "thin": 400}  # the iterations of sample_many's first pass


def from_prior(model, rng, size, trials=3, arm=50):
    """True effects, cell probabilities and counts, drawn from the model's default prior."""
    if model.random_effects:
        return from_random_effects(model, rng, size, trials, arm)
    strata = len(model.strata)
    pi = np.pad(rng.dirichlet(np.ones(strata), (size, trials)), ((0, 0), (0, 0), (0, 4 - strata)))
    mu = rng.uniform(-5, 5, (size, 2, 4)) if model.sigma else rng.logistic(size=(size, 2, 4))
    delta = scipy.special.expit(mu[:, None] + model.sigma * rng.standard_normal((size, trials, 2, 4)))
    cells = ps.cell_probabilities(ps.Params(pi, delta))
    counts = rng.multinomial(arm, cells.reshape(size, trials, 2, 4)).reshape(cells.shape)
    return np.diff(scipy.special.expit(mu), axis=1)[:, 0, :strata], cells, counts


def from_random_effects(model, rng, size, trials, arm):
    """The same, with the shares found by bisection and not by psjax's formula."""
    expit, strata = scipy.special.expit, len(model.strata)

    def across(mean, scale=1.0, shape=(trials,)):
        spread = abs(rng.normal(0, scale, (size, *[1] * len(shape))))
        return mean + spread * rng.standard_normal((size, *shape))

    a, t, psi = (across(rng.normal(mean, 2, (size, 1))) for mean in (0, 0, 2))
    if model.monotone:
        pi = np.stack([expit(-t) * expit(a), expit(t), expit(-t) * expit(-a), 0 * a], axis=-1)
    else:
        p, q = expit(a + t / 2), expit(a - t / 2)
        low, high = np.maximum(p + q - 1, 0), np.minimum(p, q)
        for _ in range(60):
            both = (low + high) / 2
            too_high = both * (1 - p - q + both) > np.exp(psi) * (p - both) * (q - both)
            low, high = np.where(too_high, low, both), np.where(too_high, both, high)
        pi = np.stack([both, p - both, 1 - p - q + both, q - both], axis=-1).clip(1e-18)
    prognosis = across(rng.standard_normal((size, 1)) * (a - a.mean(axis=1, keepdims=True)))
    log_odds = across(rng.logistic(size=(size, 1, 2, 4)) + prognosis[..., None, None], 0.25, (trials, 2, 4))
    if model.robust:
        gain = pi[..., 1] - pi[..., 3]
        gain -= gain.mean(axis=1, keepdims=True)
        (x, selection, spread), d = rng.standard_normal((3, size, 1)), rng.standard_normal((size, trials))
        log_odds += (2 * selection * gain)[..., None, None]
        log_odds[:, :, 1] += (0.6 * x * np.exp(x**2 / 4) * gain + 0.1 * abs(spread) * d * np.exp(d**2 / 8))[..., None]
    delta = expit(log_odds)
    params = ps.Params(pi, delta)
    cells = ps.cell_probabilities(params)
    counts = rng.multinomial(arm, cells.reshape(size, trials, 2, 4)).reshape(cells.shape)
    return np.average(params.ace[..., :strata], axis=1, weights=pi[..., :strata]), cells, counts


def ranks(model, method, size, spoil=lambda counts: counts, settings=None, **design):
    """Simulation-based calibration: the truth's rank among 99 draws, which is uniform for a right sampler.

    The quantities are each effect, and their sum times the observed effect on the endpoint. That last one
    depends on the data, so it exposes a sampler that returns the prior.
    """
    truth, _, counts = from_prior(model, np.random.default_rng(1), size, **design)
    settings = settings or SETTINGS[method]
    ace = ps.sample_many(spoil(counts), model, method=method, progress=False, **settings)["ace"].values
    draws = ace.reshape(size, -1, truth.shape[1])
    both = np.concatenate([truth[:, None], draws[:, :: draws.shape[1] // DRAWS][:, :DRAWS]], axis=1)
    observed = np.diff(counts[..., 1].sum(axis=(1, 3))) + 0.5
    both = np.concatenate([both, (both.sum(axis=2) * observed)[..., None]], axis=2)
    return (both[:, 1:] < both[:, :1]).sum(axis=1)


def uniformity(found):
    """The smallest chi-square p-value over the quantities, times their number (Bonferroni)."""
    p_values = [scipy.stats.chisquare(np.bincount(column // 5, minlength=20)).pvalue for column in found.T]
    return min(min(p_values) * len(p_values), 1)


def samplers(size=1000):
    cases = [(method, name, method, {}) for method in SETTINGS for name in MODELS]
    cases += [
        ("gibbs, four long chains", "sigma = 0.2", "gibbs", {"settings": LONG_GIBBS}),
        ("wrong: counts every patient twice", "non-monotone", "hmc", {"spoil": lambda counts: 2 * counts}),
        ("wrong: ignores the data", "non-monotone", "hmc", {"spoil": lambda counts: 0 * counts}),
    ]
    return rank_rows(cases, size)


def random_effects(size=1000):
    cases = [("hmc", name, "hmc", {}) for name in RANDOM_EFFECTS]
    cases += [("hmc, ten trials of 400", "robust", "hmc", {"trials": 10, "arm": 200})]
    cases += [("nuts", name, "nuts", {}) for name, model in RANDOM_EFFECTS.items() if not model.robust]
    return rank_rows(cases, size)


def rank_rows(cases, size):
    for label, name, method, options in cases:
        found = ranks((MODELS | RANDOM_EFFECTS)[name], method, size, **options)
        inside = ((found >= 5) & (found < 95)).mean(axis=0)[:-1]
        yield {
            "Sampler": label,
            "Model": name,
            "Uniformity p": f"{uniformity(found):.2g}",
            "90% interval covers": f"{inside.min():.3f} to {inside.max():.3f}",
        }


def truths():
    """Table 1's five-trial designs with 200 patients a trial, and the same with two probabilities on the boundary."""
    for scenario in (ps.paper_scenarios()[7], ps.paper_scenarios()[16]):
        edge = scenario.params.delta.copy()
        edge[0, 1], edge[1, 0] = 0, 1
        name = scenario.name.split(",")[0]
        for place, delta in (("interior", scenario.params.delta), ("boundary", edge)):
            params = ps.Params(scenario.params.pi, delta)
            yield ps.Scenario(scenario.model, params, alpha=scenario.alpha, n=200, name=f"{name}, {place}")


def frequentist_row(scenario, counts, seed):
    """For one data set: which tests reject at 5%, and which 95% profile intervals cover."""
    trials, model = ps.Trials(counts), scenario.model
    fit = ps.fit(trials, model, method="newton", starts=64)
    test, table = ps.goodness_of_fit(fit, bootstrap=59, seed=seed), fit.summary()
    posterior = ps.sample(trials, model, method="hmc", chains=8, draws=50, warmup=100, seed=seed, progress=False)
    p_values = {
        "chi-square": test.p_value,
        "bootstrap": test.bootstrap_p_value,
        "predictive": ps.predictive_check(posterior, replicates=59, seed=seed).p_value,
    }
    if model.monotone:
        p_values["monotonicity"] = ps.monotonicity_test(trials, bootstrap=59, seed=seed).p_value
    covered = (table["lower"] <= scenario.truth) & (scenario.truth <= table["upper"])
    return {name: p <= 0.05 for name, p in p_values.items()} | covered.to_dict()


def frequentist(size=400):
    columns = ("chi-square", "bootstrap", "predictive", "monotonicity", *ps.Model().strata)
    for scenario in truths():
        with ThreadPoolExecutor(2) as pool:
            rows = list(
                pool.map(frequentist_row, [scenario] * size, ps.simulate(scenario, replicates=size), range(size))
            )
        rates = {name: f"{np.mean([row[name] for row in rows]):.3f}" if name in rows[0] else "" for name in columns}
        yield {"Truth": scenario.name} | rates


def prediction_covers(model, counts, cells, seed):
    posterior = ps.sample(ps.Trials(counts[:-1]), model, method="hmc", chains=8, draws=125, seed=seed, progress=False)
    control, treated = ((arm[1].sum(), arm.sum()) for arm in counts[-1])
    try:
        result = ps.predict(posterior, treated=treated, control=control, seed=seed)
    except ps.DataError:  # a refusal counts as a miss
        return False
    return result.lower <= np.diff(cells[-1, ..., 1].sum(axis=1))[0] <= result.upper


def predictions(size=1000):
    for name, model in MODELS.items():
        _, cells, counts = from_prior(model, np.random.default_rng(2), size, trials=4, arm=100)
        with ThreadPoolExecutor(2) as pool:
            covered = list(pool.map(prediction_covers, [model] * size, counts, cells, range(size)))
        yield {"Model": name, "95% prediction interval covers": f"{np.mean(covered):.3f}"}


if __name__ == "__main__":
    ps.configure()
    warnings.simplefilter("ignore", ps.PsjaxWarning)  # short runs and boundary fits are the point here
    parts = {
        "samplers": samplers,
        "random_effects": random_effects,
        "frequentist": frequentist,
        "predictions": predictions,
    }
    for part in sys.argv[1:] or parts:
        markdown(parts[part]())
