"""The result of `vx.simulate`."""

import contextlib
import math
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._compiler.by_value import Snapshot, snapshot
from .._compiler.program_cache import kept
from .._compiler.tracers import is_traced
from .._errors import InputError, unknown
from .._model.axes import by_age, by_axes
from .._model.model import AbstractModel, model_name, with_values
from .._model.readouts import Readout
from .._model.rule import level_series, rules_of
from .._model.schedule import Schedule
from .._model.structure import Structure
from .findings import Findings, WaitingDict
from .outcomes import Status
from .plan import Plan
from .reproduction import reproduction_at

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure


class Run(eqx.Module):
    """One simulation, as a pytree. `run["I"]` is a compartment, counter or series on each of `run.days`.

    **Attributes:**

    - `model`: The model that was run.
    """

    model: AbstractModel
    _daily: dict[str, Float[Array, "day ..."]]
    _findings: Findings
    _parts: Structure = eqx.field(static=True)
    _span: Plan = eqx.field(static=True)
    # Rt is worked out when it is asked for, and the model's code or data may have been edited by then.
    _as_run: Snapshot = eqx.field(static=True, default=None, kw_only=True)

    # Equinox flattens a module to look up a method, which would work out the outcomes that are waiting.
    __getattribute__ = object.__getattribute__

    def __post_init__(self) -> None:
        self._as_run = self._as_run or snapshot(self.model._code.fingerprint())

    @property
    def error(self) -> Float[Array, ""]:
        """The estimated error, in the terms of `tolerance`. It is NaN if it was not checked."""
        return self._findings.whole().error

    @property
    def status(self) -> Int[Array, ""]:
        """A `vx.Status`, as an integer."""
        return self._findings.whole().status

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a reader of these numbers must be told."""
        return self._findings.whole().warnings

    @property
    def _plan(self) -> Plan:
        return self._findings.whole().plan

    @property
    def _batch_axes(self) -> int:
        return np.ndim(self._findings.status)

    @property
    def days(self) -> Int[np.ndarray, " day"]:
        """Every whole day from the first, which may be negative, to the last."""
        return self._span.days.astype(int)

    @property
    def step(self) -> float:
        """The step that was accepted, in days. Where the solver takes long steps, it is the shortest."""
        return self._plan.step

    @property
    def ok(self) -> Bool[Array, ""]:
        return self.status == Status.OK.value

    @property
    def outcomes(self) -> dict[str, Any]:
        """Each outcome. One that is undefined is NaN. Text is an index until JAX has finished tracing."""
        found = self._findings
        if found.waiting:
            return WaitingDict(self._shown(found), found.waiting, lambda: self._shown(found.whole()))
        return self._shown(found)

    def _shown(self, found: Findings) -> dict[str, Any]:
        return {
            name: as_shown(outcome, found.outcomes[name]) if name in found.outcomes else NotImplemented
            for name, outcome in self._parts.outcomes.items()
            if name in found.outcomes or name in found.waiting
        }

    @property
    def undefined(self) -> dict[str, str]:
        """Why each outcome that is not a number is not."""
        reasons = {}
        for name, value in self._findings.whole().outcomes.items():
            if not math.isfinite(value):
                declared = (
                    self._parts.outcomes[name].undefined or "it is not a finite number at these settings"
                )
                reasons[name] = (
                    dict(self._findings.reasons).get(name, declared)
                    if self.status < 2
                    else "the solve failed"
                )
        return reasons

    @property
    def diagnostics(self) -> dict[str, Any]:
        return {
            "status": Status(int(self.status)).name.lower(),
            "solver": self._plan.solver_name,
            "step_days": self.step,
            "tolerance": self._plan.tolerance,
            "error_estimate": float(self.error) if math.isfinite(self.error) else None,
        }

    def __getitem__(self, name: str) -> Float[Array, "*batch day"]:
        values = self._whole(name)
        labels = tuple(range(self._batch_axes + 1, values.ndim))
        return values.sum(axis=labels) if labels else values

    def __contains__(self, name: str) -> bool:
        return name in self._parts.readable

    def keys(self) -> list[str]:
        """The compartments in the order of `initial()`, then counters, auxiliary states and series."""
        return self._parts.readable

    def by(self, name: str, *axes: str) -> Float[Array, "..."]:
        """As `run[name]`, with these axes kept, in this order after the day."""
        return by_axes(self._whole(name), self._batch_axes + 1, self._parts.axes, axes, f"`{name}`")

    def by_age(self, name: str) -> Float[Array, "..."]:
        """As `run[name]`, with the age axis kept where there is one."""
        return by_age(self._whole(name), self._batch_axes + 1, self._parts.axes)

    def _whole(self, name: str) -> Float[Array, "..."]:
        if name not in self:
            raise unknown("compartment or series", name, self.keys())
        if name in self._daily:
            return self._daily[name]
        daily_rt = _daily_rt
        for _ in range(self._batch_axes):
            daily_rt = jax.vmap(daily_rt, in_axes=(0, None, 0))
        model = self._as_run.restored(self.model)
        names = [*self._parts.states, *map(level_series, rules_of(model))]
        return daily_rt(model, self._span.days, {name: self._daily[name] for name in names})

    def state(self, day: int | None = None) -> dict[str, Float[Array, "..."]]:
        """Every state on a whole day, by default the last. `vx.simulate` takes it as `initial`.

        A compartment with stages has a further entry, for those of its people who are past the first.
        """
        day = self._span.end if day is None else day
        if day not in self.days:
            raise InputError(
                f"`day` must be a whole day from {self._span.start} to {self._span.end}, not {day}."
            )
        index = (*[slice(None)] * self._batch_axes, int(day) - self._span.start)
        return {name: self._daily[name][index] for name in self._parts.states}

    def to_xarray(self) -> "xr.Dataset":
        """Everything by day, and by label where it has axes, with units."""
        from .._model.labelled import labelled

        if self._batch_axes:
            raise InputError("This run is a batch. Use `vx.sweep` for labelled batches.")
        values = {}
        for name in self.keys():
            # Infection that comes only from outside has no Rt, which must not hide the rest.
            with contextlib.suppress(InputError):
                values[name] = np.asarray(self._whole(name))
        return labelled(self.model, self.days, values)

    def plot(self) -> "Figure":
        """Draw the compartments and series."""
        from .. import plots

        return plots.trajectories(self.to_xarray())

    def _rt_at(self, rows: Int[np.ndarray, " row"]) -> Float[Array, " row"]:
        """Rt from the flows of a single run, on just the days at these positions."""
        daily = self._daily if is_traced(self._daily) else jax.device_get(self._daily)
        names = [*self._parts.states, *map(level_series, rules_of(self.model))]
        states = {name: daily[name][rows] for name in names}
        return _daily_rt(self._as_run.restored(self.model), self.days[rows].astype(float), states)

    def to_pandas(self, *axes: str) -> "pd.DataFrame":
        """A row for each day, and a column for each compartment and series, summed over labels.

        With `axes`, there is a row for each of their labels too, and only what has those axes is kept.
        """
        from .._model.labelled import by_row

        return by_row(self.to_xarray(), axes)

    def _repr_html_(self) -> str | None:
        from .. import plots
        from .._model.overview import outcome_table

        if is_traced(self) or np.ndim(self.status):
            return None
        table = outcome_table(self.model, {"value": self.outcomes}, self.undefined)
        panels = plots.trajectory_panels(self.to_xarray())[:3] if self.status < Status.FAILED else []
        title, figure = repr(self).partition("\n")[0], plots.grid(panels) if panels else None
        return plots.card(title, {"Outcomes": table}, figure, self.warnings)

    def __repr__(self) -> str:
        title = f"Run of {model_name(type(self.model))}, days {self._span.start} to {self._span.end}"
        if is_traced(self) or np.ndim(self.status):
            return f"{title} (traced or batched)"
        shown = {
            name: value if isinstance(value, str) else f"{value:.6g}"
            for name, value in self.outcomes.items()
            if value is not None
        }
        shown |= {name: f"undefined: {reason}" for name, reason in self.undefined.items()}
        lines = [
            f"{title}: {self.diagnostics['status']}",
            *(f"  {name}: {text}" for name, text in shown.items()),
        ]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


def as_shown(outcome: Readout, value: Any) -> Any:
    """An outcome's value as users see it: with an index turned into its text, or `None` if undefined."""
    if not outcome.labels or is_traced(value):
        return value
    index = np.nan_to_num(np.asarray(value), nan=len(outcome.labels)).astype(int)
    return np.array([*outcome.labels, None], dtype=object)[index]


@kept
def _daily_rt(model: AbstractModel, days: Any, states: dict) -> Float[Array, " day"]:
    model = with_values(model, {name: Schedule(days, states[level_series(name)]) for name in rules_of(model)})
    return jax.lax.map(lambda point: reproduction_at(model, *point), (days, states))
