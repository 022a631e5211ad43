"""A fit's draws: read from its result folder, and kept as a small file of their own."""

import io
from pathlib import Path

import xarray as xr

from .._errors import InputError
from .._netcdf import netcdf
from .._uncertainty.posterior import Posterior

# The group of a fit's `result.nc` that holds `Posterior.to_xarray()`.
DRAWS = "draws"


def read_draws(path: Path, kept: bytes | None = None) -> tuple[Posterior, bytes]:
    """The draws at `path`, and the content of their own file. `kept` is that content, if known."""
    file = path / "result.nc" if path.is_dir() else path
    if kept is None and not file.is_file():
        raise InputError(f"There is no fit in {path}. `posterior` names the folder that `vaxjax fit` wrote.")
    try:
        with xr.open_dataset(io.BytesIO(kept) if kept else file, engine="h5netcdf", group=DRAWS) as dataset:
            posterior = Posterior.from_xarray(dataset.load())
    except (OSError, ValueError, KeyError):
        raise InputError(
            f"{path} holds no posterior draws, or is damaged. Name the folder that `vaxjax fit` wrote."
        ) from None
    return posterior, kept or draws_file(posterior)


def draws_file(posterior: Posterior) -> bytes:
    return netcdf(xr.DataTree.from_dict({DRAWS: posterior.to_xarray()}))
