"""The draws of a user's own NumPyro run, checked against the model that they are said to be from."""

from typing import Any

import jax
import numpy as np
import scipy.special

from psjax.bayes.samplers.chains import Chains
from psjax.core.runtime import in_float64
from psjax.data.cohort import Cohort, Data
from psjax.model.density import patient_density
from psjax.model.hierarchies.choice import hierarchy_of
from psjax.model.parameters import Packed
from psjax.model.spec import Model
from psjax.model.transforms import free_outcomes

_STATISTICS = {  # NumPyro's extra fields, by ArviZ's names
    "diverging": "diverging",
    "accept_prob": "acceptance_rate",
    "adapt_state.step_size": "step_size",
    "num_steps": "n_steps",
    "energy": "energy",
}
_REMEDY = "Pass the trials and the model that were given to numpyro_model."


def numpyro_chains(mcmc: Any, data: Data, model: Model, scope: str | None) -> Chains:
    """The draws of a finished NumPyro run, checked against the model and laid out as psjax's samplers do."""
    if not hasattr(mcmc, "get_samples") or getattr(mcmc, "last_state", None) is None:
        raise TypeError("mcmc must be a numpyro.infer.MCMC that has been run. Call mcmc.run(key) first.")
    sites = _sites(mcmc.get_samples(group_by_chain=True), scope)
    if (length := sites["pi"].shape[1]) < 4:
        raise ValueError(f"The run has {length} draws a chain, too few to diagnose. Raise num_samples.")
    draws = _of_patients(sites, data, model) if isinstance(data, Cohort) else _of_table(sites, len(data), model)
    fields = mcmc.get_extra_fields(group_by_chain=True)
    statistics = {ours: np.asarray(fields[theirs]).T for theirs, ours in _STATISTICS.items() if theirs in fields}
    if "potential_energy" in fields:
        statistics["lp"] = -np.asarray(fields["potential_energy"]).T
    return Chains(draws, {"diverging": np.zeros(sites["pi"].shape[1::-1], bool)} | statistics)


def _of_table(sites: dict[str, np.ndarray], n_trials: int, model: Model) -> Packed:
    _check(sites, n_trials, model)
    structure = model.structure
    centre = scipy.special.expit(sites["mu"]) if model.outcomes_differ else sites["delta"]
    by_trial = free_outcomes(structure, sites["delta"]).transpose(1, 3, 2, 0) if model.outcomes_differ else None
    hyperparameters = {name: sites[name].T for name in hierarchy_of(model).names}
    pi, centre = sites["pi"].transpose(1, 3, 2, 0), free_outcomes(structure, centre).transpose(1, 2, 0)
    return Packed(pi, centre, by_trial, hyperparameters=hyperparameters)


@in_float64
def _of_patients(sites: dict[str, np.ndarray], patients: Cohort, model: Model) -> Packed:
    density = patient_density(model, patients)
    mismatch = ValueError(f"The run is not of these patients under the {model.describe()}. {_REMEDY}")
    if "free" not in sites or sites["free"].shape[2:] != density.flatten(density.scale()).shape:
        raise mismatch
    at_each = jax.vmap(jax.vmap(lambda free: density.parameters(density.unflatten(free))), out_axes=-1)
    draws = jax.device_get(jax.jit(at_each)(sites["free"].astype(float)))
    if not np.allclose(draws.pi.transpose(3, 0, 2, 1), sites["pi"], atol=1e-3):
        raise mismatch
    return draws


def _sites(samples: Any, scope: str | None) -> dict[str, np.ndarray]:
    prefix, names = "" if scope is None else f"{scope}/", list(samples) if isinstance(samples, dict) else []
    if not {f"{prefix}pi", f"{prefix}delta"} <= set(names):
        raise ValueError(
            f"The run has no sites {prefix}pi and {prefix}delta; it has {names}. Run numpyro_model, or a model that "
            "calls it. If that call is under numpyro.handlers.scope, pass its prefix as scope=."
        )
    return {name.removeprefix(prefix): np.array(samples[name]) for name in names if name.startswith(prefix)}


def _check(sites: dict[str, np.ndarray], n_trials: int, model: Model) -> None:
    structure, (_, _, *shape) = model.structure, sites["pi"].shape
    if shape != [n_trials, len(model.strata)]:
        raise ValueError(
            f"The run has {shape[0]} trials and {shape[-1]} strata, not {n_trials} and {len(model.strata)}. {_REMEDY}"
        )
    if {"tau_t", "tau_b", "share"}.issubset(sites) != model.random_effects:
        raise ValueError(f"The run's random_effects is not {model.random_effects}. {_REMEDY}")
    if {"tau_d", "mean_gain"}.issubset(sites) != model.robust:
        raise ValueError(f"The run's robust is not {model.robust}. {_REMEDY}")
    if lacking := [name for name in hierarchy_of(model).names if name not in sites]:
        raise ValueError(f"The run has no sites {', '.join(lacking)}, which predictions need. Do not block them.")
    expected, other = (
        ("mu_free", "delta_free") if structure.logit_uniform or model.random_effects else ("delta_free", "mu_free")
    )
    free = sites.get(expected)
    if ("mu" in sites) != model.outcomes_differ or (free is not None and free.shape[-1] != structure.n_outcomes):
        raise ValueError(f"The run's sigma or exclusion is not that of the {model.describe()}. {_REMEDY}")
    if other in sites:
        raise ValueError(f'The run does not have the outcome prior "{model.outcome_prior}". {_REMEDY}')
    if model.hierarchical and "departure" in sites:
        # Predictions draw a new trial's departure with the model's sigma, so it must be the run's.
        log_odds = free_outcomes(structure, sites["mu"])[:, :, None] + model.sigma * sites["departure"]
        if not np.allclose(scipy.special.expit(log_odds), free_outcomes(structure, sites["delta"]), atol=1e-4):
            raise ValueError(f"The run's sigma is not {model.sigma:g}. {_REMEDY}")
