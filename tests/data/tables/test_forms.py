"""Every way of saving a table gives the right values, on every kind of input."""

import csv
import datetime
import gzip
import io
import json
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from vaxjax import InputError
from vaxjax.data import ReadOptions, load_region, read_observations
from vaxjax.data.tables.parameter_values import read_numbers

AGES = ["0-4", "5-11", "12+"]
DATES = [datetime.date(2021, 1, day) for day in (9, 10, 11, 12, 13)]
DEATHS = [1200, 15, 1_350_000, 0, 7]
PEOPLE = [120_500, 900, 2_500_000]
CONTACTS = [[2.5, 1.25, 0.5], [0.6, 8.125, 1.5], [0.25, 1.4, 9]]
LEVELS = [1, 0.55, 0.725, 1.1, 0.5]
IFR = [0.0001, 0.002, 0.05]


def table(header, *columns):
    return [header, *map(list, zip(*columns, strict=True))]


def region_with(name, part):
    def read(path):
        (path.parent / "population.csv").write_text("age,population\n0-4,5\n5-11,7\n12+,70")
        (path.parent / "contacts.csv").write_text("1,1,1\n1,1,1\n1,1,1")
        (path.parent / f"{name}.csv").unlink(missing_ok=True)
        path.rename(path.with_name(name + "".join(path.suffixes)))
        return part(load_region(path.parent, origin="2021-01-09"))

    return read


def observed(path):
    return read_observations(path, "deaths", origin=DATES[0]).table[["start", "end", "value"]]


def points(path):
    return read_numbers(path, names=["r0", "population"], notes=[])[["r0", "population"]].sort_values("r0")


contacts = region_with("contacts", lambda region: region.contacts[0])
WEEKS = ["2020-W52", "2020-W53", "2021-W01"]
# The rows, how to read them, and the right answer.
KINDS = {
    "daily": (table(["date", "deaths"], DATES, DEATHS), observed, np.c_[0:5, 1:6, DEATHS]),
    "weekly": (table(["week", "deaths"], WEEKS, PEOPLE), observed, np.c_[-19:2:7, -12:9:7, PEOPLE]),
    "points": (table(["r0", "population"], IFR, PEOPLE), points, np.c_[IFR, PEOPLE]),
    "population": (
        table(["age", "population"], AGES, PEOPLE),
        region_with("population", lambda region: region.population),
        PEOPLE,
    ),
    "ifr": (table(["age", "ifr"], AGES, IFR), region_with("ifr", lambda region: region.ifr), IFR),
    "contacts": (table(["age", *AGES], AGES, *zip(*CONTACTS, strict=True)), contacts, CONTACTS),
    "bare contacts": (CONTACTS, contacts, CONTACTS),
    "doses": (
        table(["date", "age", "doses"], DATES, ["5-11"] * 5, DEATHS),
        region_with("doses", lambda region: [region.doses["calendar"].values[1:, 1]]),
        [DEATHS],
    ),
    "restrictions": (
        table(["date", "all"], DATES, LEVELS),
        region_with("restrictions", lambda region: region.weights.values[:5, 0]),
        LEVELS,
    ),
}


def text(rows, separator=",", encoding="utf-8", **style):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, **style).writerows(rows)
    return out.getvalue().encode(encoding)


def workbook(rows):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["About this file"])
    sheet = book.create_sheet("Table 1")
    for row in [["Title"], [], *rows]:
        sheet.append([None, *row])
    book.save(out)
    return out.getvalue()


def old_workbook(rows):
    book, out = xlwt.Workbook(), io.BytesIO()
    sheet, as_date = book.add_sheet("Table"), xlwt.easyxf(num_format_str="D-MMM-YY")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            sheet.write(i + 2, j + 1, cell, *[as_date] * isinstance(cell, datetime.date))
    book.save(out)
    return out.getvalue()


def open_document(rows):
    out = io.BytesIO()
    pd.DataFrame(rows).to_excel(out, engine="odf", header=False, index=False)
    return out.getvalue()


def zipped(rows):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("export/table.csv", text(rows))
    return out.getvalue()


def frame(rows):
    return pd.DataFrame(rows) if rows is CONTACTS else pd.DataFrame(rows[1:], columns=rows[0])


def records(rows):
    return rows if rows is CONTACTS else frame(rows).to_dict("records")


def as_json(document):
    return json.dumps(document, default=str).encode()


def spelt(rows, kind, spell):
    return [[spell(cell) if isinstance(cell, kind) else cell for cell in row] for row in rows]


def grouped(rows, marks):
    return spelt(rows, int | float, lambda number: f"{number:,}".translate(str.maketrans(",.", marks)))


