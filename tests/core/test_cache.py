"""The cache folder is private, sound and bounded, and a user's other files in it are left alone."""

import hashlib
import os
import pathlib
import subprocess
import sys
import types
import zlib

import numpy as np
import pytest

import psjax as ps
from psjax.core import cache

pytestmark = pytest.mark.skipif(os.name != "posix", reason="modes and HOME are POSIX's")
as_root = pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can give a file away")
PROGRAM = zlib.compress(np.random.default_rng(0).bytes(9_900))
DAMAGE = {
    "empty": lambda old: b"",
    "truncated": lambda old: old[:-9],
    "zeroed": lambda old: bytes(len(old)),
    "flipped": lambda old: old[:99] + bytes([old[99] ^ 1]) + old[100:],
}


@pytest.fixture
def start(tmp_path, monkeypatch):
    """A function that sets up the cache as a new process would, and returns the folder that JAX is given."""

    def start(folder=tmp_path):
        settings = {"jax_compilation_cache_dir": None, "jax_persistent_cache_min_compile_time_secs": 0}
        config = types.SimpleNamespace(values=settings, update=settings.__setitem__)
        monkeypatch.setattr(cache, "jax", types.SimpleNamespace(config=config))
        cache.use_cache(folder)
        return settings["jax_compilation_cache_dir"]

    monkeypatch.delenv("PSJAX_CACHE_MB", raising=False)
    return start


@pytest.fixture
def program(tmp_path):
    """A function that writes an entry of nearly 10 kB, which was written and last used at the given seconds."""

    def program(written, used=None, name="jit_f-{}-cache", content=PROGRAM):
        path = tmp_path / name.format(hashlib.sha256(bytes(written)).hexdigest())
        path.write_bytes(content)
        path.chmod(0o644)
        os.utime(path, (used or written, written))
        return path

    return program


@pytest.fixture
def reads(monkeypatch):
    """The compiled programs that have been read."""
    seen, read = [], pathlib.Path.read_bytes
    monkeypatch.setattr(pathlib.Path, "read_bytes", lambda path: seen.extend([path] * path.match("jit*")) or read(path))
    return seen


@pytest.mark.parametrize(
    ("variable", "given", "folder"),
    [(None, "~/a", "a"), (None, "a", "a"), ("PSJAX_CACHE_DIR", True, "b"), ("XDG_CACHE_HOME", True, "b/psjax")],
)
def test_the_folder_is_given_to_jax_in_full(start, tmp_path, monkeypatch, variable, given, folder):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("PSJAX_CACHE_DIR")
    if variable:
        monkeypatch.setenv(variable, "~/b")
    assert start(given) == str(tmp_path / folder) and (tmp_path / folder).is_dir()


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("checked_before", [False, True])
def test_a_damaged_program_is_removed(start, program, damage, checked_before):
    sound, damaged = program(1), program(2)
    if checked_before:
        start()
    damaged.write_bytes(DAMAGE[damage](PROGRAM))
    start()
    assert sound.exists() and not damaged.exists()


def test_damage_that_leaves_no_mark_is_found_once_the_program_is_used(start, program):
    program(1)
    start()
    damaged = program(1, used=2, content=DAMAGE["flipped"](PROGRAM))
    start()
    assert not damaged.exists()


def test_a_program_that_only_another_environment_can_decompress_stays(start, program, monkeypatch):
    for name in ("compression.zstd", "zstandard"):
        monkeypatch.setitem(sys.modules, name, None)
    other = program(1, content=b"\x28\xb5\x2f\xfd and a frame")
    start()
    assert other.exists()


def test_each_start_reads_a_bounded_part_of_what_is_unchecked(start, program, reads, monkeypatch):
    monkeypatch.setattr(cache, "_BYTES_CHECKED_PER_START", 15_000)
    newest_first = [program(second) for second in (3, 2, 1)]
    for count in (2, 3, 3):
        start()
        assert reads == newest_first[:count]
    assert [path.stat().st_atime for path in newest_first] == [3, 2, 1]


def test_a_damaged_ledger_costs_one_more_check(start, program, reads, tmp_path):
    sound = program(1)
    start()
    (ledger,) = set(tmp_path.iterdir()) - {sound}
    ledger.write_bytes(ledger.read_bytes()[:-3])
    start()
    start()
    assert reads == [sound, sound] and sound.exists()


