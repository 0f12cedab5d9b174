"""Detection of numbers that differ from a threshold, a landmark or each other only by floating-point rounding."""

import numpy as np
from jaxtyping import Bool, Float

from psjax.reading.cells.blocks import blocks

# As shares of the cut. A change is far smaller than the two measurements whose rounding it inherits, so these are
# well above one rounding: a million of them in 8 bytes, and 30 in 4; or 300 in 4, up to an error of _OF_A_CHANGE.
_IN_DOUBLE, _IN_SINGLE, _IN_SINGLE_CHANGE, _OF_A_CHANGE = 1e-10, 2e-6, 2e-5, 1e-4
# At a cut of 0 they are shares of this part of a large value in the column.
_AT_ZERO = 0.01
_SINGLE_DIGITS = 6  # every decimal this short survives four bytes, so it is as it was typed
_TYPED_DIGITS, _CROWDED = 12, 0.05
_SAMPLE = 2000
# As shares of the longest time: a difference of two ages or dates inherits their rounding, which is far above its own.
_TIED_IN_DOUBLE, _TIED_IN_SINGLE = 1e-9, 1e-5
_SEVERAL_TIES = 5  # the near ties that show a column to have been of 4-byte floats
_TIE_SAMPLE = 50_000


def rounded_off(numbers: Float[np.ndarray, " row"], cut: float, single: bool) -> Bool[np.ndarray, " row"] | None:
    """A mask of the numbers that miss `cut` only by rounding error, or None; `single` if stored as float32."""
    sample = np.unique(numbers[:: 1 + len(numbers) // _SAMPLE])
    sample = sample[np.isfinite(sample)]
    sizes = np.abs(sample[sample != 0])
    scale = abs(cut) or (_AT_ZERO * float(np.quantile(sizes, 0.75, method="higher")) if len(sizes) else 0.0)
    reach = max(_IN_SINGLE * scale, min(_IN_SINGLE_CHANGE * scale, _OF_A_CHANGE))
    low, high = cut - reach, cut + reach
    parts = (numbers[block] for block in blocks(len(numbers)))
    near = np.unique(np.concatenate([sample[:0], *(part[(part >= low) & (part <= high)] for part in parts)]))
    # Whole numbers are exact, however large.
    near = near[(near != cut) & ((near != near.round()) | (not cut.is_integer()))]
    off = np.abs(near - cut) <= _IN_DOUBLE * scale
    if not off.all() and (single or _was_single(np.union1d(sample, near[:_SAMPLE]))):
        off |= _printed(near, _SINGLE_DIGITS) != near
    elif not off.all():
        # 4-byte floats that were pooled with others, or computed with, leave values that nobody typed. They crowd
        # at the cut, where those of a continuous measurement would be one in a thousand of their neighbours.
        untyped = ~np.isclose(_printed(near, _TYPED_DIGITS), near, rtol=1e-14, atol=0)
        neighbours = np.count_nonzero((numbers != cut) & (np.abs(numbers - cut) < 1000 * reach))
        if np.count_nonzero(np.isin(numbers, near[untyped])) > _CROWDED * neighbours:
            off |= untyped
    return np.isin(numbers, near[off]) if off.any() else None


def _was_single(values: Float[np.ndarray, " value"]) -> bool:
    """Whether all the numbers were once float32, as Stata's 6.9 is when it comes as 6.9000001 or 6.900000095."""
    with np.errstate(over="ignore"):
        singles = values.astype(np.float32)
    if any((_printed(singles, digits) == values).all() for digits in (8, 9, 10, 12, 15, 16, 17)):
        return True
    # Any typed decimal of seven digits passes for the shortest print of one, so it takes a longer one to tell.
    shortest = singles.astype(str).astype(np.float64)
    return bool((shortest == values).all() and (_printed(values, 7) != values).any())


def _printed(values: Float[np.ndarray, " value"], digits: int) -> Float[np.ndarray, " value"]:
    return np.array([float(f"{value:.{digits}g}") for value in values.tolist()])


def tied(times: Float[np.ndarray, " row"], single: bool) -> Float[np.ndarray, " row"] | None:
    """Times with those that differ only by rounding error made equal; None if there are none such."""
    sample = np.unique(times[:: 1 + len(times) // _TIE_SAMPLE])
    sample = sample[np.isfinite(sample)]
    gaps = np.diff(sample)
    if not len(gaps) or (sample == sample.round()).all():
        return None
    for share in (_TIED_IN_SINGLE, _TIED_IN_DOUBLE):
        # Rounding leaves tiny gaps and hardly any that are a little wider. A continuous time has gaps of every size.
        reach, fewest = share * sample[-1], 1 if single or share == _TIED_IN_DOUBLE else _SEVERAL_TIES
        near, wider = (int(np.count_nonzero(gaps <= limit)) for limit in (reach, 10 * reach))
        if near >= max(fewest, 50 * (wider - near)):
            break
    else:
        return None
    distinct, place = np.unique(times, return_inverse=True)
    first = np.flatnonzero(~(np.diff(distinct, prepend=-np.inf) <= reach))
    sizes = np.diff(first, append=len(distinct))
    values = distinct[first]
    values[sizes > 1] = [_shortest(value, reach) for value in values[sizes > 1].tolist()]
    return np.repeat(values, sizes)[place]


def _shortest(value: float, reach: float) -> float:
    """The number with the fewest digits that is within a tenth of `reach` of a value, as 1.2 is of 1.2000000000003."""
    candidates = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(candidate for candidate in candidates if abs(candidate - value) <= reach / 10)
