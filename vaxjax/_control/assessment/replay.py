"""A policy run again at a tight tolerance, with the solver's error checked. Its numbers are reported."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from ..._model.model import AbstractModel
from ..._model.structure import structure
from ..._solver.plan import Plan
from ..._solver.run import Run
from ..._uncertainty.posterior import Posterior
from ..._uncertainty.projection import Projection, project
from ..problem.abstract_rollout import quietly
from ..problem.decisions import SPENT
from ..problem.goal import Scores
from ..problem.terms import Term
from ..search.kernel import Kernel, tops


@dataclasses.dataclass(frozen=True, eq=False)
class Replay:
    """`scores` has each term and the cost, at each draw."""

    made: Run | Projection
    scores: Scores

    @property
    def outcomes(self) -> dict[str, Any]:
        """The model's outcomes, then the cost and the other terms. With draws, these are means."""
        own = {
            name: value if isinstance(value, str | None) else float(value)
            for name, value in self.made.outcomes.items()
        }
        extra = {name: values[np.isfinite(values)] for name, values in self.scores.items() if name not in own}
        return own | {
            name: float(values[0] + (values - values[0]).mean()) if len(values) else np.nan
            for name, values in extra.items()
        }

    @property
    def problems(self) -> tuple[str, ...]:
        if isinstance(self.made, Projection):
            return self.made.problems
        return () if self.made.ok else self.made.warnings[-1:]

    @functools.cached_property
    def trajectories(self) -> xr.Dataset:
        return self.made.to_xarray() if isinstance(self.made, Run) else self.made.trajectories

    def path(self, name: str) -> Float[np.ndarray, "3 day"]:
        """The mean and the 90% interval of a series."""
        if isinstance(self.made, Run):
            return np.tile(
                np.asarray(self.made.by_age(name)).reshape(len(self.made.days), -1).sum(axis=1), (3, 1)
            )
        return self.made.trajectories[name].sel(statistic=["mean", "q05", "q95"]).to_numpy()


def replay(
    model: AbstractModel, cost: float, terms: Mapping[str, Term], plan: Plan, draws: Posterior | None
) -> Replay:
    """`plan` is the first to try, at the user's tolerance."""
    known = structure(model).outcomes
    # A score against the observed data means nothing under another policy.
    names = [name for name in known if not name.startswith("wmape") or name in terms]
    if draws is None:
        made = quietly(model, plan.end, tolerance=max(plan.tolerance / 100, 1e-12), outcomes=names)
        found = {name: np.ravel(value) for name, value in made.outcomes.items()}
    else:
        # A counterfactual is a further solve at every draw, so it is made only if the goal needs it.
        names = [name for name in names if not known[name].versus or name in terms]
        made = project(model, draws, plan.end, tolerance=max(plan.tolerance / 10, 1e-12), outcomes=names)
        found = made.draws
    accepted = dataclasses.replace(plan, step=made.diagnostics["step_days"])
    others = Kernel(model, [term for term in terms.values() if term.kind != "outcome"], accepted)
    scores = {name: np.asarray(found[name], float) for name, term in terms.items() if term.kind == "outcome"}
    return Replay(made, scores | tops(others.read({SPENT: np.asarray(cost, float)}, draws)))
