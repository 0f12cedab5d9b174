"""A copula fitted to some data, with the trials' effects that its margins give."""

import math
from typing import NamedTuple

import numpy as np

from psjax.data.cohort import Data, Records, arms_of
from psjax.data.effects import ROLES, TrialEffects
from psjax.model.families.family import Family, family_of
from psjax.surrogate.association.copulas import COPULAS
from psjax.surrogate.association.fitting import CopulaFit, fit_copula
from psjax.surrogate.association.likelihood import Likelihood
from psjax.surrogate.association.margins import margin_of
from psjax.surrogate.association.pairs import each_arm_apart, with_own_margins
from psjax.surrogate.effects.scales import Scale

_INFINITE = 30  # the standard error, in the margin's own units, of an effect that only the ridge keeps finite


class Joint(NamedTuple):
    """The likelihood of some data under any copula. `labels` are those of the trials that have their own margins."""

    likelihood: Likelihood
    families: tuple[Family, ...]
    labels: tuple[str, ...]
    flexible: bool
    notes: list[str]

    @classmethod
    def of(cls, data: Data, rows: Records, margins: str) -> "Joint":
        """Lays out the paired rows of some data with one of the kinds of margins."""
        families, flexible = tuple(family_of(data, role) for role in ROLES), margins == "flexible"
        if arms := arms_of(data):
            rows, _, notes = with_own_margins(*each_arm_apart(rows, data.labels, arms), families)
            labels: tuple[str, ...] = ()
            notes.append("Each arm has its own margins in the copula, which therefore gives no effects of treatment.")
        else:
            rows, labels, notes = with_own_margins(rows, data.labels, families)
        first, second = (
            margin_of(family, rows.of(role), flexible) for role, family in zip(ROLES, families, strict=True)
        )
        return cls(Likelihood(rows, (first, second)), families, labels, flexible, notes)

    def fit(self, copula: str, negative: bool) -> CopulaFit:
        """Fits the copula of that name."""
        return fit_copula(self.likelihood, COPULAS[copula], negative)

    def effects(self, fit: CopulaFit) -> tuple[TrialEffects | None, tuple[str, ...]]:
        """The effects in the margins of a fit, and the labels of the trials in which one of them is infinite."""
        likelihood, n_trials = self.likelihood, len(self.labels)
        errors = fit.covariances[:n_trials].diagonal(axis1=1, axis2=2) ** 0.5
        finite = (errors / [margin.unit for margin in likelihood.margins] < _INFINITE).all(axis=1)
        labels = np.array(self.labels, object)
        if not finite.any():
            return None, tuple(labels)
        axes: dict = {}
        for role, family in zip(ROLES, self.families, strict=True):
            axes |= Scale(family, "odds_ratio" if family.discrete else family.usual_scale).axis(role)
            if self.flexible and not (family.discrete or family.timed):
                axes[f"{role}_name"] = f"the normal score of {family.name}"
        (surrogate, outcome), errors = fit.effects[:n_trials][finite].T, errors[finite]
        correlation = (fit.covariances[:n_trials][finite, 0, 1] / errors.prod(axis=1)).clip(-1, 1)
        patients = likelihood.sizes[:n_trials][finite]
        effects = TrialEffects(
            surrogate,
            outcome,
            errors[:, 0],
            errors[:, 1],
            correlation,
            labels[finite],
            checked=True,
            patients=patients,
            **axes,
        )
        return effects, tuple(labels[~finite])


def measures_at(copula: str, strength: float) -> dict[str, float]:
    """What a copula of some strength implies: Kendall's tau, Spearman's rho and, for Plackett's, the odds ratio."""
    family, size = COPULAS[copula], max(abs(strength), 1e-9)
    ranks = {"kendall_tau": family.kendall_tau(size), "spearman_rho": family.spearman_rho(size)}
    measures = {name: math.copysign(min(value, 1), strength) for name, value in ranks.items()}
    return measures | ({"odds_ratio": math.exp(strength)} if copula == "plackett" else {})
