"""Populations and contacts as statistical offices and surveys publish them."""

import numpy as np
import pytest

from vaxjax import InputError

PAIRS = [("0-19", "0-19", 8), ("20+", "0-19", 9), ("0-19", "20+", 1), ("20+", "20+", 2)]


def pairs(header, *rows):
    return "|".join([header, *(row.format(*pair) for row in rows for pair in PAIRS)])


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        ("Area,Year,0-19,20+,Total|Tolvia,2020,900,100,1000", {}),
        ("Age,M,F|0-19,500,400|20+,40,60", {}),
        ("Population by age (thousands)||Area,0-19,20+|Tolvia,0.9,0.1", {}),
        ("age,population|0-19,900|20-99,100|100+,0", {}),
        ("Altersgruppe,Wert|0-19,900|20+,100|Total,1000|unbekannt,0", {"columns": {"population": "Wert"}}),
        ("area,pop_0_19,pop_20_plus|Tolvia,900,100", {}),
        ("sex,0-19,20+|Male,500,40|Female,400,60|Both sexes,900,100", {"repeats": "sum"}),
        ("Location,Time,AgeGrp,PopMale,PopTotal|T,2020,0-19,0.5,0.9|T,2020,20+,0.04,0.1", {}),
        (
            "sex,age,OBS_VALUE|T,TOTAL,1000|T,Y_LT20,900|T,Y_GE20,100|T,UNK,0|"
            "F,Y_LT20,400|F,Y_GE20,60|M,Y_LT20,500|M,Y_GE20,40",
            {"repeats": "sum"},
        ),
        (
            "Altersgruppe;Einwohner|0 bis 19 Jahre;900|20 Jahre und älter;100|Insgesamt;1000",
            {"columns": {"population": "Einwohner"}},
        ),
    ],
)
def test_populations(load, lines, options):
    region = load({"population": options}, population=lines)
    assert region.ages == ("0-19", "20+")
    np.testing.assert_allclose(region.population, [900, 100])


def test_single_years_as_columns(load):
    lines = f"Name,All ages,{','.join(map(str, range(30)))},30+|Tolvia,1000,{'45,' * 20}{'5,' * 10}50"
    region = load({"ages": ["0-19", "20+"]}, population=lines)
    np.testing.assert_allclose(region.population, [900, 100])


def test_places_are_not_added_up_along_with_the_sexes(load):
    with pytest.raises(InputError, match=r"filter = { town"):
        load(population="town,age,M,F|A,0+,5,4|B,0+,4,6")


def test_years_of_a_population_are_never_added_up(load):
    lines = "year,age,population|2019,0-19,890|2019,20+,90|2020,0-19,900|2020,20+,100"
    for options in ({}, {"repeats": "sum"}):
        with pytest.raises(InputError, match=r"filter = { year = 2019 }"):
            load({"population": options}, population=lines)


def test_ratios_under_a_name_in_per_cent(load):
    np.testing.assert_allclose(load(ifr="age,IFR (%)|0-19,0.01|20+,0.2").ifr, [0.0001, 0.002])


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (pairs("age_contactor,age_cotactee,mean_number_of_contacts", "{0},{1},{2}"), {}),
        (pairs("contact_age,part_age,mean", "{1},{0},{2}"), {}),
        (pairs("to,from,value", "{1},{0},{2}"), {}),
        (pairs("Var1,Var2,Freq", "{0},{1},{2}"), {}),
        (pairs("a,b,n", "{1},{0},{2}"), {"columns": {"age": "b"}}),
        (
            pairs("iso3c,age_from,age_to,contacts", "AAA,{0},{1},7", "ZZZ,{0},{1},{2}"),
            {"filter": {"iso3c": "ZZZ"}},
        ),
        ("age_from,age_to,contacts|0,0,8|0,20,1|20,0,9|20,20,2", {}),
    ],
)
def test_long_contacts(load, lines, options):
    np.testing.assert_allclose(load({"contacts": options}, contacts=lines).contacts, [[[8, 1], [9, 2]]])


def test_long_contacts_by_setting(load):
    rows = ("all,{0},{1},99", "others,{0},{1},1", "home,{0},{1},{2}")
    region = load(
        contacts=pairs("location_contact,age_contactor,age_cotactee,mean_number_of_contacts", *rows)
    )
    assert region.settings == ("home", "other")
    np.testing.assert_allclose(region.contacts, [[[8, 1], [9, 2]], np.ones((2, 2))])


def test_long_contacts_with_a_pair_twice_or_never(load):
    with pytest.raises(InputError, match=r'filter = { setting = "overall" }'):
        load(contacts=pairs("setting,from,to,contacts", "rural,{0},{1},1", "overall,{0},{1},{2}"))
    sparse = "from,to,contacts|0-9,0-9,3|0-9,20+,1|10-19,10-19,2|20+,20+,2|20+,0-9,1"
    with pytest.raises(InputError, match=r'ages 0-9 with 10-19.*`absent = "zero"`'):
        load(contacts=sparse)
    assert load({"contacts": {"absent": "zero"}}, contacts=sparse).contacts[0, 1].tolist() == [1, 2]
