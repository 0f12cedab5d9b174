"""The command line: arguments in, text out. Nothing heavy is imported until the arguments are parsed."""

import argparse
import contextlib
import io
import json
import os
import sys
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import psjax
from psjax.atomic import check_writable

if TYPE_CHECKING:
    from psjax.data.trials import Trials

# The shell's codes for a process that SIGINT or SIGPIPE ended.
_BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141
_ROLES = {"surrogate": "the surrogate", "outcome": "the endpoint"}
_LANDMARK = ("at", "event", "censor", "event_value")
_THRESHOLD = ("above", "at_least", "below", "at_most")
_ANALYSIS = ("model", "setting", "margin", "method", "draws", "bootstrap", "seed")
_KINDS = ("valid", "useless", "direct", "paradox")
_MODELS: dict[str, dict[str, Any]] = {
    "monotone": {"monotone": True},
    "monotone-exclusion": {"monotone": True, "exclusion": True},
}
_EXAMPLES = """examples:
  psjax analyze --example valid --html report.html
  psjax read trials.xlsx --treatment arm --treated Drug
  psjax analyze patients.csv --outcome years --outcome-event died --outcome-at 5
"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `psjax`, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A label that the terminal cannot show must not lose a finished analysis.
            stream.reconfigure(errors="backslashreplace")
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _tell(f"warning: {message}")
            # Standard output carries the result alone, whatever a library prints on the way.
            with contextlib.redirect_stdout(sys.stderr):
                text = options.run(options)
        print(text, flush=True)
    except KeyboardInterrupt:
        _tell("interrupted.")
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output again on exit, and would report the same error there.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except (ValueError, OSError) as error:
        _tell(str(error))
        return _BAD_INPUT
    except MemoryError:
        _tell("there is not enough memory. Keep only the columns in use, or pass one row a cell with a count.")
        return _BAD_INPUT
    return 0


def _tell(message: str) -> None:
    print(f"psjax: {message}", file=sys.stderr, flush=True)


def _read(options: argparse.Namespace) -> str:
    trials = _trials(options)
    if options.json:
        return _as_json({"labels": trials.labels, "counts": trials.counts.tolist(), "notes": trials.notes})
    return str(trials)


def _analyze(options: argparse.Namespace) -> str:
    _tell("simulating example trials" if options.example else f"reading {options.file}")
    for path in filter(None, (options.html, options.save)):
        check_writable(path)  # now, and not after the work is done
        if options.file and os.path.realpath(path) == os.path.realpath(options.file):
            raise ValueError(f"{path} is the data file, and would be overwritten. Name another file.")
    if options.html and options.save and os.path.realpath(options.html) == os.path.realpath(options.save):
        raise ValueError("--html and --save name the same file. Give each its own.")
    # A file is read before JAX is loaded, so that a mistake in it is reported at once.
    trials = None if options.example else _trials(options)
    psjax.configure()
    trials = _trials(options) if trials is None else trials
    _tell(f"analysing {trials.describe()[0]}")
    given = {name: value for name in _ANALYSIS if (value := getattr(options, name)) is not None}
    if options.model in _MODELS:
        given["model"] = psjax.Model(random_effects=True, **_MODELS[options.model])
    analysis = psjax.analyze(trials, **given)
    for path, write in ((options.html, analysis.to_html), (options.save, analysis.save)):
        if path:
            write(path)
            _tell(f"wrote {path}")
    return _as_json(analysis.to_dict()) if options.json else str(analysis)


def _as_json(value: object) -> str:
    return json.dumps(value, indent=2, allow_nan=False)


def _trials(options: argparse.Namespace) -> "Trials":
    from psjax.reading import read_trials
    from psjax.reading.wording import about, as_flags

    given = {name: value for name in options.reader_options if (value := getattr(options, name)) is not None}
    if options.example:
        if given:
            raise psjax.DataError("--example takes no column options. Give a FILE instead, or leave them out.")
        return psjax.example_trials(None if options.example is True else options.example)
    censored = given.pop("censored", None)
    if censored and not any(f"{role}_at" in given for role in _ROLES):
        raise psjax.DataError("--censored applies to a landmark. Add --surrogate-at or --outcome-at, or leave it out.")
    with as_flags():
        for role in _ROLES:
            with about(role):
                _derive(given, role, censored or "weight")
        return read_trials(options.file, **given)


def _derive(given: dict[str, Any], role: str, censored: str) -> None:
    """Replace a variable's landmark or threshold flags by the object that they describe."""
    from psjax.reading import Landmark, Threshold

    landmark, threshold = (
        {name: given.pop(f"{role}_{name}") for name in names if f"{role}_{name}" in given}
        for names in (_LANDMARK, _THRESHOLD)
    )
    if landmark and threshold:
        raise psjax.DataError(f"The {role} has the options of both a landmark and a threshold. Keep one kind.")
    if landmark:
        if role not in given or "at" not in landmark:
            raise psjax.DataError(f"A landmark needs --{role} for the column of times and --{role}-at for the time.")
        given[role] = Landmark(time=given[role], censored=censored, **landmark)
    elif threshold:
        if role not in given:
            raise psjax.DataError(f"A threshold needs --{role} for the column of measurements.")
        given[role] = Threshold(given[role], **threshold)


