"""Writing a file so that an interruption leaves the old one, or none, but never half of one."""

import contextlib
import errno
import os
import pathlib
import uuid
from collections.abc import Iterator

from psjax.core.errors import visible

PARTIAL = ".partial"
_ACCESS_LIST = "system.posix_acl_access"


def expanded(path: str | os.PathLike[str]) -> str:
    """Expand a path's leading `~` or `~user` to that home folder."""
    return os.path.expanduser(path)  # not a Path, which would turn "./~" into "~" for the next to expand


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[pathlib.Path]:
    """Write a file atomically: yield a temporary path, and move it to `path` once the block has succeeded.

    A file that is replaced hands on its permissions, and until then the new one is private.
    """
    target = pathlib.Path(os.path.realpath(expanded(path)))
    check_writable(target)
    temporary = target.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        temporary.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        yield temporary
        with open(temporary, "r+b") as file:
            if os.name == "posix":
                # Some file systems have no permissions to set. The file then stays as it was made.
                with contextlib.suppress(OSError):
                    _copy_access(target, file.fileno())
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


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
