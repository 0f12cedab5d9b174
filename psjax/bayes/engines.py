"""The three samplers as `Engine`s: what each supports, its default settings, and how it is set up for a density."""

import abc
import dataclasses
import math
from collections.abc import Sequence
from typing import ClassVar

import jax
import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import DTypeLike

from psjax.bayes.effort import SHORT_STEPS, SHORTEST_STEPS
from psjax.bayes.jobs import Job, Settings
from psjax.bayes.samplers.chains import Chains, Run
from psjax.bayes.samplers.gibbs import run_gibbs
from psjax.bayes.samplers.hmc import Tuning, run_hmc
from psjax.bayes.samplers.nuts import Chain, run_nuts
from psjax.bayes.samplers.rotation import run_rotated_hmc
from psjax.core.batching import lane_width, on_cpu
from psjax.core.errors import check_choice, check_count
from psjax.data.cohort import Data, design_of, records_of
from psjax.inference.inputs import check_two_sided
from psjax.model.arrays import Array, Declaration, namespace
from psjax.model.density import Density
from psjax.model.families.family import family_of
from psjax.model.families.tallies import TalliedRows
from psjax.model.hierarchies.paper import PaperPrior
from psjax.model.patients.rows import PatientRows, arranged, kinds_of
from psjax.model.spec import Model
from psjax.model.strata import HARMED

MAX_DRAW_BYTES = 4 * 2**30
_MANY_ROWS = 5000  # kinds of patient, beyond which the HMC runs fewer chains and learns the posterior's correlations
_TALLY_LANES = 16
_ACCELERATOR_PATIENT_LANES = 64
_STUCK = 0.7  # a chain's acceptance rate over that of the median chain, below which it counts as stuck
# A mean trajectory, in posterior standard deviations. The paper's monotone posterior is nearly round, and a
# long one would only swing from side to side without exploring the tails.
_SHORT_TRAJECTORY, _LONG_TRAJECTORY = 2.5, 3.75
Lengths = tuple[int, int, int, int]
"""The chains, draws, warm-up and thinning of `Settings`."""


class Engine(Declaration):
    """A sampler, with everything that differs from one sampler to another.

    Attributes:
        lockstep: Whether all its chains move together in a block of lanes. Many short chains then cost no more than
            a few, it can run in float32, and it need not hold the draws of single trials.
        imputes: Whether it imputes whole patients' strata. It then rounds counts, cannot diverge, thins as it goes,
            and cannot run `sigma` = 0 beside `sigma` > 0.
        divergences: The share of draws that may diverge without casting doubt on a run.
        adapts_longer: Whether a rerun can warm up for longer without being compiled again.
    """

    name: ClassVar[str]
    lockstep: ClassVar[bool] = False
    imputes: ClassVar[bool] = False
    divergences: ClassVar[float] = 0.0
    adapts_longer: ClassVar[bool] = True

    def check(self, model: Model, of_patients: bool = False) -> None:
        """Raises an error if this sampler cannot take the model, or cannot take patient-level data that it is given."""

    def supports(self, model: Model, of_patients: bool = False) -> bool:
        """Whether the sampler has a form for this model, on the paper's table or on patients."""
        try:
            self.check(model, of_patients)
        except ValueError:
            return False
        return True

    def too_divergent(self, diverging: Bool[np.ndarray, "..."]) -> bool:
        """Whether so many draws diverged that the sampler may have missed part of the posterior."""
        return bool(diverging.mean() > self.divergences)

    def needs_shorter_steps(self, run: Chains) -> bool:
        """Whether too many draws diverged, or a chain was stuck in a corner where its steps were rejected."""
        acceptance = run.statistics.get("acceptance_rate", np.ones((1, 1))).mean(axis=0)
        stuck = acceptance.min() < _STUCK * np.median(acceptance)
        return bool(stuck) or self.too_divergent(run.statistics["diverging"])

    @abc.abstractmethod
    def defaults(self, model: Model, n_trials: int, many: bool, draws: int | None) -> Lengths:
        """The default MCMC lengths for one table or for each of `many`, given any draws that the user chose."""

    @abc.abstractmethod
    def width(self, job: Job, many: bool) -> int:
        """The number of chains that run side by side in one block."""

    @abc.abstractmethod
    def run_block(self, job: Job, density: Density, run: Run, width: int) -> Chains:
        """Runs one block of chains, each on its own element of a batch of densities."""


