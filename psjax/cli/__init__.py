"""The command line: arguments in, text out. Nothing heavy is imported until the arguments are parsed."""

import argparse
import contextlib
import dataclasses
import functools
import gc
import io
import itertools
import json
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import psjax
from psjax.analysis.plans import SETTINGS
from psjax.cli.interrupts import INTERRUPTED, ending_on_interrupt
from psjax.cli.reader_flags import PATIENT_EXAMPLES, add_reader_options, trials_from
from psjax.core.atomic import check_folder, check_writable, expanded
from psjax.core.cores import spare_address_space
from psjax.core.errors import visible

_BAD_INPUT = 2
_PIPE_CLOSED = 141  # the shell's code for a process that SIGPIPE ended
_NAMED = {
    "treatment": "adjuvant chemotherapy",
    "surrogate": "tumour response",
    "outcome": "survival at 5 years",
    "unit": "centre",
}
_OUTPUTS = {"--html": 1, "--save": 1, "--csv": 1, "--json": 0, "--full": 0, "--save-patients": 0}  # and their values
_ANALYSIS = (
    "model",
    "setting",
    "stratum",
    "margin",
    "at",
    "scale",
    "surrogate_at",
    "method",
    "draws",
    "replicates",
    "seed",
)
_KINDS = ("valid", "useless", "direct", "paradox", "effects", "classes", *PATIENT_EXAMPLES)
_MODELS: dict[str, dict[str, Any]] = {
    "monotone": {"monotone": True},
    "monotone-exclusion": {"monotone": True, "exclusion": True},
    "one-sided": {"one_sided": True},
    "one-sided-exclusion": {"one_sided": True, "exclusion": True},
}
_EXAMPLES = """examples:
  psjax analyze --example valid --html report.html
  psjax read trials.xlsx --treatment arm --treated Drug
  psjax analyze patients.csv --outcome years --outcome-event died --outcome-at 5
  psjax analyze patients.csv --outcome years --outcome-event died --assessed 0.25 --at 2
  psjax analyze patients.csv --surrogate pfs --surrogate-event progressed --outcome os --outcome-event died
  psjax analyze patients.csv --surrogate ldl --surrogate-kind continuous --surrogate-better lower --unit-name centre
  psjax analyze trial.csv --no-trial --covariates "age + C(stage)" --setting noncompliance
  psjax analyze trial.csv --no-trial --surrogate discontinued --covariates "age + sex" --setting intercurrent
  psjax analyze trial.csv --no-trial --surrogate alive --outcome qol --outcome-kind continuous --truncated
  psjax analyze published.csv --effects --surrogate "PFS HR" --outcome "OS HR" --correlation-range 0.3 0.8
  psjax analyze published.csv --surrogate "PFS HR" --outcome "OS HR" --group Class --new "0.65 (0.52-0.81)"
  psjax read adsl.xpt --where ITTFL=Y --join adrs.xpt --join-where PARAMCD=BOR --trial STUDYID ...
"""


def run() -> int:
    """Runs `main` as a whole process, with garbage collection paused while it imports and when it ends."""
    gc.set_threshold(100_000)
    try:
        with ending_on_interrupt():
            return main()
    finally:
        gc.freeze()


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `psjax`, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A label that the terminal cannot show must not lose a finished analysis.
            stream.reconfigure(errors="backslashreplace")
    spare_address_space()
    options = _parser().parse_args(arguments)
    options.typed = sys.argv[1:] if arguments is None else list(arguments)
    tell_once = functools.cache(_tell)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell_once(f"warning: {message}")
            # Standard output carries the result alone, whatever a library prints on the way.
            with contextlib.redirect_stdout(sys.stderr):
                text = options.run(options)
        print(text, flush=True)
    except KeyboardInterrupt:
        _tell("interrupted.")
        return INTERRUPTED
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
    print(f"psjax: {visible(message)}", file=sys.stderr, flush=True)


def _read(options: argparse.Namespace) -> str:
    trials = trials_from(options)
    if options.json:
        from psjax.data.cohort import outline
        from psjax.data.effects import TrialEffects

        return _as_json(trials.outline() if isinstance(trials, TrialEffects) else outline(trials))
    return str(trials)


