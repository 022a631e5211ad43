"""From a smooth policy to one that uses only a few levels."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from ._controls import Control
from ._lagrangian import ROUGH, Found, Problem, improved
from ._lever import Levers, Position
from ._search import best_of

_DIVES = 10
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
    starts = [_snapped(smooth.x, rungs, bias) for bias in (0, 0.5, -0.5)] + [_dived(problem, smooth, rungs)]
    allowed = [x for x in starts if _keeps_rules(problem.levers, x)] or [_snapped(problem.levers.idle, rungs)]
    unique = np.unique(allowed, axis=0)
    budget = _SOLVES // len(unique)
    return best_of(problem.goal, [shifted(problem, Found(x), budget) for x in unique])


def shifted(problem: Problem, found: Found, solves: int = _SOLVES // 4) -> Found:
    """Take moves that help until none does. Controls without tiers then adjust to the rest."""
    rungs, x = ladders(problem.levers), found.x
    scores, tries = problem.scores(x), max(40, solves // len(problem.draws or "1"))
    has_moved = True
    while has_moved and tries:
        has_moved = False
        for other in _neighbours(x, rungs):
            if tries and _keeps_rules(problem.levers, other):
                its, tries = problem.scores(other), tries - 1
                if problem.goal.rank(its, 0) < problem.goal.rank(scores, 0):
                    x, scores, has_moved = other, its, True
                    break
    found = Found(x, scores=scores, converged=True)
    if len(rungs) == len(x):
        return found
    pinned = dataclasses.replace(problem, pinned=np.isin(np.arange(len(x)), list(rungs)))
    return best_of(problem.goal, [found, improved(pinned, found)])


def _snapped(x: Position, rungs: dict[int, np.ndarray], bias: float = 0.0) -> Position:
    """The nearest tiers. A `bias` of a half rounds nearly everything up."""
    x = x.copy()
    for decision, ladder in rungs.items():
        rung = np.interp(x[decision], ladder, np.arange(len(ladder))) + 0.98 * bias
        x[decision] = ladder[round(rung)]
    return x


def _dived(problem: Problem, found: Found, rungs: dict[int, np.ndarray]) -> Position:
    """Fix a few periods at a time, earliest first, and let the later ones make up for it."""
    pinned = np.zeros(len(found.x), bool)
    for group in np.array_split(list(rungs), min(_DIVES, len(rungs))):
        pinned[group] = True
        start = dataclasses.replace(
            found, x=np.where(pinned, _snapped(found.x, rungs), found.x), penalty=100.0
        )
        found = improved(dataclasses.replace(problem, pinned=pinned.copy()), start, ROUGH._replace(rounds=1))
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
