"""Blanks in a time to an event that are decided by its status, and blanks in the status that stand for censoring."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import scipy.special
from jaxtyping import Float, Int

from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.codings import MISSING, Coded, blanks_of
from psjax.reading.cells.table import ByRow, Column, Rows, Table
from psjax.reading.cells.texts import as_column
from psjax.reading.cells.values import is_missing
from psjax.reading.notes import Note, caution
from psjax.reading.wording import counted, option

ByTrial = Float[np.ndarray, " trial"]
SEVERAL = 5
"""The number of blanks below which a pattern among them could be chance."""
_NEARLY_ALL, _SELDOM = 0.95, 0.2
_LEVEL = 1e-4
_SEARCHED = 300


def decided_by(blank: np.ndarray, filled: np.ndarray, blank_elsewhere: np.ndarray, elsewhere: np.ndarray) -> np.ndarray:
    """Whether a group's rows are nearly all blank and the others seldom are, from the numbers of such rows."""
    nearly_all = blank >= _NEARLY_ALL * (blank + filled)
    beyond_chance = (blank >= SEVERAL) | ((blank > 1) & (blank_elsewhere == 0) & (elsewhere >= 4 * SEVERAL))
    return nearly_all & beyond_chance & (elsewhere > 0) & (blank_elsewhere <= _SELDOM * elsewhere)


def ticked_trials(blanks: ByTrial, zeros: ByTrial, ones: ByTrial) -> Int[np.ndarray, " found"]:
    """The trials that seem to record 0 as a blank: they have blanks and no 0, which the other trials make unlikely."""
    others = zeros > 0
    if zeros.sum() <= min(SEVERAL, blanks.sum() / 10):  # the few zeros are strays
        return np.flatnonzero((blanks >= SEVERAL) & (ones > 0))
    known = (zeros + ones)[others].sum()
    blank_rate = (blanks[others].sum() + 1) / (blanks[others].sum() + known + 2)
    so_many_blanks = scipy.special.betainc(np.maximum(blanks, 1), ones + 1, blank_rate)
    by_chance = so_many_blanks * (ones[others].sum() / known) ** ones
    return np.flatnonzero(~others & (blanks >= SEVERAL) & (ones > 0) & (by_chance * len(ones) < 10 * _LEVEL))


def check_blank_times(
    table: Table, names: Sequence[str], time: ByRow, event: np.ndarray, trial: Column, used: Collection[int]
) -> list[Note]:
    """Refuse times that are blank for all the censored, or all with an event. Warn if they are far more often so.

    `names` are those of the columns that the times are from.
    """
    if not (blank := np.isnan(time) & (event >= 0)).any():
        return []
    n_trials, group = len(trial.values), (trial.codes % len(trial.values)).astype(np.intp) * 2 + event
    rows, blanks = (np.bincount(group[which], minlength=2 * n_trials).reshape(-1, 2) for which in (event >= 0, blank))
    name = f"Column {quoted(names[0])}" if len(names) == 1 else f"The time from {quoted_list(names)}"
    for status, who in enumerate(("who is censored", "with an event")):
        counts = np.stack([blanks[:, status], (rows - blanks)[:, status], blanks[:, 1 - status], rows[:, 1 - status]])
        overall, trials = decided_by(*counts.sum(axis=1)), np.flatnonzero(decided_by(*counts) & (counts[0] >= SEVERAL))
        if overall or len(trials):
            where = "" if overall else f" in trial {quoted_list(trial.values[at] for at in trials)}"
            remedy = _remedy(table, names, blank & (event == status), used, status)
            raise DataError(
                f"{name} is blank for nearly every patient {who}{where} "
                f"({counted(blanks[:, status].sum(), 'row')}). Those times are not missing at random, and an analysis "
                f"without them would be biased. {remedy}"
            )
    # The Mantel-Haenszel test, within trials, that a blank time is unrelated to the status.
    n, n_blank = np.maximum(rows.sum(axis=1), 2).astype(float), blanks.sum(axis=1)
    excess = (blanks[:, 0] - rows[:, 0] * n_blank / n).sum()
    variance = (rows[:, 0] / n * rows[:, 1] / n * n_blank * (n - n_blank) / (n - 1)).sum()
    if blank.sum() < SEVERAL or 2 * scipy.special.ndtr(-abs(excess) / max(variance, 1e-9) ** 0.5) > _LEVEL:
        return []
    censored, events = blanks.sum(axis=0) / rows.sum(axis=0)
    finding = (
        f"{name} is blank for {censored:.0%} of the censored patients and {events:.0%} of those with an event, "
        "so its times are not missing at random."
    )
    status = int(excess < 0)
    return [caution(finding, _remedy(table, names, blank & (event == status), used, status))]


