"""Totals, codes and rates are told from counts, and plain counts are left alone."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vaxjax import InputError
from vaxjax.data import ReadOptions, read_observations
from vaxjax.data.series.observations import observations_in
from vaxjax.data.series.times import read_dated_table


def values(found):
    return found.table["value"].tolist()


def long(header, rows):
    """One row for each day and label, from each label's counts by day."""
    lines = (
        f"{day},{label},{n}"
        for label, counts in rows.items()
        for day, n in enumerate(counts)
        if n is not None
    )
    return "|".join([f"day,{header}", *lines])


def daily(name, counts):
    return "|".join([f"day,{name}", *(f"{day},{count}" for day, count in enumerate(counts))])


RISING = [1, 3, 8, 20, 30, 38, 50]


@pytest.mark.parametrize(
    "name", ["New York", "Newcastle", "deaths_New_Zealand", "Papua New Guinea deaths", "New Castle County"]
)
def test_a_places_name_does_not_vouch_for_its_counts(read, name):
    with pytest.raises(InputError, match=r"running total"):
        read(daily(name, RISING), columns={"deaths": name})


@pytest.mark.parametrize("name", ["newDeaths28DaysByDeathDate", "New_deaths_New_York", "Todesfaelle_neu"])
def test_a_name_that_says_new_is_believed(read, name):
    assert values(read(daily(name, RISING), columns={"deaths": name})) == RISING


@pytest.mark.parametrize("name", ["Cumberland", "Cumaná", "Cumming"])
def test_a_places_name_does_not_make_a_running_total(read, name):
    assert values(read(daily(name, [1, 4, 5]), columns={"deaths": name})) == [1, 4, 5]


@pytest.mark.parametrize(
    "counts", [[0] * 5 + [1] * 9 + [2] * 9, [25] * 20 + [26] * 3, [3, 3, 3, 7, 7, 7, 7, 9]]
)
def test_a_total_that_seldom_rises_is_suspected(read, counts):
    with pytest.raises(InputError, match=r"running total"):
        read(daily("deaths", counts))


@pytest.mark.parametrize(
    "counts", [[5] * 20, [0, 0, 2, 2, 23, 53, 135, 212], [0] * 20 + [1, 2], [0, 1, 1, 1, 0, 1, 1, 1, 1, 2]]
)
def test_low_or_level_counts_are_not_suspected(read, counts):
    assert values(read(daily("deaths", counts))) == counts


def test_a_rollout_that_steps_up_is_read(load):
    assert load(doses=daily("doses", [10] * 10 + [20] * 10)).doses["calendar"].values.sum() == pytest.approx(
        300
    )


PARTS = {"North": [12, 30, 9], "South": [7, 4, 15], "East": [20, 11, 3]}
WHOLE = [39, 45, 27]


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        ("area", PARTS, WHOLE),
        ("area", {**PARTS, "SUM": [1, 2, 1]}, [40, 47, 28]),
        ("sex", {0: [102, 205, 151], 1: [100, 200, 150]}, [202, 405, 301]),
        ("area", {**PARTS, "Tolvia": WHOLE}, WHOLE),
        ("area", {"Total": [40, None, 27], **PARTS}, [40, 45, 27]),
        ("area", {**PARTS, "Coast": [19, 34, 24], "Hills": [20, 11, 3], "Tolvia": WHOLE}, WHOLE),
        ("area", {"A": [12, 30, 9], "B": [12, 30, 9]}, [24, 60, 18]),
        ("area", {"A": [19, 30, 9], "B": [12, 4, 15], "C": [7, 11, 3]}, [38, 45, 27]),
        ("sex", {"Both sexes": [20, 35, 24], "F": [12, 30, 9], "M": [7, 4, 15]}, [20, 35, 24]),
        ("sexe", {0: [200, 345, 240], 1: [120, 300, 90], 2: [76, 40, 150]}, [200, 345, 240]),
        ("level,area", {"nation,Tolvia": WHOLE} | {f"region,{k}": v for k, v in PARTS.items()}, WHOLE),
        (
            "area,town",
            {
                "N,Total": [5, 9, 2],
                "N,a": [2, 4, 1],
                "N,b": [3, 5, 1],
                "S,Total": [2, 1, 1],
                "S,c": [2, 1, 1],
                "E,d": [30, 1, 6],
            },
            [37, 11, 9],
        ),
        (
            "sex,race",
            {"All,All": WHOLE, "F,All": [19, 34, 24], "M,All": [20, 11, 3]}
            | {f"All,{k}": v for k, v in PARTS.items()},
            WHOLE,
        ),
        (
            "Altersgruppe",
            {"A00-A04": [12, 30, 9], "A05-A59": [7, 4, 15], "A00-A59": [19, 34, 24], "A60+": [20, 11, 3]},
            WHOLE,
        ),
        ("indicator", {"cases": [900, 800, 700], "deaths": WHOLE}, WHOLE),
    ],
)
def test_a_sum_counts_everyone_once(read, header, rows, expected):
    assert values(read(long(f"{header},deaths", rows), repeats="sum")) == expected


