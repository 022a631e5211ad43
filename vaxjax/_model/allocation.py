"""How a model's transfers share out their supply, where a rollout has taken that over."""

import dataclasses
from collections.abc import Sequence
from typing import TypeAlias

import equinox as eqx
from jaxtyping import ArrayLike, Float

from .._errors import InputError
from .axes import Axes, listed
from .edges import Edge
from .schedule import Schedule

Ends: TypeAlias = tuple[str | None, str | None]
ALLOCATION = "_allocation"
_OWN_COUNTER = "rollout_doses"


class Allocation(eqx.Module):
    """From the first day of `shares`, the supply of some transfers goes to labels in those shares.

    **Attributes:**

    - `shares`: Each value has a dimension for each of the model's axes, and adds up to at most 1.
    - `own`: 1 to split the supply as the model does, in place of the shares, and otherwise 0.
    - `uptake`: The highest coverage of each label, if there is one.
    - `pass_on`: Whether what one label cannot take goes to the others.
    - `transfer`: The counter or the ends by which the transfers were chosen.
    - `over`: The axes that the shares have, with their labels.
    """

    shares: Schedule
    own: Float[ArrayLike, ""]
    uptake: Float[ArrayLike, "..."] | None
    pass_on: bool = eqx.field(static=True)
    transfer: str | Ends = eqx.field(static=True)
    over: tuple[tuple[str, tuple[str, ...]], ...] = eqx.field(static=True)

    def governs(self, edge: Edge) -> bool:
        return is_chosen(edge, self.transfer)

    def counter(self, edges: Sequence[Edge]) -> str:
        """The counter that adds up just these transfers, among `edges`, which are all flows and pulses."""
        names = (name for edge in edges if self.governs(edge) for name in edge.counters)
        exact = (it for it in names if all((it in edge.counters) == self.governs(edge) for edge in edges))
        return next(exact, _OWN_COUNTER)

    def counted(self, edges: Sequence[Edge], axes: Axes) -> tuple[Edge, ...]:
        """The edges, with a counter for these transfers if they have none to themselves."""
        if changed := [name for name, labels in self.over if axes.get(name) != labels]:
            raise InputError(
                f"The model holds a rollout over {listed(changed)}, whose labels have changed. Optimise it "
                "again, from a model without one."
            )
        name = self.counter(edges)
        return tuple(
            dataclasses.replace(edge, counters=(*edge.counters, name))
            if self.governs(edge) and name not in edge.counters
            else edge
            for edge in edges
        )


def is_chosen(edge: Edge, transfer: str | Ends) -> bool:
    return edge.kind == "transfer" and (transfer in edge.counters or transfer == (edge.source, edge.target))
