"""Whether a GPU gives the CPU's answers, and how long each takes, on one machine in one run.

    python experiments/benchmark_gpu.py agreement [CHECK ...]
    python experiments/benchmark_gpu.py speed [WORK:SIZE ...]

The checks and the kinds of work are those of gpu_cases.py. It needs the extra "cuda", and fails if any answer differs.
With `--platform cpu` it compares the CPU with itself, which shows the differences that chance alone gives.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import scipy.stats
from gpu_cases import BATCHES, CHECKS, TIMED
from tables import markdown

import psjax as ps

SPEED = (  # a size counts trials, patients or tables
    "fit:10",
    "nuts:10",
    "random-effects:10",
    "patients:100000",
    "fit_many:256",
    "fit_many:32768",
    "sample_many:256",
    "sample_many:8192",
    "study:8192",
    "study-processes:8192",
)
TOLERANCE = 1e-3  # between two maxima of a log-likelihood, or two estimates
OTHER_MAXIMA = 1e-3  # the share of tables in which rounding may lead a search to another local maximum
FALSE_ALARM = 1e-3  # the chance that a comparison of means fails by Monte Carlo error alone


def timed(work, seed):
    """Times a first call, which compiles, and takes the median of up to five repeats: fewer once they total 8 s."""
    name, size = work.split(":")
    call, read = TIMED[name](seed, int(size))
    seconds = []
    while len(seconds) < 6 and sum(seconds[1:]) < 8:
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    return {"first": seconds[0], "warm": np.median(seconds[1:])} | read(result)


def worker(name, backend, seed):
    """Runs one case in this process, and prints its result."""
    ps.configure(cache=False)
    if jax.default_backend() != backend:
        sys.exit(f'JAX found no {backend}. Install the extra "cuda".')
    warnings.simplefilter("ignore", ps.PsjaxWarning)
    result = timed(name, seed) if ":" in name else CHECKS[name](seed)
    print(json.dumps(result | {"device": jax.devices()[0].device_kind}, default=np.ndarray.tolist))


def fresh(name, backend, seed, options):
    """A case's result from a process of its own, or the reason why it has none."""
    environment = os.environ | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    environment |= {"JAX_PLATFORMS": "cpu"} if backend == "cpu" else {}
    command = [sys.executable, __file__, "worker", name, "--platform", backend, "--seed", str(seed)]
    start = time.perf_counter()
    try:
        run = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=options.timeout)
    except subprocess.TimeoutExpired:
        return {"failure": f"{backend} took over {options.timeout:g} s"}
    if run.returncode:
        print(f"{name} on the {backend}:\n{run.stderr}", file=sys.stderr)
        return {"failure": f"{backend} exited with {run.returncode}"}
    print(f"{name} on the {backend}: {time.perf_counter() - start:.0f} s", file=sys.stderr)
    return json.loads(run.stdout)


def compared(gpu, cpu):
    """Whether two results of a case agree, and their difference in words."""
    if failure := gpu.get("failure") or cpu.get("failure"):
        return False, failure
    agree, words = True, []
    if "maxima" in gpu:
        gaps = np.abs(np.subtract(gpu["maxima"], cpu["maxima"]))
        same = gaps < TOLERANCE
        agree &= np.isfinite(gaps).all() and (~same).mean() <= OTHER_MAXIMA
        words.append(f"{same.sum():,} of {same.size:,} maxima within {gaps[same].max(initial=0):.1g}")
    if "estimates" in gpu:
        gap = np.abs(np.subtract(gpu["estimates"], cpu["estimates"])).max()
        agree &= gap < TOLERANCE
        words.append(f"estimates and limits within {gap:.1g}")
    if "means" in gpu:
        scores = np.abs(np.subtract(gpu["means"], cpu["means"])) / np.hypot(gpu["errors"], cpu["errors"])
        agree &= scores.max() < scipy.stats.t.isf(FALSE_ALARM / 2 / scores.size, BATCHES - 1)
        spread = np.sqrt(np.mean(scores**2))
        words.append(f"{scores.size:,} means within {scores.max():.1f} errors (root mean square {spread:.2f})")
    if "verdict" in gpu:
        agree &= gpu["verdict"] == cpu["verdict"]
        words.append(f"{', '.join(gpu['verdict'])} against {', '.join(cpu['verdict'])}")
    return bool(agree), "; ".join(words)


def rows(names, options, jobs):
    """A row for each case, from `jobs` processes at a time. The two samplers get different seeds."""
    with ThreadPoolExecutor(jobs) as pool:
        sides = ((options.platform, options.seed + 1), ("cpu", options.seed))
        pairs = [[pool.submit(fresh, name, *side, options) for side in sides] for name in names]
        for name, pair in zip(names, pairs, strict=True):
            gpu, cpu = (future.result() for future in pair)
            agree, difference = compared(gpu, cpu)
            row = {"Case": name, "Device": gpu.get("device", "")}
            if options.part == "speed":
                for label, key in (("Warm, s", "warm"), ("First call, s", "first"), ("Effective draws", "ess")):
                    digits = 0 if key == "ess" else 2
                    row |= {
                        f"{label}: {side}": shown(result, key, digits) for side, result in (("GPU", gpu), ("CPU", cpu))
                    }
            yield row | {"Agree": "yes" if agree else "NO", "Difference": difference}


def shown(result, key, digits):
    return f"{result[key]:,.{digits}f}" if key in result else ""


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=("agreement", "speed", "worker"))
    parser.add_argument("names", nargs="*", metavar="CASE")
    parser.add_argument("--platform", choices=("gpu", "cpu"), default="gpu", help="what to compare with the CPU")
    parser.add_argument("--jobs", type=int, default=4, help="processes at a time, for agreement")
    parser.add_argument("--timeout", type=float, help="the seconds allowed to each process")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_intermixed_args()
    if options.part == "worker":
        return worker(options.names[0], options.platform, options.seed)
    speed = options.part == "speed"
    names = options.names or (SPEED if speed else list(CHECKS))
    for name in names:
        work, _, size = name.partition(":")
        if not (work in TIMED and size.isdigit() if speed else name in CHECKS):
            parser.error(f"{name} is not one of {', '.join([f'{work}:SIZE' for work in TIMED] if speed else CHECKS)}")
    print(f"Python {platform.python_version()}, jax {jax.__version__}, {os.cpu_count()} CPU cores\n", flush=True)
    seen = []
    markdown(seen.append(row) or row for row in rows(names, options, 1 if speed else options.jobs))
    sys.exit(any(row["Agree"] == "NO" for row in seen))


if __name__ == "__main__":
    main()
