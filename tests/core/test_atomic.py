"""Replacing a file opens it to nobody new, and `~` is the home folder."""

import os
import struct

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
