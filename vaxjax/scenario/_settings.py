"""The keys at the top of a scenario, and the tools' tables."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictFloat, StrictInt

from ..data.tables.options import MAX_DAYS
from ._table import InputFile, Reading, Table, listed_names

Prior = StrictInt | StrictFloat | str


class Settings(Table):
    """**Attributes:**

    - `title`, `description`: Shown in the report.
    - `days`: The length of a run. The default is the model's own.
    - `seed`: Where all random numbers start.
    - `tolerance`: The solver's accuracy goal.
    - `posterior`: A fit's result folder, or its draws as a netCDF file.
    - `forecast`: Whether a posterior's drift keeps walking past the data.
    - `by`: The axes that a projection or stochastic runs keep.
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
    by: Annotated[list[str], BeforeValidator(listed_names)] | None = None
    stochastic: int | None = Field(default=None, ge=1)
    stochastic_step: float | None = Field(default=None, gt=0, le=1)
    stochastic_rates: Literal["exponential", "probability"] | None = None


class Drift(Table):
    every_days: float = Field(default=21, gt=0)
    step: float = Field(default=0.2, gt=0)


class FitTable(Table):
    """`[fit]`. Its keys are the arguments of `vx.fit`."""

    data: InputFile | None = None
    read: Reading | None = None
    observe: str | list[str] = "deaths"
    likelihood: str | dict[str, str] = "negative_binomial"
    scale: str | dict[str, str] = "identity"
    reporting_fraction: Prior | dict[str, Prior] | None = None
    reporting_delay_days: Prior | dict[str, Prior] | None = None
    hold_out_weeks: int = Field(default=0, ge=0)
    method: Literal["nuts", "map", "prior", "abc"] = "nuts"
    loss: Literal["posterior", "wmape", "squared"] = "posterior"
    starts: int | None = None
    chains: int = 4
    warmup: int = 200
    draws: int | None = None
    algorithm: Literal["smc", "rejection"] | None = None
    particles: int | None = None
    distance: Literal["wmape", "mae", "rmse"] | None = None
    threshold: float | None = None
    budget: int | None = None
    device: str | None = None
    priors: dict[str, Prior | dict[str, Any]] | None = None
    shared: str | list[str] | None = None
    drift: dict[str, Drift] | None = None


class OptimiseTable(Table):
    """`[optimise]`. Its keys are the arguments of `vx.optimise`, which checks their values."""

    minimise: Any = None
    limits: dict[str, Any] | None = None
    controls: dict[str, dict[str, Any]] | None = None
    rollout: dict[str, Any] | None = None
    priors: dict[str, str] | None = None
    cvar: float | None = None
    life_expectancy: Any = None
    trade_off: int | None = None
    starts: int | None = None
    draws: int | None = None
    test_draws: int | None = None


TABLES = ("sweep", "fit", "optimise")
TOP_LEVEL_KEYS = ("model", "parameters", *Settings.model_fields, *TABLES, "allocation")


def table_class(name: str) -> type[Table]:
    if name != "sweep":
        return {"fit": FitTable, "optimise": OptimiseTable}[name]
    from ._sweep import SweepTable  # Only a sweep should wait for what this imports.

    return SweepTable
