"""How often the robust random-effects model covers the truth, and how often the verdict gives each answer.

    python experiments/operating.py [--seed N] [--replicates N] [PART ...]

Each part prints a Markdown table. The rules were chosen with the seeds 0 to 2 in view, so report on another.
"""

import argparse
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from tables import markdown
from worlds import OUTCOMES, World, simulate

import psjax as ps

MODEL = ps.Model(random_effects=True, robust=True)
QUESTIONS = ("necessity", "sufficiency")
CONCLUSIONS = ("valid", "invalid", "paradox", "inconclusive", "undetermined")
DESIGNS = ((5, 200), (10, 1000), (20, 4000), (150, 30))
COVERAGE = (
    World("useless", 10, 1000, prognosis=0),
    World("useless", 10, 1000),
    World("useless", 10, 1000, prognosis=0, moves_little=True),
    World("valid", 10, 1000),
    World("useless", 50, 40),
    World("valid", 20, 4000),
    World("paradox", 20, 4000),
)
FLAWED = (
    *(
        World(kind, 20, 4000, flaw=flaw)
        for flaw in ("tied", "tied about zero", "heavy tails", "one outlier", "one harmful outlier")
        for kind in ("valid", "useless")
    ),
    World("valid", 20, 4000, flaw="sicker patients"),
    World("useless", 20, 4000, flaw="weakly tied"),
    World("useless", 10, 1000, flaw="strongly tied"),
)
LEVELS = (
    *(World(kind, *design) for design in DESIGNS[:3] for kind in ("useless", "valid")),
    World("direct", 10, 1000),
    World("paradox", 10, 1000),
    World("useless", 50, 40),
    World("useless", 10, 1000, flaw="strongly tied"),
    *(World("useless", 20, 4000, flaw=flaw) for flaw in ("weakly tied", "tied")),
)
BREAKING = tuple(
    World(kind, 20, 4000, flaw=flaw)
    for kind, flaws in {
        "useless": ("curved", "two classes", "direct in never", "tied in always", "tied harm in never"),
        "valid": ("curved", "tied in never"),
    }.items()
    for flaw in flaws
)


def limits(ace):
    """The 95% limits of draws that are shaped [replicate, ..., stratum]."""
    return np.quantile(np.asarray(ace).reshape((len(ace), -1, np.shape(ace)[-1])), [0.025, 0.975], axis=1)


def listed(values, digits=2):
    return ", ".join(f"{value:.{digits}f}" for value in values)


def coverage(replicates, seed):
    for world in COVERAGE:
        counts, truth = simulate(world, replicates, seed)
        found = ps.sample_many(counts, MODEL, seed=seed, progress=False)
        lower, upper = limits(found["ace"])
        yield {
            "Scenario": world,
            "Coverage": listed(((lower <= truth) & (truth <= upper)).mean(axis=0), 3),
            "Width": listed((upper - lower).mean(axis=0)),
            "Not converged": int((~found["converged"]).sum()),
        }


def verdict_row(world, replicates, seed, model=MODEL):
    counts, truth = simulate(world, replicates, seed)
    found = ps.analyze_many(counts, model, seed=seed, progress=False)
    lower, upper = (found[[f"{stratum}_{end}" for stratum in MODEL.strata]].to_numpy() for end in ("lower", "upper"))

    def percent(column, value, equal=True):
        return f"{100 * ((found[column] == value) == equal).mean():.1f}".removesuffix(".0")

    return (
        {"Scenario": world}
        | {conclusion: percent("conclusion", conclusion) for conclusion in CONCLUSIONS}
        | {question: f"{percent(question, 'yes')} / {percent(question, 'no')}" for question in QUESTIONS}
        | {"Coverage": listed(((lower <= truth) & (truth <= upper)).mean(axis=0)[:3])}
        | {"Width": listed((upper - lower).mean(axis=0)[:3])}
        | {"Outlier": percent("outliers", 0, False), "Borderline": percent("borderline", True)}
    )


def verdicts(replicates, seed):
    for trials, size in DESIGNS:
        for kind in OUTCOMES:
            yield verdict_row(World(kind, trials, size), replicates, seed)


def flaws(replicates, seed):
    return (verdict_row(world, replicates, seed) for world in FLAWED)


