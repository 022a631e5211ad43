"""From flows to a chain-binomial simulation."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._model.model import AbstractModel, resolved, within_bounds
from .._model.numbers import divide, joined
from .._model.rule import refuse_rules
from .._model.structure import Structure, days_of, structure
from .._solver.events import faults, overshoots, pulse_days, pulsed, switched
from .._solver.grid import Grid
from .._solver.outcomes import Status
from .._solver.plan import Plan
from .._solver.solve import carried_over, solve
from .._solver.vector_field import initial_state, terms_at
from .binomial import Stream, branch, uniform
from .moves import one_step, pulse_draw
from .path import Path
from .twin import Twin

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
    refuse_rules(model, "which stochastic runs cannot follow. Drop `stochastic`, or give it a schedule.")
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
    is_possible &= ~joined(faults(resolved(model), parts, plan.start + plan.nudge).values()).any()
    whole = _rounded({name: first[name] for name in parts.compartments}, branch(stream, _ROUNDING))
    return first | whole, jnp.where(is_possible, status, Status.INVALID.value), capped


def _rounded(people: Mapping[str, Array], stream: Stream) -> dict[str, Array]:
    """Up or down at random, so that a seed of under one person is right on average. Labels keep totals."""
    whole = {}
    for shape in dict.fromkeys(value.shape for value in people.values()):
        names = [name for name, value in people.items() if value.shape == shape]
        running = jnp.cumsum(jnp.stack([jnp.maximum(jnp.nan_to_num(people[name]), 0) for name in names]), 0)
        total = jnp.round(running[-1])
        own = branch(stream, len(shape) if len(shape) < 2 else 2 + len(whole))
        shift = uniform(own, jnp.arange(math.prod(shape)).reshape(shape))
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

    days, pulses = pulse_days(model, plan.start, False)

    def at_instant(y: dict, index: Any) -> dict:
        """The state after the events nearest to the start of a step."""
        t, own = plan.start + index * twin.step + plan.nudge, branch(stream, count + index)
        is_due = (jnp.ceil((days - plan.start) / twin.step - 0.5) == index) & (days <= plan.end)
        is_due = (is_due & (pulses == np.arange(len(parts.pulses))[:, None])).any(axis=1)
        state = pulsed(model, parts, t, y | still, is_due, functools.partial(pulse_draw, parts, own))
        state = switched(state, overshoots(model, parts, t, state))
        return {name: state[name] for name in y}

    def advance(carried: Any, index: Array) -> Any:
        y, infections, status, capped = carried
        # The middle of the step is clear of the jumps that inputs make at midnight.
        t = plan.start + (index + 0.5) * twin.step
        terms = terms_at(model, t, y | still)
        length = twin.step * (1.0 if terms.pace is None else jnp.asarray(terms.pace))
        step = one_step(
            parts, [rate * length for rate in terms.rates], y | still, twin, branch(stream, index)
        )
        change = step.change | {name: length * slope for name, slope in terms.derivatives.items()}
        change |= {days_of(name): twin.step * y[name] for name in parts.triggers}
        after = at_instant({name: value + change.get(name, 0.0) for name, value in y.items()}, index + 1)
        totals = infections + step.infections, jnp.maximum(status, step.status), capped | step.capped
        return (after, *totals), after

    opening = at_instant(moving, 0)
    carried = opening, jnp.zeros(()), status, capped
    (final, infections, status, capped), later = jax.lax.scan(advance, carried, jnp.arange(count))
    states = {name: jnp.concatenate([opening[name][None], later[name]]) for name in moving}
    status = jnp.maximum(
        status, jnp.where(jnp.isfinite(joined(final.values())).all(), 0, Status.FAILED.value)
    )
    times = jnp.asarray(plan.start + np.arange(count + 1) / twin.steps_a_day)
    grid = Grid(times, times[1], jnp.asarray(twin.step), jnp.zeros(0))
    return Path(
        model, grid, moving, final, states, {}, {}, still, parts, plan, solve, infections, status, capped
    )
