"""Pure functions of arrays, for your own `jit`, `vmap` and `grad`.

Each takes one data set: `counts[trial, z, s, y]`, `Trials` or `Patients`. It works in float32 unless JAX is in
64-bit mode. None warns, and none raises because of a value. Results carry a `Status` instead, and are NaN where
the input is invalid. A wrong shape or type is refused while tracing.

>>> import jax
>>> model, truth = ps.Model(monotone=True), ps.paper_scenarios()[8].params
>>> def replicate(key):
...     first, second = jax.random.split(key)
...     return maximize(second, model, simulate(first, truth, np.full((5, 2), 250)))
>>> study, keys = jax.jit(jax.vmap(replicate)), jax.random.split(jax.random.key(0), 100)
>>> jax.eval_shape(study, keys).params.delta.shape  # what study(keys) returns
(100, 2, 4)
"""

from psjax.kernels.drawing import simulate
from psjax.kernels.likelihood import Maximum, maximize
from psjax.kernels.posterior import Chain, Draw, initial, log_density, parameters, sample
from psjax.kernels.status import Status

__all__ = [
    "Chain",
    "Draw",
    "Maximum",
    "Status",
    "initial",
    "log_density",
    "maximize",
    "parameters",
    "sample",
    "simulate",
]
