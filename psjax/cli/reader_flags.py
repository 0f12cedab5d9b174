"""The flags that say how to read a file, and the trials that they give."""

import argparse
import datetime
import inspect
from typing import TYPE_CHECKING, Any

import psjax

if TYPE_CHECKING:
    from psjax.data.cohort import Data
    from psjax.data.effects import TrialEffects

_ROLES = {"surrogate": "the surrogate", "outcome": "the endpoint"}
_LANDMARK = ("at", "event", "censor", "event_value", "censor_value", "censor_time", "start")
_THRESHOLD = ("above", "at_least", "below", "at_most")
_KINDS = {
    "survival": (*_LANDMARK[1:], "assessed"),
    "continuous": (),
    "count": ("exposure",),
    "ordinal": ("order", "scores", "unknown"),
}
"""The keywords of each kind of variable that is not binary, other than `better`."""
_WITHOUT_ROLE = ("better", "exposure", "assessed")  # the endpoint's flags for these do not begin with --outcome
PATIENT_EXAMPLES = ("progression", "marker", "intercurrent", "survivors")
_ERRORS = {
    "se": "standard errors",
    "variance": "variances",
    "lower": "lower limits",
    "upper": "upper limits",
    "interval": "both limits in one cell",
    "p": "p-values, used where there is no other error",
    "logrank_variance": "log-rank variances (V)",
    "level": "each row's confidence level",
}
_JOIN_KEYWORDS = {
    "name": "what to call it, in a column such as pfs.AVAL",
    "patient": "its column of ids, if that has another name",
    "encoding": "its encoding",
    "sheet": "its worksheet or data frame",
}


