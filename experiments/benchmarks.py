"""Speed, accuracy and memory, each beside a baseline measured in the same run.

    python experiments/benchmarks.py [--table acct.csv] [PART ...]

The parts are batch, study, single, maxima, scaling, centres and analyze; by default all. Without --table,
the simulated example stands in for the colon cancer trials. Every measurement runs in a fresh process,
on whatever devices JAX finds, so it runs unchanged on a GPU. It needs the extra "benchmarks".
"""

import argparse
import json
import os
import pathlib
import subprocess
import sys
import tempfile
import time

from tables import markdown

HERE = pathlib.Path(__file__).parent


def timed(*command, **environment):
    """Wall seconds and output of a fresh Python process."""
    start = time.perf_counter()
    result = subprocess.run(
        [sys.executable, *map(str, command)], capture_output=True, text=True, env=os.environ | environment
    )
    if result.returncode:
        sys.exit(result.stderr)
    return time.perf_counter() - start, result.stdout


def measure(name, *arguments):
    """The result of a function in measurements.py, with the process's wall seconds."""
    seconds, output = timed(HERE / "measurements.py", name, json.dumps(arguments))
    return json.loads(output) | {"process": seconds}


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
    for name, result in measure("maxima").items():
        if name != "process":
            yield line(name, result)


def scaling(table):
    for name, ratio in measure("scaling_time").items():
        if name != "process":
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


def analyze(table):
    plain, _ = timed(HERE / "plain_numpyro.py", table)
    yield line("Plain NumPyro, three posteriors", f"{plain:.1f} s")
    for flags in ((), ("--model", "paper")):
        with tempfile.TemporaryDirectory() as cache:
            for run in ("first", "second"):
                seconds, _ = timed("-m", "psjax", "analyze", table, *flags, PSJAX_CACHE_DIR=cache)
                command = " ".join(("psjax analyze", *flags))
                yield line(f"`{command}`, {run} run", f"{seconds:.1f} s, ratio {seconds / plain:.2f}")
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, "-m", "psjax", "analyze", table], stderr=subprocess.PIPE) as process:
        process.stderr.read(1)
        yield line("First sign of progress", f"{time.perf_counter() - start:.2f} s")
        process.kill()
    yield line("`psjax --help`", f"{timed('-m', 'psjax', '--help')[0]:.2f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (batch, study, single, maxima, scaling, centres, analyze)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--table", help="a CSV with the columns trial, z, s, y and count")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as folder:
        example = os.path.join(folder, "example.csv")
        print(measure("setting", example)["text"], "\n")
        for name in options.parts or parts:
            markdown(parts[name](options.table or example))
