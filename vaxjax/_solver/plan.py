"""How a solve is carried out: everything about it that is fixed when it is compiled."""

import dataclasses
import math
import numbers
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from .._errors import InputError
from .._model.model import AbstractModel
from .._model.structure import structure

TOLERANCE = 1e-4
MAX_DAYS = 100_000
MAX_STEPS = 4_000_000


class StandIn(NamedTuple):
    """A longer step and its tolerance, as arrays, so that one compiled program serves several plans."""

    step: Float[ArrayLike, ""]
    tolerance: Float[ArrayLike, ""]


@dataclasses.dataclass(frozen=True)
class Plan:
    """A solve from day `start` to day `end`.

    The state is kept every `step` days. `solver` is a diffrax solver, or `None` for one RK4 step each time.
    With `long_steps`, a model that suits them takes steps of any length from `step` upwards.
    """

    start: int
    end: int
    step: float
    tolerance: float = TOLERANCE
    solver: Any = None
    long_steps: bool = False

    @property
    def days(self) -> Float[np.ndarray, " day"]:
        return np.arange(self.start, self.end + 1, dtype=float)

    @property
    def solver_name(self) -> str:
        if self.solver is None:
            return "Tsit5" if self.long_steps else "RK4"
        return type(self.solver).__name__

    @property
    def nudge(self) -> float:
        """A time too short to matter, but long enough to tell the two sides of a jump apart."""
        return max(1e-11, 4 * float(jnp.finfo(jnp.result_type(float)).eps) * max(-self.start, abs(self.end)))

    def coarser(self) -> "Plan":
        """The plan that this one is checked against."""
        return dataclasses.replace(self, step=2 * self.step, tolerance=16 * self.tolerance)

    @property
    def stand_in(self) -> StandIn:
        return StandIn(np.asarray(self.step), np.asarray(self.tolerance))

    def finer(self, halvings: int = 1) -> "Plan":
        return dataclasses.replace(self, step=self.step / 2**halvings)


def first_plan(
    model: AbstractModel,
    days: Any = None,
    tolerance: Any = TOLERANCE,
    *,
    start: Any = None,
    step: Any = None,
    solver: Any = None,
) -> Plan:
    """The plan to try first, from what the user asked for."""
    if not isinstance(model, AbstractModel):
        hint = f" Build one first: `{model.__name__}()`." if isinstance(model, type) else ""
        raise InputError(f"`model` must be an instance of a `vx.AbstractModel`, but is {model!r}.{hint}")
    start = _whole("start", model.start_day if start is None else start)
    end = _whole("days", model.default_days() if days is None else days)
    if not max(start, 0) < end <= MAX_DAYS:
        raise InputError(f"`days` must be above {max(start, 0)} and at most {MAX_DAYS:,}, but is {end}.")
    if not isinstance(tolerance, numbers.Real) or not 1e-12 <= float(tolerance) <= 0.1:
        raise InputError(f"`tolerance` must be from 1e-12 to 0.1, but is {tolerance!r}.")
    tolerance = float(tolerance)
    if step is None:
        # People hurry through each of many stages.
        for_stages = math.ceil(math.log2(max([4, *structure(model).stages.values()]) / 4))
        step = model.step_days / 2 ** max(for_stages, round(math.log2(TOLERANCE / tolerance) / 4))
    if not isinstance(step, numbers.Real) or not (end - start) / MAX_STEPS <= float(step) < math.inf:
        raise InputError(
            f"A step of {step!r} days cannot cover {end - start} days in at most {MAX_STEPS:,} steps. "
            "Raise `tolerance` or `step`, or lower `days`."
        )
    return Plan(start, end, float(step), tolerance, solver)


def _whole(name: str, value: Any) -> int:
    try:
        if not isinstance(value, bool | str) and int(value) == value:
            return int(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"`{name}` must be a whole number that JAX is not tracing, but is {value!r}.")
