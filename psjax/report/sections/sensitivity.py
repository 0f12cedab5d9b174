"""Each sensitivity analysis in full."""

import pandas as pd

from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import THRESHOLD
from psjax.analysis.tipping import criteria_table, tipping_table
from psjax.checks.sensitivity import ARM_WORDS, Sensitivity
from psjax.core.display import listing
from psjax.data.cohort import Cohort
from psjax.model.spec import SWITCHES
from psjax.report.document import Column, Part, Picture, Table, chances, figures, flags
from psjax.report.sections.strata import by_stratum
from psjax.report.sections.subject import figure_names
from psjax.report.words.settings import Setting, opening

CRITERIA = {
    "p_necessity": "necessity",
    "p_sufficiency": "sufficiency",
    "p_offset": "offset",
    "p_no_paradox": "no paradox",
}
_RULES = {"necessity_not_rejected": "necessity not rejected", "sufficiency_shown": "sufficiency shown"}
_SCALES = {"sigma": " (0 is homogeneity)", "harmed": " (1 is flat, and 0 would be monotonicity)"}


def curves_of_primary(evidence: Evidence) -> dict[str, Sensitivity]:
    """The sensitivity curves that vary the verdict's model, and not another of the paper's."""
    model = evidence.primary.model
    on_table = isinstance(evidence.trials, Cohort) and not model.random_effects  # those leave out what the table lacks
    return {
        parameter: curve
        for parameter, curve in evidence.sensitivity.items()
        if all(getattr(curve.model, name) == getattr(model, name) for name in SWITCHES)
        and curve.model.prior.strata == model.prior.strata
        and (parameter == "sigma" or curve.model.sigma == model.sigma)
        and (curve.arms or not on_table)
    }


def criteria_key(evidence: Evidence, words: Setting, by_questions: bool) -> str:
    """The paragraph that defines the surrogacy criteria shown in the tables."""
    return (
        f"Necessity is that every direct effect is within {evidence.options.margin:.3g} of zero, and sufficiency that "
        f"the effect in the other strata is beyond that, in either direction. The offset is that "
        f"{words.patients('helped')} gains, and by enough to make up for {words.patients('harmed')}. With necessity, "
        "that rules out the surrogate paradox. The paper's own rules ask only whether 95% intervals cover zero."
        + " In sufficiency and the offset, each effect is that beyond the direct one."
        * evidence.primary.model.separates_routes
        + " The verdict's question on sufficiency asks for the offset too." * by_questions
    )


def criteria_columns(table: pd.DataFrame) -> dict[str, Column]:
    """The report's columns for the surrogacy criteria, from a table whose columns are fields of `Surrogacy`."""
    columns = {opening(label): chances(table[name]) for name, label in CRITERIA.items()}
    return columns | {opening(label): flags(table[name]) for name, label in _RULES.items()}


def curves(evidence: Evidence, words: Setting, by_questions: bool) -> list[Part]:
    """Each sensitivity analysis as a figure, a table of effects and, for a surrogate, a table of criteria."""
    judged = evidence.primary.surrogacy is not None
    parts: list[Part] = [criteria_key(evidence, words, by_questions)] * (judged and bool(evidence.sensitivity))
    for parameter, curve in evidence.sensitivity.items():
        rows = curve.summary()
        key = f"sensitivity-{parameter.replace('_', '-')}"
        varied = words.meaning(parameter) + (
            f" ({ARM_WORDS[curve.arms]})" if curve.arms else _SCALES.get(parameter, "")
        )
        caption = f"The effects under the {words.describe(curve.model)}, by {varied}"
        keywords = {"names": figure_names(words) | {f"by {parameter}": opening(varied)}}
        parts += [
            Picture(
                "sensitivity", (curve,), keywords, f"{caption}.", f"{caption}. The next table has the numbers.", 3.0
            ),
            Table(
                key,
                caption,
                {"Value": figures(rows.index.unique(0), "{:g}".format), **by_stratum(rows, words, alike=True)},
            ),
        ]
        if judged:
            criteria = criteria_table(evidence, parameter)
            points = tipping_table(evidence, parameter)["tipping_point"]
            found = listing(f"{_conclusion(name, words)} at {point:.2f}" for name, point in points.dropna().items())
            caption = (
                f"The criteria at the same values. Tipping points, with probabilities held to {THRESHOLD:.0%}: "
                f"{found or 'none in this range'}"
            )
            columns = {"Value": figures(criteria.index, "{:g}".format), **criteria_columns(criteria)}
            parts.append(Table(f"{key}-criteria", caption, columns))
    return parts


def _conclusion(name: str, words: Setting) -> str:
    return (CRITERIA | _RULES).get(name) or f"the sign in {words.patients(name.removesuffix('_excludes_zero'))}"
