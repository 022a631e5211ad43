"""Long steps for a model that is smooth between its breakpoints.

Two solutions advance together by Tsit5. The rough one chooses each stride from its local error. The fine one,
which is the answer, crosses that stride in two steps. Their gap is a check of the whole error so far, so it
also sees an early error that the epidemic has since magnified.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._compiler.shared_values import stored
from .._compiler.short_scan import short_scan
from .._compiler.tracers import without_gradient
from .._model.model import AbstractModel, chatter_of, schedules_of
from .._model.numbers import divide
from .._model.rule import rules_of
from .._model.structure import structure
from .._types import State
from .equations import equations
from .packing import Packed, Packing
from .plan import Plan, StandIn

Field = Callable[[Any, Any, Any, Packed], Packed]
# A state and its slope.
Moment = tuple[Packed, Packed]

_TABLEAU = diffrax.Tsit5.tableau
_LONGEST_DAYS, _BLOCK = 16.0, 8
# The local error allowed to the rough solution, as a share of the tolerance.
_LOCAL_SHARE = 0.6
# With fewer states times days, a fixed step takes under a millisecond and compiles sooner.
_WORTH_COMPILING = 8000
_FEWEST_DAYS_APART = 5


class Curve(NamedTuple):
    """The states at the start, middle and end of each stride, and their slopes per day."""

    begin: Float[Array, " stride"]
    finish: Float[Array, " stride"]
    states: tuple[Packed, Packed]
    slopes: tuple[Packed, Packed, Packed]

    @jax.jit
    def at(self, t: Any, within: Any) -> Packed:
        """The state at `t`, on the quintic through the stride that holds the time `within`."""
        stride = _count_below(self.finish[:-2], within)
        half = (self.finish[stride] - self.begin[stride]) / 2
        x = divide(t - self.begin[stride], half) - 1
        # Hermite's weights for the nodes -1, 0 and 1.
        early, middle, late = (x * (x - 1) / 2) ** 2, (1 - x**2) ** 2, (x * (x + 1) / 2) ** 2
        by_slope = early * (x + 1) * half, middle * x * half, late * (x - 1) * half

        def along(first: Array, halfway: Array, *slopes: Array) -> Array:
            start, last = first[stride], first[stride + 1]
            rise = middle * (halfway[stride] - start) + late * (4 - 3 * x) * (last - start)
            return start + (
                rise + sum(by * slope[stride] for by, slope in zip(by_slope, slopes, strict=True))
            )

        return jax.tree.map(along, *self.states, *self.slopes)


@jax.jit
def _count_below(rising: Float[Array, " value"], limit: Any) -> Int[Array, ""]:
    """As `jnp.searchsorted`, whose care for NaN and signed zeros would take longer than a small solve."""

    def closer(bit: Array, count: Array) -> Array:
        further = count + (top >> bit)
        return jnp.where((further <= len(rising)) & (rising[further - 1] < limit), further, count)

    bits = jnp.uint32(len(rising).bit_length())
    top = jnp.uint32(2 ** (len(rising).bit_length() - 1))
    return jax.lax.fori_loop(jnp.uint32(0), bits, closer, jnp.uint32(0))


class Gaps(NamedTuple):
    """For each state, in order of name: the largest gap between the two solutions, and the largest value."""

    gap: Float[Array, " state"]
    peak: Float[Array, " state"]


def suits_long_steps(model: AbstractModel, plan: Plan) -> bool:
    """Whether long steps can miss nothing, and repay their compiling."""
    parts, days = structure(model), plan.end - plan.start
    # An auxiliary state can be a clock, and so hide a brief change.
    if parts.triggers or parts.pulses or parts.drained or parts.auxiliary or rules_of(model):
        return False
    # Stages do not count. People hurry through them, so they allow no long step.
    size = sum(map(math.prod, (parts.compartments | parts.counters).values()))
    if size * days < _WORTH_COMPILING or chatter_of(model) or model._allocation is not None:
        return False
    found = equations(model)
    jumps = sum(it.size for it in found.straight) + sum(
        jnp.size(it.days) for it in schedules_of(model).values()
    )
    is_smooth = not (found.on_state or found.curved or found.overdrawable or found.reads_time)
    return is_smooth and jumps * _FEWEST_DAYS_APART <= days


class _Progress(NamedTuple):
    """`taken` and `passed` are the strides and the stops behind, and `length` is the stride to try."""

    t: Float[Array, ""]
    taken: Int[Array, ""]
    passed: Int[Array, ""]
    length: Float[Array, ""]
    rough: Moment
    fine: Moment
    gap: Packed
    peak: Packed


def in_long_steps(
    change: Callable[[Any, State], State],
    first: State,
    plan: Plan,
    breakpoints: Float[Array, " breakpoint"],
    stand_in: StandIn,
) -> tuple[Curve, dict[str, Array], Gaps]:
    """The fine solution, its last state, and its gaps to the rough one.

    No step is shorter than the stand-in's, unless it ends on a breakpoint. That bounds the number of strides.
    """
    shortest, allowed = 2 * stand_in.step, _LOCAL_SHARE * stand_in.tolerance
    stops = jnp.append(jnp.sort(jnp.clip(breakpoints, plan.start, plan.end)), float(plan.end))
    packing, start = Packing.of(first), jnp.asarray(plan.start, float)
    y0 = packing.packed(first)
    # A wave can return from a very deep trough, so control is relative almost all the way down.
    floor = jax.lax.stop_gradient(1e-22 * sum(jnp.abs(part).sum() for part in y0)) + 1e-30

    def field(t: Any, begin: Any, finish: Any, y: Packed) -> Packed:
        # Staying inside the stride gives every stage the inputs from the same side of a jump.
        inside = jnp.minimum(jnp.maximum(t, begin + plan.nudge), finish - plan.nudge)
        return packing.packed(change(inside, packing.unpacked(y)))

    field = jax.jit(field)
    frozen = without_gradient(field, start, start, start, y0)

    def opened(field: Field, begin: Any, finish: Any, now: Moment) -> Moment:
        return (now[0], field(begin, begin, finish, now[0])) if len(breakpoints) else now

    def roughly(t: Array, stop: Array, length: Array, rough: Moment) -> tuple:
        """The next length to try, the longest now whose local error is small enough, and where that leads."""
        rough = opened(frozen, t, stop, rough)

        def attempt(trial: tuple) -> tuple:
            wanted = trial[1]
            finish = jnp.minimum(t + wanted, stop)
            after, error = _step(lambda time, y: frozen(time, t, finish, y), t, finish, rough)
            size = _relative_size(error, rough[0], after[0], floor) / allowed
            is_good = (size <= 1) | ~(jnp.minimum(wanted, stop - t) > shortest)
            following = (finish - t) * jnp.clip(0.9 * size**-0.2, 0.2, 4.0)
            following = jnp.where(is_good & (finish == stop), jnp.maximum(following, wanted), following)
            return is_good, jnp.fmax(jnp.minimum(following, _LONGEST_DAYS), shortest), wanted, after

        return jax.lax.while_loop(lambda trial: ~trial[0], attempt, (False, length, length, rough))[1:]

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def finely(begin: Array, finish: Array, fine: Moment) -> tuple[Packed, Moment, Moment]:
        fine, middle = opened(field, begin, finish, fine), (begin + finish) / 2

        def half(index: Array, both: tuple) -> tuple:
            ends = jnp.where(index, middle, begin), jnp.where(index, finish, middle)
            return both[1], _step(lambda time, y: field(time, begin, finish, y), *ends, both[1])[0]

        return fine[1], *jax.lax.fori_loop(0, 2, half, (fine, fine))

    def stride(now: _Progress, _: Any) -> tuple[_Progress, tuple]:
        stop = stops[jnp.minimum(now.passed, len(stops) - 1)]
        length, taken, rough = roughly(*jax.lax.stop_gradient((now.t, stop, now.length, now.rough)))
        lands = ~(now.t + taken < stop)
        finish = jnp.where(lands, stop, now.t + taken)
        leaving, halfway, fine = finely(now.t, finish, now.fine)
        y = jax.lax.stop_gradient(fine[0])
        gap = jax.tree.map(lambda most, a, b: jnp.maximum(most, jnp.abs(a - b)), now.gap, y, rough[0])
        peak = jax.tree.map(lambda most, a: jnp.maximum(most, jnp.abs(a)), now.peak, y)
        record = now.t, finish, (now.fine[0], halfway[0]), (leaving, halfway[1], fine[1])
        return _Progress(finish, now.taken + 1, now.passed + lands, length, rough, fine, gap, peak), record

    fine = y0, y0 if len(breakpoints) else field(start, start, stops[0], y0)
    rough = jax.lax.stop_gradient(fine)
    gap, peak = jax.tree.map(jnp.zeros_like, y0), jax.tree.map(jnp.abs, rough[0])
    begun = _Progress(start, jnp.array(0), jnp.array(0), jnp.asarray(shortest, float), rough, fine, gap, peak)
    turns = math.ceil((plan.end - plan.start) / (2 * plan.step)) + len(stops) + 1
    # A last stride of no length records the final state.
    room = jnp.zeros(_BLOCK * math.ceil(turns / _BLOCK), bool)
    last, found = short_scan(stride, begun, room, lambda now, _: now.passed <= len(stops), block=_BLOCK)
    begin, finish, states, slopes = found
    # The spare strides lie on the last day.
    is_spare = jnp.arange(len(begin)) >= last.taken
    begin, finish = (jnp.where(is_spare, last.t, it) for it in (begin, finish))
    gaps = Gaps(*(packing.largest(jax.lax.stop_gradient(side)) for side in (last.gap, last.peak)))
    return Curve(begin, finish, states, slopes), packing.unpacked(last.fine[0]), gaps


def _step(field: Callable, begin: Any, finish: Any, now: Moment) -> tuple[Moment, Packed]:
    """One step of Tsit5, and the estimate of its local error."""
    h, after, slopes = finish - begin, now[0], [now[1]]

    def moved(weights: Any) -> Packed:
        return jax.tree.map(lambda *each: h * sum(map(operator.mul, weights.tolist(), each)), *slopes)

    for share, weights in zip(_TABLEAU.c.tolist(), _TABLEAU.a_lower, strict=True):
        after = jax.tree.map(lambda y, by: stored(y + by), now[0], moved(weights))
        slopes.append(jax.tree.map(stored, field(begin + share * h, after)))
    return (after, slopes[-1]), moved(_TABLEAU.b_error)


def _relative_size(error: Packed, before: Packed, after: Packed, floor: Any) -> Float[Array, ""]:
    """The largest root mean square of relative errors in any array, or infinity."""
    squares = [
        jnp.mean((off / (jnp.maximum(jnp.abs(one), jnp.abs(other)) + floor)) ** 2)
        for off, one, other in zip(error, before, after, strict=True)
    ]
    worst = jnp.sqrt(functools.reduce(jnp.maximum, squares))
    return jnp.where(jnp.isnan(worst), jnp.inf, worst)
