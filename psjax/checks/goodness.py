"""Tests of fit (Section 3.3) and of monotonicity. Replicates are refitted in one batch."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Literal

import jax
import numpy as np
import pandas as pd
import scipy.special
from jaxtyping import Float

from psjax.bayes.posterior import Posterior, check_posterior, parameters_of
from psjax.checks.replicating import patient_deviances, tallied_deviances
from psjax.core.display import Block, Result, p_text
from psjax.core.errors import check_count, check_replicates, check_type
from psjax.core.runtime import Seed, as_seed, generator
from psjax.data.cohort import Data, design_of
from psjax.data.trials import Trials
from psjax.inference.inputs import as_table, check_two_sided
from psjax.mle.fit import check_estimable
from psjax.mle.result import Fit
from psjax.mle.table.search import maximise_tables
from psjax.model.families.family import family_of
from psjax.model.params import Params
from psjax.model.spec import Model
from psjax.model.table.likelihood import trial_deviances
from psjax.model.table.making import draw_tables, leaving_out

FIT_LEVEL = 0.05
DOUBT = 4
"""A simulated probability within this many Monte Carlo standard errors of its cut is borderline."""
_TIE = 1e-6  # statistics this close are equal: each is an optimiser's result


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class GoodnessOfFit(Result):
    """A likelihood-ratio test of a model against the saturated one: the result of `goodness_of_fit`.

    Attributes:
        statistic: G2, twice the log-likelihood's shortfall from the saturated model's.
        p_value: From the chi-square distribution. NaN with no degrees of freedom.
        bootstrap_p_value: From the parametric bootstrap, or None if it was not asked for.
    """

    trials: Trials
    model: Model
    seed: int
    statistic: float
    df: int
    p_value: float
    bootstrap: int
    bootstrap_p_value: float | None
    on_boundary: bool

    @property
    def replicates(self) -> int:
        """The number of bootstrap replicates, which is also called `bootstrap`."""
        return self.bootstrap

    def _blocks(self) -> list[Block]:
        text = f"Fit of the {self.model.describe()}: G2 = {self.statistic:.2f} on {self.df} degrees of freedom"
        text += f", {p_text(self.p_value)}." if self.df else ", so there is no chi-square test."
        if self.bootstrap_p_value is not None:
            text += f" By parametric bootstrap, {_simulated(self.bootstrap_p_value, self.bootstrap)}."
        elif self.on_boundary:
            text += (
                " The estimate is on the boundary, where the chi-square reference is doubtful: pass replicates=1000."
            )
        return [text]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class PredictiveCheck(Result):
    """A posterior predictive check of a model, overall and by trial: the result of `predictive_check`.

    Attributes:
        statistic: The observed G2, or its posterior mean where replicates are not `refitted`.
        p_value: How often a replicate fits at least as badly as the data.
        by_trial: Each trial's `deviance`, its own `p_value`, and `adjusted_p_value`: how often a
            replicate's worst trial fits that badly, which allows for looking at them all. One odd trial
            can make the others fit badly instead; `weak_identification` looks for that.
        by_covariate: With covariates, the same for each one's table, by arm and by level or fifth of its patients. The
            adjustment is Bonferroni's.
    """

    trials: Data
    model: Model
    seed: int
    statistic: float
    p_value: float
    replicates: int
    refitted: bool
    by_trial: pd.DataFrame
    by_covariate: pd.DataFrame | None = None

    @property
    def passes(self) -> bool:
        """Whether the p-value is at least 0.05."""
        return self.p_value >= FIT_LEVEL

    @property
    def is_borderline(self) -> bool:
        """Whether the p-value is so near 0.05 that other replicates could put it on the other side."""
        return abs(self.p_value - FIT_LEVEL) < DOUBT * (FIT_LEVEL * (1 - FIT_LEVEL) / self.replicates) ** 0.5

    def _blocks(self) -> list[Block]:
        text = (
            f"Posterior predictive check of the {self.model.describe()}: {_simulated(self.p_value, self.replicates)}."
        )
        return [text] if self.by_covariate is None else [text, self.by_covariate]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class MonotonicityTest(Result):
    """The result of `monotonicity_test`. A small `p_value` is evidence that some patients are `harmed`."""

    trials: Trials
    seed: int
    statistic: float
    p_value: float
    bootstrap: int

    @property
    def replicates(self) -> int:
        """The number of bootstrap replicates, which is also called `bootstrap`."""
        return self.bootstrap

    def _blocks(self) -> list[Block]:
        return [
            f"Test of monotonicity: likelihood ratio {self.statistic:.2f}, {_simulated(self.p_value, self.bootstrap)}."
        ]


def _simulated(p: float, replicates: int) -> str:
    return f"p = {p:.3f} ({replicates:,} replicates, Monte Carlo error {math.sqrt(p * (1 - p) / replicates):.3f})"


def _p_value(replicated: Float[np.ndarray, "replicate ..."], observed: np.ndarray | float) -> np.ndarray:
    """The Monte Carlo p-value of a statistic. The data count as one more replicate, so that it is never 0."""
    return (1 + (replicated >= observed - _TIE).sum(axis=0)) / (1 + len(replicated))


def _replicates(trials: Trials, params: Params, number: int, rng: np.random.Generator) -> np.ndarray:
    return draw_tables(rng, params, np.broadcast_to(trials.counts.sum(axis=(2, 3)), (number, len(trials), 2)))


def _refitted(
    tables: Float[np.ndarray, "table trial z s y"], model: Model, seed: int
) -> Float[np.ndarray, "table trial"]:
    """Refits the model to each table of counts by maximum likelihood, and gives each trial's deviance."""
    return trial_deviances(maximise_tables(tables, model, seed).to_params(), tables)


