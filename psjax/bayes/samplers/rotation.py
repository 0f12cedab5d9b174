"""The HMC with a dense mass matrix, as a change of coordinates that is found from the density's curvature.

With much data a posterior is nearly normal, and its correlations set the number of leapfrog steps. A first part of the
warm-up finds where it lies. The curvature there costs as much as a few iterations, and takes those correlations out.
A poor curvature slows the sampler, and never changes the posterior.
"""

import dataclasses
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from psjax.bayes.samplers.chains import Chains, LogDensity, Position, Record, Run
from psjax.bayes.samplers.hmc import ITERATIONS, Tuning, run_hmc
from psjax.core.batching import ignore, map_batched

_LEAST_WARMUP = 5 * ITERATIONS
_LEAST_CURVATURE = 0.1  # in units of the standard deviations that were seen


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Rotated:
    """A density as a function of a vector u, at the position origin + matrix u, which has the shape of `like`."""

    density: LogDensity
    origin: Float[np.ndarray, "*batch coordinate"]
    matrix: Float[np.ndarray, "*batch coordinate coordinate"]
    like: Position

    def position(self, u: Float[Array, " coordinate"]) -> Position:
        """Converts the decorrelated coordinates `u` back to a position in the posterior's original coordinates."""
        return ravel_pytree(self.like)[1](self.origin + jnp.matmul(self.matrix, u, precision="highest"))

    def __call__(self, u: Float[Array, " coordinate"]) -> Any:
        return self.density(self.position(u))


@dataclasses.dataclass(frozen=True)
class _Unrotated:
    """A `Record` that keeps `u` as well, so that one program serves both parts of the run."""

    record: Record

    def __call__(self, rotated: Rotated, u: Float[Array, " coordinate"]) -> Any:
        return u, self.record(rotated.density, rotated.position(u))


@jax.jit
def _gradients(rotated: Rotated, points: Float[Array, "point coordinate"]) -> Float[Array, "point coordinate"]:
    return jax.lax.map(jax.grad(rotated), points)


def _flat(x: Position) -> Float[np.ndarray, "chain coordinate"]:
    return np.hstack([leaf.reshape(len(leaf), -1) for leaf in jax.tree.leaves(x)])


def _whitening(rotated: Rotated, draws: Float[np.ndarray, "draw coordinate"]) -> tuple[np.ndarray, np.ndarray]:
    """The draws' mean and a square root of the inverse Hessian, which together decorrelate the posterior."""
    mean = draws.mean(axis=0)
    spread = draws.std(axis=0) + np.float32(1e-3)
    above, below = np.split(np.asarray(_gradients(rotated, mean + np.vstack([np.diag(spread), -np.diag(spread)]))), 2)
    curvature = np.nan_to_num((below - above).astype(float) * spread / 2, posinf=0, neginf=0)
    strengths, directions = np.linalg.eigh((curvature + curvature.T) / 2)
    return mean, spread[:, None] * (directions / np.sqrt(np.maximum(strengths, _LEAST_CURVATURE))) @ directions.T


def run_rotated_hmc(
    density: LogDensity, x: Position, scale: Position, run: Run, tuning: Tuning, width: int, record: Record
) -> Chains:
    """`run_hmc` in whitened coordinates, for a density that does not broadcast. Work grows as their number squared."""
    scales = _flat(scale)
    n_chains, n_coordinates = scales.shape
    matrix = scales[:, None] * np.eye(n_coordinates, dtype=scales.dtype)
    rotated = Rotated(density, np.zeros_like(scales), matrix, jax.tree.map(np.zeros_like, x))
    u = _flat(x) / scales
    if run.warmup >= _LEAST_WARMUP:
        first = run._replace(
            warmup=run.warmup // 2, draws=ITERATIONS, thin=1, report=ignore, keep=operator.itemgetter(0)
        )
        draws = run_hmc(rotated, u, np.ones_like(u), first, tuning, width, _Unrotated(record)).draws.transpose(2, 0, 1)
        origin = rotated.origin.copy()
        matrix = matrix.copy()
        for start in range(0, n_chains, run.chains):
            single = map_batched(operator.itemgetter(start), rotated)
            lanes = slice(start, start + run.chains)
            mean, root = _whitening(single, draws[lanes].reshape(-1, n_coordinates))
            u[lanes] = np.linalg.solve(root, (draws[lanes, -1] - mean).T).T
            origin[lanes] = single.matrix @ mean
            matrix[lanes] = single.matrix @ root
        rotated = dataclasses.replace(rotated, origin=origin, matrix=matrix)
        run = run._replace(warmup=run.warmup - first.warmup - ITERATIONS)
    last = run._replace(keep=lambda records: run.keep(records[1]))
    return run_hmc(rotated, u, np.ones_like(u), last, tuning, width, _Unrotated(record))