def _slowness(model: Model) -> int:
    """The factor by which a model needs more MCMC iterations than the paper's homogeneous model does."""
    return 3 if model.hierarchical else 2 if model.random_effects else 1


def _accelerator_width(job: Job, many: bool) -> int:
    together = many and not isinstance(job.density.rows, PatientRows)
    return lane_width(job.n_trials, job.n_tables * job.chains) if together else job.chains


class Nuts(Engine):
    """NumPyro's no-U-turn sampler."""

    name = "nuts"
    adapts_longer = False

    def defaults(self, model: Model, n_trials: int, many: bool, draws: int | None) -> Lengths:
        return (4, 500, 500, _slowness(model)) if many else (4, 1000, 1000, _slowness(model))

    def width(self, job: Job, many: bool) -> int:
        # Under vmap every chain waits for the longest tree, so on a CPU it is twice as fast one chain at a time.
        return 1 if on_cpu() else _accelerator_width(job, many)

    def run_block(self, job: Job, density: Density, run: Run, width: int) -> Chains:
        acceptance = np.maximum(nuts_acceptance(density), 0.99 * (job.caution == SHORTEST_STEPS))
        return run_nuts(Chain(density, density.initial(run.rng.random), acceptance), run, width, Density.parameters)


def nuts_acceptance(density: Density) -> Float[Array, "*batch"]:
    """NUTS's target acceptance rate, raised where trials differ or a Dirichlet concentration is under 1."""
    if not isinstance(density.prior, PaperPrior):
        return namespace(density).full_like(density.prior.information[..., 0], 0.95)
    usual, concentration = 0.95 if density.structure.hierarchical else 0.9, density.prior.concentration
    return namespace(concentration).where(concentration.min(axis=-1) < 1, 0.99, usual)


class Gibbs(Engine):
    """The paper's Gibbs sampler."""

    name = "gibbs"
    imputes = True

    def check(self, model: Model, of_patients: bool = False) -> None:
        check_two_sided(model, 'method="gibbs"', '"hmc" or "nuts"')
        if of_patients:
            raise ValueError(
                'method="gibbs" has no form for covariates, missing values, a lone arm or an endpoint that is not '
                'binary. Use "hmc" or "nuts".'
            )
        if model.random_effects:
            raise ValueError(
                'method="gibbs" is the paper\'s sampler, and has no form for random_effects=True. Use "hmc" or "nuts".'
            )

    def defaults(self, model: Model, n_trials: int, many: bool, draws: int | None) -> Lengths:
        usual, warmup = (1000, 2000) if many else (2500, 4000)
        return 4, usual, warmup, min(20, math.ceil(20 * usual / (draws or usual)))  # more draws first replace thinning

    def width(self, job: Job, many: bool) -> int:
        return (16 if many else 1) if on_cpu() else _accelerator_width(job, many)

    def run_block(self, job: Job, density: Density, run: Run, width: int) -> Chains:
        return run_gibbs(density, run, width)


class Hmc(Engine):
    """Hamiltonian Monte Carlo in lockstep. It rejects a divergent trajectory whole, so a rare one does no harm."""

    name = "hmc"
    lockstep = True
    divergences = 0.002

    def defaults(self, model: Model, n_trials: int, many: bool, draws: int | None) -> Lengths:
        slowness = min(_slowness(model), 2)
        return (4, 500, 100 * slowness, 1) if many else (hmc_chains(model, n_trials), 500, 200, slowness)

    def width(self, job: Job, many: bool) -> int:
        if isinstance(rows := job.density.rows, PatientRows):
            lanes = _patient_lanes(rows.blocks.value.weight.size)
            return lanes if on_cpu() else max(lanes, min(job.n_tables * job.chains, _ACCELERATOR_PATIENT_LANES))
        tallied = isinstance(rows, TalliedRows) and on_cpu()
        return _TALLY_LANES if tallied else lane_width(job.n_trials, job.n_tables * job.chains)

    def run_block(self, job: Job, density: Density, run: Run, width: int) -> Chains:
        rotates, random_effects = _worth_rotating(density), density.structure.random_effects
        curved = HARMED in density.structure.strata or density.covariates or density.shapes
        length = _LONG_TRAJECTORY if curved else _SHORT_TRAJECTORY
        acceptance, length, leapfrogs = (0.93, 1.25 * length, 128) if job.caution >= SHORT_STEPS else (0.9, length, 64)
        if random_effects:  # large trials tie the spreads to the rest, which takes many short steps
            acceptance = 0.975 if job.caution == SHORTEST_STEPS else acceptance
            length, leapfrogs = _LONG_TRAJECTORY, 2 * leapfrogs
        if rotates:  # that posterior is rounder than any other
            length *= 0.7 if random_effects else 0.4
        tuning = Tuning(acceptance, length, leapfrogs, broadcasts=not isinstance(density.rows, PatientRows))
        inputs = (density, density.initial(run.rng.random), density.scale())
        density, x, scale = jax.tree.map(lambda a: a.astype(job.dtype) if a.dtype.kind == "f" else a, inputs)
        sampler = run_rotated_hmc if rotates else run_hmc
        return sampler(density, x, scale, run._replace(keep=job.wanted), tuning, width, Density.parameters)


