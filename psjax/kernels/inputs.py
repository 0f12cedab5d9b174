"""A kernel's model and data, checked without looking at any value on the host."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from psjax.core.errors import check_count, check_type
from psjax.data.patients import Patients
from psjax.data.trials import UNSEEN, Trials
from psjax.inference.inputs import check_model_for
from psjax.kernels.patients import density_of_patients
from psjax.kernels.status import Status
from psjax.model.density import Density, table_density
from psjax.model.families.family import family_of
from psjax.model.families.tallies import cells_of
from psjax.model.prior import MAX_ASSOCIATION, MAX_CONCENTRATION, MIN_CONCENTRATION, SCALE_LIMITS
from psjax.model.pytrees import are_valid, revalued, traced_rows, with_values
from psjax.model.spec import MODEL_REMEDY, SWITCHES, Model
from psjax.model.strata import CONTROL

_T = TypeVar("_T")
_P = ParamSpec("_P")


class Inputs(NamedTuple):
    """A model and data that are safe to compute with, and what was wrong with those given."""

    model: Model
    counts: Any  # a table as [trial, z, s, y], or `Patients`
    faults: dict[Status, Bool[Array, ""]]

    @property
    def dtype(self) -> Any:
        """The precision of the data, and so of the results."""
        return jax.tree.leaves(self.counts)[0].dtype if self.of_table else jnp.result_type(float)

    @property
    def of_table(self) -> bool:
        """Whether the data are the paper's table of counts."""
        return not isinstance(self.counts, Patients)

    def density(self, *, logits: bool = False) -> Density:
        """The log posterior density of these data under this model."""
        if self.of_table:
            return table_density(self.model, self.counts, logits=logits)
        return density_of_patients(self.model, self.counts, logits)

    def unless_invalid(self, result: _T) -> _T:
        """A kernel's result as it is, or filled with NaN if the model or the counts were invalid."""
        invalid = self.faults[Status.INVALID_COUNTS] | self.faults[Status.INVALID_MODEL]
        return jax.tree.map(lambda leaf: jnp.where(invalid, jnp.nan, leaf).astype(self.dtype), result)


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


def static_time(counts: Any, at: float | None) -> float | None:
    """The time that a survival endpoint's effects are about, checked to be a number that is not being traced."""
    if isinstance(at, jax.core.Tracer):
        raise TypeError('at shapes the program, and cannot be traced. Pass static_argnames="at" to jit.')
    family_of(counts).measured(at, None)
    return None if at is None else float(at)


def in_full_precision(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Makes a kernel's matrix products exact. By default a GPU keeps only ten bits of each float32 factor."""

    @functools.wraps(function)
    def precise(*arguments: _P.args, **keywords: _P.kwargs) -> _T:
        with jax.default_matmul_precision("highest"):
            return function(*arguments, **keywords)

    return precise


def checked_inputs(model: Model, counts: Any) -> Inputs:
    """Refuses a wrong type or shape, and finds what is wrong with the values."""
    check_type("model", model, Model, MODEL_REMEDY)
    if isinstance(counts, Patients):
        traced_rows(counts)
        check_model_for(counts, model)
    else:
        counts = floating(counts.counts if isinstance(counts, Trials) else counts)
        if counts.ndim != 4 or counts.shape[1:] != (2, 2, 2) or not len(counts):
            raise ValueError(
                f"counts has the shape {counts.shape}. Pass one table as [trial, z, s, y]; vmap over a batch."
            )
    # Past this point sigma is traced, so the tree must say now whether it is 0.
    switches = (*(getattr(model, name) for name in SWITCHES), model.hierarchical)
    return _screened(Model.tree_unflatten(switches, (model.sigma, model.prior)), counts)


def _screened_data(data: Any, one_sided: bool) -> tuple[Any, Bool[Array, ""], Float[Array, "trial z s y"]]:
    """The data with harmless values in place of invalid ones, whether they were valid, and their complete cases."""
    if not isinstance(data, Patients):
        valid = (jnp.isfinite(data) & (data >= 0)).all() & ~(one_sided & data[:, CONTROL, 1].any())
        return jnp.where(valid, data, 1), valid, data
    roster, rows = traced_rows(data)
    table = jnp.asarray(cells_of(rows, len(data))[:, :, :UNSEEN, :UNSEEN])
    valid = are_valid(rows, data) & ~(one_sided & ((rows.s == 1) & (rows.z == CONTROL)).any())
    safe: dict[str, tuple[Any, Any]] = {"s": (rows.s, rows.z), "y": (rows.y, 1), "amounts": (rows.amounts, 1)}
    rows = revalued(rows, **{name: jnp.where(valid, *values) for name, values in safe.items()})
    if one_sided:  # no control can have S = 1, so one whose S is missing has 0
        rows = revalued(rows, s=jnp.where(rows.z == CONTROL, 0, rows.s))
    return with_values(roster, rows), valid, table


@jax.jit
def _screened(model: Model, data: Any) -> Inputs:
    """Replaces invalid inputs by harmless ones, because under vmap one endless loop would hold up the whole batch."""
    data, counts_valid, table = _screened_data(data, model.one_sided)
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
    return Inputs(safe, data, faults)
