"""`analyze_many`: the verdict's answers for a batch of data sets."""

from collections.abc import Sequence
from typing import Any, cast

import pandas as pd
from numpy.typing import ArrayLike

from psjax.analysis.running.many import judge_many, judge_one
from psjax.core.batching import parallel_map
from psjax.core.display import progress_bar
from psjax.core.errors import check_choice, quietly
from psjax.core.runtime import Seed, as_seed, generator
from psjax.data.cohort import Data, check_untruncated, has_whole_surrogate
from psjax.data.effects import TrialEffects
from psjax.data.patients import Patients
from psjax.data.trials import Trials, as_counts
from psjax.inference.inputs import as_comparable, as_data
from psjax.model.families.family import BINARY
from psjax.model.pytrees import as_trials, each_of
from psjax.model.spec import ROBUST, Model, as_model
from psjax.report.driver import analyze
from psjax.surrogate.criteria import MARGIN, check_margin


def analyze_many(
    counts: ArrayLike | Sequence[Data | TrialEffects] | Patients,
    model: Model | str | None = None,
    *,
    margin: float = MARGIN,
    at: float | None = None,
    seed: Seed = 0,
    progress: bool = True,
) -> pd.DataFrame:
    """What `analyze` would conclude about the surrogate from each of `counts[replicate, trial, z, s, y]`.

    It is for finding how often a design gives each verdict. It follows the plan of `analyze`, with the same steps and
    rules, and so computes nothing that only the caveats or the report read. Its effort is lower in these ways:

    - The posterior is 4 chains of 500 draws, and not 8,000 draws from up to 64 chains. Both draw more while an answer
      is borderline.
    - R-hat and the effective sample size are those of the effects alone, and divergences are not counted.
    - The model is cross-validated only where it could be called valid, by refits of 2 chains of 100 draws.
    - The predictive check has 200 replicates, and not 500.

    Args:
        counts: Tables, such as those of `simulate`. Or a list of `Patients` or of `TrialEffects`, or a batch of
            `Patients` from `jax.vmap`: these get the draws that `analyze` gives them.
        model: A model with random effects; by default, or for "auto", `Model(random_effects=True, robust=True)`.
        margin, at, seed, progress: As for `analyze`.

    Returns:
        For each replicate: the `conclusion` and the code of its `reason`; the answers on `necessity`, `sufficiency` and
        `prediction`; each stratum's effect, as `helped`, `helped_lower`, `helped_upper` and so on; whether the verdict
        is `borderline`, so that another seed could change it; the number of trials that are `outliers`; and the level
        of `evidence`. A whole surrogate or a table of effects has no strata, and no column of outliers.
    """
    seed, given = as_seed(seed), model or "auto"
    if isinstance(model, str):
        check_choice("model", model, ("auto",))
    model = ROBUST if isinstance(model, str | None) else as_model(model)
    if not model.random_effects:
        raise ValueError("analyze_many is for random effects. Pass Model(random_effects=True), or use study or plan.")
    if cases := each_of(counts):
        binary = [place for place, case in enumerate(cases) if _has_strata(case)]
        for place, case in zip(binary, as_comparable([cases[place] for place in binary], model, at), strict=True):
            cases[place] = case
        seeds = generator(seed, "analyze_many").integers(2**32, size=len(cases)).tolist()
        with progress_bar(f"Analysing {len(cases):,} data sets", progress) as bar, quietly():

            def row(place: int) -> dict[str, object]:
                found = _row(cases[place], given, model, margin, at, seeds[place])
                bar.update(1 / len(cases))
                return found

            return pd.DataFrame(parallel_map(row, range(len(cases)))).rename_axis("replicate")
    BINARY.measured(at, None)  # refuses a time
    tables, margin = as_counts(cast(ArrayLike, counts), ("replicate", "trial")), check_margin(margin)
    with progress_bar(f"Analysing {len(tables):,} tables", progress) as bar:
        rows = judge_many(
            [as_trials(as_data(Trials(table), model)) for table in tables], model, margin, seed, bar.update
        )
    return pd.DataFrame(rows).rename_axis("replicate")


def _has_strata(data: object) -> bool:
    return not (isinstance(data, TrialEffects) or has_whole_surrogate(data))


def _row(data: Any, given: Model | str, model: Model, margin: float, at: float | None, seed: int) -> dict[str, object]:
    """The row for one data set that is no table. `given` is the model as the user gave it."""
    if _has_strata(data):
        check_untruncated(data)
        return judge_one(data, model, check_margin(margin, data), seed)
    verdict = analyze(data, model=given, margin=margin, at=at, seed=seed, progress=False).verdict
    assert verdict.coded_headline is not None
    row: dict[str, object] = {"conclusion": verdict.conclusion, "reason": verdict.coded_headline.code}
    row |= {question: each.answer for question, each in verdict.answers.items()}
    borderline = any(caveat.code == "borderline" for caveat in verdict.coded_caveats)
    return row | {"borderline": borderline, "evidence": verdict.evidence}
