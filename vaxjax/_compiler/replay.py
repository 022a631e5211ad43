"""Run a traced function one operation at a time, so that a pass can change how each is done."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend import core


def applied(equation: Any, inputs: list) -> list:
    """The results of one operation."""
    primitive = equation.primitive
    found = primitive.bind(*inputs, **primitive.get_bind_params(equation.params))
    return found if primitive.multiple_results else [found]


def replayed(
    traced: Any,
    arguments: Any,
    operate: Callable[[Any, list], list],
    constant: Callable[[Any], Any] = lambda value: value,
) -> list:
    """The results of `traced`, with `operate` in place of `applied` and each constant through `constant`."""
    program = traced.jaxpr
    values = dict(zip(program.constvars, map(constant, traced.consts), strict=True))
    values.update(zip(program.invars, jax.tree.leaves(arguments), strict=True))

    def read(atom: Any) -> Any:
        return constant(atom.val) if isinstance(atom, core.Literal) else values[atom]

    for equation in program.eqns:
        values.update(zip(equation.outvars, operate(equation, list(map(read, equation.invars))), strict=True))
    return list(map(read, program.outvars))
