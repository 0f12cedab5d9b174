"""Whether borrowing across groups invents a surrogate, and whether stated probabilities of success come true.

python experiments/group_coverage.py                                  # every world, 200 replicates
python experiments/group_coverage.py "One of eight has no slope" --replicates 40
"""

import functools
import itertools

import numpy as np
import pandas as pd
import scipy.special
from group_worlds import WORLDS
from replicating import parser_for, workers
from tables import markdown

import psjax as ps

LIMIT = scipy.special.ndtri(0.975)
BINS = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 1)
STRATA = "Counts, by principal strata"
NEW_TRIALS = 16


def forecasts(world, meta, rng):
    """For some new trials: the stated chances, and what then happened in the same trial and in a separate one."""
    groups = np.arange(NEW_TRIALS) % len(world.slopes)
    (_, true), (x, y), (x_se, y_se) = world.trials(rng, groups)
    separate = true + y_se * rng.standard_normal(NEW_TRIALS)
    for at, group in enumerate(groups):
        forecast = meta.predict(x[at], x_se[at], group=group if meta.groups else None)
        yield outcomes(forecast, true[at], true[at] < 0, {"se": y_se[at]}, -separate[at] / y_se[at], -y[at] / y_se[at])


def outcomes(forecast, true, is_benefit, size, separate_z, same_z):
    return {
        "covered": forecast.lower <= true <= forecast.upper,
        "Benefit": (forecast.p_benefit, is_benefit),
        "Success in a separate trial": (forecast.probability_of_success(**size), separate_z > LIMIT),
        "Success in the same trial": (forecast.probability_of_success(**size, same_trial=True), same_z > LIMIT),
    }


def of_effects(name, seed, index):
    world, rng = WORLDS[name], np.random.default_rng([seed, list(WORLDS).index(name), index])
    meta = ps.trial_level(world.effects(rng), seed=index)
    slopes = meta.by_group() if meta.groups else meta.summary().loc[["slope"]]
    true = np.array(world.slopes)
    found = {
        "covered": ((slopes["lower"] <= true) & (slopes["upper"] >= true)).to_numpy(),
        "rises": (slopes["lower"] > 0).to_numpy(),
        "rises_alone": (slopes.get("lower_alone", slopes["lower"]) > 0).to_numpy(),
        "small_studies": meta.small_study_effects().at["line", "p_value"] < 0.05,
        "converged": meta.converged,
    }
    return found, list(forecasts(world, meta, rng))


def strata_trial(rng):
    """The cells of a trial whose surrogate is valid, with its own shares of the strata and its own prognosis."""
    control, moved, worsened, prognosis = rng.uniform([0.2, 0, 0, -0.4], [0.6, 0.3, 0.03, 0.4])
    risks = scipy.special.expit(prognosis + np.array([-0.5, 1.0]))
    rates = np.array([control, control + moved - worsened])
    shares = np.column_stack([1 - rates, rates])
    return shares[..., None] * np.column_stack([1 - risks, risks])


def of_counts(name, seed, index, arm=600):
    rng = np.random.default_rng([seed, len(WORLDS), index])

    def counts(cells):
        return rng.multinomial(arm, cells.reshape(2, 4)).reshape(2, 2, 2)

    def z_score(table):
        rates = table[..., 1].sum(axis=1) / arm
        return np.diff(rates)[0] / np.sqrt((rates * (1 - rates)).sum() / arm)

    trials = ps.Trials([counts(strata_trial(rng)) for _ in range(15)])
    posterior, found = (
        ps.sample(trials, ps.Model(random_effects=True, robust=True), method="hmc", seed=index, progress=False),
        [],
    )
    for cells in (strata_trial(rng) for _ in range(NEW_TRIALS)):
        table, true = counts(cells), np.diff(cells[..., 1].sum(axis=1))[0]
        forecast = ps.predict(posterior, treated=(table[1, 1].sum(), arm), control=(table[0, 1].sum(), arm))
        found.append(outcomes(forecast, true, true > 0, {"patients": 2 * arm}, z_score(counts(cells)), z_score(table)))
    return None, found


def slope_row(name, runs, new):
    world, runs = WORLDS[name], pd.DataFrame(runs)
    covered, rises, alone = (np.mean(list(runs[column]), axis=0) for column in ("covered", "rises", "rises_alone"))
    flat = np.array(world.slopes) == 0

    def share(values):
        return f"{np.mean(values):.3f}" if len(values) else ""

    return {
        "Scenario": name,
        "Least coverage of a slope": f"{covered.min():.3f}",
        "Zero slope shown above 0": share(rises[flat]),
        "Other slopes shown above 0": share(rises[~flat]),
        "The same, each group alone": share(alone[~flat]),
        "New trial covered": share([each["covered"] for each in new]),
        "Small-study warning": share(runs["small_studies"]),
        "Converged": share(runs["converged"]),
    }


def calibration(new):
    """For each kind of probability, the mean that was stated and the share that came true, in bins of the former."""
    for kind in list(new[0])[1:]:
        pairs = pd.DataFrame([each[kind] for each in new], columns=["stated", "happened"]).astype(float)
        yield {"Probability of": kind} | by_bins(pairs)


def by_bins(pairs, bins=BINS):
    groups = pairs.groupby(pd.cut(pairs["stated"], bins, include_lowest=True, labels=False))
    cells = {at: f"{each['stated'].mean():.2f}, {each['happened'].mean():.2f} ({len(each):,})" for at, each in groups}
    return {f"{low:g} to {high:g}": cells.get(at, "") for at, (low, high) in enumerate(itertools.pairwise(bins))}


def main():
    options = parser_for(__doc__, [*WORLDS, STRATA]).parse_args()
    rows, everything = [], {}
    with workers(options.workers) as pool:
        for name in options.worlds:
            replicate = functools.partial(of_counts if name == STRATA else of_effects, name, options.seed)
            runs, new = zip(*pool.map(replicate, range(options.replicates)), strict=True)
            everything[name] = [each for of_run in new for each in of_run]
            print(f"{name}. Stated, came true (forecasts):\n")
            markdown(calibration(everything[name]))
            rows += [] if name == STRATA else [slope_row(name, runs, everything[name])]
    markdown(rows)
    if grouped := [
        each for name, new in everything.items() if len(getattr(WORLDS.get(name), "sizes", ())) > 1 for each in new
    ]:
        print("All worlds with groups:\n")
        markdown(calibration(grouped))


if __name__ == "__main__":
    main()
