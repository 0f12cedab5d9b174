"""`Scenario`, the paper's scenarios, and `simulate`."""

import dataclasses
import functools
import hashlib
import itertools
import json
from collections.abc import Iterable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from psjax.core.display import Block, Result
from psjax.core.errors import check_count, check_type, visible
from psjax.core.runtime import Seed, as_seed, generator, in_float64, key_data
from psjax.data.cohort import check_untruncated, records_of, trial_sizes, without_covariates
from psjax.data.origin import checksum
from psjax.data.patients import Patients, patients_of
from psjax.inference.inputs import as_data, check_two_sided
from psjax.model.estimands import pooled_mean
from psjax.model.families.family import World, family_of, measured
from psjax.model.hierarchies.choice import hierarchy_of
from psjax.model.hierarchies.spread_prior import SpreadPrior
from psjax.model.params import Params, check_without_slopes, checked_params
from psjax.model.pytrees import as_patients
from psjax.model.spec import Model, as_model
from psjax.model.strata import SURROGATE, TREATED, in_order
from psjax.model.table.likelihood import cell_probabilities
from psjax.reading.endpoints.declared import Declared, refuse_unused
from psjax.simulation.arguments import follow_up_range, per_trial
from psjax.simulation.curves.scenario import CurveScenario
from psjax.simulation.redrawing import simulate_jitted, true_effects

_MAKE_ONE = "Make one with Scenario(model, params), CurveScenario or paper_scenarios()."


