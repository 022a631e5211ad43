"""`vx.fit`, and the NumPyro model behind it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import InputError, unknown, warn
from .._model.model import AbstractModel
from .._solver.plan import TOLERANCE
from .._types import Progress, no_progress
from .abc.generations import by_abc
from .abc.options import abc_options
from .assemble import assemble
from .methods import Chains, Climb, best_by_loss, compile_ahead, from_priors
from .problem.setup import set_up
from .result import Fit, FitInterrupted
from .search.losses import LOSSES

METHODS = ("nuts", "map", "prior", "abc")


def fit(
    model: AbstractModel,
    data: Any = None,
    *,
    observe: str | Sequence[str] = "deaths",
    priors: Mapping[str, Any] | None = None,
    drift: Mapping[str, Mapping[str, float]] | None = None,
    likelihood: str | Mapping[str, str] = "negative_binomial",
    scale: str | Mapping[str, str] = "identity",
    reporting_fraction: Any = None,
    reporting_delay_days: Any = None,
    hold_out_weeks: int = 0,
    days: int | None = None,
    read: Any = None,
    method: str = "nuts",
    loss: str = "posterior",
    starts: int | None = None,
    chains: int = 4,
    warmup: int = 200,
    draws: int | None = None,
    algorithm: str | None = None,
    particles: int | None = None,
    distance: str | None = None,
    threshold: float | None = None,
    budget: int | None = None,
    stochastic: bool = False,
    stochastic_step: float | None = None,
    stochastic_rates: str | None = None,
    device: Any = None,
    scheduler: Any = None,
    seed: int = 0,
    tolerance: float = TOLERANCE,
    progress: Progress = no_progress,
) -> Fit:
    """Calibrate `model` to `data`. A fit that is not to be trusted warns, and has `converged` false.

    **Arguments:**

    - `data`: A file, a data frame or a dict of columns, with a `date` or `day` column. The default is the
        region's deaths. `read` holds `vx.ReadOptions` for it, and `days` leaves out what comes later.
    - `observe`: The series to compare. A running total is compared by period, and anything else by level.
    - `priors`: For each parameter, a NumPyro distribution, text such as `"uniform(1, 3)"`, or a number to
        hold it at. The default is the model's own, with its own drift, for the parameters that you have not
        set.
    - `drift`: Parameters that follow a random walk, as in `{"r0": {"every_days": 21, "step": 0.2}}`.
    - `likelihood`: `negative_binomial`, `negative_binomial_proportional`, `poisson`, `normal` or `student_t`.
        The last two take a `scale`: `identity`, `sqrt` or `log`.
    - `reporting_fraction`, `reporting_delay_days`: A number or a prior. These two, `likelihood` and `scale`
        may each be a dict by series.
    - `hold_out_weeks`: Forecast and score the last weeks instead of fitting them.
    - `method`: `nuts`; `map` for the best fit alone; `prior` to see what the priors predict; or `abc`.
    - `loss`: What `map` minimises: `posterior`, `wmape` or `squared`. The last two use only the priors'
        bounds.
    - `starts`: How many searches for the best fit. The default is 8, or 24 with a plain loss.
    - `chains`, `warmup`, `draws`: For NUTS, by chain. By default it draws until it has converged.
    - `algorithm`, `particles`, `distance`: For ABC: `smc` (the default) or `rejection`; 1,000 by default; and
        `wmape` (the default), `mae` or `rmse`.
    - `threshold`, `budget`: The distance that ABC must reach, and the most simulations that it may make. The
        defaults are to go on while that pays, and 500 for each particle.
    - `stochastic`: Whether ABC makes stochastic runs. `stochastic_step` and `stochastic_rates` are the `step`
        and `rates` of `vx.simulate_stochastic`.
    - `device`, `scheduler`: Where ABC runs, as in `vx.sweep`.
    """
    settings = {name: value for name, value in locals().items() if name not in ("model", "progress")}
    _check(method, loss, starts=starts, chains=chains, warmup=warmup, draws=draws, seed=seed)
    abc = abc_options(settings)
    del settings["device"], settings["scheduler"]
    described = {name: settings[name] for name in _DESCRIPTION}
    setup = set_up(model, data, **described, noisy=loss == "posterior" and abc is None)
    settings |= {"priors": setup.priors, "drift": setup.drift}
    progress("Compiling", 0, 1)
    if abc is not None:
        found, was_interrupted = by_abc(setup.problem, abc, seed, progress)
        if was_interrupted:
            raise FitInterrupted(assemble(setup, found, settings, progress))
    elif method == "prior":
        found = from_priors(setup.problem, draws or 1000, seed)
    elif loss != "posterior":
        found = best_by_loss(setup.problem, loss, starts or 24, seed, progress)
    elif method == "map":
        found = Climb(setup.problem, starts or 8, seed, progress).best_fit()
    else:
        compiling = compile_ahead(setup.problem)
        climb = Climb(setup.problem, starts or 8, seed, progress)
        compiling.join()
        sampling = Chains(climb, chains, seed)
        try:
            sampling.run(warmup, draws, progress)
        except KeyboardInterrupt:
            partial = sampling.found(("The fit was interrupted, and holds only the work finished by then.",))
            raise FitInterrupted(assemble(setup, partial, settings, progress)) from None
        found = sampling.found()
    result = assemble(setup, found, settings, progress)
    for problem in result.problems:
        warn(problem)
    return result


_DESCRIPTION = (
    "observe",
    "priors",
    "drift",
    "likelihood",
    "scale",
    "reporting_fraction",
    "reporting_delay_days",
    "hold_out_weeks",
    "days",
    "read",
    "tolerance",
)


def numpyro_model(model: AbstractModel, data: Any = None, **description: Any) -> Callable[[], None]:
    """The NumPyro model that `vx.fit` samples, to run or extend. The arguments are those that describe a fit.

    Its sites are the parameters, `NAME_drift`, `SERIES_noise`, `SERIES_expected` and `SERIES_observed`. A
    failed solve has zero density. The step is the model's usual one, and is not checked.
    """
    for name in description:
        if name not in _DESCRIPTION:
            raise unknown("argument", name, _DESCRIPTION)
    problem = set_up(model, data, **description).problem
    return lambda: problem()


def _check(method: str, loss: str, **counts: Any) -> None:
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if loss not in LOSSES:
        raise unknown("loss", loss, LOSSES)
    if loss != "posterior" and method != "map":
        raise InputError(f'The loss `{loss}` gives a best fit and no posterior. Add `method = "map"`.')
    ranges = {
        "starts": (1, 1000),
        "chains": (1, 64),
        "warmup": (1, 100_000),
        "draws": (4, 100_000),
        "seed": (0, 2**32 - 1),
    }
    for name, count in counts.items():
        low, high = ranges[name]
        is_whole = isinstance(count, int | np.integer) and not isinstance(count, bool)
        if not (is_whole and low <= count <= high) and not (count is None and name in ("starts", "draws")):
            raise InputError(f"`{name}` must be a whole number from {low} to {high:,}, but is {count!r}.")
