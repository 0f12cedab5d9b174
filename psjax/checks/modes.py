"""Whether a posterior has several modes: Section 3.2's check that local identification is global."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from psjax.bayes.diagnostics import diagnose
from psjax.bayes.posterior import Posterior, check_posterior, estimands_of
from psjax.core.display import OWN_WORDS, Block, Result, Vocabulary, listing
from psjax.data.cohort import Data
from psjax.inference.inputs import effect_strata
from psjax.model.families.family import family_of
from psjax.model.params import effect
from psjax.model.spec import Model

_BINS, _WINDOW = 96, 8
_STANDARD_ERRORS = 5.0  # some hundreds of valleys are looked at for each posterior


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Modes(Result):
    """The result of `posterior_modes`: the number of modes of each effect and outcome probability."""

    trials: Data
    model: Model
    modes: pd.DataFrame

    @property
    def multimodal(self) -> bool:
        """Whether any effect or outcome probability has more than one mode."""
        return bool((self.modes["modes"] > 1).any())

    def _blocks(self) -> list[Block]:
        if not self.multimodal:
            name = f"The posterior of the {self.model.describe()}"
            return [f"{name} shows one mode for every effect and outcome probability."]
        return [several_modes(OWN_WORDS, self.model, self.modes.index[self.modes["modes"] > 1])]


def several_modes(words: Vocabulary, model: Model, parameters: Sequence[str]) -> str:
    """The warning that some parameters, named as in `Modes.modes`, have more than one mode."""
    labels = dict(zip(_labels(model, OWN_WORDS), _labels(model, words), strict=True))
    return (
        f"The posterior of the {words.describe(model)} has several modes for {listing(map(labels.get, parameters))}. "
        "Distinct explanations fit the data, and a median between them may describe neither."
    )


def _labels(model: Model, words: Vocabulary) -> list[str]:
    """The labels of the effects, followed by those of the outcome probabilities in each arm."""
    return [*map(words.effect_in, model.strata), *(words.outcome_in(z, name) for z in (0, 1) for name in model.strata)]


def posterior_modes(posterior: Posterior) -> Modes:
    """Counts the modes of each effect and outcome probability.

    A valley separates two modes if the draws are at least a fifth sparser there than at both peaks,
    by five Monte Carlo standard errors. A mode that no chain visited cannot be seen; `method="hmc"`
    starts 64 chains far apart.

    >>> posterior_modes(ps.sample(ps.example_trials(), Model(), method="hmc")).multimodal
    False
    """
    check_posterior(posterior)
    family = family_of(posterior.trials)
    effects, centre = np.nan_to_num(posterior.draws["ace"].values), family.value(estimands_of(posterior).compared)
    if not family.tabular:
        # The prior alone piles an unknown curve up at 0, so modes are counted on the scale of the predictor.
        centre = np.asarray(family.outcome.predictor(family.standard(centre)))
        effects = effect(centre, "difference")
    draws = np.concatenate([effects, centre.reshape(*effects.shape[:2], -1)], axis=-1)
    modes = [count_modes(values) for values in np.moveaxis(draws, -1, 0)]
    index = pd.Index(_labels(posterior.model, OWN_WORDS), name="parameter")
    defined = np.tile(np.isin(posterior.model.strata, effect_strata(posterior.trials, posterior.model)), 3)
    return Modes(posterior.trials, posterior.model, pd.DataFrame({"modes": modes}, index)[defined])


def count_modes(draws: Float[np.ndarray, "chain draw"]) -> int:
    """The number of peaks in a sliding histogram that significant valleys separate."""
    low, high = np.quantile(draws, [0.001, 0.999])
    if low == high:
        return 1
    # Chains stuck in different modes have almost no joint effective size, though each is informative.
    effective = min(diagnose(draws[:, None])[0].sum(), draws.size)
    counts = np.convolve(np.histogram(draws, _BINS, (low, high))[0], np.ones(_WINDOW), "valid") * effective / draws.size

    def above(peak: float, valley: float) -> bool:
        return valley < 0.8 * peak and peak - valley > _STANDARD_ERRORS * np.sqrt(peak + valley)

    modes, extreme, rising = 1, counts[0], True
    for height in counts:
        if above(extreme, height) if rising else above(height, extreme):
            modes, extreme, rising = modes + (not rising), height, not rising
        extreme = max(extreme, height) if rising else min(extreme, height)
    return modes
