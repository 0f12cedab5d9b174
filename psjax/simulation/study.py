"""`study`: bias, RMSE and coverage over many replicates of many scenarios."""

import dataclasses
import os
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from psjax.bayes.cautions import warn_about_run
from psjax.bayes.engines import ENGINES, engine_for
from psjax.core.display import Block, Result, progress_bar
from psjax.core.errors import ConvergenceWarning, check_choice, check_count, check_level, check_own_scale, warn
from psjax.core.frozen import copy_table
from psjax.core.runtime import Seed, as_seed
from psjax.mle.fit import check_estimable
from psjax.simulation.checkpoint import Checkpoint
from psjax.simulation.chunks import Chunk, Options, Rows, chunks_of, run_chunk, settings_of
from psjax.simulation.curves.scoring import run_curve_chunk
from psjax.simulation.executors import as_executor, run_chunks
from psjax.simulation.scenario import AnyScenario, Scenario, as_scenarios

CHUNK_SIZE = 256


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Study(Result):
    """The bias, error and coverage of the estimates in simulated replicates: the result of `study`."""

    scenarios: tuple[AnyScenario, ...]
    seed: int
    level: float
    _table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """The study's estimates and intervals, with one row for each scenario, replicate and stratum.

        `estimate` is the maximum-likelihood estimate (where trials differ or the endpoint is not binary, the posterior
        median), and `median`, `lower` and `upper` describe the posterior. There are also the `truth` and each fit's
        diagnostics.
        """
        return copy_table(self._table)

    def summary(self, *, scale: str | None = None) -> pd.DataFrame:
        """By scenario and stratum: the estimate's `bias` and `rmse`, and the interval's `coverage` and `width`.

        Each has a Monte Carlo standard error, as `bias_se` and so on. `failures` counts replicates whose
        fit or chains did not converge; they are included in every figure.
        """
        check_own_scale(scale, ["difference"], "For ratios, fit the tables of simulate.")
        table = self._table
        error = table["estimate"] - table["truth"]
        covered = (table["lower"] <= table["truth"]) & (table["truth"] <= table["upper"])
        measures = {"bias": error, "rmse": error**2, "coverage": covered, "width": table["upper"] - table["lower"]}

        def grouped(values: Any) -> Any:
            return values.groupby(level=["scenario", table.index.names[-1]], sort=False)

        by_cell = grouped(pd.DataFrame(measures).astype(float))
        means, errors = by_cell.mean(), by_cell.sem()
        means["rmse"] **= 0.5
        errors["rmse"] = errors["rmse"] / (2 * means["rmse"]).clip(lower=1e-300)  # the delta method
        columns = {name + end: part[name] for name in measures for end, part in (("", means), ("_se", errors))}
        columns["ess_median"] = grouped(table["ess_bulk"]).median()
        columns["failures"] = grouped(~(table["fit_converged"] & table["sample_converged"])).sum()
        return pd.DataFrame(columns | {"replicates": by_cell.size()})

    def _blocks(self) -> list[Block]:
        table = self.summary()
        return [
            f"Simulation study: {table['replicates'].iloc[0]:,} replicates of each scenario, with {self.level:.0%} "
            "credible intervals. summary() adds Monte Carlo standard errors.",
            table[["bias", "rmse", "coverage", "width", "ess_median", "failures"]],
        ]


