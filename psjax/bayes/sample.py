"""`sample`: the posterior for one set of trials."""

import dataclasses
import functools

from numpy.typing import DTypeLike

from psjax.bayes.cautions import warn_about_data, warn_about_run
from psjax.bayes.effort import SHORT_STEPS, SHORTEST_STEPS, Effort, until_adequate
from psjax.bayes.engines import ENGINES, check_size, engine_for, hmc_chains, patient_chains, sampler_settings
from psjax.bayes.jobs import make_job
from psjax.bayes.posterior import Posterior, from_chains
from psjax.bayes.samplers.chains import Chains
from psjax.core.display import progress_bar
from psjax.core.runtime import Seed, as_seed, generator
from psjax.data.cohort import Cohort, Data, design_of
from psjax.inference.inputs import as_data
from psjax.model.families.family import family_of, measured
from psjax.model.patients.rank import identified_by
from psjax.model.spec import Model, as_model

_KEPT = 8000  # draws of an analysis, which are all diagnosed, kept and perhaps saved
_MOST_RERUN = 200  # trials: with more, a longer run would not fit in memory


def sample(
    trials: Data,
    model: Model | None = None,
    *,
    at: float | None = None,
    scale: str | None = None,
    method: str = "nuts",
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    dtype: DTypeLike | None = None,
    seed: Seed = 0,
    progress: bool = True,
) -> Posterior:
    """Draws from the posterior of the effects within principal strata, from dispersed starts.

    It warns if the chains have not mixed, if there are too few trials to identify the model, if the
    endpoint is rarer than the prior allows, or if the paper's flat prior on the shares decides an effect.

    Args:
        trials: `Trials` or `Patients`. With covariates, the effects are standardised to the patients read.
        model: By default the paper's non-monotone model. For real trials, prefer
            `Model(random_effects=True, robust=True)`.
        at, scale: For a `Survival` endpoint, what the effects compare until a method is told otherwise: "survival" at
            that time, or the restricted mean ("rmst") up to it.
        method: "nuts" (NumPyro's; 4 chains of 1,000 draws after 1,000 of warm-up), "hmc" (the fastest;
            64 chains of 500 after 200, or 16 with random effects in over 100 trials; for `Patients` 8 to 32,
            by how many kinds of patient there are) or "gibbs" (for the paper's models and table; 4 chains of 2,500
            after 4,000).
        chains: The number of chains.
        draws: The draws kept from each chain.
        warmup: The iterations discarded first.
        thin: Iterations for each draw kept. By default 1, or 2 where trials differ (3 for NUTS with
            `sigma` > 0). For Gibbs it is 20, or less if `draws` then makes up 50,000 iterations.
        dtype: "float32" or "float64" inside the HMC. By default float32 up to 100,000 patients, with
            prior concentrations from 0.25 to 1,000 and scales up to 4. Results are always float64.
        seed: An int or a JAX key.
        progress: Show a bar once the run has taken two seconds.

    >>> posterior = sample(ps.example_trials(), Model(), method="hmc")
    >>> bool(posterior.summary().loc["helped", "lower"] > 0.5)
    True
    """
    model, seed = as_model(model), as_seed(seed)
    data = measured(as_data(trials, model), at, scale)
    engine = engine_for(method, model, isinstance(data, Cohort))
    if isinstance(data, Cohort) and engine.lockstep and chains is None:
        chains = patient_chains(data)
    settings = sampler_settings(
        method, [model], data.cells[None], many=False, chains=chains, draws=draws, warmup=warmup, thin=thin, dtype=dtype
    )
    held = settings.draws * (1 if engine.imputes else settings.thin)
    check_size(settings.chains * held * (12 + len(data) * (20 if model.outcomes_differ else 8)))
    sources = identified_by(data, model)
    notes = warn_about_data(data, model, engine.imputes, sources.values())
    notes += warn_about_run(model, settings)
    rng = generator(seed, "sample")
    job = make_job(settings, [model], data if isinstance(data, Cohort) else data.counts[None], rng, brief=True)

    def attempt(effort: Effort, previous: Chains | None) -> Chains:
        doing = "Sampling again, with shorter steps" if previous else f"Sampling the {model.describe()}"
        with progress_bar(doing, progress) as bar:
            return dataclasses.replace(job.at(effort), report=bar.update).run()

    # One table is worth shorter steps than each of thousands.
    efforts = [Effort(caution=SHORT_STEPS), *[Effort(caution=SHORTEST_STEPS)] * model.random_effects]
    result = until_adequate(efforts, attempt, lambda run: not engine.needs_shorter_steps(run))
    return from_chains(result, data, model, method, seed, rng, notes, sources)


def converged_sample(data: Data, model: Model, *, method: str, draws: int | None, seed: int) -> Posterior:
    """The posterior for an analysis: few draws, well apart, and sampled again for longer if they have not converged.

    A number of `draws`, or a sampler that is not in lockstep, is taken as the user's choice and run once.
    """
    draw = functools.partial(sample, data, model, method=method, draws=draws, seed=seed, progress=False)
    if draws or not ENGINES[method].lockstep:
        return draw()
    _, draws, warmup, thin = ENGINES[method].defaults(model, len(data), False, None)
    if not isinstance(data, Cohort):
        draws = _KEPT // hmc_chains(model, len(data))
        thin = max(500 // draws, 2) if model.outcomes_differ else 3
    elif not (family_of(data).tabular or design_of(data)):
        draws, thin = _KEPT // patient_chains(data), 3
    longer = [Effort((6 if isinstance(data, Cohort) else 16) / thin, 2.5)]
    efforts = [Effort(), *longer * (isinstance(data, Cohort) or len(data) <= _MOST_RERUN)]

    def attempt(effort: Effort, previous: Posterior | None) -> Posterior:
        return draw(draws=draws, thin=round(thin * effort.thin), warmup=round(warmup * effort.warmup))

    return until_adequate(efforts, attempt, lambda posterior: posterior.converged)
