"""Series and outcomes: what a model reports beyond its compartments."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, Literal


@dataclasses.dataclass(frozen=True, eq=False)
class Readout:
    """A method of a model, with what `vx.series` or `vx.outcome` said about it."""

    kind: Literal["series", "outcome"]
    function: Callable[..., Any]
    unit: str = ""
    doc: str = ""
    cumulative: bool = False
    ratio: bool = False
    versus: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    undefined: str = ""
    final: bool = False
    constant: tuple[str, ...] = ()

    @property
    def closed_form(self) -> bool:
        """Whether this is an outcome that needs no solve."""
        return self.kind == "outcome" and len(inspect.signature(self.function).parameters) == 1

    def __get__(self, model: Any, owner: type | None = None) -> Any:
        return self if model is None else functools.partial(self.function, model)

    def __call__(self, *args: Any) -> Any:
        return self.function(*args)


def series(
    function: Callable[..., Any] | None = None,
    *,
    unit: str = "",
    cumulative: bool = False,
    final: bool = False,
    constant: Sequence[str] = (),
) -> Any:
    """Mark a method `(self, t, y)` as a series: one number, or one for each age group, at time `t`.

    `y.at(time)` is the state at any other time. A `cumulative` series is a running total. It counts from the
    start of the run, is compared with data by period, and gives an outcome of the same name. With `final`,
    the value on the last day is such an outcome. A closed form lists the parameters that it takes to be
    `constant`, and is null if one of them follows a schedule.
    """

    def mark(method: Callable[..., Any]) -> Readout:
        return Readout(
            "series", method, unit, _summary(method), cumulative, final=final, constant=tuple(constant)
        )

    return mark if function is None else mark(function)


def outcome(
    function: Callable[..., Any] | None = None,
    *,
    unit: str = "",
    ratio: bool = False,
    versus: str | Sequence[str] = (),
    labels: Sequence[str] = (),
    undefined: str = "",
) -> Any:
    """Mark a method as an outcome: one number for a run.

    The method is `(self, run)`, where `run` is a `vx.Solution`, or `(self)` for a closed form that needs no
    solve. The outcome is null if it reads a parameter that follows a schedule.

    **Arguments:**

    - `ratio`: The solver's tolerance is absolute for this outcome, as suits one that can pass through 0.
    - `versus`: Names from the model's `counterfactuals()`. Their solutions come as further arguments.
    - `labels`: Makes the outcome text. The method returns an index into these.
    - `undefined`: The reason to give when the method returns NaN.
    """

    def mark(method: Callable[..., Any]) -> Readout:
        others = (versus,) if isinstance(versus, str) else tuple(versus)
        return Readout(
            "outcome", method, unit, _summary(method), False, ratio, others, tuple(labels), undefined
        )

    return mark if function is None else mark(function)


def declared(cls: type, kind: str) -> dict[str, Readout]:
    """The series or the outcomes of a model class, in the order written."""
    members = {name: member for base in reversed(cls.__mro__) for name, member in vars(base).items()}
    return {name: item for name, item in members.items() if isinstance(item, Readout) and item.kind == kind}


def _summary(method: Callable[..., Any]) -> str:
    return " ".join((inspect.getdoc(method) or "").split("\n\n")[0].split())
