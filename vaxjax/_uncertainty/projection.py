"""A model run at every draw of a posterior."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from .._batch.batch import as_names
from .._batch.execute import map_rows
from .._errors import InputError, SolveError, unknown
from .._model.axes import listed, shape_with
from .._model.model import AbstractModel, model_name
from .._model.structure import structure, visible
from .._solver.memory import memory_bytes
from .._solver.outcomes import (
    FACTUAL,
    Status,
    chosen_outcomes,
    models_to_solve,
    negligible,
    outcome_error,
    read_outcomes,
    safety,
    solve_all,
)
from .._solver.plan import TOLERANCE, Plan, first_plan
from .._solver.run import as_shown
from .._types import Progress, no_progress
from .posterior import Posterior, as_posterior, batched, check_fits, drift_notes, walked_on, with_draw

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
STATISTICS = ("mean", "q05", "q25", "median", "q75", "q95")
_CHECKED_DRAWS = 32
_CHUNK = 16
# The draws, and one series being sorted for its quantiles.
_COPIES = 2


class Outcomes:
    """The summaries of `draws`, which holds each outcome at each draw or run."""

    draws: dict[str, np.ndarray]

    @property
    def outcomes(self) -> dict[str, Any]:
        """The mean over the draws at which each outcome is defined. For text, the commonest."""
        return {name: _typical(values) for name, values in self.draws.items()}

    @property
    def quantiles(self) -> dict[str, dict[str, float]]:
        """For each numeric outcome, `q05`, `q25`, `median`, `q75` and `q95`."""
        numeric = {
            name: values[np.isfinite(values)] for name, values in self.draws.items() if values.dtype != object
        }
        return {
            name: dict(zip(STATISTICS[1:], map(float, np.quantile(values, QUANTILES)), strict=True))
            for name, values in numeric.items()
            if len(values)
        }

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each draw or run, and a column for each outcome."""
        import pandas as pd

        return pd.DataFrame(self.draws)

    def _card(
        self, title: str, model: AbstractModel, undefined: dict[str, str], *cautions: Sequence[str]
    ) -> str:
        from .._model.overview import outcome_table
        from ..plots import card

        spread = {level: {name: it[level] for name, it in self.quantiles.items()} for level in ("q05", "q95")}
        table = outcome_table(model, {"mean": self.outcomes, **spread}, undefined)
        return card(f"{title} of {model_name(type(model))}", {"Outcomes": table}, None, *cautions)


@dataclasses.dataclass(frozen=True, eq=False)
class Projection(Outcomes):
    """The result of `vx.project`. Draws whose solve failed are NaN, and are left out of summaries.

    **Attributes:**

    - `draws`: Each outcome at each draw.
    - `status`: Each draw's `vx.Status`.
    - `trajectories`: The mean and the quantiles by day, along the axis `statistic`. They are summed over all
        axes but those in `by`.
    - `totals`: The same, summed over all axes. Quantiles by label do not add up to these.
    - `undefined`: Why an outcome is not a number at some or all draws.
    - `warnings`: What a reader must be told. `problems`: The reasons, if any, not to trust it.
    """

    model: AbstractModel
    posterior: Posterior
    draws: dict[str, np.ndarray]
    status: Int[np.ndarray, " draw"]
    trajectories: "xr.Dataset"
    undefined: dict[str, str]
    diagnostics: dict[str, Any]
    warnings: tuple[str, ...]
    problems: tuple[str, ...]
    totals: "xr.Dataset"

    def plot(self) -> "Figure":
        """Draw the median trajectories with their bands."""
        from .. import plots

        return plots.trajectories(self.totals)

    def _repr_html_(self) -> str:
        return self._card(
            f"{len(self.status):,} draws", self.model, self.undefined, self.warnings, self.problems
        )


def project(
    model: AbstractModel,
    posterior: Any,
    days: int | None = None,
    *,
    tolerance: float = TOLERANCE,
    outcomes: Sequence[str] | None = None,
    by: str | Sequence[str] = (),
    forecast: bool = False,
    seed: int = 0,
    progress: Progress = no_progress,
) -> Projection:
    """Run `model` at each draw of `posterior`: a fit, its loaded result, or a dict of draws.

    Past the data, drift gets no new shocks: it holds its last value, or follows its trend and its pull to a
    mean. With `forecast` it keeps walking, from `seed`. The solver's step is checked on 32 draws spread
    through the posterior. `by` names axes for trajectories to keep.
    """
    from .._model.labelled import labelled

    plan, posterior = first_plan(model, days, tolerance), as_posterior(posterior)
    notes, problems = [*model.notes(plan.end), *check_fits(posterior, model)], []
    notes += drift_notes(posterior, plan.end, forecast)
    used = walked_on(posterior, model, plan.end, seed if forecast else None)
    names, parts = chosen_outcomes(model, outcomes), structure(model)
    by = chosen_axes(model, by, len(used), len(parts.readable) * len(plan.days))
    plan, error = _accepted_plan(model, used, names, by, plan)
    values, daily, status, reasons = _run_draws(model, used, (names, by), plan, progress)
    solved = status == Status.OK
    if not solved.any():
        raise SolveError("The solve failed at every draw. Run the model at one of them to see why.")
    if not solved.all():
        problems.append(f"The solve failed at {np.sum(~solved)} of {len(solved)} draws, which are left out.")
    if error > tolerance:
        problem = f"The solve reached an accuracy of about {error:.1e}, not {tolerance:g}."
        (problems if model.discontinuity() is None else notes).append(problem)
    for name in names:
        values[name] = np.where(solved, values[name], np.nan)
        if count := np.sum(solved & ~np.isfinite(values[name])):
            why = reasons.get(name) or parts.outcomes[name].undefined or "it is not a finite number"
            reasons[name] = why if count == solved.sum() else f"at {count} of {solved.sum()} draws, {why}"
            if count < solved.sum():
                notes.append(f"The mean of `{name}` leaves out draws: {reasons[name]}.")

    def bands(daily: dict[str, np.ndarray]) -> "xr.Dataset":
        summary = {name: summarised(daily[name][solved]) for name in parts.readable if name in daily}
        dataset = labelled(model, plan.days.astype(int), summary, ("statistic",))
        return dataset.assign_coords(statistic=list(STATISTICS))

    summed = bands(_totals(daily))
    kept = bands(daily) if by else summed
    diagnostics = {
        "draws": len(solved),
        "failed_draws": int(np.sum(~solved)),
        "solver": plan.solver_name,
        "step_days": plan.step,
        "tolerance": tolerance,
        "forecast": forecast,
        "seed": seed,
        **({"by": list(by)} if by else {}),
        "error_estimate": error if np.isfinite(error) else None,
    }
    shown = {name: as_shown(parts.outcomes[name], values[name]) for name in names}
    cautions = tuple(notes), tuple(problems)
    return Projection(model, posterior, shown, status, kept, reasons, diagnostics, *cautions, summed)


