"""How often 95% intervals cover the truth with covariates and missing values, beside dropping incomplete patients.

python experiments/patient_coverage.py [--replicates 200] [--seed 1] [WORLD ...]
"""

import numpy as np
import pandas as pd
from cohorts import Cohort, simulate
from replicating import parser_for, workers
from tables import markdown

import psjax as ps

INSTRUMENT = ps.Model(monotone=True, exclusion=True)
WORLDS = {
    "complete": (Cohort(1, 2000), INSTRUMENT),
    "no-y": (Cohort(1, 2000, "y"), INSTRUMENT),
    "one-sided-no-s": (Cohort(1, 2000, "s", one_sided=True), INSTRUMENT.replace(one_sided=True)),
    "ten-trials": (Cohort(10, 1000, "sy"), ps.Model(random_effects=True)),
}


def replicate(task):
    """For each estimated effect: its error, whether it is covered, its width and its R-hat; and the part missing."""
    name, missing, seed, index = task
    world, model = WORLDS[name]
    frame, truth = simulate(world, np.random.default_rng([seed, index]))
    patients = ps.Patients.from_frame(frame, covariates="age + severe", missing=missing)
    short = {"chains": 8, "draws": 125, "warmup": 150, "thin": 1}
    table = ps.sample(patients, model, method="hmc", seed=index, progress=False, **short).summary()
    truth = truth[[ps.Model().strata.index(stratum) for stratum in model.strata]]
    found = table.assign(error=table["estimate"] - truth, covered=(table["lower"] <= truth) & (truth <= table["upper"]))
    found = found.assign(width=found["upper"] - found["lower"], lacking=frame.isna().any(axis=1).mean())
    return found[found["width"] > 0]


def rows(names, replicates, seed, pool):
    for name in names:
        for missing in ("keep", "drop") if WORLDS[name][0].lacking else ("keep",):
            runs = pd.concat(pool.map(replicate, [(name, missing, seed, index) for index in range(replicates)]))
            for stratum, own in runs.groupby("stratum", sort=False):
                yield {
                    "Scenario": name,
                    "Incomplete": f"{own['lacking'].mean():.0%}",
                    "missing=": missing,
                    "Stratum": stratum,
                    "Bias": f"{own['error'].mean():.3f}",
                    "Coverage": f"{own['covered'].mean():.3f}",
                    "Width": f"{own['width'].mean():.3f}",
                    "Highest R-hat": f"{own['r_hat'].max():.2f}",
                }


def main():
    options = parser_for(__doc__, WORLDS).parse_args()
    with workers(options.workers) as pool:
        markdown(rows(options.worlds, options.replicates, options.seed, pool))


if __name__ == "__main__":
    main()
