"""`sample_many`: posteriors for a batch of tables or of sets of patients."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
import xarray as xr
from jaxtyping import Float, Int
from numpy.typing import ArrayLike, DTypeLike

from psjax.bayes.cautions import warn_about_data, warn_about_run
from psjax.bayes.diagnostics import MAX_R_HAT, MIN_ESS, diagnose
from psjax.bayes.draws.records import estimands_by_case, kept_draws, kept_names
from psjax.bayes.engines import check_size, engine_for, sampler_settings
from psjax.bayes.jobs import Mixed, Settings, make_job, run_until_mixed
from psjax.core.batching import ignore, on_cpu, parallel_map
from psjax.core.display import progress_bar
from psjax.core.errors import ConvergenceWarning, DataError, warn
from psjax.core.runtime import Seed, as_seed, generator
from psjax.data.cohort import Data, design_of
from psjax.data.patients import Patients
from psjax.data.trials import as_counts
from psjax.inference.inputs import as_comparable, only_defined
from psjax.model.families.family import BINARY, family_of
from psjax.model.patients.rank import identified_by
from psjax.model.pytrees import each_of
from psjax.model.spec import Model, as_model
from psjax.model.strata import CONTROL

# The tables whose chains are in memory at once. An accelerator needs enough for a wide block on each of its threads.
_CHUNK, _ACCELERATOR_CHUNK = 512, 4096


def sample_many(
    counts: ArrayLike | Sequence[Data] | Patients,
    model: Model | None = None,
    *,
    at: float | None = None,
    method: str = "hmc",
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    dtype: DTypeLike | None = None,
    seed: Seed = 0,
    progress: bool = True,
) -> xr.Dataset:
    """The posterior of the effects for each of `counts[replicate, trial, z, s, y]`, or of several sets of `Patients`.

    Patients come as a list, such as that of `simulate`, or as a batch from `jax.vmap`.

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
    model, seed, cases = as_model(model), as_seed(seed), each_of(counts)
    if cases:
        engine_for(method, model, of_patients=True)
        cases = as_comparable(cases, model, at)
        tables = max(cases, key=lambda case: case.cells.sum()).cells[None]  # the largest decides the precision
    else:
        BINARY.measured(at, None)  # refuses a time
        tables = as_counts(cast(ArrayLike, counts), ("replicate", "trial"))
    if model.one_sided and tables[:, :, CONTROL, 1].any():
        raise DataError("The model is one-sided, but some controls have S = 1. Use Model(monotone=True).")
    settings = sampler_settings(
        method, [model], tables, many=True, chains=chains, draws=draws, warmup=warmup, thin=thin, dtype=dtype
    )
    n_cases = len(cases or tables)
    check_size(n_cases * settings.chains * settings.draws * len(model.strata) * len(kept_names(model)))
    sources = identified_by(cases[0], model).values() if cases else ()
    warn_about_data(cases[0] if cases else tables, model, settings.engine.imputes, sources)
    warn_about_run(model, settings)
    with progress_bar(f"Sampling {n_cases:,} data sets", progress) as bar:
        engine: Any = sample_patients if cases else sample_tables
        result = engine(cases or tables, model, settings, generator(seed, "sample_many"), bar.update)
    if failures := int((~result["converged"]).sum()):
        warn(
            f"{failures:,} of {n_cases:,} replicates have under {MIN_ESS} effective draws or an R-hat of at least "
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
        parts.append((mixed.ess.T, mixed.r_hat.T, _divergences(mixed), mixed.passes, mixed.converged))
    return _labelled(kept, parts, model)


def sample_patients(
    cases: Sequence[Data],
    model: Model,
    settings: Settings,
    rng: np.random.Generator,
    report: Callable[[float], object] = ignore,
) -> xr.Dataset:
    """As `sample_tables`, for sets of patients. Those that add up to tallies of one shape are sampled in one block."""

    def run(batch: list[Data], stream: np.random.Generator) -> tuple[list[dict[str, np.ndarray]], tuple[Any, ...]]:
        job = make_job(settings, [model], batch, stream)
        mixed = run_until_mixed(job)
        found = zip(estimands_by_case(job, mixed.chains, model, batch), batch, strict=True)
        by_case = [kept_draws(each, family_of(case), model) for each, case in found]
        ess, r_hat = diagnose(np.moveaxis(np.stack([each["ace"] for each in by_case]), -1, 1))
        report(len(batch) / len(cases))
        for each, case in zip(by_case, batch, strict=True):
            each |= {name: only_defined(each[name], case) for name in each if name != "share"}
        return by_case, (ess, r_hat, _divergences(mixed), mixed.passes, mixed.converged)

    kinds = {(family_of(case).outcome, len(case)) for case in cases}
    if len(kinds) == 1 and not any(family_of(case).tabular or design_of(case) for case in cases):
        results = [run(list(cases[start : start + _CHUNK]), rng) for start in range(0, len(cases), _CHUNK)]
    else:
        results = parallel_map(lambda pair: run([pair[0]], pair[1]), zip(cases, rng.spawn(len(cases)), strict=True))
    drawn = [each for by_case, _ in results for each in by_case]
    kept = {name: np.stack([each[name] for each in drawn]) for name in drawn[0]}
    return _labelled(kept, [diagnostics for _, diagnostics in results], model)


def _divergences(mixed: Mixed) -> Int[np.ndarray, " table"]:
    return mixed.chains.statistics["diverging"].sum(axis=0).reshape(len(mixed.passes), -1).sum(axis=1)


def _labelled(kept: dict[str, np.ndarray], parts: list[Any], model: Model) -> xr.Dataset:
    """The draws of a batch of posteriors as a data set, with the diagnostics of each of its parts."""
    shape = kept["ace"].shape
    names = ("ess_bulk", "r_hat", "divergences", "passes", "converged")
    columns = dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))
    dims = ("replicate", "chain", "draw", "stratum")
    coords = {dim: np.arange(size) for dim, size in zip(dims, shape, strict=True)} | {"stratum": list(model.strata)}
    variables = {name: (("replicate", "stratum")[: values.ndim], values) for name, values in columns.items()}
    return xr.Dataset({name: (dims, values) for name, values in kept.items()} | variables, coords)
