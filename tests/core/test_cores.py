"""The count of cores keeps within the affinity and within a container's quota."""

import os
import subprocess
import sys

import pytest

from psjax.core import cores

V2 = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw\n"
V1 = "31 23 0:27 {} /sys/fs/cgroup/cpu,cpuacct ro - cgroup cgroup rw,cpu,cpuacct\n"


@pytest.fixture
def count(tmp_path, monkeypatch):
    """The count on a made-up machine of 16 cores."""
    monkeypatch.setattr(cores, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)

    def on(own, mounts, files):
        files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
        for name, text in (files | {"proc/self/cgroup": own, "proc/self/mountinfo": mounts}).items():
            if text is not None:
                (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / name).write_bytes(text.encode("latin-1"))
        return cores.usable_cores()

    return on


@pytest.mark.parametrize(
    ("text", "expected"),
    [("200000 100000\n", 2), ("250000 100000", 3), ("1000 100000", 1), ("6400000 100000", 16), ("max 100000", 16)]
    + [(odd, 16) for odd in ("", "2", "1 0", "0 1", "-1 100000", "1 2 3", "\xff\x00")],
)
def test_a_quota_is_rounded_up_and_an_odd_one_is_none(count, text, expected):
    assert count("0::/\n", V2, {"cpu.max": text}) == expected


@pytest.mark.parametrize("mounts", [V2, None, "odd\n - \n"])
def test_the_least_quota_of_its_own_group_and_the_ancestors_counts(count, mounts):
    files = {"a/b:c/cpu.max": "800 100", "a/cpu.max": "300 100", "cpu.max": "max 100", "other/cpu.max": "100 100"}
    assert count("0::/a/b:c\n", mounts, files) == 3
    assert count("0::/a/b:c\n", mounts, files | {"a/b:c/cpu.max": "200 100"}) == 2


@pytest.mark.parametrize(("top", "folder"), [("/", "docker/a b/"), ("/", "docker/"), (r"/docker/a\040b", "")])
@pytest.mark.parametrize(("quota", "expected"), [("350000\n", 4), ("-1\n", 16)])
def test_a_version_1_quota_is_found_wherever_the_tree_is_mounted(count, top, folder, quota, expected):
    files = {f"cpu,cpuacct/{folder}cpu.cfs_{name}_us": text for name, text in (("quota", quota), ("period", "100000"))}
    assert count("5:cpu,cpuacct:/docker/a b\n4:cpuset:/other\n0::/\n", V2 + V1.format(top), files) == expected


def test_the_quota_of_a_group_that_it_is_not_in_does_not_count(count):
    assert count("0::/../outside\n", V2, {"cpu.max": "100 100"}) == 16


def test_a_system_without_cgroups_or_affinity_has_all_its_cores(count, monkeypatch):
    assert count(None, None, {}) == 16
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(os, "cpu_count", lambda: 5)
    assert count(None, None, {}) == 5


def test_counting_does_not_import_jax():
    code = "import sys, psjax.core.cores; print(psjax.core.cores.usable_cores(), 'jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [
        str(cores.usable_cores()),
        "False",
    ]
