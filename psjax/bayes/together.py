"""Several related posteriors in one batch: one set of trials under many priors, or many subsets."""

import dataclasses
import operator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from psjax.bayes.cautions import SAMPLING_WARNINGS, warn_about_data
from psjax.bayes.engines import check_size, effect_draws, make_job, run_until_mixed, sampler_settings
from psjax.bayes.jobs import Job
from psjax.bayes.samplers.chains import Chains
from psjax.display import progress_bar
from psjax.errors import ConvergenceWarning, warn
from psjax.model.params import effect
from psjax.model.spec import Model
from psjax.model.transforms import by_arm_and_stratum


class Outcomes(NamedTuple):
    """One table's draws: `centre` is `delta`, or expit(`mu`); `by_trial` is each trial's effects, if asked for.

    `share` and `population` come with random effects.
    """

    centre: Float[np.ndarray, "chain draw z stratum"]
    ace: Float[np.ndarray, "chain draw stratum"]
    by_trial: Float[np.ndarray, "chain draw #trial stratum"]
    share: Float[np.ndarray, "chain draw stratum"] | None
    population: dict[str, Float[np.ndarray, "chain draw"]]


def sample_together(
    cases: dict[str, tuple[Float[np.ndarray, "trial z s y"], Model]],
    rng: np.random.Generator,
    *,
    method: str,
    chains: int | None,
    draws: int | None,
    progress: bool,
    by_trial: bool,
) -> tuple[list[Outcomes], tuple[str, ...]]:
    """The draws for each named table and model, and the warnings given.

    The models may differ in `sigma` and their prior's numbers. They share the outcome prior.
    """
    counts, models = np.stack([table for table, _ in cases.values()]), [model for _, model in cases.values()]
    if len({model.structure for model in models}) > 1 and method == "gibbs":
        raise ValueError('The Gibbs sampler cannot run sigma = 0 beside sigma > 0. Use method="hmc" or "nuts".')
    widest = max(models, key=lambda model: model.sigma)
    chains = (16 if method == "hmc" else 4) if chains is None else chains
    settings = sampler_settings(method, [widest, *models], counts, many=True, chains=chains, draws=draws)
    everything = by_trial and widest.outcomes_differ
    held = counts.shape[1] * 12 * (everything or (method != "hmc" and widest.outcomes_differ))
    check_size(len(cases) * settings.chains * settings.draws * (12 + held))
    notes = warn_about_data(counts[:1], widest, method)
    with progress_bar(f"Sampling {len(cases)} posteriors", progress) as bar:
        job = make_job(settings, models, counts, rng)
        job = dataclasses.replace(job, everything=everything, report=bar.update)
        mixed = run_until_mixed(job)
    if not mixed.converged.all():
        poor = tuple(name for name, converged in zip(cases, mixed.converged, strict=True) if not converged)
        notes += (SAMPLING_WARNINGS.message("poor_mixing", cases=poor),)
        warn(notes[-1], ConvergenceWarning)
    return outcomes_of(job, mixed.chains), notes


def outcomes_of(job: Job, chains: Chains) -> list[Outcomes]:
    """The draws of each table of a finished job."""
    raw, structure = chains.draws, job.density.structure

    def by_table(values: Float[np.ndarray, "draw ... lane"]) -> Float[np.ndarray, "table chain draw ..."]:
        return np.moveaxis(values, -1, 0).reshape(job.n_tables, job.chains, *values.shape[:-1])

    ace = effect_draws(job, chains).astype(np.float64)
    centre = np.asarray(by_arm_and_stratum(structure, by_table(raw.centre)), np.float64)
    own = ace[:, :, :, None]
    if job.everything and raw.by_trial is not None:
        own = effect(by_arm_and_stratum(structure, by_table(raw.by_trial).swapaxes(-2, -1)), "difference")
    rest = jax.tree.map(lambda values: by_table(values).astype(np.float64), (raw.share, raw.population or {}))
    whole = Outcomes(centre, ace, own, *rest)
    return [jax.tree.map(operator.itemgetter(table), whole) for table in range(job.n_tables)]
