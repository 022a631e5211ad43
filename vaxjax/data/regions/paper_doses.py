"""Daily first doses from the per-person rates, `rV`, of Li, Gozzi and Perra (2025).

`calendar` is the rollout as it happened. `published` keeps two slips of the authors' program, on which
their results rest: dates sorted as text, and British Columbia's rates scaled down a second time.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float

_GROUPS = 16
_DATE_AND_BAND = {
    "british_columbia": ("week_end", "age"),
    "lombardy": ("date", "age"),
    "london": ("date", "age_band"),
    "sao_paulo": ("date", "agegroup"),
}
_DECADES = {f"{age}-{age + 9}": range(age // 5, age // 5 + 2) for age in range(20, 70, 10)}
_BELOW_70 = {
    "0-15": range(3),
    "16-69": range(3, 14),
    "0-17": range(4),
    "18-69": range(4, 14),
    "00-04": range(1),
    "05-11": range(1, 3),
    "12-17": range(3, 4),
    "18-29": range(4, 6),
    **_DECADES,
}
# The groups that take each band's rate. A group under several bands takes their mean.
_GROUPS_OF_BAND: dict[str, dict[str, range]] = {
    "british_columbia": {**_BELOW_70, "70-79": range(14, 16), "80+": range(15, 16)},
    "lombardy": {
        "45057": range(1, 2),  # A spreadsheet made dates of 5-11 and 12-19.
        "45279": range(2, 4),
        **_DECADES,
        **dict.fromkeys(("70-79", "80-89", "90+"), range(14, 16)),
    },
    "london": {
        **{f"{5 * k} - {5 * k + 4} years": range(k, k + 1) for k in range(1, 15)},
        "75+ years": range(15, 16),
    },
    "sao_paulo": {str(band + 1): range(2 * band, 2 * band + 2) for band in range(8)},
}


def first_doses(
    region: str,
    schedule: str,
    table: pd.DataFrame,
    population: Float[np.ndarray, " age"],
    dates: pd.DatetimeIndex,
) -> Float[np.ndarray, "day age"]:
    """Doses offered on each of `dates`."""
    date, band = _DATE_AND_BAND[region]
    labels = table[band].astype(str).str.replace("\N{EN DASH}", "-")
    rates = table.assign(band=labels).pivot(index=date, columns="band", values="rV").sort_index()
    calendar = pd.DatetimeIndex(pd.to_datetime(rates.index))
    if schedule == "published":
        calendar = pd.date_range(calendar.min(), periods=len(rates))
    rates = rates.set_axis(calendar).reindex(dates)
    if (region, schedule) == ("british_columbia", "published"):
        return _scaled_twice(rates, population) * population
    covers = np.array(
        [[k in _GROUPS_OF_BAND[region][name] for k in range(_GROUPS)] for name in rates.columns]
    )
    bands_over_group = rates.notna().to_numpy(float) @ covers
    return rates.fillna(0).to_numpy() @ covers / np.maximum(bands_over_group, 1) * population


def _scaled_twice(rates: pd.DataFrame, population: Float[np.ndarray, " age"]) -> Float[np.ndarray, "day age"]:
    """Each rate times the group's share of its band, though it was per person already."""
    scaled = np.zeros((len(rates), _GROUPS))
    for name in rates.columns:
        groups = _GROUPS_OF_BAND["british_columbia"][name]
        size = np.full(len(rates), population[groups].sum())
        if name in ("18-29", "30-39"):  # From this date the program divides by the wrong band.
            size[rates.index >= "2021-05-30"] = population[8:10].sum()
        scaled[:, groups] += np.outer(rates[name].fillna(0).to_numpy() / size, population[groups])
    return scaled
