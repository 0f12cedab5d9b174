"""What is said when principal scores cannot be estimated, and what speaks against an estimate."""

from collections.abc import Sequence

from psjax.checks.patient_bounds import FEWEST
from psjax.core.display import Phrasebook, Vocabulary, listing, p_text, percent, trials_named
from psjax.data.trials import ARMS

SCORE_MESSAGES = Phrasebook()


def _group(words: Vocabulary, z: int, s: int | None) -> str:
    arm = f"the {ARMS[z]} arm"
    return arm if s is None else f"the patients of {arm} {'with' if s else 'without'} {words.positive}"


def _model(words: Vocabulary, role: str, z: int | None, s: int | None) -> str:
    if z is None:
        return "the model of assignment"
    return f"the model of {words.noun(role)} in {_group(words, z, s)}"


@SCORE_MESSAGES.add
def scores_need_covariates(words: Vocabulary) -> str:
    return "Principal scores predict each patient's stratum from baseline covariates, and these data have none." + (
        words.remedy(' Read them with read_patients(covariates="age + ..."), or use bounds, which needs none.', "")
    )


@SCORE_MESSAGES.add
def scores_separated(
    words: Vocabulary, role: str, z: int | None, s: int | None, share: float, covariates: Sequence[str]
) -> str:
    return (
        f"There is separation in {_model(words, role, z, s)}: it predicts {percent(share)} of its patients perfectly, "
        f"chiefly from {listing(covariates)}. Check that this was measured before randomisation; then leave it out, "
        "or merge its rare levels."
    )


@SCORE_MESSAGES.add
def few_separated(words: Vocabulary, n: int, covariates: Sequence[str]) -> str:
    return (
        f"A working model predicts {n:,} patient{'s' * (n != 1)} perfectly, chiefly from {listing(covariates)}. So few "
        "hardly move the estimates, and merging rare levels would avoid it."
    )


@SCORE_MESSAGES.add
def group_too_small(words: Vocabulary, z: int, s: int, n: int, n_terms: int) -> str:
    return (
        f"Only {n:,} of {_group(words, z, s)} have a value for {words.outcome}, which is too few for a model with "
        f"{n_terms} term{'s' * (n_terms != 1)}. " + ("Use fewer covariates." if n >= FEWEST else "Check the coding.")
    )


@SCORE_MESSAGES.add
def group_not_followed(words: Vocabulary, z: int, s: int, time: float) -> str:
    return f"None of {_group(words, z, s)} was followed to time {time:g}. Compare the arms at an earlier time."


@SCORE_MESSAGES.add
def stratum_too_small(words: Vocabulary, stratum: str, share: float, n: int, se: float, others: Sequence[str]) -> str:
    remedy = f" Pass strata={list(others)!r} for the others." if others else " Check the coding of the arms and of S."
    return (
        f"The effect in {words.patients(stratum)} is not estimated, because that stratum is too small. Its share is "
        f"{share:.1%} (standard error {se:.1%}), or about {n:,} patients in the smaller arm.{words.remedy(remedy, '')}"
    )


@SCORE_MESSAGES.add
def monotonicity_reversed(words: Vocabulary) -> str:
    return (
        f"Fewer treated patients than controls are seen to {words.have}, so monotonicity is taken in that direction: "
        f"nobody is among {words.patients('helped')}."
    )


@SCORE_MESSAGES.add
def monotonicity_refuted(words: Vocabulary, subgroup: str, p_value: float) -> str:
    return (
        f"Monotonicity seems to fail: in {subgroup}, treatment changes the chance of {words.positive} the other way "
        f"({p_text(p_value)}, allowing for the number of subgroups). Do not rely on a result that assumes it."
    )


@SCORE_MESSAGES.add
def exclusion_contradicted(words: Vocabulary) -> str:
    return (
        "The instrumental-variable estimate lies outside the bounds, so it is not shown. The data speak against the "
        "exclusion restriction."
    )


@SCORE_MESSAGES.add
def negative_scores(words: Vocabulary, stratum: str, share: float) -> str:
    return (
        f"The fitted share of {words.patients(stratum)} is negative for {percent(share)} of patients. That may be "
        "chance in a small trial, or a sign that monotonicity fails: see the sensitivity to the odds ratio."
    )


@SCORE_MESSAGES.add
def poor_balance(words: Vocabulary, covariates: Sequence[str], stratum: str) -> str:
    return (
        f"After weighting, the arms still differ in {listing(covariates)} among {words.patients(stratum)}, by more "
        f"than chance explains. The model of {words.surrogate} may be wrong: add a curve or an interaction to it."
    )


@SCORE_MESSAGES.add
def few_effective_patients(words: Vocabulary, stratum: str, n: int) -> str:
    return (
        f"In one arm the weights for {words.patients(stratum)} amount to only {n:,} patients, so that interval may be "
        "too short."
    )


@SCORE_MESSAGES.add
def trials_left_out(words: Vocabulary, trials: Sequence[str]) -> str:
    return f"This leaves out {trials_named(trials)}, without two arms that can be compared."
