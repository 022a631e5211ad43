"""What the age-structured models share: a region, and doses that a policy shares out."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .. import data
from .._numbers import divide
from .._parameter import Spec, parameter
from .._region import Region


def region_parameter(
    default: str = "example", *, doc: str = "A region's name, or a folder of tables."
) -> Any:
    """Declare a field that holds a `vx.Region`. It may be given as one, as a name or as a folder's path."""
    return Spec(kind="region", default=default, doc=doc, convert=_as_region).field()


def _as_region(region: Any) -> Region:
    return region if isinstance(region, Region) else data.load_region(region)


def restriction_parameter() -> Any:
    return parameter(0.0, low=0, high=1, doc="Further cut in contacts outside the home. Beta stays as it is.")


def dose_supply_parameter() -> Any:
    return parameter(None, low=0, unit="doses/day", doc="If set, replaces the daily total of doses.")


def dose_shares_parameter() -> Any:
    doc = "If set, replaces the split of doses among age groups. Shares are scaled to add up to 1."
    return parameter(None, low=0, by_age=True, doc=doc)


def shared_out(supply: ArrayLike, shares: ArrayLike, groups: int) -> Float[Array, " age"]:
    """Doses a day for each group. Shares that are all 0 give none."""
    shares = jnp.broadcast_to(shares, groups)
    return supply * divide(shares, shares.sum())


def past_the_records(region: Region, days: int) -> list[str]:
    """The caveat for a run that outlasts the region's tables."""
    if region.days is None or days <= region.days:
        return []
    return [
        f"The records end on day {region.days}. After that, contacts and doses hold their last week's mean, "
        "unless they are scheduled."
    ]
