import jax
import numpy as np
import pytest

from psjax.bayes.samplers import noise
from psjax.core import layout, programs

ROWS = np.arange(6, dtype=np.float32).reshape(3, 2)


@pytest.fixture
def traces(tmp_path, monkeypatch):
    """The functions that are traced for an empty folder."""
    seen, trace, before = [], programs._traced, jax.config.jax_compilation_cache_dir
    monkeypatch.setattr(programs, "_traced", lambda *arguments: seen.append(arguments) or trace(*arguments))
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield seen
    jax.config.update("jax_compilation_cache_dir", before)


def as_a_new_process(*arguments, function=layout.total):
    programs._program.cache_clear()
    return programs.kept(function)(*arguments)


def test_a_later_process_does_not_trace_again(traces):
    words = tuple(np.array([[1], [2], [3], [4]], np.uint32))
    for _ in range(2):
        state, bits = as_a_new_process(words, function=noise.next_bits)
        assert isinstance(state, tuple) and len(state) == 4 and bits.tolist() == [(5 << 7) + 1]
    assert len(traces) == 1


def test_other_shapes_types_and_code_are_traced_afresh(traces, monkeypatch):
    for rows in (ROWS, ROWS[:2], ROWS.astype(np.int32)):
        assert as_a_new_process(rows).tolist() == rows.sum(axis=0).tolist()
    monkeypatch.setattr(programs, "_code", lambda: b"another release")
    as_a_new_process(ROWS)
    assert len(traces) == 4


def test_code_from_outside_the_package_is_never_kept(traces, tmp_path):
    """Nothing would show that it had changed."""
    assert as_a_new_process(ROWS, function=doubled).tolist() == (2 * ROWS).tolist()
    assert programs.kept(lambda rows: rows + 1)(ROWS)[0, 0] == 1
    assert not traces and not list(tmp_path.glob("traced-*"))


def doubled(rows):
    return 2 * rows


@pytest.mark.parametrize("spoil", [lambda old: b"", lambda old: old[:-9], lambda old: old[:99] + b"?" + old[100:]])
def test_a_damaged_trace_is_replaced(traces, tmp_path, spoil):
    as_a_new_process(ROWS)
    (path,) = tmp_path.glob("traced-*")
    path.write_bytes(spoil(path.read_bytes()))
    assert as_a_new_process(ROWS).tolist() == as_a_new_process(ROWS).tolist() == [6, 9] and len(traces) == 2


def test_a_folder_that_has_gone_only_costs_time(traces, tmp_path):
    tmp_path.rmdir()
    assert as_a_new_process(ROWS).tolist() == [6, 9]


def test_nothing_is_read_from_a_folder_that_others_can_write_to(traces, tmp_path, monkeypatch):
    as_a_new_process(ROWS)
    tmp_path.chmod(0o777)
    monkeypatch.setattr(programs, "cached_trace", lambda *_: pytest.fail("a trace was looked for"))
    assert as_a_new_process(ROWS).tolist() == [6, 9] and len(traces) == 1


def test_source_that_changed_under_a_running_process_is_not_kept(traces, monkeypatch):
    assert programs._code()
    monkeypatch.setattr("psjax._IMPORTED_AT", 0)
    assert as_a_new_process(ROWS).tolist() == [6, 9] and not traces


def test_a_trace_that_jax_refuses_only_costs_time(traces, monkeypatch):
    monkeypatch.setattr(jax.export, "deserialize", None)
    assert as_a_new_process(ROWS).tolist() == [6, 9]
