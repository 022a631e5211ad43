"""The twin as the `Work` and the `Kernel` of a batch: one run at each point."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from .._batch.batch import STATUS, Batch, Results, by_day
from .._batch.limits import check_count, whole_number
from .._batch.rows import DRAW, Axis, Group
from .._errors import unknown
from .._model.model import AbstractModel, resolved, within_bounds
from .._model.structure import structure
from .._solver.outcomes import FACTUAL, Status, models_to_solve, read_outcomes
from .._uncertainty.posterior import Posterior, with_draw
from .._uncertainty.rows import draw_axis, refused_by_model
from . import fade_out
from .chain import paths
from .path import NeedsEquationsError, Path
from .twin import Twin, check_people

CAPPED = "capped chance"
# A run costs about as much as this many solves.
COST = 8
_SEARCHES = "it comes from a search on the equations, which a stochastic run does not have"


def stream_of(key: PRNGKeyArray) -> Array:
    return jax.random.bits(key, (), jnp.uint64)


def outcomes_of(model: AbstractModel, asked: str | Sequence[str] | None) -> tuple[str, ...]:
    """`asked`, checked, or all of the model's outcomes and the twin's."""
    known = (*structure(model).outcomes, *fade_out.offered(model))
    names = tuple(known if asked is None else [asked] if isinstance(asked, str) else dict.fromkeys(asked))
    for name in names:
        if name not in known:
            raise unknown("outcome", name, known)
    return names


def run_axis(groups: Sequence[Group], posterior: Posterior | None, runs: Any) -> Axis:
    """An axis `draw` of `runs` runs at each point of `groups`. A posterior gives each run one draw."""
    runs = whole_number("runs", runs)
    check_count([*(axis.length for axis in groups[0].axes if axis.name != DRAW), runs])
    fitted = {} if posterior is None else {name: values[0] for name, values in posterior.draws.items()}
    for group in groups:
        for extreme in group.extremes():
            check_people(with_draw(extreme, fitted))
    if posterior is None:
        return Axis(DRAW, runs)
    return draw_axis(groups[0].model, posterior.take(np.arange(runs) * len(posterior) // runs))


@dataclasses.dataclass(frozen=True)
class Runs:
    """The kernel and work. A run that is not `ok` holds NaN. Trajectories keep only the axes `by`."""

    twin: Twin
    days: int | None
    outcomes: tuple[str, ...]
    trajectories: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    float32: bool = False

    def steps(self, model: AbstractModel) -> int:
        return (self.twin.plan(model, self.days).end - model.start_day) * self.twin.steps_a_day

    def at(self, model: AbstractModel, point: dict[str, Any], key: PRNGKeyArray) -> dict[str, Array]:
        return self.with_reasons(with_draw(model, point), key)[0]

    def with_reasons(
        self, model: AbstractModel, key: PRNGKeyArray
    ) -> tuple[dict[str, Array], dict[str, str]]:
        """The results, and why some outcomes are undefined in every run."""
        plan = self.twin.plan(model, self.days)
        own = [name for name in self.outcomes if name not in fade_out.DEFINITIONS]
        runs = paths({FACTUAL: model} | models_to_solve(model, own), plan, self.twin, stream_of(key))
        values, reasons = _read(model, own, runs)
        if len(own) < len(self.outcomes):
            values |= {name: it for name, it in fade_out.read(runs[FACTUAL]).items() if name in self.outcomes}
        values |= {
            by_day(name): runs[FACTUAL]._keeping(name, plan.days, self.by) for name in self.trajectories
        }
        status = jnp.stack([run.status for run in runs.values()]).max()
        values[STATUS] = jnp.where(within_bounds(resolved(model)), status, Status.INVALID.value)
        return values | {CAPPED: jnp.stack([run.capped for run in runs.values()]).any()}, reasons

    def identity(self, batch: Batch) -> str:
        return batch.identity(self._for(batch.model))

    def __call__(self, batch: Batch) -> Results:
        found = batch.run(self._for(batch.model))
        found[STATUS] = np.where(refused_by_model(batch), Status.INVALID, found[STATUS]).astype(np.int8)
        for name in found.keys() - {STATUS, CAPPED}:
            found[name][found[STATUS] != Status.OK] = np.nan
        return found

    def why_undefined(self, model: AbstractModel, name: str) -> str:
        if name in fade_out.DEFINITIONS:
            return fade_out.STILL_INFECTED
        kernel, reasons = dataclasses.replace(self._for(model), outcomes=(name,), trajectories=()), {}
        jax.eval_shape(lambda model: reasons.update(kernel.with_reasons(model, jax.random.key(0))[1]), model)
        return reasons.get(name) or structure(model).outcomes[name].undefined or "it is not a finite number"

    def _for(self, model: AbstractModel) -> "Runs":
        """A default length may depend on numbers, so it is fixed before they are traced."""
        return dataclasses.replace(self, days=self.twin.plan(model, self.days).end)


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


def cap_warnings(results: Results) -> list[str]:
    if not (count := int(results[CAPPED].sum())):
        return []
    return [
        f"In {count:,} of {len(results[CAPPED]):,} runs, the chances of leaving a compartment in one step "
        "added up to more than 1, and were scaled down. Use a shorter stochastic step."
    ]
