"""From an engine's arrays to labelled draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.special
import xarray as xr
from jaxtyping import Float

from psjax.bayes.samplers.chains import Chains
from psjax.data.trials import Trials
from psjax.model.params import effect
from psjax.model.spec import Model
from psjax.model.strata import CONTROL, SURROGATE, TREATED
from psjax.model.transforms import by_arm_and_stratum

SAMPLE = ("chain", "draw")


def _by_chain(values: Float[np.ndarray, "draw ... chain"]) -> Float[np.ndarray, "chain draw ..."]:
    return np.moveaxis(values, -1, 0).astype(np.float64)


def labelled(chains: Chains, trials: Trials, model: Model, rng: np.random.Generator) -> tuple[xr.Dataset, xr.Dataset]:
    """One table's draws and sampler statistics."""
    structure, raw = model.structure, chains.draws
    assert raw.pi is not None
    pi = np.ascontiguousarray(raw.pi.transpose(3, 0, 2, 1), np.float64)
    pi /= pi.sum(axis=-1, keepdims=True)
    below_one = 1 - float(np.finfo(raw.centre.dtype).epsneg)  # a draw that rounded to 1 would have infinite odds
    centre = by_arm_and_stratum(structure, np.minimum(_by_chain(raw.centre), below_one))
    compared = centre if raw.pooled is None else by_arm_and_stratum(structure, _by_chain(raw.pooled))
    ace = effect(compared, "difference")
    variables: dict[str, tuple[tuple[str, ...], Any]] = {"ace": (("stratum",), ace), "pi": (("trial", "stratum"), pi)}
    if raw.by_trial is None:
        variables["delta"], by_trial = (("z", "stratum"), centre), ace[:, :, None]
    else:
        delta = by_arm_and_stratum(structure, raw.by_trial.transpose(3, 0, 2, 1).astype(np.float64))
        by_trial = effect(delta, "difference")
        variables["delta"] = (("trial", "z", "stratum"), delta)
        variables["mu"] = (("z", "stratum"), scipy.special.logit(centre))
        variables["ace_by_trial"] = (("trial", "stratum"), by_trial)
    if model.random_effects:
        variables["share"] = (("stratum",), _by_chain(raw.share))
        variables |= {name: ((), _by_chain(values)) for name, values in raw.population.items()}
    # The trial shares and allocation rates factor out, and have conjugate posteriors under flat priors.
    arms, size = trials.counts.sum(axis=(2, 3)), pi.shape[:2]
    variables["p"] = (("trial",), rng.dirichlet(arms.sum(axis=1) + 1, size))
    variables["alpha"] = (("trial",), rng.beta(arms[:, TREATED] + 1, arms[:, CONTROL] + 1, (*size, len(arms))))
    moved = np.subtract(SURROGATE[TREATED], SURROGATE[CONTROL])[: structure.n_strata]
    variables["ace_surrogate"] = (("trial",), np.einsum("...u,u", pi, moved.astype(float)))
    variables["ace_outcome"] = (("trial",), np.einsum("...u,...u", pi, by_trial))

    sample = {"chain": np.arange(size[0]), "draw": np.arange(size[1])}
    coords: Mapping[str, object] = sample | {"stratum": list(model.strata), "trial": list(trials.labels), "z": [0, 1]}
    draws = xr.Dataset({name: ((*SAMPLE, *dims), values) for name, (dims, values) in variables.items()}, coords)
    statistics = {
        name: (SAMPLE, values.T.astype(np.float64) if values.dtype.kind == "f" else values.T)
        for name, values in chains.statistics.items()
    }
    return draws, xr.Dataset(statistics, sample)
