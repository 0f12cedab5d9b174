"""Time and memory of principal scores and bounds for very many patients with ten covariates.

python experiments/benchmark_scores.py [--patients 1000000] [--rounds 3]

Each size runs in a fresh process with no cache. The first call includes compilation, and the second does not.
"""

import argparse
import json
import statistics
import sys
import time

import numpy as np
from benchmarks import timed
from scipy.special import expit
from tables import markdown

import psjax as ps

ENDPOINTS = {"binary": "y", "survival": ps.Survival("time", event="y")}
STEPS = ("Reading", "`principal_scores`, first", "Again", "`bounds`")


def simulated(n, endpoint):
    rng = np.random.default_rng(1)
    columns = {f"x{place}": rng.normal(size=n) for place in range(10)}
    risk, z = sum(columns.values()) / 10**0.5, rng.integers(2, size=n)
    s = 1 * (rng.uniform(size=n) < expit(0.7 * risk + z - 0.5))
    death, lost = rng.exponential(np.exp(0.5 * risk + 0.3 * z + 0.3 * s)), rng.exponential(3, n)
    return (
        columns
        | {"z": z, "s": s, "y": 1 * (death < lost)}
        | ({"time": np.minimum(death, lost)} if endpoint == "survival" else {})
    )


def measure(n, endpoint):
    ps.configure(cache=False)
    read, estimate, bound = ps.Patients.from_frame, ps.principal_scores, ps.bounds  # their imports are not timed
    columns, marks = simulated(n, endpoint), [time.perf_counter()]
    patients = read(columns, trial=False, outcome=ENDPOINTS[endpoint], covariates="+".join(list(columns)[:10]))
    del columns
    marks.append(time.perf_counter())
    for step in (estimate, estimate, bound):
        str(step(patients))
        marks.append(time.perf_counter())
    print(json.dumps(np.diff(marks).tolist()))


def rows(most, rounds):
    for endpoint in ENDPOINTS:
        seconds = {}
        for n in (most // 10, most):
            runs = [timed(__file__, "--measure", n, endpoint) for _ in range(rounds)]
            seconds[n] = np.median([json.loads(run.output) for run in runs], axis=0)
            times = {step: f"{value:.2f} s" for step, value in zip(STEPS, seconds[n], strict=True)}
            peak = statistics.median(run.megabytes for run in runs)
            yield {"Endpoint": endpoint, "Patients": f"{n:,}", **times, "Peak memory": f"{peak:,.0f} MB"}
        ratios = {step: f"{value:.1f}" for step, value in zip(STEPS, seconds[most] / seconds[most // 10], strict=True)}
        yield {"Endpoint": endpoint, "Patients": "Ratio", **ratios, "Peak memory": ""}


def main():
    if sys.argv[1:2] == ["--measure"]:
        return measure(int(sys.argv[2]), sys.argv[3])
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--patients", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    return markdown(rows(options.patients, options.rounds))


if __name__ == "__main__":
    main()
