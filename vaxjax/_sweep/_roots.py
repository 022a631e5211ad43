"""The `Work` of a threshold: scan a range for a crossing, close in on it, and differentiate it implicitly."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int
from scipy.optimize import elementwise

from .._outcomes import Status
from .._structure import structure
from ._dataset import STATUSES
from ._kernel import ERROR, SCALE, STATUS, derivative
from ._program import Batch, Results
from ._settle import Outcomes

CROSSINGS = "crossings"
_NO_ROOT, _JUMP, _FLAT = map(STATUSES.index, ("no_root", "jump", "flat"))
_ROUNDING = 1e-12


def at_end(outcome: str, end: str) -> str:
    return f"{outcome}_at_{end}"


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
        first = np.zeros(1, int)
        return self.evaluate.identity(self._at(batch, first, np.array(self.scan[:1]), np.zeros(1)))

    def __call__(self, batch: Batch) -> Results:
        count, scan = len(batch), np.array(self.scan)
        every = np.repeat(np.arange(count), len(scan))
        found = self.evaluate(
            self._at(batch, every, np.tile(scan, count), np.full(len(every), abs(self.level)))
        )
        values, statuses = (found[name].reshape(count, -1) for name in (self.outcome, STATUS))
        is_ratio = structure(batch.model).outcomes[self.outcome].ratio
        rounding = _ROUNDING * max(abs(self.level), is_ratio)
        gaps = np.where(np.abs(values - self.level) <= rounding, 0.0, values - self.level)
        # A stretch on which the outcome stays at the level is one crossing.
        touches = (gaps == 0) & (np.diff(gaps == 0, axis=1, prepend=False))
        crosses = np.pad(np.sign(gaps[:, :-1]) * np.sign(gaps[:, 1:]) < 0, ((0, 0), (0, 1)))
        crossings, first = (touches | crosses).sum(axis=1), (touches | crosses).argmax(axis=1)
        # The crossing could lie where the solve failed. Values that the model refuses are outside the range.
        unsure = np.where(statuses == Status.INVALID, 0, statuses * np.isnan(values)).max(axis=1)
        status = np.where(crossings > 0, Status.OK, np.where(unsure > 0, unsure, _NO_ROOT))
        status[(statuses == Status.INVALID).all(axis=1)] = Status.INVALID
        status[(gaps == 0).all(axis=1)] = _FLAT
        results = {
            self.parameter: np.full(count, np.nan),
            **{derivative(self.parameter, name): np.full(count, np.nan) for name in self.gradients},
            at_end(self.outcome, "low"): values[:, 0],
            at_end(self.outcome, "high"): values[:, -1],
            CROSSINGS: crossings,
            STATUS: status.astype(np.int8),
            ERROR: np.fmax.reduce(found[ERROR].reshape(count, -1), axis=1),
        }
        if len(rooted := np.flatnonzero(status == Status.OK)):
            left = first[rooted]
            # From a stretch at the start of the range, the threshold is where the outcome leaves the level.
            leaves = (left == 0) & (gaps[rooted, 0] == 0) & (gaps[rooted, 1] == 0)
            left = np.where(leaves, (gaps[rooted] != 0).argmax(axis=1), left)
            right = np.where(crosses[rooted, left] & ~leaves, left + 1, left)
            after = np.minimum(left + 1, len(scan) - 1)
            arrives = (left > 0) & (after > left) & (gaps[rooted, left] == 0) & (gaps[rooted, after] == 0)
            left = np.where(leaves | arrives, left - 1, left)
            sizes = np.abs(gaps[rooted, left]), np.abs(gaps[rooted, right])
            scale = np.fmax(np.fmax(*sizes), max(abs(self.level), is_ratio))
            # Counting the level itself as the other side turns the edge of a stretch into a crossing.
            on_level = -np.nan_to_num(gaps[rooted, left] + gaps[rooted, right]) * (leaves | arrives)
            bracket = _Bracket(scan[left], scan[right], scale, on_level, rounding)
            for name, column in self._closed_in(batch.take(rooted), bracket).items():
                results[name][rooted] = column
        return results

    def _closed_in(self, batch: Batch, bracket: "_Bracket") -> Results:
        def gap(value: np.ndarray, index: np.ndarray) -> np.ndarray:
            index = index.astype(int)
            found = (
                self.evaluate(self._at(batch, index, value, bracket.scale[index]))[self.outcome] - self.level
            )
            return np.where(np.abs(found) <= bracket.rounding, bracket.on_level[index], found)

        every, root = np.arange(len(batch)), bracket.left.copy()
        if len(open_ := np.flatnonzero(bracket.left < bracket.right)):
            ends = bracket.left[open_], bracket.right[open_]
            tolerances = {"xrtol": _ROUNDING, "xatol": _ROUNDING * np.diff(self.scan).min()}
            solution = elementwise.find_root(gap, ends, args=(open_,), tolerances=tolerances, maxiter=100)
            root[open_] = solution.x
        lost = np.isnan(root)
        root = np.where(lost, bracket.left, root)
        by = tuple(dict.fromkeys([self.parameter, *self.gradients])) if self.gradients else ()
        found = dataclasses.replace(self.evaluate, gradients=by)(self._at(batch, every, root, bracket.scale))
        is_root = np.abs(found[self.outcome] - self.level) <= 4 * self.evaluate.tolerance * bracket.scale
        status = np.where(is_root | (found[STATUS] > Status.OK), found[STATUS], _JUMP)
        status[lost] = Status.FAILED
        results = {self.parameter: np.where(~lost & (is_root | (status == _JUMP)), root, np.nan)}
        for name in self.gradients:
            with np.errstate(divide="ignore", invalid="ignore"):
                slope = (
                    -found[derivative(self.outcome, name)] / found[derivative(self.outcome, self.parameter)]
                )
            is_smooth = is_root & np.isfinite(slope) & (bracket.on_level == 0)
            results[derivative(self.parameter, name)] = np.where(is_smooth, slope, np.nan)
        return results | {STATUS: status, ERROR: found[ERROR]}

    def _at(
        self, batch: Batch, index: Int[np.ndarray, " run"], value: np.ndarray, scale: np.ndarray
    ) -> Batch:
        return batch.take(index, **{self.parameter: value, SCALE: scale})


@dataclasses.dataclass(frozen=True)
class _Bracket:
    """`scale` is the outcome's size there. A gap within `rounding` of 0 counts as `on_level`."""

    left: Float[np.ndarray, " point"]
    right: Float[np.ndarray, " point"]
    scale: Float[np.ndarray, " point"]
    on_level: Float[np.ndarray, " point"]
    rounding: float
