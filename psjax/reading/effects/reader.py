"""`read_effects`: from a file or a frame to `TrialEffects`, step by step."""

import inspect
import numbers
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from psjax.core.errors import DataError
from psjax.data.effects import ROLES, WIDEST, TrialEffects
from psjax.data.origin import Origin, recorded, with_origin
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.assembly import open_tables
from psjax.reading.cells.layout import Source
from psjax.reading.cells.table import ByRow, Rows, Table
from psjax.reading.cells.values import name_key
from psjax.reading.effects.cells import cells_of, plain_numbers, texts_of
from psjax.reading.effects.columns import Wanted, find_columns, holds_effects
from psjax.reading.effects.comparisons import REGISTRY, Comparisons, doubt_pooling, doubt_registrations, independent
from psjax.reading.effects.estimates import estimated
from psjax.reading.effects.printed import is_absent
from psjax.reading.effects.rows import (
    complete_rows,
    data_rows,
    labels_of,
    whole_rows,
    with_labels,
    with_whole_header,
    without_pooled,
)
from psjax.reading.notes import Note, rows_gone
from psjax.reading.selection.conditions import select_rows
from psjax.reading.selection.sheets import choose_source
from psjax.reading.sources.damage import within_memory
from psjax.reading.sources.tables import frame_source
from psjax.reading.wording import option

_MEASURE = re.compile(
    r"\(?\b(?:OR|(?i:(?:log|ln) ?or|(?:log|ln)? ?(?:hr|rr|(?:hazard|odds|risk) ratio)|log|ln|\d\d[.\d]* ?% ?cr?i))\b\)?"
)


