"""The hierarchy of `Model(random_effects=True)`. For trial r, arm z and stratum u:

    logits of the shares:   a[r] ~ N(a0, tau_a)    t[r] ~ N(t0, tau_t)    psi[r] ~ N(psi0, tau_psi)
    predictor[r, z, u]    = mu[z, u] + prognosis[r] + departure[r, z, u]
    prognosis[r] ~ N(gamma (a[r] - mean a), tau_b)    departure[r, z, u] ~ N(0, sigma)    mu ~ Logistic(0, 1)

For an endpoint that is not binary, prognosis is multiplied by 1 + kappa where S = 1 and by 1 - kappa where S = 0: no
link makes it act alike at every level. A survival time also has a tilt, without which a difference between trials in
the shape of their hazards could only be put down to their strata.

With `robust=True`, where g[r] is the trial's risk difference on S less its mean over all patients:

    prognosis[r] has selection g[r] added to its mean
    direct[r] = dose g[r] + tau_d d[r] is added to every predictor of the treated arm; dose and d[r] have heavy tails

Treated patients with S = 0 are nearly all in `never`, and controls with S = 1 in `always`, so the contrast of those two
groups shows direct[r] in every trial. Under exclusion, it is added only in the strata whose effect is free.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

from psjax.model.hierarchies.hierarchy import Hierarchy
from psjax.model.hierarchies.sampling import random_effects_density
from psjax.model.hierarchies.terms import Coefficient, Feature, Named, Spread, Tails, Term, Values
from psjax.model.shares.logits import logit_names
from psjax.model.spec import Model
from psjax.model.strata import TREATED


class Level(Feature):
    """The logit `a`, which says how common S = 1 is among a trial's patients in either arm."""

    name = "a"

    def __call__(self, trial: Named) -> Values:
        return trial["a"]


class Gain(Feature):
    """The trial's effect on the surrogate, as a risk difference."""

    name = "gain"
    weighted = proportional = True

    def __call__(self, trial: Named) -> Values:
        return trial["helped"] - trial.get("harmed", 0)


SHARES = {
    "a": Term((Coefficient("a0", (0, 2)),), Spread("tau_a", "between_trials")),
    "t": Term((Coefficient("t0", (0, 2)),), Spread("tau_t", "between_trials")),
    "psi": Term((Coefficient("psi0", "association"),), Spread("tau_psi", "between_trials")),
}
PROGNOSIS = Term((Coefficient("gamma", (0, 1), Level()),), Spread("tau_b", "between_trials"))
KAPPA = Coefficient("kappa", (0, 0.25))
DEPARTURES = Term(spread=Spread("sigma", "departure"), by_outcome=True)
SELECTION = Coefficient("selection", "selection", Gain())
DOSE = Coefficient("dose", "dose", Gain(), Tails(1 / 2))
DIRECT_SPREAD = Spread("tau_d", "direct", Tails(1 / 4))
DIRECT = Term((DOSE,), DIRECT_SPREAD, arms=(TREATED,))
TILT = Term((Coefficient("tilt_slope", (0, 0.5), Level()),), Spread("tilt_sd", "departure"))


class RandomEffects(Hierarchy):
    """Trials that differ in their shares, their prognosis and each arm and stratum, by amounts that are learned."""

    pools = True

    @property
    def share_terms(self) -> dict[str, Term]:
        return {name: SHARES[name] for name in logit_names(self.structure.strata)}

    @property
    def terms(self) -> tuple[Term, ...]:
        robust, kappa = self.structure.robust, None if self.outcome.additive else KAPPA
        slopes = (*self._on_level(PROGNOSIS).coefficients, *[SELECTION] * robust)
        prognosis = dataclasses.replace(PROGNOSIS, coefficients=slopes, by_surrogate=kappa)
        return prognosis, DEPARTURES, *[DIRECT] * robust, *self.structure.added_terms

    @property
    def tilt(self) -> Term | None:
        return self._on_level(TILT) if self.outcome.has_shape else None

    def density_parts(self, models: Sequence[Model], rows: Any, logits: bool) -> tuple[Any, Any]:
        return random_effects_density(self, models, rows)

    def _on_level(self, term: Term) -> Term:
        """A term that is regressed on the logit `a`, without that slope in a one-sided design, which has no `a`."""
        return term if "a" in self.share_terms else dataclasses.replace(term, coefficients=())
