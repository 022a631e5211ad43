"""From a problem to its best policy and the best constant one, both true to the replay."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from .._batch.threads import on_all_cores
from .._types import Progress
from .assessment.cross_check import ACCURACY, Study
from .assessment.horizon import scores_ahead
from .problem.goal import Goal
from .search.lagrangian import Found, Problem, improved
from .search.multistart import best_constant, closest, scaled, search
from .search.tiers import ladders, rounded, shifted


class Answer(NamedTuple):
    """`smooth` is `best` before any rounding to tiers. `reached` is each start's objective."""

    problem: Problem
    best: Found
    smooth: Found
    constant: Found
    reached: list[float]
    error: float


def answer(study: Study, goal: Goal, starts: int, seed: int, progress: Progress) -> Answer:
    """Search on the longest step that the replay agrees with, before the search and after it."""
    progress("Compiling", 0, 1)
    step, idle = min(1.0, 2 * study.plan.step), study.levers.idle
    shortest = study.plan.step / 16
    _compile(study, study.problem(goal, step))
    while True:
        problem = study.problem(goal, step)
        error = study.error(problem, idle)
        if error <= ACCURACY or step <= shortest:
            found = _on_one_step(study, problem, starts, seed, progress)
            if (error := found.error) <= 4 * ACCURACY or step <= shortest:
                return found
        step = max(shortest, step / (4 if 16 * ACCURACY < error < math.inf else 2))


def _compile(study: Study, problem: Problem) -> None:
    """Compiling takes most of the time, so the search's programs and the checks' compile side by side."""
    idle = study.levers.idle

    def for_the_search() -> None:
        values, draws = study.levers.values(idle), problem.draws and problem.draws.thinned(1)
        readings = problem.kernel.read(values, draws)
        problem.kernel.pull(values, draws, {name: np.ones(each.shape) for name, each in readings.items()})

    jobs = [
        lambda: study.replayed(idle),
        for_the_search,
        lambda: scores_ahead(study, problem.goal, idle, problem.kernel.plan.step),
    ]
    on_all_cores(lambda job: job(), jobs)


def _is_better(problem: Problem, found: Found, other_problem: Problem, other: Found) -> bool:
    """Whether `found` keeps its limits and clearly beats `other`, each under its own corrected limits."""
    (miss, value), (other_miss, other_value) = (
        problem.goal.rank(found.scores),
        other_problem.goal.rank(other.scores),
    )
    return not miss and (other_miss > 0 or value + 0.01 * abs(value) < other_value)


def _on_one_step(study: Study, problem: Problem, starts: int, seed: int, progress: Progress) -> Answer:
    problem, candidates = scaled(problem)
    constant = best_constant(problem, candidates)
    tied = dataclasses.replace(problem, columns=study.levers.columns)
    progress("Compiling", 1, 1)
    best, reached = search(problem, constant, starts, seed, progress)
    for _ in range(2):
        if problem.goal.rank(best.scores)[0]:
            best = closest(problem, best)
        if problem.goal.rank(best.scores)[0]:
            break
        problem, best = study.corrected(problem, best)
    if tied.goal.rank(constant.scores)[0]:
        constant = closest(tied, constant)
    tied, constant = study.corrected(tied, constant)
    # Correcting the limits can drive a search into a corner that is worse than holding one level.
    if _is_better(tied, constant, problem, best):
        untied = problem.aiming(limits=tied.goal.limits)
        problem, best = study.corrected(untied, improved(untied, Found(constant.x)))
        problem, best = (untied, constant) if _is_better(tied, constant, problem, best) else (problem, best)
    smooth = best
    if ladders(study.levers):
        progress("Rounding to tiers", 0, 1)
        problem, best = study.corrected(problem, rounded(problem, smooth), shifted)
        progress("Rounding to tiers", 1, 1)
    return Answer(problem, best, smooth, constant, reached, study.error(problem, best.x))
