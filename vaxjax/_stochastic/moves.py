"""The whole people who move in one step. Each move is added and taken once, which conserves people."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._model.axes import Shape, summed_to
from .._model.edges import Edge
from .._model.numbers import divide, joined
from .._model.structure import Structure
from .._solver.movements import Amount, Ledger, as_states, at_source, by_stage, hazard, offered, stage_rates
from .._solver.outcomes import Status
from .._types import State
from .binomial import Stream, binomial, branch, uniform
from .twin import Twin

# An inflow is drawn from this many outsiders, which makes it Poisson to within rounding.
_OUTSIDERS = 2.0**52
# Streams for the draws beyond a step's exits, which take the first.
_LABELS, _TRANSFERS = 2**20, 2**21


class Step(NamedTuple):
    """`capped` says whether the chances of leaving a compartment added up to more than 1."""

    change: dict[str, Amount]
    infections: Float[Array, ""]
    status: Int[Array, ""]
    capped: Bool[Array, ""]


class _Exit(NamedTuple):
    """A way out of a compartment: an edge, or with none, to the next stage. `hazard` is for one step."""

    source: str | None
    edge: Edge | None
    rate: Amount
    hazard: Amount


def one_step(parts: Structure, rates: Sequence[Amount], y: State, twin: Twin, stream: Stream) -> Step:
    """`rates` are each edge's over the step."""
    people, ledger, pairs = by_stage(parts, y), Ledger(parts), list(zip(parts.flows, rates, strict=True))
    exits, is_too_quick = _exits(parts, pairs, people, twin)
    numbers = [rate for edge, rate in pairs if not edge.is_per_person or edge.kind == "any_label"]
    every = joined([*(way.hazard for way in exits), *numbers])
    faults = jnp.where(
        every < -1e-12, Status.INVALID.value, jnp.where(every < jnp.inf, 0, Status.FAILED.value)
    )
    exits = [
        it._replace(hazard=jnp.where((it.hazard > 0) & (it.hazard < jnp.inf), it.hazard, 0.0)) for it in exits
    ]
    taken, is_capped = _taken(parts, exits, people, twin, stream)
    infections, left = jnp.zeros(()), dict(people)
    for index, (way, amount) in enumerate(zip(exits, taken, strict=True)):
        own = branch(stream, _LABELS + index)
        left |= {way.source: left[way.source] - amount} if way.source else {}
        if way.edge is None:
            ledger.pass_on(way.source or "", amount[:-1])
        elif way.edge.kind == "any_label":
            ledger.leave(way.edge, amount)
            ledger.arrive(way.edge, _arrivals(own, amount, way.rate, way.edge.along))
        else:
            ledger.move(way.edge, _fanned_out(own, amount, way.hazard, way.source in parts.stages))
            infections += amount.sum() * way.edge.infection
    for index, (edge, rate) in enumerate(pair for pair in pairs if pair[0].kind == "transfer"):
        name, own = edge.source or "", branch(stream, _TRANSFERS + index)
        wanted = jnp.maximum(jnp.nan_to_num(offered(parts, edge, rate, people)), 0)
        total = summed_to(wanted, parts.compartments[name], name in parts.stages)
        # Rounding at random keeps the mean, and a supply has no noise of its own.
        whole = jnp.floor(total + uniform(own, jnp.arange(total.size).reshape(total.shape)))
        amount = jnp.minimum(whole, left[name])
        left[name] -= amount
        ledger.move(edge, _fanned_out(branch(own, total.size), amount, wanted, name in parts.stages))
    return Step(as_states(parts, ledger.change), infections, faults.max(initial=0), is_capped | is_too_quick)


def pulse_draw(parts: Structure, stream: Stream, index: int, people: Amount, share: Amount) -> Amount:
    """Those of `people` whom the pulse numbered `index` takes, each by chance."""
    name, own = parts.pulses[index].source or "", branch(stream, index)
    shares = jnp.clip(share, 0, 1) * jnp.ones_like(people)
    chance = jnp.minimum(summed_to(shares, parts.compartments[name], name in parts.stages), 1)
    taken = binomial(branch(own, 0), people.ravel(), chance.ravel()).reshape(chance.shape)
    return _fanned_out(branch(own, 1), taken, shares, name in parts.stages)


def _exits(
    parts: Structure, pairs: Sequence[tuple[Edge, Amount]], people: Mapping[str, Amount], twin: Twin
) -> tuple[list[_Exit], Bool[Array, ""]]:
    """Every exit, and whether a stage is too short for the step."""
    onward, exits = stage_rates(parts, pairs), []
    is_too_quick = jnp.any(joined(onward.values()) > 1 + 1e-9)
    # Each stage would last half a step too long, and over many stages that adds up.
    haste = {
        name: 1.0
        if twin.rates == "probability"
        else divide(-jnp.log1p(-jnp.minimum(rate, 1 - 1e-9)), rate, 1.0)
        for name, rate in onward.items()
    }
    for edge, rate in pairs:
        if edge.source is None:
            exits.append(_Exit(None, edge, rate, jnp.broadcast_to(rate, edge.shape) / _OUTSIDERS))
        elif edge.is_per_person:
            each = (
                hazard(parts, edge, rate) * haste[edge.source]
                if edge.stages > 1
                else hazard(parts, edge, rate)
            )
            # A rate such as doses / S means nothing once its source is empty.
            exits.append(
                _Exit(edge.source, edge, rate, jnp.where(at_source(parts, edge, people) > 0, each, 0.0))
            )
    for name, rate in onward.items():
        each = (jnp.ones_like(people[name]) * rate * haste[name]).at[-1].set(0)
        exits.append(_Exit(name, None, rate, each))
    return exits, is_too_quick


