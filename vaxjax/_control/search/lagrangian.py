"""The augmented Lagrangian of a goal, and the method of multipliers that solves it.

A limit, a peak and a tail mean are each the largest weighted sum over some set of weights. Pulling the
weights towards their last values makes that smooth, and updating them between descents makes it exact again.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..._uncertainty.posterior import Posterior
from ..problem.decisions import Levers, Position
from ..problem.goal import Goal, Limit, Scores, kept_count
from .descent import History, Point, descend
from .kernel import Kernel, Readings, tops

FIRST_PENALTY, _LAST_PENALTY, _FIRMEST = 40.0, 1e7, 1e4
_MANY_LABELS = 100


class Effort(NamedTuple):
    """At most `rounds` descents of `steps` each, which end when steps gain less than `tolerance`."""

    rounds: int
    steps: int
    tolerance: float


ROUGH, FULL = Effort(3, 20, 1e-4), Effort(30, 80, 1e-7)


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """A goal at some draws. Decisions with one number in `columns` move together. `pinned` ones stay."""

    levers: Levers
    kernel: Kernel
    goal: Goal
    draws: Posterior | None = None
    columns: np.ndarray | None = None
    pinned: np.ndarray | bool = False

    @property
    def margin(self) -> float:
        """The search aims this far inside each limit, and stops when it is as near as that to its aim."""
        return 1e-5 if self.draws is None else 2e-4

    @property
    def effort(self) -> Effort:
        """Digits beyond the draws' own error are not worth their time, nor the last with many labels."""
        return (
            FULL if self.draws is None and self.levers.columns.max() < _MANY_LABELS else Effort(20, 40, 1e-5)
        )

    def scores(self, x: Position) -> Scores:
        return tops(self.kernel.read(self.levers.values(x), self.draws))

    def aiming(self, **changes: Any) -> "Problem":
        return dataclasses.replace(self, goal=dataclasses.replace(self.goal, **changes))


@dataclasses.dataclass(frozen=True, eq=False)
class Found:
    """Where a search stands. `estimate` is its scaled objective, corrected for the limits that it misses."""

    x: Position
    multipliers: dict[Any, np.ndarray] = dataclasses.field(default_factory=dict)
    penalty: float = FIRST_PENALTY
    scores: Scores = dataclasses.field(default_factory=dict)
    estimate: float = math.inf
    converged: bool = False
    prices: dict[Any, np.ndarray] = dataclasses.field(default_factory=dict)

    def price(self, limit: Limit, goal: Goal) -> float:
        """How far the objective falls when the limit is eased by one unit."""
        return float(np.sum(self.prices.get((limit.name, limit.sign), 0.0))) * goal.scale / limit.scale


def improved(problem: Problem, found: Found, effort: Effort | None = None) -> Found:
    """A local optimum near `found`."""
    effort, margin = effort or problem.effort, problem.margin
    columns = np.arange(len(found.x)) if problem.columns is None else problem.columns
    z = np.bincount(columns, found.x) / np.bincount(columns)
    penalty, history, last_gap = found.penalty, History(), math.inf
    readings = problem.kernel.read(problem.levers.values(z[columns]), problem.draws)
    for turn in range(effort.rounds):
        merit = _Merit(problem, columns, found.multipliers, penalty, readings)
        point = merit.at(z, readings)
        if not math.isfinite(point.value):
            return Found(z[columns], scores=tops(readings))
        # Early multipliers are rough, so a precise descent would be wasted on them.
        tolerance = max(effort.tolerance, min(1e-5, 1e-3 * last_gap))
        point, settled = descend(merit.at, point, history, effort.steps, tolerance)
        z, (readings, updated) = point.x, point.detail
        gap = merit.gap(updated)
        converged = settled and gap <= margin and tolerance <= effort.tolerance
        # A stiff penalty magnifies what is left of the descent's error, so prices come from before it.
        is_telling = penalty <= 16 * FIRST_PENALTY or not found.prices or 5e-3 < last_gap < math.inf
        prices = updated if is_telling else found.prices
        found = Found(z[columns], updated, penalty, tops(readings), merit.estimate(point), converged, prices)
        is_stuck = gap > max(0.4 * last_gap, margin)
        if converged or (is_stuck and penalty >= _LAST_PENALTY and settled):
            break
        if is_stuck and (settled or turn % 2):
            penalty = min(penalty * (10 if gap > 0.9 * last_gap else 4), _LAST_PENALTY)
        last_gap = gap
    return found


