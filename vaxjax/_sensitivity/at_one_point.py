"""`vx.elasticities`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._batch.batch import STATUS
from .._errors import InputError, SolveError, warn
from .._model.model import AbstractModel
from .._model.parameter import specs
from .._solver.plan import TOLERANCE
from .._sweep import add_warnings, checked_design, chosen_gradients, derivative, swept, why_no_gradient
from .outcomes import numeric_outcomes


def elasticities(
    model: AbstractModel,
    outcomes: str | Sequence[str] | None = None,
    *,
    parameters: Sequence[str] | None = None,
    days: int | None = None,
    tolerance: float = TOLERANCE,
    device: Any = None,
) -> xr.Dataset:
    """The per cent change in each outcome for a rise of one per cent in each parameter, from one gradient.

    A schedule, or a value by label, rises everywhere at once, unless it is named as in `risk[north]`.
    Defaults that follow a parameter move with it.

    **Arguments:**

    - `outcomes`: The default is `deaths` and `infections`, where the model has them.
    - `parameters`: The default is every number that has a value.
    - The others are those of `vx.sweep`.

    **Returns:**

    A data set with `elasticity` by `outcome` and `parameter`, and each outcome's `value`.
    """
    design = checked_design(model, None, None, None, days, tolerance, {})
    names, caveats = numeric_outcomes(model, outcomes), []
    if parameters is None:
        numbers = [name for name, spec in specs(type(model)).items() if spec.kind == "number"]
        reasons = {name: why_no_gradient(model, name) for name in numbers}
        parameters = [name for name in numbers if not reasons[name]]
        left_out = [name for name in numbers if reasons[name] and specs(type(model))[name].follows]
        caveats += [f"`{name}` is left out: {reasons[name]}." for name in left_out]
    if not (by := chosen_gradients(design, parameters)):
        raise InputError("Elasticities need at least one parameter that is a number.")

    def differentiated(names: Sequence[str]) -> xr.Dataset:
        return swept(design, names, days, tolerance, False, by, False, {"device": device}, relative=True)

    def slopes_of(name: str, found: xr.Dataset) -> np.ndarray:
        return np.array([float(found[derivative(name, other)]) for other in by])

    found = differentiated(names)
    if (status := found[STATUS].item()) == "invalid":
        raise InputError("The model refuses these parameters. Run `vx.simulate` or `vaxjax run` to see why.")
    if status != "ok":
        raise SolveError(f"The solve is {status}, so it gives no elasticities. Try a larger `tolerance`.")
    values, rows, alerts = np.array([float(found[name]) for name in names]), [], []
    alerts += found.attrs["alerts"]
    for name, value in zip(names, values, strict=True):
        slopes = slopes_of(name, found)
        if np.isfinite(value) and not np.isfinite(slopes).all() and len(names) > 1:
            # Another outcome that is undefined can spoil a gradient that they share.
            slopes = slopes_of(name, differentiated([name]))
        rows.append(slopes / value + 0.0 if value else np.full(len(by), np.nan))
        if not value or not np.isfinite(value):
            why = found[name].attrs.get("undefined", "it is 0")
            alerts.append(f"`{name}` has no elasticities, because {why}.")
        elif spoilt := [
            f"`{other}`" for other, slope in zip(by, slopes, strict=True) if not np.isfinite(slope)
        ]:
            alerts.append(f"`{name}` has no finite gradient by {', '.join(spoilt)} at these settings.")
    about = {key: item for key, item in found.attrs.items() if key != "alerts"}
    dataset = xr.Dataset(
        {"elasticity": (("outcome", "parameter"), np.array(rows)), "value": ("outcome", values)},
        {"outcome": np.array(names, object), "parameter": np.array(by, object)},
        about | {"analysis": "elasticities"},
    )
    dataset.encoding = found.encoding
    add_warnings(dataset, [*alerts, *caveats])
    for warning in alerts:
        warn(warning)
    return dataset
