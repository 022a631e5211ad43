"""The keys at the top of a scenario, and the tools' tables."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictFloat, StrictInt

from ..data.tables.options import MAX_DAYS
from ._table import InputFile, Reading, Table, listed_names

Prior = StrictInt | StrictFloat | str


class Settings(Table):
    """The keys that stand above the first `[table]`, beside `model`.

    **Attributes:**

    - `title`, `description`: Text to show in the report.
    - `days`: The last day of a run, up to 20,000. The default is the model's own. A fit ends there.
    - `seed`: Where all random numbers start.
    - `tolerance`: The solver's accuracy goal. It is relative for totals and to each series' peak, and
        absolute for ratios.
    - `posterior`: A fit's result folder, or its draws as a netCDF file. They replace the fitted parameters.
    - `forecast`: If true, a posterior's drift keeps walking past the data. Otherwise it gets no new shocks.
    - `by`: The axes to keep over a posterior or stochastic runs. A single run keeps them all.
    - `stochastic`: How many stochastic runs to make. In a fit by ABC, any number means one for each proposal.
    - `stochastic_step`: Their step in days, which must divide a day evenly. The default is 0.1, or 1 where
        rates are probabilities.
    - `stochastic_rates`: How a rate becomes a chance. `"exponential"`, the default, gives
        `1 - exp(-rate * step)`, and `"probability"` gives `rate * step`.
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
    """A random walk for one fitted parameter.

    **Attributes:**

    - `every_days`: The days between the walk's knots.
    - `step`: The standard deviation of each step, in the parameter's logarithm or log odds.
        This and the keys below may be numbers or priors.
    - `trend_days`: The time in which its slope halves. By default no slope lasts past the next knot.
    - `revert_days`: The time in which its gap to `mean` halves. By default it does not revert.
    - `mean`: The value that it reverts to. The default is its first value.
    """

    every_days: float = Field(default=21, gt=0)
    step: Prior = 0.2
    trend_days: Prior | None = None
    revert_days: Prior | None = None
    mean: Prior | None = None


class FitTable(Table):
    """What `vaxjax fit` reads. Each key is also an argument of `vx.fit`.

    **Attributes:**

    - `data`: A table with a column of dates or days. The default is the region's deaths.
    - `read`: The read options for that table.
    - `observe`: The series to compare with the data, or a list of them. One that ends in `?` is used only
        if the data have it.
    - `likelihood`: The kind of noise in the data.
    - `scale`: Where a `normal` or `student_t` noise applies: `identity`, `sqrt` or `log`.
    - `reporting_fraction`: The share that is reported, as a number or a prior. The default is 1.
    - `reporting_delay_days`: How late it is reported, as a number or a prior. The default is 0.
    - `reporting_delay_sd_days`: The standard deviation of that delay, which is then log-normal.
    - `weekday_effects`: Whether to fit the share of a week's reports that falls on each weekday.
    - `completeness`: The share reported so far of the data's newest period, of the one before, and so on. It
        is a list of numbers or priors.
    - `hold_out_weeks`: How many of the last weeks to forecast and score, instead of fitting them.
    - `by`: A column of labels in the data. Each label's series is fitted, at the size in any column
        `population`.
    - `pool`: With `by`, the parameters in which the series borrow from each other.
    - `method`: How to fit.
    - `loss`: What the method `map` minimises.
    - `starts`: How many searches to make for the best fit. The default is 8, or 24 with a plain loss.
    - `chains`: How many chains NUTS runs.
    - `warmup`: The most draws that each chain spends on tuning.
    - `draws`: How many draws each chain keeps. By default, NUTS goes on until it has converged. `laplace`
        keeps 1,000.
    - `algorithm`: The kind of ABC. The default is `smc`.
    - `particles`: How many draws ABC keeps. The default is 1,000.
    - `distance`: How ABC measures a miss. The default is `wmape`, and the others are in the data's units.
        Several series give the mean of their distances.
    - `threshold`: The distance that ABC must reach, which papers call the tolerance.
    - `budget`: The most simulations that ABC may make. The default is 500 for each particle.
    - `device`: Where ABC or the fits `by` label run, as in a sweep.
    - `priors`: For each parameter, text such as `"uniform(1, 3)"`, a number to hold it at, or a table of
        those by label. The default is the model's own priors.
    - `shared`: Parameters declared with `by` that are to have one value for all labels.
    - `drift`: A table for each parameter that follows a random walk. The model's own drift applies with its
        own priors, and `drift = {}` turns that off.
    """

    data: InputFile | None = None
    read: Reading | None = None
    observe: str | list[str] = "deaths"
    likelihood: str | dict[str, str] = "negative_binomial"
    scale: str | dict[str, str] = "identity"
    reporting_fraction: Prior | dict[str, Prior] | None = None
    reporting_delay_days: Prior | dict[str, Prior] | None = None
    reporting_delay_sd_days: Prior | dict[str, Prior] | None = None
    weekday_effects: bool | dict[str, bool] = False
    completeness: Prior | list[Prior] | dict[str, Prior | list[Prior]] | None = None
    hold_out_weeks: int = Field(default=0, ge=0)
    by: str | None = None
    pool: str | list[str] | None = None
    method: Literal["nuts", "laplace", "map", "prior", "abc"] = "nuts"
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
    """What `vaxjax optimise` reads. Each key is also an argument of `vx.optimise`, which checks its value.

    **Attributes:**

    - `minimise`: An outcome, `"cost"`, `"years_of_life_lost"`, or a table of their weights. The default is
        `deaths`, or else `infections`.
    - `limits`: For each outcome or series, an upper limit, or a table with `at_most`, `at_least` or `chance`.
    - `controls`: A table for each parameter that the policy sets.
    - `rollout`: How to share out a supply of doses. It can be combined with controls.
    - `priors`: Ranges of unknown parameters, such as `{ r0 = "uniform(2, 3)" }`.
    - `cvar`: Minimise the mean beyond this quantile of the draws. 0.9 is the worst tenth.
    - `life_expectancy`: The years left in each age group. The default is a standard curve.
    - `trade_off`: Also trace the least harm at this many costs.
    - `starts`: How many starts to search from. The default is 8. It is 32 for a linear cost by period in a
        model of under 50 states, and 4 if no control has periods.
    - `draws`: How many draws to search on. The default is 16, or enough to put 8 in a tail, up to 500.
    - `test_draws`: How many unseen draws to report on, up to half of all. The default is 200, or 1,000 with
        a `chance`.
    """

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


class ForecastsTable(Table):
    """What `vaxjax forecast` reads, beside `[fit]`. Each key is also an argument of `vx.forecast`.

    **Attributes:**

    - `origins`: The last day that each forecast may see: a date, a list of them, or `"FIRST:LAST"` for every
        week between. The default is the end of the data.
    - `weeks`: How many weeks to forecast. The default is 4.
    - `window_weeks`: Fit only so many weeks before each origin. The default is to fit them all.
    """

    origins: Any = None
    weeks: int | None = None
    window_weeks: int | None = None


TABLES = ("sweep", "fit", "forecasts", "optimise")
TOP_LEVEL_KEYS = ("model", "parameters", *Settings.model_fields, *TABLES, "allocation")


def table_class(name: str) -> type[Table]:
    if name != "sweep":
        return {"fit": FitTable, "forecasts": ForecastsTable, "optimise": OptimiseTable}[name]
    from ._sweep import SweepTable  # Only a sweep should wait for what this imports.

    return SweepTable
