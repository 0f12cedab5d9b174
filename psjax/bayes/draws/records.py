"""From a sampler's records to the parameters and the estimands of each table."""

import operator

import jax
import numpy as np
from jaxtyping import Float

from psjax.bayes.jobs import Job
from psjax.bayes.samplers.chains import Chains
from psjax.core.batching import take_lanes
from psjax.data.cohort import Data
from psjax.inference.inputs import people
from psjax.model.estimands import Estimands, standardise
from psjax.model.families.family import Family, family_of
from psjax.model.hierarchies.choice import hierarchy_of
from psjax.model.parameters import Packed, Parameters
from psjax.model.routes import Routes
from psjax.model.spec import Model, Structure
from psjax.model.transforms import by_arm_and_stratum


def drawn_parameters(records: Packed, structure: Structure, family: Family) -> Parameters:
    """Converts a sampler's raw output for one table, with the draw first and the chain last, to `Parameters`."""
    rounding = float(np.finfo(records.centre.dtype).epsneg)
    by_chain = jax.tree.map(lambda values: np.moveaxis(np.asarray(values), -1, 0).astype(np.float64), records)
    drawn = by_chain.unpacked(structure)
    centre, by_trial = jax.tree.map(lambda means: family.interior(means, rounding), (drawn.centre, drawn.by_trial))
    pi = np.ascontiguousarray(drawn.pi)
    return drawn._replace(pi=pi / pi.sum(axis=-1, keepdims=True), centre=centre, by_trial=by_trial)


def kept_names(model: Model) -> tuple[str, ...]:
    """The names of the draws by stratum that a batch of posteriors keeps, which are those that the criteria need."""
    return ("ace", *["share"] * hierarchy_of(model).pools, *["ace_beyond_direct"] * model.separates_routes)


def kept_draws(found: Estimands, family: Family, model: Model) -> dict[str, Float[np.ndarray, "chain draw stratum"]]:
    """The draws under `kept_names`, from those of one posterior's estimands."""
    kept = {"ace": found.effects(family), "share": found.share}
    if model.separates_routes:
        kept["ace_beyond_direct"] = Routes(found, family, model.structure.strata).beyond_direct()
    return {name: kept[name] for name in kept_names(model)}


def estimands_by_case(job: Job, chains: Chains, model: Model, patients: list[Data]) -> list[Estimands]:
    """The draws of the estimands for each density of a finished job.

    Args:
        patients: Each case's own patients, or one set for all the cases. A batch of tables has none.
    """
    records, structure = chains.draws, job.density.structure
    if patients and (records.slopes is not None or not family_of(patients[0]).tabular):
        populations, cases = list(map(people, patients)), []
        for case in range(job.n_tables):
            of_case = take_lanes(records, job.chains * case + np.arange(job.chains))
            parameters = drawn_parameters(of_case, structure, family_of(patients[0]))
            cases.append(standardise(parameters, populations[case % len(patients)], model))
        return cases
    # Without covariates, the records of a binary endpoint are its estimands.
    trial_means = job.by_table(records.by_trial) if job.everything and records.by_trial is not None else None
    kept = (records.centre, records.compared, records.share, records.hyperparameters or {})
    typical, pooled, share, hyperparameters = jax.tree.map(lambda values: job.by_table(values).astype(float), kept)
    everything = Estimands(
        typical=by_arm_and_stratum(structure, typical)[..., None],
        pooled=by_arm_and_stratum(structure, pooled)[..., None],
        share=share,
        by_trial=None if trial_means is None else by_arm_and_stratum(structure, trial_means.swapaxes(-2, -1)),
        hyperparameters=hyperparameters,
        pools=job.density.hierarchy.pools,
    )
    return [jax.tree.map(operator.itemgetter(table), everything) for table in range(job.n_tables)]
