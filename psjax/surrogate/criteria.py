"""Causal necessity and sufficiency (Definition 1), and the surrogate paradox (Section 4)."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from psjax.bayes.draws.records import kept_draws, kept_names
from psjax.bayes.posterior import Posterior, check_posterior, estimands_of
from psjax.core.display import OWN_WORDS, Block, Result, Vocabulary, brief, warning_blocks
from psjax.core.errors import check_level, check_number, check_own_scale
from psjax.data.cohort import Data, check_untruncated
from psjax.inference.scales import computed_scales
from psjax.model.families.family import NEGLIGIBLE, family_of, measured
from psjax.model.spec import Model
from psjax.model.strata import HARMED, HELPED, Strata

Effects = Float[np.ndarray, "*batch draw stratum"]


class _Unstated(float):
    """A margin that the user did not pass. An endpoint that is not binary then has its own."""


MARGIN = _Unstated(NEGLIGIBLE)


def harmed_weight(share: Effects) -> Float[np.ndarray, "*batch draw"]:
    """The weight of the effect in `harmed` in causal sufficiency: its share over the mean of its and `helped`'s."""
    return np.minimum(2 * share[..., HARMED] / (share[..., HELPED] + share[..., HARMED]), 1)


def offset_effect(ace: Effects, share: Effects | None, strata: Strata) -> Float[np.ndarray, "*batch draw"]:
    """The effect in `helped` plus that in `harmed`: at its weight given the strata's shares, and otherwise in full.

    It has the sign of the effect through the surrogate of a treatment that harms as many patients as those seen, and
    gains half as much on the surrogate. Where few are harmed, their unknown effect then hardly counts.
    """
    if HARMED not in strata:
        return ace[..., strata.place(HELPED)]
    return ace[..., HELPED] + (1 if share is None else harmed_weight(share)) * ace[..., HARMED]


def probabilities(
    strata: Strata, ace: Effects, margin: float, share: Effects | None = None, beyond: Effects | None = None
) -> dict[str, Float[np.ndarray, "*batch"]]:
    """The posterior probability of each criterion. Given the strata's shares, `harmed` is weighted by its share.

    Given the effects `beyond` the direct one, sufficiency and the offset rest on those.
    """
    helped, through = strata.place(HELPED), ace if beyond is None else beyond
    necessity = (abs(ace[..., strata.unmoved]) < margin).all(axis=-1)
    offset = (through[..., helped] > 0) & (offset_effect(through, share, strata) >= 0)
    events = {
        "p_necessity": necessity,
        "p_sufficiency": (abs(through[..., strata.moved if share is None else [helped]]) > margin).all(axis=-1),
        "p_offset": offset,
        "p_no_paradox": necessity & offset,
    }
    return {name: event.mean(axis=-1) for name, event in events.items()}


def chances_in(
    draws: Mapping[Any, Any], strata: Strata, margin: float, sign: int
) -> dict[str, Float[np.ndarray, " case"]]:
    """`probabilities` for a batch of posteriors, whose draws have the case first. `sign` is that of a benefit."""
    shape, signs = (len(draws["ace"]), -1, len(strata)), {"ace": sign, "share": 1, "ace_beyond_direct": sign}
    found = {name: by * np.asarray(draws[name]).reshape(shape) for name, by in signs.items() if name in draws}
    return probabilities(strata, found["ace"], margin, found.get("share"), found.get("ace_beyond_direct"))


def interval_rules(strata: Strata, ace: Effects, level: float) -> dict[str, Float[np.ndarray, "*batch"]]:
    """How far each of the paper's rules is from failing, in effect units. It holds at 0 or more."""
    lower, upper = np.quantile(ace, [(1 - level) / 2, (1 + level) / 2], axis=-2)
    clear_of_zero = np.maximum(lower, -upper)
    return {
        "necessity_not_rejected": -clear_of_zero[..., strata.unmoved].max(axis=-1),
        "sufficiency_shown": clear_of_zero[..., strata.moved].min(axis=-1),
    }


def check_margin(margin: float | None, data: Data | None = None) -> float:
    """The equivalence margin that a user gave, checked against the endpoint's range, or else the endpoint's default."""
    family = family_of(data)
    if margin is MARGIN or margin is None:
        return family.margin
    measure = family.measure()
    return check_number("margin", margin, 0, math.inf if measure.unbounded else measure.span, closed=False)


