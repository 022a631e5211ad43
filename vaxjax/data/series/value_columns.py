"""Which cells of a table hold a quantity: a named column, the rows with its label, or one column an age."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from ..._errors import InputError
from ..tables.ages import is_band
from ..tables.cells import Cell, as_code, as_text, is_missing, key, listing
from ..tables.table import Table
from .breakdowns import INDICATORS
from .column_names import is_generic, likelihood

_DOSE_NUMBER = re.compile(
    r"dos(es?|is)(n|no|nr|num|number|type|order|sequence|label)?|impf(serie|schutz)|rang(vaccinal)?"
)
_FIRST = r"(first|1st|1a|1ere|erste|prima|primera|primeira)"
_FIRST_DOSE = re.compile(rf"{_FIRST}(dos(es?|is))?|(atleast)?(1|one)dose|dos(e|is)0?1|erstimpfung")


class ValueColumns(NamedTuple):
    """`ages` has a label for each column if they are by age. `title` is what the file calls the quantity."""

    columns: list[int]
    ages: list[str] | None
    rows: Bool[np.ndarray, " row"]
    title: str


def find_values(table: Table, names: Sequence[str], taken: Sequence[int | None], alone: bool) -> ValueColumns:
    """`taken` are the columns of ages, then times. The file need not name a quantity that is `alone`."""
    numeric = [i for i, name in enumerate(table.header) if name and i not in taken and _has_numbers(table, i)]
    column = len(table.header) - 1 if table.stacked else table.find(*names)
    if names[0] == "population" and taken[0] is None and _age_columns(table, names):
        column = None  # It is the total of the ages beside it.
    numbering = _dose_numbers(table, column, numeric, taken) if names[0] == "doses" else None
    if numbering is not None:
        numeric = [i for i in numeric if i != numbering]
        column = None if column == numbering else column
    # Beside a column that has the quantity's name, the same word in a cell may be a mere remark.
    named = column is not None and not table.stacked and key(names[0]) in key(table.header[column])
    candidates = [
        i for i, name in enumerate(table.header) if i not in taken and (not named or key(name) in INDICATORS)
    ]
    labelled = _labelled_rows(table, names[0], candidates)
    ages = _age_columns(table, names) if column is None and (alone or labelled is not None) else {}
    generic = [i for i in numeric if is_generic(table.header[i])]
    first_doses = None if numbering is None else _first_doses(table, numbering)
    if (
        column is None
        and not ages
        and len(generic) == 1
        and (labelled is not None or first_doses is not None)
    ):
        column = generic[0]
    if (column is None and not ages) or (table.stacked and not alone and labelled is None):
        error = table.lacks(names[0], _likeliest(table, numeric, names[0]))
        unsettled = numbering is not None and first_doses is None
        raise InputError(f"{error} {_advise_first_doses(table, numbering or 0)}") if unsettled else error
    if numbering is not None and first_doses is None:
        raise InputError(f"{table.name} may hold later doses too. {_advise_first_doses(table, numbering)}")
    if ages and (
        others := [i for i in numeric if i not in ages and likelihood(table.header[i], names[0])[0]]
    ):
        table.note(
            f"the columns by age were taken as `{names[0]}`. "
            f"If not, set {table.advise_column(names[0], others[0])}."
        )
    elif ages and set(numeric) - set(ages) and names[0] != "population":
        table.note(
            f"there is no column `{names[0]}`, so the columns by age were taken as that. See `columns`."
        )
    rows = np.ones(len(table.frame), bool)
    for chosen in (labelled, first_doses):
        rows = rows if chosen is None else rows & chosen
    if column is not None:
        table.decide_column(names[0], column)
    columns = list(ages) if column is None else [column]
    described = [i for i, name in enumerate(table.header) if key(name) in INDICATORS]
    labels = [
        as_text(found[0]) for i in described if len(found := pd.unique(table.frame[i].to_numpy()[rows])) == 1
    ]
    return ValueColumns(
        columns, list(ages.values()) or None, rows, " ".join([table.header[columns[0]], *labels]).strip()
    )


def _has_numbers(table: Table, column: int) -> bool:
    return bool(table.sample(column)) and table.holds_numbers(column)


def _likeliest(table: Table, numeric: list[int], name: str) -> int | None:
    """The column to suggest, if one stands out."""
    numeric = [
        i
        for i in numeric
        if not table.is_filtered(i) and table.header[i] not in table.options.columns.values()
    ]
    best = max(numeric, key=lambda i: likelihood(table.header[i], name), default=None)
    return (
        best
        if best is not None and (len(numeric) == 1 or any(likelihood(table.header[best], name)[:3]))
        else None
    )


def _age_columns(table: Table, names: Sequence[str]) -> dict[int, str]:
    """The age of each column such as `0-4` or `deaths_0_4`, unless they hold no numbers."""
    prefix = re.compile(rf"^({'|'.join(map(re.escape, names))})[ _.:,-]*(?=.)", re.IGNORECASE)
    ages = {i: name for i, name in enumerate(table.header) if is_band(name)}
    prefixed = {i: age for i, name in enumerate(table.header) if is_band(age := prefix.sub("", name))}
    # Bare numbers after a name, as in `dose1` and `dose2`, are no ages.
    if not ages and len(prefixed) > 1 and not all(age.isdecimal() for age in prefixed.values()):
        ages = prefixed
    if not any(_has_numbers(table, i) for i in ages):
        return {}
    for column, name in enumerate(table.header):  # A mistyped band must not vanish along with its counts.
        if column not in ages and name[:1].isdigit():
            raise InputError(f"{table.name}, header: `{name}` is not an age band. Write it like 0-4 or 75+.")
    return ages


def _labelled_rows(table: Table, name: str, columns: list[int]) -> np.ndarray | None:
    """The rows that carry the quantity's own name, in a table of several quantities."""
    for column in columns:
        own = [label for label in table.sample(column) if key(label) in (key(name), key(f"new {name}"))]
        if len(own) == 1:
            rows = table.frame[column].to_numpy() == own[0]
            if not rows.all():
                table.note(f"only the rows with `{own[0]}` in `{table.header[column]}` were read.")
            return rows
    return None