def _taken(
    parts: Structure, exits: Sequence[_Exit], people: Mapping[str, Amount], twin: Twin, stream: Stream
) -> tuple[list[Amount], Bool[Array, ""]]:
    """The people along each exit: first all who leave each source, then their shares, one exit at a time."""
    if not exits:
        return [], jnp.array(False)
    by_source: dict[Any, list[int]] = {}
    hazards = []
    for index, (source, _, _, each) in enumerate(exits):
        by_source.setdefault(source or index, []).append(index)
        hazards.append(
            summed_to(each, parts.compartments[source], source in parts.stages) if source else each
        )
    ways = list(by_source.values())
    totals = [sum(hazards[index] for index in own[1:]) + hazards[own[0]] for own in ways]
    present = [
        people[source] if isinstance(source, str) else jnp.full(total.shape, _OUTSIDERS)
        for source, total in zip(by_source, totals, strict=True)
    ]
    total, is_linear = joined(totals), twin.rates == "probability"
    chance = jnp.minimum(total, 1) if is_linear else -jnp.expm1(-total)
    left = _split(binomial(branch(stream, 0), joined(present), chance), present)
    moved = {}
    for rank in range(max(map(len, ways)) - 1):
        undecided = [source for source, own in enumerate(ways) if len(own) > rank + 1]
        shares = [
            divide(hazards[ways[source][rank]], sum(hazards[index] for index in ways[source][rank:]))
            for source in undecided
        ]
        trials = joined(left[source] for source in undecided)
        drawn = _split(binomial(branch(stream, rank + 1), trials, jnp.minimum(joined(shares), 1)), shares)
        for source, amount in zip(undecided, drawn, strict=True):
            moved[ways[source][rank]], left[source] = amount, left[source] - amount
    moved |= {own[-1]: amount for own, amount in zip(ways, left, strict=True)}
    is_capped = total.max() > 1 + 1e-9 if is_linear else jnp.array(False)
    return [moved[index] for index in range(len(exits))], is_capped


def _split(vector: Float[Array, " entry"], like: Sequence[Array]) -> list[Amount]:
    pieces = jnp.split(vector, np.cumsum([example.size for example in like])[:-1])
    return [piece.reshape(example.shape) for piece, example in zip(pieces, like, strict=True)]


def _fanned_out(stream: Stream, people: Amount, weights: Amount, is_staged: bool) -> Amount:
    """`people`, shared at random over the further axes of `weights`."""
    if people.size == weights.size:
        return people.reshape(weights.shape)
    leading: Shape = people.shape[:is_staged]
    own = (*leading, *(1,) * (weights.ndim - people.ndim), *people.shape[is_staged:])
    further = [axis for axis, size in enumerate(own) if size < weights.shape[axis]]
    by_label = jnp.moveaxis(weights, further, range(len(further)))
    rows = by_label.reshape(math.prod(by_label.shape[: len(further)]), -1)
    shares = _in_turn(stream, people.ravel(), _shares_of_the_rest(rows), lambda drawn: drawn)
    return jnp.moveaxis(shares.reshape(by_label.shape), range(len(further)), further)


def _arrivals(stream: Stream, leaving: Amount, matrix: Float[Array, "label label"], along: int) -> Amount:
    """Where those who leave each label go."""
    by_origin = jnp.moveaxis(leaving, along, 0)
    shares = _shares_of_the_rest(jnp.maximum(matrix, 0).T)[:, :, None]
    arriving = _in_turn(stream, by_origin.reshape(len(matrix), -1), shares, lambda drawn: drawn.sum(axis=0))
    return jnp.moveaxis(arriving.reshape(by_origin.shape), 0, along)


def _shares_of_the_rest(weights: Float[Array, "choice entry"]) -> Float[Array, "choice entry"]:
    return jnp.minimum(divide(weights, jax.lax.cumsum(weights, reverse=True)), 1)


def _in_turn(stream: Stream, people: Amount, shares: Amount, keep: Any) -> Amount:
    """A multinomial draw: each choice takes its share of those still left."""

    def choose(left: Amount, choice: Any) -> tuple[Amount, Amount]:
        index, share = choice
        chance = jnp.broadcast_to(share, left.shape).ravel()
        drawn = binomial(branch(stream, index), left.ravel(), chance).reshape(left.shape)
        return left - drawn, keep(drawn)

    return jax.lax.scan(choose, people, (jnp.arange(len(shares)), shares))[1]
