"""`Model`: which assumptions an analysis makes."""

import dataclasses
import itertools
import math
import numbers
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from psjax.core.errors import check_type
from psjax.model.hierarchies.spread_prior import SpreadPrior
from psjax.model.prior import RANDOM_EFFECTS_SCALES, ROBUST_SCALES, Prior, checked_number
from psjax.model.strata import CONTROL, FOUR, MONOTONE, ONE_SIDED, TREATED, Strata

SWITCHES = ("monotone", "exclusion", "random_effects", "one_sided", "robust")
MODEL_REMEDY = "Pass Model(random_effects=True), Model(), Model(monotone=True) or Model(sigma=0.2)."


class Structure(NamedTuple):
    """The switches of a model that shape a compiled program. `sigma` and the prior's numbers are only its inputs.

    A *free outcome* is the endpoint's mean in one arm and stratum, or in both arms where exclusion makes them equal.
    """

    strata: Strata
    exclusion: bool
    hierarchical: bool
    logit_uniform: bool
    random_effects: bool = False
    robust: bool = False
    added_terms: tuple[Any, ...] = ()

    @property
    def outcome_index(self) -> tuple[tuple[int, ...], ...]:
        """For each arm and stratum, the index of its mean among those that are free to vary."""
        control, tied = tuple(range(len(self.strata))), self.strata.unmoved * self.exclusion
        fresh = itertools.count(len(control))
        return control, tuple(place if place in tied else next(fresh) for place in control)

    @property
    def estimated(self) -> tuple[bool, ...]:
        """Whether each stratum's effect is free, and not set to zero by exclusion."""
        return tuple(control != treated for control, treated in zip(*self.outcome_index, strict=True))

    @property
    def free_pairs(self) -> tuple[tuple[int, int], ...]:
        """The arm and the stratum of each free outcome. One that both arms share is listed under control."""
        places = range(len(self.strata))
        return (*((CONTROL, u) for u in places), *((TREATED, u) for u in itertools.compress(places, self.estimated)))

    @property
    def n_outcomes(self) -> int:
        """The number of outcome means that are free to vary: two a stratum, less those that exclusion ties."""
        return len(self.free_pairs)

    @property
    def free_surrogates(self) -> tuple[int, ...]:
        """The value of S in the arm and stratum of each outcome mean that is free to vary."""
        return tuple(self.strata.surrogate(z)[u] for z, u in self.free_pairs)

    @property
    def mixed_pairs(self) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
        """The free outcomes and the strata of each observed group that mixes two strata; none under exclusion."""
        groups = [(z, self.strata.compatible(z, s)) for z in (CONTROL, TREATED) for s in (0, 1)]
        pairs = [(tuple(self.outcome_index[z][u] for u in strata), strata) for z, strata in groups if len(strata) == 2]
        return [] if self.exclusion else [*pairs]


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
        random_effects: Trials differ, by amounts that are learned from them: in their shares of the strata, in
            prognosis, and in each arm and stratum. Without it the model is the paper's.
        one_sided: Nobody has S = 1 under control, as when only the treated arm can get the treatment. The strata are
            then `helped` and `never` alone, and the model is monotone.
        robust: With random effects, a trial's direct effect and its prognosis may follow its effect on the surrogate,
            and a trial may be an outlier. Without it, both are assumed to be unrelated to that effect.

    >>> Model(monotone=True).strata
    ('always', 'helped', 'never')
    """

    monotone: bool
    sigma: float
    exclusion: bool
    prior: Prior
    random_effects: bool
    one_sided: bool
    robust: bool
    _terms: ClassVar[tuple[Any, ...]] = ()  # each a `Term` that a subclass adds to the random-effects hierarchy

    def __init__(
        self,
        *,
        monotone: bool = False,
        sigma: float = 0.0,
        exclusion: bool = False,
        prior: Prior | None = None,
        random_effects: bool = False,
        one_sided: bool = False,
        robust: bool = False,
    ) -> None:
        switches = dict(zip(SWITCHES, (monotone, exclusion, random_effects, one_sided, robust), strict=True))
        for name, switch in switches.items():
            if not isinstance(switch, bool | np.bool_):
                raise ValueError(f"{name} is {switch!r}. Pass True or False.")
        prior, sigma = Prior() if prior is None else prior, checked_number("sigma", sigma, 0, math.inf)
        check_type("prior", prior, Prior, "Pass prior=Prior(strata=(1, 1, 1, 1)).")
        _check_combination(bool(random_effects), bool(robust), sigma, prior)
        switches["monotone"] = monotone or one_sided
        vars(self).update({name: bool(switch) for name, switch in switches.items()}, sigma=sigma, prior=prior)
        vars(self)["_hierarchical_if_traced"] = _is_nonzero(sigma, otherwise=not random_effects)

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple[bool, ...]]:
        leaves = [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in ("sigma", "prior")]
        return leaves, (*(getattr(self, name) for name in SWITCHES), vars(self)["_hierarchical_if_traced"])

    @classmethod
    def tree_unflatten(cls, switches: tuple[bool, ...], leaves: tuple[Any, Any]) -> "Model":
        """Rebuilds a model from its leaves, with a structure that follows a `sigma` set by `eqx.tree_at`.

        A tree of masks, zeros, gradients or axes must keep its structure. Its concentrations give it away.
        """
        (*named, hierarchical), (sigma, prior) = switches, leaves
        strata = prior.strata if isinstance(prior, Prior) else None
        if isinstance(strata, tuple) and all(isinstance(each, float) and each > 0 for each in strata):
            hierarchical = _is_nonzero(sigma, otherwise=hierarchical)
        model = object.__new__(cls)
        vars(model).update(zip(SWITCHES, named, strict=True), sigma=sigma, prior=prior)
        vars(model).update(_hierarchical_if_traced=hierarchical)
        return model

    @property
    def hierarchical(self) -> bool:
        """Whether `sigma` > 0. Where `sigma` is traced, whether that held when it was set."""
        return _is_nonzero(self.sigma, otherwise=vars(self)["_hierarchical_if_traced"])

    @property
    def outcomes_differ(self) -> bool:
        """Whether each trial has its own `delta`: with random effects, or with `sigma` > 0."""
        return self.random_effects or self.hierarchical

    @property
    def separates_routes(self) -> bool:
        """Whether the model tells a direct effect from one through the surrogate: if robust, without exclusion."""
        return self.robust and not self.exclusion

    @property
    def strata(self) -> tuple[str, ...]:
        """The names of the strata that the model allows."""
        return self.structure.strata.names

    @property
    def outcome_prior(self) -> str:
        """The name of the prior on the outcome probabilities: `prior.outcome`, or the default for this `sigma`."""
        return self.prior.outcome or ("logit_uniform" if self.hierarchical else "uniform")

    @property
    def structure(self) -> Structure:
        """The switches that shape a compiled program, as one hashable value."""
        strata = ONE_SIDED if self.one_sided else MONOTONE if self.monotone else FOUR
        logit_uniform = self.outcome_prior == "logit_uniform"
        return Structure(
            strata, self.exclusion, self.hierarchical, logit_uniform, self.random_effects, self.robust, self._terms
        )

    @property
    def scales(self) -> dict[str, Any]:
        """The arguments of `Prior` that belong to this model's random effects, with their values."""
        names = RANDOM_EFFECTS_SCALES * self.random_effects + ROBUST_SCALES * self.robust
        return {name: getattr(self.prior, name) for name in names}

    @property
    def min_trials(self) -> int:
        """The fewest trials that give as many free frequencies as parameters (Proposition 2)."""
        return math.ceil(self.structure.n_outcomes / (self._frequencies - len(self.strata) + 1))

    def n_parameters(self, n_trials: int) -> int:
        """The number of free parameters in `pi` and `delta`."""
        outcomes = self.structure.n_outcomes * (n_trials if self.outcomes_differ else 1)
        return n_trials * (len(self.strata) - 1) + outcomes

    def degrees_of_freedom(self, n_trials: int) -> int:
        """Free frequencies (three in each arm; one under control if the design is one-sided) less free parameters."""
        return self._frequencies * n_trials - self.n_parameters(n_trials)

    @property
    def _frequencies(self) -> int:
        return 4 if self.one_sided else 6

    def without_robustness(self) -> "Model":
        """This model without the terms of `robust=True`, and so without their priors."""
        defaults = {name: getattr(Prior(), name) for name in ROBUST_SCALES}
        return self.replace(robust=False, prior=self.prior.replace(**defaults))

    def replace(self, **changes: Any) -> "Model":
        """This model with some of its arguments changed."""
        return type(self)(**({field.name: getattr(self, field.name) for field in dataclasses.fields(self)} | changes))

    def describe(self) -> str:
        """The model in words, such as "non-monotone model with sigma = 0.2"."""
        extras = [f"sigma = {self.sigma:g}"] * self.hierarchical + ["exclusion"] * self.exclusion
        kind = "one-sided" if self.one_sided else "monotone" if self.monotone else "non-monotone"
        qualifiers = f"{kind} " * self.monotone + "robust " * self.robust
        name = f"{qualifiers}random-effects model" if self.random_effects else f"{kind} model"
        return f"{name} with {' and '.join(extras)}" if extras else name


