"""Priors, from text such as `lognormal(-0.3, 0.3)` and back."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import numpyro.distributions as dist

from .._errors import InputError, unknown


class _Family(NamedTuple):
    build: Callable[..., Any]
    arguments: tuple[str, ...]


_FAMILIES = {
    "uniform": _Family(dist.Uniform, ("low", "high")),
    "loguniform": _Family(dist.LogUniform, ("low", "high")),
    "normal": _Family(dist.Normal, ("mean", "sd")),
    "lognormal": _Family(dist.LogNormal, ("log_mean", "log_sd")),
    "halfnormal": _Family(dist.HalfNormal, ("sd",)),
    "truncatednormal": _Family(
        lambda mean, sd, low, high: dist.TruncatedNormal(mean, sd, low=low, high=high),
        ("mean", "sd", "low", "high"),
    ),
    "beta": _Family(dist.Beta, ("alpha", "beta")),
    "gamma": _Family(dist.Gamma, ("shape", "rate")),
    "exponential": _Family(dist.Exponential, ("rate",)),
}
_POSITIVE = ("sd", "log_sd", "alpha", "beta", "shape", "rate")


def parse_prior(prior: Any, name: str = "") -> dist.Distribution:
    """A NumPyro distribution, given as one or as text. `name` is the parameter's, for messages."""
    if isinstance(prior, dist.Distribution):
        if prior.support is None or prior.support.is_discrete:
            raise InputError(f"The prior of `{name}` must be continuous, but is {type(prior).__name__}.")
        return prior
    label = f"The prior {prior!r}" + (f" of `{name}`" if name else "")
    match = re.fullmatch(r"\s*([A-Za-z_ -]+?)\s*\((.*)\)\s*", prior) if isinstance(prior, str) else None
    if match is None:
        raise InputError(f'{label} must be text such as "uniform(1, 3)", or a NumPyro distribution.')
    kind = re.sub(r"[_ -]", "", match[1].lower())
    if kind not in _FAMILIES:
        raise unknown("distribution", match[1], _FAMILIES, f"in the prior of `{name}`" if name else "")
    family = _FAMILIES[kind]
    usage = f"{kind}({', '.join(family.arguments)})"
    try:
        numbers = dict(zip(family.arguments, map(float, match[2].split(",")), strict=True))
    except ValueError:
        raise InputError(f"{label} must have the form {usage}, with numbers.") from None
    for argument, number in numbers.items():
        must_be_positive = argument in _POSITIVE or (kind, argument) == ("loguniform", "low")
        if not math.isfinite(number) or (must_be_positive and number <= 0):
            raise InputError(
                f"{label} needs `{argument}` to be finite{' and above 0' * must_be_positive}: {usage}."
            )
    if numbers.get("low", 0) >= numbers.get("high", 1):
        raise InputError(f"{label} needs `low` to be below `high`: {usage}.")
    return family.build(*map(np.float64, numbers.values()))


def prior_text(prior: Any) -> str | float | None:
    """A prior as a scenario file holds it, or `None` if no text describes it."""
    if isinstance(prior, str | int | float):
        return prior
    for kind, family in _FAMILIES.items():
        if type(prior) is family.build and not prior.batch_shape:
            names = {"beta": ("concentration1", "concentration0"), "gamma": ("concentration", "rate")}
            numbers = [getattr(prior, name) for name in names.get(kind) or _NUMPYRO_NAMES[family.arguments]]
            return f"{kind}({', '.join(repr(float(number)) for number in numbers)})"
    return None


_NUMPYRO_NAMES = {
    ("low", "high"): ("low", "high"),
    ("mean", "sd"): ("loc", "scale"),
    ("log_mean", "log_sd"): ("loc", "scale"),
    ("sd",): ("scale",),
    ("rate",): ("rate",),
}
