"""The folder of compiled and traced programs: choosing it, keeping it private, sound and small, and storing traces."""

import contextlib
import dataclasses
import hashlib
import importlib
import json
import math
import os
import pathlib
import re
import stat
import zlib
from collections.abc import Callable
from typing import Any

import jax

from psjax.core.atomic import expanded, replacing
from psjax.core.errors import warn

_DEFAULT_MEGABYTES = 1000
_BYTES_CHECKED_PER_START = 16_000_000
_DIGEST = 32  # bytes
# JAX names an entry for its function and a SHA-256 key, and may record its last use in a second file.
_COMPILED, _LAST_USE, _TRACED = "-cache", "-atime", "traced-"
_ENTRY = re.compile(rf"[\w.-]+-[0-9a-f]{{64}}({_COMPILED}|{_LAST_USE})|{_TRACED}[0-9a-f]{{64}}")
_LEDGER = ".psjax-checked"
_ZSTANDARD = b"\x28\xb5\x2f\xfd"


@dataclasses.dataclass
class _Entry:
    """One program in the cache folder, with the size and time of last use of all its files."""

    path: str
    status: os.stat_result
    size: int
    last_use: int

    @property
    def stamp(self) -> list[int]:
        """The size and times that change when the program is written or, on most file systems, read."""
        return [self.status.st_size, self.status.st_mtime_ns, self.status.st_atime_ns]

    def remove(self) -> None:
        """Delete the program's files, unless they have gone already or cannot be deleted."""
        # In this order, since JAX's own eviction fails on a program without its record of last use.
        with contextlib.suppress(OSError):
            os.unlink(self.path)
            if self.path.endswith(_COMPILED):
                os.unlink(self.path.removesuffix(_COMPILED) + _LAST_USE)


def use_cache(cache: bool | str | os.PathLike[str]) -> None:
    """Make a folder JAX's compilation cache, as `configure(cache=...)` asks, or warn of why it cannot be used."""
    if isinstance(cache, bool):
        if jax.config.values["jax_compilation_cache_dir"]:
            return
        home = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
        cache = os.environ.get("PSJAX_CACHE_DIR") or os.path.join(home, "psjax")
    folder = expanded(cache)
    if "://" not in folder:  # JAX also takes a bucket's address, which has no owner or times to go by
        # The folder that was checked must stay the one in use when a link or the working folder changes.
        folder = os.path.realpath(folder)
        if not _prepare(folder):
            return
    jax.config.update("jax_compilation_cache_dir", folder)
    if jax.config.values["jax_persistent_cache_min_compile_time_secs"] == 1:  # JAX's default
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def _prepare(folder: str) -> bool:
    """Create, prune and repair a cache folder. Returns False, with a warning, if it must not be used."""
    limit = _limit()
    try:
        pathlib.Path(folder).mkdir(parents=True, exist_ok=True, mode=0o700)
        entries = _entries(folder)
        exposure = _exposure(os.stat(folder), entries)
    except OSError as error:
        warn(f"Compiled programs will not be kept ({error}). Pass cache= a folder you can write to.")
        return False
    if exposure:
        cause, remedy = exposure
        warn(
            f"Compiled programs will not be kept in {folder} or loaded from it: {cause}, and they are code that gets "
            f"run. {remedy} with PSJAX_CACHE_DIR or cache=."
        )
        return False
    _repair(pathlib.Path(folder, _LEDGER), _prune(entries, limit))
    return True


def _limit() -> float:
    """The cache's size limit in bytes."""
    text = os.environ.get("PSJAX_CACHE_MB") or _DEFAULT_MEGABYTES
    try:
        megabytes = float(text)
    except ValueError:
        megabytes = math.nan
    if not megabytes >= 0:
        raise ValueError(f"PSJAX_CACHE_MB is {text!r}. Set it to a number of megabytes, such as {_DEFAULT_MEGABYTES}.")
    return 1e6 * megabytes


def _entries(folder: str) -> list[_Entry]:
    """The programs in a folder, the most recently used first. Links and files of any other name are left out."""
    files = {}
    with os.scandir(folder) as listing:
        for file in listing:
            if _ENTRY.fullmatch(file.name) and file.is_file(follow_symlinks=False):
                with contextlib.suppress(FileNotFoundError):  # another process is pruning too
                    files[file.path] = file.stat(follow_symlinks=False)
    entries = []
    for path, status in files.items():
        if not path.endswith(_LAST_USE):
            entry = _Entry(path, status, status.st_size, max(status.st_atime_ns, status.st_mtime_ns))
            if record := files.get(path.removesuffix(_COMPILED) + _LAST_USE):
                entry.size += record.st_size
                entry.last_use = max(entry.last_use, record.st_mtime_ns)
            entries.append(entry)
    return sorted(entries, key=lambda entry: entry.last_use, reverse=True)


