"""The interface that every model implements."""

import abc
import contextlib
import datetime
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool

from .._compiler.fingerprint import Code, once_a_call
from .._compiler.own_code import notice_opened_files
from .._errors import InputError, unknown
from .._types import State, Time
from .allocation import ALLOCATION, Allocation
from .axes import AGE, declared_axes
from .by_label import changed_at, from_labels, mask_of, split_entry, unspread
from .events import Pulse, Trigger
from .flows import AnyFlow
from .numbers import all_true
from .parameter import checked, specs
from .parameter_view import ScheduledError, View, constant_view
from .readouts import declared
from .region import Region, Source
from .schedule import Schedule

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

READING_SCHEDULES = "reading_schedules"


class AbstractModel(eqx.Module):
    """An epidemic model, declared as flows between compartments. Its fields are its parameters.

    A model defines `initial` and `flows`. Inside them, each parameter is an array: schedules have been read
    at the current time, and defaults that follow have been worked out. Everything else is optional:

    - More state: `axes`, `events`, `auxiliary` with `derivatives`, and `pace`.
    - Related runs: `prelude`, `counterfactuals` and `strategies`.
    - Overrides for what tracing finds: `infected_compartments`, `breakpoints` and `discontinuity`.
    - Defaults and words: `default_days`, `default_priors`, `default_drift`, `caveats`, `ages` and `origin`.

    **Class attributes:**

    - `model_id`: Its name in results. The default is the class's name.
    - `start_day`: The day on which every run starts. It may be negative.
    - `step_days`: The first step tried at the default tolerance, a power of two.
    - `step_offset`: Where steps fall. It is 0.5 for inputs that bend at noon.
    """

    model_id: ClassVar[str] = ""
    start_day: ClassVar[int] = 0
    step_days: ClassVar[float] = 0.5
    step_offset: ClassVar[float] = 0.0
    # For a paper whose Rt has the infected move on as they would with no epidemic around them.
    _rt_ignores_reactions: ClassVar[bool] = False

    # It makes every cache see an edit to the model's code, or to what that reads.
    _code: Code = eqx.field(init=False, repr=False)
    # An optimised rollout of its transfers.
    _allocation: Allocation | None = eqx.field(init=False, repr=False)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if not cls.__module__.startswith("vaxjax."):
            notice_opened_files()

    def __new__(cls, *args: Any, **parameters: Any) -> Self:
        for name in parameters:
            if name not in specs(cls):
                raise unknown("parameter", name, specs(cls), f"for `{model_name(cls)}`")
        model = super().__new__(cls, *args, **parameters)
        object.__setattr__(model, "_code", Code((cls,)))
        object.__setattr__(model, ALLOCATION, None)
        return model

    def __check_init__(self) -> None:
        # The region comes first, because its ages and calendar decide what else is valid.
        for spec in sorted(specs(type(self)).values(), key=lambda spec: spec.kind != "region"):
            object.__setattr__(self, spec.name, checked(spec, getattr(self, spec.name), self))
        functions = [value for name in specs(type(self)) if callable(value := getattr(self, name))]
        if functions := [function for function in functions if not isinstance(function, eqx.Module)]:
            object.__setattr__(self, "_code", Code((type(self), *functions)))

    # The two that every model defines.

    @abc.abstractmethod
    def initial(self) -> Mapping[str, ArrayLike]:
        """Each compartment on the first day: one number, or an array along the model's axes."""

    @abc.abstractmethod
    def flows(self, t: Time, y: State) -> Sequence[AnyFlow]:
        """The flows at time `t`. `y` holds the compartments, the counters and the auxiliary states."""

    # More state.

    def axes(self) -> Mapping[str, Sequence[str]]:
        """The labels of each axis. Arrays have one dimension for each, of size 1 where they lack it."""
        return {}

    def events(self) -> Sequence[Pulse | Trigger]:
        """What happens at an instant: a `vx.Pulse` on set days, or a `vx.Trigger` at a signal's level."""
        return ()

    def auxiliary(self) -> Mapping[str, ArrayLike]:
        """The first values of states that are not people, such as a memory of recent deaths."""
        return {}

    def derivatives(self, t: Time, y: State) -> Mapping[str, ArrayLike]:
        """The change per day of each auxiliary state."""
        return {}

    def pace(self, t: Time) -> ArrayLike | None:
        """A factor on all change, such as a gate that holds the state still until a start date."""
        return None

    # Related runs.

    def prelude(self) -> tuple["AbstractModel", int] | None:
        """A model and a last day. This run then starts from the end of that one."""
        return None

    def counterfactuals(self) -> Mapping[str, "AbstractModel"]:
        """Changed copies that outcomes compare with, by name."""
        return {}

    def strategies(self) -> Mapping[str, "AbstractModel"]:
        """Copies that follow named ways of sharing out doses. An optimised rollout is shown beside them."""
        return {}

    # Overrides for what is otherwise found by tracing.

    def infected_compartments(self) -> Sequence[str] | Sequence[Sequence[str]] | None:
        """The states that carry infection, in one list for each strain."""
        return None

    def breakpoints(self) -> Sequence[ArrayLike]:
        """Further times for steps to land on. Schedules and comparisons with `t` are found without this."""
        return ()

    def discontinuity(self) -> str | None:
        """If `flows` chatters at a jump, what jumps and what to use instead. Gradients are then refused."""
        return None

    # Defaults and words for the tools.

    def default_days(self) -> int:
        """The last day of a run, unless another is asked for."""
        region = region_of(self)
        return 365 if region is None or region.days is None else region.days

    def default_priors(self) -> Mapping[str, str | float]:
        """What `vx.fit` estimates unless told otherwise, as in `{"r0": "uniform(1, 3)"}`."""
        return {}

    def default_drift(self) -> Mapping[str, Mapping[str, float]]:
        """What drifts when the default priors are used, as in `{"r0": {"every_days": 21, "step": 0.2}}`."""
        return {}

    def caveats(self, days: int) -> Sequence[str]:
        """What a reader of a run to day `days` must be told."""
        return ()

    @property
    def ages(self) -> tuple[str, ...] | None:
        """Labels of the age groups. The default is the axis `age`, or else the region's."""
        region = region_of(self)
        return declared_axes(getattr(self, "_model", self)).get(AGE) or (
            None if region is None else region.ages
        )

    @property
    def origin(self) -> datetime.date | None:
        """The date of day 0. The default is the region's."""
        region = region_of(self)
        return None if region is None else region.origin

    # For callers. A model does not define these.

    def replace(self, **changes: Any) -> Self:
        """A copy with some parameters changed. A table by label changes just the labels that it names."""
        values = {name: getattr(self, name) for name in specs(type(self))}
        copy = type(self)(**values | by_parameter(self, changes))
        return copy if self._allocation is None else with_values(copy, {ALLOCATION: self._allocation})

    def at(self, t: Time) -> Self:
        """The model as `flows` sees it at time `t`."""
        view = View(self, jax.named_scope(READING_SCHEDULES)(lambda name, schedule: schedule(t)))
        return with_values(self, {name: getattr(view, name) for name in specs(type(self))})

    def values(self) -> dict[str, Any]:
        """Every parameter's value. A default that follows a schedule is left as `None`."""
        found, view = {name: getattr(self, name) for name in specs(type(self))}, constant_view(self)
        for name in found:
            with contextlib.suppress(ScheduledError):
                found[name] = unspread(specs(type(self))[name], getattr(view, name), self)
        return found

    def notes(self, days: int | None = None) -> tuple[str, ...]:
        """The region's caveats and the model's own, for a run to day `days`."""
        region = region_of(self)
        own = self.caveats(self.default_days() if days is None else days)
        null = [
            f"The series `{name}` is null: it needs a constant `{scheduled}`, which follows a schedule."
            for name, series in declared(type(self), "series").items()
            if (scheduled := first_scheduled(self, series.constant))
        ]
        return (*(region.notes if region else ()), *own, *null)

    def sources(self) -> tuple[Source, ...]:
        """The files that its regions and tables were read from."""
        loaded = [getattr(self, name) for name, spec in specs(type(self)).items() if spec.convert]
        return tuple(source for value in loaded for source in getattr(value, "sources", ()))

    def plot(self) -> "Figure":
        """Draw the compartments and the flows between them."""
        from .overview import diagram

        return diagram(self)

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each parameter, or each of its labels: `value`, `unit`, `allowed` and `meaning`."""
        from .overview import parameter_table

        return parameter_table(self)

    def _repr_html_(self) -> str | None:
        from .overview import model_card

        return model_card(self)


ModelT = TypeVar("ModelT", bound=AbstractModel)


def model_name(cls: type) -> str:
    return getattr(cls, "model_id", "") or cls.__name__


def region_of(model: AbstractModel) -> Region | None:
    names = [
        name for name, spec in specs(type(getattr(model, "_model", model))).items() if spec.kind == "region"
    ]
    return getattr(model, names[0]) if names else None


def schedules_of(model: AbstractModel) -> dict[str, Schedule]:
    return {name: value for name, value in vars(model).items() if isinstance(value, Schedule)}


def first_scheduled(model: AbstractModel, names: Sequence[str]) -> str | None:
    """The first schedule that one of the parameters `names` is, or follows."""
    view = constant_view(model)
    try:
        for name in names:
            getattr(view, name)
    except ScheduledError as scheduled:
        return str(scheduled)
    return None


def with_values(model: ModelT, values: Mapping[str, Any]) -> ModelT:
    """A changed copy that skips the checks, for values that are already in the stored form."""
    copy = object.__new__(type(model))
    vars(copy).update(vars(model), **values)
    return copy


def with_numbers(model: ModelT, values: Mapping[str, Any]) -> ModelT:
    """As `with_values`. A name such as `risk[north]` gives those labels one number, at all times."""
    entries = {key: split_entry(key) for key in values if split_entry(key)[1]}
    model = with_values(model, {key: value for key, value in values.items() if key not in entries})
    for key, (name, labels) in entries.items():
        mask = mask_of(specs(type(model))[name], model, labels)
        if (whole := getattr(model, name)) is None and (whole := model.values()[name]) is None:
            raise InputError(f"`{key}` leaves the other labels of `{name}` without a value. Set `{name}`.")
        model = with_values(model, {name: changed_at(whole, mask, lambda _, key=key: values[key])})
    return model


def by_parameter(model: AbstractModel, changes: Mapping[str, Any]) -> dict[str, Any]:
    """`changes`, with tables by label and entries such as `risk[north]` made into whole values."""
    declared, found, tables = specs(type(model)), {}, {}
    for key, value in changes.items():
        name, labels = split_entry(key)
        if name in declared and labels:
            tables.setdefault(name, {})[labels] = value
        elif name in declared and declared[name].kind == "number" and isinstance(value, Mapping):
            tables.setdefault(name, {}).update(value)
        else:
            found[key] = value
    for name, table in tables.items():
        others = found[name] if name in found else model.values()[name]
        found[name] = from_labels(declared[name], table, model, others)
    return found


def resolved(model: ModelT) -> ModelT:
    """`model` with its defaults filled in, so that it shares a compiled program with one that sets them."""
    return _resolved(model)


@once_a_call
def _resolved(model: Any) -> Any:
    return with_values(model, type(model).values(model))


@once_a_call
def chatter_of(model: AbstractModel) -> str | None:
    """`model.discontinuity()`, which a run asks for often. Equinox flattens a model to look up a method."""
    return model.discontinuity()


def within_bounds(model: AbstractModel) -> Bool[Array, ""]:
    """The checks of construction, for values that were traced then."""
    checks = []
    for name, spec in specs(type(model)).items():
        value = getattr(model, name)
        if isinstance(value, Schedule):
            checks += [jnp.diff(value.days) >= 0, spec.allows(value.values)]
        elif spec.kind == "number" and value is not None:
            checks.append(spec.allows(value))
    return all_true(checks)