def _worth_rotating(density: Density) -> bool:
    """Whether there are so many rows of patients that it pays to decorrelate the posterior before sampling it."""
    if not isinstance(density.rows, PatientRows):
        return False
    n_coordinates = sum(leaf[0].size for leaf in jax.tree.leaves(density.scale()))
    return density.rows.blocks.value.weight.size > max(_MANY_ROWS, n_coordinates**2 / 20)


def hmc_chains(model: Model, n_trials: int) -> int:
    """The default number of HMC chains for one table of counts: fewer with random effects in over 100 trials."""
    return 16 if model.random_effects and n_trials > 100 else 64


def _patient_lanes(n_rows: float) -> int:
    """The number of HMC chains to run side by side on patient-level data: fewer if there are many rows."""
    return 8 if n_rows <= _MANY_ROWS else 4


def patient_chains(data: Data) -> int:
    """The default number of HMC chains for one set of patient-level data."""
    if not ((family := family_of(data)).tabular or design_of(data)):
        return 2 * _TALLY_LANES
    return 2 * _patient_lanes(arranged(kinds_of(records_of(data), family)).weight.size)


ENGINES: dict[str, Engine] = {engine.name: engine for engine in (Nuts(), Gibbs(), Hmc())}


def engine_for(method: str, model: Model, of_patients: bool = False) -> Engine:
    """The sampler that a user named, refused if it has no form for this model, or for patients."""
    check_choice("method", method, ENGINES)
    ENGINES[method].check(model, of_patients)
    return ENGINES[method]


def sampler_settings(
    method: str,
    models: Sequence[Model],
    counts: Float[np.ndarray, "table trial z s y"],
    *,
    many: bool,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    dtype: DTypeLike | None = None,
) -> Settings:
    """The user's settings for a sampler, checked, with its defaults for one table or `many` filled in."""
    engine = engine_for(method, models[0])
    given = {"chains": (chains, 1), "draws": (draws, 4), "warmup": (warmup, 0), "thin": (thin, 1)}
    chosen = {name: check_count(name, value, least) for name, (value, least) in given.items() if value is not None}
    defaults = engine.defaults(models[0], counts.shape[1], many, chosen.get("draws"))
    usual = Settings(engine, *defaults, _precision(engine, models, counts, dtype))
    return dataclasses.replace(usual, **chosen)  # type: ignore[arg-type]


def _precision(engine: Engine, models: Sequence[Model], counts: np.ndarray, dtype: DTypeLike | None) -> type:
    if dtype is None:
        # In float32 the log density is off by about 1e-7 a patient, and a share under e^-44 overflows,
        # which a concentration of 0.25 gives a prior probability of 2e-5.
        small, priors = counts.sum(axis=(1, 2, 3, 4)).max() <= 100_000, [model.prior for model in models]
        mild = all(0.25 <= value <= 1000 for prior in priors for value in prior.strata[models[0].structure.strata.span])
        mild &= all(max(prior.widths) <= 4 for prior in priors)
        return np.float32 if engine.lockstep and small and mild else np.float64
    name = dtype if isinstance(dtype, str) else np.dtype(dtype).name
    check_choice(f'dtype for method="{engine.name}"', name, ("float32", "float64")[not engine.lockstep :])
    return np.dtype(name).type


def check_size(values: float) -> None:
    """Raises an error before sampling if the draws, so many numbers in all, would not fit in memory."""
    if 8 * values > MAX_DRAW_BYTES:
        raise ValueError(
            f"These draws would take {8 * values / 2**30:,.1f} GiB, and the limit is {MAX_DRAW_BYTES // 2**30}. "
            "Ask for fewer draws or chains, pass fewer tables at a time, or use study, which keeps only summaries."
        )
