"""`vx.simulate_stochastic`, and its result."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import xarray as xr
from jaxtyping import Float, Int

from .._batch.batch import STATUS, by_day, chosen_trajectories
from .._batch.execute import Where, execute
from .._batch.limits import check_memory, whole_number
from .._batch.rows import Group
from .._compiler.tracers import is_traced
from .._errors import InputError, SolveError, unknown, warn
from .._model.axes import AGE, shape_with
from .._model.labelled import labelled
from .._model.model import AbstractModel, model_name
from .._model.structure import structure
from .._solver.outcomes import Status
from .._solver.run import as_shown
from .._solver.simulate import simulate
from .._uncertainty.posterior import Posterior, as_posterior, check_fits, drift_notes, walked_on
from .._uncertainty.projection import Outcomes, chosen_axes
from .fade_out import DEFINITIONS, FADE_OUT
from .one_run import COST, Runs, cap_warnings, outcomes_of, run_axis
from .twin import check_people, twin_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class StochasticRuns(Outcomes):
    """The result of `vx.simulate_stochastic`. `runs["I"]` is a compartment or series, by run and day.

    **Attributes:**

    - `draws`: Each outcome in each run. `outcomes` gives their means, and `quantiles` their spread.
    - `status`: Each run's `vx.Status`. A run that failed is NaN, and is left out of summaries.
    - `trajectories`: The compartments and series, by `run` and `day`.
    - `undefined`: Why an outcome is not a number in some or all runs.
    - `warnings`: What a reader must be told. `problems`: The reasons, if any, not to trust it.
    """

    model: AbstractModel
    posterior: Posterior | None
    draws: dict[str, np.ndarray]
    status: Int[np.ndarray, " run"]
    trajectories: xr.Dataset
    undefined: dict[str, str]
    diagnostics: dict[str, Any]
    warnings: tuple[str, ...]
    problems: tuple[str, ...]

    @property
    def fade_out(self) -> dict[str, float] | None:
        """The `probability` of fade-out, and `low` and `high`: Wilson's 95% interval for it."""
        if FADE_OUT not in self.draws:
            return None
        faded, z = self.draws[FADE_OUT][self.status == Status.OK], 1.959964
        count, share = len(faded), float(faded.mean())
        middle, reach = count * share + z**2 / 2, z * float(np.sqrt(count * share * (1 - share) + z**2 / 4))
        low, high = ((middle + sign * reach) / (count + z**2) for sign in (-1, 1))
        return {"probability": share, "low": max(low, 0.0), "high": min(high, 1.0)}

    def __getitem__(self, name: str) -> Float[np.ndarray, "run day ..."]:
        if name not in self.trajectories.data_vars:
            raise unknown("trajectory", name, self.trajectories.data_vars)
        return self.trajectories[name].to_numpy()

    def plot(self) -> "Figure":
        """Draw the median trajectories with their bands."""
        from .. import plots

        return plots.trajectories(self.trajectories.isel(run=self.status == Status.OK))

    def _repr_html_(self) -> str:
        title = f"{len(self.status):,} stochastic runs"
        return self._card(title, self.model, self.undefined, self.warnings, self.problems)

    def __repr__(self) -> str:
        lines = [f"{len(self.status):,} stochastic runs of {model_name(type(self.model))}, with the means:"]
        lines += [
            f"  {name}: {value:.6g}" if isinstance(value, float) else f"  {name}: {value}"
            for name, value in self.outcomes.items()
        ]
        return "\n".join([*lines, *(f"Warning: {text}" for text in (*self.problems, *self.warnings))])


