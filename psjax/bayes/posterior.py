"""`Posterior`: draws, their summaries and their diagnostics."""

import dataclasses
import functools
import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from psjax.bayes.cautions import SAMPLING_WARNINGS, warn_about_data
from psjax.bayes.diagnostics import MAX_R_HAT, MIN_ESS, diagnose, tail_size
from psjax.bayes.draws.labelling import SAMPLE, SLOPES, estimands_in, labelled, parameters_in
from psjax.bayes.draws.points import points_by
from psjax.bayes.engines import ENGINES
from psjax.bayes.flat_prior import warn_about_shares
from psjax.bayes.interop.export import to_arviz
from psjax.bayes.interop.numpyro_run import numpyro_chains
from psjax.bayes.samplers.chains import Chains
from psjax.core.batching import parallel_map
from psjax.core.display import Block, Result, warning_blocks
from psjax.core.errors import ConvergenceWarning, check_choice, check_level, check_type, warn
from psjax.core.frozen import copy_table
from psjax.core.runtime import Seed, as_seed, generator
from psjax.data.cohort import Cohort, Data, design_of
from psjax.inference.inputs import as_data, effect_strata, people
from psjax.inference.scales import contrast, loose_ratios, on_scale, without_ratios
from psjax.inference.tables import feature_index, identification_blocks, in_user_units, ratio_blocks
from psjax.model.estimands import Estimands, standardise
from psjax.model.families.family import family_of, measured
from psjax.model.hierarchies.choice import hierarchy_of
from psjax.model.hierarchies.hierarchy import Hierarchy
from psjax.model.parameters import Parameters
from psjax.model.patients.rank import identified_by
from psjax.model.spec import Model, as_model
from psjax.storage import versions, write


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Posterior(Result):
    """Draws from the posterior of a principal stratification model: the result of `sample`.

    Attributes:
        draws: Over chain and draw: `ace[stratum]`, `pi[trial, stratum]`, `delta[z, stratum]`, and by
            trial its share of patients `p`, its allocation rate `alpha`, `ace_surrogate` and
            `ace_outcome`. With `sigma` > 0, `delta` is by trial, there are also `mu` and
            `ace_by_trial`, and `ace` is expit(mu[1]) - expit(mu[0]). With random effects there are the same,
            but `ace` is the effect in all the patients of a stratum, who are a `share` of everyone. There are
            then also the spreads `tau_a`, `tau_t`, `tau_psi`, `tau_b` and `sigma`, and `a0`, `t0`, `psi0`,
            `mean_a` and `gamma`. The robust model adds `dose`, `selection`, `tau_d` and `mean_gain`; and without
            exclusion, `ace_beyond_direct[stratum]` and `dose_trend`, which is the slope `dose` in the endpoint's units.
            With covariates, the shares and outcomes are averages over the patients read. The parameters behind them
            end in `_at_mean`, beside `strata_slopes` and `outcome_slopes`. So they do for an endpoint that is not
            binary, whose `delta` and effects are of `trials.endpoint.quantity`.
            If the endpoint is truncated, effects are NaN outside `always`, and `delta` means nothing where S = 0.
        sample_stats: The sampler's statistics for each draw, under ArviZ's names.
        notes: Warnings other than those that the diagnostics give.
        versions: Of the packages that made it.
        identified_by: With one trial, or too few for the model, what identifies each stratum's effect: "assumptions",
            the additive form of the "covariates", only the "prior", or "assumed" for one that is set to zero.
    """

    trials: Data
    model: Model
    method: str
    seed: int
    draws: xr.Dataset
    sample_stats: xr.Dataset
    notes: tuple[str, ...] = ()
    versions: dict[str, str] = dataclasses.field(default_factory=versions)
    identified_by: dict[str, str] = dataclasses.field(default_factory=dict)

    @classmethod
    def from_numpyro(
        cls, mcmc: Any, trials: Data, model: Model | None = None, *, scope: str | None = None, seed: Seed = 0
    ) -> "Posterior":
        """Your own run of `numpyro_model`, or of a model that calls it, for summaries, criteria and predictions.

        It warns if the chains have not mixed. Predictions take a new trial's prior from `model`, so they do not see
        a prior that your own model has added.

        Args:
            mcmc: A `numpyro.infer.MCMC` that has been run. Its extra fields become `sample_stats`.
            trials, model: Those that were given to `numpyro_model`.
            scope: The prefix, if it was called under `numpyro.handlers.scope`.
            seed: For the draws of `p` and `alpha`, which the program leaves out.
        """
        model, seed = as_model(model), as_seed(seed)
        trials = as_data(trials, model)
        sources, chains = identified_by(trials, model), numpyro_chains(mcmc, trials, model, scope)
        notes = warn_about_data(trials, model, False, sources.values())
        return from_chains(chains, trials, model, "numpyro", seed, generator(seed, "sample"), notes, sources)

    @property
    def divergences(self) -> int:
        """The number of kept draws whose trajectory diverged."""
        return int(self.sample_stats["diverging"].sum())

    @property
    def converged(self) -> bool:
        """Whether every R-hat is under 1.01, with 400 effective draws in bulk and tails, and hardly a divergence."""
        return not self._problems()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user was warned of, in plain words."""
        return (*self.notes, *self._problems())

    def summary(
        self, *, level: float = 0.95, scale: str = "difference", at: float | None = None, over: Any = None
    ) -> pd.DataFrame:
        """Each stratum's effect on the endpoint: its median, equal-tailed interval and diagnostics.

        Args:
            level: The probability of the interval.
            scale: "difference", "risk_ratio" or "odds_ratio". With covariates, it compares the arms' mean risks.
                For an endpoint that is not binary it is "difference" or "ratio", always of treated against control. For
                a survival time it may be "rmst", the difference in restricted mean time, or "survival".
            at: For a survival time, when the arms are compared, or what the mean is restricted to.
            over: With covariates, a frame of other patients to standardise to, in place of all those read. A column of
                counts weighs its rows. A column of trials places each in one; without it, each is in every trial.
        """
        (data, scale), (index, effects) = on_scale(self.trials, at, scale), defined_effects(self)
        if over is None and data is self.trials and scale == "difference":
            usual = check_level(level) == 0.95
            return copy_table(self._usual) if usual else diagnosed_table(effects, index, level)
        outcomes = family_of(data).value(estimands_of(self, over).compared)
        return contrast_table(outcomes[..., : len(index)], scale, index, level)

    def means(
        self, *, by: str = "stratum", level: float = 0.95, at: float | None = None, scale: str | None = None
    ) -> pd.DataFrame:
        """For an endpoint that is not binary, the quantity that effects compare, under each arm.

        Args:
            by: "stratum"; or for the patients as they were assigned, "surrogate" or just "arm".
            level: The probability of the interval.
            at, scale: For a survival time, the time, and "survival" or "rmst".
        """
        check_choice("by", by, ("stratum", "surrogate", "arm"))
        if (family := family_of(measured(self.trials, at, scale))).tabular:
            raise ValueError('means is for an endpoint that is not binary. For this one, see draws["delta"].')
        points, index = points_by(self.draws, self.trials, self.model, by)
        return interval_table(family.value(points).T, index, level)

    def shares(self, *, level: float = 0.95, over: Any = None) -> pd.DataFrame:
        """Each stratum's part of all patients, or of those in `over`: its median and interval."""
        index = pd.Index(self.model.strata, name="stratum")
        return interval_table(estimands_of(self, over).share.reshape(-1, len(index)).T, index, level)

    def coefficients(self, *, level: float = 0.95) -> pd.DataFrame:
        """What one unit of each term does, in the covariate's own units, by `part`, stratum and term.

        In the part "strata" it is the change in the log of the stratum's share over that of `never`. In "outcome" it
        is the change in the log-odds of Y = 1 within the stratum, which is the same in both arms; for another
        endpoint, in the mean, the log rate or the log hazard.
        """
        index, values = in_user_units(parameters_of(self).slopes, self.trials, self.model)
        return diagnosed_table(values, index, level)

    def composition(self, *, level: float = 0.95) -> pd.DataFrame:
        """Who is in each stratum: the mean of each covariate, or the share at each level, by covariate and stratum."""
        index = feature_index(self.trials, self.model)
        return interval_table(self.draws["composition"].values.reshape(-1, len(index)).T, index, level)

    def diagnostics(self) -> pd.DataFrame:
        """For each sampled variable, the smallest bulk and tail effective sample sizes, and the largest R-hat."""
        return copy_table(self._diagnostics)

    def to_arviz(self, *, unit: str = "trial") -> Any:
        """The posterior, sample statistics, observed counts, predictive counts and log-likelihood, for ArviZ.

        It is an `InferenceData` under ArviZ 0.x and an `xarray.DataTree` under 1.x. With either `unit`, the
        pointwise log-likelihood sums to `log_likelihood`. The posterior predictive counts keep each arm's size, and any
        patient's missing values. An endpoint that is not binary has neither group.

        Args:
            unit: Pass "patient" for `arviz.loo`, which then scores predictions for one more patient of these trials.
                It needs whole counts. By "trial", `arviz.loo` is unsound, because each trial has its own shares. To
                leave out whole trials use `cross_validate`, which refits.
        """
        return to_arviz(self.draws, self.sample_stats, self.trials, self.model, unit, self.seed)

    def save(self, path: str | os.PathLike[str], *, patients: bool = False) -> None:
        """Writes a netCDF file, with the counts, model, seed and versions, that `load` reads back.

        It holds the rows of `Patients` only if `patients` is true. With covariates, `to_arviz` and a new predictive
        check need them. So does that check for an endpoint that is not binary.
        """
        write(self, path, patients)

    @functools.cached_property
    def _usual(self) -> pd.DataFrame:
        """The effects' medians and 95% credible intervals, which every rule and section reads."""
        index, effects = defined_effects(self)
        return diagnosed_table(effects, index, 0.95)

    @functools.cached_property
    def _diagnostics(self) -> pd.DataFrame:
        def worst(name: str) -> tuple[float, float, float]:
            values = np.ascontiguousarray(self.draws[name].transpose(..., *SAMPLE).values)
            values = values[: len(effect_strata(self.trials, self.model))] if name == "ace" else values
            ess, r_hat = diagnose(values)
            return ess.min(), r_hat.max(), tail_size(values).min()

        sampled = ("ace", "pi", "delta", "mu", "dose", *hierarchy_in(self).spreads, *SLOPES)
        names = [name for name in sampled if name in self.draws]
        index = pd.Index(names, name="variable")
        return pd.DataFrame(parallel_map(worst, names), index=index, columns=["ess_bulk", "r_hat", "ess_tail"])

    def _problems(self) -> list[str]:
        ess, r_hat = self._diagnostics[["ess_bulk", "ess_tail"]].min(axis=1), self._diagnostics["r_hat"]
        message = functools.partial(SAMPLING_WARNINGS.message, model=self.model)
        n_draws = self.sample_stats["diverging"].size
        problems: list[str] = []
        if r_hat.max() >= MAX_R_HAT:
            problems.append(message("chains_disagree", variable=r_hat.idxmax(), r_hat=float(r_hat.max())))
        if ess.min() < MIN_ESS:
            problems.append(message("few_effective_draws", variable=ess.idxmin(), ess=float(ess.min())))
        if ENGINES.get(self.method, ENGINES["nuts"]).too_divergent(self.sample_stats["diverging"].values):
            counts = {"divergences": self.divergences, "n_draws": n_draws}
            problems.append(message("divergent_draws", **counts, of_patients=isinstance(self.trials, Cohort)))
        return problems

    def _blocks(self) -> list[Block]:
        sizes, whom = self.draws.sizes, ", standardised to these patients" * bool(design_of(self.trials))
        return [
            f"Posterior ({self.method}, {sizes['chain']} chains of {sizes['draw']:,} draws, "
            f"{self.divergences} divergent), {self.model.describe()}.",
            *self.trials.describe(),
            f"Effects on the endpoint{whom}: medians with 95% credible intervals.",
            self.summary(),
            *ratio_blocks(self.trials, self.summary),
            *identification_blocks(self.model, self.identified_by),
            *warning_blocks(self.warnings),
        ]


