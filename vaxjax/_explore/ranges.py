"""A sensible range for a slider, from a parameter's bounds, unit and value."""

import math
from typing import NamedTuple

from .._model.parameter import Spec


class Range(NamedTuple):
    """A `step` of 0 means a logarithmic slider."""

    low: float
    high: float
    step: float


def slider_range(spec: Spec, largest: float, people: float) -> Range:
    """`largest` is the value that is furthest from 0, or 0 if there is none."""
    lowest, highest = spec.bounds
    width, size = highest - lowest, abs(largest)
    if lowest == 0 and 0 < size < 0.01 * width < math.inf:
        power = round(math.log10(size))
        return Range(10.0 ** (power - 2), min(10.0 ** (power + 2), highest / 2), 0.0)
    if math.isfinite(width) and not (lowest == 0 and 0 < size < width / 20):
        low, high = lowest, highest
    else:
        reach = _round_up(2.5 * size or _usual_size(spec.unit, people))
        reach = max(reach, 60) if spec.unit == "day" and lowest < 0 else reach
        low, high = max(lowest, -reach), min(highest, reach)
        if high <= low:
            low, high = (low, low + reach) if math.isfinite(lowest) else (high - reach, high)
    step = 10.0 ** math.floor(math.log10((high - low or 1) / 100))
    low, high = low + step * (not spec.allows(low)), high - step * (not spec.allows(high))
    return Range(float(f"{low:.12g}"), float(f"{high:.12g}"), step)


def nudge(within: Range, value: float) -> float:
    """A small rise that is worth reporting: a tenth of the value, or of the range if the value is 0."""
    return float(f"{(abs(value) or within.high - within.low) / 10:.2g}")


def _usual_size(unit: str, people: float) -> float:
    if unit.startswith(("people", "dose")):
        return people / 50 if "/" in unit else people / 10_000
    return {"day": 60.0, "1/day": 0.02}.get(unit, 1.0)


def _round_up(size: float) -> float:
    power = 10.0 ** math.floor(math.log10(size))
    return next(float(f"{it * power:.3g}") for it in (1, 1.5, 2, 3, 4, 5, 6, 8, 10, 20) if it * power >= size)
