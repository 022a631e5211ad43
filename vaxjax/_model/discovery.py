"""The steps by which tracing finds what a model declares, each with the mistakes that it names."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._errors import InputError
from .axes import AGE, Axes, Shape, complete, declared_axes
from .edges import Edge
from .events import Trigger, events_of
from .model import AbstractModel
from .parameter_view import View
from .readouts import Readout


class OpenState(Mapping):
    """A state that also answers to unknown names, since counters are known only once `flows` returns."""

    def __init__(self, shapes: dict[str, Shape], guess: Shape) -> None:
        self.shapes, self.guess, self.guessed = shapes, guess, []

    def __getitem__(self, name: str) -> Any:
        if name not in self.shapes:
            self.guessed.append(name)
        return jnp.ones(self.shapes.get(name, self.guess))

    def __iter__(self) -> Iterator[str]:
        return iter(self.shapes)

    def __len__(self) -> int:
        return len(self.shapes)


def shapes_in(values: Any, where: str) -> dict[str, Shape]:
    if not isinstance(values, Mapping) or not all(isinstance(name, str) for name in values):
        raise InputError(f"{where} must return a dict from names to numbers, but returned {values!r}.")
    return {name: jnp.asarray(value).shape for name, value in values.items()}


def laid_out(
    model: AbstractModel, shapes: dict[str, Shape], where: str
) -> tuple[Axes, dict[str, Shape], bool]:
    """The axes, the compartments' shapes along them, and whether the model declared those axes."""
    if not shapes:
        raise InputError(f"{where} returned no compartments.")
    axes, ages = declared_axes(model), model.ages
    by_age = (len(ages),) if ages else max(shapes.values(), key=len)[:1]
    is_by_age = all(shape in ((), by_age) for shape in shapes.values())
    # A model by age may have an `axes` method of its own, about something else.
    if axes and not (ages and is_by_age and by_age not in [(len(labels),) for labels in axes.values()]):
        return axes, {name: complete(it, axes, f"`{name}` in {where}") for name, it in shapes.items()}, True
    for name, shape in shapes.items():
        if shape not in ((), by_age):
            raise InputError(
                f"{where} gives `{name}` the shape {shape}. A compartment is one number, or one for each "
                f"age group, which is the shape {by_age}. For other axes, return their labels from `axes()`."
            )
    return ({AGE: tuple(ages or map(str, range(by_age[0])))} if by_age else {}), shapes, False


def first_flows(now: AbstractModel, t: Any, compartments: dict, auxiliary: dict) -> tuple[OpenState, Any]:
    """The flows, before the counters that they may read are known. Each known shape is tried for those."""
    *guesses, last = sorted(
        set(compartments.values()), key=lambda shape: (math.prod(shape), shape), reverse=True
    )
    for guess in guesses:
        y = OpenState(compartments | auxiliary, guess)
        try:
            return y, now.flows(t, y)
        except (TypeError, ValueError, IndexError):
            if not y.guessed:
                raise
    y = OpenState(compartments | auxiliary, last)
    return y, now.flows(t, y)


def switch_shape(trigger: Trigger, t: Any, y: OpenState, axes: Axes, where: str) -> Shape:
    what = f"the trigger `{trigger.name}` in {where}"
    signal = jnp.asarray(trigger.signal(t, y)).shape if callable(trigger.signal) else ()
    levels = [
        complete(jnp.shape(it), axes, f"A level of {what}", by_numpy=True) for it in (trigger.on, trigger.off)
    ]
    shape = np.broadcast_shapes(complete(signal, axes, f"The signal of {what}"), *levels)
    if math.prod(signal) not in (1, math.prod(shape)):
        raise InputError(
            f"The levels of {what} have an axis that its signal lacks. Give the signal that axis."
        )
    return shape


def with_infections_counted(edges: list[Edge], series: dict[str, Readout]) -> tuple[Edge, ...]:
    """The edges with new infections counted, unless the model does that itself."""
    if "infections" in series or any("infections" in edge.counters for edge in edges):
        return tuple(edges)
    return tuple(
        dataclasses.replace(it, counters=("infections",) * it.infection + it.counters) for it in edges
    )


def stages_in(edges: tuple[Edge, ...], where: str) -> dict[str, int]:
    stages: dict[str, int] = {}
    for edge in edges:
        if edge.source and edge.stages > 1 and stages.setdefault(edge.source, edge.stages) != edge.stages:
            raise InputError(
                f"The flows out of `{edge.source}` in {where} have {stages[edge.source]} and {edge.stages} "
                "stages. They share one chain, so give them the same number."
            )
    return stages


def refuse_idle_schedules(model: AbstractModel, t: Any, y: OpenState) -> None:
    read: set[str] = set()
    view: Any = View(model, lambda name, schedule: read.add(name) or schedule(t))
    view.initial()
    at_start = set(read)
    read.clear()
    view.flows(t, y)
    view.derivatives(t, y)
    view.pace(t)
    events_of(view)
    if idle := sorted(at_start - read):
        raise InputError(f"`{idle[0]}` cannot follow a schedule: it only sets the initial state.")
