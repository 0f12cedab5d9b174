"""`sample_many`: posteriors for a batch of tables."""

import dataclasses
from collections.abc import Callable

import numpy as np
import xarray as xr
from jaxtyping import Float
from numpy.typing import ArrayLike, DTypeLike

from psjax.bayes.cautions import warn_about_data, warn_about_run
from psjax.bayes.diagnostics import MAX_R_HAT, MIN_ESS
from psjax.bayes.draws.records import estimands_by_case, kept_draws, kept_names
from psjax.bayes.engines import check_size, sampler_settings
from psjax.bayes.jobs import Settings, make_job, run_until_mixed
from psjax.core.batching import ignore, on_cpu
from psjax.core.display import progress_bar
from psjax.core.errors import ConvergenceWarning, DataError, warn
from psjax.core.runtime import Seed, as_seed, generator
from psjax.data.trials import as_counts
from psjax.model.families.family import BINARY
from psjax.model.spec import Model, as_model
from psjax.model.strata import CONTROL

# The tables whose chains are in memory at once. An accelerator needs enough for a wide block on each of its threads.
_CHUNK, _ACCELERATOR_CHUNK = 512, 4096


def sample_many(
    counts: ArrayLike,
    model: Model | None = None,
    *,
    method: str = "hmc",
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    dtype: DTypeLike | None = None,
    seed: Seed = 0,
    progress: bool = True,
) -> xr.Dataset:
    """The posterior of the effects for each of `counts[replicate, trial, z, s, y]`.

    A replicate with under 400 effective draws or an R-hat of 1.01 is run again, longer, up to three
    times. One that still fails is kept, marked, and counted in a warning. The arguments are those
    of `sample`, with smaller defaults: for "hmc", 4 chains of 500 draws.

    Returns:
        `ace[replicate, chain, draw, stratum]`; `ess_bulk` and `r_hat` by replicate and stratum; and
        `divergences`, `passes` and `converged` by replicate. With random effects also `share`, and for the robust
        model `ace_beyond_direct`, both shaped as `ace`.

    >>> counts = ps.simulate(ps.paper_scenarios()[8], replicates=3)
    >>> sample_many(counts, Model(monotone=True))["ace"].shape
    (3, 4, 500, 3)
    """
    tables, model, seed = as_counts(counts, ("replicate", "trial")), as_model(model), as_seed(seed)
    if model.one_sided and tables[:, :, CONTROL, 1].any():
        raise DataError("The model is one-sided, but some controls have S = 1. Use Model(monotone=True).")
    settings = sampler_settings(
        method, [model], tables, many=True, chains=chains, draws=draws, warmup=warmup, thin=thin, dtype=dtype
    )
    check_size(len(tables) * settings.chains * settings.draws * len(model.strata) * len(kept_names(model)))
    warn_about_data(tables, model, settings.engine.imputes)
    warn_about_run(model, settings)
    with progress_bar(f"Sampling {len(tables):,} tables", progress) as bar:
        result = sample_tables(tables, model, settings, generator(seed, "sample_many"), bar.update)
    if failures := int((~result["converged"]).sum()):
        warn(
            f"{failures:,} of {len(tables):,} replicates have under {MIN_ESS} effective draws or an R-hat of at least "
            f'{MAX_R_HAT}. They are kept, and marked in result["converged"]. Raise draws or thin.',
            ConvergenceWarning,
        )
    return result.assign_attrs(model=model.describe(), method=method, seed=str(seed))


def sample_tables(
    tables: Float[np.ndarray, "replicate trial z s y"],
    model: Model,
    settings: Settings,
    rng: np.random.Generator,
    report: Callable[[float], object] = ignore,
) -> xr.Dataset:
    """The draws of the effects in each of a batch of checked tables, with their diagnostics and without warnings."""
    shape, parts = (len(tables), settings.chains, settings.draws, len(model.strata)), []
    kept = {name: np.empty(shape) for name in kept_names(model)}
    job = dataclasses.replace(make_job(settings, [model], tables, rng), everything=False, report=report)
    chunk = _CHUNK if on_cpu() else _ACCELERATOR_CHUNK
    for index, part in enumerate(job.split(chunk * job.chains)):
        mixed = run_until_mixed(part)
        kept["ace"][index * chunk : (index + 1) * chunk] = job.effects(mixed.chains)
        further = estimands_by_case(part, mixed.chains, model, []) if len(kept) > 1 else []
        for table, found in enumerate(further, start=index * chunk):
            for name, values in kept_draws(found, BINARY, model).items():
                kept[name][table] = values
        divergences = mixed.chains.statistics["diverging"].sum(axis=0).reshape(-1, job.chains).sum(axis=1)
        parts.append((mixed.ess.T, mixed.r_hat.T, divergences, mixed.passes, mixed.converged))
    names = ("ess_bulk", "r_hat", "divergences", "passes", "converged")
    columns = dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))
    dims = ("replicate", "chain", "draw", "stratum")
    coords = {dim: np.arange(size) for dim, size in zip(dims, shape, strict=True)} | {"stratum": list(model.strata)}
    variables = {name: (("replicate", "stratum")[: values.ndim], values) for name, values in columns.items()}
    return xr.Dataset({name: (dims, values) for name, values in kept.items()} | variables, coords)
