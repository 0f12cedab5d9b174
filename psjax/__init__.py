"""Principal stratification and surrogate endpoint evaluation from multiple trials, in JAX.

The method is that of Jiang, Ding and Geng (2016), JRSS B 78, 829-848. Names are imported when first
used, so that `import psjax` and `psjax --help` do not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from psjax.bayes.numpyro_model import numpyro_model
    from psjax.bayes.posterior import Posterior
    from psjax.bayes.sample import sample
    from psjax.checks.goodness import goodness_of_fit
    from psjax.checks.identification import identification
    from psjax.data.files import read_trials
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
    from psjax.mle.result import Fit
    from psjax.model.likelihood import cell_probabilities, log_likelihood
    from psjax.model.params import Params
    from psjax.model.spec import Model, Prior
    from psjax.model.tables import example_trials
    from psjax.model.transforms import constrain, unconstrain
    from psjax.report.analysis import Analysis, analyze
    from psjax.runtime import configure

__all__ = [
    "Analysis",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Fit",
    "IdentificationError",
    "IdentificationWarning",
    "Model",
    "Params",
    "Posterior",
    "Prior",
    "PsjaxWarning",
    "Trials",
    "analyze",
    "cell_probabilities",
    "configure",
    "constrain",
    "example_trials",
    "fit",
    "goodness_of_fit",
    "identification",
    "log_likelihood",
    "numpyro_model",
    "read_trials",
    "sample",
    "unconstrain",
]

_HOMES = {
    "bayes.numpyro_model": "numpyro_model",
    "bayes.posterior": "Posterior",
    "bayes.sample": "sample",
    "checks.goodness": "goodness_of_fit",
    "checks.identification": "identification",
    "data.files": "read_trials",
    "data.trials": "Trials",
    "errors": "DataError IdentificationError PsjaxWarning ConvergenceWarning IdentificationWarning DataWarning",
    "mle.fit": "fit",
    "mle.result": "Fit",
    "model.likelihood": "cell_probabilities log_likelihood",
    "model.params": "Params",
    "model.spec": "Model Prior",
    "model.tables": "example_trials",
    "model.transforms": "constrain unconstrain",
    "report.analysis": "analyze Analysis",
    "runtime": "configure",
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