def study(
    scenarios: AnyScenario | Iterable[AnyScenario],
    *,
    replicates: int = 200,
    seed: Seed = 0,
    level: float = 0.95,
    method: str = "hmc",
    draws: int | None = None,
    chunk_size: int = CHUNK_SIZE,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Study:
    """Simulates each scenario, fits and samples every replicate, and scores them against the truth.

    Args:
        scenarios: One scenario or several, such as `paper_scenarios()`. Those of a `CurveScenario` are fitted by
            `predictiveness`, and have a row for each `parameter`, the direct effect and the slope, in place of strata.
        replicates: For each scenario. Replicate i has the data `simulate(scenario, seed=seed)[i]`.
        seed: An int or a JAX key.
        level: The probability of the credible intervals.
        method: The sampler, as for `sample_many`.
        draws: The draws kept from each of its two chains.
        chunk_size: Replicates in one unit of work. It bounds memory, and sets the samplers' random streams.
        executor: A `concurrent.futures.Executor` or a Dask client. By default, every local core or device.
        checkpoint: A folder where finished chunks are kept. The same call resumes from it.
        progress: Show a bar once the run has taken two seconds.

    >>> study(ps.paper_scenarios()[8], replicates=16).summary()["failures"].tolist()
    [0, 0, 0]
    """
    cases, options = as_scenarios(scenarios), checked_options(replicates, seed, level, method, draws, chunk_size)
    of_strata = isinstance(cases[0], Scenario)
    if not of_strata and method != "hmc":
        raise ValueError('The curve of a CurveScenario is sampled by "hmc". Leave method out.')
    for scenario in cases * of_strata:
        engine_for(method, scenario.model, scenario.of_patients)
        settings = settings_of(scenario, options, np.zeros((1, 1, 2, 2, 2)))
        warn_about_run(scenario.model, settings)
        if not (scenario.model.outcomes_differ or scenario.of_patients):
            check_estimable(scenario.model, len(scenario.alpha))
    executor = as_executor(executor)
    folder = None if checkpoint is None else Checkpoint(checkpoint, cases, options)
    frames = []
    work = run_chunk if of_strata else run_curve_chunk
    for scenario, rows in zip(cases, gather(work, cases, options, executor, folder, progress), strict=True):
        labels = [[scenario.name], range(replicates), scenario.estimands]
        index = pd.MultiIndex.from_product(labels, names=["scenario", "replicate", scenario.level])
        columns = {"truth": np.tile(scenario.truth, replicates)} | {name: part.ravel() for name, part in rows.items()}
        frames.append(pd.DataFrame(columns, index))
    result = Study(cases, options.seed, options.level, pd.concat(frames))
    failures = result.summary()["failures"].groupby(level="scenario").max()
    if (failures > 0.05 * replicates).any():
        warn(
            f'{failures.max():,} of {replicates:,} replicates of "{failures.idxmax()}" did not converge. They are '
            "included, and counted under failures. Raise draws.",
            ConvergenceWarning,
        )
    return result


def checked_options(
    replicates: int, seed: Seed, level: float, method: str, draws: int | None, chunk_size: int
) -> Options:
    """A study's options, checked now so that a bad one is not refused later on some worker."""
    check_choice("method", method, ENGINES)
    draws = None if draws is None else check_count("draws", draws, 4)
    sizes = check_count("replicates", replicates), check_count("chunk_size", chunk_size)
    return Options(sizes[0], as_seed(seed), check_level(level), method, draws, sizes[1])


def gather(
    work: Callable[[Chunk], Rows],
    scenarios: tuple[Any, ...],
    options: Options,
    executor: Any,
    folder: Checkpoint | None,
    progress: bool,
) -> list[Rows]:
    """Each scenario's rows, from the checkpoint where it has them and from `work` where it does not."""
    chunks, total = chunks_of(scenarios, options), len(scenarios) * options.replicates
    done: list[dict[int, Rows]] = [{} for _ in scenarios]
    for chunk, rows in folder.load(chunks) if folder else ():
        done[chunk.position][chunk.start] = rows
    waiting = [chunk for chunk in chunks if chunk.start not in done[chunk.position]]
    with progress_bar(f"Simulating {total:,} replicates", progress) as bar:
        bar.update(1 - sum(len(chunk.indices) for chunk in waiting) / total)

        def finished(chunk: Chunk, rows: Rows) -> None:
            if folder:
                folder.save(chunk, rows)
            done[chunk.position][chunk.start] = rows
            bar.update(len(chunk.indices) / total)

        run_chunks(work, waiting, executor, finished)
    return [
        {name: np.concatenate([parts[start][name] for start in sorted(parts)]) for name in parts[0]} for parts in done
    ]
