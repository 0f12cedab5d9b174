"""One chunk of one scenario's replicates: the unit that is sent to a worker and saved in a checkpoint."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from psjax.bayes.engines import sampler_settings
from psjax.bayes.jobs import Settings
from psjax.bayes.many import sample_patients, sample_tables
from psjax.core.runtime import generator
from psjax.inference.inputs import as_data
from psjax.mle.many import described
from psjax.mle.table.search import maximise_tables
from psjax.simulation.scenario import Scenario, replicate_tables

Rows = dict[str, np.ndarray]
"""Columns of the per-replicate table, each as [replicate, stratum]."""

COLUMNS = ("estimate", "median", "lower", "upper", "ess_bulk", "r_hat", "fit_converged", "sample_converged")
"""The columns of `run_chunk`, in order. A checkpoint holds these, so a change needs a new format."""

_CHAINS = 2  # each replicate still needs 400 effective draws, and a study averages over its replicates
_AT_ONCE = 32  # replicates whose patients are in memory together


class Options(NamedTuple):
    """Everything about a study, other than its scenarios, that its results depend on."""

    replicates: int
    seed: int
    level: float
    method: str
    draws: int | None
    chunk_size: int


class Chunk(NamedTuple):
    """A unit of a study's work: some replicates, from number `start`, of the scenario at `position`."""

    scenario: Any
    position: int
    start: int
    options: Options

    @property
    def indices(self) -> range:
        """The numbers of the chunk's replicates within its scenario."""
        return range(self.start, min(self.start + self.options.chunk_size, self.options.replicates))


def chunks_of(scenarios: tuple[Scenario, ...], options: Options) -> list[Chunk]:
    """All of a study's chunks, in the order of its table."""
    starts = range(0, options.replicates, options.chunk_size)
    return [
        Chunk(scenario, position, start, options) for position, scenario in enumerate(scenarios) for start in starts
    ]


def sampled(chunk: Chunk) -> tuple[np.ndarray | None, xr.Dataset]:
    """Simulates a chunk of a study's replicates, and returns their tables of counts, if any, and their posteriors."""
    scenario, options = chunk.scenario, chunk.options
    rng = generator(options.seed, f"study {scenario.fingerprint[:16]}", chunk.start)
    if scenario.of_patients:
        parts = (chunk.indices[start : start + _AT_ONCE] for start in range(0, len(chunk.indices), _AT_ONCE))
        return None, xr.concat([_of_patients(chunk, indices, rng) for indices in parts], "replicate")
    tables = replicate_tables(scenario, chunk.indices, options.seed)
    tables = np.pad(tables, [(0, 0), (0, scenario.program[-1] - tables.shape[1]), *[(0, 0)] * 3])
    return tables, sample_tables(tables, scenario.model, settings_of(scenario, options, tables), rng)


def settings_of(scenario: Scenario, options: Options, tables: np.ndarray) -> Settings:
    """The MCMC sampler and its numbers of iterations, with which a simulation study analyses these tables of counts."""
    return sampler_settings(options.method, [scenario.model], tables, many=True, chains=_CHAINS, draws=options.draws)


def _of_patients(chunk: Chunk, indices: range, rng: np.random.Generator) -> xr.Dataset:
    """Simulates and samples some replicates of patients, and gives their effects' draws and diagnostics."""
    model, options = chunk.scenario.model, chunk.options
    cases = [as_data(patients, model) for patients in chunk.scenario.replicates(indices, options.seed)]
    cells = np.stack([patients.cells for patients in cases])
    settings = settings_of(chunk.scenario, options, cells)
    return sample_patients(cases, model, settings, rng)


def intervals(posteriors: xr.Dataset, level: float) -> np.ndarray:
    """The posterior median and credible limits of the effects, each as [replicate, stratum]."""
    ace = posteriors["ace"].transpose("replicate", "stratum", ...).values
    ordered = np.sort(ace.reshape(*ace.shape[:2], -1))  # a full vectorised sort beats three selections
    position = np.array([0.5, (1 - level) / 2, (1 + level) / 2]) * (ordered.shape[-1] - 1)
    below, above = ordered[..., np.floor(position).astype(int)], ordered[..., np.ceil(position).astype(int)]
    return np.moveaxis(below + (above - below) * (position % 1), -1, 0)


def run_chunk(chunk: Chunk) -> Rows:
    """Simulates, fits and samples a chunk, and keeps only each replicate's summaries."""
    model, (tables, posteriors) = chunk.scenario.model, sampled(chunk)
    median, lower, upper = intervals(posteriors, chunk.options.level)
    estimate, fitted = median, np.ones(len(median), bool)
    if tables is not None and not model.outcomes_differ:
        fits = described(maximise_tables(tables, model, chunk.options.seed), tables, model)
        estimate, fitted = fits["ace"].values, fits["converged"].values
    columns = {
        "estimate": estimate,
        "median": median,
        "lower": lower,
        "upper": upper,
        "ess_bulk": posteriors["ess_bulk"].values,
        "r_hat": posteriors["r_hat"].values,
        "fit_converged": fitted[:, None],
        "sample_converged": posteriors["converged"].values[:, None],
    }
    return {name: np.broadcast_to(values, median.shape).copy() for name, values in columns.items()}
