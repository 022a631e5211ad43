"""The movements of people that make up a model."""

from dataclasses import KW_ONLY, dataclass

from jaxtyping import ArrayLike, Float


@dataclass(frozen=True)
class Flow:
    """People moving from `source` to `target`.

    **Attributes:**

    - `rate`: Per person in the source, per day. It is one number, or one for each age group.
    - `infection`: Whether this is a new infection. Such flows define R0 and Rt. They also add to the counter
        `infections`, unless the model counts that itself.
    - `count`: The name or names of counters that add up this flow.
    """

    source: str
    target: str
    rate: Float[ArrayLike, "..."]
    _: KW_ONLY
    infection: bool = False
    count: str | tuple[str, ...] = ()


@dataclass(frozen=True)
class Inflow:
    """People entering `target` from outside, such as births and imported cases. `count` is as in `Flow`."""

    target: str
    people_per_day: Float[ArrayLike, "..."]
    _: KW_ONLY
    count: str | tuple[str, ...] = ()
