import datetime

import numpy as np
import pandas as pd
import pytest

from vaxjax import InputError
from vaxjax.data import ReadOptions, read_observations
from vaxjax.data.tables import table


def daily(*counts, name="deaths"):
    return f"day,{name}|" + "|".join(f"{day},{count}" for day, count in enumerate(counts))


def spans(observations):
    return observations.table[["start", "end", "value"]].to_numpy().tolist()


@pytest.mark.parametrize(
    ("header", "first", "second", "options", "origin", "days"),
    [
        ("year_week", "2020-09", "2020-10", {}, "2020-02-24", [7, 7]),
        ("date", "2020-09", "2020-10", {"weeks": "iso"}, "2020-02-24", [7, 7]),
        ("date", "2020-09", "2020-10", {"columns": {"month": "date"}}, "2020-09-01", [30, 31]),
        ("date", "2021-01-31", "2021-02-28", {}, "2021-01-01", [31, 28]),
        ("week", "2020-W53", "2021-W01", {}, "2020-12-28", [7, 7]),
        ("week", "2020-53", "2021-01", {"weeks": "us"}, "2020-12-27", [7, 7]),
        ("mmwr_year,mmwr_week", "2014,53", "2015,1", {}, "2014-12-28", [7, 7]),
        ("mmwr_year,week", "2026,1", "2026,2", {}, "2026-01-04", [7, 7]),
        ("week", "2026-EW01", "2026-EW02", {}, "2026-01-04", [7, 7]),
        ("year,week,date", "2026,1,2026-01-10", "2026,2,2026-01-17", {}, "2026-01-04", [7, 7]),
        ("year,week,date", "2026,1,2026-01-05", "2026,2,2026-01-12", {}, "2025-12-29", [7, 7]),
        ("year,week,date", "2021,1,2021-01-10", "2021,2,2021-01-17", {}, "2021-01-04", [7, 7]),
        ("year,week", "2014,53", "2015,1", {}, "2014-12-28", [7, 7]),
        ("MMWR Week,End Week", "1,2021-01-09", "2,2021-01-16", {}, "2021-01-03", [7, 7]),
        ("week,Datum", "9,2021-03-01", "10,2021-03-08", {}, "2021-03-01", [7, 7]),
        ("semaine", "2021-S09", "2021-S10", {}, "2021-03-01", [7, 7]),
        ("Datum", "31. Mai 2021", "1. Juni 2021", {}, "2021-05-31", [1, 1]),
        ("fecha", "31 de enero de 2021", "1 de febrero de 2021", {}, "2021-01-31", [1, 1]),
        ("date", "mar. 31 août 2021", "mer. 1er sept. 2021", {}, "2021-08-31", [1, 1]),
        ("date", "31 października 2021", "1 listopada 2021", {}, "2021-10-31", [1, 1]),
        ("date", "28 февраля 2021", "1 марта 2021", {}, "2021-02-28", [1, 1]),
        ("date", "28-Feb-21", "01-Mrz-21", {}, "2021-02-28", [1, 1]),
        ("date", "1614556800000", "1614643200000", {}, "2021-03-01", [1, 1]),
        ("month", "février 2021", "mars 2021", {}, "2021-02-01", [28, 31]),
        ("year,month", "2021,January", "2021,February", {}, "2021-01-01", [31, 28]),
        ("Week ending", "2021-01-08", "2021-01-15", {}, "2021-01-02", [7, 7]),
        ("date", "01/02/2021", "02/02/2021", {"date_order": "dmy"}, "2021-02-01", [1, 1]),
        ("start,end", "2021-01-01,2021-01-03", "2021-01-04,2021-01-10", {}, "2021-01-01", [3, 7]),
    ],
)
def test_periods(read, header, first, second, options, origin, days):
    found = read(f"{header},deaths|{second},3|{first},5", **options)
    assert str(found.origin) == origin
    assert spans(found) == [[0, days[0], 5], [days[0], sum(days), 3]]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("date,deaths|01/02/2021,1|02/02/2021,2", "2021-02-01.*date_order"),
        ("date,deaths|2020-09,1|2020-10,2", "week or a month.*`weeks`"),
        ("week,deaths|2021-W52,1|2021-W53,2", "not among the ISO weeks of 2021"),
        ("date,deaths|2021-02-28,1|2021-02-30,2", "line 3.*not a date"),
        ("day;deaths|0;1.234|1;15", "1.234 or 1234.*`decimal"),
        ("day,deaths|0,1,200|1,15", "line 2: 3 cells"),
        ("day,deaths,|0,1,200|1,15,", "line 2: 3 cells"),
        ("day,deaths|0,1|1,2|1,3", "repeats line 3.*`repeats`"),
        ("day,country,deaths|0,Peru,1|1,Chile,2", 'filter = { country = "Peru" }'),
        ("day,cases|0,1|1,2", "no column `deaths`.*`columns"),
        ("day,deaths|0,1|1,2|2,1|3,4|10,9|17,8", "daily and weekly rows.*`period_days"),
        ("day,deaths|0,1|1,2|30000,1", "limit is 20,000"),
        ("day,deaths", "no rows"),
        ("area,2021-03-01,2021-03-02,2021-03-33|Marn,5,3,8", "header: `2021-03-33` is not a date"),
        ("date,deaths|1 listopada 2021,1|2 listopada 2021,2", "October.*November.*language"),
        ("onset,filed,deaths|2021-03-01,2021-03-04,1|2021-03-02,2021-03-06,2", 'date = "onset"'),
        (daily(5, -2, 3), "`-2` is negative.*`corrections"),
        (daily(1, 3, 8, 20, 30, 38, 50), "running total.*`cumulative"),
        (daily(10, 20, 30, 18, 40, 50, 60, 70), "running total.*`cumulative"),
    ],
)
def test_doubt_is_named_with_the_option_that_settles_it(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(lines)


@pytest.mark.parametrize(
    ("lines", "options", "expected"),
    [
        (daily(5, -2, 3), {"corrections": "drop"}, [[0, 1, 5], [2, 3, 3]]),
        (daily(5, -2, 3), {"corrections": "subtract"}, [[0, 1, 3], [1, 2, 0], [2, 3, 3]]),
        (daily(0, 5, "", 9), {"cumulative": True}, [[0, 1, 5], [1, 3, 4]]),
        (daily(0, 5, 4), {"cumulative": True, "corrections": "subtract"}, [[0, 1, 4], [1, 2, 0]]),
        ("day,deaths|0,1|1,2|1,3", {"repeats": "last"}, [[0, 1, 1], [1, 2, 3]]),
        ("day,deaths|0,1|0,4|1,2|1,1", {"repeats": "sum"}, [[0, 1, 5], [1, 2, 3]]),
        ("day;deaths|0;1.234|1;15", {"decimal": ","}, [[0, 1, 1234], [1, 2, 15]]),
        ("day,deaths|0,1|2,5|9,2", {"period_days": "irregular"}, [[0, 2, 1], [2, 9, 5]]),
    ],
)
def test_options_settle_faults(read, lines, options, expected):
    assert spans(read(lines, **options)) == expected


@pytest.mark.parametrize(
    "lines",
    [
        *("day;deaths|0;1.200|1;15", "day\tdeaths|0\t1,200|1\t15"),
        *("day,deaths,|0,1200,0|1,15,1", "day,deaths,|0,1200,revised|1,15,"),
    ],
)
def test_plain_thousands_and_unnamed_columns_need_no_option(read, lines):
    assert spans(read(lines)) == [[0, 1, 1200], [1, 2, 15]]


@pytest.mark.parametrize(
    ("lines", "options", "origin"),
    [
        ("Week ending,2021-03-05,2021-03-12|All deaths,5,3", {}, "2021-02-27"),
        ("area,2021-W09,2021-W10,Total|Marn,5,3,8", {}, "2021-03-01"),
        ("area,Feb 2021,Mar 2021|Marn,5,3", {}, "2021-02-01"),
        ("area,2021-02,2021-03|Marn,5,3", {"columns": {"month": "date"}}, "2021-02-01"),
        ("area,X3.13.21,X3.14.21|Marn,5,3", {"date_order": "mdy"}, "2021-03-13"),
    ],
)
def test_times_as_columns(read, lines, options, origin):
    found = read(lines, **options)
    assert (str(found.origin), found.table["value"].tolist()) == (origin, [5, 3])


def test_a_falling_total_is_named(read):
    with pytest.raises(InputError, match=r"line 4.*`8` is lower than the total before"):
        read(daily(5, 9, 8), cumulative=True)


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("New deaths", [1, 2, 4, 8, 16, 32, 64, 128]),
        ("deaths", [1, 0, 2, 1, 4, 8, 16, 32, 64, 128]),
        ("deaths", [1, 2, 4, 8, 16, 32, 64, 100, 99, 98]),
    ],
)
def test_a_growing_epidemic_is_not_taken_for_a_running_total(read, name, counts):
    assert read(daily(*counts, name=name)).table["value"].tolist() == counts


