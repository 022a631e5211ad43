"""What the age-structured models share: a region, doses that a policy shares out, and outcomes."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .. import data
from .._model.numbers import divide
from .._model.parameter import Spec, parameter
from .._model.readouts import outcome
from .._model.region import Periods, Region
from .._solver.solution import Number, Solution

NO_DEATHS = "the region has no observed deaths within the run"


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


def dose_uptake_parameter() -> Any:
    doc = "If set, a ceiling on the share of each age group that `doses_given` may reach."
    return parameter(None, low=0, high=1, by_age=True, schedulable=False, doc=doc)


def within_uptake(waiting: ArrayLike, uptake: ArrayLike | None, region: Region, given: ArrayLike) -> Any:
    """Those of the `waiting` in each group who would still take a dose."""
    if uptake is None:
        return waiting
    return jnp.minimum(waiting, jnp.maximum(jnp.asarray(uptake) * region.population - given, 0))


def shared_out(supply: ArrayLike, shares: ArrayLike, groups: int) -> Float[Array, " age"]:
    """Doses a day for each group. Shares that are all 0 give none."""
    shares = jnp.broadcast_to(shares, groups)
    return divide(shares, shares.sum()) * supply


def averted(total: str, counterfactual: str, doc: str) -> Any:
    """Declare the share of a total that is averted, against a counterfactual."""

    def share(self: Any, run: Solution, other: Solution) -> Number:
        return 1 - divide(run.final(total), other.final(total), jnp.nan)

    share.__doc__ = doc
    return outcome(share, ratio=True, versus=counterfactual, undefined=f"there are no {total} to avert")


def wmape(run: Solution, observed: Periods | None, *, skip: int = 0, first_day: int = 0) -> Number:
    """Absolute error in deaths, over their total. The run's day 0 is `first_day` in the observations."""
    if observed is None:
        return jnp.array(jnp.nan)
    start, end = jnp.asarray(observed.start) - first_day, jnp.asarray(observed.end) - first_day
    modelled = run.at("deaths", end) - run.at("deaths", start)
    # The first week of autumn 2020 begins a day before the run, and counts all the same.
    scored = (
        (jnp.arange(len(start)) >= skip) & (start >= run.start - 1) & (end > run.start) & (end <= run.end)
    )
    error = jnp.sum(scored * jnp.abs(observed.count - modelled))
    return divide(error, jnp.sum(scored * observed.count), jnp.nan)


def past_the_records(region: Region, days: int) -> list[str]:
    """The caveat for a run that outlasts the region's tables."""
    if region.days is None or days <= region.days:
        return []
    return [
        f"The records end on day {region.days}. After that, contacts and doses hold their last week's mean, "
        "unless they are scheduled."
    ]
