"""A solved model, readable at any time, with its peaks and crossings."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._errors import unknown
from .._model.axes import by_age, by_axes, complete, is_complete, shape_with, shared_shape, summed_to
from .._model.model import AbstractModel, first_scheduled, within_bounds
from .._model.numbers import all_true, divide, joined, reduced
from .._model.structure import Structure, visible
from .._types import State, Time
from .breakpoints import margin
from .equations import equations
from .events import faults
from .grid import Grid, within_step
from .movements import by_stage
from .plan import Plan
from .reproduction import reproduction_at
from .vector_field import terms_at, vector_field

Number = Float[Array, ""]
Quantity = str | Callable[[Any, Any], ArrayLike]


class Snapshot(Mapping):
    """The state at one time. `at(time)` gives it at another, and the first state before the run starts."""

    def __init__(self, solution: "Solution", read: Callable[[str], Array]) -> None:
        self._solution, self._read = solution, read
        self.at = solution.state

    def __getitem__(self, name: str) -> Float[Array, "..."]:
        if name in self._solution.still:
            return self._solution.still[name]
        if name not in self._solution.parts.states:
            raise unknown("compartment", name, self)
        return self._read(name)

    def __contains__(self, name: object) -> bool:
        return name in self._solution.parts.states

    def __iter__(self) -> Iterator[str]:
        return iter(visible(dict.fromkeys(self._solution.parts.states)))

    def __len__(self) -> int:
        return len(list(iter(self)))

    def with_stages(self) -> dict[str, Float[Array, "..."]]:
        return {name: self[name] for name in self._solution.parts.states}


class Solution(eqx.Module):
    """What an outcome is given: the run in continuous time, from day `start` to day `end`.

    Its methods take the name of a compartment, counter or series, or a function `(t, y)`. They add up the
    labels, and are differentiable.
    """

    model: AbstractModel
    grid: Grid
    # The two ends are kept apart, so that a program that reads only them stores no history.
    first_states: dict[str, Float[Array, "..."]]
    final_states: dict[str, Float[Array, "..."]]
    states: dict[str, Float[Array, "time ..."]]
    # The slopes at the two ends of the step from each time, times the step's length.
    leaving: dict[str, Float[Array, "time ..."]]
    arriving: dict[str, Float[Array, "time ..."]]
    still: dict[str, Float[Array, "..."]]
    parts: Structure = eqx.field(static=True)
    plan: Plan = eqx.field(static=True)
    _solve: Callable[..., "Solution"] = eqx.field(static=True)

    @property
    def times(self) -> Float[Array, " time"]:
        return self.grid.times

    @property
    def start(self) -> int:
        return self.plan.start

    @property
    def end(self) -> int:
        return self.plan.end

    def state(self, t: Time) -> Snapshot:
        """Every state at time `t`, by label."""
        t = self._in_run(t)
        if self.parts.triggers:
            step = jnp.clip(jnp.searchsorted(self.times, t, side="right") - 1, 0, len(self.times) - 2)
        else:
            step = self.grid.step_before(t)
        return self._within(step, divide(t - self.times[step], self.times[step + 1] - self.times[step]))

    def last_state(self) -> Snapshot:
        """Every state on the last day, by label."""
        return Snapshot(self, lambda name: self.final_states[name])

    def by(self, quantity: Quantity, t: ArrayLike, *axes: str) -> Float[Array, "..."]:
        """The quantity at a time, or at each of an array of times, and then by the labels of these axes."""
        what = f"`{quantity}`" if isinstance(quantity, str) else "The function"
        return by_axes(self._whole(quantity, t), jnp.ndim(t), self.parts.axes, axes, what)

    def by_age(self, quantity: Quantity, t: ArrayLike) -> Float[Array, "..."]:
        """As `by`, with the age axis kept where there is one."""
        return by_age(self._whole(quantity, t), jnp.ndim(t), self.parts.axes)

    def at(self, quantity: Quantity, t: ArrayLike) -> Float[Array, "..."]:
        """The quantity at a time, or at each of an array of times."""
        values = self._whole(quantity, t)
        return values.sum(axis=tuple(range(jnp.ndim(t), values.ndim)))

    def final(self, quantity: Quantity) -> Number:
        """The quantity on the last day."""
        return self._reader(quantity)(jnp.asarray(self.end, float), self.last_state()).sum()

    def peak(self, quantity: Quantity, days: ArrayLike | None = None) -> Number:
        """The largest value in continuous time, the ends of the run included, or else on the given `days`."""
        if days is not None:
            return self.at(quantity, days).max()
        step, share, _ = self._summit(quantity)
        return self._inside(quantity, step, share)

    def peak_day(self, quantity: Quantity) -> Number:
        """When the quantity is largest."""
        step, share, bend = self._summit(quantity)
        t, y = self._clock(step, share), self._within(step, share).with_stages()
        length = self.times[step + 1] - self.times[step]
        # A Newton step on the true slope sharpens the time and gives it the implicit derivative.
        slopes = vector_field(self.model, t, y)
        _, slope = self._with_slope(quantity, t, jnp.ones(()), {name: y[name] for name in slopes}, slopes)
        return self.times[step] + length * (share - jnp.clip(divide(slope * length, bend), -1, 1))

    def first_day_below(self, quantity: Quantity, level: ArrayLike) -> Number:
        """When the quantity is first at or below `level`, or NaN if it never is."""

        def is_reached(step: Any) -> Bool[Array, ""]:
            return jnp.fmin(*(self._step_end(quantity, step, end)[0] for end in (0, 1))) <= level

        step = self._best_step(lambda step: 1.0 * is_reached(step))
        before, after = (self._step_end(quantity, step, end)[0] for end in (0, 1))
        crosses = (before > level) & (after <= level)
        share = divide(before - level, jnp.where(crosses, before - after, 0.0))
        for _ in range(2):
            gap, slope = jax.jvp(lambda share: self._inside(quantity, step, share) - level, (share,), (1.0,))
            share = share - jnp.clip(divide(gap, jnp.where(crosses, slope, 0.0)), share - 1, share)
        day = self.times[step] + share * (self.times[step + 1] - self.times[step])
        return jnp.where(crosses | (before <= level), day, jnp.nan)

    def first_day_above(self, quantity: Quantity, level: ArrayLike) -> Number:
        """When the quantity is first at or above `level`, or NaN if it never is."""
        read = self._reader(quantity)
        return self.first_day_below(lambda t, y: -read(t, y), -jnp.asarray(level))

    def rerun(self, model: AbstractModel) -> "Solution":
        """Solve a changed model from the same first state and step, for an outcome that searches."""
        stand_in = self.plan.stand_in._replace(step=self.grid.spacing)
        return self._solve(model, self.plan, initial=self.first_states | self.still, stand_in=stand_in)

    def is_valid(self) -> Bool[Array, ""]:
        """Whether the parameters are within bounds, and the first state and rates are not negative."""
        first, t = self.first_states | self.still, self.start + self._margin
        present = first | {name: jnp.maximum(first[name], 0) for name in self.parts.compartments}
        has_no_negative_rate = all_true(rate >= -1e-12 for rate in terms_at(self.model, t, present).rates)
        is_possible = within_bounds(self.model) & ~joined(faults(self.model, self.parts, t).values()).any()
        return is_possible & self._is_possible(first, 1e-8) & has_no_negative_rate

    def is_sound(self) -> Bool[Array, ""]:
        """Whether the last state is finite and not negative, which an unstable solve fails."""
        last = self.last_state()
        # These could have been overdrawn and then filled again. Reading all histories would slow every sweep.
        lowest = {name: self.states[name].min(axis=0) for name in equations(self.model).overdrawable}
        has_lasted = jnp.all(
            joined(lowest.values()) >= -1e-6 * joined(last[it] for it in self.parts.compartments).sum()
        )
        return self._is_possible(last, 1e-6) & has_lasted

    def _in_run(self, t: Time) -> Number:
        t = jnp.asarray(t, float)
        # `clip` would halve the gradient at the ends.
        return jnp.where(t < self.start, self.start, jnp.where(t > self.end, self.end, t))

    def _is_possible(self, y: State, slack: float) -> Bool[Array, ""]:
        staged = by_stage(self.parts, {name: y[name] for name in self.parts.states})
        people = [staged[name] for name in self.parts.compartments]
        total = reduced(jnp.add, jnp.sum, people)
        return jnp.isfinite(total) & (reduced(jnp.minimum, jnp.min, people) >= -slack * total)

    def _keeping(self, quantity: Quantity, t: ArrayLike, axes: Sequence[str]) -> Float[Array, "..."]:
        """As `_whole`, but added up over all other axes, to size 1. With none kept, it is `at`."""
        values, leading = self._whole(quantity, t), jnp.ndim(t)
        if axes and not is_complete(values.shape[leading:], self.parts.axes):
            return values
        shape = shared_shape([values.shape[leading:], shape_with(axes, self.parts.axes)]) if axes else ()
        return summed_to(values, shape, leading)

    def _whole(self, quantity: Quantity, t: ArrayLike) -> Float[Array, "..."]:
        """The quantity as the equations hold it, with a dimension for each axis."""
        if jnp.ndim(t):
            return jax.vmap(lambda time: self._whole(quantity, time))(jnp.asarray(t, float))
        return self._reader(quantity)(jnp.asarray(t, float), self.state(t))

    def _reader(self, quantity: Quantity) -> Callable[[Any, Any], Array]:
        if not isinstance(quantity, str):
            return lambda t, y: jnp.asarray(quantity(t, y), float)
        if quantity not in self.parts.readable:
            raise unknown("compartment or series", quantity, self.parts.readable)
        if quantity in self.parts.states:
            return lambda t, y: y[quantity]
        if (series := self.parts.series.get(quantity)) is None:
            return lambda t, y: reproduction_at(self.model, t, y)

        def read(t: Time, y: Snapshot) -> Array:
            value = jnp.asarray(series(self.model.at(t), t, y), float)
            value = value.reshape(complete(value.shape, self.parts.axes, f"The series `{quantity}`"))
            return value + jnp.nan if first_scheduled(self.model, series.constant) else value

        if not series.cumulative:
            return read
        first = Snapshot(self, self.first_states.__getitem__)
        return lambda t, y: read(t, y) - read(jnp.asarray(self.start, float), first)

    def _within(self, step: Int[Array, ""], share: Number) -> Snapshot:
        """Cubic Hermite interpolation, `share` of the way through a step."""

        histories = self.states, self.leaving, self.arriving
        return Snapshot(self, lambda name: within_step(*(it[name] for it in histories), step, share))

    @property
    def _margin(self) -> float:
        return margin(self.model, self.plan)

    def _clock(self, step: Any, share: Any) -> Array:
        """The time at which to read inputs within a step: on the step's own side of any jump."""
        earliest, latest = self.times[step] + self._margin, self.times[step + 1] - self._margin
        return jnp.maximum((1 - share) * earliest + share * latest, self.start + self._margin)

    def _inside(self, quantity: Quantity, step: Int[Array, ""], share: Number) -> Number:
        return self._reader(quantity)(self._clock(step, share), self._within(step, share)).sum()

    def _with_slope(self, quantity: Quantity, t: Any, dt: Any, y: Any, dy: Any) -> tuple[Number, Number]:
        read = self._reader(quantity)
        return jax.jvp(lambda t, y: read(t, Snapshot(self, y.__getitem__)).sum(), (t, y), (dt, dy))

    def _step_end(self, quantity: Quantity, step: Any, end: int) -> tuple[Number, Number]:
        """The value and the slope, per step, as a step starts (`end` 0) or as it ends (1)."""
        y = {name: history[step + end] for name, history in self.states.items()}
        dy = {name: history[step] for name, history in (self.arriving if end else self.leaving).items()}
        length = self.times[step + 1] - self.times[step]
        return self._with_slope(quantity, self._clock(step, float(end)), length, y, dy)

    def _best_step(self, score: Callable[[Any], Number]) -> Int[Array, ""]:
        """The first step with the highest score.

        A loop reads a batch of histories in the order in which they were stored, which `argmax` does not.
        """

        def visit(step: Any, best: tuple[Number, Array]) -> tuple[Number, Array]:
            found = jax.lax.stop_gradient(score(step))
            return jnp.maximum(found, best[0]), jnp.where(found > best[0], step, best[1])

        return jax.lax.fori_loop(0, len(self.times) - 1, visit, (jnp.array(-jnp.inf), jnp.array(0)))[1]

    def _summit(self, quantity: Quantity) -> tuple[Int[Array, ""], Number, Number]:
        """The step that holds the peak, how far through it the peak is, and the bend there (0 at an edge)."""

        def highest(step: Any) -> tuple[Number, Number, Number]:
            (before, rise), (after, fall) = (self._step_end(quantity, step, end) for end in (0, 1))
            bend = jnp.where((rise > 0) & (fall < 0), fall - rise, 0.0)
            turn = -divide(rise, bend)
            # Parabolas from both ends meet at the turn.
            top = (1 - turn) * (before + rise * turn / 2) + turn * (after - fall * (1 - turn) / 2)
            is_at_end = after > top
            return jnp.maximum(top, after), jnp.where(is_at_end, 1.0, turn), jnp.where(is_at_end, 0.0, bend)

        step = self._best_step(lambda step: highest(step)[0])
        return step, *highest(step)[1:]
