"""A calibration as one pytree, so that fits of the same shape share their compiled programs."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, ArrayLike, Bool, Float

from ..._model.model import AbstractModel
from ..._model.parameter import specs
from ..._solver.plan import Plan, StandIn
from ..._solver.solution import Solution
from ..._solver.solve import solve
from ..._uncertainty.posterior import bounded, unbounded, with_draw
from ..observation.streams import Stream

Values = dict[str, Any]


class Drift(eqx.Module):
    """A random walk with knots on `days`. The parameter's own value is that at the first knot."""

    days: Float[ArrayLike, " knot"]
    step: Float[ArrayLike, ""]


def drift_site(name: str) -> str:
    """The name of a drift's steps, which are in units of its `step`."""
    return f"{name}_drift"


class Problem(eqx.Module):
    """A model, its priors and its data. Calling it runs the NumPyro model.

    `priors` covers the sampled sites in `order`, and `fixed` holds values that replace a prior.
    """

    model: AbstractModel
    priors: dict[str, dist.Distribution]
    fixed: dict[str, Float[ArrayLike, "..."]]
    drifts: dict[str, Drift]
    streams: tuple[Stream, ...]
    order: tuple[str, ...] = eqx.field(static=True)
    plan: Plan = eqx.field(static=True)

    def __call__(self) -> None:
        values = {name: numpyro.sample(name, self.priors[name]) for name in self.order}
        expected, solved = self.expected(values)
        numpyro.factor("solved", jnp.where(solved, 0.0, -jnp.inf))
        for stream, mean in zip(self.streams, expected, strict=True):
            numpyro.deterministic(stream.site("expected"), mean)
            noise = stream.noise(mean, self.fixed | values).mask(jnp.asarray(stream.fitted))
            numpyro.sample(stream.site("observed"), noise, obs=stream.scaled(stream.value))

    def finer(self, halvings: int = 1) -> "Problem":
        return dataclasses.replace(self, plan=self.plan.finer(halvings))

    def draw(self, values: Values) -> Values:
        """The model's share of `values`, with each drift as its days and values."""
        declared = specs(type(self.model))
        draw = {name: value for name, value in (self.fixed | values).items() if name in declared}
        for name, drift in self.drifts.items():
            first = draw.get(name, getattr(self.model.at(self.plan.start), name))
            walk = jnp.concatenate([jnp.zeros(1), drift.step * jnp.cumsum(values[drift_site(name)])])
            draw[name] = (
                drift.days,
                bounded(declared[name], unbounded(declared[name], first, jnp) + walk, jnp),
            )
        return draw

    def solve(self, values: Values, stand_in: StandIn | None = None) -> Solution:
        return solve(with_draw(self.model, self.draw(values)), self.plan, stand_in=stand_in)

    def expected(
        self, values: Values, solution: Solution | None = None
    ) -> tuple[list[Array], Bool[Array, ""]]:
        """Each stream's means, and whether the solve worked. If it did not, the means are placeholders."""
        solution = self.solve(values) if solution is None else solution
        means = [stream.expected(solution, self.fixed | values) for stream in self.streams]
        solved = solution.is_valid() & solution.is_sound() & jnp.isfinite(jnp.concatenate(means)).all()
        return [jnp.where(solved, mean, 1.0) for mean in means], solved
