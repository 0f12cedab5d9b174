"""Several related posteriors in one batch: one set of trials under many priors, or many subsets."""

import dataclasses

import numpy as np
from jaxtyping import Float

from psjax.bayes.cautions import SAMPLING_WARNINGS, warn_about_data, warn_about_run
from psjax.bayes.draws.records import estimands_by_case
from psjax.bayes.engines import check_size, engine_for, sampler_settings
from psjax.bayes.jobs import make_job, run_until_mixed
from psjax.core.display import progress_bar
from psjax.core.errors import ConvergenceWarning, warn
from psjax.data.cohort import Data
from psjax.model.density import Shifts
from psjax.model.estimands import Estimands
from psjax.model.patients.rank import identified_by
from psjax.model.spec import Model


def sample_together(
    data: Float[np.ndarray, "case trial z s y"] | Data | list[Data],
    cases: dict[str, Model],
    rng: np.random.Generator,
    *,
    method: str,
    chains: int | None,
    draws: int | None,
    progress: bool,
    by_trial: bool,
    shifts: Shifts | None = None,
) -> tuple[list[Estimands], tuple[str, ...]]:
    """The estimands' draws under each named model, for its own data or for the same data, and the warnings given.

    The models may differ in `sigma` and their prior's numbers. They share the outcome prior.
    """
    models = list(cases.values())
    each = [] if isinstance(data, np.ndarray) else data if isinstance(data, list) else [data]
    patients, widest = each[-1] if each else None, max(models, key=lambda model: model.sigma)
    counts = data if isinstance(data, np.ndarray) else np.stack([case.cells for case in each])
    engine = engine_for(method, widest, patients is not None)
    if engine.imputes and len({model.structure for model in models}) > 1:
        raise ValueError('The Gibbs sampler cannot run sigma = 0 beside sigma > 0. Use method="hmc" or "nuts".')
    chains = (16 if engine.lockstep and patients is None else 4) if chains is None else chains
    settings = sampler_settings(method, [widest, *models], counts, many=True, chains=chains, draws=draws)
    everything = patients is not None or (by_trial and widest.outcomes_differ)
    held = counts.shape[1] * 12 * (everything or (not engine.lockstep and widest.outcomes_differ))
    check_size(len(cases) * settings.chains * settings.draws * (12 + held))
    sources = identified_by(patients, widest).values() if patients else ()
    notes = warn_about_data(patients or counts[:1], widest, engine.imputes, sources)
    notes += warn_about_run(widest, settings)
    with progress_bar(f"Sampling {len(cases)} posteriors", progress) as bar:
        job = make_job(settings, models, data, rng, shifts, brief=True)
        job = dataclasses.replace(job, everything=everything, report=bar.update)
        mixed = run_until_mixed(job)
    if not mixed.converged.all():
        poor = tuple(name for name, converged in zip(cases, mixed.converged, strict=True) if not converged)
        notes += (SAMPLING_WARNINGS.message("poor_mixing", cases=poor),)
        warn(notes[-1], ConvergenceWarning)
    return estimands_by_case(job, mixed.chains, widest, each), notes
