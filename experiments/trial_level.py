"""How often the trial-level model's intervals cover and its grades are wrong, in worlds not drawn from its prior.

python experiments/trial_level.py                       # every world, by Bayes
python experiments/trial_level.py noise --method reml
"""

import argparse
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.special
from tables import markdown

import psjax as ps


class World(NamedTuple):
    """True effects have means of 0.3 and 0.2. Standard errors vary threefold about `se`."""

    n_trials: int
    correlation: float
    se: float = 0.1
    within: float = 0.6
    sd: tuple[float, float] = (0.3, 0.2)
    told: bool = True
    skewed: bool = False
    patients: int = 0


WORLDS = {
    "noise": World(20, 0.0, se=0.15, within=0.9, sd=(0.1, 0.1)),
    "noise-few": World(5, 0.0, se=0.15, within=0.9, sd=(0.1, 0.1)),
    "noise-untold": World(20, 0.0, se=0.15, within=0.9, sd=(0.1, 0.1), told=False),
    "noise-centres": World(150, 0.0, sd=(0.2, 0.1), patients=25),
    "precise": World(40, 0.97, se=0.02),
    "three": World(3, 0.8),
    "five": World(5, 0.8),
    "ten": World(10, 0.8),
    "forty": World(40, 0.8),
    "untold": World(10, 0.8, told=False),
    "skewed": World(10, 0.8, skewed=True),
    "perfect-few": World(5, 1.0, se=0.05),
    "perfect": World(20, 1.0, se=0.05),
    "constant": World(10, 0.0, sd=(0.0, 0.1)),
    "borderline": World(10, 0.85, se=0.03),
}
MEANS = np.array([0.3, 0.2])
SHOWN = ("correlation", "r2", "intercept", "slope", "residual_sd")


def pairs(rng, size, correlation, skewed=False):
    first, second = rng.gamma(2, size=(2, size)) / 2**0.5 - 2**0.5 if skewed else rng.standard_normal((2, size))
    return np.array([first, correlation * first + np.sqrt(1 - correlation**2) * second]).T


def from_patients(world, rng, true):
    """Small centres with log odds ratios `true`, in which nearly nine in ten have Y equal to S."""
    rates = scipy.special.expit(np.stack([0 * true, true], axis=1))
    s, y = rates[..., 0], rates[..., 1]
    both = s * y + 0.75 * (np.minimum(s, y) - s * y)
    cells = np.stack([1 - s - y + both, y - both, s - both, both], axis=-1)
    return ps.trial_effects(ps.Trials(rng.multinomial(world.patients, cells).reshape(-1, 2, 2, 2)), scale="odds_ratio")


def draw(world, rng, new=40):
    """The trials' effects, and for some new trials the estimate on the surrogate, its error and the true outcome."""
    size = world.n_trials + new
    true = MEANS + world.sd * pairs(rng, size, world.correlation, world.skewed)
    se = world.se * 3 ** rng.uniform(-0.5, 0.5, (size, 1)) * [0.9, 1.1]
    seen, old = true + se * pairs(rng, size, world.within), slice(world.n_trials)
    if world.patients:
        effects = from_patients(world, rng, true[old])
    else:
        scales = {"surrogate_scale": "difference", "outcome_scale": "difference"}
        effects = ps.TrialEffects(*seen[old].T, *se[old].T, world.within if world.told else None, **scales)
    return effects, np.column_stack([seen[:, 0], se[:, 0], true[:, 1]])[world.n_trials :]


def truth(world):
    (sd_x, sd_y), correlation = world.sd, world.correlation if world.sd[0] else np.nan
    slope = correlation * sd_y / (sd_x or np.nan)
    line = [MEANS[1] - slope * MEANS[0], slope, sd_y * np.sqrt(1 - correlation**2)]
    return np.array([*MEANS, sd_x, sd_y, correlation, correlation**2, *line])


def replicate(task):
    name, method, seed, index = task
    world = WORLDS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ps.PsjaxWarning)
        effects, new = draw(world, np.random.default_rng([seed, list(WORLDS).index(name), index]), new=5)
        meta = ps.trial_level(effects, method=method, seed=index)
        predictions = [(meta.predict(x, se), y) for x, se, y in new]
    table, true = meta.summary(), truth(world)
    covered = ((table["lower"] <= true + 1e-9) & (true - 1e-9 <= table["upper"])).where(~np.isnan(true))
    plain, lower = np.corrcoef(effects.surrogate, effects.outcome)[0, 1], table.at["correlation", "lower"]
    limit = scipy.special.stdtrit(len(effects) - 2, 0.975)
    return covered.astype(float).to_dict() | {
        "predicted": np.mean([each.lower <= y <= each.upper for each, y in predictions]),
        "positive": lower > 0,
        "high": lower > 0.85,
        "plain_positive": plain * np.sqrt((len(effects) - 2) / (1 - plain**2)) > limit,
        "plain_r2": meta.regression.r_squared,
        "converged": meta.converged,
    }


def runs(name, method, replicates, seed, mapping=map):
    return pd.DataFrame(mapping(replicate, [(name, method, seed, index) for index in range(replicates)]))


def rows(options, pool):
    for name in options.worlds or WORLDS:
        world, found = WORLDS[name], runs(name, options.method, options.replicates, options.seed, pool.map)
        means = found.mean()
        shown = means.map("{:.3f}".format).replace("nan", "")
        yield {
            "Scenario": name,
            "Trials": world.n_trials,
            "True correlation": world.correlation,
            "Means": f"{means[['mean_surrogate', 'mean_outcome']].min():.3f}",
            "Spreads": f"{means[['sd_surrogate', 'sd_outcome']].min():.3f}",
            **shown[list(SHOWN)],
            "New trial": f"{shown['predicted']} ({found['predicted'].sem():.3f})",
            "Above 0": shown["positive"],
            "Above 0.85": shown["high"],
            "Plain above 0": shown["plain_positive"],
            "Plain R2": f"{means['plain_r2']:.2f}",
            "Converged": shown["converged"],
        }


def start():
    ps.configure(devices=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("worlds", nargs="*", help=f"any of {', '.join(WORLDS)}; by default all")
    parser.add_argument("--method", choices=("bayes", "reml", "ml"), default="bayes")
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn"), start) as pool:
        markdown(rows(options, pool))


if __name__ == "__main__":
    main()