def test_a_sum_names_its_columns(read):
    rows = {f"{area},{sex}": counts for area, counts in PARTS.items() for sex in (1, 2)}
    assert "added up over `area`, `sex`" in read(long("area,sex,deaths", rows), repeats="sum").notes[0]


def test_listed_rows_are_added_up_though_one_looks_like_a_total(read):
    lines = long("area,deaths", {"A": [19, 34, 24], "B": [12, 30, 9], "C": [7, 4, 15], "D": [1, 1, 1]})
    assert values(read(lines, repeats="sum", filter={"area": ["A", "B", "C"]})) == [38, 68, 48]


def test_a_code_is_matched_however_its_number_is_written(read):
    assert values(read(long("sex,deaths", {"0.0": [4, 2], "01": [3, 1]}), filter={"sex": 0})) == [4, 2]


def test_different_quantities_are_never_added_up(read):
    with pytest.raises(InputError, match=r'must not be added up.*filter = { metric = "admitted" }'):
        read(
            long("metric,value", {"admitted": WHOLE, "died": [1, 2, 0]}),
            columns={"deaths": "value"},
            repeats="sum",
        )


def test_releases_of_one_series_are_never_added_up(read):
    with pytest.raises(InputError, match=r"must not be added up.*as_of"):
        read(long("as_of,deaths", {"2021-05-01": [4, 2], "2021-05-08": [5, 3]}), repeats="sum")


def test_series_in_rows_are_found_by_name(read):
    tidy = read(long("indicator,value", {"deaths": [4, 2], "infections": [90, 70]}), ["deaths", "infections"])
    turned = read("date,2021-03-01,2021-03-02|deaths,4,2|infections,90,70", ["deaths", "infections"])
    assert values(tidy) == values(turned) == [4, 2, 90, 70]


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(2, 6), st.booleans(), st.booleans())
def test_totals_on_any_side_leave_a_sum_unchanged(seed, places, nation, both):
    counts = np.random.default_rng(seed).integers(5, 500, (6, places, 2))
    expected = counts.sum(axis=(1, 2)).tolist()
    counts = np.concatenate([counts, counts.sum(1, keepdims=True)], 1) if nation else counts
    counts = np.concatenate([counts, counts.sum(2, keepdims=True)], 2) if both else counts
    rows = [(day, f"P{place}", sex + 1, n) for (day, place, sex), n in np.ndenumerate(counts)]
    frame = pd.DataFrame(rows, columns=["day", "area", "sex", "deaths"]).sample(frac=1, random_state=0)
    assert (
        values(read_observations(frame, "deaths", options=ReadOptions(repeats="sum", cumulative=False)))
        == expected
    )


def test_absent_rows(read):
    small = long("age,deaths", {"0-64": [1, None, None, None, 2], "65+": [4, 3, None, 1, None]})
    assert values(read(small)) == [5, 3, 0, 1, 2]
    assert values(read(small, ages=["0-64", "65+"])) == [1, 4, 0, 3, 0, 0, 0, 1, 2, 0]
    large = long("age,deaths", {"0-64": [100, None, None, 90], "65+": [400, 300, 200, 100]})
    assert values(read(large)) == [500, 190]
    wave = long("age,deaths", {"0-64": [1, 20, None, None, 30, 2], "65+": [2, 30, 50, 60, 40, 1]})
    assert values(read(wave)) == [3, 50, 70, 3]
    assert values(read("day,deaths|0,1|1,2|4,1")) == [1, 2, 1]
    assert values(read("day,deaths|0,1|1,2|4,1", absent="zero")) == [1, 2, 0, 0, 1]


