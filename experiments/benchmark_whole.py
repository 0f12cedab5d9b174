"""Time and memory to analyse a whole surrogate: real centres against a table of counts, and very many patients.

python experiments/benchmark_whole.py --table acct.csv --ovarian ovarian.csv [--patients 1000000] [--rounds 3]

Every figure is of the command in a fresh process. A first run has an empty cache folder, and a second keeps it.
"""

import argparse
import pathlib
import statistics
import tempfile

import numpy as np
from benchmarks import timed
from tables import markdown
from whole_worlds import WORLDS

OVARIAN = (
    "--trial Center --treatment Treat --surrogate Pfs --surrogate-event PfsInd --outcome Surv --outcome-event SurvInd"
)
LARGE = {
    "Progression, valid": "--surrogate pfs --surrogate-event progressed --outcome os --outcome-event died",
    "Marker, valid": "--surrogate-kind continuous --outcome-kind continuous",
}


def twice(path, flags, page):
    """The first and the second run of the command."""
    with tempfile.TemporaryDirectory() as folder:
        flags = [*flags.split(), *["--html", f"{folder}/report.html"] * page]
        return [timed("-m", "psjax", "analyze", path, *flags, PSJAX_CACHE_DIR=f"{folder}/cache") for _ in range(2)]


def against_counts(table, ovarian, rounds):
    for page in (False, True):
        runs = [(twice(ovarian, OVARIAN, page), twice(table, "", page)) for _ in range(rounds)]
        for turn, name in enumerate(("first run", "second run")):
            whole, counts = (statistics.median(pair[side][turn].seconds for pair in runs) for side in (0, 1))
            yield {
                "Work": f"{'With `--html`' if page else 'The short answer'}, {name}",
                "Ovarian": f"{whole:.1f} s",
                "Colon": f"{counts:.1f} s",
                "Ratio": f"{whole / counts:.2f}",
            }


def many_patients(most):
    for name, flags in LARGE.items():
        for n in (most // 10, most):
            with tempfile.TemporaryDirectory() as folder:
                path = pathlib.Path(folder) / "patients.csv"
                WORLDS[name].frame(20, n // 20, np.random.default_rng(1)).to_csv(path, index=False)
                page = ("--html", f"{folder}/report.html")
                short, full = (
                    timed("-m", "psjax", "analyze", path, *flags.split(), *more, PSJAX_CACHE_DIR=f"{folder}/cache")
                    for more in ((), page)
                )
            yield {
                "Scenario": name,
                "Patients": f"{n:,}",
                "The short answer": f"{short.seconds:.0f} s",
                "Then with `--html`": f"{full.seconds:.0f} s",
                "Peak memory (MB)": f"{max(short.megabytes, full.megabytes):,.0f}",
            }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--table", help="the colon cancer trials, as counts")
    parser.add_argument("--ovarian", help="the ovarian cancer patients")
    parser.add_argument("--patients", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    if options.table and options.ovarian:
        markdown(against_counts(options.table, options.ovarian, options.rounds))
    markdown(many_patients(options.patients))


if __name__ == "__main__":
    main()
