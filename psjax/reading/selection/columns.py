"""Find the columns that the keywords name in a header."""

import difflib
import itertools
from collections.abc import Mapping, Sequence

from psjax.data.quoting import quoted, quoted_list
from psjax.data.trials import CELL_NAMES
from psjax.errors import DataError
from psjax.reading.cells.table import Layout
from psjax.reading.cells.values import as_text, name_key
from psjax.reading.landmark import Landmark, Threshold
from psjax.reading.options import COUNT_NAMES, DEFAULT_NAMES, Options
from psjax.reading.wording import about, option

# In a table of patients these may be a nodal stage or a serial number.
_POSSIBLE_COUNT_NAMES = ("n", "patients", "number")
_LABEL_NAMES = ("trialname", "studyname", "study", "name", "label", "author", "trialid", "studyid", "id")


def find_layout(names: Sequence[str], options: Options) -> Layout:
    """The layout that a header has, or an error that lists its columns."""
    found = {role: _find_role(names, role, name, options) for role, name in options.wanted().items()}
    variables = ("treatment", "surrogate", "outcome")
    if all(map(options.is_default, variables)) and any(found[role] is None for role in variables):
        cells = [_find_column(names, name) for name in CELL_NAMES]
        if any(position is not None for position in cells):
            return _one_row_a_trial(names, options, cells, found["trial"])
    roles = {role: position for role, position in found.items() if position is not None}
    if len(roles) < len(found):
        raise _no_such_columns(names, {role: name for role, name in options.wanted().items() if role not in roles})
    for (one, here), (other, there) in itertools.combinations(roles.items(), 2):
        # One survival time may give both landmarks, and one measurement both thresholds.
        shared = all(isinstance(getattr(options, r.split("_")[0]), Landmark | Threshold) for r in (one, other))
        if here == there and not (shared and one.split("_")[0] != other.split("_")[0]):
            raise DataError(
                f"Column {quoted(names[here])} is given as both {_flag(one)} and {_flag(other)}. Name one for each."
            )
    counts = [roles["count"]] if "count" in roles else []
    if options.count is None:
        spare = {i: name_key(name) for i, name in enumerate(names) if i not in roles.values()}
        counts = [i for i, key in spare.items() if key in COUNT_NAMES]
        counts = counts or [i for i, key in spare.items() if key in _POSSIBLE_COUNT_NAMES]
    measured = [roles[role] for role in variables if isinstance(getattr(options, role), Landmark | Threshold)]
    return Layout(roles, (), [roles["trial"]], counts, [*measured, *counts])


def _find_column(names: Sequence[str], wanted: object) -> int | None:
    """The position of a column: by its exact name, or failing that whatever its case and punctuation."""
    for key in (as_text, name_key):
        target = key(wanted)
        found = [position for position, name in enumerate(names) if key(name) == target]
        if len(found) > 1:
            raise DataError(
                f"{quoted(wanted)} could be any of the columns {quoted_list(names[i] for i in found)}. "
                "Give each column its own name."
            )
        if found:
            return found[0]
    return None


def _find_role(names: Sequence[str], role: str, name: object, options: Options) -> int | None:
    position = _find_column(names, name)
    if position is None and role in DEFAULT_NAMES and options.is_default(role):
        return _find_column(names, role)
    return position


def _one_row_a_trial(names: Sequence[str], options: Options, found: Sequence[int | None], trial: int | None) -> Layout:
    cells = [position for position in found if position is not None]
    if len(cells) < len(CELL_NAMES):
        absent = [name for name, position in zip(CELL_NAMES, found, strict=True) if position is None]
        raise DataError(
            f"With one row a trial, all of n000 to n111 are needed, and the table lacks {quoted_list(absent)}. "
            "Fill a cell that has no patients with 0."
        )
    if "count" in options.wanted():
        raise DataError(f"The counts are in the columns n000 to n111. Leave out {option('count')}.")
    if trial is None and not options.is_default("trial"):
        raise _no_such_columns(names, {"trial": options.trial})
    if trial is not None:
        return Layout({}, cells, [trial], (), cells)
    keys = [name_key(name) for name in names]
    labels = [keys.index(key) for key in _LABEL_NAMES if key in keys]
    # An unnamed first column holds R's row names or a pandas index.
    return Layout({}, cells, labels or ([0] if 0 not in cells else []), (), cells)


def _flag(role: str) -> str:
    variable, _, keyword = role.partition("_")
    with about(variable):
        return option(keyword or variable)


def _no_such_columns(names: Sequence[str], absent: Mapping[str, object]) -> DataError:
    named = {name_key(name): name for name in names if name}
    parts = []
    for role, name in absent.items():
        close = difflib.get_close_matches(name_key(name), named, n=1, cutoff=0.7)
        parts.append(f"{quoted(name)} for {_flag(role)}" + (f" (is it {quoted(named[close[0]])}?)" if close else ""))
    columns = f"The columns are {quoted_list(filter(None, names), 30)}" if named else "No column has a name"
    return DataError(
        f"There is no column {', nor '.join(parts)}. {columns}. Name the ones to use, or add a header row if the "
        "table has none." + " For a single trial, add a column that holds its name in every row." * ("trial" in absent)
    )
