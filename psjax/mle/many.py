"""`fit_many`: maximum-likelihood estimates for a batch of tables."""

import numpy as np
import xarray as xr
from jaxtyping import Float
from numpy.typing import ArrayLike

from psjax.core.display import progress_bar
from psjax.core.errors import ConvergenceWarning, check_count, warn
from psjax.core.runtime import Seed, as_seed
from psjax.data.trials import as_counts
from psjax.inference.inputs import check_two_sided
from psjax.mle.fit import check_estimable
from psjax.mle.table.optimality import at_edge, is_converged
from psjax.mle.table.score import Point, lane_log_likelihood, to_lanes
from psjax.mle.table.search import maximise_tables
from psjax.model.spec import Model, as_model


def fit_many(
    counts: ArrayLike, model: Model | None = None, *, starts: int | None = None, seed: Seed = 0, progress: bool = True
) -> xr.Dataset:
    """The maximum-likelihood estimate for each of `counts[replicate, trial, z, s, y]`.

    Each table is searched by Newton's method from `starts` points (by default 8 under monotonicity
    and 24 without). One that does not converge is kept, marked, and counted in a warning.

    Returns:
        By replicate: `ace[stratum]`, `pi[trial, stratum]`, `delta[z, stratum]`, `log_likelihood`,
        `converged` and `on_boundary`.

    >>> counts = ps.simulate(ps.paper_scenarios()[8], replicates=3)
    >>> fit_many(counts, Model(monotone=True))["converged"].values
    array([ True,  True,  True])
    """
    tables, model, seed = as_counts(counts, ("replicate", "trial")), as_model(model), as_seed(seed)
    check_two_sided(model, "fit_many", "fit on each table")
    check_estimable(model, tables.shape[1])
    starts = None if starts is None else check_count("starts", starts)
    with progress_bar(f"Fitting {len(tables):,} tables", progress) as bar:
        result = described(maximise_tables(tables, model, seed, starts, bar.update), tables, model)
    if failures := int((~result["converged"]).sum()):
        warn(
            f"{failures:,} of {len(tables):,} fits stopped short of a maximum. They are kept, and marked in "
            'result["converged"]. Raise starts.',
            ConvergenceWarning,
        )
    return result.assign_attrs(model=model.describe(), seed=str(seed))


def described(best: Point, tables: Float[np.ndarray, "replicate trial z s y"], model: Model) -> xr.Dataset:
    """A labelled dataset of each table's estimates, with its log-likelihood, convergence and boundary flags."""
    lanes, params, edge, n = to_lanes(tables), best.to_params(), at_edge(best, model), len(model.strata)
    return xr.Dataset(
        {
            "ace": (("replicate", "stratum"), params.ace[:, :n]),
            "pi": (("replicate", "trial", "stratum"), params.pi[..., :n]),
            "delta": (("replicate", "z", "stratum"), params.delta[..., :n]),
            "log_likelihood": ("replicate", lane_log_likelihood(best, lanes)),
            "converged": ("replicate", is_converged(best, lanes, model)),
            "on_boundary": ("replicate", edge.pi.any(axis=(0, 1)) | edge.delta.any(axis=(0, 1))),
        },
        {"replicate": np.arange(len(tables)), "stratum": list(model.strata), "z": [0, 1]},
    )
