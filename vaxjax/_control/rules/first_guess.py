"""Where tuning starts: headings on the signal's own scale, and the best of some plain rules."""

import itertools
from collections.abc import Callable

import numpy as np

from ..._errors import InputError
from ..._uncertainty.posterior import Posterior
from ..problem.goal import Scores
from . import form
from .closed_loop import ClosedLoop, Setting

_SCALES = 3
# The slope by the figure, the gain by its growth, and how much of the level in force is kept.
_STYLES = ((0.1, 0.2, 0.9), (0.1, 0.1, 0.5), (0.25, 0.15, 0.0), (0.03, 0.05, 0.9))


def first_guess(loop: ClosedLoop, draws: Posterior | None, merit: Callable[[Scores], float]) -> Setting:
    """The rules are chosen one after another. Each starts as the fixed plan's mean level."""
    idle = [float(it.control.idle[0]) for it in loop.reactions]
    steady, free = (_constant(loop, levels) for levels in (loop.usual, idle))
    held, loose = (loop.figures(setting, draws) for setting in (steady, free))
    best = steady
    for index, reaction in enumerate(loop.reactions):
        both = np.concatenate([held[index], loose[index]])
        if not (both > 0).any():
            raise InputError(
                f"`{reaction.react_to}` is never above 0 at a review, so a rule has nothing to react to. "
                "Choose another signal."
            )
        tops = [max(_highest(figures[index]), 1e-6 * _highest(both)) for figures in (held, loose)]
        lowest, fastest = float(np.nanquantile(both, 0.05)), _fastest(loose[index])
        candidates = []
        for top in np.geomspace(tops[0], tops[1], _SCALES):
            headings = form.headings_for(lowest, top, fastest)
            shapes = [
                form.first_shape(opening, 0.0, sign * slope, sign * gain, keep)
                for (slope, gain, keep), sign in itertools.product(_STYLES, (1, -1))
                for opening in (
                    {idle[index], loop.usual[index]} if sign > 0 or idle[index] else {loop.usual[index]}
                )
            ]
            candidates += [_with(best, index, shape, headings) for shape in (*shapes, steady.shapes[index])]
        best = min(candidates, key=lambda each: merit(loop.scores(loop.values(each, 0.0), draws)))
    return best


def recentred(loop: ClosedLoop, setting: Setting, draws: Posterior | None) -> Setting:
    """Straight rules, with headings that span the figures that they now meet."""
    for index, figures in enumerate(loop.figures(setting, draws)):
        old = setting.headings[index]
        if (top := _highest(figures)) > 0:
            new = form.headings_for(float(np.nanquantile(figures, 0.05)), top, 1.0)._replace(
                growths=old.growths
            )
            setting = _with(setting, index, form.moved_to(setting.shapes[index], old, new), new)
    return setting


def _constant(loop: ClosedLoop, levels: list[float]) -> Setting:
    shapes = [form.first_shape(it, it - usual, 0, 0, 0) for it, usual in zip(levels, loop.usual, strict=True)]
    return Setting(shapes, loop.planned, [form.headings_for(1.0, 2.0, 1.0)] * len(shapes))


def _with(setting: Setting, index: int, shape: form.Shape, headings: form.Headings) -> Setting:
    shapes, all_headings = list(setting.shapes), list(setting.headings)
    shapes[index], all_headings[index] = shape, headings
    return Setting(shapes, setting.x, all_headings)


def _highest(figures: np.ndarray) -> float:
    return float(np.quantile(np.nan_to_num(figures).max(axis=1), 0.9))


def _fastest(figures: np.ndarray) -> float:
    """Growth from next to nothing, as in a first part of a period, says little."""
    counted = (figures[:, :-1] > 1e-6 * _highest(figures)) & (figures[:, 1:] > 0)
    changes = np.abs(np.log(figures[:, 1:][counted] / figures[:, :-1][counted]))
    return float(np.quantile(changes, 0.95)) if len(changes) else 1.0
