"""The twin as the `Work` and the `Kernel` of a sweep: one run at each point."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from .._errors import unknown
from .._model.model import AbstractModel, resolved, within_bounds
from .._model.structure import structure
from .._solver.outcomes import FACTUAL, Status, models_to_solve, read_outcomes
from .._solver.plan import Plan
from .._sweep._design import DRAW, Axis, Design, Group, _draw_axis
from .._sweep._execute import whole_number
from .._sweep._kernel import STATUS, by_day
from .._sweep._limits import check_count
from .._sweep._program import Batch, Results
from .._sweep._settle import _refused
from .._uncertainty.posterior import with_draw
from . import _fade_out
from ._chain import paths
from ._path import NeedsEquationsError, Path
from ._twin import Twin, check_people

CAPPED = "capped chance"
_SEARCHES = "it comes from a search on the equations, which a stochastic run does not have"


def stream_of(key: PRNGKeyArray) -> Array:
    return jax.random.bits(key, (), jnp.uint64)


def outcomes_of(model: AbstractModel, asked: str | Sequence[str] | None) -> tuple[str, ...]:
    """`asked`, checked, or all of the model's outcomes and the twin's."""
    known = (*structure(model).outcomes, *_fade_out.offered(model))
    names = tuple(known if asked is None else [asked] if isinstance(asked, str) else dict.fromkeys(asked))
    for name in names:
        if name not in known:
            raise unknown("outcome", name, known)
    return names


def design_with_runs(design: Design, runs: Any) -> Design:
    """The design with a last axis `draw` of `runs` runs. A posterior gives each run one of its draws."""
    runs, posterior = whole_number("runs", runs), design.posterior
    settings = [axis for axis in design.axes if axis.name != DRAW]
    check_count([*(axis.length for axis in settings), runs])
    if posterior is None:
        axes, fitted = [*settings, Axis(DRAW, runs)], {}
    else:
        axes = [*settings, _draw_axis(design.model, posterior.take(np.arange(runs) * len(posterior) // runs))]
        fitted = {name: values[0] for name, values in posterior.draws.items()}
    for group in design.groups:
        for extreme in group.extremes():
            check_people(with_draw(extreme, fitted))
    groups = [
        Group(group.model, axes, [*group.places[: len(settings)], np.arange(runs)]) for group in design.groups
    ]
    return dataclasses.replace(design, axes=axes, groups=groups)


@dataclasses.dataclass(frozen=True)
class OneRun:
    """The kernel. Trajectories are added up over ages, unless `by_age`."""

    twin: Twin
    plan: Plan
    outcomes: tuple[str, ...]
    trajectories: tuple[str, ...] = ()
    by_age: bool = False
    float32: bool = False

    @property
    def steps(self) -> int:
        return (self.plan.end - self.plan.start) * self.twin.steps_a_day

    def __call__(self, model: AbstractModel, point: dict[str, Any], key: PRNGKeyArray) -> dict[str, Array]:
        return self.with_reasons(with_draw(model, point), key)[0]

    def with_reasons(
        self, model: AbstractModel, key: PRNGKeyArray
    ) -> tuple[dict[str, Array], dict[str, str]]:
        """The results, and why some outcomes are undefined in every run."""
        own = [name for name in self.outcomes if name not in _fade_out.DEFINITIONS]
        runs = paths({FACTUAL: model} | models_to_solve(model, own), self.plan, self.twin, stream_of(key))
        values, reasons = _read(model, own, runs)
        if len(own) < len(self.outcomes):
            values |= {
                name: it for name, it in _fade_out.read(runs[FACTUAL]).items() if name in self.outcomes
            }
        read = runs[FACTUAL].by_age if self.by_age else runs[FACTUAL].at
        values |= {by_day(name): read(name, self.plan.days) for name in self.trajectories}
        status = jnp.stack([run.status for run in runs.values()]).max()
        values[STATUS] = jnp.where(within_bounds(resolved(model)), status, Status.INVALID.value)
        return values | {CAPPED: jnp.stack([run.capped for run in runs.values()]).any()}, reasons


def _read(
    model: AbstractModel, names: Sequence[str], runs: Mapping[str, Path]
) -> tuple[dict, dict[str, str]]:
    values, reasons = {}, {}
    for name in names:
        try:
            value, reason = read_outcomes(model, [name], runs)
        except NeedsEquationsError:
            value, reason = {name: jnp.array(jnp.nan)}, {name: _SEARCHES}
        values, reasons = values | value, reasons | reason
    return values, reasons


@dataclasses.dataclass(frozen=True)
class Runs:
    """The work. A run that is not `ok` holds NaN."""

    twin: Twin
    days: int | None
    outcomes: tuple[str, ...]
    trajectories: tuple[str, ...] = ()
    by_age: bool = False

    def kernel(self, model: AbstractModel) -> OneRun:
        return OneRun(
            self.twin, self.twin.plan(model, self.days), self.outcomes, self.trajectories, self.by_age
        )

    def identity(self, batch: Batch) -> str:
        return batch.identity(self.kernel(batch.model))

    def __call__(self, batch: Batch) -> Results:
        found = batch.run(self.kernel(batch.model))
        found[STATUS] = np.where(_refused(batch), Status.INVALID, found[STATUS]).astype(np.int8)
        for name in found.keys() - {STATUS, CAPPED}:
            found[name][found[STATUS] != Status.OK] = np.nan
        return found

    def why_undefined(self, model: AbstractModel, name: str) -> str:
        if name in _fade_out.DEFINITIONS:
            return _fade_out.STILL_INFECTED
        kernel, reasons = dataclasses.replace(self.kernel(model), outcomes=(name,), trajectories=()), {}
        jax.eval_shape(lambda model: reasons.update(kernel.with_reasons(model, jax.random.key(0))[1]), model)
        return reasons.get(name) or structure(model).outcomes[name].undefined or "it is not a finite number"


def cap_warnings(results: Results) -> list[str]:
    if not (count := int(results[CAPPED].sum())):
        return []
    return [
        f"In {count:,} of {len(results[CAPPED]):,} runs, the chances of leaving a compartment in one step "
        "added up to more than 1, and were scaled down. Use a shorter stochastic step."
    ]
