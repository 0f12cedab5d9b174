"""What it takes to repeat an analysis, and to know that the input is the same."""

import ast
import shlex

from psjax.core.display import WIDTH
from psjax.data.origin import spell_call
from psjax.report.document import Code, Part
from psjax.report.sections.subject import Subject

_LONGEST = WIDTH - 6  # which leaves room for an indent, and for a shell's backslash


def section(subject: Subject) -> list[Part]:
    """The section on provenance: the call, the checksums, the seed and the versions."""
    origin = subject.origin
    each = [f"{name} {version}" for name, version in subject.versions.items()]
    where = ", in the folder that holds the data" * bool(origin.files)
    parts: list[Part] = [f"This repeats the analysis{where}:", Code(program(subject))]
    if origin.command:
        parts += ["It was run from the command line as:", Code(_continued(origin.command))]
    if origin.files:
        sums = [f"{file.sha256}  {file.name}" for file in origin.files]
        sizes = " and ".join(f"{file.size:,}" for file in origin.files)
        parts += [f"The SHA-256 checksum of {'each file' if sums[1:] else 'the file'} ({sizes} bytes):", Code(sums)]
    if origin.checksum:
        parts += ["The SHA-256 checksum of the labels and numbers that were analysed:", Code([origin.checksum])]
    return [
        *parts,
        f"Seed {subject.seed}. The same seed gives the same result on the same kind of device, with these versions:",
        Code([", ".join(each[start : start + 4]) for start in range(0, len(each), 4)]),
    ]


def program(subject: Subject) -> list[str]:
    """The lines of Python that repeat the analysis. Data that were not read from a file are left to the user."""
    origin = subject.origin
    keywords = (
        subject.keywords() | {"seed": subject.seed} | {f"{role}_name": name for role, name in subject.names.items()}
    )
    keywords |= subject.planned.keywords if subject.planned else {}
    read = _laid_out("data", origin.call) if origin.call else ["data = ...  # made in Python: the tables above hold it"]
    call = spell_call("ps.analyze", "data", **keywords)
    return [
        *["import datetime"] * ("datetime." in origin.call),
        *["import numpyro"] * ("numpyro.distributions." in call),
        "import psjax as ps",
        "",
        *["ps.configure()"] * origin.configured,
        *read,
        *_laid_out("analysis", call),
    ]


def _continued(command: str) -> list[str]:
    """A shell command, broken before its flags into lines that fit the page."""
    phrases: list[str] = []
    for word in shlex.split(command):
        if word.startswith("--") or not phrases:
            phrases.append(shlex.quote(word))
        else:
            phrases[-1] += f" {shlex.quote(word)}"
    lines = phrases[:1]
    for phrase in phrases[1:]:
        if len(lines[-1]) + len(phrase) < _LONGEST:
            lines[-1] += f" {phrase}"
        else:
            lines[-1:] = [f"{lines[-1]} \\", f"    {phrase}"]
    return lines


def _laid_out(name: str, call: str) -> list[str]:
    """The lines that assign a call to a name, with an argument on each line if the call is too long for one."""
    line = f"{name} = {call}"
    try:
        node = ast.parse(call, mode="eval").body
    except (SyntaxError, ValueError, RecursionError):  # a value of the user's whose repr is not Python
        return [line]
    if len(line) <= _LONGEST or not (isinstance(node, ast.Call) and (node.args or node.keywords)):
        return [line]
    arguments = (f"    {ast.get_source_segment(call, each)}," for each in (*node.args, *node.keywords))
    return [f"{name} = {ast.get_source_segment(call, node.func)}(", *arguments, ")"]
