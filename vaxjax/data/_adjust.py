"""A named region on other age bands, or with balanced contacts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import InputError
from .._region import DailyTable, Region
from ._ages import bands_of, people_by_year, shares
from ._assemble import assemble
from ._contacts import balanced, rebin_contacts
from ._folder import chosen_groups
from ._folder_options import region_options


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
