"""`vx.sample`: points that fill a box of parameter values evenly."""

import math
import numbers
import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from .._batch.limits import check_count, check_memory, whole_number
from .._errors import InputError, unknown

METHODS = ("sobol", "latin_hypercube")


def sample(
    ranges: Mapping[str, tuple[float, float]],
    count: int,
    *,
    method: str = "sobol",
    log: Collection[str] = (),
    seed: int = 0,
) -> pd.DataFrame:
    """A table of `count` points for `vx.sweep`, spread over `ranges`, as in `{"r0": (1, 3)}`.

    **Arguments:**

    - `method`: `"sobol"`, which is most even when `count` is a power of two, or `"latin_hypercube"`.
    - `log`: The parameters to spread evenly on a logarithmic scale.
    """
    from scipy.stats import qmc

    if method not in METHODS:
        raise unknown("sampling method", method, METHODS)
    ranges, count = checked_ranges(ranges, log), whole_number("count", count)
    check_count([count])
    check_memory(count, len(ranges))
    engine = qmc.Sobol if method == "sobol" else qmc.LatinHypercube
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        shares = engine(len(ranges), rng=whole_number("seed", seed, 0)).random(count)
    return within(ranges, shares, log)


def checked_ranges(ranges: Any, log: Collection[str] = ()) -> dict[str, tuple[float, float]]:
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError(f'The ranges must be a dict such as {{"r0": (1, 3)}}, but are {ranges!r}.')
    for name in [log] if isinstance(log, str) else log:
        if name not in ranges:
            raise unknown("parameter", name, ranges, "in `log`")
    found = {}
    for name, given in ranges.items():
        ends = [float(end) for end in given if isinstance(end, numbers.Real)] if np.iterable(given) else []
        if len(ends) != 2 or len(list(given)) != 2 or not -math.inf < ends[0] < ends[1] < math.inf:
            raise InputError(
                f"The range of `{name}` must be two finite numbers, low then high, but is {given!r}."
            )
        if _is_among(name, log) and ends[0] <= 0:
            raise InputError(
                f"A logarithmic range must lie above 0, but that of `{name}` starts at {ends[0]:g}."
            )
        found[name] = ends[0], ends[1]
    return found


def within(
    ranges: Mapping[str, tuple[float, float]], shares: Float[np.ndarray, "point name"], log: Collection[str]
) -> pd.DataFrame:
    """Points in the unit cube, moved into `ranges`."""
    columns = {}
    for (name, (low, high)), share in zip(ranges.items(), shares.T, strict=True):
        values = low * (high / low) ** share if _is_among(name, log) else low + (high - low) * share
        columns[name] = np.clip(values, low, high)
    return pd.DataFrame(columns)


def _is_among(name: str, names: Collection[str]) -> bool:
    return name == names if isinstance(names, str) else name in names
