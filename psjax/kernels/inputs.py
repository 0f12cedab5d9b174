"""A kernel's model and table, checked without looking at any value on the host."""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from psjax.core.errors import check_count, check_type
from psjax.data.trials import Trials
from psjax.kernels.status import Status
from psjax.model.prior import MAX_ASSOCIATION, MAX_CONCENTRATION, MIN_CONCENTRATION, SCALE_LIMITS
from psjax.model.spec import MODEL_REMEDY, SWITCHES, Model
from psjax.model.strata import CONTROL

_T = TypeVar("_T")


class Inputs(NamedTuple):
    """A model and table that are safe to compute with, and what was wrong with those given."""

    model: Model
    counts: Float[Array, "trial z s y"]
    faults: dict[Status, Bool[Array, ""]]

    def unless_invalid(self, result: _T) -> _T:
        """A kernel's result as it is, or filled with NaN if the model or the counts were invalid."""
        invalid = self.faults[Status.INVALID_COUNTS] | self.faults[Status.INVALID_MODEL]
        return jax.tree.map(lambda leaf: jnp.where(invalid, jnp.nan, leaf).astype(self.counts.dtype), result)


def floating(values: Any) -> Float[Array, "..."]:
    """An array of at least single precision. Whole numbers take JAX's default."""
    array = jnp.asarray(values)
    is_float = jnp.issubdtype(array.dtype, jnp.floating)
    return array.astype(jnp.promote_types(array.dtype, jnp.float32) if is_float else float)


def static_count(name: str, value: object, minimum: int = 1) -> int:
    """An argument that shapes the compiled program, checked to be a whole number that is not being traced."""
    if isinstance(value, jax.core.Tracer):
        raise TypeError(f'{name} shapes the program, and cannot be traced. Pass static_argnames="{name}" to jit.')
    return check_count(name, value, minimum)


def checked_inputs(model: Model, counts: Any) -> Inputs:
    """Refuses a wrong type or shape, and finds what is wrong with the values."""
    check_type("model", model, Model, MODEL_REMEDY)
    table = floating(counts.counts if isinstance(counts, Trials) else counts)
    if table.ndim != 4 or table.shape[1:] != (2, 2, 2) or not len(table):
        raise ValueError(f"counts has the shape {table.shape}. Pass one table as [trial, z, s, y]; vmap over a batch.")
    # Past this point sigma is traced, so the tree must say now whether it is 0.
    switches = (*(getattr(model, name) for name in SWITCHES), model.hierarchical)
    return _screened(Model.tree_unflatten(switches, (model.sigma, model.prior)), table)


@jax.jit
def _screened(model: Model, table: Float[Array, "trial z s y"]) -> Inputs:
    """Replaces invalid inputs by harmless ones, because under vmap one endless loop would hold up the whole batch."""
    counts_valid = (jnp.isfinite(table) & (table >= 0)).all()
    if model.one_sided:
        counts_valid &= ~table[:, CONTROL, 1].any()
    sigma, concentration = jnp.asarray(model.sigma), jnp.asarray(model.prior.strata)
    sigma_valid = jnp.isfinite(sigma) & (sigma >= 0) if model.hierarchical else sigma == 0
    model_valid = sigma_valid & ((concentration >= MIN_CONCENTRATION) & (concentration <= MAX_CONCENTRATION)).all()
    mean, scales = model.prior.association[0], jnp.array(model.prior.widths)
    model_valid &= (abs(mean) <= MAX_ASSOCIATION) & (jnp.clip(scales, *SCALE_LIMITS) == scales).all()
    faults = {
        Status.INVALID_COUNTS: ~counts_valid,
        Status.INVALID_MODEL: ~model_valid,
        Status.NOT_IDENTIFIED: (table.sum(axis=(2, 3)) > 0).all(axis=1).sum() < model.min_trials,
    }
    prior = jax.tree.map(lambda each: jnp.where(model_valid, each, 1.0), model.prior)
    safe = model.replace(prior=prior, sigma=jnp.where(sigma_valid, sigma, 1.0) if model.hierarchical else 0.0)
    return Inputs(safe, jnp.where(counts_valid, table, 1), faults)
