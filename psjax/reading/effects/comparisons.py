"""Rows that are not independent trials: pooled estimates, repeats, and comparisons that share a control arm."""

import itertools
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.values import folded, is_total, may_be_total
from psjax.reading.notes import Note, caution
from psjax.reading.wording import option

_SUMMARY = r"overall|pooled|summary|sub-?total|meta-analysis|(random|fixed|common)[ -]effects?|[rf]e model"
_POOLED = re.compile(rf"({_SUMMARY}|total)\b.*|((weighted|grand) )?(mean|average)|(all|combined) (trials|studies)\b.*")
REGISTRY = re.compile(r"NCT\d{8}|ISRCTN\d{8}|\b\d{4}-\d{6}-\d\d\b")
_ARM = re.compile(
    r"(?<=\d{4})[a-z]$|\s*[(\[][^()\[\]]*[^\W\d][^()\[\]]*[)\]]$|[\s,:-]+(arm|dose|cohort|comparison)\b.*$"
)


class Comparisons(NamedTuple):
    """Treatment effects by row, on the surrogate and then the endpoint, with standard errors and correlations."""

    labels: list[str]
    estimates: Float[np.ndarray, "row 2"]
    errors: Float[np.ndarray, "row 2"]
    correlation: Float[np.ndarray, " row"]


def is_pooled(label: str) -> bool:
    """Whether a row's label is that of a pooled meta-analytic estimate, the diamond of a forest plot."""
    return is_total(label) or _POOLED.fullmatch(folded(label)) is not None


def doubt_pooling(rows: Comparisons) -> list[Note]:
    """Warn of precise rows whose label suggests a pooled estimate. They stay, as a trial may be called ALL."""
    precise = (rows.errors / np.median(rows.errors, axis=0)).min(axis=1) < 1
    labels = itertools.compress(rows.labels, precise)
    doubted = [label for label in labels if may_be_total(label) or re.search(rf"\b({_SUMMARY})\b", folded(label))]
    if not doubted:
        return []
    finding = f"Read as a trial, though named like a pooled estimate: {quoted_list(doubted)}."
    return [caution(finding, "If it sums up other rows, leave it out.")]


def _repeats(keys: Iterable[Hashable]) -> list[list[int]]:
    places = defaultdict(list)
    for place, key in enumerate(keys):
        places[key].append(place)
    return [group for key, group in places.items() if key and len(group) > 1]


def independent(rows: Comparisons, controls: Sequence[str] | None, policy: str) -> tuple[Comparisons, list[Note]]:
    """Refuse, average or keep, by `policy`, comparisons that share a control arm (in `controls`) or else a label."""
    notes = []
    if twins := _repeats(map(tuple, np.hstack([rows.estimates, rows.errors]).tolist())):
        named = quoted_list(rows.labels[at] for at in twins[0])
        notes.append(caution(f"Trials {named} have the same numbers throughout.", "If they are one trial, keep one."))
    groups = _repeats(map(folded, rows.labels if controls is None else controls))
    named = "; ".join(quoted_list(dict.fromkeys(rows.labels[at] for at in group)) for group in groups[:3])
    if groups and policy == "raise":
        raise DataError(
            f"Several rows are of one trial or control arm: {named}. Comparisons that share a control are not "
            f"independent. Keep one of each, or pass {option('shared_control', 'combine')} to average them; if each "
            f"has its own control, pass {option('shared_control', 'separate')}."
        )
    if groups and policy == "combine":
        rows = _combined(rows, groups)
        notes.append(Note(f"Averaged, as comparisons of equal arms with one control: {named}."))
    elif groups:
        notes.append(Note(f"Taken to have separate control arms: {named}."))
    alike = _repeats(_ARM.sub("", folded(label)) for label in rows.labels)
    if alike and policy != "separate" and controls is None:
        finding = f"Trials {quoted_list(rows.labels[at] for at in alike[0])} are named like arms of one trial."
        remedy = f"If they share a control, give them one label and pass {option('shared_control', 'combine')}."
        notes.append(caution(finding, remedy))
    labels = list(rows.labels)
    for group in _repeats(labels):
        for number, at in enumerate(group, start=1):
            labels[at] = f"{labels[at]} ({number})"
    return rows._replace(labels=labels), notes


def doubt_registrations(labels: Sequence[str], identifiers: Sequence[str]) -> list[Note]:
    """Warn of rows that have one trial-registry number under different labels, and so may share a control arm."""
    for group in _repeats(identifiers):
        if len(named := dict.fromkeys(labels[at] for at in group)) > 1:
            finding = f"Trials {quoted_list(named)} are all registered as {quoted(identifiers[group[0]])}."
            return [caution(finding, f"If they share a control arm, say so with {option('control_id')}.")]
    return []


def _combined(rows: Comparisons, groups: list[list[int]]) -> Comparisons:
    """Average each group of comparisons with one control arm. With equal arms, their errors correlate at 0.5."""
    labels, (estimates, errors, correlation) = list(rows.labels), (np.copy(array) for array in rows[1:])
    for group in groups:
        se, first, size = rows.errors[group], group[0], len(group)
        shared = se.T @ ((1 + np.eye(size)) / 2) @ se / size**2
        labels[first] = " + ".join(dict.fromkeys(rows.labels[at] for at in group))
        estimates[first], errors[first] = rows.estimates[group].mean(axis=0), np.sqrt(np.diag(shared))
        correlation[first] = rows.correlation[group].mean() * min(shared[0, 1] / errors[first].prod(), 1)
    kept = np.delete(np.arange(len(labels)), [at for group in groups for at in group[1:]])
    return Comparisons([labels[at] for at in kept], estimates[kept], errors[kept], correlation[kept])
