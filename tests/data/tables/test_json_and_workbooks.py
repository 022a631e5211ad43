import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from odf import opendocument, table

from vaxjax import InputError
from vaxjax.data import ReadOptions, load_region, read_observations

ROWS = [{"date": "2021-03-01", "deaths": 4}, {"date": "2021-03-02", "deaths": 9}]
OTHERS = [{**row, "deaths": 1} for row in ROWS]


@pytest.mark.parametrize(
    ("document", "options"),
    [
        ({"count": 2, "next": None, "results": ROWS}, {}),
        ({"date": "2021-05-01", "data": ROWS, "pagination": {"first": "/1", "next": None}}, {}),
        ({"result": {"fields": [{"id": "date"}, {"id": "deaths"}, {"id": "x"}], "records": ROWS}}, {}),
        ({"features": [{"attributes": row, "geometry": {"x": 1}} for row in ROWS]}, {}),
        ({"Tolvia": ROWS, "Marn": OTHERS}, {"filter": {"key": "Tolvia"}}),
        (
            {"A": {"location": "Tolvia", "data": ROWS}, "B": {"location": "Marn", "data": OTHERS}},
            {"filter": {"location": "Tolvia"}},
        ),
        (
            [{"country": "Tolvia", "data": ROWS}, {"country": "Marn", "data": OTHERS}],
            {"filter": {"country": "Tolvia"}},
        ),
        (
            {
                "country": "Tolvia",
                "timeline": {"cases": {"3/1/21": 50, "3/2/21": 40}, "deaths": {"3/1/21": 4, "3/2/21": 9}},
            },
            {"date_order": "mdy"},
        ),
        ({"2021-03-01": {"deaths": 4, "cases": 9}, "2021-03-02": {"deaths": 9, "cases": 9}}, {}),
        (
            [
                {
                    "date": row["date"],
                    "by_age": [{"age": "0-64", "deaths": 1}, {"age": "65+", "deaths": row["deaths"] - 1}],
                }
                for row in ROWS
            ],
            {},
        ),
        ({row["date"]: {"deaths": row["deaths"]} for row in ROWS}, {}),
        ([{"page": 1}, ROWS], {}),
        (
            {
                "meta": {"view": {"columns": [{"name": "date"}, {"name": "deaths"}]}},
                "data": [[*row.values()] for row in ROWS],
            },
            {},
        ),
        (
            [{"date": row["date"], "died": {"new": row["deaths"]}, "ill": {"new": 70}} for row in ROWS],
            {"columns": {"deaths": "died.new"}},
        ),
        ({"national": ROWS, "tests": [{"day": day, "n": 1} for day in range(5)]}, {"sheet": "national"}),
        (json.loads(pd.DataFrame({"date": [1614556800000, 1614643200000], "deaths": [4, 9]}).to_json()), {}),
    ],
)
def test_nested_json(document, options, tmp_path):
    (tmp_path / "data.json").write_text(json.dumps(document))
    found = read_observations(tmp_path / "data.json", "deaths", options=ReadOptions(**options))
    assert (str(found.origin), found.table["value"].tolist()) == ("2021-03-01", [4, 9])


def test_one_page_of_several_is_noted(tmp_path):
    (tmp_path / "data.json").write_text(json.dumps({"next": "?page=2", "results": ROWS}))
    assert "one page of several" in read_observations(tmp_path / "data.json", "deaths").notes[0]


def with_formulas(path, results):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(2, 0, ["date", "men", "women", "deaths"])
        for row, (men, result) in enumerate(zip((0, 5), results, strict=True), 4):
            sheet.write_row(row - 1, 0, [f"2021-03-0{row}", men, men])
            sheet.write_formula(row - 1, 3, f"=B{row}+C{row}", None, result)
    return path


def test_a_formula_that_was_never_calculated_is_named(tmp_path):
    path = with_formulas(tmp_path / "data.xlsx", (0, 0))
    with pytest.raises(InputError, match=r"row 4, column `deaths`: `=B4\+C4`.*never calculated"):
        read_observations(path, "deaths")
    assert read_observations(path, "men").table["value"].tolist() == [0, 5]
    openpyxl.load_workbook(path).save(path)  # This stores no result at all.
    with pytest.raises(InputError, match=r"never calculated"):
        read_observations(path, "deaths")


def test_a_formulas_stored_result_is_read(tmp_path):
    assert read_observations(with_formulas(tmp_path / "a.xlsx", (0, 10)), "deaths").table[
        "value"
    ].tolist() == [0, 10]
    with pytest.raises(InputError, match=r"`#DIV/0!`"):
        read_observations(with_formulas(tmp_path / "b.xlsx", (3, "#DIV/0!")), "deaths")


@pytest.mark.parametrize("header", [[["age", "ifr"], ["", "(%)"]], [["age", "IFR (%)"]]])
def test_cells_formatted_as_per_cent_are_fractions(header, load, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "ifr.xlsx") as book:
        sheet, per_cent = book.add_worksheet(), book.add_format({"num_format": "0.00%"})
        for row, cells in enumerate([*header, ["0-19", 0.002], ["20+", 0.03]]):
            sheet.write_row(row, 0, cells, per_cent)
    np.testing.assert_allclose(load().ifr, [0.002, 0.03])
    with pytest.raises(InputError, match=r"Remove `scale`"):
        load_region(tmp_path, ifr={"scale": 0.01})


def open_document(path, last_cell):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Ratios")
    first = {"valuetype": "percentage", "value": 0.01234}
    for cells in (["age", "ifr"], ["", "(%)"], ["0-19", first], ["20+", last_cell]):
        row = table.TableRow()
        for cell in cells:
            attributes = cell if isinstance(cell, dict) else {"valuetype": "string", "stringvalue": cell}
            row.addElement(table.TableCell(**attributes))
        sheet.addElement(row)
    book.spreadsheet.addElement(sheet)
    book.save(path)


def test_per_cents_and_formulas_in_an_open_document(load, tmp_path):
    open_document(tmp_path / "ifr.ods", {"valuetype": "percentage", "value": 0.2})
    np.testing.assert_allclose(load().ifr, [0.01234, 0.2])
    open_document(tmp_path / "ifr.ods", {"formula": "of:=[.B3]*2"})
    with pytest.raises(InputError, match="never calculated"):
        load()


def test_a_value_far_outside_the_table_is_refused_before_it_fills_the_memory(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "data.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "date")
        sheet.write("XFD1000000", 1)
    with pytest.raises(InputError, match=r"column XFD and row 1000000"):
        read_observations(tmp_path / "data.xlsx", "deaths")
