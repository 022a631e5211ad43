"""Named errors for a negative first state or rate, and for a flow that overdraws its source."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._errors import InputError
from .._model.axes import labels_at
from .._model.edges import Edge
from .._model.model import AbstractModel, model_name
from .._model.parameter import specs
from .._model.structure import starts_of
from .events import faults
from .movements import by_stage
from .packing import Packing
from .solution import Solution
from .vector_field import terms_at

_SCARCE, _SCARCER = 1e-4, 1e-7


def rate_extremes(solution: Solution) -> Float[Array, "2 flow"]:
    """Each flow's lowest rate, and its largest in size, over the noons of a run."""

    def rates(t: Any) -> dict[Any, Array]:
        return {flow: jnp.asarray(rate, float) for flow, rate in enumerate(_rates(solution, t))}

    def visit(found: tuple, t: Any) -> tuple[tuple, None]:
        now = packing.packed(rates(t))
        return jax.tree.map(jnp.maximum, found, (jax.tree.map(jnp.negative, now), now)), None

    noons = solution.plan.days[:-1] + 0.5
    if not (nothing := jax.tree.map(jnp.zeros_like, jax.eval_shape(rates, noons[0]))):
        return jnp.zeros((2, 0))
    packing = Packing.of(nothing)
    below, above = map(packing.largest, jax.lax.scan(visit, (packing.packed(nothing),) * 2, noons)[0])
    return jnp.stack([-below, jnp.maximum(below, above)])


def name_negative_rate(solution: Solution, extremes: Float[Array, "2 flow"]) -> None:
    """Raise if a rate is further below 0 than the solver's error explains."""
    lowest, largest = np.asarray(extremes)
    if (lowest < (limit := -1e-12 - 1e-6 * largest)).any():
        by_day = np.asarray(_lowest_by_day(solution))
        day, flow = np.argwhere(by_day < limit)[0]
        raise _bad_rate(solution, solution.parts.flows[flow], by_day[day, flow].item(), solution.start + day)


@eqx.filter_jit
def _lowest_by_day(solution: Solution) -> Float[Array, "day flow"]:
    noons = solution.plan.days[:-1] + 0.5
    return jax.lax.map(lambda t: jnp.array([rate.min() for rate in _rates(solution, t)], float), noons)


def name_fault(solution: Solution) -> InputError:
    """Why `solution.is_valid()` is false."""
    model, parts = solution.model, solution.parts
    first = solution.first_states | solution.still
    people = np.nansum([np.sum(np.abs(first[name])) for name in parts.compartments])
    for name in parts.compartments:
        if not (lowest := np.min(first[name])) >= -1e-8 * people:
            where = labels_at(int(np.argmin(first[name])), parts.compartments[name], parts.axes)
            return InputError(
                f"`{model_name(type(model))}` starts with {lowest:.6g} in `{name}`{where}. Check the "
                "parameters that set the initial state: shares of the population must not add up to more "
                "than 1."
            )
    for name in parts.stages:
        if not np.min(by_stage(parts, first)[name]) >= -1e-8 * people:
            return InputError(
                f"`{name}` starts with fewer people than its later stages hold. Change both, or neither."
            )
    for text, is_wrong in faults(model, parts, solution.start + 1e-9).items():
        if is_wrong:
            return InputError(f"In `{model_name(type(model))}`, {text}.")
    # A default that follows other parameters can leave its own bounds.
    model.replace(**{name: getattr(model, name) for name in specs(type(model))})
    found = [np.min(rate) for rate in _rates(solution, solution.start + 1e-9)]
    worst = int(np.argmin(found))
    return _bad_rate(solution, parts.flows[worst], found[worst], solution.start)


def why_chattering(solution: Solution) -> str | None:
    """If a trigger switched so often that the solve ran out of steps: which, when, and the cure."""
    if (
        not solution.parts.triggers
        or not np.isnan(solution.final_states[next(iter(solution.parts.triggers))]).any()
    ):
        return None
    starts = {name: np.max(solution.states[starts_of(name)][-1]) for name in solution.parts.triggers}
    name = max(starts, key=starts.__getitem__)
    return (
        f"The solve failed, because the trigger `{name}` chatters: it came on {starts[name]:.0f} times by "
        f"day {float(solution.times[-1]):.0f}. Set its `off` further below its `on`, or watch a signal that "
        "answers more slowly."
    )


def why_overdrawn(solution: Solution, daily: Mapping[str, Any]) -> str | None:
    """If a compartment ran out under a flow that does not ease as it empties: which, when, and the cure."""
    parts, daily = solution.parts, {name: np.asarray(values) for name, values in daily.items()}
    people = sum(daily[name][0].sum() for name in parts.compartments)
    if all(daily[name].min() >= -1e-6 * people for name in parts.compartments):
        return None
    is_bad = {
        name: ~(daily[name] >= -1e-6 * people).reshape(len(daily[name]), -1) for name in parts.compartments
    }
    if not (bad_days := np.any([bad.any(axis=1) for bad in is_bad.values()], axis=0))[1:].any():
        return None
    eve = max(int(bad_days.argmax()) - 1, 0)
    y = {name: values[eve] for name, values in daily.items()}
    for name in (name for name, bad in is_bad.items() if bad[eve + 1].any()):
        typical = daily[name][: eve + 1].max(axis=0) + 1e-6 * people
        scarce, scarcer = (
            jax.device_get(
                _rates_at(solution.model, np.float64(solution.start + eve + 0.5), y | {name: share * typical})
            )
            for share in (_SCARCE, _SCARCER)
        )
        for edge, rate, higher in zip(parts.flows, scarce, scarcer, strict=True):
            if (
                edge.source != name
                or not edge.is_per_person
                or not np.any(higher > 0.5 * _SCARCE / _SCARCER * rate)
            ):
                continue
            with np.errstate(all="ignore"):
                days_left = np.nan_to_num(y[name] / (rate * _SCARCE * typical), nan=np.inf, posinf=np.inf)
            if days_left.min() < 2:
                where = labels_at(int(days_left.argmin()), days_left.shape, parts.axes)
                return (
                    f"The solve failed, because {edge} empties `{name}`{where} on day "
                    f"{solution.start + eve + days_left.min():.0f}, and its rate grows without limit. To "
                    f'move a number of people a day, write `vx.Transfer("{name}", "{edge.target}", people)`.'
                )
    return None


@eqx.filter_jit
def _rates_at(model: AbstractModel, t: Any, y: Any) -> list[Array]:
    return terms_at(model, t, y).rates


def _rates(solution: Solution, t: Any) -> list[Array]:
    people = solution.parts.compartments
    y = {
        name: jnp.maximum(value, 0) if name in people else value for name, value in solution.state(t).items()
    }
    return terms_at(solution.model, t, y).rates


def _bad_rate(solution: Solution, edge: Edge, rate: float, day: int) -> InputError:
    remedy = "Look for a division by zero." if np.isnan(rate) else "A rate cannot be negative."
    return InputError(
        f"In `{model_name(type(solution.model))}`, {edge} has the rate {rate:.6g} on day {day}. {remedy} "
        "Check its formula and its parameters."
    )
