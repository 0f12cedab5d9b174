"""Warn of columns that no keyword names, and that suggest the rows are not those to analyse."""

import contextlib

import numpy as np

from psjax.core.display import listing
from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.codings import distinct_values, says_yes
from psjax.reading.cells.identifiers import as_identifiers, combined, surely_distinct
from psjax.reading.cells.layout import Layout
from psjax.reading.cells.table import ByRow, Column, Rows, Table
from psjax.reading.cells.texts import few_values, trial_column
from psjax.reading.cells.values import folded, is_total, meaning, name_key
from psjax.reading.notes import Note, caution
from psjax.reading.options import Options
from psjax.reading.selection.names import (
    names_a_population,
    names_a_trial,
    names_a_visit,
    occasion_rank,
    population_rank,
)
from psjax.reading.selection.repeats import describe_repeats
from psjax.reading.wording import about, counted, option

_MEMBERSHIP = {"included": True, "excluded": False, "in": True, "out": False}
_EVERYONE = ("all", "all patients", "overall", "both")
_SEARCHED = 100


def doubt_rows(table: Table, layout: Layout, options: Options, patients: ByRow | None) -> list[Note]:
    """Warn of signs that rows are the wrong ones or count twice. `patients` is each row's count, if it has one."""
    notes = _unused_populations(table, layout, options) + _pooled_trials(table, layout, options)
    notes += _marked_records(table, layout, options)
    if layout.patient is not None:
        return notes
    if patients is None:
        return notes + (_repeated_ids(table, layout) if layout.identifiers else _pooled_visits(table, layout, options))
    return notes + _pooled_visits(table, layout, options) + _subtotals(table, layout, options, patients)


def _keeping(options: Options, name: str, values: object) -> str:
    return option("where", {**(options.where or {}), name: values})


def _bare(table: Table, position: int, options: Options) -> str:
    """A column's name without the title of its joined table: "AVAL" for "adtte.AVAL"."""
    return table.names[position].rpartition(".")[2] if options.join else table.names[position]


def _repeated_ids(table: Table, layout: Layout) -> list[Note]:
    findings = {}
    for position in layout.identifiers:
        if position not in table.held or surely_distinct(table, position):
            continue
        with contextlib.suppress(DataError):  # a column of lists is no id, and was not asked for
            ids = as_identifiers(table, position)
            patient = combined(ids.codes, trial_column(table, layout.roles).codes)
            # A column that is the same throughout each trial is the trial's id.
            if patient.max(initial=-1) + 1 > len(trial_column(table, layout.roles).present):
                findings[table.names[position]] = describe_repeats(table, position, patient)
    remedy = "If it identifies patients, pass {} to see how to keep one row each; if not, pass {}."
    return [
        caution(
            f"{finding}, and each row is counted as a patient.",
            remedy.format(option("patient", name), option("patient", False)),
        )
        for name, finding in findings.items()
        if finding is not None
    ]


def _unused_populations(table: Table, layout: Layout, options: Options) -> list[Note]:
    def population(position: int) -> str:
        return name_key(_bare(table, position, options)).removesuffix("fn").removesuffix("fl")

    met = {population(position) for position in (*layout.used, *layout.conditions)}
    findings, offers = [], []
    for position in layout.watched:
        name = _bare(table, position, options)
        column = few_values(table, position) if names_a_population(name) and population(position) not in met else None
        texts = distinct_values(column).values() if column else ()
        answers = {text: _MEMBERSHIP.get(folded(text), says_yes(text)) for text in texts}
        if column is None or not answers or None in answers.values():
            continue
        met.add(population(position))  # a joined file's copy of the flag says nothing new
        inside = [text for text, yes in answers.items() if yes]
        if (outside := ~_having(column, inside) & ~table.unmatched(position)).any():
            findings.append(f"{counted(outside.sum(), 'row')} outside the population of {quoted(column.name)}")
            rank = population_rank(name)
            offers += [(rank, column.name, inside)] if rank is not None and inside else []
    if not findings:
        return []
    if offers:
        _, name, inside = min(offers)
        where = _keeping(options, name, inside if inside[1:] else inside[0])
        remedy = f"To analyse only those in {quoted(name)}, pass {where}."
    else:
        remedy = (
            "Keep them if you mean to compare the arms as randomised. To confirm that, give each flag all its values "
            f"in {option('where')}."
        )
    return [caution(f"The table includes {listing(findings)}.", remedy)]


