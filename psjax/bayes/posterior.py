"""`Posterior`: draws, their summaries and their diagnostics."""

import dataclasses
import functools
import os
from typing import Any

import numpy as np
import pandas as pd
import scipy.special
import xarray as xr
from jaxtyping import Float

from psjax.batching import parallel_map
from psjax.bayes.cautions import SAMPLING_WARNINGS, warn_about_data
from psjax.bayes.diagnostics import MAX_R_HAT, MIN_ESS, diagnose, too_divergent
from psjax.bayes.flat_prior import warn_about_shares
from psjax.bayes.interop.export import to_arviz
from psjax.bayes.interop.numpyro_run import numpyro_chains
from psjax.bayes.labelling import SAMPLE, labelled
from psjax.bayes.samplers.chains import Chains
from psjax.data.trials import Trials
from psjax.display import Block, Result, warning_blocks
from psjax.errors import ConvergenceWarning, check_level, check_type, warn
from psjax.frozen import copy_table
from psjax.model.params import Params, effect
from psjax.model.priors.random_effects import SPREADS
from psjax.model.spec import Model, as_model
from psjax.model.transforms import with_four_strata
from psjax.pytrees import as_trials
from psjax.runtime import Seed, as_seed, generator
from psjax.storage import versions, write


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Posterior(Result):
    """The result of `sample`.

    Attributes:
        draws: Over chain and draw: `ace[stratum]`, `pi[trial, stratum]`, `delta[z, stratum]`, and by
            trial its share of patients `p`, its allocation rate `alpha`, `ace_surrogate` and
            `ace_outcome`. With `sigma` > 0, `delta` is by trial, there are also `mu` and
            `ace_by_trial`, and `ace` is expit(mu[1]) - expit(mu[0]). With random effects there are the same,
            but `ace` is the effect in all the patients of a stratum, who are a `share` of everyone. There are
            then also the spreads `tau_a`, `tau_t`, `tau_psi`, `tau_b` and `sigma`, and `a0`, `t0`, `psi0`,
            `mean_a` and `gamma`.
        sample_stats: The sampler's statistics for each draw, under ArviZ's names.
        notes: Warnings other than those that the diagnostics give.
        versions: Of the packages that made it.
    """

    trials: Trials
    model: Model
    method: str
    seed: int
    draws: xr.Dataset
    sample_stats: xr.Dataset
    notes: tuple[str, ...] = ()
    versions: dict[str, str] = dataclasses.field(default_factory=versions)

    @classmethod
    def from_numpyro(
        cls, mcmc: Any, trials: Trials, model: Model | None = None, *, scope: str | None = None, seed: Seed = 0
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
        trials, model, seed = as_trials(trials), as_model(model), as_seed(seed)
        chains = numpyro_chains(mcmc, trials.counts.sum(axis=(1, 2, 3)), model, scope)
        notes = warn_about_data(trials.counts[None], model, "numpyro")
        return from_chains(chains, trials, model, "numpyro", seed, generator(seed, "sample"), notes)

    @property
    def divergences(self) -> int:
        """The number of kept draws whose trajectory diverged."""
        return int(self.sample_stats["diverging"].sum())

    @property
    def converged(self) -> bool:
        """Whether every R-hat is under 1.01, with 400 effective draws and no divergences to speak of."""
        return not self._problems()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user was warned of, in plain words."""
        return (*self.notes, *self._problems())

    def summary(self, *, level: float = 0.95, scale: str = "difference") -> pd.DataFrame:
        """Each stratum's effect on the endpoint: its median, equal-tailed interval and diagnostics.

        `scale` is "difference", "risk_ratio" or "odds_ratio".
        """
        values = np.moveaxis(
            self.draws["ace"].values if scale == "difference" else effect(centre_draws(self), scale), -1, 0
        )
        table = interval_table(values.reshape(len(values), -1), pd.Index(self.model.strata, name="stratum"), level)
        table["ess_bulk"], table["r_hat"] = diagnose(values)
        return table

    def diagnostics(self) -> pd.DataFrame:
        """For each sampled variable, the smallest bulk effective sample size and the largest R-hat."""
        return copy_table(self._diagnostics)

    def to_arviz(self, *, unit: str = "trial") -> Any:
        """The posterior, sample statistics, observed counts and log-likelihood, for ArviZ.

        It is an `InferenceData` under ArviZ 0.x and an `xarray.DataTree` under 1.x. With either `unit`, the
        pointwise log-likelihood sums to `log_likelihood`.

        Args:
            unit: Pass "patient" for `arviz.loo`, which then scores predictions for one more patient of these trials.
                It needs whole counts. By "trial", `arviz.loo` is unsound, because each trial has its own shares. To
                leave out whole trials use `cross_validate`, which refits.
        """
        return to_arviz(self.draws, self.sample_stats, self.trials, parameter_draws(self), unit)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a netCDF file, with the data, model, seed and versions, that `load` reads back."""
        write(self, path)

    @functools.cached_property
    def _diagnostics(self) -> pd.DataFrame:
        def worst(name: str) -> tuple[float, float]:
            values = self.draws[name].transpose(..., *SAMPLE).values
            ess, r_hat = diagnose(np.ascontiguousarray(values))
            return ess.min(), r_hat.max()

        names = [name for name in ("ace", "pi", "delta", "mu", *SPREADS) if name in self.draws]
        index = pd.Index(names, name="variable")
        return pd.DataFrame(parallel_map(worst, names), index=index, columns=["ess_bulk", "r_hat"])

    def _problems(self) -> list[str]:
        ess, r_hat = self._diagnostics["ess_bulk"], self._diagnostics["r_hat"]
        message = functools.partial(SAMPLING_WARNINGS.message, model=self.model)
        n_draws = self.sample_stats["diverging"].size
        problems: list[str] = []
        if r_hat.max() >= MAX_R_HAT:
            problems.append(message("chains_disagree", variable=r_hat.idxmax(), r_hat=float(r_hat.max())))
        if ess.min() < MIN_ESS:
            problems.append(message("few_effective_draws", variable=ess.idxmin(), ess=float(ess.min())))
        if too_divergent(self.sample_stats["diverging"].values, self.method):
            problems.append(message("divergent_draws", divergences=self.divergences, n_draws=n_draws))
        return problems

    def _blocks(self) -> list[Block]:
        sizes = self.draws.sizes
        return [
            f"Posterior ({self.method}, {sizes['chain']} chains of {sizes['draw']:,} draws, "
            f"{self.divergences} divergent), {self.model.describe()}.",
            *self.trials.describe(),
            "Effects on the endpoint: medians with 95% credible intervals.",
            self.summary(),
            *warning_blocks(self.warnings),
        ]


def from_chains(
    chains: Chains,
    trials: Trials,
    model: Model,
    method: str,
    seed: int,
    rng: np.random.Generator,
    notes: tuple[str, ...],
) -> Posterior:
    """Labels a sampler's draws, and warns of what their diagnostics show."""
    draws, statistics = labelled(chains, trials, model, rng)
    notes += warn_about_shares(trials.counts, draws, model)
    posterior = Posterior(trials, model, method, seed, draws, statistics, notes)
    for message in posterior.warnings[len(notes) :]:
        warn(message, ConvergenceWarning)
    return posterior


def interval_table(values: Float[np.ndarray, "row draw"], index: pd.Index, level: float) -> pd.DataFrame:
    """The median and equal-tailed interval of each row of draws."""
    tail = (1 - check_level(level)) / 2
    quantiles = np.quantile(values, [0.5, tail, 1 - tail], axis=-1).T
    return pd.DataFrame(quantiles, index=index, columns=["estimate", "lower", "upper"])


def centre_draws(posterior: Posterior) -> Float[np.ndarray, "chain draw z stratum"]:
    """The outcome probabilities that the effects compare; with random effects, those of all a stratum's patients."""
    if not posterior.model.random_effects:
        return typical_draws(posterior)
    patients = posterior.draws["pi"].values * posterior.trials.counts.sum(axis=(1, 2, 3))[:, None]
    return np.einsum("cdru,cdrzu->cdzu", patients, posterior.draws["delta"].values) / patients.sum(axis=2)[:, :, None]


def typical_draws(posterior: Posterior) -> Float[np.ndarray, "chain draw z stratum"]:
    """The outcome probabilities; where trials differ, those of a typical one."""
    draws = posterior.draws
    return scipy.special.expit(draws["mu"].values) if posterior.model.outcomes_differ else draws["delta"].values


def pooled_shares(posterior: Posterior) -> Float[np.ndarray, "chain draw stratum"]:
    """Each stratum's part of all patients."""
    sizes = posterior.trials.counts.sum(axis=(1, 2, 3))
    return np.einsum("r,cdru->cdu", sizes / sizes.sum(), posterior.draws["pi"].values)


def parameter_draws(posterior: Posterior) -> Params:
    """The draws as `Params`, with chain and draw as batch axes."""
    return with_four_strata(posterior.draws["pi"].values, posterior.draws["delta"].values)


def check_posterior(posterior: object) -> None:
    """Refuse anything but a `Posterior`."""
    check_type("posterior", posterior, Posterior, "Pass the result of sample(trials, model), or analysis.posterior.")
