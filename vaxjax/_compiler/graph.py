"""A traced function as a flat list of operations, any part of which can be inspected or run."""

import dataclasses
import functools
import linecache
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
from jax.extend import core

# A line in one of these is not the user's.
_LIBRARIES = (
    *(str(Path(library.__file__ or "").parent) for library in (jax, eqx)),
    *(str(Path(__file__).parents[1] / folder) for folder in ("_model", "_solver", "_compiler")),
)
_LOOPS = ("while", "scan")
_MOST_UNROLLED = 256


@dataclasses.dataclass(frozen=True, eq=False)
class Operation:
    """A primitive, from the values numbered `inputs` to those numbered `outputs`.

    `scope` holds the names of the `jax.named_scope`s around it.
    """

    name: str
    apply: Callable[..., Sequence[Any]]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    scope: str
    traceback: Any

    @functools.cached_property
    def line(self) -> str:
        """Where the user wrote it, with the code."""
        for frame in self.traceback.frames if self.traceback else ():
            if not frame.file_name.startswith(_LIBRARIES):
                code = linecache.getline(frame.file_name, frame.line_num).strip()
                return f"{Path(frame.file_name).name}, line {frame.line_num}" + (f" (`{code}`)" * bool(code))
        return "an unknown line"


class Graph:
    """`function`, traced at arguments like `examples`. Short loops of a known length are written out.

    The insides of a branch or of a function with its own derivative are listed too, but lead to no output.
    """

    def __init__(self, function: Callable[..., Any], *examples: Any) -> None:
        self.kinds: list[Any] = []
        self.constants: dict[int, Any] = {}
        self.operations: list[Operation] = []
        traced, result = jax.make_jaxpr(function, return_shape=True)(*examples)
        # Without `jit`, loops unroll and each operation has its own line. A solver inside cannot be run so.
        with jax.disable_jit(_loop_steps(traced.jaxpr) <= _MOST_UNROLLED):
            traced = jax.make_jaxpr(lambda *arguments: function(*arguments))(*examples)
            self.inputs = [self._new(kind) for kind in traced.in_avals]
            self.outputs = self._add(traced, self.inputs, None)
        self._tree = jax.tree.structure(result)

    def behind(self, wanted: Iterable[int], known: Iterable[int] = ()) -> list[Operation]:
        """The operations that lead from the `known` values to those `wanted`, in order."""
        known = set(known)
        needed, found = set(wanted) - known, []
        for operation in reversed(self.operations):
            if needed.intersection(operation.outputs):
                needed.update(set(operation.inputs) - known)
                found.append(operation)
        return found[::-1]

    def evaluate(self, wanted: Sequence[int], known: Mapping[int, Any]) -> list[Any]:
        values = self.constants | dict(known)
        for operation in self.behind(wanted, known):
            found = operation.apply(*(values[value] for value in operation.inputs))
            values.update(zip(operation.outputs, found, strict=True))
        return [values[value] for value in wanted]

    def result(self, known: Mapping[int, Any]) -> Any:
        """What the function returns, if these are its inputs and perhaps some values along the way."""
        return self._tree.unflatten(self.evaluate(self.outputs, known))

    def _new(self, kind: Any, *constant: Any) -> int:
        self.kinds.append(kind)
        if constant:
            self.constants[len(self.kinds) - 1] = constant[0]
        return len(self.kinds) - 1

    def _add(self, traced: Any, inputs: Sequence[int], caller: Operation | None) -> list[int]:
        program, constants = getattr(traced, "jaxpr", traced), getattr(traced, "consts", ())
        numbers = dict(zip(program.invars, inputs, strict=True))
        for variable, constant in zip(program.constvars, constants, strict=True):
            numbers[variable] = self._new(variable.aval, constant)

        def number(atom: Any) -> int:
            return self._new(atom.aval, atom.val) if isinstance(atom, core.Literal) else numbers[atom]

        for equation in program.eqns:
            source = equation.source_info
            operation = Operation(
                equation.primitive.name,
                functools.partial(_apply, equation),
                tuple(map(number, equation.invars)),
                tuple(self._new(variable.aval) for variable in equation.outvars),
                f"{caller.scope if caller else ''}/{source.name_stack}",
                caller.traceback if caller and caller.name != "cond" else source.traceback,
            )
            numbers.update(zip(equation.outvars, self._unfold(operation, equation), strict=True))
        return [number(atom) for atom in program.outvars]

    def _unfold(self, operation: Operation, equation: Any) -> Sequence[int]:
        """List an operation and its insides, and give the numbers of its results."""
        kinds = [self.kinds[value] for value in operation.inputs]
        # Newer JAX keeps some functions, such as `searchsorted`, whole until they are compiled.
        if operation.name == "call_hi_primitive" and not any(
            jax.numpy.issubdtype(variable.aval.dtype, float) for variable in equation.outvars
        ):
            whole = equation.params["_prim"]
            expanded = jax.make_jaxpr(lambda *flat: whole.expand(*whole.in_tree.unflatten(flat)))(*kinds)
            return self._add(expanded, operation.inputs, operation)
        given = operation.inputs[operation.name == "cond" :]
        for value in () if operation.name in _LOOPS else equation.params.values():
            for inner in value if isinstance(value, tuple) else [value]:
                is_program = hasattr(inner, "eqns")
                if is_program and [kind.shape for kind in inner.in_avals] == [
                    self.kinds[value].shape for value in given
                ]:
                    self._add(inner, given, operation)
        self.operations.append(operation)
        return operation.outputs


def _loop_steps(program: Any) -> float:
    total = 0.0
    for equation in program.eqns:
        inside = sum(map(_loop_steps, core.jaxprs_in_params(equation.params)))
        name = equation.primitive.name
        if name == "while" or "callback" in name:
            return math.inf
        total += equation.params["length"] * (1 + inside) if name == "scan" else inside
    return total


def _apply(equation: Any, *values: Any) -> Sequence[Any]:
    primitive = equation.primitive
    found = primitive.bind(*values, **primitive.get_bind_params(equation.params))
    return found if primitive.multiple_results else [found]


def run_now(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function` at plain numbers, compiled and run at once even while JAX is tracing something else."""
    return jax.device_get(jax.jit(function).lower(*arguments).compile()(*arguments))
