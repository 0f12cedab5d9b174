"""Programs written against a release keep working: its names, arguments, defaults, flags and result fields remain.

The keys of `to_dict` and the variables of the draws are held by the saved files in `tests/storage`.
"""

import json
import pathlib

import pytest
from released.surface import describe, flags

RELEASES = {path.stem: json.loads(path.read_text("utf-8")) for path in pathlib.Path(__file__).parent.glob("*.json")}
NAMES = [(version, name) for version, surface in RELEASES.items() for name in surface if name != "commands"]


def assert_accepts_every_old_call(now, then):
    assert {name: now.get(name) for name in then} == then
    positional = [name for name, (kind, _) in then.items() if kind != "KEYWORD_ONLY"]
    assert list(now)[: len(positional)] == positional
    assert all(default is not None for name, (_, default) in now.items() if name not in then)


@pytest.mark.parametrize(("version", "name"), NAMES)
def test_a_released_name_is_as_it_was(version, name):
    now, then = describe(name), RELEASES[version][name]
    for part in ("attributes", "bases", "members"):
        assert set(then.get(part, [])) <= set(now.get(part, []))
    assert_accepts_every_old_call(now.get("parameters", {}), then.get("parameters", {}))
    for method, parameters in then.get("methods", {}).items():
        assert_accepts_every_old_call(now["methods"][method], parameters)


def test_released_flags_and_choices_remain():
    assert "0.1.0" in RELEASES
    for surface in RELEASES.values():
        for command, released in surface["commands"].items():
            assert set(released) <= set(flags(*command.split()))
