"""What could be done by knowing the parameters: the best plan for each of a few draws."""

import dataclasses
import math

import numpy as np

from ..._batch.threads import on_all_cores
from ..._model.structure import structure
from ..._uncertainty.posterior import Posterior
from ..problem.goal import Goal, Scores
from ..search.lagrangian import Effort, Found, Problem, improved
from .closed_loop import ClosedLoop, Setting

_DRAWS, _DRAWS_IF_LARGE, _LARGE = 8, 4, 50
_EFFORT, _NEAR_ENOUGH = Effort(6, 20, 1e-4), 0.005


def foreseen(
    loop: ClosedLoop, setting: Setting, fixed: Problem, goal: Goal, unseen: Posterior, ours: Scores
) -> tuple[dict[str, float], bool, int]:
    """The mean of each score, whether the limits were kept, and on how many draws that rests.

    The draws span those that the objective counts. Their gain over the rule is applied to all the draws.
    """
    totals = goal.by_draw(ours)
    ranked = np.argsort(totals)[: np.isfinite(totals).sum()]
    ranked = ranked[min(math.floor((goal.cvar or 0) * len(ranked)), len(ranked) - 1) :]
    count = min(len(ranked), _DRAWS if structure(loop.model).size < _LARGE else _DRAWS_IF_LARGE)
    chosen = ranked[((np.arange(count) + 0.5) / count * len(ranked)).astype(int)]
    starts = loop.positions(setting, unseen.take(chosen))

    def best_at(index: int) -> tuple[Scores, Scores, bool]:
        problem = dataclasses.replace(fixed, draws=unseen.take(chosen[index : index + 1]))
        ruled = problem.scores(starts[index])
        # A limit on a mean is shared out among the draws as the rule shared it.
        limits = [
            dataclasses.replace(
                it,
                chance=None,
                shift=0.0 if it.chance else float(ruled[it.name][0] - np.nanmean(ours[it.name])),
            )
            for it in fixed.goal.limits
        ]
        problem = problem.aiming(limits=tuple(limits), cvar=None)
        found = improved(problem, Found(starts[index]), _EFFORT)
        if problem.goal.rank(found.scores, _NEAR_ENOUGH)[0]:
            found = improved(problem, found, _EFFORT)
        best = min(
            found.scores,
            ruled,
            problem.scores(loop.planned),
            key=lambda it: problem.goal.rank(it, _NEAR_ENOUGH),
        )
        return ruled, best, not problem.goal.rank(best, _NEAR_ENOUGH)[0]

    found = on_all_cores(best_at, list(range(count)))
    solved, sides = {}, ([ruled for ruled, _, _ in found], [best for _, best, _ in found])
    for name, values in ours.items():
        before, after = (np.mean([it[name] for it in side]) for side in sides)
        values = values[np.isfinite(totals)]
        # A ratio cannot take a cost or a count below 0.
        is_amount = before > 0 and after >= 0 and values.min() >= 0
        solved[name] = values * after / before if is_amount else values + after - before
    means = {name: float(values.mean()) for name, values in solved.items()}
    # Under a chance limit, known draws are held to the bound itself.
    means |= {
        it.name: float(np.mean([best[it.name] for _, best, _ in found])) for it in goal.limits if it.chance
    }
    return means | {goal.name: goal.value(solved)}, all(is_kept for *_, is_kept in found), count
