"""The people a day of the transfers that a model's `Allocation` governs."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._model.allocation import Allocation
from .._model.axes import summed_to
from .._model.model import READING_SCHEDULES, AbstractModel
from .._model.numbers import divide
from .._model.population import population
from .._model.structure import Structure, structure
from .._types import State, Time

Amount = Float[Array, "..."]
# A label nears its ceiling at this pace, so that a step of a day can follow it.
_LAST_DAYS = 1.0
_TRACE = 1e-12


# The only jumps here are on the days of the shares, which are breakpoints.
@jax.named_scope(READING_SCHEDULES)
def allocated(model: AbstractModel, allocation: Allocation, t: Time, y: State, rates: list) -> list[Amount]:
    """`rates`, which has one for each edge, with the supply shared out anew."""
    parts = structure(model)
    edges = {index: edge for index, edge in enumerate(parts.flows) if allocation.governs(edge)}
    if not edges:
        return rates
    own = {index: jnp.broadcast_to(rates[index], edge.shape) for index, edge in edges.items()}
    sources = list(dict.fromkeys(edge.source or "" for edge in edges.values()))
    people, total, shares = first_people(model, parts, sources[0]), sum(own.values()), allocation.shares(t)
    offered = jnp.sum(total) * shares * _within(total, people, shares.shape) + allocation.own * total
    room: Any = None
    if allocation.uptake is not None:
        given = y[allocation.counter(parts.flows + parts.pulses)]
        room = jnp.maximum(allocation.uptake * people - given, 0) / _LAST_DAYS
    if allocation.pass_on:
        there: Any = sum(jnp.maximum(y[name], 0) for name in sources) / _LAST_DAYS
        offered = _passed_on(offered, there if room is None else jnp.minimum(there, room))
    elif room is not None:
        offered = jnp.minimum(offered, room)
    split: Any = [1.0]
    if len(edges) > 1:
        waiting = [jnp.broadcast_to(jnp.maximum(y[it.source or ""], 0), it.shape) for it in edges.values()]
        split = _within(jnp.stack(list(own.values())), jnp.stack(waiting), (1, *offered.shape))
    has_begun = t >= jnp.asarray(allocation.shares.days)[0]
    changed: Any = {at: jnp.where(has_begun, offered * split[rank], own[at]) for rank, at in enumerate(own)}
    return [changed.get(index, rate) for index, rate in enumerate(rates)]


def first_people(model: AbstractModel, parts: Structure, compartment: str) -> Amount:
    """The `population` on the model's first day."""
    given = model.at(model.start_day).initial()
    first = {name: jnp.asarray(given[name], float).reshape(it) for name, it in parts.compartments.items()}
    return population(parts, first, compartment)


def _within(own: Any, people: Amount, shape: tuple[int, ...]) -> Any:
    """Each entry's part of its label in `shape`: as in the model, or by `people` where that gives none."""
    if own.shape == shape:
        return 1.0
    weights = divide(own, own.sum()) + _TRACE * (divide(people, people.sum()) + _TRACE)
    return weights / summed_to(weights, shape)


def _passed_on(offered: Amount, room: Amount) -> Amount:
    """What a label has no room for goes to all others, in proportion to the room that they have left."""
    taken = jnp.minimum(offered, room)
    spare, left = jnp.sum(offered - taken), room - taken
    return taken + left * jnp.minimum(divide(spare, left.sum()), 1)
