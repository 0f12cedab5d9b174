"""The four principal strata, and the observed groups they fall into."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from psjax.data.trials import UNSEEN
from psjax.model.arrays import Same, namespace

STRATA = ("always", "helped", "never", "harmed")
ALWAYS, HELPED, NEVER, HARMED = range(4)
CONTROL, TREATED = range(2)

SURROGATE = ((1, 0, 0, 1), (1, 1, 0, 0))
"""S(z) for each stratum, as `SURROGATE[z][stratum]`."""

UNMOVED = (ALWAYS, NEVER)
"""The strata whose surrogate does not depend on treatment."""


@dataclasses.dataclass(frozen=True)
class Strata:
    """The principal strata that a model allows. A *place* is a position on a model's own stratum axis.

    Attributes:
        members: The strata, as their positions among the four of `STRATA`.
    """

    members: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.members)

    def __contains__(self, stratum: int) -> bool:
        return stratum in self.members

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the strata, in order."""
        return tuple(STRATA[stratum] for stratum in self.members)

    @property
    def span(self) -> slice:
        """The slice that picks these strata from an axis that has all four."""
        return slice(self.members[0], self.members[-1] + 1)

    def place(self, stratum: int) -> int:
        """The position of one stratum, such as `HELPED`, on the model's own stratum axis."""
        return self.members.index(stratum)

    def surrogate(self, z: int) -> tuple[int, ...]:
        """The potential value of the surrogate, S(z), in each stratum."""
        return tuple(SURROGATE[z][stratum] for stratum in self.members)

    @property
    def gains(self) -> Float[np.ndarray, " stratum"]:
        """The effect of treatment on the surrogate, S(1) - S(0), in each stratum."""
        return np.subtract(self.surrogate(TREATED), self.surrogate(CONTROL), dtype=float)

    @property
    def moved(self) -> list[int]:
        """The places of the strata whose surrogate treatment changes: `helped`, and `harmed` if the model has it."""
        return np.flatnonzero(self.gains).tolist()

    @property
    def unmoved(self) -> list[int]:
        """The places of the strata whose surrogate is the same in both arms: `always` and `never`."""
        return np.flatnonzero(self.gains == 0).tolist()

    def compatible(self, z: int, s: int) -> tuple[int, ...]:
        """The places of the strata that show S = s under Z = z, the paper's O(z, s). A missing S allows them all."""
        return tuple(place for place, value in enumerate(self.surrogate(z)) if s in (value, UNSEEN))

    def among_four(self, values: Same, absent: float = 0) -> Same:
        """Values by stratum, widened along the last axis to all four strata, with `absent` for those left out."""
        widths = [(0, 0)] * (values.ndim - 1) + [(self.span.start, len(STRATA) - self.span.stop)]
        return values if self == FOUR else namespace(values).pad(values, widths, constant_values=absent)


FOUR = Strata((ALWAYS, HELPED, NEVER, HARMED))
MONOTONE = Strata((ALWAYS, HELPED, NEVER))
ONE_SIDED = Strata((HELPED, NEVER))


def in_order(name: str, given: Any) -> Any:
    """Values labelled by stratum, put in the order of `STRATA` along the last axis. Unlabelled ones are kept."""
    if isinstance(given, xr.DataArray) and "stratum" in given.indexes:
        labels, values = list(given.indexes["stratum"]), given.transpose(..., "stratum").values
    elif isinstance(given, Mapping | pd.Series | pd.DataFrame):
        table = pd.Series(given) if isinstance(given, Mapping) else given
        labels, values = list(table.keys()), table.to_numpy()
        if labels == list(range(len(labels))):
            return values
    else:
        return given
    wanted = next((strata for strata in (ONE_SIDED, MONOTONE) if len(labels) <= len(strata)), FOUR).names
    if len(labels) != len(wanted) or set(labels) != set(wanted):
        raise ValueError(
            f"{name} is labelled {labels}. Label it with the strata, {', '.join(STRATA)}, or pass a plain array in "
            "that order."
        )
    return values[..., [labels.index(stratum) for stratum in wanted]]