def test_a_missing_week_is_a_gap(read):
    found = read("week,deaths|2021-W01,4|2021-W02,0|2021-W04,2")
    assert spans(found) == [[0, 7, 4], [7, 14, 0], [21, 28, 2]]
    assert "missing for 7 day(s), first on 2021-01-18" in found.notes[0]


def test_weekly_dates_that_may_end_their_week_are_noted(read):
    assert "Friday" in read("date,deaths|2021-01-08,4|2021-01-15,2").notes[0]
    assert not read("date,deaths|2021-01-04,4|2021-01-11,2").notes


def test_our_world_in_data(read):
    lines = (
        "iso_code,location,date,total_deaths,new_deaths|CHL,Chile,2021-01-01,50,2|"
        "PER,Peru,2021-01-01,100,|PER,Peru,2021-01-02,107,7|PER,Peru,2021-01-03,110,3"
    )
    peru = {"filter": {"location": "peru"}}
    new = read(lines, columns={"deaths": "new_deaths"}, **peru)
    totals = read(lines, columns={"deaths": "total_deaths"}, cumulative=True, **peru)
    assert spans(new) == spans(totals) == [[1, 2, 7], [2, 3, 3]]
    with pytest.raises(InputError, match=r"no row whose `location` is `Pery`.*`Peru`"):
        read(lines, filter={"location": "Pery"})


