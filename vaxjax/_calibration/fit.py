"""`vx.fit`, and the NumPyro model behind it."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, unknown, warn
from .._model.model import AbstractModel
from .._solver.plan import TOLERANCE
from .._stochastic import refuse_idle
from .._types import Progress, no_progress
from .abc.method import Abc
from .assemble import assemble
from .laplace.method import Laplace
from .many.fit_each import fit_each
from .method import INTERRUPTED, AbstractMethod
from .nuts.method import Nuts
from .prior_check import PriorCheck
from .problem.setup import set_up
from .result import Fit, FitInterrupted
from .search.losses import LOSSES
from .search.method import BestFit

METHODS: dict[str, type[AbstractMethod]] = {
    "nuts": Nuts,
    "laplace": Laplace,
    "map": BestFit,
    "prior": PriorCheck,
    "abc": Abc,
}
# The arguments that describe the problem, whatever the method.
_DESCRIPTION = [
    name for name in inspect.signature(set_up).parameters if name not in ("model", "data", "noisy")
]
_COUNTS = {"starts": (1, 1000), "chains": (1, 64), "warmup": (1, 100_000), "draws": (4, 100_000)}


def fit(
    model: AbstractModel,
    data: Any = None,
    *,
    observe: str | Sequence[str] = "deaths",
    priors: Mapping[str, Any] | None = None,
    shared: str | Sequence[str] = (),
    drift: Mapping[str, Mapping[str, Any]] | None = None,
    likelihood: str | Mapping[str, str] = "negative_binomial",
    scale: str | Mapping[str, str] = "identity",
    reporting_fraction: Any = None,
    reporting_delay_days: Any = None,
    reporting_delay_sd_days: Any = None,
    weekday_effects: bool | Mapping[str, bool] = False,
    completeness: Any = None,
    hold_out_weeks: int = 0,
    days: int | None = None,
    read: Any = None,
    by: str | None = None,
    pool: str | Sequence[str] = (),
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
    checkpoint: str | Path | None = None,
    seed: int = 0,
    tolerance: float = TOLERANCE,
    progress: Progress = no_progress,
) -> Fit | Any:
    """Calibrate `model` to `data`. A fit that is not to be trusted warns, and has `converged` false.

    **Arguments:**

    - `data`: A file, a data frame or a dict of columns, with a `date` or `day` column. The default is the
        region's deaths. `read` holds `vx.ReadOptions` for it, and `days` leaves out what comes later. A
        column named after an axis is compared label by label.
    - `observe`: The series to compare. A running total is compared by period, and anything else by level.
        One that ends in `?` is used only if the data have it.
    - `priors`: For each parameter, a NumPyro distribution, text such as `"uniform(1, 3)"`, or a number to
        hold it at. The default is the model's own, with its own drift, for the parameters that you have not
        set. A parameter declared with `by` gets a value for each label. A key such as `"risk[north]"`, or a
        dict by label, gives priors to some labels, and the others stay as set.
    - `shared`: Parameters declared with `by` that are to have one value for all labels.
    - `drift`: Parameters that follow a random walk, as in `{"r0": {"every_days": 21, "step": 0.2}}`.
        With `trend_days`, its slope lasts, and halves in that time. With `revert_days`, its gap to `mean`
        (by default its first value) halves in that time. All but `every_days` may be priors.
    - `likelihood`: `negative_binomial`, `negative_binomial_proportional`, `negative_binomial_heavy` (for data
        with backlogs), `poisson`, `normal` or `student_t`. The last two take a `scale`: `identity`, `sqrt` or
        `log`.
    - `reporting_fraction`, `reporting_delay_days`: A number or a prior. With `reporting_delay_sd_days`, which
        is one too, the delay is log-normal with that mean and standard deviation.
    - `weekday_effects`: Whether to fit the share of a week's reports that falls on each weekday.
    - `completeness`: The share that has been reported so far of the data's newest period, of the one before,
        and so on: a list of numbers or priors. This and the six before it may each be a dict by series.
    - `hold_out_weeks`: Forecast and score the last weeks instead of fitting them.
    - `by`: A column of labels, such as `location`. Each label's series is fitted, at the size in any column
        `population`, and a bad one is flagged while the rest go on. The result maps each label to its fit,
        and has the tables `series`, `estimates`, `fitted` and `pooled`.
    - `pool`: With `by`, the parameters in which the series borrow from each other.
    - `method`: `nuts`; `laplace` for a quick approximation, which says when to use NUTS; `map` for the best
        fit alone; `prior` to see what the priors predict; or `abc`.
    - `loss`: What `map` minimises: `posterior`, `wmape` or `squared`. The last two use only the priors'
        bounds.
    - `starts`: How many searches for the best fit. The default is 8, or 24 with a plain loss.
    - `chains`, `warmup`, `draws`: For NUTS, by chain. By default it draws until it has converged. `laplace`
        keeps 1,000 draws.
    - `algorithm`, `particles`, `distance`: For ABC: `smc` (the default) or `rejection`; 1,000 by default; and
        `wmape` (the default), `mae` or `rmse`.
    - `threshold`, `budget`: The distance that ABC must reach, and the most simulations that it may make. The
        defaults are to go on while that pays, and 500 for each particle.
    - `stochastic`: Whether ABC makes stochastic runs. `stochastic_step` and `stochastic_rates` are the `step`
        and `rates` of `vx.simulate_stochastic`.
    - `device`, `scheduler`: Where ABC or the fits `by` label run, as in `vx.sweep`.
    - `checkpoint`: With `by`, a folder for finished series, from which the same call resumes.
    """
    settings = {name: value for name, value in locals().items() if name not in ("model", "progress")}
    where: Any = {name: settings.pop(name) for name in ("device", "scheduler", "checkpoint")}
    chosen = _method(settings | (where if by is None else dict.fromkeys(where)))
    description = {name: settings[name] for name in _DESCRIPTION}
    if by is not None:
        result = fit_each(model, chosen, description, settings, where | {"progress": progress})
    else:
        setup = set_up(model, data, **description, noisy=chosen.has_likelihood)
        settings |= {"priors": setup.priors, "drift": setup.drift}
        progress("Compiling", 0, 1)
        result = assemble(setup, chosen.run(setup.problem, seed, progress), settings, progress)
        if INTERRUPTED in result.problems:
            raise FitInterrupted(result)
    for problem in result.problems:
        warn(problem)
    return result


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


def _method(given: Mapping[str, Any]) -> AbstractMethod:
    """The method, with its share of the arguments."""
    method, loss = given["method"], given["loss"]
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    if loss not in LOSSES:
        raise unknown("loss", loss, LOSSES)
    if loss != "posterior" and method != "map":
        raise InputError(f'The loss `{loss}` gives a best fit and no posterior. Add `method = "map"`.')
    for name, (low, high) in (_COUNTS | {"seed": (0, 2**32 - 1)}).items():
        count = given[name]
        is_whole = isinstance(count, int | np.integer) and not isinstance(count, bool)
        if not (is_whole and low <= count <= high) and not (count is None and name in ("starts", "draws")):
            raise InputError(f"`{name}` must be a whole number from {low} to {high:,}, but is {count!r}.")
    _refuse_what_is_ignored(given)
    own = {field.name: given[field.name] for field in dataclasses.fields(METHODS[method])}
    return METHODS[method](**{name: value for name, value in own.items() if value is not None})


def _refuse_what_is_ignored(given: Mapping[str, Any]) -> None:
    if not given["stochastic"]:
        refuse_idle(given["stochastic_step"], given["stochastic_rates"])
    for name in ("pool", "checkpoint"):
        if given[name] and given["by"] is None:
            raise InputError(f"`{name}` is for fits to many series. Add `by`, or remove it.")
    if given["pool"] and (given["method"] in ("abc", "prior") or given["loss"] != "posterior"):
        raise InputError(
            "`pool` needs a likelihood. Use the method `nuts`, `laplace` or `map`, with no `loss`."
        )
    for name in ("chains", "warmup"):
        if given["method"] == "laplace" and given[name] != inspect.signature(fit).parameters[name].default:
            raise InputError(f"`{name}` is for the method `nuts`, not `laplace`. Remove it.")
    if given["method"] == "abc":
        for name in ("likelihood", "scale", *_COUNTS):
            if given[name] != inspect.signature(fit).parameters[name].default:
                raise InputError(
                    f"ABC has no use for `{name}`. Remove it, and see `distance` and `particles`."
                )
        return
    for name in (field.name for field in dataclasses.fields(Abc)):
        if given[name] is not None and given[name] is not False:
            also = ", or add `by`" * (name in ("device", "scheduler"))
            raise InputError(f"`{name}` is for the method `abc`, not `{given['method']}`. Remove it{also}.")
