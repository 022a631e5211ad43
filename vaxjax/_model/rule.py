"""A parameter that is set at each review, from the level in force and from what was known then."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._compiler.tracers import is_traced
from .._errors import InputError
from .._types import Time
from .numbers import as_floats
from .schedule import Schedule

NEEDED_KEYS = ("react_to", "every_days", "bounds", "figures", "growths", "table")
RULE_KEYS = (
    *NEEDED_KEYS,
    "start",
    "delay_days",
    "opening",
    "keep",
    "max_change",
    "tiers",
    "noise",
    "earlier",
)
# Figures below this share of the table's highest count as none, so that 0 after 0 is no growth.
_NOTHING = 1e-6


class Rule(Schedule):
    """A schedule that the run writes. It is `earlier` before day `start`, and then `opening`.

    At each later review, the level becomes `keep` times that in force, plus the entry of `table` for the
    newest figure and its growth: its ratio to the figure of the review before. The table is read along
    straight lines between `figures` and `growths`. `bounds`, `max_change` and `tiers` then apply.

    `noise` gives a figure `x` the variance `noise[0] + noise[1] * x + noise[2] * x**2`. Each draw of the
    parameters has its own `seed` for that, and a run that is not at a draw has none.
    """

    react_to: str = eqx.field(static=True)
    start: float = eqx.field(static=True)
    every_days: int = eqx.field(static=True)
    delay_days: float = eqx.field(static=True)
    bounds: Float[ArrayLike, " 2"]
    figures: Float[ArrayLike, " figure"]
    growths: Float[ArrayLike, " growth"]
    table: Float[ArrayLike, "figure growth"]
    keep: Float[ArrayLike, ""]
    max_change: Float[ArrayLike, ""] | None
    tiers: Float[ArrayLike, " tier"] | None
    noise: Float[ArrayLike, " 3"] | None
    seed: Float[ArrayLike, ""] | None

    def __init__(self, **given: Any) -> None:
        if missing := [key for key in NEEDED_KEYS if given.get(key) is None]:
            raise InputError(f"A rule needs `{missing[0]}`. `vaxjax optimise` writes whole rules.")
        if not isinstance(given["react_to"], str):
            raise InputError(f"A rule's `react_to` must name a series, but is {given['react_to']!r}.")
        self.react_to, self.seed = given["react_to"], None
        self.start = _plain(given, "start", -math.inf)
        self.delay_days = _plain(given, "delay_days", 0)
        self.every_days = int(every := _plain(given, "every_days", 1))
        if every % 1:
            raise InputError(f"A rule's `every_days` must be a whole number, but is {every:g}.")
        self.bounds = _rising(given, "bounds", (2,))
        self.figures, self.growths = _rising(given, "figures"), _rising(given, "growths")
        self.table = _numbers(given, "table", (np.size(self.figures), np.size(self.growths)))
        self.keep = _numbers({"keep": 1.0} | given, "keep", ())
        self.tiers = None if given.get("tiers") is None else _rising(given, "tiers")
        self.max_change = None if given.get("max_change") is None else _numbers(given, "max_change", (), 0)
        self.noise = None if given.get("noise") is None else _numbers(given, "noise", (3,), 0)
        levels = np.asarray(self.bounds if self.tiers is None else self.tiers)
        opening = _numbers({"opening": levels[0]} | given, "opening", ())
        low, high = np.asarray(self.bounds)
        if not all(low <= level <= high for level in (opening, *levels)):
            raise InputError(f"A rule's `opening` and `tiers` must be from {low:g} to {high:g}, its bounds.")
        if self.tiers is not None and opening not in levels:
            raise InputError(f"A rule's `opening` must be one of its `tiers`, but is {opening:g}.")
        super().__init__([self.start], [opening], earlier=given.get("earlier"))

    def __call__(self, t: Time) -> Float[Array, "..."]:
        """Only a run knows the level from the second review on, so here it is NaN."""
        return jnp.where(jnp.less(t, self.start + self.every_days), super().__call__(t), jnp.nan)

    def changed(self, **fields: Any) -> Self:
        """A copy that skips the checks, for values that are already in the stored form."""
        copy = object.__new__(type(self))
        vars(copy).update({it.name: getattr(self, it.name) for it in dataclasses.fields(self)}, **fields)
        return copy

    def delayed(self, by: float) -> "Rule":
        later = super().delayed(by)
        return self.changed(days=later.days, earlier=later.earlier, start=self.start + by)

    def settings(self) -> dict[str, Any]:
        """The arguments that build it."""
        found = {
            key: np.asarray(self.values)[0] if key == "opening" else getattr(self, key) for key in RULE_KEYS
        }
        return {key: value for key, value in found.items() if value is not None}

    def reviews(self, end: int) -> Float[np.ndarray, " review"]:
        return np.arange(self.start, max(end, self.start + 1), self.every_days, dtype=float)

    def as_schedule(self, levels: Float[ArrayLike, " review"]) -> Schedule:
        """What it came to, given the levels that its first reviews set."""
        days = self.start + self.every_days * np.arange(float(np.shape(levels)[0]))
        return Schedule(days, levels, earlier=self.earlier)

    def growth(self, figure: ArrayLike, before: ArrayLike) -> Float[Array, ""]:
        least = _NOTHING * jnp.abs(jnp.asarray(self.figures)).max()
        return (jnp.maximum(figure, 0) + least) / (jnp.maximum(before, 0) + least)

    def decided(self, level: ArrayLike, figure: ArrayLike, growth: ArrayLike) -> Float[Array, ""]:
        """The level that a review sets."""
        rows, columns = _shares(figure, self.figures), _shares(growth, self.growths)
        wanted = self.keep * level + jnp.sum(rows[:, None] * columns * self.table)
        low, high = jnp.asarray(self.bounds)
        if self.max_change is not None:
            reach = jnp.asarray(self.max_change)
            low, high = jnp.maximum(low, level - reach), jnp.minimum(high, level + reach)
        return self.on_a_tier(jnp.clip(wanted, low, high), level)

    def on_a_tier(self, wanted: Float[Array, ""], level: ArrayLike) -> Float[Array, ""]:
        """The tier nearest to `wanted` that can be reached from `level`."""
        if self.tiers is None:
            return wanted
        tiers = jnp.asarray(self.tiers)
        reach = jnp.inf if self.max_change is None else self.max_change * (1 + 1e-9)
        gaps = jnp.where(jnp.abs(tiers - level) <= reach, jnp.abs(tiers - wanted), jnp.inf)
        return jnp.where(jnp.isnan(wanted), jnp.nan, tiers[gaps.argmin()])

    def reported(self, figure: Float[Array, ""], shock: ArrayLike) -> Float[Array, ""]:
        """`figure` with its noise, for a standard normal `shock`. A count's is log-normal."""
        added, by_count, by_square = jnp.asarray(self.noise)
        count = jnp.maximum(figure, 0) + _NOTHING * jnp.abs(jnp.asarray(self.figures)).max()
        variance = jnp.log1p(by_count / count + by_square) + 1e-30
        return figure * jnp.exp(jnp.sqrt(variance) * shock - variance / 2) + jnp.sqrt(added + 1e-30) * shock