def _model(options: argparse.Namespace, several: bool) -> dict[str, Any]:
    """The `model` keyword of `analyze`, if the flags ask for one that has no name there."""
    if options.model in _MODELS or (options.no_robust and several and options.model != "paper"):
        switches = _MODELS.get(options.model, {})
        return {"model": psjax.Model(random_effects=several, robust=several and not options.no_robust, **switches)}
    return {}


def _analyze(options: argparse.Namespace) -> str:
    _tell("simulating example trials" if options.example else f"reading {options.file}")
    _check_outputs(options)  # now, and not after the work is done
    # A file is read before JAX is loaded, so that a mistake in it is reported at once.
    trials = None if options.example else trials_from(options)
    psjax.configure()
    trials = trials_from(options) if trials is None else trials
    if options.save_patients and isinstance(trials, psjax.TrialEffects):
        raise ValueError("A table of effects has no patients to save. Leave out --save-patients.")
    from psjax.report.words.unit import Unit
    from psjax.surrogate import planned

    _tell(Unit.of(options.unit_name, ())(f"analysing {trials.describe()[0]}"))
    keywords = (*_ANALYSIS, *planned.KEYWORDS, *(f"{role}_name" for role in _NAMED))
    given = {name: value for name in keywords if (value := getattr(options, name)) is not None}
    if options.surrogate_kind != "survival":
        given.pop("surrogate_at", None)  # it was the landmark
    if options.example in SETTINGS:
        given.setdefault("setting", options.example)
    given |= _model(options, several=len(trials) > 1)
    analysis: Any = psjax.analyze(
        trials, full=any(getattr(options, flag[2:].replace("-", "_")) for flag in _OUTPUTS), **given
    )
    if options.html or options.save or options.full:
        analysis = dataclasses.replace(analysis, origin=dataclasses.replace(analysis.origin, command=_command(options)))
    save = functools.partial(analysis.save, patients=True) if options.save_patients else analysis.save
    for path, write in ((options.html, analysis.to_html), (options.save, save)):
        if path:
            write(path)
            _tell(f"wrote {path}")
    if options.csv:
        _tell(f"wrote {len(analysis.to_csv(options.csv))} tables in {options.csv}")
    if options.json:
        return _as_json(analysis.to_dict())
    return analysis.to_text(full=True) if options.full else str(analysis)


def _data_files(options: argparse.Namespace) -> list[str]:
    return [*filter(None, [options.file]), *(join["source"] for join in options.join or ())]


def _check_outputs(options: argparse.Namespace) -> None:
    for path in filter(None, (options.html, options.save)):
        check_writable(path)
        if any(_same_file(path, file) for file in _data_files(options)):
            raise ValueError(f"{path} is a data file, and would be overwritten. Name another file.")
    if options.csv:
        check_folder(options.csv)
        if any(
            _same_file(options.csv, os.path.dirname(os.path.realpath(expanded(file)))) for file in _data_files(options)
        ):
            raise ValueError(f"{options.csv} holds a data file, which a table could overwrite. Name a new folder.")
    if options.save_patients and not options.save:
        raise ValueError("--save-patients applies to --save. Add that, or leave it out.")
    if options.full and options.json:
        raise ValueError("--full applies to text, and the JSON always has everything. Leave one of them out.")
    paths = [(flag, getattr(options, flag)) for flag in ("html", "save", "csv")]
    for (first, one), (second, other) in itertools.combinations(paths, 2):
        if _same_file(one, other):
            raise ValueError(f"--{first} and --{second} name the same file. Give each its own.")


def _command(options: argparse.Namespace) -> str:
    """The command as it was typed, without folders or output flags, since a report is sent to others."""
    from psjax.data.origin import file_names

    files = _data_files(options)
    typed = iter(options.typed)
    kept = []
    names = dict(zip(files, file_names(files), strict=True))
    for word in typed:
        flag, equals, value = word.partition("=")
        if flag in _OUTPUTS:
            if _OUTPUTS[flag] and not equals:
                next(typed)
        elif flag == "--join" and equals:
            kept.append(f"--join={names[value]}")
        else:
            kept.append(names.get(word, word))
    return shlex.join(["psjax", *kept])


