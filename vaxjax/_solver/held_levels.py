"""A model with rules, as the equations see it: each rule is one level, held in a hidden state."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp

from .._model.model import AbstractModel, with_values
from .._model.rule import rules_of
from .._types import State

HELD = " (held)"


def opened(model: AbstractModel) -> AbstractModel:
    """`model` with each rule held at its opening level."""
    rules = rules_of(model)
    return (
        with_values(model, {name: it.as_schedule(it.values) for name, it in rules.items()})
        if rules
        else model
    )


def holding(model: AbstractModel, y: State, instead: Any = None) -> tuple[AbstractModel, State]:
    """An opened model at the levels that `y` holds, and the rest of `y`."""
    held = {name.removesuffix(HELD): y[name] for name in y if name.endswith(HELD)}
    if not held:
        return model, y
    values = {
        name: eqx.tree_at(
            lambda it: it.values, getattr(model, name), jnp.reshape(level if instead is None else instead, 1)
        )
        for name, level in held.items()
    }
    return with_values(model, values), {name: y[name] for name in y if not name.endswith(HELD)}
