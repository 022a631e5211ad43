"""Work out once what a traced function works out twice, such as one contact matrix for two strains.

XLA does this too, but only after a value has been stored for each step, and by then the two look different.
"""

from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from .replay import applied, replayed
from .tracers import is_traced

_SMALL = 64


def without_repeats(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with the same values and derivatives."""

    def once(*arguments: Any) -> Any:
        traced, result = jax.make_jaxpr(function, return_shape=True)(*arguments)
        known: dict[Hashable, Any] = {}

        def constant(value: Any) -> Any:
            if is_traced(value) or np.size(value) > _SMALL or not isinstance(value, np.ndarray | float | int):
                return value
            return known.setdefault((jax.typeof(value), np.asarray(value).tobytes()), value)

        def operate(equation: Any, inputs: list) -> list:
            if (key := _key(equation, inputs)) not in known:
                # Holding the inputs keeps their identities from being used again.
                known[key] = applied(equation, inputs), inputs
            return known[key][0]

        return jax.tree.structure(result).unflatten(replayed(traced, arguments, operate, constant))

    return once


def _key(equation: Any, inputs: list) -> Hashable:
    key = equation.primitive, tuple(map(id, inputs)), tuple(sorted(equation.params.items()))
    try:
        hash(key)
    except TypeError:
        return id(equation)
    return id(equation) if equation.effects else key
