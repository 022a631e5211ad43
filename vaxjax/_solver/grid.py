"""The times at which a solve keeps its state."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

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
    plan: Plan, offset: float, spacing: ArrayLike, breakpoints: Float[Array, " breakpoint"]
) -> Grid:
    """Nodes at `offset + k * spacing`. If that exceeds the plan's step, the spare steps have no length."""
    count = math.ceil((plan.end - offset) / plan.step) - math.floor((plan.start - offset) / plan.step)
    spacing = jnp.asarray(spacing, float)
    first = jnp.floor((plan.start - offset) / spacing)
    nodes = jnp.clip(offset + (first + jnp.arange(count + 1)) * spacing, plan.start, plan.end)
    breakpoints = jnp.clip(breakpoints, plan.start, plan.end)
    times = jnp.sort(jnp.concatenate([nodes, breakpoints])) if len(breakpoints) else nodes
    return Grid(times, nodes[1], spacing, breakpoints)
