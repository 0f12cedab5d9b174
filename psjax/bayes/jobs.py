"""A `Job`: chains to run on each of a batch of densities, in blocks spread over the cores, until they have mixed."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from psjax.bayes.diagnostics import MAX_R_HAT, MIN_ESS, diagnose
from psjax.bayes.effort import SHORT_STEPS, USUAL_STEPS, Effort, until_adequate
from psjax.bayes.samplers.chains import Chains, Run
from psjax.core.batching import ignore, join_lanes, map_batched, parallel_map
from psjax.data.cohort import Data
from psjax.model.density import Density, Shifts, patient_density, table_density
from psjax.model.parameters import Packed
from psjax.model.spec import Model

_BATCH_EFFORTS = (Effort(), Effort(2, 2), Effort(4, 3, SHORT_STEPS), Effort(12, 4, SHORT_STEPS))


@dataclasses.dataclass(frozen=True)
class Settings:
    """A sampler, and how long it runs. `warmup` counts iterations, and `draws` counts those kept, `thin` apart."""

    engine: Any
    chains: int
    draws: int
    warmup: int
    thin: int
    dtype: type

    @property
    def iterations(self) -> int:
        """The number of iterations in each chain, with its warm-up."""
        return self.warmup + self.draws * self.thin


@dataclasses.dataclass(frozen=True)
class Job(Settings):
    """Chains to run on a `density` that has one table for each element of its first axis, with these `Settings`.

    A lane is a chain, and a table's chains are adjacent.

    Attributes:
        report: Is called with each fraction of the job as it is finished.
        everything: Whether the draws of single trials are wanted. If not, the HMC does not keep them.
        caution: As for `Effort`.
        spare_trials: The empty trials at the end of the density, which only give it a usual size.
    """

    density: Density
    rng: np.random.Generator
    report: Callable[[float], object] = ignore
    everything: bool = True
    caution: int = USUAL_STEPS
    spare_trials: int = 0

    @property
    def n_tables(self) -> int:
        """The number of densities in the batch."""
        return len(self.density.rows.patients)

    @property
    def n_trials(self) -> int:
        """The number of real trials in each density."""
        return self.density.rows.patients.shape[1] - self.spare_trials

    def at(self, effort: Effort) -> "Job":
        """The same job with more iterations or shorter steps."""
        warmup = round(self.warmup * effort.warmup) if self.engine.adapts_longer else self.warmup
        return dataclasses.replace(self, thin=round(self.thin * effort.thin), warmup=warmup, caution=effort.caution)

    def only(self, tables: np.ndarray) -> "Job":
        """The same sampling job for only some of its tables, without progress reports."""
        return dataclasses.replace(self, density=map_batched(lambda leaf: leaf[tables], self.density), report=ignore)

    def split(self, width: int) -> list["Job"]:
        """Splits a sampling job into jobs of at most `width` chains, in order, each with its own random stream."""
        tables = max(width // self.chains, 1)
        parts = [
            (np.arange(table, min(table + tables, self.n_tables)), min(width, self.chains - chain))
            for table in range(0, self.n_tables, tables)
            for chain in range(0, self.chains, width)
        ]
        return [
            dataclasses.replace(
                self.only(part), chains=chains, rng=rng, report=lambda done: self.report(done / len(parts))
            )
            for (part, chains), rng in zip(parts, self.rng.spawn(len(parts)), strict=True)
        ]

    def wanted(self, draws: Packed) -> Packed:
        """The part of a sampler's raw output, which has the draw first and the chain last, that this job keeps."""
        if not self.everything:
            return draws._replace(pi=None, by_trial=None)
        if not self.spare_trials:
            return draws
        return draws._replace(pi=draws.pi[:, :, : self.n_trials], by_trial=draws.by_trial[:, :, : self.n_trials])

    def run(self, width: int | None = None) -> Chains:
        """Runs every chain of the job once, in blocks of `width` chains that are spread over the cores or devices."""
        lanes = width or self.engine.width(self, many=False)

        def block(job: Job) -> Chains:
            density = map_batched(lambda leaf: leaf.repeat(job.chains, axis=0), job.density)
            run = Run(job.chains, job.draws, job.warmup, job.thin, job.rng, job.report)
            return job.engine.run_block(job, density, run, lanes)

        return join_lanes(parallel_map(block, self.split(lanes)))

    def by_table(self, values: Float[np.ndarray, "draw ... lane"]) -> Float[np.ndarray, "table chain draw ..."]:
        """Reshapes one array of a sampler's raw output so that its first axes are the table and the chain."""
        return np.moveaxis(values, -1, 0).reshape(-1, self.chains, *values.shape[:-1])

    def effects(self, chains: Chains) -> Float[np.ndarray, "table chain draw stratum"]:
        """The principal effects in a sampler's records, in its precision and the outcome's standard units."""
        control, treated = (chains.draws.compared[:, list(arm)] for arm in self.density.structure.outcome_index)
        return self.by_table(treated - control)


