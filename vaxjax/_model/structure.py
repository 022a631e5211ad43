"""What a model is made of, found by tracing it once. Mistakes in its declaration are named here."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import InputError, unknown
from .axes import AGE, Axes, Shape, complete, declared_axes, shared_shape
from .edges import Edge, check_by_age, check_numbers, edges_of
from .events import Trigger, events_of
from .flows import Flow
from .model import AbstractModel, model_name, resolved, schedules_of
from .parameter import specs
from .parameter_view import View
from .readouts import Readout, declared
from .rule import level_series, rules_of

_LATER, _DAYS, _STARTS = _HIDDEN = " (later stages)", " (days on)", " (times on)"
_RESERVED = ("day", "date", "age")


def later_stages(name: str) -> str:
    """The hidden state that holds a compartment's people from its second stage on."""
    return name + _LATER


def days_of(trigger: str) -> str:
    """The hidden state that adds up a trigger's time on."""
    return trigger + _DAYS


def starts_of(trigger: str) -> str:
    return trigger + _STARTS


def visible(y: Mapping[str, Any]) -> dict[str, Any]:
    """The states as a model sees them."""
    return {name: y[name] for name in y if not name.endswith(_HIDDEN)}


@dataclass(frozen=True, eq=False)
class Structure:
    """The names and shapes of a model's states, and its flows, series and outcomes, all in declared order.

    `outcomes` starts with the totals of the counters and of the cumulative series.
    """

    axes: Axes
    compartments: dict[str, Shape]
    stages: dict[str, int]
    counters: dict[str, Shape]
    auxiliary: dict[str, Shape]
    flows: tuple[Edge, ...]
    pulses: tuple[Edge, ...]
    triggers: dict[str, Shape]
    series: dict[str, Readout]
    outcomes: dict[str, Readout]

    @property
    def states(self) -> dict[str, Shape]:
        """All that the solver keeps, the hidden included."""
        later = {
            later_stages(name): (count - 1, *self.compartments[name]) for name, count in self.stages.items()
        }
        switches = {
            it: shape
            for name, shape in self.triggers.items()
            for it in (name, days_of(name), starts_of(name))
        }
        return self.compartments | self.counters | self.auxiliary | later | switches

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.states.values()))

    @property
    def drained(self) -> list[str]:
        """The sources of transfers. One that is filled by a transfer comes after that one's source."""
        links = [(edge.source or "", edge.target) for edge in self.flows if edge.kind == "transfer"]
        depth = {source: 0 for source, _ in links}
        for source, target in links * len(depth):
            depth |= {target: max(depth[target], depth[source] + 1)} if target in depth else {}
        return sorted(depth, key=depth.__getitem__)

    @property
    def moving(self) -> list[str]:
        """The states that can change. The solver carries no others."""
        touched = {name for edge in (*self.flows, *self.pulses) for name in (edge.source, edge.target)}
        return [name for name in self.states if name in touched or name not in self.compartments]

    @property
    def cumulative(self) -> list[str]:
        """The running totals."""
        return [*self.counters, *(name for name, series in self.series.items() if series.cumulative)]

    @property
    def readable(self) -> list[str]:
        """Everything that has a value at each time."""
        has_rt = any(edge.infection for edge in self.flows)
        names = [*self.compartments, *self.counters, *self.auxiliary, *self.triggers, *self.series]
        return list(dict.fromkeys([*names, *(["rt"] if has_rt else [])]))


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


