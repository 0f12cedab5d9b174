"""The coverage of principal scores, bounds and the proportion explained, and the test of principal ignorability.

python experiments/score_coverage.py scores bounds proportion --replicates 400
python experiments/score_coverage.py ignorability --replicates 100
"""

import dataclasses
import functools

import numpy as np
import pandas as pd
from replicating import parser_for, workers
from score_worlds import OUTCOMES, WRONG, World, at_the_bound, mediated
from tables import markdown

import psjax as ps

MODELS = {"both right": {}, "S wrong": {"strata_formula": WRONG}, "Y wrong": {"outcome_formula": WRONG}}
SCORES = {(endpoint, name): World(endpoint, **wrong) for endpoint in OUTCOMES for name, wrong in MODELS.items()} | {
    ("continuous", "both wrong"): World(strata_formula=WRONG, outcome_formula=WRONG),
    ("continuous, 400 patients", "both right"): World(n=400),
    ("continuous, one-sided", "Y wrong"): World(one_sided=True, outcome_formula=WRONG),
    ("continuous, truncated", "Y wrong"): World(truncated=True, outcome_formula=WRONG),
    ("continuous, a fifth missing", "Y wrong"): World(missing=True, outcome_formula=WRONG),
    ("binary, 20 trials of 100", "both right"): World("binary", n=100, n_trials=20),
}
SEVERAL = World(n=1000, n_trials=12)
IGNORABILITY = {
    "holds": SEVERAL,
    "fails": dataclasses.replace(SEVERAL, confounding=0.8),
    "fails, truncated": dataclasses.replace(SEVERAL, confounding=0.8, truncated=True),
}


def covers(table, truth, lower="lower", upper="upper"):
    return (table[lower] <= truth) & (truth <= table[upper])


def of_scores(key, rng):
    world = SCORES[key]
    patients, found = world.read(world.frame(rng)), {}
    for method in ("multiply_robust", "weighting", "regression"):
        try:
            table = ps.principal_scores(patients, method=method, **world.time).summary()
        except ps.DataError:
            return {"refused": 1}
        covered = covers(table, world.truth[table.index])
        found |= covered.to_dict() if method == "multiply_robust" else {f"{method}, helped": covered.get("helped")}
    return found | {"refused": 0}


def of_bounds(key, rng):
    endpoint, n = key
    row = ps.bounds(at_the_bound(rng, n, endpoint == "binary"), monotone=True).iloc[0]
    return {"covered": covers(row, 0, "ci_lower", "ci_upper") if not row["note"] else None, **row[["lower", "upper"]]}


def of_proportion(key, rng):
    row = ps.proportion_explained(mediated(rng, key[1], key[0])).summary().loc["proportion"]
    return {"covered": covers(row, 0.6), "unbounded": np.isinf(row["lower"])}


def of_ignorability(key, rng):
    """Whether the comparison with the multi-trial model finds a failure, and what covers the effect in `always`."""
    world = IGNORABILITY[key[0]]
    analysis = ps.analyze(
        world.read(world.frame(rng)),
        setting="intercurrent",
        stratum="always",
        seed=int(rng.integers(2**31)),
        progress=False,
    )
    scores, truth = analysis.side_by_side.scores, world.truth["always"]
    # Under treatment `helped` lies below `always`, and under control above `never`.
    true_departure = scores.sensitivity(difference=-world.confounding or 1).summary().loc[-world.confounding]
    return {
        "disagree": not analysis.agreement.agree,
        "principal scores cover": covers(scores.summary().loc["always"], truth),
        "sensitivity at the true difference covers": covers(true_departure.loc["always"], truth),
        "multi-trial model covers": covers(analysis.posterior.summary().loc["always"], truth),
    }


STUDIES = {
    "scores": (of_scores, list(SCORES)),
    "bounds": (of_bounds, [(endpoint, n) for endpoint in ("binary", "continuous") for n in (400, 2000)]),
    "proportion": (of_proportion, [(effect, n) for effect in (0.3, 1.0) for n in (200, 1000)]),
    "ignorability": (of_ignorability, [(name, "") for name in IGNORABILITY]),
}


def replicate(study, place, seed, number):
    function, keys = STUDIES[study]
    return function(keys[place], np.random.default_rng([seed, place, number]))


def main():
    options = parser_for(__doc__, STUDIES).parse_args()
    with workers(options.workers) as pool:
        for study in options.worlds:
            rows = {}
            for place, key in enumerate(STUDIES[study][1]):
                one = functools.partial(replicate, study, place, options.seed)
                runs = pd.DataFrame(pool.map(one, range(options.replicates), chunksize=5))
                rows[", ".join(filter(None, map(str, key)))] = runs.astype(float).mean()
            table = pd.DataFrame(rows).T.rename_axis(study).map("{:.3f}".format).replace("nan", "-")
            markdown(table.reset_index().to_dict("records"))


if __name__ == "__main__":
    main()