@dataclasses.dataclass(frozen=True, init=False, repr=False, eq=False)
class Scenario(Result):
    """How to generate trials, and the model to fit to them.

    As in the paper, the total number of patients is fixed, and each is assigned a trial and an arm at random.

    Args:
        model: The model that is fitted. It need not be the one that generates the data.
        params: The parameters that generate the data.
        alpha: The probability of treatment: one for all trials, or one for each.
        n: The mean number of patients in a trial: one for all, or one for each.
        truth: The effects to score against, in the strata's order or labelled. By default those of
            `params`, averaged over trials if they differ: for a model with random effects, over all the
            patients of each stratum.
        name: Its label in results.
        outcome: A `Survival`, `Continuous` or `Count`, in place of a binary endpoint. `params.delta` then holds the
            chances of being event-free at `at`, the means or the rates. Times are exponential, scores normal and counts
            negative binomial, and each replicate is `Patients`.
        spread: A score's standard deviation within a stratum, or a count's variance over its mean. By default 1.
        at: The time that a survival time's `delta` and effects are about. By default 1.
        follow_up: The time of censoring or the exposure: one number, or the ends of a uniform range. By default twice
            `at`, or 1.
        patients: `Patients` whose trials, arms and covariates every replicate keeps, in place of `alpha`, `n` and
            `outcome`. `params` may then have slopes, and `at` is by default the patients' own. Each replicate has a
            new S and Y, as from `kernels.simulate`, and the true effects are averaged over these patients.

    >>> params = Params(pi=[[0.7, 0.2, 0.1, 0], [0.1, 0.2, 0.7, 0]], delta=[[0.5] * 4, [0.75] * 4])
    >>> Scenario(Model(monotone=True), params, n=200).truth
    array([0.25, 0.25, 0.25])
    """

    level: ClassVar[str] = "stratum"

    model: Model
    params: Params
    alpha: Float[np.ndarray, " trial"]
    n: float | Float[np.ndarray, " trial"]
    truth: Float[np.ndarray, " stratum"]
    name: str
    outcome: Declared | None
    spread: float | None
    at: float | None
    follow_up: tuple[float, float] | None
    patients: Patients | None = None

    def __init__(
        self,
        model: Model,
        params: Params,
        *,
        alpha: ArrayLike = 0.5,
        n: ArrayLike = 500,
        truth: ArrayLike | None = None,
        name: str | None = None,
        outcome: Declared | None = None,
        spread: float | None = None,
        at: float | None = None,
        follow_up: ArrayLike | None = None,
        patients: Patients | None = None,
    ) -> None:
        binary = outcome is None and family_of(patients).tabular
        model, params = as_model(model), checked_params(params, binary=binary)
        if patients is None:
            world = _world(outcome, params, World(spread, at, follow_up_range(follow_up)))
            check_two_sided(model, "Scenario", "sample_many on your own tables")
            check_without_slopes(params)
        else:
            usual = np.array_equal(alpha, 0.5) and np.array_equal(n, 500)
            if not usual or any(given is not None for given in (outcome, spread, follow_up)):
                raise ValueError("patients= sets alpha, n, outcome, spread and follow_up. Leave those out.")
            patients, world = _checked_patients(patients, model, params, at), World(None, at, None)
            alpha, n = patients.cells[:, TREATED].sum(axis=(1, 2)) / trial_sizes(patients), trial_sizes(patients)
            truth = true_effects(params, patients) if truth is None else truth
        n_trials, n_strata = len(params.pi), len(model.strata)
        rates = (
            per_trial("alpha", alpha, n_trials, 0, 1) if patients is None else np.asarray(alpha)
        )  # an arm may be alone
        sizes = per_trial("n", n, n_trials, 1, 1e12)
        effects = np.array(_true_effects(model, params, sizes) if truth is None else in_order("truth", truth), float)
        effects = effects[model.structure.strata.span] if effects.shape == (4,) else effects
        most, wanted = (np.finfo(float).max, "an effect") if not binary else (1, "an effect from -1 to 1")
        if effects.shape != (n_strata,) or not (abs(effects) <= most).all():
            raise ValueError(f"truth is {truth!r}. Pass {wanted} for each of {', '.join(model.strata)}.")
        effects.flags.writeable = False
        label = f"{model.describe()}, {n_trials} trials of {sizes.mean():g}" if name is None else str(name)
        n_given = sizes if np.ndim(n) else sizes[0].item()
        values = (model, params, rates, n_given, effects, label, outcome, *world, patients)
        for field, value in zip(dataclasses.fields(self), values, strict=True):
            object.__setattr__(self, field.name, value)

    @property
    def sizes(self) -> Float[np.ndarray, " trial"]:
        """The mean number of patients in each trial."""
        return np.broadcast_to(self.n, self.alpha.shape)

    @property
    def world(self) -> World:
        """The settings of a simulated endpoint that is not binary: its `spread`, `at` and `follow_up`."""
        return World(self.spread, self.at, self.follow_up)

    @functools.cached_property
    def fingerprint(self) -> str:
        """A digest of what generates the data, and of nothing else."""
        parts = (self.params.pi, self.params.delta, self.alpha, self.sizes)
        other = [type(self.outcome).__name__, *self.world] if self.outcome else []
        if self.patients is not None:
            slopes = (
                np.asarray(part) for part in (self.params.strata_slopes, self.params.outcome_slopes) if part is not None
            )
            other = [checksum(self.patients.labels, *records_of(self.patients), *slopes), self.at]
        text = json.dumps([*((part.round(10) + 0.0).tolist() for part in parts), *other])
        return hashlib.sha256(text.encode()).hexdigest()

    @property
    def of_patients(self) -> bool:
        """Whether each replicate is `Patients`, and not a table of counts."""
        return bool(self.outcome) or self.patients is not None

    @property
    def estimands(self) -> tuple[str, ...]:
        """The names of the strata whose effects a study scores."""
        return self.model.strata

    @property
    def program(self) -> tuple[Any, ...]:
        """What decides the scenario's compiled program. The number of trials is made odd by adding an empty one."""
        return self.model.monotone, self.model.structure, len(self.alpha) | 1

    def recorded(self) -> dict[str, Any]:
        """What a checkpoint records of the model. The paper's models have no scales: their format is frozen."""
        model = self.model
        scales = {
            name: repr(value) if isinstance(value, SpreadPrior) else np.asarray(value).tolist()
            for name, value in model.scales.items()
        }
        switches = {"monotone": model.monotone, "sigma": model.sigma, "exclusion": model.exclusion}
        switches |= {"one_sided": True} if model.one_sided else {}
        priors = {"strata_prior": list(model.prior.strata), "outcome_prior": model.outcome_prior}
        return switches | priors | ({"random_effects": scales} if model.random_effects else {})

    def resized(self, order: np.ndarray, sizes: Float[np.ndarray, " trial"], name: str) -> "Scenario":
        """The scenario with the trials that `order` picks, at these sizes."""
        params = Params(self.params.pi[order], self.params.delta[order] if self.params.by_trial else self.params.delta)
        kept = {"truth": self.truth, "outcome": self.outcome, **self.world._asdict()}
        return Scenario(self.model, params, alpha=self.alpha[order], n=sizes, name=name, **kept)

    def replicates(self, indices: range, seed: int) -> Any:
        """Simulates the replicates with these indices: tables of counts, or else a list of `Patients`."""
        if self.patients is not None:
            return [_redrawn(self, self.patients, index, seed) for index in indices]
        return (replicate_patients if self.outcome else replicate_tables)(self, indices, seed)

    def _blocks(self) -> list[Block]:
        index = pd.RangeIndex(1, len(self.alpha) + 1, name="trial")
        table = pd.DataFrame(self.params.pi, index, Model().strata).assign(alpha=self.alpha, n=self.sizes)
        truth = ", ".join(f"{name} {value:.3g}" for name, value in zip(self.model.strata, self.truth, strict=True))
        return [f'Scenario "{self.name}", fitted with the {self.model.describe()}. True effects: {truth}.', table]


