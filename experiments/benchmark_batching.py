"""Each kernel that is batched by hand, against vmap of the same kernel on one lane.

    python experiments/benchmark_batching.py

Batching by hand has to be at least 1.5 times faster to stay. The figures are ratios of CPU time, warm.
"""

import functools
import time

import jax
import numpy as np
from tables import markdown

import psjax as ps
from psjax.bayes.samplers import gibbs, hmc, noise
from psjax.bayes.samplers.chains import batch_last, position
from psjax.core.runtime import float64
from psjax.mle.table import em, newton
from psjax.mle.table.score import to_lanes
from psjax.mle.table.starts import random_starts
from psjax.mle.table.ties import Ties
from psjax.model.density import table_density


def ratio(*ways):
    """The second way's time over the first's: the median of runs by turns. A way is a kernel and its arguments."""
    calls = [functools.partial(jax.jit(kernel), *jax.device_put(arguments)) for kernel, arguments in ways]

    def seconds(call):
        start = time.process_time()
        jax.block_until_ready(call())
        return time.process_time() - start

    times = np.array([[seconds(call) for call in calls] for _ in range(26)])[1:]  # the first compiles
    return np.median(times[:, 1] / times[:, 0])


def against_vmap(kernel, *lanes):
    one_each = jax.tree.map(lambda leaf: np.moveaxis(leaf, -1, 0)[..., None], lanes)
    return ratio((kernel, lanes), (jax.vmap(kernel), one_each))


def hmc_inputs(model, counts, rng):
    batch = table_density(model, counts.astype(np.float32))
    density, x = jax.tree.map(np.float32, batch_last((batch, batch.initial(rng.random))))
    lanes, flat = np.zeros(len(counts), np.float32), hmc.flattened(x)
    normals = rng.standard_normal((len(flat) + 2, len(counts)), np.float32)
    state = hmc.State(flat, flat, lanes - np.inf, lanes - 5, noise.streams(rng, normals.shape), normals)
    schedule = hmc.Schedule(np.full(200, 12, np.int32), *np.zeros((2, 200), np.float32))
    kernels = (
        functools.partial(hmc.advance, hmc.Layout.of(x, flag), position, schedule=schedule) for flag in (True, False)
    )
    return *kernels, (density, state, normals[2:])


def cases(scenario):
    rng, counts = np.random.default_rng(0), ps.simulate(scenario, replicates=64)
    broadcasting, _, inputs = hmc_inputs(ps.Model(), counts, rng)
    yield "The HMC's loops", against_vmap(broadcasting, *inputs)
    for model in (ps.Model(), ps.Model(sigma=0.2)):
        broadcasting, mapped, inputs = hmc_inputs(model, counts, rng)
        yield f"The density in them, sigma = {model.sigma:g}", ratio((broadcasting, inputs), (mapped, inputs))

    start = random_starts(counts, ps.Model(), 1, 0)
    inputs = (start, to_lanes(counts), Ties.of(ps.Model(), len(counts)))
    yield "Newton", against_vmap(functools.partial(newton.ascend, steps=14), *inputs)
    yield (
        "EM",
        against_vmap(
            lambda at: em.accelerate(False, at, to_lanes(counts[:1])), random_starts(counts[:1], ps.Model(), 64, 0)
        ),
    )

    keys, n_trials = rng.integers(2**32, size=(2, 16), dtype=np.uint32), counts.shape[1]
    for sigma in (0, 0.2):
        density = batch_last(table_density(ps.Model(sigma=sigma), counts[:16]))
        state = gibbs.State(
            np.full((4, n_trials, 16), 0.25), np.zeros((8, 16)), np.zeros((8, n_trials if sigma else 1, 16))
        )
        yield (
            f"Gibbs, sigma = {sigma:g}",
            against_vmap(lambda own, at, key: gibbs.advance(own, at, key[:, 0], 2), density, state, keys),
        )


if __name__ == "__main__":
    ps.configure(devices=1, cache=False)
    five = ps.paper_scenarios()[17]  # non-monotone trials of 500
    ten = ps.Scenario(five.model, ps.Params(np.tile(five.params.pi, (2, 1)), five.params.delta))
    with float64():
        pairs = zip(cases(five), cases(ten), strict=True)
        markdown(
            {"Kernel": name, "5 trials": f"{few:.1f}", "10 trials": f"{more:.1f}"} for (name, few), (_, more) in pairs
        )