def breaking(replicates, seed):
    return (verdict_row(world, replicates // 2, seed) for world in BREAKING)


def levels(replicates, seed):
    """The level of evidence from the counts, and how often a table of the same trials' effects is called predictive."""
    for world in LEVELS:
        counts, _ = simulate(world, replicates, seed)
        found = ps.analyze_many(counts, MODEL, seed=seed, progress=False)
        with ThreadPoolExecutor(2) as pool:
            published = np.mean(list(pool.map(as_published, counts[: replicates // 4])))
        shares = {level: found["evidence"] == level for level in ("none", "prognostic", "predictive", "causal")}
        shares["Refuted first"] = found["conclusion"].isin(["invalid", "paradox"])
        shares["Predictive and not refuted"] = shares["predictive"] & ~shares["Refuted first"]
        row = {name: f"{100 * share.mean():.1f}".removesuffix(".0") for name, share in shares.items()}
        yield {"Scenario": world} | row | {"Predictive as a table": f"{100 * published:.0f}"}


def as_published(counts):
    """Whether the trials' effects are called predictive when, as in a paper, their correlations are not given."""
    known = ps.trial_effects(ps.Trials(counts))
    effects = ps.TrialEffects(known.surrogate, known.outcome, known.surrogate_se, known.outcome_se)
    return ps.analyze(effects, progress=False).verdict.evidence == "predictive"


def without_robustness(replicates, seed):
    """The model without the robust terms, where they cost most and where they matter most."""
    cases = (("valid", ""), ("useless", "tied"), ("useless", "tied about zero"), ("valid", "one harmful outlier"))
    for kind, flaw in cases:
        yield verdict_row(World(kind, 20, 4000, flaw=flaw), replicates // 4, seed, MODEL.without_robustness())


def paper(replicates, seed):
    """The paper's non-monotone model in the same worlds, and how often it warns of its prior."""

    def run(counts):
        posterior = ps.sample(ps.Trials(counts), method="hmc", chains=16, draws=125, thin=2, seed=seed, progress=False)
        warned = any(warning.code == "flat_prior_decides" for warning in posterior.warnings)
        return *posterior.summary().loc["helped", ["lower", "upper"]], warned

    for world in (*COVERAGE[:3], World("valid", 10, 1000, prognosis=0)):
        counts, truth = simulate(world, replicates // 4, seed)
        with ThreadPoolExecutor(2) as pool:
            lower, upper, warned = np.transpose(list(pool.map(run, counts)))
        yield {
            "Scenario": world,
            "Covers": f"{np.mean((lower <= truth[:, 1]) & (truth[:, 1] <= upper)):.2f}",
            "Shows a benefit": f"{np.mean(lower > 0):.2f}",
            "Shows it without a warning": f"{np.mean((lower > 0) & (warned == 0)):.2f}",
        }


def settling(replicates, seed, asked=9):
    """Follows the median advice of a few analyses, on fresh sets of trials."""
    world = World("valid", 10, 1000)
    counts, _ = simulate(world, replicates // 8, seed)
    verdicts = [ps.analyze(ps.Trials(table), replicates=100, progress=False).verdict for table in counts[:asked]]
    before = ps.analyze_many(counts, seed=seed, progress=False)
    for question in QUESTIONS:
        remedies = filter(None, (verdict.answers[question].coded_would_settle for verdict in verdicts))
        advice = sorted(((each.values["n_trials"], each.values["size"]) for each in remedies), key=np.prod)
        if advice:
            number, size = advice[len(advice) // 2]
            still_open = counts[before[question] == "unknown"]
            more, _ = simulate(world._replace(trials=number, size=size), len(still_open), seed + 1)
            after = ps.analyze_many(np.concatenate([still_open, more], axis=1), seed=seed, progress=False)
            yield {
                "Question": question,
                "Open": f"{len(still_open)} of {len(counts)}",
                "Advice": f"{number} more of {size:,}",
                "Then answered": f"{(after[question] != 'unknown').mean():.2f}",
            }


if __name__ == "__main__":
    every = (levels, verdicts, flaws, breaking, without_robustness, coverage, paper, settling)
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    parser.add_argument("--seed", type=int, default=10)
    parser.add_argument("--replicates", type=int, default=400)
    options = parser.parse_args()
    ps.configure()
    warnings.simplefilter("ignore", ps.PsjaxWarning)
    for name in options.parts or parts:
        markdown(parts[name](options.replicates, options.seed))
