"""Rollouts that serve one label after another, each for as long as it is expected to have people waiting."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._model.allocation import ALLOCATION, Allocation
from ..._model.axes import summed_to
from ..._model.model import AbstractModel, with_values
from ..._model.structure import structure
from ..._solver.allocated import first_people
from ..._solver.plan import Plan
from ..._solver.solve import solve
from ..._solver.vector_field import terms_at

Rows = Float[np.ndarray, "period label"]


class Outlook(NamedTuple):
    """What one run says about the labels of an allocation.

    `waiting` is the people who could take a dose as each period starts, and at the end. `given` is the doses
    so far at those times, `ceiling` the most that `uptake` allows, and `supply` each period's doses.
    """

    people: Float[np.ndarray, " label"]
    ceiling: Float[np.ndarray, " label"]
    waiting: Float[np.ndarray, "edge label"]
    given: Float[np.ndarray, "edge label"]
    supply: Float[np.ndarray, " period"]

    def queue(self, urgency: Float[np.ndarray, " label"]) -> Rows:
        """The shares that serve the most urgent first. Labels that tie are served together."""
        places = np.unique(-urgency, return_inverse=True)[1]
        left, room, rows = self.waiting[0], self.ceiling - self.given[0], []
        taken = np.diff(self.given, axis=0)
        for period, supply in enumerate(self.supply):
            # Those who wait fall ill, or are joined by others, as they did in the run.
            before, after = self.waiting[period], self.waiting[period + 1] + taken[period]
            stay = np.minimum(after / np.maximum(before, 1e-30), 1)
            left = left * stay + np.maximum(after - before, 0)
            able = np.maximum(np.minimum(left, room), 0)
            sizes = np.bincount(places, able)
            served = np.clip((supply - np.cumsum(sizes) + sizes) / np.maximum(sizes, 1e-30), 0, 1)
            doses = able * served[places]
            left, room = left - doses, room - doses
            # Once the queue is through, what is left goes to everyone.
            rows.append(doses + (max(supply - doses.sum(), 0) if supply else 1) * self.by_population)
        return np.array(rows) / np.sum(rows, axis=1, keepdims=True)

    @property
    def by_population(self) -> Float[np.ndarray, " label"]:
        people = self.people + (not self.people.any())
        return people / people.sum()


def outlook(model: AbstractModel, plan: Plan) -> Outlook:
    """From a rough run of `model`, whose allocation must follow its own split."""
    return Outlook(*(np.nan_to_num(np.asarray(it), posinf=np.inf) for it in _outlook(model, plan)))


@functools.partial(jax.jit, static_argnums=1)
def _outlook(model: AbstractModel, plan: Plan) -> tuple[Array, ...]:
    allocation: Allocation = model._allocation  # pyright: ignore[reportAssignmentType]
    parts, solution = structure(model), solve(model, plan)
    edges = {index: edge for index, edge in enumerate(parts.flows) if allocation.governs(edge)}
    sources = list(dict.fromkeys(edge.source or "" for edge in edges.values()))
    shape, days = next(iter(edges.values())).shape, jnp.append(allocation.shares.days, plan.end)
    counter = allocation.counter(parts.flows + parts.pulses)
    unshared = with_values(model, {ALLOCATION: None})

    def by_label(array: Any) -> Any:
        return summed_to(jnp.broadcast_to(array, shape), jnp.shape(allocation.shares.values)[1:]).ravel()

    def standing(t: Array) -> tuple[Any, Any]:
        y = solution.state(t)
        return sum(by_label(y[name]) for name in sources), by_label(y[counter])

    def supply(t: Any) -> Any:
        rates = terms_at(unshared, t, solution.state(t).with_stages()).rates
        return sum(jnp.broadcast_to(rates[index], shape).sum() for index in edges)

    noons = plan.days[:-1] + 0.5
    people = first_people(model, parts, sources[0])
    ceiling = by_label(jnp.inf if allocation.uptake is None else allocation.uptake * people)
    doses = jnp.histogram(noons, days, weights=jax.vmap(supply)(noons))[0]
    return by_label(people), ceiling, *jax.vmap(standing)(days), doses
