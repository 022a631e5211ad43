"""Saving what was made in Python."""

import importlib
from pathlib import Path
from typing import Any

from .._errors import InputError, warn
from ._folder import check_destination
from ._result import Result

# The name of a type, and the module here whose `from_python(thing)` makes a `Result` of it.
_MAKERS = {
    "Run": "_run_result",
    "Projection": "_run_result",
    "StochasticRuns": "_stochastic_result",
    "Dataset": "_sweep_result",
    "Fit": "_fit_result",
    "Policy": "_optimise_result",
}


def save_result(thing: Any, folder: str | Path) -> Result:
    """Write what a vaxjax function returned as a result folder with a report, and return the `Result`.

    If no scenario can give the result again, a warning, the summary and the report say why.
    """
    check_destination(folder)
    result = as_result(thing)
    if reasons := result.summary["provenance"]["not_replayable"]:
        warn(f"This result cannot be replayed from its folder. {' '.join(reasons)}")
    result.save(folder)
    return result


def as_result(thing: Any) -> Result:
    if isinstance(thing, Result):
        return thing
    if type(thing).__name__ not in _MAKERS:
        raise InputError(
            f"`vx.save_result` cannot save a {type(thing).__name__}. It takes: Result, {', '.join(_MAKERS)}."
        )
    return importlib.import_module(f".{_MAKERS[type(thing).__name__]}", __package__).from_python(thing)
