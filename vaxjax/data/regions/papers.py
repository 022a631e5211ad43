"""The regions of the two age-structured papers, from their authors' files.

These files are pinned by checksum, so they are read as they are known to be, quirks included.
"""

import datetime
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..._model.region import DailyTable, Periods, Region, Source
from .assemble import FIRST_DAY, SCHEDULES, assemble
from .download import Repository, fetch
from .paper_doses import first_doses

_LI = Repository(
    "Jadecoool/Estimating-behavioural-relaxation-induced-by-COVID-19-vaccines-in-the-first-months-of-their-rollout",
    "1332d3f2c4ac9912c8a783e4d0385704a8689073",
    "Li, Gozzi and Perra (2025)",
)
_GOZZI = Repository(
    "ngozzi/vaccine-behaviour", "0c9a036c734afed6778171fa1480b5fd291ada3c", "Gozzi, Bajardi and Perra (2021)"
)
_MOBILITY = "Google COVID-19 Community Mobility Reports"
_OXFORD = "Oxford COVID-19 Government Response Tracker"


class _Study(NamedTuple):
    origin: datetime.date
    weeks: int
    census: str
    dose_register: str


_STUDIES = {
    "british_columbia": _Study(datetime.date(2020, 10, 12), 38, "Statistics Canada", "Government of Canada"),
    "lombardy": _Study(datetime.date(2020, 10, 5), 39, "ISTAT", "Italy's covid19-opendata-vaccini"),
    "london": _Study(datetime.date(2020, 11, 16), 33, "ONS", "Greater London Authority"),
    "sao_paulo": _Study(datetime.date(2021, 1, 18), 37, "IBGE", "openDataSUS"),
}


@dataclass
class _Folder:
    """One region's upstream folder. It remembers what was read."""

    repository: Repository
    path: str
    sources: list[Source] = field(default_factory=list)

    def read(self, name: str, credit: str, header: int | None = 0) -> pd.DataFrame:
        source = fetch(self.repository, f"{self.path}/{name}", credit)
        self.sources.append(source)
        if name.endswith(".xlsx"):
            return pd.read_excel(source.path, engine="calamine")
        return pd.read_csv(source.path, header=header)

    def contacts(self, header: int | None) -> Float[np.ndarray, "setting age age"]:
        names = [f"contacts_matrix/contacts_{s}.csv" for s in ("home", "school", "work", "other_locations")]
        return np.stack([self.read(name, "Prem, Cook and Jit (2017)", header).to_numpy() for name in names])

    def weights(self, folder: str, dates: pd.DatetimeIndex, date: str, closing: str) -> pd.DataFrame:
        """One column a setting, with NaN where a table has a gap."""
        school = self.read(f"{folder}/school.csv", _OXFORD)
        closed = school.set_index(pd.to_datetime(school[date]))[closing].reindex(dates)
        work = _by_week(self.read(f"{folder}/work.csv", _MOBILITY), "work_red", dates)
        other = _by_week(self.read(f"{folder}/other_loc.csv", _MOBILITY), "oth_red", dates)
        return pd.DataFrame({"home": 1.0, "school": (3 - closed) / 3, "work": work, "other": other})


def two_strain_region(name: str) -> Region:
    """A region of Li, Gozzi and Perra (2025). Day 0 is the first Monday of their fit window."""
    study = _STUDIES[name]
    folder = _Folder(_LI, f"code/data/regions/{name.replace('_', ' ').title()}")
    days = 7 * study.weeks
    dates = _dates(study.origin, np.arange(FIRST_DAY, days))
    population = folder.read("demographic/pop_5years.xlsx", study.census)["total"].to_numpy(float)
    contacts = folder.contacts(header=None)
    weights = folder.weights("restriction", dates, "datetime", "C1M_School.closing")
    rates = folder.read("epidemic/vac_1st_age_correct_ver(agegroup_adjust).csv", study.dose_register)
    doses = {schedule: first_doses(name, schedule, rates, population, dates) for schedule in SCHEDULES}
    start = np.arange(0, days, 7)
    deaths = folder.read("epidemic/deaths.csv", "Official surveillance")
    return assemble(
        name,
        population=population,
        contacts=contacts,
        origin=study.origin,
        days=days,
        weights=DailyTable(weights.to_numpy(), FIRST_DAY),
        doses={schedule: DailyTable(values, FIRST_DAY) for schedule, values in doses.items()},
        deaths=_weekly(deaths, "deaths", study.origin, start),
        sources=folder.sources,
    )


def age_priority_region(name: str) -> Region:
    """A country of Gozzi, Bajardi and Perra (2021). Day 0 is 2020-09-01, a Tuesday."""
    origin, days = datetime.date(2020, 9, 1), 125
    folder = _Folder(_GOZZI, f"data/countries/{name.title()}")
    population = folder.read("demographic/pop_5years.csv", "UN World Population Prospects 2019")["total"]
    contacts = folder.contacts(header=0)
    weights = folder.weights(
        "restrictions", _dates(origin, np.arange(FIRST_DAY, 365)), "date", "C1_School closing"
    )
    gaps = np.flatnonzero(weights.isna().any(axis=1))
    first, end = gaps[gaps < -FIRST_DAY].max(initial=-1) + 1, gaps[gaps >= -FIRST_DAY].min()
    deaths = folder.read("epidemiological/deaths.csv", "European Centre for Disease Prevention and Control")
    return assemble(
        name,
        population=population.to_numpy(float),
        contacts=contacts,
        origin=origin,
        days=days,
        weights=DailyTable(weights.to_numpy()[first:end], FIRST_DAY + int(first)),
        deaths=_weekly(deaths, "weekly_count", origin, np.arange(-1, days, 7)),
        sources=folder.sources,
    )


def _dates(origin: datetime.date, days: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.datetime64(origin) + days.astype("timedelta64[D]"))


def _by_week(table: pd.DataFrame, column: str, dates: pd.DatetimeIndex) -> Float[np.ndarray, " day"]:
    return table.set_index("year_week")[column].reindex(dates.strftime("%G-%V")).to_numpy(float)


def _weekly(table: pd.DataFrame, column: str, origin: datetime.date, start: np.ndarray) -> Periods:
    return Periods(start.astype(float), start + 7.0, _by_week(table, column, _dates(origin, start)))
