"""Imports run one way, and the public names are the documented ones."""

import ast
import pathlib

import psjax as ps

PACKAGE = pathlib.Path(ps.__file__).parent
LAYERS = [  # each may import itself and those after it
    {"__main__"},
    {"cli", "plots"},
    {"report"},
    {"simulation"},
    {"surrogate"},
    {"checks"},
    {"mle", "bayes"},
    {"storage"},
    {"model"},
    {"reading"},
    {"data"},
    {"batching"},
    {"runtime"},
    {"display"},
    {"atomic", "errors", "frozen"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_imports_run_down_the_layers():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        home = path.relative_to(PACKAGE).with_suffix("").parts[0]
        for top, *rest in imports(path):
            if top == "psjax" and rest and rest[0] not in (home, "__version__"):
                assert DEPTH[rest[0]] > DEPTH[home], f"{path} imports {rest[0]}"


def test_experiments_use_only_the_public_interface():
    scripts = list((pathlib.Path(__file__).parents[1] / "experiments").glob("*.py"))
    assert scripts and not [
        (path.name, name) for path in scripts for name in imports(path) if name[0] == "psjax" and name[1:]
    ]


def test_every_public_name_resolves_and_is_documented():
    assert all(getattr(ps, name).__doc__ for name in ps.__all__)
    listed = (pathlib.Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8").split()
    assert {f"psjax.{name}" for name in (*ps.__all__, *(f"plots.{name}" for name in ps.plots.__all__))} <= set(listed)
