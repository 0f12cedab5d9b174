"""Find the columns of a table that a reader's keywords name, and tell from them how the table is laid out."""

import dataclasses
import difflib
import itertools
import re
from collections.abc import Mapping, Sequence

from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.data.trials import CELL_NAMES, UNRECORDED_NAMES
from psjax.reading.cells.layout import Layout, Source
from psjax.reading.cells.values import name_key
from psjax.reading.coding.measurement import Measurement
from psjax.reading.join import Join
from psjax.reading.landmark import Followed, Landmark, Threshold
from psjax.reading.options import COUNT_NAMES, DEFAULT_NAMES, PATIENT_NAME, POSSIBLE_COUNT_NAMES, ROLE_WORDS, Options
from psjax.reading.selection.catalogue import Catalogue, find_column
from psjax.reading.selection.names import TRIAL_LABELS, is_watched, names_a_patient, names_a_trial
from psjax.reading.wording import about, option

NO_COLUMN = "There is no column"
_DERIVED = Landmark | Threshold | Measurement
_VARIABLES = ("treatment", "surrogate", "outcome")


def find_layout(catalogue: Catalogue, options: Options) -> Layout:
    """Locate the columns in use, for rows of patients, cells or trials; or raise an error that lists them all."""
    by_role = {role: _find_role(catalogue, role, name, options) for role, name in options.wanted().items()}
    cells = []
    if all(map(options.is_default, _VARIABLES)) and not all(by_role[role] for role in _VARIABLES) and not options.join:
        cells = [find_column(catalogue.names, name) for name in CELL_NAMES]
    if any(position is not None for position in cells):
        layout = _one_row_a_trial(catalogue, options, cells, by_role.get("trial"))
    else:
        layout = _one_row_a_patient_or_cell(catalogue, options, by_role)
    return _with_rows(_with_covariates(layout, catalogue, options), catalogue, options)


def _with_covariates(layout: Layout, catalogue: Catalogue, options: Options) -> Layout:
    _check_hyphens(catalogue, options)
    covariates, twins = {}, list(layout.twins)
    for name in options.covariate_names():
        first, *others = _required(catalogue, "covariates", name)
        if role := next((role for role, position in layout.roles.items() if position == first), None):
            raise DataError(
                f"Column {quoted(catalogue.names[first])} is given as both {_flag(role)} and a covariate. The model "
                "has the trial, the arm and the surrogate already: put only baseline columns in the formula."
            )
        covariates[name] = first
        twins += [(first, twin) for twin in others]
    # A covariate that is named like a count, as a nodal stage N is, is none.
    spare = {key: [at for at in getattr(layout, key) if at not in covariates.values()] for key in ("counts", "labels")}
    return dataclasses.replace(layout, covariates=covariates, twins=twins, **spare)  # type: ignore[arg-type]


def _check_hyphens(catalogue: Catalogue, options: Options) -> None:
    """Refuse a formula that spells a column with a hyphen in its name, which would be read as a subtraction."""
    unquoted = " ".join(re.sub("`[^`]*`", " ", formula.text) for formula in options.formulas.values())
    for name in catalogue.bare_names:
        if re.search(r"\w-\w", name) and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", unquoted):
            raise DataError(
                f"In a formula, {quoted(name)} is a subtraction. Put backticks around it for the column of that name, "
                "or spaces around the hyphen to subtract."
            )


def _find_role(catalogue: Catalogue, role: str, name: object, options: Options) -> list[int]:
    positions = catalogue.find(name)
    return catalogue.find(role) if not positions and role in DEFAULT_NAMES and options.is_default(role) else positions


