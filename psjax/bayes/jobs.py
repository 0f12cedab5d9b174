"""A `Job`: chains to run on each of a batch of densities, and how each sampler is set up for it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from psjax.bayes.samplers.chains import Chains, Run
from psjax.bayes.samplers.gibbs import run_gibbs
from psjax.bayes.samplers.hmc import Tuning, run_hmc
from psjax.bayes.samplers.nuts import Chain, run_nuts
from psjax.bayes.samplers.rotation import run_rotated_hmc
from psjax.core.batching import ignore, map_batched
from psjax.model.arrays import Array, namespace
from psjax.model.density import Density
from psjax.model.patients.rows import PatientRows
from psjax.model.priors.paper import PaperPrior

MANY_ROWS = 5000
"""Kinds of patient, beyond which the HMC runs fewer chains and learns the posterior's correlations."""
# A mean trajectory, in posterior standard deviations, by the number of strata. The monotone posterior is
# nearly round, and a longer one would only swing from side to side without exploring the tails.
_TRAJECTORY_LENGTH = {2: 2.5, 3: 2.5, 4: 3.75}
_ROTATED_PART = {False: 0.4, True: 0.7}  # of that length, without random effects and with them


@dataclasses.dataclass(frozen=True)
class Job:
    """`density` has one table for each element of its first axis. A lane is a chain; a table's chains are adjacent.

    `report` is called with each fraction of the job as it is finished. Unless `everything` is set, the HMC
    keeps no draws of single trials. `short_steps` makes the HMC slower and safer, and `shortest_steps` does so again,
    for NUTS too. The last `spare_trials` of the density are empty, and only give it a usual size.
    """

    density: Density
    method: str
    chains: int
    draws: int
    warmup: int
    thin: int
    rng: np.random.Generator
    report: Callable[[float], object] = ignore
    everything: bool = True
    dtype: type[np.floating] = np.float64
    short_steps: bool = False
    shortest_steps: bool = False
    spare_trials: int = 0

    @property
    def n_tables(self) -> int:
        """The number of densities."""
        return len(self.density.rows.patients)

    @property
    def n_trials(self) -> int:
        """The number of trials in each."""
        return self.density.rows.patients.shape[1] - self.spare_trials

    def only(self, tables: np.ndarray) -> "Job":
        """The job for some of the tables, reporting nothing."""
        return dataclasses.replace(self, density=map_batched(lambda leaf: leaf[tables], self.density), report=ignore)

    def split(self, width: int) -> list["Job"]:
        """Jobs of at most `width` lanes, each with its own random stream, in the order of the lanes."""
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

    def wanted(self, draws: Any) -> Any:
        """Of `Parameters` that have the draw in front and the lane last, what this job keeps."""
        if not self.everything:
            return draws._replace(pi=None, by_trial=None)
        if not self.spare_trials:
            return draws
        return draws._replace(pi=draws.pi[:, :, : self.n_trials], by_trial=draws.by_trial[:, :, : self.n_trials])

    def run_block(self, width: int) -> Chains:
        """Runs a job of at most `width` lanes. Its draws are `Parameters`."""
        density = map_batched(lambda leaf: leaf.repeat(self.chains, axis=0), self.density)
        run = Run(self.chains, self.draws, self.warmup, self.thin, self.rng, self.report)
        return ENGINES[self.method](self, density, run, width)


def nuts_acceptance(density: Density) -> Float[Array, "*batch"]:
    """Trial departures, and above all concentrations under 1, give the density corners that need short steps."""
    if not isinstance(density.prior, PaperPrior):
        return namespace(density).full_like(density.prior.sigma.scale, 0.95)
    usual, concentration = 0.95 if density.structure.hierarchical else 0.9, density.prior.concentration
    return namespace(concentration).where(concentration.min(axis=-1) < 1, 0.99, usual)


def _nuts(job: Job, density: Density, run: Run, width: int) -> Chains:
    acceptance = np.maximum(nuts_acceptance(density), 0.99 * job.shortest_steps)
    chains = Chain(density, density.initial(run.rng.random), acceptance)
    return run_nuts(chains, run, width, Density.parameters)


def _gibbs(job: Job, density: Density, run: Run, width: int) -> Chains:
    return run_gibbs(density, run, width)


def _worth_rotating(density: Density) -> bool:
    """Where the rows cost far more than a product with a square matrix of the coordinates."""
    if not isinstance(density.rows, PatientRows):
        return False
    n_rows = density.rows.blocks.value.weight.size
    n_coordinates = sum(leaf[0].size for leaf in jax.tree.leaves(density.scale()))
    return n_rows > max(MANY_ROWS, n_coordinates**2 / 20)


def _hmc(job: Job, density: Density, run: Run, width: int) -> Chains:
    rotates = _worth_rotating(density)
    length = _TRAJECTORY_LENGTH[4 if density.covariates or density.shapes else density.structure.n_strata]
    steps = (0.93, 1.25 * length, 128) if job.short_steps else (0.9, length, 64)
    if density.structure.random_effects:  # large trials tie the spreads to the rest, which takes many short steps
        steps = (0.975 if job.shortest_steps else steps[0], _TRAJECTORY_LENGTH[4], 2 * steps[2])
    if rotates:  # that posterior is rounder than any other
        steps = (steps[0], steps[1] * _ROTATED_PART[density.structure.random_effects], steps[2])
    tuning = Tuning(*steps, broadcasts=not isinstance(density.rows, PatientRows))
    inputs = (density, density.initial(run.rng.random), density.scale())
    density, x, scale = jax.tree.map(lambda leaf: leaf.astype(job.dtype) if leaf.dtype.kind == "f" else leaf, inputs)
    sampler = run_rotated_hmc if rotates else run_hmc
    return sampler(density, x, scale, run._replace(keep=job.wanted), tuning, width, Density.parameters)


ENGINES = {"nuts": _nuts, "gibbs": _gibbs, "hmc": _hmc}
