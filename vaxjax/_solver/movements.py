"""From the rates of a model's edges to the change in its states. Each amount is added and taken once."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._model.axes import summed_to
from .._model.edges import Edge
from .._model.structure import Structure, later_stages
from .._types import State

Amount: TypeAlias = Float[Array, "..."]
# Rounding must not overdraw a compartment that a transfer empties.
_ALMOST_ALL = 1 - 1e-12


def by_stage(parts: Structure, y: Mapping[str, Any]) -> dict[str, Amount]:
    """The states, with a first dimension of stages for each compartment that has them."""
    people = dict(y)
    for name in parts.stages.keys() & people.keys():
        later = people.pop(later_stages(name))
        people[name] = jnp.concatenate([(y[name] - later.sum(axis=0))[None], later])
    return people


def as_states(parts: Structure, people: Mapping[str, Amount]) -> dict[str, Amount]:
    """The inverse of `by_stage`."""
    states = dict(people)
    for name in (name for name in parts.stages if name in people):
        states |= {name: people[name].sum(axis=0), later_stages(name): people[name][1:]}
    return states


class Ledger:
    """What movements do to compartments and counters. `change` is in the form of `by_stage`."""

    def __init__(self, parts: Structure) -> None:
        self.parts, self.change = parts, {}

    def leave(self, edge: Edge, amount: Amount) -> None:
        """Take people from the source and count them. `amount` has its stages, if it has any."""
        is_staged = edge.source in self.parts.stages
        if edge.source is not None:
            self._add(edge.source, -summed_to(amount, self.parts.compartments[edge.source], is_staged))
        for name in edge.counters:
            self._add(name, summed_to(amount.sum(axis=0) if is_staged else amount, self.parts.counters[name]))

    def arrive(self, edge: Edge, amount: Amount) -> None:
        """Give people to the target: in their own stage after a move, and otherwise in the first."""
        if edge.target is None:
            return
        if edge.source != edge.target:
            amount = amount.sum(axis=0) if edge.source in self.parts.stages else amount
            amount = summed_to(amount, self.parts.compartments[edge.target])
            if stages := self.parts.stages.get(edge.target):
                amount = jnp.concatenate([amount[None], jnp.zeros((stages - 1, *amount.shape))])
        self._add(edge.target, amount)

    def move(self, edge: Edge, amount: Amount) -> None:
        """Both `leave` and `arrive`, for any edge but a move by matrix."""
        self.arrive(edge, jnp.roll(amount, 1, edge.along) if edge.kind == "next_label" else amount)
        self.leave(edge, amount)

    def pass_on(self, name: str, amount: Amount) -> None:
        """Take people from each stage but the last to the next."""
        nobody = jnp.zeros((1, *amount.shape[1:]))
        self._add(name, jnp.concatenate([nobody, amount]) - jnp.concatenate([amount, nobody]))

    def _add(self, name: str, amount: Amount) -> None:
        self.change[name] = self.change[name] + amount if name in self.change else amount


def at_source(parts: Structure, edge: Edge, people: Mapping[str, Amount]) -> Amount:
    """The people whom an edge acts on, ready to broadcast with its rate."""
    found, shape = people[edge.source or ""], parts.compartments[edge.source or ""]
    if edge.source in parts.stages and edge.shape and not shape:
        return found.reshape((-1, *(1 for _ in edge.shape)))
    return found


def hazard(parts: Structure, edge: Edge, rate: Amount) -> Amount:
    """The rate at which each person leaves along an edge whose rate is per person."""
    trailing = (1,) * (-edge.along - 1)
    if edge.kind == "any_label":
        return rate.sum(axis=1).reshape((-1, *trailing))
    if edge.kind == "next_label":
        return rate * (np.arange(edge.shape[edge.along]) < edge.shape[edge.along] - 1).reshape(
            (-1, *trailing)
        )
    if edge.stages > 1:
        is_last = np.arange(edge.stages) == edge.stages - 1
        return rate * (edge.stages * is_last).reshape((-1, *(1 for _ in edge.shape)))
    return rate


def stage_rates(parts: Structure, pairs: Iterable[tuple[Edge, Amount]]) -> dict[str, Amount]:
    """The rate from each stage to the next, for each compartment that has stages."""
    found: dict[str, Any] = {}
    for edge, rate in pairs:
        if edge.stages > 1 and edge.source:
            total = summed_to(jnp.broadcast_to(rate, edge.shape), parts.compartments[edge.source])
            found[edge.source] = found.get(edge.source, 0.0) + edge.stages * total
    return found


def flow(ledger: Ledger, pairs: Sequence[tuple[Edge, Amount]], people: Mapping[str, Amount]) -> None:
    """Enter the people a day along edges, given with their rates. A transfer's rate is per person here."""
    parts = ledger.parts
    for edge, rate in pairs:
        if edge.source is None:
            ledger.move(edge, jnp.broadcast_to(rate, edge.shape))
            continue
        present = at_source(parts, edge, people)
        amount = hazard(parts, edge, rate) * present
        if edge.kind == "any_label":
            ledger.leave(edge, amount)
            ledger.arrive(edge, jnp.moveaxis(jnp.tensordot(rate, present, (0, edge.along)), 0, edge.along))
        else:
            ledger.move(edge, amount)
    for name, rate in stage_rates(parts, pairs).items():
        ledger.pass_on(name, rate * people[name][:-1])


def offered(parts: Structure, edge: Edge, people_per_day: Amount, people: Mapping[str, Amount]) -> Amount:
    """A transfer's people a day, shared among its source's stages as the people are."""
    amount = jnp.broadcast_to(people_per_day, edge.shape)
    if edge.source not in parts.stages:
        return amount
    present = jnp.maximum(at_source(parts, edge, people), 0) + 1e-30
    return amount * present / present.sum(axis=0)


def transfer(
    ledger: Ledger, pairs: Sequence[tuple[Edge, Amount]], people: Mapping[str, Amount], stock: State
) -> None:
    """Enter the transfers, after all else. `stock` is how fast each source may fall and still last the step.

    A source then runs out exactly at the end of a step, and passes on only those who arrive later.
    """
    parts = ledger.parts
    for name in parts.drained:
        own = [(edge, offered(parts, edge, rate, people)) for edge, rate in pairs if edge.source == name]
        wanted = functools.reduce(
            jnp.add, (summed_to(amount, parts.compartments[name], name in parts.stages) for _, amount in own)
        )
        there = stock[name] + ledger.change.get(name, 0.0)
        there = _ALMOST_ALL * jnp.where(there >= 0, there, 0.0)
        is_short = wanted > there
        share = jnp.where(is_short, there / jnp.where(is_short, wanted, 1.0), 1.0)
        for edge, amount in own:
            ledger.move(edge, amount * at_source(parts, edge, {name: share}))