def rules_of(model: Any) -> dict[str, Rule]:
    return {name: value for name, value in vars(model).items() if isinstance(value, Rule)}


def level_series(name: str) -> str:
    """The series that shows the levels that the rule for the parameter `name` set."""
    return f"{name}_level"


def refuse_rules(model: Any, why: str) -> None:
    for name in rules_of(model):
        raise InputError(f"`{name}` follows a rule, {why}")


def with_seeds(model: Any, draw: Mapping[str, Any]) -> dict[str, Rule]:
    """The rules that have noise, seeded by the digits of `draw`, so that its errors never change."""
    noisy = {name: rule for name, rule in rules_of(model).items() if rule.noise is not None}
    if not (noisy and draw):
        return {}
    digits = [
        jax.lax.bitcast_convert_type(jnp.ravel(jax.lax.stop_gradient(leaf)).astype(jnp.float32), jnp.uint32)
        for leaf in jax.tree.leaves(dict(draw))
    ]
    seed = (jnp.concatenate(digits).sum(dtype=jnp.uint32) % 2**24).astype(float)
    return {name: rule.changed(seed=seed) for name, rule in noisy.items()}


def _shares(value: ArrayLike, knots: ArrayLike) -> Float[Array, " knot"]:
    """Each knot's weight in a reading along straight lines, which holds beyond the ends."""
    knots = jnp.asarray(knots)
    gaps = jnp.diff(knots)
    below, above = jnp.concatenate([jnp.zeros(1), 1 / gaps]), jnp.concatenate([1 / gaps, jnp.zeros(1)])
    past = jnp.clip(value, knots[0], knots[-1]) - knots
    return jnp.maximum(1 - jnp.where(past < 0, -past * below, past * above), 0)


def _plain(given: Mapping[str, Any], key: str, low: float) -> float:
    value = given.get(key, 0)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= float(value) < math.inf:
        least = f" of at least {low:g}" if math.isfinite(low) else ""
        raise InputError(f"A rule's `{key}` must be a number{least}, but is {value!r}.")
    return float(value)


def _numbers(given: Mapping[str, Any], key: str, shape: tuple | None, low: float = -math.inf) -> Any:
    values = as_floats(given[key], f"A rule's `{key}`")
    if shape is not None and values.shape != shape:
        hint = " Give a row for each of its `figures`, with an entry for each of its `growths`."
        raise InputError(
            f"A rule's `{key}` must have the shape {shape}, not {values.shape}.{hint * (key == 'table')}"
        )
    if not is_traced(values) and (values < low).any():
        raise InputError(f"A rule's `{key}` must be at least {low:g}, but is {given[key]!r}.")
    return values


def _rising(given: Mapping[str, Any], key: str, shape: tuple | None = None) -> Any:
    values = _numbers(given, key, shape)
    if values.ndim != 1 or len(values) < 2 or (np.diff(values) <= 0).any():
        raise InputError(f"A rule's `{key}` must be two or more rising numbers, but is {given[key]!r}.")
    return values