def goodness_of_fit(fit: Fit, *, replicates: int | None = None, bootstrap: int = 0, seed: Seed = 0) -> GoodnessOfFit:
    """The likelihood-ratio test of a fitted model against the saturated one.

    Estimates are often on the boundary, where the chi-square reference is only approximate. With
    `replicates`, that many tables are drawn from the fit and refitted. `bootstrap` is another name for it.

    >>> test = goodness_of_fit(ps.fit(ps.example_trials(), Model(), method="newton"))
    >>> test.df, test.p_value > 0.05
    (22, True)
    """
    check_type("fit", fit, Fit, "Pass the result of fit(trials, model).")
    if fit.method == "moments":
        raise ValueError(
            'A likelihood-ratio test needs the maximum likelihood. Fit with a method other than "moments".'
        )
    trials, model, seed = fit.trials, fit.model, as_seed(seed)
    if not isinstance(trials, Trials):
        raise ValueError(
            "With covariates, missing values, a lone arm or an endpoint that is not binary, there is no one saturated "
            "table to test against. Use predictive_check on a posterior."
        )
    statistic, df = float(trial_deviances(fit.params, trials.counts).sum()), model.degrees_of_freedom(len(trials))
    simulated = None
    if bootstrap := check_replicates(replicates, bootstrap, 0, 0):
        check_two_sided(model, "The bootstrap", "predictive_check")
        tables = _replicates(trials, fit.params, bootstrap, generator(seed, "goodness_of_fit"))
        simulated = float(_p_value(_refitted(tables, model, seed).sum(axis=1), statistic))
    p_value = float(scipy.special.chdtrc(df, statistic)) if df else math.nan
    return GoodnessOfFit(trials, model, seed, statistic, df, p_value, bootstrap, simulated, fit.on_boundary)