def _one_row_a_patient_or_cell(catalogue: Catalogue, options: Options, by_role: Mapping[str, list[int]]) -> Layout:
    names = catalogue.names
    if absent := {role: name for role, name in options.wanted().items() if not by_role[role]}:
        raise _no_such_columns(catalogue, absent)
    for role in ROLE_WORDS:
        by_role = _with_events(catalogue, role, getattr(options, role), by_role)
    roles = {role: positions[0] for role, positions in by_role.items()}
    for (one, here), (other, there) in itertools.combinations(roles.items(), 2):
        # One survival time may give both landmarks, and one measurement both thresholds.
        shared = all(isinstance(getattr(options, r.split("_")[0]), _DERIVED) for r in (one, other))
        if here == there and not (shared and one.split("_")[0] != other.split("_")[0]):
            raise DataError(
                f"Column {quoted(names[here])} is given as both {_flag(one)} and {_flag(other)}. Name one for each."
            )
    counts = [roles[role] for role in ("count", "total") if role in roles]
    if options.count is None and options.total is None:
        spare = {i: name_key(name) for i, name in enumerate(catalogue.sources[0].names) if i not in roles.values()}
        counts = [i for i, key in spare.items() if key in COUNT_NAMES]
        counts = counts or [i for i, key in spare.items() if key in POSSIBLE_COUNT_NAMES]
    measured = [roles[role] for role in _VARIABLES if isinstance(getattr(options, role), _DERIVED)]
    measured += [position for role, position in roles.items() if role.endswith(("_exposure", "_censor_time", "_start"))]
    measured += [roles["outcome"]] * ("total" in roles)
    twins = [(first, twin) for first, *others in by_role.values() for twin in others]
    labels = [roles["trial"]] if "trial" in roles else []
    return Layout(roles, (), labels, counts, [*measured, *counts], twins=twins)


def _with_events(
    catalogue: Catalogue, role: str, rule: object, by_role: Mapping[str, list[int]]
) -> dict[str, list[int]]:
    """The column positions by role, with a survival time and its event indicator taken from the same table."""
    times = by_role[role]
    events = catalogue.events_of(times[0])
    flag = next((name for name in (f"{role}_event", f"{role}_censor") if name in by_role), None)
    name = quoted(catalogue.names[times[0]])
    if flag is not None:
        # ADRS has an AVAL too, but only ADTTE has it beside CNSR.
        both = set(map(catalogue.table_of, times)) & set(map(catalogue.table_of, by_role[flag]))
        beside = {key: [at for at in by_role[key] if catalogue.table_of(at) in both] for key in (role, flag)}
        return {**by_role, **(beside if both else {})}
    with about(role):
        if isinstance(rule, Followed) and events is None and rule.censor_time is None:
            user = "landmark" if isinstance(rule, Landmark) else "survival time"
            raise DataError(
                f"Column {name} holds times alone, so the {user} needs exactly one of {option('event')} (a column "
                f"that is 1 for an event) and {option('censor')} (a column that is 0 for an event, as CDISC's CNSR is)."
            )
        if events is not None and not isinstance(rule, Followed):
            raise DataError(
                f"Column {name} holds censored times. Pass it as a landmark, with {option('at')}, or as a Survival."
            )
    return {**by_role, **({} if events is None else {f"{role}_event": [events]})}


def _one_row_a_trial(
    catalogue: Catalogue, options: Options, positions: Sequence[int | None], trial: list[int] | None
) -> Layout:
    cells = [position for position in positions if position is not None]
    if len(cells) < len(CELL_NAMES):
        absent = [name for name, position in zip(CELL_NAMES, positions, strict=True) if position is None]
        raise DataError(
            f"With one row a trial, all of n000 to n111 are needed, and the table lacks {quoted_list(absent)}. "
            "Fill a cell that has no patients with 0."
        )
    unrecorded = {name: find_column(catalogue.names, name) for name in UNRECORDED_NAMES}
    absent = [name for name, position in unrecorded.items() if position is None]
    if options.for_patients and 0 < len(absent) < len(unrecorded):
        raise DataError(f"The table has some of n0s0 to n1s1, but lacks {quoted_list(absent)}. Add that, with 0s.")
    others = [position for position in unrecorded.values() if position is not None]
    cells += others * options.for_patients
    for keyword in ("count", "total", "patient"):
        if getattr(options, keyword) is not None and getattr(options, keyword) is not False:
            raise DataError(f"Each row is a trial, with its counts in n000 to n111. Leave out {option(keyword)}.")
    if trial == [] and not options.is_default("trial"):
        raise _no_such_columns(catalogue, {"trial": options.trial})
    keys = [name_key(name) for name in catalogue.names]
    labels = trial or [keys.index(key) for key in TRIAL_LABELS if key in keys]
    # An unnamed first column holds R's row names or a pandas index.
    return Layout({}, cells, labels or ([0] if 0 not in (*cells, *others) else []), (), cells)


