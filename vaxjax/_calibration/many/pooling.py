"""Partial pooling by expectation propagation (Vehtari and others, 2020, JMLR 21(17)).

On the unbounded scale of its prior, each series' value of a parameter is normal about a shared centre, with
a shared spread. Each series is summed up by the normal factor that its data contribute. Its new prior is what
all the other series predict for it, so its own data count once, and it can then be fitted alone.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..._batch.batch import Results
from ..._errors import InputError, unknown
from ..laplace.approximation import climb
from ..problem.coordinates import normal_in_coordinates, prior_positions, slices, spread_of, value_of
from ..problem.problem import Problem

_MOST_ROUNDS, _SETTLED_SDS, _DAMPING = 12, 0.05, 0.25
_STARTS, _FEWEST_SERIES = 4, 3
# The spreads that are weighed, in standard deviations of the prior.
_SPREADS = np.geomspace(1e-4, 4, 400)
BySeries = Float[np.ndarray, " series"]


class Pooled(NamedTuple):
    """The problems with their new priors, and a row for each parameter on what the series share."""

    problems: list[Problem]
    table: pd.DataFrame
    settled: bool


def check_pool(problem: Problem, names: Sequence[str], count: int) -> None:
    single = [name for name in problem.order if not problem.priors[name].shape()]
    for name in names:
        if name in problem.order and name not in single:
            raise InputError(f"`{name}` has several values in each fit, so it cannot be in `pool`.")
        if name not in single:
            raise unknown("parameter with a prior", name, single, "in `pool`")
    if count < _FEWEST_SERIES:
        raise InputError(
            f"`pool` needs at least {_FEWEST_SERIES} series that can be read, but there are {count}."
        )


def pooled(
    problems: Sequence[Problem], names: Sequence[str], run: Callable[[Any, list[Problem]], Results]
) -> Pooled:
    """`run(task, problems)` applies a task to each problem."""
    drawn = prior_positions(problems[0], 20_000, 0)[:, [slices(problems[0])[name].start for name in names]]
    centres, scales = np.median(drawn, axis=0), spread_of(drawn)
    means, variances = (np.tile(it, (len(problems), 1)) for it in (centres, scales**2))
    shared, settled = [], False

    def with_priors() -> list[Problem]:
        return [
            dataclasses.replace(
                problem,
                priors=problem.priors
                | {
                    name: normal_in_coordinates(problems[0].priors[name], mean, variance**0.5)
                    for name, mean, variance in zip(names, *own, strict=True)
                },
            )
            for problem, *own in zip(problems, means, variances, strict=True)
        ]

    for number in range(_MOST_ROUNDS):
        found = run(_Moments(tuple(names)), with_priors())
        # A series that could not be fitted, or whose data widen its prior, tells the others nothing.
        precisions = np.where(found["variance"] < variances, 1 / found["variance"] - 1 / variances, 0.0)
        pulls = np.where(
            precisions > 0, (found["mean"] - means) / variances + precisions * found["mean"], 0.0
        )
        shared = [_Shared(*each) for each in zip(centres, scales, precisions.T, pulls.T, strict=True)]
        new_means, new_variances = np.stack([each.predictions() for each in shared], axis=-1)
        moves = (
            np.abs(new_means - means) / np.sqrt(new_variances),
            np.abs(np.log(new_variances / variances)) / 2,
        )
        kept = _DAMPING * (number > 1)
        means, variances = (
            kept * means + (1 - kept) * new_means,
            variances**kept * new_variances ** (1 - kept),
        )
        if settled := bool(np.max(moves) < _SETTLED_SDS):
            break
    rows = [each.summary(name, problems[0].priors[name]) for name, each in zip(names, shared, strict=True)]
    return Pooled(with_priors(), pd.DataFrame(rows), settled)


@dataclasses.dataclass(frozen=True)
class _Moments:
    """The mean and variance of each named coordinate, by the normal approximation."""

    names: tuple[str, ...]

    def __call__(self, problem: Problem, seed: int) -> Results:
        peak, places = climb(problem, seed, _STARTS)[0], [slices(problem)[name].start for name in self.names]
        variance = np.sum(peak.root[places] ** 2, axis=1)
        return {"mean": peak.position[places], "variance": variance if peak.converged else variance + np.inf}


@dataclasses.dataclass(frozen=True)
class _Shared:
    """The centre has the normal prior of this `mean` and `scale`, and the spread a half-normal of that scale.

    A series' data contribute `exp(pull * x - precision * x**2 / 2)` at its value `x`.
    """

    mean: float
    scale: float
    precisions: BySeries
    pulls: BySeries

    def predictions(self) -> Float[np.ndarray, "2 series"]:
        """The mean and variance that the others predict for each series."""
        weights, centre, variance = self._given(*(it.sum(axis=1, keepdims=True) - it for it in self._terms()))
        mean = np.sum(weights * centre, axis=0)
        squares = variance + (self.scale * _SPREADS[:, None]) ** 2 + (centre - mean) ** 2
        return np.stack([mean, np.sum(weights * squares, axis=0)])

    def summary(self, name: str, prior: Any) -> dict[str, Any]:
        weights, centre, variance = (
            it[:, 0] for it in self._given(*(it.sum(axis=1, keepdims=True) for it in self._terms()))
        )
        random = np.random.default_rng(0)
        at = random.choice(len(weights), 20_000, p=weights)
        centres, spreads = random.normal(centre[at], np.sqrt(variance[at])), self.scale * _SPREADS[at]
        levels = {"median": 0.5, "q05": 0.05, "q95": 0.95}
        typical = value_of(prior, np.quantile(centres, list(levels.values())))
        another = value_of(prior, np.quantile(random.normal(centres, spreads), [0.05, 0.95]))
        return (
            {"parameter": name}
            | dict(zip(levels, typical, strict=True))
            | {f"spread_{key}": np.quantile(spreads, level) for key, level in levels.items()}
            | dict(zip(("another_q05", "another_q95"), another, strict=True))
        )

    def _terms(self) -> tuple[np.ndarray, ...]:
        """By spread and series: the precision and pull on the centre's shift, and the log of their factor."""
        squares, pulls = (self.scale * _SPREADS[:, None]) ** 2, self.pulls - self.precisions * self.mean
        widening = 1 + squares * self.precisions
        # A term that is the same at every spread is left out, since it can be huge.
        level = -(pulls**2) / (self.precisions + 1e-6 / self.scale**2) / widening * (self.precisions > 0)
        return self.precisions / widening, pulls / widening, (level - np.log(widening)) / 2

    def _given(self, precision: np.ndarray, pull: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, ...]:
        """The weight of each spread, and at each the mean and variance of the centre."""
        variance = 1 / (precision + 1 / self.scale**2)
        log_weights = level + (pull**2 * variance + np.log(variance)) / 2
        log_weights += (np.log(_SPREADS) - _SPREADS**2 / 2)[:, None]
        weights = np.exp(log_weights - log_weights.max(axis=0))
        return weights / weights.sum(axis=0), self.mean + pull * variance, variance
