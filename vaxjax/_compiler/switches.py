"""The comparisons and roundings in a traced function, and how each depends on parameters, time and state."""

import dataclasses
import enum
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from .graph import Graph, Operation
from .tracers import is_traced

_COMPARISONS = ("lt", "le", "gt", "ge", "lt_to", "le_to", "sign")
_ROUNDINGS = ("floor", "ceil", "round", "rem")
_RANKINGS = ("argmax", "argmin", "sort", "top_k")
_LINEAR = (
    *("add", "add_any", "sub", "neg", "reduce_sum", "cumsum", "copy", "copy_p", "convert_element_type"),
    *("broadcast_in_dim", "reshape", "squeeze", "slice", "concatenate", "stack", "transpose"),
)
_PERIODIC = ("sin", "cos", "tan", "convert_element_type", *_ROUNDINGS)
# Stands for a traced value that the function closes over, which is a parameter in all but name.
CLOSED_OVER = -1


class Timing(enum.IntEnum):
    """How a value changes with time."""

    CONSTANT = 0
    STEPPED = 1
    STRAIGHT = 2
    CURVED = 3


class Dependence(NamedTuple):
    """`parameters` are the inputs that a value depends on, and `smooth` those that its gradient sees."""

    timing: Timing = Timing.CONSTANT
    on_state: bool = False
    parameters: frozenset[int] = frozenset()
    smooth: frozenset[int] = frozenset()


@dataclasses.dataclass(frozen=True, eq=False)
class Switch:
    """An operation whose result jumps while its inputs, which depend on `on`, change smoothly."""

    operation: Operation
    on: Dependence
    size: int

    @property
    def is_comparison(self) -> bool:
        return self.operation.name in _COMPARISONS

    def gauge(self, *inputs: Any) -> Float[Array, "..."]:
        """What decides the result. A comparison turns where this is 0, and a rounding at even intervals."""
        if self.operation.name in _RANKINGS:
            return jnp.ones(self.size)
        if len(inputs) == 1:
            return jnp.asarray(inputs[0])
        return jnp.divide(*inputs) if self.operation.name == "rem" else jnp.subtract(*inputs)

    def position(self, *inputs: Any) -> Float[Array, "..."]:
        """A number that changes only when the switch turns."""
        is_remainder = self.operation.name == "rem"
        found = jnp.trunc(self.gauge(*inputs)) if is_remainder else self.operation.apply(*inputs)[-1]
        return jnp.nan_to_num(jnp.asarray(found, float))


def switches_in(graph: Graph, parameters: Sequence[int], time: int, state: Sequence[int]) -> list[Switch]:
    """Every switch, in order. The arguments say which of the graph's inputs are which."""
    known = {value: Dependence(on_state=True) for value in state} | {time: Dependence(Timing.STRAIGHT)}
    numbered = {value: value for value in parameters}
    numbered |= {value: CLOSED_OVER for value, constant in graph.constants.items() if is_traced(constant)}
    for value, number in numbered.items():
        known[value] = Dependence(parameters=frozenset([number]), smooth=frozenset([number]))
    found = []
    for operation in graph.operations:
        inputs = [known.get(value, Dependence()) for value in operation.inputs]
        if not (inputs and operation.outputs):
            continue
        on = Dependence(
            _timing(operation.name, [each.timing for each in inputs]),
            any(each.on_state for each in inputs),
            frozenset().union(*(each.parameters for each in inputs)),
            frozenset().union(*(each.smooth for each in inputs)),
        )
        is_switch = _is_switch(graph, operation)
        if is_switch and on != Dependence():
            found.append(Switch(operation, on, graph.kinds[operation.outputs[-1]].size))
        for value in operation.outputs:
            is_flat = not _is_float(graph, value) or (is_switch and operation.name not in ("rem", "sort"))
            flat = on._replace(timing=min(on.timing, Timing.STEPPED), smooth=frozenset())
            known[value] = flat if is_flat else on
    return found


def read(graph: Graph, switches: Iterable[Switch], known: Mapping[int, Any]) -> tuple[Array, Array]:
    """The positions and the gauges of all the `switches`, each joined into one vector."""
    switches = list(switches)
    values = iter(graph.evaluate([value for it in switches for value in it.operation.inputs], known))
    inputs = [(switch, [next(values) for _ in switch.operation.inputs]) for switch in switches]
    return (
        jnp.concatenate([switch.position(*given).ravel() for switch, given in inputs]),
        jnp.concatenate([switch.gauge(*given).ravel() for switch, given in inputs]),
    )


def most_turns(graph: Graph, switches: Sequence[Switch]) -> int | None:
    """A generous guess at how often these turn as time passes, or `None` if they may go on for ever."""
    behind = graph.behind(value for switch in switches for value in switch.operation.outputs)
    if any(it.name in _PERIODIC and (it.name != _PERIODIC[3] or _is_switch(graph, it)) for it in behind):
        return None
    looked_up = {it.inputs[0] for it in behind if it.name in ("gather", "dynamic_slice")}
    return 4 * sum(switch.size for switch in switches) + sum(graph.kinds[value].size for value in looked_up)


def divides_by(graph: Graph, result: int, value: int) -> bool:
    """Whether a sum or a multiple of `value` is a divisor on the way to `result`."""
    sums = {value}
    for operation in graph.behind([result]):
        if operation.name == "div" and operation.inputs[1] in sums:
            return True
        if operation.name in (*_LINEAR, "mul") and sums.intersection(operation.inputs):
            sums.update(operation.outputs)
    return False


def _is_switch(graph: Graph, operation: Operation) -> bool:
    if not _is_float(graph, operation.inputs[0]):
        return False
    result = graph.kinds[operation.outputs[-1]].dtype
    if operation.name in ("convert_element_type", *_RANKINGS):
        return jnp.issubdtype(result, jnp.integer)
    return operation.name in (*_COMPARISONS, *_ROUNDINGS)


def _is_float(graph: Graph, value: int) -> bool:
    return jnp.issubdtype(getattr(graph.kinds[value], "dtype", bool), jnp.floating)


def _timing(name: str, inputs: Sequence[Timing]) -> Timing:
    if max(inputs) != Timing.STRAIGHT:
        return max(inputs)
    is_scaled = (name == "mul" and not min(inputs)) or (name == "div" and not inputs[1])
    is_linear = name in (*_LINEAR, *_COMPARISONS) and Timing.STEPPED not in inputs
    return Timing.STRAIGHT if is_scaled or is_linear else Timing.CURVED
