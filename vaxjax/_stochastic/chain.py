"""From flows to a chain-binomial simulation. Each move is added and taken once, which conserves people."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._model.model import AbstractModel, resolved, within_bounds
from .._model.numbers import divide, joined
from .._model.structure import Structure, structure
from .._solver.grid import Grid
from .._solver.outcomes import Status
from .._solver.plan import Plan
from .._solver.solve import carried_over, solve
from .._solver.vector_field import initial_state, net_change, rates
from .binomial import Stream, binomial, branch, uniform
from .path import Path
from .twin import Twin

Amounts = list[Float[Array, "..."]]
# An inflow is drawn from this many outsiders, which makes it Poisson to within rounding.
_OUTSIDERS = 2.0**52
_ROUNDING, _PRELUDE, _STEPS = range(3)


def paths(models: Mapping[str, AbstractModel], plan: Plan, twin: Twin, stream: Stream) -> dict[str, Path]:
    """A run of each model. They share their random numbers, so that equal models give equal runs."""
    found, alike = {}, {}
    starts = {key: _start(model, plan, twin, stream) for key, model in models.items()}
    for key, model in models.items():
        leaves, tree = jax.tree.flatten(resolved(model))
        alike.setdefault((tree, tuple(map(jnp.shape, leaves))), []).append(key)
    # Counterfactuals mostly differ in numbers alone, and then share one compiled loop.
    for keys in alike.values():
        parts = structure(models[keys[0]])
        tasks = [(resolved(models[key]), *starts[key]) for key in keys]

        def walk(task: Any, parts: Structure = parts) -> Path:
            model, first, status, capped = task
            return _walk(model, first, status, capped, parts, plan, twin, branch(stream, _STEPS))

        if len(keys) == 1:
            found[keys[0]] = walk(tasks[0])
            continue
        stacked = jax.lax.map(walk, jax.tree.map(lambda *leaves: jnp.stack(leaves), *tasks))
        found |= {key: jax.tree.map(lambda leaf, at=at: leaf[at], stacked) for at, key in enumerate(keys)}
    return found


def _start(model: AbstractModel, plan: Plan, twin: Twin, stream: Stream) -> tuple[dict, Array, Array]:
    """The first state in whole people, the status so far, and whether a chance has been capped."""
    parts = structure(model)
    first = initial_state(resolved(model), parts, plan.start + plan.nudge)
    status = jnp.where(within_bounds(resolved(model)), Status.OK.value, Status.INVALID.value)
    if (prelude := model.prelude()) is not None:
        its_plan = dataclasses.replace(plan, start=prelude[0].start_day, end=prelude[1])
        earlier = paths({"": prelude[0]}, its_plan, twin, branch(stream, _PRELUDE))[""]
        first |= carried_over(earlier)
        status, capped = jnp.maximum(status, earlier.status), earlier.capped
    else:
        capped = jnp.array(False)
    people = joined(first[name] for name in parts.compartments)
    is_possible = jnp.isfinite(people.sum()) & (people.min() >= -1e-8 * people.sum())
    whole = _rounded({name: first[name] for name in parts.compartments}, branch(stream, _ROUNDING))
    return first | whole, jnp.where(is_possible, status, Status.INVALID.value), capped


def _rounded(people: Mapping[str, Array], stream: Stream) -> dict[str, Array]:
    """Up or down at random, so that a seed of under one person is right on average. Ages keep totals."""
    whole = {}
    for shape in dict.fromkeys(value.shape for value in people.values()):
        names = [name for name, value in people.items() if value.shape == shape]
        running = jnp.cumsum(jnp.stack([jnp.maximum(jnp.nan_to_num(people[name]), 0) for name in names]), 0)
        total = jnp.round(running[-1])
        shift = uniform(branch(stream, len(shape)), jnp.arange(math.prod(shape)).reshape(shape))
        edges = jnp.minimum(jnp.floor(divide(running, running[-1]) * total + shift), total).at[-1].set(total)
        whole |= dict(zip(names, jnp.diff(edges, axis=0, prepend=0.0), strict=True))
    return whole


def _walk(
    model: AbstractModel,
    first: dict,
    status: Array,
    capped: Array,
    parts: Structure,
    plan: Plan,
    twin: Twin,
    stream: Stream,
) -> Path:
    moving = {name: first[name] for name in parts.moving}
    still = {name: value for name, value in first.items() if name not in moving}
    count = (plan.end - plan.start) * twin.steps_a_day

    def advance(carried: Any, index: Array) -> Any:
        y, infections, status, capped = carried
        # The middle of the step is clear of the jumps that inputs make at midnight.
        t = plan.start + (index + 0.5) * twin.step
        now, state = model.at(t), y | still
        pace = now.pace(t)
        length = twin.step * (1.0 if pace is None else jnp.asarray(pace))
        hazards, fault = _hazards(parts, [rate * length for rate in rates(now, t, state)], state)
        moved, is_capped = _moves(parts, hazards, state, twin, branch(stream, index))
        change = net_change(parts, moved)
        change |= {name: length * jnp.asarray(slope) for name, slope in now.derivatives(t, state).items()}
        infections += sum(it.sum() for edge, it in zip(parts.flows, moved, strict=True) if edge.infection)
        after = {name: value + change[name] for name, value in y.items()}
        return (after, infections, jnp.maximum(status, fault), capped | is_capped), after

    carried = moving, jnp.zeros(()), status, capped
    (final, infections, status, capped), later = jax.lax.scan(advance, carried, jnp.arange(count))
    states = {name: jnp.concatenate([moving[name][None], later[name]]) for name in moving}
    status = jnp.maximum(
        status, jnp.where(jnp.isfinite(joined(final.values())).all(), 0, Status.FAILED.value)
    )
    times = jnp.asarray(plan.start + np.arange(count + 1) / twin.steps_a_day)
    grid = Grid(times, times[1], jnp.asarray(twin.step), jnp.zeros(0))
    return Path(
        model, grid, moving, final, states, {}, {}, still, parts, plan, solve, infections, status, capped
    )


def _hazards(parts: Structure, given: Amounts, y: Mapping[str, Array]) -> tuple[Amounts, Array]:
    """Each flow's rate over one step, made safe to draw from, and the `Status` that the rates deserve."""
    # A rate such as doses / S means nothing once its source is empty.
    hazards = [
        rate / _OUTSIDERS if edge.source is None else jnp.where(y[edge.source] > 0, rate, 0.0)
        for edge, rate in zip(parts.flows, given, strict=True)
    ]
    inflows = [rate for edge, rate in zip(parts.flows, given, strict=True) if edge.source is None]
    every = joined([*hazards, *inflows])
    faults = jnp.where(
        every < -1e-12, Status.INVALID.value, jnp.where(every < jnp.inf, 0, Status.FAILED.value)
    )
    return [jnp.where((it > 0) & (it < jnp.inf), it, 0.0) for it in hazards], faults.max(initial=0)


