"""How often the intervals for a whole surrogate cover the truth, and how often `analyze` gives each answer.

python experiments/whole_coverage.py [--replicates 200] [--seed 1] [--workers 2] [WORLD ...]

An association's true value is its estimate in 240,000 patients of the same trials, drawn from another seed.
"""

import functools

import numpy as np
import pandas as pd
from replicating import parser_for, workers
from tables import markdown
from whole_worlds import DESIGNS, WORLDS

import psjax as ps

LARGE = 240_000


def measures(link):
    """The association as it is usually reported, and by ranks alone."""
    return link.summary().loc[[link.measure, "gamma" if link.copula else "kendall_tau"]].set_axis(["usual", "ranks"])


def truth(name, n_trials):
    patients = WORLDS[name].patients(n_trials, LARGE // n_trials, np.random.default_rng(0))
    return WORLDS[name].line(n_trials) | measures(ps.association(patients))["estimate"].to_dict()


def replicate(name, design, seed, true, index):
    """Which intervals cover, and what was answered, in one simulated set of trials."""
    world = WORLDS[name]
    patients = world.patients(*design, np.random.default_rng([seed, index]))
    analysis = ps.analyze(patients, at=world.at, seed=index, progress=False)
    curve, answers = analysis.predictiveness.summary(), analysis.verdict.answers
    table = pd.concat([curve, measures(analysis.association)])
    return {key: table.at[key, "lower"] <= value <= table.at[key, "upper"] for key, value in true.items()} | {
        "width": curve.at["slope", "upper"] - curve.at["slope", "lower"],
        "rises": curve.at["slope", "lower"] > 0,
        "not estimable": not analysis.predictiveness.estimable,
        "helps": answers["sufficiency"].answer == "yes",
        "supported": analysis.verdict.coded_headline.code == "curve_supports",
        "refuted": analysis.verdict.conclusion in ("invalid", "paradox"),
    }


def rows(names, replicates, seed, pool):
    for name in names:
        for label, design in DESIGNS.items():
            run = functools.partial(replicate, name, design, seed, pool.submit(truth, name, design[0]).result())
            runs = pd.DataFrame(pool.map(run, range(replicates)))
            rate = runs.mean().map("{:.3f}".format)
            yield {
                "Scenario": name,
                "Design": label,
                "Direct effect": rate["direct"],
                "Slope (median width)": f"{rate['slope']} ({runs['width'].median():.2f})",
                "Association": rate["usual"],
                "By ranks": rate["ranks"],
                "Slope above zero": rate["rises"],
                "No slope given": rate["not estimable"],
                "Sufficiency is yes": rate["helps"],
                "Supported": rate["supported"],
                "Refuted": rate["refuted"],
            }


def main():
    options = parser_for(__doc__, WORLDS).parse_args()
    with workers(options.workers) as pool:
        markdown(rows(options.worlds, options.replicates, options.seed, pool))


if __name__ == "__main__":
    main()
