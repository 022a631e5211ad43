"""The movements of people that make up a model."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

from jaxtyping import ArrayLike, Float


@dataclass(frozen=True)
class Flow:
    """People moving from `source` to `target`.

    **Attributes:**

    - `rate`: Per person in the source, per day. It broadcasts over the source's axes. If the target has a
        further axis, the rate must have it too. If the target lacks one, its people are added up.
    - `infection`: Whether this is a new infection. Such flows define R0 and Rt. They also add to the counter
        `infections`, unless the model counts that itself.
    - `count`: The name or names of counters that add up this flow.
    - `stages`: Makes the stay Erlang, with the same mean. Staged flows out of one compartment share a chain,
        at their total rate, and split at its end. Other flows act on every stage.
    """

    source: str
    target: str
    rate: Float[ArrayLike, "..."]
    _: KW_ONLY
    infection: bool = False
    count: str | tuple[str, ...] = ()
    stages: int = 1


@dataclass(frozen=True)
class Inflow:
    """People entering `target` from outside, such as births and imported cases. `count` is as in `Flow`."""

    target: str
    people_per_day: Float[ArrayLike, "..."]
    _: KW_ONLY
    count: str | tuple[str, ...] = ()


@dataclass(frozen=True)
class Outflow:
    """People leaving the model from one compartment or several, at a `rate` per person per day."""

    compartments: str | Sequence[str]
    rate: Float[ArrayLike, "..."]
    _: KW_ONLY
    count: str | tuple[str, ...] = ()


@dataclass(frozen=True)
class Move:
    """People changing their label `along` an axis. They keep their compartment and their stage.

    **Attributes:**

    - `rate`: Per person per day, to the next label, as in ageing. The last label keeps its people.
    - `matrix`: In place of `rate`. Row `i`, column `j` is the rate from label `i` to label `j`, as in travel.
        The diagonal is ignored.
    - `count`: Counters of those who move, by the label that they leave.
    """

    compartments: str | Sequence[str]
    along: str
    rate: Float[ArrayLike, "..."] | None = None
    _: KW_ONLY
    matrix: Float[ArrayLike, "label label"] | None = None
    count: str | tuple[str, ...] = ()


@dataclass(frozen=True)
class Transfer:
    """A number of people a day, such as doses, moved from `source` to `target` for as long as there are any.

    `people_per_day` has every axis of both compartments. What a label cannot take is not passed on.
    """

    source: str
    target: str
    people_per_day: Float[ArrayLike, "..."]
    _: KW_ONLY
    count: str | tuple[str, ...] = ()


AnyFlow: TypeAlias = Flow | Inflow | Outflow | Move | Transfer
