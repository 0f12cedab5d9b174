"""Hamiltonian Monte Carlo in lockstep: many chains, one stream of vector instructions.

NUTS under vmap makes every chain wait for the longest tree. Here all lanes of a block take the
same, randomly varied, number of leapfrog steps. Each density has its own step size and diagonal mass,
learned from all of its chains together, which keeps the warm-up short. The compiled program only
advances a block by a few iterations; the schedule around it is plain Python, so one compilation
serves any number of densities, chains and draws.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from psjax.bayes.samplers import noise
from psjax.bayes.samplers.chains import Chains, LogDensity, Position, Record, Run, batch_last, padded, position
from psjax.core.batching import batch_axes, best_of_groups, checkpoint, take_lanes
from psjax.core.layout import total
from psjax.core.programs import kept

ITERATIONS = 25
_DIVERGENCE = 1000.0  # the error in energy that Stan and NumPyro call a divergence
_JITTER = 0.3  # varying the step lets a chain out of a corner where its usual one is always rejected
Flat = Float[Array, "coordinate lane"]


class Tuning(NamedTuple):
    """How to sample a kind of density.

    Attributes:
        trajectory_length: A mean trajectory, in posterior standard deviations.
        max_leapfrogs: The most steps that it may take.
        broadcasts: The density works as it is with an axis of lanes behind every array, and so needs no vmap.
    """

    target_acceptance: float = 0.9
    trajectory_length: float = 3.75
    max_leapfrogs: int = 64
    broadcasts: bool = False


class State(NamedTuple):
    """Where each lane is, its step size, and the random numbers for its next transition."""

    x: Flat
    gradient: Flat
    density: Float[Array, " lane"]
    log_step: Float[Array, " lane"]
    streams: noise.Streams
    normals: Float[Array, "coordinate+2 lane"]


class Schedule(NamedTuple):
    """An iteration's leapfrog steps, and how fast to tune the step size toward an acceptance rate."""

    leapfrogs: Int[np.ndarray, "*iteration"]
    learning: Float[np.ndarray, "*iteration"]
    acceptance: Float[np.ndarray, "*iteration"]


class Info(NamedTuple):
    """The position, energy and log density after a transition. `advance` puts an axis of iterations in front."""

    x: Flat
    energy_error: Float[Array, " lane"]
    density: Float[Array, " lane"]
    energy: Float[Array, " lane"]


