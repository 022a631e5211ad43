"""Which parameters matter most, by moving each a little. This reuses the compiled run, so it is quick."""

import contextlib
from collections.abc import Callable, Collection

import numpy as np

from .._errors import InputError, SolveError
from .._model.model import AbstractModel
from .._model.parameter import specs
from .._model.schedule import Schedule
from .._solver.run import Run
from .._types import Progress
from .controls import choices_of, numbers_in, range_of
from .curves import people_in, usual_totals


def by_influence(
    run: Run, solve: Callable[[AbstractModel], Run], fitted: Collection[str], progress: Progress
) -> list[str]:
    """Every parameter: a policy's schedules, then numbers by influence, then choices, then the others.

    Influence is how far the main curves move, per head, when a slider moves by a twentieth of its range.
    """
    model, people, before = run.model, people_in(run), _per_head(run)
    declared, values = specs(type(model)), model.values()
    numbers = [name for name, spec in declared.items() if spec.kind == "number" and name not in fitted]
    scheduled = [name for name in numbers if isinstance(values[name], Schedule)]
    movable, moved = [name for name in numbers if name not in scheduled and values[name] is not None], {}
    for done, name in enumerate(movable):
        progress("Ranking the parameters", done, len(movable))
        spec, value = declared[name], values[name]
        low, high, step = range_of(spec, value, people)
        change = (high - low) / 20 if step else numbers_in(value).max() / 2
        # Labels that differ move in proportion, as they do on the page.
        change *= value / np.abs(value).max() if np.ptp(value) else 1
        change *= 1 if np.all(spec.allows(value + change)) else -1
        moved[name] = 0.0
        with contextlib.suppress(InputError, SolveError):
            after = _per_head(solve(model.replace(**{name: np.clip(value + change, *spec.bounds)})))
            moved[name] = sum(_distance(before[key], after[key]) for key in before)
    progress("Ranking the parameters", len(movable), len(movable))
    ranked = sorted(moved, key=lambda name: -round(moved[name], 9))
    choices = [name for name, spec in declared.items() if choices_of(spec)]
    active = [name for name in ranked if moved[name] > 1e-9]
    # With no value and no bound to go by, a range is a guess, and so is the influence measured on it.
    active.sort(key=lambda name: not np.any(values[name]) and declared[name].bounds[1] == np.inf)
    return list(dict.fromkeys([*scheduled, *active, *choices, *ranked, *declared]))


def _per_head(run: Run) -> dict[str, np.ndarray]:
    names = usual_totals(run._parts) or run._parts.compartments
    return {name: np.asarray(run[name]) / (people_in(run) or 1) for name in names}


def _distance(before: np.ndarray, after: np.ndarray) -> float:
    """From 0 to 1. A parameter may change the length of a run, so they are compared where both go."""
    before, after = (it[: min(len(before), len(after))] for it in (before, after))
    return float(np.abs(after - before).sum() / max((np.abs(before) + np.abs(after)).sum(), 1e-300))
