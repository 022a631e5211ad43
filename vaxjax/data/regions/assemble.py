"""The last step of every loader: plain arrays become a `Region`."""

import datetime
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from ..._model.region import DailyTable, Periods, Region, Source

AGES = (*(f"{age}-{age + 4}" for age in range(0, 75, 5)), "75+")
SETTINGS = ("home", "school", "work", "other")
SCHEDULES = ("calendar", "published")
# Verity et al. (2020) by decade, in per cent. The last value is the mean for 70-79 and 80+.
IFR = np.append(np.repeat([0.00161, 0.00695, 0.0309, 0.0844, 0.161, 0.595, 1.93], 2), [4.28, 6.04]) / 100
# `two_strain` starts this long before day 0.
FIRST_DAY = -63


def assemble(
    name: str,
    *,
    population: Float[np.ndarray, " age"],
    contacts: Float[np.ndarray, "setting age age"],
    ages: Sequence[str] = AGES,
    settings: Sequence[str] = SETTINGS,
    ifr: Float[np.ndarray, " age"] = IFR,
    origin: datetime.date | None = None,
    days: int | None = None,
    weights: DailyTable | None = None,
    doses: Mapping[str, DailyTable] | None = None,
    deaths: Periods | None = None,
    synthetic: bool = False,
    notes: Sequence[str] = (),
    sources: Sequence[Source] = (),
) -> Region:
    """Fill in absent tables and work out the spectral radii."""
    if weights is None:
        weights = DailyTable(np.ones((1, len(settings))), 0)
    if doses is None:
        doses = dict.fromkeys(SCHEDULES, DailyTable(np.zeros((1, len(ages))), 0))
    distinct, row_of_day = np.unique(np.asarray(weights.values), axis=0, return_inverse=True)
    radii = np.array([spectral_radius(np.tensordot(row, contacts, 1)) for row in distinct])
    return Region(
        name=name,
        ages=tuple(ages),
        settings=tuple(settings),
        origin=origin,
        days=days,
        population=_frozen(population),
        contacts=_frozen(contacts),
        ifr=_frozen(ifr),
        weights=DailyTable(_frozen(weights.values), weights.first_day),
        radius=DailyTable(_frozen(radii[row_of_day.ravel()]), weights.first_day),
        baseline_radius=_frozen(spectral_radius(contacts.sum(axis=0))),
        doses={key: DailyTable(_frozen(table.values), table.first_day) for key, table in doses.items()},
        first_dose_day=_frozen(_first_dose_day(doses["calendar"])),
        deaths=deaths and Periods(_frozen(deaths.start), _frozen(deaths.end), _frozen(deaths.count)),
        synthetic=synthetic,
        notes=tuple(notes),
        sources=tuple(sources),
    )


def spectral_radius(matrix: Float[np.ndarray, "age age"]) -> float:
    return float(np.real(np.linalg.eigvals(matrix)).max())


def _first_dose_day(doses: DailyTable) -> float:
    rows = np.flatnonzero(np.asarray(doses.values).any(axis=1))
    return float(doses.first_day + rows[0]) if len(rows) else np.inf


def _frozen(values: object) -> Float[np.ndarray, "..."]:
    """A read-only copy, because named regions are shared between callers."""
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array
