"""The evidence and the rules for a batch of tables: only what the answers rest on, and sampled together."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np

from psjax.analysis.questions.decision import Basis, answers, decide
from psjax.bayes.draws.labelling import labelled
from psjax.bayes.engines import make_job, run_until_mixed, sampler_settings
from psjax.bayes.posterior import Posterior
from psjax.bayes.together import Outcomes, outcomes_of
from psjax.checks.goodness import FIT_LEVEL, predictive_check
from psjax.core.batching import lane_width, parallel_map, take_lanes
from psjax.core.runtime import generator
from psjax.data.trials import Trials
from psjax.model.spec import Model
from psjax.model.tables import leaving_out
from psjax.surrogate.validation import FOLDS, fold_of_each, validated

_CHAINS = 4
_REFIT_DRAWS = 100  # a prediction's spread is mostly that of the new trial, which is cheap to draw
_REPEATS = 5


def judge_many(
    trials: list[Trials], model: Model, margin: float, seed: int, report: Callable[[float], object]
) -> list[dict[str, object]]:
    """A row for each table. One block of lanes is in memory on each core."""
    step = lane_width(len(trials[0]), _CHAINS * len(trials)) // _CHAINS

    def block(start: int) -> list[dict[str, object]]:
        rows = _rows(trials[start : start + step], model, margin, seed, generator(seed, "analyze_many", start))
        report(len(rows) / len(trials))
        return rows

    return [row for rows in parallel_map(block, range(0, len(trials), step)) for row in rows]


def _rows(
    block: list[Trials], model: Model, margin: float, seed: int, rng: np.random.Generator
) -> list[dict[str, object]]:
    tables = np.stack([trials.counts for trials in block])
    mixed = run_until_mixed(
        make_job(sampler_settings("hmc", [model], tables, many=True, chains=_CHAINS), [model], tables, rng)
    )
    rows: list[dict[str, object]] = []
    for index, (trials, refits) in enumerate(zip(block, _refits(block, model, rng), strict=True)):
        chains = take_lanes(mixed.chains, _CHAINS * index + np.arange(_CHAINS))
        posterior = Posterior(trials, model, "hmc", seed, *labelled(chains, trials, model, rng))
        ace = posterior.draws["ace"].values
        fits = predictive_check(posterior, replicates=200, seed=int(rng.integers(2**32))).p_value >= FIT_LEVEL
        validation = validated(trials, model, seed, 0.95, refits, ace, rng) if refits else None
        basis = Basis(posterior, margin, bool(mixed.converged[index]), fits, (), validation)
        rulings = answers(basis)
        conclusion, reason = decide(basis, rulings)
        row: dict[str, object] = {"conclusion": conclusion, "reason": reason.code}
        row |= {question: ruling.answer for question, ruling in rulings.items()}
        for stratum, limits in zip(model.strata, np.quantile(ace, [0.5, 0.025, 0.975], axis=(0, 1)).T, strict=True):
            row |= dict(zip((stratum, f"{stratum}_lower", f"{stratum}_upper"), limits, strict=True))
        rows.append(row)
    return rows


def _refits(block: list[Trials], model: Model, rng: np.random.Generator) -> list[list[Outcomes]]:
    """For each table and trial, the refit that leaves the trial out. There are none if the trials are too few."""
    if len(block[0]) <= model.min_trials:
        return [[] for _ in block]
    folds = [fold_of_each(trials, model, FOLDS) for trials in block]
    tables = np.concatenate([leaving_out(trials.counts, fold) for trials, fold in zip(block, folds, strict=True)])
    job = make_job(
        sampler_settings("hmc", [model], tables, many=True, chains=2, draws=_REFIT_DRAWS), [model], tables, rng
    )
    job = dataclasses.replace(job, everything=False)
    outcomes = jax.tree.map(
        lambda values: values.repeat(_REPEATS, axis=1), outcomes_of(job, run_until_mixed(job).chains)
    )
    each = len(outcomes) // len(block)
    return [[outcomes[index * each + own] for own in fold] for index, fold in enumerate(folds)]