def default_margin(words: Vocabulary, margin: float, rule: str) -> str:
    """The sentence that says that the equivalence margin is a default, and how it was chosen."""
    return (
        f"The margin of {brief(margin)} is a default: {rule}. Pass the largest effect that would not matter clinically."
    )


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Surrogacy(Result):
    """The criteria for a principal surrogate: the result of `surrogacy`. A monotone model leaves out `harmed`.

    With random effects, `harmed` is left out of `p_sufficiency`, and in `p_offset` its effect has the weight
    w = 2 harmed / (helped + harmed) of the shares, at most 1: where few are harmed it stays unknown and hardly matters.
    Under the robust model, those two probabilities are of the effects beyond the direct effect.

    Attributes:
        necessity_not_rejected: The paper's rule: the intervals for `always` and `never` cover zero.
            Wide intervals pass it, so it is not evidence of necessity; `p_necessity` is.
        sufficiency_shown: The paper's rule: the intervals for `helped` and `harmed` exclude zero.
        p_necessity: That the effects in `always` and `never` are both smaller than the margin.
        p_sufficiency: That the effects in `helped` and `harmed` are both larger than the margin.
        p_offset: That helped > 0 and helped + harmed >= 0.
        p_no_paradox: That and necessity together: the conditions of Corollary 1, under which a
            benefit on the surrogate implies one on the endpoint. With random effects, that is shown only for a
            treatment that harms no more patients than those seen, and has at least half their gain.
        warnings: The posterior's.
    """

    trials: Data
    model: Model
    margin: float
    level: float
    necessity_not_rejected: bool
    sufficiency_shown: bool
    p_necessity: float
    p_sufficiency: float
    p_offset: float
    p_no_paradox: float
    warnings: tuple[str, ...] = ()

    def summary(self, *, scale: str | None = None) -> pd.DataFrame:
        """A table of each surrogacy criterion's posterior probability and meaning."""
        check_own_scale(
            scale,
            computed_scales(self.trials),
            "The margin is a difference. For a survival time, pass scale to surrogacy.",
        )
        moved, offset = "|helped| and |harmed|", " and helped + harmed >= 0"
        if self.model.monotone or self.model.random_effects:
            moved, offset = (
                "|helped|",
                "" if self.model.monotone else " and helped + harmed, weighed by its share, >= 0",
            )
        rows = {
            "necessity": (
                self.p_necessity,
                f"{'|always| and ' * (not self.model.one_sided)}|never| < {brief(self.margin)}",
            ),
            "sufficiency": (self.p_sufficiency, f"{moved} > {brief(self.margin)}"),
            "offset": (self.p_offset, f"helped > 0{offset}"),
            "no paradox": (self.p_no_paradox, "necessity and offset together"),
        }
        return pd.DataFrame(rows.values(), pd.Index(list(rows), name="criterion"), ["probability", "meaning"])

    def _blocks(self) -> list[Block]:
        return [
            f"Surrogate criteria under the {self.model.describe()}.",
            *self._units(),
            self.summary(),
            *["In sufficiency and the offset, each effect is that beyond the direct one."]
            * self.model.separates_routes,
            f"By the paper's rules on {self.level:.0%} intervals, necessity is "
            f"{'not rejected' if self.necessity_not_rejected else 'rejected'} and sufficiency is "
            f"{'shown' if self.sufficiency_shown else 'not shown'}.",
            *["Necessity is assumed by exclusion=True, not learned from the data."] * self.model.exclusion,
            *warning_blocks(self.warnings),
        ]

    def _units(self) -> list[str]:
        if (endpoint := family_of(self.trials)).tabular:
            return []
        change = "rise" if endpoint.sign > 0 else "fall"
        text = f"A stratum's name stands for its benefit: the {change} in {endpoint.quantity}."
        return [
            text,
            *[default_margin(OWN_WORDS, self.margin, endpoint.margin_rule)] * (self.margin == endpoint.margin),
        ]


def surrogacy(
    posterior: Posterior,
    *,
    margin: float = MARGIN,
    level: float = 0.95,
    at: float | None = None,
    scale: str | None = None,
) -> Surrogacy:
    """The criteria for a principal surrogate, by the paper's rules and as posterior probabilities.

    S = 1 is taken to be good, and so is Y = 1 or what `better=` says. With `sigma` > 0 the effects are those of a
    typical trial, and with random effects those of all a stratum's patients.

    Args:
        posterior: The result of `sample`.
        margin: The largest effect that counts as none, in the endpoint's units. By default it is 0.05 of a probability,
            or a tenth of a score's standard deviation, of the overall rate, or of the mean time lost before `at`.
        level: The probability of the intervals in the paper's rules.
        at, scale: For a survival time, as for `sample`.

    >>> surrogacy(ps.sample(ps.example_trials(), Model(), method="hmc")).sufficiency_shown
    True
    """
    check_posterior(posterior)
    check_untruncated(posterior.trials)
    data = measured(posterior.trials, at, scale)
    margin, level = check_margin(margin, data), check_level(level)
    family, strata = family_of(data), posterior.model.structure.strata
    kept = {name: posterior.draws[name].values for name in kept_names(posterior.model)}
    kept = kept if data is posterior.trials else kept_draws(estimands_of(posterior), family, posterior.model)
    ace = family.sign * kept["ace"].reshape(-1, len(strata))
    found: dict[str, Any] = {name: bool(spare >= 0) for name, spare in interval_rules(strata, ace, level).items()}
    chances = chances_in({name: values[None] for name, values in kept.items()}, strata, margin, family.sign)
    found |= {name: float(chance[0]) for name, chance in chances.items()}
    return Surrogacy(data, posterior.model, margin, level, **found, warnings=posterior.warnings)


def outcome_effect_bounds(
    *, helped: float, harmed: float | None = None, surrogate_effect: float, monotone: bool = False
) -> tuple[float, float]:
    """The range of the effect on the endpoint, given that on the surrogate (Proposition 3).

    It assumes causal necessity. `predict` does not, and also carries the uncertainty in the effects.

    Args:
        helped: The effect on the endpoint in `helped`.
        harmed: That in `harmed`. Not needed under monotonicity.
        surrogate_effect: P(S = 1) under treatment less that under control, of either sign.
        monotone: Nobody in the new trial is harmed, which makes the range one point.

    >>> [round(end, 2) for end in outcome_effect_bounds(helped=0.5, harmed=-0.4, surrogate_effect=0.2)]
    [0.1, 0.14]
    """
    helped, gain = check_number("helped", helped, -1, 1), check_number("surrogate_effect", surrogate_effect, -1, 1)
    if monotone:
        if gain < 0:
            raise ValueError(
                f"surrogate_effect is {gain:g}, which monotonicity rules out. Pass monotone=False and harmed=."
            )
        return gain * helped, gain * helped
    if harmed is None:
        raise ValueError("The effect in harmed is missing. Pass harmed=, or monotone=True if nobody is harmed.")
    both = helped + check_number("harmed", harmed, -1, 1)
    ends = [gain * helped + both * share for share in (max(0.0, -gain), (1 - gain) / 2)]
    return min(ends), max(ends)
