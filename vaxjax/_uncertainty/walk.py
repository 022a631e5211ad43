"""A drifting parameter: how it moves from knot to knot, and how it goes on past the data."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._model.parameter import Spec


class Motion(NamedTuple):
    """The law of a drift, on the scale of `unbounded`. Each field is one number, or one for each draw.

    At a knot, the slope keeps the share `trend` of itself and gains a normal shock of size `step`. The value
    then closes the share `pull` of its gap to `mean`, and gains the slope.
    """

    step: Any
    trend: Any = 0.0
    pull: Any = 0.0
    mean: Any = 0.0

    def advance(self, value: Any, slope: Any, shock: Any) -> tuple[Any, Any]:
        slope = self.trend * slope + self.step * shock
        return value + self.pull * (self.mean - value) + slope, slope

    def slope_between(self, before: Any, after: Any) -> Any:
        return after - before - self.pull * (self.mean - before)


@dataclasses.dataclass(frozen=True, eq=False)
class Walk:
    """A drifting parameter: its value on each of `days`, joined by straight lines.

    The other fields are those of its `Motion`.
    """

    days: Float[np.ndarray, " knot"]
    values: Float[np.ndarray, "draw knot"]
    step: Any
    trend: Any = 0.0
    pull: Any = 0.0
    mean: Any = 0.0

    @property
    def motion(self) -> Motion:
        return Motion(self.step, self.trend, self.pull, self.mean)

    @property
    def holds_still(self) -> bool:
        """Whether it stays where it is when it gets no shocks."""
        return not (np.any(self.trend) or np.any(self.pull))

    def take(self, index: np.ndarray) -> "Walk":
        return Walk(self.days, self.values[index], *(it[index] if np.ndim(it) else it for it in self.motion))

    def continued(self, spec: Spec, until: float, random: np.random.Generator | None) -> "Walk":
        """The walk up to day `until`. Without `random` it gets no shocks, and takes its middle course."""
        if random is None and self.holds_still:
            return self
        gap = self.days[-1] - self.days[-2]
        shape = len(self.values), max(0, math.ceil((until - self.days[-1]) / gap))
        before, value = unbounded(spec, self.values[:, -2:], np).T
        slope, further = 0.0 if self.holds_still else self.motion.slope_between(before, value), []
        for shock in (np.zeros(shape) if random is None else random.normal(size=shape)).T:
            if self.holds_still:
                value = value + self.step * shock
            else:
                value, slope = self.motion.advance(value, slope, shock)
            further.append(bounded(spec, value, np))
        days = np.append(self.days, self.days[-1] + gap * np.arange(1, shape[1] + 1))
        return dataclasses.replace(self, days=days, values=np.column_stack([self.values, *further]))


def unbounded(spec: Spec, value: Any, xp: Any) -> Any:
    """The scale on which a parameter drifts: the log, or the log odds if it has two bounds."""
    low, high = spec.bounds
    above, below = (xp.log(abs(value - bound)) if math.isfinite(bound) else 0.0 for bound in (low, high))
    return above - below if math.isfinite(low) or math.isfinite(high) else value


def bounded(spec: Spec, position: Any, xp: Any) -> Any:
    """The inverse of `unbounded`."""
    low, high = spec.bounds
    if math.isfinite(low) and math.isfinite(high):
        return low + (high - low) * (1 + xp.tanh(position / 2)) / 2
    if math.isfinite(low):
        return low + xp.exp(position)
    return high - xp.exp(-position) if math.isfinite(high) else position
