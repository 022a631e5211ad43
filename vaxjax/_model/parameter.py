"""Parameters: their declaration, and the checks on their values."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import equinox as eqx
import numpy as np

from .._compiler.tracers import is_traced
from .._errors import InputError, unknown
from .by_label import compact, from_labels
from .numbers import as_floats
from .rule import Rule
from .schedule import Schedule


@dataclasses.dataclass(frozen=True, eq=False)
class Spec:
    """What a model declares about one parameter. `convert` reads a region, or a table for a model."""

    name: str = ""
    kind: Literal["number", "choice", "flag", "region", "table"] = "number"
    default: Any = None
    follows: Callable[[Any], Any] | None = None
    low: float | None = None
    above: float | None = None
    high: float | None = None
    below: float | None = None
    unit: str = ""
    doc: str = ""
    choices: tuple[str, ...] = ()
    by_age: bool = False
    by: tuple[str, ...] = ()
    any_shape: bool = False
    schedulable: bool = False
    convert: Callable[..., Any] | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        """The lowest and highest values, whether or not they are allowed themselves."""
        lower = [limit for limit in (self.low, self.above) if limit is not None]
        upper = [limit for limit in (self.high, self.below) if limit is not None]
        return max(lower, default=-math.inf), min(upper, default=math.inf)

    @property
    def range_text(self) -> str:
        limits = {"at least": self.low, "above": self.above, "at most": self.high, "below": self.below}
        return " and ".join(f"{word} {limit:g}" for word, limit in limits.items() if limit is not None)

    def allows(self, value: Any) -> Any:
        """Whether each number in `value` is finite and within bounds. `value` may be traced."""
        low, high = self.bounds
        over = value >= low if low == self.low else value > low
        return over & (value <= high if high == self.high else value < high)

    def field(self) -> Any:
        static, metadata = self.kind in ("choice", "flag"), {Spec: self}
        if self.default is dataclasses.MISSING:
            return eqx.field(static=static, metadata=metadata, kw_only=True)
        if self.any_shape:
            return eqx.field(default_factory=lambda: self.default, metadata=metadata)
        return eqx.field(default=self.default, static=static, metadata=metadata)


def parameter(
    default: Any = dataclasses.MISSING,
    *,
    low: float | None = None,
    above: float | None = None,
    high: float | None = None,
    below: float | None = None,
    unit: str = "",
    doc: str = "",
    choices: Sequence[str] = (),
    by_age: bool = False,
    schedulable: bool = True,
    by: str | Sequence[str] = (),
) -> Any:
    """Declare a field of a model.

    **Arguments:**

    - `default`: A number, an array, text, or `True` or `False`. A function of the model gives a default that
        follows other parameters: the field then stays `None` until it is set, and is worked out on use.
    - `low`, `high`: Bounds that the value may reach. `above`, `below`: Bounds that it may not.
    - `unit`, `doc`: Shown by `vaxjax models` and in reports.
    - `choices`: The texts allowed. Choices and flags may steer Python `if`s, so changing one compiles anew.
    - `by_age`: Allow one value for each age group.
    - `by`: Axes with a value for each label. Give one number, an array with those axes in that order, or a
        dict by label. The model's methods see it ready to broadcast.
    - `schedulable`: Allow a `vx.Schedule`. Turn it off for an initial state, a shift or a delay.
    """
    follows = default if callable(default) else None
    kind = (
        "choice" if choices or isinstance(default, str) else "flag" if isinstance(default, bool) else "number"
    )
    return Spec(
        kind=kind,
        default=None if follows else default,
        follows=follows,
        low=low,
        above=above,
        high=high,
        below=below,
        unit=unit,
        doc=doc,
        choices=tuple(choices),
        by_age=by_age,
        by=(by,) if isinstance(by, str) else tuple(by),
        any_shape=isinstance(default, list | tuple | dict) or getattr(default, "ndim", 0) > 0,
        schedulable=schedulable and kind == "number",
    ).field()


@functools.cache
def specs(cls: type) -> dict[str, Spec]:
    """Every parameter of a model class, in the order declared. A bare field is one without bounds."""
    return {
        field.name: dataclasses.replace(field.metadata.get(Spec) or _bare(field), name=field.name)
        for field in dataclasses.fields(cls)
        if field.name not in ("_code", "_allocation")
    }


def _bare(field: dataclasses.Field) -> Spec:
    default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
    if field.metadata.get("static"):
        return Spec(kind="flag" if isinstance(default, bool) else "choice", default=default)
    if isinstance(default, str | bool):
        raise InputError(f"Declare the field `{field.name}` as `vx.parameter({default!r})`.")
    return Spec(default=default, any_shape=not isinstance(default, int | float), schedulable=True)


def checked(spec: Spec, value: Any, model: Any) -> Any:
    """`value` in the form that `model` stores, or an error that says what is wrong with it."""
    if value is None and spec.default is None:
        return None
    if spec.convert is not None:
        return spec.convert(value, model) if spec.kind == "table" else spec.convert(value)
    if isinstance(value, Mapping) and spec.kind == "number":
        has_default = all(spec.default is not other for other in (value, None, dataclasses.MISSING))
        value = from_labels(spec, value, model, checked(spec, spec.default, model) if has_default else None)
    if isinstance(value, Schedule) and not spec.schedulable:
        raise InputError(f"`{spec.name}` cannot follow a schedule: it has one value for the whole run.")
    if spec.kind == "choice":
        return _choice(spec, value)
    if spec.kind == "flag":
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"`{spec.name}` must be true or false, but is {value!r}.")
        return bool(value)
    if not isinstance(value, Schedule):
        value = compact(spec, as_floats(value, f"`{spec.name}`"), model)
        _check_numbers(spec, value, value.shape, model)
        return value
    if np.ndim(value.values) > 1 and (spec.by or spec.by_age):
        rows = [compact(spec, row, model) for row in np.zeros((1, *np.shape(value.values)[1:]))]
        if np.shape(rows[0]) != np.shape(value.values)[1:]:
            raise InputError(
                f"Each of the `values` of the schedule for `{spec.name}` needs the shape {np.shape(rows[0])}."
            )
    _check_numbers(spec, value.values, np.shape(value.values)[1:], model)
    if isinstance(value, Rule):
        _check_numbers(spec, value.bounds, (), model)
    if value.earlier is not None:
        value = eqx.tree_at(lambda schedule: schedule.earlier, value, checked(spec, value.earlier, model))
    if value.dated and model.origin is None:
        raise InputError(f"`{spec.name}` has a schedule by date, but the model has no calendar. Use `days`.")
    return value.from_origin(model.origin) if value.dated else value


def _choice(spec: Spec, value: Any) -> Any:
    if not spec.choices:
        return value
    for choice in spec.choices:
        if isinstance(value, str) and value.lower() == choice.lower():
            return choice
    raise unknown("value", value, spec.choices, f"for `{spec.name}`")


def _check_numbers(spec: Spec, values: Any, shape: tuple[int, ...], model: Any) -> None:
    if shape and spec.by_age and model.ages and shape != (len(model.ages),):
        raise InputError(
            f"`{spec.name}` has shape {shape}. Give one number, or one for each of {len(model.ages)} "
            "age groups."
        )
    if shape and not (spec.by or spec.by_age or spec.any_shape):
        raise InputError(
            f"`{spec.name}` must be one number, but has shape {shape}. "
            "Use a sweep for many values, or a schedule for values by day."
        )
    if not is_traced(values) and not (allowed := spec.allows(np.asarray(values))).all():
        wrong = np.asarray(values)[~allowed][0]
        hint = " Shares are fractions, not per cent." if spec.high == 1 < wrong <= 100 else ""
        raise InputError(f"`{spec.name}` must be {spec.range_text or 'finite'}, but is {wrong:.12g}.{hint}")
