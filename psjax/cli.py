"""The command line: arguments in, text out."""

import argparse
import json
import sys
from collections.abc import Sequence

import psjax


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `psjax`, and return its exit code."""
    parser = argparse.ArgumentParser(prog="psjax")
    command = parser.add_subparsers(dest="command", required=True).add_parser("analyze")
    source = command.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?")
    source.add_argument("--example", action="store_true")
    command.add_argument("--json", action="store_true")
    options = parser.parse_args(arguments)
    try:
        trials = psjax.example_trials() if options.example else psjax.read_trials(options.file)
        psjax.configure()
        analysis = psjax.analyze(trials)
    except ValueError as error:
        print(f"psjax: {error}", file=sys.stderr)
        return 2
    print(json.dumps(analysis.to_dict(), indent=2) if options.json else analysis)
    return 0
