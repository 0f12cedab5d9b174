"""`analyze_many`: the verdict's answers for a batch of tables."""

import pandas as pd
from numpy.typing import ArrayLike

from psjax.analysis.running.many import judge_many
from psjax.core.display import progress_bar
from psjax.core.errors import check_choice
from psjax.core.runtime import Seed, as_seed
from psjax.data.trials import Trials, as_counts
from psjax.inference.inputs import as_data
from psjax.model.pytrees import as_trials
from psjax.model.spec import ROBUST, Model, as_model
from psjax.surrogate.criteria import check_margin


def analyze_many(
    counts: ArrayLike, model: Model | str | None = None, *, margin: float = 0.05, seed: Seed = 0, progress: bool = True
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
        counts: Tables, such as those of `simulate`.
        model: A model with random effects; by default, or for "auto", `Model(random_effects=True, robust=True)`.
        margin, seed, progress: As for `analyze`.

    Returns:
        For each replicate: the `conclusion` and the code of its `reason`; the answers on `necessity`, `sufficiency` and
        `prediction`; each stratum's effect, as `helped`, `helped_lower`, `helped_upper` and so on; whether the verdict
        is `borderline`, so that another seed could change it; the number of trials that are `outliers`; and the level
        of `evidence`.
    """
    tables = as_counts(counts, ("replicate", "trial"))
    margin = check_margin(margin)
    seed = as_seed(seed)
    if isinstance(model, str):
        check_choice("model", model, ("auto",))
    model = ROBUST if isinstance(model, str | None) else as_model(model)
    if not model.random_effects:
        raise ValueError("analyze_many is for random effects. Pass Model(random_effects=True), or use study or plan.")
    with progress_bar(f"Analysing {len(tables):,} tables", progress) as bar:
        rows = judge_many(
            [as_trials(as_data(Trials(table), model)) for table in tables], model, margin, seed, bar.update
        )
    return pd.DataFrame(rows).rename_axis("replicate")
