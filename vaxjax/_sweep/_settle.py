"""Points that miss the tolerance are run again with more care. A point's numbers depend on it alone."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import diffrax
import jax
import numpy as np
from jaxtyping import Bool

from .._model.model import AbstractModel
from .._solver.outcomes import Status, chosen_outcomes, models_to_solve
from .._solver.plan import MAX_STEPS, Plan, first_plan
from .._solver.simulate import SMALLEST_CHATTERING_STEP, useless_error
from .._uncertainty.posterior import with_draw
from ._kernel import ERROR, SCALE, STATUS, Checked
from ._program import Batch, Results

# Misses are few, so a GPU should not pad them to its full width.
_RETRY_WIDTH = 256


@dataclasses.dataclass(frozen=True)
class Outcomes:
    """The `Work` of a sweep. The attributes are those of `vx.sweep` and of `Checked`."""

    outcomes: tuple[str, ...]
    days: int | None
    tolerance: float
    trajectories: tuple[str, ...] = ()
    gradients: tuple[str, ...] = ()
    relative: bool = False
    one_loop: bool = True
    float32: bool = False

    def kernel(self, model: AbstractModel) -> Checked:
        plan, names = first_plan(model, self.days, self.tolerance), chosen_outcomes(model, self.outcomes)
        if model.discontinuity() is not None:
            plan = _for_chatter(plan, 3)
        return Checked(
            plan, names, self.trajectories, self.gradients, self.relative, self.one_loop, float32=self.float32
        )

    def identity(self, batch: Batch) -> str:
        return batch.identity(self.kernel(batch.model))

    def __call__(self, batch: Batch) -> Results:
        first = self.kernel(batch.model)
        best = {name: _widened(values) for name, values in batch.run(first).items()}
        best[STATUS][_refused(batch)] = Status.INVALID
        # Rounding to float32 can carry a value across its bound.
        worst = Status.INVALID if first.float32 else Status.FAILED
        for kernel in _more_careful(first, batch.model):
            missed = np.flatnonzero((best[STATUS] > Status.OK) & (best[STATUS] <= worst))
            if not len(missed):
                break
            width = 1 if kernel.plan.solver else min(batch.width, _RETRY_WIDTH)
            again = dataclasses.replace(batch.take(missed), width=width, wide=batch.wide and width > 1)
            found = again.run(kernel)
            found[STATUS][_refused(again)] = Status.INVALID
            status, error = best[STATUS][missed], best[ERROR][missed]
            better = (found[STATUS] < status) | ((found[STATUS] == status) & (found[ERROR] < error))
            for name, values in found.items():
                best[name][missed[better]] = values[better]
            worst = Status.FAILED
        unsolved = best[STATUS] >= Status.FAILED
        useless = unsolved | ~(best[ERROR] <= useless_error(batch.model, self.tolerance))
        for name in best.keys() - {STATUS}:
            best[name][unsolved if name == ERROR else useless] = np.nan
        return best


def _widened(values: np.ndarray) -> np.ndarray:
    return values.astype(float if values.dtype.kind == "f" else np.int8, copy=False)


def _more_careful(first: Checked, model: AbstractModel) -> Iterator[Checked]:
    """Finer steps, then an adaptive and an implicit solver. Each is compiled only if a point needs it."""
    plan = first.plan
    if model.discontinuity() is None:
        plans = [plan.finer(2)]
        plans += [
            dataclasses.replace(plan, solver=solver) for solver in (diffrax.Tsit5(), diffrax.Kvaerno5())
        ]
    else:
        plans = [finest] if (finest := _for_chatter(plan, 8)) != plan or first.float32 else []
    if not first.trajectories and not models_to_solve(model, first.outcomes):
        plans = [plan] if first.float32 else []
    for careful in plans:
        if (plan.end - plan.start) / careful.step <= MAX_STEPS:
            yield dataclasses.replace(first, plan=careful, one_loop=True, wary=True, float32=False)


def _for_chatter(plan: Plan, halvings: int) -> Plan:
    """A finer plan, as far as a switch that chatters repays it."""
    shortest = max(SMALLEST_CHATTERING_STEP, (plan.end - plan.start) / MAX_STEPS)
    return plan.finer(max(0, min(halvings, math.floor(math.log2(plan.step / shortest)))))


def _refused(batch: Batch) -> Bool[np.ndarray, " point"]:
    """Where the model's own `__check_init__` raises, which it cannot do inside a compiled program."""
    classes = [cls for cls in type(batch.model).__mro__ if cls is not AbstractModel]
    checks: Sequence = [vars(cls)["__check_init__"] for cls in classes if "__check_init__" in vars(cls)]
    refused = np.zeros(len(batch), bool)
    rows = {name: values for name, values in batch.rows.items() if name != SCALE}
    for index in range(len(batch) if checks else 0):
        model = with_draw(batch.model, jax.tree.map(lambda leaf, index=index: leaf[index], rows))
        try:
            for check in checks:
                check.__get__(model, type(model))()
        except (ValueError, AssertionError):
            refused[index] = True
    return refused
