"""Hamiltonian Monte Carlo in lockstep: many chains, one stream of vector instructions.

NUTS under vmap makes every chain wait for the longest tree. Here all lanes of a block take the
same, randomly varied, number of leapfrog steps. Each table has its own step size and diagonal mass,
learned from all of its chains together, which keeps the warm-up short. The compiled program only
advances a block by a few iterations; the schedule around it is plain Python, so one compilation
serves any number of tables, chains and draws.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from psjax.batching import best_of_groups, take_lanes
from psjax.bayes import noise
from psjax.bayes.chains import Chains, Job
from psjax.bayes.target import Draws, Groups, Problem, dispersed_starts, log_density, parameters, split, total
from psjax.model.arrays import Array
from psjax.model.spec import Structure

ITERATIONS = 25
_DIVERGENCE = 1000.0  # the error in energy that Stan and NumPyro call a divergence
# A mean trajectory, in posterior standard deviations, by the number of strata. The monotone posterior is
# nearly round, and a longer one would only swing from side to side without exploring the tails.
_LENGTH = {3: 2.5, 4: 3.75}
_JITTER = 0.3  # varying the step lets a chain out of a corner where its usual one is always rejected
_ACCEPTANCE = (0.9, 0.93, 0.96)  # the target, by the job's `care`


class State(NamedTuple):
    """Where each lane is, its step size, and the random numbers for its next transition."""

    x: Groups
    gradient: Groups
    density: Float[Array, "lane"]
    log_step: Float[Array, "lane"]
    streams: noise.Streams
    normals: Float[Array, "coordinate+2 lane"]


class Schedule(NamedTuple):
    """For each iteration: its leapfrog steps, and how fast to tune the step size toward an acceptance rate."""

    leapfrogs: Int[np.ndarray, "iteration"]
    learning: Float[np.ndarray, "iteration"]
    acceptance: Float[np.ndarray, "iteration"]


Trace = tuple[Groups, Float[Array, "iteration lane"], Float[Array, "iteration lane"]]
"""Each iteration's position, error in energy and log density."""


@functools.partial(jax.jit, static_argnums=0)
def advance(
    structure: Structure, problem: Problem, state: State, scale: Float[Array, "coordinate lane"], schedule: Schedule
) -> tuple[State, Trace]:
    """One transition of every lane for each entry of the schedule."""
    n_trials = problem.counts.shape[1]
    gradient_at = jax.grad(lambda x: log_density(structure, x, problem).sum())

    def transition(state: State, now: Schedule) -> tuple[State, Trace]:
        momentum = split(structure, state.normals[2:], n_trials)
        jitter, chance = jax.lax.erf(state.normals[:2] / math.sqrt(2))  # uniform on (-1, 1)
        step = split(structure, scale * (jnp.exp(state.log_step) * (1 + _JITTER * jitter)), n_trials)

        def moved(start: Groups, slope: Groups, steps: float = 1) -> Groups:
            return tuple(a + steps * size * b for a, b, size in zip(start, slope, step, strict=True))

        def leapfrog(_: int, moving: tuple[Groups, Groups, Groups]) -> tuple[Groups, Groups, Groups]:
            x, velocity, gradient = moving
            velocity = moved(velocity, gradient)
            x = moved(x, velocity)
            return x, velocity, gradient_at(x)

        start = (state.x, moved(momentum, state.gradient, -0.5), state.gradient)
        x, velocity, gradient = jax.lax.fori_loop(0, now.leapfrogs, leapfrog, start)
        density = log_density(structure, x, problem)
        ends = zip(moved(velocity, gradient, 0.5), momentum, strict=True)
        error = state.density - density + sum(total(new**2 - old**2) for new, old in ends) / 2
        error = jnp.where(jnp.isnan(error), jnp.inf, error)
        acceptance = jnp.exp(-jnp.maximum(error, 0))
        accept = functools.partial(jnp.where, abs(chance) < acceptance)
        x, gradient, density = jax.tree.map(accept, (x, gradient, density), state[:3])
        log_step = state.log_step + now.learning * (acceptance - now.acceptance)
        streams, bits = noise.next_bits(state.streams)
        return State(x, gradient, density, log_step, streams, noise.as_normal(bits, scale.dtype)), (x, error, density)

    return jax.lax.scan(transition, state, schedule)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _parameters(structure: Structure, everything: bool, problem: Problem, positions: Groups) -> Draws:
    draws = jax.vmap(lambda x: parameters(structure, x, problem))(positions)
    return draws if everything else Draws(None, draws.centre, None)


