"""Writing a file so that an interruption leaves the old one, or none, but never half of one."""

import contextlib
import os
import pathlib
import uuid
from collections.abc import Iterator

PARTIAL = ".partial"


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[pathlib.Path]:
    """A temporary path to write, which takes the place of `path` once the block has succeeded."""
    target = pathlib.Path(os.path.realpath(path))
    check_writable(target)
    temporary = target.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        yield temporary
        with open(temporary, "r+b") as file:
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a path that cannot become a file, saying why."""
    target = pathlib.Path(path)
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot write {path}: it is a folder or a device. Name an ordinary file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"Cannot write {path}: the folder {target.parent} is not writable. Choose another.")
