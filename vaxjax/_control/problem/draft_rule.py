"""A rule in the course of its tuning."""

from typing import Any, Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ..._model.rule import Rule


class DraftRule(Rule):
    """With a `firmness` of 0 it ignores its tiers, so that one program serves with them and without."""

    firmness: Float[ArrayLike, ""]

    def __init__(self, **given: Any) -> None:
        super().__init__(**given)
        self.firmness = jnp.ones(())

    def on_a_tier(self, wanted: Float[Array, ""], level: ArrayLike) -> Float[Array, ""]:
        if self.tiers is None:
            return wanted
        return jnp.where(self.firmness, super().on_a_tier(wanted, level), wanted)

    def filled(self, numbers: Float[Array, " number"]) -> Self:
        """From the opening level, `keep`, `firmness`, the figures, the growths and the table, end to end."""
        rows, columns = jnp.shape(self.table)
        figures, growths, table = jnp.split(numbers[3:], [rows, rows + columns])
        fields = {"figures": figures, "growths": growths, "table": table.reshape(rows, columns)}
        return self.changed(values=numbers[:1], keep=numbers[1], firmness=numbers[2], **fields)
