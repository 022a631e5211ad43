"""The times at which a solve keeps its state."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from .._compiler.options import marked
from .plan import Plan


class Grid(NamedTuple):
    """Evenly spaced nodes from `anchor`, with the two ends of the run and the `breakpoints`, in order."""

    times: Float[Array, " time"]
    anchor: Float[Array, ""]
    spacing: Float[Array, ""]
    breakpoints: Float[Array, " breakpoint"]

    def step_before(self, t: Float[Array, ""]) -> Int[Array, ""]:
        """The step that ends at or after `t`. Arithmetic compiles and runs faster than a search."""
        nodes_passed = jnp.maximum(jnp.ceil((t - self.anchor) / self.spacing), 0).astype(int)
        is_long = len(self.breakpoints) > 64
        passed = jnp.searchsorted(jnp.sort(self.breakpoints), t) if is_long else jnp.sum(self.breakpoints < t)
        return jnp.minimum(nodes_passed + passed, len(self.times) - 2)


def make_grid(
    plan: Plan,
    offset: float,
    spacing: ArrayLike,
    breakpoints: Float[Array, " breakpoint"],
    instants: Float[Array, " instant"],
) -> tuple[Grid, Int[Array, " time"]]:
    """Nodes at `offset + k * spacing`. If that exceeds the plan's step, the spare steps have no length.

    Each of the `instants` gets a step of no length. The second result says which, if any, each step is.
    """
    count = math.ceil((plan.end - offset) / plan.step) - math.floor((plan.start - offset) / plan.step)
    spacing = marked(jnp.asarray(spacing, float))
    first = jnp.floor((plan.start - offset) / spacing)
    nodes = jnp.clip(offset + (first + jnp.arange(count + 1)) * spacing, plan.start, plan.end)
    instants = jnp.repeat(instants, 2)
    within = jnp.clip(jnp.concatenate([breakpoints, instants]), plan.start, plan.end)
    # An instant on the first day lies just before it, so that it has passed by then.
    breakpoints = jnp.concatenate([within[: len(breakpoints)], instants])
    times, which = jnp.concatenate([nodes, within]), jnp.full(count + 1 + len(breakpoints), -1)
    if len(instants):
        own = jnp.where(instants[::2] < plan.end, jnp.arange(len(instants) // 2), -1)
        order = jnp.argsort(times, stable=True)
        times, which = times[order], which.at[-len(instants) :: 2].set(own)[order]
    elif len(breakpoints):
        times = jnp.sort(times)
    return Grid(times, nodes[1], spacing, breakpoints), which


def hermite(before: Array, after: Array, leaving: Array, arriving: Array, share: Array) -> Array:
    """The cubic curve between a step's ends, `share` of the way along. The slopes are per step."""
    bulge = (1 - 2 * share) * (after - before) + (share - 1) * leaving + share * arriving
    return (1 - share) * before + share * after + share * (share - 1) * bulge


@jax.jit
def within_step(states: Array, leaving: Array, arriving: Array, step: Array, share: Array) -> Array:
    """`hermite` for one step of a history. States of one shape share its trace."""
    return hermite(states[step], states[step + 1], leaving[step], arriving[step], share)