@pytest.mark.parametrize(
    ("header", "labels"),
    [("dose", (1, 2)), ("dose_number", (1, 3)), ("kind", ("First dose", "Booster")), ("Dosis", ("1", "2"))],
)
def test_a_doses_number_is_not_its_count(load, header, labels):
    region = load(doses=long(f"{header},count", dict(zip(labels, ([30, 20], [7, 9]), strict=True))))
    assert region.doses["calendar"].values.sum() == pytest.approx(50)


def test_a_known_word_in_a_row_does_not_make_it_the_header(load):
    lines = "Datum,Art,Anzahl|2021-03-01,deaths,30|2021-03-01,cases,700|2021-03-02,deaths,20"
    assert load(deaths=lines).deaths.count.tolist() == [30, 20]


def test_words_in_other_columns_drop_no_rows(read, load):
    assert values(read("day,deaths,remark|0,4,|1,2,deaths")) == [4, 2]
    region = load(doses="day,phase,district,doses|0,first,D1,30|1,second,D1,20")
    assert region.doses["calendar"].values.sum() == pytest.approx(50)


def test_groups_that_are_no_ages_can_be_filtered_out(load):
    with pytest.raises(InputError, match=r'`HCW`.*filter = { age = \["Age<20", "Age20\+"\] }'):
        load(doses=long("age,doses", {"Age<20": [3, 1], "Age20+": [5, 2], "HCW": [1, 1]}))


def test_a_column_of_ones_called_dose_is_not_the_count(load):
    assert load(doses=long("dose,n", {1: [30, 20]})).doses["calendar"].values.sum() == pytest.approx(50)
    assert load(doses=daily("dose", [3, 1, 2])).doses["calendar"].values.sum() == pytest.approx(6)


@pytest.mark.parametrize(
    ("name", "cells"), [("first_per_100k", (1000, 50_000)), ("pct", (1, 50)), ("n", ("1%", "50%"))]
)
def test_a_rate_is_of_its_own_age_band(load, name, cells):
    lines = long(f"age,{name}", {"0-19": [cells[0]], "20+": [cells[1]]})
    region = load({"doses": {"columns": {"doses": name}, "period_days": 1}}, doses=lines)
    np.testing.assert_allclose(region.doses["calendar"].values.sum(axis=0), [9, 50])


def test_rates_and_moving_sums_are_named(read):
    assert "`scale`" in read(daily("per_million", [4, 2]), columns={"deaths": "per_million"}).notes[0]
    assert "several days" in read(daily("7T_Faelle", [4, 2]), columns={"deaths": "7T_Faelle"}).notes[0]
    with pytest.raises(InputError, match=r"cannot be added up"):
        read(long("area,rate", PARTS), columns={"deaths": "rate"}, repeats="sum")
    with pytest.raises(InputError, match=r"rates by age"):
        read(long("age,rate", {"0-64": [1, 2], "65+": [5, 3]}), columns={"deaths": "rate"})


@pytest.mark.parametrize(
    ("rows", "ages"),
    [
        ({0: 100, "09": 10, 19: 20, 29: 30, 30: 40}, {"0-9": 10, "10-19": 20, "20-29": 30, "30+": 40}),
        ({"0.0": 60, "9.0": 10, "19.0": 20, "29.0": 30}, {"0-9": 10, "10-19": 20, "20-29": 30}),
        ({0: 1, 4: 10, 9: 20, 14: 30}, {"0-0": 1, "1-4": 10, "5-9": 20, "10-14": 30}),
        ({0: 50, 15: 30, 65: 20}, {"0-14": 50, "15-64": 30, "65+": 20}),
    ],
)
def test_bare_ages(read, rows, ages):
    found = read(long("age,deaths", {age: [n] for age, n in rows.items()}), ages=list(ages), period_days=1)
    assert dict(zip(found.table["age"], values(found), strict=True)) == ages


def test_one_table_gives_a_series_for_each_place(tmp_path):
    (tmp_path / "all.csv").write_text(long("location,deaths", PARTS).replace("|", "\n"))
    table, times = read_dated_table(tmp_path / "all.csv", ReadOptions(), ["deaths"])
    for place, counts in PARTS.items():
        rows = np.array(table.cells(table.require("location"))) == place
        assert (
            values(observations_in(table.only(rows), times.only(rows), ["deaths"], None, None, ["deaths"]))
            == counts
        )