def _world(outcome: Declared | None, params: Params, given: World) -> World:
    if outcome is None:
        refuse_unused("binary", given, *World._fields)
        return given
    if not isinstance(outcome, Declared):
        raise TypeError(f'outcome is {outcome!r}. Pass a Survival, a Continuous or a Count, such as Continuous("y").')
    return outcome.world(np.asarray(params.delta)[..., np.asarray(params.pi).any(axis=0)], given)


def _checked_patients(patients: Patients, model: Model, params: Params, at: float | None) -> Patients:
    """The patients of a scenario, with their effects about the time `at`, refused unless `params` can simulate them."""
    check_type("patients", patients, Patients, "Pass the result of read_patients or Patients.from_frame.")
    as_data(patients, model)
    check_untruncated(patients)
    patients = measured(as_patients(patients), at, None)  # type: ignore[assignment]
    as_data(simulate_jitted(jax.random.key(0), params, patients, None), model)
    return patients


@in_float64
def _redrawn(scenario: Scenario, patients: Patients, index: int, seed: int) -> Any:
    rng = generator(seed, f"simulate {scenario.fingerprint[:16]}", index)
    return as_patients(
        simulate_jitted(jax.random.wrap_key_data(jnp.asarray(key_data(rng))), scenario.params, patients, None)
    )


def _true_effects(model: Model, params: Params, sizes: Float[np.ndarray, " trial"]) -> Float[np.ndarray, " stratum"]:
    ace = np.reshape(params.ace, (-1, 4))
    if not (hierarchy_of(model).pools and params.by_trial):
        return ace.mean(axis=0)
    patients = sizes[:, None] * np.asarray(params.pi)
    return np.asarray(pooled_mean(np.where(patients.any(axis=0), patients, 1), ace))


AnyScenario = Scenario | CurveScenario


def as_scenarios(given: AnyScenario | Iterable[AnyScenario]) -> tuple[Any, ...]:
    """One scenario or several of one kind, with names that tell them apart."""
    scenarios = tuple(given) if isinstance(given, Iterable) else (given,)
    if not scenarios:
        raise ValueError("There are no scenarios. Pass at least one.")
    curves = [isinstance(scenario, CurveScenario) for scenario in scenarios]
    for scenario in itertools.compress(scenarios, np.logical_not(curves)):
        check_type("scenario", scenario, Scenario, _MAKE_ONE)
    if any(curves) and not all(curves):
        raise ValueError("A Scenario and a CurveScenario estimate different things. Run each kind apart.")
    names = [scenario.name for scenario in scenarios]
    if repeated := next((name for name in names if names.count(name) > 1), None):
        raise ValueError(f'More than one scenario is called "{visible(repeated)}". Give each its own name=.')
    return scenarios


def simulate(scenario: AnyScenario, *, replicates: int = 200, seed: Seed = 0) -> Any:
    """Tables from a scenario, as `counts[replicate, trial, z, s, y]`; otherwise a list of `Patients`.

    Only a `Scenario` with a binary endpoint and no `patients` gives tables. Each replicate depends only on the seed,
    the scenario and its own index.

    >>> counts = simulate(paper_scenarios()[0], replicates=3)
    >>> counts.shape, counts.sum(axis=(1, 2, 3, 4))
    ((3, 2, 2, 2, 2), array([200., 200., 200.]))
    """
    (scenario,) = as_scenarios([scenario])
    return scenario.replicates(range(check_count("replicates", replicates)), as_seed(seed))