def test_ecdc(read):
    peru = {"countriesAndTerritories": "Peru"}
    days = read(
        "dateRep,day,month,year,deaths,countriesAndTerritories|"
        "03/12/2020,3,12,2020,1,Peru|02/12/2020,2,12,2020,4,Peru|02/12/2020,2,12,2020,9,Chile",
        filter=peru,
    )
    assert (str(days.origin), spans(days)) == ("2020-12-02", [[0, 1, 4], [1, 2, 1]])
    reported_later = read(
        "dateRep,year_week,deaths_weekly,countriesAndTerritories|"
        "11/01/2021,2021-01,1,Peru|04/01/2021,2020-53,4,Peru",
        filter=peru,
    )
    by_indicator = read(
        "country,indicator,year_week,weekly_count|"
        "Peru,cases,2020-53,90|Peru,deaths,2020-53,4|Peru,deaths,2021-01,1",
        columns={"deaths": "weekly_count"},
        filter={"country": "Peru", "indicator": "deaths"},
    )
    for weeks in (reported_later, by_indicator):
        assert (str(weeks.origin), spans(weeks)) == ("2020-12-28", [[0, 7, 4], [7, 14, 1]])


def test_bands_are_joined_to_the_models_groups(read):
    lines = "day,0-9,10-19,20+|0,1,2,30|1,0,1,20"
    found = read(lines, ages=["0-19", "20-64", "65+"])
    assert found.table[["age", "value"]].to_numpy().tolist() == [
        ["0-19", 3],
        ["20+", 30],
        ["0-19", 1],
        ["20+", 20],
    ]
    np.testing.assert_allclose(found.age_weights["20+"], [0, 1, 1])
    assert spans(read(lines)) == [[0, 1, 33], [1, 2, 21]]


def test_counts_have_periods_and_levels_have_days(read):
    found = read("day,deaths,I|0,4,10|7,2,30", ["deaths", "I"])
    assert spans(found) == [[0, 7, 4], [7, 14, 2], [0, 0, 10], [7, 7, 30]]


def test_data_in_memory():
    dates = pd.date_range("2021-01-04", periods=2)
    frame = pd.DataFrame({"date": dates, "deaths": [4, 2]})
    for source in (frame, frame.set_index("date"), pd.Series([4, 2], dates), dict(frame)):
        found = read_observations(source, "deaths", origin=datetime.date(2021, 1, 1))
        assert spans(found) == [[3, 4, 4], [4, 5, 2]]


def test_a_data_frame_with_missing_values():
    frame = pd.DataFrame({"deaths": pd.array([None, 4, 2], "Int64"), "day": [0, 1, 2]})
    assert spans(read_observations(frame, "deaths")) == [[1, 2, 4], [2, 3, 2]]


def test_limits(read, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(251_000_000)
    with pytest.raises(InputError, match="limit is 250 MB"):
        read_observations(tmp_path / "huge.csv", "deaths")
    monkeypatch.setattr(table, "MAX_CELLS", 5)
    with pytest.raises(InputError, match="more than 5 cells"):
        read(daily(4, 2, 3))


@pytest.mark.parametrize("options", [{"weeks": "ios"}, {"encoding": "x"}, {"scale": 0}, {"since": "May"}])
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=f"`{next(iter(options))}`"):
        ReadOptions(**options)
