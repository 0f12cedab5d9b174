"""How often 95% intervals cover the truth for survival times, scores and counts, and their width beside a landmark's.

python experiments/endpoint_coverage.py [--replicates 200] [--seed 1] [--design 10x1000] [--useless] [WORLD ...]
"""

import numpy as np
import pandas as pd
from endpoint_worlds import AT, OUTCOMES, simulate
from replicating import parser_for, workers
from tables import markdown

import psjax as ps

MODEL = ps.Model(random_effects=True)
SHORT = {"method": "hmc", "chains": 16, "draws": 75, "warmup": 150, "thin": 1, "progress": False}


def replicate(task):
    """For each scale and stratum, the posterior's summary beside the truth."""
    name, design, useless, seed, index = task
    frame, truth = simulate(name, np.random.default_rng([seed, index]), *design, useless=useless)
    when = {"at": AT} if name == "crossing" else {}
    posterior = ps.sample(ps.Patients.from_frame(frame, outcome=OUTCOMES[name]), MODEL, seed=index, **when, **SHORT)
    tables = {scale: posterior.summary(scale=scale).assign(truth=own) for scale, own in truth.items()}
    if when and not useless:
        cut = ps.Trials.from_frame(
            frame, outcome=ps.Landmark(time="years", event="y", at=AT), count=False, incomplete_trials="drop"
        )
        tables["landmark"] = ps.sample(cut, MODEL, seed=index, **SHORT).summary().assign(truth=truth["difference"])
    doubted = ps.predictive_check(posterior, replicates=100, seed=index).p_value < 0.05
    criteria = ps.surrogacy(posterior)
    helps = min(criteria.p_sufficiency, criteria.p_offset) >= 0.95
    return pd.concat(tables, names=["scale"]).assign(doubted=doubted, helps=helps)


def rows(names, design, useless, replicates, seed, pool):
    for name in names:
        runs = pd.concat(pool.map(replicate, [(name, design, useless, seed, index) for index in range(replicates)]))
        runs = runs.assign(
            covered=runs["truth"].between(runs["lower"], runs["upper"]), width=runs["upper"] - runs["lower"]
        )
        for scale, own in runs.groupby("scale", sort=False):
            means = own.groupby("stratum", sort=False).mean()
            yield {
                "Scenario": name,
                "Trials": "{} of {:,}".format(*design),
                "Effect": scale,
                **{stratum: f"{row.covered:.3f} ({row.width:.3f})" for stratum, row in means.iterrows()},
                "Bias in helped": f"{means.at['helped', 'estimate'] - means.at['helped', 'truth']:.3f}",
                "Check fails": "" if scale != "difference" else f"{own['doubted'].mean():.3f}",
                "S helps": "" if scale != "difference" else f"{own['helps'].mean():.3f}",
                "Highest R-hat": f"{own['r_hat'].max():.2f}",
            }


def main():
    parser = parser_for(__doc__, OUTCOMES)
    parser.add_argument("--design", type=lambda text: tuple(map(int, text.split("x"))), default=(10, 1000))
    parser.add_argument("--useless", action="store_true", help="changing the surrogate changes nothing")
    options = parser.parse_args()
    with workers(options.workers) as pool:
        markdown(rows(options.worlds, options.design, options.useless, options.replicates, options.seed, pool))


if __name__ == "__main__":
    main()