def _remedy(table: Table, names: Sequence[str], lacking: Rows, used: Collection[int], status: int) -> str:
    """Advice on the times that some rows lack, which offers another column that is filled in for them."""
    name, *other_names = names
    if other_names:
        return f"Fill in those columns; a time of last contact may be in its own, named with {option('censor_time')}."
    spare = [at for at in table.held if at not in used][:_SEARCHED]
    filled = {at: _filled(table, at) for at in spare}
    covering = [at for at in spare if filled[at][lacking].mean() >= 0.9]
    complements = [at for at in covering if filled[at][~lacking].mean() < 0.9]
    named = [at for at in covering if any(word in table.names[at].lower() for word in ("contact", "last", "follow"))]
    other = next((table.names[at] for at in (*complements, *named * (not status))), None)
    if status:
        times = "the column of the events' times" if other is None else f"{quoted(other)}, if it has the events' times,"
        return f"Give {times} as the time, and pass {option('censor_time', name)}."
    if other is None:
        return f"Name the column with each censored patient's time of last contact in {option('censor_time')}."
    return f"If {quoted(other)} has their times of last contact, pass {option('censor_time', other)}."


def _filled(table: Table, position: int) -> Rows:
    """A mask of the rows in which a column has a value that could be a time or a date."""
    cells = table.cells(position)
    if cells.dtype.kind in "iufmM":
        return cells.notna().to_numpy()
    try:
        return as_column(table, position, few=False).where(lambda text: not is_missing(text) and text[0].isdigit())
    except DataError:
        return np.zeros(len(table), bool)


def doubt_blank_status(flag: Column, coded: Coded, time: ByRow, trial: Column) -> str:
    """Advice if a blank status seems to be censoring: a trial has no other, or it is of those followed longest."""
    gaps = [text for text in blanks_of(flag) if text in coded.texts[MISSING]]
    if not gaps or (blank := (coded.codes == MISSING) & ~np.isnan(time)).sum() < SEVERAL:
        return ""
    codes = trial.codes % len(trial.values)
    blanks, censored, events = (
        np.bincount(codes[rows], minlength=len(trial.values)) for rows in (blank, coded.codes == 0, coded.codes == 1)
    )
    if len(trials := ticked_trials(blanks, censored, events)):
        pattern = f"In trial {quoted_list(trial.values[at] for at in trials)}, it is either an event or blank"
    else:
        # The rank-sum test, within trials, that a blank status is unrelated to the time.
        ranks = pd.Series(time).groupby(codes).rank(pct=True)
        centred = (ranks - ranks.groupby(codes).transform("mean")).to_numpy()
        if scipy.special.ndtr(-centred[blank].sum() / (blank.sum() / 12) ** 0.5) > _LEVEL:
            return ""
        pattern = "It is blank mostly for the patients who were followed longest"
    as_censored = option("censor_value", [*coded.texts[0], *gaps])
    as_event = option("event_value", coded.texts[1])
    return (
        f"Column {quoted(flag.name)} has blanks that may stand for censoring. {pattern}. If they do, pass {as_event} "
        f"and {as_censored}."
    )
