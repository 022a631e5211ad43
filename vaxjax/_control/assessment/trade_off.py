"""The least harm at each cost."""

import dataclasses

import numpy as np

from ..._errors import InputError
from ..._types import Progress
from ..problem.decisions import COST, SPENT, Position
from ..problem.goal import Goal, Limit
from ..search.lagrangian import Found, Problem, improved
from ..search.multistart import best_constant, best_of, scaled, search
from .cross_check import Study


def harm_goal(goal: Goal) -> Goal:
    """The objective without the cost, or else the first limited outcome, under the remaining limits."""
    limits = [limit for limit in goal.limits if limit.name != COST]
    if weights := {name: weight for name, weight in goal.weights.items() if name != COST and weight}:
        return Goal(weights, tuple(limits), goal.cvar)
    if not limits:
        raise InputError("`trade_off` needs a harm to set against the cost. Minimise or limit an outcome.")
    return Goal({limits[0].name: limits[0].sign}, tuple(limits[1:]))


def curve(
    study: Study, solved: Problem, answer: Position, points: int, starts: int, seed: int, progress: Progress
) -> list[tuple[Goal, Position]]:
    """Policies from no cost to where more buys nothing. Each also starts from its neighbours."""
    free, candidates = scaled(dataclasses.replace(solved, goal=harm_goal(solved.goal)))
    # A small price on the cost stops the curve where it goes flat.
    harm = free.goal.value(free.scores(study.levers.idle))
    dearest = max(study.levers.values(x)[SPENT] for x in candidates)
    priced = free.aiming(
        weights=free.goal.weights | {COST: 0.01 * np.nan_to_num(abs(harm)) / (dearest or 1.0)}
    )
    utmost, _ = search(priced, best_constant(priced, candidates), min(starts, 2), seed)
    least, most = (float(study.levers.values(x)[SPENT]) for x in (study.levers.idle, utmost.x))
    most = max(most, float(study.levers.values(answer)[SPENT]))
    problems, found = [], []
    for index, budget in enumerate(np.linspace(least, most, points)):
        progress("Tracing the trade-off", index, points)
        limit = Limit(COST, float(budget), scale=float(budget) or 1.0)
        problem, candidates = scaled(free.aiming(limits=(*free.goal.limits, limit)))
        problems.append(problem)
        if budget == least and all(np.all(getattr(lever, "prices", 0)) for lever in study.levers.members):
            found.append(Found(study.levers.idle, scores=problem.scores(study.levers.idle)))
            continue
        best, _ = search(problem, best_constant(problem, candidates), max(2, starts // 4), seed)
        near = [improved(problem, Found(x)) for x in (answer, *(each.x for each in found[-1:]))]
        found.append(best_of(problem.goal, [best, *near]))
    for index in reversed(range(1, points - 1)):
        problem = problems[index]
        found[index] = best_of(problem.goal, [found[index], improved(problem, Found(found[index + 1].x))])
    for index in range(1, points):
        # What a smaller budget buys, a larger one buys too.
        found[index] = best_of(problems[index].goal, found[index - 1 : index + 1][::-1])
    progress("Tracing the trade-off", points, points)
    settled = [study.corrected(problem, each) for problem, each in zip(problems, found, strict=True)]
    return [(problem.goal, each.x) for problem, each in settled]
