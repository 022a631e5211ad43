"""The quantities that an objective or a limit can name, and how each is read from a solve."""

import dataclasses
import re
import types
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._errors import InputError, unknown
from ..._model.axes import AGE
from ..._model.by_label import split_entry
from ..._model.model import AbstractModel
from ..._model.parameter_view import ScheduledError, constant_view
from ..._model.structure import structure
from ..._solver.outcomes import FACTUAL, Status, chosen_outcomes, models_to_solve, read_outcomes, status_of
from ..._solver.plan import Plan
from ..._solver.solution import Solution
from ..._solver.solve import solve
from . import checks
from .decisions import COST
from .labels import named_labels

YEARS_LOST = "years_of_life_lost"
# Gompertz mortality, for want of a life table: deaths are commonest at 86, and the risk doubles in 7 years.
_MODAL_AGE, _AGEING = 86.0, 0.1


@dataclasses.dataclass(frozen=True, eq=False)
class Peak:
    """The arguments of `Solution.peak`."""

    quantity: Any
    days: Any = None


@dataclasses.dataclass(frozen=True)
class Term:
    """A named quantity: the largest entry of what `read` gives.

    - `outcome`: One of the model's.
    - `series`: The largest daily value of `source` from day `since`.
    - `total`: The final `source`, or else that by age, times `weights`, added up.
    - `function`: The user's `function(run)`.

    A series or a total is of the label at `index` along `axes`, if there are any.
    """

    name: str
    kind: Literal["outcome", "series", "total", "function"] = "outcome"
    source: str = ""
    since: float = 0.0
    weights: tuple[float, ...] = ()
    function: Callable[[Any], Any] | None = None
    axes: tuple[str, ...] = ()
    index: tuple[int, ...] = ()

    def read(self, run: "LazyRun") -> Float[Array, " entry"]:
        """A peak comes as the series under it, so that a limit can hold at each time."""
        if peak := self.peak(run.model, run.plan):
            times = np.append(np.arange(run.plan.start, run.plan.end, run.plan.step), run.plan.end)
            return run.solution.at(peak.quantity, times if peak.days is None else peak.days)
        if self.kind == "outcome":
            return run.outcome(self.name)[None]
        if self.kind == "series":
            daily = run.by(self.source, *self.axes)[:, *self.index] if self.axes else run[self.source]
            return daily[run.days >= self.since]
        if self.function is None:
            by_age = [AGE] if self.weights and AGE not in self.axes else []
            total = run.final_by(self.source, *self.axes, *by_age)[self.index]
            return jnp.sum(np.array(self.weights or 1.0) * total)[None]
        value = jnp.asarray(self.function(run), float)
        if value.shape:
            raise InputError(
                f"The function for `{self.name}` must return one number, not shape {value.shape}."
            )
        return value[None]

    def peak(self, model: AbstractModel, plan: Plan) -> Peak | None:
        """What an outcome is the peak of, if all that it does is return `run.peak(...)`."""
        outcome = structure(model).outcomes[self.name] if self.kind == "outcome" else None
        if outcome is None or outcome.closed_form or outcome.versus:
            return None
        try:
            found = outcome(
                constant_view(model), types.SimpleNamespace(start=plan.start, end=plan.end, peak=Peak)
            )
        except (AttributeError, TypeError, ValueError, ScheduledError):  # It does more than that.
            return None
        return found if isinstance(found, Peak) else None


