"""Named errors for a negative first state or a negative rate."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._errors import InputError
from .._model.model import model_name
from .._model.parameter import specs
from .._model.structure import Edge
from .solution import Solution
from .vector_field import rates


def daily_rates(solution: Solution) -> Float[Array, "day flow age"]:
    """Each flow's rate at noon on each day."""

    def at(t: Any) -> Array:
        return jnp.stack(jnp.broadcast_arrays(jnp.zeros(1), *_rates(solution, t)))[1:]

    return jax.vmap(at)(solution.plan.days[:-1] + 0.5)


def name_negative_rate(solution: Solution, by_day: Float[Array, "day flow age"]) -> None:
    """Raise if a rate is further below 0 than the solver's error explains."""
    lowest, largest = np.min(np.asarray(by_day), axis=2), np.abs(np.asarray(by_day)).max(axis=(0, 2))
    for day, flow in np.argwhere(lowest < -1e-12 - 1e-6 * largest)[:1]:
        raise _bad_rate(solution, solution.parts.flows[flow], lowest[day, flow], solution.start + day)


def name_fault(solution: Solution) -> InputError:
    """Why `solution.is_valid()` is false."""
    model = solution.model
    first = solution.first_states | solution.still
    people = np.nansum([np.sum(np.abs(first[name])) for name in solution.parts.compartments])
    for name in solution.parts.compartments:
        if not (lowest := np.min(first[name])) >= -1e-8 * people:
            return InputError(
                f"`{model_name(type(model))}` starts with {lowest:.6g} in `{name}`. Check the "
                "parameters that "
                "set the initial state: shares of the population must not add up to more than 1."
            )
    # A default that follows other parameters can leave its own bounds.
    model.replace(**{name: getattr(model, name) for name in specs(type(model))})
    found = [np.min(rate) for rate in _rates(solution, solution.start + 1e-9)]
    worst = int(np.argmin(found))
    return _bad_rate(solution, solution.parts.flows[worst], found[worst], solution.start)


def _rates(solution: Solution, t: Any) -> list[Array]:
    people = solution.parts.compartments
    y = {
        name: jnp.maximum(value, 0) if name in people else value for name, value in solution.state(t).items()
    }
    return rates(solution.model.at(t), t, y)


def _bad_rate(solution: Solution, edge: Edge, rate: float, day: int) -> InputError:
    source = "outside" if edge.source is None else f"`{edge.source}`"
    remedy = "Look for a division by zero." if np.isnan(rate) else "A rate cannot be negative."
    return InputError(
        f"In `{model_name(type(solution.model))}`, the flow from {source} to `{edge.target}` has the rate "
        f"{rate:.6g} on day {day}. {remedy} Check its formula and its parameters."
    )