FORMS = {
    "plain": text,
    "tabs": lambda rows: text(rows, "\t"),
    "spaces": lambda rows: b"# A comment, above\n" + text(rows, " "),
    "xlsx": workbook,
    "xls": old_workbook,
    "ods": open_document,
    "parquet": lambda rows: frame(rows).rename(columns=str).to_parquet(),
    "csv.gz": lambda rows: gzip.compress(text(rows)),
    "csv.xz": lambda rows: lzma.compress(text(rows)),
    "zip": zipped,
    "json": lambda rows: as_json(records(rows)),
    "json rows": as_json,
    "json columns": lambda rows: as_json(rows if rows is CONTACTS else frame(rows).to_dict("list")),
    "json split": lambda rows: as_json(frame(rows).to_dict("split")),
    "jsonl": lambda rows: b"\n".join(map(as_json, records(rows))),
    "byte-order mark": lambda rows: text(rows, encoding="utf-8-sig"),
    "utf-16": lambda rows: text(rows, "\t", "utf-16"),
    "utf-16 unmarked": lambda rows: text(rows, encoding="utf-16-le"),
    "cp1252": lambda rows: text([["Données"], *rows], encoding="cp1252"),
    "cp1251": lambda rows: text([["Данные"], *rows], encoding="cp1251"),
    "old line ends": lambda rows: text(rows, lineterminator="\r"),
    "quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL),
    "decimal commas": lambda rows: text(grouped(rows, ".,"), ";"),
    "thousands commas": lambda rows: text(grouped(rows, ",.")),
    "thousands spaces": lambda rows: text(grouped(rows, "\N{NO-BREAK SPACE},"), ";"),
    "upper case": lambda rows: text(spelt(rows, str, str.upper)),
    "en dashes": lambda rows: text(spelt(rows, str, lambda cell: cell.replace("-", "\N{EN DASH}"))),
    "title": lambda rows: text([["Table 2: Figures, as of May 2021"], [], *rows]),
    "footer": lambda rows: text([*rows, [], ["Source: a register"], ["Provisional"]]),
    "empty rows": lambda rows: text([rows[0], [], *rows[1:-1], ["", ""], rows[-1], []]),
    "trailing separator": lambda rows: text([[*row, ""] for row in rows]),
    "unsorted": lambda rows: text(rows if rows is CONTACTS else [rows[0], *rows[:0:-1]]),
}
DATE_SPELLINGS = [
    *("{0:%d/%m/%Y}", "{0:%m/%d/%y}", "{0:%d.%m.%Y}", "{0.year}/{0.month}/{0.day}", "{0:%Y%m%d}"),
    *("{0:%d-%b-%y}", "{0:%A, %B %d, %Y}", "{0}T00:00:00Z", "{1}"),
]


def check(kind, content, path):
    _, read, expected = KINDS[kind]
    path.write_bytes(content)
    np.testing.assert_allclose(read(path), expected, rtol=1e-12)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_saved_form(kind, form, tmp_path):
    suffix = form.split()[0] if form.startswith(("xls", "ods", "parquet", "csv", "zip", "json")) else "csv"
    check(kind, FORMS[form](KINDS[kind][0]), tmp_path / f"table.{suffix}")


@pytest.mark.parametrize("spelling", DATE_SPELLINGS)
@pytest.mark.parametrize("kind", ["daily", "doses", "restrictions"])
def test_date_spelling(kind, spelling, tmp_path):
    rows = spelt(KINDS[kind][0], datetime.date, lambda date: spelling.format(date, 44196 + date.day))
    check(kind, text(rows), tmp_path / "table.csv")


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "contacts" not in kind])
def test_units_comments_and_a_repeated_header_are_skipped(kind, tmp_path):
    header, first, *rest = KINDS[kind][0]
    check(kind, text([header, ["-"] * len(header), first, ["# More"], header, *rest]), tmp_path / "table.csv")


@pytest.mark.parametrize("cell", ["#DIV/0!", "inf", "about 5"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_bad_cell_is_named(kind, cell, tmp_path):
    *rows, last = KINDS[kind][0]
    with pytest.raises(InputError, match=f"line {len(rows) + 1}, column .*`{cell}`"):
        check(kind, text([*rows, [*last[:-1], cell]]), tmp_path / "table.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04cut", "damaged"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
        (b"PAR1", "damaged"),
        (b"\x1f\x8b\x08", "cut short"),
        (b'[{"a": 1', "not valid JSON"),
    ],
)
@pytest.mark.parametrize("kind", KINDS)
def test_an_unreadable_file_is_named(kind, content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        check(kind, content, tmp_path / "table.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_region_settings_in_any_encoding(encoding, tmp_path):
    (tmp_path / "population.csv").write_text("city,age,population\nKöln,0+,5\nBonn,0+,3", "utf-8")
    (tmp_path / "contacts.csv").write_text("10")
    settings = '[population]\r\nfilter\N{NO-BREAK SPACE}= { city = "Köln" }\r\n'
    (tmp_path / "region.toml").write_bytes(settings.encode(encoding))
    assert load_region(tmp_path).population.tolist() == [5]


def test_a_guessed_code_page_is_named_and_can_be_set(tmp_path):
    path, notes = tmp_path / "points.csv", []
    path.write_bytes("r0,place,capped\n2,Київ,TRUE".encode("cp1251"))
    read_numbers(path, notes=notes)
    assert "`encoding`" in notes[0]
    assert read_numbers(path, ReadOptions(encoding="cp1251")).to_numpy().tolist() == [[2, "Київ", True]]
