"""The report's calculator: the form, and the figures from which `calculator.js` forecasts a new trial in the page.

It holds posterior draws and each trial's two effects, and never a patient's row.
"""

import base64
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from psjax.bayes.posterior import Posterior
from psjax.core.errors import quietly, visible
from psjax.data.effects import TrialEffects, Z
from psjax.report.calculator import tabulated
from psjax.report.document import Table, chances, intervals, reworded, texts
from psjax.report.sections.subject import Subject
from psjax.report.words.settings import opening
from psjax.surrogate.forecast import TWO_PROBABILITIES
from psjax.surrogate.prediction import predict
from psjax.surrogate.trial_level.prediction import sampling_errors
from psjax.surrogate.trial_level.result import TrialLevel

_SIZES = {"events": "Events in all", "patients": "Patients in all", "se": "Standard error of its estimate"}
_HALF_PRECISION = 1e4  # the largest value is scaled to this, so that a 16-bit float keeps the small ones too
_EXAMPLE_ARM = 500


class Calculator(NamedTuple):
    """The calculator of one report.

    Attributes:
        legend, fields: The heading of the new trial's result, and its fields' labels by their names in the script.
        groups: The labels of the lines that can be chosen, which is none unless the trials are in groups.
        sizes: The label of each way to give the planned size.
        quantity: What is predicted.
        examples: Some forecasts, for a page that is read without JavaScript.
        data: What the script reads.
    """

    notes: list[str]
    legend: str
    fields: dict[str, str]
    groups: list[str]
    sizes: dict[str, str]
    quantity: str
    examples: Table
    data: dict[str, Any]


def calculator(subject: Subject) -> Calculator | None:
    """The calculator for an analysis that can forecast a new trial, by the same model as its `forecast` if it can."""
    evidence, meta = subject.evidence, subject.meta
    if subject.verdict.conclusion == "not_assessed" or meta is None:
        return None
    with quietly():
        if evidence and tabulated.can_tabulate(evidence.posterior):
            made = _by_strata(subject, evidence.posterior, meta.effects)
        elif meta.draws is not None:
            made = _by_line(subject, meta)
        else:
            return None
    labelled = reworded(made._replace(groups=[]), subject.words.unit)
    return labelled._replace(groups=made.groups)


def _packed(values: ArrayLike) -> dict[str, Any]:
    """An array as 16-bit floats in Base64, with the scale that restores it. Rounding errors average out over draws."""
    flat = np.nan_to_num(np.ravel(values))
    scale = float(abs(flat).max()) / _HALF_PRECISION or 1.0
    return {"scale": scale, "bytes": base64.b64encode((flat / scale).astype("<f2").tobytes()).decode()}


def _notes(subject: Subject, method: str) -> list[str]:
    """What the calculator does, and how far the verdict lets it be trusted."""
    verdict = subject.verdict
    caution = (
        "The analysis does not show that the surrogate predicts, so these figures rest on the model's assumptions."
    )
    if verdict.conclusion in ("invalid", "paradox") or verdict.answers["prediction"].answer == "no":
        caution = "The analysis speaks against the surrogate, so do not rely on these figures."
    elif verdict.evidence in ("predictive", "causal"):
        caution = "These figures hold only if the new treatment is like those that were analysed."
    return [
        f"Enter a new trial's result on {subject.words.surrogate}, to forecast its effect on {subject.words.outcome} "
        f"by {method}. {caution.replace('the surrogate', subject.words.surrogate)}",
        f"{TWO_PROBABILITIES} Success here is at a one-sided level of 2.5%, with equal arms.",
    ]


def _common(subject: Subject, effects: TrialEffects) -> dict[str, Any]:
    """The two axes, and the trials as points: their effects, their precision and their group."""
    trials = effects.take(effects.complete)
    groups = [effects.group_names.index(name) + 1 for name in trials.groups] if trials.groups else [0] * len(trials)
    axes = [
        {"title": visible(subject.heading(axis)), "ratio": axis.is_ratio, "sign": axis.sign} for axis in effects.axes
    ]
    columns = (trials.surrogate, trials.surrogate_se, trials.outcome, trials.outcome_se, groups)
    return {"axes": axes, "z": Z, "trials": np.column_stack(columns).tolist()}


