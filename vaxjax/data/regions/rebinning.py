"""A region and its contacts on other age bands, and the reciprocity of contacts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from ..._errors import InputError
from ..._model.region import DailyTable, Region
from ..tables.ages import Band, bands_of, people_by_year, shares
from .assemble import assemble
from .folder_options import region_options


def adjusted(region: Region, keywords: Mapping[str, Any]) -> Region:
    options = region_options(None, keywords)
    if others := [name for name, value in keywords.items() if value and name not in ("ages", "balance")]:
        raise InputError(f"`{others[0]}` applies to a folder of tables, not to the region `{region.name}`.")
    bands = bands_of(region.ages)
    groups = chosen_groups(bands, options.ages)
    people = people_by_year(bands, np.asarray(region.population))
    split = shares(bands, groups, people)
    population = np.asarray(region.population) @ split
    contacts = rebin_contacts(np.asarray(region.contacts), bands, groups, people)
    kept = ("settings", "origin", "days", "weights", "deaths", "synthetic", "notes", "sources")
    return assemble(
        region.name,
        ages=[group.label for group in groups],
        population=population,
        contacts=balanced(contacts, population) if options.balance else contacts,
        ifr=shares(groups, bands, people) @ np.asarray(region.ifr),
        doses={key: DailyTable(np.asarray(t.values) @ split, t.first_day) for key, t in region.doses.items()},
        **{name: getattr(region, name) for name in kept},
    )


def chosen_groups(bands: list[Band], ages: Sequence[str] | None) -> list[Band]:
    """The population's own bands, or those of the option `ages`, which must hold the same people."""
    groups = bands if ages is None else sorted(bands_of(ages))
    if groups[0].low != bands[0].low or groups[-1].high < bands[-1].high or groups[-1].low >= bands[-1].high:
        raise InputError(
            f"`ages` must cover the population's ages, {Band(bands[0].low, bands[-1].high).label}."
        )
    return groups


def rebin_contacts(
    contacts: Float[np.ndarray, "*setting band band"],
    bands: Sequence[Band],
    groups: Sequence[Band],
    people: Float[np.ndarray, " year"],
) -> Float[np.ndarray, "*setting group group"]:
    """Everyone keeps the contacts of their band, and meets the members of a band at random."""
    return shares(groups, bands, people) @ contacts @ shares(bands, groups, people)


def balanced(
    contacts: Float[np.ndarray, "*setting age age"], population: Float[np.ndarray, " age"]
) -> Float[np.ndarray, "*setting age age"]:
    """Make `i` meet `j` as often as `j` meets `i`, by taking the mean of the two totals."""
    meetings = population[:, None] * contacts
    return (meetings + meetings.swapaxes(-1, -2)) / (2 * population[:, None])


def looks_transposed(contacts: Float[np.ndarray, "age age"], population: Float[np.ndarray, " age"]) -> bool:
    """Whether the transpose is much nearer to reciprocal."""
    as_given = _imbalance(contacts, population)
    return as_given > 0.02 and _imbalance(contacts.T, population) < 0.5 * as_given


def _imbalance(contacts: Float[np.ndarray, "age age"], population: Float[np.ndarray, " age"]) -> float:
    """The share of meetings between groups that only one side reports."""
    meetings = population[:, None] * contacts * (1 - np.eye(len(population)))
    return float(abs(meetings - meetings.T).sum() / (2 * meetings.sum())) if meetings.any() else 0.0
