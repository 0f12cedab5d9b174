"""Writing a file so that an interruption leaves the old one, or none, but never half of one."""

import contextlib
import ctypes
import errno
import os
import pathlib
import re
import signal
import uuid
from collections.abc import Iterator
from types import FrameType

from psjax.core.errors import visible

PARTIAL = ".partial"
_PARTIAL_NAME = re.compile(rf"\.[0-9a-f]{{32}}{re.escape(PARTIAL)}")
_STALE_AFTER = 24 * 3600  # seconds without a change, far more than any write takes
_ACCESS_LIST = "system.posix_acl_access"
_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGINT") if hasattr(signal, name)]
# Each temporary file being written, with its writer's process, since a forked child inherits this.
_unfinished: dict[pathlib.Path, int] = {}


def expanded(path: str | os.PathLike[str]) -> str:
    """Expand a path's leading `~` or `~user` to that home folder."""
    return os.path.expanduser(path)  # not a Path, which would turn "./~" into "~" for the next to expand


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[pathlib.Path]:
    """Write a file atomically: yield a temporary path, and move it to `path` once the block has succeeded.

    A file that is replaced hands on its permissions, and until then the new one is private. The temporary
    file is removed after an exception and, in the main thread, before a signal ends the process. One that is left
    anyway, as by SIGKILL, is removed by the first write in its folder after a day.
    """
    target = pathlib.Path(os.path.realpath(expanded(path)))
    check_writable(target)
    temporary = target.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    with _discarding_on_signals(), _discarding_afterwards(temporary):
        temporary.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        _sweep(temporary)
        yield temporary
        with open(temporary, "r+b") as file:
            if os.name == "posix":
                # Some file systems have no permissions to set. The file then stays as it was made.
                with contextlib.suppress(OSError):
                    _copy_access(target, file.fileno())
            os.fsync(file.fileno())
        os.replace(temporary, target)


@contextlib.contextmanager
def _discarding_afterwards(temporary: pathlib.Path) -> Iterator[None]:
    """List a temporary file as unfinished during a block, and remove it if it is still there at the end."""
    try:
        _unfinished[temporary] = os.getpid()
        yield
    finally:
        try:
            temporary.unlink(missing_ok=True)
        finally:
            _unfinished.pop(temporary, None)


def discard_unfinished() -> None:
    """Remove the temporary files that any thread is writing, for a process that is about to end without unwinding."""
    for temporary, writer in _unfinished.copy().items():
        if writer == os.getpid():
            with contextlib.suppress(OSError):
                temporary.unlink()


@contextlib.contextmanager
def _discarding_on_signals() -> Iterator[None]:
    """During a block, make each signal that would end the process at once remove the unfinished files first."""

    def end(number: int, _: FrameType | None) -> None:
        discard_unfinished()
        signal.signal(number, signal.SIG_DFL)
        os.kill(os.getpid(), number)

    try:
        with contextlib.suppress(ValueError):  # only the main thread may set a handler
            for number in filter(_ends_process, _ENDING_SIGNALS):
                signal.signal(number, end)
        yield
    finally:
        for number in _ENDING_SIGNALS:
            if signal.getsignal(number) is end:
                signal.signal(number, signal.SIG_DFL)


def _ends_process(number: int) -> bool:
    """Whether a signal would end this process at once, because nothing handles or ignores it."""
    # The kernel spares process 1, as in a container, from the signals that it does not handle.
    if os.name != "posix" or os.getpid() == 1 or signal.getsignal(number) is not signal.SIG_DFL:
        return False
    # The signal module does not know of a handler that was set from C, as faulthandler's is.
    actual_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
    return not actual_handler(number)


def _sweep(fresh: pathlib.Path) -> None:
    """Remove the stale temporary files beside a fresh one, whose time gives the file system's own clock."""
    with contextlib.suppress(OSError):
        oldest = fresh.stat().st_mtime - _STALE_AFTER
        for name in filter(_PARTIAL_NAME.fullmatch, os.listdir(fresh.parent)):
            other = fresh.with_name(name)
            with contextlib.suppress(OSError):  # its writer has finished, or it is not this user's to remove
                if other not in _unfinished and other.lstat().st_mtime < oldest:
                    other.unlink()


def _copy_access(source: pathlib.Path, file: int) -> None:
    """Gives an open file the group, permissions and owner of another, as far as this user may."""
    old = source.stat()
    mode, access_list = old.st_mode & 0o777, _access_list(source)
    with contextlib.suppress(OSError):
        os.fchown(file, -1, old.st_gid)
    if os.fstat(file).st_gid != old.st_gid:
        # The group's rights would go to other people, so they get only what everybody had.
        common = 0 if access_list else mode >> 3 & mode & 0o7
        mode, access_list = mode & 0o700 | common << 3 | common, None
    if access_list:
        os.setxattr(file, _ACCESS_LIST, access_list)
    elif _access_list(file):  # inherited from the folder
        os.removexattr(file, _ACCESS_LIST)
    os.fchmod(file, mode)
    os.fchown(file, old.st_uid, -1)


def _access_list(file: pathlib.Path | int) -> bytes | None:
    """A file's POSIX access control list on Linux, or None. With one, the mode's group bits are not the group's."""
    try:
        return os.getxattr(file, _ACCESS_LIST) if hasattr(os, "getxattr") else None
    except OSError as error:
        if error.errno in (errno.ENODATA, errno.ENOTSUP):
            return None
        raise


def check_folder(path: str | os.PathLike[str]) -> None:
    """Refuse a path that is not, and cannot become, a folder to write in."""
    target = pathlib.Path(expanded(path))
    if target.exists() and not target.is_dir():
        raise NotADirectoryError(f"Cannot write in {visible(path)}: it is a file. Name a folder.")
    if not target.exists():
        check_writable(target)
    elif not os.access(target, os.W_OK):
        raise PermissionError(f"Cannot write in {visible(path)}: it is not writable. Choose another folder.")


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a path that cannot become a file, saying why."""
    target = pathlib.Path(expanded(path))
    name, folder = visible(path), visible(target.parent)
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot write {name}: it is a folder or a device. Name an ordinary file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {name}: the folder {folder} does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"Cannot write {name}: the folder {folder} is not writable. Choose another.")