def chosen_axes(model: AbstractModel, by: str | Sequence[str], runs: int, numbers: int) -> tuple[str, ...]:
    """The axes to keep, if there is room for `numbers` at each of their labels in each run."""
    axes, by = structure(model).axes, as_names(by)
    if stray := [axis for axis in by if axis not in axes]:
        raise unknown("axis", stray[0], axes, "in `by`")
    needed = 8 * _COPIES * runs * numbers * math.prod(shape_with(by, axes))
    if by and needed > memory_bytes():
        raise InputError(
            f"Keeping {listed(by)} in {runs:,} runs needs about {needed / 1e9:,.1f} GB of memory, and this "
            f"machine has {memory_bytes() / 1e9:,.1f} GB. Keep fewer axes in `by`, or use fewer runs or days."
        )
    return by


def summarised(series: Float[np.ndarray, "draw day ..."]) -> Float[np.ndarray, "statistic day ..."]:
    with np.errstate(invalid="ignore"):
        return np.concatenate([series.mean(axis=0)[None], np.quantile(series, QUANTILES, axis=0)])


def _totals(daily: dict[str, np.ndarray]) -> dict[str, Float[np.ndarray, "draw day"]]:
    return {name: series.reshape(*series.shape[:2], -1).sum(axis=2) for name, series in daily.items()}


def _at_draw(
    names: tuple[str, ...], by: tuple[str, ...], plan: Plan, model: AbstractModel, stand_in: Any, draw: Any
) -> tuple:
    drawn = with_draw(model, draw)
    solutions, status = solve_all({FACTUAL: drawn} | models_to_solve(drawn, names), plan, stand_in)
    values, reasons = read_outcomes(drawn, names, solutions)
    parts = structure(drawn)
    daily = {
        name: solutions[FACTUAL]._keeping(name, plan.days, by)
        for name in [*visible(parts.states), *parts.series]
    }
    # Text can leave a compiled program only as a key.
    return values, daily, status, dict.fromkeys(reasons.items())


def _run_draws(
    model: AbstractModel,
    posterior: Posterior,
    wanted: tuple[tuple[str, ...], tuple[str, ...]],
    plan: Plan,
    progress: Progress = no_progress,
    grid: Plan | None = None,
) -> Any:
    shared, stage = (model, (grid or plan).stand_in), "Running the draws"
    *found, reasons = map_rows(_at_draw, (*wanted, plan), shared, batched(posterior), _CHUNK, stage, progress)
    return *found, dict(list(reasons))


def _accepted_plan(
    model: AbstractModel, posterior: Posterior, names: tuple[str, ...], by: tuple[str, ...], plan: Plan
) -> tuple[Plan, float]:
    """The first plan, or a finer one, at which a sample of draws meets the tolerance; and its error."""
    sample, outcomes, error = posterior.thinned(_CHECKED_DRAWS), structure(model).outcomes, np.inf
    for attempt in range(3):
        plan = plan.finer(2 if error > 16 * plan.tolerance else 1) if attempt else plan
        fine, coarse = (
            _run_draws(model, sample, (names, by), plan, grid=grid) for grid in (plan, plan.coarser())
        )
        gaps = [
            outcome_error(outcomes[name], fine[0][name], coarse[0][name], np)
            for name in names
            if outcomes[name].unit != "day"
        ]
        parts, first = structure(model), _totals({name: it[:, :1] for name, it in fine[1].items()})
        people = sum(first[name][:, 0] for name in parts.compartments)
        for name in visible(parts.states):
            one, other = (it[1][name].reshape(len(sample), -1) for it in (fine, coarse))
            size = np.maximum(np.abs(one).max(axis=1), negligible(parts, name) * people + 1e-30)
            gaps.append(np.abs(one - other).max(axis=1) / size)
        worst = np.nan_to_num(np.max(gaps, axis=0), nan=np.inf)[fine[2] != Status.INVALID]
        error = float(worst.max(initial=0)) / safety(model, plan)
        if error <= plan.tolerance:
            break
    return plan, error


def _typical(values: np.ndarray) -> Any:
    if values.dtype == object:
        known = [value for value in values if value is not None]
        return max(dict.fromkeys(known), key=known.count, default=None)
    return float(values[np.isfinite(values)].mean()) if np.isfinite(values).any() else np.nan
