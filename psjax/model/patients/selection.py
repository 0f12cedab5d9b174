"""A value that is missing not at random. For the surrogate or the endpoint, with the value v:

    logit P(missing) = alpha[trial, z, the other variable as seen] + x c + shift[z] v

So exp(shift) is the odds of v = 1 in the patients who lack it, over those in like patients who have it. No data can
tell the shift, which is chosen. At 0 this factors out of the likelihood, and the value is missing at random.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from psjax.core.batching import Shared
from psjax.data.trials import UNSEEN
from psjax.model.arrays import STATIC, Array, Uniform, added, logistic, logit, namespace
from psjax.model.families.outcome import Statistics
from psjax.model.patients.rows import Blocks, ByRow, Coefficients, each_arm
from psjax.model.strata import ALWAYS, CONTROL, TREATED, Strata

_ALPHA_SD = 3.0  # about the log-odds of being missing that are seen


class Coordinates(NamedTuple):
    """The coordinates of the model for being missing: each alpha less its observed log-odds, and the slopes c."""

    alpha: Float[Array, "*batch other z trial"]
    slopes: Float[Array, "*batch term"] | None


class Seen(NamedTuple):
    """How often a variable is missing, by the other variable (0, 1 or missing), arm and trial.

    Attributes:
        mixed: Whether some have the value and some lack it. Elsewhere, being missing says nothing.
        rate: Of v = 1, in those who have it.
    """

    mixed: Float[Array, "other z trial"]
    log_odds: Float[Array, "other z trial"]
    rate: Float[Array, "other z trial"]
    information: Float[Array, "other z trial"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Odds:
    """The log-odds that the `variable` is missing if it is 0, and whether that says anything, by the other variable."""

    variable: str = dataclasses.field(metadata=STATIC)
    at_zero: Sequence[Coefficients]
    mixed: Sequence[Coefficients]
    shift: Coefficients

    def applied(self, block: Blocks, strata: Strata, shares: list[ByRow]) -> tuple[Statistics, list[ByRow]]:
        """A block's statistics and the strata's shares, weighted by each row's chance of being seen or missing."""
        rows, chances = block.statistics(), self.chances(block)
        if self.variable == "outcome":
            possible = [chance * ((block.y == y) | (block.y_seen == 0)) for y, chance in enumerate(chances)]
            return rows._replace(y_chances=possible), shares
        shown = zip(shares, strata.surrogate(CONTROL), strata.surrogate(TREATED), strict=True)
        return rows, [share * jnp.where(block.z > 0, chances[s1], chances[s0]) for share, s0, s1 in shown]

    def chances(self, block: Blocks) -> list[ByRow]:
        """Each row's probability of being observed or missing as it is, if the value were 0 and if it were 1."""
        if self.variable == "outcome":
            known, other, other_known, part = block.y_seen, block.allowed[ALWAYS], block.s_seen, "outcome"
        else:
            known, other, other_known, part = block.s_seen, block.y, block.y_seen, "strata"
        groups = (other_known * (1 - other), other_known * other, 1 - other_known)
        at_zero = added(rows * block.times(each, part) for rows, each in zip(groups, self.at_zero, strict=True))
        mixed = added(rows * block.times(each) for rows, each in zip(groups, self.mixed, strict=True)) > 0.5
        at_one = at_zero + block.times(self.shift)
        return [jnp.where(mixed, logistic(jnp.clip((1 - 2 * known) * x, -40, 40))[0], 1) for x in (at_zero, at_one)]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Selection:
    """The selection model for who lacks the `variable`, "surrogate" or "outcome", whose formula has `n_terms`."""

    variable: str = dataclasses.field(metadata=STATIC)
    n_terms: int = dataclasses.field(metadata=STATIC)
    shift: Float[Array, "*batch z"]
    seen: Shared

    def __call__(self, x: Coordinates, blocks: Blocks) -> tuple[Odds, Float[Array, ""]]:
        """The log-odds that a patient's S or Y is missing, given the parameters `x`, and their log prior density.

        `blocks` is the layout of the patients' rows, for which the log-odds' coefficients are arranged.
        """
        seen, n_trials = self.seen.value, x.alpha.shape[-1]
        alpha = seen.log_odds + x.alpha - self.shift[:, None] * seen.rate
        at_zero = [blocks.coefficients(each_arm(arms, n_trials), x.slopes) for arms in alpha]
        *mixed, shift = (blocks.coefficients(each_arm(arms, n_trials)) for arms in (*seen.mixed, self.shift))
        density = -(x.alpha**2).sum() / (2 * _ALPHA_SD**2) - (0 if x.slopes is None else (x.slopes**2).sum() / 2)
        return Odds(self.variable, at_zero, mixed, shift), density

    def scale(self) -> Coordinates:
        """Rough posterior standard deviations of the selection model's coordinates, for a sampler to start from."""
        information, ones = self.seen.value.information, 1 + 0 * self.shift[..., :1]
        slopes = ones.repeat(self.n_terms, axis=-1) / (information.sum() + 1) ** 0.5 if self.n_terms else None
        return Coordinates(ones[..., None, None] / (information + _ALPHA_SD**-2) ** 0.5, slopes)

    def initial(self, uniform: Uniform) -> Coordinates:
        """A random start near the observed rates of missing values."""
        return jax.tree.map(lambda leaf: leaf * (2 * uniform(leaf.shape) - 1), self.scale())


def selection_of(
    variable: str, shift: Float[Array, "*batch z"], cells: Float[np.ndarray, "trial z 3 3"], blocks: Blocks
) -> Selection:
    """The selection model with these departures from missing at random, for patients in these cells."""
    by_value = cells.transpose((3, 2, 1, 0) if variable == "outcome" else (2, 3, 1, 0))
    known, missing = by_value[:UNSEEN].sum(axis=0), by_value[UNSEEN]
    log_odds, rate = logit((missing + 0.5) / (known + missing + 1)), (by_value[1] + 0.5) / (known + 1)
    seen = Seen(1.0 * (known * missing > 0), log_odds, rate, known * missing / (known + missing + 1))
    n_terms = blocks.terms("outcome" if variable == "outcome" else "strata").shape[1]
    return Selection(variable, n_terms, namespace(shift).asarray(shift, float), Shared(seen))
