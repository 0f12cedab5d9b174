"""The choice of engine and its settings, and running a job until its chains have mixed."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import DTypeLike

from psjax.bayes.diagnostics import MAX_R_HAT, MIN_ESS, diagnose
from psjax.bayes.jobs import ENGINES, MANY_ROWS, Job
from psjax.bayes.samplers.chains import Chains
from psjax.core.batching import join_lanes, lane_width, on_cpu, parallel_map
from psjax.core.errors import check_choice, check_count
from psjax.data.cohort import Data, design_of, records_of
from psjax.inference.inputs import check_two_sided
from psjax.model.density import Shifts, patient_density, table_density
from psjax.model.families.family import endpoint_of
from psjax.model.families.tallies import TalliedRows
from psjax.model.patients.rows import PatientRows, arranged, kinds_of
from psjax.model.spec import Model

MAX_DRAW_BYTES = 4 * 2**30
_TALLY_LANES = 16
_EFFORTS = (2, 4, 12)  # the iterations of each rerun, as multiples of the first run's


class Settings(NamedTuple):
    """How to sample. `warmup` counts iterations; `draws` counts those kept, `thin` apart."""

    method: str
    chains: int
    draws: int
    warmup: int
    thin: int
    dtype: type[np.floating]

    @property
    def iterations(self) -> int:
        """Of each chain."""
        return self.warmup + self.draws * self.thin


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
    """The user's settings, checked, with the engine's defaults for one table or `many` filled in."""
    check_engine(method, models[0])
    slow = 3 if models[0].hierarchical else 2 if models[0].random_effects else 1
    usual = 1000 if many else 2500
    wanted = usual if draws is None else check_count("draws", draws, 4)  # more Gibbs draws first replace thinning
    default = {
        "nuts": (4, 500, 500, slow) if many else (4, 1000, 1000, slow),
        "gibbs": (4, usual, 2000 if many else 4000, min(20, math.ceil(20 * usual / wanted))),
        "hmc": (4, 500, 100 * min(slow, 2), 1)
        if many
        else (hmc_chains(models[0], counts.shape[1]), 500, 200, min(slow, 2)),
    }[method]
    given = {"chains": (chains, 1), "draws": (draws, 4), "warmup": (warmup, 0), "thin": (thin, 1)}
    chains, draws, warmup, thin = (
        fallback if value is None else check_count(name, value, least)
        for (name, (value, least)), fallback in zip(given.items(), default, strict=True)
    )
    return Settings(method, chains, draws, warmup, thin, _precision(method, models, counts, dtype))


def hmc_chains(model: Model, n_trials: int) -> int:
    """The HMC's chains for one table. With random effects in very many trials, one narrow block is draws enough."""
    return 16 if model.random_effects and n_trials > 100 else 64


def patient_lanes(n_rows: float) -> int:
    """The chains in a block of the HMC, for patients, whose rows already fill the vectors."""
    return 8 if n_rows <= MANY_ROWS else 4


def patient_chains(data: Data) -> int:
    """The HMC's chains for one set of patients: two blocks."""
    if (endpoint := endpoint_of(data)) and not design_of(data):
        return 2 * _TALLY_LANES
    return 2 * patient_lanes(arranged(kinds_of(records_of(data), endpoint)).weight.size)


def check_engine(method: str, model: Model, as_patients: bool = False) -> None:
    """Refuse a sampler that does not exist, or that has no form for this model or for patients."""
    check_choice("method", method, ENGINES)
    if method == "gibbs":
        check_two_sided(model, 'method="gibbs"', '"hmc" or "nuts"')
    if method == "gibbs" and as_patients:
        raise ValueError(
            'method="gibbs" has no form for covariates, missing values, a lone arm or an endpoint that is not binary. '
            'Use "hmc" or "nuts".'
        )
    if method == "gibbs" and model.random_effects:
        raise ValueError(
            'method="gibbs" is the paper\'s sampler, and has no form for random_effects=True. Use "hmc" or "nuts".'
        )


def _precision(method: str, models: Sequence[Model], counts: np.ndarray, dtype: DTypeLike | None) -> type[np.floating]:
    if dtype is None:
        # In float32 the log density is off by about 1e-7 a patient, and a share under e^-44 overflows,
        # which a concentration of 0.25 gives a prior probability of 2e-5.
        small = counts.sum(axis=(1, 2, 3, 4)).max() <= 100_000
        mild = all(0.25 <= value <= 1000 for model in models for value in model.prior.strata[model.structure.strata])
        mild &= all(
            max(model.prior.between_trials, model.prior.departure, model.prior.association[1]) <= 4 for model in models
        )
        return np.float32 if method == "hmc" and small and mild else np.float64
    name = dtype if isinstance(dtype, str) else np.dtype(dtype).name
    check_choice(f'dtype for method="{method}"', name, ("float32", "float64") if method == "hmc" else ("float64",))
    return np.dtype(name).type


def check_size(values: float) -> None:
    """Refuse at once a run whose draws would not fit in memory."""
    if 8 * values > MAX_DRAW_BYTES:
        raise ValueError(
            f"These draws would take {8 * values / 2**30:,.1f} GiB, and the limit is {MAX_DRAW_BYTES // 2**30}. "
            "Ask for fewer draws or chains, pass fewer tables at a time, or use study, which keeps only summaries."
        )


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
        return Job(patient_density(models, data, shifts=shifts), rng=rng, **settings._asdict())
    fills = brief and settings.method == "hmc" and models[0].random_effects
    spare = usual_size(data.shape[1]) - data.shape[1] if fills else 0
    tables = np.pad(data, [(0, 0), (0, spare), *[(0, 0)] * 3])
    return Job(table_density(models, tables), rng=rng, spare_trials=spare, **settings._asdict())