def _is_foreign(status: os.stat_result) -> bool:
    return os.name == "posix" and status.st_uid != os.geteuid()


def _exposure(folder: os.stat_result, entries: list[_Entry]) -> tuple[str, str] | None:
    """How other users could change a folder's programs, and the remedy; None if they could not."""
    if os.name != "posix":
        return None
    if _is_foreign(folder):
        return "it belongs to another user", "Name a folder of your own"
    remedy = "Make it private with `chmod 700`, or name another folder"
    if folder.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return "other users can write to it", remedy
    for enter, write in ((stat.S_IXGRP, stat.S_IWGRP), (stat.S_IXOTH, stat.S_IWOTH)):
        if folder.st_mode & enter and any(entry.status.st_mode & write for entry in entries):
            return "other users can write to the programs in it", remedy
    return None


def is_private(folder: str) -> bool:
    """Whether a local folder is writable by this user alone, as a cache must be whose contents get run."""
    try:
        return _exposure(os.stat(folder), []) is None
    except OSError:
        return False


def _prune(entries: list[_Entry], limit: float) -> list[_Entry]:
    """Remove other users' programs, and the least recently used beyond a size limit. Returns those that remain."""
    remaining, total = [], 0
    for entry in entries:
        # Another user's program dates from a time when the folder was open to them.
        if _is_foreign(entry.status):
            entry.remove()
        elif entry.size <= limit and (total := total + entry.size) <= limit:
            remaining.append(entry)
        else:
            entry.remove()
    return remaining


def _repair(ledger: pathlib.Path, entries: list[_Entry]) -> None:
    """Remove damaged compiled programs, which JAX warns of but never overwrites.

    The ledger holds each sound program's stamp and checksum, so only those written or used since are read again.
    """
    before, after, bytes_read = _read_ledger(ledger), {}, 0
    for entry in entries:
        if not entry.path.endswith(_COMPILED):
            continue
        name = os.path.basename(entry.path)
        record = before.get(name)
        if (record is None or record[:-1] != entry.stamp) and bytes_read < _BYTES_CHECKED_PER_START:
            bytes_read += entry.size
            checksum = _checksum_if_sound(entry, record[-1] if record else None)
            if checksum is None:
                entry.remove()
                continue
            record = [*entry.stamp, checksum]
        if record:
            after[name] = record
    if after != before:
        _store(ledger, json.dumps(after).encode())


def _read_ledger(path: pathlib.Path) -> dict[str, Any]:
    """The ledger's records by file name, or none if it is missing or damaged."""
    content = _load(path)
    return json.loads(content) if content else {}


def _checksum_if_sound(entry: _Entry, expected: int | None) -> int | None:
    """A compiled program's checksum, or None if it is not the `expected` one or, lacking that, does not decompress."""
    try:
        content = pathlib.Path(entry.path).read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):  # checking a program does not count as using it
        os.utime(entry.path, ns=(entry.status.st_atime_ns, entry.status.st_mtime_ns))
    checksum = zlib.crc32(content)
    sound = _decompresses(content) if expected is None else checksum == expected
    return checksum if sound else None


def _decompresses(content: bytes) -> bool:
    """Whether a compiled program decompresses. One that only another environment can read is given the benefit."""
    decompress = _zstandard() if content.startswith(_ZSTANDARD) else zlib.decompress
    try:
        return decompress is None or bool(decompress(content))
    except Exception:  # each library has an error of its own
        return False


def _zstandard() -> Callable[[bytes], bytes] | None:
    """The decompressor of Zstandard, which JAX prefers to zlib, or None if none is installed."""
    for name in ("compression.zstd", "zstandard"):
        with contextlib.suppress(ImportError):
            return importlib.import_module(name).decompress
    return None


def cached_trace(folder: str, key: str, trace: Callable[[], bytes]) -> bytes:
    """The traced program stored under a SHA-256 key. If it is missing or damaged, `trace` makes it and it is stored."""
    path = pathlib.Path(folder, _TRACED + key)
    if (stored := _load(path)) is None:
        _store(path, stored := trace())
    return stored


def _load(path: pathlib.Path) -> bytes | None:
    """Read a file that `_store` wrote and verify its checksum. Returns None if the file is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    return content[_DIGEST:] if content[:_DIGEST] == hashlib.sha256(content[_DIGEST:]).digest() else None


def _store(path: pathlib.Path, content: bytes) -> None:
    # A full disk only costs the next run time.
    with contextlib.suppress(OSError):
        path.unlink(missing_ok=True)  # a link must not lead the write out of the folder
        with replacing(path) as temporary:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
