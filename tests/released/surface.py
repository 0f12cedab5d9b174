"""What a release offers to programs. `python tests/released/surface.py > tests/released/VERSION.json` records it."""

import contextlib
import dataclasses
import enum
import inspect
import io
import json
import pathlib
import pkgutil
import re

from psjax.cli import main


def parameters(function):
    """Each parameter's kind and default, in order."""
    found = inspect.signature(function).parameters.values()
    return {each.name: [each.kind.name, None if each.default is each.empty else repr(each.default)] for each in found}


def is_method(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


def describe(name):
    value = pkgutil.resolve_name(name)
    if not inspect.isclass(value):
        return {"parameters": parameters(value)}
    if issubclass(value, BaseException):
        return {"bases": [base.__name__ for base in value.__mro__]}
    if issubclass(value, enum.Enum):  # its signature is Python's, and changes with Python's version
        own = [name for name, member in vars(value).items() if isinstance(member, property)]
        return {"members": [f"{member.name} = {member.value}" for member in value], "attributes": own}
    fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    members = {name: getattr(value, name, None) for name in sorted({*dir(value), *fields}) if name[0] != "_"}
    return {
        "parameters": parameters(value),
        "attributes": list(members),
        "methods": {name: parameters(member) for name, member in members.items() if is_method(member)},
    }


def flags(*command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*command, "--help"])
    return sorted(set(re.findall(r"--[a-z-]+[a-z]|(?<=[{,])[a-z]+(?=[,}])", text.getvalue())))


if __name__ == "__main__":
    documented = re.findall(r"^::: (\S+)", pathlib.Path("docs/api.md").read_text(encoding="utf-8"), re.MULTILINE)
    names = {name: describe(name) for name in documented if not inspect.ismodule(pkgutil.resolve_name(name))}
    commands = {" ".join(command): flags(*command) for command in ((), ("read",), ("analyze",))}
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in (names | {"commands": commands}).items())
    print("{\n" + ",\n".join(lines) + "\n}")