class Layout(NamedTuple):
    """How a density takes its lanes. The loops hold a position as one array, which makes a far smaller program."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    broadcasts: bool

    @classmethod
    def of(cls, x: Position, broadcasts: bool) -> "Layout":
        """The layout of a position that has its lanes last."""
        leaves, structure = jax.tree.flatten(x)
        return cls(structure, tuple(leaf.shape[:-1] for leaf in leaves), broadcasts)

    def shaped(self, flat: Flat) -> Position:
        """A flat array as a position: the inverse of `flattened`."""
        parts = jnp.split(flat, np.cumsum([math.prod(shape) for shape in self.shapes[:-1]], dtype=int))
        leaves = [part.reshape(*shape, -1) for part, shape in zip(parts, self.shapes, strict=True)]
        return jax.tree.unflatten(self.structure, leaves)

    def each_lane(self, function: Callable[..., Any], density: LogDensity) -> Callable[[Position], Any]:
        """`function(density, x)` for all lanes at once: by vmap or, which is faster, by broadcasting."""
        mapped = jax.vmap(function, in_axes=(batch_axes(density, -1), -1), out_axes=-1)
        return functools.partial(function if self.broadcasts else mapped, density)


def _written_over(flat: Flat, x: Position) -> Flat:
    """Flattens `x` by writing its leaves over `flat`: XLA does not vectorise what ends in a concatenation."""
    row = 0
    for leaf in jax.tree.leaves(x):
        flat = jax.lax.dynamic_update_slice_in_dim(flat, leaf.reshape(-1, leaf.shape[-1]), row, axis=0)
        row += math.prod(leaf.shape[:-1])
    return flat


def advance(
    layout: Layout, record: Record, density: LogDensity, state: State, scale: Flat, schedule: Schedule
) -> tuple[State, Info, PyTree]:
    """One transition of every lane, and its record, for each entry of the schedule.

    `scale` is the square root of the inverse mass.
    The loops have their lanes last by hand: vmap around a loop moves them to the front, where they do not vectorise.
    """
    value_at = layout.each_lane(lambda log_density, x: log_density(x), density)
    gradient_at = jax.grad(lambda x: value_at(x).sum())

    def transition(state: State, now: Schedule) -> tuple[State, Info]:
        momentum = state.normals[2:]
        jitter, chance = jax.lax.erf(state.normals[:2] / math.sqrt(2))  # uniform on (-1, 1)
        step = scale * (jnp.exp(state.log_step) * (1 + _JITTER * jitter))

        def leapfrog(_: int, moving: tuple[Flat, Flat, Flat]) -> tuple[Flat, Flat, Flat]:
            x, velocity, gradient = moving
            velocity = velocity + step * gradient
            x = x + step * velocity
            return x, velocity, _written_over(gradient, gradient_at(layout.shaped(x)))

        start = (state.x, momentum - step * state.gradient / 2, state.gradient)
        x, velocity, gradient = jax.lax.fori_loop(0, now.leapfrogs, leapfrog, start)
        value = value_at(layout.shaped(x))
        before = total(momentum**2) / 2 - state.density
        after = total((velocity + step * gradient / 2) ** 2) / 2 - value
        error = jnp.where(jnp.isnan(after - before), jnp.inf, after - before)
        acceptance = jnp.exp(-jnp.maximum(error, 0))
        accept = functools.partial(jnp.where, abs(chance) < acceptance)
        x, gradient, value, energy = jax.tree.map(accept, (x, gradient, value, after), (*state[:3], before))
        log_step = state.log_step + now.learning * (acceptance - now.acceptance)
        streams, bits = noise.next_bits(state.streams)
        normals = noise.as_normal(bits, scale.dtype)
        return State(x, gradient, value, log_step, streams, normals), Info(x, error, value, energy)

    state, info = jax.lax.scan(transition, state, schedule)
    return state, info, jax.lax.map(lambda x: layout.each_lane(record, density)(layout.shaped(x)), info.x)


def flattened(x: Position) -> Float[np.ndarray, "coordinate lane"]:
    """A position that has its lanes last, as one array."""
    return np.concatenate([np.reshape(leaf, (-1, leaf.shape[-1])) for leaf in jax.tree.leaves(x)])


class _Block:
    """A block of chains while they run, with their adaptation. Spare lanes repeat the real ones."""

    def __init__(
        self, density: LogDensity, x: Position, scale: Position, run: Run, tuning: Tuning, width: int, record: Record
    ) -> None:
        self.run = run
        self.tuning = tuning
        self.n_lanes = len(jax.tree.leaves(x)[0])
        self.density_index = np.arange(width) % self.n_lanes // run.chains
        density, x, scale = batch_last(padded((density, x, scale), width))
        self.density = jax.device_put(density)
        self.program = kept(advance, Layout.of(x, tuning.broadcasts), record)
        self.scale = flattened(scale)
        x = flattened(x)
        dtype = self.scale.dtype
        shape = (len(self.scale) + 2, width)
        self.started = False
        # A density of -inf makes the first proposal, one short blind step, the real start.
        self.state = State(
            x,
            np.zeros_like(x),
            np.full(width, -np.inf, dtype),  # type: ignore[arg-type]
            np.full(width, -1.5, dtype),  # type: ignore[arg-type]
            noise.streams(run.rng, shape),
            run.rng.standard_normal(shape).astype(dtype),  # type: ignore[arg-type]
        )

    def mean_steps(self, fraction: float = 1) -> float:
        """The number of leapfrog steps in the median chain's HMC trajectory, capped at a fraction of the maximum."""
        wanted = self.tuning.trajectory_length / math.exp(np.median(self.state.log_step))
        return min(wanted, fraction * self.tuning.max_leapfrogs)

    def advance(self, learning: float, mean: float) -> tuple[Info, PyTree, Int[np.ndarray, " iteration"]]:
        """Starts the next `ITERATIONS` transitions, without waiting for them."""
        checkpoint()
        leapfrogs = np.maximum(np.rint(mean * self.run.rng.uniform(0.5, 1.5, ITERATIONS)), 1).astype(np.int32)
        if not self.started:  # whatever it proposes is accepted, so a whole trajectory could end anywhere
            leapfrogs[0] = 1
            self.started = True
        rates = (learning / np.sqrt(1 + np.arange(ITERATIONS))).astype(self.scale.dtype)
        target = np.full(ITERATIONS, self.tuning.target_acceptance, self.scale.dtype)
        self.state, info, draws = self.program(self.density, self.state, self.scale, Schedule(leapfrogs, rates, target))
        return info, draws, leapfrogs

    def pooled(self, values: Float[np.ndarray, "... lane"]) -> Float[np.ndarray, "... lane"]:
        """Averages some values over the chains that sample the same posterior, and gives each chain that average."""
        real = values[..., : self.n_lanes].reshape(*values.shape[:-1], -1, self.run.chains)
        return real.mean(axis=-1)[..., self.density_index]

    def rescue(self, density: Float[np.ndarray, " lane"]) -> Int[np.ndarray, " lane"]:
        """Moves each chain that is far below its density's best to that one's position, and says where each came from.

        With much data a dispersed start can fall into a local mode of no mass, and never leave.
        The log density varies by about sqrt(coordinates / 2) within one mode.
        """
        best = best_of_groups(density[: self.n_lanes], self.run.chains)[self.density_index]
        lost = ~(density >= density[best] - 5 - 2 * math.sqrt(len(self.scale) / 2))
        sources = np.where(lost, best, np.arange(len(density)))
        if lost.any():  # each keeps its own random numbers, so the copies part at once
            moved = take_lanes(jax.device_get(self.state), sources)
            self.state = moved._replace(streams=self.state.streams, normals=self.state.normals)
        return sources

    def warm_up(self, calls: int) -> None:
        """Adapts the HMC's mass matrix, from the later half of the draws so far, and finally its step size alone."""
        moments: list[np.ndarray] = []
        for call in range(calls - 1):
            info, *_ = self.advance(1, self.mean_steps(1 / 4))
            x = np.asarray(info.x)[0 if call else ITERATIONS // 2 :]
            mean = x.mean(axis=0)
            moments.append(np.array([mean, np.square(x - mean).mean(axis=0) + np.square(mean, dtype=float)]))
            if call:
                sources = self.rescue(np.asarray(info.density).mean(axis=0))
                moments = [earlier[..., sources] for earlier in moments]
            mean, square = self.pooled(np.mean(moments[(call + 1) // 2 :], axis=0))
            self.scale = np.sqrt(np.maximum(square - mean**2, 0) + 0.01 * self.scale**2).astype(self.scale.dtype)
        if calls:
            self.advance(0.7, self.mean_steps(1 / 2))
            self.state = self.state._replace(log_step=self.pooled(np.asarray(self.state.log_step)))  # type: ignore[arg-type]


def run_hmc(
    density: LogDensity, x: Position, scale: Position, run: Run, tuning: Tuning, width: int, record: Record = position
) -> Chains:
    """A chain from each start `x`, in a block of `width` lanes and in the precision of `scale`.

    `density`, `x` and `scale`, a first guess at the standard deviations, have an element for each chain in front.
    """
    n_warmup = math.ceil(run.warmup / ITERATIONS)
    n_sampling = math.ceil(run.draws * run.thin / ITERATIONS)
    block = _Block(density, x, scale, run, tuning, width, record)
    block.warm_up(n_warmup)
    run.report(n_warmup / (n_warmup + n_sampling))
    steps = block.mean_steps()
    wanted = np.arange(run.thin - 1, run.draws * run.thin, run.thin)
    parts = []
    ahead = block.advance(0, steps)
    for call in range(n_sampling):
        info, draws, leapfrogs = ahead
        if call + 1 < n_sampling:  # so that the device need not wait while these draws are taken
            ahead = block.advance(0, steps)
        n_steps = np.broadcast_to(leapfrogs[:, None], info.energy.shape)
        rows = wanted[wanted // ITERATIONS == call] % ITERATIONS
        draws = jax.tree.map(lambda array, rows=rows: array[rows], run.keep(jax.device_get(draws)))
        parts.append((draws, *map(np.asarray, info[1:]), n_steps))
        run.report(1 / (n_warmup + n_sampling))
    draws, error, value, energy, n_steps = jax.tree.map(
        lambda *arrays: np.concatenate([array[..., : block.n_lanes] for array in arrays]), *parts
    )
    statistics = {
        "diverging": error > _DIVERGENCE,
        "acceptance_rate": np.exp(-np.maximum(error, 0)),
        "step_size": np.broadcast_to(np.exp(np.asarray(block.state.log_step))[: block.n_lanes], error.shape),
        "n_steps": n_steps,
        "energy": energy,
        "lp": value,
    }
    return Chains(draws, Chains(None, statistics).thinned(run).statistics)