def _marked_records(table: Table, layout: Layout, options: Options) -> list[Note]:
    """Warn of rows that ADaM marks as imputed or derived, in DTYPE, or as not for analysis, in ANL01FL."""
    filters = (options.where, *(join.where for join in options.join))
    chosen = [name_key(str(name).rpartition(".")[2]) for where in filters for name in where or ()]
    notes = []
    for position in layout.watched:
        key = name_key(_bare(table, position, options))
        heeded = position in layout.used or any(name[:3] == key[:3] and occasion_rank(name) for name in chosen)
        if key not in ("dtype", "anl01fl") or heeded or (column := few_values(table, position)) is None:
            continue
        values, matched = list(distinct_values(column).values()), ~table.unmatched(position)
        if key == "dtype":
            marked, wanted = _having(column, values), ""
            what = f"imputed or derived ({quoted_list(values)})"
        else:
            flagged = [text for text in values if says_yes(text)]
            marked, wanted = ~_having(column, flagged) & matched & bool(flagged), next(iter(flagged), "")
            what = "not selected for analysis"
        if marked.any():
            finding = f"The rows in use include {marked.sum():,} that {quoted(column.name)} marks as {what}."
            with about("join" if table.traits_of(position).joined_by is not None else ""):
                where = option("where", {_bare(table, position, options): wanted})
            remedy = f"To leave them out, add {where}; to keep them knowingly, give that column all its values there."
            notes.append(caution(finding, remedy))
    return notes


def _having(column: Column, texts: list[str]) -> Rows:
    return column.where(lambda text: meaning(text) in map(meaning, texts))


def _pooled_visits(table: Table, layout: Layout, options: Options) -> list[Note]:
    """Warn if rows of several visits are added up, which without ids is the only sign of repeated patients."""
    for position in layout.watched if options.patient is None else ():
        unused = names_a_visit(table.names[position]) and position not in (*layout.used, *layout.conditions)
        if unused and (column := few_values(table, position)) and len(visits := distinct_values(column)) > 1:
            finding = f"The rows of every {quoted(column.name)} ({quoted_list(visits.values())}) are added up."
            where = _keeping(options, column.name, [*visits.values()][-1])
            return [caution(finding, f"If they are of the same patients, keep one, as in {where}.")]
    return []


def _subtotals(table: Table, layout: Layout, options: Options, patients: ByRow) -> list[Note]:
    for position in [at for at in table.held if at not in (*layout.used, *layout.conditions)][:_SEARCHED]:
        if (column := few_values(table, position)) is None:
            continue
        for text in distinct_values(column).values():
            if is_total(text) or folded(text) in _EVERYONE:
                # The table holds everyone once as the total, and once more for each way of dividing them.
                total, whole = np.nansum(patients[_having(column, [text])]), np.nansum(patients)
                if any(np.isclose(times * total, whole, rtol=0.05) for times in range(2, 7)):
                    finding = f"The rows where {quoted(column.name)} is {quoted(text)} are added to the others."
                    where = _keeping(options, column.name, text)
                    return [caution(finding, f"If they are the sums of those, pass {where}.")]
    return []


def _pooled_trials(table: Table, layout: Layout, options: Options) -> list[Note]:
    for position in layout.watched if options.trial is False else ():
        column = few_values(table, position) if names_a_trial(_bare(table, position, options)) else None
        if column and len(labels := distinct_values(column)) > 1:
            finding = f"All rows are read as one trial, but {quoted(column.name)} has {quoted_list(labels.values())}."
            return [caution(finding, f"To keep those apart, pass {option('trial', column.name)}.")]
    return []
