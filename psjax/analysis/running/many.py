"""A plan for a batch of tables. The two steps that sample are run for a block of tables together, and briefly."""

import dataclasses
from collections.abc import Callable, Iterator

import jax
import numpy as np

from psjax.analysis.evidence import Evidence, Options
from psjax.analysis.plan import plan_for
from psjax.analysis.questions.borderline import in_doubt, refined, with_prediction
from psjax.analysis.questions.decision import basis_of, causal_basis, outlying_trials
from psjax.analysis.questions.draws import Draws, draws_in
from psjax.analysis.store import Store
from psjax.bayes.draws.labelling import labelled
from psjax.bayes.draws.records import estimands_by_case
from psjax.bayes.engines import sampler_settings
from psjax.bayes.jobs import make_job, run_until_mixed
from psjax.bayes.posterior import Posterior
from psjax.core.batching import lane_width, parallel_map, take_lanes
from psjax.core.runtime import generator
from psjax.data.cohort import Data
from psjax.data.trials import Trials
from psjax.model.estimands import Estimands
from psjax.model.spec import Model
from psjax.model.table.making import leaving_out
from psjax.surrogate.left_out import FOLDS
from psjax.surrogate.validation import fold_of_each, validated

_CHAINS = 4
_MOST_CHAINS = 32  # in one round of further draws for one table
_REPLICATES = 200
_REFIT_CHAINS = 2
_REFIT_DRAWS = 100  # a prediction's spread is mostly that of the new trial, which is cheap to draw
_NEW_TRIALS = 5  # for each draw of a refit


def judge_many(
    trials: list[Trials], model: Model, margin: float, seed: int, report: Callable[[float], object]
) -> list[dict[str, object]]:
    """Analyses many tables of counts, a block at a time, and gives each one's conclusion and effects as a row."""
    step = lane_width(len(trials[0]), _CHAINS * len(trials)) // _CHAINS
    options = Options("surrogate", margin, "hmc", None, _REPLICATES, seed, model)

    def block(start: int) -> list[dict[str, object]]:
        rng = generator(seed, "analyze_many", start)
        rows = list(map(_row, _evidence(trials[start : start + step], model, options, rng)))
        report(len(rows) / len(trials))
        return rows

    return [row for rows in parallel_map(block, range(0, len(trials), step)) for row in rows]


def judge_one(data: Data, model: Model, margin: float, seed: int) -> dict[str, object]:
    """The row of `judge_many` for one set of patients. It computes only the evidence that the answers rest on."""
    options = Options("surrogate", margin, "hmc", None, _REPLICATES, seed, model)
    evidence = Evidence(data, options, Store(plan_for(options).steps(data, options)))
    row = _row(_knowing(evidence, cross_validation=None))
    return _row(evidence) if row["conclusion"] == "valid" else row


def _row(evidence: Evidence) -> dict[str, object]:
    plan = plan_for(evidence.options)
    decision = plan.decide(evidence)
    evidence = dataclasses.replace(evidence, decision=decision)
    row: dict[str, object] = {"conclusion": decision.conclusion, "reason": decision.headline.code}
    row |= {question: ruling.answer for question, ruling in decision.answers.items()}
    posterior = evidence.posterior
    quantiles = np.quantile(posterior.draws["ace"].values, [0.5, 0.025, 0.975], axis=(0, 1))
    for stratum, limits in zip(posterior.model.strata, quantiles.T, strict=True):
        row |= dict(zip((stratum, f"{stratum}_lower", f"{stratum}_upper"), limits, strict=True))
    basis = basis_of(evidence)
    borderline = bool(with_prediction(in_doubt(basis), evidence)) or evidence.check.is_borderline
    row |= {"borderline": borderline, "outliers": len(outlying_trials(basis))}
    return row | {"evidence": plan.level(evidence).name}


def _evidence(block: list[Trials], model: Model, options: Options, rng: np.random.Generator) -> list[Evidence]:
    """The evidence for each simulated table: the plan's own steps, given the posteriors that were sampled together."""
    width, found = lane_width(len(block[0]), _CHAINS * len(block)), []
    for posterior, converged in _posteriors(block, model, options, _CHAINS, rng):
        seeded = dataclasses.replace(options, seed=int(rng.integers(2**32)))
        sampled = {"posterior": posterior, "converged": converged, "cross_validation": None}
        steps = plan_for(seeded).steps(posterior.trials, seeded)
        del steps["draws"]  # further draws are taken below, for the whole block at once
        found.append(Evidence(posterior.trials, seeded, Store(steps, sampled)))

    def more(unsettled: list[int], _: int) -> list[list[Draws]]:
        chains = min(width // len(unsettled), _MOST_CHAINS)
        further = _posteriors([block[at] for at in unsettled], model, options, chains, rng)
        return [[draws_in(posterior)] if converged else [] for posterior, converged in further]

    all_draws = refined(list(map(causal_basis, found)), more)
    found = [_knowing(each, draws=draws) for each, draws in zip(found, all_draws, strict=True)]
    # The model's own cross-validation can only keep a surrogate from being valid, so no other table is given one.
    hopeful = [at for at, each in enumerate(found) if plan_for(options).decide(each).conclusion == "valid"]
    if hopeful and len(block[0]) > model.min_trials:
        for at, refits in zip(hopeful, _refits([block[at] for at in hopeful], model, options.method, rng), strict=True):
            ace = found[at].posterior.draws["ace"].values
            validation = validated(block[at], model, options.seed, 0.95, refits, ace, rng)
            found[at] = _knowing(found[at], cross_validation=validation)
    return found


def _knowing(evidence: Evidence, **parts: object) -> Evidence:
    return dataclasses.replace(evidence, store=evidence.store.knowing(**parts))


def _posteriors(
    block: list[Trials], model: Model, options: Options, chains: int, rng: np.random.Generator
) -> Iterator[tuple[Posterior, bool]]:
    """The posterior of each table from so many chains, all sampled together, and whether its chains mixed."""
    tables = np.stack([trials.counts for trials in block])
    settings = sampler_settings(options.method, [model], tables, many=True, chains=chains)
    mixed = run_until_mixed(make_job(settings, [model], tables, rng))
    for index, trials in enumerate(block):
        draws = labelled(take_lanes(mixed.chains, chains * index + np.arange(chains)), trials, model, rng)
        yield Posterior(trials, model, options.method, options.seed, *draws), bool(mixed.converged[index])


def _refits(block: list[Trials], model: Model, method: str, rng: np.random.Generator) -> list[list[Estimands]]:
    """For each table and trial, the refit that leaves the trial out."""
    folds = [fold_of_each(trials, model, FOLDS) for trials in block]
    tables = np.concatenate([leaving_out(trials.counts, fold) for trials, fold in zip(block, folds, strict=True)])
    settings = sampler_settings(method, [model], tables, many=True, chains=_REFIT_CHAINS, draws=_REFIT_DRAWS)
    job = dataclasses.replace(make_job(settings, [model], tables, rng), everything=False)
    refits = estimands_by_case(job, run_until_mixed(job).chains, model, [])
    refits = jax.tree.map(lambda values: values.repeat(_NEW_TRIALS, axis=1), refits)
    n_folds = len(refits) // len(block)
    return [[refits[index * n_folds + group] for group in fold] for index, fold in enumerate(folds)]
