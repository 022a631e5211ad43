"""The result of `vx.forecast`."""

import dataclasses
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..._model.model import AbstractModel, model_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Forecasts from one origin or many. `vx.save_result` writes its tables and its report.

    **Attributes:**

    - `model`: The model as it was given.
    - `forecasts`: The hubverse table, with a row for each origin, target, horizon, place and quantile.
    - `scores`: A row for each forecast whose week is in the data: `observed`, the `median`, the weighted
        interval score `wis`, whether it was `in_50` and `in_90`, and the last three for the baseline.
    - `fits`: The `status` of each place's fit at each origin.
    - `observed`: The data by week.
    - `outcomes`: `relative_wis`, `coverage_90` and others, if anything could be scored.
    - `diagnostics`: How many fits had each status, and more.
    - `problems`: Why it is not to be trusted, if it is not. `warnings`: What else a reader must be told.
    - `settings`: The arguments, with defaults worked out.
    """

    model: AbstractModel
    forecasts: pd.DataFrame
    scores: pd.DataFrame
    fits: pd.DataFrame
    observed: pd.DataFrame
    outcomes: dict[str, float]
    diagnostics: dict[str, Any]
    problems: tuple[str, ...]
    warnings: tuple[str, ...]
    settings: dict[str, Any]

    def plot(self) -> "Figure":
        """Draw the forecasts of the first target over its data."""
        from ...plots import grid
        from ...plots._forecast import fan_panels

        return grid(fan_panels(self.forecasts, self.observed, self.forecasts["target"].iloc[0]))

    def to_pandas(self) -> pd.DataFrame:
        """A copy of `forecasts`."""
        return self.forecasts.copy()

    def _repr_html_(self) -> str:
        from ...plots import card

        scores = pd.DataFrame({"score": list(self.outcomes), "value": list(self.outcomes.values())})
        return card(
            repr(self).partition("\n")[0], {"Scores": scores}, self.plot(), self.warnings, self.problems
        )

    def __repr__(self) -> str:
        places, origins = (self.forecasts[name].nunique() for name in ("location", "reference_date"))
        lines = [
            f"Forecasts by {model_name(type(self.model))} for {places} place(s) from {origins} origin(s)"
        ]
        lines += [f"  {name} {value:.4g}" for name, value in self.outcomes.items()]
        return "\n".join([*lines, *(f"Warning: {text}" for text in (*self.problems, *self.warnings))])
