"""Telling traced values from numbers."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax


def is_traced(tree: Any) -> bool:
    """Whether any number in `tree` is known only to a JAX transformation."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))  # pyright: ignore[reportAttributeAccessIssue]


def with_open_closure(function: Callable[..., Any], *examples: Any) -> tuple[Callable[..., Any], list, Any]:
    """`function`, taking first the values that it closes over; those values; and the shapes of its result."""
    traced, result = jax.make_jaxpr(function, return_shape=True)(*examples)

    def opened(constants: list, *arguments: Any) -> Any:
        found = jax.core.eval_jaxpr(traced.jaxpr, constants, *jax.tree.leaves(arguments))  # pyright: ignore[reportAttributeAccessIssue]
        return jax.tree.structure(result).unflatten(found)

    return opened, list(traced.consts), result


def without_gradient(function: Callable[..., Any], *examples: Any) -> Callable[..., Any]:
    """`function` at arguments like `examples`, with no gradient by the values that it closes over."""
    opened, constants, _ = with_open_closure(function, *examples)
    return functools.partial(opened, [jax.lax.stop_gradient(it) if is_traced(it) else it for it in constants])


def is_staging() -> bool:
    """Whether JAX is building a program, so that even a sum of plain numbers would be traced."""
    return is_traced(_zero())


_zero = jax.jit(lambda: 0)


@contextlib.contextmanager
def outside_any_trace() -> Iterator[None]:
    """Compute at once, even if the caller is being traced."""
    with jax.core.eval_context():  # pyright: ignore[reportAttributeAccessIssue]
        yield
