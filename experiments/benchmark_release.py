"""This checkout against another, such as the last release, on the same work in the same run.

    git worktree add ../released efa36f2
    python experiments/benchmark_release.py ../released [--table acct.csv] [--rounds 3] [--only WORD]

Each measurement runs in a fresh process, by turns for the two. A ratio above 1 means that this checkout is slower.
"""

import argparse
import os
import pathlib
import re
import statistics
import tempfile

from benchmarks import HERE, fresh, own_figures, timed
from tables import markdown


def measured(checkout, name, *arguments):
    return fresh(name, *arguments, PYTHONPATH=checkout)


def batch(checkout, table):
    result = measured(checkout, "batch_psjax")
    return {"`sample_many`, for each effective draw": 1 / result["rate"], "The same, compiling": result["compile"]}


def study(checkout, table):
    return {"The paper's study, cold": measured(checkout, "study_psjax")["process"]}


def single(checkout, table):
    costs = {}
    for method in ("nuts", "hmc", "gibbs"):
        result = measured(checkout, "single_psjax", table, method)
        costs |= {
            f"`{method}`, for each effective draw": 1 / result["rate"],
            f"`{method}`, compiling": result["compile"],
        }
    return costs


def fits(checkout, table):
    return own_figures(measured(checkout, "fits", table))


def memory(checkout, table):
    return {"Peak memory of `study`": measured(checkout, "peak_memory", 1024)["megabytes"]}


def models(checkout, table):
    costs = {}
    for name, arguments in {"random_effects": (table,), "covariates": (None,), "survival": ()}.items():
        result, words = measured(checkout, f"{name}_psjax", *arguments), name.replace("_", " ")
        costs[f"`hmc` with {words}, for each effective draw"] = 1 / result["rate"]
        costs[f"`hmc` with {words}, compiling"] = result["compile"]
    return costs


def verdicts(checkout, table):
    return own_figures(measured(checkout, "verdicts"))


def analyze(checkout, table):
    costs = {}
    for flags in ((), ("--model=paper",)):
        with tempfile.TemporaryDirectory() as cache:
            for run in ("first", "second"):
                finished = timed(
                    "-P", "-m", "psjax", "analyze", table, *flags, PYTHONPATH=checkout, PSJAX_CACHE_DIR=cache
                )
                costs[f"`{' '.join(['psjax analyze', *flags])}`, {run} run"] = finished.seconds
    return costs


def reading(checkout, table):
    _, output, _ = timed(HERE / "benchmark_reading.py", "--rows", 5_000_000, PYTHONPATH=checkout)
    return {f"Reading {name}": float(time) for name, time in re.findall(r"(.*?) +pandas .* psjax (\S+) s", output)}


def ratios(parts, other, table, rounds):
    for part in parts:
        pairs = []
        for turn in range(rounds):
            order = (str(HERE.parent), other)[:: -1 if turn % 2 else 1]
            costs = {checkout: part(checkout, table) for checkout in order}
            pairs.append((costs[str(HERE.parent)], costs[other]))
        for name in pairs[0][0]:
            each = [ours[name] / theirs[name] for ours, theirs in pairs]
            yield {
                "Work": name,
                "Ratio": f"{statistics.median(each):.2f}",
                "Range": f"{min(each):.2f} to {max(each):.2f}",
            }


if __name__ == "__main__":
    parts = {part.__name__: part for part in (batch, study, single, models, verdicts, fits, memory, analyze, reading)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", type=pathlib.Path, help="the root of the other checkout")
    parser.add_argument("--table", help="a CSV with the columns trial, z, s, y and count")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    if not (options.other / "psjax" / "__init__.py").exists():
        parser.error(f"{options.other} is not a checkout of psjax")
    with tempfile.TemporaryDirectory() as folder:
        example = os.path.join(folder, "example.csv")
        print(measured(str(HERE.parent), "setting", example)["text"], "\n")
        chosen = [parts[name] for name in options.only]
        markdown(ratios(chosen, str(options.other.resolve()), options.table or example, options.rounds))
