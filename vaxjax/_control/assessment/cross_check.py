"""A problem with its draws and its replays, which keeps the search honest about the limits."""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np

from ..._errors import InputError
from ..._solver.plan import Plan
from ..._uncertainty.posterior import Posterior
from ..problem.decisions import COST, SPENT, Levers, Position
from ..problem.draws import Draws
from ..problem.goal import Goal, Limit, Scores
from ..problem.terms import Term
from ..search.kernel import Kernel, tops
from ..search.lagrangian import FIRST_PENALTY, Found, Problem, improved
from .replay import Replay, replay

# The search may be this far from the replay. Its limits are then moved by the difference.
ACCURACY = 5e-3
_PROBED_DRAWS = 8
_CORRECTIONS = 5


class Study:
    def __init__(self, levers: Levers, terms: Mapping[str, Term], plan: Plan, draws: Draws | None) -> None:
        self.levers, self.terms, self.plan, self.draws = levers, terms, plan, draws
        self.unseen = draws and draws.unseen
        self.is_sample = bool(draws and draws.is_split)
        self._probed = draws and draws.searched.thinned(_PROBED_DRAWS)
        self._replays: dict[tuple[bytes, int], Replay] = {}

    def problem(self, goal: Goal, step: float) -> Problem:
        kernel = Kernel(self.levers.model, self.terms.values(), dataclasses.replace(self.plan, step=step))
        return Problem(self.levers, kernel, goal, self.draws and self.draws.searched)

    def replayed(self, x: Position) -> Replay:
        """On the draws that the search never saw."""
        return self._replay(x, self.unseen)

    def error(self, problem: Problem, x: Position) -> float:
        """How far the search's coarse step is from the replay, relative to each term's size."""
        coarse, exact, gaps = *self._both(problem, x), [0.0]
        floors = {limit.name: limit.scale for limit in problem.goal.limits}
        for name in self.terms:
            known = np.isfinite(exact[name])
            size = max(np.abs(exact[name][known]).max(initial=0), floors.get(name, 0), 1e-30)
            gaps.append(np.abs(coarse[name] - exact[name])[known].max(initial=0) / size)
        return float(np.nan_to_num(gaps, nan=np.inf).max())

    def standing(self, problem: Problem, x: Position, errors: float = 1.0) -> dict[Limit, float]:
        """Each limit's true statistic, as far as the seen draws tell it, with a margin for their error."""
        limits = problem.goal.limits
        if all(limit.name == COST for limit in limits):
            return dict.fromkeys(limits, float(self.levers.values(x)[SPENT]))
        coarse, exact = self._both(problem, x)
        if self.draws is None:
            return {limit: float(exact[limit.name][0]) for limit in limits}
        seen = dataclasses.replace(problem, draws=self.draws.seen).scores(x)
        for limit in limits:
            if (failed := np.sum(~np.isfinite(seen[limit.name]))) and np.isfinite(coarse[limit.name]).all():
                raise InputError(
                    f"`{limit.name}` is undefined, or its solve fails, at {failed} of {len(self.draws.seen)} "
                    "draws, so its limit cannot be judged. Lower `tolerance`, or narrow the priors."
                )
        return {
            limit: limit.statistic(seen[limit.name], errors * self.is_sample)
            + float(np.mean(exact[limit.name] - coarse[limit.name]))
            for limit in limits
        }

    def corrected(
        self, problem: Problem, found: Found, improve: Callable[[Problem, Found], Found] | None = None
    ) -> tuple[Problem, Found]:
        """Move the search's limits until the true ones are met, and no more than met."""
        over, under = (1e-9, 2e-4) if self.draws is None else (5e-4, 5e-3)
        for _ in range(_CORRECTIONS):
            standing = self.standing(problem, found.x)
            misses = {limit: limit.miss(value) for limit, value in standing.items()}
            is_slack = any(
                miss < -under and found.price(limit, problem.goal) for limit, miss in misses.items()
            )
            worst = max(misses.values(), default=0)
            if worst == np.inf or problem.goal.rank(found.scores)[0] or (worst <= over and not is_slack):
                break
            limits = [
                dataclasses.replace(limit, shift=limit.statistic(found.scores[limit.name]) - value)
                for limit, value in standing.items()
            ]
            problem = problem.aiming(limits=tuple(limits))
            if max(map(abs, misses.values())) > 2e-3:
                found = dataclasses.replace(found, penalty=min(found.penalty, 4 * FIRST_PENALTY))
            found = improve(problem, found) if improve else improved(problem, found)
        return problem, found

    def _both(self, problem: Problem, x: Position) -> tuple[Scores, Scores]:
        coarse = tops(problem.kernel.read(self.levers.values(x), self._probed))
        return coarse, self._replay(x, self._probed).scores

    def _replay(self, x: Position, draws: Posterior | None) -> Replay:
        x = self.levers.tidied(x)
        if (key := (x.tobytes(), id(draws))) not in self._replays:
            cost = self.levers.values(x)[SPENT]
            self._replays[key] = replay(self.levers.model_at(x), cost, self.terms, self.plan, draws)
        return self._replays[key]
