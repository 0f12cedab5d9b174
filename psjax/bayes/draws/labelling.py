"""From an engine's arrays to labelled draws."""

from collections.abc import Mapping

import jax
import numpy as np
import scipy.special
import xarray as xr
from jaxtyping import Float

from psjax.bayes.draws.covariates import Variables, at_mean_variables, standardised, term_labels
from psjax.bayes.samplers.chains import Chains
from psjax.data.cohort import Data
from psjax.model.arrays import Array
from psjax.model.density import Parameters
from psjax.model.families.family import endpoint_of
from psjax.model.params import effect
from psjax.model.patients.covariates import Slopes
from psjax.model.patients.standardise import AtMean
from psjax.model.spec import Model, Structure
from psjax.model.strata import CONTROL, SURROGATE, TREATED
from psjax.model.transforms import by_arm_and_stratum

SAMPLE = ("chain", "draw")


def _by_chain(values: Float[Array, "draw ... chain"]) -> Float[np.ndarray, "chain draw ..."]:
    return np.moveaxis(np.asarray(values), -1, 0).astype(np.float64)


def points_of(raw: Parameters, structure: Structure, binary: bool) -> AtMean:
    """An engine's draws in float64, with the chain and the draw in front."""
    assert raw.pi is not None
    pi = np.ascontiguousarray(raw.pi.transpose(3, 0, 2, 1), np.float64)
    below_one = 1 - float(np.finfo(raw.centre.dtype).epsneg)  # a draw that rounded to 1 would have infinite odds

    def outcomes(values: Float[np.ndarray, "... outcome"]) -> Float[Array, "... z stratum"]:
        return by_arm_and_stratum(structure, np.minimum(values, below_one if binary else np.inf))

    centre = outcomes(_by_chain(raw.centre))
    by_trial = None if raw.by_trial is None else outcomes(_by_chain(raw.by_trial).swapaxes(2, 3))
    shape = None if raw.shape is None else _by_chain(raw.shape)[:, :, np.array(structure.outcome_index)]
    slopes = jax.tree.map(_by_chain, raw.slopes or Slopes())
    return AtMean(
        pi / pi.sum(axis=-1, keepdims=True), centre, by_trial, slopes, shape, jax.tree.map(_by_chain, raw.tilt)
    )


def _as_they_are(raw: Parameters, points: AtMean, structure: Structure) -> Variables:
    """Without covariates, the parameters describe the patients."""
    compared = points.centre if raw.pooled is None else by_arm_and_stratum(structure, _by_chain(raw.pooled))
    variables: Variables = {
        "ace": (("stratum",), effect(compared, "difference")),
        "pi": (("trial", "stratum"), points.pi),
    }
    if points.by_trial is None:
        variables["delta"] = (("z", "stratum"), points.centre)
    else:
        variables["delta"] = (("trial", "z", "stratum"), points.by_trial)
        variables["mu"] = (("z", "stratum"), scipy.special.logit(points.centre))
        variables["ace_by_trial"] = (("trial", "stratum"), effect(points.by_trial, "difference"))
    return variables | ({} if raw.share is None else {"share": (("stratum",), _by_chain(raw.share))})


def labelled(chains: Chains, trials: Data, model: Model, rng: np.random.Generator) -> tuple[xr.Dataset, xr.Dataset]:
    """The draws and sampler statistics of one set of trials."""
    structure, raw = model.structure, chains.draws
    points = points_of(raw, structure, binary := not endpoint_of(trials))
    if raw.slopes is None and binary:
        variables, terms = _as_they_are(raw, points, structure), {}
    else:
        variables, terms = standardised(points, trials, model) | at_mean_variables(points), term_labels(trials)
    variables |= {name: ((), _by_chain(values)) for name, values in (raw.population or {}).items()}
    pi = variables["pi"][1]
    by_trial = variables["ace_by_trial"][1] if "ace_by_trial" in variables else variables["ace"][1][:, :, None]
    # The trial shares and allocation rates factor out, and have conjugate posteriors under flat priors.
    arms, size = trials.cells.sum(axis=(2, 3)), pi.shape[:2]
    variables["p"] = (("trial",), rng.dirichlet(arms.sum(axis=1) + 1, size))
    variables["alpha"] = (("trial",), rng.beta(arms[:, TREATED] + 1, arms[:, CONTROL] + 1, (*size, len(arms))))
    moved = np.subtract(SURROGATE[TREATED], SURROGATE[CONTROL])[structure.strata]
    variables["ace_surrogate"] = (("trial",), np.einsum("...u,u", pi, moved.astype(float)))
    variables["ace_outcome"] = (("trial",), np.einsum("...u,...u", pi, by_trial))

    sample = {"chain": np.arange(size[0]), "draw": np.arange(size[1])}
    coords: Mapping[str, object] = (
        sample | {"stratum": list(model.strata), "trial": list(trials.labels), "z": [0, 1]} | terms
    )
    draws = xr.Dataset({name: ((*SAMPLE, *dims), values) for name, (dims, values) in variables.items()}, coords)
    statistics = {
        name: (SAMPLE, values.T.astype(np.float64) if values.dtype.kind == "f" else values.T)
        for name, values in chains.statistics.items()
    }
    return draws, xr.Dataset(statistics, sample)
