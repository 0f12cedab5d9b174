"""When the surrogate is assessed: the immortal time that the data show, and S as it must then be read."""

import numpy as np
import scipy.special

from psjax.data.cohort import Records
from psjax.model.families.survival import JUST
from psjax.reading.notes import Note, caution
from psjax.reading.wording import counted, option


def as_assessed(rows: Records, assessed: float) -> tuple[Records, list[Note]]:
    """The rows with S recoded as "event-free when it is assessed, and positive", and notes on what that changed."""
    time = rows.amounts[:, 0]
    early, lost = (rows.y == 1) & (time <= assessed * JUST), (rows.y == 0) & (time * JUST < assessed)
    n_early, n_lost, n_positive = (rows.weight[which].sum() for which in (early, lost, early & (rows.s == 1)))
    text = (
        f"The surrogate is assessed at {assessed:g}, so it takes being event-free then to be positive. An event by "
        f"then makes it negative ({counted(n_early, 'patient')}), and censoring before then leaves it missing "
        f"({counted(n_lost, 'patient')})."
    )
    notes = [Note(text)]
    if n_positive:
        finding = (
            f"Recorded as positive, but made negative by an event by {assessed:g}: {counted(n_positive, 'patient')}."
        )
        notes.append(caution(finding, f"If the surrogate was known sooner, pass an earlier {option('assessed')}."))
    return rows._replace(s=np.select([early, lost], [0, np.nan], rows.s)), notes


def immortal_time(rows: Records) -> str:
    """A sentence on immortal time if S = 1 is far rarer among the first events than among the next; otherwise ""."""
    events = rows.take(rows.y > 0)
    events = events.take(np.argsort(events.amounts[:, 0], kind="stable"))
    time, so_far, positive = events.amounts[:, 0], events.weight.cumsum(), (events.weight * (events.s == 1)).cumsum()
    for part in (0.025, 0.05, 0.1, 0.2):
        first, both = (
            np.searchsorted(time, time[np.searchsorted(so_far, share * so_far[-1])], "right") - 1
            for share in (part, 4 * part)
        )
        n, seen = so_far[first], positive[first]
        later = (positive[both] - seen) / (so_far[both] - n) if both > first else 0
        if seen < n * later / 4 and scipy.special.betainc(n - seen, seen + 1, 1 - later) < 2e-4:
            return (
                f"The surrogate is positive in only {seen:,.0f} of the first {n:,.0f} patients with an event (up to "
                f"time {time[first]:.3g}), against {later:.0%} of the next. That looks like immortal time: a patient "
                "must live to be assessed, so positive means event-free then, and foretells the endpoint by "
                "definition."
            )
    return ""