def replicate_patients(scenario: Scenario, indices: range, seed: int) -> list[Patients]:
    """Simulates the replicates with these indices as `Patients`, for an endpoint that is not binary."""
    outcome, world, pi = scenario.outcome, scenario.world, np.asarray(scenario.params.pi)
    assert outcome is not None
    delta, labels = np.broadcast_to(scenario.params.delta, (len(pi), 2, 4)), [str(r + 1) for r in range(len(pi))]
    expected, found = _arms(scenario)[..., None] * pi[:, None], []
    for index in indices:
        rng = generator(seed, f"simulate {scenario.fingerprint[:16]}", index)
        patients = rng.multinomial(round(scenario.sizes.sum()), expected.ravel() / expected.sum())
        trial, z, u = np.unravel_index(np.arange(expected.size).repeat(patients), expected.shape)
        y, amount = outcome.draw(rng, delta[trial, z, u], world)
        rows = without_covariates(trial, z, np.array(SURROGATE)[z, u], y, np.ones(len(y)))
        rows, endpoint, notes = outcome.learn(rows._replace(amounts=amount[:, None]), labels)
        told = ["Simulated data, not real patients.", *(note.text for note in notes)]
        found.append(patients_of(rows, labels, told, None, endpoint.measured(world.at, None)))
    return found


def _arms(scenario: Scenario) -> Float[np.ndarray, "trial z"]:
    return scenario.sizes[:, None] * np.stack([1 - scenario.alpha, scenario.alpha], axis=1)


def replicate_tables(scenario: Scenario, indices: range, seed: int) -> Float[np.ndarray, "replicate trial z s y"]:
    """Simulates the tables of counts of the replicates with these indices."""
    expected = np.asarray(cell_probabilities(scenario.params)) * _arms(scenario)[..., None, None]
    patients, chances = round(scenario.sizes.sum()), expected.ravel() / expected.sum()
    stream = f"simulate {scenario.fingerprint[:16]}"
    tables = [generator(seed, stream, index).multinomial(patients, chances) for index in indices]
    return np.reshape(tables, (len(indices), *expected.shape)).astype(np.float64)


# Table 1 of the paper: each trial's shares of always, helped, never and harmed, in tenths, and its alpha.
_TABLE_1 = {
    True: (
        ([(7, 2, 1, 0), (1, 2, 7, 0)], (0.4, 0.6)),
        ([(8, 1, 1, 0), (1, 8, 1, 0), (1, 1, 8, 0)], (0.4, 0.5, 0.6)),
        ([(8, 1, 1, 0), (6, 3, 1, 0), (3, 2, 5, 0), (1, 3, 6, 0), (1, 1, 8, 0)], (0.3, 0.4, 0.5, 0.6, 0.7)),
    ),
    False: (
        ([(6, 2, 1, 1), (1, 6, 2, 1), (1, 1, 6, 2)], (0.4, 0.5, 0.6)),
        ([(6, 2, 1, 1), (1, 6, 2, 1), (1, 1, 6, 2), (2, 3, 2, 3)], (0.4, 0.5, 0.6, 0.7)),
        ([(6, 2, 1, 1), (1, 6, 2, 1), (3, 2, 3, 2), (4, 1, 4, 1), (1, 1, 6, 2)], (0.3, 0.4, 0.5, 0.6, 0.7)),
    ),
}
_DELTA = np.array([[0.5, 0.3, 0.1, 0.2], [0.8, 0.7, 0.6, 0.5]])
_SIZES = (100, 200, 500)


def paper_scenarios() -> tuple[Scenario, ...]:
    """The 36 scenarios of Section 5, in the order of the paper's panels.

    First Table 1's designs, monotone and then not. Then Section 5.2's three-trial designs, where the
    first trial's effects are 2d above the truth and the last one's 2d below. Each has 100, 200 and 500
    patients a trial; the paper speaks of three sizes but names only the last two.

    >>> len(paper_scenarios()), paper_scenarios()[17].name
    (36, 'non-monotone, 5 trials of 500')
    """
    scenarios = []
    departure = np.array([1, 0, -1])[:, None, None] * np.array([-1, 1])[:, None]  # by trial and z
    for heterogeneous, monotone in itertools.product((False, True), (True, False)):
        designs = [(pi, alpha, 0.0) for pi, alpha in _TABLE_1[monotone]]
        if heterogeneous:
            designs = [(pi, alpha, d) for pi, alpha, _ in designs if len(pi) == 3 for d in (0.01, 0.025, 0.05)]
        for (pi, alpha, d), n in itertools.product(designs, _SIZES):
            params = Params(np.array(pi) / 10, _DELTA + d * departure if d else _DELTA)
            name = f"{'' if monotone else 'non-'}monotone, {len(pi)} trials of {n}" + (f", d = {d}" if d else "")
            truth = _DELTA[1] - _DELTA[0]
            scenarios.append(Scenario(Model(monotone=monotone), params, alpha=alpha, n=n, truth=truth, name=name))
    return tuple(scenarios)
