"""Prints the version floors in pyproject.toml as exact pins, for pip to take as constraints."""

import pathlib
import re
import tomllib

_TESTED_EXTRAS = ("formats", "dask")
_FLOOR = re.compile(r"(?P<name>[\w.-]+)(?:\[.*\])?>=(?P<version>[\w.]+)(?:,[^;]*)?(?P<marker>;.*)?")


def pin(requirement: str) -> str:
    """Without its extras, which a constraint may not have."""
    if not (found := _FLOOR.fullmatch(requirement)):
        raise SystemExit(f"{requirement} in pyproject.toml has no floor. Write it as name>=version.")
    return f"{found['name']}=={found['version']}{found['marker'] or ''}"


if __name__ == "__main__":
    path = pathlib.Path(__file__).parents[1] / "pyproject.toml"
    project = tomllib.loads(path.read_text(encoding="utf-8"))["project"]
    groups = [project["dependencies"], *(project["optional-dependencies"][name] for name in _TESTED_EXTRAS)]
    print("\n".join(pin(requirement) for group in groups for requirement in group))
