"""The few numbers from which a rule's table is built.

The table is a part for the figure plus a part for its growth. Each part only rises or only falls, so the rule
can be explained, and has little room to fit the draws by chance.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..problem.controls import Control

Shape: TypeAlias = dict[str, Any]
# Where the rows lie from the lowest usual figure (-1) to the highest (0), and the columns up to fast growth.
_ROWS = np.array([-1, -0.72, -0.48, -0.28, -0.13, 0, 0.13])
_COLUMNS = np.array([-0.5, -0.16, 0, 0.16, 0.5, 1])
_MIDDLE_ROW, _STEADY_COLUMN = 4, 2
_WIDEST, _NARROWEST = 256.0, 1.1
# The spans of the two parts when their slopes are 1.
_BY_FIGURE, _BY_GROWTH = 3.0, 1.4


class Headings(NamedTuple):
    """A table's rows and columns, in round numbers."""

    figures: Float[np.ndarray, " figure"]
    growths: Float[np.ndarray, " growth"]

    @property
    def unit(self) -> Any:
        """The rise in the figure's logarithm for each unit of its part."""
        return jnp.log(self.figures[-2] / self.figures[0]) / _BY_FIGURE


def headings_for(lowest: float, highest: float, fastest: float) -> Headings:
    """`fastest` is the logarithm of the most that a figure is likely to grow from one review to the next."""
    span = np.clip(highest / max(lowest, 1e-300), _NARROWEST, _WIDEST)
    changes = np.expm1(np.clip(fastest, 0.02, 2.5) * _COLUMNS)
    return Headings(_round(highest * span**_ROWS), 1 + _round(changes))


def _round(values: np.ndarray) -> np.ndarray:
    """With the fewest digits that keep them spaced much as they are."""
    for digits in range(1, 16):
        rounded = np.array([float(f"{value:.{digits}g}") for value in values])
        if (np.abs(np.diff(rounded) / np.diff(values) - 1) < 0.35).all():
            return rounded
    return values


def first_shape(opening: float, base: float, slope: float, gain: float, keep: float) -> Shape:
    """Straight in the logarithms of the figure and its growth. Levels are positions from 0 to 1."""
    numbers = {"opening": opening, "base": base, "slope": slope, "gain": gain, "keep": keep}
    bends = {"row_bends": np.zeros(len(_ROWS) - 1), "column_bends": np.zeros(len(_COLUMNS) - 1)}
    return {name: np.asarray(value, float) for name, value in numbers.items()} | bends


def moved_to(shape: Shape, old: Headings, new: Headings) -> Shape:
    """The same straight rule, under new headings."""
    rise = np.log(new.figures[_MIDDLE_ROW] / old.figures[_MIDDLE_ROW]) / old.unit
    return shape | {
        "base": shape["base"] + shape["slope"] * rise,
        "slope": shape["slope"] * new.unit / old.unit,
        "gain": shape["gain"] * np.log(new.growths[-1]) / np.log(old.growths[-1]),
    }


def numbers_of(shape: Shape, headings: Headings, control: Control, usual: float) -> dict[str, Array]:
    """A rule's arguments. With no pull from the table, the level tends to the position `usual`."""

    def part(knots: Any, bends: Any, zero: int) -> Array:
        heights = jnp.cumsum(jnp.append(0.0, jnp.diff(jnp.log(knots)) * jnp.exp(4 * bends)))
        return heights - heights[zero]

    by_figure = part(headings.figures, shape["row_bends"], _MIDDLE_ROW) / headings.unit
    by_growth = part(headings.growths, shape["column_bends"], _STEADY_COLUMN)
    by_growth *= _BY_GROWTH / jnp.log(headings.growths[-1])
    pull = shape["base"] + shape["slope"] * by_figure[:, None] + shape["gain"] * by_growth
    span = control.high - control.low
    return {
        "opening": control.low + span * shape["opening"],
        "keep": shape["keep"],
        "figures": jnp.asarray(headings.figures),
        "growths": jnp.asarray(headings.growths),
        "table": (1 - shape["keep"]) * (control.low + span * usual) + span * pull,
    }


def in_range(shape: Shape) -> Shape:
    bends = {name: jnp.clip(shape[name], -0.5, 0.5) for name in ("row_bends", "column_bends")}
    # Few draws reach the last row, so it must not go slack for want of them.
    bends["row_bends"] = bends["row_bends"].at[-1].max(0.0)
    return shape | bends | {name: jnp.clip(shape[name], 0, 1) for name in ("opening", "keep")}


def as_written(numbers: dict[str, Any], control: Control) -> dict[str, Any]:
    """With the digits that the report shows, so that the table there is the rule itself."""
    numbers = jax.device_get(numbers)
    places = 3 - round(math.log10(control.high - control.low))
    opening = np.clip(np.round(numbers["opening"], places), control.low, control.high)
    if control.tiers is not None:
        opening = control.tiers[np.abs(control.tiers - opening).argmin()]
    rounded = {"keep": np.round(numbers["keep"], 3), "table": np.round(numbers["table"], places) + 0.0}
    return numbers | rounded | {"opening": opening}


def packed(numbers: dict[str, Any], firmness: Any, xp: Any = jnp) -> Float[Array, " number"]:
    """As `DraftRule.filled` takes them."""
    parts = [
        numbers["opening"],
        numbers["keep"],
        firmness,
        *(numbers[it] for it in ("figures", "growths", "table")),
    ]
    return xp.concatenate([xp.ravel(xp.asarray(part, float)) for part in parts])
