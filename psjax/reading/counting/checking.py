"""Check that every trial compares two arms, and that the surrogate and the endpoint vary and differ."""

import numpy as np

from psjax.core.errors import DataError
from psjax.data.cohort import Data
from psjax.data.effects import TrialEffects
from psjax.data.leaks import LEAK_REMEDY, find_leaks
from psjax.data.quoting import quoted_list
from psjax.data.trials import UNSEEN
from psjax.reading.counting.blanks import OTHER_AXES
from psjax.reading.notes import Note, caution, remark
from psjax.reading.options import ROLE_WORDS, Options
from psjax.reading.tally import Tally, sentences, without_trials
from psjax.reading.wording import for_patients, option


def check_tally(tally: Tally, options: Options) -> Tally:
    """Drop or refuse trials that cannot be analysed, and warn if the surrogate or the endpoint never varies."""
    tally = _complete_trials(tally, options)
    for role in (role for role in ROLE_WORDS if role not in options.declared):
        name, seen = ROLE_WORDS[role], tally.counts.sum(axis=OTHER_AXES[role])[:UNSEEN]
        for value in np.flatnonzero((seen == 0) & seen.any()):
            caution(f"The {name} is {1 - value} for every patient.", f"Check how it is coded. {tally.coding}")
    return tally


def warn_of_leaks(data: Data | TrialEffects) -> None:
    """Warn of a surrogate or a covariate that is a copy of the endpoint. An analysis finds these again for itself."""
    for finding in find_leaks(data):
        remark(finding, LEAK_REMEDY)


def _complete_trials(tally: Tally, options: Options) -> Tally:
    """Drop or refuse, as `incomplete_trials` says, trials that lack an arm or any follow-up to the landmark."""
    counts, labels = tally.counts, tally.labels
    arms = counts.sum(axis=(2, 3))
    unfollowed, empty = np.isnan(arms).any(axis=1), (arms == 0).all(axis=1)
    faults = {
        "no patients": empty,
        "patients in only one arm": (arms == 0).any(axis=1) & ~empty & ~unfollowed,
        "an arm in which nobody was followed to the landmark": unfollowed,
    }
    lacking = np.logical_or.reduce(list(faults.values()))
    if options.incomplete_trials == "keep" and not lacking.all():
        del faults["patients in only one arm"]
        lacking = empty | unfollowed
    if not lacking.any():
        if not labels:
            raise DataError(" ".join(["No row has a trial label, so there is nothing to analyse.", *sentences(tally)]))
        return tally
    most = len(labels) if options.incomplete_trials != "raise" and not lacking.all() else 8
    sentence = "; ".join(
        f"trial{'s' * bool(which.sum() > 1)} {quoted_list((labels[i] for i in np.flatnonzero(which)), most)} "
        f"{'have' if which.sum() > 1 else 'has'} {fault}"
        for fault, which in faults.items()
        if which.any()
    )
    earlier = " Check the landmark's units, or choose an earlier one." * bool(unfollowed.any())
    if lacking.all():
        raise DataError(" ".join([f"No trial compares two arms: {sentence}.{earlier}", *sentences(tally)]))
    if options.incomplete_trials == "raise" or (options.incomplete_trials == "keep" and unfollowed.any()):
        left_out = [note.text for note in tally.notes if note.left_out and note.text]
        remedy = f"Pass {option('incomplete_trials', 'drop')} to leave such trials out.{earlier}"
        if not (options.for_patients or unfollowed.any()):
            remedy += f" To keep those that have any patients, {for_patients()}."
        raise DataError(" ".join([f"{sentence[0].upper()}{sentence[1:]}.", *left_out, remedy]))
    note = Note(f"Left out as incomplete: {sentence}.", True, reason="in incomplete trials")
    return without_trials(tally, lacking, note)
