"""What the page may ask. Nothing here can name a file: values are numbers, flags and listed choices."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from .._errors import InputError, unknown
from .._model.parameter import specs
from ..scenario import Scenario
from .controls import choices_of

Finite = Annotated[float, Field(allow_inf_nan=False)]


class _Checked(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class State(_Checked):
    """How the page differs from the scenario that it opened with. `None` unsets a parameter."""

    parameters: dict[str, Any] = {}
    days: Finite | None = None

    def applied(self, scenario: Scenario) -> Scenario:
        declared = specs(type(scenario.model))
        for name, value in self.parameters.items():
            if name not in declared:
                raise unknown("parameter", name, declared)
            if declared[name].kind == "number":
                if not _is_numeric(value):
                    raise InputError(f"`{name}` must be a number or a schedule of numbers.")
            elif value not in (allowed := choices_of(declared[name])):
                raise unknown("value", value, allowed, f"for `{name}` on this page")
        changes = {f"parameters.{name}": value for name, value in self.parameters.items()}
        if self.days is not None:
            changes["days"] = int(self.days) if self.days == int(self.days) else self.days
        return scenario.replace(changes) if changes else scenario


class View(State):
    """`curves` is `None` for the usual ones. A `rough` answer may use fewer draws, and fewer days of Rt."""

    curves: list[str] | None = None
    by: str | None = None
    label: str | None = None
    running_totals: bool = False
    rough: bool = False


class Span(_Checked):
    name: str
    low: Finite
    high: Finite

    @property
    def is_log(self) -> bool:
        return self.low > 0 and self.high >= 1000 * self.low


class Slopes(State):
    outcome: str


class Map(Slopes):
    x: Span
    y: Span


class Target(Slopes):
    over: Span
    equals: Finite


class Saving(State):
    folder: bool


def _is_numeric(value: Any) -> bool:
    if isinstance(value, dict):
        return set(value) <= {"days", "values", "linear", "earlier"} and all(map(_is_numeric, value.values()))
    return all(map(_is_numeric, value)) if isinstance(value, list) else not isinstance(value, str)
