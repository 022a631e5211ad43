"""The kernel of a sweep: a point's outcomes, checked against a solve with twice the step."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from .._batch.batch import STATUS, by_day
from .._model.by_label import changed_at, mask_of, split_entry, unspread
from .._model.model import AbstractModel, resolved, with_values, within_bounds
from .._model.parameter import specs
from .._model.parameter_view import View
from .._model.structure import structure
from .._solver.outcomes import (
    FACTUAL,
    Status,
    models_to_solve,
    outcome_error,
    read_outcomes,
    safety,
    solve_all,
)
from .._solver.plan import Plan, StandIn
from .._uncertainty.posterior import with_draw

ERROR = "solver_error"
# A point may carry this: the size of the outcomes below which their tolerance is absolute.
SCALE = "outcome scale"


def derivative(of: str, by: str) -> str:
    return f"d_{of}_d_{by}"


@dataclasses.dataclass(frozen=True)
class Checked:
    """Outcomes, trajectories and gradients on one plan, with their estimated error.

    **Attributes:**

    - `relative`: Differentiate by the logarithm of each parameter.
    - `one_loop`: Run the check in the plan's own loop, which halves the compile time and runs more slowly.
    - `wary`: Do not count on the method's order, as suits a point that has already missed.
    """

    plan: Plan
    outcomes: tuple[str, ...]
    trajectories: tuple[str, ...] = ()
    gradients: tuple[str, ...] = ()
    relative: bool = False
    one_loop: bool = True
    wary: bool = False
    float32: bool = False

    def steps(self, model: AbstractModel) -> int:
        return math.ceil((self.plan.end - self.plan.start) / self.plan.step) * (1 + bool(self.gradients))

    def at(self, model: AbstractModel, point: dict[str, Any], key: PRNGKeyArray) -> dict[str, Array]:
        model = with_draw(model, {name: value for name, value in point.items() if name != SCALE})
        plan, checks = self.plan, [self.plan.coarser()]
        if not self._to_solve(model):
            status = jnp.where(within_bounds(resolved(model)), Status.OK.value, Status.INVALID.value)
            return self._with_gradients(model, plan, None) | {STATUS: status, ERROR: jnp.zeros(())}
        if model.discontinuity() is not None:
            # A switch makes the error erratic, so two solves can agree by chance.
            checks += [checks[0].coarser(), checks[0].coarser().coarser()]
        if self.one_loop or len(checks) > 1:
            grids = jax.tree.map(
                lambda *each: jnp.array(each, float), *(it.stand_in for it in (plan, *checks))
            )
            found = jax.lax.map(lambda grid: self._with_gradients(model, plan, grid), grids)
            fine, *coarse = ({name: found[name][index] for name in found} for index in range(1 + len(checks)))
        else:
            fine, coarse = self._with_gradients(model, plan, None), [self._values(model, checks[0], None)]
        gaps = [self.gap(model, fine, it, point.get(SCALE, 0.0)) / 2**rank for rank, it in enumerate(coarse)]
        error = jnp.stack(gaps).max() / (1.0 if self.wary else safety(model, plan))
        missed = jnp.where(error <= plan.tolerance, Status.OK.value, Status.INACCURATE.value)
        return fine | {STATUS: jnp.maximum(fine[STATUS], missed), ERROR: error}

    def gap(
        self, model: AbstractModel, fine: Mapping, coarse: Mapping, scale: Any = 0.0, xp: Any = jnp
    ) -> Any:
        """The largest difference between two results for one point, in the tolerance's terms."""
        declared, gaps = structure(model).outcomes, []
        for name in self.outcomes:
            gap = outcome_error(declared[name], fine[name], coarse[name], xp)
            gaps.append(xp.fmin(gap, xp.abs(fine[name] - coarse[name]) / scale))
        for name in map(by_day, self.trajectories):
            one, other = (xp.nan_to_num(side[name], posinf=0, neginf=0) for side in (fine, coarse))
            gaps.append(xp.abs(one - other).max() / xp.maximum(xp.abs(one).max(), 1e-30))
        return xp.stack(gaps).max()

    def _to_solve(self, model: AbstractModel) -> dict[str, AbstractModel]:
        return ({FACTUAL: model} if self.trajectories else {}) | models_to_solve(model, self.outcomes)

    def _values(self, model: AbstractModel, plan: Plan, grid: StandIn | None) -> dict[str, Array]:
        solutions, status = solve_all(self._to_solve(model), plan, grid)
        daily = {by_day(name): solutions[FACTUAL].at(name, plan.days) for name in self.trajectories}
        return read_outcomes(model, self.outcomes, solutions)[0] | daily | {STATUS: status}

    def _with_gradients(self, model: AbstractModel, plan: Plan, grid: StandIn | None) -> dict[str, Array]:
        if not self.gradients:
            return self._values(model, plan, grid)
        numeric = [name for name in self.outcomes if not structure(model).outcomes[name].labels]

        def moved(changes: Array) -> tuple[Array, dict[str, Array]]:
            changed = _changed(model, dict(zip(self.gradients, changes, strict=True)), self.relative)
            values = self._values(changed, plan, grid)
            return jnp.stack([values[name] for name in numeric]), values

        # In reverse mode, one outcome that is undefined could spoil the gradients of the others.
        is_reverse = len(numeric) == 1 < len(self.gradients) or len(self.gradients) > 4 * len(numeric)
        # `diffeqsolve` has no forward mode.
        is_reverse |= plan.solver is not None
        jacobian, values = (jax.jacrev if is_reverse else jax.jacfwd)(moved, has_aux=True)(
            jnp.zeros(len(self.gradients))
        )
        return values | {
            derivative(name, by): jnp.where(jnp.isfinite(values[name]), jacobian[row, column], jnp.nan)
            for row, name in enumerate(numeric)
            for column, by in enumerate(self.gradients)
        }


def _changed(model: AbstractModel, changes: Mapping[str, Array], relative: bool) -> AbstractModel:
    """`model` with each parameter moved at all times, and at all labels unless its name gives some.

    A default that follows still follows.
    """
    declared, keys = specs(type(model)), {}
    for key in changes:
        keys.setdefault(split_entry(key)[0], []).append(key)

    def moved(name: str, value: Any) -> Any:
        labels = [split_entry(key)[1] for key in keys[name]]
        masks = np.array([mask_of(declared[name], model, it) if any(labels) else True for it in labels])
        step = jnp.tensordot(jnp.stack([changes[key] for key in keys[name]]), 1.0 * masks, 1)
        return changed_at(
            value, np.asarray(masks.any(axis=0)), lambda it: it * (1 + step) if relative else it + step
        )

    def default(of: AbstractModel, name: str) -> Any:
        value = getattr(View(with_values(of, {name: None}), lambda name, schedule: schedule), name)
        return unspread(declared[name], value, of)

    unset = [name for name in keys if getattr(model, name) is None]
    model = with_values(
        model, {name: moved(name, getattr(model, name)) for name in keys if name not in unset}
    )
    # Each pass carries a change one link further along a chain of defaults.
    for _ in unset:
        model = with_values(model, {name: moved(name, default(model, name)) for name in unset})
    return model