def usual_size(n_trials: int) -> int:
    """The least of 12, 16, 20, 24, 28, 32, 40, 48 and so on that holds so many trials. An empty one changes nothing."""
    step = max(4, 2 ** (n_trials.bit_length() - 3))
    return max(12, step * math.ceil(n_trials / step))


def _width(job: Job, many: bool) -> int:
    if isinstance(rows := job.density.rows, PatientRows):
        return patient_lanes(rows.blocks.value.weight.size) if job.method == "hmc" else 1 if on_cpu() else job.chains
    if job.method == "hmc" and isinstance(rows, TalliedRows) and on_cpu():
        return _TALLY_LANES
    if job.method == "hmc":
        return lane_width(job.n_trials, job.n_tables * job.chains)
    if not on_cpu():
        return lane_width(job.n_trials, job.n_tables * job.chains) if many else job.chains
    # Under vmap every chain waits for the longest tree, so on a CPU NUTS is twice as fast one chain at a time.
    return 16 if many and job.method == "gibbs" else 1


def run(job: Job, width: int | None = None) -> Chains:
    """Every lane of a job, in blocks spread over the cores or devices."""
    lanes = width or _width(job, many=False)
    return join_lanes(parallel_map(lambda part: part.run_block(lanes), job.split(lanes)))


class Mixed(NamedTuple):
    """Chains for many tables, with each table's diagnostics of its effects."""

    chains: Chains
    ess: Float[np.ndarray, "stratum table"]
    r_hat: Float[np.ndarray, "stratum table"]
    passes: Int[np.ndarray, "table"]

    @property
    def converged(self) -> Bool[np.ndarray, "table"]:
        """Whether every effect has enough effective draws, and chains that agree."""
        return (self.ess.min(axis=0) >= MIN_ESS) & (self.r_hat.max(axis=0) < MAX_R_HAT)


def effect_draws(job: Job, chains: Chains) -> Float[np.ndarray, "table chain draw stratum"]:
    """The effects, in the engine's precision."""
    control, treated = (chains.draws.compared[:, list(arm)] for arm in job.density.structure.outcome_index)
    ace = (treated - control).transpose(2, 0, 1)
    return ace.reshape(-1, job.chains, *ace.shape[1:])


def share_draws(job: Job, chains: Chains) -> Float[np.ndarray, "table chain draw stratum"]:
    """With random effects, each stratum's part of all patients."""
    share = chains.draws.share.transpose(2, 0, 1)
    return share.reshape(-1, job.chains, *share.shape[1:])


def _spliced(chains: Chains, pieces: int, draws: int) -> Chains:
    """Each run of `pieces` adjacent lanes, end to end, as one chain of `draws` draws."""

    def splice(values: np.ndarray) -> np.ndarray:
        stacked = np.moveaxis(values.reshape(*values.shape[:-1], -1, pieces), -1, 0)
        return stacked.reshape(-1, *stacked.shape[2:])[:draws]

    return jax.tree.map(splice, chains)


def run_until_mixed(job: Job) -> Mixed:
    """Runs every table, then gives more work to those that mixed poorly, with the same number of draws kept.

    A block costs the same however few of its lanes are real. So when few tables are left, each chain is
    run as several independent pieces side by side, and then joined. Pieces that disagree lower the joined
    chain's effective size just as slow mixing does.
    """
    width = _width(job, many=True)

    def one_pass(whole: Job, pieces: int) -> Mixed:
        def diagnosed(part: Job) -> Mixed:
            chains = _spliced(run(part, width), pieces, job.draws)
            ess, r_hat = diagnose(np.ascontiguousarray(np.moveaxis(effect_draws(job, chains), -1, 0)))
            return Mixed(chains, ess, r_hat, np.ones(part.n_tables, int))

        return join_lanes(parallel_map(diagnosed, whole.split(max(width, whole.chains))))

    result = one_pass(job, 1)
    # Independent draws would fail these diagnostics if there were too few, so more work could not help.
    for again, effort in enumerate(_EFFORTS if job.chains * job.draws >= 2 * MIN_ESS else (), start=1):
        poor = np.flatnonzero(~result.converged)
        if not poor.size:
            break
        pieces = int(np.clip(width // (len(poor) * job.chains), 1, 2 * effort))
        harder = dataclasses.replace(
            job.only(poor),
            chains=job.chains * pieces,
            draws=math.ceil(job.draws / pieces),
            thin=job.thin * effort,
            warmup=job.warmup * (1 if job.method == "nuts" else again + 1),  # NUTS compiles its warm-up in
            short_steps=again > 1,
        )
        better = one_pass(harder, pieces)
        lanes = (job.chains * poor[:, None] + np.arange(job.chains)).ravel()
        for old, new in zip(jax.tree.leaves(result.chains), jax.tree.leaves(better.chains), strict=True):
            old[..., lanes] = new
        result.ess[:, poor], result.r_hat[:, poor], result.passes[poor] = better.ess, better.r_hat, again + 1
    return result
