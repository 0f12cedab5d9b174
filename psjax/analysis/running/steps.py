"""The steps that the plans share, under the names by which `Evidence` reads them."""

import dataclasses
import functools
from collections.abc import Callable

from psjax.analysis.evidence import Options, choose_model
from psjax.analysis.findings import from_message
from psjax.analysis.questions.decision import Basis
from psjax.analysis.running.parts import Likelihood, Run, if_possible, model_to_vary, typical_threshold
from psjax.analysis.store import Step, Steps, Store, When
from psjax.bayes.engines import ENGINES
from psjax.checks.bounds import bounds
from psjax.core.errors import quietly
from psjax.data.cohort import Cohort, Data
from psjax.inference.inputs import as_data, without_design
from psjax.mle.result import Fit
from psjax.model.families.family import family_of
from psjax.model.spec import ROBUST, Model
from psjax.surrogate.association.driver import association

INSTRUMENT = Model(monotone=True, exclusion=True)
_PAPER_MODELS = {"monotone": Model(monotone=True), "non_monotone": Model()}
_SIGMA = 0.2
_SIGMAS = (0, 0.05, 0.1, 0.2, 0.35, 0.5)
_HARMED = (1, 0.7, 0.5, 0.35, 0.25)


def primary_model(data: Data, options: Options, one_trial: Model | None) -> Model | None:
    """The model that the verdict rests on: the user's, the robust one, or `one_trial` if no trials can be compared."""
    if isinstance(options.model, Model):
        return options.model
    return ROBUST if len(data) > 1 else one_trial


def model_steps(run: Run, model: Model | None, further: Steps) -> Steps:
    """The steps for the primary model, the `further` ones of a plan, and those for the paper's models.

    With None for a model, the primary one is the best of the paper's, and so everything is computed at once.
    """
    if model is None:
        posterior = Step(lambda parts: parts[f"posteriors/{parts['chosen']}"], "inside")
        return _paper_steps(run, "first") | {"posterior": posterior} | further
    steps = {
        "posterior": Step(lambda _: run.posterior(model), "inside"),
        "likelihood": Step(lambda _: run.likelihood(model), "inside"),
        "check": Step(lambda parts: run.deciding_check(parts["posterior"]), "inside"),
        "primary": Step(lambda parts: run.checked(parts["likelihood"], parts["posterior"], parts["check"]), "first"),
    }
    curves = {
        f"sensitivity/{name}": Step(functools.partial(lambda name, _: run.curve_in(model, name), name), "first")
        for name in run.varied(model)
    }
    plain = {"plain": Step(lambda _: _without_robustness(run, model), "later")} if model.robust else {}
    return steps | further | curves | plain | _paper_steps(run, "later")


def _without_robustness(run: Run, model: Model) -> Basis:
    """What the causal answers would rest on under a model without the robust terms."""
    posterior = run.posterior(model.without_robustness())
    basis = Basis(posterior, run.options.margin, posterior.converged, run.deciding_check(posterior).passes, (), None)
    return dataclasses.replace(basis, refined=run.deciding_draws(basis)) if run.judges_surrogacy else basis


def surrogate_steps(run: Run, model: Model | None) -> Steps:
    """`model_steps`, with the association within patients, cross-validation and the surrogate threshold effect.

    Cross-validation takes longest, so it starts early. The threshold effect comes last, since a core that took it up
    sooner would stand idle until the posterior was ready.
    """
    validation = Step(lambda parts: run.validation(model or parts["posterior"].model), "first")
    threshold = Step(lambda parts: typical_threshold(parts["posterior"], run.options.seed), "first")
    within = Step(lambda _: if_possible(association, run.trials), "first")
    further = {"cross_validation": validation, "association": within}
    return model_steps(run, model, further) | {"threshold_effect": threshold}


def instrument_steps(run: Run, model: Model | None) -> Steps:
    """The step for the instrumental-variable estimate: the maximum likelihood under monotonicity and exclusion."""
    instrument = INSTRUMENT.replace(one_sided=bool(model and model.one_sided))

    def complier_fit(parts: Store) -> Fit:
        """The fit, without the covariates if their coefficients leave it with no maximum."""
        result = (model == instrument and parts["likelihood"].fit) or run.fit(instrument)
        if all(from_message(warning).code != "slopes_run_away" for warning in result.warnings):
            return result
        return run._replace(trials=as_data(without_design(run.trials))).fit(instrument)

    return {"complier_fit": Step(complier_fit, "first")}


def _paper_steps(whole: Run, when: When) -> Steps:
    """The steps that fit and test the paper's models, ordered so that neighbours compile different programs."""
    if not family_of(whole.trials).tabular:
        return {}
    with quietly():
        trials = whole.trials.to_trials() if isinstance(whole.trials, Cohort) else whole.trials
    run = whole._replace(trials=trials)
    sigmas = _SIGMAS[1:] if ENGINES[run.options.method].imputes else _SIGMAS

    def for_both(prefix: str, compute: Callable[[str, Store], object]) -> Steps:
        return {f"{prefix}/{name}": Step(functools.partial(compute, name), when) for name in _PAPER_MODELS}

    def chosen(parts: Store) -> str:
        return choose_model(parts["likelihoods/monotone"].goodness, parts["monotonicity_test"])

    def varying(parts: Store) -> Model:
        return model_to_vary(_PAPER_MODELS[parts["chosen"]], trials)

    def hierarchical(parts: Store) -> object:
        return run.checked(Likelihood(), run.posterior(varying(parts).replace(sigma=_SIGMA)))

    return {
        "monotonicity_test": Step(lambda _: run.monotonicity(), when),
        **for_both("likelihoods", lambda name, _: run.likelihood(_PAPER_MODELS[name])),
        **for_both("posteriors", lambda name, _: run.posterior(_PAPER_MODELS[name])),
        "chosen": Step(chosen, when),
        "sensitivity/sigma": Step(lambda parts: run.curve(varying(parts), sigma=sigmas), when),
        "sensitivity/harmed": Step(lambda _: run.curve(Model(), harmed=_HARMED), when),
        **for_both(
            "models", lambda name, parts: run.checked(parts[f"likelihoods/{name}"], parts[f"posteriors/{name}"])
        ),
        "models/hierarchical": Step(hierarchical, when),
        "bounds": Step(lambda _: {"monotone": bounds(trials, monotone=True), "non_monotone": bounds(trials)}, "first"),
    }
