"""Bias and coverage of landmark tables under censoring, against the same patients with none.

python experiments/landmark_coverage.py [--replicates 400]

The surrogate is being disease-free at 3 years and the endpoint being alive at 5. Censoring is
independent of both, and leaves about 20% of patients with one of them unknown.
"""

import argparse

import numpy as np
import pandas as pd

import psjax as ps

# Shares of the strata always, helped and never in five trials, and P(alive at 5 | z, stratum).
SHARES = np.array([[0.7, 0.1, 0.2], [0.2, 0.6, 0.2], [0.2, 0.1, 0.7], [0.45, 0.35, 0.2], [0.2, 0.35, 0.45]])
ALIVE = np.array([[0.7, 0.3, 0.2], [0.8, 0.7, 0.25]])
STRATA = ["always", "helped", "never"]
CENSORING_RATE = 0.052
METHODS = {"none": (0, "weight"), "weight": (CENSORING_RATE, "weight"), "drop": (CENSORING_RATE, "drop")}


def true_times(rng, arm):
    """Patients whose values at the landmarks follow the monotone model."""
    trial, z = (axis.ravel() for axis in np.indices((len(SHARES), 2, arm))[:2])
    stratum = (rng.random((len(z), 1)) > SHARES.cumsum(axis=1)[trial, :2]).sum(axis=1)
    disease_free = (stratum == 0) | ((stratum == 1) & (z == 1))
    alive = rng.random(len(z)) < ALIVE[z, stratum]
    relapse = np.where(disease_free, rng.uniform(3, 5, len(z)), rng.uniform(0, 3, len(z)))
    death = np.where(alive, 10, rng.uniform(relapse, 5))
    return {"trial": trial, "z": z, "relapse": relapse, "death": death, "unit": rng.exponential(size=len(z))}


def observe(patients, rate, censored):
    """The table that a reader makes of the patients, and the share of them with a value unknown."""
    last_seen = patients["unit"] / rate if rate else np.inf
    columns = {"trial": patients["trial"], "z": patients["z"]}
    for name in ("relapse", "death"):
        columns |= {name: np.minimum(patients[name], last_seen), f"{name} seen": patients[name] <= last_seen}
    trials = ps.Trials.from_frame(
        columns,
        surrogate=ps.Landmark(time="relapse", event="relapse seen", at=3, censored=censored),
        outcome=ps.Landmark(time="death", event="death seen", at=5, censored=censored),
    )
    return trials.counts, np.mean(last_seen < np.minimum(patients["death"], 5))


def score(counts, seed):
    """Bias of the maximum likelihood effects, and coverage and width of their 95% credible intervals."""
    model, truth = ps.Model(monotone=True), ALIVE[1] - ALIVE[0]
    errors = ps.fit_many(counts, model).ace.to_numpy() - truth
    lower, upper = ps.sample_many(counts, model, seed=seed).ace.quantile([0.025, 0.975], ("chain", "draw")).to_numpy()
    covered, root = (lower <= truth) & (truth <= upper), np.sqrt(len(counts))
    columns = {
        "bias": errors.mean(axis=0),
        "bias_se": errors.std(axis=0, ddof=1) / root,
        "coverage": covered.mean(axis=0),
        "coverage_se": covered.std(axis=0, ddof=1) / root,
        "width": (upper - lower).mean(axis=0),
    }
    return pd.DataFrame(columns, index=STRATA)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--arm", type=int, default=300, help="patients in each arm")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    ps.configure()
    rng = np.random.default_rng(options.seed)
    cohorts = [true_times(rng, options.arm) for _ in range(options.replicates)]
    scores = {}
    for name, method in METHODS.items():
        counts, unknown = zip(*(observe(patients, *method) for patients in cohorts), strict=True)
        scores[name] = score(np.array(counts), options.seed).assign(censored=np.mean(unknown))
    print(pd.concat(scores, names=["censoring", "stratum"]).round(3).to_string())


if __name__ == "__main__":
    main()