def from_chains(
    chains: Chains,
    trials: Data,
    model: Model,
    method: str,
    seed: int,
    rng: np.random.Generator,
    notes: tuple[str, ...],
    sources: dict[str, str],
) -> Posterior:
    """A `Posterior` from a sampler's records. It warns of what their diagnostics show."""
    draws, statistics = labelled(chains, trials, model, rng)
    notes += warn_about_shares(trials, draws, model)
    posterior = Posterior(trials, model, method, seed, draws, statistics, notes, identified_by=sources)
    for message in posterior.warnings[len(notes) :]:
        warn(message, ConvergenceWarning)
    return posterior


def interval_table(values: Float[np.ndarray, "row draw"], index: pd.Index, level: float) -> pd.DataFrame:
    """The median and equal-tailed interval of each row of draws."""
    tail = (1 - check_level(level)) / 2
    quantiles = np.quantile(values, [0.5, tail, 1 - tail], axis=-1).T
    return pd.DataFrame(quantiles, index=index, columns=["estimate", "lower", "upper"])


def diagnosed_table(draws: Float[np.ndarray, "chain draw row"], index: pd.Index, level: float) -> pd.DataFrame:
    """The median and credible interval of each quantity, with its effective sample size and R-hat."""
    values = np.moveaxis(draws, -1, 0)
    table = interval_table(values.reshape(len(values), -1), index, level)
    table["ess_bulk"], table["r_hat"] = diagnose(values)
    return table


