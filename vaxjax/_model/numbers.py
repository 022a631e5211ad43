"""Users' numbers as arrays, and arithmetic whose gradient survives a zero."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .._compiler.tracers import is_traced
from .._errors import InputError


def as_floats(value: Any, label: str) -> Any:
    """`value` as a float array, so that changing it never compiles anything again."""
    if is_traced(value):
        return jnp.asarray(value, dtype=float)
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{label} has rows of different lengths: {value!r}.") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{label} must be a number, but is {value!r}.")
    if not np.isfinite(array).all():
        raise InputError(f"{label} must be finite, but is {value!r}.")
    return array.astype(float)


def joined(arrays: Iterable[ArrayLike]) -> Float[Array, " entry"]:
    """All entries in one vector."""
    return jnp.concatenate([jnp.zeros(0), *(jnp.ravel(array) for array in arrays)])


def reduced(operation: Callable, over_all: Callable, arrays: Iterable[ArrayLike]) -> Array:
    """One number from all entries. Arrays of one shape are taken together first, which compiles sooner."""
    by_shape: dict[tuple, list] = {}
    for array in arrays:
        by_shape.setdefault(np.shape(array), []).append(array)
    return functools.reduce(
        operation, (over_all(functools.reduce(operation, it)) for it in by_shape.values())
    )


def all_true(conditions: Iterable[ArrayLike]) -> Bool[Array, ""]:
    return reduced(jnp.logical_and, jnp.all, [True, *conditions])


def divide(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> Float[Array, "..."]:
    """`top / bottom`, or `otherwise` where `bottom` is 0. The gradient is finite either way."""
    is_zero = jnp.asarray(bottom) == 0
    return jnp.where(is_zero, otherwise, top / jnp.where(is_zero, 1.0, bottom))
