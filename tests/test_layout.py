"""Imports run one way, and the public names are the documented ones."""

import ast
import pathlib
import re
import subprocess
import sys

import pytest

import psjax as ps

PACKAGE = pathlib.Path(ps.__file__).parent
LAYERS = [  # each may import itself and those after it
    {"__main__"},
    {"cli", "plots"},
    {"report"},
    {"analysis", "kernels"},
    {"simulation"},
    {"surrogate", "weighting"},
    {"checks"},
    {"mle", "bayes"},
    {"storage"},
    {"inference"},
    {"reading"},
    {"model"},
    {"data"},
    {"core"},
]
UPWARD = {
    ("data/trials.py", "reading"),
    ("data/patients.py", "reading"),
}  # from_frame hands its frame to the reader, when it is called
GENERAL_ENGINES = [
    "mle/lbfgs.py",
    *(f"bayes/samplers/{name}.py" for name in ("chains", "hmc", "noise", "nuts", "rotation")),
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
                allowed = (path.relative_to(PACKAGE).as_posix(), rest[0]) in UPWARD
                assert allowed or DEPTH[rest[0]] > DEPTH[home], f"{path} imports {rest[0]}"


def test_the_general_engines_have_never_heard_of_a_stratum():
    for path in (PACKAGE / name for name in GENERAL_ENGINES):
        ours = {".".join(name[1:3]) for name in imports(path) if name[0] == "psjax"}
        assert all(name.startswith(("core.", "bayes.samplers")) for name in ours), path
        assert not re.search("strat|trial|patient", path.read_text(encoding="utf-8"), re.IGNORECASE), path


def test_the_model_knows_nothing_of_reading_printing_or_warning():
    for path in (PACKAGE / "model").rglob("*.py"):
        names = {part for name in imports(path) if name[0] == "psjax" for part in name}
        assert not names & {"reading", "display", "warn", "Message"}, path


def test_no_folder_passes_a_dozen_modules():
    assert all(len(list(path.parent.glob("*.py"))) <= 12 for path in PACKAGE.rglob("__init__.py"))


def test_experiments_use_only_the_public_interface():
    scripts = list((pathlib.Path(__file__).parents[1] / "experiments").glob("*.py"))
    inside = {path.name for path in scripts for name in imports(path) if name[0] == "psjax" and name[1:]}
    assert inside == {"benchmark_batching.py"}  # it times the inner kernels themselves


def test_every_public_name_resolves_and_is_documented():
    assert all(getattr(ps, name).__doc__ for name in ps.__all__)
    listed = (pathlib.Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8").split()
    inner = [f"{module}.{name}" for module in ("plots", "kernels") for name in getattr(ps, module).__all__]
    assert {f"psjax.{name}" for name in (*ps.__all__, *inner)} <= set(listed)


@pytest.mark.slow
def test_any_public_name_can_be_the_first_to_be_imported():
    """A cycle of imports shows only when it is entered at the wrong module."""
    code = """
import importlib, sys
for module in sorted(set(importlib.import_module("psjax")._HOMES.values())):
    if module.startswith(("psjax.report", "psjax.analysis", "psjax.storage", "psjax.surrogate")):
        for name in [name for name in sys.modules if name.startswith("psjax")]:
            del sys.modules[name]
        importlib.import_module(module)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
