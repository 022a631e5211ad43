"""A place, as the plain arrays that age-structured models read."""

import datetime
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

READING_BY_DAY = "reading_by_day"


class Source(NamedTuple):
    """A file that a result rests on. `path` is where it was read; `name` is how it is cited."""

    name: str
    sha256: str
    path: str
    credit: str = ""


class DailyTable(eqx.Module):
    """One row for each day from `first_day`.

    Earlier days take the first row. Days past the table take the mean of its last week.
    """

    values: Float[ArrayLike, "day ..."]
    first_day: int = eqx.field(static=True)

    @property
    def end_day(self) -> int:
        """The first day that the table does not cover."""
        return self.first_day + jnp.shape(self.values)[0]

    @jax.named_scope(READING_BY_DAY)
    def on(self, t: ArrayLike) -> Float[Array, "..."]:
        """The row of the day that contains time `t`."""
        values = jnp.asarray(self.values)
        rows = jnp.concatenate([values, values[-7:].mean(axis=0, keepdims=True)])
        return rows[jnp.clip(jnp.floor(t).astype(int) - self.first_day, 0, len(values))]

    @jax.named_scope(READING_BY_DAY)
    def between_noons(self, t: ArrayLike) -> Float[Array, "..."]:
        """Rows placed at noon and joined by straight lines, so that the input is continuous."""
        t = jnp.asarray(t)
        # What lies past the table must not leak into its last afternoon.
        t = jnp.where(t <= self.end_day, jnp.minimum(t, self.end_day - 0.5), t)
        earlier = jnp.floor(t - 0.5)
        share = t - 0.5 - earlier
        return (1 - share) * self.on(earlier) + share * self.on(earlier + 1)


class Periods(eqx.Module):
    """Counts observed from day `start` up to, but not including, day `end`."""

    start: Float[ArrayLike, " period"]
    end: Float[ArrayLike, " period"]
    count: Float[ArrayLike, " period"]


class Region(eqx.Module):
    """Who lives in a place, whom they meet, and its recorded restrictions, doses and deaths.

    Build one with `vx.load_region`. Days are counted from `origin`.

    **Attributes:**

    - `name`: A built-in name, or the path of the user's folder.
    - `ages`: Labels of the age groups, youngest first.
    - `settings`: Where contacts happen. `home` is the one that `restriction` leaves alone.
    - `origin`: The date of day 0, or `None` if no table has dates.
    - `days`: How many days from day 0 the records cover, or `None` without records.
    - `population`: People in each group.
    - `contacts`: By setting. Row `i`, column `j` is the daily contacts of a person in `i` with people in `j`.
    - `ifr`: The share of infections that end in death.
    - `weights`: Each day's multiplier on the contacts of each setting.
    - `radius`: The largest eigenvalue of each day's weighted contacts.
    - `baseline_radius`: The same with all weights at 1.
    - `doses`: First doses offered, by day and age, under the schedules `calendar` and `published`.
    - `first_dose_day`: The day of the first dose. It is infinite if there is none.
    - `deaths`: Observed deaths, if any.
    - `synthetic`: Whether the numbers were made up by code.
    - `notes`: Caveats found while reading, to be shown with every result.
    - `sources`: The files read.
    """

    name: str = eqx.field(static=True)
    ages: tuple[str, ...] = eqx.field(static=True)
    settings: tuple[str, ...] = eqx.field(static=True)
    origin: datetime.date | None = eqx.field(static=True)
    days: int | None = eqx.field(static=True)
    population: Float[ArrayLike, " age"]
    contacts: Float[ArrayLike, "setting age age"]
    ifr: Float[ArrayLike, " age"]
    weights: DailyTable
    radius: DailyTable
    baseline_radius: Float[ArrayLike, ""]
    doses: dict[str, DailyTable]
    first_dose_day: Float[ArrayLike, ""]
    deaths: Periods | None = None
    synthetic: bool = eqx.field(static=True, default=False)
    notes: tuple[str, ...] = eqx.field(static=True, default=())
    sources: tuple[Source, ...] = eqx.field(static=True, default=())

    def exposure(
        self, shares: Float[ArrayLike, " age"], weights: ArrayLike = 1.0, restriction: ArrayLike = 0.0
    ) -> Float[Array, " age"]:
        """A person's daily contacts with the given `shares` of each group, such as the infectious shares.

        `weights` multiply the settings, and `restriction` cuts contacts outside the home.
        """
        outside = jnp.array([setting != "home" for setting in self.settings], float)
        kept = weights * (1 - outside * restriction)
        # A row vector times a matrix is the product that compiles best.
        met_by = jnp.swapaxes(jnp.asarray(self.contacts), 1, 2)
        return jnp.asarray(shares) @ sum(
            (kept[i] * met_by[i] for i in range(1, len(kept))), kept[0] * met_by[0]
        )
