"""The classical Runge-Kutta method, as a diffrax solver small enough to compile into one kernel."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp


class StageArgs(NamedTuple):
    """Separate `args` for the start, the middle and the end of a step."""

    start: Any
    middle: Any
    end: Any


def stage_times(begin: Any, finish: Any, nudge: float) -> StageArgs:
    """Staying inside the step gives every stage the inputs from the same side of a jump."""
    latest = finish - nudge
    return StageArgs(jnp.minimum(begin + nudge, latest), jnp.minimum((begin + finish) / 2, latest), latest)


class RK4(diffrax.AbstractSolver):
    """Fourth order with a fixed step, and cubic Hermite dense output."""

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar[Callable] = diffrax.ThirdOrderHermitePolynomialInterpolation

    def order(self, terms: Any) -> int:
        return 4

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: None, made_jump: Any
    ) -> Any:
        start, middle, end = args if isinstance(args, StageArgs) else (args, args, args)
        h, halfway = terms.contr(t0, t1), (t0 + t1) / 2

        def ahead(by: Any, slope: Any) -> Any:
            return jax.tree.map(lambda y, k: y + by * k, y0, slope)

        second = ahead(h / 2, terms.vf(t0, y0, start))
        third = ahead(h / 2, terms.vf(halfway, second, middle))
        fourth = ahead(h, terms.vf(halfway, third, middle))
        last = jax.tree.map(lambda k: h * k, terms.vf(t1, fourth, end))
        # The first three slopes are read back from the trial states, so that only those need be stored.
        y1 = jax.tree.map(
            lambda y, a, b, c, d: y + ((a - y) + 2 * (b - y) + (c - y) + d / 2) * (1 / 3),
            *(y0, second, third, fourth, last),
        )
        first = jax.tree.map(lambda y, a: 2 * (a - y), y0, second)
        return y1, None, {"y0": y0, "y1": y1, "k0": first, "k1": last}, None, diffrax.RESULTS.successful