def _with_rows(layout: Layout, catalogue: Catalogue, options: Options) -> Layout:
    """Add to a layout the columns that filter rows (`where=`), identify patients or say what a row is."""
    conditions, twins = {}, list(layout.twins)
    for name, wanted in (options.where or {}).items():
        first, *others = _required(catalogue, "where", name)
        if first in conditions:
            raise DataError(f"{option('where')} has column {quoted(name)} twice. Give it once, with a list of values.")
        conditions[first] = wanted
        twins += [(first, twin) for twin in others if catalogue.table_of(first) > 0]
    names, patient, identifiers = catalogue.sources[0].names, None, []
    if options.patient is not False and not layout.cells:
        patient = find_column(names, PATIENT_NAME if options.patient is None else options.patient)
        if patient is None and (options.patient is not None or options.join):
            raise _no_such_columns(Catalogue(catalogue.sources[:1], [""]), {"patient": options.patient or PATIENT_NAME})
        if patient is not None and patient in layout.roles.values():
            if options.patient is not None or options.join:
                raise DataError(f"Column {quoted(names[patient])} has another use. Give {option('patient')} the ids.")
            patient = None
        others = [i for i, name in enumerate(names) if names_a_patient(name) and i not in layout.used]
        identifiers = others if patient is None else [patient]
    watched = [position for position, name in enumerate(catalogue.bare_names) if is_watched(name)]
    return dataclasses.replace(
        layout, patient=patient, conditions=conditions, twins=twins, identifiers=identifiers, watched=watched
    )


def find_keys(source: Source, join: Join, options: Options) -> Layout:
    """Locate, in a table to be joined, its column of patient ids and the columns that filter its rows."""
    alone = Catalogue([source], [""])
    with about("join"):
        [patient] = _required(alone, "patient", join.patient or options.patient or PATIENT_NAME)
        conditions = {_required(alone, "where", name)[0]: wanted for name, wanted in (join.where or {}).items()}
    return Layout(patient=patient, conditions=conditions, identifiers=[patient])


def _required(catalogue: Catalogue, keyword: str, name: object) -> list[int]:
    if not (positions := catalogue.find(name)):
        raise _no_such_columns(catalogue, {keyword: name})
    return positions


def _flag(role: str) -> str:
    variable, _, keyword = role.partition("_")
    if not keyword:
        return option(variable)
    with about(variable):
        return option(keyword)


def _no_such_columns(catalogue: Catalogue, absent: Mapping[str, object]) -> DataError:
    names = catalogue.names
    named = {name_key(name): name for name in names if name}
    parts = []
    for role, name in absent.items():
        close = difflib.get_close_matches(name_key(name), named, n=1, cutoff=0.7)
        parts.append(f"{quoted(name)} for {_flag(role)}" + (f" (is it {quoted(named[close[0]])}?)" if close else ""))
    columns = f"The columns are {quoted_list(filter(None, names), 30)}" if named else "No column has a name"
    advice = ""
    if "trial" in absent:
        label = next(filter(names_a_trial, catalogue.bare_names), None)
        single = f" For a single trial, pass {option('trial', False)}."
        advice = single if label is None else f" If {quoted(label)} names the trials, pass {option('trial', label)}."
    return DataError(
        f"{NO_COLUMN} {', nor '.join(parts)}. {columns}. Name the ones to use, or add a header row if the "
        f"table has none.{advice}{''.join(dict.fromkeys(source.remark for source in catalogue.sources))}"
    )
