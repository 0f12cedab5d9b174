"""The tables that a fit and a posterior both give of patients, and the words for what identifies an effect."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from psjax.core.display import OWN_WORDS, Block, Vocabulary
from psjax.core.errors import DataError, visible
from psjax.data.cohort import Data, design_of, event_rate, is_truncated
from psjax.data.design import PARTS, Design
from psjax.model.families.family import family_of
from psjax.model.patients.covariates import Slopes
from psjax.model.spec import Model
from psjax.model.strata import NEVER

RARE = 0.05
_SOURCES = {
    "assumed": "The effect in {strata} is set to zero by an assumption (exclusion), and is not estimated.",
    "assumptions": "The effect in {strata} is identified by assumptions that one trial cannot confirm: {first} and "
    "exclusion.",
    "covariates": "The effect in {strata} is identified only by the additive form of the covariates, and is wrong if "
    "that form is. Where they tell the strata apart poorly, a posterior rests on its prior.",
    "prior": "The effect in {strata} is not identified: the data only bound it, and within its bounds the estimate "
    "comes from the prior alone.",
}


def needed_design(data: Data) -> Design:
    """The covariates of some data, which are refused if they have none."""
    if (design := design_of(data)) is None:
        raise DataError("These data have no covariates. Read them with read_patients(covariates=...).")
    return design


def in_user_units(slopes: Slopes, data: Data, model: Model) -> tuple[pd.Index, Float[np.ndarray, "*batch coefficient"]]:
    """The covariates' slopes for one unit of each term, with their labels. Those of the shares are against `never`."""
    design, labels, values = needed_design(data), [], []
    for part, terms, standard in zip(PARTS, (design.strata, design.outcome), slopes, strict=True):
        if standard is None:
            continue
        reference = model.structure.strata.place(NEVER) if part == "strata" else None
        scaled = (
            standard * family_of(data).slope_unit if reference is None else standard - standard[..., [reference], :]
        )
        for place, stratum in enumerate(model.strata):
            if place != reference and not (part == "outcome" and stratum == "never" and is_truncated(data)):
                labels += [(part, stratum, name) for name in terms.names]
                values.append(scaled[..., place, :] / terms.scale)
    return pd.MultiIndex.from_tuples(labels, names=["part", "stratum", "term"]), np.concatenate(values, axis=-1)


def feature_index(data: Data, model: Model) -> pd.Index:
    """The row labels of a table of the strata's composition: each covariate or level, and within it each stratum."""
    features = [visible(name) for name in needed_design(data).features]
    return pd.MultiIndex.from_product([features, model.strata], names=["covariate", "stratum"])


def ratio_scale(data: Data) -> str | None:
    """The ratio to show beside a difference, for a rate, or if a value of the endpoint is rare.

    Risks near 1 have no useful ratio.
    """
    if not (family := family_of(data)).tabular:
        return "ratio" if family.shows_ratio else None
    rate = event_rate(data)
    return "risk_ratio" if rate < RARE else "odds_ratio" if rate > 1 - RARE else None


def ratio_blocks(data: Data, summary: Callable[..., pd.DataFrame]) -> list[Block]:
    """A printed table of the effects as ratios, for a rate or a rare endpoint; otherwise nothing."""
    if (scale := ratio_scale(data)) is None:
        return []
    ratios = summary(scale=scale)[["estimate", "lower", "upper"]]
    if scale == "ratio":
        return ["The same effects as ratios:", ratios]
    return [f"One value of the endpoint is rare, so here are the same effects as {scale.replace('_', ' ')}s:", ratios]


def additive_form_identifies(words: Vocabulary, model: Model) -> str:
    """The warning that only the additive form of the covariates tells the strata apart."""
    return (
        f"Under the {words.describe(model)}, it is only the additive form of the covariates that tells the strata "
        "apart in these data, so another formula could give other effects."
    )


def identification_blocks(model: Model, sources: dict[str, str]) -> list[Block]:
    """The paragraph that a fit or a posterior prints on what identifies each effect, if it needs one."""
    return [what_identifies(OWN_WORDS, model, list(sources), list(sources.values()))] if sources else []


def what_identifies(words: Vocabulary, model: Model, strata: Sequence[str], sources: Sequence[str]) -> str:
    """Sentences that say what identifies each stratum's effect: assumptions, the covariates or only the prior."""
    first, sentences = "the one-sided design" if model.one_sided else "monotonicity", []
    for source, sentence in _SOURCES.items():
        if names := [name for name, each in zip(strata, sources, strict=True) if each == source]:
            sentences.append(
                sentence.format(strata="each of " * (len(names) > 1) + words.patients(*names), first=first)
            )
    return " ".join(sentences)
