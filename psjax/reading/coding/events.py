"""Code the flag of a survival time: 1 for an event and 0 for censoring."""

import re

import numpy as np

from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.codings import (
    MISSING,
    UNNAMED,
    Coded,
    Question,
    code_binary,
    distinct_values,
    recode,
    says_yes,
)
from psjax.reading.cells.table import Column
from psjax.reading.cells.values import folded, is_missing, meaning
from psjax.reading.landmark import Followed
from psjax.reading.notes import Note, caution
from psjax.reading.wording import counted, option

_CENSORING = r"censor|alive|lost|ongoing|withdr|event.free|no event|end of"
_DEATH = r"death|dead|died|deceased|fatal|end of life|graft"
EVENTS = Question("an event", "censoring", "event_value", "censor_value", (_CENSORING,), many_zeros=True)


def code_events(flag: Column, rule: Followed) -> tuple[Coded, list[Note]]:
    """Code an event indicator as 1 for an event and 0 for censoring, with a note of any possible competing event."""
    if rule.censor is not None and rule.event_value is None and rule.censor_value is None:
        return _as_cnsr(flag), []
    coded = code_binary(flag, EVENTS, rule.event_value, rule.censor_value)
    if unnamed := coded.texts[UNNAMED]:
        raise DataError(
            f"Column {quoted(flag.name)} also has {quoted_list(unnamed)}, which may be a competing event. Add each "
            f"value to {option('event_value')} or {option('censor_value')}."
        )
    reasons = rule.censor is not None and [*map(meaning, coded.texts[1])] == [0.0]
    return coded, [] if reasons or rule.censor_value is not None else _competing(flag, coded)


def _as_cnsr(flag: Column) -> Coded:
    if flag.codes_suffice and not any(re.search(_CENSORING, folded(label)) for label in _labels_of(flag, 0.0)):
        stored = [value if is_missing(value) else code for value, code in zip(flag.values, flag.stored, strict=True)]
        flag = Column(flag.name, flag.codes, stored, stored)
    else:
        flag = Column(flag.name, flag.codes, flag.values, flag.stored)
    values = distinct_values(flag)
    # CDISC numbers the reasons for censoring from 1. Without any 0, values 1 and 2 may be R's coding instead.
    if 0.0 in values and all(isinstance(key, float) and key >= 0 and key.is_integer() for key in values):
        return recode(flag, {key: int(key == 0) for key in values})
    censored = code_binary(flag, EVENTS)
    codes = np.where(censored.codes == MISSING, MISSING, 1 - censored.codes).astype(np.int8)
    return Coded(codes, {**censored.texts, 1: censored.texts[0], 0: censored.texts[1]})


def _labels_of(flag: Column, code: float) -> list[str]:
    return [flag.values[place] for place in flag.present if meaning(flag.stored[place]) == code]


def _competing(flag: Column, coded: Coded) -> list[Note]:
    """A warning of the values that are taken as censoring only because they were not named as an event."""
    censoring, zeros = coded.texts[0], _labels_of(flag, 0.0)
    plain = [text for text in censoring if says_yes(text) is False or text in zeros or _is_censoring(text)]
    others = [text for text in censoring if text not in plain]
    if not others or (len(censoring) == 1 and not re.search(_DEATH, folded(others[0]))):
        return []
    keys, several = set(map(meaning, others)), len(others) > 1
    rows = counted(flag.where(lambda text: meaning(text) in keys).sum(), "row")
    finding = (
        f"In column {quoted(flag.name)}, {quoted_list(others)} ({rows}) {'are' if several else 'is'} taken as "
        f"censoring, and {'one may' if several else 'may'} be a competing event, such as death from another cause."
    )
    as_event = option("event_value", _typed([*coded.texts[1], *others]))
    remedy = (
        f"Add any that is an event to {option('event_value')}"
        if several
        else f"To count it as an event, pass {as_event}"
    )
    return [caution(finding, f"{remedy}; to confirm the censoring, pass {option('censor_value', _typed(censoring))}.")]


def _is_censoring(text: str) -> bool:
    words = folded(text)
    return words.startswith(("censor", "alive")) or bool(re.search(_CENSORING, words) and not re.search(_DEATH, words))


def _typed(texts: list[str]) -> list[object]:
    return [int(text) if re.fullmatch(r"0|[1-9][0-9]{0,8}", text) else text for text in texts]
