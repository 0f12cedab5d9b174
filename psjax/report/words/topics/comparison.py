"""Sentences that compare the paper's homogeneous model with the verdict's model, and explain any disagreement."""

from collections.abc import Sequence

from psjax.core.display import Phrasebook, interval
from psjax.model.spec import Model
from psjax.report.words.settings import Setting

COMPARISON = Phrasebook()


@COMPARISON.add
def paper_agrees(words: Setting, model: Model, fits: bool) -> str:
    return (
        f"The paper's {words.describe(model)} agrees on the effects and their "
        f"signs{'' if fits else ', but does not fit'}."
    )


@COMPARISON.add
def paper_effects_differ(
    words: Setting,
    model: Model,
    strata: Sequence[str],
    medians: Sequence[float],
    lowers: Sequence[float],
    uppers: Sequence[float],
    paper_medians: Sequence[float],
    paper_lowers: Sequence[float],
    paper_uppers: Sequence[float],
) -> str:
    ours = map(interval, medians, lowers, uppers)
    papers = map(interval, paper_medians, paper_lowers, paper_uppers)
    rows = zip(strata, papers, ours, strict=True)
    contrasts = (f"{words.name(stratum)} {paper}, against {verdict}" for stratum, paper, verdict in rows)
    return f"The paper's {words.describe(model)} disagrees. It gives {'; '.join(contrasts)}."


@COMPARISON.add
def paper_concludes_otherwise(words: Setting, conclusion: str) -> str:
    return f'By the paper\'s models and criteria the conclusion would be "{conclusion}".'


@COMPARISON.add
def differ_by_monotonicity(words: Setting, monotone: bool) -> str:
    assumes = "the paper's model" if monotone else "the verdict's model"
    return f"One cause of the difference: {assumes} assumes monotonicity, and the other does not."


@COMPARISON.add
def differ_by_exclusion(words: Setting) -> str:
    return f"One cause of the difference: the verdict's model assumes no effect in {words.patients('always', 'never')}."


@COMPARISON.add
def differ_by_priors_and_rules(words: Setting) -> str:
    return (
        "No one cause of the difference stands out. The models differ in their priors, and the verdicts in their rules."
    )


@COMPARISON.add
def differ_by_flat_prior(words: Setting, paper_share: float, share: float) -> str:
    return (
        f"One cause of the difference: the paper's flat prior on the shares puts {paper_share:.0%} of patients among "
        f"{words.patients('helped', 'harmed')}. Learned from the trials, that is {share:.0%}, and fewer patients say "
        "less about their effects."
    )


@COMPARISON.add
def differ_by_heterogeneity(words: Setting, prognosis: float, departure: float, fits: bool) -> str:
    return (
        "One cause of the difference: the paper's model takes a stratum's outcomes to be the same in every trial"
        f"{'' if fits else ', and does not fit'}. The random-effects model allows for spreads, on the log-odds, of "
        f"about {prognosis:.2f} in prognosis and {departure:.2f} in each arm and stratum."
    )
