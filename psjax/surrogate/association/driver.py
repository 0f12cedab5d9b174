"""`association`: the individual-level association of any surrogate with any endpoint."""

from psjax.core.batching import parallel_map
from psjax.core.errors import DataError, check_choice, quietly, warn
from psjax.data.cohort import Data, arms_of, design_of
from psjax.data.effects import ROLES, TrialEffects
from psjax.data.quoting import quoted_list
from psjax.inference.inputs import as_any_data
from psjax.model.families.family import family_of
from psjax.storage import versions
from psjax.surrogate.association.copulas import COPULAS
from psjax.surrogate.association.joint import Joint
from psjax.surrogate.association.margins import MARGINS
from psjax.surrogate.association.pairs import paired_rows
from psjax.surrogate.association.ranks import rank_correlations
from psjax.surrogate.association.residuals import with_common_intercept, within_arms
from psjax.surrogate.association.result import Association, fitted
from psjax.surrogate.association.strain import CATEGORIES, faults, strains
from psjax.surrogate.effects.driver import trial_effects


def association(
    data: Data, *, copula: str | None = None, margins: str = "weibull", intercepts: str = "separate"
) -> Association:
    """How closely a patient's surrogate and endpoint go together, among patients of the same trial and arm.

    This is individual-level surrogacy. It does not show that an effect on one predicts an effect on the other. The
    copula is fitted by joint maximum likelihood, with one parameter for all trials and each trial's own margins
    (Burzykowski and others 2001). It joins the two survival functions, and allows for censoring and for categories.

    Args:
        data: `Trials`, or `Patients` with any surrogate and endpoint. Covariates are ignored.
        copula: "plackett", "clayton", "hougaard", "gaussian", or "best" for the one with the highest likelihood. By
            default it is Plackett's, except that two measurements need none.
        margins: "weibull" gives a time a Weibull margin with proportional hazards, and a measurement a normal one.
            "flexible" first transforms a time by the cumulative hazard of all patients, and a measurement to its normal
            scores. A binary variable, categories and a count have proportional odds either way.
        intercepts: For two measurements without a copula, "common" fits the reduced model, in which all trials have
            the same mean midway between their arms.

    >>> link = association(ps.example_trials())
    >>> link.summary().index.tolist()
    ['kendall_tau', 'spearman_rho', 'odds_ratio', 'gamma']
    """
    if isinstance(data, TrialEffects):
        raise TypeError("A table of effects says nothing of single patients. Pass Trials or Patients.")
    data = as_any_data(data)
    check_choice("copula", "best" if copula is None else copula, (*COPULAS, "best"))
    check_choice("margins", margins, MARGINS)
    check_choice("intercepts", intercepts, ("separate", "common"))
    families = [family_of(data, role) for role in ROLES]
    measurements = not any(family.timed or family.discrete for family in families)
    if intercepts == "common" and (copula or not measurements or arms_of(data)):
        raise ValueError(
            'intercepts="common" is for two Continuous variables in two arms, without a copula. Leave it out.'
        )
    if margins != MARGINS[0] and measurements and not copula:
        raise ValueError("margins is for a copula, and two measurements have none by default. Pass a copula too.")
    rows, notes = paired_rows(data)
    notes += ["The association ignores the covariates."] * bool(design_of(data))
    gamma, tau, rho = rank_correlations(rows, families, measurements)
    model_free, copulas, effects = {"gamma": gamma}, {}, None
    warnings = list(strains(data, rows))
    if measurements:
        residuals, effects = (
            with_common_intercept(data, rows) if intercepts == "common" else (within_arms(data, rows), _effects(data))
        )
        if residuals.freedom < 1:
            raise DataError("There is no association to estimate, since no trial has two complete patients in one arm.")
        model_free = model_free if copula else {"kendall_tau": tau, "spearman_rho": rho}
        model_free |= {"correlation": residuals.correlation(), "slope": residuals.slope()}
        notes += ["The residuals are about an intercept that all trials share."] * (intercepts == "common")
    if copula or not measurements:
        joint = Joint.of(data, rows, margins)
        names = list(COPULAS) if copula == "best" else [copula or "plackett"]
        fits = dict(zip(names, parallel_map(lambda name: joint.fit(name, gamma.estimate < 0), names), strict=True))
        copula = max(fits, key=lambda name: (fits[name].converged, fits[name].log_likelihood))
        copulas = {name: fitted(fit) for name, fit in fits.items()}
        effects, infinite = joint.effects(fits[copula])
        notes += joint.notes + [f"The margins give no finite effect in: {quoted_list(infinite)}."] * bool(infinite)
        warnings += faults(copula, fits[copula])
    for warning in warnings:
        warn(warning, CATEGORIES[warning.code])
    figures = {name: tuple(each) for name, each in model_free.items()}
    return Association(data, copula, margins, copulas, figures, effects, tuple(notes), tuple(warnings), versions())


def _effects(data: Data) -> TrialEffects | None:
    try:
        with quietly():  # its notes say what was left out
            return trial_effects(data, adjust=False)
    except DataError:
        return None
