"""The one place that knows ArviZ, whose 0.x and 1.x containers are not interchangeable."""

import math
from typing import Any

import numpy as np
import xarray as xr

from psjax.bayes.engines import MAX_DRAW_BYTES
from psjax.bayes.labelling import SAMPLE
from psjax.data.trials import Trials
from psjax.errors import DataError, check_choice
from psjax.model.likelihood import cell_probabilities, trial_log_likelihoods
from psjax.model.params import Params


def counts_dataset(trials: Trials) -> xr.Dataset:
    """The observed counts, labelled."""
    coords = {"trial": list(trials.labels), "z": [0, 1], "s": [0, 1], "y": [0, 1]}
    return xr.Dataset({"counts": (tuple(coords), trials.counts.copy())}, coords)


def _by_patient(trials: Trials, params: Params) -> xr.DataArray:
    patients = np.rint(trials.counts).astype(np.int64)
    if not np.allclose(patients, trials.counts, rtol=0, atol=1e-9):
        raise DataError(
            "Some counts are fractional, so there are no single patients to leave out. Use cross_validate, which "
            "leaves out whole trials, or round the counts before sampling."
        )
    if (size := 8 * int(patients.sum()) * math.prod(params.pi.shape[:2])) > MAX_DRAW_BYTES:
        raise ValueError(
            f"A log-likelihood for every patient and draw would take {size / 2**30:,.1f} GiB, and the limit is "
            f"{MAX_DRAW_BYTES // 2**30}. Sample fewer chains or draws, or use cross_validate."
        )
    cells = np.asarray(cell_probabilities(params)).reshape(*params.pi.shape[:2], -1)
    filled, repeats = patients.ravel() > 0, patients[patients > 0]
    trial, z, s, y = np.argwhere(patients).repeat(repeats, axis=0).T
    labels = {"trial": np.array(trials.labels)[trial], "z": z, "s": s, "y": y}
    coords = {"patient": np.arange(len(z))} | {name: ("patient", values) for name, values in labels.items()}
    return xr.DataArray(np.log(cells[..., filled]).repeat(repeats, axis=-1), coords, (*SAMPLE, "patient"))


def _by_trial(trials: Trials, params: Params) -> xr.DataArray:
    return xr.DataArray(
        trial_log_likelihoods(params, trials.counts), {"trial": list(trials.labels)}, (*SAMPLE, "trial")
    )


def to_arviz(draws: xr.Dataset, sample_stats: xr.Dataset, trials: Trials, params: Params, unit: str) -> Any:
    """ArviZ's container for the installed version, holding copies."""
    import arviz  # slow to import, and needed nowhere else

    units = {"trial": _by_trial, "patient": _by_patient}
    check_choice("unit", unit, units)
    groups: dict[str, Any] = {
        "posterior": draws.copy(deep=True),
        "sample_stats": sample_stats.copy(deep=True),
        "observed_data": counts_dataset(trials),
        "log_likelihood": xr.Dataset({"counts": units[unit](trials, params)}, {dim: draws[dim] for dim in SAMPLE}),
    }
    return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)
