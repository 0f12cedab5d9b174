"""Several related posteriors in one batch: one set of trials under many priors, or many subsets."""

import dataclasses
import operator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from psjax.bayes.cautions import SAMPLING_WARNINGS, warn_about_data, warn_about_run
from psjax.bayes.draws.covariates import compared
from psjax.bayes.draws.labelling import points_of
from psjax.bayes.engines import check_engine, check_size, effect_draws, make_job, run_until_mixed, sampler_settings
from psjax.bayes.jobs import Job
from psjax.bayes.samplers.chains import Chains
from psjax.core.batching import take_lanes
from psjax.core.display import progress_bar
from psjax.core.errors import ConvergenceWarning, warn
from psjax.data.cohort import Data, design_of
from psjax.inference.tables import people
from psjax.model.density import Shifts
from psjax.model.families.family import endpoint_of
from psjax.model.params import effect
from psjax.model.patients.rank import identified_by
from psjax.model.patients.standardise import standardise
from psjax.model.spec import Model
from psjax.model.strata import CONTROL
from psjax.model.transforms import by_arm_and_stratum


class Outcomes(NamedTuple):
    """One table's draws: `centre` is `delta`, or expit(`mu`); `by_trial` is each trial's effects, if asked for.

    `control` is the mean that `ace` is measured from.
    `share` and `population` come with random effects. For an endpoint that is not binary, `centre` has its points.
    """

    centre: Float[np.ndarray, "chain draw z stratum *point"]
    ace: Float[np.ndarray, "chain draw stratum"]
    control: Float[np.ndarray, "chain draw stratum"]
    by_trial: Float[np.ndarray, "chain draw #trial stratum"]
    share: Float[np.ndarray, "chain draw stratum"] | None
    population: dict[str, Float[np.ndarray, "chain draw"]]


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
) -> tuple[list[Outcomes], tuple[str, ...]]:
    """The draws under each named model, of its own table or patients or of the same ones, and the warnings given.

    The models may differ in `sigma` and their prior's numbers. They share the outcome prior.
    """
    models, each = (
        list(cases.values()),
        [] if isinstance(data, np.ndarray) else data if isinstance(data, list) else [data],
    )
    patients = each[-1] if each else None
    counts = data if isinstance(data, np.ndarray) else np.stack([own.cells for own in each])
    if len({model.structure for model in models}) > 1 and method == "gibbs":
        raise ValueError('The Gibbs sampler cannot run sigma = 0 beside sigma > 0. Use method="hmc" or "nuts".')
    widest = max(models, key=lambda model: model.sigma)
    check_engine(method, widest, patients is not None)
    chains = (16 if method == "hmc" and patients is None else 4) if chains is None else chains
    settings = sampler_settings(method, [widest, *models], counts, many=True, chains=chains, draws=draws)
    everything = patients is not None or (by_trial and widest.outcomes_differ)
    held = counts.shape[1] * 12 * (everything or (method != "hmc" and widest.outcomes_differ))
    check_size(len(cases) * settings.chains * settings.draws * (12 + held))
    sources = identified_by(patients, widest).values() if patients else ()
    notes = warn_about_data(patients or counts[:1], widest, method, sources)
    notes += warn_about_run(widest, method, settings.chains, settings.iterations)
    with progress_bar(f"Sampling {len(cases)} posteriors", progress) as bar:
        job = make_job(settings, models, data, rng, shifts, brief=True)
        job = dataclasses.replace(job, everything=everything, report=bar.update)
        mixed = run_until_mixed(job)
    if not mixed.converged.all():
        poor = tuple(name for name, converged in zip(cases, mixed.converged, strict=True) if not converged)
        notes += (SAMPLING_WARNINGS.message("poor_mixing", cases=poor),)
        warn(notes[-1], ConvergenceWarning)
    if patients and (design_of(patients) or endpoint_of(patients)):
        return standardised_outcomes(job, mixed.chains, each, widest), notes
    return outcomes_of(job, mixed.chains), notes


def standardised_outcomes(job: Job, chains: Chains, data: list[Data], model: Model) -> list[Outcomes]:
    """`outcomes_of`, averaged over each case's own patients, or over the same ones for all."""
    populations, outcomes = [people(each) for each in data], []
    for case, before in enumerate(outcomes_of(job, chains)):
        raw = take_lanes(chains.draws, job.chains * case + np.arange(job.chains))
        own: Any = standardise(
            points_of(raw, job.density.structure, not endpoint_of(data[0])), populations[case % len(data)]
        )
        ace, by_trial = (effect(values, "difference") for values in (compared(own, model), own.by_trial))
        centre, share = (
            own.typical if own.typical_points is None else own.typical_points,
            own.share if model.random_effects else None,
        )
        outcomes.append(
            before._replace(
                centre=centre, ace=ace, control=compared(own, model)[..., CONTROL, :], by_trial=by_trial, share=share
            )
        )
    return outcomes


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
    control = np.asarray(by_arm_and_stratum(structure, by_table(raw.compared))[..., CONTROL, :], np.float64)
    whole = Outcomes(centre, ace, control, own, *rest)
    return [jax.tree.map(operator.itemgetter(table), whole) for table in range(job.n_tables)]
