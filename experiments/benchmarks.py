"""Speed, accuracy and memory, each beside a baseline measured in the same run.

    python experiments/benchmarks.py [--table acct.csv] [--patients flu.csv] [PART ...]

The parts are targets, analyze, single, batch, study, scaling, centres and maxima; by default all. Without the files,
simulated data stand in for the colon cancer trials and the influenza trial. Every measurement runs in a fresh process.
It needs the extra "benchmarks". For a GPU, see benchmark_gpu.py.
"""

import argparse
import collections
import functools
import json
import os
import pathlib
import statistics
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

import numpy as np
import pandas as pd
from tables import markdown

HERE = pathlib.Path(__file__).parent
COMMANDS = {
    "short cold": ("`psjax analyze`, cold", 0.25),
    "short warm": ("The same, second run", 0.10),
    "html cold": ("With `--html`, cold", 0.5),
    "html warm": ("With `--html`, second run", 0.2),
    "short fewer": ("Then a table with three trials fewer", 0.15),
    "short more": ("Then one with four trials more", 0.15),
}


class Finished(NamedTuple):
    seconds: float
    output: str
    megabytes: float


def timed(*command, **environment):
    """The wall time, output and peak memory of a fresh Python process."""
    start, environment = time.perf_counter(), os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment
    with tempfile.TemporaryFile("w+") as errors:
        words = [sys.executable, *map(str, command)]
        with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=errors, text=True, env=environment) as process:
            output, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
        if status:
            errors.seek(0)
            sys.exit(errors.read())
    return Finished(time.perf_counter() - start, output, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))


def fresh(name, *arguments, **environment):
    """The result of a function in measurements.py, with the process's wall seconds and peak memory."""
    run = timed(HERE / "measurements.py", name, json.dumps(arguments), **environment)
    return json.loads(run.output) | {"process": run.seconds, "megabytes": run.megabytes}


measure = functools.cache(fresh)


def own_figures(result):
    """Without those of the process, which `fresh` adds."""
    return {name: value for name, value in result.items() if name not in ("process", "megabytes")}


def line(what, value):
    return {"Measurement": what, "Result": value}


def batch(table):
    ours, numba = measure("batch_psjax"), measure("batch_numba")
    yield line("Numba Gibbs, effective draws a CPU second", f"{numba['rate']:,.0f}")
    yield line("`sample_many`, the same, warm", f"{ours['rate']:,.0f} (compiling took {ours['compile']:.1f} s)")
    yield line(
        "Ratio",
        f"{ours['rate'] / numba['rate']:.0f} by CPU time, {ours['wall_rate'] / numba['wall_rate']:.0f} by wall time",
    )
    yield line("Effective draws of the worst effect", f"median {ours['ess']:.0f}, least {ours['least']:.0f}")
    agreement = measure("batch_agreement")
    yield line(
        "Quantiles against long Gibbs runs, in standard errors",
        "root mean square {rms:.2f}, largest {most:.1f} of {n}".format(**agreement),
    )


def study(table):
    ours, numba = measure("study_psjax"), measure("study_numba")
    yield line(
        "`study`, cold, with compilation and fits", f"{ours['process']:.1f} s; least median ESS {ours['ess']:.0f}"
    )
    yield line(
        "Numba Gibbs on the same cores, without fits", f"{numba['seconds']:.0f} s; least median ESS {numba['ess']:.0f}"
    )
    yield line("Ratio", f"{numba['seconds'] / ours['process']:.1f}")


def single(table):
    plain = {way: measure("single_plain", table, way) for way in ("vectorized", "sequential")}
    best = max(result["rate"] for result in plain.values())
    results = {f"Plain NumPyro, {way}": result for way, result in plain.items()}
    results |= {"Numba Gibbs": measure("single_numba", table), "JAGS": measure("single_jags", table)}
    results |= {f'`method="{method}"`': measure("single_psjax", table, method) for method in ("nuts", "hmc", "gibbs")}
    for name, result in results.items():
        if "rate" in result:
            yield {
                "Sampler": name,
                "Effective draws a second": f"{result['rate']:,.0f}",
                "Ratio to the better plain NumPyro": f"{result['rate'] / best:.1f}",
                "Compilation (s)": f"{result['compile']:.1f}",
            }


def maxima(table):
    for name, result in own_figures(measure("maxima")).items():
        yield line(name, result)


def scaling(table):
    for name, ratio in own_figures(measure("scaling_time")).items():
        yield line(f"Time for {name}", f"{ratio:.1f} times")
    small, large = (measure("peak_memory", replicates)["megabytes"] for replicates in (1024, 10_240))
    yield line(
        "Peak memory of `study`, 1,024 and 10,240 replicates",
        f"{small:.0f} and {large:.0f} MB ({large / small - 1:+.0%})",
    )


def centres(table):
    for number in (15, 50, 150, 450):
        result = measure("centres", number)
        yield {
            "Centres": number,
            "Seconds, warm": f"{result['seconds']:.1f}",
            "Effective draws": f"{result['ess']:,.0f}",
            "Compilation (s)": f"{result['compile']:.0f}",
            "Peak memory (MB)": f"{result['megabytes']:,.0f}",
        }


