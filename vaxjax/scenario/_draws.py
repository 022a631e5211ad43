"""A fit's draws, read from its result folder or from a file of their own."""

from pathlib import Path

import xarray as xr

from .._errors import InputError
from .._uncertainty.posterior import Posterior

# The group of a fit's `result.nc` that holds `Posterior.to_xarray()`.
DRAWS = "draws"


def read_draws(path: Path) -> Posterior:
    file = path / "result.nc" if path.is_dir() else path
    if not file.is_file():
        raise InputError(f"There is no fit in {path}. `posterior` names the folder that `vaxjax fit` wrote.")
    for first in sorted(path.glob("posteriors/*.nc"))[:1] if path.is_dir() else ():
        raise InputError(f"{path} holds a fit for each of many series. Name one, such as {first}.")
    try:
        with xr.open_dataset(file, engine="h5netcdf", group=DRAWS) as dataset:
            return Posterior.from_xarray(dataset.load())
    except (OSError, ValueError, KeyError):
        raise InputError(
            f"{path} holds no posterior draws, or is damaged. Name the folder that `vaxjax fit` wrote."
        ) from None
