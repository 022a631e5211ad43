"""The twin's settings, and what it refuses."""

import dataclasses
import math
import numbers
from typing import Any

import numpy as np

from .._compiler.tracers import is_traced
from .._errors import InputError, unknown
from .._model.model import AbstractModel, model_name
from .._model.parameter import specs
from .._solver.plan import Plan, first_plan

RATES = ("exponential", "probability")
NO_GRADIENT = "A stochastic run moves whole people, so it has no gradient."
_MOST_STEPS_A_DAY = 1000
_MOST_PEOPLE = 1e14


@dataclasses.dataclass(frozen=True)
class Twin:
    """How a day is cut into steps, and how a rate becomes the chance of moving in one."""

    steps_a_day: int
    rates: str

    @property
    def step(self) -> float:
        return 1 / self.steps_a_day

    def plan(self, model: AbstractModel, days: int | None) -> Plan:
        return first_plan(model, days, step=self.step)


def twin_of(step: Any, rates: Any) -> Twin:
    rates = RATES[0] if rates is None else rates
    if rates not in RATES:
        raise unknown("conversion of rates", rates, RATES)
    if step is None:
        return Twin(10 if rates == "exponential" else 1, rates)
    is_number = isinstance(step, numbers.Real) and not isinstance(step, bool)
    count = 1 / float(step) if is_number and 1 / _MOST_STEPS_A_DAY <= float(step) <= 1 else math.nan
    if math.isnan(count) or abs(count - round(count)) > 1e-3 * count:
        raise InputError(
            "The stochastic step must divide a day evenly, as 1, 0.5 and 0.1 do, and be at least "
            f"{1 / _MOST_STEPS_A_DAY:g}, but is {step!r}."
        )
    return Twin(round(count), rates)


def refuse_idle(step: Any, rates: Any) -> None:
    """For a tool that was not asked for stochastic runs."""
    for name, value in (("stochastic_step", step), ("stochastic_rates", rates)):
        if value is not None:
            raise InputError(f"`{name}` is for stochastic runs. Set `stochastic` too, or remove it.")


def check_people(model: AbstractModel) -> None:
    """Refuse a model that does not count people, or that JAX is tracing."""
    if is_traced(model):
        raise InputError(f"{NO_GRADIENT} Call it outside `grad`, `jit` and `vmap`, or use `vx.simulate`.")
    name = model_name(type(model))
    while (prelude := model.prelude()) is not None:
        model = prelude[0]
    total = float(sum(np.sum(value) for value in model.at(model.start_day).initial().values()))
    if total < 1.5:
        remedy = (
            "Set `population`, as in `--set population=10000`."
            if "population" in specs(type(model))
            else "Make `initial` give numbers of people."
        )
        raise InputError(
            f"A stochastic run needs whole people, but the compartments of `{name}` add up to {total:.3g}. "
            f"{remedy}"
        )
    if total > _MOST_PEOPLE:
        raise InputError(
            f"A stochastic run counts at most {_MOST_PEOPLE:g} people, but `{name}` has {total:g}."
        )
