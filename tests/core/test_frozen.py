import copy
import dataclasses
import pickle
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from psjax.core.frozen import Deferred, Frozen, Once


@dataclasses.dataclass(frozen=True)
class Holder(Frozen):
    now: int
    parts: dict


def holder(calls):
    return Holder(1, Deferred(lambda: calls.append("a") or {"a": 2}))


def test_a_field_is_computed_when_it_is_read_and_only_then():
    first = holder(calls := [])
    assert (first.now, calls) == (1, [])
    assert first.parts == first.parts == {"a": 2} and calls == ["a"]


def test_containers_are_handed_out_as_copies_and_a_subclass_keeps_its_defaults():
    result = Holder(1, {"table": pd.DataFrame({"a": [1]})})
    table = result.parts.pop("table")
    table.loc[0, "a"] = 2
    assert result.parts["table"].at[0, "a"] == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.parts = {}

    @dataclasses.dataclass(frozen=True)
    class Later(Holder):
        parts: dict
        more: int = 3

    assert dataclasses.astuple(Later(1, {})) == (1, {}, 3) and Later.more == 3
    with pytest.raises(TypeError, match="parts"):
        Later(1)


@pytest.mark.parametrize(
    "way", [copy.copy, copy.deepcopy, dataclasses.replace, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_is_whole(way):
    assert vars(way(holder([]))) == {"now": 1, "parts": {"a": 2}}


def test_a_dictionary_of_the_fields_is_whole():
    assert dataclasses.asdict(holder([])) == {"now": 1, "parts": {"a": 2}}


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