@functools.cache
def commands(table, rounds=3):
    """Each command's median time and greatest memory. The baseline has a turn in each round, as machines drift."""
    runs = collections.defaultdict(list)
    for _ in range(rounds):
        runs["plain"].append(timed(HERE / "plain_numpyro.py", table))
        with tempfile.TemporaryDirectory() as folder:
            frame, others = pd.read_csv(table), {}
            labels = frame["trial"].unique()
            again = frame[frame["trial"].isin(labels[:4])].assign(trial=lambda own: own["trial"].astype(str) + "b")
            for name, other in (
                ("fewer", frame[frame["trial"].isin(labels[:-3])]),
                ("more", pd.concat([frame, again])),
            ):
                other.to_csv(others.setdefault(name, f"{folder}/{name}.csv"), index=False)
            flags = {"short": (), "html": ("--html", f"{folder}/report.html"), "paper": ("--model", "paper")}
            for kind, own in flags.items():
                files = {"cold": table, "warm": table} | (others if kind == "short" else {})
                for name, file in files.items():
                    runs[f"{kind} {name}"].append(
                        timed("-m", "psjax", "analyze", file, *own, PSJAX_CACHE_DIR=f"{folder}/{kind}")
                    )
    return {
        name: {"seconds": statistics.median(run.seconds for run in own), "megabytes": max(run.megabytes for run in own)}
        for name, own in runs.items()
    }


def analyze(table):
    found = commands(table)
    for run in ("cold", "warm"):
        seconds = found[f"paper {run}"]["seconds"]
        yield line(f"`--model paper`, {run}", f"{seconds:.1f} s, ratio {seconds / found['plain']['seconds']:.2f}")
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, "-m", "psjax", "analyze", table], stderr=subprocess.PIPE) as process:
        process.stderr.read(1)
        yield line("First sign of progress", f"{time.perf_counter() - start:.2f} s")
        process.kill()
    yield line("`psjax --help`", f"{timed('-m', 'psjax', '--help').seconds:.2f} s")


def apart(ours, theirs):
    """The largest difference between two samplers' posterior means, in Monte Carlo errors."""
    return max(abs(np.subtract(ours["means"], theirs["means"])) / np.hypot(ours["errors"], theirs["errors"]))


def targets(table, patients):
    def row(work, baseline, ours, theirs, target, key="seconds", faster=False):
        ratio = theirs[key] / ours[key] if faster and key == "seconds" else ours[key] / theirs[key]
        met = ratio >= target if faster else ratio <= target
        shown = "{:.1f} s" if key == "seconds" else "{:,.0f} a second"
        return {
            "Work": work + (f" (means within {apart(ours, theirs):.1f} errors)" if "means" in ours else ""),
            "psjax": shown.format(ours[key]),
            "Baseline": f"{baseline}, {shown.format(theirs[key])}",
            "Ratio": f"{ratio:.3g}x" if faster else f"{ratio:.3f}" if ratio < 1 else f"{ratio:.1f}",
            "Target": f"{target:g}{'x' * faster}: {'met' if met else 'MISSED'}",
            "Memory (MB)": f"{ours['megabytes']:,.0f}",
        }

    found = commands(table)
    for name, (work, target) in COMMANDS.items():
        yield row(work, "three posteriors", found[name], found["plain"], target)
    few, many = (measure("analyze_centres", number) for number in (15, 150))
    assert few["converged"] and many["converged"]
    yield row("`analyze` on 150 centres, warm", "15 centres", many, few, 12)
    rate = {"key": "rate", "faster": True}
    plain = max(
        (measure("single_plain", table, way) for way in ("vectorized", "sequential")), key=lambda own: own["rate"]
    )
    for method, target in (("nuts", 5.8), ("hmc", 54)):
        ours = measure("single_psjax", table, method)
        yield row(f"One posterior of the paper's model, {method.upper()}", "plain NumPyro", ours, plain, target, **rate)
    for work, name, file, target in (
        ("Random effects", "random_effects", table, 20),
        ("Covariates", "covariates", patients, 5),
    ):
        yield row(
            f"{work}, HMC, warm",
            "plain NumPyro",
            measure(f"{name}_psjax", file),
            measure(f"{name}_plain", file),
            target,
            **rate,
        )
    yield row(
        "Many posteriors, by CPU second", "Numba Gibbs", measure("batch_psjax"), measure("batch_numba"), 200, **rate
    )
    ours = measure("study_psjax")
    whole = ours | {"seconds": ours["process"]}
    yield row("The paper's 7,200 replicates, cold", "Numba Gibbs", whole, measure("study_numba"), 10, faster=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (targets, analyze, single, batch, study, scaling, centres, maxima)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--table", help="a CSV with the columns trial, z, s, y and count")
    parser.add_argument("--patients", help="a CSV with the columns assign, receive, outcome, age and copd")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}")
    parts["targets"] = functools.partial(targets, patients=options.patients)
    with tempfile.TemporaryDirectory() as folder:
        example = os.path.join(folder, "example.csv")
        print(measure("setting", example)["text"], "\n")
        for name in options.parts or parts:
            markdown(parts[name](options.table or example))
