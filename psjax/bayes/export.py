"""The one place that knows ArviZ, whose 0.x and 1.x containers are not interchangeable."""

from typing import Any

import numpy as np
import xarray as xr

from psjax.bayes.labelling import SAMPLE
from psjax.data.trials import Trials
from psjax.model.likelihood import trial_log_likelihoods
from psjax.model.params import Params


def counts_dataset(trials: Trials) -> xr.Dataset:
    """The observed counts, labelled."""
    coords = {"trial": list(trials.labels), "z": [0, 1], "s": [0, 1], "y": [0, 1]}
    return xr.Dataset({"counts": (tuple(coords), trials.counts.copy())}, coords)


def to_arviz(draws: xr.Dataset, sample_stats: xr.Dataset, trials: Trials, params: Params) -> Any:
    """ArviZ's container for the installed version, holding copies."""
    import arviz  # slow to import, and needed nowhere else

    dims = (*SAMPLE, "trial")
    by_trial = np.asarray(trial_log_likelihoods(params, trials.counts))
    groups: dict[str, Any] = {
        "posterior": draws.copy(deep=True),
        "sample_stats": sample_stats.copy(deep=True),
        "observed_data": counts_dataset(trials),
        "log_likelihood": xr.Dataset({"counts": (dims, by_trial)}, {dim: draws[dim] for dim in dims}),
    }
    return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)
