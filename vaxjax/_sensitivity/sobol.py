"""`vx.sobol_indices`, through SALib."""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._batch.batch import STATUS
from .._batch.execute import Where
from .._batch.limits import check_count, check_memory, whole_number
from .._batch.rows import checked_numbers, spec_of
from .._errors import InputError, warn
from .._model.model import AbstractModel
from .._solver.plan import TOLERANCE, first_plan
from .._sweep import add_warnings, checked_design, checked_ranges, flagged, swept, within
from .outcomes import numeric_outcomes

SAMPLES = 1024
ORDERS = {"first_order": "S1", "total_order": "ST"}
_FEWEST_SAMPLES, _RESAMPLES = 16, 200


def sobol_indices(
    model: AbstractModel,
    ranges: Mapping[str, tuple[float, float]],
    outcomes: str | Sequence[str] | None = None,
    *,
    samples: int = SAMPLES,
    log: Collection[str] = (),
    seed: int = 0,
    days: int | None = None,
    tolerance: float = TOLERANCE,
    float32: bool = False,
    **where: Unpack[Where],
) -> xr.Dataset:
    """The share of each outcome's variance that is due to each parameter, with 95% intervals.

    The parameters are taken as independent, and uniform over `ranges`, as in `{"r0": (1, 3)}`.

    **Arguments:**

    - `outcomes`: The default is `deaths` and `infections`, where the model has them.
    - `samples`: A power of two. The model runs `samples * (len(ranges) + 2)` times.
    - `log`: The parameters that are uniform on a logarithmic scale.
    - The others are those of `vx.sweep`.

    **Returns:**

    A data set with `first_order` (a parameter alone) and `total_order` (with its interactions) by `outcome`
    and `parameter`. Each has a `_low` and a `_high`.
    """
    return indices_and_runs(model, ranges, outcomes, samples, log, seed, days, tolerance, float32, where)[0]


def indices_and_runs(
    model: AbstractModel,
    ranges: Any,
    outcomes: str | Sequence[str] | None,
    samples: int,
    log: Collection[str],
    seed: int,
    days: int | None,
    tolerance: float,
    float32: bool,
    where: Where,
) -> tuple[xr.Dataset, xr.Dataset]:
    """The indices, and the sweep that they come from."""
    try:
        from SALib.analyze.sobol import analyze
        from SALib.sample.sobol import sample
    except ImportError:
        raise InputError("Sobol indices need SALib. Run `pip install 'vaxjax[sensitivity]'`.") from None
    first_plan(model, days, tolerance)
    ranges, names = checked_ranges(ranges, log), numeric_outcomes(model, outcomes)
    for name, ends in ranges.items():
        checked_numbers(spec_of(model, name), np.array(ends), model)
    if whole_number("samples", samples, _FEWEST_SAMPLES) & (samples - 1):
        nearest = 2 ** round(np.log2(samples))
        raise InputError(
            f"Sobol indices need `samples` to be a power of two, such as {nearest}, not {samples}."
        )
    runs_a_sample, seed = len(ranges) + 2, whole_number("seed", seed, 0)
    check_count([samples, runs_a_sample])
    check_memory(samples * runs_a_sample, len(ranges) + len(names) + 2)
    problem = {"num_vars": len(ranges), "names": list(ranges), "bounds": [[0, 1]] * len(ranges)}
    points = within(ranges, sample(problem, samples, calc_second_order=False, seed=seed), log)
    design = checked_design(model, None, points, None, days, tolerance, where)
    runs = swept(design, names, days, tolerance, False, False, float32, where)
    alerts = [*flagged(runs).values(), *runs.attrs.pop("alerts")]
    found = {key: np.full((len(names), len(ranges)), np.nan) for key in ("S1", "S1_conf", "ST", "ST_conf")}
    for row, name in enumerate(names):
        values = runs[name].where(runs[STATUS] == "ok").to_numpy().reshape(samples, runs_a_sample)
        # The runs of one sample are compared with each other, so they stay or go together.
        values = values[np.isfinite(values).all(axis=1)]
        if len(values) < max(_FEWEST_SAMPLES, samples // 2):
            alerts.append(f"`{name}` has no indices: it has no value in much of the ranges. Narrow them.")
        elif np.ptp(values) <= 1e-12 * np.abs(values).max():
            alerts.append(f"`{name}` has no indices: it is the same all through the ranges.")
        else:
            if lost := samples - len(values):
                alerts.append(
                    f"The indices of `{name}` leave out {lost:,} of {samples:,} samples at which it has no "
                    "value. That can bias them: narrow the ranges."
                )
            # SALib takes the seed 0 for no seed.
            analysed = analyze(problem, values.ravel(), False, _RESAMPLES, seed=seed + 1)
            for key, table in found.items():
                table[row] = analysed[key]
    variables = {
        order + suffix: (("outcome", "parameter"), found[key] + side * found[f"{key}_conf"])
        for order, key in ORDERS.items()
        for suffix, side in (("", 0), ("_low", -1), ("_high", 1))
    }
    is_log = [name in ([log] if isinstance(log, str) else log) for name in ranges]
    coordinates = {"outcome": np.array(names, object), "parameter": np.array(list(ranges), object)}
    spans = {name: [*ends, scale] for (name, ends), scale in zip(ranges.items(), is_log, strict=True)}
    about = {"analysis": "sobol", "samples": samples, "seed": seed, "ranges": json.dumps(spans)}
    dataset = xr.Dataset(variables, coordinates, runs.attrs | about)
    dataset.encoding = runs.encoding
    add_warnings(dataset, alerts)
    for warning in alerts:
        warn(warning)
    return dataset, runs
