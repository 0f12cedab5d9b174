"""Principal stratification and surrogate endpoint evaluation from multiple trials, in JAX.

The method is that of Jiang, Ding and Geng (2016), JRSS B 78, 829-848. Names are imported when first
used, so that `import psjax` and `psjax --help` do not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from psjax.bayes.many import sample_many
    from psjax.bayes.numpyro_model import numpyro_model
    from psjax.bayes.posterior import Posterior
    from psjax.bayes.sample import sample
    from psjax.checks.bounds import bounds
    from psjax.checks.goodness import goodness_of_fit, monotonicity_test, predictive_check
    from psjax.checks.identification import identification
    from psjax.checks.modes import posterior_modes
    from psjax.checks.sensitivity import sensitivity
    from psjax.checks.weakness import weak_identification
    from psjax.data.files import read_trials
    from psjax.data.landmark import Landmark, Threshold
    from psjax.data.trials import Trials
    from psjax.errors import (
        ConvergenceWarning,
        DataError,
        DataWarning,
        IdentificationError,
        IdentificationWarning,
        PsjaxWarning,
    )
    from psjax.mle.fit import fit
    from psjax.mle.many import fit_many
    from psjax.mle.result import Fit
    from psjax.model.likelihood import cell_probabilities, log_likelihood
    from psjax.model.params import Params
    from psjax.model.spec import Model, Prior
    from psjax.model.tables import example_trials
    from psjax.model.transforms import constrain, unconstrain
    from psjax.report.analysis import Analysis, analyze, load
    from psjax.runtime import configure
    from psjax.simulation.plan import plan
    from psjax.simulation.scenario import Scenario, paper_scenarios, simulate
    from psjax.simulation.study import study
    from psjax.surrogate.criteria import outcome_effect_bounds, surrogacy
    from psjax.surrogate.prediction import predict, threshold_effect
    from psjax.surrogate.tipping import tipping_points
    from psjax.surrogate.validation import cross_validate

__all__ = [
    "Analysis",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Fit",
    "IdentificationError",
    "IdentificationWarning",
    "Landmark",
    "Model",
    "Params",
    "Posterior",
    "Prior",
    "PsjaxWarning",
    "Scenario",
    "Threshold",
    "Trials",
    "analyze",
    "bounds",
    "cell_probabilities",
    "configure",
    "constrain",
    "cross_validate",
    "example_trials",
    "fit",
    "fit_many",
    "goodness_of_fit",
    "identification",
    "load",
    "log_likelihood",
    "monotonicity_test",
    "numpyro_model",
    "outcome_effect_bounds",
    "paper_scenarios",
    "plan",
    "posterior_modes",
    "predict",
    "predictive_check",
    "read_trials",
    "sample",
    "sample_many",
    "sensitivity",
    "simulate",
    "study",
    "surrogacy",
    "threshold_effect",
    "tipping_points",
    "unconstrain",
    "weak_identification",
]

_HOMES = {
    "bayes.many": "sample_many",
    "bayes.numpyro_model": "numpyro_model",
    "bayes.posterior": "Posterior",
    "bayes.sample": "sample",
    "checks.bounds": "bounds",
    "checks.goodness": "goodness_of_fit predictive_check monotonicity_test",
    "checks.identification": "identification",
    "checks.modes": "posterior_modes",
    "checks.sensitivity": "sensitivity",
    "checks.weakness": "weak_identification",
    "data.files": "read_trials",
    "data.landmark": "Landmark Threshold",
    "data.trials": "Trials",
    "errors": "DataError IdentificationError PsjaxWarning ConvergenceWarning IdentificationWarning DataWarning",
    "mle.fit": "fit",
    "mle.many": "fit_many",
    "mle.result": "Fit",
    "model.likelihood": "cell_probabilities log_likelihood",
    "model.params": "Params",
    "model.spec": "Model Prior",
    "model.tables": "example_trials",
    "model.transforms": "constrain unconstrain",
    "report.analysis": "analyze Analysis load",
    "runtime": "configure",
    "simulation.plan": "plan",
    "simulation.scenario": "Scenario simulate paper_scenarios",
    "simulation.study": "study",
    "surrogate.criteria": "surrogacy outcome_effect_bounds",
    "surrogate.prediction": "predict threshold_effect",
    "surrogate.tipping": "tipping_points",
    "surrogate.validation": "cross_validate",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("psjax.plots")
    for module, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(importlib.import_module(f"psjax.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'psjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "plots", "__version__"]