class LazyRun:
    """What a user's function is given. It reads like a `vx.Run`, and solves only what is read."""

    def __init__(self, model: AbstractModel, plan: Plan, cost: Any) -> None:
        self.model, self.plan, self.days = model, plan, plan.days.astype(int)
        self.cost, self.outcomes = cost, _Outcomes(self)
        self._solutions: dict[str, Solution] = {}
        # A limit on each of many labels reads the same array.
        self._by_label: dict[tuple, Array] = {}

    def __getitem__(self, name: str) -> Float[Array, " day"]:
        return self.solution.at(name, self.days)

    def by(self, name: str, *axes: str) -> Float[Array, "..."]:
        return self._read(name, axes, False)

    def final_by(self, name: str, *axes: str) -> Float[Array, "..."]:
        return self._read(name, axes, True)

    def by_age(self, name: str) -> Float[Array, "..."]:
        return self.solution.by_age(name, self.days)

    def status(self) -> Int[Array, ""]:
        """The worst `Status` of the solves so far."""
        return jnp.stack([jnp.array(Status.OK.value), *map(status_of, self._solutions.values())]).max()

    def outcome(self, name: str) -> Float[Array, ""]:
        solutions = self._solved(models_to_solve(self.model, chosen_outcomes(self.model, name)))
        values, reasons = read_outcomes(self.model, [name], solutions)
        if reasons:
            raise InputError(
                f"`{name}` cannot be optimised or limited here: {reasons[name]}. Make that control constant, "
                "without `every_days` or `start`, or choose another outcome."
            )
        return values[name]

    @property
    def solution(self) -> Solution:
        return self._solved({FACTUAL: self.model})[FACTUAL]

    def _read(self, name: str, axes: tuple[str, ...], is_final: bool) -> Float[Array, "..."]:
        if (key := (name, axes, is_final)) not in self._by_label:
            self._by_label[key] = self.solution.by(
                name, float(self.days[-1]) if is_final else self.days, *axes
            )
        return self._by_label[key]

    def _solved(self, models: Mapping[str, AbstractModel]) -> dict[str, Solution]:
        for key, model in models.items():
            if key not in self._solutions:
                self._solutions[key] = solve(model, self.plan)
        return self._solutions


class _Outcomes(Mapping):
    def __init__(self, run: LazyRun) -> None:
        self._run = run

    def __getitem__(self, name: str) -> Any:
        return self._run.cost if name == COST else self._run.outcome(name)

    def __iter__(self) -> Iterator[str]:
        return iter([*structure(self._run.model).outcomes, COST])

    def __len__(self) -> int:
        return len(list(iter(self)))


def named_term(name: str, model: AbstractModel, since: float, life_expectancy: Any) -> Term:
    parts = structure(model)
    if name not in (*parts.outcomes, *parts.readable) and split_entry(str(name))[1]:
        return _labelled_term(name, model, since, life_expectancy)
    if name in parts.outcomes:
        if parts.outcomes[name].labels:
            raise InputError(f"`{name}` is text, so it cannot be optimised or limited. Choose a number.")
        return Term(name)
    if name == YEARS_LOST:
        return Term(name, "total", "deaths", weights=tuple(_years_left(model, life_expectancy)))
    if name in parts.readable:
        return Term(name, "series", name, since)
    raise unknown(
        "outcome or series", name, dict.fromkeys([COST, *parts.outcomes, YEARS_LOST, *parts.readable])
    )


def _labelled_term(name: str, model: AbstractModel, since: float, life_expectancy: Any) -> Term:
    parts, (source, text) = structure(model), split_entry(name)
    whole = named_term(source, model, since, life_expectancy)
    if source not in parts.readable and source != YEARS_LOST:
        raise InputError(
            f"`{source}` is one number, so `{name}` cannot be. Name a counter or a series by label."
        )
    labels = named_labels(source, text, parts.axes)
    index = tuple(parts.axes[axis].index(label) for axis, label in labels.items())
    if source not in (*parts.cumulative, YEARS_LOST):
        return Term(name, "series", source, since, axes=tuple(labels), index=index)
    weights = whole.weights
    if weights and AGE in labels:
        weights = (weights[parts.axes[AGE].index(labels[AGE])],)
    return Term(name, "total", whole.source or source, weights=weights, axes=tuple(labels), index=index)


def _years_left(model: AbstractModel, given: Any) -> Sequence[float]:
    if not model.ages or "deaths" not in structure(model).cumulative:
        raise InputError(f"`{YEARS_LOST}` needs a model with deaths by age. Use another outcome.")
    if given is not None:
        return checks.by_age(given, "life_expectancy", len(model.ages)).tolist()
    edges = [[float(age) for age in re.findall(r"\d+", label)] for label in model.ages]
    if not all(edges):
        raise InputError(f"The age groups {model.ages} give no ages. Set `life_expectancy`, one for each.")
    ages = np.array([(edge[0] + edge[1] + 1) / 2 if edge[1:] else max(edge[0] + 5, 80) for edge in edges])
    years = np.arange(0.05, 130, 0.1)
    hazard_so_far = np.exp(_AGEING * (ages[:, None] - _MODAL_AGE)) * np.expm1(_AGEING * years)
    return (0.1 * np.exp(-hazard_so_far).sum(axis=1)).tolist()
