"""From flows to the ODE. People are conserved because each flow is added and taken once."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._model.flows import Inflow
from .._model.model import AbstractModel
from .._model.structure import Structure, structure
from .._types import State, Time


class Terms(NamedTuple):
    """What a model says at one time and state: its `rates`, its `derivatives` and its `pace`."""

    rates: list[Float[Array, "..."]]
    derivatives: dict[str, Float[Array, "..."]]
    pace: ArrayLike | None


def initial_state(model: AbstractModel, parts: Structure, start: Time) -> dict[str, Float[Array, "..."]]:
    now = model.at(start)
    given = {**now.initial(), **now.auxiliary()}
    return {
        name: jnp.zeros(shape) + jnp.asarray(given.get(name, 0.0)) for name, shape in parts.states.items()
    }


def rates(now: AbstractModel, t: Time, y: State) -> list[Float[Array, "..."]]:
    """Each flow's rate per person, or an inflow's people, per day. `now` is the model at `t`."""
    flows = now.flows(t, y)
    return [jnp.asarray(flow.people_per_day if isinstance(flow, Inflow) else flow.rate) for flow in flows]


def fluxes(now: AbstractModel, parts: Structure, t: Time, y: State) -> list[Float[Array, "..."]]:
    """People per day along each flow, before the model's `pace`."""
    pairs = zip(parts.flows, rates(now, t, y), strict=True)
    return [rate if edge.source is None else rate * y[edge.source] for edge, rate in pairs]


def net_change(parts: Structure, moved: list[Float[Array, "..."]]) -> dict[str, Float[Array, "..."]]:
    """What the amounts `moved` along the flows do to the compartments and counters that they touch."""
    change, shapes = {}, parts.states
    for edge, amount in zip(parts.flows, moved, strict=True):
        for name in (edge.target, *edge.counters):
            gain = amount if shapes[name] else amount.sum()
            change[name] = change[name] + gain if name in change else gain
        if edge.source is not None:
            change[edge.source] = change[edge.source] - amount if edge.source in change else -amount
    return change


def terms_at(model: AbstractModel, t: Time, y: State) -> Terms:
    now = model.at(t)
    derivatives = {name: jnp.asarray(value) for name, value in now.derivatives(t, y).items()}
    return Terms(rates(now, t, y), derivatives, now.pace(t))


def slopes(parts: Structure, terms: Terms, y: State) -> dict[str, Float[Array, "..."]]:
    """The change per day of each state that can change."""
    pairs = zip(parts.flows, terms.rates, strict=True)
    moved = [rate if edge.source is None else rate * y[edge.source] for edge, rate in pairs]
    change = net_change(parts, moved) | terms.derivatives
    return {
        name: jnp.asarray(slope if terms.pace is None else slope * terms.pace, float)
        for name, slope in change.items()
    }


def vector_field(model: AbstractModel, t: Time, y: State) -> dict[str, Float[Array, "..."]]:
    return slopes(structure(model), terms_at(model, t, y), y)
