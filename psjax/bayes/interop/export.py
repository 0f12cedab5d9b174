"""The one place that knows ArviZ, whose 0.x and 1.x containers are not interchangeable."""

import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import scipy
import xarray as xr
from jaxtyping import Float

from psjax.bayes.draws.labelling import SAMPLE, parameters_in
from psjax.bayes.engines import MAX_DRAW_BYTES
from psjax.core.errors import DataError, check_choice
from psjax.core.runtime import generator
from psjax.data.cohort import Cohort, Data, Records, records_of
from psjax.data.trials import Trials
from psjax.model.families.family import BINARY, family_of
from psjax.model.patients.likelihood import expected_by_draw, possible_cells
from psjax.model.patients.rows import merged
from psjax.model.spec import Model
from psjax.model.table.likelihood import cell_probabilities


def counts_dataset(data: Data) -> xr.Dataset:
    """The observed counts, labelled. For patients, an s or a y of 2 is a missing value."""
    counts = data.cells if isinstance(data, Cohort) else data.counts
    coords = {"trial": list(data.labels), "z": [0, 1], "s": range(counts.shape[2]), "y": range(counts.shape[3])}
    return xr.Dataset({"counts": (tuple(coords), counts.copy())}, coords)


def _log_chances(
    data: Data, model: Model, draws: xr.Dataset, rows: Records
) -> Iterator[Float[np.ndarray, "*draw row"]]:
    """Yields the pointwise log-likelihood: for a table at all posterior draws at once, for patients draw by draw."""
    parameters, strata = parameters_in(draws, data, model), model.structure.strata
    if isinstance(data, Trials):
        cells = np.asarray(cell_probabilities(parameters.to_params(strata)))
        yield np.log(cells[..., data.counts > 0]).reshape(-1, len(rows.z))
        return
    points, possible = jax.tree.map(lambda draw: draw.reshape(-1, *draw.shape[2:]), parameters), possible_cells(rows)
    for cells in expected_by_draw(strata, points, rows, BINARY.outcome):
        yield np.log((cells * possible).sum(axis=(0, 1)))


def _by_patient(data: Data, model: Model, draws: xr.Dataset) -> xr.DataArray:
    rows, shape = merged(records_of(data)), draws["ace"].shape[:2]
    patients = np.rint(rows.weight).astype(np.int64)
    if not np.allclose(patients, rows.weight, rtol=0, atol=1e-9):
        raise DataError(
            "Some counts are fractional, so there are no single patients to leave out. Use cross_validate, which "
            "leaves out whole trials, or round the counts before sampling."
        )
    if (size := 8 * int(patients.sum()) * math.prod(shape)) > MAX_DRAW_BYTES:
        raise ValueError(
            f"A log-likelihood for every patient and draw would take {size / 2**30:,.1f} GiB, and the limit is "
            f"{MAX_DRAW_BYTES // 2**30}. Sample fewer chains or draws, or use cross_validate."
        )
    s, y = (values.astype(int) if isinstance(data, Trials) else values for values in (rows.s, rows.y))
    labels = {"trial": np.array(data.labels)[rows.trial], "z": rows.z, "s": s, "y": y}
    coords = {name: ("patient", values.repeat(patients)) for name, values in labels.items()}
    values = np.vstack(list(_log_chances(data, model, draws, rows))).repeat(patients, axis=-1).reshape(*shape, -1)
    return xr.DataArray(values, {"patient": np.arange(patients.sum())} | coords, (*SAMPLE, "patient"))


def _by_trial(data: Data, model: Model, draws: xr.Dataset) -> xr.DataArray:
    rows = merged(records_of(data))
    weights = scipy.sparse.csr_array((rows.weight, (np.arange(len(rows.z)), rows.trial)), (len(rows.z), len(data)))
    values = np.vstack([part @ weights for part in _log_chances(data, model, draws, rows)])
    return xr.DataArray(values.reshape(*draws["ace"].shape[:2], -1), {"trial": list(data.labels)}, (*SAMPLE, "trial"))


def _replicated(
    data: Data, model: Model, draws: xr.Dataset, rng: np.random.Generator
) -> Float[np.ndarray, "chain draw trial z s y"]:
    """A new table of counts for each posterior draw. Fractional sizes are rounded, and scaled back afterwards."""
    parameters, strata = parameters_in(draws, data, model), model.structure.strata

    def drawn(patients: Float[np.ndarray, "..."], chances: Float[np.ndarray, "... cell"]) -> np.ndarray:
        whole = np.maximum(np.rint(patients), 1)
        counts = rng.multinomial(whole.astype(int), chances / chances.sum(axis=-1, keepdims=True))
        return counts * (patients / whole)[..., None]

    if isinstance(data, Trials):
        cells = np.asarray(cell_probabilities(parameters.to_params(strata)))
        return drawn(data.counts.sum(axis=(2, 3)), cells.reshape(*cells.shape[:-2], 4)).reshape(cells.shape)
    rows, points = merged(records_of(data)), jax.tree.map(lambda draw: draw.reshape(-1, *draw.shape[2:]), parameters)
    # The cell in which each row would be counted with each pair of values, given what is missing of it.
    lacks_y = np.isnan(rows.y) & ((rows.s != 0) | (not data.truncated))
    values = ((0 * rows.s + s, np.where(lacks_y | (data.truncated and not s), np.nan, y)) for s, y in np.ndindex(2, 2))
    places = np.transpose([rows._replace(s=s, y=y).cell() for s, y in values]).ravel()
    tables = [
        np.bincount(places, drawn(rows.weight, cells.reshape(4, -1).T).ravel(), data.cells.size)
        for cells in expected_by_draw(strata, points, rows, BINARY.outcome)
    ]
    return np.reshape(tables, (*draws["ace"].shape[:2], *data.cells.shape))


def to_arviz(draws: xr.Dataset, sample_stats: xr.Dataset, trials: Data, model: Model, unit: str, seed: int) -> Any:
    """Copies of a posterior's draws, data and pointwise log-likelihood, in the installed ArviZ's container."""
    import arviz  # slow to import, and needed nowhere else

    units = {"trial": _by_trial, "patient": _by_patient}
    check_choice("unit", unit, units)
    groups: dict[str, Any] = {
        "posterior": draws.copy(deep=True),
        "sample_stats": sample_stats.copy(deep=True),
        "observed_data": counts_dataset(trials),
    }
    if family_of(trials).tabular:  # another endpoint's working likelihood is no density to score predictions by
        groups["log_likelihood"] = xr.Dataset(
            {"counts": units[unit](trials, model, draws)}, {dim: draws[dim] for dim in SAMPLE}
        )
        observed = groups["observed_data"]["counts"]
        new = _replicated(trials, model, draws, generator(seed, "posterior_predictive"))
        coords = {dim: draws[dim] for dim in SAMPLE} | dict(observed.coords)
        groups["posterior_predictive"] = xr.Dataset({"counts": ((*SAMPLE, *observed.dims), new)}, coords)
    return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)
