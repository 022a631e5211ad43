"""The result of `vx.optimise`."""

import dataclasses
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from .._model.model import AbstractModel, model_name
from .._uncertainty.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """An optimised policy. Every number is from its replay, and with draws is a mean over unseen ones.

    **Attributes:**

    - `model`: The model with the policy in it, ready for `vx.simulate` or `vx.project`.
    - `outcomes`: The model's outcomes and `cost`. `quantiles` has their spread over draws.
    - `controls`: `day`, and a column for each control. Each row holds until the next.
    - `targets`: For a rollout, the `coverage` to reach in each `age` group by each `day` and `date`.
    - `limits`: A row for each limit, with its `value`, whether it is `kept`, and its `shadow_price`: how far
        the objective falls when the limit is eased by one unit.
    - `comparison`: The outcomes beside those of doing nothing, the best constant policy and named strategies.
    - `trade_off`: If asked for, the outcomes of the best policy at each `cost`.
    - `diagnostics`: `feasible`, `converged`, and how the search and the replay went.
    - `warnings`: What a reader must be told. `problems`: The reasons, if any, not to trust it.
    - `data`: The trajectories and all that is plotted, with named axes.
    """

    model: AbstractModel
    outcomes: dict[str, Any]
    quantiles: dict[str, dict[str, float]]
    undefined: dict[str, str]
    controls: pd.DataFrame
    targets: pd.DataFrame | None
    limits: pd.DataFrame
    comparison: pd.DataFrame
    trade_off: pd.DataFrame | None
    diagnostics: dict[str, Any]
    warnings: tuple[str, ...]
    problems: tuple[str, ...]
    data: dict[str, xr.Dataset]
    # What saving needs: the arguments of the call, the parameters that it set, and all of its draws.
    _asked: dict[str, Any]
    _parameters: tuple[str, ...]
    _posterior: Posterior | None

    def plot(self) -> "Figure":
        """Draw the policy, what it leads to beside the alternatives, and any trade-off."""
        from ..plots import grid
        from ..plots._policy import policy_panels

        is_synthetic = self.data["trajectory"].attrs.get("synthetic")
        return grid(policy_panels(self.data), "Synthetic data" if is_synthetic else "")

    def to_pandas(self) -> pd.DataFrame:
        """A copy of `controls`, as in `policy.csv`."""
        return self.controls.copy()

    def _repr_html_(self) -> str:
        from ..plots import card, grid
        from ..plots._policy import policy_panels

        shown = dict.fromkeys(
            ["policy", self.diagnostics["minimised"], *self.limits["name"], "cost", "feasible"]
        )
        tables = {"Beside the alternatives": self.comparison.filter(list(shown)), "Limits": self.limits}
        title, figure = repr(self).partition("\n")[0], grid(policy_panels(self.data)[:3])
        return card(title, tables, figure, self.warnings, self.problems)

    def __repr__(self) -> str:
        names = ["policy", *dict.fromkeys([self.diagnostics["minimised"], *self.limits["name"], "cost"])]
        state = "feasible" if self.diagnostics["feasible"] else "infeasible"
        if draws := self.diagnostics.get("test_draws"):
            state += f", means over {draws:,} draws"
        table = self.comparison.to_string(columns=[*names, "feasible"], index=False, float_format="%.6g")
        warnings = [f"Warning: {warning}" for warning in (*self.problems, *self.warnings)]
        title = f"Policy for {model_name(type(self.model))} that minimises {names[1]}: {state}"
        return "\n".join([title, table, *warnings])
