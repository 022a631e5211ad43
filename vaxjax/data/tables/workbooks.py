"""The sheets of an xlsx, xlsb, xls or ods workbook."""

import decimal
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from ..._errors import InputError
from .cells import PerCent
from .options import MAX_CELLS
from .text import check_size

# Formulas, errors and per cent formats, of which calamine tells nothing.
_IN_SHEETS = re.compile(rb'<(\w+:)?f[ >]| t="e"')
_ODS_CELL = re.compile(r'<table:table-cell(?: +[\w:-]+="[^"]*")+ *(/?)>')
_IN_STYLES = re.compile(rb'<(\w+:)?xf [^>]*numFmtId="(9|10)"|formatCode="[^"]*%')


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheets(name: str, content: bytes) -> dict[str, list[list[Any]]]:
    """Each sheet's cells from A1. A formula that was never calculated comes as its text."""
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

    try:
        parts = _xlsx_parts(name, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(_with_ods_marks(content)))
        sheets = {
            sheet.name: book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        }
        if any((_IN_STYLES if "styles" in part else _IN_SHEETS).search(xml) for part, xml in parts.items()):
            awaits = re.search(rb'fullCalcOnLoad="(1|true)"', parts.get("xl/workbook.xml", b""))
            for title, row, column, cell in _special_cells(content, bool(awaits)):
                rows = sheets[title]
                rows.extend([] for _ in range(row - len(rows)))
                rows[row - 1].extend([""] * (column - len(rows[row - 1])))
                rows[row - 1][column - 1] = cell
    except InputError:
        raise
    except PasswordError:
        raise InputError(f"{name} is protected by a password. Save a copy without one.") from None
    except Exception as error:  # A broken workbook can fail in any layer of zip, XML and the readers.
        raise InputError(f"{name} is damaged or is not a workbook. Save it as xlsx or CSV.") from error
    return sheets


def _xlsx_parts(name: str, content: bytes) -> dict[str, bytes]:
    """The XML of an xlsx file's sheets, styles and settings, once it is known to fit in memory."""
    if not content.startswith(b"PK"):
        return {}
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(f"Unpacked, {name}", sum(part.file_size for part in archive.filelist))
    wanted = re.compile(r"xl/(worksheets/[^/]+|styles|workbook)\.xml")
    parts = {part: archive.read(part) for part in archive.namelist() if wanted.fullmatch(part)}
    for xml in parts.values():  # calamine fills in the whole rectangle around a sheet's values.
        filled = re.findall(rb'c r="([A-Z]+)(\d+)"[^>/]*>', xml)
        letters = max((column for column, _ in filled), key=lambda column: (len(column), column), default=b"")
        width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
        if filled and width * int(filled[-1][1]) > 10 * MAX_CELLS:
            raise InputError(
                f"{name} has values as far out as column {letters.decode()} and row {int(filled[-1][1])}. "
                "Delete those that lie outside the table, or save it as CSV."
            )
    return parts


def _with_ods_marks(content: bytes) -> bytes:
    """An ods file with per cents, errors and uncalculated formulas as text, or any other file as it is."""
    if not content.startswith(b"PK") or "content.xml" not in zipfile.ZipFile(io.BytesIO(content)).namelist():
        return content

    def marked(cell: re.Match[str]) -> str:
        given = dict(re.findall(r'([\w:-]+)="([^"]*)"', cell[0]))
        if given.get("office:value-type") == "percentage":
            # Without a decimal mark, the text reads the same under either.
            sign, digits, exponent = decimal.Decimal(given["office:value"]).scaleb(2).as_tuple()
            text = f"{'-' * sign}{''.join(map(str, digits))}e{exponent}%"
        elif given.get("calcext:value-type") == "error":
            text = "#ERROR"
        elif "table:formula" in given and "office:value-type" not in given:
            text = "=" + given["table:formula"].partition("=")[2]
        else:
            return cell[0]
        repeats = given.get("table:number-columns-repeated", "1")
        return (
            f'<table:table-cell table:number-columns-repeated="{repeats}" office:value-type="string" '
            f'office:string-value="{text}"{cell[1]}>'
        )

    archive, copy = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    with zipfile.ZipFile(copy, "w") as changed:
        for part in archive.namelist():
            held = archive.read(part)
            changed.writestr(part, _ODS_CELL.sub(marked, held.decode()) if part == "content.xml" else held)
    return copy.getvalue()


def _special_cells(content: bytes, awaits_calculation: bool) -> Iterator[tuple[str, int, int, Any]]:
    """Libraries that write formulas store no result, or store 0 and ask for a calculation on opening."""
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # About styles and extensions, which are not read.
        stored, typed = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=results)
            for results in (True, False)
        )
        for results, formulas in zip(stored.worksheets, typed.worksheets, strict=True):
            zeros, calculated = [], set()
            for cell, source in zip(_cells(results), _cells(formulas), strict=True):
                if source.data_type == "f":
                    formula = getattr(source.value, "text", source.value)
                    as_typed = (results.title, source.row, source.column, formula)
                    if cell.value is None and cell.data_type == "n":
                        yield as_typed
                    elif cell.value == 0 and awaits_calculation:
                        zeros.append(as_typed)
                    else:
                        calculated.add(source.column)
                if cell.data_type == "e":
                    yield results.title, cell.row, cell.column, cell.value
                elif isinstance(cell.value, int | float) and _is_per_cent(cell.number_format):
                    yield results.title, cell.row, cell.column, PerCent(cell.value)
            yield from (zero for zero in zeros if zero[2] not in calculated)


def _cells(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()
    return (cell for row in sheet.iter_rows() for cell in row)


def _is_per_cent(number_format: str) -> bool:
    """A sign in quotes or after a backslash is only shown, and does not scale the number."""
    return "%" in re.sub(r'"[^"]*"|\\.', "", number_format)
