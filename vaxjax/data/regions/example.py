"""A made-up region that needs no files. Stored results depend on its numbers, so they are fixed."""

import datetime

import numpy as np
from jaxtyping import Float

from ..._model.region import DailyTable, Region
from .assemble import FIRST_DAY, SCHEDULES, assemble

_DAYS = 210
_THOUSANDS = (108, 114, 118, 120, 126, 136, 142, 140, 136, 134, 136, 130, 116, 100, 88, 156)
# Day, then the multipliers at home, at school, at work and elsewhere. Straight lines join them.
_RESTRICTIONS = (
    (34, 1, 0.85, 0.75, 0.70),
    (38, 1, 0.35, 0.55, 0.40),
    (90, 1, 0.35, 0.55, 0.40),
    (180, 1, 0.90, 0.80, 0.75),
)
_FIRST_DOSE_DAY = 70
_COVERAGE = 0.6
_UPTAKE = 0.85


def example_region() -> Region:
    """Two million people, a winter lockdown and an oldest-first rollout."""
    population = 1000.0 * np.array(_THOUSANDS)
    days = np.arange(FIRST_DAY, _DAYS)
    switch_days, *levels = np.array(_RESTRICTIONS).T
    weights = np.stack([np.interp(days, switch_days, level) for level in levels], axis=1)
    return assemble(
        "example",
        population=population,
        contacts=_contacts(population),
        origin=datetime.date(2020, 10, 5),
        days=_DAYS,
        weights=DailyTable(weights, FIRST_DAY),
        doses=dict.fromkeys(SCHEDULES, DailyTable(_doses(population), FIRST_DAY)),
        synthetic=True,
    )


def _contacts(population: Float[np.ndarray, " age"]) -> Float[np.ndarray, "setting age age"]:
    """Symmetric affinities times the size of the group met, so that contacts are reciprocal."""
    age = np.arange(2.5, 80, 5)
    gap = np.abs(age[:, None] - age[None, :])
    pupils, workers = _bell(age - 11, 6), np.exp(-(((age - 41) / 21) ** 6))
    outgoing = 0.5 + _bell(age - 24, 20)
    affinities_and_means = (
        (_bell(gap, 5) + 0.55 * _bell(gap - 29, 6) + 0.08, 2.9),
        (np.outer(pupils, pupils) * (_bell(gap, 3) + 0.1) + 0.02 * _between(pupils, workers), 1.6),
        (np.outer(workers, workers) * (0.6 + 0.4 * _bell(gap, 10)), 2.7),
        (np.outer(outgoing, outgoing) * (0.3 + _bell(gap, 7)), 3.8),
    )
    shares = population / population.sum()
    return np.stack(
        [mean * affinity * shares / (shares @ affinity @ shares) for affinity, mean in affinities_and_means]
    )


def _doses(population: Float[np.ndarray, " age"]) -> Float[np.ndarray, "day age"]:
    """Supply builds up over six weeks. Each group is served once the older ones have had their fill."""
    supply = np.clip((np.arange(FIRST_DAY, _DAYS) - _FIRST_DOSE_DAY + 1) / 42, 0, 1)
    delivered = np.cumsum(supply) / supply.sum() * _COVERAGE * population.sum()
    willing = _UPTAKE * population
    older = willing.sum() - np.cumsum(willing)
    return np.diff(np.clip(delivered[:, None] - np.maximum(older, 0), 0, willing), axis=0, prepend=0)


def _bell(distance: Float[np.ndarray, "*shape"], width: int) -> Float[np.ndarray, "*shape"]:
    return np.exp(-0.5 * (distance / width) ** 2)


def _between(
    one: Float[np.ndarray, " age"], other: Float[np.ndarray, " age"]
) -> Float[np.ndarray, "age age"]:
    return np.outer(one, other) + np.outer(other, one)