def _dose_numbers(
    table: Table, values: int | None, numeric: list[int], taken: Sequence[int | None]
) -> int | None:
    """The column that says which dose a row counts. One called `dose` may do that, or hold the counts."""
    for column, name in enumerate(table.header):
        labels = [] if column in taken else table.sample(column)
        if not labels or len(labels) > 12:
            continue
        if not table.holds_numbers(column):
            first = [key(label) for label in labels if _FIRST_DOSE.fullmatch(key(label))]
            if _DOSE_NUMBER.fullmatch(key(name)) or any("dos" in label or "impf" in label for label in first):
                return column
        elif _DOSE_NUMBER.fullmatch(key(name)) and all(
            re.fullmatch(r"\d|1\d", as_code(label)) for label in labels
        ):
            others = [table.header[i] for i in numeric if i != column]
            small = all(as_code(label) in list("123456") for label in labels)
            if column != values and (small or key(name) != "doses"):
                return column
            if key(name) not in ("dose", "doses") and others:
                return column
            counted_beside = any(map(is_generic, others)) or (others and key(name) == "dose")
            if small and counted_beside and "doses" not in table.options.columns:
                return column
    return None


def _first_doses(table: Table, column: int) -> np.ndarray | None:
    """The rows of first doses, or `None` if the labels do not show which they are."""
    cells = table.frame[column]
    labels = list(cells.unique())
    first = [label for label in labels if as_code(label) == "1" or _FIRST_DOSE.fullmatch(key(label))]
    if table.is_filtered(column) or first == labels:
        return np.ones(len(cells), bool)
    if not first or any(as_code(label) == "0" for label in labels):
        return None
    later = listing(label for label in labels if label not in first)
    table.note(f"only first doses were read: {listing(first)} in `{table.header[column]}`, and not {later}.")
    return cells.isin(first).to_numpy()


def _advise_first_doses(table: Table, column: int) -> str:
    labels: list[Cell] = sorted(
        (cell for cell in table.frame[column].unique() if not is_missing(cell)), key=as_text
    )
    return (
        f"Its column `{table.header[column]}` says which dose a row counts: {listing(labels)}. "
        f"Keep the first doses, as in {table.advise_filter(column, labels[0])}. A list keeps several labels."
    )
