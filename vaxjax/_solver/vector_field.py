"""From a model to its ODE."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._model.edges import rates_of
from .._model.model import AbstractModel
from .._model.structure import Structure, days_of, structure, visible
from .._types import State, Time
from .allocated import allocated
from .movements import Ledger, as_states, by_stage, flow, transfer

# The shortest time in which a transfer empties its source.
_INSTANT = 1e-6


class Terms(NamedTuple):
    """What a model says at one time and state: its `rates`, its `derivatives` and its `pace`."""

    rates: list[Float[Array, "..."]]
    derivatives: dict[str, Float[Array, "..."]]
    pace: ArrayLike | None


def initial_state(model: AbstractModel, parts: Structure, start: Time) -> dict[str, Float[Array, "..."]]:
    now = model.at(start)
    given = {**now.initial(), **now.auxiliary()}
    return {
        name: jnp.asarray(given[name], float).reshape(shape) if name in given else jnp.zeros(shape)
        for name, shape in parts.states.items()
    }


def terms_at(model: AbstractModel, t: Time, y: State) -> Terms:
    now, y = model.at(t), visible(y)
    derivatives = {name: jnp.asarray(value) for name, value in now.derivatives(t, y).items()}
    rates = rates_of(now.flows(t, y))
    if model._allocation is not None:
        rates = allocated(model, model._allocation, t, y, rates)
    return Terms(rates, derivatives, now.pace(t))


def stock_for(parts: Structure, y: State, days: ArrayLike) -> dict[str, Float[Array, "..."]]:
    """The people a day that would empty each source of a transfer in `days`."""
    people = by_stage(parts, y) if parts.drained else {}
    return {name: people[name] / jnp.maximum(days, _INSTANT) for name in parts.drained}


def slopes(parts: Structure, terms: Terms, y: State, stock: State) -> dict[str, Float[Array, "..."]]:
    """The change per day of each state that can change. `stock` is from the start of the step."""
    ledger, people = Ledger(parts), by_stage(parts, y)
    pairs = list(zip(parts.flows, terms.rates, strict=True))
    flow(ledger, [pair for pair in pairs if pair[0].kind != "transfer"], people)
    if terms.pace is not None:
        stock = {name: value / jnp.maximum(terms.pace, 1) for name, value in stock.items()}
    transfer(ledger, [pair for pair in pairs if pair[0].kind == "transfer"], people, stock)
    change = {
        name: jnp.asarray(slope if terms.pace is None else slope * terms.pace, float)
        for name, slope in (as_states(parts, ledger.change) | terms.derivatives).items()
    }
    change |= {days_of(name): y[name] for name in parts.triggers}
    return change | {
        name: jnp.zeros(shape)
        for name, shape in parts.states.items()
        if name not in change and name in parts.moving
    }


def vector_field(model: AbstractModel, t: Time, y: State) -> dict[str, Float[Array, "..."]]:
    """The slopes at one instant."""
    parts = structure(model)
    return slopes(parts, terms_at(model, t, y), y, stock_for(parts, y, 0.0))
