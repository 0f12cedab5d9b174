"""How hard a sampler works, and the one loop that raises its effort until a run is good enough."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

_Result = TypeVar("_Result")
USUAL_STEPS, SHORT_STEPS, SHORTEST_STEPS = range(3)


class Effort(NamedTuple):
    """The work of one attempt. The number of draws that are kept stays the same.

    Attributes:
        thin, warmup: Multiples of the first attempt's iterations for each draw, and of its warm-up.
        caution: How short the sampler's steps are. Shorter ones are slower, and diverge less.
    """

    thin: float = 1
    warmup: float = 1
    caution: int = USUAL_STEPS


def until_adequate(
    efforts: Iterable[Effort],
    attempt: Callable[[Effort, _Result | None], _Result],
    adequate: Callable[[_Result], object],
) -> _Result:
    """Makes an attempt at each effort in turn, until one is adequate or none is left, and returns the last.

    `attempt` is also given the previous result, so that it can repeat only the part that fell short.
    """
    first, *harder = efforts
    result = attempt(first, None)
    for effort in harder:
        if adequate(result):
            break
        result = attempt(effort, result)
    return result