def add_reader_options(command: argparse.ArgumentParser) -> list[str]:
    """Add a flag for each keyword of the readers and of the objects that they take, and return their names."""
    names: list[str] = []

    def add(group: Any, flag: str, metavar: str | None, text: str, **settings: Any) -> None:
        names.append(group.add_argument(flag, metavar=metavar, help=text, **settings).dest)

    def add_or_none(group: Any, name: str, text: str, without: str) -> None:
        either = group.add_mutually_exclusive_group()
        add(either, f"--{name}", "COLUMN", text)
        either.add_argument(f"--no-{name}", dest=name, action="store_const", const=False, help=without)

    group = command.add_argument_group("columns")
    add_or_none(group, "trial", "trial labels (default: trial)", "all rows are of one trial")
    add(group, "--treatment", "COLUMN", "randomised arm (default: z)")
    add(group, "--surrogate", "COLUMN", "surrogate, or its times or measurements (default: s)")
    add(group, "--outcome", "COLUMN", "endpoint, or its times or measurements (default: y)")
    add_or_none(group, "count", "patients in each row (default: found by name)", "each row is one patient")
    add(group, "--total", "COLUMN", "patients in each row, of whom --outcome counts those with an event")
    add_or_none(group, "patient", "ids, unique within a trial (default: USUBJID)", "do not look for ids")

    group = command.add_argument_group("rows and joins", "The --join-... flags apply to the --join before them.")
    add(group, "--where", "COLUMN=VALUE", "keep these rows; repeat for more values or columns", action=_Condition)
    add(group, "--join", "FILE", "add its columns, by patient", action="append", type=lambda path: {"source": path})
    group.add_argument("--join-where", metavar="COLUMN=VALUE", help="keep these of its rows", action=_Condition)
    for name, text in _JOIN_KEYWORDS.items():
        group.add_argument(f"--join-{name}", metavar="NAME", help=text, action=_OfJoin)

    group = command.add_argument_group("codings", 'Repeat a flag to give it several values. A blank is "".')
    add(group, "--treated", "VALUE", "the treatment arm", action="append")
    add(group, "--control", "VALUE", "the control arm; with both, other arms are left out", action="append")
    for role, noun in _ROLES.items():
        add(group, f"--{role}-positive", "VALUE", f"where {noun} is 1", action="append")
        add(group, f"--{role}-negative", "VALUE", f"where {noun} is 0", action="append")

    horizon = ". With --surrogate-kind survival, the horizon of its restricted mean"
    group = command.add_argument_group("landmarks", "A survival time becomes 1 if event-free beyond the landmark.")
    for role, noun in _ROLES.items():
        add(
            group,
            f"--{role}-at",
            "TIME",
            f"the landmark of {noun}; for durations, such as 365d" + horizon * (role == "surrogate"),
            type=_number_or_duration,
        )
        add(group, f"--{role}-event", "COLUMN", "a column that is 1 for an event")
        add(group, f"--{role}-censor", "COLUMN", "or one that is 0 for an event, as CDISC's CNSR is")
        add(group, f"--{role}-event-value", "VALUE", "what marks an event in another coding", action="append")
        add(group, f"--{role}-censor-value", "VALUE", "what marks censoring (default: the rest)", action="append")
        add(group, f"--{role}-censor-time", "COLUMN", "times of last contact, if the others are of events alone")
        add(group, f"--{role}-start", "COLUMN", "dates of randomisation, if the times are dates")
    add(group, "--censored", None, "patients censored earlier (default: weight)", choices=("weight", "drop"))

    group = command.add_argument_group("thresholds", "A measurement becomes 1 where the comparison holds.")
    for role, noun in _ROLES.items():
        for name in _THRESHOLD:
            flag = name.replace("_", "-")
            words = name.replace("_", " ")
            add(group, f"--{role}-{flag}", "X", f"{noun} is 1 if {words} X", type=_number_or_duration)

    about = (
        "A survival time needs only its --...-event or --...-censor, without a landmark, and categories only their "
        "--...-order. For the surrogate's good direction, pass --surrogate-better."
    )
    group = command.add_argument_group("surrogates and endpoints that are not binary", about)
    for role, noun in _ROLES.items():
        add(group, f"--{role}-kind", None, f"what {noun} is (default: by its other flags)", choices=tuple(_KINDS))
        listed = {"nargs": "+", "action": "extend"}
        add(group, f"--{role}-order", "VALUE", f"every category of {noun}, the worst first", **listed)
        add(group, f"--{role}-scores", "X", "a score for each category (default: 0, 1, 2, ...)", type=float, **listed)
        add(group, f"--{role}-unknown", "VALUE", "a value that stands for a missing category", action="append")
    better = "the endpoint's good direction (default: higher; for a count, lower)"
    add(group, "--better", None, better, choices=("higher", "lower"))
    add(group, "--exposure", "COLUMN", "each patient's time at risk, for an endpoint that is a count")
    add(group, "--surrogate-exposure", "COLUMN", "the same for the surrogate")
    add(group, "--assessed", "TIME", "when the surrogate is assessed, for a survival time", type=_number_or_duration)

    group = command.add_argument_group("covariates", 'Each takes a formula of baseline columns: "age + C(stage)".')
    add(group, "--covariates", "FORMULA", "of both the strata and the endpoint")
    add(group, "--strata-covariates", "FORMULA", "of the strata, in place of those")
    add(group, "--outcome-covariates", "FORMULA", "of the endpoint, in place of those")
    add(group, "--missing-covariates", None, "rows that lack one (default: raise)", choices=("raise", "drop"))

    about = (
        'With --trial, --surrogate and --outcome, whose cells may be as "0.78 (0.65-0.94)". Columns of errors are '
        "found by name, or can be named."
    )
    group = command.add_argument_group("a table of published effects", about)
    add(
        group,
        "--effects",
        None,
        "the rows are trials' effects (implied by the flags below)",
        action="store_const",
        const=True,
    )
    for role, noun in _ROLES.items():
        for part, text in _ERRORS.items():
            add(group, f"--{role}-{part.replace('_', '-')}", "COLUMN", f"{text}, for {noun}")
        for part, text in (("events", "events"), ("totals", "patients")):
            add(group, f"--{role}-{part}", "COLUMN", f"{text} in the treated and the control arm, for {noun}", nargs=2)
        add(group, f"--{role}-scale", "SCALE", "difference, hazard_ratio, log_odds_ratio and so on (default: found)")
        better = "(default: lower for a ratio or events; otherwise higher)"
        add(group, f"--{role}-better", None, better, choices=("higher", "lower"))
    add(group, "--estimate", "COLUMN", "with a row for each endpoint, the estimates (default: found by name)")
    add(group, "--level", "X", "of the limits (default: as printed, or 0.95)", type=float)
    add(group, "--correlation", "X", "within a trial: a number or a column (default: unknown)", type=_number_or_name)
    add(group, "--covariance", "COLUMN", "or the covariance of the two estimates")
    add(group, "--correlation-range", "X", "where an unknown one lies (default: -0.95 0.95)", nargs=2, type=float)
    add(group, "--control-id", "COLUMN", "names each row's control arm (default: the trial's label)")
    add(group, "--group", "COLUMN", "each trial's drug class or disease, which gives each group its own line")
    about = "rows with one control arm: model keeps their correlation; for patients, of each --treated arm"
    add(group, "--shared-control", None, about, choices=("raise", "combine", "separate", "model"))
    add(group, "--asymmetric", None, "an estimate far from the middle of its limits", choices=("raise", "keep"))

    about = "With covariates, either keep, or a variable that is not binary, both default to keep; otherwise raise."
    group = command.add_argument_group("gaps and files", about)
    choices = ("raise", "drop", "keep")
    add(group, "--missing", None, "rows with a missing value, or trials with a missing effect", choices=choices)
    about = "the endpoint exists only where the surrogate is 1, as in survivors, and is blank elsewhere"
    add(group, "--truncated", None, about, action="store_const", const=True)
    add(group, "--incomplete-trials", None, "one-arm trials; empty and unfollowed ones cannot be kept", choices=choices)
    add(group, "--decimal", "MARK", "the decimal mark, . or , (default: found from the numbers)")
    add(group, "--encoding", "NAME", "such as cp1250 (default: as marked, then UTF-8, then Windows-1252)")
    add(group, "--sheet", "NAME", "a worksheet, or a data frame in an R file")
    return names


