"""Everything that `analyze` computes, and the order in which it does so."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from psjax.analysis.evidence import Evidence, ModelResults, Options, choose_model
from psjax.analysis.running.parts import INSTRUMENT, Likelihood, Run, model_to_vary, primary_model, typical_threshold
from psjax.analysis.running.steps import Bars, Steps
from psjax.checks.bounds import bounds
from psjax.checks.goodness import MonotonicityTest
from psjax.checks.sensitivity import Sensitivity
from psjax.core.errors import quietly
from psjax.core.frozen import Once, later
from psjax.data.cohort import Cohort, Data
from psjax.model.families.family import endpoint_of
from psjax.model.spec import Model

_SIGMA = 0.2
_SIGMAS = (0, 0.05, 0.1, 0.2, 0.35, 0.5)
_HARMED = (1, 0.7, 0.5, 0.35, 0.25)


def gather_evidence(data: Data, options: Options, full: bool, bars: Bars) -> Evidence:
    """Runs what the short answer rests on or, if `full`, everything. The rest runs when it is first read."""
    steps, own, wanted = Steps(bars), Run(data, options), primary_model(options, data)
    paper = _NO_TABLE if endpoint_of(data) else _of_table(steps, data, options)
    posterior = Once(lambda: own.posterior(wanted) if wanted else paper.posterior())
    first = functools.partial(steps.add, first=True)
    primary = first(lambda: own.checked(own.likelihood(wanted), posterior()) if wanted else None)
    surrogate, curves = options.assesses_surrogate, {}
    validation = first(lambda: own.validation(wanted or paper.posterior().model))
    if wanted:
        curves = {name: first(own.curve_in, wanted, name) for name in own.varied(wanted)}
    threshold = first(lambda: typical_threshold(posterior(), options.seed) if surrogate else None)
    instrument = INSTRUMENT.replace(one_sided=bool(wanted and wanted.one_sided))
    complier = first(lambda: None if surrogate else own.fitted(instrument))
    across = steps.add(own.trial_level)
    # The first steps share a program, and so would all wait while it compiles.
    everything = [primary, *steps.rest, *steps.first[1:]] if wanted else [*steps.rest, *steps.first]
    steps.run(everything if full or not wanted else steps.first)
    return Evidence(
        data,
        options,
        {name: later(results) for name, results in paper.models.items()},
        later(paper.chosen),
        later(paper.test),
        paper.bounds,
        {name: later(curve) for name, curve in (curves | paper.curves).items()},
        validation(),
        threshold(),
        complier(),
        _primary=primary(),
        trial_level=later(across),
        _finish=steps.leave_the_rest(),
    )


class _Paper(NamedTuple):
    """The paper's analysis, as steps. `posterior` is that of the `chosen` model."""

    models: dict[str, Once[ModelResults]]
    chosen: Callable[[], str]
    posterior: Callable[[], Any]
    test: Callable[[], MonotonicityTest | None]
    bounds: dict[str, pd.DataFrame]
    curves: dict[str, Once[Sensitivity]]


_NO_TABLE = _Paper({}, lambda: "", lambda: None, lambda: None, {}, {})


def _of_table(steps: Steps, data: Data, options: Options) -> _Paper:
    """The primary model is given the data as they are, and the paper's models their table."""
    with quietly():
        trials = data.to_trials() if isinstance(data, Cohort) else data
        limits = {"monotone": bounds(trials, monotone=True), "non_monotone": bounds(trials)}
    run, models = Run(trials, options), {"monotone": Model(monotone=True), "non_monotone": Model()}
    test = steps.add(run.monotonicity)
    posteriors = {name: steps.add(run.posterior, model) for name, model in models.items()}
    likelihoods = {name: steps.add(run.likelihood, model) for name, model in models.items()}
    by_harmed = steps.add(lambda: run.curve(Model(), harmed=_HARMED))
    chosen = Once(lambda: choose_model(likelihoods["monotone"]().goodness, test()))

    def varying() -> Model:
        return model_to_vary(models[chosen()], trials)

    hierarchical = steps.add(lambda: run.checked(Likelihood(), run.posterior(varying().replace(sigma=_SIGMA))))
    checked = {name: steps.add(lambda own: run.checked(likelihoods[own](), posteriors[own]()), name) for name in models}
    # The Gibbs sampler has no form that covers sigma = 0 as well.
    by_sigma = steps.add(lambda: run.curve(varying(), sigma=_SIGMAS[options.method == "gibbs" :]))
    curves = {"sigma": by_sigma, "harmed": by_harmed}
    return _Paper(
        checked | {"hierarchical": hierarchical}, chosen, lambda: posteriors[chosen()](), test, limits, curves
    )
