"""What a column's name says of it, in CDISC's standards and in common use. Each pattern is of a `name_key`."""

import re

from psjax.reading.cells.values import name_key

PARAMETER = "paramcd"
TRIAL_LABELS = ("trialname", "studyname", "study", "name", "label", "author", "trialid", "studyid", "id")
_TRIAL = re.compile(r"(trial|study)(id|name|no|number)?")
_PERSON = "u?subj(ect)?|pat(ient)?|pt|participant|person|individual|volunteer|rand(om|omi[sz]ation)?|record|case|screen"
_NUMBER = "id|identifier|no|nr|num|number|code|key"
_IDENTIFIER = re.compile(
    rf"({_PERSON})({_NUMBER})|id({_PERSON}|no|nr|num|number)|u?subj(ect)?|patient|participant|[prs]?id|mrn|pt"
)
_POPULATION = re.compile(
    r"(m?itt|m?fas|saf|safety|pp|pps|pprot|perprotocol|effic?|efficacy|eff|eval|evaluable|compl|enrl|rand)\d?"
    r"(fl|fn|flag|pop|population|set)|m?itt|m?fas|perprotocol"
)
_UNIT = re.compile(r"avalu|[a-z]{2}(stres|orres)u|.*units?|units?.+")
_EVENT = "resp|remission|relapse|recur|progress|recover|death|event|onset|discharge"
_TIME = "time|days?|weeks?|months?|years?|date"
_TIME_TO_EVENT = re.compile(
    rf"^({_TIME})(to|until|till|of)[a-z]|^({_TIME})?first({_EVENT})|^({_TIME})({_EVENT})"
    rf"|(({_EVENT})[a-z]*|^cr|^pr|^rs)({_TIME}|dy)$|^tt([erpf]$|{_EVENT})"
)
_AS_RANDOMISED = ("itt", "fas", "mitt", "mfas", "rand", "enrl")
# In the order in which they are offered as telling a patient's rows apart.
_OCCASIONS = (
    PARAMETER,
    "param|[a-z]{2}testcd",
    "avisit",
    "a?visit(n|num)?|week|a?period|atptn?|timepoint",
    r"anl\d\dfl|dtype",
)


def names_a_trial(name: str) -> bool:
    """Whether a column's name suggests trial labels, as STUDYID does."""
    return _TRIAL.fullmatch(name_key(name)) is not None


def names_a_patient(name: str) -> bool:
    """Whether a column's name suggests patient ids, as SUBJID and patient_id do."""
    return _IDENTIFIER.fullmatch(name_key(name)) is not None


def names_a_population(name: str) -> bool:
    """Whether a column's name suggests the flag of an analysis population, as ITTFL and PPROTFL do."""
    return _POPULATION.fullmatch(name_key(name)) is not None


def population_rank(name: str) -> int | None:
    """A population flag's rank for comparing arms as randomised, from 0 for intention-to-treat; None if unfit."""
    return next((rank for rank, start in enumerate(_AS_RANDOMISED) if name_key(name).startswith(start)), None)


def names_a_visit(name: str) -> bool:
    """Whether a column's name suggests visits or time points, as AVISIT does."""
    return re.fullmatch("a?visit(n|num)?|atptn?|timepoint", name_key(name)) is not None


def is_before_treatment(visit: str) -> bool:
    """Whether a visit's label is that of a baseline, which cannot show an effect."""
    return re.match(r"base|screen|pre|bl$|run|(week|day|month|visit|v)?0+$", name_key(visit)) is not None


def occasion_rank(name: str) -> int | None:
    """The rank of a column such as PARAMCD or AVISIT for telling a patient's rows apart, from 0; else None."""
    return next((rank for rank, pattern in enumerate(_OCCASIONS) if re.fullmatch(pattern, name_key(name))), None)


def names_a_start(name: str) -> bool:
    """Whether a column's name suggests the date of randomisation, as STARTDT and rand_date do."""
    return re.fullmatch(r"(date|dt)?(of)?(start|rand(om|omi[sz](ed|ation))?)(date|dt|day)?", name_key(name)) is not None


def names_a_time_to_event(name: str) -> bool:
    """Whether a column's name suggests the time or the day of an event, as days_to_response and TTR do."""
    return _TIME_TO_EVENT.search(name_key(name)) is not None


def is_watched(name: str) -> bool:
    """Whether a column's name suggests a trial, population, visit or unit, so that it is checked if not in use."""
    is_unit = _UNIT.fullmatch(name_key(name)) is not None
    return names_a_trial(name) or names_a_population(name) or occasion_rank(name) is not None or is_unit
