"""The `Work` of a threshold: scan a range for a crossing, close in on it, and differentiate it implicitly."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from .._batch.batch import STATUS, Batch, Results
from .._model.structure import structure
from .._solver.outcomes import Status
from .dataset import STATUSES
from .one_point import ERROR, SCALE, derivative
from .refinement import Outcomes

CROSSINGS = "crossings"
_NO_ROOT, _JUMP, _FLAT = map(STATUSES.index, ("no_root", "jump", "flat"))
_ROUNDING = 1e-12
_HALVINGS_TO_AN_EDGE = 20

Scanned = Float[np.ndarray, "point scan"]
ByPoint = Float[np.ndarray, " point"]


def at_end(outcome: str, end: str) -> str:
    return f"{outcome}_at_{end}"


class _Bracket(NamedTuple):
    """Two values around a root, and the outcome's `scale` there. A gap of 0 counts as `on_level`."""

    left: ByPoint
    right: ByPoint
    scale: ByPoint
    on_level: ByPoint


@dataclasses.dataclass(frozen=True)
class Roots:
    """Where the one outcome of `evaluate` equals `level`, as `parameter` goes through `scan`."""

    evaluate: Outcomes
    parameter: str
    level: float
    scan: tuple[float, ...]
    gradients: tuple[str, ...] = ()

    @property
    def outcome(self) -> str:
        return self.evaluate.outcomes[0]

    def identity(self, batch: Batch) -> str:
        return self.evaluate.identity(self._at(batch, np.zeros(1, int), self.scan[0]))

    def __call__(self, batch: Batch) -> Results:
        count = len(batch)
        places = np.tile(self.scan, (count, 1))
        found = self.evaluate(self._at(batch, np.repeat(np.arange(count), len(self.scan)), places.ravel()))
        values, statuses, errors = (found[name].reshape(count, -1) for name in (self.outcome, STATUS, ERROR))
        # A crossing could lie where the solve failed. Values that the model refuses are outside the range.
        unsure = np.where(np.isnan(values) & (statuses != Status.INVALID), statuses, Status.OK)
        gaps = self._gaps(batch, values)
        self._move_to_edges(batch, places, gaps, np.isnan(gaps) & (unsure == Status.OK))
        # A stretch on which the outcome stays at the level is one crossing.
        crossings = (gaps == 0) & np.diff(gaps == 0, axis=1, prepend=False)
        crossings[:, :-1] |= np.sign(gaps[:, :-1]) * np.sign(gaps[:, 1:]) < 0
        status = np.where(
            crossings.any(axis=1), Status.OK, np.where(unsure.any(axis=1), unsure.max(1), _NO_ROOT)
        )
        status[(statuses == Status.INVALID).all(axis=1)] = Status.INVALID
        status[(gaps == 0).all(axis=1)] = _FLAT
        results = {
            self.parameter: np.full(count, np.nan),
            **{derivative(self.parameter, name): np.full(count, np.nan) for name in self.gradients},
            at_end(self.outcome, "low"): values[:, 0],
            at_end(self.outcome, "high"): values[:, -1],
            CROSSINGS: crossings.sum(axis=1),
            STATUS: status.astype(np.int8),
            ERROR: np.fmax.reduce(errors, axis=1),
        }
        if len(rooted := np.flatnonzero(status == Status.OK)):
            first = crossings[rooted].argmax(axis=1)
            bracket = _bracket(places[rooted], gaps[rooted], first, self._scale(batch))
            for name, column in self._closed_in(batch.take(rooted), bracket).items():
                results[name][rooted] = column
        return results

    def _move_to_edges(
        self, batch: Batch, places: Scanned, gaps: Scanned, undefined: Bool[np.ndarray, "point scan"]
    ) -> None:
        """Where the outcome is undefined beside a value, scan the last place at which it has one instead."""
        known = np.pad(np.isfinite(gaps), np.array([(0, 0), (1, 1)]))
        row, column = np.nonzero(undefined & (known[:, :-2] | known[:, 2:]))
        if not len(row):
            return
        neighbour = np.where(known[row, column], column - 1, column + 1)
        inside, outside, gap = places[row, neighbour], places[row, column], np.full(len(row), np.nan)
        for _ in range(_HALVINGS_TO_AN_EDGE):
            middle = (inside + outside) / 2
            found = self._gaps(batch, self.evaluate(self._at(batch, row, middle))[self.outcome])
            has_value = np.isfinite(found)
            inside, outside = np.where(has_value, middle, inside), np.where(has_value, outside, middle)
            gap = np.where(has_value, found, gap)
        places[row, column], gaps[row, column] = inside, gap

    def _closed_in(self, batch: Batch, bracket: _Bracket) -> Results:
        from scipy.optimize.elementwise import find_root

        def gap(value: np.ndarray, index: np.ndarray) -> np.ndarray:
            index = index.astype(int)
            found = self.evaluate(self._at(batch, index, value, bracket.scale[index]))
            gaps = self._gaps(batch, found[self.outcome])
            return np.where(gaps == 0, bracket.on_level[index], gaps)

        root = bracket.left.copy()
        if len(wide := np.flatnonzero(bracket.left < bracket.right)):
            ends = bracket.left[wide], bracket.right[wide]
            tolerances = {"xrtol": _ROUNDING, "xatol": _ROUNDING * np.diff(self.scan).min()}
            root[wide] = find_root(gap, ends, args=(wide,), tolerances=tolerances, maxiter=100).x
        lost = np.isnan(root)
        root = np.where(lost, bracket.left, root)
        by = (self.parameter, *self.gradients) if self.gradients else ()
        at_root = self._at(batch, np.arange(len(batch)), root, bracket.scale)
        found = dataclasses.replace(self.evaluate, gradients=by)(at_root)
        is_root = np.abs(found[self.outcome] - self.level) <= 4 * self.evaluate.tolerance * bracket.scale
        status = np.where(lost, Status.FAILED, np.where(is_root | (found[STATUS] > 0), found[STATUS], _JUMP))
        results = {self.parameter: np.where(~lost & (is_root | (status == _JUMP)), root, np.nan)}
        for name in self.gradients:
            with np.errstate(divide="ignore", invalid="ignore"):
                slope = (
                    -found[derivative(self.outcome, name)] / found[derivative(self.outcome, self.parameter)]
                )
            is_smooth = is_root & np.isfinite(slope) & (bracket.on_level == 0)
            results[derivative(self.parameter, name)] = np.where(is_smooth, slope, np.nan)
        return results | {STATUS: status, ERROR: found[ERROR]}

    def _scale(self, batch: Batch) -> float:
        return max(abs(self.level), structure(batch.model).outcomes[self.outcome].ratio)

    def _gaps(self, batch: Batch, values: np.ndarray) -> np.ndarray:
        """How far above the level, with rounding error taken as 0."""
        gaps = np.where(np.isfinite(values), values - self.level, np.nan)
        return np.where(np.abs(gaps) <= _ROUNDING * self._scale(batch), 0.0, gaps)

    def _at(self, batch: Batch, index: Int[np.ndarray, " run"], value: Any, scale: Any = None) -> Batch:
        columns = {self.parameter: value, SCALE: self._scale(batch) if scale is None else scale}
        return batch.take(index, **{name: np.full(len(index), item, float) for name, item in columns.items()})


def _bracket(places: Scanned, gaps: Scanned, first: Int[np.ndarray, " point"], scale: float) -> _Bracket:
    """Around the crossing at `first`. If the outcome rests on the level there, around that stretch's edge."""
    row, following = np.arange(len(first)), np.minimum(first + 1, gaps.shape[1] - 1)
    is_on = gaps[row, first] == 0
    rests = is_on & (following > first) & (gaps[row, following] == 0)
    # A stretch that starts the range has only its far edge.
    far_edge = ((gaps != 0) & (np.arange(gaps.shape[1]) > first[:, None])).argmax(axis=1)
    right = np.select([rests & (first == 0), is_on], [far_edge, first], following)
    left = np.where(is_on & ~rests, first, right - 1)
    ends = np.nan_to_num(np.stack([gaps[row, left], gaps[row, right]]))
    # Counting the level itself as the other side turns an edge into a crossing.
    on_level = -ends.sum(axis=0) * rests
    return _Bracket(
        places[row, left], places[row, right], np.maximum(np.abs(ends).max(axis=0), scale), on_level
    )