def _discover(model: AbstractModel, t: Any) -> Structure:
    cls, now = type(model), model.at(t)
    where = f"`{model_name(cls)}"
    compartments = _shapes(now.initial(), f"{where}.initial`")
    auxiliary = _shapes(now.auxiliary(), f"{where}.auxiliary`")
    axes, compartments, has_axes = _laid_out(model, compartments, f"{where}.initial`")
    series, where_flows = declared(cls, "series") | _levels(model), f"{where}.flows`"
    (pulses, watching), where_events = events_of(now), f"{where}.events`"
    unknown_counters = _OpenState(compartments | auxiliary, max(compartments.values(), key=math.prod))
    triggers = {it.name: _switch_shape(it, t, unknown_counters, axes, where_events) for it in watching}
    y, flows = _first_flows(now, t, compartments, auxiliary | triggers)
    flowing = edges_of(flows, compartments, axes, where_flows)
    # A pulse has the ends of a flow, and its share has the shape of a rate.
    sudden = edges_of(
        [Flow(it.source, it.target, it.share, count=it.count) for it in pulses],
        compartments,
        axes,
        where_events,
    )
    sudden = [(dataclasses.replace(edge, kind="pulse"), flow) for edge, flow in sudden]
    edges = _counted([edge for edge, _ in (*flowing, *sudden)], series)
    if model._allocation is not None:
        edges = model._allocation.counted(edges, axes)
    counters = {
        name: shared_shape(edge.shape for edge in edges if name in edge.counters)
        for name in dict.fromkeys(name for edge in edges for name in edge.counters)
    }
    y.shapes |= counters
    flowing = edges_of(now.flows(t, y), compartments, axes, where_flows) if y.guessed else flowing
    for edge, flow in (*flowing, *sudden):
        place = where_events if edge.kind == "pulse" else where_flows
        if not has_axes:
            check_by_age(edge, flow, compartments, place)
        check_numbers(edge, flow, compartments, axes, place)
    for trigger in watching:
        signals = [*y, *series, "rt"]
        if not callable(trigger.signal) and trigger.signal not in signals:
            raise unknown(
                "signal", trigger.signal, signals, f"for the trigger `{trigger.name}` in {where_events}"
            )
        if _switch_shape(trigger, t, y, axes, where_events) != triggers[trigger.name]:
            raise InputError(
                f"In the signal of `{trigger.name}`, sum each counter with `keepdims=True`, or wholly."
            )
    stages = _stages(edges, where_flows)
    changes = _shapes(now.derivatives(t, y), f"{where}.derivatives`")
    if changes != auxiliary:
        raise InputError(f"{where}.derivatives` gives the shapes {changes}, but `auxiliary` has {auxiliary}.")
    for name in y.guessed:
        if name not in counters:
            raise unknown("compartment", name, y, f"read by {where}`")
    names = [*dict.fromkeys([*_RESERVED, *axes]), *compartments, *counters, *auxiliary, *series]
    names += [trigger.name for trigger in watching]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{where}` uses the name `{repeated[0]}`, which is already taken. Rename it.")
    if schedules_of(model):
        _refuse_idle_schedules(model, t, y)
    totals = {name: _total(name, "people", f"Total {name.replace('_', ' ')}.") for name in counters}
    totals |= {name: _total(name, item.unit, item.doc) for name, item in series.items() if item.cumulative}
    for name in triggers:
        totals |= {f"{name}_days": _gain(days_of(name), "day", f"Time with `{name}` on.")}
        totals |= {f"{name}_starts": _gain(starts_of(name), "", f"Times that `{name}` came on.")}
    totals |= {name: _last(name, item) for name, item in series.items() if item.final and not item.cumulative}
    totals |= {f"mean_{name}": _mean_level(model, name) for name in rules_of(model)}
    found = Structure(
        axes,
        compartments,
        stages,
        counters,
        auxiliary,
        edges[: len(flowing)],
        edges[len(flowing) :],
        triggers,
        series,
        totals | declared(cls, "outcome"),
    )
    signals = [name for name in found.readable if name not in _levels(model)]
    for name, rule in rules_of(model).items():
        if rule.react_to not in signals:
            raise unknown("compartment or series", rule.react_to, signals, f"for `{name}` to react to")
    return found


def _levels(model: AbstractModel) -> dict[str, Readout]:
    """A series for each rule."""
    found = {}
    for name in rules_of(model):
        for taken in {level_series(name), f"mean_{name}"} & set(dir(type(model))):
            raise InputError(f"The rule for `{name}` is reported as `{taken}`, which is taken. Rename that.")
        found[level_series(name)] = Readout(
            "series",
            lambda now, t, y, name=name: jnp.mean(getattr(now, name)),
            specs(type(model))[name].unit,
            f"The level of `{name}`, which a rule sets.",
        )
    return found


def _mean_level(model: AbstractModel, name: str) -> Readout:
    def mean(model: AbstractModel, run: Any) -> Any:
        went = getattr(run.model, name)
        return jnp.average(went.values, weights=jnp.diff(went.days, append=run.end))

    return Readout("outcome", mean, specs(type(model))[name].unit, f"The mean of `{name}` under its rule.")


def _total(name: str, unit: str, doc: str) -> Readout:
    def gain(model: AbstractModel, run: Any) -> Any:
        # After a restart a counter carries on, because flows may read it.
        return run.final(name) - jnp.sum(run.first_states.get(name, 0.0))

    return Readout("outcome", gain, unit, doc, cumulative=True)


def _gain(state: str, unit: str, doc: str) -> Readout:
    return Readout(
        "outcome", lambda model, run: jnp.sum(run.last_state()[state] - run.first_states[state]), unit, doc
    )


def _last(name: str, series: Readout) -> Readout:
    doc = f"{series.doc.removesuffix('.')}, on the last day."
    return Readout("outcome", lambda model, run: run.final(name), series.unit, doc)


def _shapes(values: Any, where: str) -> dict[str, Shape]:
    if not isinstance(values, Mapping) or not all(isinstance(name, str) for name in values):
        raise InputError(f"{where} must return a dict from names to numbers, but returned {values!r}.")
    return {name: jnp.asarray(value).shape for name, value in values.items()}


def _laid_out(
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


def _first_flows(now: AbstractModel, t: Any, compartments: dict, auxiliary: dict) -> tuple[_OpenState, Any]:
    """The flows, before the counters that they may read are known. Each known shape is tried for those."""
    *guesses, last = sorted(
        set(compartments.values()), key=lambda shape: (math.prod(shape), shape), reverse=True
    )
    for guess in guesses:
        y = _OpenState(compartments | auxiliary, guess)
        try:
            return y, now.flows(t, y)
        except (TypeError, ValueError, IndexError):
            if not y.guessed:
                raise
    y = _OpenState(compartments | auxiliary, last)
    return y, now.flows(t, y)


def _switch_shape(trigger: Trigger, t: Any, y: _OpenState, axes: Axes, where: str) -> Shape:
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


def _counted(edges: list[Edge], series: dict[str, Readout]) -> tuple[Edge, ...]:
    """The edges with new infections counted, unless the model does that itself."""
    if "infections" in series or any("infections" in edge.counters for edge in edges):
        return tuple(edges)
    return tuple(
        dataclasses.replace(it, counters=("infections",) * it.infection + it.counters) for it in edges
    )


def _stages(edges: tuple[Edge, ...], where: str) -> dict[str, int]:
    stages: dict[str, int] = {}
    for edge in edges:
        if edge.source and edge.stages > 1 and stages.setdefault(edge.source, edge.stages) != edge.stages:
            raise InputError(
                f"The flows out of `{edge.source}` in {where} have {stages[edge.source]} and {edge.stages} "
                "stages. They share one chain, so give them the same number."
            )
    return stages


def _refuse_idle_schedules(model: AbstractModel, t: Any, y: _OpenState) -> None:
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
