"""What speaks against a posterior: the warnings of the samplers, and those that the data alone give."""

from collections.abc import Collection, Sequence

import numpy as np
import scipy.special
from jaxtyping import Bool, Float

from psjax.bayes.diagnostics import MAX_R_HAT, MIN_ESS
from psjax.bayes.engines import ENGINES
from psjax.bayes.jobs import Settings
from psjax.core.display import Phrasebook, Vocabulary, listing
from psjax.core.errors import ConvergenceWarning, DataWarning, IdentificationWarning, warn
from psjax.data.cohort import Data, n_comparing
from psjax.inference.tables import additive_form_identifies
from psjax.model.families.family import family_of
from psjax.model.prior import MU_LIMIT
from psjax.model.spec import Model

_GIBBS_CHAINS, _GIBBS_ITERATIONS = 4, 22_000
SAMPLING_WARNINGS = Phrasebook()
SAMPLING_WARNINGS.add(additive_form_identifies)


def beyond_log_odds_prior(counts: Float[np.ndarray, "*batch trial z s y"]) -> Bool[np.ndarray, "*batch"]:
    """Whether, in some arm and value of S, an endpoint value is significantly rarer than "logit_uniform" allows."""
    pooled = counts.sum(axis=-4)
    rarer, commoner = pooled.min(axis=-1), pooled.max(axis=-1)
    # The binomial distribution function, in a form that takes fractional counts.
    chance = scipy.special.betainc(np.maximum(commoner, 1), rarer + 1, scipy.special.expit(MU_LIMIT))
    return (chance < 0.05).any(axis=(-2, -1))


def warn_about_data(
    data: Float[np.ndarray, "table trial z s y"] | Data, model: Model, rounds: bool, sources: Collection[str] = ()
) -> tuple[str, ...]:
    """Warns of too few trials, a prior that the data contradict and rounding, and returns the messages.

    `sources` say what identifies the effects, if that is known. `rounds` is whether the sampler rounds counts.
    """
    if isinstance(data, np.ndarray):
        counts, n_trials = data, data.shape[1]
    else:
        counts, n_trials = data.counts[None], n_comparing(data)
    notes = []
    if "covariates" in sources:
        notes.append(SAMPLING_WARNINGS.message("additive_form_identifies", model=model))
        warn(notes[-1], IdentificationWarning)
    if n_trials < model.min_trials and ("prior" in sources or not sources):
        notes.append(SAMPLING_WARNINGS.message("too_few_trials", model=model, n_trials=n_trials))
        warn(notes[-1], IdentificationWarning)
    if family_of(data).tabular and model.outcome_prior == "logit_uniform" and beyond_log_odds_prior(counts).any():
        notes.append(SAMPLING_WARNINGS.message("prior_excludes_data", limit=float(scipy.special.expit(-MU_LIMIT))))
        warn(notes[-1], DataWarning)
    if rounds and (fractional := int((abs(counts - np.rint(counts)) > 1e-9).sum())):
        notes.append(SAMPLING_WARNINGS.message("counts_rounded", n_counts=fractional))
        warn(notes[-1], DataWarning)
    return tuple(notes)


def warn_about_run(model: Model, settings: Settings) -> tuple[str, ...]:
    """Warns of a Gibbs run with `sigma` > 0 that is shorter than the one shown to be calibrated."""
    imputes, chains, iterations = settings.engine.imputes, settings.chains, settings.iterations
    if not (imputes and model.hierarchical) or (chains >= _GIBBS_CHAINS and iterations >= _GIBBS_ITERATIONS):
        return ()
    note = SAMPLING_WARNINGS.message("gibbs_too_short", model=model, chains=chains, iterations=iterations)
    warn(note, ConvergenceWarning)
    return (note,)


