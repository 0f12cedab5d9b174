"""Several related posteriors in one batch: one set of trials under many priors, or many subsets."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from psjax.bayes.cautions import SAMPLING_WARNINGS, warn_about_data
from psjax.bayes.engines import check_size, effect_draws, make_job, run_until_mixed, sampler_settings
from psjax.display import progress_bar
from psjax.errors import ConvergenceWarning, warn
from psjax.model.params import effect
from psjax.model.spec import Model
from psjax.model.transforms import by_arm_and_stratum


class Outcomes(NamedTuple):
    """One table's draws: `centre` is `delta`, or expit(`mu`); `by_trial` is each trial's effects."""

    centre: Float[np.ndarray, "chain draw z stratum"]
    ace: Float[np.ndarray, "chain draw stratum"]
    by_trial: Float[np.ndarray, "chain draw #trial stratum"]


def sample_together(
    cases: dict[str, tuple[Float[np.ndarray, "trial z s y"], Model]],
    rng: np.random.Generator,
    *,
    method: str,
    chains: int | None,
    draws: int | None,
    progress: bool,
) -> tuple[list[Outcomes], tuple[str, ...]]:
    """The draws for each named table and model, and the warnings given.

    The models may differ in `sigma` and their concentrations. They share the outcome prior.
    """
    counts, models = np.stack([table for table, _ in cases.values()]), [model for _, model in cases.values()]
    if len({model.structure for model in models}) > 1 and method == "gibbs":
        raise ValueError('The Gibbs sampler cannot run sigma = 0 beside sigma > 0. Use method="hmc" or "nuts".')
    widest = max(models, key=lambda model: model.sigma)
    chains = (16 if method == "hmc" else 4) if chains is None else chains
    settings = sampler_settings(method, [widest, *models], counts, many=True, chains=chains, draws=draws)
    check_size(len(cases) * settings.chains * settings.draws * (12 + counts.shape[1] * 12 * widest.hierarchical))
    notes = warn_about_data(counts[:1], widest, method)
    with progress_bar(f"Sampling {len(cases)} posteriors", progress) as bar:
        job = make_job(settings, models, counts, rng)
        job = dataclasses.replace(job, everything=widest.hierarchical, report=bar.update)
        mixed = run_until_mixed(job)
    if not mixed.converged.all():
        poor = tuple(name for name, converged in zip(cases, mixed.converged, strict=True) if not converged)
        notes += (SAMPLING_WARNINGS.message("poor_mixing", cases=poor),)
        warn(notes[-1], ConvergenceWarning)

    raw, shape = mixed.chains.draws, (len(cases), settings.chains, settings.draws)
    ace = effect_draws(job, mixed.chains).astype(np.float64)
    centre = np.asarray(by_arm_and_stratum(widest.structure, raw.centre.transpose(2, 0, 1)), np.float64).reshape(
        *shape, 2, -1
    )
    by_trial = ace[:, :, :, None]
    if raw.by_trial is not None:
        by_trial = effect(by_arm_and_stratum(widest.structure, raw.by_trial.transpose(3, 0, 2, 1)), "difference")
        by_trial = by_trial.reshape(*shape, *by_trial.shape[2:])
    return [Outcomes(*parts) for parts in zip(centre, ace, by_trial, strict=True)], notes
