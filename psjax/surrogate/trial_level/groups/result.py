"""`Groups`: the posterior of each group's line, with and without borrowing from the others."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from psjax.core.display import Phrasebook, Vocabulary, listing, percent
from psjax.core.errors import IdentificationError, Message
from psjax.core.frozen import Frozen
from psjax.data.effects import TrialEffects
from psjax.data.quoting import quoted, quoted_list
from psjax.surrogate.trial_level.cautions import alike
from psjax.surrogate.trial_level.groups.sampling import GroupDraws
from psjax.surrogate.trial_level.inference.bayes import Draws, sample_cases
from psjax.surrogate.trial_level.inference.cases import case_of
from psjax.surrogate.trial_level.inference.quantities import FEWEST, QUANTITIES

GROUP_WARNINGS = Phrasebook()
UNLIKELY = 0.25
"""The probability of being exchangeable below which a group is said to differ: odds of 3 to 1, from an even start."""
_KEPT = ["mean_surrogate", "mean_outcome", "sd_surrogate", "slope", "residual_sd", "within_correlation"]
_CHAINS_ALONE = 8


@dataclasses.dataclass(frozen=True, eq=False)
class Groups(Frozen):
    """The draws of the groups' lines: the `groups` of a `TrialLevel`. Ratios are on the log scale.

    Attributes:
        draws: Over group, chain and draw, each group's parameters and the probability that it is `exchangeable`.
        unseen: The same for one group that is not among them.
        alone: Those of each group that has three trials or more, fitted by itself. None if there is no such group.
    """

    draws: xr.Dataset
    unseen: xr.Dataset
    alone: xr.Dataset | None

    @classmethod
    def of(cls, effects: TrialEffects, found: GroupDraws, seed: int) -> tuple["Groups", bool]:
        """The groups' draws from a posterior of the hierarchy, and whether their fits by themselves converged."""
        each = [
            _kept(found.of_group(place)).assign(exchangeable=(("chain", "draw"), chance))
            for place, chance in enumerate(found.exchangeable)
        ]
        large = [name for name, size in sizes_of(effects).items() if size >= FEWEST]
        cases = [case_of(effects, effects.in_group(name)) for name in large]
        fits = sample_cases(cases, _CHAINS_ALONE, found.typical.a.shape[1], seed, "groups_alone")
        alone = _side_by_side(list(map(_kept, fits)), large) if large else None
        groups = cls(_side_by_side(each[:-1], effects.group_names), each[-1], alone)
        return groups, all(fit.converged for fit in fits)

    @functools.cached_property
    def _fits(self) -> dict[tuple[str | None, bool], Draws]:
        """The posterior of every line, by its group and by whether it borrows."""
        fits: dict[tuple[str | None, bool], Draws] = {(None, True): Draws.from_dataset(self.unseen)}
        return fits | {
            (name, borrow): Draws.from_dataset(draws.sel(group=name))
            for borrow, draws in ((True, self.draws), (False, self.alone))
            if draws is not None
            for name in draws["group"].values
        }

    def fit(self, group: str | None, borrow: bool = True) -> Draws:
        """The posterior of one group's line, or for None that of a group not yet seen."""
        if (group, borrow) not in self._fits:
            raise IdentificationError(
                f"The group {quoted(group)} has no line of its own, which needs {FEWEST} trials with both effects. "
                "Leave out borrow=False."
            )
        return self._fits[group, borrow]

    @property
    def exchangeable(self) -> pd.Series:
        """The posterior probability that each group's line is drawn from the population of lines."""
        chances = self.draws["exchangeable"]
        return pd.Series(np.ascontiguousarray(chances).mean(axis=(1, 2)), chances["group"].to_index())

    def slopes(self, effects: TrialEffects, level: float) -> pd.DataFrame:
        """The table of `TrialLevel.by_group`, without the threshold effects."""
        sizes, columns = sizes_of(effects), ["estimate", "lower", "upper"]

        def alone(name: str) -> tuple[float, ...]:
            if sizes[name] < FEWEST:
                return (np.nan,) * 3
            estimate, lower, upper = (fit := self.fit(name, borrow=False)).limits(QUANTITIES["slope"], level)
            return np.nan if "surrogate" in alike(fit.summary(0.95)) else estimate, lower, upper

        rows = [(*self.fit(name).limits(QUANTITIES["slope"], level), *alone(name)) for name in sizes.index]
        table = pd.DataFrame(rows, sizes.index, [*columns, *(f"{name}_alone" for name in columns)])
        table.insert(0, "trials", sizes)
        return table.assign(p_exchangeable=self.exchangeable)

    def cautions(self, effects: TrialEffects) -> Iterator[Message]:
        """The warnings on groups that are too small to stand alone, and on those that differ from the rest."""
        sizes = sizes_of(effects)
        if small := tuple(sizes.index[sizes < FEWEST]):
            yield GROUP_WARNINGS.message("groups_rest_on_others", groups=small)
        if len(unlike := (chances := self.exchangeable)[(chances < UNLIKELY) & (sizes >= FEWEST)]):
            yield GROUP_WARNINGS.message("groups_unlike_others", groups=tuple(unlike.index), chances=tuple(unlike))


def sizes_of(effects: TrialEffects) -> pd.Series:
    """The number of trials with both effects in each group."""
    return pd.Series(effects.complete).groupby(np.array(effects.groups, object), sort=False).sum().rename_axis("group")


def _kept(fit: Draws) -> xr.Dataset:
    return fit.to_dataset(with_within=True)[_KEPT]


def _side_by_side(datasets: list[xr.Dataset], names: Sequence[str]) -> xr.Dataset:
    return xr.concat(datasets, "group").assign_coords(group=np.array(names, object))


@GROUP_WARNINGS.add
def groups_rest_on_others(words: Vocabulary, groups: Sequence[str]) -> str:
    line, rests = ("lines", "rest") if groups[1:] else ("line", "rests")
    return (
        f"With fewer than {FEWEST} trials that have both effects, the {line} of {quoted_list(groups)} {rests} on the "
        "other groups."
    )


@GROUP_WARNINGS.add
def groups_unlike_others(words: Vocabulary, groups: Sequence[str], chances: Sequence[float]) -> str:
    subject = "lines of {} seem" if groups[1:] else "line of {} seems"
    return (
        f"The {subject.format(quoted_list(groups))} not to be exchangeable with the other groups' (probability "
        f"{listing(map(percent, chances))}), so little is borrowed there. A new group could differ too."
    )