def _examples(results: list[str], heading: str, quantity: str, rows: Sequence[Sequence[float]], size: str) -> Table:
    table = pd.DataFrame(rows, columns=["estimate", "lower", "upper", "benefit", "success"])
    columns = {
        heading: texts(results),
        f"{quantity} (95% interval)": intervals(table),
        "Probability of benefit": chances(table["benefit"]),
        "Probability of success": chances(table["success"]),
    }
    return Table("examples", f"Some forecasts, with success in a separate trial of {size}", columns)


def _by_line(subject: Subject, meta: TrialLevel) -> Calculator:
    effects, (x, y) = meta.effects, meta.effects.axes
    lines = []
    for group in (None, *effects.group_names * bool(meta.groups)):
        at = meta.line_of(group, to_predict=True).fit.points  # type: ignore[attr-defined]
        errors = sampling_errors(effects, at)
        draws = {name: getattr(at, name) for name in ("a", "b", "c", "x", "y")} | {"within": errors.correlation}
        lines.append({name: _packed(values) for name, values in draws.items()})
    quantity = opening(f"predicted true {y.measure} for {subject.words.outcome}")
    results = np.nanquantile(effects.surrogate, [0.1, 0.5, 0.9])
    forecasts, typical = [meta.predict(float(result)) for result in results], float(f"{errors.typical:.2g}")
    rows = [
        (
            *y.shown(np.array([each.estimate, each.lower, each.upper])),
            each.p_benefit,
            each.probability_of_success(typical),
        )
        for each in forecasts
    ]
    shown = [f"{x.shown(result):.3g}" for result in results]
    unseen = ", in a group not yet seen" * bool(meta.groups)
    return Calculator(
        _notes(subject, "the line across trials"),
        f"The new trial's {x.measure} for {subject.words.surrogate}",
        {"estimate": "Estimate", "lower": "Lower 95% limit", "upper": "Upper 95% limit"},
        ["A group not yet seen", *effects.group_names] * bool(meta.groups),
        {unit: _SIZES[unit] for unit in (*errors.unit_variances, "se")},
        quantity,
        _examples(shown, f"True {x.measure}", quantity, rows, f"standard error {typical:g}{unseen}"),
        _common(subject, effects) | {"lines": lines, "variances": errors.unit_variances, "errorRatio": errors.ratio},
    )


def _by_strata(subject: Subject, posterior: Posterior, effects: TrialEffects) -> Calculator:
    words, table = subject.words, tabulated.tabulate(posterior)
    sized = not np.isnan(table.unit_variances).any()
    grid = {name: getattr(tabulated, name.upper()).tolist() for name in ("gains", "places", "scores")}
    grid |= {"benefits": _packed(table.benefits), "variances": _packed(table.unit_variances)}
    quantity = f"Predicted true difference in {words.quantity}"
    control = posterior.trials.cells[:, 0, :2].sum(axis=(0, 2))
    controls = round(_EXAMPLE_ARM * control[1] / control.sum())
    gains = np.nanquantile(effects.surrogate, [0.1, 0.5, 0.9])
    treated = np.clip(np.rint(controls + _EXAMPLE_ARM * gains), 0, _EXAMPLE_ARM).astype(int).tolist()
    arms = {"control": (controls, _EXAMPLE_ARM), "seed": posterior.seed}
    forecasts = [predict(posterior, treated=(each, _EXAMPLE_ARM), **arms) for each in treated]  # type: ignore[arg-type]
    chances = [each.probability_of_success(patients=2 * _EXAMPLE_ARM) if sized else math.nan for each in forecasts]
    rows = [
        (each.estimate, each.lower, each.upper, each.p_benefit, p) for each, p in zip(forecasts, chances, strict=True)
    ]
    results = [f"{each} treated and {controls} controls" for each in treated]
    heading = f"With {words.positive}, of {_EXAMPLE_ARM} an arm"
    return Calculator(
        _notes(subject, "the model of the principal strata"),
        f"The new trial's patients with {words.positive}",
        {"treated": "Treated", "allTreated": "Out of", "controls": "Controls", "allControls": "Out of"},
        [],
        {unit: _SIZES[unit] for unit in (*["patients"] * sized, "se")},
        quantity,
        _examples(results, heading, quantity, rows, f"{2 * _EXAMPLE_ARM:,} patients"),
        _common(subject, effects) | {"grid": grid},
    )
