"""Signs that numbers are not what they are read as: dates or logarithms for times, or one trial in another unit."""

import re

import numpy as np
import pandas as pd

from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.numbers import check_range, stored_as
from psjax.reading.cells.table import ByRow, Column, Table
from psjax.reading.notes import caution
from psjax.reading.quantities.quantity import Quantity, UnitIs

_SAMPLE = 50_000
_LOGARITHM = re.compile(
    r"(?i)(?<![a-z])(log|ln|offset)(?![a-z])|^(log|ln)(10)?(days?|weeks?|months?|years?|time|exp|dur|fu|follow|py|t$)|^lp[yt]$"
)
# Calendar years are the smallest numbers that dates are kept as, and day numbers of SAS, R and Excel are larger.
_EARLIEST_DATE = 1900
# Days against weeks are a factor of 7. A smaller one could be a real difference between populations.
_OTHER_UNIT, _SURELY_BEYOND, _STANDARD_ERRORS = 5, 3, 2.5
_FEWEST = 8
_MANY_ZEROS = 0.15
_SUBTRACT_START = "If they are dates, subtract the date of randomisation first."


def doubt_logarithm(table: Table, position: int, times: Quantity) -> Quantity:
    """Warn of times that seem to be logarithms, by their name or by another column. A negative time is refused."""
    source = _antilog_column(table, position, times.numbers)
    if source is not None or _LOGARITHM.search(times.name):
        name = quoted(times.name)
        finding = f"Column {name} is read as a length of time, but " + (
            "is named like a logarithm." if source is None else f"is the logarithm of {quoted(source)}."
        )
        remedy = f"Pass {'the times themselves' if source is None else quoted(source)}; psjax takes any logarithm."
        if (times.numbers <= 0).any() and (source is not None or (times.numbers < 0).any()):
            raise DataError(f"{finding} {remedy}")
        times = times.noting(caution(finding, remedy))
    check_range(table, position, times.numbers, signed=False)
    return times


def _antilog_column(table: Table, position: int, numbers: ByRow) -> str | None:
    """The name of a column whose natural or common logarithm these numbers are, to two decimals."""
    first = numbers[:200]
    if len(np.unique(first[known := ~np.isnan(first)])) < 3:
        return None
    for other in table.held:
        if other != position and stored_as(table, other).kind in "iufO":
            cells = pd.to_numeric(table.cells(other).iloc[: len(first)].astype(object), errors="coerce")
            values = cells.to_numpy(np.float64, na_value=np.nan)[known]
            if (values > 0).all() and any(abs(log(values) - first[known]).max() < 0.006 for log in (np.log, np.log10)):
                return table.names[other]
    return None


def doubt_dates(times: Quantity, remedy: str = _SUBTRACT_START) -> Quantity:
    """Warn of times that are all large and close together, as dates are. Real ones begin near 0."""
    sample = times.numbers[:: 1 + len(times.numbers) // _SAMPLE]
    low, high = np.fmin.reduce(sample, initial=np.inf), np.fmax.reduce(sample, initial=0)
    if times.unit_is is not UnitIs.VISIBLE or not max(_EARLIEST_DATE, high / 3) <= low < high:
        return times
    finding = (
        f"Column {quoted(times.name)} is read as lengths of time, but runs from {low:.15g} to {high:.15g}, as dates do "
        "when they are kept as numbers."
    )
    return times.noting(caution(finding, remedy))


def doubt_placeholders(times: Quantity) -> Quantity:
    """Warn of a time that many rows share and that looks like a stand-in for a blank: 0, or one far beyond the rest."""
    sample = times.numbers[:: 1 + len(times.numbers) // _SAMPLE]
    values, rows = np.unique(sample[~np.isnan(sample)], return_counts=True)
    if len(values) < _FEWEST:
        return times
    many_zeros = values[0] == 0 and rows[0] >= max(_FEWEST, _MANY_ZEROS * rows.sum())
    far_out = rows[-1] >= _FEWEST and values[-1] > _OTHER_UNIT * values[-2]
    all_nines = rows[-1] >= _FEWEST and re.fullmatch("9{3,}", f"{values[-1]:.15g}")
    if not (many_zeros or far_out or all_nines):
        return times
    at = 0 if many_zeros else -1
    finding = f"The time in {quoted(times.name)} is {values[at]:.15g} for {rows[at] / rows.sum():.0%} of the rows."
    return times.noting(
        caution(finding, "If that stands for no event, give those patients their time of last contact.")
    )


def doubt_magnitudes(quantity: Quantity, trial: Column) -> Quantity:
    """Warn of trials whose values are an order of magnitude from those of the middle trial, as in another unit."""
    if len(trial.present) < 2:
        return quantity
    stride = slice(None, None, 1 + len(trial.codes) // _SAMPLE)
    sizes, codes = abs(quantity.numbers[stride]), trial.codes[stride]
    used = (sizes > 0) & (codes >= 0)
    logs = pd.Series(np.log(sizes[used])).groupby(codes[used])
    trials = logs.agg(["mean", "sem", "size"]).assign(top=logs.quantile(0.9)).query(f"size >= {_FEWEST}")
    if len(trials) < 2:
        return quantity
    middle = trials.sort_values("mean").iloc[len(trials) // 2]
    # A change of unit moves the largest values as far as the typical ones. A sicker population moves them less.
    typical, top = (trials[name] - middle[name] for name in ("mean", "top"))
    beyond = abs(typical) - _STANDARD_ERRORS * np.hypot(trials["sem"], middle["sem"]) > np.log(_SURELY_BEYOND)
    far = beyond & (abs(typical + top) > 2 * np.log(_OTHER_UNIT)) & (abs(top) > np.log(_SURELY_BEYOND))
    if not far.any():
        return quantity
    names, gap = [trial.values[code] for code in trials.index[far]], typical[far].iloc[0]
    size = f"{np.exp(abs(gap)):,.0f} times {'larger' if gap > 0 else 'smaller'}"
    finding = (
        f"In trial {quoted_list(names)}, column {quoted(quantity.name)} is about {size} than in trial "
        f"{quoted(trial.values[middle.name])}, as if in another unit."
    )
    remedy = f"Convert the values to one unit, or give each row's unit in a column {quoted(f'{quantity.name}_unit')}."
    return quantity.noting(caution(finding, remedy))
