"""The numbers behind a view: those of one run, or of a run at each draw of a posterior."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._batch.execute import map_rows
from .._errors import InputError, SolveError
from .._model.model import AbstractModel
from .._solver.outcomes import Status
from .._solver.run import Run, as_shown
from .._solver.simulate import simulate
from .._types import Progress
from .._uncertainty.posterior import Posterior, batched, with_draw
from .._uncertainty.projection import Outcomes
from .curves import RT, needs_rt, rough_rt_rows, shown_by
from .questions import View

_ROUGH_DRAWS, _RT_DRAWS, _CHUNK = 16, 100, 8


@dataclasses.dataclass
class Sample(Outcomes):
    """`draws` holds each outcome, and `curves` each curve's days and values."""

    draws: dict[str, np.ndarray]
    curves: dict[str, tuple[np.ndarray, Float[np.ndarray, "draw day label"]]]
    count: int
    is_rough: bool
    notes: list[str]


def of_run(run: Run, names: Sequence[str], view: View, progress: Progress) -> Sample:
    curves, is_rough, notes = {}, False, []
    for name in names:
        if name != RT or not needs_rt(run):
            curves[name] = run.days, shown_by(np.asarray(run._whole(name))[None], 2, run._parts.axes, view)
            continue
        rows = rough_rt_rows(run) if view.rough else np.arange(len(run.days))
        try:
            curves[RT] = run.days[rows], _rt_in_blocks(run, rows, progress)[None, :, None]
            is_rough = len(rows) < len(run.days)
        except InputError as error:
            notes.append(f"Rt is not shown. {error}")
    draws = {
        name: np.array([value], object if run._parts.outcomes[name].labels else float)
        for name, value in run.outcomes.items()
    }
    return Sample(draws, curves, 1, is_rough, notes)


def of_posterior(
    model: AbstractModel, posterior: Posterior, run: Run, names: Sequence[str], view: View, progress: Progress
) -> Sample:
    """`run` is at one typical draw. It gives the solver's step, and shows whether there is an Rt."""
    used, parts = posterior.thinned(_ROUGH_DRAWS) if view.rough else posterior, run._parts
    first = of_run(run, [RT] * (RT in names), view.model_copy(update={"rough": True}), progress)
    has_rt, notes = needs_rt(run) and RT in first.curves, first.notes
    names = [name for name in names if name != RT or not needs_rt(run)]
    wants_rt = has_rt & (np.arange(len(used)) % -(-len(used) // _RT_DRAWS) == 0)
    rows, tolerance = rough_rt_rows(run), run.diagnostics["tolerance"]

    def kept(found: tuple) -> tuple:
        *others, daily = found
        return *others, {name: shown_by(np.asarray(daily[name]), 2, parts.axes, view) for name in names}

    def solved(step: float) -> tuple:
        static = int(run.days[-1]), tolerance, step, run._plan.solver, tuple(rows.tolist()) * has_rt
        return map_rows(_at_draw, static, (model,), (batched(used), wants_rt), _CHUNK, "", progress, kept)

    status, error, outcomes, rt, daily = solved(run.step)
    if run.ok and (status == Status.INACCURATE).any():
        status, error, outcomes, rt, daily = solved(run.step / 4)
    good = (status <= Status.INACCURATE) & np.isfinite(error)
    if not good.any():
        raise SolveError("The solve failed at every draw.")
    if not good.all():
        notes.append(f"The solve failed at {np.sum(~good)} of {len(good)} draws, which are left out.")
    if run.ok and error[good].max() > tolerance:
        notes.append(f"Some draws reached an accuracy of about {error[good].max():.1e}, not {tolerance:g}.")
    for name, values in outcomes.items():
        if 0 < (count := np.sum(~np.isfinite(values[good]))) < good.sum():
            notes.append(
                f"`{name}` is undefined at {count} of {good.sum()} draws, which its mean leaves out."
            )
    curves = {name: (run.days, values[good]) for name, values in daily.items()}
    if (good & wants_rt).any():
        curves[RT] = run.days[rows], rt[good & wants_rt, :, None]
    draws = {name: as_shown(parts.outcomes[name], outcomes[name][good]) for name in parts.outcomes}
    return Sample(draws, curves, int(good.sum()), len(used) < len(posterior), notes)


def _rt_in_blocks(run: Run, rows: np.ndarray, progress: Progress) -> Float[np.ndarray, " row"]:
    """Blocks of a rough answer's length share its program, and let the work be dropped between them."""
    size, blocks = len(rough_rt_rows(run)), []
    for first in range(0, len(rows), size):
        progress("Rt", first, len(rows))
        blocks.append(np.asarray(run._rt_at(np.resize(rows[first : first + size], size))))
    return np.concatenate(blocks)[: len(rows)]


def _at_draw(
    days: int, tolerance: float, step: float, solver: Any, rt_rows: tuple, model: AbstractModel, row: tuple
) -> tuple:
    draw, wants_rt = row
    run = simulate(with_draw(model, draw), days, tolerance=tolerance, step=step, solver=solver)
    rt = blank = jnp.zeros(len(rt_rows) or 1)
    if rt_rows:
        rt = jax.lax.cond(wants_rt, lambda: run._rt_at(np.array(rt_rows)), lambda: blank)
    daily = {name: run._whole(name) for name in run.keys() if name != RT or not needs_rt(run)}  # noqa: SIM118
    # A run that is useless holds NaN, whatever its status.
    error = run.error + 0 * daily[next(iter(run._parts.compartments))].sum()
    return run.status, error, run.outcomes, rt, daily
