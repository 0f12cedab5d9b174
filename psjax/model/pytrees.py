"""Makes the data classes pytrees. It is apart from them because `data/` does not import JAX."""

from typing import Any

import jax

from psjax.data.cohort import Cohort, Data, comparing, n_missing
from psjax.data.trials import Trials, check_trials


def is_table(data: Data) -> bool:
    """Whether the data have two binary variables, no covariates, no missing value and no trial with one arm."""
    return not isinstance(data, Cohort) or not (
        data.design
        or data.endpoint
        or data.surrogate
        or data.truncated
        or any(n_missing(data).values())
        or not comparing(data).all()
    )


def as_trials(trials: Any) -> Trials:
    """The trials that a function was given. Those that have been through JAX are checked again, and made float64."""
    if isinstance(trials, Cohort) and is_table(trials):
        return Trials(trials.counts, trials.labels, notes=trials.notes)
    if isinstance(trials, Cohort) and (trials.endpoint or trials.surrogate or trials.truncated):
        trials.to_trials()  # says why there is no table
    check_trials(trials)
    return Trials(trials.counts, trials.labels, notes=trials.notes) if "_unchecked" in vars(trials) else trials


def _flatten(trials: Trials) -> tuple[list[tuple[Any, Any]], tuple[tuple[str, ...], ...]]:
    return [(jax.tree_util.GetAttrKey("counts"), trials.counts)], (trials.labels, trials.notes)


def _unflatten(text: tuple[tuple[str, ...], ...], leaves: Any) -> Trials:
    # The leaf may be a tracer or anything else, so checking it is left to `as_trials`.
    trials = object.__new__(Trials)
    vars(trials).update(counts=leaves[0], labels=text[0], notes=text[1], _unchecked=True)
    return trials


jax.tree_util.register_pytree_with_keys(Trials, _flatten, _unflatten)
