"""From a smooth policy to one that uses only a few levels."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from ..problem.controls import Control
from ..problem.decisions import Levers, Position
from .lagrangian import FIRST_PENALTY, ROUGH, Found, Problem, improved
from .multistart import best_of

_DIVES = 30
_SOLVES = 8000


def ladders(levers: Levers) -> dict[int, np.ndarray]:
    """The allowed positions of each decision that has tiers."""
    return {
        decision: lever.position(lever.tiers)
        for lever, place in zip(levers.members, levers.places, strict=True)
        if isinstance(lever, Control) and lever.tiers is not None
        for decision in range(place.start, place.stop)
    }


def rounded(problem: Problem, smooth: Found) -> Found:
    """The best of several roundings, each improved by moving periods up and down a tier."""
    rungs = ladders(problem.levers)
    even = [
        _snapped(np.where(_mask(smooth.x, rungs), level, smooth.x), rungs) for level in np.linspace(0, 1, 11)
    ]
    constant = best_of(problem.goal, [Found(x, scores=problem.scores(x)) for x in np.unique(even, axis=0)]).x
    starts = [_snapped(smooth.x, rungs, bias) for bias in (0, 0.5)] + [_dived(problem, smooth, rungs)]
    unique = np.unique([constant, *(x for x in starts if _keeps_rules(problem.levers, x))], axis=0)
    return best_of(problem.goal, [shifted(problem, Found(x), _SOLVES // len(unique)) for x in unique])


def shifted(problem: Problem, found: Found, solves: int = _SOLVES // 4) -> Found:
    """Take moves that help until none does. Controls without tiers then adjust to the rest."""
    rungs, x = ladders(problem.levers), found.x
    scores, tries = problem.scores(x), max(40, solves // (len(problem.draws) if problem.draws else 1))
    has_moved = True
    while has_moved and tries:
        has_moved = False
        for other in _neighbours(x, rungs):
            if tries and _keeps_rules(problem.levers, other):
                its, tries = problem.scores(other), tries - 1
                if problem.goal.rank(its, 1e-9) < problem.goal.rank(scores, 1e-9):
                    x, scores, has_moved = other, its, True
                    break
    found = Found(x, scores=scores, converged=True)
    if len(rungs) == len(x):
        return found
    pinned = dataclasses.replace(problem, pinned=_mask(x, rungs))
    return best_of(problem.goal, [found, improved(pinned, found)])


def _mask(x: Position, rungs: dict[int, np.ndarray]) -> np.ndarray:
    return np.isin(np.arange(len(x)), list(rungs))


def _snapped(x: Position, rungs: dict[int, np.ndarray], bias: float = 0.0) -> Position:
    """The nearest tiers. A `bias` of a half rounds nearly everything up."""
    x = x.copy()
    for decision, ladder in rungs.items():
        rung = np.interp(x[decision], ladder, np.arange(len(ladder))) + 0.98 * bias
        x[decision] = ladder[round(rung)]
    return x


def _dived(problem: Problem, found: Found, rungs: dict[int, np.ndarray]) -> Position:
    """Fix the periods in turn, each up or down as suits the later ones, which make up for it."""
    pinned, dives = np.zeros(len(found.x), bool), _DIVES if problem.draws is None else _DIVES // 6
    for group in np.array_split(list(rungs), min(dives, len(rungs))):
        pinned = pinned | np.isin(np.arange(len(pinned)), group)
        held = dataclasses.replace(problem, pinned=pinned)
        ways = [np.where(pinned, _snapped(found.x, rungs, bias), found.x) for bias in (0.5, -0.5)]
        tried = [
            improved(held, Found(x, found.multipliers, 4 * FIRST_PENALTY), ROUGH)
            for x in np.unique(ways, axis=0)
        ]
        found = min(tried, key=lambda each: each.estimate)
    return _snapped(found.x, rungs)


def _neighbours(x: Position, rungs: dict[int, np.ndarray]) -> Iterator[Position]:
    """One period a tier up or down, and then one up and another down, nearest pairs first."""
    moves = {1: [], -1: []}
    for decision, ladder in rungs.items():
        for step, found in moves.items():
            if 0 <= (rung := np.abs(ladder - x[decision]).argmin() + step) < len(ladder):
                found.append((decision, ladder[rung]))
    pairs = [(up, down) for up in moves[1] for down in moves[-1] if up[0] != down[0]]
    pairs.sort(key=lambda pair: abs(pair[0][0] - pair[1][0]))
    for changes in [*([move] for move in moves[-1] + moves[1]), *pairs]:
        other = x.copy()
        for decision, position in changes:
            other[decision] = position
        yield other


def _keeps_rules(levers: Levers, x: Position) -> bool:
    tiered = [(lever, part) for lever, part in levers.parts(x) if getattr(lever, "tiers", None) is not None]
    return all(lever.excess(part).max(initial=0) <= 1e-9 for lever, part in tiered)
