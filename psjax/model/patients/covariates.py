"""What covariates do. For a patient of trial r with the centred and scaled covariates x:

    share of stratum u   is proportional to   pi[r, u] exp(x B[u])
    predictor[z, u]      = the trial's predictor + x (b + b[u])
    B, b ~ N(0, 1)       b[u] ~ N(0, 0.5)

The outcome's slopes are alike in both arms, so that exclusion holds at every x.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from psjax.core.batching import Shared
from psjax.data.design import PARTS
from psjax.model.arrays import STATIC, Array, Uniform, added, namespace
from psjax.model.families.outcome import InStratum, Outcome
from psjax.model.patients.rows import Blocks, ByRow, Coefficients, PatientRows, each_arm
from psjax.model.strata import NEVER, Strata

STRATUM_SD = 0.5
"""The prior standard deviation of a stratum's own part of an outcome slope."""
_WIDEST = 40.0  # of a predictor: its odds stay within float32


class Slopes(NamedTuple):
    """The covariates' slopes: B[u], which add up to zero over the strata, and b + b[u]. None if there are no terms."""

    strata: Float[Array, "*batch stratum term"] | None = None
    outcome: Float[Array, "*batch stratum term"] | None = None


class Linear(NamedTuple):
    """For each stratum, the coefficients of its predictor, and of its log share against the first stratum's."""

    shares: list[Coefficients]
    predictors: list[Coefficients]
    tilt: Coefficients | None = None

    def row_tilts(self, block: Blocks) -> ByRow:
        """Each row's tilt of the hazard toward early or late events, which is that of its trial."""
        return jnp.zeros_like(block.z) if self.tilt is None else block.times(self.tilt)

    def row_shares(self, block: Blocks) -> list[ByRow]:
        """Each row's chance of each stratum, given its trial and covariates."""
        logits = [block.times(each, "strata") for each in self.shares]
        highest = jax.lax.stop_gradient(functools.reduce(jnp.maximum, logits, jnp.zeros_like(logits[0])))
        odds = [jnp.exp(logit - highest) for logit in (0, *logits)]
        whole = added(odds)
        return [each / whole for each in odds]

    def allowed_shares(self, block: Blocks, strata: Strata) -> list[ByRow]:
        """Each row's chance of each stratum, or 0 for a stratum that could not show the row's S."""
        return [block.allowed[u] * share for u, share in zip(strata.members, self.row_shares(block), strict=True)]

    def row_predictors(self, block: Blocks) -> list[ByRow]:
        """Each row's linear predictor of the endpoint in each stratum, given its trial, arm and covariates."""
        return [jnp.clip(block.times(each, "outcome"), -_WIDEST, _WIDEST) for each in self.predictors]

    def row_outcomes(self, block: Blocks, outcome: Outcome, shape: Float[Array, "z stratum point"] | None) -> list[Any]:
        """The distribution of each row's endpoint in each stratum, as an `InStratum`."""
        means = map(outcome.mean, self.row_predictors(block))
        if shape is None:
            return list(map(InStratum, means))
        shapes = (
            jnp.where(block.z > 0, treated[:, None], control[:, None]) for control, treated in zip(*shape, strict=True)
        )
        return [InStratum(mean, by_row, self.row_tilts(block)) for mean, by_row in zip(means, shapes, strict=True)]


def linear(
    blocks: Blocks, pi: Sequence[Float[Array, " trial"]], predictors: Any, slopes: Slopes, tilt: Any = None
) -> Linear:
    """Each block of patients' regression coefficients, from the strata's shares and their linear predictors."""
    logs, n_trials = [jnp.log(p + jnp.finfo(p.dtype).tiny) for p in map(jnp.asarray, pi)], len(pi[0])
    strata, outcome = ([None] * len(pi) if part is None else list(part) for part in slopes)
    shares = [
        blocks.coefficients(each_arm([log - logs[0]] * 2, n_trials), None if slope is None else slope - strata[0])
        for log, slope in zip(logs[1:], strata[1:], strict=True)
    ]
    by_arm = (each_arm(arms, n_trials) for arms in zip(*predictors, strict=True))
    tilts = None if tilt is None else blocks.coefficients(each_arm([tilt] * 2, n_trials))
    return Linear(shares, list(map(blocks.coefficients, by_arm, outcome)), tilts)


def whitening(terms: Float[Array, "block term row"], weight: ByRow) -> Float[np.ndarray, "term term"] | None:
    """The matrix that decorrelates the covariates' slopes for a sampler, shrunk by as much as ten patients."""
    if not terms.shape[1]:
        return None
    flat = np.hstack(list(terms))
    correlation = ((flat * np.ravel(weight)) @ flat.T + 10 * np.eye(len(flat))) / (weight.sum() + 10)
    return np.linalg.inv(np.linalg.cholesky(correlation))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Covariates:
    """The slopes with their prior. Their coordinates are a `Slopes` too, with one stratum fewer for the shares."""

    strata: Strata = dataclasses.field(metadata=STATIC)
    whitening: Shared

    def __call__(self, x: Slopes) -> tuple[Slopes, Float[Array, ""]]:
        """The covariates' slopes at a sampler's coordinates `x`, and their log prior density."""
        strata, outcome = jax.tree.map(functools.partial(jnp.matmul, precision="highest"), x, self.whitening.value)
        density = jnp.zeros((), jax.tree.leaves(x)[0].dtype)
        if strata is not None:
            # The data fix always against never tightly, and the moved strata loosely, so those are the coordinates.
            rows = [*strata]
            rows.insert(self.strata.place(NEVER), -rows[0])
            strata = jnp.stack(rows) - added(rows) / len(self.strata)
            density -= (strata**2).sum() / 2
        if outcome is not None:  # b is summed out of their normal density
            common = (outcome.sum(axis=0) ** 2).sum() / (len(self.strata) + STRATUM_SD**2)
            density -= ((outcome**2).sum() - common) / (2 * STRATUM_SD**2)
        return Slopes(strata, outcome), density

    def scale(self, sizes: Float[Array, "*batch trial"]) -> Slopes:
        """Rough posterior standard deviations of the slopes' coordinates, for a sampler to start from."""
        rough, xp = (6 / (sizes.sum(axis=-1) + 100) ** 0.5)[..., None, None], namespace(sizes)
        parts = zip(self.whitening.value, (len(self.strata) - 1, len(self.strata)), strict=True)
        return Slopes(*(None if part is None else rough * xp.ones((n, len(part)), rough.dtype) for part, n in parts))

    def initial(self, sizes: Float[Array, "*batch trial"], uniform: Uniform) -> Slopes:
        """Random starting coordinates for a chain, near no effect of any covariate."""
        return jax.tree.map(lambda leaf: (uniform(leaf.shape) - 0.5) / leaf.shape[-1] ** 0.5, self.scale(sizes))


def covariates_of(strata: Strata, rows: PatientRows) -> Covariates | None:
    """The part of the density for the slopes of these rows' covariates, or None if they have none."""
    blocks = rows.blocks.value
    matrices = Slopes(*(whitening(blocks.terms(part), blocks.weight) for part in PARTS))
    return Covariates(strata, Shared(matrices)) if jax.tree.leaves(matrices) else None
