"""Local identification by the rank of the Jacobian (Section 3.2), and Assumption 4."""

import dataclasses
import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Float

from psjax.core.display import Block, Result, listing
from psjax.core.errors import IdentificationError, check_number
from psjax.core.runtime import in_float64
from psjax.data.cohort import Data, design_of, records_of
from psjax.data.design import PARTS
from psjax.inference.inputs import as_data, effect_strata
from psjax.model.arrays import Array
from psjax.model.families.family import family_of
from psjax.model.parameters import Parameters
from psjax.model.params import Params, check_without_slopes, checked_params
from psjax.model.patients.rank import Rank, rank_at
from psjax.model.spec import Model, Structure, as_model
from psjax.model.strata import ALWAYS, CONTROL, HELPED, NEVER, TREATED
from psjax.model.table.likelihood import mixture
from psjax.model.transforms import free_outcomes

MAX_TRIALS = 1000
"""The most trials whose identification is checked, because the Jacobian is decomposed as a dense matrix."""


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Identification(Result):
    """Whether the cell probabilities determine the parameters locally, as found by `identification`.

    Attributes:
        identified: Whether the Jacobian has full column rank, so that no nearby parameters give
            the same cell probabilities. This is local: a distant point still might.
        n_parameters: The free parameters in `pi` and `delta`, and any slopes.
        singular_values: One for each parameter, largest first.
        tolerance: Singular values at or under this count as zero.
        unidentified: The parameters that move along some null direction; `pi` is indexed from 0.
        unidentified_effects: The strata whose effect moves along some null direction.
        assumption_4a: Under monotonicity, whether always : helped differs between some two trials,
            which identifies the treated arm's outcomes. None for other models, and with covariates.
        assumption_4b: Whether helped : never differs between some two trials, which identifies the control arm's.
        on_boundary: Whether some probability is 0 or 1. A null direction may then lead out of the
            parameter space, so full rank still proves identification but lower rank does not disprove it.
    """

    model: Model
    identified: bool
    rank: int
    n_parameters: int
    singular_values: Float[np.ndarray, " parameter"]
    tolerance: float
    unidentified: tuple[str, ...]
    unidentified_effects: tuple[str, ...]
    assumption_4a: bool | None
    assumption_4b: bool | None
    on_boundary: bool

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = [
            f"The {self.model.describe()} is {'' if self.identified else 'NOT '}locally identified here: the "
            f"Jacobian has rank {self.rank} of {self.n_parameters}, with singular values from "
            f"{self.singular_values[0]:.3g} down to {self.singular_values[-1]:.3g}."
        ]
        if not self.identified:
            blocks.append(f"Free to move without changing the fit: {listing(self.unidentified)}.")
            blocks.append(f"Effects that move with them: {listing(self.unidentified_effects) or 'none'}.")
            if self.on_boundary:
                blocks.append("The point is on the boundary, which may block some of those directions.")
        if self.assumption_4a is not None:
            a, b = ("holds" if holds else "fails" for holds in (self.assumption_4a, self.assumption_4b))
            blocks.append(f"Assumption 4(a) {a} (always : helped varies between trials); 4(b) {b} (helped : never).")
        return blocks


@functools.partial(jax.jit, static_argnums=0)
def _trial_jacobians(
    structure: Structure, pi: Float[Array, "trial stratum"], free: Float[Array, " outcome"]
) -> tuple[Float[Array, "trial cell stratum"], Float[Array, "trial cell outcome"]]:
    def cells(shares: Array, outcomes: Array) -> Array:
        means = [[outcomes[index] for index in arm] for arm in structure.outcome_index]
        return jnp.stack(mixture(shares, means, structure.strata))

    return jax.vmap(jax.jacfwd(cells, argnums=(0, 1)), in_axes=(0, None))(pi, free)


def decomposed(matrix: np.ndarray) -> tuple[Float[np.ndarray, " parameter"], Float[np.ndarray, "parameter parameter"]]:
    """The singular values and right singular vectors of a matrix: one for every column, even with fewer rows."""
    tall = np.pad(matrix, ((0, max(matrix.shape[1] - len(matrix), 0)), (0, 0)))
    return np.linalg.svd(tall, full_matrices=False)[1:]


def _share_basis(structure: Structure) -> Float[np.ndarray, "stratum direction"]:
    """An orthonormal basis for changes that keep the shares' sum at 1, so that no stratum is favoured."""
    return scipy.linalg.helmert(len(structure.strata)).T


@in_float64
def jacobian(
    structure: Structure, pi: Float[Array, "trial stratum"], free: Float[Array, " outcome"]
) -> Float[np.ndarray, "cell parameter"]:
    """The Jacobian of every trial's cell probabilities, in each trial's shares and then in the free outcomes."""
    if len(pi) > MAX_TRIALS:
        raise ValueError(f"The rank check takes at most {MAX_TRIALS:,} trials. Full rank on a subset is enough.")
    by_share, by_outcome = map(np.asarray, _trial_jacobians(structure, pi, free))
    shares = scipy.linalg.block_diag(*(by_share @ _share_basis(structure)))
    return np.hstack([shares, by_outcome.reshape(-1, structure.n_outcomes)])


