"""Necessity and sufficiency, from draws of the effects and of the strata's shares of all patients."""

from typing import Any

import numpy as np
from jaxtyping import Float

from psjax.analysis.findings import Ruling, found
from psjax.analysis.questions.draws import Draws
from psjax.model.strata import HELPED
from psjax.surrogate.criteria import offset_effect


def _chance_beyond(effect: Float[np.ndarray, " draw"], margin: float) -> float:
    """The probability that an effect is beyond the margin, on its more likely side."""
    return float(max((effect > margin).mean(), (effect < -margin).mean()))


def necessity(draws: Draws, margin: float) -> Ruling:
    """Causal necessity: whether the effects in `always` and in `never` are each inside the margin.

    A wide posterior has little mass inside the margin, so "no" takes an effect shown to lie on one side of it. Direct
    effects that follow the dose can cancel over the trials, so the weakest and the strongest treatment count too.
    """
    unmoved = {draws.strata.names[place]: draws.ace[:, place] for place in draws.strata.unmoved}
    effects = {(name,): values for name, values in unmoved.items()} | {tuple(unmoved): draws.direct}
    beyond = {strata: _chance_beyond(values, margin) for strata, values in effects.items()}
    strata = max(beyond, key=beyond.__getitem__)
    if beyond[strata] >= draws.needed():
        size = draws.size(effects[strata])
        return Ruling("no", found("direct_effect", strata=strata, margin=margin, p_beyond=beyond[strata], **size))
    extreme = _at_extreme_dose(draws, margin)
    if extreme and extreme["p_beyond"] >= draws.needed():
        return Ruling("no", found("direct_effect_at_dose", **extreme))
    inside = {name: float((abs(values) < margin).mean()) for name, values in unmoved.items()}
    numbers = {"margin": margin, "p_always": inside.get("always"), "p_never": inside["never"]}
    numbers |= draws.size(draws.direct)
    if min(inside.values()) < draws.needed():
        return Ruling("unknown", found("direct_effect_open", **numbers))
    if extreme and extreme["p_beyond"] >= draws.needed(0.5):
        return Ruling("unknown", found("direct_effect_likely_at_dose", **extreme))
    return Ruling("yes", found("no_direct_effect", **numbers))


def _at_extreme_dose(draws: Draws, margin: float) -> dict[str, Any]:
    """The direct effect of the weakest or the strongest treatment, whichever is more likely beyond the margin."""
    if draws.slope is None:
        return {}
    chance, dose = max((_chance_beyond(draws.direct_at(dose), margin), dose) for dose in draws.doses)
    where = {"of_strongest": dose == draws.doses[1], "dose": dose, "margin": margin, "p_beyond": chance}
    return where | draws.size(draws.direct_at(dose))


def sufficiency(draws: Draws, margin: float) -> Ruling:
    """Causal sufficiency: whether `helped` gains more than the margin, and enough to offset any loss in `harmed`.

    Where the model tells the direct effect, the gain must be beyond that, and a "yes" needs it to be a gain in all too.
    The harmed count by their share: they decide where they are many, and need not be known where they are few.
    """
    helped = draws.helped
    whole, route = draws.ace[:, draws.strata.place(HELPED)], {} if draws.beyond is None else {"beyond_direct": True}
    size: dict[str, Any] = {"margin": margin} | draws.size(helped) | route
    gains = np.minimum(helped, whole) > margin
    both = gains & (offset_effect(draws.through, draws.share, draws.strata) >= 0)
    if draws.shows(both):
        return Ruling("yes", found("surrogate_helps", p_sufficiency=float(both.mean()), **size))
    if draws.shows(hurts := helped < -margin):
        return Ruling("no", found("surrogate_hurts", p_beyond=float(hurts.mean()), **size))
    # A loss through the surrogate counts if it is as large as a negligible effect in all the moved would make it.
    if draws.shows(lost := (draws.gain > 0) & (draws.indirect < -margin * draws.gain)):
        return Ruling(
            "no", found("harmed_outweigh", p_beyond=float(lost.mean()), **draws.size(draws.indirect), **route)
        )
    if draws.shows(idle := helped < margin):
        return Ruling("no", found("surrogate_idle", p_beyond=float(idle.mean()), **size))
    if draws.shows(helped > margin) and not draws.shows(whole > margin, 0.5):
        overall = tuple(draws.size(whole).values())
        return Ruling("unknown", found("benefit_cancelled", overall=overall, **draws.size(helped)))
    chances = {"p_helped": float(gains.mean()), "p_sufficiency": float(both.mean())}
    return Ruling("unknown", found("benefit_open", **chances, **size))
