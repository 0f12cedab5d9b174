"""`Model` and `Prior`: which assumptions an analysis makes."""

import dataclasses
import math
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from psjax.errors import check_choice, check_number, check_type
from psjax.model.strata import CONTROL, STRATA, TREATED, UNMOVED, in_order

MU_LIMIT = 5.0
"""Section 7 gives each mean log-odds a uniform prior from -5 to 5."""

# Below this a share is under the smallest float64 with a prior probability that is no longer negligible.
MIN_CONCENTRATION = 0.02
MAX_CONCENTRATION = 1e6


class Prior(eqx.Module):
    """The prior of a Bayesian analysis. The defaults are the paper's.

    Args:
        strata: Dirichlet concentrations of each trial's shares of always, helped, never and
            harmed. A monotone model ignores the last.
        outcome: "uniform" on each outcome probability, or "logit_uniform": uniform from -5 to 5
            on its log-odds. With `sigma` > 0 it is the prior of the centre across trials. By
            default "uniform" when `sigma` is 0 and "logit_uniform" otherwise.

    >>> Prior(strata=(1, 1, 1, 0.25)).strata  # leans toward monotonicity
    (1.0, 1.0, 1.0, 0.25)
    """

    strata: tuple[float, ...]
    outcome: str | None = eqx.field(static=True)

    def __init__(self, *, strata: Sequence[float] = (1, 1, 1, 1), outcome: str | None = None) -> None:
        strata = in_order("strata", strata)
        if not hasattr(strata, "__len__") or len(strata) != len(STRATA):
            raise ValueError(f"strata is {strata!r}. Pass four concentrations: always, helped, never, harmed.")
        if outcome is not None:
            check_choice("outcome", outcome, ("uniform", "logit_uniform"))
        self.strata = tuple(
            _checked(f"The prior concentration of {name}", value, MIN_CONCENTRATION, MAX_CONCENTRATION)
            for name, value in zip(STRATA, strata, strict=True)
        )
        self.outcome = outcome


class Structure(NamedTuple):
    """What of a model shapes a compiled program; `sigma` and the concentrations are just inputs."""

    n_strata: int
    exclusion: bool
    hierarchical: bool
    logit_uniform: bool

    @property
    def outcome_index(self) -> tuple[tuple[int, ...], ...]:
        """Which free outcome probability each `[z][stratum]` is; exclusion makes two share one."""
        control = tuple(range(self.n_strata))
        fresh = iter(range(self.n_strata, 2 * self.n_strata))
        return control, tuple(u if self.exclusion and u in UNMOVED else next(fresh) for u in control)

    @property
    def n_outcomes(self) -> int:
        """The number of free outcome probabilities."""
        return len({*self.outcome_index[CONTROL], *self.outcome_index[TREATED]})

    @property
    def free_pairs(self) -> tuple[tuple[int, int], ...]:
        """The first (z, stratum) of each free outcome probability."""
        pairs = [(z, u) for z in (CONTROL, TREATED) for u in range(self.n_strata)]
        return tuple(next(p for p in pairs if self.outcome_index[p[0]][p[1]] == k) for k in range(self.n_outcomes))


