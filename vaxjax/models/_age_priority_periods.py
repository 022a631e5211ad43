"""The calendars of `age_priority`, and what its six countries knew at the start of autumn 2020."""

import datetime
from typing import NamedTuple

from .._model.region import Region

AUTUMN, SPRING = "autumn_2020", "spring_2021"
FREEZE = datetime.date(2021, 3, 21)


class Period(NamedTuple):
    """A period's day 0 and last day. `None` stands for the region's own."""

    origin: datetime.date | None
    days: int | None


class Country(NamedTuple):
    """The share immune on 2020-08-31, as the mean of four estimates, and the cases of the week before."""

    immune: float
    cases: int


PERIODS = {
    "synthetic": Period(None, 333),
    AUTUMN: Period(datetime.date(2020, 9, 1), 125),
    SPRING: Period(datetime.date(2021, 1, 2), 150),
    "recorded": Period(None, None),
}
COUNTRIES = {
    "italy": Country(0.08544810979, 8873),
    "canada": Country(0.04024675139, 3044),
    "serbia": Country(0.02444350115, 708),
    "ukraine": Country(0.02154377118, 14116),
    "egypt": Country(0.01867321019, 1490),
    "peru": Country(0.2515329853, 52840),
}


def origin_of(period: str, region: Region) -> datetime.date | None:
    """The paper's synthetic year is no year in particular, so it has no dates."""
    if period == "synthetic" and region.name in COUNTRIES:
        return None
    return PERIODS[period].origin or region.origin


def region_day(region: Region, date: datetime.date | None) -> int:
    """Where `date` lies in the region's tables."""
    return (date - region.origin).days if date and region.origin else 0
