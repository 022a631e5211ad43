"""A calibration as one pytree, so that fits of the same shape share their compiled programs."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, ArrayLike, Bool, Float

from ..._model.model import AbstractModel
from ..._model.parameter import specs
from ..._solver.plan import Plan, StandIn
from ..._solver.solution import Solution
from ..._solver.solve import solve
from ..._uncertainty.posterior import with_draw
from ..observation.reporting import WEEKDAYS
from ..observation.streams import Stream
from .by_label import Entries
from .drift import Drift
from .prior_table import PriorTable

Values = dict[str, Any]


class Problem(eqx.Module):
    """A model, its priors and its data. Calling it runs the NumPyro model.

    `priors` covers the sampled sites in `order`, and `fixed` holds values that replace a prior.
    `entries` says which labels a site holds, for parameters that are fitted by label.
    """

    model: AbstractModel
    priors: dict[str, dist.Distribution] = eqx.field(converter=PriorTable)
    fixed: dict[str, Float[ArrayLike, "..."]]
    drifts: dict[str, Drift]
    streams: tuple[Stream, ...]
    order: tuple[str, ...] = eqx.field(static=True)
    plan: Plan = eqx.field(static=True)
    entries: tuple[Entries, ...] = eqx.field(static=True, default=())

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

    def whole(self, values: Values, leading: tuple[int, ...] = ()) -> Values:
        """`values`, with the sites that hold some labels of a parameter joined into that parameter."""
        found, parts = {}, {it.site: it for it in self.entries if it.site != it.parameter}
        for site, value in values.items():
            if (part := parts.get(site)) is None:
                found[site] = value
                continue
            held = self.fixed[part.parameter]
            whole = found.get(part.parameter, jnp.broadcast_to(held, (*leading, *jnp.shape(held))))
            flat = whole.reshape(*leading, -1).at[..., np.array(part.places)]
            found[part.parameter] = flat.set(jnp.reshape(value, (*leading, -1))).reshape(whole.shape)
        return found

    def columns(self, values: dict[str, np.ndarray]) -> dict[str, Float[np.ndarray, "chain draw"]]:
        """A column for each number in the sites' draws, named as in `risk[north]` or `r0_drift[3]`."""
        found, labelled = {}, {it.site: it.names for it in self.entries}
        labelled |= {site: [f"{site}[{it}]" for it in own] for site, own in self.weekday_sites().items()}
        for site, array in values.items():
            numbered = [site + (str(list(at)) if at else "") for at in np.ndindex(array.shape[2:])]
            flat = np.moveaxis(array.reshape(*array.shape[:2], -1), 2, 0)
            found |= dict(zip(labelled.get(site, numbered), flat, strict=True))
        return found

    def weekday_sites(self) -> dict[str, tuple[str, ...]]:
        """The sites that have a value for each weekday, with the days' names."""
        return {it.site(WEEKDAYS): it.calendar.names for it in self.streams if it.calendar.names}

    def draw(self, values: Values) -> Values:
        """The model's share of `values`, with each drift as its days and values."""
        declared = specs(type(self.model))
        draw = {name: value for name, value in (self.fixed | self.whole(values)).items() if name in declared}
        for name, drift in self.drifts.items():
            # A parameter by label drifts only if its labels share one value.
            first = (
                draw[name] if name in draw else jnp.ravel(getattr(self.model.at(self.plan.start), name))[0]
            )
            draw[name] = drift.days, drift.path(declared[name], self.fixed | values, first)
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