def trials_from(options: argparse.Namespace) -> "Data | TrialEffects":
    """Reads the file as the flags say, or simulates the example that was asked for."""
    from psjax.reading import read_effects, read_patients
    from psjax.reading.effects.reader import is_table_of_effects
    from psjax.reading.selection.columns import NO_COLUMN
    from psjax.reading.wording import as_flags

    given = {name: value for name in options.reader_options if (value := getattr(options, name)) is not None}
    if options.example:
        if given:
            raise psjax.DataError("--example takes no column options. Give a FILE instead, or leave them out.")
        if options.example in ("effects", "classes"):
            return psjax.example_effects(*["classes"] * (options.example == "classes"))
        if options.example in PATIENT_EXAMPLES:
            return psjax.example_patients(options.example)
        return psjax.example_trials(None if options.example is True else options.example)
    of_effects, of_patients = (set(inspect.signature(reader).parameters) for reader in (read_effects, read_patients))
    with as_flags():
        only_effects = (of_effects - of_patients) | ({"shared_control"} if "treated" not in given else set())
        only_effects -= {"surrogate_better"} if _kind(given, "surrogate") else set()
        if not (given.pop("effects", False) or given.keys() & only_effects):
            try:
                return _patients_or_counts(options.file, dict(given))
            except psjax.DataError as refusal:  # a second look is worth its time only if a column was not found
                if not (str(refusal).startswith(NO_COLUMN) and is_table_of_effects(options.file, **given)):
                    raise
        if foreign := [name for name in given if name not in of_effects or given[name] is False]:
            flag = "no-" * (given[foreign[0]] is False) + foreign[0].replace("_", "-")
            implied = [f", which --{name.replace('_', '-')} implies" for name in sorted(given.keys() & only_effects)]
            raise psjax.DataError(
                f"--{flag} has no meaning for a table of effects{''.join(implied[:1])}. Leave one out."
            )
        return read_effects(options.file, **given)


def _patients_or_counts(path: str, given: dict[str, Any]) -> "Data":
    from psjax.reading import Join, read_patients, read_trials
    from psjax.reading.wording import about

    censored = given.pop("censored", None)
    if censored and not any(f"{role}_at" in given for role in _ROLES):
        raise psjax.DataError("--censored applies to a landmark. Add --surrogate-at or --outcome-at, or leave it out.")
    whole = any(_kind(given, role) for role in _ROLES)
    for role in _ROLES:
        with about(role):
            _declare(given, role)
            _derive(given, role, censored or "weight")
    given["join"] = [Join(**join) for join in given.get("join", ())]
    both = given.pop("covariates", None)
    formulas = {part: given.pop(f"{part}_covariates", both) for part in ("strata", "outcome")}
    if (
        whole
        or given.keys() & {"shared_control", "truncated"}
        or any(formulas.values())
        or "keep" in (given.get("missing"), given.get("incomplete_trials"))
    ):
        return read_patients(path, covariates=formulas, **given)
    if "missing_covariates" in given:
        raise psjax.DataError("--missing-covariates applies to covariates. Add --covariates, or leave it out.")
    return read_trials(path, **given)