def _check_combination(random_effects: bool, robust: bool, sigma: float, prior: Prior) -> None:
    """Refuses a switch, a `sigma` or a prior argument that has no meaning with this choice of `random_effects`."""
    if robust and not random_effects:
        raise ValueError("robust=True has no meaning in the paper's models. Add random_effects=True.")
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((sigma, prior))):
        return
    default = Prior()

    def is_set(name: str) -> bool:
        given = getattr(prior, name)
        return isinstance(given, SpreadPrior) or not np.allclose(given, getattr(default, name))

    for name in () if robust else ROBUST_SCALES:
        if is_set(name):
            raise ValueError(f"Prior({name}=...) is for the robust model. Pass random_effects=True and robust=True.")
    if not random_effects:
        for name in RANDOM_EFFECTS_SCALES:
            if is_set(name):
                raise ValueError(f"Prior({name}=...) has no meaning in the paper's models. Add random_effects=True.")
    elif sigma:
        raise ValueError(
            "sigma has no meaning with random_effects=True, which learns how far trials differ. Leave sigma out, and "
            "set the scale of its prior with prior=Prior(departure=...)."
        )
    elif not np.allclose(prior.strata, default.strata):
        raise ValueError(
            "Prior(strata=...) has no meaning with random_effects=True, which learns the shares from all trials. To "
            "lean toward monotonicity, raise the mean in Prior(association=(2, 2))."
        )
    elif prior.outcome == "logit_uniform":
        raise ValueError(
            'Prior(outcome="logit_uniform") is for the paper\'s models. With random_effects=True the outcome '
            "probabilities of a typical trial are uniform: leave outcome out."
        )


def _is_nonzero(sigma: object, otherwise: bool) -> bool:
    """Whether `sigma` differs from 0, or `otherwise` if it is traced. A negative one counts, and is then refused."""
    if isinstance(sigma, jax.core.Tracer) or not isinstance(sigma, numbers.Real | np.ndarray | jax.Array):
        return otherwise
    values = np.asarray(sigma)
    return bool(values.any()) if values.dtype.kind in "fiu" else otherwise


ROBUST = Model(random_effects=True, robust=True)
"""The model that an analysis of several trials rests on by default."""


def as_model(model: Model | None) -> Model:
    """The model a function was given, or the non-monotone one. It is checked again: a leaf may have been replaced."""
    if model is None:
        return Model()
    check_type("model", model, Model, MODEL_REMEDY)
    if isinstance(model.sigma, jax.core.Tracer):
        return model
    return model.replace(prior=model.prior.replace())
