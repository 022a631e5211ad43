"""How events become reports: missed, delayed, bunched on some weekdays, and still coming in."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, ArrayLike, Float, Int

from ..._errors import InputError
from ..._model.parameter import Spec

FRACTION, DELAY, DELAY_SD = "reporting_fraction", "reporting_delay_days", "reporting_delay_sd_days"
NOISE, WEEKDAYS, COMPLETENESS = "noise", "weekday_share", "completeness"
# What each site of a series may be, by the end of its name.
ALLOWED = {NOISE: Spec(above=0), FRACTION: Spec(above=0), DELAY: Spec(low=0), DELAY_SD: Spec(above=0)}
_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_SHARE = Spec(above=0, high=1)
# The trapezoid rule over a standard normal. The upper tail of a log-normal matters more.
_NODES = np.arange(-3.6, 4.5, 0.4)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


def delays(mean: Any, sd: Any) -> tuple[Float[Array, " node"], Float[np.ndarray, " node"]]:
    """Delays in days, and their weights. They stand for a log-normal distribution if there is an `sd`."""
    if sd is None:
        return jnp.reshape(mean, 1), np.ones(1)
    variance = jnp.log1p((sd / mean) ** 2)
    return mean * jnp.exp(jnp.sqrt(variance) * _NODES - variance / 2), _WEIGHTS


class Calendar(eqx.Module):
    """What a row's dates do to it.

    `weekdays` has the share of each row's days that fall on each of `names`. `recency` is 0 for the file's
    newest period, 1 for the one before, and `incomplete` for all that are complete.
    """

    weekdays: Float[ArrayLike, "row 7"] | None = None
    recency: Int[ArrayLike, " row"] | None = None
    incomplete: int = eqx.field(static=True, default=0)
    names: tuple[str, ...] = eqx.field(static=True, default=())

    def factor(self, series: str, values: Mapping[str, Any]) -> Any:
        found = 1.0
        if self.weekdays is not None:
            found = 7 * jnp.asarray(self.weekdays) @ values[f"{series}_{WEEKDAYS}"]
        if self.recency is not None:
            shares = [values[f"{series}_{COMPLETENESS}_{back + 1}"] for back in range(self.incomplete)]
            found = found * jnp.array([*shares, 1.0])[self.recency]
        return found


def weekday_names(origin: datetime.date | None) -> tuple[str, ...]:
    """Without dates, a weekday is known by the first day that falls on it."""
    return _DAYS if origin else tuple(f"day {day}" for day in range(7))


def weekday_of(day: np.ndarray, origin: datetime.date | None) -> Int[np.ndarray, " row"]:
    return (np.floor(day).astype(int) + (origin.weekday() if origin else 0)) % 7


def weekday_mix(
    start: np.ndarray, end: np.ndarray, origin: datetime.date | None
) -> Float[np.ndarray, "row 7"]:
    weeks, rest = np.divmod(np.maximum(np.ceil(end) - np.floor(start), 1), 7)
    days = weeks[:, None] + ((np.arange(7) - weekday_of(start, origin)[:, None]) % 7 < rest[:, None])
    return days / days.sum(axis=1, keepdims=True)


def weekday_prior() -> dist.Distribution:
    return dist.Dirichlet(np.full(7, 2.0))


def completeness_sites(series: str, given: Any) -> dict[str, tuple[Spec, Any]]:
    """For each incomplete period, from the newest back, what its share may be and what it was given."""
    if given is None:
        return {}
    shares = given if isinstance(given, Sequence | np.ndarray) and not isinstance(given, str) else [given]
    return {f"{series}_{COMPLETENESS}_{back + 1}": (_SHARE, share) for back, share in enumerate(shares)}


def make_calendar(
    series: str,
    spans: tuple[np.ndarray, np.ndarray],
    origin: datetime.date | None,
    newest: np.ndarray,
    weekday_effects: Any,
    incomplete: int,
) -> Calendar:
    """`newest` has the ends of the file's periods, in order, whether or not they are among the `spans`."""
    if not isinstance(weekday_effects, bool | None):
        raise InputError(f"`weekday_effects` must be true or false, but is {weekday_effects!r}.")
    weekdays = weekday_mix(*spans, origin) if weekday_effects else None
    if weekdays is not None and np.ptp(weekdays, axis=0).max() < 1e-9:
        raise InputError(
            f"Each row of `{series}` covers the same weekdays, so `weekday_effects` cannot be told from the "
            "data. Remove it, or give daily data."
        )
    if incomplete >= len(newest):
        raise InputError(
            f"`completeness` has {incomplete} shares, but `{series}` has only {len(newest)} periods. "
            "Shorten it."
        )
    recency = np.minimum(len(newest) - 1 - np.searchsorted(newest, spans[1]), incomplete)
    names = weekday_names(origin) if weekday_effects else ()
    return Calendar(weekdays, recency if incomplete else None, incomplete, names)