def _same_file(first: str | None, second: str | None) -> bool:
    return bool(first and second and os.path.realpath(expanded(first)) == os.path.realpath(expanded(second)))


def _as_json(value: object) -> str:
    return json.dumps(value, indent=2, allow_nan=False)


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
        source.add_argument(
            "file", nargs="?", metavar="FILE", help="CSV, TSV, Excel, SAS, Dataset-JSON, Stata, SPSS, R or Parquet"
        )
        about = "use simulated trials instead of a file; a word says what their surrogate is, or asks for effects alone"
        source.add_argument("--example", nargs="?", const=True, choices=_KINDS, help=about)
        command.add_argument("--json", action="store_true", help="print the result as JSON")
        command.set_defaults(run=run, reader_options=add_reader_options(command))
        return command

    analyze = add_command("analyze", _analyze, "estimate the principal effects and judge the surrogate")
    add = analyze.add_argument
    add("--full", action="store_true", help="print everything, and not only the short answer")
    add("--html", metavar="REPORT", help="also write the report as one self-contained page")
    add("--csv", metavar="FOLDER", help="also write the report's tables there, one file each")
    for role, example in _NAMED.items():
        what = "each trial" if role == "unit" else "it"
        add(f"--{role}-name", metavar="NAME", help=f'what the text calls {what}, such as "{example}"')
    add("--save", metavar="FILE", help="also keep the whole analysis, for psjax.load")
    add("--save-patients", action="store_true", help="keep each patient's row in that file too")
    basis = "robust random effects (auto, the default), the paper's models, or these assumptions with those effects"
    add("--model", choices=("auto", "paper", *_MODELS), help=f"what the verdict rests on: {basis}")
    add("--no-robust", action="store_true", help="leave out the terms for dose and outliers, as psjax 0.2.0 did")
    add("--setting", choices=tuple(SETTINGS), help="what S is (default: surrogate; with --truncated, survivors)")
    add(
        "--stratum",
        choices=("always", "helped", "never", "harmed"),
        help="for an intercurrent event, whose effect is wanted (default: never, those free of it in both arms)",
    )
    add(
        "--margin",
        type=float,
        metavar="X",
        help="the largest effect that counts as none, in the endpoint's units (default for a probability: 0.05)",
    )
    add("--at", type=float, metavar="TIME", help="for a survival time, when the arms are compared")
    add(
        "--scale",
        choices=("survival", "rmst"),
        help="compare survival then, or the mean time up to then (default: survival; with a whole surrogate, rmst)",
    )
    add(
        "--method",
        choices=("hmc", "nuts", "gibbs", "reml", "ml"),
        help="the sampler (default: hmc); for a table of effects, also reml or ml",
    )
    add("--draws", type=int, metavar="N", help="draws kept from each chain")
    add(
        "--replicates",
        "--bootstrap",
        type=int,
        metavar="N",
        help="replicates for each simulated p-value (default: 500)",
    )
    add("--seed", type=_seed, default=0, help="seed of the random numbers (default: 0)")
    add = analyze.add_argument_group("a forecast for a new trial").add_argument
    about = 'its result on the surrogate: "0.65 (0.52-0.81)", or for a binary one "375/500 vs 300/500"'
    add("--new", metavar="RESULT", help=about)
    add("--new-group", metavar="NAME", help="its group, with --group (default: one not yet seen)")
    add("--new-events", type=float, metavar="N", help="the events in the trial whose chance of success is wanted")
    add("--new-patients", type=float, metavar="N", help="or its patients")
    add("--new-outcome-se", type=float, metavar="X", help="or its standard error on the endpoint")
    add(
        "--new-same-trial", action="store_true", help="that trial is the one which gave the result, and no separate one"
    )
    add_command("read", _read, "print the table as it is understood, without analysing it")
    return parser
