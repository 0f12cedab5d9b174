"""Trial labels: kept as typed, in an order that does not depend on the order of the rows."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from psjax.data import limits
from psjax.data.blocks import look_up
from psjax.data.keywords import quoted, quoted_list
from psjax.data.table import Column
from psjax.data.values import is_missing, meaning, natural_order
from psjax.errors import DataWarning, warn


def number_trials(column: Column) -> tuple[list[str], Int[np.ndarray, " row"]]:
    """The labels in natural order, and each row's place among them (-1 where it has none)."""
    labels = sorted({column.values[i] for i in column.present} - {""}, key=natural_order)
    limits.check_trial_count(len(labels))
    warn_of_doubtful_labels(column.name, labels)
    place = {label: i for i, label in enumerate(labels)}
    return labels, look_up(np.array([place.get(text, -1) for text in column.values], np.int16), column.codes)


def warn_of_doubtful_labels(name: str, labels: Sequence[str]) -> None:
    """Warn of a label that looks like a missing value, or like another label."""
    if markers := [label for label in labels if is_missing(label)]:
        warn(
            f"{quoted_list(markers)} in column {quoted(name)} is read as the label of a trial. If it means that "
            "the trial is not known, leave those cells blank.",
            DataWarning,
        )
    alike = defaultdict(list)
    for label in labels:
        alike[meaning(label)].append(label)
    if group := next((group for group in alike.values() if len(group) > 1), None):
        warn(
            f"{quoted_list(group)} in column {quoted(name)} are read as different trials. If they are one, "
            "spell them alike.",
            DataWarning,
        )