def _seed(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 0")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "epilog": _EXAMPLES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = argparse.ArgumentParser(
        prog="psjax", description="Evaluate a surrogate endpoint from several randomised trials.", **style
    )
    parser.add_argument("--version", action="version", version=f"psjax {psjax.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def add_command(name: str, run: Any, purpose: str) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name,
            help=purpose,
            description=purpose,
            usage="%(prog)s (FILE | --example [KIND]) [options]",
            prog=f"psjax {name}",
            **style,
        )
        source = command.add_mutually_exclusive_group(required=True)
        source.add_argument("file", nargs="?", metavar="FILE", help="CSV, TSV, Excel, SAS, Stata, SPSS, R or Parquet")
        about = "use simulated trials instead of a file; a word says what their surrogate is"
        source.add_argument("--example", nargs="?", const=True, choices=_KINDS, help=about)
        command.add_argument("--json", action="store_true", help="print the result as JSON")
        command.set_defaults(run=run, reader_options=_add_reader_options(command))
        return command

    analyze = add_command("analyze", _analyze, "estimate the principal effects and judge the surrogate")
    add = analyze.add_argument
    add("--html", metavar="REPORT", help="also write the report as one self-contained page")
    add("--save", metavar="FILE", help="also keep the whole analysis, for psjax.load")
    basis = "random effects (auto, the default), the paper's models, or random effects with these assumptions"
    add("--model", choices=("auto", "paper", *_MODELS), help=f"what the verdict rests on: {basis}")
    add("--setting", choices=("surrogate", "noncompliance"), help="what S is (default: surrogate)")
    add("--margin", type=float, metavar="X", help="the largest effect that counts as none (default: 0.05)")
    add("--method", choices=("hmc", "nuts", "gibbs"), help="the sampler (default: hmc)")
    add("--draws", type=int, metavar="N", help="draws kept from each chain")
    add("--bootstrap", type=int, metavar="N", help="replicates for each simulated p-value (default: 500)")
    add("--seed", type=_seed, default=0, help="seed of the random numbers (default: 0)")
    add_command("read", _read, "print the table as it is understood, without analysing it")
    return parser


def _add_reader_options(command: argparse.ArgumentParser) -> list[str]:
    """Add a flag for each keyword of `read_trials`, `Landmark` and `Threshold`, and return their names."""
    names: list[str] = []

    def add(group: Any, flag: str, metavar: str | None, text: str, **settings: Any) -> None:
        names.append(group.add_argument(flag, metavar=metavar, help=text, **settings).dest)

    group = command.add_argument_group("columns")
    add(group, "--trial", "COLUMN", "trial labels (default: trial)")
    add(group, "--treatment", "COLUMN", "randomised arm (default: z)")
    add(group, "--surrogate", "COLUMN", "surrogate, or its times or measurements (default: s)")
    add(group, "--outcome", "COLUMN", "endpoint, or its times or measurements (default: y)")
    counts = group.add_mutually_exclusive_group()
    add(counts, "--count", "COLUMN", "patients in each row (default: found by name)")
    counts.add_argument("--no-count", dest="count", action="store_const", const=False, help="each row is one patient")

    group = command.add_argument_group("codings", "Repeat a flag to give it several values.")
    add(group, "--treated", "VALUE", "the treatment arm", action="append")
    add(group, "--control", "VALUE", "the control arm; with both, other arms are left out", action="append")
    for role, noun in _ROLES.items():
        add(group, f"--{role}-positive", "VALUE", f"where {noun} is 1", action="append")
        add(group, f"--{role}-negative", "VALUE", f"where {noun} is 0", action="append")

    group = command.add_argument_group("landmarks", "A survival time becomes 1 if event-free beyond the landmark.")
    for role, noun in _ROLES.items():
        add(group, f"--{role}-at", "TIME", f"the landmark of {noun}", type=float)
        add(group, f"--{role}-event", "COLUMN", "a column that is 1 for an event")
        add(group, f"--{role}-censor", "COLUMN", "or one that is 0 for an event, as CDISC's CNSR is")
        add(group, f"--{role}-event-value", "VALUE", "what marks an event in another coding", action="append")
    add(group, "--censored", None, "patients censored earlier (default: weight)", choices=("weight", "drop"))

    group = command.add_argument_group("thresholds", "A measurement becomes 1 where the comparison holds.")
    for role, noun in _ROLES.items():
        for name in _THRESHOLD:
            flag, words = name.replace("_", "-"), name.replace("_", " ")
            add(group, f"--{role}-{flag}", "X", f"{noun} is 1 if {words} X", type=float)

    group = command.add_argument_group("gaps and files")
    choices = ("raise", "drop")
    add(group, "--missing", None, "rows with a missing value (default: raise)", choices=choices)
    add(group, "--incomplete-trials", None, "empty, one-arm and unfollowed trials (default: raise)", choices=choices)
    add(group, "--decimal", "MARK", "the decimal mark, . or , (default: found from the numbers)")
    add(group, "--encoding", "NAME", "such as cp1250 (default: as marked, then UTF-8, then Windows-1252)")
    add(group, "--sheet", "NAME", "a worksheet, or a data frame in an R file")
    return names
