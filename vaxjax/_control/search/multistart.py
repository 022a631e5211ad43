"""From many starts to the best optimum that they find."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ..._batch.threads import on_all_cores
from ..._errors import InputError
from ..._model.structure import structure
from ..._types import Progress, no_progress
from ..problem.decisions import COST, Position
from ..problem.goal import SLACK, Goal, Limit, Scores
from .lagrangian import ROUGH, Found, Problem, improved

_SCANNED, _BATCH = 11, 4
# With events: the points scanned for each control, their most, and the pieces descended from.
_CLOSELY, _MOST_SCANNED, _PIECES = 256, 1024, 6


def scaled(problem: Problem) -> tuple[Problem, list[Position]]:
    """The problem with the sizes of its objective and limits, and some constant policies, best first."""
    candidates = _constant_policies(problem)
    scores = [problem.scores(x) for x in candidates]
    for name in scores[0]:
        if not any(np.isfinite(each[name]).all() for each in scores):
            raise InputError(
                f"`{name}` is undefined under every constant policy tried, so there is nothing to improve. "
                "Run the model to see why, or change the bounds, the outcome or `days`."
            )
    limits = [
        limit if limit.bound else dataclasses.replace(limit, scale=_zero_scale(limit, scores))
        for limit in problem.goal.limits
    ]
    problem = problem.aiming(limits=tuple(limits))
    order = sorted(range(len(scores)), key=lambda index: problem.goal.rank(scores[index]))
    values = [problem.goal.value(scores[index]) for index in order]
    size = max(abs(values[0]), 0.01 * _size(values)) if math.isfinite(values[0]) else _size(values)
    return problem.aiming(scale=size), [candidates[index] for index in order]


def best_constant(problem: Problem, candidates: Sequence[Position]) -> Found:
    """A coarse scan picks the basin, because doing nothing is often a false optimum."""
    tied = dataclasses.replace(problem, columns=problem.levers.columns)
    if _has_pieces(problem):
        leaders = _distinct([Found(x) for x in candidates[: len(candidates) // 4]], 0.04)[:_PIECES]
        # A descent can step over the edge of its piece, so the best of the scan stays in the running.
        scanned = Found(candidates[0], scores=problem.scores(candidates[0]))
        return best_of(problem.goal, [*on_all_cores(lambda start: improved(tied, start), leaders), scanned])
    several = problem.draws is None and 0 < problem.levers.columns.max() < 8
    return best_of(problem.goal, [improved(tied, Found(x)) for x in candidates[: 2 if several else 1]])


def search(
    problem: Problem, constant: Found, starts: int, seed: int, progress: Progress = no_progress
) -> tuple[Found, list[float]]:
    """The best policy, and the objective that each start reached on its first, rough descent."""
    rough = _explored(_at_one_draw(problem, constant.scores), constant.x, starts, seed, progress)
    near = rough[0].estimate + 0.05 * abs(rough[0].estimate)
    leaders = _distinct([each for each in rough if each.estimate <= near])[: min(max(1, starts // 4), 4)]
    if problem.draws is not None:
        leaders = [_restarted(each) for each in leaders]
    if problem.draws is not None and len(leaders) > 1:
        # All the draws judge between the basins that one draw found.
        again = [improved(problem, each, ROUGH._replace(rounds=1, steps=8)) for each in leaders]
        leaders = [min(again, key=lambda each: each.estimate)]
    progress("Refining", 0, 1)
    best = best_of(problem.goal, on_all_cores(lambda each: improved(problem, each), leaders))
    if problem.goal.rank(constant.scores) < problem.goal.rank(best.scores):
        best = best_of(problem.goal, [best, improved(problem, constant), constant])
    progress("Refining", 1, 1)
    return best, [each.estimate * problem.goal.scale for each in rough]


def _explored(scout: Problem, constant: Position, starts: int, seed: int, progress: Progress) -> list[Found]:
    """Rough optima, best first. Half of the starts are fresh, and the later batches vary the best so far."""
    random, levers = np.random.default_rng(seed), scout.levers
    fresh = [Found(constant)] + [
        Found(np.concatenate([lever.guess(part, random, index) for lever, part in levers.parts(constant)]))
        for index in range(min(starts, max(4, starts // 2)) - 1)
    ]
    rough: list[Found] = []
    while len(rough) < starts:
        progress("Searching", len(rough), starts)
        batch = fresh[len(rough) : len(rough) + _BATCH]
        if not batch:
            parents = _distinct(rough)[:2]
            for parent in (parents * _BATCH)[: min(_BATCH, starts - len(rough))]:
                x = np.concatenate([lever.mutated(part, random) for lever, part in levers.parts(parent.x)])
                batch.append(Found(x, parent.multipliers))
        rough += on_all_cores(lambda start: improved(scout, start, ROUGH), batch)
        rough.sort(key=lambda each: each.estimate)
    progress("Searching", starts, starts)
    return rough


def best_of(goal: Goal, candidates: Sequence[Found]) -> Found:
    return min(candidates, key=lambda each: goal.rank(each.scores))


def closest(problem: Problem, found: Found) -> Found:
    """When the limits cannot all be kept: the policy that comes nearest to one while it keeps the others."""
    goal = problem.goal
    missed = [limit for limit, miss in goal.missed(found.scores).items() if miss > SLACK / 4]
    for limit in sorted(missed, key=lambda limit: limit.name == COST):
        nearest = improved(_towards(problem, limit), Found(found.x))
        if not goal.rank(nearest.scores)[0]:
            again = improved(problem, Found(nearest.x, penalty=1e3))
            return best_of(goal, [again, Found(nearest.x, scores=nearest.scores)])
        if not _towards(problem, limit).goal.rank(nearest.scores)[0]:
            return Found(nearest.x, scores=nearest.scores)
    return Found(found.x, scores=found.scores)


def _towards(problem: Problem, limit: Limit) -> Problem:
    others = tuple(other for other in problem.goal.limits if other is not limit)
    # The mean of a tail twice as wide is near the quantile, and is smooth.
    tail = 2 * limit.chance - 1 if limit.chance and limit.chance > 0.5 else None
    return problem.aiming(weights={limit.name: limit.sign}, limits=others, cvar=tail, scale=limit.scale)


def _constant_policies(problem: Problem) -> list[Position]:
    levers, random = problem.levers, np.random.default_rng(0)
    count = levers.columns.max() + 1
    even = [np.full(count, level) for level in np.linspace(0, 1, _SCANNED)]
    mixed = random.uniform(size=(0 if count == 1 or problem.draws is not None else 2 * _SCANNED, count))
    if _has_pieces(problem):
        from scipy.stats import qmc

        points = min(_CLOSELY * count, _MOST_SCANNED) // (1 if problem.draws is None else 8)
        mixed = qmc.Halton(count, rng=random).random(points)
        # Levels often span orders of magnitude.
        mixed[points // 2 :] **= 3
    return [z[levers.columns] for z in (*even, *mixed)]


def _has_pieces(problem: Problem) -> bool:
    """Whether outcomes can jump as the number of events changes, and the controls are few enough to scan."""
    parts = structure(problem.levers.model)
    return bool((parts.triggers or parts.pulses) and problem.levers.columns.max() < 8)


def _zero_scale(limit: Limit, scores: Sequence[Scores]) -> float:
    """A limit of 0 has no size of its own. The cost is known exactly, so it is held more closely."""
    return _size([each[limit.name].mean() for each in scores]) * (1e-3 if limit.name == COST else 1)


def _size(values: Sequence[float]) -> float:
    return float(max((abs(value) for value in values if math.isfinite(value)), default=0.0)) or 1.0


def _at_one_draw(problem: Problem, scores: Scores) -> Problem:
    """The starts are tried at the draw that best stands for what the goal cares about."""
    if problem.draws is None:
        return problem
    goal = problem.goal
    values, wanted = goal.by_draw(scores), goal.value(scores)
    if uncertain := [limit for limit in goal.limits if limit.name != COST]:
        values = scores[uncertain[0].name]
        wanted = uncertain[0].statistic(values)
    return dataclasses.replace(problem, draws=problem.draws.take(np.abs(values - wanted).argsort()[:1]))


def _restarted(found: Found) -> Found:
    """One draw's multipliers carry over where they do not belong to a draw or a time."""
    single = {key: value.ravel() for key, value in found.multipliers.items() if value.size == 1}
    return Found(found.x, {key: value for key, value in single.items() if key != "tail"})


def _distinct(ranked: Sequence[Found], apart: float = 0.1) -> list[Found]:
    kept: list[Found] = []
    for each in ranked:
        if all(np.abs(each.x - other.x).max() > apart for other in kept):
            kept.append(each)
    return kept