def simulate_stochastic(
    model: AbstractModel,
    runs: int = 1000,
    days: int | None = None,
    *,
    step: float | None = None,
    rates: str = "exponential",
    seed: int = 0,
    outcomes: Sequence[str] | None = None,
    trajectories: bool | Sequence[str] = True,
    by_age: bool = False,
    by: str | Sequence[str] = (),
    posterior: Any = None,
    forecast: bool = False,
    **where: Unpack[Where],
) -> StochasticRuns:
    """Run `model` as a chain-binomial simulation of whole people, `runs` times.

    **Arguments:**

    - `step`: In days. It must divide a day evenly. The default is 0.1, or 1 with rates as probabilities.
    - `rates`: The chance of moving in a step is `1 - exp(-rate * step)` if this is `exponential`, and
        `rate * step` if it is `probability`.
    - `seed`: A run depends only on this and on its own number.
    - `outcomes`: Which to work out. The default is the model's, `fade_out`, `died_out` and `died_out_day`.
    - `trajectories`: The compartments and series to keep. They are added up over all axes but those in `by`.
        `by_age` adds `age` to those.
    - `posterior`, `forecast`: As in `vx.project`. Each run takes one draw.
    - `device`, `scheduler`, `checkpoint`, `chunk_size`, `progress`: As in `vx.sweep`.
    """
    twin, seed = twin_of(step, rates), whole_number("seed", seed, 0)
    plan = twin.plan(model, days)
    if is_traced(model):
        check_people(model)
    notes, problems = list(model.notes(plan.end)), []
    used = posterior = None if posterior is None else as_posterior(posterior)
    if posterior is None and forecast:
        raise InputError("A forecast needs a fit. Add a posterior, as in `--posterior DIR`.")
    notes_on_draws = [] if posterior is None else check_fits(posterior, model)
    if posterior is not None:
        notes += drift_notes(posterior, plan.end, forecast)
        used = walked_on(posterior, model, plan.end, seed if forecast else None)
    group = Group.along(model, run_axis([Group(model, [], [])], used, runs))
    names, kept, parts = (
        outcomes_of(model, outcomes),
        chosen_trajectories([model], trajectories),
        structure(model),
    )
    by = chosen_axes(model, by, runs, len(kept) * len(plan.days))
    by += (AGE,) * by_age
    check_memory(runs, len(names) + len(kept) * len(plan.days) * math.prod(shape_with(by, parts.axes)))
    work = Runs(twin, days, names, kept, by)
    done = execute([group], work, seed, COST, "Running", **where)
    status = done.results[STATUS]
    if not (ok := status == Status.OK).any():
        if posterior is None:
            simulate(model, days, outcomes=[])  # This names a negative first state or rate.
        raise SolveError(f"Every stochastic run failed. {_CAUSES}")
    if not ok.all():
        problems.append(f"{np.sum(~ok):,} of {runs:,} runs failed, and are left out. {_CAUSES}")
    undefined = {}
    for name in names:
        if count := np.sum(ok & ~np.isfinite(done.results[name])):
            why = work.why_undefined(model, name)
            undefined[name] = why if count == ok.sum() else f"in {count:,} of {ok.sum():,} runs, {why}"
            if count < ok.sum() and name not in DEFINITIONS:
                notes.append(f"The mean of `{name}` leaves out runs: {undefined[name]}.")
    notes += [*notes_on_draws, *done.notes, *cap_warnings(done.results)]
    for warning in (*problems, *cap_warnings(done.results)):
        warn(warning)
    daily = labelled(
        model, plan.days.astype(int), {name: done.results[by_day(name)] for name in kept}, ("run",)
    )
    draws = {name: done.results[name] for name in names}
    draws |= {name: as_shown(parts.outcomes[name], draws[name]) for name in names if name in parts.outcomes}
    diagnostics = {"runs": int(runs), "failed_runs": int(np.sum(~ok)), "step_days": twin.step}
    diagnostics |= {"rates": twin.rates, "seed": seed, "forecast": bool(forecast)}
    diagnostics |= {"by": [axis for axis in by if axis in parts.axes]} if by else {}
    daily = daily.assign_coords(run=np.arange(runs))
    return StochasticRuns(
        model, posterior, draws, status, daily, undefined, diagnostics, tuple(notes), tuple(problems)
    )


_CAUSES = "Look in the model for a negative first state or rate, or a division by zero."