@jax.tree_util.register_pytree_with_keys_class
@dataclasses.dataclass(frozen=True, init=False)
class Model:
    """A principal stratification model, with its assumptions as switches.

    Args:
        monotone: Treatment makes no patient's surrogate worse, so nobody is `harmed`.
        sigma: The standard deviation between trials of each outcome log-odds (Section 7). At 0,
            a stratum's outcome probabilities are the same in every trial (homogeneity).
        exclusion: Treatment has no effect on the endpoint in `always` and `never`.
        prior: The prior, for Bayesian analyses.

    >>> Model(monotone=True).strata
    ('always', 'helped', 'never')
    """

    monotone: bool
    sigma: float
    exclusion: bool
    prior: Prior

    def __init__(
        self, *, monotone: bool = False, sigma: float = 0.0, exclusion: bool = False, prior: Prior | None = None
    ) -> None:
        for name, switch in (("monotone", monotone), ("exclusion", exclusion)):
            if not isinstance(switch, bool | np.bool_):
                raise ValueError(f"{name} is {switch!r}. Pass True or False.")
        prior, sigma = Prior() if prior is None else prior, _checked("sigma", sigma, 0, math.inf)
        check_type("prior", prior, Prior, "Pass prior=Prior(strata=(1, 1, 1, 1)).")
        vars(self).update(monotone=bool(monotone), sigma=sigma, exclusion=bool(exclusion), prior=prior)
        vars(self)["_hierarchical_if_traced"] = _is_nonzero(sigma, otherwise=True)

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple[bool, ...]]:
        leaves = [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in ("sigma", "prior")]
        return leaves, (self.monotone, self.exclusion, vars(self)["_hierarchical_if_traced"])

    @classmethod
    def tree_unflatten(cls, switches: tuple[bool, ...], leaves: tuple[Any, Any]) -> "Model":
        """After `eqx.tree_at` the tree's structure follows the new `sigma`, which an Equinox module's would not.

        A tree of masks, zeros, gradients or axes must keep its structure. Its concentrations give it away.
        """
        (monotone, exclusion, hierarchical), (sigma, prior) = switches, leaves
        strata = prior.strata if isinstance(prior, Prior) else None
        if isinstance(strata, tuple) and all(isinstance(each, float) and each > 0 for each in strata):
            hierarchical = _is_nonzero(sigma, otherwise=hierarchical)
        model = object.__new__(cls)
        vars(model).update(monotone=monotone, sigma=sigma, exclusion=exclusion, prior=prior)
        vars(model)["_hierarchical_if_traced"] = hierarchical
        return model

    @property
    def hierarchical(self) -> bool:
        """Whether trials' outcomes differ: `sigma` > 0. Where `sigma` is traced, whether that held when it was set."""
        return _is_nonzero(self.sigma, otherwise=vars(self)["_hierarchical_if_traced"])

    @property
    def strata(self) -> tuple[str, ...]:
        """The names of the strata that the model allows."""
        return STRATA[:-1] if self.monotone else STRATA

    @property
    def outcome_prior(self) -> str:
        """`prior.outcome`, with its default resolved."""
        return self.prior.outcome or ("logit_uniform" if self.hierarchical else "uniform")

    @property
    def structure(self) -> Structure:
        """The hashable part of the model."""
        logit_uniform = self.outcome_prior == "logit_uniform"
        return Structure(len(self.strata), self.exclusion, self.hierarchical, logit_uniform)

    @property
    def min_trials(self) -> int:
        """The fewest trials that give as many free frequencies as parameters (Proposition 2)."""
        return math.ceil(self.structure.n_outcomes / (7 - len(self.strata)))

    def n_parameters(self, n_trials: int) -> int:
        """The number of free parameters in `pi` and `delta`."""
        outcomes = self.structure.n_outcomes * (n_trials if self.hierarchical else 1)
        return n_trials * (len(self.strata) - 1) + outcomes

    def degrees_of_freedom(self, n_trials: int) -> int:
        """Free frequencies (three in each arm) less free parameters."""
        return 6 * n_trials - self.n_parameters(n_trials)

    def replace(self, **changes: Any) -> "Model":
        """This model with some of its arguments changed."""
        current = {name: getattr(self, name) for name in ("monotone", "sigma", "exclusion", "prior")}
        return Model(**(current | changes))

    def describe(self) -> str:
        """The model in words, such as "non-monotone model with sigma = 0.2"."""
        extras = [f"sigma = {self.sigma:g}"] * self.hierarchical + ["exclusion"] * self.exclusion
        name = "monotone model" if self.monotone else "non-monotone model"
        return f"{name} with {' and '.join(extras)}" if extras else name


def _is_nonzero(sigma: object, otherwise: bool) -> bool:
    """`otherwise` where no number can be seen. A negative `sigma` counts, so that it is refused and not ignored."""
    if isinstance(sigma, jax.core.Tracer) or not isinstance(sigma, numbers.Real | np.ndarray | jax.Array):
        return otherwise
    values = np.asarray(sigma)
    return bool(values.any()) if values.dtype.kind in "fiu" else otherwise


def _checked(name: str, value: float, low: float, high: float) -> float:
    return value if isinstance(value, jax.core.Tracer) else check_number(name, value, low, high)


def as_model(model: Model | None) -> Model:
    """The model a function was given, or the non-monotone one. It is checked again: a leaf may have been replaced."""
    if model is None:
        return Model()
    check_type("model", model, Model, "Pass Model(), Model(monotone=True) or Model(sigma=0.2).")
    if isinstance(model.sigma, jax.core.Tracer):
        return model
    return model.replace(prior=Prior(strata=model.prior.strata, outcome=model.prior.outcome))
