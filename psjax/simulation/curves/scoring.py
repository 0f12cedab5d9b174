"""Fits the predictiveness curve to a chunk of replicates, for a study or for a plan."""

from collections.abc import Callable
from typing import Any

import numpy as np

from psjax.core.batching import parallel_map
from psjax.core.errors import quietly
from psjax.core.runtime import generator
from psjax.simulation.chunks import Chunk, Rows
from psjax.surrogate.curve.criteria import CurveDraws
from psjax.surrogate.curve.driver import predictiveness
from psjax.surrogate.curve.result import Predictiveness


def _each_curve(chunk: Chunk, score: Callable[[Predictiveness], dict[str, Any]]) -> Rows:
    scenario, options = chunk.scenario, chunk.options

    def replicate(index: int) -> dict[str, Any]:
        (patients,) = scenario.replicates(range(index, index + 1), options.seed)
        seed = int(generator(options.seed, f"study {scenario.fingerprint[:16]}", index).integers(2**32))
        with quietly():
            return score(predictiveness(patients, draws=options.draws, seed=seed))

    rows = parallel_map(replicate, chunk.indices)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def run_curve_chunk(chunk: Chunk) -> Rows:
    """The columns of a study's table. The estimate is the posterior median, even where that is not estimable."""

    def score(curve: Predictiveness) -> dict[str, Any]:
        draws, limits = CurveDraws.of(curve), curve.summary(level=chunk.options.level).iloc[:2]
        median, (ess, r_hat) = np.median([draws.direct, draws.slope], axis=(1, 2)), draws.mixing()
        columns = {"estimate": median, "median": median, "lower": limits["lower"], "upper": limits["upper"]}
        converged = {"fit_converged": [True] * 2, "sample_converged": [curve.trial_level.converged] * 2}
        return columns | {"ess_bulk": ess, "r_hat": r_hat} | converged

    return _each_curve(chunk, score)


def assess_curves(margin: float, threshold: float, chunk: Chunk) -> Rows:
    """Each replicate's interval widths, and whether it establishes necessity and sufficiency."""

    def score(curve: Predictiveness) -> dict[str, Any]:
        chances, limits = CurveDraws.of(curve).chances(margin), curve.summary(level=chunk.options.level).iloc[:2]
        shown = {name: curve.estimable and chances[name] >= threshold for name in ("necessity", "sufficiency")}
        width = limits["upper"] - limits["lower"]
        return shown | {"both": all(shown.values()), "width": width, "converged": curve.trial_level.converged}

    return _each_curve(chunk, score)