class _Merit:
    """The augmented Lagrangian at fixed multipliers."""

    def __init__(
        self, problem: Problem, columns: np.ndarray, multipliers: dict, penalty: float, readings: Readings
    ) -> None:
        self.problem, self.columns, self.multipliers, self.penalty = problem, columns, multipliers, penalty
        # A chance constraint lets go of the draws that are worst now, and holds in all the others.
        self.kept, self.firmness = {}, {}
        for limit in problem.goal.limits:
            worst = limit.sign * readings[limit.name].max(axis=1)
            ranks = np.argsort(np.argsort(worst))
            self.kept[limit] = (ranks < kept_count(limit.chance or 1, len(worst)))[:, None]

    def old(self, key: Any, like: np.ndarray) -> np.ndarray:
        found = self.multipliers.get(key)
        return found if found is not None and found.shape == like.shape else np.zeros(like.shape)

    def gap(self, updated: dict) -> float:
        """How far the multipliers still move, in the units of what they weigh."""
        moves = [
            np.abs(new - self.old(key, new)).max(initial=0) / self.firmness[key]
            for key, new in updated.items()
        ]
        return float(max(moves))

    def estimate(self, point: Point) -> float:
        """The plain Lagrangian at the new multipliers. Stale ones pull the augmented value too low."""
        lags = [
            np.sum((new - self.old(key, new)) ** 2) / self.firmness[key]
            for key, new in point.detail[1].items()
        ]
        return point.value + float(sum(lags)) / 2

    def _firmness(self, key: Any, entries: int) -> float:
        """Neighbouring times rise and fall together, so they share one penalty between them."""
        shared = self.penalty / entries
        return self.firmness.setdefault(key, min(shared, _FIRMEST))

    def at(self, z: Position, readings: Readings | None = None) -> Point:
        problem, levers, x = self.problem, self.problem.levers, z[self.columns]
        values = levers.values(x)
        readings = readings or problem.kernel.read(values, problem.draws)
        if not all(np.isfinite(reading).all() for reading in readings.values()):
            return Point(z, math.inf, lambda: z, None)
        pulls, updated = {name: np.zeros(reading.shape) for name, reading in readings.items()}, {}
        total = self._objective(readings, pulls, updated)
        total += sum(self._limit(limit, readings, pulls, updated) for limit in problem.goal.limits)
        for index, (lever, part) in enumerate(levers.parts(x)):
            total += self._penalised(index, lever.excess(part), updated)

        def slope() -> Position:
            own = np.concatenate([lever.excess_slope(updated[i]) for i, lever in enumerate(levers.members)])
            pulled = levers.slope(x, problem.kernel.pull(values, problem.draws, pulls))
            return np.bincount(self.columns, np.where(problem.pinned, 0.0, own + pulled))

        return Point(z, total, slope, (readings, updated))

    def _objective(self, readings: Readings, pulls: Readings, updated: dict) -> float:
        goal = self.problem.goal
        terms = {
            name: self._top(name, readings[name], weight / goal.scale, updated)
            for name, weight in goal.weights.items()
        }
        totals = np.sum([value for value, _ in terms.values()], axis=0)
        shares, lag = np.full(len(totals), 1 / len(totals)), 0.0
        if goal.cvar:
            old, firmness = self.old("tail", totals), self._firmness("tail", len(totals))
            shares = _capped_shares(old + firmness * totals, 1 / ((1 - goal.cvar) * len(totals)))
            updated["tail"], lag = shares, np.sum((shares - old) ** 2) / (2 * firmness)
        for name, (_, slope) in terms.items():
            pulls[name] += shares[:, None] * slope
        return float(shares @ totals - lag)

    def _limit(self, limit: Limit, readings: Readings, pulls: Readings, updated: dict) -> float:
        key, reading, factor = (limit.name, limit.sign), readings[limit.name], limit.sign / limit.scale
        by_draw = limit.chance is not None or len(reading) == 1
        if by_draw and limit.sign > 0:
            value, slope = factor * reading, factor
        else:
            value, slope = self._top((key, "peak"), reading, factor, updated)
            value, slope = (
                (value[:, None], slope) if by_draw else (value.mean(keepdims=True), slope / len(value))
            )
        miss = value - factor * limit.aim + self.problem.margin
        # An epidemic can overshoot a limit many times over, which a logarithm tames.
        over = np.maximum(miss, 0)
        miss = np.minimum(miss, 0) + np.log1p(over)
        total = self._penalised(key, np.where(self.kept[limit], miss, -np.inf) if by_draw else miss, updated)
        pulls[limit.name] += updated[key] / (1 + over) * slope
        return total

    def _penalised(self, key: Any, miss: np.ndarray, updated: dict) -> float:
        old, firmness = self.old(key, miss), self._firmness(key, miss.shape[1] if miss.ndim > 1 else 1)
        updated[key] = np.maximum(old + firmness * miss, 0)
        return float(np.sum(updated[key] ** 2 - old**2)) / (2 * firmness)

    def _top(self, key: Any, reading: np.ndarray, factor: float, updated: dict) -> tuple[np.ndarray, Any]:
        """`factor` times each draw's largest entry, and its slope by the entries."""
        if reading.shape[1] == 1 or factor <= 0:
            is_top = np.arange(reading.shape[1]) == reading.argmax(axis=1)[:, None]
            return factor * reading.max(axis=1), factor * is_top
        old, firmness = self.old(key, reading), self._firmness(key, 1)
        shares = updated[key] = _shares(old + firmness * factor * reading)
        lag = np.sum((shares - old) ** 2, axis=1) / (2 * firmness)
        return factor * np.sum(shares * reading, axis=1) - lag, factor * shares


def _shares(wanted: Float[np.ndarray, "draw entry"]) -> Float[np.ndarray, "draw entry"]:
    """The nearest rows that are not negative and add up to 1."""
    excess = np.cumsum(-np.sort(-wanted, axis=1), axis=1) - 1
    return np.maximum(wanted - (excess / np.arange(1, wanted.shape[1] + 1)).max(axis=1, keepdims=True), 0)


def _capped_shares(wanted: Float[np.ndarray, " draw"], cap: float) -> Float[np.ndarray, " draw"]:
    """The nearest shares that add up to 1, with none above `cap`. Their sum is linear between the cuts."""
    cuts = np.sort(np.concatenate([wanted, wanted - cap]))[::-1]
    sums = np.clip(wanted - cuts[:, None], 0, cap).sum(axis=1)
    return np.clip(wanted - np.interp(1.0, sums, cuts), 0, cap)