@pytest.mark.parametrize(
    ("folder", "file", "cause"),
    [(0o770, 0o644, "it"), (0o1777, 0o644, "it"), (0o750, 0o664, "the programs"), (0o701, 0o646, "the programs")],
)
def test_a_folder_that_others_can_write_to_is_neither_used_nor_changed(start, program, tmp_path, folder, file, cause):
    damaged = program(1, content=b"")
    damaged.chmod(file)
    tmp_path.chmod(folder)
    with pytest.warns(ps.PsjaxWarning, match=f"other users can write to {cause}.*chmod 700"):
        assert start() is None
    assert damaged.exists()
    tmp_path.chmod(0o700)
    assert start() == str(tmp_path)


@as_root
def test_nothing_of_another_users_is_loaded(start, program, tmp_path):
    mine, foreign = program(1), program(2)
    os.chown(foreign, 1234, -1)
    assert start() and mine.exists() and not foreign.exists()
    os.chown(tmp_path, 1234, -1)
    with pytest.warns(ps.PsjaxWarning, match="belongs to another user.*folder of your own"):
        assert start() is None


def test_the_least_recently_used_programs_go_first(start, program, monkeypatch):
    used = [program(1, used=9), program(2, used=8, name="traced-{}"), program(3)]
    used.append(program(3, name="jit_f-{}-atime", content=bytes(8)))
    os.utime(used[-1], (7, 7))
    unused = [program(4), program(4, name="jit_f-{}-atime", content=bytes(8)), program(5, name="traced-{}")]
    unused.append(program(10, content=zlib.compress(bytes(40_000), 0)))  # too large alone, so it displaces no other
    monkeypatch.setenv("PSJAX_CACHE_MB", "0.03")
    start()
    assert [path for path in used + unused if path.exists()] == used


def test_the_default_limit_is_a_thousand_megabytes(start, program):
    traces = [program(second, name="traced-{}") for second in (1, 2, 3)]
    for second, path in enumerate(traces):
        os.truncate(path, 500_000_000 if second else 1)  # sparse
        os.utime(path, (second, second))
    start()
    assert [path.exists() for path in traces] == [False, True, True]


def test_only_cache_entries_are_ever_removed(start, program, tmp_path, monkeypatch):
    names = ["trials.csv", "my-cache", "traced-notes", "traced-{}.csv", "{}", "jit_f-{}-cache.bak"]
    others = [program(1, name=name, content=b"mine") for name in names]
    link, folder = tmp_path / f"traced-{'a' * 64}", tmp_path / f"jit_f-{'b' * 64}-cache"
    link.symlink_to(others[0])
    folder.mkdir()
    program(2)
    monkeypatch.setenv("PSJAX_CACHE_MB", "0")
    start()
    assert set(tmp_path.iterdir()) == {*others, link, folder}


@pytest.mark.parametrize("limit", ["5GB", "-1", "nan"])
def test_a_limit_that_is_not_a_size_is_refused(start, program, monkeypatch, limit):
    kept = program(1)
    monkeypatch.setenv("PSJAX_CACHE_MB", limit)
    with pytest.raises(ValueError, match=f"PSJAX_CACHE_MB is '{limit}'"):
        start()
    assert kept.exists()


@pytest.mark.slow
def test_jaxs_own_entries_are_kept_repaired_and_pruned(tmp_path):
    code = """
import jax, numpy, psjax
psjax.configure(devices=1)
jax.monitoring.register_event_listener(lambda event, **_: event.endswith("cache_hits") and print("hit"))
jax.jit(lambda x: x + 1)(numpy.ones(3))
"""

    def loads_from_cache(**environment):
        environment |= {"PSJAX_CACHE_DIR": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
        command = [sys.executable, "-W", "error::UserWarning", "-c", code]
        return b"hit" in subprocess.check_output(command, env=os.environ | environment)

    assert not loads_from_cache()
    (entry,) = tmp_path.glob("*-cache")
    os.truncate(entry, entry.stat().st_size // 2)
    assert [loads_from_cache(), loads_from_cache(), loads_from_cache(PSJAX_CACHE_MB="0")] == [False, True, False]