def identification(
    model: Model, params: Params, *, tolerance: float | None = None, patients: Data | None = None
) -> Identification:
    """Whether the cell probabilities determine the parameters near `params`.

    The Jacobian is taken on the probability scale, where it stays meaningful at 0 and 1; in logit
    space every boundary point would look unidentified. Full rank can still be nearly deficient:
    `weak_identification` measures that.

    Args:
        model: A model with `sigma` = 0.
        params: The point, such as `fit.params`.
        tolerance: Singular values at or under this fraction of the largest count as zero. The
            default is the square root of the rounding error of `params` (1.5e-8 in float64): an
            optimiser locates a maximum no better than that, and a direction that weak would need
            some 10^15 patients.
        patients: The data of the fit, if they have covariates, missing values, a trial with one arm or an endpoint
            that is not binary. The Jacobian is then of what was seen of each patient, and the effects are those
            standardised to them. Of such an endpoint it takes only the mean, or survival at one time: never the shape.

    >>> pi = [[0.6, 0.2, 0.1, 0.1], [0.1, 0.6, 0.2, 0.1], [0.1, 0.1, 0.6, 0.2]]
    >>> delta = [[0.5, 0.3, 0.1, 0.2], [0.8, 0.7, 0.6, 0.5]]
    >>> [identification(Model(), Params(pi[:n], delta)).identified for n in (2, 3)]
    [False, True]
    """
    model = as_model(model)
    if model.random_effects:
        raise IdentificationError(
            "The rank check has no meaning with random_effects=True: there are more parameters than frequencies. Use "
            "weak_identification on its posterior, or check the model without random_effects."
        )
    point = checked_params(params, model, binary=family_of(patients).tabular)
    if model.hierarchical or point.by_trial:
        raise IdentificationError(
            "With outcome probabilities that differ by trial (sigma > 0) there are more parameters than "
            "frequencies, and only the prior ties them down. Check the model with sigma=0 instead."
        )
    precision = np.sqrt(jnp.finfo(params.pi.dtype).eps)
    relative = float(precision) if tolerance is None else check_number("tolerance", tolerance, 0, 1)
    structure, data = model.structure, None if patients is None else as_data(patients, model)
    pi, delta = point.pi[:, structure.strata.span], point.delta[:, structure.strata.span]
    if data is None:
        check_without_slopes(point)
        singular_values, null, effects_move = _of_table(structure, pi, delta, relative, np.sqrt(precision))
    else:
        singular_values, null, effects_move = rank_at(
            structure, Parameters.from_params(point, data, structure.strata), records_of(data), data, relative
        )

    def moving(changes: Array) -> np.ndarray:
        return np.argwhere(np.linalg.norm(changes, axis=0) > np.sqrt(precision))

    def varies(first: int, second: int) -> bool | None:
        tested = model.monotone and not model.one_sided and not (data and design_of(data))
        return bool(np.linalg.matrix_rank(pi[:, [first, second]], rtol=relative) == 2) if tested else None

    unidentified = [f"delta[z={z}, {model.strata[u]}]" for z, u in moving(null.centre)]
    unidentified += [f"pi[{r}, {model.strata[u]}]" for r, u in moving(null.pi)]
    for part, changes in zip(PARTS, null.slopes, strict=True):
        if changes is not None and data and (design := design_of(data)):
            unidentified += [
                f"{part}_slopes[{model.strata[u]}, {getattr(design, part).names[term]}]" for u, term in moving(changes)
            ]
    return Identification(
        model=model,
        identified=not len(null.pi),
        rank=len(singular_values) - len(null.pi),
        n_parameters=len(singular_values),
        singular_values=singular_values,
        tolerance=float(relative * singular_values[0]),
        unidentified=tuple(unidentified),
        unidentified_effects=tuple(
            itertools.compress(effect_strata(data, model) if data else model.strata, effects_move)
        ),
        assumption_4a=varies(ALWAYS, HELPED),
        assumption_4b=varies(HELPED, NEVER),
        on_boundary=bool((pi == 0).any() or (family_of(data).tabular and (delta * (1 - delta) == 0).any())),
    )


def _of_table(structure: Structure, pi: Array, delta: Array, relative: float, least_move: float) -> Rank:
    singular_values, directions = decomposed(jacobian(structure, pi, free_outcomes(structure, delta)))
    by_share, by_outcome = np.split(
        directions[singular_values <= relative * singular_values[0]], [-structure.n_outcomes], axis=1
    )
    shares = by_share.reshape(len(by_share), len(pi), len(structure.strata) - 1) @ _share_basis(structure).T
    outcomes = by_outcome[:, np.array(structure.outcome_index)]
    effects_move = np.linalg.norm(outcomes[:, TREATED] - outcomes[:, CONTROL], axis=0) > least_move
    return Rank(singular_values, Parameters(shares, outcomes), effects_move)
