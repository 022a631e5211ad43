"""Work out once what a traced function works out twice, such as one contact matrix for two strains.

XLA does this too, but only after a value has been stored for each step, and by then the two look different.
"""

from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np
from jax.extend import core

from .tracers import is_traced

_SMALL = 64


def without_repeats(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with the same values and derivatives."""

    def once(*arguments: Any) -> Any:
        traced, result = jax.make_jaxpr(function, return_shape=True)(*arguments)
        program: Any = traced.jaxpr
        known: dict[Hashable, Any] = {}

        def constant(value: Any) -> Any:
            if is_traced(value) or np.size(value) > _SMALL or not isinstance(value, np.ndarray | float | int):
                return value
            return known.setdefault((jax.typeof(value), np.asarray(value).tobytes()), value)

        def read(atom: Any) -> Any:
            return constant(atom.val) if isinstance(atom, core.Literal) else values[atom]

        values = dict(zip(program.constvars, map(constant, traced.consts), strict=True))
        values.update(zip(program.invars, jax.tree.leaves(arguments), strict=True))
        for equation in program.eqns:
            primitive, inputs = equation.primitive, list(map(read, equation.invars))
            key = _key(equation, inputs)
            if key not in known:
                found = primitive.bind(*inputs, **primitive.get_bind_params(equation.params))
                # Holding the inputs keeps their identities from being used again.
                known[key] = found if primitive.multiple_results else [found], inputs
            values.update(zip(equation.outvars, known[key][0], strict=True))
        return jax.tree.structure(result).unflatten(map(read, program.outvars))

    return once


def _key(equation: Any, inputs: list) -> Hashable:
    key = equation.primitive, tuple(map(id, inputs)), tuple(sorted(equation.params.items()))
    try:
        hash(key)
    except TypeError:
        return id(equation)
    return id(equation) if equation.effects else key
