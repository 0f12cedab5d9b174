"""Replacing a file opens it to nobody new and leaves no partial file, and `~` is the home folder."""

import faulthandler
import os
import signal
import struct
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from psjax.core.atomic import check_writable, replacing

pytestmark = pytest.mark.skipif(os.name != "posix", reason="modes and HOME are POSIX's")
as_root = pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can give a file away")


def mode(path):
    return path.stat().st_mode & 0o777


def replace(path):
    """The mode of the temporary file while it is written."""
    with replacing(path) as temporary:
        temporary.write_text("new")
        return mode(temporary)


def refuse(*arguments):
    raise PermissionError


@pytest.fixture
def old(tmp_path):
    (tmp_path / "file").write_text("old")
    return tmp_path / "file"


@pytest.mark.parametrize("given", [0o600, 0o640, 0o666, 0o400, 0o755], ids=oct)
def test_a_replaced_file_keeps_its_mode_also_through_a_link(old, given):
    old.chmod(given)
    old.with_name("link").symlink_to(old)
    assert replace(old.with_name("link")) == 0o600 and mode(old) == given and old.read_text() == "new"


@pytest.mark.parametrize("umask", [0o022, 0o077, 0o002], ids=oct)
def test_a_new_file_follows_the_umask(tmp_path, umask):
    former = os.umask(umask)
    try:
        assert replace(tmp_path / "file") == mode(tmp_path / "file") == 0o666 & ~umask
    finally:
        os.umask(former)


@as_root
def test_a_replaced_file_keeps_its_owner_and_group(old):
    os.chown(old, 1234, 5678)
    old.chmod(0o640)
    replace(old)
    assert (old.stat().st_uid, old.stat().st_gid, mode(old)) == (1234, 5678, 0o640)


@as_root
@pytest.mark.parametrize(("given", "kept"), [(0o660, 0o600), (0o664, 0o644), (0o604, 0o600)], ids=oct)
def test_a_groups_rights_do_not_pass_to_another_group(old, monkeypatch, given, kept):
    os.chown(old, -1, 5678)
    old.chmod(given)
    monkeypatch.setattr(os, "fchown", refuse)
    replace(old)
    assert mode(old) == kept


def test_a_file_system_without_permissions_is_still_written_to(old, monkeypatch):
    monkeypatch.setattr(os, "fchmod", refuse)
    replace(old)
    assert old.read_text() == "new" and mode(old) == 0o600


def test_an_access_list_is_kept_and_the_folders_is_not_added(old):
    # The owner may write and user 1234 may read. The group may not, though the mode then shows 0o640.
    entries = [(0x01, 6, -1), (0x02, 4, 1234), (0x04, 0, -1), (0x10, 4, -1), (0x20, 0, -1)]
    listed, name = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *each) for each in entries), "system.posix_acl_"
    try:
        os.setxattr(old, f"{name}access", listed)
    except (AttributeError, OSError):
        pytest.skip("this file system has no access lists")
    replace(old)
    assert os.getxattr(old, f"{name}access") == listed
    os.removexattr(old, f"{name}access")
    os.setxattr(old.parent, f"{name}default", listed)
    replace(old)
    assert f"{name}access" not in os.listxattr(old) and mode(old) == 0o640


def test_a_home_folder_is_expanded_for_writing(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    check_writable("~/file")
    replace("~/file")
    assert (tmp_path / "file").read_text() == "new"
    with pytest.raises(OSError, match="it is a folder"):
        check_writable("~")


def while_writing(path, action, before=""):
    """The exit code of a process that runs `action` halfway through replacing a file."""
    code = f"""
import os, signal, sys, threading, time
from psjax.core.atomic import replacing
for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
    signal.signal(number, signal.SIG_DFL)
{before}
with replacing(sys.argv[1]) as temporary:
    temporary.write_text("new")
    {action}
"""
    return subprocess.run([sys.executable, "-c", code, path], timeout=60).returncode


ANOTHER_WRITER = """
def write():
    with replacing(sys.argv[1] + "2"):
        begun.set()
        time.sleep(60)
begun = threading.Event()
threading.Thread(target=write, daemon=True).start()
begun.wait()
"""


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGINT"])
@pytest.mark.slow
def test_a_signal_ends_the_process_and_leaves_no_threads_partial_file(old, name):
    assert while_writing(old, f"os.kill(os.getpid(), signal.{name}); time.sleep(60)", ANOTHER_WRITER) == -getattr(
        signal, name
    )
    assert list(old.parent.iterdir()) == [old] and old.read_text() == "old"


@pytest.mark.slow
def test_ctrl_c_in_the_command_leaves_no_threads_partial_file(old):
    command = """
from psjax.cli.interrupts import ending_on_interrupt
signal.signal(signal.SIGINT, signal.default_int_handler)
"""
    action = "with ending_on_interrupt(): signal.raise_signal(signal.SIGINT)"
    assert while_writing(old, action, command + ANOTHER_WRITER) == 130 and list(old.parent.iterdir()) == [old]


@pytest.mark.slow
def test_a_forked_child_that_is_ended_leaves_its_parents_file(old):
    assert while_writing(old, "os.wait() if os.fork() else signal.raise_signal(signal.SIGTERM)") == 0
    assert old.read_text() == "new"


@pytest.fixture
def unhandled():
    former = signal.signal(signal.SIGTERM, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGTERM, former)


def test_a_handler_lasts_only_for_the_write_and_only_in_the_main_thread(old, unhandled):
    with pytest.raises(PermissionError), replacing(old):
        replace(old)
        assert callable(signal.getsignal(signal.SIGTERM))
        refuse()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(replace, old).result()
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL and list(old.parent.iterdir()) == [old]


@pytest.mark.parametrize("handler", [signal.SIG_IGN, refuse])
def test_a_users_handler_stays_whether_set_before_or_during_the_write(old, unhandled, handler):
    with replacing(old):
        signal.signal(signal.SIGTERM, handler)
    with replacing(old):
        assert signal.getsignal(signal.SIGTERM) is handler
    assert signal.getsignal(signal.SIGTERM) is handler


def test_a_handler_that_was_set_from_c_stays(old, unhandled):
    with open(os.devnull, "w") as log:
        faulthandler.register(signal.SIGTERM, log)
        try:
            with replacing(old):
                assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
        finally:
            faulthandler.unregister(signal.SIGTERM)


def test_only_stale_partial_files_of_psjaxs_naming_are_swept(old):
    def aged(path, hours):
        path.touch()
        os.utime(path, (time.time() - 3600 * hours,) * 2)
        return path

    aged(old.with_name(f".{'a' * 32}.partial"), 25)
    kept = [aged(old.with_name(name), 25) for name in (".mine.partial", f"{'a' * 32}.partial", "file")]
    kept.append(aged(old.with_name(f".{'b' * 32}.partial"), 23))
    with replacing(old) as slow_write:
        kept.append(aged(slow_write, 25))
        replace(old)
        assert set(old.parent.iterdir()) == set(kept)
