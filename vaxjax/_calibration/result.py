"""The result of `vx.fit`."""

import dataclasses
import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import unknown
from .._model.by_label import index_of, split_entry
from .._model.model import AbstractModel, model_name
from .._model.parameter import Spec
from .._uncertainty.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A calibration. Pass it as `posterior` to `vx.project`, `vx.optimise` or `vx.sweep`.

    `fit["r0"]` is a parameter's draws, by chain and draw, and then by any labels. `fit["risk[north]"]`
    is one label's.

    **Attributes:**

    - `model`: The model as it was given.
    - `posterior`: The draws, in the form that goes into a model.
    - `data`: Everything with named axes, in groups that ArviZ reads: `posterior`, `prior`, `sample_stats` and
        `log_likelihood`. `fitted`, `drift` and `rt` hold the bands that the report draws.
    - `fitted`: A row for each observation: `observed`, the `median` curve, and the predictive `q05` to `q95`.
    - `estimates`: A row for each parameter: its median, 90% interval, R-hat and effective sample sizes.
    - `outcomes`: `wmape` and other scores, and the model's totals to the end of the data.
    - `diagnostics`: `converged`, `max_r_hat`, `min_ess_bulk`, `divergences` and more.
    - `problems`: Why it is not to be trusted, if it is not. `warnings`: What else a reader must be told.
    - `settings`: The arguments, with defaults worked out.
    """

    model: AbstractModel
    posterior: Posterior
    data: xr.DataTree
    fitted: pd.DataFrame
    estimates: pd.DataFrame
    outcomes: dict[str, float]
    diagnostics: dict[str, Any]
    problems: tuple[str, ...]
    warnings: tuple[str, ...]
    settings: dict[str, Any]

    @property
    def converged(self) -> bool:
        return self.diagnostics["converged"]

    def __getitem__(self, name: str) -> np.ndarray:
        draws = self.data["posterior"].to_dataset()
        parameter, labels = split_entry(name)
        if parameter not in draws.data_vars:
            raise unknown("fitted parameter", parameter, draws.data_vars)
        found = draws[parameter]
        own = {
            str(axis): tuple(found[axis].values.tolist()) for axis in found.dims[2:] if axis in found.coords
        }
        return found.to_numpy()[:, :, *(index_of(Spec(parameter), own, labels) if labels else ())]

    def plot(self) -> "Figure":
        """Draw the data with their predictive bands, the drift, Rt, and each prior against its posterior."""
        from ..plots import grid
        from ..plots._fit import fit_panels

        return grid(fit_panels(self.data))

    def to_pandas(self) -> pd.DataFrame:
        """A row for each draw, and a column for each parameter or label of one, as in `posterior.csv`."""
        draws = self.data["posterior"].to_dataset()
        chain, draw = np.indices((draws.sizes["chain"], draws.sizes["draw"]))
        found = {"chain": chain, "draw": draw}
        for name, array in draws.data_vars.items():
            labels = itertools.product(*(map(str, array[axis].values) for axis in array.dims[2:]))
            for at, index in zip(labels, np.ndindex(array.shape[2:]), strict=True):
                found[f"{name}[{', '.join(at)}]" if at else str(name)] = array.values[:, :, *index]
        return pd.DataFrame({name: column.ravel() for name, column in found.items()})

    def _repr_html_(self) -> str:
        from ..plots import card, grid
        from ..plots._fit import fit_panels

        title, figure = repr(self).partition("\n")[0], grid(fit_panels(self.data)[:3])
        return card(title, {"Estimates": self.estimates}, figure, self.warnings, self.problems)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        title = f"Fit of {model_name(type(self.model))} by {self.diagnostics['method']}: {state}"
        table = self.estimates.to_string(index=False, float_format="{:.4g}".format)
        notes = [f"Warning: {text}" for text in (*self.problems, *self.warnings)]
        return "\n".join([f"{title}, wMAPE {self.outcomes['wmape']:.3f}", table, *notes])


class FitInterrupted(KeyboardInterrupt):
    """Ctrl-C during sampling. `fit` holds the draws finished so far, or else the best fit found."""

    def __init__(self, fit: Fit) -> None:
        super().__init__("The fit was interrupted. Its finished work is this exception's `fit`.")
        self.fit = fit
