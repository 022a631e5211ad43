"""From a smooth rule to one for tiers, whose small corrections would be lost in the rounding."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ..._uncertainty.posterior import Posterior
from ..problem.goal import Scores
from . import form
from .closed_loop import ClosedLoop, Setting

_FEW_DRAWS, _LEADERS = 32, 4
# The base, the slope by the figure, the gain by its growth, and how much of the level in force is kept.
_STYLES = tuple(itertools.product((-0.1, 0, 0.1, 0.2), (0.1, 0.2, 0.4), (0.15, 0.3, 0.45), (0, 0.4, 0.7, 1)))


def on_tiers(
    loop: ClosedLoop,
    smooth: Setting,
    merit: Callable[[Scores], float],
    tries: int,
    random: np.random.Generator,
) -> Setting:
    """Bolder plain rules are tried on a few draws, and the best are varied at random."""
    draws = loop.study.draws and loop.study.draws.searched
    few = draws and draws.thinned(_FEW_DRAWS)

    def judged(setting: Setting, at: Posterior | None) -> tuple[float, Setting]:
        return merit(loop.scores(loop.values(setting), at)), setting

    def varied(setting: Setting, at: Posterior | None, count: int) -> Setting:
        least = judged(setting, at)[0]
        for _ in range(count):
            size = math.exp(random.uniform(math.log(0.01), math.log(0.2)))

            def moved(value: Any, size: float = size) -> Any:
                shape = np.shape(value)
                return value + size * random.normal(size=shape) * (random.uniform(size=shape) < 0.4)

            shapes = [jax.device_get(form.in_range(jax.tree.map(moved, it))) for it in setting.shapes]
            if (found := judged(setting._replace(shapes=shapes), at))[0] < least:
                least, setting = found
        return setting

    def styled(base: float, slope: float, gain: float, keep: float) -> Setting:
        shapes = []
        for shape, reaction in zip(smooth.shapes, loop.reactions, strict=True):
            slopes = math.copysign(slope, shape["slope"]), math.copysign(gain, shape["gain"])
            plain = form.first_shape(shape["opening"], base, slopes[0], slopes[1], keep)
            shapes.append(shape if reaction.control.tiers is None else plain)
        return smooth._replace(shapes=shapes)

    ranked = sorted(
        (judged(it, few) for it in (smooth, *itertools.starmap(styled, _STYLES))), key=lambda it: it[0]
    )
    leaders = [judged(varied(setting, few, tries // 2), draws) for _, setting in ranked[:_LEADERS]]
    return varied(min(leaders, key=lambda it: it[0])[1], draws, tries)