def predictive_check(posterior: Posterior, *, replicates: int = 1000, seed: Seed = 0) -> PredictiveCheck:
    """The posterior predictive p-value: P{T(replicate) >= T(observed)}, whose printed form is reversed.

    T is G2 at each table's own maximum, as in the paper. Where the model has no maximum (random effects,
    `sigma` > 0 or too few trials) it is the deviance at each draw, which makes a conservative check. So it is for
    a one-sided model, and for patients: their missing values are drawn first, and T adds a table for each covariate.
    For an endpoint that is not binary, T compares each group's mean, its count, or its events in each interval.

    >>> posterior = ps.sample(ps.example_trials(), Model(), method="hmc")
    >>> predictive_check(posterior, replicates=200).p_value > 0.05
    True
    """
    check_posterior(posterior)
    trials, model, seed = posterior.trials, posterior.model, as_seed(seed)
    rng, sizes = generator(seed, "predictive_check"), posterior.draws["ace"].shape[:2]
    chosen = tuple(rng.integers(size, size=check_count("replicates", replicates)) for size in sizes)
    refit = (
        isinstance(trials, Trials)
        and not (model.outcomes_differ or model.one_sided)
        and len(trials) >= model.min_trials
    )
    if isinstance(trials, Trials):
        params = jax.tree.map(lambda draws: draws[chosen], parameters_of(posterior)).to_params(model.structure.strata)
        observed, replicated = _table_deviances(trials, params, refit and model, seed, rng)
    else:
        deviances = patient_deviances if family_of(trials).tabular else tallied_deviances
        observed, replicated = deviances(posterior, chosen, rng)
    parts = pd.DataFrame({"deviance": observed.mean(axis=0), "p_value": _p_value(replicated, observed)})
    n_trials = len(trials)
    worst = _p_value(replicated[:, :n_trials].max(axis=1, keepdims=True), observed[:, :n_trials])
    by_trial = parts[:n_trials].set_axis(pd.Index(trials.labels, name="trial")).assign(adjusted_p_value=worst)
    by_covariate = None
    if design := design_of(trials):
        by_covariate = parts[n_trials:].set_axis(pd.Index(list(design.levels), name="covariate"))
        by_covariate["adjusted_p_value"] = np.minimum(len(by_covariate) * by_covariate["p_value"], 1)
    statistic = float(observed.sum(axis=1).mean())
    p_value = float(_p_value(replicated.sum(axis=1), observed.sum(axis=1)))
    return PredictiveCheck(trials, model, seed, statistic, p_value, replicates, refit, by_trial, by_covariate)


def _table_deviances(
    trials: Trials, params: Params, refitted: Model | Literal[False], seed: int, rng: np.random.Generator
) -> Sequence[Float[np.ndarray, "#replicate trial"]]:
    """The deviances of the data and of a replicate for each draw: at that draw, or at each table's own maximum."""
    tables = _replicates(trials, params, len(params.pi), rng)
    if refitted:
        return np.split(_refitted(np.concatenate([trials.counts[None], tables]), refitted, seed), [1])
    return trial_deviances(params, trials.counts), trial_deviances(params, tables)


def poorly_fitting(check: PredictiveCheck) -> tuple[str, ...]:
    """The trials that fit worse than chance explains, allowing for their number.

    One odd trial can pull the estimates so far that it fits and the others do not. So where the model
    fails the check, and leaving one trial out cures that, the blame goes to that trial.
    """
    counts, model, labels = check.trials.counts, check.model, check.by_trial.index
    df = model.degrees_of_freedom(len(counts) - 1)
    if check.refitted and not check.passes and df > 0:
        rest = _refitted(leaving_out(counts, np.arange(len(counts))), model, check.seed).sum(axis=1)
        fall = scipy.special.chdtrc(model.degrees_of_freedom(len(counts)) - df, np.maximum(check.statistic - rest, 0))
        if (cures := (fall < FIT_LEVEL / len(counts)) & (scipy.special.chdtrc(df, rest) >= FIT_LEVEL)).any():
            return tuple(labels[cures])
    return tuple(labels[check.by_trial["adjusted_p_value"] < FIT_LEVEL])


def monotonicity_test(
    trials: Data, *, replicates: int | None = None, bootstrap: int = 1000, seed: Seed = 0
) -> MonotonicityTest:
    """The likelihood-ratio test of the monotone model against the non-monotone one.

    Under monotonicity the `harmed` shares are on the boundary and its outcomes undefined, so no
    chi-square applies: the reference is a bootstrap from the monotone fit. Both models assume
    homogeneity, and where that fails this test can reject although nobody is harmed.
    There are 1,000 `replicates` by default, and `bootstrap` is another name for them.

    >>> monotonicity_test(ps.example_trials(), replicates=200).p_value < 0.05
    True
    """
    trials = as_table(trials)
    null, seed, bootstrap = Model(monotone=True), as_seed(seed), check_replicates(replicates, bootstrap, 1000)
    check_estimable(Model(), len(trials))
    fitted = maximise_tables(trials.counts[None], null, seed, starts=64).to_params()
    tables = _replicates(trials, fitted, bootstrap, generator(seed, "monotonicity_test"))
    tables = np.concatenate([trials.counts[None], tables])
    ratios = np.maximum((_refitted(tables, null, seed) - _refitted(tables, Model(), seed)).sum(axis=1), 0)
    return MonotonicityTest(trials, seed, float(ratios[0]), float(_p_value(ratios[1:], ratios[0])), bootstrap)
