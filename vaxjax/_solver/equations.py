"""A model's equations, traced once to find where they can jump."""

import functools
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp

from .._compiler.fingerprint import once_a_call
from .._compiler.graph import Graph
from .._compiler.switches import CLOSED_OVER, Switch, Timing, divides_by, switches_in
from .._model.model import READING_SCHEDULES, AbstractModel, resolved
from .._model.region import READING_BY_DAY
from .._model.structure import Structure, structure
from .._types import State, Time
from .held_levels import opened
from .vector_field import terms_at


class Equations:
    """The graph of `terms_at`, and its switches by what can be done about them.

    **Attributes:**

    - `straight`: Comparisons with a multiple of `t`. Each turns once, at a time with a closed form.
    - `curved`: Other switches on time, by the parameters that move them. Their times are searched for.
    - `on_state`, `on_parameters`: Those that no breakpoint can mend.
    - `overdrawable`: The sources of flows whose rate has them below the line, as in `doses / S`.
    - `reads_time`: Whether time acts other than through schedules and `straight` switches.
    """

    def __init__(self, parts: Structure, tree: Any, kinds: tuple) -> None:
        y = {
            name: jax.ShapeDtypeStruct(shape, jnp.result_type(float)) for name, shape in parts.states.items()
        }
        time = jax.ShapeDtypeStruct((), jnp.result_type(float))
        model = tree.unflatten(kinds)
        self.graph = Graph(terms_at, model, time, y)
        self.parameters, (self.time, *state) = (
            self.graph.inputs[: len(kinds)],
            self.graph.inputs[len(kinds) :],
        )
        self.state = dict(zip(sorted(y), state, strict=True))
        paths = jax.tree.leaves_with_path(model)
        self.names = {value: path[0].name for value, (path, _) in zip(self.parameters, paths, strict=True)}
        self.switches = switches_in(self.graph, self.parameters, self.time, state)
        self.straight: list[Switch] = []
        self.curved: dict[frozenset[int], list[Switch]] = {}
        self.on_state: list[Switch] = []
        self.on_parameters: list[Switch] = []
        for switch in self.switches:
            on, scope = switch.on, switch.operation.scope
            # The grid already has these jumps.
            if READING_SCHEDULES in scope or (READING_BY_DAY in scope and not (on.parameters or on.on_state)):
                continue
            if (
                on.on_state
                and on.timing < Timing.STRAIGHT
                and self.states_behind(switch.operation.inputs) <= set(parts.triggers)
            ):
                continue
            if on.on_state:
                self.on_state.append(switch)
            elif on.timing == Timing.STRAIGHT and switch.is_comparison:
                self.straight.append(switch)
                # Its day may be rounded.
                self.on_parameters += [switch] if on.parameters - on.smooth else []
            elif on.timing >= Timing.STRAIGHT:
                self.curved.setdefault(on.parameters, []).append(switch)
            elif on.smooth - {CLOSED_OVER}:
                self.on_parameters.append(switch)

        self.overdrawable = [
            edge.source
            for edge, rate in zip(parts.flows, self.graph.outputs, strict=False)
            if edge.source and not edge.infection and divides_by(self.graph, rate, self.state[edge.source])
        ]
        results = [value for switch in self.straight for value in switch.operation.outputs]
        self.reads_time = self.time in self.graph.outputs or any(
            self.time in operation.inputs and READING_SCHEDULES not in operation.scope
            for operation in self.graph.behind(self.graph.outputs, results)
        )

    def given(self, model: AbstractModel, t: Time, y: State | None = None) -> dict[int, Any]:
        """The graph's inputs. `model` must be resolved."""
        values = dict(zip(self.parameters, map(jnp.asarray, jax.tree.leaves(model)), strict=True))
        state = {value: y[name] for name, value in self.state.items()} if y is not None else {}
        return values | {self.time: jnp.asarray(t, float)} | state

    def can_replace(self, switches: Iterable[Switch]) -> bool:
        """Whether other results can be given for these, which is not so inside a branch of `lax.cond`."""
        used = self.graph.behind(self.graph.outputs)
        return all(switch.operation in used for switch in switches)

    def states_behind(self, outputs: Iterable[int]) -> set[str]:
        """The states that are read on the way to these values of the graph."""
        outputs = set(outputs)
        read = outputs.union(*(operation.inputs for operation in self.graph.behind(outputs)))
        return {name for name, value in self.state.items() if value in read}


@once_a_call
def equations(model: AbstractModel) -> Equations:
    """The equations of `model`, which do not depend on its numbers."""
    leaves, tree = jax.tree.flatten(resolved(model := opened(model)))
    kinds = tuple((kind.shape, kind.dtype) for kind in map(jax.typeof, leaves))
    return _equations(structure(model), tree, kinds, jnp.result_type(float))


@functools.lru_cache(maxsize=256)
def _equations(parts: Structure, tree: Any, kinds: tuple, precision: Any) -> Equations:
    return Equations(parts, tree, tuple(jax.ShapeDtypeStruct(*kind) for kind in kinds))