def _flag_of(role: str, keyword: str) -> str:
    return keyword if role == "outcome" and keyword in _WITHOUT_ROLE else f"{role}_{keyword}"


def _kind(given: dict[str, Any], role: str) -> str | None:
    """The kind of a variable that is not binary: as it was named, or as its other flags imply."""
    implied = (kind for kind, keywords in _KINDS.items() if any(_flag_of(role, each) in given for each in keywords))
    return given.get(f"{role}_kind", None if f"{role}_at" in given else next(implied, None))


def _declare(given: dict[str, Any], role: str) -> None:
    """Replace the flags of a variable that is not binary by the object that they describe, if there are any."""
    from psjax.core.display import a

    kind = _kind(given, role)
    given.pop(f"{role}_kind", None)
    if (role, kind) == ("surrogate", "survival"):
        given.pop("surrogate_at", None)  # it is the horizon, which analyze takes
    allowed = (*["better"] * (kind != "ordinal"), *_KINDS[kind]) if kind else ()
    checked = (*_WITHOUT_ROLE, *_KINDS["ordinal"], *((*_LANDMARK, *_THRESHOLD) if kind else ()))
    if foreign := [_flag_of(role, name) for name in checked if _flag_of(role, name) in given and name not in allowed]:
        remedy = f"Leave it out, or pass another --{role}-kind"
        remedy += "; --at names the time of the effects" * (foreign[0] == "outcome_at")
        described = a(f"{kind or 'binary'} {_ROLES[role].removeprefix('the ')}")
        raise psjax.DataError(f"--{foreign[0].replace('_', '-')} has no meaning for {described}. {remedy}.")
    if kind == "ordinal" and f"{role}_order" not in given:
        raise psjax.DataError(f"Ordered categories need --{role}-order, with every category, the worst first.")
    if kind:
        keywords = {name: given.pop(_flag_of(role, name)) for name in allowed if _flag_of(role, name) in given}
        given[role] = getattr(psjax, kind.capitalize())(
            given.get(role, "s" if role == "surrogate" else "y"), **keywords
        )


def _derive(given: dict[str, Any], role: str, censored: str) -> None:
    """Replace a variable's landmark or threshold flags by the object that they describe."""
    from psjax.reading import Landmark, Threshold

    landmark, threshold = (
        {name: given.pop(f"{role}_{name}") for name in names if f"{role}_{name}" in given}
        for names in (_LANDMARK, _THRESHOLD)
    )
    if landmark and threshold:
        raise psjax.DataError(f"The {role} has the options of both a landmark and a threshold. Keep one kind.")
    if landmark:
        if role not in given or "at" not in landmark:
            raise psjax.DataError(f"A landmark needs --{role} for the column of times and --{role}-at for the time.")
        given[role] = Landmark(time=given[role], censored=censored, **landmark)
    elif threshold:
        if role not in given:
            raise psjax.DataError(f"A threshold needs --{role} for the column of measurements.")
        given[role] = Threshold(given[role], **threshold)


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _number_or_duration(text: str) -> float | datetime.timedelta:
    from psjax.reading.cells.durations import seconds_in

    try:
        return float(text) if (seconds := seconds_in(text)) is None else datetime.timedelta(seconds=seconds)
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, or a duration such as 365d, 52w or 48h") from None


class _Condition(argparse.Action):
    """Collects COLUMN=VALUE conditions. A column that is given again gains another value."""

    def __call__(self, parser: Any, namespace: Any, text: Any, flag: str | None = None) -> None:
        column, equals, value = text.partition("=")
        if not (column and equals):
            raise argparse.ArgumentError(self, f"{text!r} is not COLUMN=VALUE, such as ITTFL=Y")
        keywords = _last_join(self, namespace) if flag == "--join-where" else vars(namespace)
        keywords["where"] = where = keywords.get("where") or {}
        where[column] = [*where.get(column, []), value]


class _OfJoin(argparse.Action):
    """Stores a flag's value as a keyword of the last --join before it."""

    def __call__(self, parser: Any, namespace: Any, text: Any, flag: str | None = None) -> None:
        _last_join(self, namespace)[self.dest.removeprefix("join_")] = text


def _last_join(action: argparse.Action, namespace: argparse.Namespace) -> dict[str, Any]:
    if not namespace.join:
        raise argparse.ArgumentError(action, "it applies to the --join before it, and there is none")
    return namespace.join[-1]