class _Block:
    """The lanes of one call while they run. Spare lanes repeat the real ones."""

    def __init__(self, job: Job, width: int) -> None:
        self.job, self.lanes = job, np.arange(width) % job.lanes
        starts = dispersed_starts(job.structure, job.lane_counts, job.rng)
        inputs = take_lanes((job.problem, starts, _first_scale(job, len(starts))), self.lanes)
        problem, x, self.scale = jax.tree.map(lambda array: array.astype(job.dtype), inputs)
        self.problem = jax.device_put(problem)
        groups, shape = split(job.structure, x, job.counts.shape[1]), (len(x) + 2, width)
        # A density of -inf makes the first proposal, one short blind step, the real start.
        self.state = State(
            groups,
            jax.tree.map(np.zeros_like, groups),
            np.full(width, -np.inf, job.dtype),
            np.full(width, -1.5, job.dtype),
            noise.streams(job.rng, shape),
            job.rng.standard_normal(shape).astype(job.dtype),
        )

    def mean_steps(self, most: int) -> float:
        """The leapfrog steps that take the median lane along a trajectory of the wanted length."""
        length = _LENGTH[self.job.structure.n_strata] * (1 + self.job.care / 4)
        return min(length / math.exp(np.median(self.state.log_step)), most << self.job.care)

    def run(self, learning: float, mean: float) -> tuple[Trace, Int[np.ndarray, "iteration"]]:
        """Starts one call's transitions, without waiting for them."""
        job = self.job
        leapfrogs = np.maximum(np.rint(mean * job.rng.uniform(0.5, 1.5, ITERATIONS)), 1).astype(np.int32)
        rates = (learning / np.sqrt(1 + np.arange(ITERATIONS))).astype(job.dtype)
        target = np.full(ITERATIONS, _ACCEPTANCE[min(job.care, len(_ACCEPTANCE) - 1)], job.dtype)
        self.state, trace = advance(
            job.structure, self.problem, self.state, self.scale, Schedule(leapfrogs, rates, target)
        )
        return trace, leapfrogs

    def by_table(self, values: np.ndarray) -> np.ndarray:
        """For each lane, the mean over its table's chains."""
        real = values[..., : self.job.lanes].reshape(*values.shape[:-1], -1, self.job.chains)
        return real.mean(axis=-1)[..., self.lanes // self.job.chains]

    def rescue(self, density: Float[np.ndarray, "lane"]) -> Int[np.ndarray, "lane"]:
        """Moves each chain that is far below its table's best to that one's position, and says where each came from.

        With large trials a dispersed start can fall into a local mode of no mass, and never leave.
        The log density varies by about sqrt(coordinates / 2) within one mode.
        """
        chains = self.job.chains
        best = best_of_groups(density[: self.job.lanes], chains)[self.lanes // chains]
        lost = ~(density >= density[best] - 5 - 2 * math.sqrt(len(self.scale) / 2))
        sources = np.where(lost, best, np.arange(len(density)))
        if lost.any():  # each keeps its own random numbers, so the copies part at once
            moved = take_lanes(jax.device_get(self.state), sources)
            self.state = moved._replace(streams=self.state.streams, normals=self.state.normals)
        return sources

    def warm_up(self, calls: int) -> None:
        """Learns the mass from the later half of the draws so far; the last call tunes the step alone."""
        moments: list[np.ndarray] = []
        for call in range(calls - 1):
            (positions, _, density), _ = self.run(1, self.mean_steps(16))
            x = np.concatenate(positions, axis=1)[0 if call else ITERATIONS // 2 :]
            mean = x.mean(axis=0)
            moments.append(np.array([mean, np.square(x - mean).mean(axis=0) + np.square(mean, dtype=float)]))
            if call:
                sources = self.rescue(np.asarray(density).mean(axis=0))
                moments = [earlier[..., sources] for earlier in moments]
            mean, square = self.by_table(np.mean(moments[(call + 1) // 2 :], axis=0))
            self.scale = np.sqrt(np.maximum(square - mean**2, 0) + 0.01 * self.scale**2).astype(self.job.dtype)
        if calls:
            self.run(0.7, self.mean_steps(32))
            self.state = self.state._replace(log_step=self.by_table(np.asarray(self.state.log_step)))


def _first_scale(job: Job, size: int) -> Float[np.ndarray, "coordinate lane"]:
    """Rough posterior standard deviations, from the numbers of patients alone."""
    patients = job.lane_counts.sum(axis=(2, 3, 4)).T
    n_shares = len(patients) * (job.structure.n_strata - 1)
    scale = np.ones((size, job.lanes))
    scale[:n_shares] = np.tile(4 / np.sqrt(patients + 8), (job.structure.n_strata - 1, 1))
    scale[n_shares : n_shares + job.structure.n_outcomes] = 8 / np.sqrt(patients.sum(axis=0) + 32)
    return scale


def run_hmc(job: Job, width: int) -> Chains:
    """A job of at most `width` lanes."""
    n_warmup, n_sampling = math.ceil(job.warmup / ITERATIONS), math.ceil(job.draws * job.thin / ITERATIONS)
    block, parts = _Block(job, width), []
    block.warm_up(n_warmup)
    job.report(n_warmup / (n_warmup + n_sampling))
    steps = block.mean_steps(64)
    for call in range(n_sampling):
        (positions, error, density), leapfrogs = block.run(0, steps)
        draws = _parameters(job.structure, job.everything, block.problem, positions)
        parts.append((draws, error, density, np.broadcast_to(leapfrogs[:, None], error.shape)))
        jax.block_until_ready(parts[call - 1])  # stays one call ahead of the device, so that progress is real
        job.report(1 / (n_warmup + n_sampling))
    draws, error, density, n_steps = jax.tree.map(
        lambda *arrays: np.concatenate([np.asarray(array)[..., : job.lanes] for array in arrays]), *parts
    )
    statistics = {
        "diverging": error > _DIVERGENCE,
        "acceptance_rate": np.exp(-np.maximum(error, 0)),
        "step_size": np.broadcast_to(np.exp(np.asarray(block.state.log_step))[: job.lanes], error.shape),
        "n_steps": n_steps,
        "lp": density,
    }
    return Chains(draws, statistics).thinned(job)
