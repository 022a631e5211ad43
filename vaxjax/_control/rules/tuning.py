"""Adam on the rules' shapes, over fresh batches of draws, with a multiplier for each limit."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from jaxtyping import Float

from ..._model.structure import structure
from ..._types import Progress
from ..._uncertainty.posterior import Posterior
from ..problem.goal import SLACK, Goal, Limit, Scores
from . import form
from .closed_loop import ClosedLoop, Setting
from .first_guess import first_guess, recentred
from .tiered import on_tiers

_STEPS, _STEPS_IF_LARGE, _LARGE = 240, 160, 50
_RATE, _FOR_MEANS, _TO_COMPARE, _TO_SETTLE = 0.02, 16, 32, 256
# A multiplier grows by these times the miss: for good, and for one step.
_LASTING, _PASSING = 0.2, 3.0
_SETTLINGS = 9


class Tuned(NamedTuple):
    """`error` is the gap from the replay. `is_reachable` says that the seen draws keep the limits."""

    setting: Setting
    prices: list[float]
    converged: bool
    is_reachable: bool
    error: float


class Tuner:
    """Each miss is measured against how far the controls can move it, so no problem needs its own rates."""

    def __init__(self, loop: ClosedLoop, goal: Goal, planned: Scores, idle: Scores, seed: int) -> None:
        self.loop, self.goal, self.draws = loop, goal, loop.study.draws
        self.random = np.random.default_rng(seed)
        self.scale = _reach(goal.value(planned) - goal.value(idle), abs(goal.scale))
        self.units = {
            it: min(it.scale, _reach(it.statistic(planned[it.name]) - it.statistic(idle[it.name]), it.scale))
            for it in goal.limits
        }

    def tuned(self, progress: Progress) -> Tuned:
        loop, sample = self.loop, self.draws and self.draws.searched.thinned(_TO_COMPARE)
        steps = _STEPS if structure(loop.model).size < _LARGE else _STEPS_IF_LARGE
        progress("Tuning the rule", 0, steps)
        setting = first_guess(loop, sample, self._merit)
        multipliers = self._first_multipliers(setting)
        rate = optax.warmup_cosine_decay_schedule(_RATE / 4, _RATE, steps // 20, steps, _RATE / 40)
        adam = optax.chain(optax.clip_by_global_norm(3.0), optax.adam(rate, 0.8, 0.95))
        state, history = adam.init(setting[:2]), []

        @jax.jit
        def stepped(numbers: Any, slope: Any, state: Any, frozen: Any) -> Any:
            moves, state = adam.update(jax.tree.map(lambda it, off: it * (1 - off), slope, frozen), state)
            moves = jax.tree.map(lambda it, off: it * (1 - off), moves, frozen)
            moved: Any = optax.apply_updates(numbers, moves)
            return [form.in_range(shape) for shape in moved[0]], moved[1].clip(0, 1), state

        # The rules are straight at first, and then may bend. Tiers have no gradient, so they come later.
        for step in range(steps):
            if step == steps // 4:
                setting = self._opened_on_tiers(recentred(loop, setting, sample))
            is_late, batch = step >= steps // 4, self._batch()
            values = loop.values(setting, 0.0)
            scores = loop.scores(values, batch)
            if not _solved(scores).any():
                continue
            misses = {it: np.clip(self._miss(it, scores), -0.3, 0.3) for it in self.goal.limits}
            pressing = {it: multipliers[it] * math.exp(_PASSING * miss) for it, miss in misses.items()}
            slope = loop.slope(setting, values, batch, self._weights(scores, 1.0, pressing))
            if np.isfinite(_length(slope)):
                shapes, x, state = jax.device_get(
                    stepped(setting[:2], slope, state, self._frozen(setting, is_late))
                )
                setting = Setting(shapes, loop.study.levers.tidied(np.array(x)), setting.headings)
                history.append(list(pressing.values()))
            for limit, miss in misses.items():
                multipliers[limit] = np.clip(multipliers[limit] * math.exp(_LASTING * miss), 1e-3, 1e3)
            progress("Tuning the rule", step, steps)
        if any(it.control.tiers is not None for it in loop.reactions):
            setting = on_tiers(loop, setting, self._merit, steps, self.random)
        settled, misses, moved, error = self._settled(setting, multipliers)
        progress("Tuning the rule", steps, steps)
        pressed = np.mean(history[-steps // 4 :], axis=0) if history else np.zeros(len(misses))
        prices = [
            float(weight * self.scale / self.units[limit]) * (miss * limit.scale > -0.05 * self.units[limit])
            for (limit, miss), weight in zip(misses.items(), pressed, strict=True)
        ]
        converged = len(history) > steps / 2 and moved < 0.1
        return Tuned(settled, prices, converged, max(misses.values(), default=0) <= SLACK, error)

    def _batch(self) -> Posterior | None:
        if self.draws is None:
            return None
        return self.draws.seen.take(self.random.permutation(len(self.draws.seen))[: len(self.draws.searched)])

    def _miss(self, limit: Limit, scores: Scores) -> float:
        values = scores[limit.name][_solved(scores)]
        return limit.sign * (limit.statistic(values) - limit.bound) / self.units[limit]

    def _merit(self, scores: Scores) -> float:
        if not _solved(scores).all():
            return math.inf
        misses = sum(math.log1p(max(self._miss(limit, scores), 0)) for limit in self.goal.limits)
        return self.goal.value(scores) / self.scale + misses

    def _weights(self, scores: Scores, objective: float, multipliers: dict[Limit, float]) -> Scores:
        """Each draw's weight in the gradient. A mean needs few draws, and a tail needs only those in it."""
        goal, solved = self.goal, np.flatnonzero(_solved(scores))

        def shares(values: Float[np.ndarray, " draw"], tail: float | None) -> Float[np.ndarray, " draw"]:
            worst = solved[np.argsort(-values[solved])]
            chosen = solved[:_FOR_MEANS] if tail is None else worst[: math.ceil(tail * len(solved) - 1e-9)]
            return np.isin(np.arange(len(values)), chosen) / len(chosen)

        weights = {name: np.zeros(len(values)) for name, values in scores.items()}
        for name, weight in goal.weights.items():
            weights[name] += (
                objective * weight / self.scale * shares(goal.by_draw(scores), goal.cvar and 1 - goal.cvar)
            )
        for limit, multiplier in multipliers.items():
            over = limit.sign * (np.nan_to_num(scores[limit.name]) - limit.bound) / self.units[limit]
            # The mean of a tail twice as wide moves with the quantile. A logarithm tames a large overshoot.
            own = shares(over, limit.chance and min(1.0, 2 * (1 - limit.chance)))
            tamed = 1 + np.maximum(over if limit.chance else own @ over, 0)
            weights[limit.name] += multiplier * limit.sign / self.units[limit] * own / tamed
        return weights

    def _slope(self, setting: Setting, firmness: float, objective: float, multipliers: dict) -> Any:
        values, batch = self.loop.values(setting, firmness), self.draws and self.draws.searched
        scores = self.loop.scores(values, batch)
        if not _solved(scores).any():
            return jax.tree.map(np.zeros_like, setting[:2])
        return self.loop.slope(setting, values, batch, self._weights(scores, objective, multipliers))

    def _first_multipliers(self, setting: Setting) -> dict[Limit, float]:
        """Between 1, and what makes the limits pull as hard as the objective."""
        objective = _length(self._slope(setting, 0.0, 1.0, {}))
        pulls = {limit: _length(self._slope(setting, 0.0, 0.0, {limit: 1.0})) for limit in self.goal.limits}
        ratios = {limit: objective / pull if pull > 0 < objective else 1.0 for limit, pull in pulls.items()}
        return {limit: np.clip(ratio, 0.01, 100) ** 0.5 / len(ratios) for limit, ratio in ratios.items()}

    def _frozen(self, setting: Setting, is_late: bool) -> Any:
        shapes = [
            dict.fromkeys(shape, 0.0)
            | dict.fromkeys(("row_bends", "column_bends"), float(not is_late))
            | {"opening": float(is_late and reaction.control.tiers is not None)}
            for shape, reaction in zip(setting.shapes, self.loop.reactions, strict=True)
        ]
        return shapes, 1.0 - self.loop.is_free

    def _opened_on_tiers(self, setting: Setting) -> Setting:
        shapes = []
        for shape, reaction in zip(setting.shapes, self.loop.reactions, strict=True):
            control, opening = reaction.control, shape["opening"]
            rungs = np.ravel(opening if control.tiers is None else control.position(control.tiers))
            shapes.append(shape | {"opening": np.asarray(rungs[np.abs(rungs - opening).argmin()])})
        return setting._replace(shapes=shapes)

    def _settled(
        self, setting: Setting, multipliers: dict
    ) -> tuple[Setting, dict[Limit, float], float, float]:
        """Raise or lower the whole of each table until a replay would find the limits just kept.

        Also each limit's miss, how far that moved the objective, and the solver's error.
        """
        loop, goal, study = self.loop, self.goal, self.loop.study
        probed = self.draws and self.draws.searched.thinned(8)
        coarse, exact = loop.scores(loop.values(setting), probed), loop.replayed(setting, probed).scores
        # A tier can differ between the two at a rare draw, which the median passes over.
        gaps = {name: float(np.median(np.nan_to_num(exact[name] - coarse[name]))) for name in coarse}
        error = float(max(abs(gaps[it]) / (np.abs(np.nan_to_num(exact[it])).max() or 1.0) for it in gaps))
        if not goal.limits:
            return setting, {}, 0.0, error
        has_tail = goal.cvar or any(limit.chance for limit in goal.limits)
        draws = self.draws and (self.draws.seen if has_tail else self.draws.seen.thinned(_TO_SETTLE))
        shapes, x = self._slope(setting, 0.0, 0.0, multipliers)
        bases = np.nan_to_num([shape["base"] for shape in shapes])
        size = max(np.abs(bases).max(), np.abs(x := np.nan_to_num(x)).max()) or 1.0
        # A rule brings many draws close to a limit, so a wider margin on their share costs next to nothing.
        tried, errors = {}, {it: study.is_sample * (2.0 if it.chance else 1.0) for it in goal.limits}

        def is_kept(length: float) -> bool:
            shapes = [
                it | {"base": it["base"] - length * by / size}
                for it, by in zip(setting.shapes, bases, strict=True)
            ]
            at = Setting(
                shapes, study.levers.tidied(np.clip(setting.x - length * x / size, 0, 1)), setting.headings
            )
            scores = loop.scores(loop.values(at), draws)
            solved = {name: values[_solved(scores)] for name, values in scores.items()}
            if _solved(scores).mean() < 0.5:
                tried[length] = (math.inf, math.inf), at, dict.fromkeys(goal.limits, math.inf)
                return False
            misses = {
                it: it.miss(it.statistic(solved[it.name], errors[it]) + gaps[it.name]) for it in goal.limits
            }
            tried[length] = (max(0, *misses.values()), goal.value(solved)), at, misses
            return not tried[length][0][0]

        # Stride until the verdict changes, and then halve the gap.
        was_kept, near, far = is_kept(0.0), 0.0, None
        for _ in range(_SETTLINGS):
            length = (near + far) / 2 if far is not None else 3 * near or (-0.003 if was_kept else 0.003)
            near, far = (length, far) if is_kept(length) == was_kept else (near, length)
            if abs(near) > 0.5:
                break
        rank, best, misses = min(tried.values(), key=lambda each: each[0])
        return best, misses, abs(rank[1] - tried[0.0][0][1]) / self.scale, error


def _reach(gap: float, size: float) -> float:
    return max(abs(gap), 0.01 * size) if math.isfinite(gap) and gap else size


def _solved(scores: Scores) -> np.ndarray:
    return np.asarray(np.isfinite(list(scores.values())).all(axis=0))


def _length(slope: Any) -> float:
    return math.sqrt(sum(float(np.sum(np.square(leaf))) for leaf in jax.tree.leaves(slope)))
