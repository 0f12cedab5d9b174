"""What a trial's two surrogate rates say about its strata: all but the share that is `harmed`."""

import numpy as np
from jaxtyping import Float

from psjax.model.arrays import Same, namespace


def surrogate_rates(counts: Float[Same, "... z s y"], prior: float = 0.0) -> Float[Same, "... z"]:
    """P(S = 1 | z), with `prior` patients added to each value of S."""
    by_surrogate = counts.sum(axis=-1) + prior
    return namespace(counts).divide(by_surrogate[..., 1], by_surrogate.sum(axis=-1))


def harmed_range(treated: Same, control: Same) -> tuple[Same, Same]:
    """The smallest and largest share of `harmed` that the rates allow (Appendix A.1)."""
    xp = namespace(treated, control)
    return xp.maximum(0, control - treated), xp.minimum(control, 1 - treated)


def shares_from_rates(treated: Same, control: Same, harmed: Same) -> Float[Same, "stratum ..."]:
    """The four strata's shares, given P(S = 1) in each arm and the share of `harmed`."""
    xp = namespace(treated, control, harmed)
    always, helped, never = control - harmed, treated - control + harmed, 1 - treated - harmed
    return xp.stack(xp.broadcast_arrays(always, helped, never, harmed))


def rate_diversity(counts: Float[np.ndarray, "trial z s y"]) -> float:
    """The chi-square for differences in the rates between trials, over its 2 (trials - 1) degrees of freedom."""
    if not len(counts):
        return 0.0
    groups = counts.sum(axis=-1)
    expected = groups.sum(axis=2, keepdims=True) * groups.sum(axis=0) / groups.sum(axis=(0, 2))[:, None]
    return float(((groups - expected) ** 2 / np.maximum(expected, 1e-300)).sum() / max(2 * (len(counts) - 1), 1))
