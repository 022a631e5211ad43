"""From doses to vaccination hazards, which stay below `1 / dose_days` as a group runs out of people."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

ByAge = Float[Array, " age"]
_YOUNG_ADULTS = (20, 50)


def ranks(strategy: str, ages: Sequence[str]) -> Int[np.ndarray, " age"]:
    """Each group's place in the queue. Groups of the same rank form a tier."""
    if strategy == "oldest_first":
        return np.arange(len(ages))[::-1]
    return 1 - young_adults(ages) if strategy == "young_adults_first" else np.zeros(len(ages), int)


def young_adults(ages: Sequence[str]) -> Bool[np.ndarray, " age"]:
    """The groups with at least half of their years from 20 to 49, or else the group nearest to that."""
    edges = np.array([*lower_edges(ages), 100])
    within = np.diff(np.clip(edges, *_YOUNG_ADULTS)) / np.maximum(np.diff(edges), 1)
    return within >= min(0.5, within.max())


def lower_edges(ages: Sequence[str]) -> list[int]:
    return [int(label.partition("-")[0].rstrip("+")) for label in ages]


def by_priority(
    supply: ArrayLike, willing: ByAge, rank: Int[np.ndarray, " age"], dose_days: ArrayLike, tiny: ArrayLike
) -> ByAge:
    """Doses taken a day. A tier takes the supply until about `dose_days` of it are left in it."""
    same, earlier = (rank[:, None] == rank).astype(float), (rank[:, None] < rank).astype(float)
    tier = willing if len(set(rank)) == len(rank) else willing @ same
    per_stock = -1 / (dose_days * supply + tiny)
    reaching = supply * jnp.exp(willing @ earlier * per_stock)
    return -jnp.expm1(tier * per_stock) * reaching * willing / (tier + tiny)


def by_group(offered: ByAge, willing: ByAge, dose_days: ArrayLike, tiny: ArrayLike) -> ByAge:
    """Doses taken a day, when each group has its own. What a group cannot take is lost."""
    return -offered * jnp.expm1(-willing / (dose_days * offered + tiny))


def passed_on(offered: ByAge, willing: ByAge, dose_days: ArrayLike, tiny: ArrayLike) -> ByAge:
    """Offers under which what a group cannot take goes to those with room, in proportion to their own offers.

    What a group takes rises by no more than its offer does, so the doses taken stay within the first total.
    """
    raised, supply = offered, offered.sum()
    for _ in range(2):
        taken_share = -jnp.expm1(-willing / (dose_days * raised + tiny))
        # The power sends almost nothing to a group that already leaves much.
        room = offered * taken_share**8
        left = supply - jnp.sum(raised * taken_share)
        raised = raised + room * (left / (room.sum() + 1e-3 * supply + tiny))
    return raised
