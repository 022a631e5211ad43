"""The table inside a JSON document, or in JSON lines."""

import contextlib
import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from ..._errors import InputError

Record = dict[str, Any]

_SPACE = re.compile(r"[\s\x1e]*")
_NEXT_PAGE = ("next", "next_page", "exceededTransferLimit")


def json_rows(name: str, text: str, sheet: str | None, notes: list[str]) -> tuple[list[str], list[list[Any]]]:
    """The column names, if the document has any, and the rows. `sheet` is the key of the list to prefer."""
    documents = list(_documents(name, text))
    document = documents[0] if len(documents) == 1 else documents
    if isinstance(document, dict):
        paging = document["pagination"] if isinstance(document.get("pagination"), dict) else document
        if any(paging.get(field) for field in _NEXT_PAGE):
            notes.append(f"{name} is one page of several, so rows are missing. Download all of them.")
    if isinstance(document, dict) and _is_list_of(document.get("columns"), float):
        document = document.get("data")  # A data frame whose columns are only numbered.
    if (
        isinstance(document, list)
        and _is_list_of(document, list)
        and not any(_is_list_of(row, dict) for row in document)
    ):
        return [], document
    records = _records(document, sheet, outermost=True)
    header = list(dict.fromkeys(field for record in records for field in record))
    return header, [[record.get(field) for field in header] for record in records]


def _documents(name: str, text: str) -> Iterator[Any]:
    def unique(pairs: list[tuple[str, Any]]) -> Record:
        record = dict(pairs)
        if len(record) < len(pairs):
            fields = [field for field, _ in pairs]
            raise InputError(f"{name} has the key `{max(fields, key=fields.count)}` twice in one record.")
        return record

    decoder, position = json.JSONDecoder(object_pairs_hook=unique, parse_int=float), 0
    while (space := _SPACE.match(text, position)) and space.end() < len(text):
        document, position = decoder.raw_decode(text, space.end())
        yield document


def _is_list_of(node: Any, kind: Any) -> bool:
    return isinstance(node, list) and bool(node) and all(isinstance(item, kind) for item in node)


def _is_flat(node: Any) -> bool:
    return not any(
        isinstance(item, dict | list) for item in (node.values() if isinstance(node, dict) else node)
    )


def _records(node: Any, sheet: str | None, outermost: bool = False) -> list[Record]:
    """Flat records. Each inherits the plain fields of those around it, but not those of the envelope."""
    if isinstance(node, list):
        node = [
            item for item in node if isinstance(item, list)
        ] or node  # Beside lists, the rest is envelope.
        return [record for item in node for record in _records(item, sheet)]
    if not isinstance(node, dict):
        return []
    if _is_flat(node):
        return [node]
    nested = {field: item for field, item in node.items() if isinstance(item, dict | list)}
    plain = {field: item for field, item in node.items() if field not in nested}
    if sheet and sheet in nested:
        nested = {sheet: nested[sheet]}
    if columns := _from_columns(nested):
        return [({} if outermost else plain) | record for record in columns]
    tables = {field: records for field, item in nested.items() if (records := _records(item, sheet))}
    keyed = all(field[:1].isdigit() for field in tables) or _are_alike(list(tables.values()))
    if (outermost or not plain) and len(tables) > 1 and keyed:
        return [{"key": field} | record for field, records in tables.items() for record in records]
    parts = {
        field: tables.pop(field)[0]
        for field in list(tables)
        if isinstance(nested[field], dict) and len(tables[field]) == 1
    }
    uses = Counter([*plain, *(name for part in parts.values() for name in part)])
    for field, part in parts.items():
        plain |= {f"{field}.{name}" if uses[name] > 1 else name: item for name, item in part.items()}
    if not tables:
        return [plain]
    largest = max(tables, key=lambda field: (field in ("data", "results", "records"), len(tables[field])))
    return [({} if outermost else plain) | record for record in tables[largest]]


def _are_alike(tables: list[list[Record]]) -> bool:
    """Whether these are one table for each of several places or series."""
    fields = [{field for record in records for field in record} for records in tables]
    shared = set.intersection(*fields)
    return len(shared) > 1 and 2 * len(shared) > min(map(len, fields))


def _from_columns(nested: dict[str, Any]) -> list[Record]:
    """Records from rows beside a list of names, from one list a column, or from one mapping a column."""
    names = nested.get("columns") or nested.get("fields")
    with contextlib.suppress(KeyError, TypeError):  # Socrata, which serves the CDC's data.
        names = [column["name"] for column in nested["meta"]["view"]["columns"]]
    rows = next((item for item in nested.values() if _is_list_of(item, list)), None)
    if rows and names and _is_list_of(names, str) and all(len(row) == len(names) for row in rows):
        index = nested.get("index") or [None] * len(rows)
        return [
            {"key": at} | dict(zip(names, row, strict=True)) for at, row in zip(index, rows, strict=False)
        ]
    flat = {field: item for field, item in nested.items() if item and _is_flat(item)}
    if len(flat) < len(nested):
        return []
    if len(flat) > 1 and _is_list_of(list(flat.values()), list) and len(set(map(len, flat.values()))) == 1:
        return [dict(zip(flat, row, strict=True)) for row in zip(*flat.values(), strict=True)]
    if _is_list_of(list(flat.values()), dict) and all(
        at[:1].isdigit() for item in flat.values() for at in item
    ):
        keys = dict.fromkeys(at for item in flat.values() for at in item)
        return [{"key": at} | {field: item.get(at) for field, item in flat.items()} for at in keys]
    return []
