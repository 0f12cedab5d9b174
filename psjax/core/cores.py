"""The CPU cores and address space that this process may use. JAX is not imported, so file readers can ask too."""

import os
import pathlib
import re
import sys
import threading
from collections.abc import Iterator

_ROOT = pathlib.Path("/")
_USUAL_MOUNTS = [("cgroup2", "/", "/sys/fs/cgroup"), ("cgroup", "/", "/sys/fs/cgroup/cpu")]


def usable_cores() -> int:
    """The number of cores that this process may run on, or its container's CPU quota, rounded up, if that is less."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = (_quota(kind, folder) for kind, folder in _control_groups())
    return min([allowed, *filter(None, quotas)])


def exiting() -> bool:
    """Whether the main thread has ended, as in an `atexit` function. Python then starts no pool of threads."""
    return not threading.main_thread().is_alive()


def _control_groups() -> Iterator[tuple[str, pathlib.Path]]:
    """The kind and folder of this process's cgroup and of each ancestor that is mounted."""
    groups = {"cgroup2": "/", "cgroup": "/"}
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        match line.split(":", 2):
            case ["0", "", path]:
                groups["cgroup2"] = path
            case [_, controllers, path] if "cpu" in controllers.split(","):
                groups["cgroup"] = path
    for kind, top, mounted_at in list(_mounts()) or _USUAL_MOUNTS:
        # A container may mount only its own part of the tree, while its path is still given from the host's root.
        group = pathlib.PurePosixPath(groups[kind])
        if group.is_relative_to(top) and ".." not in group.parts:
            inner = group.relative_to(top)
            yield from ((kind, _ROOT / mounted_at.lstrip("/") / part) for part in (inner, *inner.parents))


def _mounts() -> Iterator[tuple[str, str, str]]:
    """Yield the cgroup version, root cgroup and mount point of each Linux mount that can hold a CPU quota."""
    for line in _text(_ROOT / "proc/self/mountinfo").splitlines():
        place, _, system = line.partition(" - ")
        match place.split(), system.split():
            case [_, _, _, top, mounted_at, *_], [kind, *_, options]:
                if kind == "cgroup2" or (kind == "cgroup" and "cpu" in options.split(",")):
                    yield kind, _unescaped(top), _unescaped(mounted_at)


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _quota(kind: str, folder: pathlib.Path) -> int | None:
    """A cgroup's CPU quota in cores, rounded up, or None if it has none (the kernel writes "max" or -1)."""
    names = ["cpu.max"] if kind == "cgroup2" else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
    try:
        quota, period = (int(word) for name in names for word in _text(folder / name).split())
    except ValueError:
        return None
    return -(-quota // period) if quota > 0 and period > 0 else None


def _text(path: pathlib.Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except (OSError, ValueError):
        return ""


def address_space() -> int | None:
    """This process's limit on address space in bytes, or None if it has none."""
    if sys.platform == "win32":
        return None
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    return None if cap == resource.RLIM_INFINITY else cap


def spare_address_space() -> None:
    """If address space is limited, keep pyarrow from reserving a gibibyte of it. Call before importing pyarrow."""
    if address_space() is not None:
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
