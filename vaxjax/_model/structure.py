"""What a model is made of, found by tracing it once. Mistakes in its declaration are named here."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from .._compiler.fingerprint import once_a_call
from .._errors import InputError, unknown
from .axes import Axes, Shape, shared_shape
from .discovery import (
    OpenState,
    first_flows,
    laid_out,
    refuse_idle_schedules,
    shapes_in,
    stages_in,
    switch_shape,
    with_infections_counted,
)
from .edges import Edge, check_by_age, check_numbers, edges_of
from .events import events_of
from .flows import Flow
from .model import AbstractModel, model_name, resolved, schedules_of
from .parameter import specs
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


@once_a_call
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


def _discover(model: AbstractModel, t: Any) -> Structure:
    cls, now = type(model), model.at(t)
    where = f"`{model_name(cls)}"
    compartments = shapes_in(now.initial(), f"{where}.initial`")
    auxiliary = shapes_in(now.auxiliary(), f"{where}.auxiliary`")
    axes, compartments, has_axes = laid_out(model, compartments, f"{where}.initial`")
    series, where_flows = declared(cls, "series") | _levels(model), f"{where}.flows`"
    (pulses, watching), where_events = events_of(now), f"{where}.events`"
    unknown_counters = OpenState(compartments | auxiliary, max(compartments.values(), key=math.prod))
    triggers = {it.name: switch_shape(it, t, unknown_counters, axes, where_events) for it in watching}
    y, flows = first_flows(now, t, compartments, auxiliary | triggers)
    flowing = edges_of(flows, compartments, axes, where_flows)
    # A pulse has the ends of a flow, and its share has the shape of a rate.
    sudden = edges_of(
        [Flow(it.source, it.target, it.share, count=it.count) for it in pulses],
        compartments,
        axes,
        where_events,
    )
    sudden = [(dataclasses.replace(edge, kind="pulse"), flow) for edge, flow in sudden]
    edges = with_infections_counted([edge for edge, _ in (*flowing, *sudden)], series)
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
        if switch_shape(trigger, t, y, axes, where_events) != triggers[trigger.name]:
            raise InputError(
                f"In the signal of `{trigger.name}`, sum each counter with `keepdims=True`, or wholly."
            )
    stages = stages_in(edges, where_flows)
    changes = shapes_in(now.derivatives(t, y), f"{where}.derivatives`")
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
        refuse_idle_schedules(model, t, y)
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
