"""The scales on which the arms are compared, for the surrogate and for the endpoint."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from psjax.core.errors import check_choice
from psjax.data.cohort import Data, has_whole_surrogate
from psjax.data.quoting import quoted
from psjax.model.families.family import Family, family_of


class Scale(NamedTuple):
    """A variable's family, which holds the quantity that is compared, and the name of the contrast between the arms."""

    family: Family
    contrast: str = "difference"

    @property
    def by_arm(self) -> bool:
        """Whether the effect contrasts each arm's own estimate, and so needs no model of both arms."""
        return self.contrast in self.family.contrasts

    @property
    def by_hazard(self) -> bool:
        """Whether the effect is a log hazard ratio."""
        return self.contrast == "hazard_ratio"

    def axis(self, role: str, by_column: bool = False) -> dict[str, str | None]:
        """The keywords of `TrialEffects` that describe effects on this scale. `by_column` tells two times apart."""
        family = self.family
        better = {"higher": "lower", "lower": "higher"}[family.better] if self.by_hazard else family.better
        quantity = family.quantity + f" for {quoted(family.name)}" * (by_column and family.timed)
        name = None if family.tabular else quantity if self.by_arm else family.name
        scale = self.contrast if self.contrast == "difference" else f"log_{self.contrast}"
        return {f"{role}_scale": scale, f"{role}_better": better, f"{role}_name": name}


def contrasted(
    observed: Float[np.ndarray, "... z"], contrast: str, filled: Float[np.ndarray, "... z"]
) -> tuple[Float[np.ndarray, "..."], Float[np.ndarray, "... z"]]:
    """The effect from two arms' estimates, and its derivative in each. A ratio takes those with empty cells filled."""
    if contrast == "difference":
        return np.diff(observed)[..., 0], np.ones_like(observed)
    rest = 1 - filled if contrast == "odds_ratio" else 1
    return np.diff(np.log(filled / rest))[..., 0], 1 / (filled * rest)


def chosen_scales(
    data: Data, scale: str, surrogate_scale: str | None, at: float | None, surrogate_at: float | None
) -> tuple[Scale, Scale]:
    """The scales of the surrogate and of the endpoint, from the arguments of `trial_effects`."""
    surrogate, endpoint = family_of(data, "surrogate"), family_of(data)
    check_choice("scale", scale, _offered(endpoint))
    if surrogate_scale is None:
        surrogate_scale = _to_match(surrogate, endpoint, scale)
    check_choice("surrogate_scale", surrogate_scale, _offered(surrogate))
    names = (surrogate_scale, scale)
    timed = [family.timed and name != "hazard_ratio" for family, name in zip((surrogate, endpoint), names, strict=True)]
    if (at is not None and scale == "hazard_ratio" and not timed[0]) or (
        surrogate_at is not None and surrogate_scale == "hazard_ratio"
    ):
        given = "surrogate_at" if at is None else "at"
        raise ValueError(f"{given} has no meaning for a hazard ratio, which takes all of follow-up. Leave it out.")
    if surrogate_scale == "hazard_ratio" and not endpoint.timed and at is not None:
        raise ValueError("at has no meaning for a hazard ratio, which takes all of follow-up. Leave it out.")
    # Beside a whole surrogate a time's default is its restricted mean, and a plain difference is still of survival.
    plain = "survival" if has_whole_surrogate(data) else None
    quantities = [
        name if name in family.scales else plain if family.timed else None
        for family, name in zip((surrogate, endpoint), names, strict=True)
    ]
    families = at_times(surrogate, endpoint, at, surrogate_at, *quantities)
    first, second = (
        Scale(family, "difference" if name in family.scales else name)
        for family, name in zip(families, names, strict=True)
    )
    return first, second


def at_times(
    surrogate: Family,
    endpoint: Family,
    at: float | None,
    surrogate_at: float | None,
    surrogate_quantity: str | None,
    endpoint_quantity: str | None,
) -> tuple[Family, Family]:
    """Both families with these quantities. `at` serves every time, unless the surrogate has its own `surrogate_at`."""
    if not surrogate.timed:
        if surrogate_at is not None:
            raise ValueError("surrogate_at is for a surrogate that is a Survival, and this one is not. Leave it out.")
        return surrogate, endpoint.measured(at, endpoint_quantity)
    endpoint = endpoint.measured(at if endpoint.timed or surrogate_at is not None else None, endpoint_quantity)
    try:
        return surrogate.measured(at if surrogate_at is None else surrogate_at, surrogate_quantity), endpoint
    except ValueError as error:
        raise ValueError(
            f"For the surrogate {quoted(surrogate.name)}, {error} Its own time is set by surrogate_at, or "
            "--surrogate-at."
        ) from None


def _offered(family: Family) -> tuple[str, ...]:
    return tuple(dict.fromkeys((*family.contrasts, *family.scales, family.usual_scale)))


def _to_match(surrogate: Family, endpoint: Family, scale: str) -> str:
    """The surrogate's scale if none is named: the endpoint's where it has that, and otherwise the nearest."""
    is_difference = scale in ("difference", *endpoint.scales)
    if surrogate.timed and is_difference and not endpoint.timed:
        return "rmst"
    if scale in _offered(surrogate) and (is_difference or surrogate.usual_scale != "difference"):
        return scale if endpoint.timed or not surrogate.timed else surrogate.usual_scale
    return "difference" if is_difference else surrogate.usual_scale
