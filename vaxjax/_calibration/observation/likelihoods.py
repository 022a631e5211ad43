"""The kinds of noise in data. A new one is an entry in `LIKELIHOODS`."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import numpyro.distributions as dist

from .heavy_tailed import KINDS, HeavyTailed
from .negative_binomial import NegativeBinomial


class Likelihood(NamedTuple):
    """The noise of a `size` about a `mean`. Other data than `counts` may be on a log or root scale.

    **Attributes:**

    - `distribution`: Takes the mean and the size.
    - `draw`: Takes those and a NumPy generator, which spares compiling a sampler.
    - `size_prior`: Takes the spread of the data. It is `None` for noise that has no size.
    - `variance`: Takes the size, and gives the variance's terms in 1, the mean and its square.
    """

    counts: bool
    distribution: Callable[[Any, Any], dist.Distribution]
    draw: Callable[[Any, Any, np.random.Generator], np.ndarray]
    size_prior: Callable[[float], str] | None
    variance: Callable[[float], tuple[float, float, float]]


def _poisson_draws(mean: Any, size: Any, random: np.random.Generator) -> np.ndarray:
    return random.poisson(np.minimum(mean, 1e15)).astype(float)


def _negative_binomial(
    concentration: Callable[[Any, Any], Any], prior: str, variance: Callable
) -> Likelihood:
    """The variance is `mean + mean**2 / concentration(mean, size)`."""

    def distribution(mean: Any, size: Any) -> dist.Distribution:
        return NegativeBinomial(shape := concentration(mean, size), shape / mean, validate_args=False)

    def draw(mean: Any, size: Any, random: np.random.Generator) -> np.ndarray:
        return _poisson_draws(random.gamma(shape := concentration(mean, size), mean / shape), size, random)

    return Likelihood(True, distribution, draw, lambda _: prior, variance)


def _heavy_tailed() -> Likelihood:
    def distribution(mean: Any, size: Any) -> dist.Distribution:
        return HeavyTailed(mean, size, validate_args=False)

    def draw(mean: Any, size: Any, random: np.random.Generator) -> np.ndarray:
        kind = np.searchsorted(np.cumsum(KINDS.shares)[:-1], random.random(mean.shape))
        spread = KINDS.factors[kind] * size**2 + KINDS.floors[kind]
        return _poisson_draws(random.gamma(1 / spread, mean * spread), size, random)

    def variance(size: float) -> tuple[float, float, float]:
        return 0.0, 1.0, float(KINDS.shares @ (KINDS.factors * size**2 + KINDS.floors))

    return Likelihood(True, distribution, draw, lambda _: "lognormal(-2, 1)", variance)


def _bell(family: Callable[..., dist.Distribution], degrees: float) -> Likelihood:
    return Likelihood(
        False,
        lambda mean, size: family(mean, size, validate_args=False),
        lambda mean, size, random: mean + size * random.standard_t(degrees, mean.shape),
        lambda spread: f"lognormal({np.log(spread / 10):.3g}, 1.5)",
        lambda size: (size**2 * degrees / (degrees - 2), 0.0, 0.0),
    )


LIKELIHOODS = {
    "negative_binomial": _negative_binomial(
        lambda _, size: 1.0 / size**2, "lognormal(-2, 1)", lambda size: (0.0, 1.0, size**2)
    ),
    "negative_binomial_proportional": _negative_binomial(
        lambda mean, size: mean / size**2, "lognormal(0.5, 1.5)", lambda size: (0.0, 1 + size**2, 0.0)
    ),
    "negative_binomial_heavy": _heavy_tailed(),
    "poisson": Likelihood(
        True,
        lambda mean, _: dist.Poisson(mean, validate_args=False),
        _poisson_draws,
        None,
        lambda _: (0.0, 1.0, 0.0),
    ),
    "normal": _bell(dist.Normal, 1e9),
    "student_t": _bell(functools.partial(dist.StudentT, 4.0), 4.0),
}
