"""The keys at the top of a scenario, and the list of the tools' tables."""

import importlib
from typing import Literal

from pydantic import Field

from ..data.tables.options import MAX_DAYS
from ._table import InputFile, Table

# A table's name, and its class in `_<name>.py`. That module is imported when the table is first used.
TABLES: dict[str, str] = {"sweep": "SweepTable", "fit": "FitTable", "optimise": "Optimise"}


class Settings(Table):
    """**Attributes:**

    - `title`, `description`: Shown in the report.
    - `days`: The length of a run. The default is the model's own.
    - `seed`: Where all random numbers start.
    - `tolerance`: The solver's accuracy goal.
    - `posterior`: A fit's result folder, or its draws as a netCDF file.
    - `forecast`: Whether a posterior's drift keeps walking past the data.
    - `stochastic`: How many stochastic runs to make.
    - `stochastic_step`, `stochastic_rates`: Their `step` and `rates`, as in `vx.simulate_stochastic`.
    """

    title: str | None = None
    description: str | None = None
    days: int | None = Field(default=None, ge=1, le=MAX_DAYS)
    seed: int = Field(default=0, ge=0, lt=2**32)
    tolerance: float = Field(default=1e-4, gt=0, lt=1)
    posterior: InputFile | None = None
    forecast: bool | None = None
    stochastic: int | None = Field(default=None, ge=1)
    stochastic_step: float | None = Field(default=None, gt=0, le=1)
    stochastic_rates: Literal["exponential", "probability"] | None = None


def table_class(name: str) -> type[Table]:
    return getattr(importlib.import_module(f"._{name}", __package__), TABLES[name])


def top_level_keys() -> list[str]:
    return ["model", "parameters", *Settings.model_fields, *TABLES]
