"""Weak identification: how much of each effect's posterior comes from the data."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
import scipy.special
from jaxtyping import Float

from psjax.bayes.posterior import Posterior, check_posterior, estimands_of, hierarchy_in, parameters_of
from psjax.checks.goodness import PredictiveCheck, poorly_fitting, predictive_check
from psjax.checks.identification import decomposed, jacobian
from psjax.checks.information import linearised
from psjax.core.display import Block, Result, listing
from psjax.core.errors import check_own_scale
from psjax.core.frozen import copy_table
from psjax.core.runtime import Seed
from psjax.data.cohort import Data, comparing, is_truncated
from psjax.data.trials import UNSEEN
from psjax.inference.inputs import with_effects
from psjax.inference.scales import computed_scales
from psjax.model.families.family import NEGLIGIBLE, Family, family_of
from psjax.model.hierarchies.paper import effect_variance
from psjax.model.hierarchies.spread_prior import SpreadPrior
from psjax.model.hierarchies.terms import Coefficient, Tails
from psjax.model.prior import MU_LIMIT
from psjax.model.shares.rates import rate_diversity
from psjax.model.spec import Model
from psjax.model.strata import CONTROL, TREATED
from psjax.model.table.likelihood import cell_probabilities
from psjax.model.transforms import free_outcomes, with_four_strata

MIN_CONTRACTION = 0.75
MAX_PRIOR_SHIFT = 0.1
MAX_DATA_SE = 0.25
MIN_DIVERSITY = 3.0


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class WeakIdentification(Result):
    """How far each effect rests on the data and how far on the prior: the result of `weak_identification`.

    Attributes:
        diversity: How much the surrogate rates differ between trials, as a chi-square over its degrees
            of freedom. Chance alone gives about 1. The method learns only from such differences.
        conditioning: The Jacobian's smallest singular value over its largest, at the posterior mean.
        check: The posterior predictive check.
        poorly_fitting: The trials that fit worse than chance explains, allowing for their number. Where
            leaving one out cures a poor fit, that trial is named instead of those that it distorts.
    """

    trials: Data
    model: Model
    _table: pd.DataFrame
    diversity: float
    conditioning: float
    check: PredictiveCheck
    poorly_fitting: tuple[str, ...]

    def summary(self, *, scale: str | None = None) -> pd.DataFrame:
        """For each effect, three measures and whether it is `weak`.

        `contraction` is the share of the prior's variance that the posterior has lost (weak under 0.75).
        `prior_shift` is the most that the mean moves under a modest change of prior (weak over 0.1).
        `data_se` is its standard error from the Jacobian alone, without the prior (weak over 0.25).
        With random effects, the priors of the other parameters stay in place for that. It counts only patients
        who have both S and Y, and gives no credit to the additive form of any covariates.
        It is NaN for a truncated endpoint.
        For an endpoint that is not binary, the last two limits are times 20 default margins, and `contraction` compares
        the squares of the widths of 90% intervals.
        In the paper's models, every estimated effect is weak when `diversity` is under 3 and several trials are needed.
        """
        check_own_scale(
            scale, computed_scales(self.trials), "Its limits are for differences. For ratios, see posterior.summary."
        )
        return copy_table(self._table)

    @property
    def weak(self) -> tuple[str, ...]:
        """The strata whose effects are weakly identified."""
        return tuple(self._table.index[self._table["weak"]])

    def _blocks(self) -> list[Block]:
        text = (
            f"Weakly identified: {listing(self.weak) or 'none'}. Trials that fit badly: "
            f"{listing(self.poorly_fitting) or 'none'}."
        )
        if not np.isnan(self.conditioning):
            text = f"The Jacobian's smallest singular value is {self.conditioning:.2g} of its largest. {text}"
        if len(self.trials) > 1:
            ratio = f"{self.diversity:.1f} times as much as by chance (in variance)"
            text = f"The trials' surrogate rates differ {ratio}. {text}"
        return [f"How much the data say under the {self.model.describe()}:", self._table, text]


def weak_identification(posterior: Posterior, *, replicates: int = 1000, seed: Seed = 0) -> WeakIdentification:
    """How far each effect rests on the data and how far on the prior, and which trials fit badly.

    A posterior always exists, and the rank check passes as soon as trials differ by chance. This is
    the check that tells a narrow interval from an informative one. `replicates` and `seed` are for its
    `predictive_check`.

    >>> posterior = ps.sample(ps.example_trials(), Model(), method="hmc")
    >>> weak_identification(posterior, replicates=100).weak
    ()
    """
    check_posterior(posterior)
    return weakness_given(posterior, predictive_check(posterior, replicates=replicates, seed=seed))


def weakness_given(posterior: Posterior, check: PredictiveCheck) -> WeakIdentification:
    """`weak_identification` for a posterior whose predictive check has already been run."""
    model, trials = posterior.model, posterior.trials
    ace = posterior.draws["ace"].values.reshape(-1, len(model.strata))
    estimated = np.array(model.structure.estimated)
    family = family_of(trials)
    span, by_jacobian = family.margin / NEGLIGIBLE, family.tabular and not model.random_effects
    if is_truncated(trials):  # both approximations count an endpoint for every patient
        data_se, conditioning = np.full(len(model.strata), np.nan), np.nan
    else:
        data_se, conditioning = (_standard_errors if by_jacobian else _linearised_errors)(posterior)
    diversity = rate_diversity(
        (trials.cells[:, :, :UNSEEN] if is_truncated(trials) else trials.counts)[comparing(trials)]
    )
    contraction = 1 - _variance_left(family, model, ace)
    columns = {"contraction": contraction, "prior_shift": _prior_shift(posterior, ace), "data_se": data_se}
    table = pd.DataFrame(columns, pd.Index(model.strata, name="stratum"))
    weak = (table["contraction"] < MIN_CONTRACTION) | (table["prior_shift"] > MAX_PRIOR_SHIFT * span)
    weak |= data_se > MAX_DATA_SE * span
    # Chance differences between many trials can pass for information, as many weak instruments do.
    table["weak"] = estimated & (
        weak | (model.min_trials > 1 and not model.random_effects and diversity < MIN_DIVERSITY)
    )
    return WeakIdentification(
        trials, model, with_effects(table, trials), diversity, conditioning, check, poorly_fitting(check)
    )


def _variance_left(
    family: Family, model: Model, ace: Float[np.ndarray, "draw stratum"]
) -> Float[np.ndarray, " stratum"]:
    """Each effect's posterior variance over its prior's. A rate has no prior variance, so quantiles stand in for it."""
    if family.tabular:
        return ace.var(axis=0) / effect_variance(model.structure)
    parts, outcome, base = (np.arange(200) + 0.5) / 200, family.outcome, family.base()
    predictors = MU_LIMIT * (2 * parts - 1) if model.structure.logit_uniform else scipy.special.logit(parts)
    values = family.value(outcome.points(outcome.mean(predictors), None if base is None else base[0, :, None]).T)
    prior = (values[:, None] - values).ravel()
    after, before = (np.ptp(np.quantile(effects, [0.05, 0.95], axis=0), axis=0) for effects in (ace, prior))
    return (after / max(before, 1e-300)) ** 2


def _prior_shift(posterior: Posterior, ace: Float[np.ndarray, "draw stratum"]) -> Float[np.ndarray, " stratum"]:
    """The largest first-order change in each mean when half a patient is added to the prior.

    Multiplying the prior by exp(t * f) moves a posterior mean by t times its covariance with f. Here
    f is the log of one stratum's share in every trial, or of all the events or non-events in one arm.
    With random effects the first becomes a scale half as large again, or an association half a deviation higher.
    """
    family, drawn, numbers = family_of(posterior.trials), estimands_of(posterior), vars(posterior.model.prior)
    scores: dict[str, Any] = {}
    for each in hierarchy_in(posterior).hyperparameters:
        if isinstance(each.prior, str):
            values, number = drawn.hyperparameters[each.name].ravel(), numbers[each.prior]
            tails = each.tails if isinstance(each, Coefficient) else Tails()  # a spread's own prior is half-normal
            if isinstance(number, SpreadPrior):
                score = number.scale_score(values)
            else:
                score = values / number[1] if isinstance(number, tuple) else tails.scale_score(values / number)
            scores[each.prior] = scores.get(each.prior, 0) + score
    shares = np.transpose(list(scores.values())) if scores else np.log(np.maximum(drawn.pi, 1e-300)).sum(axis=2)
    shares, centre = shares.reshape(len(ace), -1), drawn.typical
    if not family.tabular:
        centre = scipy.special.expit(family.outcome.predictor(parameters_of(posterior).centre))
    centre = centre.reshape(len(ace), 2, -1).clip(1e-300, 1 - 1e-16)
    terms = np.hstack([shares, np.log(centre).sum(axis=2), np.log1p(-centre).sum(axis=2)])
    return 0.5 * abs((ace - ace.mean(axis=0)).T @ (terms - terms.mean(axis=0)) / len(ace)).max(axis=1)


def _standard_errors(posterior: Posterior) -> tuple[Float[np.ndarray, " stratum"], float]:
    """Each effect's standard error from the Fisher information at the posterior mean, and the conditioning."""
    structure, counts = posterior.model.structure, posterior.trials.counts
    drawn = estimands_of(posterior)
    pi, delta = drawn.pi.mean(axis=(0, 1)), drawn.compared.mean(axis=(0, 1))[..., 0]
    matrix = jacobian(structure, pi, free_outcomes(structure, delta))
    cells = cell_probabilities(with_four_strata(structure.strata, pi, delta))
    weights = np.sqrt(counts.sum(axis=(2, 3), keepdims=True) / np.where(cells > 0, cells, np.inf))
    strengths, directions = decomposed(matrix * weights.reshape(-1, 1))
    columns = np.array(structure.outcome_index) - structure.n_outcomes
    loadings = directions[:, columns[TREATED]] - directions[:, columns[CONTROL]]
    lost = strengths < 1e-8 * strengths[0]
    errors = np.linalg.norm(loadings[~lost] / strengths[~lost, None], axis=0)
    plain = decomposed(matrix)[0]
    return np.where(np.linalg.norm(loadings[lost], axis=0) > 1e-6, np.inf, errors), float(plain[-1] / plain[0])


def _linearised_errors(posterior: Posterior) -> tuple[Float[np.ndarray, " stratum"], float]:
    """Each effect's standard error from the precision that the linearised model adds, and the conditioning."""
    linear, outcomes = linearised(posterior), slice(posterior.model.structure.n_outcomes)
    information = linear.information(posterior.trials.counts.sum(axis=(2, 3)))
    after, before = (linear.variance(known, linear.effects) for known in (information, 0 * information))
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = np.sqrt(np.where(before > 0, after * before / np.maximum(before - after, 0), 0))
    strengths = np.linalg.eigvalsh(information[:, outcomes][..., outcomes]).clip(0)
    return np.median(errors, axis=0), float(np.median(strengths[:, 0] / strengths[:, -1]) ** 0.5)
