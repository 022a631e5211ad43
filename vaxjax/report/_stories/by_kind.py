"""Which story a result gets."""

from ..._errors import InputError
from ..._results.record import Record
from .._story import Story
from . import compare, fit, fits, forecast, optimise, run, stochastic, sweep

_TELLERS = {
    "run": run.tell,
    "stochastic": stochastic.tell,
    "sweep": sweep.tell,
    "fit": fit.tell,
    "fits": fits.tell,
    "forecast": forecast.tell,
    "optimise": optimise.tell,
    "compare": compare.tell,
}


def story_of(result: Record) -> Story:
    kind = result.summary["kind"]
    if kind == "failure":
        return Story(f"There is no result: `{result.summary['command']}` could not solve the model.")
    if kind not in _TELLERS:
        raise InputError(f"This version of vaxjax cannot show a result of the kind `{kind}`. Upgrade vaxjax.")
    return _TELLERS[kind](result)
