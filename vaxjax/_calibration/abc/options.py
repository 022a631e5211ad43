"""The arguments of `vx.fit` that belong to ABC, checked."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any

from ..._errors import InputError, unknown
from ..._stochastic._twin import Twin, refuse_idle, twin_of
from ..._sweep._execute import Where, whole_number
from .trials import DISTANCES

ALGORITHMS = ("smc", "rejection")
_OWN = ("algorithm", "particles", "distance", "threshold", "budget", "stochastic", "device", "scheduler")
_FOR_LIKELIHOODS = {"likelihood": "negative_binomial", "scale": "identity", "chains": 4, "warmup": 200}
_FOR_LIKELIHOODS |= {"starts": None, "draws": None}
_FEWEST_PARTICLES, _MOST_PARTICLES = 20, 100_000
_TRIALS_A_PARTICLE = 500


@dataclasses.dataclass(frozen=True)
class Options:
    algorithm: str
    particles: int
    distance: str
    threshold: float | None
    budget: int
    twin: Twin | None
    where: Where


def abc_options(given: Mapping[str, Any]) -> Options | None:
    """From all of the arguments. It is `None` for another method. What would be ignored is refused."""
    if not given["stochastic"]:
        refuse_idle(given["stochastic_step"], given["stochastic_rates"])
    if given["method"] != "abc":
        for name in _OWN:
            if given[name] is not None and given[name] is not False:
                raise InputError(f"`{name}` is for the method `abc`, not `{given['method']}`. Remove it.")
        return None
    for name, default in _FOR_LIKELIHOODS.items():
        if given[name] != default:
            raise InputError(f"ABC has no use for `{name}`. Remove it, and see `distance` and `particles`.")
    algorithm, distance, threshold = (
        given["algorithm"] or "smc",
        given["distance"] or "wmape",
        given["threshold"],
    )
    if algorithm not in ALGORITHMS:
        raise unknown("algorithm", algorithm, ALGORITHMS)
    if distance not in DISTANCES:
        raise unknown("distance", distance, DISTANCES)
    is_number = isinstance(threshold, numbers.Real) and not isinstance(threshold, bool)
    if threshold is not None and not (is_number and 0 <= float(threshold) < math.inf):
        raise InputError(f"`threshold` must be a distance of 0 or more, but is {threshold!r}.")
    particles = 1000 if given["particles"] is None else given["particles"]
    if (particles := whole_number("particles", particles, _FEWEST_PARTICLES)) > _MOST_PARTICLES:
        raise InputError(f"`particles` must be at most {_MOST_PARTICLES:,}, but is {particles:,}.")
    budget = _TRIALS_A_PARTICLE * particles if given["budget"] is None else given["budget"]
    return Options(
        algorithm,
        particles,
        distance,
        None if threshold is None else float(threshold),
        whole_number("budget", budget, particles),
        twin_of(given["stochastic_step"], given["stochastic_rates"]) if given["stochastic"] else None,
        {"device": given["device"], "scheduler": given["scheduler"]},
    )