def contrast_table(
    outcomes: Float[np.ndarray, "chain draw z row"], scale: str, index: pd.Index, level: float
) -> pd.DataFrame:
    """The median, credible interval and diagnostics of treated against control, as a difference or a ratio."""
    table = diagnosed_table(contrast(outcomes, scale), index, level)
    return without_ratios(table, loose_ratios(outcomes, level)) if scale == "ratio" else table


def defined_effects(posterior: Posterior) -> tuple[pd.Index, Float[np.ndarray, "chain draw stratum"]]:
    """The strata that have an effect, and the draws of those effects."""
    index = pd.Index(effect_strata(posterior.trials, posterior.model), name="stratum")
    return index, posterior.draws["ace"].values[..., : len(index)]


def hierarchy_in(posterior: Posterior) -> Hierarchy:
    """The distribution of trials that a posterior's model assumes for its endpoint."""
    return hierarchy_of(posterior.model, family_of(posterior.trials).outcome)


def parameters_of(posterior: Posterior) -> Parameters:
    """A posterior's draws of the parameters, with the chain and the draw as batch axes."""
    return parameters_in(posterior.draws, posterior.trials, posterior.model)


def estimands_of(posterior: Posterior, over: Any = None) -> Estimands:
    """A posterior's draws of the estimands, in the patients who were analysed or in those of the frame `over`."""
    if over is None:
        return estimands_in(posterior.draws, posterior.trials, posterior.model)
    return standardise(parameters_of(posterior), people(posterior.trials, over), posterior.model)


def check_posterior(posterior: object) -> None:
    """Raises a TypeError, with the remedy, unless the argument is a `Posterior`."""
    remedy = "Pass the result of sample(trials, model), or analysis.posterior."
    if hasattr(posterior, "threshold_effect") and hasattr(posterior, "predict"):
        remedy = "This result has its own predict(effect, se) and threshold_effect()."
    check_type("posterior", posterior, Posterior, remedy)
