"""What a trial's two surrogate rates say about its strata: all but the share that is `harmed`."""

import numpy as np
from jaxtyping import Float

Rate = Float[np.ndarray, "..."]


def surrogate_rates(counts: Float[np.ndarray, "... z s y"], prior: float = 0.0) -> Float[np.ndarray, "... z"]:
    """P(S = 1 | z), with `prior` patients added to each value of S."""
    by_surrogate = counts.sum(axis=-1) + prior
    return by_surrogate[..., 1] / by_surrogate.sum(axis=-1)


def harmed_range(treated: Rate, control: Rate) -> tuple[Rate, Rate]:
    """The smallest and largest share of `harmed` that the rates allow (Appendix A.1)."""
    return np.maximum(0, control - treated), np.minimum(control, 1 - treated)


def shares_from_rates(treated: Rate, control: Rate, harmed: Rate) -> Float[np.ndarray, "stratum ..."]:
    """The four shares, given the rates and the share of `harmed`."""
    always, helped, never = control - harmed, treated - control + harmed, 1 - treated - harmed
    return np.stack(np.broadcast_arrays(always, helped, never, harmed))