@recorded
def read_effects(
    path: Any,
    *,
    trial: str | None = None,
    surrogate: str = "surrogate",
    outcome: str = "outcome",
    surrogate_se: str | None = None,
    outcome_se: str | None = None,
    surrogate_variance: str | None = None,
    outcome_variance: str | None = None,
    surrogate_lower: str | None = None,
    surrogate_upper: str | None = None,
    outcome_lower: str | None = None,
    outcome_upper: str | None = None,
    surrogate_interval: str | None = None,
    outcome_interval: str | None = None,
    level: float | None = None,
    surrogate_scale: str | None = None,
    outcome_scale: str | None = None,
    surrogate_better: str | None = None,
    outcome_better: str | None = None,
    correlation: str | float | None = None,
    covariance: str | None = None,
    correlation_range: Sequence[float] = WIDEST,
    control_id: str | None = None,
    shared_control: str = "raise",
    asymmetric: str = "raise",
    where: Mapping[str, object] | None = None,
    missing: str = "raise",
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> TrialEffects:
    """Published effects, one row a trial, from a data frame or any file that `read_trials` reads.

    A cell may be a number, or as a paper prints it: "0.78 (0.65-0.94)", "HR 0.78; 97.5% CI, 0.63 to 0.96" or
    "0.12 (SE 0.05)". Columns of errors are found by names such as os_se, var_os and os_lower, or can be named.
    A pooled row is set aside. The notes say how everything was read.

    Args:
        trial: The column of labels. By default it is found by name.
        surrogate, outcome: The columns of estimates.
        surrogate_se, outcome_se: Their standard errors; for a ratio, those of its log.
        surrogate_variance, outcome_variance: Or their variances.
        surrogate_lower, surrogate_upper, outcome_lower, outcome_upper: Or their confidence limits.
        surrogate_interval, outcome_interval: Or both limits in one cell.
        level: The confidence level of limits whose cell does not give it. By default the header's, or else 0.95.
        surrogate_scale, outcome_scale: "difference"; "hazard_ratio", "odds_ratio", "risk_ratio" or "ratio", which are
            then logged; or one of those after "log_". By default it is found from the header and the limits.
        surrogate_better, outcome_better: "higher" or "lower". By default "lower" for a ratio, and otherwise "higher".
        correlation: The within-trial correlation of the two estimates: its column, or one number. A blank is unknown.
        covariance: Or the column of their covariance; for ratios, that of the logs.
        correlation_range: Where an unknown correlation lies.
        control_id: A column that names each row's control arm. By default rows with one label share theirs.
        shared_control: For such rows: "raise"; "combine" to average them; or "separate" if each has its own after all.
        asymmetric: "raise", or "keep" an estimate that is far from the middle of its limits.
        missing: "raise", or "drop" to leave out trials that lack an effect or its error.
        where, decimal, encoding, sheet: As for `read_trials`.

    >>> table = {"PFS HR": ["0.61 (0.50-0.74)", "0.95 (0.80-1.13)"], "OS HR": [0.78, 1.02], "SE": 0.1}
    >>> read_effects(table, surrogate="PFS HR", outcome="OS HR").surrogate_se.round(3).tolist()
    [0.1, 0.088]
    """
    wanted = Wanted(dict(locals()))
    with within_memory():
        source, columns = choose_source(_sources(wanted), sheet, lambda source: find_columns(source, wanted))
        table = data_rows(with_whole_header(source.read(columns.layout), columns.places), columns.places)
        places = with_labels(table, columns.places)
        table = without_pooled(select_rows(table, columns.layout, columns.conditions), places)
        return _effects(complete_rows(table, places, wanted), places, wanted.given)


def is_table_of_effects(path: Any, **keywords: Any) -> bool:
    """Whether a file looks like published effects rather than patients, and `read_effects` takes the keywords."""
    try:
        arguments = inspect.signature(read_effects).bind(path, **keywords)
        arguments.apply_defaults()
        wanted = Wanted(arguments.arguments)
        return any(holds_effects(source.names, wanted) for source in _sources(wanted).values())
    except (TypeError, DataError):
        return False


def _sources(wanted: Wanted) -> Mapping[str, Source]:
    path, given = wanted.given["path"], wanted.given
    if isinstance(path, str | os.PathLike):
        return open_tables(path, wanted, given["encoding"], given["sheet"])
    return {"": frame_source(path, wanted)}


def _correlation(table: Table, places: Mapping[str, int], labels: list[str], errors: np.ndarray, given: Any) -> ByRow:
    keyword = next((name for name in ("correlation", "covariance") if name in places), None)
    if keyword is None:
        if not (given is None or (isinstance(given, numbers.Real) and abs(float(given)) <= 1)):
            raise DataError(
                f"{option('correlation', given)} is not a column, or a number from -1 to 1. For a range, pass "
                f"{option('correlation_range')}."
            )
        return np.full(len(table), np.nan if given is None else given, float)
    values = plain_numbers(table, places[keyword], labels)[0]
    correlation = values / errors.prod(axis=1) if keyword == "covariance" else values
    bad: Rows = abs(correlation) > 1
    if bad.any():
        raise DataError(
            f"Column {quoted(table.names[places[keyword]])} gives a correlation of {correlation[bad][0]:.3g} in trial "
            f"{quoted(labels[bad.argmax()])}, which is not from -1 to 1. Correct it, or leave it blank."
        )
    return correlation


def _effects(table: Table, places: Mapping[str, int], given: Mapping[str, Any]) -> TrialEffects:
    labels, keep = labels_of(table, places), given["asymmetric"] == "keep"
    x, y = (
        estimated(cells_of(table, places, role, labels, given["level"]), given[f"{role}_scale"], keep) for role in ROLES
    )
    errors = np.transpose([x.se, y.se])
    within = _correlation(table, places, labels, errors, given["correlation"])
    rows, notes = Comparisons(labels, np.transpose([x.estimate, y.estimate]), errors, within), [*x.notes, *y.notes]
    unnamed = (table.names[at] for name, at in places.items() if name not in ROLES and given[name] is None)
    if used := [name for name in unnamed if name_key(name) != "trial"]:
        notes.append(Note(f"Columns found without being named: {quoted_list(used)}."))
    notes += doubt_pooling(rows)
    controls = None
    if "control_id" in places:
        controls = ["" if is_absent(text) else text for text in texts_of(table, places["control_id"])]
    elif given["shared_control"] != "separate":
        registered = [match[0] if (match := REGISTRY.search(row)) else "" for row in whole_rows(table)]
        notes += doubt_registrations(rows.labels, registered)
    rows, more = independent(rows, controls, given["shared_control"])
    keywords = {name: given[name] for name in ("correlation_range", "surrogate_better", "outcome_better")}
    keywords |= {f"{role}_name": _variable(table.names[places[role]], role) for role in ROLES}
    keywords |= {"surrogate_scale": x.scale, "outcome_scale": y.scale, "checked": True}
    keywords["notes"] = [note.text for note in (*table.notes, *notes, *more) if note.text]
    keywords |= dict(zip((*ROLES, "surrogate_se", "outcome_se"), (*rows.estimates.T, *rows.errors.T), strict=True))
    origin = Origin(rows_used=len(table), left_out=rows_gone(table.notes))
    return with_origin(TrialEffects(correlation=rows.correlation, labels=rows.labels, **keywords), origin)


def _variable(header: str, role: str) -> str | None:
    """The variable that a column header names, without the effect measure: "PFS" in "PFS HR (95% CI)"."""
    name = " ".join(_MEASURE.sub(" ", header.replace("_", " ")).split()).strip(" ,:;-").removeprefix("for ")
    return name if name and name_key(name) != role else None
