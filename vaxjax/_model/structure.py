"""What a model is made of, found by tracing it once. Mistakes in its declaration are named here."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from .._errors import InputError, unknown
from .flows import Flow, Inflow
from .model import AbstractModel, model_name, resolved, schedules_of
from .parameter_view import View
from .readouts import Readout, declared

Shape = tuple[int, ...]
_RESERVED = ("day", "date", "age")


@dataclass(frozen=True)
class Edge:
    """A flow without its rate. An inflow has no `source`."""

    source: str | None
    target: str
    infection: bool
    counters: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Structure:
    """The names and shapes of a model's states, and its flows, series and outcomes, all in declared order.

    `outcomes` starts with the totals of the counters and of the cumulative series.
    """

    compartments: dict[str, Shape]
    counters: dict[str, Shape]
    auxiliary: dict[str, Shape]
    flows: tuple[Edge, ...]
    series: dict[str, Readout]
    outcomes: dict[str, Readout]

    @property
    def states(self) -> dict[str, Shape]:
        return self.compartments | self.counters | self.auxiliary

    @property
    def moving(self) -> list[str]:
        """The states that can change. The solver carries no others."""
        touched = {name for edge in self.flows for name in (edge.source, edge.target)}
        return [name for name in self.states if name in touched or name not in self.compartments]

    @property
    def cumulative(self) -> list[str]:
        """The running totals."""
        return [*self.counters, *(name for name, series in self.series.items() if series.cumulative)]

    @property
    def readable(self) -> list[str]:
        """Everything that has a value at each time."""
        has_rt = any(edge.infection for edge in self.flows)
        return list(dict.fromkeys([*self.states, *self.series, *(["rt"] if has_rt else [])]))


_known: dict[Any, Structure] = {}


def structure(model: AbstractModel) -> Structure:
    """The structure of `model`, which does not depend on its numbers."""
    model = resolved(model)

    def key() -> tuple:
        leaves, tree = jax.tree.flatten(model)
        return tree, tuple(jnp.shape(leaf) for leaf in leaves)

    def trace() -> Structure:
        found = []
        jax.eval_shape(lambda model, t: found.append(_discover(model, t)), model, 0.0)
        return found[0]

    if (known := _known.get(key())) is None:
        # Tracing can bring files and modules into the model's fingerprint, so the key is taken again.
        found = model._code.settled(trace)
        known = _known.setdefault(key(), found)
    return known


class _OpenState(Mapping):
    """A state that also answers to unknown names, since counters are known only once `flows` returns."""

    def __init__(self, shapes: dict[str, Shape]) -> None:
        self.shapes, self.guessed = shapes, []

    def __getitem__(self, name: str) -> Any:
        if name not in self.shapes:
            self.guessed.append(name)
        return jnp.ones(self.shapes.get(name, max(self.shapes.values(), key=len)))

    def __iter__(self) -> Iterator[str]:
        return iter(self.shapes)

    def __len__(self) -> int:
        return len(self.shapes)


def _discover(model: AbstractModel, t: Any) -> Structure:
    cls, now = type(model), model.at(t)
    where = f"`{model_name(cls)}"
    compartments = _shapes(now.initial(), f"{where}.initial`")
    auxiliary = _shapes(now.auxiliary(), f"{where}.auxiliary`")
    _check_compartments(compartments, model.ages, f"{where}.initial`")
    y = _OpenState(compartments | auxiliary)
    flows, series = now.flows(t, y), declared(cls, "series")
    edges = _edges(flows, compartments, "infections" in series, f"{where}.flows`")
    counters = _counters(edges, compartments)
    changes = _shapes(now.derivatives(t, y), f"{where}.derivatives`")
    if changes != auxiliary:
        raise InputError(f"{where}.derivatives` gives the shapes {changes}, but `auxiliary` has {auxiliary}.")
    for name in y.guessed:
        if name not in counters:
            raise unknown("compartment", name, [*y, *counters], f"read by {where}`")
    names = [*_RESERVED, *compartments, *counters, *auxiliary, *series]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{where}` uses the name `{repeated[0]}`, which is already taken. Rename it.")
    if schedules_of(model):
        _refuse_idle_schedules(model, t, y)
    totals = {name: _total(name, "people", f"Total {name.replace('_', ' ')}.") for name in counters}
    totals |= {name: _total(name, item.unit, item.doc) for name, item in series.items() if item.cumulative}
    totals |= {name: _last(name, item) for name, item in series.items() if item.final and not item.cumulative}
    return Structure(compartments, counters, auxiliary, edges, series, totals | declared(cls, "outcome"))


def _total(name: str, unit: str, doc: str) -> Readout:
    def gain(model: AbstractModel, run: Any) -> Any:
        # After a restart a counter carries on, because flows may read it.
        return run.final(name) - jnp.sum(run.first_states.get(name, 0.0))

    return Readout("outcome", gain, unit, doc, cumulative=True)


def _last(name: str, series: Readout) -> Readout:
    doc = f"{series.doc.removesuffix('.')}, on the last day."
    return Readout("outcome", lambda model, run: run.final(name), series.unit, doc)


def _shapes(values: Any, where: str) -> dict[str, Shape]:
    if not isinstance(values, Mapping) or not all(isinstance(name, str) for name in values):
        raise InputError(f"{where} must return a dict from names to numbers, but returned {values!r}.")
    return {name: jnp.asarray(value).shape for name, value in values.items()}


def _check_compartments(shapes: dict[str, Shape], ages: tuple[str, ...] | None, where: str) -> None:
    if not shapes:
        raise InputError(f"{where} returned no compartments.")
    by_age = (len(ages),) if ages else max(shapes.values(), key=len)[:1]
    for name, shape in shapes.items():
        if shape not in ((), by_age):
            raise InputError(
                f"{where} gives `{name}` the shape {shape}. A compartment is one number, "
                f"or one for each age group, which is the shape {by_age}."
            )


def _edges(flows: Any, shapes: dict[str, Shape], has_infections: bool, where: str) -> tuple[Edge, ...]:
    if not isinstance(flows, list | tuple) or not all(isinstance(flow, Flow | Inflow) for flow in flows):
        raise InputError(f"{where} must return a list of `vx.Flow` and `vx.Inflow`.")
    counts = [(flow.count,) if isinstance(flow.count, str) else tuple(flow.count) for flow in flows]
    has_infections |= any("infections" in names for names in counts)
    edges = []
    for flow, names in zip(flows, counts, strict=True):
        is_inflow = isinstance(flow, Inflow)
        source, rate = (None, flow.people_per_day) if is_inflow else (flow.source, flow.rate)
        ends = [flow.target] if source is None else [source, flow.target]
        label = f"the flow from {'outside' if is_inflow else f'`{source}`'} to `{flow.target}` in {where}"
        for name in ends:
            if name not in shapes:
                raise unknown("compartment", name, shapes, f"in {label}")
        if source == flow.target:
            raise InputError(f"Nobody moves in {label}. Give it another target.")
        shape = shapes[ends[0]]
        if shape != shapes[flow.target]:
            raise InputError(
                f"The shapes {shape} and {shapes[flow.target]} meet in {label}. "
                "In `initial`, give both compartments one number for each age group."
            )
        if jnp.shape(rate) != shape and (jnp.shape(rate) or is_inflow):
            raise InputError(f"The rate of {label} has shape {jnp.shape(rate)}, but needs {shape}.")
        infection = not is_inflow and bool(flow.infection)
        automatic = ("infections",) if infection and not has_infections else ()
        edges.append(Edge(source, flow.target, infection, (*automatic, *names)))
    return tuple(edges)


def _counters(edges: tuple[Edge, ...], shapes: dict[str, Shape]) -> dict[str, Shape]:
    """A counter keeps the ages of its flows, if they all have them."""
    counters: dict[str, Shape] = {}
    for edge in edges:
        for name in edge.counters:
            counters[name] = min(counters.get(name, shapes[edge.target]), shapes[edge.target], key=len)
    return counters


def _refuse_idle_schedules(model: AbstractModel, t: Any, y: _OpenState) -> None:
    read: set[str] = set()
    view: Any = View(model, lambda name, schedule: read.add(name) or schedule(t))
    view.initial()
    at_start = set(read)
    read.clear()
    view.flows(t, y)
    view.derivatives(t, y)
    view.pace(t)
    if idle := sorted(at_start - read):
        raise InputError(f"`{idle[0]}` cannot follow a schedule: it only sets the initial state.")
