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

_SUMMARY = r"overall|pooled|summary|sub-?total|meta-analysis|(random|fixed|common|equal)[ -]effects?|[rfe]e model"
# A forest plot's lines about the trials together, and the prefixes with which Stata and RevMan name their methods.
_ABOUT_ALL = r"predict(ion|ive) interval|heterogeneity|with estimated|hartung|(tau|i).?(2|sq\w*)(?= ?[=:(<])"
_ABOUT_ALL += (
    r"|tests? (for|of) (overall|heterogeneity|(sub)?group|effect|theta|\u03b8)|subgroup(?=,)|(iv|m-h), (random|fixed)"
)
_METHOD = r"(d\+l|i-v|m-h|iv|dl|reml|peto|bayesian|\d\d ?%|estimated),? "
_POOLED = re.compile(
    rf"\W*({_METHOD})?({_SUMMARY}|{_ABOUT_ALL}|total)\b.*|((weighted|grand) )?(mean|average)|\d\d ?% pi"
    r"|(all|combined) (trials|studies|estimate|effect|patients)\b.*|theta|exp\(theta\)"
)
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
    """Warn of rows whose label or numbers suggest a pooled estimate. They stay, as a trial may be called ALL."""
    precise = (rows.errors / np.median(rows.errors, axis=0)).min(axis=1) < 1
    labels = itertools.compress(rows.labels, precise)
    doubted = [label for label in labels if may_be_total(label) or re.search(rf"\b({_SUMMARY})\b", folded(label))]
    findings = [f"though named like a pooled estimate: {quoted_list(doubted)}"] * bool(doubted)
    if summing := [rows.labels[at] for at in {0, len(rows.labels) - 1} if _pools_the_rest(rows, at)]:
        findings = findings or [f"though its numbers are those of the other rows pooled: {quoted_list(summing)}"]
    return [caution(f"Read as a trial, {finding}.", "If it sums up other rows, leave it out.") for finding in findings]


def _pools_the_rest(rows: Comparisons, at: int) -> bool:
    """Whether both effects in a row, with their errors, are those of a fixed- or random-effects mean of the others."""
    estimates, variances = np.delete(rows.estimates, at, axis=0), np.delete(rows.errors, at, axis=0) ** 2
    if len(estimates) < 3:
        return False
    weights = 1 / variances
    total = weights.sum(axis=0)
    q = (weights * (estimates - np.average(estimates, 0, weights)) ** 2).sum(axis=0)
    # DerSimonian and Laird's estimate of the variance between trials.
    between = np.maximum(q - len(estimates) + 1, 0) / np.maximum(total - (weights**2).sum(axis=0) / total, 1e-300)
    for pooling in (weights, 1 / (variances + between)):
        mean, se = np.average(estimates, 0, pooling), pooling.sum(axis=0) ** -0.5
        if (abs(rows.estimates[at] - mean) < 0.25 * se).all() and (abs(rows.errors[at] / se - 1) < 0.1).all():
            return True
    return False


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
