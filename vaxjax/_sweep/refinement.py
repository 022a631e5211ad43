"""Points that miss the tolerance are run again with more care. A point's numbers depend on it alone."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

import diffrax
import numpy as np

from .._batch.batch import STATUS, Batch, Results
from .._batch.devices import devices_named, is_wide
from .._batch.rows import Group
from .._model.model import AbstractModel
from .._solver.outcomes import Status, chosen_outcomes, models_to_solve
from .._solver.plan import MAX_STEPS, Plan, first_plan
from .._solver.refined_run import SMALLEST_CHATTERING_STEP
from .._solver.stages import useless_error
from .._uncertainty.rows import refused_by_model
from .one_point import ERROR, Checked

# Misses are few, so a GPU should not pad them to its full width.
_RETRY_WIDTH = 256
_FLOAT32_SAMPLE = 128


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
        best[STATUS][refused_by_model(batch)] = Status.INVALID
        # Rounding to float32 can carry a value across its bound.
        worst = Status.INVALID if first.float32 else Status.FAILED
        for kernel in _more_careful(first, batch.model):
            missed = np.flatnonzero((best[STATUS] > Status.OK) & (best[STATUS] <= worst))
            if not len(missed):
                break
            width = 1 if kernel.plan.solver else min(batch.width, _RETRY_WIDTH)
            again = dataclasses.replace(batch.take(missed), width=width, wide=batch.wide and width > 1)
            found = again.run(kernel)
            found[STATUS][refused_by_model(again)] = Status.INVALID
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


def float32_error(groups: Sequence[Group], work: Outcomes, device: Any) -> float:
    """The largest gap between float32 and float64 in each group's sample, in the tolerance's terms."""
    device, worst = devices_named(device)[0], 0.0
    for group in groups:
        # Evenly spaced points could all share one column of a grid. The two corners are always taken.
        spread = np.random.default_rng(0).choice(len(group), min(_FLOAT32_SAMPLE, len(group)), replace=False)
        rows, positions = group.rows(np.union1d(spread, [0, len(group) - 1]))
        batch = Batch(
            group.model, rows, positions, 0, device, min(len(group), _FLOAT32_SAMPLE), is_wide(device)
        )
        exact = dataclasses.replace(work, float32=False, one_loop=True)(batch)
        rough, kernel = dataclasses.replace(work, float32=True)(batch), work.kernel(group.model)
        for index in np.flatnonzero((exact[STATUS] == Status.OK) & (rough[STATUS] == Status.OK)):
            one, other = ({name: values[index] for name, values in side.items()} for side in (exact, rough))
            with np.errstate(divide="ignore", invalid="ignore"):
                worst = max(worst, float(kernel.gap(group.model, one, other, xp=np)))
    return worst
