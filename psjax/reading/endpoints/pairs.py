"""The surrogate and the endpoint together: the families of both, and the checks that a whole surrogate needs."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from psjax.core.errors import DataError
from psjax.data.cohort import Records
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.coding.measurement import Measurement
from psjax.reading.endpoints.assessment import immortal_time
from psjax.reading.endpoints.horizon import with_default_times
from psjax.reading.endpoints.ordinal import Ordinal
from psjax.reading.endpoints.survival import Survival, UpToLandmark
from psjax.reading.landmark import Landmark
from psjax.reading.notes import Note, caution, remark
from psjax.reading.options import ROLE_WORDS, Options
from psjax.reading.tally import Tally, without_trials
from psjax.reading.wording import about, counted, option

_EXPECTED_EVENTS = 7  # if the other trials' share with an event foretells this many, none has a chance under 0.001
_A_SLIP = 0.01  # the share of patients whose times may be out of order without putting the analysis in doubt


class Learned(NamedTuple):
    """The rows to analyse, the families of the variables that are not binary, and what the user should know."""

    rows: Records
    surrogate: Any
    endpoint: Any
    notes: list[Note]


def completed(options: Options) -> Options:
    """A reader's options, checked for a whole surrogate.

    Beside one, or if it is truncated, an endpoint's landmark becomes survival up to that time.
    """
    surrogate, outcome = options.surrogate, options.outcome
    if not (isinstance(surrogate, Measurement) or (options.truncated and isinstance(outcome, Landmark))):
        return options
    if isinstance(surrogate, Survival) and surrogate.assessed is not None:
        raise DataError(f"{option('assessed')} belongs to the endpoint's times, and not the surrogate's. Leave it out.")
    if isinstance(outcome, Survival) and outcome.assessed is not None and not isinstance(surrogate, Ordinal):
        raise DataError(
            f"{option('assessed')} gives the worst category to patients with an earlier event, and the surrogate has "
            "no categories. Leave it out. If such patients lack a measurement, fill in a value that you judge worst."
        )
    return dataclasses.replace(options, outcome=UpToLandmark.of(outcome)) if isinstance(outcome, Landmark) else options


def eventless_trials(tally: Tally, rows: Records, options: Options) -> Tally:
    """With a whole surrogate, refuses or drops any trial without events that is too large for that to be chance."""
    if "surrogate" not in options.declared:
        return tally
    lacking = np.zeros(len(tally.labels), bool)
    findings = []
    for role, rule in options.declared.items():
        if isinstance(rule, Survival) and (empty := _without_events(rows.of(role).known(), len(lacking))).any():
            labels = quoted_list(np.array(tally.labels)[empty])
            findings.append(f"no events in {quoted(rule.time)}, the {ROLE_WORDS[role]}, in trial {labels}")
            lacking |= empty
    if not findings:
        return tally
    if options.incomplete_trials != "drop" or lacking.all():
        raise DataError(
            f"There are {', and '.join(findings)}, though the other trials would lead one to expect many. Such a trial "
            f"compares nothing. Check how its events are coded, or pass {option('incomplete_trials', 'drop')} to "
            "leave it out."
        )
    note = Note(f"Left out as incomplete: there are {', and '.join(findings)}.", True, reason="in incomplete trials")
    return without_trials(tally, lacking, note)


def _without_events(rows: Records, n_trials: int) -> Bool[np.ndarray, " trial"]:
    patients, events = (np.bincount(rows.trial, rows.weight * counted_as, n_trials) for counted_as in (1, rows.y))
    share = events.sum() / max(patients[events > 0].sum(), 1)
    return (events == 0) & (patients * share >= _EXPECTED_EVENTS)


def learn_variables(rows: Records, labels: Sequence[str], declared: Mapping[str, Measurement]) -> Learned:
    """Learns the family of each variable that is not binary, and checks the two against each other."""
    surrogate, outcome = declared.get("surrogate"), declared.get("outcome")
    endpoint = None
    notes: list[Note] = []
    if isinstance(surrogate, Ordinal) and isinstance(outcome, Survival):
        rows, endpoint, notes = _beside_categories(rows, labels, surrogate, outcome)
    elif outcome:
        rows, endpoint, notes = outcome.learn(rows, labels)
    if not surrogate:
        return Learned(rows, None, endpoint, notes)
    of_surrogate = rows.of("surrogate")
    if not (of_surrogate.known().z == 0).any():
        raise DataError("There is nothing to compare: no control has a known surrogate. Check the column.")
    with about("surrogate"):
        _, family, remarks = surrogate.learn(of_surrogate, labels)
    if np.ptp(values := family.ordering(of_surrogate.known())) == 0:
        raise DataError(f"{quoted(family.name)} is {values[0]:g} for every patient, so there is nothing to compare.")
    if family.timed and endpoint and endpoint.timed and not isinstance(outcome, UpToLandmark):
        remarks += _out_of_order(rows, labels, family.name, endpoint.name)
    return Learned(rows, *with_default_times(rows, family, endpoint), list(dict.fromkeys(notes + remarks)))


def _beside_categories(
    rows: Records, labels: Sequence[str], surrogate: Ordinal, outcome: Survival
) -> tuple[Records, Any, list[Note]]:
    """Learns a survival time as if the surrogate were "better than the worst category", which `assessed` can change."""
    place = rows.surrogate_amounts[:, 0]
    as_binary = rows._replace(s=np.minimum(place, 1), surrogate_amounts=rows.surrogate_amounts[:, :0])
    assessed, endpoint, notes = outcome.learn(as_binary, labels)
    if outcome.assessed is not None or immortal_time(as_binary):
        notes = [Note('A "negative" surrogate is its worst category here, and a "positive" one any other.'), *notes]
    place = np.where(assessed.s == 1, place, assessed.s)
    scores = surrogate.category_scores[np.nan_to_num(place).astype(int)] + 0 * place
    return rows._replace(s=scores, surrogate_amounts=place[:, None]), endpoint, notes


def _out_of_order(rows: Records, labels: Sequence[str], first: str, second: str) -> list[Note]:
    """Queries the patients whose time on the surrogate runs on after their event on the endpoint."""
    late = (rows.y == 1) & ~np.isnan(rows.s) & (rows.surrogate_amounts[:, 0] > rows.amounts[:, 0] * (1 + 1e-9))
    if not late.any():
        return []
    row, patients = late.argmax(), rows.weight[late].sum()
    finding = (
        f"{quoted(first)} is later than the event in {quoted(second)} for {counted(patients, 'patient')}, such as "
        f"{rows.surrogate_amounts[row, 0]:.6g} against {rows.amounts[row, 0]:.6g} in trial "
        f"{quoted(labels[rows.trial[row]])}. The times are used as they are."
    )
    remedy = (
        "Nobody can progress after death: check those rows, and that the two columns are in one unit and not swapped."
    )
    return [(caution if patients > _A_SLIP * rows.weight.sum() else remark)(finding, remedy)]
