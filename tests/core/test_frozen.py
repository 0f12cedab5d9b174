import copy
import dataclasses
import pickle
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest

from psjax.core.frozen import Frozen, Once, later, replaced


@dataclasses.dataclass(frozen=True)
class Holder(Frozen):
    now: int
    parts: dict


def holder(calls):
    return Holder(1, {"a": later(lambda: calls.append("a") or 2)})


def test_a_field_is_computed_when_it_is_read_and_only_then():
    first = holder(calls := [])
    second = replaced(first, now=3)
    assert (first.now, second.now, calls) == (1, 3, [])
    assert first.parts == second.parts == {"a": 2} and calls == ["a"]


@pytest.mark.parametrize(
    "way", [copy.copy, copy.deepcopy, dataclasses.replace, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_is_whole(way):
    assert vars(way(holder([]))) == {"now": 1, "parts": {"a": 2}}


def test_a_dictionary_of_the_fields_has_even_the_private_ones():
    assert dataclasses.asdict(Holder(1, [later(lambda: 2)])) == {"now": 1, "parts": [2]}


def test_what_a_value_was_computed_from_is_let_go():
    source = Holder(1, {})
    once, alive = Once(source.__repr__), weakref.ref(source)
    del source
    held = alive() is not None
    assert held and once() and alive() is None


def test_threads_share_one_computation():
    calls = []
    once = Once(lambda: calls.append(time.sleep(0.02)) or object())
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(lambda _: once(), range(4)))) == len(calls) == 1


def test_an_interrupted_computation_is_made_again():
    attempts = iter([lambda: 1 / 0, lambda: 5])
    once = Once(lambda: next(attempts)())
    with pytest.raises(ZeroDivisionError):
        once()
    assert not once.done and once() == 5