def _moves(
    parts: Structure, hazards: Amounts, y: Mapping[str, Array], twin: Twin, stream: Stream
) -> tuple[Amounts, Bool[Array, ""]]:
    """The people along each flow: first all who leave each source, then their shares, one exit at a time."""
    if not parts.flows:
        return [], jnp.array(False)
    by_source: dict[Any, list[int]] = {}
    for index, edge in enumerate(parts.flows):
        by_source.setdefault(index if edge.source is None else edge.source, []).append(index)
    exits = list(by_source.values())
    totals = [sum(hazards[index] for index in own[1:]) + hazards[own[0]] for own in exits]
    people = [
        y[source] if isinstance(source, str) else jnp.full(total.shape, _OUTSIDERS)
        for source, total in zip(by_source, totals, strict=True)
    ]
    total, is_linear = joined(totals), twin.rates == "probability"
    chance = jnp.minimum(total, 1) if is_linear else -jnp.expm1(-total)
    left = _split(binomial(branch(stream, 0), joined(people), chance), people)
    moved = {}
    for rank in range(max(map(len, exits)) - 1):
        undecided = [source for source, own in enumerate(exits) if len(own) > rank + 1]
        shares = [
            divide(hazards[exits[source][rank]], sum(hazards[index] for index in exits[source][rank:]))
            for source in undecided
        ]
        trials = joined(left[source] for source in undecided)
        drawn = _split(binomial(branch(stream, rank + 1), trials, jnp.minimum(joined(shares), 1)), shares)
        for source, amount in zip(undecided, drawn, strict=True):
            moved[exits[source][rank]], left[source] = amount, left[source] - amount
    moved |= {own[-1]: amount for own, amount in zip(exits, left, strict=True)}
    is_capped = total.max() > 1 + 1e-9 if is_linear else jnp.array(False)
    return [moved[index] for index in range(len(parts.flows))], is_capped


def _split(vector: Float[Array, " entry"], like: Sequence[Array]) -> Amounts:
    pieces = jnp.split(vector, np.cumsum([example.size for example in like])[:-1])
    return [piece.reshape(example.shape) for piece, example in zip(pieces, like, strict=True)]