def make_job(
    settings: Settings,
    models: Sequence[Model],
    data: np.ndarray | Data | list[Data],
    rng: np.random.Generator,
    shifts: Shifts | None = None,
    *,
    brief: bool = False,
) -> Job:
    """A job with these settings: for a batch of tables or of patients, or for the same patients under each model.

    A `brief` one can take longer to compile than to run, so with random effects its tables are filled to a usual size.
    """
    if not isinstance(data, np.ndarray):
        return Job(**vars(settings), density=patient_density(models, data, shifts=shifts), rng=rng)
    fills = brief and settings.engine.lockstep and models[0].random_effects
    spare = usual_size(data.shape[1]) - data.shape[1] if fills else 0
    tables = np.pad(data, [(0, 0), (0, spare), *[(0, 0)] * 3])
    return Job(**vars(settings), density=table_density(models, tables), rng=rng, spare_trials=spare)


def usual_size(n_trials: int) -> int:
    """Rounds a number of trials up to 12, 16, 20, 24, 28, 32, 40, 48 and so on, so that few programs are compiled."""
    step = max(4, 2 ** (n_trials.bit_length() - 3))
    return max(12, step * math.ceil(n_trials / step))


class Mixed(NamedTuple):
    """Chains for many tables, with each table's diagnostics of its effects and the number of runs that it took."""

    chains: Chains
    ess: Float[np.ndarray, "stratum table"]
    r_hat: Float[np.ndarray, "stratum table"]
    passes: Int[np.ndarray, " table"]

    @property
    def converged(self) -> Bool[np.ndarray, " table"]:
        """Whether every effect of each table has enough effective draws, and chains that agree."""
        return (self.ess.min(axis=0) >= MIN_ESS) & (self.r_hat.max(axis=0) < MAX_R_HAT)


def _spliced(chains: Chains, pieces: int, draws: int) -> Chains:
    """Joins each run of `pieces` adjacent short chains, end to end, into one chain of `draws` draws."""

    def splice(values: np.ndarray) -> np.ndarray:
        stacked = np.moveaxis(values.reshape(*values.shape[:-1], -1, pieces), -1, 0)
        return stacked.reshape(-1, *stacked.shape[2:])[:draws]

    return jax.tree.map(splice, chains)


def run_until_mixed(job: Job) -> Mixed:
    """Samples every table, then gives more work to those that mixed poorly, with the same number of draws kept.

    A block costs the same however few of its lanes are real. So when few tables are left, each chain is
    run as several independent pieces side by side, and then joined. Pieces that disagree lower the joined
    chain's effective size just as slow mixing does.
    """
    width = job.engine.width(job, many=True)

    def one_pass(whole: Job, pieces: int) -> Mixed:
        def diagnosed(part: Job) -> Mixed:
            chains = _spliced(part.run(width), pieces, job.draws)
            ess, r_hat = diagnose(np.ascontiguousarray(np.moveaxis(job.effects(chains), -1, 0)))
            return Mixed(chains, ess, r_hat, np.ones(part.n_tables, int))

        return join_lanes(parallel_map(diagnosed, whole.split(max(width, whole.chains))))

    def attempt(effort: Effort, result: Mixed | None) -> Mixed:
        if result is None:
            return one_pass(job, 1)
        poor = np.flatnonzero(~result.converged)
        pieces = int(np.clip(width // (len(poor) * job.chains), 1, 2 * effort.thin))
        lengths = {"chains": job.chains * pieces, "draws": math.ceil(job.draws / pieces)}
        better = one_pass(dataclasses.replace(job.only(poor).at(effort), **lengths), pieces)  # type: ignore[arg-type]
        lanes = (job.chains * poor[:, None] + np.arange(job.chains)).ravel()
        for old, new in zip(jax.tree.leaves(result.chains), jax.tree.leaves(better.chains), strict=True):
            old[..., lanes] = new
        result.ess[:, poor], result.r_hat[:, poor] = better.ess, better.r_hat
        result.passes[poor] += 1
        return result

    # Independent draws would fail the diagnostics if there were too few, so more work could not help.
    efforts = _BATCH_EFFORTS if job.chains * job.draws >= 2 * MIN_ESS else _BATCH_EFFORTS[:1]
    return until_adequate(efforts, attempt, lambda result: result.converged.all())
