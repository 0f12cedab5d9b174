import jax
import jax.export
import numpy as np
from bayes.test_engines import COUNTS

import psjax as ps
from psjax.bayes.samplers import gibbs, hmc, noise
from psjax.bayes.samplers.chains import batch_last
from psjax.core.runtime import float64
from psjax.model.density import Density, table_density


def test_the_batched_kernels_export_for_cuda():
    """The kernels lower without any CPU-only operation, which needs no GPU. `benchmark_gpu.py` runs them on one."""
    rng, lanes, key = np.random.default_rng(0), np.zeros(4), np.zeros(2, np.uint32)
    tables, schedule = COUNTS[None].repeat(4, axis=0), hmc.Schedule(np.ones(5, int), np.ones(5), np.ones(5))
    density = batch_last(table_density(ps.Model(sigma=0.2), tables))

    def transitions(model):
        batch = table_density(model, tables)
        own, x = batch_last((batch, batch.initial(rng.random)))
        flat = hmc.flattened(x)
        state = hmc.State(
            flat, flat, lanes, lanes, noise.streams(rng, (len(flat) + 2, 4)), np.zeros((len(flat) + 2, 4))
        )
        return hmc.advance(hmc.Layout.of(x, True), Density.parameters, own, state, np.ones_like(flat), schedule)

    kernels = [
        lambda: transitions(ps.Model(sigma=0.2)),
        lambda: transitions(ps.Model(random_effects=True)),
        lambda: gibbs.advance(density, gibbs.State(np.ones((4, 3, 4)), np.ones((8, 4)), np.ones((8, 3, 4))), key, 2),
        lambda: jax.vmap(ps.kernels.sample, (None, None, 0))(jax.random.key(0), ps.Model(), COUNTS[None]),
        lambda: ps.kernels.maximize(jax.random.key(0), ps.Model(), COUNTS),
    ]
    with float64():
        for kernel in kernels:
            exported = jax.export.export(jax.jit(lambda run=kernel: jax.tree.leaves(run())), platforms=["cuda"])()
            assert exported.platforms == ("cuda",) and "stablehlo.while" in exported.mlir_module()
