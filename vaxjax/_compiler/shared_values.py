"""Make XLA's CPU compiler work out a shared value once.

It builds one loop for each result, and repeats in each loop all the cheap arithmetic behind that result. For
a solver's step, that is the whole step once for every compartment.
"""

import collections
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend import core
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float

from .replay import applied, replayed

# The repeated operations that cost as much as storing a value and reading it again.
_WORTH_STORING = 8
_NEVER_REPEATED = ("div", "dot_general", "exp", "log", "reduce_sum", "sqrt")


def sharing(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with the same values and derivatives, and its costly shared values stored."""

    def shared(*arguments: Any) -> Any:
        traced, result = jax.make_jaxpr(function, return_shape=True)(*arguments)
        to_store, products = _worth_storing(traced.jaxpr), _Products()

        def operate(equation: Any, inputs: list) -> list:
            found = [products.of(*inputs)] if _scales(equation) else applied(equation, inputs)
            if equation.primitive.name == "sqrt" and jnp.issubdtype(found[0].dtype, jnp.floating):
                # XLA turns a division by a bare root into an operation that it cannot vectorise.
                found = [jnp.abs(found[0])]
            pairs = zip(equation.outvars, found, strict=True)
            return [stored(value) if variable in to_store else value for variable, value in pairs]

        return jax.tree.structure(result).unflatten(replayed(traced, arguments, operate))

    return shared


def _scales(equation: Any) -> bool:
    """Whether this multiplies an array of floats by one number."""
    if equation.primitive.name != "mul":
        return False
    sizes = sorted(atom.aval.ndim for atom in equation.invars)
    return sizes[0] == 0 < sizes[1] and jnp.issubdtype(equation.outvars[0].aval.dtype, jnp.floating)


class _Products:
    """Numbers that scale an array in turn, such as a pace and a step, are multiplied together first."""

    def __init__(self) -> None:
        self._parts: dict[int, tuple] = {}

    def of(self, *factors: Any) -> Array:
        number, array = sorted(factors, key=jnp.ndim)
        if id(array) in self._parts:
            earlier, array, _ = self._parts[id(array)]
            number = number * earlier
        found = number * array
        # Holding the product keeps its identity from being used again.
        self._parts[id(found)] = number, array, found
        return found


def _worth_storing(program: core.Jaxpr) -> set:
    inputs = [{atom for atom in each.invars if isinstance(atom, core.Var)} for each in program.eqns]
    readers = collections.Counter(variable for variables in inputs for variable in variables)
    behind: dict[Any, set[int]] = {}
    chosen = set()
    for index, (equation, variables) in enumerate(zip(program.eqns, inputs, strict=True)):
        if equation.primitive.name in _NEVER_REPEATED:
            continue
        work = {index}.union(*(behind.get(variable, ()) for variable in variables))
        results: list[Any] = equation.outvars
        for variable in results:
            is_float = jnp.issubdtype(variable.aval.dtype, jnp.floating)
            if is_float and len(work) * (readers[variable] - 1) >= _WORTH_STORING:
                chosen.add(variable)
            else:
                behind[variable] = work
    return chosen


def stored(value: Float[Array, "..."]) -> Float[Array, "..."]:
    """`value`, which the CPU will work out once, as it will its derivatives."""
    return _stored.bind(value)


def _kept_apart(value: Array) -> Array:
    if jax.__version_info__ >= (0, 12):
        return jax.lax.optimization_barrier(value)
    # Older versions fuse across a barrier, but never repeat a division. Only LLVM can see that this is by 1.
    return value / jnp.where(jax.lax.optimization_barrier(True), 1, value)


# As a primitive it is linear, so a gradient keeps nothing for it, and other devices do not see it.
_stored = core.Primitive("stored")
_stored.def_impl(lambda value: value)
_stored.def_abstract_eval(lambda value: value)
ad.deflinear2(_stored, lambda cotangent, _: [stored(cotangent)])
batching.primitive_batchers[_stored] = lambda values, axes: (stored(*values), *axes)
mlir.register_lowering(_stored, lambda _, value: [value])
mlir.register_lowering(_stored, mlir.lower_fun(_kept_apart, multiple_results=False), platform="cpu")
