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
from jaxtyping import Array, Float

# The repeated operations that cost as much as storing a value and reading it again.
_WORTH_STORING = 8
_NEVER_REPEATED = ("div", "dot_general", "exp", "log", "reduce_sum", "sqrt")


def sharing(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with the same values and derivatives, and its costly shared values stored."""
    if jax.default_backend() != "cpu":
        return function

    def shared(*arguments: Any) -> Any:
        traced, result = jax.make_jaxpr(function, return_shape=True)(*arguments)
        program: Any = traced.jaxpr
        values = dict(
            zip(
                [*program.constvars, *program.invars],
                [*traced.consts, *jax.tree.leaves(arguments)],
                strict=True,
            )
        )
        to_store = _worth_storing(program)

        def read(atom: Any) -> Any:
            return atom.val if isinstance(atom, core.Literal) else values[atom]

        for equation in program.eqns:
            primitive = equation.primitive
            found = primitive.bind(*map(read, equation.invars), **primitive.get_bind_params(equation.params))
            for variable, value in zip(
                equation.outvars, found if primitive.multiple_results else [found], strict=True
            ):
                values[variable] = stored(value) if variable in to_store else value
        return jax.tree.structure(result).unflatten(map(read, program.outvars))

    return shared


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


@jax.jit
def stored(value: Float[Array, "..."]) -> Float[Array, "..."]:
    """XLA never repeats a division. This one is by 1, which only LLVM can see, and so costs nothing."""
    return value / jnp.where(jax.lax.optimization_barrier(True), 1, jax.lax.stop_gradient(value))
