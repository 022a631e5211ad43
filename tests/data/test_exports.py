"""Invented numbers in the shapes of public agencies' files."""

import datetime
from pathlib import Path

import numpy as np
import pytest

from vaxjax import InputError
from vaxjax.data import ReadOptions, load_region, read_doses, read_observations

EXPORTS = Path(__file__).with_name("exports")
REGION = load_region("example", ages=["0-19", "20-59", "60+"])


def observed(file, name="deaths", **options):
    found = read_observations(EXPORTS / file, name, options=ReadOptions(**options))
    starts = [str(found.origin + datetime.timedelta(day)) for day in found.table["start"]]
    return starts, found.table["value"].tolist(), " ".join(found.notes)


def doses(file, **options):
    notes = []
    table = read_doses(EXPORTS / file, REGION, ReadOptions(**options), notes=notes)
    assert REGION.origin + datetime.timedelta(table.first_day + 1) == datetime.date(2021, 3, 1)
    return table.values[1:], " ".join(notes)


def march(*days):
    return [f"2021-03-{day:02}" for day in days]


@pytest.mark.parametrize("place", ["New Arden", "Old Arden"])
def test_new_in_a_places_name(place):
    with pytest.raises(InputError, match=r"running total.*`cumulative = true`"):
        observed("totals_place_named_new.csv", columns={"deaths": place})
    found = observed("totals_place_named_new.csv", columns={"deaths": place}, cumulative=True)
    assert found[:2] == (march(*range(2, 11)), [3, 4, 5, 8, 9, 12, 15, 12, 15])


def test_upper_edge_age_codes():
    columns = {"date": "jour", "age": "clage_vacsi", "doses": "n_dose1"}
    for options in ({"columns": columns}, {}):
        given, notes = doses("doses_upper_edge_codes.csv", **options)
        np.testing.assert_allclose(given.sum(axis=1), [1000, 2000])
        assert given[:, 2].sum() == pytest.approx(2400)
        assert "upper edges" in notes


@pytest.mark.parametrize("repeats", ["sum", "refuse"])
def test_a_row_for_all_ages_is_not_added_to_its_parts(repeats):
    columns = {"date": "Datum", "deaths": "Todesfaelle"}
    found = observed("sum_with_all_ages_row.csv", columns=columns, repeats=repeats)
    assert found[:2] == (["2021-04-05", "2021-04-12", "2021-04-19"], [23, 36, 19])


def test_a_row_for_both_sexes_is_not_added_to_its_parts():
    file, columns = "sum_with_both_sexes_row.csv", {"date": "jour", "icu": "rea"}
    starts, values, notes = observed(file, "icu", columns=columns, repeats="sum")
    assert (starts, values) == (march(1, 2, 3), [19, 21, 20])
    assert "`0` in `sexe` is the total" in notes
    with pytest.raises(InputError, match=r"`sexe`.*`filter = { sexe = 0 }`"):
        observed(file, "icu", columns=columns)
    assert observed(file, "icu", columns=columns, filter={"sexe": 0})[:2] == (starts, values)


def test_second_doses_are_not_added_to_first():
    given, notes = doses(
        "doses_coded_series.csv", columns={"date": "Impfdatum", "doses": "Anzahl"}, repeats="sum"
    )
    np.testing.assert_allclose(given.sum(axis=1), [130, 140, 130])
    assert "added up over `Impfstoff`" in notes and "`1` in `Impfserie`" in notes


@pytest.mark.parametrize("scale", [1, 20_000])
def test_doses_per_hundred(scale):
    columns = {"doses": "people_vaccinated_per_hundred"}
    given, notes = doses("doses_per_hundred.csv", columns=columns, cumulative=True, scale=scale)
    assert given.sum() == pytest.approx(248_000)
    assert ("`scale`" in notes) == (scale == 1)


def test_zero_rows_omitted():
    file = "deaths_zero_rows_omitted.csv"
    assert observed(file, repeats="sum")[:2] == (march(1, 2, 3, 4), [5, 12, 4, 3])
    assert observed(file, repeats="sum", absent="gap")[:2] == (march(2), [12])


def test_a_weekly_report_covers_the_week_before_it():
    file, weeks = "weekly_reported_sundays.csv", march(1, 8, 15, 22)
    assert observed(file)[:2] == (weeks, [4, 9, 6, 3])
    assert observed(file, columns={"deaths": "Cumulative_deaths"})[:2] == (weeks[1:], [9, 6, 3])
    assert observed(file, date_marks="start")[0] == march(7, 14, 21, 28)


def test_empty_age_columns_are_not_taken_for_a_missing_series():
    with pytest.raises(InputError, match=r'no column `infections`.*`columns = { infections = "ILITOTAL" }`'):
        observed("us_year_week.csv", "infections")
    # Only in US weeks is 2015 over after week 52.
    found = observed("us_year_week.csv", "infections", columns={"infections": "ILITOTAL"})
    assert found[:2] == (["2015-12-20", "2015-12-27", "2016-01-03", "2016-01-10"], [40, 65, 52, 30])


def test_dates_as_columns():
    found = observed("dates_as_columns.csv", filter={"Country/Region": "Tolvia"}, cumulative=True)
    assert found[:2] == (march(14, 15, 16), [4, 5, 8])
    assert observed("dates_as_columns.csv", repeats="sum", cumulative=True)[1] == [5, 5, 11]
    with pytest.raises(InputError, match=r"running total"):
        observed("dates_as_columns.csv", filter={"Country/Region": "Tolvia"})


def test_ages_as_columns_of_a_population():
    region = load_region(EXPORTS / "wide_population")
    assert (region.ages, region.population.tolist()) == (("0-19", "20-64", "65+"), [21500, 60250, 18250])


def test_a_long_contact_table():
    np.testing.assert_allclose(load_region(EXPORTS / "long_contacts").contacts, [0.5 + 2 * np.eye(16)])


def test_a_doses_label_is_not_its_count():
    with pytest.raises(InputError, match=r'`columns = { doses = "COUNT" }`.*`filter = { DOSE = "A" }`'):
        doses("doses_dose_label.csv")
    with pytest.raises(InputError, match=r'`filter = { DOSE = "A" }`'):
        doses("doses_dose_label.csv", columns={"doses": "COUNT"}, repeats="sum")
    given, _ = doses("doses_dose_label.csv", columns={"doses": "COUNT"}, filter={"DOSE": "A"})
    np.testing.assert_allclose(given, [[0, 10, 50], [0, 20, 40]])


def test_json_records():
    assert observed("api_export.json", columns={"deaths": "metric_value"})[:2] == (march(1, 2, 3), [4, 9, 6])
