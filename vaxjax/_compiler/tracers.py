"""Telling traced values from numbers."""

from typing import Any

import jax


def is_traced(tree: Any) -> bool:
    """Whether any number in `tree` is known only to a JAX transformation."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))  # pyright: ignore[reportAttributeAccessIssue]
