"""The forecast for a new trial: its sentences in the short answer, and its section."""

import math
import re
from collections.abc import Iterator

import numpy as np

from psjax.analysis.findings import from_message
from psjax.analysis.questions.prediction import grade
from psjax.core.display import a, percent
from psjax.report.document import Part, Table, bullets, chances, figures, with_limits
from psjax.report.sections.subject import Subject
from psjax.report.words.phrasebook import word
from psjax.surrogate.forecast import ALPHA, TWO_PROBABILITIES
from psjax.surrogate.prediction import Prediction, carry_over
from psjax.surrogate.trial_level.messages import of_group
from psjax.surrogate.trial_level.prediction import TrialPrediction

_NOTABLE = 0.05  # a fall in the probability of benefit
_CHANCES = (0.5, 0.8, 0.9)
_MEASURE = re.compile(r"^[^\W\d_]+(?: [^\W\d_]+)*[ :=,]*")  # such as "HR", before the number
_HEADINGS = {"events": "Events", "patients": "Patients", "se": "Standard error"}
_KINDS = {"separate_trial": "In a separate trial", "same_trial": "In the same trial, followed longer"}
_OF_THE_FORECAST = ("forecast_extrapolates", "gain_not_shown")


def briefly(subject: Subject) -> str:
    """The forecast as a paragraph, which is empty if none was asked for."""
    if (forecast := subject.forecast) is None:
        return ""
    return " ".join([_predicted(subject, forecast), *_chances(subject, forecast), *_doubts(subject, forecast)])


def section(subject: Subject) -> list[Part]:
    """The section on the forecast. It is empty if none was asked for."""
    if (forecast := subject.forecast) is None:
        return []
    if isinstance(forecast, Prediction):
        assumed = carry_over(forecast.trials)
    else:
        assumed = "This assumes that the new treatment is like those analysed, and follows the same kind of line."
    if math.isnan(forecast.p_benefit):
        return [briefly(subject), assumed]
    table = forecast.success_by_size()
    unit = str(table.index.name)
    columns = {_HEADINGS[unit]: figures(table.index, "{:,.10g}".format)}
    columns |= {_KINDS[kind]: chances(table[kind]) for kind in table}
    needed = {"Probability of success": chances(_CHANCES)} | {
        _KINDS[kind]: figures(
            (getattr(forecast, f"{unit}_needed")(chance, same_trial=kind == "same_trial") for chance in _CHANCES),
            lambda size: f"{size:{'.2g' if unit == 'se' else ',.0f'}}" if 0 < size < math.inf else "out of reach",
        )
        for kind in table
    }
    same = (
        " A separate trial is of the same treatment in the same kind of patients. In the trial that gave the result on "
        f"{subject.words.surrogate}, the same luck moves both estimates, and that is allowed for."
    )
    return [
        briefly(subject),
        TWO_PROBABILITIES + same * ("same_trial" in table),
        Table("success", f"The probability of success with equal arms, at a one-sided level of {ALPHA:.1%}", columns),
        Table("size-needed", f"{_HEADINGS[unit]} needed for a probability of success", needed),
        *bullets([assumed]),
    ]


def _predicted(subject: Subject, forecast: Prediction | TrialPrediction) -> str:
    words, limits = subject.words, np.array([forecast.estimate, forecast.lower, forecast.upper])
    assert subject.planned is not None
    if isinstance(forecast, Prediction):
        counts = "{:,.0f} of {:,.0f} treated and {:,.0f} of {:,.0f} controls".format(
            *forecast.treated, *forecast.control
        )
        trial, quantity = f" with {words.positive} in {counts}", f"difference in {words.quantity}"
    else:
        x, y = forecast.axes
        result = f"{a(x.measure)} of {_MEASURE.sub('', subject.planned.new.strip())} for {words.surrogate}"
        trial = f"{of_group(forecast.group, forecast.unseen)} with {result}{', taken as exact' * (not forecast.se)}"
        quantity, limits = f"{y.measure} for {words.outcome}", y.shown(limits)
    return f"For a new trial{trial}, the true {quantity} is predicted to be {with_limits(*limits)}."


def _chances(subject: Subject, forecast: Prediction | TrialPrediction) -> Iterator[str]:
    """The probabilities of benefit and of success, each in words that keep them apart."""
    if math.isnan(forecast.p_benefit):
        yield "Probabilities of benefit and of success need the default Bayesian method."
        return
    planned, table = subject.planned, forecast.success_by_size()
    assert planned is not None
    ((unit, size),) = (planned.size or {str(table.index.name): table.index[1]}).items()
    chance = forecast.probability_of_success(**{unit: size}, same_trial=planned.same_trial)
    described = f"a standard error of {size:g}" if unit == "se" else f"{size:,.0f} {unit}"
    if not planned.size:
        described += (
            f" (about the size of {'the one that gave the result' if 'same_trial' in table else 'a typical one'})"
        )
    trial = "the same trial" if planned.same_trial else "a separate trial"
    yield (
        f"The probability that it is a benefit at all is {percent(forecast.p_benefit)}. The probability that {trial} "
        f"with {described} shows a statistically significant benefit is {percent(chance)}."
    )
    if unit != "se":
        needed = getattr(forecast, f"{unit}_needed")(same_trial=planned.same_trial)
        yield f"An 80% chance needs {needed:,} {unit}." if needed < math.inf else "No size gives an 80% chance."


def _doubts(subject: Subject, forecast: Prediction | TrialPrediction) -> Iterator[str]:
    said = map(from_message, forecast.warnings)
    yield from (word(each, subject.words) for each in said if each.code in _OF_THE_FORECAST)
    prediction = subject.verdict.answers.get("prediction")
    if subject.verdict.conclusion == "undetermined" or (prediction and prediction.answer == "no"):
        yield "Given the answer above, do not rely on this forecast."
    elif isinstance(forecast, Prediction):
        if prediction and prediction.answer != "yes":
            yield "This rests on the causal model, since left-out trials do not confirm that it predicts."
        if forecast.p_benefit - forecast.worst_p_benefit > _NOTABLE:
            harmed = subject.words.patients("harmed")
            yield (
                f"At the least favourable share of {harmed}, the chance of benefit is "
                f"{percent(forecast.worst_p_benefit)}."
            )
    elif forecast.unseen:
        yield "A new group may not follow the others' line, and these figures allow for that."
    elif subject.meta and grade(subject.meta, forecast.group) == "opposed":
        yield f"There, more benefit on {subject.words.surrogate} has gone with less on {subject.words.outcome}."
    elif subject.meta and not subject.meta.line_of(forecast.group).rises():
        yield "A favourable slope is not shown for such trials, so this owes much to their average."
