"""Necessity and sufficiency, from draws of the effects and of the strata's shares of all patients."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from psjax.analysis.findings import THRESHOLD, Ruling, found
from psjax.model.strata import FOUR, HELPED, Strata
from psjax.surrogate.criteria import offset_effect


class Draws(NamedTuple):
    """The strata's effects and shares. `ace` has been multiplied by `sign`, so that a benefit is positive."""

    ace: Float[np.ndarray, "draw stratum"]
    share: Float[np.ndarray, "draw stratum"]
    sign: int = 1
    strata: Strata = FOUR

    @property
    def helped(self) -> Float[np.ndarray, " draw"]:
        """Posterior draws of the benefit on the endpoint in `helped`: patients who have S = 1 only if treated."""
        return self.ace[:, self.strata.place(HELPED)]

    def size(self, benefits: Float[np.ndarray, " draw"]) -> dict[str, float]:
        """The median and 95% credible interval of some draws of a benefit, with the endpoint's own sign restored."""
        limits = np.quantile(self.sign * benefits, [0.5, 0.025, 0.975]).tolist()
        return dict(zip(("estimate", "lower", "upper"), limits, strict=True))

    @property
    def direct(self) -> Float[np.ndarray, " draw"]:
        """The dissociative effect: that in all the patients whose surrogate is the same in both arms."""
        return np.average(self.ace[:, self.strata.unmoved], axis=1, weights=self.share[:, self.strata.unmoved])

    @property
    def indirect(self) -> Float[np.ndarray, " draw"]:
        """The part of the overall effect that comes from patients whose surrogate is changed by treatment."""
        return (self.ace * self.share)[:, self.strata.moved].sum(axis=1)

    @property
    def gain(self) -> Float[np.ndarray, " draw"]:
        """The average effect of treatment on the surrogate."""
        return self.share @ self.strata.gains


def draws_of(
    ace: Float[np.ndarray, "... stratum"], share: Float[np.ndarray, "... stratum"], strata: Strata, sign: int = 1
) -> Draws:
    """Pools the chains of the strata's effects and shares into one set of draws. The shares may be constant."""
    shares = np.broadcast_to(share, ace.shape).reshape(-1, len(strata))
    return Draws(sign * ace.reshape(shares.shape), shares, sign, strata)


def necessity(draws: Draws, margin: float) -> Ruling:
    """Causal necessity: whether the effects in `always` and in `never` are each inside the margin.

    A wide posterior has little mass inside the margin, so "no" takes an effect shown to lie on one side of it.
    """
    unmoved = {draws.strata.names[place]: draws.ace[:, place] for place in draws.strata.unmoved}
    inside = {name: float((abs(values) < margin).mean()) for name, values in unmoved.items()}
    numbers = {"margin": margin, "p_always": inside.get("always"), "p_never": inside["never"]} | draws.size(
        draws.direct
    )
    if min(inside.values()) >= THRESHOLD:
        return Ruling("yes", found("no_direct_effect", **numbers))
    effects = {(name,): values for name, values in unmoved.items()} | {tuple(unmoved): draws.direct}
    beyond = {
        strata: float(max((values > margin).mean(), (values < -margin).mean())) for strata, values in effects.items()
    }
    strata = max(beyond, key=beyond.__getitem__)
    if beyond[strata] >= THRESHOLD:
        size = draws.size(effects[strata])
        return Ruling("no", found("direct_effect", strata=strata, margin=margin, p_beyond=beyond[strata], **size))
    return Ruling("unknown", found("direct_effect_open", **numbers))


def sufficiency(draws: Draws, margin: float) -> Ruling:
    """Causal sufficiency: whether `helped` gains more than the margin, and enough to offset any loss in `harmed`.

    The harmed count by their share: they decide where they are many, and need not be known where they are few.
    """
    helped = draws.helped
    size = draws.size(helped)
    both = float(((helped > margin) & (offset_effect(draws.ace, draws.share, draws.strata) >= 0)).mean())
    if both >= THRESHOLD:
        return Ruling("yes", found("surrogate_helps", margin=margin, p_sufficiency=both, **size))
    if (chance := float((helped < -margin).mean())) >= THRESHOLD:
        return Ruling("no", found("surrogate_hurts", margin=margin, p_beyond=chance, **size))
    # A loss through the surrogate counts if it is as large as a negligible effect in all the moved would make it.
    lost = (draws.gain > 0) & (draws.indirect < -margin * draws.gain)
    if (chance := float(lost.mean())) >= THRESHOLD:
        return Ruling("no", found("harmed_outweigh", p_beyond=chance, **draws.size(draws.indirect)))
    if (chance := float((helped < margin).mean())) >= THRESHOLD:
        return Ruling("no", found("surrogate_idle", margin=margin, p_beyond=chance, **size))
    p_helped = float((helped > margin).mean())
    return Ruling("unknown", found("benefit_open", margin=margin, p_helped=p_helped, p_sufficiency=both, **size))