@SAMPLING_WARNINGS.add
def gibbs_too_short(words: Vocabulary, model: Model, chains: int, iterations: int) -> str:
    return (
        f"The Gibbs sampler ran {chains} chain{'s' * (chains > 1)} of {iterations:,} iterations for the "
        f"{words.describe(model)}. A short chain can stay in one mode and pass its diagnostics, and its intervals are "
        f"then too narrow. It needs {_GIBBS_CHAINS} chains of {_GIBBS_ITERATIONS:,}"
        + words.remedy(', or method="hmc".', ", or another sampler.")
    )


@SAMPLING_WARNINGS.add
def flat_prior_decides(words: Vocabulary, model: Model) -> str:
    return (
        f"Under the {words.describe(model)}, the sign of the effect in {words.patients('helped')} comes from the flat "
        "prior on the strata's shares, and more trials would not correct that. "
        f"{words.remedy('Model(random_effects=True)', 'The random-effects model')} learns the shares from the trials."
    )


@SAMPLING_WARNINGS.add
def too_few_trials(words: Vocabulary, model: Model, n_trials: int) -> str:
    return (
        f"The {words.describe(model)} needs at least {model.min_trials} trials to be identified. With {n_trials}, its "
        "posterior exists but reflects the prior, however many patients there are."
    )


@SAMPLING_WARNINGS.add
def prior_excludes_data(words: Vocabulary, limit: float) -> str:
    return (
        f"The prior on the log-odds allows no outcome probability within {limit:.1%} of 0 or 1, and the data show "
        "one, so the effects may be biased. "
        + words.remedy('Pass prior=Prior(outcome="uniform").', "A uniform prior on the probabilities would not be.")
    )


@SAMPLING_WARNINGS.add
def counts_rounded(words: Vocabulary, n_counts: int) -> str:
    return (
        f"The Gibbs sampler imputes whole patients, so {n_counts:,} fractional counts were rounded. "
        + words.remedy('The methods "nuts" and "hmc"', "The other samplers")
        + " use them as they are."
    )


@SAMPLING_WARNINGS.add
def chains_disagree(words: Vocabulary, model: Model, variable: str, r_hat: float) -> str:
    return (
        f"The posterior of the {words.describe(model)} has chains that disagree (R-hat {r_hat:.3f} for "
        f"{words.term(variable)}; it should be under {MAX_R_HAT}). Do not rely on it yet: "
        + words.remedy("raise draws, thin or warmup.", "it needs more draws.")
    )


@SAMPLING_WARNINGS.add
def few_effective_draws(words: Vocabulary, model: Model, variable: str, ess: float) -> str:
    return (
        f"The posterior of the {words.describe(model)} has only {ess:.0f} effective draws of {words.term(variable)} "
        f"({MIN_ESS} are needed), so its intervals would change with the seed. "
        + words.remedy("Raise draws or thin.", "It needs more draws.")
    )


@SAMPLING_WARNINGS.add
def divergent_draws(words: Vocabulary, model: Model, divergences: int, n_draws: int, of_patients: bool = False) -> str:
    lacks_gibbs = not ENGINES["gibbs"].supports(model, of_patients)
    other = "the other sampler, or raise warmup" if lacks_gibbs else 'method="gibbs", which cannot diverge'
    other = words.remedy(other, "another sampler")
    return (
        f"The posterior of the {words.describe(model)} had {divergences} divergent draws of {n_draws:,}: the "
        f"sampler may have missed part of it. Compare with {other}."
    )


@SAMPLING_WARNINGS.add
def poor_mixing(words: Vocabulary, cases: Sequence[str]) -> str:
    return f"The chains did not mix well for {listing(cases)}, so those results may change with the seed. Raise draws."


@SAMPLING_WARNINGS.add
def poor_mixing_on_curve(words: Vocabulary, parameter: str, points: Sequence[float]) -> str:
    return poor_mixing(
        words, [words.remedy(f"{parameter} = {point}", f"{words.term(parameter)} at {point}") for point in points]
    )
